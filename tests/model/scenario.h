/* What a scenario is, and the steps, starting states and final checks that the topics share. */
#ifndef MODEL_SCENARIO_H
#define MODEL_SCENARIO_H

#include "subjects.h"

/* Options. Without any, two threads run. */
enum {
    THREE_THREADS = 1,
    FREES = 2, /* see model_test, as for the next */
    SEQUENTIAL = 4,
    RANDOM_ONLY = 8 /* it is too large for an exhaustive search, and gets more random executions */
};
#define STALE(loads) ((loads) << 8) /* it is small enough for so many stale loads, at any depth */

typedef struct scenario {
    const char *name; /* the promise that it checks; NULL ends a topic's table */
    void (*thread)(unsigned), (*before)(void), (*after)(void);
    unsigned subjects, preemptions, options;
} scenario;

#define NAMED(thread) #thread, thread

/* What the threads note for the checks. The checker does not see it, so it orders nothing. */
static struct {
    bool granted[MODEL_THREADS];
    uint64_t held[LEVELS];   /* at and below each level: from after a grant to before its release */
    uint64_t peak[LEVELS];   /* of that */
    uint64_t limits[LEVELS]; /* which no grant may pass */
    model_word done; /* except for this: once seen, what came before it has happened before */
} notes;

/* A scenario may set this, to run before each step that can race. */
static void (*before_each_step)(bool writes);

static void announce(void) { CNT_IMPL_STORE(&notes.done, 1, RELEASE); }
static bool announced(void) { return CNT_IMPL_LOAD(&notes.done, ACQUIRE); }

static void note_units(counter *c, uint64_t n) {
    for (level at = level_of(c); at != NOWHERE; at = parents[at]) {
        notes.held[at] += n;
        notes.peak[at] = notes.held[at] > notes.peak[at] ? notes.held[at] : notes.peak[at];
    }
}

static void note_release(counter *c, uint64_t n) { note_units(c, 0 - n); }

static void note_grant(counter *c, uint64_t n) {
    note_units(c, n);
    for (level at = level_of(c); at != NOWHERE; at = parents[at])
        MODEL_EXPECT(notes.held[at] <= notes.limits[at]);
}

static bool take(counter *c, uint64_t n) {
    bool granted = add(c, n);
    if (granted)
        note_grant(c, n);
    return granted;
}

static void give(counter *c, uint64_t n) {
    note_release(c, n);
    MODEL_EXPECT(sub(c, n));
}

static void change_limit(counter *c, uint64_t limit) {
    set_limit(c, limit);
    notes.limits[level_of(c)] = limit;
}

static void wait_for(counter *c, uint64_t n) {
    MODEL_EXPECT(cnt_acquire(&c->quota, n, CNT_FOREVER) == CNT_OK);
    note_grant(c, n);
}

static void await_announcement(void) {
    while (!announced())
        model_yield(MODEL_HERE);
}

static void await_sleepers(unsigned count) {
    while (machine.sleepers < count)
        model_wait(&machine.asleep, NULL, false, MODEL_HERE);
}

static void await_sleeper(void) { await_sleepers(1); }

/* Starting states ------------------------------------------------------------------------------ */

static void unused(void) {
    memset(&notes, 0, sizeof notes);
    for (level at = TOP; at < LEVELS; at++)
        notes.limits[at] = LIMIT;
    make_counters();
}

/* Both threads have storage. The owner has the subject's reserve. */
static void ready(void) {
    unused();
    for (unsigned thread = 0; thread < MODEL_THREADS; thread++)
        selves[thread].descriptor = (uint8_t)thread; /* to share one would order the threads */
    for (unsigned thread = THIRD; thread--;) {
        model_act_as(thread);
        MODEL_EXPECT(cnt_thread_attach() == CNT_OK);
    }
    if (tested->lender != NOWHERE)
        draw_reserve(&counters[tested->lender]);
    if (tested->sample_interval == SOON)
        bring_to_promotion(owned);
}

static void owner_holds(uint64_t n) {
    ready();
    sample_interval = tested->sample_interval == SOON ? NEVER : sample_interval;
    MODEL_EXPECT(take(owned, n));
    sample_interval = tested->sample_interval;
}

static void owner_holds_one(void) { owner_holds(1); }
static void owner_holds_all(void) { owner_holds(LIMIT); }

/* Final checks --------------------------------------------------------------------------------- */

static void values_are_as_noted(void) {
    for (level at = TOP; at < LEVELS; at++)
        MODEL_EXPECT(!made[at] || value_of(&counters[at]) == notes.held[at]);
}

static void conserved(void) {
    values_are_as_noted();
    for (level at = TOP; at < LEVELS; at++) {
        if (made[at] && cnt_impl_limit_of(&counters[at].quota.core) != LIMIT)
            set_limit(&counters[at], LIMIT);
    }
    expect_value(notes.held[TOP]);
}

static void one_was_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] != notes.granted[RIVAL]);
    conserved();
}

static void expect_untouched(const void *freed, size_t size) {
    for (size_t i = 0; i < size; i++)
        MODEL_EXPECT(((const unsigned char *)freed)[i] == MODEL_FREED);
}

#endif
