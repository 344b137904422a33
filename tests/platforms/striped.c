/* Adds to a cnt_striped under timer signals, so that the kernel reads the sequence's descriptor and
 * aborts some. With NO_STRIPED it counts on a cnt_stat instead. */
#define _XOPEN_SOURCE 700
#include "cnt.h"

#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

#ifdef NO_STRIPED
static cnt_stat counter;
#else
static cnt_striped counter;
#endif
static volatile sig_atomic_t signals;

static void note_signal(int signo) {
    (void)signo;
    signals++;
}

static __attribute__((noinline)) void count_one(void) { cnt_inc(&counter); }

int main(void) {
    const struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESTART};
    const struct itimerval often = {{0, 100}, {0, 100}};
    int64_t added = 0;
    if (sigaction(SIGALRM, &action, NULL) || setitimer(ITIMER_REAL, &often, NULL))
        return 1;
    for (; signals < 1000; added++)
        count_one();
    return cnt_read(&counter) != added || puts("finished") < 0;
}
