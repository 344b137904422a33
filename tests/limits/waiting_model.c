/* Seeded random sequences with sleeping callers in a tree, against the model. */
#include "dice.h"
#include "model.h"
#include "waiter.h"

enum { LEVELS = 5, MOST_WAITERS = 5 };

static const int parent_of[LEVELS] = {NO_LEVEL, 0, 0, 1, 1};

static limiter levels[LEVELS];
static model m;
static uint64_t dice;

/* This waits for the call to end, so the library must get each call before the model does. */
static void check_answer(void *call, cnt_status due) { CHECK_EQ(waiter_end(call), due); }

/* An amount of 0 stands for a drain. */
static void join_queue(int at, uint64_t n) {
    waiter *call = waiter_acquire(&levels[at].quota, n, HOUR);
    cnt_status status = model_wait(&m, (model_waiter){call, at, !n, n});
    if (status != CNT_PENDING)
        check_answer(call, status);
}

static void check_agreement(void) {
    CHECK_EQ(probe_waiters(&levels[0].quota), m.waiting);
    for (int i = 0; i < LEVELS; i++)
        CHECK_EQ(limiter_read(&levels[i]), m.levels[i].value);
}

static void step(actor *other) {
    int at = (int)dice_below(&dice, LEVELS);
    limiter *l = &levels[at];
    cnt_quota *q = &l->quota;
    uint64_t roll = dice_below(&dice, 100);
    uint64_t n = 1 + dice_below(&dice, dice_below(&dice, 2) ? 3 : m.levels[at].limit + 1);
    if (roll < 12 && m.waiting < MOST_WAITERS) {
        join_queue(at, roll < 2 ? 0 : n);
    } else if (roll < 30) {
        CHECK_EQ(cnt_quota_try_explain(q, n, NULL), model_try_acquire(&m, at, n));
    } else if (roll < 45) {
        CHECK_EQ(limiter_add_on(other, l, n), model_try_acquire(&m, at, n) == CNT_OK);
    } else if (roll < 50) {
        cnt_status status = model_try_acquire(&m, at, n);
        CHECK_EQ(cnt_acquire(q, n, 1), status == CNT_FULL ? CNT_TIMEOUT : status);
    } else if (roll < 55) {
        uint64_t limit = 50 + dice_below(&dice, 200);
        CHECK_EQ(cnt_set_limit(q, limit), CNT_OK);
        model_set_limit(&m, at, limit);
    } else if (roll == 55 && !dice_below(&dice, 4)) {
        cnt_close(q);
        model_close(&m, at);
    } else {
        n = n < m.levels[at].own ? n : m.levels[at].own;
        CHECK(roll % 2 ? limiter_sub(l, n) : limiter_sub_on(other, l, n));
        model_release(&m, at, n);
    }
    check_agreement();
}

Test(waiting, a_tree_with_waiters_agrees_with_integers_and_a_list) {
    actor *other = actor_start();
    stress_for_ms(50);
    for (uint64_t seed = 0; seed < 3 || stressing(); seed++) {
        check_case("seed", dice = seed);
        m = (model){.decided = check_answer};
        for (int i = 0; i < LEVELS; i++) {
            model_init(&m, i, i ? 120 : 200, parent_of[i]);
            child_of(i ? &levels[parent_of[i]].quota : NULL, &levels[i], m.levels[i].limit);
        }
        for (int i = 0; i < 150; i++)
            step(other);
        cnt_close(&levels[0].quota);
        model_close(&m, 0);
        for (int i = 0; i < LEVELS; i++) {
            limiter_sub(&levels[i], m.levels[i].own);
            model_release(&m, i, m.levels[i].own);
        }
        check_agreement();
        for (int i = LEVELS; i--;)
            limiter_destroy(&levels[i]);
    }
    actor_end(other);
}
