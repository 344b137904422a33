/* Destroying a quota in which requests are pending. */
#include "ticket.h"
#include "usage.h"

#include <stdlib.h>

SUITE(destroying);

Test(destroying, answers_requests_and_drains_with_closed_in_order) {
    cnt_quota *q = quota_new(NULL, 1);
    ticket line[3];
    CHECK(cnt_try_acquire(q, 1));
    ticket_acquire(&line[0], q, 1);
    ticket_drain(&line[1], q);
    ticket_acquire(&line[2], q, 1);
    quota_free(q);
    for (size_t i = 0; i < COUNT_OF(line); i++) {
        CHECK(line[i].status == CNT_CLOSED && line[i].turn == i);
        CHECK(!cnt_cancel(&line[i].request));
    }
}

Test(destroying, a_childs_request_stops_blocking_its_parent) {
    cnt_quota *root = quota_new(NULL, 10), *child = quota_new(root, 20);
    ticket large, small, for_the_units;
    CHECK(cnt_try_acquire(child, 6));
    ticket_acquire(&large, child, 10);
    ticket_acquire(&small, root, 4);
    ticket_acquire(&for_the_units, root, 6);
    quota_free(child);
    CHECK(large.status == CNT_CLOSED && small.status == CNT_OK && for_the_units.status == CNT_OK);
    CHECK(cnt_read(root) == 10 && cnt_waiting(root) == 0);
    quota_free(root);
}

static int frees;

static void free_the_memory(void *quota, cnt_status status) {
    CHECK_EQ(status, CNT_CLOSED);
    free(quota);
    frees++;
}

static void free_the_quota(void *quota, cnt_status status) {
    CHECK_EQ(status, CNT_OK);
    quota_free(quota);
    frees++;
}

/* AddressSanitizer sees a later touch. */
Test(destroying, the_functions_may_free_the_quota_and_its_drained_parent) {
    cnt_quota *root = quota_new(NULL, 10), *child = quota_new(root, 10);
    cnt_request request, drain;
    CHECK(cnt_try_acquire(child, 10));
    CHECK_EQ(cnt_acquire_async(child, 1, &request, free_the_memory, child), CNT_PENDING);
    CHECK_EQ(cnt_drain_async(root, &drain, free_the_quota, root), CNT_PENDING);
    cnt_destroy(child);
    CHECK_EQ(frees, 2);
}

Test(destroying, the_function_of_a_drain_may_destroy_a_quota_that_has_a_later_request) {
    cnt_quota *root = quota_new(NULL, 10), *child = quota_new(root, 10);
    cnt_request drain;
    ticket later;
    CHECK(cnt_try_acquire(child, 1) && cnt_try_acquire(root, 9));
    CHECK_EQ(cnt_drain_async(child, &drain, free_the_quota, child), CNT_PENDING);
    ticket_acquire(&later, child, 5);
    cnt_release(child, 1);
    CHECK(frees == 1 && later.status == CNT_CLOSED);
    quota_check_room(root, 1);
    quota_free(root);
}
