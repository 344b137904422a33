/* Decides whether a plain integer, taking one call at a time, could have given a history. */
#ifndef LINEARIZABLE_H
#define LINEARIZABLE_H

#include <stdbool.h>
#include <stdint.h>

enum { HISTORY_THREADS = 3, HISTORY_CALLS = 8 };

typedef struct call {
    enum { CALL_NONE, CALL_ADD, CALL_SUB, CALL_SET_LIMIT, CALL_CLOSE } what;
    uint64_t n;
    bool done;
    uint64_t start, end; /* on a clock that all threads share */
} call;

/* The value starts at 0. Only thread 0 sets the limit. A thread's calls end at CALL_NONE. */
typedef struct history {
    uint64_t limit, final_value;
    call calls[HISTORY_THREADS][HISTORY_CALLS + 1];
} history;

bool is_linearizable(const history *h);
void print_history(const history *h);

#endif
