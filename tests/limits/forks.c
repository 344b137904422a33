/* What a child of fork inherits of a tree that is in use. */
#include "forking.h"
#include "ticket.h"
#include "usage.h"

#include <stdlib.h>

SUITE(forks);

static cnt_quota *root, *tenant;
static ticket for_root, for_tenant, drain;

static void cancel_all(void) {
    CHECK(cnt_cancel(&for_root.request) && cnt_cancel(&for_tenant.request));
    CHECK(cnt_cancel(&drain.request));
    CHECK(for_root.status == CNT_PENDING && for_tenant.status == CNT_PENDING);
    CHECK_EQ(drain.status, CNT_PENDING);
}

static void use_then_cancel(void) {
    quota_check_room(tenant, 10);
    quota_check_room(root, 50);
    cnt_release(tenant, 50);
    CHECK_EQ(cnt_read(root), 0);
    cancel_all();
}

static void cancel_then_use(void) {
    cancel_all();
    ticket_acquire(&for_tenant, tenant, 60);
    cnt_release(tenant, 50);
    CHECK(for_tenant.status == CNT_OK && cnt_read(root) == 60);
}

static void cancel_among_new_requests(void) {
    ticket own;
    ticket_acquire(&own, root, 100);
    cancel_all();
    cnt_release(tenant, 50);
    CHECK_EQ(own.status, CNT_OK);
}

static void destroy_then_cancel(void) {
    cnt_close(root);
    quota_free(tenant);
    quota_free(root);
    cancel_all();
}

static void count_waiters(void) {
    ticket own;
    CHECK(cnt_waiting(root) == 0 && cnt_waiting(tenant) == 0);
    ticket_acquire(&own, root, 100);
    CHECK(cnt_waiting(root) == 1 && cnt_waiting(tenant) == 0);
}

static void fork_again(void) { in_a_child(use_then_cancel); }

Test(forks, the_child_forgets_pending_requests_and_the_parent_keeps_them) {
    root = quota_new(NULL, 100);
    tenant = quota_new(root, 60);
    CHECK(cnt_try_acquire(tenant, 50));
    ticket_acquire(&for_tenant, tenant, 20);
    ticket_acquire(&for_root, root, 70);
    ticket_drain(&drain, tenant);
    in_a_child(use_then_cancel);
    in_a_child(cancel_then_use);
    in_a_child(cancel_among_new_requests);
    in_a_child(destroy_then_cancel);
    in_a_child(count_waiters);
    in_a_child(fork_again);
    CHECK(cnt_waiting(root) == 3 && cnt_waiting(tenant) == 2);
    CHECK(!cnt_try_acquire(root, 1));
    cnt_release(tenant, 50);
    CHECK(for_tenant.status == CNT_OK && for_root.status == CNT_OK && drain.status == CNT_OK);
}

static void drain_for_the_first_time(void) {
    cnt_quota idle = CNT_QUOTA_INIT(1);
    CHECK_EQ(cnt_drain(&idle, CNT_FOREVER), CNT_OK);
}

static void do_nothing(void) {}

static atomic_bool forks_are_over;

static void register_exit_handlers(int id) {
    (void)id;
    for (int i = 0; i < 1000000 && !forks_are_over; i++)
        CHECK(!atexit(do_nothing));
}

/* The first drain of a process calls atexit, whose lock a thread that the fork lost may hold. */
Test(forks, the_first_drain_of_a_child_waits_for_no_thread_of_its_parent) {
    crew *registrar = crew_start(1, register_exit_handlers);
    for (int forks = 0; forks < 20; forks++)
        in_a_child(drain_for_the_first_time);
    forks_are_over = true;
    crew_join(registrar);
}

enum { USERS = 2, TENANTS = 64, LIMIT = 1000 };

static cnt_quota *tenants;
static atomic_int running;
static atomic_bool over;

/* Goes round the tenants, so that a fork finds some cold, some hot and some in between. */
static void use_tenants(int id) {
    quota_use(root, 1, BUSY);
    running++;
    for (unsigned i = 0; !over; i++) {
        cnt_quota *q = &tenants[i % TENANTS];
        quota_use(q, 1, 1);
        if (id && i % 1000 == 0 && cnt_try_acquire(q, LIMIT - USERS))
            cnt_release(q, LIMIT - USERS);
    }
}

/* What the other threads held stays held. No level may disagree with the others about it. */
static void audit(void) {
    uint64_t sum = 0;
    for (int i = 0; i < TENANTS; i++)
        sum += cnt_read(&tenants[i]);
    CHECK_WITHIN(sum, 0, LIMIT);
    CHECK_EQ(cnt_read(tenant), sum);
    CHECK_EQ(cnt_read(root), sum);
    for (int i = 0; i < TENANTS; i++) {
        cnt_release(&tenants[i], cnt_read(&tenants[i]));
        quota_use(&tenants[i], 1, 1);
    }
    quota_check_room(&tenants[0], LIMIT);
    CHECK_EQ(cnt_drain(root, 0), CNT_OK);
}

Test(forks, a_fork_in_the_middle_of_other_threads_calls_leaves_every_level_in_agreement) {
    root = quota_new(NULL, LIMIT);
    tenant = quota_new(root, LIMIT);
    tenants = tenants_new(tenant, TENANTS, LIMIT);
    crew *users = crew_start(USERS, use_tenants);
    AWAIT(running == USERS);
    stress_for_ms(60);
    for (int forks = 0; forks < 5 || stressing(); forks++)
        in_a_child(audit);
    over = true;
    crew_join(users);
}
