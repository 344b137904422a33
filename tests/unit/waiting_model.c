/* Seeded random sequences with sleeping callers in a tree, against integers and a list. The rule:
 * waiters are judged in order, and each keeps the lowest level that lacks its room from all who
 * come later. */
#include "dice.h"
#include "waiter.h"

enum { LEVELS = 5, MOST_WAITERS = 5, NONE = -1 };

static const int parent_of[LEVELS] = {NONE, 0, 0, 1, 1};

static struct level {
    limiter l;
    uint64_t limit, own, value;
    bool closed, kept;
} levels[LEVELS];

static struct sleeper {
    waiter *call;
    int level;
    uint64_t n; /* 0 for a drain */
} line[MOST_WAITERS];
static size_t waiting;
static uint64_t dice;

static void book(int level, uint64_t units) {
    for (levels[level].own += units; level != NONE; level = parent_of[level])
        levels[level].value += units;
}

/* CNT_FULL means that the caller must wait. */
static cnt_status judge(int level, uint64_t n, bool sleeps) {
    bool closed = false, too_large = false, kept = false;
    struct level *lacking = NULL;
    for (int at = level; at != NONE; at = parent_of[at]) {
        closed |= levels[at].closed;
        too_large |= n > levels[at].limit;
        kept |= levels[at].kept;
        if (!lacking && levels[at].value + n > levels[at].limit)
            lacking = &levels[at];
    }
    if (closed || too_large)
        return closed ? CNT_CLOSED : CNT_TOO_LARGE;
    if (!kept && !lacking) {
        book(level, n);
        return CNT_OK;
    }
    if (!kept && sleeps)
        lacking->kept = true;
    return CNT_FULL;
}

static void wake_those_due(void) {
    bool empty[LEVELS];
    size_t left = 0;
    for (int i = 0; i < LEVELS; i++) {
        levels[i].kept = false;
        empty[i] = !levels[i].value;
    }
    for (size_t i = 0; i < waiting; i++) {
        struct sleeper s = line[i];
        cnt_status due = s.n ? judge(s.level, s.n, true) : empty[s.level] ? CNT_OK : CNT_FULL;
        if (due == CNT_FULL)
            line[left++] = s;
        else
            CHECK_EQ(waiter_end(s.call), due);
    }
    waiting = left;
    CHECK_EQ(probe_waiters(&levels[0].l.quota), waiting);
}

static void step(actor *other) {
    int at = (int)dice_below(&dice, LEVELS);
    struct level *level = &levels[at];
    cnt_quota *q = &level->l.quota;
    uint64_t roll = dice_below(&dice, 100);
    uint64_t n = 1 + dice_below(&dice, dice_below(&dice, 2) ? 3 : level->limit + 1);
    if (roll < 12 && waiting < MOST_WAITERS) {
        n = roll < 2 ? 0 : n;
        line[waiting++] = (struct sleeper){waiter_acquire(q, n, HOUR), at, n};
    } else if (roll < 30) {
        CHECK_EQ(cnt_quota_try_explain(q, n, NULL), judge(at, n, false));
    } else if (roll < 45) {
        CHECK_EQ(limiter_add_on(other, &level->l, n), judge(at, n, false) == CNT_OK);
    } else if (roll < 50) {
        cnt_status status = judge(at, n, false);
        CHECK_EQ(cnt_acquire(q, n, 1), status == CNT_FULL ? CNT_TIMEOUT : status);
    } else if (roll < 55) {
        CHECK_EQ(cnt_set_limit(q, level->limit = 50 + dice_below(&dice, 200)), CNT_OK);
    } else if (roll == 55 && !dice_below(&dice, 4)) {
        cnt_close(q);
        level->closed = true;
    } else {
        n = n < level->own ? n : level->own;
        CHECK(roll % 2 ? limiter_sub(&level->l, n) : limiter_sub_on(other, &level->l, n));
        book(at, 0 - n);
    }
    wake_those_due();
    for (int i = 0; i < LEVELS; i++)
        CHECK_EQ(limiter_read(&levels[i].l), levels[i].value);
}

Test(waiting, a_tree_with_waiters_agrees_with_integers_and_a_list) {
    actor *other = actor_start();
    stress_for_ms(50);
    for (uint64_t seed = 0; seed < 3 || stressing(); seed++) {
        check_case("seed", dice = seed);
        for (int i = 0; i < LEVELS; i++) {
            levels[i] = (struct level){.limit = i ? 120 : 200};
            child_of(i ? &levels[parent_of[i]].l.quota : NULL, &levels[i].l, levels[i].limit);
        }
        for (int i = 0; i < 150; i++)
            step(other);
        cnt_close(&levels[0].l.quota);
        levels[0].closed = true;
        for (int i = 0; i < LEVELS; i++) {
            limiter_sub(&levels[i].l, levels[i].own);
            book(i, 0 - levels[i].own);
        }
        wake_those_due();
        for (int i = LEVELS; i--;)
            limiter_destroy(&levels[i].l);
    }
    actor_end(other);
}
