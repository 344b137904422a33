/* Waiting for a quota on a libuv loop, without blocking it.
 *
 * cnt calls back on whichever thread made the room, and libuv's handles belong to one thread. So
 * the callback only puts the wait in its loop's inbox and wakes that loop, which does the rest.
 * Make every call here on the loop's thread.
 */
#ifndef LOOP_WAIT_H
#define LOOP_WAIT_H

#include "cnt.h"

#include <pthread.h>
#include <uv.h>

/* One for each loop. It keeps the loop running while it has waits, and no longer. */
struct loop_inbox {
    uv_async_t wake;
    size_t waits;         /* begun, and neither cancelled nor delivered */
    pthread_mutex_t lock; /* guards the list, and is held for no longer than that takes */
    struct loop_wait *first, **last; /* decided, in that order */
};

struct loop_wait {
    cnt_request request;
    struct loop_inbox *inbox;
    cnt_done *done;
    void *context;
    cnt_status status;
    struct loop_wait *next;
};

static inline void loop_inbox_forget_one(struct loop_inbox *inbox) {
    if (--inbox->waits == 0)
        uv_unref((uv_handle_t *)&inbox->wake);
}

/* On any thread. The wake-up is under the lock, or the loop might find the wait, finish and close
 * the inbox first. */
static inline void loop_inbox_post(void *context, cnt_status status) {
    struct loop_wait *wait = context;
    struct loop_inbox *inbox = wait->inbox;
    pthread_mutex_lock(&inbox->lock);
    wait->status = status;
    wait->next = NULL;
    *inbox->last = wait;
    inbox->last = &wait->next;
    uv_async_send(&inbox->wake);
    pthread_mutex_unlock(&inbox->lock);
}

static inline void loop_inbox_deliver(uv_async_t *wake) {
    struct loop_inbox *inbox = wake->data;
    pthread_mutex_lock(&inbox->lock);
    struct loop_wait *wait = inbox->first;
    inbox->first = NULL;
    inbox->last = &inbox->first;
    pthread_mutex_unlock(&inbox->lock);
    for (struct loop_wait *next; wait; wait = next) {
        next = wait->next; /* the function may free the wait */
        loop_inbox_forget_one(inbox);
        wait->done(wait->context, wait->status);
    }
}

/* Returns 0, or libuv's error. */
static inline int loop_inbox_init(struct loop_inbox *inbox, uv_loop_t *loop) {
    *inbox = (struct loop_inbox){.last = &inbox->first};
    int error = uv_async_init(loop, &inbox->wake, loop_inbox_deliver);
    if (error)
        return error;
    inbox->wake.data = inbox;
    uv_unref((uv_handle_t *)&inbox->wake);
    pthread_mutex_init(&inbox->lock, NULL);
    return 0;
}

/* When it has no waits, as after uv_run has returned 0. Run the loop again before freeing it. */
static inline void loop_inbox_close(struct loop_inbox *inbox) {
    uv_close((uv_handle_t *)&inbox->wake, NULL);
    pthread_mutex_destroy(&inbox->lock);
}

/* As cnt_acquire_async, but `done` is called by the inbox's loop, and never inside this call. */
static inline cnt_status loop_acquire(struct loop_inbox *inbox, cnt_quota *quota, uint64_t n,
                                      struct loop_wait *wait, cnt_done *done, void *context) {
    wait->inbox = inbox;
    wait->done = done;
    wait->context = context;
    cnt_status status = cnt_acquire_async(quota, n, &wait->request, loop_inbox_post, wait);
    if (status == CNT_PENDING && inbox->waits++ == 0)
        uv_ref((uv_handle_t *)&inbox->wake);
    return status;
}

/* For a wait whose `done` has not been called. True if it is withdrawn and holds nothing. False if
 * `done` is on its way: keep the wait until then, and release what it was granted. */
static inline bool loop_cancel(struct loop_wait *wait) {
    bool withdrawn = cnt_cancel(&wait->request);
    if (withdrawn)
        loop_inbox_forget_one(wait->inbox);
    return withdrawn;
}

#endif
