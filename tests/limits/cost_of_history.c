/* What a counter costs depends on how it is used now, and not on what once happened to it. */
#include "cost.h"
#include "ticket.h"

#include <string.h>

SUITE(cost_of_history);

enum { SETTLING_CALLS = 200000, MEASURED_CALLS = 20000 };

/* Adds `size` so many times, and then subtracts it all. The last nearly fills the limit. */
static const struct shape {
    uint64_t size;
    int burst;
} shapes[] = {{1, 1}, {64 * KIB, 1}, {16, 1000}, {4 * MIB, 200}};

static void run(limiter *l, struct shape shape, int calls) {
    for (; calls > 0; calls -= 2 * shape.burst) {
        for (int i = 0; i < shape.burst; i++)
            CHECK(limiter_add(l, shape.size));
        for (int i = 0; i < shape.burst; i++)
            CHECK(limiter_sub(l, shape.size));
    }
}

static probe_events settled_cost(limiter *l, struct shape shape) {
    run(l, shape, SETTLING_CALLS);
    cost_start();
    run(l, shape, MEASURED_CALLS);
    return cost_stop();
}

/* Each upset ends with nothing held, and the limit at 1 GiB. */
static void fill(void *l) {
    if (limiter_add(l, GIB))
        CHECK(!limiter_add(l, 1) && limiter_sub(l, GIB));
    else
        CHECK_EQ(((limiter *)l)->kind, APPROX);
}

static void fill_often(void *l) {
    for (int i = 0; i < 100; i++) {
        run(l, shapes[0], 1000);
        fill(l);
    }
}

static void squeeze(void *l) {
    CHECK_EQ(limiter_set_limit(l, 0), CNT_OK);
    CHECK(!limiter_add(l, 1));
    CHECK_EQ(limiter_set_limit(l, GIB), CNT_OK);
}

static void wait_in_line(void *l) {
    cnt_quota *q = &((limiter *)l)->quota;
    ticket granted, withdrawn, drain;
    CHECK(cnt_try_acquire(q, 1));
    ticket_acquire(&granted, q, GIB);
    ticket_acquire(&withdrawn, q, 1);
    ticket_drain(&drain, q);
    cnt_release(q, 1);
    CHECK(cnt_cancel(&withdrawn.request));
    cnt_release(q, GIB);
}

static void time_out(void *l) {
    cnt_quota *q = &((limiter *)l)->quota;
    CHECK(cnt_try_acquire(q, 1));
    CHECK_EQ(cnt_acquire(q, GIB, 1000), CNT_TIMEOUT);
    CHECK_EQ(cnt_drain(q, 1000), CNT_TIMEOUT);
    cnt_release(q, 1);
}

static void overdraw(void *l) {
    CHECK_EQ(cnt_force_acquire(&((limiter *)l)->quota, 2 * GIB), CNT_OK);
    CHECK(limiter_sub(l, 2 * GIB));
}

static void track_exactly_for_a_while(void *l) {
    CHECK_EQ(cnt_quota_track(&((limiter *)l)->quota, 0), CNT_OK);
    run(l, shapes[0], 1000);
    CHECK_EQ(cnt_quota_track(&((limiter *)l)->quota, CNT_LIMIT_MAX), CNT_OK);
}

static void (*const upsets[])(void *) = {
    fill, fill_often, squeeze, wait_in_line, time_out, overdraw, track_exactly_for_a_while};
enum { UPSETS_OF_ANY_LIMIT = 3 };

/* Another thread upsets `above`, which is `used` or its ancestor. */
static void check_speed_comes_back(limiter *used, limiter *above, size_t shape) {
    actor *other = actor_start();
    probe_events before = settled_cost(used, shapes[shape]);
    for (size_t i = 0; i < (used->kind == QUOTA ? COUNT_OF(upsets) : UPSETS_OF_ANY_LIMIT); i++) {
        check_case("100 * flavour + 10 * shape + upset",
                   100 * (uint64_t)used->kind + 10 * shape + i);
        actor_do(other, upsets[i], above);
        actor_end(other);
        other = actor_start();
        CHECK_NO_DEARER(settled_cost(used, shapes[shape]), before);
    }
    actor_end(other);
}

Test(cost_of_history, speed_comes_back_to_every_flavour_after_a_theft) {
    for (flavour kind = APPROX; kind <= QUOTA; kind++) {
        for (size_t shape = 0; shape < COUNT_OF(shapes); shape++) {
            limiter l;
            CHECK_EQ(limiter_init(&l, kind, GIB), CNT_OK);
            check_speed_comes_back(&l, &l, shape);
            CHECK_READ_ONLY(settled_cost(&l, shapes[0]));
            limiter_destroy(&l);
        }
    }
}

Test(cost_of_history, speed_comes_back_to_a_child_after_a_theft_from_above) {
    for (size_t shape = 0; shape < COUNT_OF(shapes); shape++) {
        limiter root, tenant, leaf;
        child_of(child_of(child_of(NULL, &root, GIB), &tenant, GIB), &leaf, GIB);
        check_speed_comes_back(&leaf, &root, shape);
        CHECK_READ_ONLY(settled_cost(&leaf, shapes[0]));
        limiter_destroy(&leaf);
        limiter_destroy(&tenant);
        limiter_destroy(&root);
    }
}

Test(cost_of_history, an_all_zero_counter_is_as_fast_as_any_once_it_has_a_limit) {
    for (flavour kind = APPROX; kind <= QUOTA; kind++) {
        for (size_t shape = 0; shape < COUNT_OF(shapes); shape++) {
            limiter usual, zero;
            check_case("10 * flavour + shape", 10 * (uint64_t)kind + shape);
            CHECK_EQ(limiter_init(&usual, kind, GIB), CNT_OK);
            memset(&zero, 0, sizeof zero);
            zero.kind = kind;
            CHECK(!limiter_add(&zero, 1));
            CHECK_EQ(limiter_set_limit(&zero, GIB), CNT_OK);
            CHECK_NO_DEARER(settled_cost(&zero, shapes[shape]),
                            settled_cost(&usual, shapes[shape]));
            limiter_destroy(&usual);
            limiter_destroy(&zero);
        }
    }
}

/* No other thread has a reserve, so there is never a theft to start the cooldown. */
Test(cost_of_history, a_thread_that_is_alone_in_a_full_cache_seldom_locks) {
    enum { ENTRIES = 200000 };
    for (flavour kind = EXACT; kind <= QUOTA; kind++) {
        static uint16_t sizes[ENTRIES];
        uint64_t seed = 1;
        limiter l;
        check_case("flavour", kind);
        CHECK_EQ(limiter_init(&l, kind, 4 * MIB), CNT_OK);
        cost_start();
        for (size_t next = 0, oldest = 0; next < ENTRIES; next++) {
            seed = seed * UINT64_C(6364136223846793005) + 1;
            sizes[next] = (uint16_t)(16 << (seed >> 33) % (seed >> 58 ? 7 : 12));
            while (!limiter_add(&l, sizes[next]))
                CHECK(limiter_sub(&l, sizes[oldest++]));
        }
        CHECK_WITHIN(cost_stop().lock, 1, 200);
        limiter_destroy(&l);
    }
}

/* The first reserve may have a quarter of the room, and a sixteenth once it has been in the way. */
Test(cost_of_history, a_quota_that_was_just_full_lends_only_from_ample_room) {
    static limiter l;
    cnt_quota *q = child_of(NULL, &l, 8 * KIB);
    quota_use(q, KIB, BUSY);
    CHECK(probe_reserve(&l.core) > 0);
    while (cnt_try_acquire(q, KIB)) {
    }
    cnt_release(q, 8 * KIB);
    quota_use(q, KIB, SETTLING_CALLS);
    CHECK_EQ(probe_reserve(&l.core), 0);
    quota_use(q, KIB / 4, BUSY);
    CHECK(probe_reserve(&l.core) > 0);
}

Test(cost_of_history, tracking_with_a_roomy_tolerance_leaves_the_fast_path_alone) {
    static limiter root, leaf;
    child_of(child_of(NULL, &root, GIB), &leaf, GIB);
    CHECK_EQ(cnt_quota_track(&root.quota, 16 * MIB), CNT_OK);
    for (size_t shape = 0; shape < 2; shape++) {
        CHECK_READ_ONLY(settled_cost(&root, shapes[shape]));
        CHECK_READ_ONLY(settled_cost(&leaf, shapes[shape]));
    }
}
