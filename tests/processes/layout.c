/* What lies in shared memory. These numbers are a format: a change needs a new version. */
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
    AT(shared, 128), AT(lock, 136), AT(claim, 144), AT(users, 152), AT(debt, 160), AT(lent, 256);
    AT(accounts[0].pair, 384), AT(accounts[0].base, 392), AT(accounts[0].undo, 400);
    AT(accounts[0].epoch, 408), AT(accounts[0].owner, 416);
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
    {24, 0x1234567800000000}, /* the test fills in its own PID namespace */
    {32, 2},
    {40, 0x7fff000000000000},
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
    CHECK_EQ(cnt_limit(pool), 1000);
    CHECK_EQ(cnt_read(pool), 49);
    join_pool();
    CHECK_EQ(cnt_read(pool), 49);
    CHECK(cnt_try_acquire(&seat, 1000));
    audit(1000);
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
