/* Bursts of threads and of series, and what they leave behind. */
#ifndef BURSTS_H
#define BURSTS_H

#include "limiter.h"

/* So many blocks may stay parked while few threads run. One more is a surplus. */
enum { SPARE_BLOCKS = 8 };
/* So many updates in a row give a series per-thread words, unless the thread is preempted. */
enum { BUSY = 300 };

/* So many threads call job(0) to job(threads - 1), each with a block of its own, and then end. */
void burst_of_threads(int threads, void (*job)(int));
/* A job that does nothing. */
void idle(int id);
/* Has every block that is parked now folded. */
void fold_parked_blocks(void);
/* Observes v in a series until its row has a slot, and returns how often. */
uint64_t heat(cnt_loghist *series, int64_t v);
/* The label value for a number. It lasts until the calling thread's next call. */
const char *label_of(int number);
/* How many blocks the walks of one scrape visit. */
uint64_t steps_of_scrape(const cnt_registry *registry);

#endif
