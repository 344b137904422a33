/* Every macro and initialiser on every flavour that has it, as C and as C++. When run, it checks
 * the results, and that each argument was evaluated once. */
#include "cnt.h"

#include <stdio.h>
#include <string.h>

static int evaluated[3], failures;

static void evaluate(int argument) { evaluated[argument]++; }

static void expect(bool truth, int arguments, const char *text) {
    for (int i = 0; i < 3; i++) {
        truth = truth && evaluated[i] == (i < arguments);
        evaluated[i] = 0;
    }
    if (!truth) {
        fprintf(stderr, "wrong result, or an argument not evaluated once: %s\n", text);
        failures++;
    }
}

#define FIRST(x) (evaluate(0), (x))
#define SECOND(x) (evaluate(1), (x))
#define THIRD(x) (evaluate(2), (x))
#define EXPECT(arguments, truth) expect((truth), arguments, #truth)
#define PERFORM(arguments, call) expect(((call), true), arguments, #call)

static cnt_stat stat;
static cnt_striped striped;
static cnt_eventual eventual, draining = CNT_EVENTUAL_DRAINING_INIT;
static cnt_sloppy sloppy = CNT_SLOPPY_INIT(1);
static cnt_approx approx = CNT_APPROX_INIT(10);
static cnt_exact exact = CNT_EXACT_INIT(40 >> 2);
static cnt_signal signalled = CNT_SIGNAL_INIT(sizeof(char[10]));
static cnt_quota quota = CNT_QUOTA_INIT(10);
static cnt_max highest;
static cnt_min lowest;
static cnt_hist hist;
static cnt_gauge gauge;
static cnt_loghist loghist = CNT_LOGHIST_INIT(1, 1000);

static const int64_t bounds[] = {1, 10};
static cnt_stat_family stats = CNT_FAMILY_INIT("a", "b");
static cnt_gauge_family gauges = CNT_FAMILY_INIT("a", "b");
static cnt_hist_family hists = CNT_HIST_FAMILY_INIT(bounds, 2, "a", "b");
static cnt_loghist_family loghists = CNT_LOGHIST_FAMILY_INIT(1, 1000, "a", "b");

static int64_t five(void *unused) { return (void)unused, 5; }
static cnt_function function = CNT_FUNCTION_INIT(five, NULL);

/* Each of these leaves the counter at 5. */
#define USE_SUM(c) \
    PERFORM(2, cnt_add(FIRST(c), SECOND(7))); \
    PERFORM(2, cnt_sub(FIRST(c), SECOND(2))); \
    PERFORM(1, cnt_inc(FIRST(c))); \
    EXPECT(1, cnt_read(FIRST(c)) == 6); \
    PERFORM(1, cnt_dec(FIRST(c)))

#define USE_LIMIT(c) \
    EXPECT(2, cnt_try_add(FIRST(c), SECOND(7U))); \
    EXPECT(2, cnt_try_sub(FIRST(c), SECOND(2U))); \
    USE_BOUND(c)

#define USE_BOUND(c) \
    EXPECT(1, cnt_limit(FIRST(c)) == 10); \
    EXPECT(2, cnt_set_limit(FIRST(c), SECOND(CNT_LIMIT_MAX)) == CNT_OK); \
    EXPECT(1, cnt_read(FIRST(c)) == 5)

#define USE_EXTREME(c, scratch) \
    PERFORM(2, cnt_observe(FIRST(c), SECOND(3))); \
    EXPECT(1, cnt_read(FIRST(c)) == 3); \
    EXPECT(2, cnt_try_read(FIRST(c), SECOND(scratch)) && *(scratch) == 3); \
    EXPECT(1, cnt_take(FIRST(c)) == 3); \
    EXPECT(2, !cnt_try_take(FIRST(c), SECOND(scratch))); \
    cnt_observe(c, 5)

#define USE_FAMILY(f, update) \
    PERFORM(2, cnt_set_cap(FIRST(f), SECOND(9U))); \
    PERFORM(3, update(cnt_with(FIRST(f), SECOND("x"), THIRD("y")), 5)); \
    update(cnt_with(f, "x", "z"), 1); \
    EXPECT(3, cnt_remove(FIRST(f), SECOND("x"), THIRD("z"))); \
    PERFORM(3, update(cnt_with_sized(FIRST(f), SECOND(sized), THIRD(2U)), 1)); \
    EXPECT(3, cnt_remove_sized(FIRST(f), SECOND(sized), THIRD(2U))); \
    EXPECT(1, cnt_series_count(FIRST(f)) == 1)

static void use_sums(void) {
    USE_SUM(&stat);
    USE_SUM(&striped);
    USE_SUM(&eventual);
    USE_SUM(&draining);
    USE_SUM(&sloppy);
    cnt_refresh();
    EXPECT(1, cnt_read_fast(FIRST(&eventual)) == 5);
    EXPECT(1, cnt_read_fast(FIRST(&sloppy)) == 5);
    EXPECT(1, cnt_error_bound(FIRST(&sloppy)) == 0);
    EXPECT(2, cnt_compare(FIRST(&sloppy), SECOND(6)) < 0);
}

/* gcc refuses to inline an always_inline function into one for another processor. */
#if defined(__x86_64__) && !defined(__clang__)
__attribute__((target("arch=haswell"))) void add_on_another_processor(cnt_stat *pair) {
    cnt_inc(pair);
    cnt_local_add(cnt_local_of(pair, 2), 1, 1);
}
#endif

static void use_unusual_arguments(void) {
    EXPECT(0, cnt_read(__extension__({ &stat; })) == 5);
#ifndef __cplusplus
    cnt_stat *variable = &stat;
    EXPECT(0, cnt_read(((cnt_stat *[]){variable})[0]) == 5);
#endif
}

static void use_limits(void) {
    USE_LIMIT(&approx);
    USE_LIMIT(&exact);
    USE_LIMIT(&signalled);
    EXPECT(2, cnt_try_acquire(FIRST(&quota), SECOND(4U)));
    EXPECT(3, cnt_acquire(FIRST(&quota), SECOND(3U), THIRD(CNT_FOREVER)) == CNT_OK);
    PERFORM(2, cnt_release(FIRST(&quota), SECOND(2U)));
    EXPECT(1, cnt_available(FIRST(&quota)) == 5);
    EXPECT(1, cnt_waiting(FIRST(&quota)) == 0);
    EXPECT(3, cnt_transfer(FIRST(&quota), SECOND(&quota), THIRD(6U)) == CNT_INVALID);
    USE_BOUND(&quota);
    PERFORM(1, cnt_close(FIRST(&quota)));
    EXPECT(2, cnt_drain(FIRST(&quota), SECOND(0U)) == CNT_TIMEOUT);
}

static void never_done(void *context, cnt_status status) {
    (void)context, (void)status, failures++;
}

static void use_tracking_and_requests(void) {
    static cnt_quota tracked = CNT_QUOTA_INIT(10);
    cnt_request request;
    EXPECT(0, cnt_quota_track(&tracked, 0) == CNT_OK);
    EXPECT(2, cnt_force_acquire(FIRST(&tracked), SECOND(12U)) == CNT_OK);
    EXPECT(1, cnt_read_fast(FIRST(&tracked)) == 12);
    EXPECT(1, cnt_error_bound(FIRST(&tracked)) == 0);
    EXPECT(1, cnt_peak(FIRST(&tracked)) == 12);
    EXPECT(1, cnt_take_peak(FIRST(&tracked)) == 12);
    EXPECT(3, cnt_acquire_async(FIRST(&tracked), SECOND(1U), THIRD(&request), never_done, NULL) ==
                  CNT_PENDING);
    EXPECT(1, cnt_cancel(FIRST(&request)));
    EXPECT(3, cnt_drain_async(FIRST(&tracked), SECOND(&request), THIRD(never_done), NULL) ==
                  CNT_PENDING);
    EXPECT(1, cnt_cancel(FIRST(&request)));
}

static void use_pool(void) {
#if CNT_HAS_POOL
    static cnt_pool pool;
    static cnt_seat seat;
    EXPECT(0, cnt_pool_init(&pool, 10) == CNT_OK && cnt_pool_join(&pool, &seat) == CNT_OK);
    EXPECT(2, cnt_try_acquire(FIRST(&seat), SECOND(7U)));
    PERFORM(2, cnt_release(FIRST(&seat), SECOND(2U)));
    USE_BOUND(&pool);
    cnt_seat_leave(&seat);
#endif
}

static void use_metrics(void) {
    const cnt_label_value sized[] = {{"xx", 1}, {"z", CNT_TERMINATED}};
    int64_t value = 0;
    USE_EXTREME(&highest, &value);
    USE_EXTREME(&lowest, &value);
    PERFORM(2, cnt_observe(FIRST(&hist), SECOND(5)));
    PERFORM(2, cnt_observe(FIRST(&loghist), SECOND(5)));
    PERFORM(2, cnt_set(FIRST(&gauge), SECOND(3)));
    EXPECT(1, cnt_take(FIRST(&gauge)) == 3);
    USE_SUM(&gauge);
    USE_FAMILY(&stats, cnt_add);
    USE_FAMILY(&gauges, cnt_set);
    USE_FAMILY(&hists, cnt_observe);
    USE_FAMILY(&loghists, cnt_observe);
}

static bool exports(const void *source, const char *line) {
    const cnt_metric metric = {"m", NULL, NULL, source, 0};
    char text[4096];
    size_t length;
    return cnt_format_prometheus(text, sizeof text, &length, &metric, 1) == CNT_OK &&
           strstr(text, line);
}

#define SERIES "{a=\"x\",b=\"y\"} 5\n"
#define EXPORT_GAUGE(c) EXPECT(1, exports(CNT_AS_GAUGE(FIRST(c)), "gauge\nm 5\n"))
#define EXPORT(c) \
    EXPECT(1, exports(CNT_AS_COUNTER(FIRST(c)), "counter\nm 5\n")); \
    EXPORT_GAUGE(c)

static void use_export(void) {
    static const void *const constant = CNT_AS_COUNTER(&stat);
    EXPECT(0, exports(constant, "m 5\n"));
    EXPORT(&stat);
    EXPORT(&striped);
    EXPORT(&eventual);
    EXPORT(&sloppy);
    EXPORT(&approx);
    EXPORT(&exact);
    EXPORT(&signalled);
    EXPORT(&quota);
    EXPORT_GAUGE(&highest);
    EXPORT_GAUGE(&lowest);
    EXPECT(1, exports(CNT_AS_HISTOGRAM(FIRST(&hist)), "m_sum 5\n"));
    EXPECT(1, exports(CNT_AS_HISTOGRAM(FIRST(&loghist)), "m_sum 5\n"));
    EXPORT_GAUGE(&gauge);
    EXPORT(&function);
    EXPECT(1, exports(CNT_AS_LIMIT(FIRST(&quota)), "gauge\nm 4611686018427387904\n"));
    EXPECT(1, exports(CNT_AS_COUNTER(FIRST(&stats)), "counter\nm" SERIES));
    EXPECT(1, exports(CNT_AS_GAUGE(FIRST(&stats)), "gauge\nm" SERIES));
    EXPECT(1, exports(CNT_AS_GAUGE(FIRST(&gauges)), "gauge\nm" SERIES));
    EXPECT(1, exports(CNT_AS_HISTOGRAM(FIRST(&hists)), "m_sum" SERIES));
    EXPECT(1, exports(CNT_AS_HISTOGRAM(FIRST(&loghists)), "m_sum" SERIES));
}

static uint64_t ten(void) { return FIRST(10U); }

#define INITIALISE(type, initialiser, reader, value) \
    do { \
        type local = initialiser(ten()); \
        EXPECT(1, reader(&local) == (value)); \
        PERFORM(1, cnt_destroy(FIRST(&local))); \
    } while (0)

static void use_initialisers_at_run_time(void) {
    INITIALISE(cnt_sloppy, CNT_SLOPPY_INIT, cnt_read, 0);
    INITIALISE(cnt_approx, CNT_APPROX_INIT, cnt_limit, 10);
    INITIALISE(cnt_exact, CNT_EXACT_INIT, cnt_limit, 10);
    INITIALISE(cnt_signal, CNT_SIGNAL_INIT, cnt_limit, 10);
    INITIALISE(cnt_quota, CNT_QUOTA_INIT, cnt_limit, 10);
}

static void take_and_destroy(void) {
    EXPECT(1, cnt_take(FIRST(&stat)) == 5);
    EXPECT(1, cnt_take(FIRST(&striped)) == 5);
    PERFORM(1, cnt_destroy(FIRST(&stat)));
    PERFORM(1, cnt_destroy(FIRST(&striped)));
    PERFORM(1, cnt_destroy(FIRST(&eventual)));
    PERFORM(1, cnt_destroy(FIRST(&highest)));
    PERFORM(1, cnt_destroy(FIRST(&lowest)));
    PERFORM(1, cnt_destroy(FIRST(&hist)));
    PERFORM(1, cnt_destroy(FIRST(&gauge)));
    PERFORM(1, cnt_destroy(FIRST(&loghist)));
    PERFORM(1, cnt_destroy(FIRST(&stats)));
    PERFORM(1, cnt_destroy(FIRST(&gauges)));
    PERFORM(1, cnt_destroy(FIRST(&hists)));
    PERFORM(1, cnt_destroy(FIRST(&loghists)));
}

int main(void) {
    use_sums();
    use_unusual_arguments();
    use_limits();
    use_tracking_and_requests();
    use_pool();
    use_metrics();
    use_export();
    use_initialisers_at_run_time();
    take_and_destroy();
    return failures != 0;
}
