/* A seat stays with the process that joined. Each case runs as this kernel is, and as one that has
 * no MADV_WIPEONFORK. */
#include "fixture.h"
#include "sandbox.h"

#include <errno.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

SUITE(forks);

enum { LIMIT = 1000, HELD = 3 };

static void take_away_madvise(void) { CHECK(sandbox_deny(SYS_madvise, EINVAL)); }

#define ON_BOTH_KERNELS(name) \
    static void name(void); \
    Test(forks, name) { pool_make(LIMIT), name(); } \
    Test(forks, name##_without_wipeonfork) { take_away_madvise(), pool_make(LIMIT), name(); } \
    static void name(void)

static void misuse_the_parents_seat(int id) {
    (void)id;
    check_that_the_seat_is_void();
    CHECK_EQ(cnt_read(pool), HELD);
    join_pool();
    CHECK(cnt_try_acquire(&seat, LIMIT - HELD));
    cnt_seat_leave(&seat);
}

ON_BOTH_KERNELS(a_child_cannot_use_its_parents_seat_and_joins_for_itself) {
    hold_and_exit(HELD);
    worker_run(misuse_the_parents_seat, 0);
    audit(HELD);
}

static void join_and_fork_again(int id) {
    cnt_seat own;
    CHECK_EQ(cnt_pool_join(pool, &own), CNT_OK);
    CHECK(cnt_try_acquire(&own, 1));
    cnt_release(&own, 1);
    worker_run(misuse_the_parents_seat, id);
    check_that_the_seat_is_void();
    cnt_seat_leave(&own);
}

ON_BOTH_KERNELS(a_seat_of_its_own_gives_no_descendant_the_parents) {
    hold_and_exit(HELD);
    worker_run(join_and_fork_again, 0);
    audit(HELD);
}

/* It is registered before cnt's own, so in a child it runs first. */
static void (*early_handler)(void);

static void run_early_handler(void) {
    if (early_handler)
        early_handler();
}

static void register_early_handler(void) { CHECK(!pthread_atfork(NULL, NULL, run_early_handler)); }
__attribute__((used, section(".preinit_array"))) static void (*const early)(void) =
    register_early_handler;

static void replace_the_seat(void) {
    check_that_the_seat_is_void();
    join_pool();
}

static void use_the_new_seat(int id) {
    (void)id;
    CHECK(cnt_try_acquire(&seat, LIMIT - HELD));
    cnt_seat_leave(&seat);
}

ON_BOTH_KERNELS(a_fork_handler_before_cnts_finds_the_seat_void_and_may_join) {
    hold_and_exit(HELD);
    early_handler = replace_the_seat;
    worker_run(use_the_new_seat, 0);
    audit(HELD);
}

static void check_the_seat_as_process_one(int id) {
    (void)id;
    CHECK_EQ(getpid(), 1);
    check_that_the_seat_is_void();
}

static void fork_another_process_one(int id) {
    hold_and_exit(HELD);
    CHECK(!unshare(CLONE_NEWPID));
    worker_run(check_the_seat_as_process_one, id);
    audit(HELD);
}

ON_BOTH_KERNELS(a_child_that_has_its_parents_number_cannot_use_its_seat) {
    in_a_new_namespace(fork_another_process_one, true);
}
