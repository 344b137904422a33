/* The peak and the cheap total. predictions.c checks their bounds after every kind of call. */
#include "cost.h"
#include "dice.h"

#include <stdlib.h>

SUITE(tracking);

static limiter process, tenant;
static cnt_quota *const root = &process.quota, *const child = &tenant.quota;

static void plant(void) { child_of(child_of(NULL, &process, GIB), &tenant, GIB); }

static void check_bounds(cnt_quota *q, uint64_t value, uint64_t peak) {
    uint64_t tolerance = cnt_error_bound(q);
    cost_start();
    CHECK_WITHIN(cnt_read_fast(q), value, value + tolerance);
    CHECK_READ_ONLY(cost_stop());
    CHECK_WITHIN(cost_stop().step, 0, 1);
    CHECK_WITHIN(cnt_peak(q), peak, peak + tolerance);
}

Test(tracking, a_tolerance_of_0_is_exact_and_a_take_starts_at_the_present_value, .init = plant) {
    CHECK_EQ(cnt_quota_track(root, 0), CNT_OK);
    quota_use(child, 70, BUSY);
    check_bounds(root, 0, 70);
    CHECK(cnt_try_acquire(child, 30));
    CHECK_EQ(cnt_take_peak(root), 70);
    check_bounds(root, 30, 30);
    cnt_release(child, 20);
    CHECK_EQ(cnt_take_peak(root), 30);
    CHECK_EQ(cnt_take_peak(root), 10);
}

Test(tracking, a_request_that_an_ancestor_refuses_leaves_no_mark, .init = plant) {
    CHECK_EQ(cnt_quota_track(child, 0), CNT_OK);
    CHECK(cnt_try_acquire(root, GIB - 10) && cnt_try_acquire(child, 4));
    CHECK(!cnt_try_acquire(child, 7));
    CHECK_EQ(cnt_acquire(child, 7, 1000), CNT_TIMEOUT);
    check_bounds(child, 4, 4);
}

Test(tracking, starts_at_the_present_value_of_a_quota_in_use, .init = plant) {
    quota_use(child, MIB, BUSY);
    actor *holder = limiter_holder(&tenant);
    CHECK(limiter_add_on(holder, &tenant, 500));
    CHECK_EQ(cnt_quota_track(root, 10), CNT_OK);
    check_bounds(root, 500, 500);
    CHECK(limiter_add_on(holder, &tenant, 100) && limiter_sub_on(holder, &tenant, 600));
    check_bounds(root, 0, 600);
    actor_end(holder);
}

Test(tracking, a_new_tolerance_binds_at_once_and_keeps_the_peak, .init = plant) {
    CHECK_EQ(cnt_quota_track(root, 16 * MIB), CNT_OK);
    quota_use(child, 64 * KIB, BUSY);
    actor *holder = limiter_holder(&tenant);
    CHECK_EQ(cnt_quota_track(root, UINT64_MAX), CNT_TOO_LARGE);
    CHECK_EQ(cnt_error_bound(root), 16 * MIB);
    CHECK_EQ(cnt_quota_track(root, 0), CNT_OK);
    CHECK(cnt_error_bound(root) == 0 && cnt_read_fast(root) == 0);
    CHECK_WITHIN(cnt_take_peak(root), 64 * KIB, 64 * KIB + 16 * MIB);
    CHECK(limiter_add_on(holder, &tenant, 1));
    check_bounds(root, 1, 1);
    actor_end(holder);
}

Test(tracking, a_peak_is_not_over_a_limit_that_was_never_passed, .init = plant) {
    CHECK_EQ(cnt_set_limit(root, 1000), CNT_OK);
    CHECK(cnt_quota_track(root, GIB) == CNT_OK && cnt_quota_track(child, GIB) == CNT_OK);
    actor *holder = limiter_holder(&tenant);
    for (uint64_t held = 1; held <= 1000; held++) {
        CHECK(cnt_try_acquire(child, 1));
        CHECK_WITHIN(cnt_peak(root), held, 1000);
        CHECK_WITHIN(cnt_peak(child), held, 1000);
    }
    actor_end(holder);
}

/* One turn at a time changes these, so they are the truth. */
static uint64_t value, peak, dice;

static void book(uint64_t units) {
    value += units;
    peak = value > peak ? value : peak;
    check_bounds(root, value, peak);
}

/* Is busy enough to earn a reserve, and then leaves as much in it as it can. */
static void take_a_turn(cnt_quota *q, int uses) {
    uint64_t n = 1 + dice_below(&dice, 2000), kept = dice_below(&dice, n);
    quota_use(q, n, uses);
    CHECK(cnt_try_acquire(q, n));
    book(n);
    cnt_release(q, n - kept);
    book(kept - n);
    if (!dice_below(&dice, 20)) {
        CHECK_WITHIN(cnt_take_peak(root), peak, peak + cnt_error_bound(root));
        peak = value;
    }
}

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t all_have_had_a_turn;

static void take_turns(int id) {
    for (int round = 0; round < 2; round++) {
        pthread_mutex_lock(&turn);
        take_a_turn(id % 2 ? root : child, 50);
        pthread_mutex_unlock(&turn);
        pthread_barrier_wait(&all_have_had_a_turn);
    }
}

static void check_bounds_with_threads(int threads, uint64_t tolerance) {
    CHECK_EQ(cnt_quota_track(root, tolerance), CNT_OK);
    cnt_take_peak(root);
    peak = value;
    CHECK(!pthread_barrier_init(&all_have_had_a_turn, NULL, (unsigned)threads));
    crew_run(threads, take_turns);
    pthread_barrier_destroy(&all_have_had_a_turn);
    check_bounds(root, value, peak);
    CHECK_EQ(cnt_read(root), value);
}

Test(tracking, the_error_does_not_grow_with_the_threads, .init = plant) {
#ifdef SANITIZED
    enum { MOST = 100 };
#else
    enum { MOST = 1000 };
#endif
    check_bounds_with_threads(30, 0);
    check_bounds_with_threads(30, 5000);
    check_bounds_with_threads(MOST, 256 * KIB);
}

Test(tracking, the_error_does_not_grow_with_the_children, .init = plant) {
    enum { CHILDREN = 500 };
    for (uint64_t tolerance = 1000; tolerance < GIB; tolerance *= 200) {
        check_case("tolerance", tolerance);
        CHECK_EQ(cnt_quota_track(root, tolerance), CNT_OK);
        cnt_quota *children = tenants_new(child, CHILDREN, GIB);
        for (int i = 0; i < 2 * CHILDREN; i++)
            take_a_turn(&children[dice_below(&dice, CHILDREN)], i % 10 ? 5 : BUSY / 5);
        tenants_free(children, CHILDREN);
        book(0 - value);
    }
}

enum { USERS = 2, BASE = 100000, EACH = 300 };

/* Thread 0 starts new intervals. Whenever it does, each user's units are in the new one. */
static void race_with_takes(int id) {
    uint64_t most = BASE + USERS * EACH + cnt_error_bound(root);
    cnt_quota *q = id % 2 ? root : child;
    do {
        for (int i = 0; i < 100; i++) {
            if (!id) {
                CHECK_WITHIN(cnt_take_peak(root), BASE, most);
                continue;
            }
            CHECK(cnt_try_acquire(q, EACH));
            CHECK_WITHIN(cnt_read_fast(root), BASE + EACH, most);
            CHECK_WITHIN(cnt_peak(root), BASE + EACH, most);
            cnt_release(q, EACH);
        }
    } while (stressing());
}

Test(tracking, the_bounds_hold_while_others_update_and_take, .init = plant) {
    CHECK(cnt_try_acquire(child, BASE));
    for (uint64_t tolerance = 0; tolerance < MIB; tolerance = 100 * tolerance + 50) {
        CHECK_EQ(cnt_quota_track(root, tolerance), CNT_OK);
        /* With one user, nobody else's units can make up for those that a take has lost. */
        for (int users = 1; users <= USERS; users++) {
            stress_for_ms(20);
            crew_run(1 + users, race_with_takes);
        }
    }
}
