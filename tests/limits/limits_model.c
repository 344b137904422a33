/* Seeded random sequences against the model. Threads take turns, so each answer is known. */
#include "dice.h"
#include "limiter.h"
#include "model.h"

enum { ACTORS = 3, NODES = 7 };

/* One limit, or a tree of quotas in which each node's parent has a lower index. */
static limiter nodes[NODES];
static model m;
static int node_count;
static uint64_t seed, dice, scale;
static bool early_refusals;

/* Mostly small, so that reserves serve it; sometimes on or beside the edge. */
static uint64_t amount_near(uint64_t edge) {
    uint64_t roll = dice_below(&dice, 40);
    if (roll < 3)
        return edge + roll - 1;
    if (roll < 6)
        return dice_below(&dice, edge + 1);
    return roll == 6 ? dice_any_size(&dice) : dice_below(&dice, 4);
}

static void try_add(int at) {
    uint64_t amount = amount_near(model_room(&m, at));
    bool fits = model_answer(&m, at, amount) == CNT_OK, done = limiter_add(&nodes[at], amount);
    CHECK(done == fits || (early_refusals && fits));
    if (done)
        model_try_acquire(&m, at, amount);
}

static void try_sub(int at) {
    uint64_t amount = amount_near(m.levels[at].own);
    bool fits = amount <= m.levels[at].own;
    bool done = (fits || nodes[at].kind != QUOTA) && limiter_sub(&nodes[at], amount);
    CHECK(done == fits || (early_refusals && fits));
    if (done)
        model_release(&m, at, amount);
}

static void init_child(int at, uint64_t limit, int parent) {
    model_init(&m, at, limit, parent);
    child_of(&nodes[parent].quota, &nodes[at], limit);
}

static void do_something_rare(int at) {
    limiter *l = &nodes[at];
    const model_level *level = &m.levels[at];
    uint64_t roll = dice_below(&dice, 6);
    if (roll == 0) {
        cnt_thread_detach();
    } else if (roll == 1 && l->kind == APPROX) {
        cnt_approx_set_reserve_cap(&l->approx, dice_any_size(&dice));
    } else if (roll == 1 && l->kind == QUOTA) {
        CHECK_EQ(cnt_drain(&l->quota, 0), level->value ? CNT_TIMEOUT : CNT_OK);
    } else if (roll == 2 && at && at == node_count - 1) {
        limiter_destroy(l);
        model_destroy(&m, at);
        init_child(at, level->limit, level->parent);
    } else if (roll == 3 && at && !dice_below(&dice, 4)) {
        cnt_close(&l->quota);
        model_close(&m, at);
    } else {
        model_set_limit(&m, at, scale - dice_below(&dice, scale + 1) / (1 + dice_below(&dice, 4)));
        CHECK_EQ(limiter_set_limit(l, level->limit), CNT_OK);
    }
}

static void take_turn(void *unused) {
    (void)unused;
    check_case("seed", seed);
    int at = (int)dice_below(&dice, (uint64_t)node_count);
    /* Thefts and a thread's first operations delay reserves for longer than a turn lasts. */
    if (!dice_below(&dice, 16) && !early_refusals && model_answer(&m, at, 500) == CNT_OK)
        limiter_try_to_draw(&nodes[at]);
    for (uint64_t steps = dice_below(&dice, 30); steps; steps--) {
        uint64_t roll = dice_below(&dice, 100);
        if (roll < 2)
            do_something_rare(at);
        else if (roll < 50)
            try_add(at);
        else
            try_sub(at);
    }
    for (int i = 0; i < node_count; i++)
        CHECK_EQ(limiter_read(&nodes[i]), m.levels[i].value);
}

static void plant(flavour kind) {
    m = (model){0};
    model_init(&m, 0, scale, NO_LEVEL);
    limiter_init(&nodes[0], kind, scale);
    for (int i = 1; i < node_count; i++) {
        int parent = (int)dice_below(&dice, (uint64_t)i);
        init_child(i, scale / (1 + dice_below(&dice, 3)), parent);
    }
}

static void run_sequences(flavour kind, int count, size_t threads) {
    static const uint64_t scales[] = {3, 64, 1000, 100000, UINT64_C(5) << 30, CNT_LIMIT_MAX};
    actor *actors[ACTORS];
    node_count = count;
    early_refusals = kind == APPROX && threads > 1;
    for (size_t i = 1; i < threads; i++)
        actors[i] = actor_start();
    stress_for_ms(20);
    for (seed = 0; seed < COUNT_OF(scales) || stressing(); seed++) {
        dice = seed;
        scale = scales[seed % COUNT_OF(scales)];
        plant(kind);
        for (int turn = 0; turn < 60; turn++) {
            size_t who = dice_below(&dice, threads);
            if (who)
                actor_do(actors[who], take_turn, NULL);
            else
                take_turn(NULL);
        }
        for (int i = count; i--;)
            limiter_destroy(&nodes[i]);
    }
    for (size_t i = 1; i < threads; i++)
        actor_end(actors[i]);
}

TEST_ALL_FLAVOURS(agrees_with_an_integer_on_one_thread) { run_sequences(kind, 1, 1); }

TEST_ALL_FLAVOURS(agrees_with_an_integer_when_threads_take_turns) {
    run_sequences(kind, 1, ACTORS);
}

Test(quota, a_tree_agrees_with_integers_on_one_thread) { run_sequences(QUOTA, NODES, 1); }

Test(quota, a_tree_agrees_with_integers_when_threads_take_turns) {
    run_sequences(QUOTA, NODES, ACTORS);
}
