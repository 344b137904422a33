/* The pool of a test, and this process's seat in it. */
#ifndef FIXTURE_H
#define FIXTURE_H

#include "workers.h"

#include <sys/resource.h>

extern cnt_pool *pool;
extern cnt_seat seat;
/* The last message of CNT_DEBUG, while `misuse_expected` is set. Any other report fails the test.
 */
extern const char *misuse;
extern bool misuse_expected;

/* Makes the pool, or makes it anew, and takes no seat. */
void pool_make(uint64_t limit);
void join_pool(void);
/* Jobs that join and acquire that many units. The last two then stop, one of them after an exec. */
void hold_and_exit(int units);
void hold_and_stop(int units);
void hold_and_exec(int units);
void check_that_the_seat_is_void(void);
void check_reaping_leaves(uint64_t value);
/* With nobody else in the pool, checks that our seat holds this much, that exactly the rest can be
 * had, and that all of it can be given back. */
void audit(uint64_t held);

/* Returns the limit to put back. */
struct rlimit run_out_of_files(void);
/* Calls job(0) as process 1 of a new PID namespace, with a /proc of its own or with ours. It skips
 * the test if a worker sets *namespace_refused. */
void in_a_new_namespace(void (*job)(int), bool own_proc);
extern bool *namespace_refused;

#endif
