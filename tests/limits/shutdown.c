/* cnt_close and cnt_drain. */
#include "waiter.h"

#include <sched.h>
#include <stdlib.h>

static limiter parent, child, sibling;
static cnt_quota *const q = &parent.quota;

static void make_quota(void) { limiter_init(&parent, QUOTA, 1000); }

SUITE(shutdown);

Test(shutdown, a_closed_quota_refuses_every_acquire, .init = make_quota) {
    actor *holder = limiter_holder(&parent);
    CHECK(cnt_try_acquire(q, 5));
    cnt_close(q);
    cnt_close(q);
    CHECK(!limiter_add_on(holder, &parent, 1));
    CHECK(!cnt_try_acquire(q, 1) && !cnt_try_acquire(q, 0));
    CHECK_EQ(cnt_acquire(q, 0, CNT_FOREVER), CNT_CLOSED);
    CHECK_EQ(cnt_acquire(q, 1, CNT_FOREVER), CNT_CLOSED);
    CHECK_EQ(cnt_acquire(q, 1001, 0), CNT_CLOSED);
    limiter_sub_on(holder, &parent, 5);
    CHECK_EQ(cnt_set_limit(q, 2000), CNT_OK);
    CHECK(!limiter_add_on(holder, &parent, 1));
    CHECK_EQ(cnt_read(q), 0);
    actor_end(holder);
}

Test(shutdown, a_quota_is_open_again_when_initialised_again, .init = make_quota) {
    cnt_close(q);
    cnt_destroy(q);
    make_quota();
    limiter_fill(&parent, 1000);
}

Test(shutdown, closing_wakes_the_waiters_of_every_descendant, .init = make_quota) {
    CHECK(cnt_try_acquire(q, 1000));
    waiter *a = waiter_acquire(q, 1, HOUR), *b = waiter_acquire(child_of(q, &child, 5), 1, HOUR);
    cnt_close(q);
    CHECK_EQ(waiter_end(a), CNT_CLOSED);
    CHECK_EQ(waiter_end(b), CNT_CLOSED);
    CHECK_EQ(cnt_acquire(child_of(q, &sibling, 5), 1, HOUR), CNT_CLOSED);
}

Test(shutdown, closing_reaches_the_reserves_of_descendants, .init = make_quota) {
    child_of(q, &child, 500);
    actor *holder = limiter_holder(&child);
    cnt_close(q);
    CHECK(!limiter_add_on(holder, &child, 1) && !limiter_add(&child, 1));
    actor_end(holder);
}

Test(shutdown, closing_a_child_lets_its_siblings_go_on, .init = make_quota) {
    CHECK(cnt_try_acquire(q, 900));
    waiter *closed = waiter_acquire(child_of(q, &child, 500), 200, HOUR);
    waiter *behind = waiter_acquire(child_of(q, &sibling, 500), 50, HOUR);
    cnt_close(&child.quota);
    CHECK_EQ(waiter_end(closed), CNT_CLOSED);
    CHECK_EQ(waiter_end(behind), CNT_OK);
    limiter_fill(&parent, 50);
}

Test(shutdown, a_drain_does_not_wait_for_idle_reserves, .init = make_quota) {
    CHECK_EQ(cnt_drain(q, 0), CNT_OK);
    actor *holder = limiter_holder(&parent);
    CHECK_EQ(cnt_drain(q, 0), CNT_OK);
    limiter_fill(&parent, 1000);
    actor_end(holder);
}

Test(shutdown, a_drain_times_out_while_a_unit_is_held, .init = make_quota) {
    CHECK(cnt_try_acquire(q, 1));
    CHECK_EQ(cnt_drain(q, 0), CNT_TIMEOUT);
    uint64_t start = now_ns();
    CHECK_EQ(cnt_drain(q, 5 * MILLISECOND), CNT_TIMEOUT);
    CHECK(now_ns() - start >= 5 * MILLISECOND);
    limiter_fill(&parent, 999);
}

Test(shutdown, every_drain_ends_at_the_last_release_of_any_descendant, .init = make_quota) {
    child_of(q, &child, 500);
    actor *holder = limiter_holder(&child);
    CHECK(limiter_add_on(holder, &child, 1) && cnt_try_acquire(q, 1));
    waiter *a = waiter_drain(q, CNT_FOREVER), *b = waiter_drain(q, HOUR);
    CHECK(limiter_add_on(holder, &child, 1));
    cnt_release(q, 1);
    limiter_sub_on(holder, &child, 1);
    CHECK_EQ(probe_waiters(q), 2);
    limiter_sub_on(holder, &child, 1);
    CHECK_EQ(waiter_end(a), CNT_OK);
    CHECK_EQ(waiter_end(b), CNT_OK);
    actor_end(holder);
}

Test(shutdown, a_childs_drain_ends_while_its_parent_has_waiters, .init = make_quota) {
    CHECK(cnt_try_acquire(child_of(q, &child, 500), 1) && cnt_try_acquire(q, 999));
    waiter *stuck = waiter_acquire(q, 500, HOUR), *drain = waiter_drain(&child.quota, HOUR);
    cnt_release(&child.quota, 1);
    CHECK_EQ(waiter_end(drain), CNT_OK);
    cnt_close(q);
    CHECK_EQ(waiter_end(stuck), CNT_CLOSED);
}

Test(shutdown, a_quota_may_be_freed_before_its_woken_waiters_return) {
    stress_for_ms(20);
    do {
        limiter *doomed = malloc(sizeof *doomed);
        CHECK(doomed);
        limiter_init(doomed, QUOTA, 1);
        CHECK(limiter_add(doomed, 1));
        waiter *acquire = waiter_acquire(&doomed->quota, 1, HOUR);
        waiter *drain = waiter_drain(&doomed->quota, HOUR);
        cnt_close(&doomed->quota);
        limiter_sub(doomed, 1);
        CHECK_EQ(cnt_drain(&doomed->quota, 0), CNT_OK);
        limiter_destroy(doomed);
        free(doomed);
        CHECK_EQ(waiter_end(acquire), CNT_CLOSED);
        CHECK_EQ(waiter_end(drain), CNT_OK);
    } while (stressing());
}

enum { USERS = 2 };

static struct device {
    limiter references;
    int uses[USERS];
} * device;
static atomic_int holding, removals;

/* Holds one reference throughout, as a caller must that is to make further calls. */
static void use_device(void *argument) {
    struct device *own = device;
    int *uses = argument;
    limiter_draw(&own->references);
    CHECK(limiter_add(&own->references, 1));
    holding++;
    /* The last release comes before the close, beside it, or once the drain is asleep. */
    for (int i = 0; (removals % 3 || i < 50) && limiter_add(&own->references, 1); i++)
        limiter_sub(&own->references, 1);
    while (removals % 3 == 2 && !probe_waiters(&own->references.quota))
        sched_yield();
    ++*uses;
    limiter_sub(&own->references, 1);
}

/* AddressSanitizer and ThreadSanitizer report a release that touches the quota too late. */
static void remove_devices(cnt_quota *above) {
    actor *users[USERS] = {actor_start(), actor_start()};
    stress_for_ms(50);
    do {
        device = calloc(1, sizeof *device);
        CHECK(device);
        cnt_quota *references = child_of(above, &device->references, 500);
        holding = 0;
        for (int i = 0; i < USERS; i++)
            actor_post(users[i], use_device, &device->uses[i]);
        while (holding < USERS)
            sched_yield();
        cnt_close(references);
        CHECK_EQ(cnt_drain(references, CNT_FOREVER), CNT_OK);
        CHECK(device->uses[0] == 1 && device->uses[1] == 1);
        cnt_destroy(references);
        free(device);
    } while (++removals < 3 || stressing());
    for (int i = 0; i < USERS; i++)
        actor_end(users[i]);
}

Test(shutdown, a_quota_may_be_freed_straight_after_its_drain) { remove_devices(NULL); }

Test(shutdown, a_child_may_be_freed_straight_after_its_drain, .init = make_quota) {
    remove_devices(q);
    limiter_fill(&parent, 1000);
}
