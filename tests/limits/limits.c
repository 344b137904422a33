/* What cnt_approx, cnt_exact, cnt_signal and cnt_quota all promise, with threads taking turns. */
#include "limiter.h"

#include <stdlib.h>

#define BIT(n) (UINT64_C(1) << (n))

static const uint64_t limits[] = {
    0,       1,       2,           3,           7,       64,          1000,        BIT(16),
    BIT(30), BIT(31), BIT(31) + 1, BIT(32) - 1, BIT(32), BIT(32) + 1, BIT(40) + 5, CNT_LIMIT_MAX};
static limiter l;

TEST_ALL_FLAVOURS(grants_one_thread_the_whole_limit_and_no_more) {
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        uint64_t limit = limits[i];
        check_case("limit", limit);
        CHECK_EQ(limiter_init(&l, kind, limit), CNT_OK);
        CHECK_EQ(limiter_limit(&l), limit);
        CHECK_EQ(limiter_read(&l), 0);
        CHECK(!limiter_add(&l, limit + 1));
        if (limit >= 64)
            limiter_draw(&l);
        CHECK(limiter_add(&l, limit / 3));
        limiter_fill(&l, limit - limit / 3);
        CHECK_EQ(limiter_read(&l), limit);
        CHECK(limiter_sub(&l, limit));
        CHECK_EQ(limiter_read(&l), 0);
        limiter_destroy(&l);
    }
}

TEST_EXACT_FLAVOURS(grants_a_sleeping_threads_reserve) {
    actor *sleeper = actor_start();
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        uint64_t limit = limits[i], held = limit ? 1 : 0;
        check_case("limit", limit);
        limiter_init(&l, kind, limit);
        if (limit >= 64)
            actor_do(sleeper, limiter_draw, &l);
        CHECK(limiter_add_on(sleeper, &l, held));
        CHECK_EQ(limiter_read(&l), held);
        limiter_fill(&l, limit - held);
        CHECK(!limiter_add_on(sleeper, &l, 1));
        CHECK_EQ(limiter_read(&l), limit);
        limiter_destroy(&l);
    }
    actor_end(sleeper);
}

TEST_EXACT_FLAVOURS(grants_many_sleepers_reserves_a_unit_at_a_time) {
    actor *sleepers[5];
    uint64_t granted = 0;
    limiter_init(&l, kind, 5000);
    for (size_t i = 0; i < COUNT_OF(sleepers); i++)
        sleepers[i] = limiter_holder(&l);
    while (limiter_add(&l, 1))
        granted++;
    CHECK_EQ(granted, 5000);
    for (size_t i = 0; i < COUNT_OF(sleepers); i++) {
        CHECK(!limiter_add_on(sleepers[i], &l, 1));
        actor_end(sleepers[i]);
    }
}

TEST_EXACT_FLAVOURS(subtracts_what_a_sleeping_thread_added) {
    limiter_init(&l, kind, 1000);
    actor *sleeper = limiter_holder(&l);
    CHECK(limiter_add_on(sleeper, &l, 10));
    CHECK(limiter_sub(&l, 10));
    CHECK_EQ(limiter_read(&l), 0);
    CHECK(kind == QUOTA || !limiter_sub_on(sleeper, &l, 1));
    limiter_fill(&l, 1000);
    actor_end(sleeper);
}

TEST_ALL_FLAVOURS(takes_back_a_finished_threads_reserve) {
    limiter_init(&l, kind, 1000);
    actor *holder = limiter_holder(&l);
    CHECK(limiter_add_on(holder, &l, 10));
    CHECK(!limiter_add(&l, 991));
    actor_end(holder);
    CHECK_EQ(limiter_read(&l), 10);
    limiter_fill(&l, 990);
    CHECK(limiter_sub(&l, 1000));
}

TEST_ALL_FLAVOURS(hands_a_finished_threads_block_to_the_next) {
    limiter_init(&l, kind, 1000);
    for (uint64_t i = 1; i <= 4; i++) {
        actor *holder = limiter_holder(&l);
        CHECK(limiter_add_on(holder, &l, 10));
        actor_end(holder);
        CHECK_EQ(limiter_read(&l), 10 * i);
    }
    limiter_fill(&l, 960);
}

static void detach(void *unused) {
    (void)unused;
    cnt_thread_detach();
}

TEST_ALL_FLAVOURS(takes_back_a_detached_threads_reserve) {
    limiter_init(&l, kind, 1000);
    actor *holder = limiter_holder(&l);
    CHECK(limiter_add_on(holder, &l, 10));
    actor_do(holder, detach, NULL);
    limiter_fill(&l, 990);
    CHECK(!limiter_add_on(holder, &l, 1));
    CHECK(limiter_sub_on(holder, &l, 1000));
    actor_end(holder);
}

TEST_ALL_FLAVOURS(refuses_huge_amounts_without_wrapping) {
    static const uint64_t amounts[] = {1001,           BIT(31),        BIT(32),
                                       BIT(32) + 1,    BIT(62),        BIT(63),
                                       UINT64_MAX - 5, UINT64_MAX - 1, UINT64_MAX};
    limiter_init(&l, kind, 1000);
    CHECK(limiter_add(&l, 100));
    for (size_t i = 0; i < COUNT_OF(amounts); i++) {
        check_case("amount", amounts[i]);
        limiter_draw(&l);
        CHECK(!limiter_add(&l, amounts[i]));
        limiter_draw(&l);
        CHECK(kind == QUOTA || !limiter_sub(&l, amounts[i]));
        CHECK_EQ(limiter_read(&l), 100);
    }
    CHECK_EQ(limiter_set_limit(&l, CNT_LIMIT_MAX), CNT_OK);
    CHECK(!limiter_add(&l, CNT_LIMIT_MAX) && !limiter_add(&l, UINT64_MAX));
    limiter_fill(&l, CNT_LIMIT_MAX - 100);
    CHECK(!limiter_add(&l, CNT_LIMIT_MAX) && !limiter_add(&l, UINT64_MAX - CNT_LIMIT_MAX + 1));
}

TEST_LIMITS(never_goes_under_zero) {
    limiter_init(&l, kind, 1000);
    CHECK(!limiter_sub(&l, 1));
    limiter_draw(&l);
    CHECK(!limiter_sub(&l, 1));
    CHECK(limiter_add(&l, 5));
    CHECK(!limiter_sub(&l, 6));
    CHECK_EQ(limiter_read(&l), 5);
    CHECK(limiter_sub(&l, 5));
}

TEST_ALL_FLAVOURS(an_amount_of_zero_always_fits) {
    limiter_init(&l, kind, 0);
    CHECK(limiter_add(&l, 0) && limiter_sub(&l, 0));
    limiter_set_limit(&l, 100);
    limiter_draw(&l);
    CHECK(limiter_add(&l, 0) && limiter_sub(&l, 0));
    limiter_fill(&l, 100);
    limiter_set_limit(&l, 10);
    CHECK(limiter_add(&l, 0) && limiter_sub(&l, 0));
    CHECK_EQ(limiter_read(&l), 100);
}

TEST_ALL_FLAVOURS(a_limit_over_the_maximum_is_an_error) {
    CHECK_EQ(limiter_init(&l, kind, UINT64_MAX), CNT_TOO_LARGE);
    limiter_destroy(&l);
    CHECK_EQ(limiter_init(&l, kind, CNT_LIMIT_MAX + 1), CNT_TOO_LARGE);
    CHECK_EQ(limiter_limit(&l), 0);
    limiter_fill(&l, 0);
    CHECK_EQ(limiter_set_limit(&l, 5), CNT_OK);
    CHECK_EQ(limiter_set_limit(&l, CNT_LIMIT_MAX + 1), CNT_TOO_LARGE);
    CHECK_EQ(limiter_set_limit(&l, UINT64_MAX), CNT_TOO_LARGE);
    CHECK_EQ(limiter_limit(&l), 5);
    limiter_fill(&l, 5);
}

TEST_ALL_FLAVOURS(a_raised_limit_grants_the_difference) {
    limiter_init(&l, kind, 10);
    limiter_fill(&l, 10);
    CHECK_EQ(limiter_set_limit(&l, BIT(33)), CNT_OK);
    CHECK_EQ(limiter_limit(&l), BIT(33));
    limiter_fill(&l, BIT(33) - 10);
}

TEST_ALL_FLAVOURS(a_limit_under_the_value_grants_nothing_until_it_has_fallen) {
    limiter_init(&l, kind, 10000);
    actor *holder = limiter_holder(&l);
    CHECK(limiter_add_on(holder, &l, 100));
    CHECK_EQ(limiter_set_limit(&l, 50), CNT_OK);
    CHECK_EQ(limiter_read(&l), 100);
    for (int value = 100; value >= 50; value--) {
        CHECK(!limiter_add(&l, 1) && !limiter_add_on(holder, &l, 1));
        CHECK(limiter_sub_on(holder, &l, 1));
    }
    limiter_fill(&l, 1);
    actor_end(holder);
}

TEST_EXACT_FLAVOURS(a_lowered_limit_binds_a_sleeping_threads_reserve) {
    limiter_init(&l, kind, 10000);
    actor *holder = limiter_holder(&l);
    CHECK_EQ(limiter_set_limit(&l, 20), CNT_OK);
    CHECK(!limiter_add_on(holder, &l, 21));
    limiter_fill(&l, 20);
    actor_end(holder);
}

TEST_ALL_FLAVOURS(a_new_counter_inherits_no_reserve_from_a_freed_one) {
    actor *holder = actor_start();
    for (int round = 0; round < 8; round++) {
        limiter *old = malloc(sizeof *old);
        CHECK(old);
        limiter_init(old, (flavour)(round % 4), 100000);
        actor_do(holder, limiter_draw, old);
        CHECK(limiter_add_on(holder, old, 7));
        limiter_destroy(old);
        free(old);

        limiter_init(&l, kind, 3);
        CHECK(limiter_add(&l, 1));
        CHECK_EQ(limiter_read(&l), 1);
        CHECK(!limiter_add_on(holder, &l, 3));
        CHECK(kind == QUOTA || !limiter_sub_on(holder, &l, 2));
        limiter_fill(&l, 2);
        limiter_destroy(&l);
    }
    actor_end(holder);
}

TEST_ALL_FLAVOURS(a_reserve_survives_its_threads_move_to_a_longer_block) {
    limiter_init(&l, kind, 1000);
    actor *holder = limiter_holder(&l);
    CHECK(limiter_add_on(holder, &l, 10));
    actor_do(holder, probe_outgrow_block, NULL);
    CHECK(limiter_add_on(holder, &l, 10));
    CHECK_EQ(limiter_read(&l), 20);
    CHECK(limiter_add_on(holder, &l, 980));
    CHECK(!limiter_add(&l, 1));
    actor_end(holder);
}

TEST_EXACT_FLAVOURS(is_exact_in_a_slot_past_the_end_of_the_first_block) {
    actor *holder = actor_start();
    probe_outgrow_block(NULL);
    limiter_init(&l, kind, 1000);
    limiter_draw(&l);
    actor_do(holder, limiter_draw, &l);
    CHECK(limiter_add_on(holder, &l, 10));
    limiter_fill(&l, 990);
    actor_end(holder);
}

static void check_no_sharing_since(probe_events before) {
    CHECK_EQ(probe_own_events().lock, before.lock);
    CHECK_EQ(probe_own_events().shared_write, before.shared_write);
}

TEST_ALL_FLAVOURS(updates_within_a_reserve_touch_nothing_shared) {
    limiter_init(&l, kind, 64);
    actor *others[] = {limiter_holder(&l), limiter_holder(&l), limiter_holder(&l)};
    limiter_draw(&l);
    probe_events before = probe_own_events();
    for (int i = 0; i < 1000; i++)
        CHECK(limiter_add(&l, 1) && limiter_sub(&l, 1));
    check_no_sharing_since(before);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        actor_end(others[i]);
}

TEST_ALL_FLAVOURS(refusals_when_full_touch_nothing_shared) {
    limiter_init(&l, kind, 1000);
    limiter_draw(&l);
    limiter_fill(&l, 1000);
    probe_events before = probe_own_events();
    for (int i = 0; i < 1000; i++)
        CHECK(!limiter_add(&l, 1));
    check_no_sharing_since(before);
}

Test(approx, static_initialisers_need_no_call) {
    static cnt_approx approx = CNT_APPROX_INIT(5);
    static cnt_exact exact = CNT_EXACT_INIT(6);
    static cnt_signal signalled = CNT_SIGNAL_INIT(7);
    static cnt_quota quota = CNT_QUOTA_INIT(CNT_LIMIT_MAX);
    CHECK(cnt_try_add(&approx, 5) && !cnt_try_add(&approx, 1));
    CHECK(cnt_try_add(&exact, 6) && !cnt_try_add(&exact, 1));
    CHECK(cnt_try_add(&signalled, 7) && !cnt_try_add(&signalled, 1));
    CHECK(cnt_try_acquire(&quota, CNT_LIMIT_MAX) && !cnt_try_acquire(&quota, 1));
}
