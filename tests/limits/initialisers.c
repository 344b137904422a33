/* The static initialisers of all limits have one shape, so each compiles for every type. The type
 * decides how the counter behaves. */
#include "limiter.h"

enum { LIMIT = 100000 };

static const cnt_exact initialisers[] = {CNT_APPROX_INIT(LIMIT), CNT_EXACT_INIT(LIMIT),
                                         CNT_SIGNAL_INIT(LIMIT), CNT_QUOTA_INIT(LIMIT)};

static void add_first(limiter *l) { CHECK(limiter_add(l, 1) && limiter_sub(l, 1)); }
static void refuse_first(limiter *l) { CHECK(!limiter_add(l, LIMIT + 1)); }
static void resize_first(limiter *l) { CHECK_EQ(limiter_set_limit(l, LIMIT), CNT_OK); }
static void read_first(limiter *l) { CHECK_EQ(limiter_read(l), 0); }

static void check_it_behaves_as_its_type(limiter *l) {
    actor *holder = limiter_holder(l);
    if (l->kind != QUOTA)
        CHECK(!limiter_sub_on(holder, l, 1) && !limiter_sub(l, 1));
    actor_do(holder, limiter_draw, l);
    uint64_t thefts = probe_own_events().theft;
    CHECK_EQ(limiter_add(l, LIMIT), l->kind != APPROX);
    CHECK_EQ(probe_own_events().theft > thefts, l->kind != APPROX);
    CHECK_EQ(limiter_add_on(holder, l, 1), l->kind == APPROX);
    CHECK_EQ(limiter_read(l), l->kind == APPROX ? 1 : LIMIT);
    actor_end(holder);
}

TEST_ALL_FLAVOURS(the_type_decides_whatever_the_initialiser) {
    static void (*const first_calls[])(limiter *) = {add_first, refuse_first, resize_first,
                                                     read_first};
    static limiter l;
    for (size_t i = 0; i < COUNT_OF(initialisers) * COUNT_OF(first_calls); i++) {
        check_case("case", i);
        limiter_init(&l, kind, 0); /* for the signal's handler */
        limiter_destroy(&l);
        l.exact = initialisers[i % COUNT_OF(initialisers)];
        first_calls[i / COUNT_OF(initialisers)](&l);
        check_it_behaves_as_its_type(&l);
        limiter_destroy(&l);
    }
}

Test(quota, a_parent_is_a_quota_whatever_its_initialiser) {
    static limiter parent, child;
    for (size_t i = 0; i < COUNT_OF(initialisers); i++) {
        check_case("initialiser", i);
        parent.exact = initialisers[i];
        child_of(&parent.quota, &child, CNT_UNLIMITED);
        check_it_behaves_as_its_type(&child);
        CHECK_EQ(cnt_read(&parent.quota), LIMIT);
        limiter_destroy(&child);
        cnt_destroy(&parent.quota);
    }
}
