/* A call looks only at waiters that it could help. Each scene runs small and large. */
#include "cost.h"
#include "ticket.h"

#include <stdlib.h>

SUITE(cost_of_waiters);

enum { FEW = 100, MANY = 100000, TENANTS = 2000, CALLS = 50 };

static ticket *tickets_new(size_t size) {
    ticket *line = calloc(size + 1, sizeof *line);
    CHECK(line);
    return line;
}

static ticket *queue_up(cnt_quota *q, size_t size, uint64_t n) {
    ticket *line = tickets_new(size);
    for (size_t i = 0; i < size; i++)
        ticket_acquire(&line[i], q, n);
    return line;
}

static void disperse(ticket *line, size_t size) {
    while (size--)
        CHECK(line[size].status != CNT_PENDING || cnt_cancel(&line[size].request));
    free(line);
}

/* A new tenant's first requests, a busy spell, and requests that each have a child. */
static probe_events cost_of_a_tenant(cnt_quota *root) {
    cost_start();
    cnt_quota *tenant = quota_new(root, GIB);
    quota_use(tenant, 64, 2 * BUSY);
    for (int i = 0; i < 1000; i++) {
        cnt_quota *request = quota_new(tenant, MIB);
        quota_use(request, 64, 4);
        quota_free(request);
    }
    quota_free(tenant);
    return cost_stop();
}

static probe_events beside_a_queue(size_t size) {
    cnt_quota *root = quota_new(NULL, 4 * GIB), *full = quota_new(root, 1);
    CHECK(cnt_try_acquire(full, 1));
    ticket *line = queue_up(full, size, 1), *drains = tickets_new(size);
    for (size_t i = 0; i < size; i++)
        ticket_drain(&drains[i], full);
    probe_events cost = cost_of_a_tenant(root);
    disperse(line, size);
    disperse(drains, size);
    quota_free(full);
    quota_free(root);
    return cost;
}

Test(cost_of_waiters, a_childs_waiters_cost_its_sibling_nothing) {
    CHECK_NO_DEARER(beside_a_queue(2000), beside_a_queue(0));
}

/* The queue is at the leaf of three levels, and level `tight` has room for one. */
static probe_events passing_through(size_t size, int tight) {
    cnt_quota *path[3];
    for (int i = 0; i < 3; i++)
        path[i] = quota_new(i ? path[i - 1] : NULL, i == tight ? 1 : GIB);
    CHECK(cnt_try_acquire(path[2], 1));
    ticket *line = queue_up(path[2], size, 1);
    cost_start();
    for (size_t i = 0; i < CALLS; i++) {
        cnt_release(path[2], 1);
        CHECK_EQ(line[i].status, CNT_OK);
        ticket_acquire(&line[i], path[2], 1);
        CHECK(cnt_cancel(&line[size / 2 + i].request));
        ticket_acquire(&line[size / 2 + i], path[2], 1);
    }
    probe_events cost = cost_stop();
    disperse(line, size);
    for (int i = 3; i--;)
        quota_free(path[i]);
    return cost;
}

Test(cost_of_waiters, joining_leaving_and_being_granted_cost_the_same_in_a_long_queue) {
    for (int tight = 0; tight < 3; tight++) {
        check_case("full level", (uint64_t)tight);
        CHECK_NO_DEARER(passing_through(MANY, tight), passing_through(FEW, tight));
    }
}

static probe_events helping_nobody(size_t size) {
    cnt_quota *q = quota_new(NULL, 1000);
    ticket large, *drains = tickets_new(size);
    CHECK(cnt_try_acquire(q, 1000));
    ticket_acquire(&large, q, 1000);
    ticket *line = queue_up(q, size, 1);
    for (size_t i = 0; i < size; i++)
        ticket_drain(&drains[i], q);
    cost_start();
    for (int i = 0; i < CALLS; i++)
        cnt_release(q, 1);
    probe_events cost = cost_stop();
    disperse(drains, size);
    disperse(line, size);
    CHECK(cnt_cancel(&large.request));
    quota_free(q);
    return cost;
}

Test(cost_of_waiters, a_release_that_helps_nobody_looks_at_no_more_than_the_first) {
    CHECK_NO_DEARER(helping_nobody(2000), helping_nobody(2));
}

/* Every tenant holds a unit and waits for another: for its own limit, or else for the root's. */
static probe_events among_waiting_tenants(size_t size, bool for_the_root) {
    cnt_quota *root = quota_new(NULL, for_the_root ? size : GIB);
    cnt_quota *tenants = tenants_new(root, size, for_the_root ? 10 : 1);
    ticket *line = tickets_new(size);
    for (size_t i = 0; i < size; i++)
        CHECK(cnt_try_acquire(&tenants[i], 1));
    for (size_t i = 0; i < size; i++)
        ticket_acquire(&line[i], &tenants[i], 1);
    cost_start();
    for (size_t i = 0; i < CALLS; i++) {
        size_t releaser = size - 1 - i;
        cnt_release(&tenants[releaser], 1);
        CHECK_EQ(line[for_the_root ? i : releaser].status, CNT_OK);
    }
    probe_events cost = cost_stop();
    disperse(line, size);
    tenants_free(tenants, size);
    quota_free(root);
    return cost;
}

Test(cost_of_waiters, a_release_costs_the_same_however_many_tenants_wait) {
    CHECK_NO_DEARER(among_waiting_tenants(TENANTS, false), among_waiting_tenants(FEW, false));
    CHECK_NO_DEARER(among_waiting_tenants(TENANTS, true), among_waiting_tenants(FEW, true));
}

/* Requests end, in each way that there is, while others wait for the root. */
static probe_events leaving_beside_a_queue(size_t size) {
    cnt_quota *root = quota_new(NULL, 1000), *requests = tenants_new(root, CALLS, 1);
    for (int i = 0; i < CALLS; i++)
        CHECK(cnt_try_acquire(&requests[i], 1));
    ticket *line = queue_up(root, size, 1000), own, drain;
    cost_start();
    for (int i = 0; i < CALLS; i++) {
        ticket_acquire(&own, &requests[i], 1);
        ticket_drain(&drain, &requests[i]);
        if (i % 2)
            cnt_close(&requests[i]);
        else
            CHECK_EQ(cnt_set_limit(&requests[i], 0), CNT_OK);
        cnt_release(&requests[i], 1);
        CHECK(own.status == (i % 2 ? CNT_CLOSED : CNT_TOO_LARGE) && drain.status == CNT_OK);
    }
    tenants_free(requests, CALLS);
    probe_events cost = cost_stop();
    disperse(line, size);
    quota_free(root);
    return cost;
}

Test(cost_of_waiters, closing_or_resizing_a_child_does_not_look_at_the_waiters_of_others) {
    CHECK_NO_DEARER(leaving_beside_a_queue(2000), leaving_beside_a_queue(2));
}

/* An adaptive limit falls step by step, after it has turned one large request away. */
static probe_events lowering_the_limit(size_t size) {
    cnt_quota *q = quota_new(NULL, 1000);
    ticket large;
    CHECK(cnt_try_acquire(q, 1000));
    ticket *line = queue_up(q, size, 1);
    ticket_acquire(&large, q, 1000);
    CHECK(cnt_set_limit(q, 999) == CNT_OK && large.status == CNT_TOO_LARGE);
    cost_start();
    for (uint64_t i = 0; i < CALLS; i++)
        CHECK_EQ(cnt_set_limit(q, 998 - i), CNT_OK);
    probe_events cost = cost_stop();
    disperse(line, size);
    quota_free(q);
    return cost;
}

/* One large request waits last, in the quota of the queue or in its sibling. */
static probe_events refusing_one(size_t size, bool in_the_queue) {
    cnt_quota *root = quota_new(NULL, 1000), *tenants = tenants_new(root, 2, 1000);
    ticket large;
    CHECK(cnt_try_acquire(root, 1000));
    ticket *line = queue_up(&tenants[0], size, 1);
    ticket_acquire(&large, &tenants[!in_the_queue], 1000);
    cost_start();
    CHECK(cnt_set_limit(root, 999) == CNT_OK && large.status == CNT_TOO_LARGE);
    probe_events cost = cost_stop();
    CHECK_EQ(cnt_waiting(root), size);
    disperse(line, size);
    tenants_free(tenants, 2);
    quota_free(root);
    return cost;
}

Test(cost_of_waiters, refusing_one_waiter_passes_by_other_quotas_and_requeues_nobody) {
    CHECK_NO_DEARER(refusing_one(MANY, false), refusing_one(FEW, false));
    CHECK_WITHIN(refusing_one(MANY, true).step, 0, MANY + refusing_one(0, true).step + 16);
}

Test(cost_of_waiters, a_lower_limit_that_turns_nobody_away_does_not_walk_the_queue) {
    CHECK_NO_DEARER(lowering_the_limit(2000), lowering_the_limit(2));
}
