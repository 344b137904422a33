/* What lies in shared memory. These numbers are a format: a change needs a new version. */
#include "dice.h"
#include "fixture.h"

#include <string.h>

SUITE(layout);

Test(layout, version_1_has_these_sizes_and_offsets) {
    CHECK_EQ(CNT_POOL_LAYOUT, 1);
    CHECK_EQ(sizeof(cnt_pool), 131456);
    CHECK_EQ(_Alignof(cnt_pool), 8);
    CHECK_EQ(sizeof(cnt_impl_pool_account), 128);
#define AT(field, offset) CHECK_EQ(offsetof(cnt_pool, field), offset)
    AT(magic, 0), AT(layout, 8), AT(limit, 16), AT(domain, 24), AT(top, 32), AT(reaped_at, 40);
    AT(ledger_domain, 48), AT(reap_from[0], 56), AT(reap_from[1], 64), AT(shared, 128);
    AT(lock, 136), AT(claim, 144), AT(users, 152), AT(theft_cooldown, 160), AT(lent, 256);
    AT(accounts[0].pair, 384), AT(accounts[0].base, 392), AT(accounts[0].undo, 400);
    AT(accounts[0].sequence, 408), AT(accounts[0].owner, 416);
}

/* The words of a pool of version 1 that are not 0. Its machine lost power while the owner of seat 1
 * was recalling the reserve of seat 0. They hold 30 + 12 and 7. */
static const struct {
    size_t offset;
    uint64_t word;
} image[] = {
    {0, 0x6c6f6f702d746e63},
    {8, 0x0002018000000001},
    {16, 1000},
    {24, 0x1234567800000000}, /* the test fills in its own PID namespace, here and at 48 */
    {32, 2},
    {40, 0x7fff000000000000},
    {48, 0x1234567800000000},
    {136, 0x002468aa01000001},
    {144, 249},
    {152, 2},
    {256, 1},
    {384, 0x800000c80000000c},
    {392, 42},
    {400, 30},
    {408, 5},
    {416, 0x002468ac01400065},
    {520, 7},
    {544, 0x002468aa01000001}, /* process 1, which is alive in every boot */
};

Test(layout, a_stored_pool_of_version_1_opens_after_a_reboot) {
    pool_make(0);
    CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
    uint32_t our_namespace = (uint32_t)pool->domain;
    memset(pool, 0, sizeof *pool);
    for (size_t i = 0; i < COUNT_OF(image); i++)
        memcpy((char *)pool + image[i].offset, &image[i].word, sizeof image[i].word);
    pool->domain |= our_namespace;
    pool->ledger_domain |= our_namespace;
    CHECK_EQ(cnt_pool_open(pool, 5), CNT_OK);
    CHECK_EQ(cnt_limit(pool), 1000);
    CHECK_EQ(cnt_read(pool), 49);
    join_pool();
    audit(0);
}

Test(layout, a_reboot_frees_a_lock_whose_holder_cannot_be_proved_dead) {
    pool_make(1000);
    CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
    pool->lock = 3 << 23 | 1; /* process 1, with a stamp that nobody can check */
    pool->ledger_domain = pool->domain ^= UINT64_C(2) << 32;
    join_pool();
    audit(0);
}

/* Of any size, and so mostly no identity. */
static void scribble_on_the_ledger(uint64_t *dice) {
    static const uint64_t edges[] = {0, 1, UINT64_C(1) << 63, UINT64_MAX};
    for (cnt_impl_word *word = &pool->shared; word < &pool->accounts[40].pair; word++)
        *word = dice_below(dice, 2) ? edges[dice_below(dice, 4)] : dice_any_size(dice);
    pool->top = dice_any_size(dice);
    pool->lock = 0;
}

/* The pages of a file reach the disk at different times. */
Test(layout, a_reboot_mends_a_ledger_that_does_not_add_up) {
    for (uint64_t seed = 0; seed < 20; seed++) {
        uint64_t dice = seed;
        cnt_seat second;
        check_case("seed", seed);
        pool_make(1000);
        CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
        scribble_on_the_ledger(&dice);
        pool->ledger_domain = pool->domain ^= UINT64_C(2) << 32;
        join_pool();
        CHECK_EQ(cnt_pool_join(pool, &second), CNT_OK);
        CHECK_EQ(cnt_seat_held(&second), 0);
        cnt_seat_leave(&second);
        audit(0);
    }
}

Test(layout, stray_writes_cause_no_crash_no_hang_and_no_write_outside_the_pool) {
    static const char clean[1 << 16];
    char *memory = shared_memory(sizeof *pool + 2 * sizeof clean);
    pool = (cnt_pool *)(memory + sizeof clean);
    misuse_expected = true;
    for (uint64_t seed = 0; seed < 100; seed++) {
        uint64_t dice = seed;
        check_case("seed", seed);
        pool_make(1000);
        join_pool();
        scribble_on_the_ledger(&dice);
        pool->lock = seed % 4 == 0 ? 1 : seed % 4 == 1 ? UINT64_MAX << 22 : 0;
        for (int turn = 0; turn < 10; turn++) {
            if (!cnt_try_acquire(&seat, dice_any_size(&dice)) || turn % 2)
                cnt_release(&seat, dice_any_size(&dice));
            CHECK(cnt_read(pool) <= CNT_LIMIT_MAX);
        }
        CHECK_EQ(cnt_set_limit(pool, 5), CNT_OK);
    }
    CHECK(!memcmp(memory, clean, sizeof clean) && !memcmp((char *)(pool + 1), clean, sizeof clean));
}

Test(layout, a_stray_count_of_users_is_no_divisor) {
    pool_make(1000);
    join_pool();
    pool->users = UINT64_C(1) << 63;
    CHECK(cnt_try_acquire(&seat, 1));
}

Test(layout, the_shared_pair_of_version_1_has_these_bits) {
    cnt_seat second;
    pool_make(10);
    join_pool();
    CHECK_EQ(cnt_pool_join(pool, &second), CNT_OK);
    CHECK(cnt_try_acquire(&seat, 2));
    CHECK_EQ(pool->accounts[0].pair, 0x0000000200000002);
    CHECK(cnt_try_acquire(&second, 7));
    CHECK_EQ(pool->shared, 0x4010000004000007);
}

static void check_that_every_call_fails(cnt_pool *memory, cnt_status status) {
    CHECK_EQ(cnt_pool_check(memory), status);
    CHECK_EQ(cnt_pool_join(memory, &seat), status);
    CHECK_EQ(cnt_pool_reap(memory), status);
    CHECK_EQ(cnt_set_limit(memory, 1), status);
    CHECK(cnt_read(memory) == 0 && cnt_limit(memory) == 0 && cnt_seat_held(&seat) == 0);
}

Test(layout, memory_that_is_no_pool_of_this_layout_is_refused_and_left_alone) {
    static cnt_pool before;
    for (unsigned fault = 0; fault < 4; fault++) {
        check_case("fault", fault);
        pool_make(10);
        if (fault < 2)
            memset(pool, fault ? 0xa5 : 0, sizeof *pool);
        else
            pool->layout += fault == 2 ? 1 : UINT64_C(128) << 32; /* the version, or the size */
        memcpy(&before, pool, sizeof before);
        check_that_every_call_fails(pool, CNT_BAD_LAYOUT);
        CHECK(!memcmp((char *)&before, (char *)pool, sizeof before));
    }
}

Test(layout, bad_arguments_are_errors) {
    pool_make(10);
    cnt_pool *const addresses[] = {NULL, (cnt_pool *)((char *)pool + 4)};
    for (size_t i = 0; i < COUNT_OF(addresses); i++) {
        CHECK_EQ(cnt_pool_init(addresses[i], 1), CNT_INVALID);
        check_that_every_call_fails(addresses[i], CNT_INVALID);
    }
    CHECK_EQ(cnt_pool_join(pool, NULL), CNT_INVALID);
    CHECK_EQ(cnt_set_limit(pool, CNT_LIMIT_MAX + 1), CNT_TOO_LARGE);
    CHECK_EQ(cnt_limit(pool), 10);
    CHECK_EQ(cnt_pool_init(pool, CNT_LIMIT_MAX + 1), CNT_TOO_LARGE);
    CHECK(cnt_pool_check(pool) == CNT_OK && cnt_limit(pool) == 0);
}
