/* What a child of fork inherits. */
#include "counters.h"
#include "crew.h"
#include "errand.h"
#include "pause.h"
#include "waiter.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static counters all = COUNTERS_INIT;
static cnt_quota parent = CNT_QUOTA_INIT(10), child;

/* Another library's handlers: one set from before the library's own, and one from after. */
enum { EARLY, LATE };
enum { PREPARE, PARENT, CHILD, STAGES };
static void (*handlers[2][STAGES])(void *);

static void handle(int set, int stage) {
    if (handlers[set][stage])
        handlers[set][stage](&all);
}
static void early_prepare(void) { handle(EARLY, PREPARE); }
static void early_parent(void) { handle(EARLY, PARENT); }
static void early_child(void) { handle(EARLY, CHILD); }
static void late_prepare(void) { handle(LATE, PREPARE); }
static void late_parent(void) { handle(LATE, PARENT); }
static void late_child(void) { handle(LATE, CHILD); }

static void register_early(void) {
    CHECK(!pthread_atfork(early_prepare, early_parent, early_child));
}
__attribute__((used, section(".preinit_array"))) static void (*const early)(void) = register_early;

static void set_up(void) {
    CHECK(!pthread_atfork(late_prepare, late_parent, late_child));
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    CHECK_EQ(cnt_quota_init_child(&child, 10, &parent), CNT_OK);
}

TestSuite(forking, .timeout = 120, .init = set_up);

static void start_aggregator(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_aggregator_start(MILLISECOND / 10), CNT_OK);
}

static void stop_aggregator(void *unused) {
    (void)unused;
    cnt_aggregator_stop();
}

static void await_publication(void *unused) {
    (void)unused;
    counters_work(&all);
    AWAIT(cnt_read_fast(&all.eventual) == cnt_read(&all.eventual) &&
          cnt_read_fast(&all.draining) == cnt_read(&all.draining));
}

/* ASan's allocator does not survive a fork while a thread is starting or ending. */
static void start_aggregator_fully(void) {
    start_aggregator(NULL);
    await_publication(NULL);
}

/* In a child: has all the counts and all the room, and can do all that its parent could. */
static void carry_on(void *unused) {
    (void)unused;
    counters_check_alone(&all);
    start_aggregator(NULL);
    actor *owner = actor_start();
    actor_do(owner, counters_work, &all);
    await_publication(NULL);
    actor_do(owner, counters_check_room, &all);
    actor_end(owner);
    counters_check_alone(&all);
}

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
            CHECK(!cnt_try_add(&all.exact, LIMIT));
            CHECK(!cnt_try_add(&all.signal, LIMIT));
            CHECK_EQ(cnt_acquire(&all.quota, LIMIT, 0), CNT_TIMEOUT);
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
    cnt_add(&all.sloppy, 1000);
    cnt_add(&all.sloppy, 1000);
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

/* The three shared writes are the thread's enrolment, its first move and its second. */
Test(forking, a_sloppy_bound_holds_when_a_thread_is_caught_moving_its_part) {
    for (int skipped = 0; skipped < 3; skipped++) {
        errand mover;
        errand_start(&mover, pause_in_a_move, &skipped);
        await_pause();
        in_child(check_sloppy, NULL);
        end_pause();
        errand_join(&mover);
        CHECK_EQ(cnt_read(&all.sloppy), 2000);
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

static void release_four(void *unused) {
    (void)unused;
    cnt_release(&child, 4);
}

/* In a child that holds nothing. The new waiter is likely to get the stack of an old one. */
static void check_no_waiters(void *unused) {
    waiter next;
    (void)unused;
    CHECK_EQ(cnt_read(&parent), 0);
    CHECK(cnt_try_acquire(&child, 10));
    waiter_start(&next, &parent, 3);
    cnt_release(&child, 10);
    CHECK_EQ(waiter_join(&next), CNT_OK);
    CHECK_EQ(cnt_read(&parent), 3);
}

static void pass_the_queue(void *unused) {
    CHECK(cnt_try_acquire(&child, 1));
    cnt_release(&child, 5);
    check_no_waiters(unused);
}

/* Forks while four units are held, and threads wait at both levels. */
static void fork_with_waiters(void (*call)(void *)) {
    waiter drainer, below, above;
    CHECK(cnt_try_acquire(&child, 4));
    waiter_start(&drainer, &child, DRAIN);
    waiter_start(&above, &parent, 7);
    waiter_start(&below, &child, 2);
    CHECK(!cnt_try_acquire(&child, 1));
    in_child(call, NULL);
    release_four(NULL);
    CHECK_EQ(waiter_join(&above), CNT_OK);
    CHECK_EQ(waiter_join(&below), CNT_OK);
    cnt_release(&child, 2);
    cnt_release(&parent, 7);
    CHECK_EQ(waiter_join(&drainer), CNT_OK);
}

Test(forking, a_child_forgets_the_waiters_and_its_parent_serves_them) {
    fork_with_waiters(pass_the_queue);
}

static void fill_stack(void *unused) {
    char used[1 << 16];
    (void)unused;
    memset(used, 0xff, sizeof used);
    __asm__ volatile("" : : "r"(used) : "memory");
}

static void start_a_thread(void *unused) { in_thread(fill_stack, unused); }

static void try_to_pass_the_queue(void *unused) {
    (void)unused;
    CHECK(cnt_try_acquire(&parent, 1));
    cnt_release(&parent, 1);
}

static void fork_with_child_handler(void (*handler)(void *), void (*call)(void *)) {
    for (int set = LATE; set >= EARLY; set--) {
        check_case("handlers", (uint64_t)set);
        handlers[set][CHILD] = handler;
        fork_with_waiters(call);
        handlers[set][CHILD] = NULL;
    }
}

Test(forking, a_release_in_a_child_handler_goes_to_no_waiter_of_the_parent) {
    fork_with_child_handler(release_four, check_no_waiters);
}

Test(forking, an_acquire_in_a_child_handler_is_behind_no_waiter_of_the_parent) {
    fork_with_child_handler(try_to_pass_the_queue, pass_the_queue);
}

Test(forking, a_child_handler_can_start_a_thread_on_the_stack_of_a_waiter) {
    fork_with_child_handler(start_a_thread, pass_the_queue);
}

Test(forking, a_release_in_a_prepare_or_parent_handler_reaches_the_waiters) {
    for (int i = 0; i < 2 * CHILD; i++) {
        waiter acquirer, drainer;
        CHECK(cnt_try_acquire(&child, 4));
        waiter_start(&drainer, &child, DRAIN);
        waiter_start(&acquirer, &parent, 7);
        handlers[i / CHILD][i % CHILD] = release_four;
        in_child(counters_check, &all);
        handlers[i / CHILD][i % CHILD] = NULL;
        CHECK_EQ(waiter_join(&drainer), CNT_OK);
        CHECK_EQ(waiter_join(&acquirer), CNT_OK);
        cnt_release(&parent, 7);
    }
}

static void fail_to_sleep(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_acquire(&parent, 10, CNT_FOREVER), CNT_NO_RESOURCE);
    CHECK_EQ(cnt_drain(&parent, CNT_FOREVER), CNT_NO_RESOURCE);
    CHECK_EQ(cnt_acquire(&parent, 10, 0), CNT_TIMEOUT);
    CHECK_EQ(cnt_drain(&parent, 0), CNT_TIMEOUT);
}

Test(forking, a_handler_that_runs_under_the_librarys_locks_is_told_that_it_cannot_sleep) {
    handlers[EARLY][PREPARE] = handlers[EARLY][PARENT] = handlers[EARLY][CHILD] = fail_to_sleep;
    fork_with_waiters(pass_the_queue);
}

static void reach_a_cancellation_point(void *unused) { (void)unused, pthread_testcancel(); }

static void fork_while_cancelled(void *forked) {
    CHECK(!pthread_cancel(pthread_self()));
    *(pid_t *)forked = fork();
    if (!*(pid_t *)forked)
        _exit(0);
    pthread_testcancel();
}

Test(forking, a_thread_is_not_cancelled_while_a_handler_runs_under_the_librarys_locks) {
    errand forker;
    pid_t forked = 0;
    handlers[EARLY][PREPARE] = handlers[EARLY][PARENT] = reach_a_cancellation_point;
    errand_start(&forker, fork_while_cancelled, &forked);
    CHECK(errand_join(&forker));
    CHECK(forked > 0 && waitpid(forked, NULL, 0) == forked);
    counters_check_alone(&all);
}

static void set_errno(void *unused) { (void)unused, errno = EDOM; }
static void check_errno(void *unused) { (void)unused, CHECK_EQ(errno, EDOM); }

Test(forking, the_librarys_handlers_pass_on_an_errno_from_the_middle_of_the_fork) {
    handlers[EARLY][PARENT] = handlers[EARLY][CHILD] = set_errno;
    handlers[LATE][PARENT] = handlers[LATE][CHILD] = check_errno;
    errno = 0;
    in_child(counters_check_alone, &all);
}

static void fill_approx(void *unused) {
    (void)unused;
    CHECK(cnt_try_add(&all.approx, WORK));
}

Test(forking, a_child_handler_gets_the_approximate_reserves_of_the_parents_threads) {
    actor *owner = actor_start();
    CHECK_EQ(cnt_set_limit(&all.approx, UINT64_C(2) * WORK), CNT_OK);
    actor_do(owner, counters_work, &all);
    CHECK(!cnt_try_add(&all.approx, WORK));
    handlers[EARLY][CHILD] = fill_approx;
    in_child(fill_stack, NULL);
    actor_end(owner);
}

static pthread_mutex_t heap = PTHREAD_MUTEX_INITIALIZER;
static void lock_heap(void *unused) { (void)unused, CHECK(!pthread_mutex_lock(&heap)); }
static void unlock_heap(void *unused) { (void)unused, CHECK(!pthread_mutex_unlock(&heap)); }

static void count_under_heap_lock(int id) {
    (void)id;
    for (running++; !stop; nap_ns(1000)) {
        lock_heap(NULL);
        counters_use(&all);
        counters_check_room(&all);
        unlock_heap(NULL);
    }
}

Test(forking, an_allocator_that_registers_later_can_count_under_its_own_lock) {
    handlers[LATE][PREPARE] = lock_heap;
    handlers[LATE][PARENT] = handlers[LATE][CHILD] = unlock_heap;
    crew *allocators = crew_start(2, count_under_heap_lock);
    AWAIT(running == 2);
    for (int i = 0; i < 10; i++)
        in_child(counters_check_alone, &all);
    stop = true;
    crew_join(allocators);
}

static void work_and_steal(void *c) {
    counters_work(c);
    counters_check_room(c);
    cnt_refresh();
}

/* A new thread forks each time, so that its first use is in the handler. */
static void fork_once(void *unused) { in_child(carry_on, unused); }

Test(forking, other_handlers_can_count_at_every_stage) {
    actor *owner = actor_start();
    for (int i = 0; i < 2 * STAGES; i++) {
        actor_do(owner, counters_work, &all);
        handlers[i / STAGES][i % STAGES] = work_and_steal;
        in_thread(fork_once, NULL);
        handlers[i / STAGES][i % STAGES] = NULL;
    }
    actor_end(owner);
    CHECK_EQ(all.finished, (2 * STAGES + 4) * WORK);
    counters_check_alone(&all);
}

Test(forking, a_child_handler_can_restart_the_aggregator) {
    start_aggregator_fully();
    for (int set = LATE; set >= EARLY; set--) {
        check_case("handlers", (uint64_t)set);
        handlers[set][CHILD] = start_aggregator;
        in_child(await_publication, NULL);
        handlers[set][CHILD] = NULL;
    }
}

static void fail_to_start_aggregator(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_aggregator_start(MILLISECOND), CNT_NO_RESOURCE);
}

Test(forking, a_handler_under_the_librarys_locks_cannot_start_the_parents_aggregator) {
    handlers[EARLY][PREPARE] = handlers[EARLY][PARENT] = fail_to_start_aggregator;
    in_child(carry_on, NULL);
}

Test(forking, later_handlers_can_stop_the_aggregator_for_the_fork) {
    handlers[LATE][PREPARE] = stop_aggregator;
    handlers[LATE][PARENT] = handlers[LATE][CHILD] = start_aggregator;
    start_aggregator(NULL);
    in_child(await_publication, NULL);
    await_publication(NULL);
}
