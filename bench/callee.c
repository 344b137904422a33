/* Updates behind a call that cannot be inlined. */
#include "callee.h"
#include "cnt.h"
#include "words.h"

#ifndef PREFIX
#define PREFIX program
#endif
#define PASTE(prefix, name) prefix##_##name
#define NAME(prefix, name) PASTE(prefix, name)

static cnt_stat calls;

void NAME(PREFIX, increment)(void) { cnt_inc(&calls); }
void NAME(PREFIX, private)(void *mine) { plain_add(mine, 1); }
void NAME(PREFIX, atomic)(void *shared) { atomic_add(shared, 1); }
int64_t NAME(PREFIX, take)(void) { return cnt_take(&calls); }

static cnt_stat stats[REQUEST_COUNTERS];

#define REQUEST(add) \
    add(0, 1), add(1, 1), add(2, size), add(3, 1), add(4, 1), add(5, size), add(6, 1), add(7, 1)

void NAME(PREFIX, request_private)(void *mine, int64_t size) {
#define ADD_PRIVATE(i, n) plain_add((atomic_word *)mine + (i), (uint64_t)(n))
    REQUEST(ADD_PRIVATE);
}

void NAME(PREFIX, request_adds)(int64_t size) {
#define ADD_STAT(i, n) cnt_add(&stats[i], n)
    REQUEST(ADD_STAT);
}

void NAME(PREFIX, request_local)(int64_t size) {
    cnt_local mine = cnt_local_of(stats, REQUEST_COUNTERS);
#define ADD_LOCAL(i, n) cnt_local_add(mine, i, n)
    REQUEST(ADD_LOCAL);
}

/* It destroys the counters, so that each way of updating them starts with new ones. */
int64_t NAME(PREFIX, request_total)(void) {
    int64_t values[REQUEST_COUNTERS], total = 0;
    cnt_read_many(stats, REQUEST_COUNTERS, values);
    for (int i = 0; i < REQUEST_COUNTERS; i++) {
        total += values[i];
        cnt_destroy(&stats[i]);
    }
    return total;
}
