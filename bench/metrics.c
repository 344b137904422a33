/* Finding a labelled series and counting in it; a histogram of latencies; a gauge. */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"
#include "labels.h"

#include <pthread.h>
#include <string.h>

static cnt_stat_family requests APART = CNT_FAMILY_INIT("route", "code");
static uint32_t series_count APART;

static void family_setup(long count) {
    series_count = (uint32_t)count;
    bench_fill_routes();
    for (uint32_t i = 0; i < series_count; i++)
        cnt_add(cnt_with(&requests, bench_route(i), bench_code(i)), 0);
}

OPERATION void family_step(uint32_t i) {
    cnt_inc(cnt_with(&requests, bench_route(i), bench_code(i)));
}

static void family_run(int thread, long operations) {
    REPEAT(operations, family_step(bench_any_series(thread, series_count)))
}

static bool family_finish(uint64_t operations) {
    bool right = cnt_series_count(&requests) == series_count;
    for (uint32_t i = 0; i < series_count; i++)
        operations -= (uint64_t)cnt_read(cnt_with(&requests, bench_route(i), bench_code(i)));
    cnt_destroy(&requests);
    return right && !operations;
}

static const long family_sizes[] = {100, 1000, 10000, -1};
WORKLOAD(family, "family/inc", family_setup, family_run, family_finish, 2,
         .arguments = family_sizes)

/* What a user would write: a hash table under a mutex. */
enum { PLAIN_PLACES = 4096 };
static pthread_mutex_t plain_mutex APART = PTHREAD_MUTEX_INITIALIZER;
static struct plain_series {
    const char *route, *code;
    uint64_t count;
} plain[PLAIN_PLACES] APART;

static void plain_setup(long count) {
    series_count = (uint32_t)count;
    bench_fill_routes();
    memset(plain, 0, sizeof plain);
}

static uint32_t fnv1a(uint32_t hash, const char *text) {
    while (*text)
        hash = (hash ^ (unsigned char)*text++) * 16777619U;
    return hash;
}

OPERATION void plain_step(uint32_t i) {
    const char *route = bench_route(i), *code = bench_code(i);
    uint32_t at = fnv1a(fnv1a(2166136261U, route), code) % PLAIN_PLACES;
    pthread_mutex_lock(&plain_mutex);
    while (plain[at].route &&
           (strcmp(plain[at].route, route) != 0 || strcmp(plain[at].code, code) != 0))
        at = (at + 1) % PLAIN_PLACES;
    plain[at] = (struct plain_series){route, code, plain[at].count + 1};
    pthread_mutex_unlock(&plain_mutex);
}

static void plain_run(int thread, long operations) {
    REPEAT(operations, plain_step(bench_any_series(thread, series_count)))
}

static bool plain_finish(uint64_t operations) {
    for (size_t i = 0; i < PLAIN_PLACES; i++)
        operations -= plain[i].count;
    return !operations;
}

static const long plain_sizes[] = {1000, -1};
WORKLOAD(plain, "family/plain", plain_setup, plain_run, plain_finish, 2, .arguments = plain_sizes)

static cnt_loghist loghist APART = CNT_LOGHIST_INIT(1000, 60000000000);
static cnt_hist hist APART;
static int64_t latencies[BENCH_VALUES] APART;

/* In nanoseconds, from 1 microsecond to 10 seconds, and about even in their logarithm. */
static void latencies_setup(long unused) {
    int64_t bounds[CNT_HIST_MAX_BOUNDS];
    uint64_t state = 1;
    (void)unused;
    bench_require(!cnt_hist_exponential(bounds, CNT_HIST_MAX_BOUNDS, 1000, 1.1353));
    bench_require(!cnt_hist_init(&hist, bounds, CNT_HIST_MAX_BOUNDS));
    for (int i = 0; i < BENCH_VALUES; i++) {
        const int64_t *low = &bounds[bench_random(&state) % (CNT_HIST_MAX_BOUNDS - 1)];
        latencies[i] = low[0] + bench_random(&state) % (low[1] - low[0]);
    }
}

static void loghist_run(int thread, long operations) {
    const int64_t *next = latencies;
    (void)thread;
    REPEAT(operations, cnt_observe(&loghist, *next++))
}

static void hist_run(int thread, long operations) {
    const int64_t *next = latencies;
    (void)thread;
    REPEAT(operations, cnt_observe(&hist, *next++))
}

static bool latencies_finish(uint64_t operations) {
    bool right = cnt_loghist_count(&loghist) + cnt_hist_count(&hist) == operations;
    cnt_destroy(&loghist);
    cnt_destroy(&hist);
    return right;
}

WORKLOAD(loghist, "observe/loghist", latencies_setup, loghist_run, latencies_finish, 2,
         .batch = BENCH_VALUES)
WORKLOAD(hist128, "observe/hist128", latencies_setup, hist_run, latencies_finish, 2,
         .batch = BENCH_VALUES)

static cnt_gauge gauge APART;

static void gauge_run(int thread, long operations) {
    (void)thread;
    REPEAT(operations, cnt_inc(&gauge))
}

static bool gauge_finish(uint64_t operations) { return (uint64_t)cnt_take(&gauge) == operations; }

WORKLOAD(gauge, .name = "sum/gauge", .run = gauge_run, .finish = gauge_finish, .threads = 2)

TABLE(BENCH_LOOPS, "Labels, latencies and gauges",
      "A family's operation picks a series at random, finds it by a route and a status, and adds "
      "one. Latencies are random, from 1 µs to 10 s.")
ROW("family/inc/1000", "`cnt_inc(cnt_with(...))` among 1,000 series", "peer/prometheus_family/1000",
    "prometheus-cpp")
ROW("family/plain/1000", "a hash table under a mutex, 1,000 series", "family/inc/1000",
    "`cnt_with`", .reference = true)
ROW("family/inc/10000", "`cnt_inc(cnt_with(...))` among 10,000 series", "family/inc/100",
    "among 100", .reference = true)
ROW("observe/loghist", "`cnt_loghist`", "observe/hist128", "`cnt_hist` with 128 bounds")
ROW("sum/gauge", "`cnt_gauge` increment", "base/shared_atomic", "one shared atomic",
    .reference = true)
