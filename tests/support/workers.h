/* Processes for tests, and the memory that they share. A failed CHECK in a worker aborts it, which
 * fails the call that waits for it. Workers die with their parent. */
#ifndef WORKERS_H
#define WORKERS_H

#include "check.h"
#include "cnt.h"
#include "crew.h"

#include <sys/types.h>

/* Zeroed, and shared with the workers that start later. */
void *shared_memory(size_t size);

/* Forks a process that calls job(id) and exits. */
pid_t worker_start(void (*job)(int), int id);
/* Waits for it to end well. */
void worker_join(pid_t worker);
void worker_run(void (*job)(int), int id);
/* Kills one that has not failed by itself, and waits for it. */
void worker_kill(pid_t worker);
void worker_await_kill(pid_t worker);

/* A worker calls this when it is ready, and stays stopped until it is continued. */
void stop_here(void);
void worker_await_stop(pid_t worker);
pid_t worker_start_until_stop(void (*job)(int), int id);

/* A worker calls this to stop under its parent's ptrace, which worker_await_stop waits for. */
void trace_from_here(void);
/* Runs one instruction. Returns false if the worker has reached stop_here instead. */
bool worker_step(pid_t worker);
/* Lets a traced worker run on to stop_here. */
void worker_finish_steps(pid_t worker);

/* CNT_TEST_STRESS times as many. */
int rounds(int usual);

#endif
