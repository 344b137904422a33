/* Thefts from an owner whose stores are slow to leave its processor. A thief that reads a reserve
 * without a fence misses one of them, and the count drifts. This needs two cores to find a fault.
 */
#include "dice.h"
#include "limiter.h"

enum { LIMIT = 100000, HELD = 1000, BALLAST = 1 << 24 };

static limiter l;
static volatile char ballast[BALLAST];
static atomic_bool owner_done;

/* Cache misses, behind which the next store has to wait. */
static void clog_the_store_buffer(uint64_t *dice) {
    uint64_t at = dice_bits(dice);
    for (uint64_t i = 0; i < 8; i++)
        ballast[(at + i * 1000003) % BALLAST] = 1;
}

static void own_or_rob(int id) {
    uint64_t dice = 0;
    if (id) {
        while (!owner_done)
            CHECK(!limiter_add(&l, LIMIT - HELD + 1));
        return;
    }
    do {
        for (uint64_t n = 1; n <= 20; n++) {
            clog_the_store_buffer(&dice);
            CHECK(limiter_add(&l, n));
        }
        CHECK(limiter_sub(&l, 210));
        CHECK_EQ(limiter_read(&l), HELD);
    } while (stressing());
    owner_done = true;
}

TEST_EXACT_FLAVOURS(a_theft_never_misses_the_owners_last_store) {
    limiter_init(&l, kind, LIMIT);
    CHECK(limiter_add(&l, HELD));
    for (size_t i = 0; i < BALLAST; i += 4096)
        ballast[i] = 1;
    stress_for_ms(50);
    crew_run(2, own_or_rob);
    limiter_fill(&l, LIMIT - HELD);
}
