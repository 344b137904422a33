/* Scenes for filter_run. Each checks its results, and that it has reached the slow paths. */
#ifndef LOAD_H
#define LOAD_H

/* Sums, limits, quotas and metrics: contention, thefts, waits, thread exits, folds and exports. */
void load_threads(void);
/* A thread under the filter takes back an idle thread's reserves of a cnt_exact, a cnt_quota and a
 * cnt_signal. Unless it is NULL, `before_filter` runs when those are out. */
void load_thefts(void (*before_filter)(void));

#endif
