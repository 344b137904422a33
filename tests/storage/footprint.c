/* With the default allocator, memory and the steps of a read follow today's load. */
#include "bursts.h"
#include "process_status.h"

#include <stdlib.h>

SUITE(footprint);

#ifdef SANITIZED
enum { SPIKE = 100, QUOTAS = 2000 };
#else
enum { SPIKE = 2000, QUOTAS = 20000 };
#endif
enum { SERIES = 1000 };

static cnt_stat hits;
static cnt_loghist_family latency = CNT_LOGHIST_FAMILY_INIT(1000, 60000000000, "route");
static const cnt_metric metric = {.name = "latency", .source = CNT_AS_HISTOGRAM(&latency)};
static cnt_registry registry;

static cnt_loghist *route(int number) { return cnt_with(&latency, label_of(number)); }

static void hit(int id) {
    (void)id;
    cnt_inc(&hits);
}

Test(footprint, a_scrape_after_a_spike_of_threads_visits_only_the_spare_blocks) {
    CHECK_EQ(cnt_register(&registry, &metric, 1), CNT_OK);
    for (int i = 0; i < 10; i++)
        heat(route(i), 5000);
    uint64_t before = steps_of_scrape(&registry);
    burst_of_threads(SPIKE, hit);
    CHECK(before >= 10 && steps_of_scrape(&registry) <= (1 + SPARE_BLOCKS) * before);
    CHECK_EQ(cnt_read(&hits), SPIKE);
}

/* No row gets as many as 256 observations in all, so this does not depend on time. */
static void record_a_few_in_each(int id) {
    for (int i = 0; i < SERIES; i++)
        cnt_observe(route(i), INT64_C(100000) << (id + i) % 10);
}

Test(footprint, series_that_are_seldom_updated_take_no_slots_and_no_steps) {
    CHECK_EQ(cnt_register(&registry, &metric, 1), CNT_OK);
    burst_of_threads(100, record_a_few_in_each);
    CHECK_EQ(probe_blocks().slot_bytes, 0);
    CHECK_EQ(steps_of_scrape(&registry), 0);
    CHECK_EQ(cnt_loghist_count(route(SERIES - 1)), 100);
}

static int newest;

static void heat_the_newest(int id) { heat(route(newest), id % 2 ? 5000 : 5000000); }

Test(footprint, a_new_series_gets_the_slots_of_a_removed_one_and_none_of_its_counts) {
    size_t first = 0;
    for (newest = 0; newest < 5; newest++) {
        CHECK_EQ(cnt_loghist_count(route(newest)), 0);
        burst_of_threads(3 * SPARE_BLOCKS, heat_the_newest);
        first = first ? first : probe_blocks().slot_bytes;
        CHECK_EQ(probe_blocks().slot_bytes, first);
        CHECK(cnt_remove(&latency, label_of(newest)));
    }
}

static void observe_in_own_words(int id) {
    (void)id;
    cnt_observe(route(29), 1500 << 7);
    uint64_t before = probe_own_events().shared_write;
    for (int i = 0; i < 1000; i++)
        cnt_observe(route(29), 1500 << 7);
    CHECK_EQ(probe_own_events().shared_write, before);
}

Test(footprint, a_busy_histogram_gets_the_words_of_quotas_that_were_destroyed) {
    limiter *quotas = calloc(QUOTAS, sizeof *quotas);
    CHECK(quotas);
    for (int i = 0; i < QUOTAS; i++) {
        CHECK_EQ(limiter_init(&quotas[i], QUOTA, 1 << 20), CNT_OK);
        limiter_draw(&quotas[i]);
    }
    for (int i = 0; i < QUOTAS; i++)
        limiter_destroy(&quotas[i]);
    free(quotas);
    CHECK_EQ(probe_blocks().slot_bytes, 0);
    for (int i = 0; i < 30 * 8; i++)
        heat(route(i / 8), 1500 << i % 8);
    burst_of_threads(2, observe_in_own_words);
}

/* A sanitizer maps much of its own. */
#if defined(__linux__) && !defined(SANITIZED)
#define MIB (INT64_C(1) << 20)

Test(footprint, a_hundred_threads_record_in_a_thousand_series_within_24_mib) {
    int64_t before = process_bytes("RssAnon");
    burst_of_threads(100, record_a_few_in_each);
    CHECK(process_bytes("RssAnon") - before < 24 * MIB);
}

static void heat_every_series(void *unused) {
    (void)unused;
    for (int i = 0; i < 10 * SERIES; i++)
        heat(route(i / 10), INT64_C(100000) << i % 10);
}

Test(footprint, a_destroy_gives_back_the_pages_of_threads_that_still_run) {
    actor *actors[12];
    int64_t before = process_bytes("RssAnon");
    for (size_t i = 0; i < COUNT_OF(actors); i++) {
        actors[i] = actor_start();
        actor_do(actors[i], heat_every_series, NULL);
    }
    int64_t full = process_bytes("RssAnon") - before;
    cnt_destroy(&latency);
    CHECK(full > 50 * MIB && process_bytes("RssAnon") - before < full / 10);
    int64_t mapped = process_bytes("VmSize");
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        actor_end(actors[i]);
    /* Each had blocks of 1, 2, 4 and 8 MiB. */
    CHECK(mapped - process_bytes("VmSize") >=
          ((int64_t)COUNT_OF(actors) * 15 - SPARE_BLOCKS) * MIB);
}

Test(footprint, address_space_returns_after_a_spike_of_threads) {
    burst_of_threads(SPIKE, hit); /* the C library keeps some stacks and arenas */
    CHECK(probe_blocks().blocks <= SPARE_BLOCKS && !probe_blocks().garbage_bytes);
    int64_t before = process_bytes("VmSize");
    CHECK(before < SPIKE * MIB / 4);
    burst_of_threads(SPIKE, hit);
    CHECK(process_bytes("VmSize") - before < (int64_t)2 * SPARE_BLOCKS * MIB);
}
#endif
