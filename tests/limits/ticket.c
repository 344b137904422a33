#include "ticket.h"

#include <string.h>

void ticket_answer(void *context, cnt_status status) {
    static atomic_uint turns;
    ticket *t = context;
    CHECK(status != CNT_PENDING);
    t->turn = atomic_fetch_add_explicit(&turns, 1, memory_order_relaxed);
    t->thread = pthread_self();
    CHECK_EQ(atomic_exchange(&t->status, status), CNT_PENDING);
}

void never_called(void *context, cnt_status status) {
    (void)context;
    check_fail(__FILE__, __LINE__, "called back with \"%s\"", cnt_strerror(status));
}

/* A request needs no initialising, so it starts as rubbish. */
static cnt_request *blank(ticket *t) {
    t->status = CNT_PENDING;
    return memset(&t->request, 0xa5, sizeof t->request);
}

void ticket_acquire(ticket *t, cnt_quota *q, uint64_t n) {
    CHECK_EQ(cnt_acquire_async(q, n, blank(t), ticket_answer, t), CNT_PENDING);
}

void ticket_drain(ticket *t, cnt_quota *q) {
    CHECK_EQ(cnt_drain_async(q, blank(t), ticket_answer, t), CNT_PENDING);
}
