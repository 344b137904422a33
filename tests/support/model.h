/* The reference model: a tree of quotas as plain integers and one list of waiters. A limit is a
 * tree of one level. The model knows nothing of the library but its statuses.
 *
 * A waiter blocks the lowest level, from its quota up, that has no room for it or that an earlier
 * waiter blocks. It is granted when there is none. A newcomer is judged as the last waiter. */
#ifndef MODEL_H
#define MODEL_H

#include "cnt.h"

enum { MODEL_LEVELS = 9, MODEL_WAITERS = 12, NO_LEVEL = -1 };

typedef struct model_level {
    bool exists, closed, blocked, tracked;
    bool passed; /* the earliest waiter to reach it fits, and waits for an ancestor */
    int parent;
    uint64_t limit, own, value; /* the value includes all that is held below */
    uint64_t tolerance;
    uint64_t peak, highest_peak; /* the true one, and the most that may be reported */
} model_level;

typedef struct model_waiter {
    void *owner;
    int level;
    bool drains;
    uint64_t n;
} model_waiter;

typedef struct model {
    model_level levels[MODEL_LEVELS];
    model_waiter line[MODEL_WAITERS]; /* by arrival */
    size_t waiting;
    void (*decided)(void *owner, cnt_status status);
} model;

/* Why this one level would refuse n now, or CNT_OK. */
cnt_status model_objection(const model *m, int level, uint64_t n);
/* What a try for n would get now, from the whole way up. */
cnt_status model_answer(const model *m, int level, uint64_t n);
/* The most that fits on the way up from a level, waiters apart. */
uint64_t model_room(const model *m, int level);

/* Each of these does what its namesake in the library should. */
void model_init(model *m, int level, uint64_t limit, int parent);
void model_destroy(model *m, int level);
cnt_status model_try_acquire(model *m, int level, uint64_t n);
cnt_status model_force_acquire(model *m, int level, uint64_t n);
void model_release(model *m, int level, uint64_t n);
/* `from` must hold n itself. */
cnt_status model_transfer(model *m, int from, int to, uint64_t n);
uint64_t model_available(const model *m, int level);
size_t model_waiting(const model *m, int level);
/* An acquire or a drain: CNT_PENDING, or the answer. */
cnt_status model_wait(model *m, model_waiter waiter);
bool model_cancel(model *m, const void *owner);
void model_set_limit(model *m, int level, uint64_t limit);
void model_close(model *m, int level);
void model_track(model *m, int level, uint64_t tolerance);
void model_take_peak(model *m, int level);

#endif
