/* How early a cnt_approx may refuse. */
#include "limiter.h"

static limiter l;

/* Starts two sleepers with reserves, and checks how much they keep from this thread. */
static void check_early_by_at_most(uint64_t cap) {
    actor *sleepers[] = {limiter_holder(&l), limiter_holder(&l)};
    uint64_t granted = 0;
    for (uint64_t step = 1 << 20; step; step /= 2)
        granted += limiter_add(&l, step) ? step : 0;
    CHECK(granted < 1000000 && granted >= 1000000 - 2 * cap);
    CHECK_EQ(limiter_read(&l), granted);
    actor_end(sleepers[0]);
    actor_end(sleepers[1]);
    limiter_fill(&l, 1000000 - granted);
}

Test(approx, refuses_early_by_at_most_the_default_cap_a_thread) {
    limiter_init(&l, APPROX, 1000000);
    check_early_by_at_most(CNT_APPROX_DEFAULT_CAP);
}

Test(approx, refuses_early_by_at_most_the_set_cap_a_thread) {
    static const uint64_t caps[] = {1, 2, 7, 100, 50000};
    for (size_t i = 0; i < COUNT_OF(caps); i++) {
        check_case("cap", caps[i]);
        limiter_init(&l, APPROX, 1000000);
        cnt_approx_set_reserve_cap(&l.approx, caps[i]);
        check_early_by_at_most(caps[i]);
        limiter_destroy(&l);
    }
}

static void add_ten_thousand(void *unused) {
    (void)unused;
    for (int i = 0; i < 10000; i++)
        CHECK(limiter_add(&l, 1));
}

Test(approx, is_exact_with_a_cap_of_zero) {
    actor *other = actor_start();
    limiter_init(&l, APPROX, 50000);
    cnt_approx_set_reserve_cap(&l.approx, 0);
    actor_do(other, add_ten_thousand, NULL);
    limiter_fill(&l, 40000);
    CHECK(limiter_sub(&l, 50000));
    actor_end(other);
}

Test(approx, an_old_reserve_goes_back_at_its_owners_next_update) {
    limiter_init(&l, APPROX, 1000);
    actor *holder = limiter_holder(&l);
    cnt_approx_set_reserve_cap(&l.approx, 0);
    CHECK(limiter_add_on(holder, &l, 1));
    limiter_fill(&l, 999);
    actor_end(holder);
}

Test(approx, no_cap_makes_a_reserve_larger_than_two_to_the_thirtieth) {
    limiter_init(&l, APPROX, CNT_LIMIT_MAX);
    cnt_approx_set_reserve_cap(&l.approx, UINT64_MAX);
    CHECK(limiter_add(&l, CNT_LIMIT_MAX / 2));
    limiter_draw(&l);
    CHECK(probe_reserve(&l.core) > CNT_APPROX_DEFAULT_CAP);
    CHECK(probe_reserve(&l.core) <= 1 << 30);
}
