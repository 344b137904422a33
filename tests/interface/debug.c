/* What CNT_DEBUG reports. Any report that a test does not catch aborts it. */
#include "limiter.h"

#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

SUITE(debug);

static limiter l, child;
static const char *report;

static bool reported(const char *words) { return report && strstr(report, words); }

static void check_release_is_reported(limiter *from, uint64_t n) {
    uint64_t before = limiter_read(from);
    report = NULL;
    probe_catch_report(&report);
    limiter_sub(from, n);
    CHECK(reported("more than is held"));
    CHECK_EQ(limiter_read(from), before);
}

Test(debug, reports_a_release_of_more_than_is_held) {
    limiter_init(&l, QUOTA, 1000);
    check_release_is_reported(&l, 1);
    limiter_draw(&l);
    check_release_is_reported(&l, 1);
    CHECK(limiter_add(&l, 5));
    check_release_is_reported(&l, 6);
    check_release_is_reported(&l, UINT64_MAX);
}

Test(debug, reports_a_release_to_the_parent_of_a_childs_units) {
    limiter_init(&l, QUOTA, 1000);
    CHECK(cnt_try_acquire(child_of(&l.quota, &child, 100), 5));
    check_release_is_reported(&l, 5);
}

Test(debug, reports_a_parent_destroyed_before_its_child) {
    limiter_init(&l, QUOTA, 1000);
    child_of(&l.quota, &child, 100);
    probe_catch_report(&report);
    limiter_destroy(&l);
    CHECK(reported("before its children"));
}

Test(debug, reports_reserves_that_do_not_add_up) {
    limiter_init(&l, EXACT, 1000);
    limiter_draw(&l);
    l.core.ceiling++;
    l.core.ledger.reserved++;
    probe_catch_report(&report);
    limiter_set_limit(&l, 2000);
    CHECK(reported("do not add up"));
}

/* Misuse of a counter in use, in every flavour that keeps words for each thread. */

typedef union any_counter {
    cnt_stat stat;
    cnt_eventual eventual, draining;
    cnt_sloppy sloppy;
    cnt_max max;
    cnt_hist hist;
    cnt_loghist loghist;
    cnt_approx approx;
    cnt_exact exact;
    cnt_quota quota, child;
} any_counter;

typedef struct calls {
    void (*init)(any_counter *c), (*update)(any_counter *c), (*read)(any_counter *c);
    void (*destroy)(any_counter *c);
} calls;

static cnt_quota root = CNT_QUOTA_INIT(1000);

#define CALLS(member, init, update, read) \
    static void member##_init(any_counter *any) { \
        __typeof__(any->member) *c = &any->member; \
        (void)(init); \
    } \
    static void member##_update(any_counter *any) { (void)update(&any->member, 1); } \
    static void member##_read(any_counter *any) { (void)read(&any->member); } \
    static void member##_destroy(any_counter *any) { cnt_destroy(&any->member); }
#define CALLS_OF(member) \
    { member##_init, member##_update, member##_read, member##_destroy }

CALLS(stat, cnt_stat_init(c), cnt_add, cnt_read)
CALLS(eventual, cnt_eventual_init(c), cnt_add, cnt_read)
CALLS(draining, cnt_eventual_draining_init(c), cnt_add, cnt_read)
CALLS(sloppy, cnt_sloppy_init(c, 10), cnt_add, cnt_read)
CALLS(max, cnt_max_init(c), cnt_observe, cnt_read)
CALLS(hist, cnt_hist_init(c, NULL, 0), cnt_observe, cnt_hist_count)
CALLS(loghist, cnt_loghist_init(c, 1, 1000), cnt_observe, cnt_loghist_count)
CALLS(approx, cnt_approx_init(c, 10), cnt_try_add, cnt_read)
CALLS(exact, cnt_exact_init(c, 10), cnt_try_add, cnt_read)
CALLS(quota, cnt_quota_init(c, 10), cnt_try_acquire, cnt_read)
CALLS(child, cnt_quota_init_child(c, 10, &root), cnt_try_acquire, cnt_read)

/* Runs the misuse on a counter of each flavour that has been updated once. A misused counter may
 * still be in a list, so each has memory of its own. */
static void misuse_each(void (*misuse)(const calls *f, any_counter *c), const char *words) {
    static const calls flavours[] = {CALLS_OF(stat),    CALLS_OF(eventual), CALLS_OF(draining),
                                     CALLS_OF(sloppy),  CALLS_OF(max),      CALLS_OF(hist),
                                     CALLS_OF(loghist), CALLS_OF(approx),   CALLS_OF(exact),
                                     CALLS_OF(quota),   CALLS_OF(child)};
    static any_counter counters[COUNT_OF(flavours)];
    for (size_t i = 0; i < COUNT_OF(flavours); i++) {
        any_counter *c = &counters[i];
        check_case("flavour", i);
        flavours[i].init(c);
        flavours[i].update(c);
        any_counter intact;
        memcpy(&intact, c, sizeof intact);
        report = NULL;
        probe_catch_report(words ? &report : NULL);
        misuse(&flavours[i], c);
        CHECK(!words || reported(words));
        if (words)
            memcpy(c, &intact, sizeof intact);
    }
}

static void init_again(const calls *f, any_counter *c) { f->init(c); }

static void read_a_copy(const calls *f, any_counter *c) {
    any_counter copy;
    memcpy(&copy, c, sizeof copy);
    f->read(&copy);
}

static void destroy_a_copy(const calls *f, any_counter *c) {
    any_counter copy;
    memcpy(&copy, c, sizeof copy);
    f->destroy(&copy);
    f->read(c);
}

static void zero_and_update(const calls *f, any_counter *c) { f->update(memset(c, 0, sizeof *c)); }
static void zero_and_read(const calls *f, any_counter *c) { f->read(memset(c, 0, sizeof *c)); }
static void zero_and_destroy(const calls *f, any_counter *c) {
    f->destroy(memset(c, 0, sizeof *c));
}

Test(debug, reports_an_init_of_a_counter_in_use) { misuse_each(init_again, "initialised while"); }
Test(debug, reports_a_read_of_a_copy) { misuse_each(read_a_copy, "copied or moved"); }
Test(debug, reports_a_destroy_of_a_copy) { misuse_each(destroy_a_copy, "copied or moved"); }
Test(debug, reports_an_update_after_zeroing) { misuse_each(zero_and_update, "zeroed"); }
Test(debug, reports_a_read_after_zeroing) { misuse_each(zero_and_read, "zeroed"); }
Test(debug, reports_a_destroy_after_zeroing) { misuse_each(zero_and_destroy, "zeroed"); }

/* The bytes of a counter in use are as good as any for memory that is not initialised. */
static void use_correctly(const calls *f, any_counter *c) {
    any_counter other;
    memcpy(&other, c, sizeof other);
    f->init(&other);
    f->destroy(&other);
    f->destroy(c);
    f->destroy(c);
    f->init(memset(c, 0xa5, sizeof *c));
    f->update(c);
    f->read(c);
}

Test(debug, reports_nothing_of_correct_use) { misuse_each(use_correctly, NULL); }

Test(debug, reports_nothing_of_a_second_init_before_any_use) {
    for (uint64_t limit = 1; limit <= 2; limit++) {
        cnt_quota_init(&l.quota, limit);
        CHECK_EQ(cnt_limit(&l.quota), limit);
    }
}

static void read_and_init_again(const calls *f, any_counter *c) {
    if (f->init == child_init)
        return;
    f->destroy(c);
    f->init(c);
    f->read(c);
    f->init(c);
}

Test(debug, reports_nothing_of_a_second_init_after_a_mere_read) {
    misuse_each(read_and_init_again, NULL);
}

Test(debug, reports_an_init_of_a_child_that_was_never_updated) {
    child_of(&root, &child, 10);
    probe_catch_report(&report);
    child_of(&root, &child, 10);
    CHECK(reported("initialised while"));
}

/* As an allocator does to what is freed. */
static void scribble(void *counter) { memset(counter, 0x5a, 2 * sizeof(uint64_t)); }

Test(debug, reports_a_pass_over_a_freed_eventual_counter_once) {
    static cnt_eventual freed;
    cnt_inc(&freed);
    scribble(&freed);
    probe_catch_report(&report);
    cnt_refresh();
    CHECK(reported("without cnt_destroy"));
    cnt_refresh();
}

Test(debug, reports_a_freed_child_when_its_parent_reaches_it) {
    child_of(&root, &child, 1000);
    limiter_draw(&child);
    scribble(&child.quota);
    probe_catch_report(&report);
    cnt_read(&root);
    CHECK(reported("without cnt_destroy"));
}

enum { MANY = 5000 };
static cnt_stat many[MANY];

static void use_and_destroy_some(int id) {
    for (size_t i = (size_t)id; i < MANY; i += 2) {
        cnt_inc(&many[i]);
        if (i % 3 == 0 && i >= 100)
            cnt_destroy(&many[i - 100]);
    }
}

Test(debug, knows_each_of_many_counters_that_come_and_go) {
    crew_run(2, use_and_destroy_some);
    for (size_t i = 0; i < MANY; i++) {
        bool in_use = cnt_read(&many[i]) == 1;
        CHECK_EQ(in_use, (i + 100) % 3 || i + 100 >= MANY);
        report = NULL;
        probe_catch_report(&report);
        cnt_stat_init(&many[i]);
        CHECK_EQ(reported("initialised while"), in_use);
        probe_catch_report(NULL);
    }
}

/* A counter that lay on another thread's stack is gone in the child of a fork. */
Test(debug, reports_nothing_of_memory_that_a_forked_child_reuses) {
    int status;
    cnt_inc(&many[0]);
    pid_t forked = fork();
    if (!forked) {
        cnt_stat_init(&many[0]);
        _exit(0);
    }
    CHECK(waitpid(forked, &status, 0) == forked && WIFEXITED(status) && !WEXITSTATUS(status));
}
