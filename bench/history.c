/* Whether time follows today's load, or what the process did before. */
#define _GNU_SOURCE
#include "cnt.h"
#include "system.h"
#include "words.h"
#include "workload.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

TABLE(BENCH_HISTORY, "Time after threads and quotas have gone",
      "A scrape writes a family of 10,000 series. The threads that come and go are alive together, "
      "and each adds to an unrelated counter. Each quota is used 400 times before all are "
      "destroyed; two threads then observe in the last of 30 new `cnt_loghist`s.")

enum { SERIES = 10000, SCRAPES = 5 };

static cnt_stat_family requests = CNT_FAMILY_INIT("route");
static cnt_stat *series[SERIES];
static cnt_registry registry;
static long threads;

static void make_series(void) {
    static const cnt_metric metric = {.name = "requests_total",
                                      .source = CNT_AS_COUNTER(&requests)};
    cnt_set_cap(&requests, SERIES);
    for (int i = 0; i < SERIES; i++) {
        char route[16];
        (void)snprintf(route, sizeof route, "%d", i);
        cnt_inc(series[i] = cnt_with(&requests, route));
    }
    bench_require(cnt_register(&registry, &metric, 1) == CNT_OK);
}

static bool destroy_series(long each) {
    bool right = cnt_series_count(&requests) == SERIES;
    for (int i = 0; i < SERIES; i += 100)
        right &= cnt_read(series[i]) == each;
    cnt_destroy(&registry);
    cnt_destroy(&requests);
    return right;
}

static bool count_bytes(void *total, const char *bytes, size_t size) {
    (void)bytes, *(size_t *)total += size;
    return true;
}

static void scrape(int thread, long operations) {
    for ((void)thread; operations--;) {
        size_t length = 0;
        bench_require(cnt_write_prometheus(&registry, count_bytes, &length) == CNT_OK);
        bench_require(length > SERIES * sizeof "requests_total");
    }
}

static cnt_stat unrelated;

static void come_and_go(long index) {
    (void)index, cnt_inc(&unrelated);
    bench_crowd_meet();
}

static void spike_setup(long count) {
    make_series();
    scrape(0, 1);
    uint64_t start = bench_now();
    scrape(0, SCRAPES);
    bench_note("before_ns", (double)(bench_now() - start) / SCRAPES);
    bench_crowd_start(threads = bench_size(count), come_and_go);
    bench_crowd_meet();
    bench_crowd_join();
}

static bool spike_finish(uint64_t operations) {
    return cnt_take(&unrelated) == threads && destroy_series(1) && operations;
}

#define SCRAPING .threads = 1, .batch = SCRAPES, .operations = SCRAPES
TWO_SIZES(spike, 2000, 20000, "history/spike", spike_setup, scrape, spike_finish, SCRAPING)
ROW("history/spike/{}", "a scrape after {} threads have come and gone", .against = "before",
    .own_baseline = "before_ns", .target = "2", .reference = true)

enum { HISTOGRAMS = 30, ROWS = 8 };
static cnt_loghist_family latency = CNT_LOGHIST_FAMILY_INIT(1000, 60000000000, "route");
static cnt_loghist *busy;

static void dead_quotas_setup(long argument) {
    const long count = bench_size(argument);
    cnt_quota *quotas = calloc((size_t)count + 1, sizeof *quotas);
    bench_require(quotas);
    for (long i = 0; i < count; i++) {
        bench_require(cnt_quota_init(&quotas[i], 1 << 20) == CNT_OK);
        REPEAT(400, bench_require(cnt_try_acquire(&quotas[i], 1)); cnt_release(&quotas[i], 1))
    }
    for (long i = 0; i < count; i++)
        cnt_destroy(&quotas[i]);
    free(quotas);
    for (int i = 0; i < HISTOGRAMS; i++) {
        char route[16];
        (void)snprintf(route, sizeof route, "%d", i);
        busy = cnt_with(&latency, route);
        for (int row = 0; row < ROWS; row++)
            cnt_observe(busy, 1500 << row);
    }
}

static void observe(int thread, long operations) {
    cnt_loghist *histogram = busy;
    for ((void)thread; operations--;)
        cnt_observe(histogram, 1500 << (operations & (ROWS - 1)));
}

static bool dead_quotas_finish(uint64_t operations) {
    bool right = cnt_loghist_count(busy) == operations + ROWS;
    cnt_destroy(&latency);
    return right;
}

#define OBSERVING \
    dead_quotas_setup, observe, dead_quotas_finish, .threads = 2, .operations = 1000L * BENCH_BATCH
WORKLOAD(no_quotas, "history/no_quotas", OBSERVING)
TWO_SIZES(dead_quotas, 20000, 200000, "history/dead_quotas", OBSERVING)
ROW("history/dead_quotas/{}", "a busy histogram after {} busy quotas were destroyed",
    "history/no_quotas", "with none", .target = "1.2", .reference = true)

TABLE(BENCH_HISTORY, "Reads of many counters among live threads",
      "Each thread has added once to each of 10,000 counters, and is asleep. The baseline gives "
      "each thread an array of as many words, and adds the arrays up one after another; it writes "
      "no text.")

static void stay(void) {
    bench_crowd_meet();
    bench_crowd_meet();
}

static void gather(long count, void (*member)(long)) {
    bench_crowd_start(threads = bench_size(count), member);
    bench_crowd_meet();
}

static void disperse(void) {
    bench_crowd_meet();
    bench_crowd_join();
}

static void touch_series(long index) {
    (void)index;
    for (int i = 0; i < SERIES; i++)
        cnt_inc(series[i]);
    stay();
}

static void live_setup(long count) {
    make_series();
    gather(count, touch_series);
}

static bool live_finish(uint64_t operations) {
    disperse();
    return destroy_series(threads + 1) && operations;
}

static atomic_word *arrays[10000];
static int64_t totals[SERIES];

static void touch_words(long index) {
    bench_require(arrays[index] = calloc(SERIES, sizeof(atomic_word)));
    for (int i = 0; i < SERIES; i++)
        plain_add(&arrays[index][i], 1);
    stay();
    free(arrays[index]);
}

static void words_setup(long count) { gather(count, touch_words); }

static void add_up(int thread, long operations) {
    for ((void)thread; operations--;) {
        memset(totals, 0, sizeof totals);
        for (long k = 0; k < threads; k++) {
            atomic_word *words = arrays[k];
            for (int i = 0; i < SERIES; i++)
                totals[i] += (int64_t)peek(&words[i]);
        }
    }
}

static bool totals_finish(uint64_t operations) {
    bool right = operations > 0;
    disperse();
    for (int i = 0; i < SERIES; i++)
        right &= totals[i] == threads;
    return right;
}

static cnt_stat stats[SERIES];

static void touch_stats(long index) {
    cnt_local mine = cnt_local_of(stats, SERIES);
    (void)index;
    for (size_t i = 0; i < SERIES; i++)
        cnt_local_add(mine, i, 1);
    stay();
}

static void stats_setup(long count) { gather(count, touch_stats); }

static void read_many(int thread, long operations) {
    for ((void)thread; operations--;)
        cnt_read_many(stats, SERIES, totals);
}

static bool stats_finish(uint64_t operations) {
    bool right = totals_finish(operations);
    for (int i = 0; i < SERIES; i++)
        cnt_destroy(&stats[i]);
    return right;
}

static const long thousand[] = {1000, -1};
WORKLOAD(many, "history/live_read_many", stats_setup, read_many, stats_finish, SCRAPING,
         .arguments = thousand)
TWO_SIZES(live, 1000, 10000, "history/live_scrape", live_setup, scrape, live_finish, SCRAPING)
TWO_SIZES(words, 1000, 10000, "history/live_words", words_setup, add_up, totals_finish, SCRAPING)
ROW("history/live_scrape/{}", "a scrape of a family that {} threads have touched",
    "history/live_words/{}", "adding up arrays", .target = "2",
    .cause = "A scrape also writes the text. Among so many threads the series are hot, and each "
             "thread's words for a batch of them are on pages of their own.")
ROW("history/live_read_many/{}", "`cnt_read_many` of an array that {} threads have touched",
    "history/live_words/{}", "adding up arrays", .reference = true)
