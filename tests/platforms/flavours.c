/* Every flavour, with threads, on any platform. A broken wait shows as the runner's time-out. */
#include <stdatomic.h>
#include <string.h>

static atomic_uint thefts_made;
#define CNT_IMPL_EVENT(name) (void)(strcmp(#name, "theft") || thefts_made++)
#ifdef FORCE_THEFTS
#include "../support/force_thefts.h"
#endif
#define CNT_IMPLEMENTATION
#include "cnt.h"

#include "system.h"

#ifndef WITH_SIGNALS
#define WITH_SIGNALS CNT_HAS_SIGNAL
#endif

enum { THREADS = 4, ROUNDS = 20000, MILLISECOND = 1000000 };
#define BIG (INT64_C(5) << 32)

static gate arrived = GATE_INIT, may_leave = GATE_INIT;

/* Runs a function on several threads, and `meanwhile`, if there is one, on this. */
static void in_parallel(system_result(SYSTEM_CALLBACK *run)(void *), void *argument,
                        void (*meanwhile)(void)) {
    system_thread threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        threads[i] = start(run, argument);
    if (meanwhile)
        meanwhile();
    for (int i = 0; i < THREADS; i++)
        join(threads[i]);
}

/* Sums ----------------------------------------------------------------------------------------- */

/* Each step carries into the high half of a word, so a torn access is no multiple of it. */
#define STEP INT64_C(0xfffffffb)
#define WAVE (STEP * THREADS * ROUNDS)

static cnt_stat plain, taken_from;
static cnt_striped striped;
static cnt_eventual eventual, draining = CNT_EVENTUAL_DRAINING_INIT;
static cnt_sloppy sloppy = CNT_SLOPPY_INIT(100 * STEP);
static int64_t taken;

THREAD(add_to_sums) {
    for (int i = 0; i < ROUNDS; i++) {
        cnt_add(&plain, STEP);
        cnt_add(&taken_from, STEP);
        cnt_add(&striped, STEP);
        cnt_add(&eventual, STEP);
        cnt_add(&draining, STEP);
        cnt_add(&sloppy, STEP);
    }
    return 0;
}

static void watch_sums(void) {
    int64_t last[5] = {0};
    for (int i = 0; i < 500; i++) {
        int64_t now[5] = {cnt_read(&plain), cnt_read(&striped), cnt_read(&eventual),
                          cnt_read(&draining), cnt_read(&sloppy)};
        for (int sum = 0; sum < 5; sum++)
            EXPECT(now[sum] >= last[sum] && now[sum] % STEP == 0);
        memcpy(last, now, sizeof last);
        taken += cnt_take(&taken_from);
    }
}

static void sums_are_exact_past_32_bits_as_threads_come_and_go(void) {
    EXPECT(cnt_aggregator_start(MILLISECOND) == CNT_OK);
    for (int wave = 0; wave < 3; wave++)
        in_parallel(add_to_sums, NULL, watch_sums);
    cnt_aggregator_stop();
    EXPECT(cnt_read(&plain) == 3 * WAVE);
    EXPECT(taken + cnt_take(&taken_from) == 3 * WAVE);
    EXPECT(cnt_take(&striped) == 3 * WAVE && cnt_read(&striped) == 0);
    EXPECT(cnt_read(&eventual) == 3 * WAVE && cnt_read(&draining) == 3 * WAVE);
    EXPECT(cnt_read(&sloppy) == 3 * WAVE && cnt_compare(&sloppy, 3 * WAVE) == 0);
    EXPECT(3 * WAVE - cnt_read_fast(&sloppy) <= cnt_error_bound(&sloppy));
}

static void aggregator_publishes_each_period_and_stops_at_once(void) {
    EXPECT(cnt_aggregator_start(MILLISECOND) == CNT_OK);
    EXPECT(cnt_aggregator_start(MILLISECOND) == CNT_BUSY);
    for (int i = 0; i < 3; i++) {
        cnt_sub(&eventual, BIG);
        cnt_sub(&draining, BIG);
        while (cnt_read_fast(&eventual) != cnt_read(&eventual) ||
               cnt_read_fast(&draining) != cnt_read(&draining))
            yield();
    }
    cnt_aggregator_stop();
    EXPECT(cnt_read_fast(&draining) == 3 * (WAVE - BIG));
    EXPECT(cnt_aggregator_start(CNT_FOREVER) == CNT_OK);
    cnt_aggregator_stop();
}

THREAD(add_to_many) {
    for (int i = 0; i < ROUNDS; i++)
        cnt_add((cnt_stat *)data + i, BIG + i);
    return 0;
}

static void storage_grows_with_the_number_of_counters(void) {
    static cnt_stat many[ROUNDS];
    in_parallel(add_to_many, many, NULL);
    for (int i = 0; i < ROUNDS; i++) {
        EXPECT(cnt_read(&many[i]) == THREADS * (BIG + i));
        cnt_destroy(&many[i]);
    }
}

/* Limits --------------------------------------------------------------------------------------- */

static cnt_approx approx = CNT_APPROX_INIT(0);
static cnt_exact exact = CNT_EXACT_INIT(0);
static cnt_quota quota = CNT_QUOTA_INIT(0), child;

/* One face for all limits. */
typedef struct limit {
    bool (*add)(uint64_t n), (*sub)(uint64_t n);
    uint64_t (*read)(void);
    void (*reset)(uint64_t most);
} limit;

#define LIMIT(name, adding, subtracting, initialising) \
    static bool name##_add(uint64_t n) { return adding; } \
    static bool name##_sub(uint64_t n) { return subtracting; } \
    static uint64_t name##_read(void) { return cnt_read(&(name)); } \
    static void name##_reset(uint64_t n) { \
        cnt_destroy(&(name)); \
        EXPECT((initialising) == CNT_OK); \
    } \
    static limit name##_limit = {name##_add, name##_sub, name##_read, name##_reset}

LIMIT(approx, cnt_try_add(&approx, n), cnt_try_sub(&approx, n), cnt_approx_init(&approx, n));
LIMIT(exact, cnt_try_add(&exact, n), cnt_try_sub(&exact, n), cnt_exact_init(&exact, n));
LIMIT(quota, cnt_try_acquire(&quota, n), (cnt_release(&quota, n), true), cnt_quota_init(&quota, n));
#if WITH_SIGNALS
static cnt_signal signalled = CNT_SIGNAL_INIT(0);
LIMIT(signalled, cnt_try_add(&signalled, n), cnt_try_sub(&signalled, n),
      cnt_signal_init(&signalled, n));
#endif

static limit *const limits[] = {&approx_limit, &exact_limit, &quota_limit,
#if WITH_SIGNALS
                                &signalled_limit,
#endif
                                NULL};
static limit *const *const exact_limits = limits + 1;

/* Leaves the thread with one unit, and a reserve. */
THREAD(keep_one_unit) {
    const limit *l = data;
    for (int i = 0; i < 100; i++)
        EXPECT(l->add(1) && l->sub(1));
    EXPECT(l->add(1));
    return 0;
}

THREAD(keep_one_unit_and_sleep) {
    keep_one_unit(data);
    gate_open(&arrived);
    gate_pass(&may_leave);
    return 0;
}

static system_thread start_sleeper(limit *l) {
    l->reset(BIG);
    system_thread sleeper = start(keep_one_unit_and_sleep, l);
    gate_pass(&arrived);
    return sleeper;
}

static void end_sleeper(system_thread sleeper) {
    gate_open(&may_leave);
    join(sleeper);
}

static void expect_room_for_all_but(const limit *l, uint64_t held) {
    EXPECT(l->add(BIG - held) && !l->add(1) && l->read() == BIG);
    EXPECT(l->sub(BIG) && l->read() == 0);
}

static void limits_get_back_the_reserves_of_ended_threads(void) {
    for (limit *const *l = limits; *l; l++) {
        (*l)->reset(BIG);
        in_parallel(keep_one_unit, *l, NULL);
        expect_room_for_all_but(*l, THREADS);
    }
}

static void exact_limits_steal_a_sleeping_threads_reserve(void) {
    for (limit *const *l = exact_limits; *l; l++) {
        system_thread sleeper = start_sleeper(*l);
        unsigned thefts = thefts_made;
        expect_room_for_all_but(*l, 1);
        EXPECT(thefts_made > thefts);
        end_sleeper(sleeper);
    }
}

enum { TIGHT = 1000 };
static atomic_bool enough;
static limit *contested;

THREAD(churn) {
    gate_open(&arrived);
    for (unsigned i = 1; !enough; i++) {
        EXPECT(contested->add(1));
        EXPECT(contested->sub(1));
        if (i % 1024 == 0)
            yield();
    }
    return 0;
}

/* Asks for all that the churning threads can leave, which needs their reserves. */
static void rob(void) {
    for (int i = 0; i < THREADS; i++)
        gate_pass(&arrived);
    for (int i = 0; i < 100; i++) {
        EXPECT(contested->add(TIGHT - THREADS) && !contested->add(THREADS + 1));
        EXPECT(contested->sub(TIGHT - THREADS));
        yield();
    }
    enough = true;
}

static void exact_limits_grant_what_fits_while_owners_run(void) {
    for (limit *const *l = exact_limits; *l; l++) {
        contested = *l;
        contested->reset(TIGHT);
        enough = false;
        in_parallel(churn, NULL, rob);
        EXPECT(contested->read() == 0);
    }
}

static atomic_uint granted;

THREAD(fill) {
    while (((const limit *)data)->add(1))
        granted++;
    return 0;
}

static void racing_threads_fill_a_limit_and_never_pass_it(void) {
    for (limit *const *l = limits; *l; l++) {
        (*l)->reset(BIG + ROUNDS);
        EXPECT((*l)->add(BIG));
        granted = 0;
        in_parallel(fill, *l, NULL);
        EXPECT(granted == ROUNDS || *l == &approx_limit);
        fill(*l);
        EXPECT(granted == ROUNDS && (*l)->read() == BIG + ROUNDS);
    }
}

/* Waiting -------------------------------------------------------------------------------------- */

THREAD(take_turns) {
    for (int i = 0; i < ROUNDS / 20; i++) {
        EXPECT(cnt_acquire(&child, BIG, CNT_FOREVER) == CNT_OK);
        int before = *(int *)data;
        if (i % 16 == 0)
            yield();
        *(int *)data = before + 1;
        cnt_release(&child, BIG);
    }
    return 0;
}

static void a_parent_quota_makes_waiters_take_turns(void) {
    int turns = 0;
    quota_reset(BIG);
    EXPECT(cnt_quota_init_child(&child, THREADS * BIG, &quota) == CNT_OK);
    in_parallel(take_turns, &turns, NULL);
    EXPECT(turns == THREADS * ROUNDS / 20 && cnt_read(&quota) == 0);
    cnt_destroy(&child);
}

static void a_wait_lasts_as_long_as_its_timeout(void) {
    quota_reset(1);
    EXPECT(cnt_try_acquire(&quota, 1));
    uint64_t began = milliseconds();
    EXPECT(cnt_acquire(&quota, 1, UINT64_C(80) * MILLISECOND) == CNT_TIMEOUT);
    EXPECT(milliseconds() - began >= 50); /* less the step of our clock */
    EXPECT(cnt_drain(&quota, MILLISECOND) == CNT_TIMEOUT);
}

THREAD(wait_until_closed) {
    EXPECT(cnt_acquire(&quota, BIG, CNT_FOREVER) == CNT_CLOSED);
    cnt_release(&quota, 1);
    return 0;
}

/* Returns with one unit held, when a thread is waiting for the whole quota. */
static system_thread start_waiter(void) {
    quota_reset(BIG);
    EXPECT(cnt_try_acquire(&quota, 1));
    system_thread waiter = start(wait_until_closed, NULL);
    while (cnt_try_acquire(&quota, 1)) {
        cnt_release(&quota, 1);
        yield();
    }
    return waiter;
}

static void closing_wakes_a_waiter_and_its_release_ends_a_drain(void) {
    system_thread waiter = start_waiter();
    cnt_close(&quota);
    EXPECT(cnt_drain(&quota, CNT_FOREVER) == CNT_OK && cnt_read(&quota) == 0);
    join(waiter);
}

/* Metrics -------------------------------------------------------------------------------------- */

static cnt_max highest;
static cnt_min lowest;
static cnt_hist spread;

THREAD(observe) {
    for (int64_t i = 1; i <= 1000; i++) {
        cnt_observe(&highest, i << 32);
        cnt_observe(&lowest, -(i << 32));
        cnt_observe(&spread, i << 32);
    }
    return 0;
}

static void metrics_are_exported_past_32_bits(void) {
    static const char *const labels[] = {"side", "low", NULL};
    const int64_t bounds[] = {BIG, 100 * BIG};
    const cnt_metric metrics[] = {
        {.name = "high", .help = "The peak.", .source = CNT_AS_GAUGE(&highest), .scale = 1e-9},
        {.name = "low", .labels = labels, .source = CNT_AS_GAUGE(&lowest)},
        {.name = "spread", .source = CNT_AS_HISTOGRAM(&spread)},
        {.name = "sum_total", .source = CNT_AS_COUNTER(&plain)},
    };
    char text[1024];
    size_t length;
    cnt_quantile median;
    EXPECT(cnt_hist_init(&spread, bounds, 2) == CNT_OK);
    in_parallel(observe, NULL, NULL);
    EXPECT(cnt_hist_quantile(&spread, 0.5, &median) == CNT_OK && median.high == 100 * BIG);
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, metrics, 4) == CNT_OK);
    fputs(text, stdout);
    EXPECT(length == strlen(text));
    EXPECT(!strcmp(text, "# HELP high The peak.\n"
                         "# TYPE high gauge\n"
                         "high 4294.967296\n"
                         "# TYPE low gauge\n"
                         "low{side=\"low\"} -4294967296000\n"
                         "# TYPE spread histogram\n"
                         "spread_bucket{le=\"21474836480\"} 20\n"
                         "spread_bucket{le=\"2147483648000\"} 2000\n"
                         "spread_bucket{le=\"+Inf\"} 4000\n"
                         "spread_sum 8598524526592000\n"
                         "spread_count 4000\n"
                         "# TYPE sum_total counter\n"
                         "sum_total 1030792149840000\n"));
}

/* Life cycle ----------------------------------------------------------------------------------- */

static system_key late_key;
static atomic_int late_calls;

/* Asks to be called again, in as many rounds of destructors as the system makes. */
static void SYSTEM_CALLBACK count_late(void *counter) {
    cnt_add((cnt_stat *)counter, BIG);
    EXPECT(cnt_try_acquire(&quota, 1));
    late_calls++;
#ifndef _WIN32
    set_key(late_key, counter);
#endif
}

THREAD(count_now_and_at_exit) {
    cnt_add((cnt_stat *)data, BIG);
    set_key(late_key, data);
    return 0;
}

static void thread_destructors_can_count(void) {
    static cnt_stat late;
    quota_reset(BIG);
    create_key(&late_key, count_late);
    for (int wave = 0; wave < 10; wave++)
        in_parallel(count_now_and_at_exit, &late, NULL);
    EXPECT(late_calls >= 10 * THREADS);
    EXPECT(cnt_read(&late) == (10 * THREADS + late_calls) * BIG);
    expect_room_for_all_but(&quota_limit, (uint64_t)late_calls);
}

#if WITH_SIGNALS
static void a_signal_is_taken_only_if_it_is_free(void) {
    EXPECT(signal(SIGUSR2, SIG_IGN) != SIG_ERR);
    EXPECT(cnt_signal_install(SIGUSR2) == CNT_BUSY);
    EXPECT(cnt_signal_install(SIGUSR1) == CNT_OK);
    EXPECT(raise(SIGUSR1) == 0 && raise(SIGUSR1) == 0);
}
#endif

#if WITH_SIGNALS && defined(PTHREAD_CANCEL_DISABLE)
static void a_cancelled_waiter_leaves_the_queue(void) {
    system_thread waiter = start_waiter();
    EXPECT(pthread_cancel(waiter) == 0);
    join(waiter);
    expect_room_for_all_but(&quota_limit, 1);
}
#endif

#ifndef _WIN32
static void a_forked_child_gets_the_reserves_of_other_threads(void) {
    for (limit *const *l = limits; *l; l++) {
        system_thread sleeper = start_sleeper(*l);
        int status;
        pid_t forked = fork();
        if (forked == 0) {
            expect_room_for_all_but(*l, 1);
            _Exit(0);
        }
        EXPECT(forked > 0 && waitpid(forked, &status, 0) == forked && status == 0);
        end_sleeper(sleeper);
    }
}
#endif

#if CNT_HAS_POOL
static void a_pool_gets_back_the_units_of_a_dead_process(void) {
    int shared = CNT_IMPL_MAP_FLAGS ^ MAP_PRIVATE ^ MAP_SHARED; /* strict C11 hides MAP_ANONYMOUS */
    cnt_pool *pool = mmap(NULL, sizeof *pool, PROT_READ | PROT_WRITE, shared, -1, 0);
    cnt_seat seat;
    int status;
    EXPECT(pool != MAP_FAILED && cnt_pool_init(pool, 3 * BIG) == CNT_OK);
    pid_t forked = fork();
    EXPECT(cnt_pool_join(pool, &seat) == CNT_OK && cnt_try_acquire(&seat, BIG));
    if (forked == 0)
        _Exit(0);
    EXPECT(forked > 0 && waitpid(forked, &status, 0) == forked && status == 0);
    EXPECT(cnt_read(pool) == 2 * BIG && cnt_pool_reap(pool) == CNT_OK);
    EXPECT(cnt_try_acquire(&seat, 2 * BIG) && !cnt_try_acquire(&seat, 1));
    cnt_seat_leave(&seat);
    EXPECT(cnt_read(pool) == 0);
}
#endif

int main(void) {
#if WITH_SIGNALS
    RUN(a_signal_is_taken_only_if_it_is_free);
#endif
    RUN(sums_are_exact_past_32_bits_as_threads_come_and_go);
    RUN(aggregator_publishes_each_period_and_stops_at_once);
    RUN(limits_get_back_the_reserves_of_ended_threads);
    RUN(exact_limits_steal_a_sleeping_threads_reserve);
    RUN(exact_limits_grant_what_fits_while_owners_run);
    RUN(racing_threads_fill_a_limit_and_never_pass_it);
    RUN(a_parent_quota_makes_waiters_take_turns);
    RUN(a_wait_lasts_as_long_as_its_timeout);
    RUN(closing_wakes_a_waiter_and_its_release_ends_a_drain);
    RUN(metrics_are_exported_past_32_bits);
    RUN(thread_destructors_can_count);
    RUN(storage_grows_with_the_number_of_counters);
#if WITH_SIGNALS && defined(PTHREAD_CANCEL_DISABLE)
    RUN(a_cancelled_waiter_leaves_the_queue);
#endif
#ifndef _WIN32
    RUN(a_forked_child_gets_the_reserves_of_other_threads);
#endif
#if CNT_HAS_POOL
    RUN(a_pool_gets_back_the_units_of_a_dead_process);
#endif
    puts("finished");
    return 0;
}
