/* When a limit runs from reserves, and when from its shared word, at the shipped price of a theft.
 */
#include "limiter.h"

static limiter l;

TEST_EXACT_FLAVOURS(the_last_unit_changes_hands_without_a_lock_after_one_theft) {
    CHECK_EQ(limiter_init(&l, kind, 1000), CNT_OK);
    actor *other = limiter_holder(&l);
    CHECK(limiter_add(&l, 999));
    probe_events before = probe_own_events();
    CHECK_EQ(before.theft, 1);
    for (int i = 0; i < 300; i++) {
        CHECK(limiter_add_on(other, &l, 1) && !limiter_add(&l, 1));
        CHECK(limiter_sub(&l, 1) && limiter_add(&l, 1) && limiter_sub_on(other, &l, 1));
    }
    CHECK_EQ(probe_own_events().lock, before.lock);
    actor_end(other);
}

/* Returns the caller's reserve one operation after it has stolen one of `units` from another
 * thread. */
static uint64_t reserve_after_theft(uint64_t units) {
    uint64_t thefts = probe_own_events().theft;
    CHECK_EQ(limiter_init(&l, EXACT, 1000000), CNT_OK);
    actor *producer = limiter_holder(&l);
    CHECK(limiter_add_on(producer, &l, units) && limiter_sub(&l, 1));
    CHECK_EQ(probe_own_events().theft, thefts + 1);
    CHECK(limiter_sub(&l, 1));
    CHECK_EQ(limiter_read(&l), units - 2);
    uint64_t reserve = probe_reserve(&l.core);
    actor_end(producer);
    limiter_destroy(&l);
    return reserve;
}

/* The same, after it has filled a limit up to the room that another thread holds in reserve. */
static uint64_t reserve_after_theft_of_room(uint64_t limit) {
    uint64_t thefts = probe_own_events().theft;
    CHECK_EQ(limiter_init(&l, EXACT, limit), CNT_OK);
    actor *consumer = limiter_holder(&l);
    while (probe_own_events().theft == thefts)
        CHECK(limiter_add(&l, 1));
    CHECK(limiter_add(&l, 1));
    uint64_t reserve = probe_reserve(&l.core);
    actor_end(consumer);
    limiter_destroy(&l);
    return reserve;
}

Test(exact, only_a_theft_that_pays_for_itself_keeps_threads_on_reserves) {
    CHECK_EQ(cnt_thread_attach(), CNT_OK); /* or its first reserve would come after a trial */
    CHECK(reserve_after_theft(33) > 0);
    CHECK_EQ(reserve_after_theft(32), 0);
    CHECK(reserve_after_theft_of_room(1000) > 0);
    CHECK_EQ(reserve_after_theft_of_room(100), 0);
}
