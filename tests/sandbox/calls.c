/* The manual's rows of system calls are enough, and a filter that lacks one of them does kill. */
#include "check.h"
#include "cnt.h"
#include "crew.h"
#include "filter.h"
#include "load.h"
#include "sandbox.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

SUITE(sandbox_mode);

static void load_threads_in_sandbox(void) {
    cnt_enter_sandbox();
    load_threads();
}

Test(sandbox_mode, needs_only_the_base_row) {
    CHECK_EQ(filter_run(NAMES("base"), load_threads_in_sandbox), FINISHED);
}

static void install_handler(void) { CHECK_EQ(cnt_signal_install(SIGURG), CNT_OK); }

static void enter_late(void) {
    install_handler();
    load_thefts(cnt_enter_sandbox);
}

Test(sandbox_mode, takes_back_reserves_that_were_lent_before_it) {
    CHECK_EQ(filter_run(NAMES("base", "signal handler"), enter_late), FINISHED);
}

static void load_threads_with_handler_in_sandbox(void) {
    install_handler();
    load_threads_in_sandbox();
}

Test(sandbox_mode, sends_no_signal) {
    CHECK_EQ(filter_run(NAMES("base", "signal handler"), load_threads_with_handler_in_sandbox),
             FINISHED);
}

SUITE(default_mode);

Test(default_mode, needs_its_row_and_no_more) {
    CHECK_EQ(filter_run(NAMES("base", "default mode"), load_threads), FINISHED);
    CHECK_EQ(filter_run(NAMES("base"), load_threads), KILLED_BY_FILTER);
}

Test(default_mode, calls_membarrier_as_it_loads) {
    CHECK_EQ(filter_load_program_without("membarrier"), KILLED_BY_FILTER);
}

static void load_threads_with_handler(void) {
    install_handler();
    load_threads();
}

Test(default_mode, signals_need_their_rows_and_no_more) {
    CHECK_EQ(filter_run(NAMES("base", "default mode", "signal handler", "signal theft"),
                        load_threads_with_handler),
             FINISHED);
    CHECK_EQ(filter_run(NAMES("base", "default mode", "signal handler"), load_threads_with_handler),
             KILLED_BY_FILTER);
}

/* Each of the other rows must do in both modes, and without the help of the default mode's. */
SUITE(rows);

static void (*feature)(void);

static void use_feature_in_sandbox(void) {
    cnt_enter_sandbox();
    feature();
}

static void check_row(const char *row, void (*scene)(void)) {
    feature = scene;
    CHECK_EQ(filter_run(NAMES("base", "default mode", row), scene), FINISHED);
    CHECK_EQ(filter_run(NAMES("base", row), use_feature_in_sandbox), FINISHED);
    CHECK_EQ(filter_run(NAMES("base"), use_feature_in_sandbox), KILLED_BY_FILTER);
}

static cnt_striped striped;

static void add_to_stripes(int id) {
    filter_enter();
    for (int i = 0; i < 10000; i++)
        cnt_add(&striped, id);
}

static void use_striped(void) {
    crew_run(4, add_to_stripes);
    CHECK_EQ(cnt_take(&striped), 60000);
}

Test(rows, striped_needs_no_more) {
    CHECK_EQ(filter_run(NAMES("base", "striped"), use_striped), FINISHED);
}

static cnt_pool *pool;

static void reap_and_use_pool(int id) {
    cnt_seat seat;
    (void)id;
    filter_enter();
    CHECK_EQ(cnt_pool_open(pool, 100), CNT_OK);
    CHECK_EQ(cnt_pool_join(pool, &seat), CNT_OK);
    CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
    CHECK_EQ(cnt_set_limit(pool, 200), CNT_OK);
    CHECK(cnt_try_acquire(&seat, 200) && !cnt_try_acquire(&seat, 1));
    cnt_release(&seat, 200);
    cnt_seat_leave(&seat);
}

/* The process that dies with units stays a zombie, which takes the most calls to recognise. */
static void use_pool(void) {
    siginfo_t ended;
    pool = mmap(NULL, sizeof *pool, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(pool != MAP_FAILED);
    pid_t holder = fork();
    if (!holder) {
        cnt_seat seat;
        _exit(cnt_pool_open(pool, 100) || cnt_pool_join(pool, &seat) ||
              !cnt_try_acquire(&seat, 60));
    }
    CHECK(!waitid(P_PID, (id_t)holder, &ended, WEXITED | WNOWAIT) && cnt_read(pool) == 60);
    crew_run(1, reap_and_use_pool);
}

Test(rows, the_pool_needs_its_row_and_no_more) { check_row("pool", use_pool); }

static void use_pool_without_pidfds(void) {
    CHECK(sandbox_deny(SYS_pidfd_open, ENOSYS));
    use_pool();
}

Test(rows, the_pool_needs_no_more_on_an_older_kernel) {
    check_row("pool", use_pool_without_pidfds);
}

static cnt_eventual eventual;

static void start_aggregator(int id) {
    (void)id;
    filter_enter();
    CHECK_EQ(cnt_aggregator_start(MILLISECOND), CNT_OK);
}

/* Long enough for an orphaned aggregator to have looked at the threads. */
static void await_passes(void) {
    static cnt_quota never = CNT_QUOTA_INIT(1);
    CHECK(cnt_try_acquire(&never, 1));
    for (int64_t pass = 1; pass <= 3; pass++) {
        cnt_inc(&eventual);
        while (cnt_read_fast(&eventual) != pass)
            CHECK_EQ(cnt_drain(&never, MILLISECOND), CNT_TIMEOUT);
    }
}

static void start_and_stop_aggregator(int id) {
    start_aggregator(id);
    await_passes();
    cnt_aggregator_stop();
}

static void use_aggregator(void) { crew_run(1, start_and_stop_aggregator); }

Test(rows, the_aggregator_needs_its_row_and_no_more) { check_row("aggregator", use_aggregator); }

static void orphan_aggregator(void) {
    cnt_enter_sandbox();
    crew_run(1, start_aggregator);
    await_passes();
}

Test(rows, an_orphaned_aggregator_needs_its_row_and_no_more) {
    CHECK_EQ(filter_run(NAMES("base", "aggregator", "orphaned aggregator"), orphan_aggregator),
             FINISHED);
    CHECK_EQ(filter_run(NAMES("base", "aggregator"), orphan_aggregator), KILLED_BY_FILTER);
}

static void count_and_fork(int id) {
    static cnt_quota quota = CNT_QUOTA_INIT(100);
    int status;
    (void)id;
    filter_enter();
    CHECK(cnt_try_acquire(&quota, 1));
    pid_t child = fork();
    if (!child)
        _exit(!cnt_try_acquire(&quota, 99));
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void use_fork(void) {
    filter_allow(NAMES("clone", "set_robust_list", "wait4"));
    crew_run(1, count_and_fork);
}

Test(rows, a_fork_needs_its_row_and_no_more) { check_row("fork", use_fork); }

/* This covers the calls that no scene reaches, or that only some kernels make necessary. */
Test(rows, have_every_call_that_the_header_makes_by_number) {
    char *header = read_source("cnt.h"), call[32];
    int found = 0;
    for (const char *at = header; (at = strstr(at, "(SYS_")); at++, found++) {
        CHECK_EQ(sscanf(at, "(SYS_%31[a-z0-9_]", call), 1);
        if (!manual_lists(call))
            check_fail(__FILE__, __LINE__, "the manual does not list %s", call);
    }
    CHECK(found > 0);
    free(header);
}
