/* cnt_striped in a signal handler. */
#include "check.h"
#include "crew.h"
#include "probes.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>

static cnt_striped c;
static _Atomic int64_t handled;
static pthread_t target;
static atomic_bool all_sent;

static void count_signal(int signo) {
    (void)signo;
    cnt_add(&c, 1000000007);
    handled++;
}

static void interrupt(int id) {
    (void)id;
    do {
        int64_t before = handled;
        CHECK(!pthread_kill(target, SIGUSR1));
        while (handled == before)
            sched_yield();
    } while (stressing());
    all_sent = true;
}

Test(striped, a_signal_handler_may_interrupt_an_update_with_its_own) {
    const struct sigaction action = {.sa_handler = count_signal};
    int64_t own = 0;
    CHECK(!sigaction(SIGUSR1, &action, NULL));
    target = pthread_self();
    stress_for_ms(40);
    crew *sender = crew_start(1, interrupt);
    for (errno = EDOM; !all_sent; own++)
        cnt_inc(&c);
    CHECK_EQ(errno, EDOM);
    crew_join(sender);
    CHECK_EQ(cnt_read(&c), own + handled * 1000000007);
}
