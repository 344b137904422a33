#include "waiter.h"

#include "check.h"
#include "crew.h"

static _Thread_local waiter *self;

int __real_pthread_cond_timedwait(pthread_cond_t *, pthread_mutex_t *, const struct timespec *);
int __wrap_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *until) {
    if (self)
        self->queued = true;
    return __real_pthread_cond_timedwait(condition, mutex, until);
}

static void wait_for_quota(void *argument) {
    waiter *w = self = argument;
    w->status =
        w->n == DRAIN ? cnt_drain(w->quota, CNT_FOREVER) : cnt_acquire(w->quota, w->n, CNT_FOREVER);
}

void waiter_start(waiter *w, cnt_quota *quota, uint64_t n) {
    w->quota = quota;
    w->n = n;
    w->queued = false;
    errand_start(&w->errand, wait_for_quota, w);
    AWAIT(w->queued || w->errand.done);
    (void)cnt_read(quota); /* needs the lock, which the waiter holds until it sleeps */
    CHECK(errand_sleeps(&w->errand));
}

cnt_status waiter_join(waiter *w) {
    CHECK(!errand_join(&w->errand));
    return w->status;
}
