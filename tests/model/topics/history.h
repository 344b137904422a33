/* Linearizability: three threads make random calls, and plain integers must be able to give the
 * same answers, one call at a time, in an order that agrees with real time. */

enum { CALLS = 3 };
typedef enum verb {
    TO_ACQUIRE,
    TO_RELEASE,
    TO_FORCE,
    TO_MOVE,
    TO_LOWER,
    TO_CLOSE,
    TO_READ,
    TO_TAKE_PEAK
} verb;

typedef struct call {
    verb what;
    level at, to;
    uint64_t n, answer;
    unsigned start, end;
} call;

typedef struct integers {
    uint64_t value[LEVELS], limit[LEVELS], peak[LEVELS];
    bool closed[LEVELS];
    unsigned next[MODEL_THREADS]; /* call of each thread */
} integers;

static struct {
    call calls[MODEL_THREADS][CALLS];
    unsigned clock;
    integers first;
    level tracked; /* exactly, or NOWHERE */
} history;

static bool is_on_path(level at, level from) {
    return from != NOWHERE && (from == at || is_on_path(at, parents[from]));
}

/* Adds n from `to` up, and takes it off from `from` up. Either may be NOWHERE. */
static bool shift(integers *s, level from, level to, uint64_t n, bool bounded) {
    for (level at = to; at != NOWHERE && !is_on_path(to, from); at = parents[at]) {
        if (s->closed[at] || (bounded && !is_on_path(at, from) && s->value[at] + n > s->limit[at]))
            return false;
    }
    for (level at = TOP; at < LEVELS; at++) {
        s->value[at] += n * is_on_path(at, to) - n * is_on_path(at, from);
        s->peak[at] = cnt_impl_base_max(s->peak[at], s->value[at]);
    }
    return true;
}

static uint64_t answer_of_integers(integers *s, const call *c) {
    uint64_t peak = s->peak[c->at];
    switch (c->what) {
    case TO_ACQUIRE:
    case TO_FORCE:
        return shift(s, NOWHERE, c->at, c->n, c->what == TO_ACQUIRE);
    case TO_RELEASE:
        return shift(s, c->at, NOWHERE, c->n, false);
    case TO_MOVE:
        return shift(s, c->at, c->to, c->n, true);
    case TO_LOWER:
        return s->limit[c->at] = c->n;
    case TO_CLOSE:
        return s->closed[c->at] = true;
    case TO_READ:
        return s->value[c->at];
    default:
        s->peak[c->at] = s->value[c->at];
        return peak;
    }
}

static uint64_t answer_of_library(const call *c) {
    cnt_quota *q = &counters[c->at].quota;
    switch (c->what) {
    case TO_ACQUIRE:
        return cnt_try_acquire(q, c->n);
    case TO_FORCE:
        return cnt_force_acquire(q, c->n) == CNT_OK;
    case TO_RELEASE:
        return release(q, c->n);
    case TO_MOVE:
        return cnt_transfer(q, &counters[c->to].quota, c->n) == CNT_OK;
    case TO_LOWER:
        return cnt_set_limit(q, c->n) == CNT_OK ? c->n : 0;
    case TO_CLOSE:
        cnt_close(q);
        return true;
    case TO_READ:
        return cnt_read_fast(q);
    default:
        return cnt_take_peak(q);
    }
}

static bool may_come_next(const integers *s, const call *c) {
    for (unsigned other = 0; other < MODEL_THREADS; other++) {
        if (s->next[other] < CALLS && history.calls[other][s->next[other]].end < c->start)
            return false;
    }
    return true;
}

static bool can_be_finished(const integers *s) {
    bool finished = true;
    for (unsigned thread = 0; thread < MODEL_THREADS; thread++) {
        if (s->next[thread] == CALLS)
            continue;
        integers after = *s;
        const call *c = &history.calls[thread][after.next[thread]++];
        if (may_come_next(s, c) && answer_of_integers(&after, c) == c->answer &&
            can_be_finished(&after))
            return true;
        finished = false;
    }
    for (level at = TOP; at < LEVELS && finished; at++)
        finished = !made[at] || s->value[at] == value_of(&counters[at]);
    return finished && (history.tracked == NOWHERE ||
                        s->peak[history.tracked] == cnt_peak(&counters[history.tracked].quota));
}

static level any_level(void) {
    level at = level_of(used_by(model_choose(2)));
    while (at != TOP && !model_choose(4))
        at = parents[at];
    return at;
}

static void history_is_empty(void) {
    ready();
    memset(&history, 0, sizeof history);
    for (level at = TOP; at < LEVELS; at++)
        history.first.limit[at] = LIMIT;
    history.tracked = model_choose(2) ? any_level() : NOWHERE;
    if (history.tracked != NOWHERE)
        MODEL_EXPECT(cnt_quota_track(&counters[history.tracked].quota, 0) == CNT_OK);
}

/* A thread releases or moves only what it was last granted. */
static call choose_call(const call *held) {
    static const verb verbs[] = {TO_ACQUIRE, TO_ACQUIRE, TO_ACQUIRE,   TO_RELEASE,
                                 TO_RELEASE, TO_RELEASE, TO_RELEASE,   TO_MOVE,
                                 TO_MOVE,    TO_FORCE,   TO_LOWER,     TO_CLOSE,
                                 TO_READ,    TO_READ,    TO_TAKE_PEAK, TO_TAKE_PEAK};
    static const uint64_t amounts[] = {1, 1, 2, LIMIT / 2, LIMIT - 1};
    call c = {.what = verbs[model_choose(sizeof verbs / sizeof *verbs)]};
    c.at = c.to = any_level();
    c.n = amounts[model_choose(sizeof amounts / sizeof *amounts)];
    bool gives = c.what == TO_RELEASE || c.what == TO_MOVE;
    if (gives ? !held->n : c.what >= TO_READ && history.tracked == NOWHERE) {
        c.what = TO_ACQUIRE;
    } else if (gives) {
        c.at = held->to;
        c.n = held->n;
    } else if (c.what >= TO_READ) {
        c.at = history.tracked;
    }
    return c;
}

static void any_history_is_linearizable(unsigned me) {
    call held = {0};
    for (call *c = history.calls[me]; c < history.calls[me] + CALLS; c++) {
        *c = choose_call(&held);
        c->start = history.clock++;
        c->answer = answer_of_library(c);
        c->end = history.clock++;
        if (c->what == TO_RELEASE)
            held.n = 0;
        else if (c->what <= TO_MOVE && c->answer)
            held = *c;
    }
}

static void integers_give_the_same_answers(void) {
    static char text[1024];
    if (can_be_finished(&history.first))
        return;
    int length =
        snprintf(text, sizeof text, "no order explains, with level %u tracked:", history.tracked);
    for (unsigned i = 0; i < MODEL_THREADS * CALLS; i++) {
        const call *c = &history.calls[i / CALLS][i % CALLS];
        length += snprintf(
            text + length, sizeof text - (size_t)length,
            "\n  thread %u, times %u to %u: verb %u of %u at level %u (to %u) gave %u", i / CALLS,
            c->start, c->end, c->what, (unsigned)c->n, c->at, c->to, (unsigned)c->answer);
    }
    model_fail(text, MODEL_HERE);
}

static const scenario histories[] = {{NAMED(any_history_is_linearizable), history_is_empty,
                                      integers_give_the_same_answers, QUOTAS, 0,
                                      THREE_THREADS | SEQUENTIAL | RANDOM_ONLY},
                                     {0}};
