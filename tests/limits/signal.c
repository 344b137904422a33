/* Installing cnt_signal's handler, and owners that are in no state to answer it. */
#include "limiter.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

static limiter l;

static void other_handler(int signo) { (void)signo; }

static struct sigaction action_of(int signo) {
    struct sigaction action;
    CHECK(!sigaction(signo, NULL, &action));
    return action;
}

Test(signal, installing_may_be_repeated_but_not_with_another_signal) {
    CHECK_EQ(cnt_signal_install(SIGUSR2), CNT_OK);
    CHECK(action_of(SIGUSR2).sa_flags & SA_RESTART);
    CHECK_EQ(cnt_signal_install(SIGUSR2), CNT_OK);
    CHECK_EQ(cnt_signal_install(SIGUSR1), CNT_BUSY);
    CHECK(action_of(SIGUSR1).sa_handler == SIG_DFL);
}

Test(signal, installing_leaves_a_handled_or_ignored_signal_alone) {
    signal(SIGUSR1, other_handler);
    signal(SIGUSR2, SIG_IGN);
    CHECK_EQ(cnt_signal_install(SIGUSR1), CNT_BUSY);
    CHECK_EQ(cnt_signal_install(SIGUSR2), CNT_BUSY);
    CHECK(action_of(SIGUSR1).sa_handler == other_handler);
    CHECK(action_of(SIGUSR2).sa_handler == SIG_IGN);
    CHECK_EQ(cnt_signal_install(SIGURG), CNT_OK);
}

Test(signal, installing_refuses_a_signal_that_cannot_serve) {
    static const int signals[] = {0,       -1,     100000, SIGKILL, SIGSTOP,
                                  SIGSEGV, SIGBUS, SIGFPE, SIGILL,  SIGABRT};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        check_case("row", i);
        errno = EDOM;
        CHECK_EQ(cnt_signal_install(signals[i]), CNT_INVALID);
        CHECK_EQ(errno, EDOM);
    }
    CHECK_EQ(cnt_signal_install(SIGUSR1), CNT_OK);
}

static void count_without_a_reserve(void *unused) {
    (void)unused;
    for (int i = 0; i < 2000; i++)
        CHECK(limiter_add(&l, 2) && limiter_sub(&l, 1));
    CHECK_EQ(probe_reserve(&l.core), 0);
}

Test(signal, is_exact_without_a_handler_and_gains_reserves_with_one) {
    actor *other = actor_start();
    l.kind = SIGNAL;
    cnt_signal_init(&l.signal, 10000);
    actor_do(other, count_without_a_reserve, NULL);
    limiter_fill(&l, 8000);
    CHECK(limiter_sub(&l, 10000));
    CHECK(action_of(SIGUSR1).sa_handler == SIG_DFL);

    CHECK_EQ(cnt_signal_install(SIGUSR1), CNT_OK);
    actor_do(other, limiter_draw, &l);
    limiter_fill(&l, 10000);
    actor_end(other);
}

static void mask(int how) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    CHECK(!pthread_sigmask(how, &set, NULL));
}

static void block(void *unused) {
    (void)unused;
    mask(SIG_BLOCK);
}

static void take_the_late_signal(void *unused) {
    sigset_t pending;
    (void)unused;
    CHECK(!sigpending(&pending) && sigismember(&pending, SIGUSR1));
    mask(SIG_UNBLOCK);
}

Test(signal, gives_no_reserve_to_a_thread_that_blocks_the_signal) {
    actor *deaf = actor_start();
    limiter_init(&l, SIGNAL, 10000);
    actor_do(deaf, block, NULL);
    actor_do(deaf, count_without_a_reserve, NULL);
    limiter_fill(&l, 8000);
    actor_end(deaf);
}

Test(signal, robs_an_owner_that_has_since_blocked_the_signal) {
    limiter_init(&l, SIGNAL, 1000);
    actor *owner = limiter_holder(&l);
    CHECK(limiter_add_on(owner, &l, 10));
    actor_do(owner, block, NULL);
    limiter_fill(&l, 990);
    CHECK(!limiter_add_on(owner, &l, 1));
    actor_do(owner, take_the_late_signal, NULL);
    CHECK(limiter_sub_on(owner, &l, 1000));
    CHECK_EQ(limiter_read(&l), 0);
    actor_end(owner);
}

static int channel[2];

static void read_a_byte(void *unused) {
    char byte;
    (void)unused;
    CHECK_EQ(read(channel[0], &byte, 1), 1);
}

Test(signal, robs_an_owner_in_a_system_call_without_failing_the_call) {
    CHECK(!pipe(channel));
    limiter_init(&l, SIGNAL, 1000);
    actor *owner = limiter_holder(&l);
    actor_post(owner, read_a_byte, NULL);
    nap_ns(5 * MILLISECOND); /* makes it likely that the call has begun; either order must pass */
    limiter_fill(&l, 1000);
    CHECK_EQ(write(channel[1], "x", 1), 1);
    actor_end(owner);
}

static atomic_int stage;

static void linger(void *unused) {
    (void)unused;
    stage = 1;
    AWAIT(stage == 2);
}

static void exit_slowly(int id) {
    pthread_key_t key;
    (void)id;
    limiter_draw(&l);
    CHECK(!pthread_key_create(&key, linger) && !pthread_setspecific(key, &l));
}

Test(signal, robs_an_owner_that_is_exiting) {
    limiter_init(&l, SIGNAL, 1000);
    crew *owner = crew_start(1, exit_slowly);
    AWAIT(stage == 1);
    limiter_fill(&l, 1000);
    stage = 2;
    crew_join(owner);
}

static void watch_errno(void *unused) {
    (void)unused;
    *(volatile int *)&errno = EDOM;
    for (stage = 1; stage == 1;)
        CHECK_EQ(*(volatile int *)&errno, EDOM);
}

Test(signal, a_theft_keeps_the_errno_of_thief_and_owner) {
    limiter_init(&l, SIGNAL, 1000);
    actor *owner = limiter_holder(&l);
    actor_post(owner, watch_errno, NULL);
    AWAIT(stage == 1);
    errno = ERANGE;
    limiter_fill(&l, 1000);
    CHECK_EQ(errno, ERANGE);
    CHECK_EQ(probe_own_events().theft, 1);
    stage = 2;
    actor_end(owner);
}

Test(signal, a_stray_signal_changes_nothing) {
    limiter_init(&l, SIGNAL, 1000);
    CHECK(!raise(SIGUSR1));
    limiter_draw(&l);
    CHECK(!raise(SIGUSR1));
    limiter_fill(&l, 1000);
}
