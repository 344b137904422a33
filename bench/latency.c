/* The time of single acquires while thefts go on. Thread 0 takes and gives one unit. Thread 1 does
 * too, but every 100,000th time it takes all but that unit, which robs thread 0. */
#define _GNU_SOURCE
#include "limiters.h"
#include "system.h"

enum { LIMIT = 1000000, BETWEEN = 100000, SAMPLES = 20 * BETWEEN };

static uint32_t times[2][SAMPLES];
static atomic_bool refused;

static int ascending(const void *a, const void *b) {
    return (*(const uint32_t *)a > *(const uint32_t *)b) -
           (*(const uint32_t *)a < *(const uint32_t *)b);
}

static void note_times(void) {
    uint32_t thefts[SAMPLES / BETWEEN];
    for (size_t i = 0; i < SAMPLES / BETWEEN; i++)
        thefts[i] = times[1][(i + 1) * BETWEEN - 1];
    qsort(thefts, SAMPLES / BETWEEN, sizeof *thefts, ascending);
    qsort(times[0], SAMPLES, sizeof times[0][0], ascending);
    const size_t middle = SAMPLES / 2, tail = SAMPLES - SAMPLES / 1000,
                 theft = SAMPLES / BETWEEN / 2;
    bench_note("median", times[0][middle]);
    bench_note("p999", times[0][tail]);
    bench_note("worst", times[0][SAMPLES - 1]);
    bench_note("thief", thefts[theft]);
}

#define LATENCY(id) \
    static void id##_setup(long unused) { (void)unused, id##_open(LIMIT, 1); } \
    static void id##_run(int thread, long operations) { \
        for (long i = 0; i < operations; i++) { \
            uint64_t n = thread == 1 && i % BETWEEN == BETWEEN - 1 ? LIMIT - 2 : 1, \
                     start = bench_now(); \
            bool granted = id##_take(n); \
            times[thread][i] = (uint32_t)(bench_now() - start); \
            if (granted) \
                id##_give(n); \
            else \
                refused = true; \
        } \
    } \
    static bool id##_finish(uint64_t operations) { \
        note_times(); \
        return id##_close() == 1 && operations && !refused; \
    } \
    WORKLOAD(id, "latency/" #id, id##_setup, id##_run, id##_finish, 2, .batch = SAMPLES, \
             .operations = SAMPLES)

LATENCY(quota)
LATENCY(exact)
LATENCY(signal)
LATENCY(cas_word)

TABLE(BENCH_DETAILS, "The tail during thefts",
      "One thread acquires and releases a unit, and times each acquire, clock included. The other "
      "does too, but every 100,000th time takes all but that unit. The worst times include "
      "whatever else the machine did, as the last row shows.")
COLUMN("median", "median, ns")
COLUMN("p999", "99.9th percentile")
COLUMN("worst", "worst")
COLUMN("thief", "the thief's own call")
ROW("latency/quota", "`cnt_quota`")
ROW("latency/exact", "`cnt_exact`")
ROW("latency/signal", "`cnt_signal`")
ROW("latency/cas_word", "one shared CAS word")
