#include "fixture.h"

#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

cnt_pool *pool;
cnt_seat seat;
const char *misuse;
bool misuse_expected;

void pool_make(uint64_t limit) {
    cnt_seat_leave(&seat);
    if (!pool)
        pool = shared_memory(sizeof *pool);
    CHECK_EQ(cnt_pool_init(pool, limit), CNT_OK);
}

void join_pool(void) { CHECK_EQ(cnt_pool_join(pool, &seat), CNT_OK); }

void hold_and_stop(int units) {
    hold_and_exit(units);
    stop_here();
}

void check_reaping_leaves(uint64_t value) {
    CHECK_EQ(cnt_pool_reap(pool), CNT_OK);
    CHECK_EQ(cnt_read(pool), value);
}

void audit(uint64_t held) {
    uint64_t limit = cnt_limit(pool), rest = limit > held ? limit - held : 0;
    CHECK_EQ(cnt_read(pool), held);
    CHECK_EQ(cnt_seat_held(&seat), held);
    CHECK_EQ(pool->users, 1);
    CHECK(!cnt_try_acquire(&seat, rest + 1));
    CHECK(cnt_try_acquire(&seat, rest));
    CHECK(!cnt_try_acquire(&seat, 1));
    CHECK_EQ(cnt_read(pool), held + rest);
    cnt_release(&seat, held + rest);
    CHECK_EQ(cnt_read(pool), 0);
}

void hold_and_exit(int units) {
    join_pool();
    CHECK(cnt_try_acquire(&seat, (uint64_t)units));
}

void hold_and_exec(int units) {
    hold_and_exit(units);
    execl("/bin/sh", "sh", "-c", "kill -STOP $$", (char *)NULL);
}

struct rlimit run_out_of_files(void) {
    struct rlimit usual;
    CHECK(!getrlimit(RLIMIT_NOFILE, &usual));
    CHECK(!setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}));
    return usual;
}

void check_that_the_seat_is_void(void) {
    misuse_expected = true;
    misuse = NULL;
    CHECK(!cnt_try_acquire(&seat, 1));
    CHECK_TEXT(misuse, "the seat was not joined by this process, or has been left");
    cnt_release(&seat, 1);
    CHECK_EQ(cnt_seat_held(&seat), 0);
    cnt_seat_leave(&seat);
}

bool *namespace_refused;

static void (*namespace_job)(int);

static void be_process_one(int own_proc) {
    if (own_proc) {
        CHECK(!mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
        *namespace_refused = mount("proc", "/proc", "proc", 0, NULL) != 0;
    }
    if (!*namespace_refused)
        namespace_job(0);
}

static void make_namespace(int own_proc) {
    *namespace_refused = unshare(CLONE_NEWPID | CLONE_NEWNS) != 0;
    if (!*namespace_refused)
        worker_run(be_process_one, own_proc);
}

void in_a_new_namespace(void (*job)(int), bool own_proc) {
    namespace_job = job;
    namespace_refused = shared_memory(sizeof(bool));
    worker_run(make_namespace, own_proc);
    if (*namespace_refused)
        cr_skip_test("this needs the right to make namespaces");
}
