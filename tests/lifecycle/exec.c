/* A theft's signal does not reach the program that a robbed thread goes on to execute. */
#include "counters.h"
#include "errand.h"

#include <unistd.h>

static counters all = COUNTERS_INIT;

static bool is_pending(void) {
    sigset_t pending;
    CHECK(!sigpending(&pending));
    return sigismember(&pending, THEFT_SIGNAL);
}

/* Blocking the signal holds it where a theft in the middle of execv would leave it. */
int main(int argc, char **argv) {
    sigset_t theft;
    CHECK(!sigemptyset(&theft) && !sigaddset(&theft, THEFT_SIGNAL));
    if (argc > 1) {
        CHECK(!is_pending());
        return pthread_sigmask(SIG_UNBLOCK, &theft, NULL);
    }
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    counters_work(&all);
    CHECK(!pthread_sigmask(SIG_BLOCK, &theft, NULL));
    in_thread(counters_check_room, &all);
    CHECK(is_pending());
    return execv(argv[0], (char *[]){argv[0], "again", NULL});
}
