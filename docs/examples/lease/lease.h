/* One limit for many machines. Each leases a share of it from Redis, and makes that the limit of a
 * local quota. README.md has the argument, and what a lease cannot promise. */
#ifndef LEASE_H
#define LEASE_H

#include "cnt.h"

#include <pthread.h>

#define LEASE_LIMIT_MAX (UINT64_C(1) << 52) /* Redis's scripts count in doubles */
enum { LEASE_TERM_MIN_MS = 100, LEASE_TERM_MAX_MS = 24 * 3600 * 1000 };

/* The strings must last until lease_stop. */
struct lease_options {
    const char *host;
    uint16_t port;
    const char *key;     /* the limit's name in Redis */
    uint64_t limit;      /* for all machines together; where they disagree, the least applies */
    uint64_t idle_share; /* what this machine asks for even when it is idle */
    uint32_t term_ms;    /* the same on every machine; 0 is 5 seconds */
    /* Unless NULL, the renewing thread calls this with the reason when renewals begin to fail or
     * the reason changes, and with NULL when they succeed again. */
    void (*report)(const char *problem);
};

struct lease {
    cnt_quota quota; /* cnt_limit gives the share, and cnt_read what is held of it */
    cnt_max refused; /* the largest amount that was refused since the last renewal */
    struct lease_options options;
    char machine[33]; /* random, and so new at each start */
    pthread_t renewer, watchdog;
    pthread_mutex_t mutex; /* guards the rest, and each change of the share */
    pthread_cond_t changed;
    uint64_t deadline; /* when the share must fall to 0, by the monotonic clock */
    bool stopping;
};

/* Starts two threads, with a share of 0. It does not wait for Redis, which may be down. The result
 * is CNT_OK, CNT_INVALID for an option that is missing or out of range, or CNT_NO_RESOURCE. */
cnt_status lease_start(struct lease *lease, const struct lease_options *options);

/* Gives the share back, if Redis answers. No other call on the lease may overlap or follow this
 * one. Units that are still held count against the limit for one more term. */
void lease_stop(struct lease *lease);

/* Never waits for Redis. A refusal makes the next renewal ask for more. */
static inline bool lease_try_acquire(struct lease *lease, uint64_t n) {
    if (cnt_try_acquire(&lease->quota, n))
        return true;
    if (n <= lease->options.limit)
        cnt_observe(&lease->refused, (int64_t)n);
    return false;
}

/* Waits for a release or a larger share: CNT_OK, CNT_TIMEOUT, or CNT_TOO_LARGE if n is over the
 * whole limit. The timeout may be CNT_FOREVER, but machines that each wait for more than an equal
 * part of the limit block each other. Callers are served in no particular order. */
cnt_status lease_acquire(struct lease *lease, uint64_t n, uint64_t timeout_ns);

static inline void lease_release(struct lease *lease, uint64_t n) { cnt_release(&lease->quota, n); }

#endif
