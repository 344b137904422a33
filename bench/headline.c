/* The README's table. Rows with one title share a line, which shows the slowest of cnt's
 * benchmarks, and of each rival's. */
#include "catalog.h"

#define PLAIN_TREE "one atomic word a level"

TABLE(BENCH_HEADLINE, "The headline")
ROW("call/program", "count, behind a call", "call/program_atomic", "one shared atomic")
ROW("call/program", "count, behind a call", "call/program_private", "a word for each thread")
ROW("sum/stat", "count, in a tight loop", "base/shared_atomic", "one shared atomic")
ROW("sum/stat", "count, in a tight loop", "base/private", "a word for each thread")
ROW("far/quota", "acquire or release, far from the limit", "far/cas_word", "one atomic word")
ROW("far/quota", "acquire or release, far from the limit", "far/semaphore", "`sem_t`")
ROW("shape/cache/cnt", "replace an entry of a full cache", "shape/cache/plain", "one atomic word")
ROW("shape/busy/cnt/1000", "acquire and release, 1,000 limits nested in one with room",
    "shape/busy/plain/1000", PLAIN_TREE)
ROW("shape/small_root/cnt/1000", "the same, when the outer limit is full",
    "shape/small_root/plain/1000", PLAIN_TREE)

#define SLOWEST(scene) \
    ROW("stall/" scene "/cnt/64", \
        "the slowest call in a second, with 64 threads, in the worst of four workloads", \
        "stall/" scene "/plain/64", PLAIN_TREE)
SLOWEST("small_tree")
SLOWEST("cache")
SLOWEST("exact_peak")
SLOWEST("loose_peak")
