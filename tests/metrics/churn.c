/* Series that come and go for a long time, or while other threads look up, scrape and fork. */
#include "child.h"
#include "crew.h"
#include "text.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

SUITE(churn);

#ifdef SANITIZED
enum { PODS = 20000 };
#else
enum { PODS = 1000000 };
#endif
enum { LIVE = 100, STEADY = 20, CHURNERS = 2 };

static cnt_stat_family stats = CNT_FAMILY_INIT("pod");
static cnt_loghist_family loghists = CNT_LOGHIST_FAMILY_INIT(0, 100000, "pod");
static const cnt_metric metrics[] = {{.name = "s", .source = CNT_AS_COUNTER(&stats)},
                                     {.name = "h", .source = CNT_AS_HISTOGRAM(&loghists)}};
static cnt_registry all;

/* It lasts until the thread's next call. */
static const char *pod(int number) {
    static _Thread_local char name[16];
    snprintf(name, sizeof name, "pod-%07d", number);
    return name;
}

Test(churn, a_million_series_through_a_hundred_live_ones_leave_memory_and_probes_flat) {
    size_t memory = 0;
    double probes = 0;
    cnt_set_cap(&stats, LIVE);
    for (int i = 0; i < PODS; i++) {
        CHECK(i < LIVE || cnt_remove(&stats, pod(i - LIVE)));
        cnt_stat *series = cnt_with(&stats, pod(i));
        CHECK_EQ(cnt_read(series), 0);
        if (i < LIVE) {
            make_hot(series);
            memory = library_memory();
        }
        cnt_inc(series);
        if (i >= PODS / 2 && i % (PODS / 200) == 0)
            probes += library_probes_of(&stats) / 100;
    }
    CHECK_EQ(library_memory(), memory);
    CHECK(probes < 2.5); /* Knuth's mean for a miss in a table that is half full */
    const char *text = samples_of(CNT_AS_COUNTER(&stats), 0);
    CHECK(occurrences(text, "\n") == LIVE && occurrences(text, "\"} 1\n") == LIVE);
    CHECK(strstr(text, pod(PODS - LIVE)) && strstr(text, pod(PODS - 1)));
}

/* Pods from 1 to STEADY stay. Each series has its pod's number as its value, or has nothing yet. */
static cnt_stat *steady[STEADY + 1];
static atomic_bool finished;

static void deploy(int number) {
    cnt_stat *series = cnt_with(&stats, pod(number));
    CHECK_EQ(cnt_read(series), 0);
    cnt_add(series, number);
    cnt_observe(cnt_with(&loghists, pod(number)), number);
}

static void deploy_steady_pods(void) {
    for (int i = 1; i <= STEADY; i++) {
        deploy(i);
        steady[i] = cnt_with(&stats, pod(i));
    }
    CHECK_EQ(cnt_register(&all, metrics, 2), CNT_OK);
}

/* Its roll-outs grow, and so does the table. */
static void roll_out(int id) {
    for (int round = 0; !finished; round++) {
        int first = 1000 + 1000 * (round % 40 * CHURNERS + id), end = first + 1 + round % 50;
        for (int i = first; i < end; i++)
            deploy(i);
        for (int i = first; i < end; i++)
            CHECK(cnt_remove(&stats, pod(i)) && cnt_remove(&loghists, pod(i)));
    }
}

typedef struct census {
    int steady, count;
    int64_t last;
    const char *name;
} census;

static bool check_series(void *context, const cnt_sample *sample) {
    census *c = context;
    int64_t number = strtol(sample->labels[1] + strlen("pod-"), NULL, 10);
    CHECK(sample->value == number || (number > STEADY && !sample->value));
    CHECK(sample->name != c->name || number > c->last);
    c->name = sample->name;
    c->last = number;
    c->steady += number <= STEADY;
    c->count++;
    return true;
}

static int look_up_and_visit(void) {
    census c = {0};
    for (int i = 1; i <= STEADY; i++)
        CHECK(cnt_with(&stats, pod(i)) == steady[i]);
    CHECK_EQ(cnt_visit(&all, check_series, &c), CNT_OK);
    CHECK_EQ(c.steady, 2 * STEADY);
    return c.count;
}

Test(churn, lookups_and_scrapes_find_each_series_that_stays_and_no_value_under_anothers_name) {
    deploy_steady_pods();
    crew *churners = crew_start(CHURNERS, roll_out);
    stress_for_ms(400);
    for (int amid_churn = 0; stressing() || amid_churn < 20;)
        amid_churn += look_up_and_visit() > 2 * STEADY;
    finished = true;
    crew_join(churners);
    CHECK_EQ(look_up_and_visit(), 2 * STEADY);
}

static bool remove_series(void *unused, const cnt_sample *sample) {
    (void)unused;
    CHECK(sample->buckets ? cnt_remove(&loghists, sample->labels[1])
                          : cnt_remove(&stats, sample->labels[1]));
    return true;
}

static void empty_and_refill(void) {
    CHECK_EQ(look_up_and_visit(), cnt_series_count(&stats) + cnt_series_count(&loghists));
    CHECK_EQ(cnt_visit(&all, remove_series, NULL), CNT_OK);
    CHECK_EQ(cnt_series_count(&stats) + cnt_series_count(&loghists), 0);
    for (int i = 1; i <= 200; i++)
        deploy(i);
}

Test(churn, a_child_finds_each_series_whole_or_gone) {
    deploy_steady_pods();
    crew *churners = crew_start(CHURNERS, roll_out);
    AWAIT(cnt_series_count(&stats) > STEADY);
    for (int i = 0; i < 15; i++)
        check_in_child(empty_and_refill);
    finished = true;
    crew_join(churners);
}

/* It breaks the rule: it updates a series that another thread keeps removing. */
static void update_late(int id) {
    (void)id;
    while (!finished) {
        cnt_stat *stat = cnt_with(&stats, "late");
        cnt_loghist *loghist = cnt_with(&loghists, "late");
        for (int64_t i = 0; i < 1000; i++) {
            cnt_inc(stat);
            cnt_observe(loghist, i * i);
        }
    }
}

Test(churn, a_late_update_is_memory_safe_and_spoils_no_series_that_stays) {
    deploy_steady_pods();
    crew *latecomers = crew_start(2, update_late);
    stress_for_ms(200);
    for (int removed = 0; stressing() || removed < 10;) {
        removed += cnt_remove(&stats, "late") + cnt_remove(&loghists, "late");
        cnt_inc(cnt_with(&stats, "next"));
        cnt_observe(cnt_with(&loghists, "next"), 1);
        CHECK(cnt_remove(&stats, "next") && cnt_remove(&loghists, "next"));
    }
    finished = true;
    crew_join(latecomers);
    cnt_remove(&stats, "late");
    cnt_remove(&loghists, "late");
    CHECK_EQ(look_up_and_visit(), 2 * STEADY);
    CHECK_EQ(cnt_read(cnt_with(&stats, "next")), 0);
    CHECK_EQ(cnt_loghist_count(cnt_with(&loghists, "next")), 0);
}
