/* Each kind of limit behind the same four operations, so that one kernel serves them all:
 * X_open(limit, held), X_take(n), X_give(n), and X_close(), which returns what is held. */
#ifndef BENCH_LIMITERS_H
#define BENCH_LIMITERS_H

#include "cnt.h"
#include "words.h"
#include "workload.h"

#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>

#define FAR (UINT64_C(1) << 30) /* a limit that no kernel comes near */

#define CNT_LIMITER(id, type, take, give) \
    static type id##_state APART; \
    OPERATION bool id##_take(uint64_t n) { return take(&id##_state, n); } \
    OPERATION void id##_give(uint64_t n) { give(&id##_state, n); } \
    OPERATION void id##_open(uint64_t limit, uint64_t held) { \
        if (cnt_signal_install(SIGUSR1) || type##_init(&id##_state, limit) || !id##_take(held)) \
            abort(); \
    } \
    OPERATION uint64_t id##_close(void) { \
        uint64_t held = cnt_read(&id##_state); \
        cnt_destroy(&id##_state); \
        return held; \
    }

CNT_LIMITER(approx, cnt_approx, cnt_try_add, cnt_try_sub)
CNT_LIMITER(exact, cnt_exact, cnt_try_add, cnt_try_sub)
CNT_LIMITER(signal, cnt_signal, cnt_try_add, cnt_try_sub)
CNT_LIMITER(quota, cnt_quota, cnt_try_acquire, cnt_release)

/* Three levels of quotas, with the limit at the root. */
static cnt_quota levels[3] APART;
OPERATION bool nested_take(uint64_t n) { return cnt_try_acquire(&levels[2], n); }
OPERATION void nested_give(uint64_t n) { cnt_release(&levels[2], n); }

OPERATION void nested_open(uint64_t limit, uint64_t held) {
    if (cnt_quota_init(&levels[0], limit) ||
        cnt_quota_init_child(&levels[1], 2 * FAR, &levels[0]) ||
        cnt_quota_init_child(&levels[2], 2 * FAR, &levels[1]) || !nested_take(held))
        abort();
}

OPERATION uint64_t nested_close(void) {
    uint64_t held = cnt_read(&levels[0]);
    for (int i = 2; i >= 0; i--)
        cnt_destroy(&levels[i]);
    return held;
}

/* One shared CAS word. */
static struct {
    atomic_word held APART;
    uint64_t limit APART;
} cas;
OPERATION bool cas_word_take(uint64_t n) { return cas_take(&cas.held, n, cas.limit); }
OPERATION void cas_word_give(uint64_t n) { cas_give(&cas.held, n); }
OPERATION void cas_word_open(uint64_t limit, uint64_t held) { cas.limit = limit, cas.held = held; }
OPERATION uint64_t cas_word_close(void) { return cas.held; }

/* A sem_t, which moves one unit at a time. */
static struct {
    sem_t free APART;
    uint64_t limit;
} posix;
OPERATION bool semaphore_take(uint64_t one) { return one && !sem_trywait(&posix.free); }
OPERATION void semaphore_give(uint64_t one) { (void)one, sem_post(&posix.free); }

OPERATION void semaphore_open(uint64_t limit, uint64_t held) {
    posix.limit = limit;
    sem_init(&posix.free, 0, (unsigned)(limit - held));
}

OPERATION uint64_t semaphore_close(void) {
    int left = 0;
    sem_getvalue(&posix.free, &left);
    sem_destroy(&posix.free);
    return posix.limit - (uint64_t)left;
}

#endif
