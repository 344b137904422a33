/* What a child of fork inherits. */
#include "forking.h"
#include "pause.h"

#include <stdlib.h>

TestSuite(forking, .timeout = 120, .init = forking_set_up);

static void carry_on_and_fork(void *unused) {
    carry_on(unused);
    in_child(carry_on, NULL);
}

Test(forking, a_child_and_a_grandchild_get_the_counts_and_the_reserves) {
    actor *owner = actor_start();
    actor_do(owner, counters_work, &all);
    start_aggregator_fully();
    in_child(carry_on_and_fork, NULL);
    await_publication(NULL);
    counters_check_room(&all);
    actor_end(owner);
}

Test(forking, a_child_can_be_the_first_to_count) { in_child(carry_on_and_fork, NULL); }

#ifndef SANITIZED /* LeakSanitizer would look for the parent's threads */
static void exit_normally(void *unused) {
    (void)unused;
    exit(EXIT_SUCCESS);
}

Test(forking, a_child_exits_without_waiting_for_its_parents_aggregator) {
    start_aggregator(NULL);
    in_child(exit_normally, NULL);
}
#endif

static atomic_bool stop;
static atomic_int running;

/* Between them, the threads are in every fast and slow path. */
static void churn(int id) {
    static counters brief = COUNTERS_INIT;
    for (running++; !stop;) {
        counters_use(&all);
        if (id == 1) {
            CHECK(!cnt_try_add(&all.exact, counters_too_much(&all)));
            CHECK(!cnt_try_add(&all.signal, counters_too_much(&all)));
            CHECK_EQ(cnt_acquire(&all.quota, counters_too_much(&all), 0), CNT_TIMEOUT);
        } else if (id == 2) {
            counters_use(&brief);
            counters_destroy(&brief);
            cnt_refresh();
            cnt_thread_detach();
        } else if (id == 3) {
            start_aggregator(NULL);
            cnt_aggregator_stop();
        }
    }
}

Test(forking, works_at_any_moment) {
#ifdef SANITIZED /* a child hangs if another thread was starting one, inside the sanitizer */
    const int threads = 3;
#else
    const int threads = 4;
#endif
    crew *others = crew_start(threads, churn);
    AWAIT(running == threads);
    stress_for_ms(400);
    for (int forks = 0; forks < 4 || stressing(); forks++)
        in_child(forks % 4 ? carry_on : carry_on_and_fork, NULL);
    stop = true;
    crew_join(others);
    counters_check_alone(&all);
}

static void count_and_fork(int id) {
    (void)id;
    counters_work(&all);
    for (int i = 0; i < 10; i++) {
        counters_use(&all);
        in_child(counters_check_alone, &all);
    }
    running++;
    AWAIT(running == 3); /* see start_aggregator_fully */
}

Test(forking, threads_can_fork_at_the_same_time) {
    crew_run(3, count_and_fork);
    counters_check_alone(&all);
}

static void pause_in_a_move(void *skipped) {
    pause_at("shared_write", *(int *)skipped);
    for (int i = 0; i < 3; i++)
        cnt_add(&all.sloppy, THRESHOLD - 1);
}

/* Attaching inherits the caught thread's words, so that the first update tries the fast path. */
static void check_sloppy(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    for (int i = 0; i < 3 * THRESHOLD; i++) {
        int64_t value = cnt_read(&all.sloppy);
        CHECK(llabs(cnt_read_fast(&all.sloppy) - value) <= cnt_error_bound(&all.sloppy));
        CHECK_EQ(cnt_compare(&all.sloppy, value), 0);
        cnt_inc(&all.sloppy);
        CHECK_EQ(cnt_read(&all.sloppy), value + 1);
    }
}

/* The two shared writes are the thread's enrolment and its move. */
Test(forking, a_sloppy_bound_holds_when_a_thread_is_caught_moving_its_part) {
    for (int skipped = 0; skipped < 2; skipped++) {
        errand mover;
        errand_start(&mover, pause_in_a_move, &skipped);
        await_pause();
        in_child(check_sloppy, NULL);
        end_pause();
        errand_join(&mover);
        CHECK_EQ(cnt_read(&all.sloppy), 3 * (THRESHOLD - 1));
        cnt_destroy(&all.sloppy);
    }
}

static void pause_in_first_use(void *unused) {
    (void)unused;
    pause_at("allocation", 0);
    counters_use(&all);
}

Test(forking, works_while_a_thread_is_in_its_first_allocation) {
    errand beginner;
    errand_start(&beginner, pause_in_first_use, NULL);
    await_pause();
    in_child(carry_on, NULL);
    end_pause();
    errand_join(&beginner);
    counters_check_alone(&all);
}

Test(forking, a_child_forgets_the_waiters_and_its_parent_serves_them) {
    fork_with_waiters(pass_the_queue);
}
