/* Once the state has settled, a refusal takes no lock and writes nothing shared. */
#include "cost.h"
#include "ticket.h"

SUITE(cost_of_refusals);

enum { SETTLING = 100, SETTLED = 20000 };

static void check_refusals_settle(bool (*change)(limiter *, uint64_t), limiter *l, uint64_t n) {
    for (int i = 0; i < SETTLING + SETTLED; i++) {
        if (i == SETTLING)
            cost_start();
        CHECK(!change(l, n));
    }
    CHECK_READ_ONLY(cost_stop());
}

/* Each way to ask a quota without waiting. */
static bool ask(limiter *l, uint64_t n) {
    return cnt_try_acquire(&l->quota, n) || cnt_quota_try_explain(&l->quota, n, NULL) == CNT_OK ||
           cnt_acquire(&l->quota, n, 0) == CNT_OK;
}

static const struct {
    uint64_t limit, held, asked;
} rows[] = {
    {0, 0, 1},
    {10, 10, 1},
    {1000, 400, 601},
    {1000, 0, 1001},
    {1000, 1, UINT64_MAX},
    {GIB, GIB / 2, GIB / 2 + 1},
    {64 * GIB, 63 * GIB, 2 * GIB},
    {64 * GIB, 1, 64 * GIB},
    {CNT_LIMIT_MAX, CNT_LIMIT_MAX / 2, CNT_LIMIT_MAX / 2 + 1},
    {CNT_LIMIT_MAX, CNT_LIMIT_MAX, 1},
};

/* With `busy`, this thread and another have had reserves. */
static void check_row(flavour kind, size_t row, bool busy) {
    limiter l;
    uint64_t held = rows[row].held;
    check_case("100 * flavour + 10 * busy + row", 100 * (uint64_t)kind + (busy ? 10 : 0) + row);
    CHECK_EQ(limiter_init(&l, kind, rows[row].limit), CNT_OK);
    actor *holder = busy ? limiter_holder(&l) : NULL;
    if (busy)
        limiter_draw(&l);
    /* cnt_approx may refuse the room that the other thread has in reserve. */
    if (limiter_add(&l, held)) {
        check_refusals_settle(kind == QUOTA ? ask : limiter_add, &l, rows[row].asked);
        if (kind != QUOTA)
            check_refusals_settle(limiter_sub, &l, held + 1);
    } else {
        CHECK(kind == APPROX && busy);
        check_refusals_settle(limiter_add, &l, held);
    }
    if (busy)
        actor_end(holder);
    limiter_destroy(&l);
}

Test(cost_of_refusals, every_flavour_refuses_for_free_at_any_amount_of_room) {
    for (flavour kind = APPROX; kind <= QUOTA; kind++) {
        for (size_t row = 0; row < COUNT_OF(rows); row++) {
            check_row(kind, row, false);
            if (rows[row].limit >= 1000)
                check_row(kind, row, true);
        }
    }
}

typedef enum cause { FULL, SHORT, TOO_SMALL, OVERDRAWN, AWAITED, CLOSED, CAUSES } cause;

/* Makes q refuse a request of 2 GiB from below. */
static void obstruct(cnt_quota *q, cause why, ticket *waiting) {
    CHECK_EQ(cnt_set_limit(q, why == TOO_SMALL ? GIB : 64 * GIB), CNT_OK);
    if (why == FULL || why == SHORT)
        CHECK(cnt_try_acquire(q, why == FULL ? 64 * GIB : 63 * GIB));
    if (why == OVERDRAWN)
        CHECK_EQ(cnt_force_acquire(q, 65 * GIB), CNT_OK);
    if (why == AWAITED) {
        CHECK(cnt_try_acquire(q, 1));
        ticket_acquire(waiting, q, 64 * GIB);
    }
    if (why == CLOSED)
        cnt_close(q);
}

static void check_chain(int refuser, cause why, bool busy) {
    static limiter chain[CNT_QUOTA_MAX_DEPTH];
    limiter *leaf = &chain[CNT_QUOTA_MAX_DEPTH - 1];
    ticket waiting;
    check_case("100 * level + 10 * busy + cause", 100 * (uint64_t)refuser + (busy ? 10 : 0) + why);
    for (int i = 0; i < CNT_QUOTA_MAX_DEPTH; i++)
        child_of(i ? &chain[i - 1].quota : NULL, &chain[i], 1024 * GIB);
    actor *holder = busy ? limiter_holder(leaf) : NULL;
    obstruct(&chain[refuser].quota, why, &waiting);
    for (int i = 0; i < 2 * SETTLING; i++) {
        if (i == SETTLING)
            cost_start();
        CHECK(!ask(leaf, 2 * GIB));
    }
    CHECK_READ_ONLY(cost_stop());
    CHECK(why != AWAITED || cnt_cancel(&waiting.request));
    if (busy)
        actor_end(holder);
    for (int i = CNT_QUOTA_MAX_DEPTH; i--;)
        limiter_destroy(&chain[i]);
}

Test(cost_of_refusals, a_quota_refuses_for_free_at_any_depth_and_for_any_cause) {
    static const int refusers[] = {0, 1, 7, CNT_QUOTA_MAX_DEPTH - 2, CNT_QUOTA_MAX_DEPTH - 1};
    for (size_t i = 0; i < COUNT_OF(refusers); i++) {
        for (cause why = FULL; why < CAUSES; why++) {
            check_chain(refusers[i], why, false);
            check_chain(refusers[i], why, true);
        }
    }
}

Test(cost_of_refusals, a_full_tenant_refuses_for_free_beside_a_busy_one) {
    static limiter root, full, busy;
    child_of(NULL, &root, GIB);
    CHECK(cnt_try_acquire(child_of(&root.quota, &full, 1000), 900));
    child_of(&root.quota, &busy, GIB);
    limiter_draw(&busy);
    check_refusals_settle(ask, &full, 101);
    cost_start();
    quota_use(&busy.quota, 1, 100);
    CHECK_READ_ONLY(cost_stop());
}
