/* A request that records how it was answered. */
#ifndef TICKET_H
#define TICKET_H

#include "limiter.h"

typedef struct ticket {
    cnt_request request;
    _Atomic(cnt_status) status; /* CNT_PENDING until the callback, which may come only once */
    unsigned turn;              /* callbacks of all tickets before this one's */
    pthread_t thread;           /* that ran the callback */
} ticket;

/* These check that the request has to wait. */
void ticket_acquire(ticket *t, cnt_quota *q, uint64_t n);
void ticket_drain(ticket *t, cnt_quota *q);
/* The callback, whose context is the ticket. */
void ticket_answer(void *t, cnt_status status);
/* A callback that fails the test. */
void never_called(void *context, cnt_status status);

#endif
