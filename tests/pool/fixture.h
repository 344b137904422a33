/* The pool of a test, and this process's seat in it. */
#ifndef FIXTURE_H
#define FIXTURE_H

#include "workers.h"

extern cnt_pool *pool;
extern cnt_seat seat;
/* The last message of CNT_DEBUG, while `misuse_expected` is set. Any other report fails the test.
 */
extern const char *misuse;
extern bool misuse_expected;

/* Makes the pool, or makes it anew, and takes no seat. */
void pool_make(uint64_t limit);
void join_pool(void);
/* A job: joins, acquires that many units, and stops. */
void hold_and_stop(int units);
void check_reaping_leaves(uint64_t value);
/* With nobody else in the pool, checks that our seat holds this much, that exactly the rest can be
 * had, and that all of it can be given back. */
void audit(uint64_t held);

#endif
