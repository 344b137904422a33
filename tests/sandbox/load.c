#include "load.h"

#include "check.h"
#include "crew.h"
#include "filter.h"
#include "probes.h"

#include <string.h>

enum { THREADS = 32, WAVES = 2, ROUNDS = 2000, LIMIT = 1 << 20, LABELS = 200, ARRAY = 4 };

static cnt_stat stat, array[ARRAY];
static cnt_eventual eventual;
static cnt_sloppy sloppy = CNT_SLOPPY_INIT(64);
static cnt_approx approx = CNT_APPROX_INIT(LIMIT);
static cnt_exact exact = CNT_EXACT_INIT(LIMIT);
static cnt_signal signalled = CNT_SIGNAL_INIT(LIMIT);
static cnt_quota quota = CNT_QUOTA_INIT(LIMIT), tenant, turnstile = CNT_QUOTA_INIT(2);
static cnt_max longest;
static cnt_hist sizes = CNT_HIST_INIT(10, 100, 1000);
static cnt_loghist times = CNT_LOGHIST_INIT(1, 1000000);
static cnt_stat_family paths = CNT_FAMILY_INIT("path");
static cnt_registry registry;
static const cnt_metric metrics[] = {{.name = "calls_total", .source = CNT_AS_COUNTER(&stat)},
                                     {.name = "held", .source = CNT_AS_GAUGE(&quota)},
                                     {.name = "longest", .source = CNT_AS_GAUGE(&longest)},
                                     {.name = "paths_total", .source = CNT_AS_COUNTER(&paths)},
                                     {.name = "sizes", .source = CNT_AS_HISTOGRAM(&sizes)},
                                     {"times", NULL, NULL, CNT_AS_HISTOGRAM(&times), 1e-9}};
static pthread_barrier_t together;
static void (*between)(void);

/* Thefts --------------------------------------------------------------------------------------- */

static void use_limits(uint64_t n) {
    if (cnt_try_add(&exact, n))
        CHECK(cnt_try_sub(&exact, n));
    if (cnt_try_add(&signalled, n))
        CHECK(cnt_try_sub(&signalled, n));
    if (cnt_try_acquire(&quota, n))
        cnt_release(&quota, n);
}

static void hold_reserves(void) {
    if (!between)
        filter_enter();
    for (int i = 0; i < ROUNDS; i++)
        use_limits(1);
    CHECK(probe_reserve(&exact.core) && probe_reserve(&quota.core));
    if (between) {
        between();
        filter_enter();
    }
    pthread_barrier_wait(&together);
    pthread_barrier_wait(&together);
}

static void steal_reserves(void) {
    filter_enter();
    pthread_barrier_wait(&together);
    CHECK(cnt_try_add(&exact, LIMIT) && cnt_try_sub(&exact, LIMIT));
    CHECK(cnt_try_add(&signalled, LIMIT) && cnt_try_sub(&signalled, LIMIT));
    CHECK(cnt_try_acquire(&quota, LIMIT));
    cnt_release(&quota, LIMIT);
    CHECK(probe_own_events().theft >= 2);
    pthread_barrier_wait(&together);
}

static void hold_or_steal(int id) { (id ? hold_reserves : steal_reserves)(); }

void load_thefts(void (*before_filter)(void)) {
    between = before_filter;
    CHECK(!pthread_barrier_init(&together, NULL, 2));
    crew_run(2, hold_or_steal);
    CHECK(!pthread_barrier_destroy(&together));
}

/* Everything at once --------------------------------------------------------------------------- */

static void count(int round) {
    const char path[] = {(char)('a' + round % LABELS / 20), (char)('a' + round % 20), 0};
    cnt_inc(&stat);
    cnt_local_add(cnt_local_of(array, ARRAY), (size_t)round % ARRAY, 1);
    cnt_inc(&eventual);
    cnt_inc(&sloppy);
    cnt_observe(&longest, round);
    cnt_observe(&sizes, round);
    cnt_observe(&times, round);
    cnt_inc(cnt_with(&paths, path));
}

static void charge(int round) {
    use_limits(round % 500 ? 1 : LIMIT);
    if (cnt_try_add(&approx, 1))
        cnt_try_sub(&approx, 1);
    if (cnt_acquire(&tenant, 1, MILLISECOND) == CNT_OK)
        cnt_release(&tenant, 1);
}

static bool count_bytes(void *total, const char *bytes, size_t size) {
    (void)bytes;
    *(size_t *)total += size;
    return true;
}

static void scrape(void) {
    size_t total = 0;
    CHECK_EQ(cnt_write_prometheus(&registry, count_bytes, &total), CNT_OK);
    CHECK(total > 0);
}

static void set_up(int id) {
    (void)id;
    filter_enter();
    CHECK_EQ(cnt_quota_init_child(&tenant, LIMIT, &quota), CNT_OK);
    CHECK_EQ(cnt_quota_track(&tenant, 16), CNT_OK);
    CHECK_EQ(cnt_register(&registry, metrics, COUNT_OF(metrics)), CNT_OK);
    CHECK(cnt_try_acquire(&turnstile, 1));
}

static void work(int id) {
    filter_enter();
    for (int round = 0; round < ROUNDS; round++) {
        count(round);
        charge(round);
    }
    CHECK_EQ(cnt_acquire(&turnstile, 1, CNT_FOREVER), CNT_OK);
    CHECK_EQ(cnt_drain(&turnstile, MILLISECOND / 10), CNT_TIMEOUT);
    cnt_release(&turnstile, 1);
    scrape();
    pthread_barrier_wait(&together); /* so that each has had a block of its own */
    if (id % 2)
        cnt_thread_detach();
}

static void check_totals(void) {
    static char text[1 << 16];
    const int64_t total = (int64_t)THREADS * WAVES * ROUNDS;
    size_t length;
    cnt_refresh();
    CHECK(cnt_read(&stat) == total && cnt_read(&sloppy) == total);
    CHECK(cnt_read_fast(&eventual) == total && cnt_read(&array[0]) == total / ARRAY);
    CHECK(!cnt_read(&exact) && !cnt_read(&signalled) && !cnt_read(&quota));
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, &length, metrics, COUNT_OF(metrics)), CNT_OK);
    CHECK(strstr(text, "\ntimes_count 128000\n") && strstr(text, "{path=\"aa\"} 640\n"));
}

/* Enough slots that their destruction gives pages back. */
static void grow_and_shrink(void) {
    static cnt_stat many[20000];
    for (size_t i = 0; i < COUNT_OF(many); i++)
        cnt_inc(&many[i]);
    for (size_t i = 0; i < COUNT_OF(many); i++)
        cnt_destroy(&many[i]);
}

static void finish(int id) {
    (void)id;
    filter_enter();
    check_totals();
    CHECK(probe_blocks().blocks < THREADS / 2); /* the others have been folded */
    CHECK_EQ(cnt_acquire(&turnstile, 2, MILLISECOND), CNT_TIMEOUT);
    cnt_release(&turnstile, 1);
    cnt_close(&quota);
    CHECK_EQ(cnt_drain(&quota, CNT_FOREVER), CNT_OK);
    CHECK(cnt_remove(&paths, "aa"));
    cnt_registry_destroy(&registry);
    cnt_destroy(&paths);
    cnt_destroy(&times);
    cnt_destroy(&tenant);
    cnt_destroy(&quota);
    grow_and_shrink();
}

void load_threads(void) {
    load_thefts(NULL);
    crew_run(1, set_up);
    CHECK(!pthread_barrier_init(&together, NULL, THREADS));
    for (int wave = 0; wave < WAVES; wave++)
        crew_run(THREADS, work);
    crew_run(1, finish);
}
