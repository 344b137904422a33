/* What the tests of fork share: counters, a tree of two quotas, and things to do with them on
 * either side of a fork. */
#ifndef FORKING_H
#define FORKING_H

#include "counters.h"
#include "crew.h"
#include "errand.h"
#include "waiter.h"

extern counters all;
extern cnt_quota parent, child;

void forking_set_up(void);

void start_aggregator(void *unused);
void await_publication(void *unused);

/* ASan's allocator does not survive a fork while a thread is starting or ending. */
void start_aggregator_fully(void);

/* In a child: has all the counts and all the room, and can do all that its parent could. */
void carry_on(void *unused);

void release_four(void *unused);

/* In a child that holds nothing. The new waiter is likely to get the stack of an old one. */
void check_no_waiters(void *unused);

void pass_the_queue(void *unused);

/* Forks while four units are held, and threads wait at both levels. */
void fork_with_waiters(void (*call)(void *));

#endif
