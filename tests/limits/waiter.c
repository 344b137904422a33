#include "waiter.h"

#include <errno.h>
#include <stdlib.h>

struct waiter {
    actor *thread;
    cnt_quota *quota;
    uint64_t n, timeout_ns; /* n is 0 for a drain */
    cnt_status status;
    atomic_bool ended;
};

static void wait_for_quota(void *argument) {
    waiter *w = argument;
    errno = EDOM;
    w->status =
        w->n ? cnt_acquire(w->quota, w->n, w->timeout_ns) : cnt_drain(w->quota, w->timeout_ns);
    CHECK_EQ(errno, EDOM);
    w->ended = true;
}

waiter *waiter_acquire(cnt_quota *q, uint64_t n, uint64_t timeout_ns) {
    uint32_t ahead = probe_waiters(q);
    waiter *w = calloc(1, sizeof *w);
    CHECK(w);
    w->thread = actor_start();
    w->quota = q;
    w->n = n;
    w->timeout_ns = timeout_ns;
    actor_post(w->thread, wait_for_quota, w);
    AWAIT(w->ended || probe_waiters(q) > ahead);
    return w;
}

waiter *waiter_drain(cnt_quota *q, uint64_t timeout_ns) { return waiter_acquire(q, 0, timeout_ns); }

cnt_status waiter_end(waiter *w) {
    actor_end(w->thread);
    cnt_status status = w->status;
    free(w);
    return status;
}
