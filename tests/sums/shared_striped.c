/* cnt_striped between processes, with restartable sequences and without. */
#include "workers.h"

#include <dlfcn.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#if defined(__x86_64__) && __has_include(<sys/rseq.h>)
#include <sys/rseq.h>
#define HAS_SEQUENCES (__rseq_size != 0)

static volatile struct rseq *area(void) {
    return (struct rseq *)((char *)__builtin_thread_pointer() + __rseq_offset);
}

static void turn_sequences_off(void) {
    CHECK(!HAS_SEQUENCES || !syscall(SYS_rseq, area(), 32, RSEQ_FLAG_UNREGISTER, RSEQ_SIG));
}
#else
#define HAS_SEQUENCES false
static void turn_sequences_off(void) {}
#endif

SUITE(shared_sum);

enum { ADDERS = 4, TAKERS = 2, BIG = 1000003 };

static struct board {
    cnt_striped sum;
    _Atomic int64_t added, taken;
    _Atomic int ready;
    atomic_bool over;
} * board;

/* The layout and the calls of version 0.1. */
static _Atomic uint64_t *old_word(size_t stripe) {
    return (_Atomic uint64_t *)((char *)&board->sum + 64 * stripe + 56);
}

static int64_t old_take(void) {
    uint64_t total = 0;
    for (size_t i = 0; i < 64; i++)
        total += atomic_exchange(old_word(i), 0);
    return (int64_t)total;
}

static void count_signal(int signo) {
    (void)signo;
    cnt_add(&board->sum, BIG);
    board->added += BIG;
}

/* Adders 0 and 1 use sequences, 2 has them turned off, and 3 is of version 0.1. */
static void add_in_a_storm(int id) {
    const struct sigaction action = {.sa_handler = count_signal};
    const struct itimerval often = {{0, 100}, {0, 100}}, never = {{0, 0}, {0, 0}};
    int64_t own = 0;
    if (id == 2)
        turn_sequences_off();
    CHECK(!sigaction(SIGALRM, &action, NULL) && !setitimer(ITIMER_REAL, &often, NULL));
    for (board->ready++; !board->over; own += 1000) {
        for (int i = 0; i < 1000; i++) {
            if (id == 3)
                ++*old_word((size_t)i % 2);
            else
                cnt_inc(&board->sum);
        }
    }
    CHECK(!setitimer(ITIMER_REAL, &never, NULL) && signal(SIGALRM, SIG_IGN) != SIG_ERR);
    board->added += own;
}

static void take_often(int id) {
    for (board->ready++; !board->over; nap_ns(10000)) {
        for (int i = 0; i < 100; i++) {
            int64_t got = id && i % 2 ? old_take() : cnt_take(&board->sum);
            CHECK(got >= 0 && cnt_read(&board->sum) >= 0);
            board->taken += got;
        }
    }
}

static void move_to_some_cpu(pid_t worker, unsigned turn) {
    cpu_set_t allowed, one;
    size_t cpu = 0;
    CHECK(!sched_getaffinity(0, sizeof allowed, &allowed));
    for (unsigned skip = turn % (unsigned)CPU_COUNT(&allowed); !CPU_ISSET(cpu, &allowed) || skip--;)
        cpu++;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    CHECK(!sched_setaffinity(worker, sizeof one, &one));
}

static void run_storm(int takers) {
    pid_t workers[ADDERS + TAKERS];
    int64_t last = 0;
    board = shared_memory(sizeof *board);
    for (int i = 0; i < ADDERS + takers; i++)
        workers[i] = i < ADDERS ? worker_start(add_in_a_storm, i) : worker_start(take_often, i % 2);
    AWAIT(board->ready == ADDERS + takers);
    stress_for_ms(200);
    for (unsigned turn = 0; stressing(); turn++) {
        int64_t now = cnt_read(&board->sum);
        CHECK(takers || now >= last);
        last = now;
        move_to_some_cpu(workers[turn % ADDERS], turn / (ADDERS + 1));
    }
    board->over = true;
    for (int i = 0; i < ADDERS + takers; i++)
        worker_join(workers[i]);
    CHECK_EQ(board->taken + cnt_read(&board->sum), board->added);
}

Test(shared_sum, no_update_is_lost_to_signals_migrations_or_atomic_neighbours) { run_storm(0); }
Test(shared_sum, each_update_goes_to_one_take_or_remains) { run_storm(TAKERS); }

static cnt_gauge *gauge;

static void raise_gauge(int id) {
    for (int i = 0; i < 1000; i++)
        cnt_add(gauge, id);
}

Test(shared_sum, a_gauge_may_be_shared_too) {
    gauge = shared_memory(sizeof *gauge);
    cnt_set(gauge, 7);
    pid_t other = worker_start(raise_gauge, 2);
    raise_gauge(1);
    worker_join(other);
    CHECK_EQ(cnt_read(gauge), 3007);
}

Test(shared_sum, a_counter_that_version_0_1_stored_reads_whole) {
    CHECK_EQ(sizeof(cnt_striped), 4096);
    CHECK_EQ(offsetof(cnt_striped, stripes[0].taken), 40);
    CHECK_EQ(offsetof(cnt_striped, stripes[63].plain), 64 * 63 + 48);
    board = shared_memory(sizeof *board);
    for (size_t i = 0; i < 64; i++)
        *old_word(i) = i - 1;
    cnt_add(&board->sum, 48);
    CHECK_EQ(cnt_read(&board->sum), 2000);
    CHECK_EQ(cnt_take(&board->sum), 2000);
    CHECK(cnt_read(&board->sum) == 0 && old_take() == 0);
}

Test(shared_sum, updates_use_the_sequence_wherever_it_is_registered) {
    board = shared_memory(sizeof *board);
    for (int i = 0; i < 10000; i++)
        cnt_inc(&board->sum);
    int64_t by_atomics = old_take();
    CHECK(HAS_SEQUENCES ? by_atomics < 5000 : by_atomics == 10000);
}

#ifdef RSEQ_SIG
/* The kernel leaves an unregistered area alone, so any CPU can be written in it. */
Test(shared_sum, cpus_from_64_on_never_touch_a_plain_word) {
    static const uint32_t cpus[] = {64, 65, 127, 1000};
    board = shared_memory(sizeof *board);
    turn_sequences_off();
    for (size_t i = 0; i < COUNT_OF(cpus); i++) {
        area()->cpu_id = cpus[i];
        cnt_add(&board->sum, 5);
        CHECK_EQ(*old_word(cpus[i] % 64), 5);
        CHECK(old_take() == 5 && cnt_read(&board->sum) == 0);
    }
    area()->cpu_id = 63;
    cnt_add(&board->sum, 5);
    CHECK(board->sum.stripes[63].plain == 5 && cnt_read(&board->sum) == 5);
}
#endif

Test(shared_sum, the_kernel_is_left_no_pointer_into_an_unloaded_library) {
    static cnt_striped sum;
    const char *path = getenv("CNT_TEST_PLUGIN");
    for (int i = 0; i < 20; i++) {
        void (*count)(cnt_striped *);
        void *plugin = dlopen(path, RTLD_NOW);
        CHECK(path && plugin);
        *(void **)&count = dlsym(plugin, "plugin_count");
        count(&sum);
#ifdef RSEQ_SIG
        CHECK(!*(volatile uint64_t *)((volatile char *)area() + 8));
#endif
        CHECK(!dlclose(plugin) && !dlopen(path, RTLD_NOW | RTLD_NOLOAD));
        nap_ns(1000); /* the kernel looks at the pointer when it resumes us */
    }
    CHECK_EQ(cnt_read(&sum), 20);
}

#ifndef SANITIZED /* stepping through a sanitizer takes too long */
static void add_and_take_under_ptrace(int id) {
    (void)id;
    trace_from_here();
    cnt_add(&board->sum, 1000);
    board->taken = cnt_take(&board->sum);
    stop_here();
}

/* A debugger's step interrupts the sequence as a preemption does, and every time. */
Test(shared_sum, an_interrupted_sequence_gives_way_to_an_atomic_add) {
    board = shared_memory(sizeof *board);
    pid_t adder = worker_start_until_stop(add_and_take_under_ptrace, 0);
    while (!cnt_read(&board->sum))
        CHECK(worker_step(adder));
    CHECK(old_take() == 1000 && cnt_read(&board->sum) == 0);
    worker_kill(adder);
}

/* The taker is killed after each of its changes. */
Test(shared_sum, a_killed_taker_takes_nothing_twice_and_holds_nobody_up) {
    static const int64_t left[] = {1111, 1110};
    board = shared_memory(sizeof *board);
    for (size_t changes = 1;; changes++) {
        cnt_striped_init(&board->sum);
        board->sum.stripes[5].plain = 1;
        *old_word(62) = 10;
        *old_word(63) = 100;
        pid_t taker = worker_start_until_stop(add_and_take_under_ptrace, 0);
        int64_t value = 111;
        for (size_t i = 0; i < changes; i++) {
            while (cnt_read(&board->sum) == value)
                CHECK(worker_step(taker));
            CHECK(i < 2 ? cnt_read(&board->sum) == left[i] : cnt_read(&board->sum) < value);
            CHECK((value = cnt_read(&board->sum)) >= 0);
        }
        worker_kill(taker);
        cnt_inc(&board->sum);
        CHECK(cnt_take(&board->sum) == value + 1 && cnt_read(&board->sum) == 0);
        if (!value)
            return;
    }
}
#endif
