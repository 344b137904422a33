/* What it costs to keep a quota's peak and cheap total, and to read that total. */
#define _GNU_SOURCE
#include "scene.h"
#include "sizes.h"

#include <pthread.h>

/* Two more limiters. Their peaks must have risen over what they hold at the end. */
static cnt_quota tracked APART;
static uint64_t tolerance;

OPERATION bool tracked_take(uint64_t n) { return cnt_try_acquire(&tracked, n); }
OPERATION void tracked_give(uint64_t n) { cnt_release(&tracked, n); }

OPERATION void tracked_open(uint64_t limit, uint64_t held) {
    bench_require(!cnt_quota_init(&tracked, limit) && !cnt_quota_track(&tracked, tolerance) &&
                  tracked_take(held));
}

OPERATION uint64_t tracked_close(void) {
    uint64_t held = cnt_read(&tracked), total = cnt_read_fast(&tracked);
    bench_require(cnt_peak(&tracked) > held && held <= total && total <= held + tolerance);
    cnt_destroy(&tracked);
    return held;
}

static atomic_word peak APART;

OPERATION bool cas_peak_take(uint64_t n) {
    for (uint64_t old = peek(&cas.held); n <= cas.limit - old;) {
        if (atomic_compare_exchange_weak(&cas.held, &old, old + n))
            return cas_raise(&peak, old + n), true;
    }
    return false;
}

OPERATION void cas_peak_give(uint64_t n) { atomic_fetch_sub(&cas.held, n); }
OPERATION void cas_peak_open(uint64_t limit, uint64_t held) {
    peak = 0;
    cas_word_open(limit, held);
}

OPERATION uint64_t cas_peak_close(void) {
    bench_require(peak > cas.held);
    return cas.held;
}

/* The limit, for a scene whose argument is the tolerance in KiB. */
static uint64_t far_within(long kib) {
    tolerance = (uint64_t)kib * KIB;
    return FAR;
}

static const long extremes[] = {0, 16384, -1};
SCENE(track, tracked, PAIRS, far_within(argument), 0, 2, .arguments = extremes)
SCENE(track, quota, PAIRS, FAR, 0, .threads = 2)
SCENE(track, cas_peak, PAIRS, FAR, 0, .threads = 2)

#define CAS_PEAK "one shared CAS word with a CAS peak"
#define TOO_STRICT \
    .cause = "With no room for reserves cnt uses the same two words, once it has checked for a " \
             "reserve."
TABLE(BENCH_LOOPS, "Keeping a peak", "An operation acquires or releases one unit.")
ROW("track/tracked/16384", "`cnt_quota` with a tolerance of 16 MiB", "track/quota",
    "one that is not tracked", .reference = true)
ROW("track/tracked/0", "`cnt_quota` with a tolerance of 0", "track/cas_peak", CAS_PEAK, TOO_STRICT)

#define ALLOCATIONS(id) WINDOW(id, 64, random_size)
static const long tolerances[] = {0, 4, 16, 64, 256, 1024, 16384, -1};
SCENE(tolerance, tracked, ALLOCATIONS, far_within(argument), 0, 2, .arguments = tolerances)
SCENE(tolerance, quota, ALLOCATIONS, FAR, 0, .threads = 2)
SCENE(tolerance, cas_peak, ALLOCATIONS, FAR, 0, .threads = 2)

TABLE(BENCH_DETAILS, "From an exact peak to a loose one",
      "Each thread keeps its last 64 grants, with the sizes of the shapes. An operation is one "
      "request, with the release of the grant that it replaces.",
      .curves = "tolerance, KiB")
ROW("tolerance/tracked/{}", "`cnt_quota`, tracked to within {} KiB", "tolerance/cas_peak", CAS_PEAK,
    TOO_STRICT)
ROW("tolerance/quota", "`cnt_quota`, not tracked", "tolerance/cas_peak", CAS_PEAK)

/* Sleeping threads, each of which has used the quota often and still holds one unit. */
static struct {
    pthread_t threads[10000];
    sem_t arrived, dismissed;
    uint64_t count, wrong;
} holders;

static void *hold(void *unused) {
    REPEAT(256, bench_require(tracked_take(1)); tracked_give(1))
    bench_require(tracked_take(1));
    bench_require(!sem_post(&holders.arrived) && !sem_wait(&holders.dismissed));
    tracked_give(1);
    return unused;
}

static void holders_setup(long count) {
    pthread_attr_t small;
    tracked_open(far_within(16384), 0);
    holders.count = (uint64_t)count;
    bench_require(!sem_init(&holders.arrived, 0, 0) && !sem_init(&holders.dismissed, 0, 0) &&
                  !pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 65536));
    while (count--)
        bench_require(!pthread_create(&holders.threads[count], &small, hold, NULL));
    pthread_attr_destroy(&small);
    for (uint64_t i = 0; i < holders.count; i++)
        bench_require(!sem_wait(&holders.arrived));
}

static void total_run(int thread, long operations) {
    uint64_t wrong = 0, least = holders.count, slack = tolerance;
    (void)thread;
    REPEAT(operations, wrong += cnt_read_fast(&tracked) - least > slack)
    holders.wrong += wrong;
}

static bool holders_finish(uint64_t operations) {
    for (uint64_t i = 0; i < holders.count; i++)
        bench_require(!sem_post(&holders.dismissed));
    while (holders.count)
        pthread_join(holders.threads[--holders.count], NULL);
    sem_destroy(&holders.arrived);
    sem_destroy(&holders.dismissed);
    return tracked_close() == 0 && operations && !holders.wrong;
}

static const long crowds[] = {2, 10000, -1};
WORKLOAD(total, "total", holders_setup, total_run, holders_finish, 1, crowds, 100000,
         .operations = 5000000, .warm_up = 1000000)

TABLE(BENCH_DETAILS, "The cheap total", "One thread reads. The others hold units, and are asleep.")
ROW("total/10000", "`cnt_read_fast` of a quota that 10,000 threads use", "total/2",
    "with 2 threads", .reference = true)
