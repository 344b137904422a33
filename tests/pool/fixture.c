#include "fixture.h"

cnt_pool *pool;
cnt_seat seat;
const char *misuse;
bool misuse_expected;

void pool_make(uint64_t limit) {
    cnt_seat_leave(&seat);
    if (!pool)
        pool = shared_memory(sizeof *pool);
    CHECK_EQ(cnt_pool_init(pool, limit), CNT_OK);
}

void join_pool(void) { CHECK_EQ(cnt_pool_join(pool, &seat), CNT_OK); }

void hold_and_stop(int units) {
    join_pool();
    CHECK(cnt_try_acquire(&seat, (uint64_t)units));
    stop_here();
}

void check_reaping_leaves(uint64_t value) {
    CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
    CHECK_EQ(cnt_read(pool), value);
}

void audit(uint64_t held) {
    uint64_t limit = cnt_limit(pool), rest = limit > held ? limit - held : 0;
    CHECK_EQ(cnt_read(pool), held);
    CHECK_EQ(cnt_seat_held(&seat), held);
    CHECK_EQ(pool->users, 1);
    CHECK(!cnt_try_acquire(&seat, rest + 1));
    CHECK(cnt_try_acquire(&seat, rest));
    CHECK(!cnt_try_acquire(&seat, 1));
    CHECK_EQ(cnt_read(pool), held + rest);
    cnt_release(&seat, held + rest);
    CHECK_EQ(cnt_read(pool), 0);
}
