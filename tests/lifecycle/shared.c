/* Counters shared between an executable and a shared library. meson.build links this with cnt in
 * one, the other or both, under each visibility. */
#include "crew.h"
#include "errand.h"
#include "module.h"

static counters program_counters = COUNTERS_INIT;
static counters *shared;
static const module *library;

static void work_from_both(int id) {
    for (int i = 0; i < 4; i++)
        ((id + i) % 2 ? library->work : counters_work)(shared);
}

static void share(counters *c, void (*first_user)(void *), void (*destroy)(void *)) {
    actor *owner = actor_start();
    shared = c;
    if (first_user)
        actor_do(owner, first_user, c);
    crew_run(2, work_from_both);
    CHECK_EQ(c->finished, (8 + !!first_user) * WORK);
    library->check_room(c);
    counters_check_room(c);
    actor_end(owner);
    library->check_alone(c);
    counters_check_alone(c);
    destroy(c);
}

static void wait_in_library(void *quota) {
    CHECK_EQ(library->acquire(quota, 1, CNT_FOREVER), CNT_OK);
}

static void wake_a_waiter_in_the_library(void) {
    static cnt_quota quota = CNT_QUOTA_INIT(1);
    errand waiter;
    CHECK(cnt_try_acquire(&quota, 1));
    errand_start(&waiter, wait_in_library, &quota);
    CHECK(errand_sleeps(&waiter));
    cnt_release(&quota, 1);
    errand_join(&waiter);
    CHECK_EQ(cnt_read(&quota), 1);
}

int main(void) {
    library = get_module();
    counters *const sets[] = {&program_counters, library->own};
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    CHECK_EQ(library->install(COPIES == 1 ? THEFT_SIGNAL : SIGUSR2), CNT_OK);
    CHECK_EQ(cnt_aggregator_start(HOUR), CNT_OK);
    CHECK_EQ(library->start_aggregator(HOUR), COPIES == 1 ? CNT_BUSY : CNT_OK);
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        share(sets[i], counters_work, library->destroy);
        share(sets[i], library->work, counters_destroy);
        share(sets[i], NULL, counters_destroy);
    }
    wake_a_waiter_in_the_library();
    return 0;
}
