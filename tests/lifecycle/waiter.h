/* A thread asleep in cnt_acquire or cnt_drain. Needs --wrap=pthread_cond_timedwait. */
#ifndef WAITER_H
#define WAITER_H

#include "cnt.h"
#include "errand.h"

typedef struct waiter {
    errand errand;
    cnt_quota *quota;
    uint64_t n;
    cnt_status status;
    atomic_bool queued;
} waiter;

enum { DRAIN = 0 };

/* Returns once the thread sleeps, without a timeout, for n units or for a DRAIN. */
void waiter_start(waiter *w, cnt_quota *quota, uint64_t n);
cnt_status waiter_join(waiter *w);

#endif
