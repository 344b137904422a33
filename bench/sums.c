/* Updates of sums, extremes and histograms in a tight loop. */
#include "cnt.h"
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

/* Any amount but a positive constant takes one more load. */
static void falling_run(int thread, long operations) {
    (void)thread;
    REPEAT(operations, cnt_dec(&sloppy))
}

static bool falling_finish(uint64_t operations) { return sloppy_finish(0 - operations); }

static const long thresholds[] = {1, 4, 16, 64, 256, 1024, 4096, 16384, 65536, -1};

WORKLOAD(stat, .name = "sum/stat", .run = stat_run, .finish = stat_finish, .counted = true)
WORKLOAD(striped, .name = "sum/striped", .run = striped_run, .finish = striped_finish)
WORKLOAD(eventual, "sum/eventual", eventual_setup, eventual_run, .finish = aggregated_finish)
WORKLOAD(draining, "sum/draining", draining_setup, eventual_run, .finish = aggregated_finish)
WORKLOAD(sloppy, "sum/sloppy", sloppy_setup, sloppy_run, bounded_finish, .counted = true)
WORKLOAD(falling, "sum/sloppy_down", sloppy_setup, falling_run, .finish = falling_finish)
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
