/* Counting before main, after it, and on threads that go on while the process exits. The argument
 * names how the process ends. */
#include "counters.h"
#include "crew.h"
#include "errand.h"
#include "waiter.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { THREADS = 3 };

static counters stages = COUNTERS_INIT; /* used at each stage of the process */
static counters busy = COUNTERS_INIT;   /* used by threads that never end */
static counters late = COUNTERS_INIT;   /* first used after the library's destructor */
static bool destroy_all;
static int stages_run, stages_due;

static void run_stage(void) {
    counters_work(&stages);
    counters_check_alone(&stages);
    stages_run++;
    if (destroy_all)
        counters_destroy(&stages);
}

/* Before any constructor, the library's included. */
__attribute__((used, section(".preinit_array"))) static void (*const first)(void) = run_stage;

__attribute__((constructor(102))) static void before_main(void) {
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    CHECK_EQ(cnt_aggregator_start(MILLISECOND), CNT_OK);
    in_thread(counters_work, &stages);
    run_stage();
    CHECK(!atexit(run_stage));
}

__attribute__((destructor)) static void after_main(void) { run_stage(); }

/* After every destructor, the library's included. */
static void at_last(void) {
    int64_t so_far = busy.finished;
    run_stage();
    CHECK_EQ(stages_run, stages_due);
    in_thread(counters_work, &late);
    counters_work(&late);
    counters_check_room(&late);
    counters_destroy(&late);
    cnt_thread_detach();
    AWAIT(!so_far || busy.finished > so_far + (int64_t)THREADS * WORK);
    _exit(EXIT_SUCCESS);
}
__attribute__((used, section(".fini_array.00001"))) static void (*const last)(void) = at_last;

static void *count_briefly(void *done) {
    counters_work(&busy);
    *(atomic_bool *)done = true;
    return NULL;
}

/* Detached, because the process may exit before a join. */
static void run_brief_thread(void) {
    static atomic_bool done;
    pthread_attr_t how;
    pthread_t thread;
    done = false;
    CHECK(!pthread_attr_init(&how) && !pthread_attr_setdetachstate(&how, PTHREAD_CREATE_DETACHED));
    CHECK(!pthread_create(&thread, &how, count_briefly, &done) && !pthread_attr_destroy(&how));
    AWAIT(done);
}

/* Each refusal takes the other threads' reserves, so signals and barriers are in flight at exit. */
static void count_for_ever(int id) {
    for (;;) {
        if (id)
            counters_work(&busy);
        else
            run_brief_thread();
        CHECK(!cnt_try_add(&busy.signal, counters_too_much(&busy)));
        CHECK(!cnt_try_acquire(&busy.quota, counters_too_much(&busy)));
    }
}

static void leave_threads_running(void) {
    static cnt_quota full = CNT_QUOTA_INIT(1);
    static waiter sleeper;
    static crew *volatile workers; /* stays reachable, for LeakSanitizer */
    CHECK(cnt_try_acquire(&full, 1));
    waiter_start(&sleeper, &full, 1);
    workers = crew_start(THREADS, count_for_ever);
    AWAIT(workers && busy.finished > (int64_t)THREADS * WORK);
}

/* Only at_last makes the status a success. */
static void exit_now(void *unused) {
    (void)unused;
    exit(EXIT_FAILURE);
}

int main(int argc, char **argv) {
    CHECK_EQ(argc, 2);
    stages_due = 6;
    run_stage();
    if (!strcmp(argv[1], "with-every-counter-destroyed")) {
        destroy_all = true;
    } else if (!strcmp(argv[1], "with-threads-running")) {
        leave_threads_running();
    } else if (!strcmp(argv[1], "from-another-thread")) {
        leave_threads_running();
        cnt_thread_detach();
        in_thread(exit_now, NULL);
    } else {
        CHECK_TEXT(argv[1], "quietly");
    }
    return EXIT_FAILURE;
}
