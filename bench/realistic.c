/* Updates outside the tight loop: scattered, behind calls, and against a busy reader. */
#include "callee.h"
#include "cnt.h"
#include "words.h"
#include "workload.h"

#include <pthread.h>
#include <stdlib.h>

static struct {
    uint64_t seed APART;
    atomic_word count;
    atomic_word *words;
} own[2];

static uint64_t size;
static cnt_stat *stats;

static void *zeroed(uint64_t count, size_t each) {
    void *memory = calloc(count, each);
    if (!memory)
        abort();
    return memory;
}

#define SCATTER(operation) \
    uint64_t state = own[thread].seed + (uint64_t)thread, range = size; \
    REPEAT(operations, { \
        uint64_t i = bench_random(&state) * range >> 32; \
        operation; \
    }) \
    own[thread].seed = state;

static void words_setup(long count) {
    size = (uint64_t)count;
    for (int i = 0; i < 2; i++)
        own[i].words = zeroed(size, sizeof(atomic_word));
}

static void private_run(int thread, long operations) {
    atomic_word *words = own[thread].words;
    SCATTER(plain_add(&words[i], 1))
}

static void atomic_run(int thread, long operations) {
    atomic_word *words = own[0].words;
    SCATTER(atomic_add(&words[i], 1))
}

static bool words_finish(uint64_t operations) {
    for (int thread = 0; thread < 2; thread++) {
        for (uint64_t i = 0; i < size; i++)
            operations -= peek(&own[thread].words[i]);
        free(own[thread].words);
    }
    return operations == 0;
}

static void stats_setup(long count) {
    size = (uint64_t)count;
    stats = zeroed(size, sizeof *stats);
    for (uint64_t i = 0; i < size; i++)
        cnt_add(&stats[i], 0);
}

static void stats_run(int thread, long operations) {
    cnt_stat *counters = stats;
    SCATTER(cnt_inc(&counters[i]))
}

static bool stats_finish(uint64_t operations) {
    for (uint64_t i = size; i-- > 0;) {
        operations -= (uint64_t)cnt_read(&stats[i]);
        cnt_destroy(&stats[i]);
    }
    free(stats);
    return operations == 0;
}

/* The counters are left untouched, so that the first lookup places them together. */
static void local_setup(long count) {
    size = (uint64_t)count;
    stats = zeroed(size, sizeof *stats);
}

static void local_run(int thread, long operations) {
    cnt_local mine = cnt_local_of(stats, size);
    SCATTER(cnt_local_add(mine, i, 1))
}

static const long sizes[] = {1000, 1000000, -1};
/* The warm-up makes the first touches, which set-up cannot make for the other thread. */
#define SCATTERED 2, sizes, .batch = 2000000, .operations = 4000000, .warm_up = 2000000
WORKLOAD(private, "scatter/private", words_setup, private_run, words_finish, SCATTERED)
WORKLOAD(atomic, "scatter/atomic", words_setup, atomic_run, words_finish, SCATTERED)
WORKLOAD(stats, "scatter/stat", stats_setup, stats_run, stats_finish, SCATTERED)
WORKLOAD(local, "scatter/local", local_setup, local_run, stats_finish, SCATTERED)

static bool own_finish(uint64_t operations) {
    return atomic_exchange(&own[0].count, 0) + atomic_exchange(&own[1].count, 0) == operations;
}

#define CALLS(prefix) \
    static void prefix##_run(int thread, long operations) { \
        (void)thread; \
        REPEAT(operations, prefix##_increment()) \
    } \
    static void prefix##_floor(int thread, long operations) { \
        REPEAT(operations, prefix##_private(&own[thread].count)) \
    } \
    static bool prefix##_finish(uint64_t operations) { \
        return prefix##_take() == (int64_t)operations; \
    } \
    WORKLOAD(prefix, "call/" #prefix, NULL, prefix##_run, prefix##_finish, .threads = 2) \
    WORKLOAD(prefix##_floor, "call/" #prefix "_private", NULL, prefix##_floor, own_finish, \
             .threads = 2)

CALLS(program)
CALLS(library)
CALLS(static_tls)
#ifdef BENCH_DESCRIPTORS
CALLS(descriptors)
#endif

static void shared_calls_run(int thread, long operations) {
    (void)thread;
    REPEAT(operations, program_atomic(&own[0].count))
}

WORKLOAD(shared_calls, "call/program_atomic", NULL, shared_calls_run, own_finish, .threads = 2)

/* One thread updates and is timed; another reads without pause. */
static pthread_t reader;
static atomic_int reading APART;
static cnt_stat watched APART;
static cnt_eventual published APART;
static atomic_word atomic APART;

#define WATCHED(id, update, look, total) \
    static void *id##_read(void *unused) { \
        bench_pin(1); \
        for (reading = 1; atomic_load_explicit(&reading, memory_order_relaxed);) \
            __asm__ volatile("" : : "r"(look)); \
        return unused; \
    } \
    static void id##_watch(long unused) { \
        (void)unused; \
        if (cnt_aggregator_start(1000000) || pthread_create(&reader, NULL, id##_read, NULL)) \
            abort(); \
        while (!reading) { \
        } \
    } \
    static void id##_update(int thread, long operations) { \
        (void)thread; \
        REPEAT(operations, update) \
    } \
    static bool id##_unwatch(uint64_t operations) { \
        static uint64_t before; \
        reading = 0; \
        pthread_join(reader, NULL); \
        cnt_aggregator_stop(); \
        before += operations; \
        return (uint64_t)(total) == before; \
    } \
    WORKLOAD(id##_watched, "watched/" #id, id##_watch, id##_update, id##_unwatch, .threads = 1)

WATCHED(stat, cnt_inc(&watched), cnt_read(&watched), cnt_read(&watched))
WATCHED(eventual, cnt_inc(&published), cnt_read_fast(&published), cnt_read(&published))
WATCHED(atomic, atomic_add(&atomic, 1), peek(&atomic), peek(&atomic))

TABLE(BENCH_LOOPS, "Increments beyond the tight loop",
      "Under a reader, one thread increments and is timed, and the other reads without pause.")
ROW("scatter/stat/{}", "`cnt_stat`, at random among {}", "scatter/private/{}", "private arrays",
    .reference = true)
ROW("scatter/stat/{}", "`cnt_stat`, at random among {}", "scatter/atomic/{}", "an array of atomics",
    .cause = "Among more counters than the cache holds, an update misses twice: on the counter, "
             "and then on the thread's word. The counters also take four times the memory.")
ROW("call/program", "`cnt_stat` behind a call", "call/program_private", "a private word there",
    .reference = true)
ROW("call/program", "`cnt_stat` behind a call", "call/program_atomic", "one shared atomic there")
ROW("call/library", "`cnt_stat` in a shared library", "call/library_private",
    "a private word there",
    .cause = "Each function that counts calls `__tls_get_addr`, unless `CNT_TLS_INITIAL_EXEC` is "
             "defined. With gcc that is behind a second call, which neighbouring updates share.")
ROW("call/descriptors", "there with `-mtls-dialect=gnu2`", "call/descriptors_private",
    "a private word there", .cause = "Each function still makes a call, through the descriptor.")
ROW("call/static_tls", "there with `CNT_TLS_INITIAL_EXEC`", "call/static_tls_private",
    "a private word there", .reference = true)
ROW("watched/stat", "`cnt_stat` under `cnt_read`", "watched/atomic", "one atomic, so read")
ROW("watched/eventual", "`cnt_eventual` under `cnt_read_fast`", "watched/atomic",
    "one atomic, so read")
