#include "linearizable.h"

#include <inttypes.h>
#include <stdio.h>

/* The outcomes are given, so `next` alone fixes the rest, and no state needs a second visit. */
typedef struct state {
    int next[HISTORY_THREADS];
    uint64_t value, limit;
    bool closed;
} state;

typedef bool visits[HISTORY_CALLS + 1][HISTORY_CALLS + 1][HISTORY_CALLS + 1];

/* Returns whether the integer answers as recorded. */
static bool apply(state *s, const call *c) {
    bool fits = true;
    if (c->what == CALL_ADD) {
        fits = !s->closed && (!c->n || (s->value <= s->limit && c->n <= s->limit - s->value));
        s->value += fits ? c->n : 0;
    } else if (c->what == CALL_SUB) {
        fits = c->n <= s->value;
        s->value -= fits ? c->n : 0;
    } else if (c->what == CALL_SET_LIMIT) {
        s->limit = c->n;
    } else {
        s->closed = true;
    }
    return fits == c->done;
}

static bool search(const history *h, state s, visits visited) {
    uint64_t first_end = UINT64_MAX;
    bool *seen = &visited[s.next[0]][s.next[1]][s.next[2]];
    if (*seen)
        return false;
    *seen = true;
    for (int t = 0; t < HISTORY_THREADS; t++) {
        const call *c = &h->calls[t][s.next[t]];
        if (c->what != CALL_NONE && c->end < first_end)
            first_end = c->end;
    }
    if (first_end == UINT64_MAX)
        return s.value == h->final_value;
    for (int t = 0; t < HISTORY_THREADS; t++) {
        state after = s;
        const call *c = &h->calls[t][after.next[t]++];
        if (c->what != CALL_NONE && c->start < first_end && apply(&after, c) &&
            search(h, after, visited))
            return true;
    }
    return false;
}

bool is_linearizable(const history *h) {
    visits visited = {{{false}}};
    return search(h, (state){.limit = h->limit}, visited);
}

void print_history(const history *h) {
    static const char *const names[] = {"", "add", "sub", "set_limit", "close"};
    fprintf(stderr, "limit %" PRIu64 ", final value %" PRIu64 "\n", h->limit, h->final_value);
    for (int t = 0; t < HISTORY_THREADS; t++) {
        for (const call *c = h->calls[t]; c->what != CALL_NONE; c++)
            fprintf(stderr, "thread %d, %" PRIu64 " to %" PRIu64 ": %s %" PRIu64 " %s\n", t,
                    c->start, c->end, names[c->what], c->n, c->done ? "done" : "refused");
    }
}
