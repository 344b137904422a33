/* Failing allocations and system calls. The library is in a plug-in, so that each case starts it
 * afresh and ends with all that it took given back. */
#include "crew.h"
#include "errand.h"
#include "plugin.h"
#include "system.h"

#include <errno.h>
#include <linux/membarrier.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

SUITE(faults);

static int failures(void) {
    int total = 0;
    for (int kind = 0; kind < CALLS; kind++)
        total += calls_failed((call)kind);
    return total;
}

/* The call gives its usual result, or this error if something has failed. It keeps errno. */
#define CHECK_STATUS(expression, usual, is_the_error) \
    do { \
        errno = EDOM; \
        cnt_status status = expression; \
        CHECK(status == (usual) || (failures() && (is_the_error))); \
        CHECK_EQ(errno, EDOM); \
    } while (0)

/* Enough series for the sort to allocate. */
static cnt_status export_many(const module *m) {
    enum { SERIES = 65 };
    char names[SERIES][8], text[64 * SERIES];
    cnt_metric metrics[SERIES];
    for (int i = 0; i < SERIES; i++) {
        snprintf(names[i], sizeof names[i], "m%d", i);
        metrics[i] = (cnt_metric){.name = names[i], .source = CNT_AS_COUNTER(&m->own->stat)};
    }
    return m->format(text, sizeof text, NULL, metrics, SERIES);
}

/* Reaches every call of the library's that can fail, but those of a missing barrier. */
static void use_everything(const module *m, bool outgrow) {
    counters *c = m->own;
    actor *owner = actor_start();
    CHECK_STATUS(m->install(THEFT_SIGNAL), CNT_OK,
                 status == CNT_NO_RESOURCE || status == CNT_INVALID);
    CHECK_STATUS(m->attach(), CNT_OK, status == CNT_NO_RESOURCE || status == CNT_NO_MEMORY);
    CHECK_STATUS(m->start_aggregator(HOUR), CNT_OK, status == CNT_NO_RESOURCE);
    actor_do(owner, m->work, c);
    in_thread(m->work, c);
    m->work(c);
    m->check_room(c);
    if (outgrow)
        m->outgrow_block();
    CHECK_STATUS(m->acquire(&c->quota, LIMIT, 1000), CNT_TIMEOUT, status == CNT_NO_RESOURCE);
    CHECK_STATUS(m->drain(&c->quota, 1000), CNT_TIMEOUT, status == CNT_NO_RESOURCE);
    CHECK_STATUS(export_many(m), CNT_OK, status == CNT_NO_MEMORY);
    m->work(c);
    m->stop_aggregator();
    actor_end(owner);
    m->check_alone(c);
    CHECK_EQ(c->finished, 4 * WORK);
}

/* Without its handler of exit, an unload must assume that other threads run. It then keeps the page
 * of its cookie, which is mapped with a length of 1. */
static void close_and_check_leaks(plugin *p) {
    static long kept;
    p->calls.destroy(p->calls.own);
    fail_no_calls();
    plugin_close(p);
    check_handles_returned();
    kept += calls_failed(ATEXIT) && bytes_mapped() == kept + 1;
    CHECK_EQ(bytes_mapped(), kept);
}

static void run_case(bool outgrow) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    use_everything(&p.calls, outgrow);
    close_and_check_leaks(&p);
}

/* Fails the first call of a kind, then the second and so on, alone and with all after it. */
static void fail_in_turn(call kind, int most) {
    bool allocates = kind == MMAP || kind == SETSPECIFIC;
    int skipped = 0;
    do {
        check_case("100 * kind + calls skipped", 100 * (uint64_t)kind + (uint64_t)skipped);
        fail_calls(kind, skipped, 1);
        run_case(allocates);
        fail_calls(kind, skipped, ALWAYS);
        run_case(allocates);
    } while (calls_failed(kind) && ++skipped < most);
    CHECK(skipped > 0);
}

Test(faults, counts_stay_exact_and_nothing_leaks_when_memory_runs_out) {
    fail_in_turn(MMAP, ALWAYS);
    fail_in_turn(MADVISE, 1);
    fail_in_turn(SETSPECIFIC, ALWAYS);
    fail_in_turn(ATFORK, ALWAYS);
    fail_in_turn(ATEXIT, ALWAYS);
}

Test(faults, counts_stay_exact_and_nothing_leaks_when_thread_resources_run_out) {
    fail_in_turn(KEY_CREATE, ALWAYS);
    fail_in_turn(THREAD_CREATE, ALWAYS);
    fail_in_turn(CONDATTR_INIT, ALWAYS);
    fail_in_turn(CONDATTR_SETCLOCK, ALWAYS);
    fail_in_turn(COND_INIT, ALWAYS);
}

/* Most of these are made again and again from one place, so the first few will do. */
Test(faults, counts_stay_exact_and_nothing_leaks_when_system_calls_are_denied) {
    fail_in_turn(SIGACTION, ALWAYS);
    fail_in_turn(SIGMASK, 4);
    fail_in_turn(GETCPU, 1);
    fail_in_turn(GETTID, 4);
    fail_in_turn(SEND_SIGNAL, 6);
    fail_in_turn(MEMBARRIER, 3);
}

Test(faults, counts_stay_exact_when_every_call_fails) {
    for (int kind = 0; kind < CALLS; kind++)
        fail_calls((call)kind, 0, ALWAYS);
    run_case(true);
    CHECK(calls_failed(ATFORK));
}

Test(faults, a_thread_attaches_once_there_are_keys_again) {
    static pthread_key_t keys[PTHREAD_KEYS_MAX];
    size_t taken = 0;
    while (taken < COUNT_OF(keys) && !pthread_key_create(&keys[taken], NULL))
        taken++;
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    CHECK_EQ(p.calls.attach(), CNT_NO_RESOURCE);
    p.calls.work(p.calls.own);
    p.calls.check_alone(p.calls.own);
    CHECK_EQ(bytes_mapped(), 0);
    CHECK(!pthread_key_delete(keys[taken - 1]));
    CHECK_EQ(p.calls.attach(), CNT_OK);
    p.calls.work(p.calls.own);
    p.calls.check_alone(p.calls.own);
    close_and_check_leaks(&p);
}

Test(faults, a_thread_without_memory_seldom_asks_again_and_recovers_by_itself) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    fail_calls(MMAP, 0, ALWAYS);
    CHECK_EQ(p.calls.attach(), CNT_NO_MEMORY);
    p.calls.work(p.calls.own);
    CHECK(calls_made(MMAP) < WORK / 10);
    fail_no_calls();
    while (!bytes_mapped())
        p.calls.work(p.calls.own);
    p.calls.check_alone(p.calls.own);
    close_and_check_leaks(&p);
}

Test(faults, the_aggregator_starts_once_there_is_a_thread_again) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    fail_calls(THREAD_CREATE, 0, 1);
    CHECK_EQ(p.calls.start_aggregator(MILLISECOND), CNT_NO_RESOURCE);
    CHECK_EQ(p.calls.start_aggregator(MILLISECOND), CNT_OK);
    p.calls.work(p.calls.own);
    AWAIT(cnt_read_fast(&p.calls.own->eventual) == WORK);
    close_and_check_leaks(&p);
}

static const module *loaded;
static atomic_bool stop;

static void work_until_stopped(int id) {
    (void)id;
    while (!stop)
        loaded->work(loaded->own);
}

/* Robs running threads with the barrier, and any other calls, denied once they hold reserves. */
static void steal_without(const call *denied, size_t count) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    counters *c = p.calls.own;
    actor *sleeper = actor_start();
    loaded = &p.calls;
    CHECK_EQ(p.calls.install(THEFT_SIGNAL), CNT_OK);
    actor_do(sleeper, p.calls.work, c);
    crew *owners = crew_start(2, work_until_stopped);
    AWAIT(c->finished > (int64_t)4 * WORK);
    for (size_t i = 0; i < count; i++)
        fail_calls(denied[i], 0, ALWAYS);
    errno = EDOM;
    CHECK_EQ(p.calls.acquire(&c->quota, counters_too_much(c), 0), CNT_TIMEOUT);
    CHECK_EQ(errno, EDOM);
    stop = true;
    crew_join(owners);
    p.calls.check_room(c);
    actor_end(sleeper);
    close_and_check_leaks(&p);
}

/* A kernel that has no barrier at the start hands out no reserves that would need a substitute. */
static void skip_without_barrier(void) {
    if (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0))
        cr_skip_test("this system has no membarrier to lose");
}

Test(faults, a_quota_that_never_had_the_barrier_needs_no_substitute) {
    fail_calls(MEMBARRIER, 0, ALWAYS);
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    actor *owner = actor_start();
    actor_do(owner, p.calls.work, p.calls.own);
    p.calls.check_room(p.calls.own);
    CHECK_EQ(calls_made(TIMED_WAIT), 0);
    actor_end(owner);
    close_and_check_leaks(&p);
}

/* system.c fails the test at any call that would move the thief to another CPU. */
Test(faults, a_thief_that_loses_the_barrier_sleeps_and_stays_on_its_cpu) {
    skip_without_barrier();
    steal_without((call[]){MEMBARRIER}, 1);
    CHECK(calls_made(TIMED_WAIT));
}

Test(faults, a_thief_that_can_neither_signal_nor_sleep_still_finishes) {
    skip_without_barrier();
    steal_without((call[]){MEMBARRIER, SEND_SIGNAL, TIMED_WAIT}, 3);
    CHECK(calls_failed(SEND_SIGNAL) && calls_failed(TIMED_WAIT));
}

static void start_aggregator(void *unused) {
    (void)unused;
    CHECK_EQ(loaded->start_aggregator(MILLISECOND), CNT_OK);
}

static void await_publication(void) {
    loaded->work(loaded->own);
    AWAIT(cnt_read_fast(&loaded->own->eventual) == loaded->own->finished);
}

Test(faults, the_aggregator_lists_no_threads_while_its_starter_lives) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    loaded = &p.calls;
    start_aggregator(NULL);
    await_publication();
    await_publication();
    close_and_check_leaks(&p);
    CHECK_EQ(calls_made(CENSUS), 0);
}

Test(faults, the_aggregator_outlives_its_starter_whether_or_not_it_can_list_the_threads) {
    int skipped = 0;
    do {
        plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
        loaded = &p.calls;
        fail_calls(CENSUS, skipped++, ALWAYS);
        in_thread(start_aggregator, NULL);
        AWAIT(calls_made(CENSUS));
        await_publication();
        close_and_check_leaks(&p);
    } while (calls_failed(CENSUS) && skipped < 8);
}
