/* The library under test, with an allocator that is watched and can be made to fail. */
#ifndef METRICS_LIBRARY_H
#define METRICS_LIBRARY_H

#include "check.h"
#include "cnt.h"

/* Bytes from CNT_CALLOC that are not yet freed. */
size_t library_memory(void);
/* What the calling thread has done so far. */
uint64_t library_allocations(void);
uint64_t library_locks(void);
uint64_t library_steps(void); /* nodes of a registry's index that it has visited */
/* The calling thread's allocations fail after this many more. -1 ends that. */
void library_fail_after(int successes);
/* Has each of the calling thread's allocations call this first. NULL ends that. */
void library_on_allocation(void (*call)(void));
/* The same for each time that it comes to a lock. */
void library_on_lock(void (*call)(void));
/* The words that the counter's slots take in each thread. */
size_t library_words_of(const cnt_loghist *h);
/* Whether a cnt_stat or a cnt_hist has words in the threads' blocks. */
bool library_has_slot(const void *counter);
/* The bins that a lookup of a missing series examines, on average. */
double library_probes_of(const cnt_stat_family *family);
/* The observations in the last interval that was closed. */
uint64_t library_count_of(const cnt_interval *i);
/* The sum that the export would write, divided by 2^61. */
uint64_t library_carries_of(const cnt_hist *h);
/* With CNT_DEBUG: the first report on this thread since the last call, or "". */
const char *library_take_report(void);
/* From then on a report does not abort the test. */
void library_expect_reports(void);

#endif
