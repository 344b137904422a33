/* One call on a thread or in a process of its own. */
#ifndef ERRAND_H
#define ERRAND_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

typedef struct errand {
    pthread_t thread;
    void (*call)(void *);
    void *argument;
    atomic_int id;
    atomic_bool done;
} errand;

void errand_start(errand *e, void (*call)(void *), void *argument);

/* Waits until the kernel has the thread asleep within the call, or the call has returned, and says
 * which. A thread that spins does neither, and its test runs out of time. */
bool errand_sleeps(errand *e);

/* Returns whether the thread was cancelled. */
bool errand_join(errand *e);

void in_thread(void (*call)(void *), void *argument);

/* Forks, and checks that the child returns from the call. */
void in_child(void (*call)(void *), void *argument);

#endif
