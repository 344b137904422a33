/* Deferred cancellation, of waiters and of threads in every other call. */
#include "counters.h"
#include "crew.h"
#include "errand.h"
#include "waiter.h"

static counters all = COUNTERS_INIT;
static cnt_quota quota = CNT_QUOTA_INIT(10);

SUITE(cancel);

static void cancel(waiter *w) {
    CHECK(!pthread_cancel(w->errand.thread));
    CHECK(errand_join(&w->errand));
}

Test(cancel, a_cancelled_waiter_holds_nothing_and_lets_the_next_one_in) {
    waiter first, second;
    CHECK(cnt_try_acquire(&quota, 4));
    waiter_start(&first, &quota, 10);
    waiter_start(&second, &quota, 5);
    cancel(&first);
    CHECK_EQ(waiter_join(&second), CNT_OK);
    CHECK_EQ(cnt_read(&quota), 9);
    CHECK(cnt_try_acquire(&quota, 1));
}

Test(cancel, a_waiter_cancelled_on_a_child_unblocks_its_parent) {
    cnt_quota child;
    waiter w;
    CHECK_EQ(cnt_quota_init_child(&child, 10, &quota), CNT_OK);
    CHECK(cnt_try_acquire(&quota, 4));
    waiter_start(&w, &child, 7);
    CHECK(!cnt_try_acquire(&quota, 1));
    cancel(&w);
    CHECK(cnt_try_acquire(&quota, 6));
    cnt_destroy(&child);
}

Test(cancel, a_cancelled_drain_leaves_the_quota_usable) {
    waiter w;
    CHECK(cnt_try_acquire(&quota, 4));
    waiter_start(&w, &quota, DRAIN);
    cancel(&w);
    CHECK(cnt_try_acquire(&quota, 6));
    cnt_release(&quota, 10);
    CHECK_EQ(cnt_drain(&quota, 0), CNT_OK);
}

Test(cancel, a_waiter_cancelled_as_it_is_granted_keeps_the_units_only_if_it_returns) {
    for (int i = 0; i < 200; i++) {
        waiter w;
        CHECK(cnt_try_acquire(&quota, 10));
        waiter_start(&w, &quota, 3);
        if (i % 2)
            cnt_release(&quota, 10);
        CHECK(!pthread_cancel(w.errand.thread));
        if (i % 2 == 0)
            cnt_release(&quota, 10);
        errand_join(&w.errand);
        uint64_t kept = w.errand.done ? 3 : 0;
        CHECK_EQ(cnt_read(&quota), kept);
        cnt_release(&quota, kept);
    }
}

static void call_all_but_a_wait(void *survived) {
    char text[256];
    const cnt_metric metric = {.name = "held", .source = CNT_AS_GAUGE(&all.quota), .scale = 1e-3};
    CHECK(!pthread_cancel(pthread_self()));
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    CHECK_EQ(cnt_aggregator_start(MILLISECOND), CNT_OK);
    counters_work(&all);
    counters_check_room(&all);
    cnt_refresh();
    cnt_aggregator_stop();
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, NULL, &metric, 1), CNT_OK);
    CHECK_EQ(cnt_set_limit(&quota, 0), CNT_OK);
    cnt_close(&quota);
    cnt_destroy(&quota);
    cnt_thread_detach();
    counters_work(&all);
    *(bool *)survived = true;
    pthread_testcancel();
}

/* The thief then naps, under its locks, until it gives up on an answer. */
static void work_and_stop_answering(void *c) {
    sigset_t all_signals;
    counters_work(c);
    CHECK(!sigfillset(&all_signals) && !pthread_sigmask(SIG_BLOCK, &all_signals, NULL));
}

Test(cancel, only_a_wait_is_a_cancellation_point) {
    actor *owner = actor_start();
    errand doomed;
    bool survived = false;
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    actor_do(owner, work_and_stop_answering, &all);
    errand_start(&doomed, call_all_but_a_wait, &survived);
    CHECK(errand_join(&doomed));
    CHECK(survived);
    actor_end(owner);
    counters_check_alone(&all);
}

static void wait_uncancellably(void *unused) {
    int state;
    (void)unused;
    CHECK(!pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state));
    CHECK(!pthread_cancel(pthread_self()));
    counters_work(&all);
    CHECK_EQ(cnt_drain(&all.quota, MILLISECOND), CNT_TIMEOUT);
    pthread_testcancel();
}

Test(cancel, a_thread_that_has_disabled_cancellation_stays_so) {
    in_thread(wait_uncancellably, NULL);
}
