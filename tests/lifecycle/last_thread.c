/* A process whose main thread calls pthread_exit ends with the last thread of its own, whatever
 * aggregators run. Each argument names a plug-in, whose copy of cnt runs one too. */
#include "crew.h"
#include "plugin.h"

#include <stdlib.h>

static counters all = COUNTERS_INIT;
static pthread_t main_thread;
static atomic_bool finished;

/* Runs on an aggregator's thread. */
static void at_the_end(void) {
    sigset_t blocked;
    CHECK(finished);
    CHECK_EQ(cnt_read_fast(&all.eventual), all.finished);
    CHECK(!pthread_sigmask(SIG_SETMASK, NULL, &blocked));
    CHECK(!sigismember(&blocked, SIGTERM) && sigismember(&blocked, SIGUSR2));
}

/* Outlives main by more than one look at the threads, and still has its counts published. */
static void *carry_on(void *unused) {
    CHECK(!pthread_join(main_thread, NULL));
    for (uint64_t end = now_ns() + 150 * MILLISECOND; now_ns() < end;) {
        counters_work(&all);
        AWAIT(cnt_read_fast(&all.eventual) == all.finished);
    }
    counters_work(&all);
    finished = true;
    return unused;
}

int main(int argc, char **argv) {
    sigset_t blocked;
    pthread_t survivor;
    CHECK(!sigemptyset(&blocked) && !sigaddset(&blocked, SIGUSR2));
    CHECK(!pthread_sigmask(SIG_SETMASK, &blocked, NULL));
    CHECK_EQ(cnt_aggregator_start(10 * MILLISECOND), CNT_OK);
    for (int i = 1; i < argc; i++)
        CHECK_EQ(plugin_open(argv[i], RTLD_LOCAL).calls.start_aggregator(HOUR), CNT_OK);
    main_thread = pthread_self();
    CHECK(!atexit(at_the_end) && !pthread_create(&survivor, NULL, carry_on, NULL));
    CHECK(!pthread_detach(survivor));
    pthread_exit(NULL);
}
