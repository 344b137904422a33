/* Seeded random sequences against plain integers. Threads take turns, so each answer is known. */
#include "dice.h"
#include "limiter.h"

enum { ACTORS = 3, NODES = 7 };

/* One limit, or a tree of quotas in which each node's parent has a lower index. */
static struct node {
    limiter l;
    struct node *parent;
    uint64_t limit, own, value; /* the value includes the descendants' */
    bool closed;
} nodes[NODES];
static size_t node_count;
static uint64_t seed, dice, scale;
static bool early_refusals;

static uint64_t room_in(const struct node *n) {
    uint64_t room = UINT64_MAX;
    for (; n; n = n->parent) {
        uint64_t here = n->value < n->limit ? n->limit - n->value : 0;
        room = here < room ? here : room;
    }
    return room;
}

static bool is_closed(const struct node *n) {
    while (n && !n->closed)
        n = n->parent;
    return n;
}

static void book(struct node *n, uint64_t units) {
    for (n->own += units; n; n = n->parent)
        n->value += units;
}

/* Mostly small, so that reserves serve it; sometimes on or beside the edge. */
static uint64_t amount_near(uint64_t edge) {
    uint64_t roll = dice_below(&dice, 40);
    if (roll < 3)
        return edge + roll - 1;
    if (roll < 6)
        return dice_below(&dice, edge + 1);
    return roll == 6 ? dice_any_size(&dice) : dice_below(&dice, 4);
}

static void try_add(struct node *n) {
    uint64_t amount = amount_near(room_in(n));
    bool fits = !is_closed(n) && amount <= room_in(n), done = limiter_add(&n->l, amount);
    CHECK(done == fits || (early_refusals && fits));
    book(n, done ? amount : 0);
}

static void try_sub(struct node *n) {
    uint64_t amount = amount_near(n->own);
    bool fits = amount <= n->own, done = (fits || n->l.kind != QUOTA) && limiter_sub(&n->l, amount);
    CHECK(done == fits || (early_refusals && fits));
    book(n, done ? 0 - amount : 0);
}

static void init_child(struct node *n) {
    n->closed = false;
    child_of(&n->parent->l.quota, &n->l, n->limit);
}

static void do_something_rare(struct node *n) {
    uint64_t roll = dice_below(&dice, 6);
    if (roll == 0) {
        cnt_thread_detach();
    } else if (roll == 1 && n->l.kind == APPROX) {
        cnt_approx_set_reserve_cap(&n->l.approx, dice_any_size(&dice));
    } else if (roll == 1 && n->l.kind == QUOTA) {
        CHECK_EQ(cnt_drain(&n->l.quota, 0), n->value ? CNT_TIMEOUT : CNT_OK);
    } else if (roll == 2 && n->parent && n == &nodes[node_count - 1]) {
        limiter_destroy(&n->l);
        book(n, 0 - n->own);
        init_child(n);
    } else if (roll == 3 && n->parent && !dice_below(&dice, 4)) {
        cnt_close(&n->l.quota);
        n->closed = true;
    } else {
        n->limit = scale - dice_below(&dice, scale + 1) / (1 + dice_below(&dice, 4));
        CHECK_EQ(limiter_set_limit(&n->l, n->limit), CNT_OK);
    }
}

static void take_turn(void *unused) {
    (void)unused;
    check_case("seed", seed);
    struct node *n = &nodes[dice_below(&dice, node_count)];
    /* Thefts and a thread's first operations delay reserves for longer than a turn lasts. */
    if (!dice_below(&dice, 16) && !early_refusals && !is_closed(n) && room_in(n) >= 500)
        limiter_try_to_draw(&n->l);
    for (uint64_t steps = dice_below(&dice, 30); steps; steps--) {
        uint64_t roll = dice_below(&dice, 100);
        if (roll < 2)
            do_something_rare(n);
        else if (roll < 50)
            try_add(n);
        else
            try_sub(n);
    }
    for (size_t i = 0; i < node_count; i++)
        CHECK_EQ(limiter_read(&nodes[i].l), nodes[i].value);
}

static void plant(flavour kind) {
    nodes[0] = (struct node){.limit = scale};
    limiter_init(&nodes[0].l, kind, scale);
    for (size_t i = 1; i < node_count; i++) {
        nodes[i] = (struct node){.parent = &nodes[dice_below(&dice, i)]};
        nodes[i].limit = scale / (1 + dice_below(&dice, 3));
        init_child(&nodes[i]);
    }
}

static void run_sequences(flavour kind, size_t count, size_t threads) {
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
        for (size_t i = count; i--;)
            limiter_destroy(&nodes[i].l);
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
