/* A call to cnt_acquire or cnt_drain on a thread of its own. */
#ifndef WAITER_H
#define WAITER_H

#include "limiter.h"

typedef struct waiter waiter;

/* These return once the call has joined the queue, or has ended. */
waiter *waiter_acquire(cnt_quota *q, uint64_t n, uint64_t timeout_ns);
waiter *waiter_drain(cnt_quota *q, uint64_t timeout_ns);
/* Waits for the call's result. */
cnt_status waiter_end(waiter *w);

#endif
