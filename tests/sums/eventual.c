/* Publishing eventual counters, and the aggregator thread. */
#include "check.h"
#include "crew.h"
#include "probes.h"

#include <dirent.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

SUITE(aggregator);

static cnt_eventual summing, draining = CNT_EVENTUAL_DRAINING_INIT;

static void add_to_both(int id) {
    cnt_add(&summing, 10 - id);
    cnt_sub(&draining, 10 - id);
}

static bool published(int64_t n) {
    return cnt_read_fast(&summing) == n && cnt_read_fast(&draining) == -n;
}

Test(aggregator, one_pass_publishes_the_exact_total_and_none_runs_unasked) {
    cnt_refresh();
    crew_run(2, add_to_both);
    add_to_both(0);
    CHECK(published(0));
    for (int pass = 0; pass < 2; pass++) {
        CHECK(cnt_read(&summing) == 29 && cnt_read(&draining) == -29);
        cnt_refresh();
        CHECK(published(29));
    }
    add_to_both(39);
    cnt_refresh();
    CHECK(published(0));
}

Test(aggregator, a_pass_reaches_every_counter_that_is_left) {
    static cnt_eventual counters[300];
    for (int i = 0; i < 300; i++)
        cnt_add(&counters[i], i);
    for (int i = 0; i < 300; i += 3)
        cnt_destroy(&counters[i]);
    cnt_refresh();
    for (int i = 0; i < 300; i++)
        CHECK_EQ(cnt_read_fast(&counters[i]), i % 3 ? i : 0);
}

Test(aggregator, keeps_publishing_until_stopped_and_can_start_again) {
    int64_t total = 0;
    for (int run = 0; run < 3; run++) {
        CHECK_EQ(cnt_aggregator_start(MILLISECOND / 10), CNT_OK);
        for (int i = 0; i < 3; i++) {
            add_to_both(0);
            total += 10;
            AWAIT(published(total));
        }
        cnt_aggregator_stop();
        add_to_both(0);
        nap_ns(MILLISECOND);
        CHECK(published(total));
        total += 10;
    }
}

Test(aggregator, refuses_a_period_of_zero_and_a_second_start) {
    cnt_aggregator_stop();
    CHECK_EQ(cnt_aggregator_start(0), CNT_INVALID);
    CHECK_EQ(cnt_aggregator_start(HOUR), CNT_OK);
    CHECK_EQ(cnt_aggregator_start(HOUR), CNT_BUSY);
    cnt_aggregator_stop();
    cnt_aggregator_stop();
}

static void start_and_await_a_pass(uint64_t period_ns) {
    add_to_both(0);
    CHECK_EQ(cnt_aggregator_start(period_ns), CNT_OK);
    AWAIT(published(cnt_read(&summing)));
}

Test(aggregator, stops_without_waiting_for_its_period) {
    static const uint64_t periods[] = {1, HOUR, CNT_FOREVER};
    for (size_t i = 0; i < COUNT_OF(periods); i++) {
        start_and_await_a_pass(periods[i]);
        cnt_aggregator_stop();
    }
}

static void start_and_stop(int id) {
    (void)id;
    do {
        cnt_status status = cnt_aggregator_start(MILLISECOND);
        CHECK(status == CNT_OK || status == CNT_BUSY);
        cnt_aggregator_stop();
    } while (stressing());
}

Test(aggregator, may_be_started_and_stopped_by_several_threads) {
    stress_for_ms(20);
    crew_run(3, start_and_stop);
    CHECK_EQ(cnt_aggregator_start(HOUR), CNT_OK);
    cnt_aggregator_stop();
}

#ifdef __linux__
static bool blocks_signals(const char *task) {
    static const int signals[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGUSR1, SIGUSR2,  SIGPIPE,
                                  SIGALRM, SIGTERM, SIGCHLD, SIGPROF, SIGWINCH, 40};
    char line[300];
    uint64_t blocked = 0;
    snprintf(line, sizeof line, "/proc/self/task/%s/status", task);
    FILE *file = fopen(line, "r");
    if (!file)
        return false;
    while (fgets(line, sizeof line, file)) {
        if (!strncmp(line, "SigBlk:", 7))
            blocked = strtoull(line + 7, NULL, 16);
    }
    fclose(file);
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        if (!(blocked >> (signals[i] - 1) & 1))
            return false;
    }
    return true;
}

/* The test framework and the sanitizers have threads too, so this looks for a new one. */
static int deaf_threads(bool *known, size_t ids) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    CHECK(tasks);
    for (struct dirent *task; (task = readdir(tasks));) {
        bool *seen = &known[strtoul(task->d_name, NULL, 10) % ids];
        count += !*seen && blocks_signals(task->d_name);
        *seen = true;
    }
    closedir(tasks);
    return count;
}

Test(aggregator, blocks_every_signal_and_leaves_the_callers_mask_alone) {
    static bool known[1 << 22];
    sigset_t mask;
    crew_run(1, add_to_both);
    deaf_threads(known, sizeof known);
    start_and_await_a_pass(HOUR);
    CHECK_EQ(deaf_threads(known, sizeof known), 1);
    CHECK(!pthread_sigmask(SIG_SETMASK, NULL, &mask) && !sigismember(&mask, SIGTERM));
    cnt_aggregator_stop();
}
#endif
