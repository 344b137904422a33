/* Updates of sums, extremes and histograms in a tight loop. */
#include "cnt.h"
#include "words.h"
#include "workload.h"

#include <stdlib.h>

static cnt_stat stat APART;
static cnt_striped striped APART;
static cnt_eventual eventual APART;
static cnt_sloppy sloppy APART;
static cnt_max peak APART;
static cnt_hist hist APART;

#define SUM(id) \
    static void id##_run(int thread, long operations) { \
        (void)thread; \
        REPEAT(operations, cnt_inc(&(id))) \
    } \
    static bool id##_finish(uint64_t operations) { \
        bool right = cnt_read(&(id)) == (int64_t)operations; \
        cnt_destroy(&(id)); \
        return right; \
    }

SUM(stat)
SUM(striped)
SUM(eventual)
SUM(sloppy)

static struct { atomic_word value APART; } own[2];

static void stat_by_8_run(int thread, long operations) {
    (void)thread;
    REPEAT(operations / 2, cnt_inc(&stat); cnt_inc(&stat))
}

static void private_by_8_run(int thread, long operations) {
    atomic_word *mine = &own[thread].value;
    __asm__("" : "+r"(mine)); /* a pointer, not a constant and an index */
    REPEAT(operations / 2, plain_add(mine, 1); plain_add(mine, 1))
}

static bool private_finish(uint64_t operations) {
    return atomic_exchange(&own[0].value, 0) + atomic_exchange(&own[1].value, 0) == operations;
}

WORKLOAD(stat_by_8, "sum/stat_by_8", NULL, stat_by_8_run, stat_finish, .threads = 2)
WORKLOAD(private_by_8, "base/private_by_8", NULL, private_by_8_run, private_finish, .threads = 2)

static void eventual_setup(long draining) {
    if (draining)
        cnt_eventual_draining_init(&eventual);
    else
        cnt_eventual_init(&eventual);
    if (cnt_aggregator_start(1000000) != CNT_OK)
        abort();
}

static void draining_setup(long unused) { eventual_setup(!unused); }

static bool aggregated_finish(uint64_t operations) {
    cnt_aggregator_stop();
    return eventual_finish(operations);
}

static void sloppy_setup(long threshold) {
    cnt_sloppy_init(&sloppy, threshold ? (uint64_t)threshold : 1024);
}

static bool bounded_finish(uint64_t operations) {
    int64_t error = (int64_t)operations - cnt_read_fast(&sloppy), bound = cnt_error_bound(&sloppy);
    bench_note("error", (double)error);
    bench_note("bound", (double)bound);
    return sloppy_finish(operations) && error <= bound;
}

static void falling_run(int thread, long operations) {
    (void)thread;
    REPEAT(operations, cnt_dec(&sloppy))
}

static bool falling_finish(uint64_t operations) { return sloppy_finish(0 - operations); }

static void variable_run(int thread, long operations) {
    int64_t one = 1;
    (void)thread;
    __asm__("" : "+r"(one));
    REPEAT(operations, cnt_add(&sloppy, one))
}

static const long thresholds[] = {1, 4, 16, 64, 256, 1024, 4096, 16384, 65536, -1};

WORKLOAD(stat, .name = "sum/stat", .run = stat_run, .finish = stat_finish, .counted = true)
WORKLOAD(striped, .name = "sum/striped", .run = striped_run, .finish = striped_finish)
WORKLOAD(eventual, "sum/eventual", eventual_setup, eventual_run, .finish = aggregated_finish)
WORKLOAD(draining, "sum/draining", draining_setup, eventual_run, .finish = aggregated_finish)
WORKLOAD(sloppy, "sum/sloppy", sloppy_setup, sloppy_run, bounded_finish, .counted = true)
WORKLOAD(falling, "sum/sloppy_down", sloppy_setup, falling_run, .finish = falling_finish)
WORKLOAD(any, "sum/sloppy_any", sloppy_setup, variable_run, .finish = sloppy_finish)
/* The batch is no multiple of a threshold, so that a run ends with a typical error. */
WORKLOAD(threshold, "threshold", sloppy_setup, sloppy_run, bounded_finish, 2, thresholds,
         .batch = 6404)

static void peak_setup(long unused) { (void)unused, cnt_observe(&peak, INT64_MAX); }

static void peak_run(int thread, long operations) {
    (void)thread;
    cnt_observe(&peak, BENCH_BATCH);
    REPEAT(operations, cnt_observe(&peak, left))
}

static bool peak_finish(uint64_t operations) { return operations && cnt_take(&peak) == INT64_MAX; }

WORKLOAD(peak, "observe/max", peak_setup, peak_run, .finish = peak_finish)

static int32_t values[BENCH_VALUES];

static void hist_setup(long unused) {
    int64_t bounds[BENCH_BOUNDS];
    (void)unused;
    bench_fill_values(values);
    if (cnt_hist_exponential(bounds, BENCH_BOUNDS, 2, 2) ||
        cnt_hist_init(&hist, bounds, BENCH_BOUNDS))
        abort();
}

static void hist_run(int thread, long operations) {
    const int32_t *next = values;
    (void)thread;
    REPEAT(operations, cnt_observe(&hist, *next++))
}

static bool hist_finish(uint64_t operations) {
    bool right = cnt_hist_count(&hist) == operations;
    cnt_destroy(&hist);
    return right;
}

WORKLOAD(hist, "observe/hist", hist_setup, hist_run, hist_finish, .batch = BENCH_VALUES)

TABLE(BENCH_LOOPS, "Sums, extremes and histograms", "The aggregator's period is 1 ms.")
#define BESIDE_OWN_ADD "base/own_atomic", "an uncontended atomic add", .reference = true
ROW("sum/stat", "`cnt_stat` increment", BESIDE_PRIVATE)
ROW("sum/stat_by_8", "the same, unrolled eight times", "base/private_by_8", "a private word",
    .reference = true)
ROW("sum/eventual", "`cnt_eventual`, summing", BESIDE_PRIVATE)
ROW("sum/draining", "`cnt_eventual`, draining", BESIDE_OWN_ADD)
ROW("sum/sloppy", "`cnt_sloppy` increment, threshold 1,024", BESIDE_PRIVATE)
ROW("sum/sloppy_down", "`cnt_sloppy` decrement", BESIDE_PRIVATE)
ROW("sum/sloppy_any", "`cnt_sloppy`, an amount in a variable", BESIDE_PRIVATE)
ROW("sum/striped", "`cnt_striped`", BESIDE_OWN_ADD)
ROW("observe/max", "`cnt_max`, unchanged", BESIDE_PRIVATE)
ROW("observe/hist", "`cnt_hist`, 16 buckets", "peer/prometheus_histogram", "prometheus-cpp")

TABLE(BENCH_DETAILS, "The sloppy counter's threshold", .curves = "threshold")
COLUMN("error", "error at the end")
COLUMN("bound", "`cnt_error_bound`")
ROW("threshold/{}", "`cnt_sloppy`, threshold {}")
