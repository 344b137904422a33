#define _POSIX_C_SOURCE 200809L
#include "lease.h"

#include "ledger.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

#define SECOND UINT64_C(1000000000)

/* Times, in periods. There is a renewal each period, and a share ends early by a margin for a late
 * watchdog and for clocks that run at different rates. */
enum { TERM = 10, SHARE_LASTS = 8, OUT_OF_TOUCH = 5 };

/* What the renewing thread alone knows. */
struct renewer {
    struct lease *lease;
    struct ledger ledger;
    char reported[sizeof((struct ledger *)0)->problem];
    uint64_t needs[TERM], rounds;
    char epoch[LEDGER_EPOCH_SIZE];
    struct {
        uint64_t tick, at;
    } seen[2 * TERM]; /* the latest replies, newest first; a tick of 0 is none */
};

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }
static uint64_t most(uint64_t a, uint64_t b) { return a > b ? a : b; }

/* For the calls that fail only over CNT_LIMIT_MAX. No share is over LEASE_LIMIT_MAX. */
static void in_range(cnt_status status) {
    if (status != CNT_OK)
        abort();
}

static uint64_t periods(const struct lease *lease, uint64_t count) {
    return lease->options.term_ms * (SECOND / 1000) / TERM * count;
}

static uint64_t now(void) {
    struct timespec time = {0, 0};
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static struct timespec as_timespec(uint64_t ns) {
    return (struct timespec){.tv_sec = (time_t)(ns / SECOND), .tv_nsec = (long)(ns % SECOND)};
}

/* With the mutex. It returns early if the lease changes. */
static void sleep_until(struct lease *lease, uint64_t time) {
    struct timespec until = as_timespec(time);
    pthread_cond_timedwait(&lease->changed, &lease->mutex, &until);
}

/* With the mutex. Returns whether the lease has run out. */
static bool end_share_if_due(struct lease *lease) {
    bool due = now() >= lease->deadline;
    if (due)
        in_range(cnt_set_limit(&lease->quota, 0));
    return due;
}

/* A thread of its own, as no timeout bounds a name lookup or a reply that trickles in. */
static void *watch(void *argument) {
    struct lease *lease = argument;
    pthread_mutex_lock(&lease->mutex);
    while (!lease->stopping)
        sleep_until(lease,
                    end_share_if_due(lease) ? now() + periods(lease, TERM) : lease->deadline);
    pthread_mutex_unlock(&lease->mutex);
    return NULL;
}

/* The most that was held since the last renewal, and up to a quarter of the share more. A tolerance
 * of 0 takes the threads' reserves back, so that the next peak starts from what is really held. */
static uint64_t take_peak(struct lease *lease) {
    in_range(cnt_quota_track(&lease->quota, 0));
    uint64_t peak = cnt_take_peak(&lease->quota);
    in_range(cnt_quota_track(&lease->quota, cnt_limit(&lease->quota) / 4));
    return peak;
}

/* The greatest need of the last term: a quarter over the peak, or double after a refusal. */
static uint64_t estimate_demand(struct renewer *self, uint64_t keep) {
    struct lease *lease = self->lease;
    uint64_t peak = take_peak(lease);
    int64_t refused;
    self->needs[self->rounds++ % TERM] = cnt_try_take(&lease->refused, &refused)
                                             ? 2 * (keep + (uint64_t)refused)
                                             : peak + (peak + 3) / 4;
    uint64_t demand = 0;
    for (int i = 0; i < TERM; i++)
        demand = most(demand, self->needs[i]);
    return demand;
}

/* A machine that has not heard from Redis cannot blame others for their silence. So after an outage
 * each of them has a whole term to say what it still holds. */
static void forget_ticks_if_out_of_touch(struct renewer *self) {
    if (now() - self->seen[0].at > periods(self->lease, OUT_OF_TOUCH))
        memset(self->seen, 0, sizeof self->seen);
}

static void remember_tick(struct renewer *self, const struct ledger_reply *reply) {
    forget_ticks_if_out_of_touch(self);
    if (strcmp(self->epoch, reply->epoch) != 0)
        memset(self->seen, 0, sizeof self->seen);
    memcpy(self->epoch, reply->epoch, sizeof self->epoch);
    memmove(self->seen + 1, self->seen, sizeof self->seen - sizeof *self->seen);
    self->seen[0].tick = reply->tick;
    self->seen[0].at = now();
}

static uint64_t tick_of_a_term_ago(struct renewer *self) {
    forget_ticks_if_out_of_touch(self);
    uint64_t time = now();
    for (size_t i = 0; i < sizeof self->seen / sizeof *self->seen; i++)
        if (time - self->seen[i].at >= periods(self->lease, TERM))
            return self->seen[i].tick;
    return 0;
}

static void adopt(struct lease *lease, const struct ledger_reply *reply, uint64_t deadline) {
    pthread_mutex_lock(&lease->mutex);
    end_share_if_due(lease);
    if (!lease->stopping && now() < deadline) {
        uint64_t continued = least(reply->share, cnt_limit(&lease->quota));
        in_range(cnt_set_limit(&lease->quota, reply->complete ? reply->share : continued));
        lease->deadline = deadline;
        pthread_cond_broadcast(&lease->changed);
    }
    pthread_mutex_unlock(&lease->mutex);
}

static void report(struct renewer *self, const char *problem) {
    if (self->lease->options.report && strcmp(self->reported, problem) != 0)
        self->lease->options.report(*problem ? problem : NULL);
    snprintf(self->reported, sizeof self->reported, "%s", problem);
}

static void renew(struct renewer *self, bool leaving) {
    struct lease *lease = self->lease;
    struct ledger_request request = {.leaving = leaving};
    struct ledger_reply reply;
    /* Only this thread raises the share, and above the share the value can only fall. */
    pthread_mutex_lock(&lease->mutex);
    request.keep = most(cnt_limit(&lease->quota), cnt_read(&lease->quota));
    pthread_mutex_unlock(&lease->mutex);
    if (!leaving) {
        uint64_t demand = estimate_demand(self, request.keep);
        request.want = least(most(demand, lease->options.idle_share), lease->options.limit);
        request.idle = demand == 0;
    }
    request.old_tick = tick_of_a_term_ago(self);
    memcpy(request.epoch, self->epoch, sizeof request.epoch);

    uint64_t deadline =
        now() + periods(lease, SHARE_LASTS); /* from before Redis can have seen it */
    bool renewed = ledger_renew(&self->ledger, &request, &reply);
    if (renewed) {
        remember_tick(self, &reply);
        adopt(lease, &reply, deadline);
    }
    report(self, renewed ? "" : self->ledger.problem);
}

/* Returns false at once if the lease is stopping. */
static bool wait_for_round(struct lease *lease, uint64_t time) {
    pthread_mutex_lock(&lease->mutex);
    while (!lease->stopping && now() < time)
        sleep_until(lease, time);
    bool stopping = lease->stopping;
    pthread_mutex_unlock(&lease->mutex);
    return !stopping;
}

static void *keep_renewing(void *argument) {
    struct lease *lease = argument;
    struct renewer self = {.lease = lease,
                           .ledger = {.options = &lease->options, .machine = lease->machine}};
    for (uint64_t next = 0; wait_for_round(lease, next);) {
        next = now() + periods(lease, 1);
        renew(&self, false);
    }
    renew(&self, true);
    ledger_disconnect(&self.ledger);
    return NULL;
}

/* With every signal blocked, so that a write to a closed connection raises no SIGPIPE. */
static bool spawn(pthread_t *thread, void *(*run)(void *), struct lease *lease) {
    sigset_t all, old;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);
    bool started = pthread_create(thread, NULL, run, lease) == 0;
    pthread_sigmask(SIG_SETMASK, &old, NULL);
    return started;
}

static bool name_machine(struct lease *lease) {
    unsigned char bytes[sizeof lease->machine / 2];
    if (getentropy(bytes, sizeof bytes) != 0)
        return false;
    for (size_t i = 0; i < sizeof bytes; i++)
        snprintf(lease->machine + 2 * i, 3, "%02x", bytes[i]);
    return true;
}

static bool init_monotonic(pthread_cond_t *condition) {
    pthread_condattr_t attributes;
    if (pthread_condattr_init(&attributes) != 0)
        return false;
    bool made = pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC) == 0 &&
                pthread_cond_init(condition, &attributes) == 0;
    pthread_condattr_destroy(&attributes);
    return made;
}

static void stop_granting(struct lease *lease) {
    pthread_mutex_lock(&lease->mutex);
    lease->stopping = true;
    in_range(cnt_set_limit(&lease->quota, 0));
    pthread_cond_broadcast(&lease->changed);
    pthread_mutex_unlock(&lease->mutex);
    pthread_join(lease->watchdog, NULL);
}

static void destroy(struct lease *lease) {
    pthread_cond_destroy(&lease->changed);
    pthread_mutex_destroy(&lease->mutex);
    cnt_destroy(&lease->refused);
    cnt_destroy(&lease->quota);
}

cnt_status lease_start(struct lease *lease, const struct lease_options *options) {
    uint32_t term_ms = options->term_ms ? options->term_ms : 5000;
    if (!options->host || !options->port || !options->key || options->limit > LEASE_LIMIT_MAX ||
        term_ms < LEASE_TERM_MIN_MS || term_ms > LEASE_TERM_MAX_MS)
        return CNT_INVALID;
    *lease = (struct lease){.options = *options, .mutex = PTHREAD_MUTEX_INITIALIZER};
    lease->options.term_ms = term_ms;
    if (!name_machine(lease) || !init_monotonic(&lease->changed))
        return CNT_NO_RESOURCE;
    in_range(cnt_quota_init(&lease->quota, 0));
    cnt_max_init(&lease->refused);
    if (spawn(&lease->watchdog, watch, lease)) {
        if (spawn(&lease->renewer, keep_renewing, lease))
            return CNT_OK;
        stop_granting(lease);
    }
    destroy(lease);
    return CNT_NO_RESOURCE;
}

void lease_stop(struct lease *lease) {
    stop_granting(lease);
    pthread_join(lease->renewer, NULL);
    destroy(lease);
}

cnt_status lease_acquire(struct lease *lease, uint64_t n, uint64_t timeout_ns) {
    if (n > lease->options.limit)
        return CNT_TOO_LARGE;
    /* In short spells, so that each renewal hears of the refusal. */
    for (uint64_t start = now(); !lease_try_acquire(lease, n);) {
        uint64_t waited = now() - start;
        if (waited >= timeout_ns)
            return CNT_TIMEOUT;
        uint64_t spell = least(timeout_ns - waited, periods(lease, 1) / 4);
        cnt_status status = cnt_acquire(&lease->quota, n, spell);
        if (status == CNT_OK)
            break;
        if (status != CNT_TIMEOUT) { /* a quota lets nobody wait for more than its limit */
            struct timespec nap = as_timespec(spell);
            nanosleep(&nap, NULL);
        }
    }
    return CNT_OK;
}
