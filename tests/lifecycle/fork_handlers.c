/* Other libraries' fork handlers, which count. */
#include "forking.h"

#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* One set from before the library's own, and one from after. */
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
    forking_set_up();
}

TestSuite(fork_handlers, .timeout = 120, .init = set_up);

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

Test(fork_handlers, a_release_in_a_child_handler_goes_to_no_waiter_of_the_parent) {
    fork_with_child_handler(release_four, check_no_waiters);
}

Test(fork_handlers, an_acquire_in_a_child_handler_is_behind_no_waiter_of_the_parent) {
    fork_with_child_handler(try_to_pass_the_queue, pass_the_queue);
}

Test(fork_handlers, a_child_handler_can_start_a_thread_on_the_stack_of_a_waiter) {
    fork_with_child_handler(start_a_thread, pass_the_queue);
}

Test(fork_handlers, a_release_in_a_prepare_or_parent_handler_reaches_the_waiters) {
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

static int answers;

/* Another thread could not count if the library's locks were still held. */
static void answer(void *unused, cnt_status status) {
    (void)unused;
    CHECK_EQ(status, CNT_OK);
    in_thread(counters_check_room, &all);
    answers++;
}

static void release_and_hear_nothing(void *unused) {
    release_four(unused);
    CHECK_EQ(answers, 0);
}

Test(fork_handlers, a_request_decided_under_the_librarys_locks_is_answered_after_them) {
    cnt_request request;
    CHECK(cnt_try_acquire(&child, 4));
    CHECK_EQ(cnt_acquire_async(&parent, 7, &request, answer, NULL), CNT_PENDING);
    handlers[EARLY][PARENT] = release_and_hear_nothing;
    in_child(counters_check, &all);
    CHECK_EQ(answers, 1);
    CHECK_EQ(cnt_read(&parent), 7);
}

static void fail_to_sleep(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_acquire(&parent, 10, CNT_FOREVER), CNT_NO_RESOURCE);
    CHECK_EQ(cnt_drain(&parent, CNT_FOREVER), CNT_NO_RESOURCE);
    CHECK_EQ(cnt_acquire(&parent, 10, 0), CNT_TIMEOUT);
    CHECK_EQ(cnt_drain(&parent, 0), CNT_TIMEOUT);
}

Test(fork_handlers, a_handler_that_runs_under_the_librarys_locks_is_told_that_it_cannot_sleep) {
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

Test(fork_handlers, a_thread_is_not_cancelled_while_a_handler_runs_under_the_librarys_locks) {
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

Test(fork_handlers, the_librarys_handlers_pass_on_an_errno_from_the_middle_of_the_fork) {
    handlers[EARLY][PARENT] = handlers[EARLY][CHILD] = set_errno;
    handlers[LATE][PARENT] = handlers[LATE][CHILD] = check_errno;
    errno = 0;
    in_child(counters_check_alone, &all);
}

static void fill_approx(void *unused) {
    (void)unused;
    CHECK(cnt_try_add(&all.approx, WORK));
}

Test(fork_handlers, a_child_handler_gets_the_approximate_reserves_of_the_parents_threads) {
    actor *owner = actor_start();
    CHECK_EQ(cnt_set_limit(&all.approx, UINT64_C(2) * WORK), CNT_OK);
    actor_do(owner, counters_work, &all);
    CHECK(!cnt_try_add(&all.approx, WORK));
    handlers[EARLY][CHILD] = fill_approx;
    in_child(fill_stack, NULL);
    actor_end(owner);
}

static atomic_bool stop;
static atomic_int running;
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

Test(fork_handlers, an_allocator_that_registers_later_can_count_under_its_own_lock) {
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

Test(fork_handlers, other_handlers_can_count_at_every_stage) {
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

Test(fork_handlers, a_child_handler_can_restart_the_aggregator) {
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

Test(fork_handlers, a_handler_under_the_librarys_locks_cannot_start_the_parents_aggregator) {
    handlers[EARLY][PREPARE] = handlers[EARLY][PARENT] = fail_to_start_aggregator;
    in_child(carry_on, NULL);
}

static void stop_aggregator(void *unused) {
    (void)unused;
    cnt_aggregator_stop();
}

Test(fork_handlers, later_handlers_can_stop_the_aggregator_for_the_fork) {
    handlers[LATE][PREPARE] = stop_aggregator;
    handlers[LATE][PARENT] = handlers[LATE][CHILD] = start_aggregator;
    start_aggregator(NULL);
    in_child(await_publication, NULL);
    await_publication(NULL);
}
