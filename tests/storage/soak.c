/* Threads, series and quotas come and go in bursts of random sizes, while another thread scrapes.
 * CNT_TEST_STRESS=N makes it N times longer. */
#include "bursts.h"
#include "dice.h"

#include <stdatomic.h>

TestSuite(soak, .timeout = 0);

enum { MOST_THREADS = 60, MOST_SERIES = 40, MOST_QUOTAS = 20, LIMIT = 1 << 24 };

static cnt_stat requests;
static cnt_sloppy bytes = CNT_SLOPPY_INIT(64);
static cnt_quota root = CNT_QUOTA_INIT(LIMIT);
static const cnt_metric lasting = {.name = "requests_total", .source = CNT_AS_COUNTER(&requests)};
static cnt_loghist_family latency = CNT_LOGHIST_FAMILY_INIT(0, 1000000, "route");
static const cnt_metric passing = {.name = "latency", .source = CNT_AS_HISTOGRAM(&latency)};
static cnt_registry registry;

static limiter tenants[MOST_QUOTAS];
static int series, quotas;
static _Atomic(uint64_t) observed;
static atomic_bool bursting;

static void serve(int id) {
    cnt_quota *tenant = &tenants[id % quotas].quota;
    cnt_inc(&requests);
    cnt_add(&bytes, 3);
    observed += heat(cnt_with(&latency, label_of(id % series)), 100 << id % 8);
    for (int i = 0; i < 2 * BUSY; i++) {
        CHECK(cnt_try_acquire(tenant, 1));
        cnt_release(tenant, 1);
    }
    CHECK(cnt_try_acquire(tenant, 1));
}

static void scrape(int id) {
    (void)id;
    while (bursting)
        steps_of_scrape(&registry);
}

static void run_a_burst(int threads) {
    uint64_t counted = 0;
    observed = 0;
    for (int i = 0; i < quotas; i++)
        child_of(&root, &tenants[i], LIMIT);
    CHECK_EQ(cnt_register(&registry, &passing, 1), CNT_OK);
    bursting = true;
    crew *scraper = crew_start(1, scrape);
    burst_of_threads(threads, serve);
    bursting = false;
    crew_join(scraper);
    CHECK_EQ(cnt_read(&root), threads);
    for (int i = 0; i < series; i++) {
        counted += cnt_loghist_count(cnt_with(&latency, label_of(i)));
        CHECK(cnt_remove(&latency, label_of(i)));
    }
    CHECK_EQ(counted, observed);
    CHECK_EQ(cnt_unregister(&registry, &passing, 1), CNT_OK);
    cnt_destroy(&latency);
    for (int i = 0; i < quotas; i++)
        limiter_destroy(&tenants[i]);
}

/* Leaves one block, however many of the spare ones were parked. */
static void settle(void) {
    cnt_thread_detach(); /* an exit may have given way to the scraper */
    CHECK(probe_blocks().parked <= SPARE_BLOCKS);
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    burst_of_threads(SPARE_BLOCKS, idle);
    cnt_thread_detach();
}

Test(soak, memory_and_the_steps_of_a_scrape_return_to_where_they_began) {
    uint64_t dice = 1, round = 0;
    int64_t served = 0;
    CHECK_EQ(cnt_register(&registry, &lasting, 1), CNT_OK);
    cnt_add(&requests, 0);
    cnt_add(&bytes, 0);
    while (!probe_has_drawn(&root.core)) {
        CHECK(cnt_try_acquire(&root, 1));
        cnt_release(&root, 1);
    }
    series = quotas = 1;
    run_a_burst((int)++served);
    settle();
    size_t memory = probe_memory(), slots = probe_blocks().slot_bytes;
    uint64_t steps = steps_of_scrape(&registry);
    CHECK(steps > 0);
    for (stress_for_ms(500); round < 5 || stressing(); round++) {
        int threads = 1 + (int)dice_below(&dice, MOST_THREADS);
        check_case("round", round);
        series = 1 + (int)dice_below(&dice, MOST_SERIES);
        quotas = 1 + (int)dice_below(&dice, MOST_QUOTAS);
        run_a_burst(threads);
        served += threads;
        settle();
        CHECK_EQ(probe_blocks().slot_bytes, slots);
        CHECK_EQ(probe_memory(), memory);
        CHECK_EQ(steps_of_scrape(&registry), steps);
        CHECK(cnt_read(&requests) == served && cnt_read_fast(&bytes) == 3 * served);
        CHECK_EQ(cnt_read(&root), 0);
    }
}
