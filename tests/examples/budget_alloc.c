#include "docs/examples/tenants/budget_alloc.h"

#include "check.h"
#include "crew.h"
#include "dice.h"

#include <stdatomic.h>
#include <string.h>

SUITE(budget_alloc);

enum { HEADER = sizeof(struct budget_header), PROCESS = 3000, TENANT = 2000 };

static cnt_quota process = CNT_QUOTA_INIT(PROCESS), tenants[2];

static void add_tenants(void) {
    for (int i = 0; i < 2; i++)
        CHECK_EQ(cnt_quota_init_child(&tenants[i], TENANT, &process), CNT_OK);
}

static cnt_status try_size(cnt_quota *budget, size_t size) {
    void *block;
    cnt_status status = budget_alloc(budget, size, 0, &block);
    CHECK((status == CNT_OK) == (block != NULL));
    CHECK_EQ((uintptr_t)block % _Alignof(max_align_t), 0);
    budget_free(block);
    return status;
}

Test(budget_alloc, grants_exactly_the_room_left_at_each_level, .init = add_tenants) {
    void *block;
    CHECK_EQ(budget_alloc(&tenants[0], TENANT - HEADER, 0, &block), CNT_OK);
    CHECK_EQ(try_size(&tenants[0], 0), CNT_TIMEOUT);
    CHECK_EQ(try_size(&tenants[1], PROCESS - TENANT - HEADER + 1), CNT_TIMEOUT);
    CHECK_EQ(try_size(&tenants[1], PROCESS - TENANT - HEADER), CNT_OK);
    budget_free(block);
    CHECK_EQ(cnt_read(&process), 0);
}

Test(budget_alloc, refuses_a_size_that_could_never_fit, .init = add_tenants) {
    CHECK_EQ(try_size(&tenants[0], TENANT - HEADER + 1), CNT_TOO_LARGE);
    CHECK_EQ(try_size(&tenants[0], SIZE_MAX), CNT_TOO_LARGE);
    CHECK_EQ(cnt_read(&process), 0);
}

static void wait_for_a_block(int unused) {
    void *block;
    (void)unused;
    CHECK_EQ(budget_alloc(&tenants[0], TENANT / 2, CNT_FOREVER, &block), CNT_OK);
    budget_free(block);
}

Test(budget_alloc, wakes_a_waiting_caller_when_a_block_is_freed, .init = add_tenants) {
    void *block;
    CHECK_EQ(budget_alloc(&tenants[0], TENANT / 2, 0, &block), CNT_OK);
    crew *waiter = crew_start(1, wait_for_a_block);
    AWAIT(try_size(&tenants[0], 0) == CNT_TIMEOUT); /* it fits, so somebody is waiting ahead */
    budget_free(block);
    crew_join(waiter);
    CHECK_EQ(cnt_read(&process), 0);
}

static _Atomic size_t live_in_process, live_in_tenant[2];

static void allocate_and_free(int id) {
    uint64_t dice = (uint64_t)id;
    for (int i = 0; i < 500; i++) {
        void *block;
        size_t size = (size_t)dice_below(&dice, 1500), charge = size + HEADER;
        CHECK(budget_alloc(&tenants[id % 2], size, CNT_FOREVER, &block) == CNT_OK);
        CHECK(atomic_fetch_add(&live_in_tenant[id % 2], charge) + charge <= TENANT);
        CHECK(atomic_fetch_add(&live_in_process, charge) + charge <= PROCESS);
        memset(block, id, size);
        if (i % 50 == 0)
            nap_ns(1000); /* so that blocks overlap on one core too */
        live_in_process -= charge;
        live_in_tenant[id % 2] -= charge;
        budget_free(block);
    }
}

Test(budget_alloc, keeps_concurrent_callers_within_both_budgets, .init = add_tenants) {
    crew_run(6, allocate_and_free);
    CHECK_EQ(cnt_read(&process), 0);
}
