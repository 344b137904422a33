/* Several counters for one lookup of the thread's words. */
#include "callee.h"
#include "cnt.h"
#include "words.h"
#include "workload.h"

static cnt_stat stat APART;

static void loop_run(int thread, long operations) {
    cnt_local mine = cnt_local_of(&stat, 1);
    (void)thread;
    REPEAT(operations, cnt_local_add(mine, 0, 1))
}

static bool loop_finish(uint64_t operations) {
    bool right = cnt_read(&stat) == (int64_t)operations;
    cnt_destroy(&stat);
    return right;
}

WORKLOAD(loop, .name = "local/loop", .run = loop_run, .finish = loop_finish)

enum { SIZE = 100, REQUEST_SUM = 6 + 2 * SIZE };
static struct { atomic_word words[REQUEST_COUNTERS] APART; } own[2];

static bool own_finish(uint64_t operations) {
    uint64_t total = 0;
    for (int i = 0; i < 2 * REQUEST_COUNTERS; i++)
        total += atomic_exchange(&own[i % 2].words[i / 2], 0);
    return total == operations * REQUEST_SUM;
}

#define KERNEL(prefix, way, call, finish) \
    static void prefix##_##way##_run(int thread, long operations) { \
        (void)thread; \
        REPEAT(operations, call) \
    } \
    WORKLOAD(prefix##_##way, "local/" #prefix "/" #way, NULL, prefix##_##way##_run, finish, \
             .threads = 2)

#define REQUESTS(prefix) \
    static bool prefix##_finish(uint64_t operations) { \
        return (uint64_t)prefix##_request_total() == operations * REQUEST_SUM; \
    } \
    KERNEL(prefix, private, prefix##_request_private(own[thread].words, SIZE), own_finish) \
    KERNEL(prefix, adds, prefix##_request_adds(SIZE), prefix##_finish) \
    KERNEL(prefix, local, prefix##_request_local(SIZE), prefix##_finish)

REQUESTS(program)
REQUESTS(library)

TABLE(BENCH_LOOPS, "One lookup for several counters",
      "A request is a call that cannot be inlined, and adds to eight counters. With `cnt_local` it "
      "makes the lookup itself, whereas it is handed the address of its private words. The shared "
      "library has the default model of thread-local storage.")
#define OVER(baseline, most) baseline, "private words", .target = (most), .reference = true
ROW("local/loop", "a tight loop, through `cnt_local`", OVER("base/private", "1.1"))
ROW("local/program/local", "a request, through `cnt_local`", OVER("local/program/private", "1.8"))
ROW("local/program/adds", "a request, by eight `cnt_add`s", OVER("local/program/private", ""))
ROW("local/library/local", "a request in a shared library, through `cnt_local`",
    OVER("local/library/private", "2.3"))
ROW("local/library/adds", "a request in a shared library, by eight `cnt_add`s",
    OVER("local/library/private", "3"))
ROW("scatter/local/{}", "at random among {} counters, through `cnt_local`",
    OVER("scatter/private/{}", "1.25"))
