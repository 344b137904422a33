/* A latency histogram that processes share. A cnt_hist keeps its counts in its own process, so this
 * one has a cnt_striped for each bucket, and a collector exports it:
 *
 *     cnt_collector_init(&collector, shared_hist_collect, &shared->latency);
 *     cnt_metric entry = {"latency_seconds", NULL, NULL, CNT_AS_HISTOGRAM(&collector), 1e-9};
 *
 * All-zero is ready to use. A process that is killed in shared_hist_observe can leave that one
 * value out of the sum. The sum wraps after 292 years of latency, added up over all requests.
 */
#ifndef SHARED_HIST_H
#define SHARED_HIST_H

#include "cnt.h"

/* In nanoseconds, from 10 microseconds to 10 seconds. Each bucket takes 4 KiB. */
static const int64_t shared_hist_bounds[] = {
    10000,    30000,     100000,    300000,     1000000,    3000000,    10000000,
    30000000, 100000000, 300000000, 1000000000, 3000000000, 10000000000};
enum { SHARED_HIST_BUCKETS = sizeof shared_hist_bounds / sizeof *shared_hist_bounds + 1 };

struct shared_hist {
    cnt_striped buckets[SHARED_HIST_BUCKETS], sum;
};

static inline void shared_hist_observe(struct shared_hist *hist, int64_t ns) {
    size_t bucket = 0;
    while (bucket + 1 < SHARED_HIST_BUCKETS && ns > shared_hist_bounds[bucket])
        bucket++;
    cnt_inc(&hist->buckets[bucket]);
    cnt_add(&hist->sum, ns);
}

/* cnt adds up the count from the buckets, so the two agree while other processes observe. */
static inline void shared_hist_collect(void *context, cnt_sink *sink) {
    const struct shared_hist *hist = context;
    uint64_t buckets[SHARED_HIST_BUCKETS];
    for (size_t i = 0; i < SHARED_HIST_BUCKETS; i++)
        buckets[i] = (uint64_t)cnt_read(&hist->buckets[i]);
    cnt_emit(sink, &(cnt_sample){.value = cnt_read(&hist->sum),
                                 .bounds = shared_hist_bounds,
                                 .buckets = buckets,
                                 .bucket_count = SHARED_HIST_BUCKETS});
}

#endif
