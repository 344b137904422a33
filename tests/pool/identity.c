/* Who counts as dead. Each case runs as this kernel is, and as one that has no pidfds. */
#include "fixture.h"
#include "sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

SUITE(identity);

/* For this test's process and its workers. */
static void take_away_pidfds(void) { CHECK(sandbox_deny(SYS_pidfd_open, ENOSYS)); }

#define ON_BOTH_KERNELS(name) \
    static void name(void); \
    Test(identity, name) { pool_make(10), name(); } \
    Test(identity, name##_without_pidfds) { take_away_pidfds(), pool_make(10), name(); } \
    static void name(void)

static void hold_under_an_awkward_name(int units) {
    CHECK(!prctl(PR_SET_NAME, ") Z 1 2 (\n) Z "));
    hold_and_stop(units);
}

ON_BOTH_KERNELS(a_stopped_process_is_alive_and_a_zombie_is_dead) {
    siginfo_t info;
    pid_t worker = worker_start_until_stop(hold_under_an_awkward_name, 4);
    check_reaping_leaves(4);
    CHECK(!kill(worker, SIGKILL) && !waitid(P_PID, (id_t)worker, &info, WEXITED | WNOWAIT));
    check_reaping_leaves(0);
    worker_await_kill(worker);
}

ON_BOTH_KERNELS(a_process_that_exits_without_leaving_is_dead) {
    worker_run(hold_and_exit, 4);
    CHECK_EQ(cnt_read(pool), 4);
    check_reaping_leaves(0);
}

static void hold_under_a_tracer(int units) {
    hold_and_exit(units);
    trace_from_here();
}

/* waitid tells a tracer of a stop, even if it asks only for exits. */
ON_BOTH_KERNELS(a_traced_child_whose_stop_was_not_collected_is_alive) {
    siginfo_t info;
    pid_t worker = worker_start(hold_under_a_tracer, 4);
    CHECK(!waitid(P_PID, (id_t)worker, &info, WSTOPPED | WNOWAIT));
    check_reaping_leaves(4);
    worker_await_stop(worker);
    worker_kill(worker);
    check_reaping_leaves(0);
}

static void check_from_outside(int value) { check_reaping_leaves((uint64_t)value); }

ON_BOTH_KERNELS(a_seat_outlives_the_thread_that_joined) {
    crew_run(1, hold_and_exit);
    CHECK(cnt_try_acquire(&seat, 4));
    worker_run(check_from_outside, 4);
    audit(4);
}

#ifndef SANITIZED /* the sanitizers do not let a forked child start threads, or end its first */
static void *outlive(void *main_thread) {
    CHECK(!pthread_join(*(pthread_t *)main_thread, NULL));
    hold_and_stop(1); /* with a second seat */
    return NULL;
}

static void hold_and_end_the_main_thread(int units) {
    static pthread_t self, other;
    hold_and_exit(units);
    self = pthread_self();
    CHECK(!pthread_create(&other, NULL, outlive, &self));
    pthread_exit(NULL);
}

ON_BOTH_KERNELS(a_process_outlives_its_main_thread) {
    pid_t worker = worker_start_until_stop(hold_and_end_the_main_thread, 4);
    check_reaping_leaves(5);
    worker_kill(worker);
    check_reaping_leaves(0);
}
#endif

ON_BOTH_KERNELS(a_forked_worker_that_calls_exec_is_dead) {
    pid_t worker = worker_start_until_stop(hold_and_exec, 4);
    check_reaping_leaves(0);
    worker_kill(worker);
}

/* They come before the line of /proc/self/status that cnt needs. */
Test(identity, a_user_with_many_groups_can_tell_an_exec) {
    gid_t groups[1000];
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        groups[i] = 1000000000 + (gid_t)i;
    if (setgroups(COUNT_OF(groups), groups))
        cr_skip_test("this needs the right to set groups");
    pool_make(10);
    a_forked_worker_that_calls_exec_is_dead();
}

static void judge_as_nobody(int value) {
    CHECK(geteuid() != 0 || !setuid(65534));
    check_reaping_leaves((uint64_t)value);
}

ON_BOTH_KERNELS(a_worker_without_privileges_tells_the_living_from_the_dead) {
    pid_t living = worker_start_until_stop(hold_and_stop, 4);
    worker_run(hold_and_exit, 6);
    worker_run(judge_as_nobody, 4);
    worker_kill(living);
}

Test(identity, without_files_a_seat_still_works_and_the_living_are_left_alone) {
    cnt_seat second;
    pool_make(10);
    join_pool();
    pid_t living = worker_start_until_stop(hold_and_stop, 4);
    worker_run(hold_and_exit, 6);
    struct rlimit usual = run_out_of_files();
    CHECK_EQ(cnt_pool_join(pool, &second), CNT_NO_RESOURCE);
    CHECK(cnt_try_acquire(&seat, 6) && !cnt_try_acquire(&seat, 1));
    CHECK(!setrlimit(RLIMIT_NOFILE, &usual));
    worker_kill(living);
}

/* Otherwise it would wait for the lock, and never come to wait for the child. */
Test(identity, without_files_a_parent_takes_the_lock_from_its_zombie) {
    siginfo_t info;
    pool_make(10);
    join_pool();
    pid_t worker = worker_start_until_stop(hold_and_stop, 4);
    pool->lock = pool->accounts[1].owner;
    CHECK(!kill(worker, SIGKILL) && !waitid(P_PID, (id_t)worker, &info, WEXITED | WNOWAIT));
    struct rlimit usual = run_out_of_files();
    cnt_seat_leave(&seat);
    CHECK(!setrlimit(RLIMIT_NOFILE, &usual));
    CHECK_EQ(pool->lock, 0);
    worker_await_kill(worker);
}

/* Whether a refusal looks for the dead, if the last look was at this time. */
static bool refusal_looks(uint64_t last) {
    pool->reaped_at = last;
    CHECK(!cnt_try_acquire(&seat, 11));
    return pool->reaped_at != last;
}

Test(identity, without_files_a_caller_leaves_the_next_look_to_others) {
    pool_make(10);
    join_pool();
    struct rlimit usual = run_out_of_files();
    CHECK(refusal_looks(now_ns() - 400 * MILLISECOND));
    uint64_t last = now_ns() - 400 * MILLISECOND;
    CHECK(!refusal_looks(last) || pool->reaped_at - last >= 750 * MILLISECOND);
    CHECK(!setrlimit(RLIMIT_NOFILE, &usual));
    CHECK(refusal_looks(now_ns() - 900 * MILLISECOND));
    CHECK(refusal_looks(now_ns() - 400 * MILLISECOND));
}

static pid_t start_with_number(pid_t number, void (*job)(int), int id) {
    int file = open("/proc/sys/kernel/ns_last_pid", O_WRONLY);
    CHECK(dprintf(file, "%d", number - 1) > 0 && !close(file));
    CHECK_EQ(worker_start_until_stop(job, id), number);
    return number;
}

/* As fast as it can be done, so that some of them would start within one tick of /proc's clock. */
static void reuse_one_number(int id) {
    (void)id;
    worker_kill(start_with_number(500, hold_and_stop, 7));
    for (int turn = 0; turn < 30; turn++) {
        int units = 1 + turn % 3;
        pid_t worker = start_with_number(500, hold_and_stop, units);
        check_reaping_leaves((uint64_t)units);
        worker_kill(worker);
    }
}

ON_BOTH_KERNELS(a_reused_process_number_fools_nobody) {
    in_a_new_namespace(reuse_one_number, true);
}

static void spare_the_living(int id) {
    (void)id;
    pid_t worker = worker_start_until_stop(hold_and_stop, 4);
    check_reaping_leaves(4);
    worker_kill(worker);
    check_reaping_leaves(0);
}

ON_BOTH_KERNELS(the_proc_of_another_namespace_is_not_believed) {
    in_a_new_namespace(spare_the_living, false);
}

static void be_turned_away(int id) {
    (void)id;
    CHECK_EQ(cnt_pool_open(pool, 1), CNT_OK);
    CHECK_EQ(cnt_pool_join(pool, &seat), CNT_BUSY);
    CHECK_EQ(cnt_pool_reap(pool), CNT_BUSY);
    CHECK_EQ(cnt_set_limit(pool, 1), CNT_BUSY);
    CHECK(cnt_read(pool) == 4 && cnt_limit(pool) == 10);
}

Test(identity, a_process_of_another_pid_namespace_may_only_read) {
    pool_make(10);
    hold_and_exit(4);
    in_a_new_namespace(be_turned_away, true);
    audit(4);
}

/* In a mount namespace of our own. Returns false without the right to make one. */
static bool replace_in_proc(const char *path, const char *text) {
    *namespace_refused = unshare(CLONE_NEWNS) ||
                         mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
                         mount("none", "/tmp", "tmpfs", 0, NULL);
    if (*namespace_refused)
        return false;
    int file = creat("/tmp/replacement", 0444);
    CHECK(dprintf(file, "%s\n", text) > 0 && !close(file));
    CHECK(!mount("/tmp/replacement", path, NULL, MS_BIND, NULL));
    return true;
}

/* As some containers do, so that they seem to have booted. */
static void pretend_to_have_booted(int id) {
    if (replace_in_proc("/proc/sys/kernel/random/boot_id", "00000000-1111-2222-3333-444444444444"))
        be_turned_away(id);
}

Test(identity, a_containers_own_boot_id_is_not_taken_for_a_reboot) {
    pool_make(10);
    hold_and_exit(4);
    namespace_refused = shared_memory(sizeof(bool));
    worker_run(pretend_to_have_booted, 0);
    if (*namespace_refused)
        cr_skip_test("this needs the right to make a mount namespace");
    audit(4);
}

/* qemu makes up this file, with a time of start that the kernel does not show to others. */
static void hold_as_if_emulated(int units) {
    replace_in_proc("/proc/self/stat", "1 (a) R 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 0 12 0 0");
    hold_and_stop(units);
}

ON_BOTH_KERNELS(a_process_under_an_emulator_is_not_taken_for_dead) {
    namespace_refused = shared_memory(sizeof(bool));
    pid_t worker = worker_start_until_stop(hold_as_if_emulated, 4);
    check_reaping_leaves(4);
    worker_kill(worker);
    check_reaping_leaves(0);
    if (*namespace_refused)
        cr_skip_test("this needs the right to make a mount namespace");
}

/* With no pidfds and a shifted clock, nobody can check a stamp. Two processes that have had one
 * number must still differ, or a slow reaper would take the second's seat for the first's. */
static void reuse_one_number_in_shifted_time(int id) {
    (void)id;
    worker_kill(start_with_number(500, hold_and_stop, 7));
    uint64_t first = pool->accounts[0].owner;
    check_reaping_leaves(0);
    pid_t second = start_with_number(500, hold_and_stop, 3);
    CHECK(pool->accounts[0].owner != first);
    check_reaping_leaves(3);
    worker_kill(second);
}

static void shift_time(int id) {
    *namespace_refused = unshare(0x80) != 0; /* CLONE_NEWTIME, for our children */
    if (*namespace_refused)
        return;
    int file = open("/proc/self/timens_offsets", O_WRONLY);
    CHECK(dprintf(file, "boottime 1000 0\n") > 0 && !close(file));
    pid_t living = worker_start_until_stop(hold_and_stop, 4);
    check_reaping_leaves(4); /* we judge it from outside */
    worker_kill(living);
    check_reaping_leaves(0);
    worker_run(reuse_one_number_in_shifted_time, id);
    hold_and_exit(4);
    worker_run(check_from_outside, 4); /* and it judges us */
}

ON_BOTH_KERNELS(a_time_namespace_fools_nobody) { in_a_new_namespace(shift_time, true); }
