/* Short concurrent histories, recorded from threads that each start with a reserve. */
#include "dice.h"
#include "limiter.h"
#include "linearizable.h"

#include <sched.h>

enum { LIMIT = 64 };

static limiter root, children[HISTORY_THREADS];
static history recorded;
static _Atomic uint64_t ticks, arrivals, thefts;
static uint64_t round_number;
static flavour tested;
static bool nested, going;

/* A barrier that spins, so that the threads leave it together. */
static void meet(void) {
    uint64_t all_here = (arrivals++ / HISTORY_THREADS + 1) * HISTORY_THREADS;
    while (arrivals < all_here)
        sched_yield();
}

static call choose(int id, uint64_t *dice, uint64_t held) {
    uint64_t roll = dice_below(dice, 40);
    uint64_t n = 1 + dice_below(dice, dice_below(dice, 2) ? 3 : LIMIT);
    if (id == 0 && roll < 4)
        return (call){.what = CALL_SET_LIMIT, .n = dice_below(dice, LIMIT + 16)};
    if (tested == QUOTA && roll == 4 && !dice_below(dice, 4))
        return (call){.what = CALL_CLOSE};
    if (roll < 24 || (tested == QUOTA && !held))
        return (call){.what = CALL_ADD, .n = n};
    return (call){.what = CALL_SUB, .n = tested == QUOTA && n > held ? held : n};
}

static bool perform(limiter *l, const call *c) {
    if (c->what == CALL_SET_LIMIT)
        return limiter_set_limit(&root, c->n) == CNT_OK;
    if (c->what != CALL_CLOSE)
        return (c->what == CALL_ADD ? limiter_add : limiter_sub)(l, c->n);
    cnt_close(&root.quota);
    return true;
}

static void record(int id) {
    limiter *l = nested ? &children[id] : &root;
    uint64_t dice = round_number * HISTORY_THREADS + (uint64_t)id, held = 0;
    probe_yield_every((unsigned)(round_number % 4));
    for (int i = 0; i < HISTORY_CALLS; i++) {
        call *c = &recorded.calls[id][i];
        *c = choose(id, &dice, held);
        c->start = ++ticks;
        c->done = perform(l, c);
        c->end = ++ticks;
        if (c->done && c->what <= CALL_SUB)
            held += c->what == CALL_ADD ? c->n : 0 - c->n;
    }
    probe_yield_every(0);
}

static void begin_round(void) {
    going = ++round_number <= 8 || stressing();
    recorded.limit = LIMIT;
    limiter_init(&root, tested, LIMIT);
    for (int i = 0; nested && i < HISTORY_THREADS; i++)
        child_of(&root.quota, &children[i], 1000);
}

static void end_round(void) {
    recorded.final_value = limiter_read(&root);
    bool linearizable = is_linearizable(&recorded);
    if (!linearizable)
        print_history(&recorded);
    CHECK(linearizable);
    for (int i = 0; nested && i < HISTORY_THREADS; i++)
        limiter_destroy(&children[i]);
    limiter_destroy(&root);
}

static void play_rounds(int id) {
    for (bool again = true; again;) {
        if (id == 0)
            begin_round();
        meet();
        again = going;
        /* In turn: a draw could take the unit that another thread is about to subtract. That one
         * would steal it back, and after a few thefts nothing is lent for millions of calls. */
        for (int turn = 0; turn < HISTORY_THREADS; turn++) {
            if (turn == id)
                limiter_draw(nested ? &children[id] : &root);
            meet();
        }
        record(id);
        meet();
        if (id == 0)
            end_round();
    }
    thefts += probe_own_events().theft;
}

static void check_histories(flavour kind) {
    tested = kind;
    stress_for_ms(80);
    crew_run(HISTORY_THREADS, play_rounds);
    CHECK(thefts > 0);
}

TEST_EXACT_FLAVOURS(concurrent_histories_are_linearizable) { check_histories(kind); }

Test(quota, concurrent_histories_of_siblings_are_linearizable) {
    nested = true;
    check_histories(QUOTA);
}
