/* Trees of quotas. */
#include "waiter.h"

SUITE(nesting);

static limiter process, tenants[2], query;
static cnt_quota *const root = &process.quota, *const left = &tenants[0].quota,
                        *const right = &tenants[1].quota, *const leaf = &query.quota;

static void plant(void) {
    limiter_init(&process, QUOTA, 1000);
    child_of(root, &tenants[0], 600);
    child_of(root, &tenants[1], 1000);
    child_of(left, &query, 400);
}

static bool explains(cnt_quota *q, uint64_t n, cnt_status status, const cnt_quota *refuser) {
    cnt_quota unrelated, *level = &unrelated;
    return cnt_quota_try_explain(q, n, &level) == status && level == refuser;
}

Test(nesting, units_count_against_every_ancestor, .init = plant) {
    limiter_draw(&query);
    CHECK(cnt_try_acquire(leaf, 3) && cnt_try_acquire(left, 20) && cnt_try_acquire(right, 100));
    CHECK_EQ(cnt_read(leaf), 3);
    CHECK_EQ(cnt_read(left), 23);
    CHECK_EQ(cnt_read(right), 100);
    CHECK_EQ(cnt_read(root), 123);
    cnt_release(leaf, 3);
    limiter_fill(&process, 880);
    limiter_fill(&query, 0);
}

Test(nesting, a_siblings_idle_reserve_causes_no_refusal, .init = plant) {
    actor *idle[] = {limiter_holder(&query), limiter_holder(&tenants[0]), limiter_holder(&process)};
    limiter_fill(&tenants[1], 1000);
    CHECK(!limiter_add_on(idle[0], &query, 1));
    for (size_t i = 0; i < COUNT_OF(idle); i++)
        actor_end(idle[i]);
}

Test(nesting, explains_which_level_refused_and_why, .init = plant) {
    CHECK(explains(leaf, 400, CNT_OK, NULL));
    CHECK(explains(leaf, 1, CNT_FULL, leaf));
    CHECK(explains(leaf, 401, CNT_TOO_LARGE, leaf));
    cnt_release(leaf, 400);
    CHECK(cnt_try_acquire(left, 500));
    CHECK(explains(leaf, 101, CNT_FULL, left));
    CHECK(cnt_try_acquire(right, 450));
    CHECK(explains(leaf, 51, CNT_FULL, root));
    CHECK_EQ(cnt_quota_try_explain(leaf, 51, NULL), CNT_FULL);
    cnt_set_limit(root, 200);
    CHECK(explains(leaf, 201, CNT_TOO_LARGE, root));
    CHECK_EQ(cnt_acquire(leaf, 201, CNT_FOREVER), CNT_TOO_LARGE);
    cnt_close(left);
    CHECK(explains(leaf, 401, CNT_CLOSED, left));
    CHECK(explains(leaf, 0, CNT_CLOSED, left));
    CHECK_EQ(cnt_read(root), 950);
}

Test(nesting, a_lowered_ancestor_binds_the_reserves_below_it, .init = plant) {
    actor *holder = limiter_holder(&query);
    CHECK_EQ(cnt_set_limit(root, 2), CNT_OK);
    CHECK(!limiter_add_on(holder, &query, 3) && limiter_add_on(holder, &query, 2));
    actor_end(holder);
}

Test(nesting, a_waiter_on_a_full_tenant_does_not_hold_up_another, .init = plant) {
    CHECK(cnt_try_acquire(left, 590));
    waiter *w = waiter_acquire(leaf, 20, HOUR);
    CHECK(explains(left, 1, CNT_FULL, left));
    CHECK(cnt_try_acquire(right, 100));
    CHECK_EQ(cnt_acquire(right, 100, HOUR), CNT_OK);
    cnt_release(left, 10);
    CHECK_EQ(waiter_end(w), CNT_OK);
    CHECK_EQ(cnt_read(root), 800);
}

Test(nesting, a_waiter_for_the_roots_room_is_served_before_its_siblings, .init = plant) {
    CHECK(cnt_try_acquire(right, 900));
    waiter *w = waiter_acquire(leaf, 200, HOUR);
    CHECK(explains(right, 1, CNT_FULL, root));
    cnt_release(right, 100);
    CHECK_EQ(waiter_end(w), CNT_OK);
    CHECK_EQ(cnt_read(root), 1000);
}

Test(nesting, a_waiter_keeps_its_turn_when_another_level_becomes_the_full_one, .init = plant) {
    CHECK(cnt_try_acquire(left, 600) && cnt_try_acquire(right, 400));
    waiter *early = waiter_acquire(left, 100, HOUR), *late = waiter_acquire(right, 100, HOUR);
    cnt_release(left, 100);
    CHECK_EQ(waiter_end(early), CNT_OK);
    cnt_release(right, 100);
    CHECK_EQ(waiter_end(late), CNT_OK);
}

Test(nesting, a_waiter_that_times_out_reopens_the_root_to_siblings, .init = plant) {
    CHECK(cnt_try_acquire(right, 900));
    CHECK_EQ(cnt_acquire(leaf, 200, MILLISECOND), CNT_TIMEOUT);
    limiter_fill(&tenants[1], 100);
}

Test(nesting, a_destroyed_childs_units_return_to_its_ancestors, .init = plant) {
    actor *holder = limiter_holder(&query);
    CHECK(limiter_add_on(holder, &query, 300));
    waiter *w = waiter_acquire(right, 1000, HOUR);
    cnt_destroy(leaf);
    CHECK_EQ(waiter_end(w), CNT_OK);
    CHECK_EQ(cnt_read(left), 0);
    actor_end(holder);
}

Test(nesting, is_exact_at_the_greatest_depth_and_goes_no_deeper) {
    static limiter chain[CNT_QUOTA_MAX_DEPTH];
    limiter *deepest = &chain[CNT_QUOTA_MAX_DEPTH - 1];
    for (int i = 0; i < CNT_QUOTA_MAX_DEPTH; i++)
        child_of(i ? &chain[i - 1].quota : NULL, &chain[i], i == 5 ? 700 : 1000);
    actor *holder = limiter_holder(deepest);
    limiter_fill(deepest, 700);
    limiter_fill(&chain[0], 300);
    actor_end(holder);

    CHECK_EQ(cnt_quota_init_child(leaf, 10, &deepest->quota), CNT_TOO_DEEP);
    CHECK_EQ(cnt_limit(leaf), 0);
    CHECK(cnt_set_limit(leaf, 5) == CNT_OK && cnt_try_acquire(leaf, 5));
}

Test(nesting, a_child_with_too_large_a_limit_becomes_an_empty_root) {
    cnt_quota_init(root, 0);
    CHECK_EQ(cnt_quota_init_child(leaf, CNT_LIMIT_MAX + 1, root), CNT_TOO_LARGE);
    CHECK_EQ(cnt_limit(leaf), 0);
    CHECK(cnt_set_limit(leaf, 5) == CNT_OK && cnt_try_acquire(leaf, 5));
    CHECK_EQ(cnt_read(root), 0);
}

Test(nesting, a_quota_cannot_become_its_own_ancestor, .init = plant) {
    CHECK(cnt_try_acquire(leaf, 5));
    CHECK_EQ(cnt_quota_init_child(root, 1, root), CNT_INVALID);
    CHECK_EQ(cnt_quota_init_child(root, 1, leaf), CNT_INVALID);
    CHECK_EQ(cnt_read(root), 5);
}

/* The shares of the three threads add up to the limits of both the tenant and the process. */
static void run_queries(int id) {
    uint64_t share = id ? 300 : 400;
    do {
        limiter own;
        child_of(id ? left : right, &own, share);
        CHECK(limiter_add(&own, 1));
        limiter_fill(&own, share - 1);
        limiter_sub(&own, share - 1);
        limiter_destroy(&own);
    } while (stressing());
}

Test(nesting, children_come_and_go_while_the_tree_is_in_use, .init = plant) {
    stress_for_ms(30);
    crew_run(3, run_queries);
    limiter_fill(&process, 1000);
}

Test(nesting, of_two_levels_that_are_too_small_the_lower_explains) {
    static cnt_quota upper = CNT_QUOTA_INIT(5), lower;
    cnt_quota *level;
    CHECK_EQ(cnt_quota_init_child(&lower, 10, &upper), CNT_OK);
    CHECK_EQ(cnt_quota_try_explain(&lower, 11, &level), CNT_TOO_LARGE);
    CHECK(level == &lower);
    cnt_close(&upper);
    CHECK_EQ(cnt_quota_try_explain(&lower, 11, &level), CNT_CLOSED);
    CHECK(level == &upper);
}
