/* What a child of fork inherits of nested quotas and of requests. */
#include "forking.h"
#include "sandbox.h"

#include <errno.h>
#include <sys/syscall.h>

TestSuite(fork_quotas, .timeout = 120, .init = forking_set_up);

/* The limits are too tight for a reserve, so each operation makes two levels' words busy. */
enum { MIDDLES = 2, LEAVES = 3 };
static cnt_quota root = CNT_QUOTA_INIT(3), middles[MIDDLES], leaves[LEAVES];
static atomic_bool stop;
static atomic_int running;

static void churn(int id) {
    for (running++; !stop;) {
        CHECK(cnt_try_acquire(&leaves[id], 1));
        cnt_release(&leaves[id], 1);
    }
}

static void check_each_parent_is_the_sum_of_its_children(void *unused) {
    uint64_t sums[MIDDLES] = {0};
    (void)unused;
    for (int i = 0; i < LEAVES; i++)
        sums[i % MIDDLES] += cnt_read(&leaves[i]);
    for (int i = 0; i < MIDDLES; i++)
        CHECK_EQ(cnt_read(&middles[i]), sums[i]);
    CHECK_EQ(cnt_read(&root), sums[0] + sums[1]);
    for (int i = 0; i < LEAVES; i++)
        cnt_release(&leaves[i], cnt_read(&leaves[i]));
    CHECK(cnt_try_acquire(&leaves[0], 3) && !cnt_try_acquire(&leaves[1], 1));
    cnt_release(&leaves[0], 3);
}

static void fork_under_churn(void) {
    for (int i = 0; i < MIDDLES; i++)
        CHECK_EQ(cnt_quota_init_child(&middles[i], 3, &root), CNT_OK);
    for (int i = 0; i < LEAVES; i++)
        CHECK_EQ(cnt_quota_init_child(&leaves[i], 3, &middles[i % MIDDLES]), CNT_OK);
    crew *others = crew_start(LEAVES, churn);
    AWAIT(running == LEAVES);
    stress_for_ms(200);
    for (int forks = 0; forks < 10 || stressing(); forks++)
        in_child(check_each_parent_is_the_sum_of_its_children, NULL);
    stop = true;
    crew_join(others);
    check_each_parent_is_the_sum_of_its_children(NULL);
}

Test(fork_quotas, a_child_finds_no_operation_half_way_up_a_tree) { fork_under_churn(); }

Test(fork_quotas, a_child_finds_no_operation_half_way_up_a_tree_without_the_barrier) {
    if (!sandbox_deny(SYS_membarrier, EPERM))
        cr_skip_test("this system has no seccomp filters");
    fork_under_churn();
}

static cnt_request acquiring, draining;
static int answers;

static void count_answer(void *unused, cnt_status status) {
    (void)unused;
    CHECK_EQ(status, CNT_OK);
    answers++;
}

static void check_requests_are_forgotten(void *unused) {
    pass_the_queue(unused);
    CHECK(cnt_cancel(&acquiring) && cnt_cancel(&draining));
    CHECK_EQ(answers, 0);
}

Test(fork_quotas, a_child_forgets_the_requests_and_its_parent_answers_them) {
    CHECK(cnt_try_acquire(&child, 4));
    CHECK_EQ(cnt_drain_async(&child, &draining, count_answer, NULL), CNT_PENDING);
    CHECK_EQ(cnt_acquire_async(&parent, 7, &acquiring, count_answer, NULL), CNT_PENDING);
    in_child(check_requests_are_forgotten, NULL);
    release_four(NULL);
    CHECK_EQ(answers, 2);
    CHECK_EQ(cnt_read(&parent), 7);
}
