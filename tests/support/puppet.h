/* A puppet is a thread that can be stopped before any atomic operation of the library, as if it had
 * been preempted there. See steps.h. A test that has to wait for a stopped puppet hangs, and so
 * fails. */
#ifndef PUPPET_H
#define PUPPET_H

#include "limiter.h"

typedef struct puppet puppet;

puppet *puppet_new(void);
void puppet_free(puppet *p);

/* Runs a call to its end. */
void puppet_run(puppet *p, void (*call)(void));
/* Starts a call, and stops it after so many steps. False if it has ended before. */
bool puppet_run_for(puppet *p, void (*call)(void), unsigned steps);
/* Starts a call, and stops it once it polls a word or two. False if it has ended without that. */
bool puppet_run_until_it_polls(puppet *p, void (*call)(void));
/* Lets a stopped puppet take one step. False if its call has ended. */
bool puppet_step(puppet *p);
/* Lets a stopped puppet run on, and does not wait for it. */
void puppet_resume(puppet *p);
/* Lets the call of a stopped puppet end. */
void puppet_finish(puppet *p);

/* For a call that sleeps, these three come in turn. The second stops it at its next step outside
 * the library's locks, and the third waits for that. */
void puppet_start(puppet *p, void (*call)(void));
void puppet_stop_on_waking(puppet *p);
bool puppet_await_stop(puppet *p);

/* Of a stopped puppet: whether it holds any of the library's locks. */
bool puppet_holds_a_lock(const puppet *p);
/* And what its thread has done so far. */
probe_events puppet_events(const puppet *p);

/* From now on a step to this memory, on any thread, fails the test. It replaces the last range. */
void forbid_steps(const void *start, size_t size);

#endif
