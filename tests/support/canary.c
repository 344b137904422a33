/* A test that races on purpose. canary.sh requires ThreadSanitizer to fail it. */
#include "check.h"
#include "crew.h"

#include <stdatomic.h>

SUITE(canary);

static volatile int unguarded;
static atomic_int turn;

/* Relaxed turns order nothing, but keep the writes from the same instant, when both could miss
 * the other's trace. */
static void race(int id) {
    AWAIT(atomic_load_explicit(&turn, memory_order_relaxed) == id);
    unguarded = 1;
    atomic_store_explicit(&turn, id + 1, memory_order_relaxed);
    AWAIT(atomic_load_explicit(&turn, memory_order_relaxed) == 2);
}

Test(canary, fails_only_for_its_race) {
    crew_run(2, race);
    CHECK_EQ(unguarded, 1);
}
