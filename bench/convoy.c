/* More threads than units wait for a limit, in strict order and with barging. */
#define _GNU_SOURCE
#include "limiters.h"
#include "system.h"

enum { THREADS = 8, UNITS = 2, STEPS = 400, BARGING_NS = 10000000 };

static uint64_t cpu_before;

/* A chain of multiplications, of about half a microsecond. */
static __attribute__((noinline)) void work(void) {
    uint64_t state = 1;
    for (int i = 0; i < STEPS; i++) {
        bench_random(&state);
        __asm__ volatile("" : "+r"(state));
    }
}

static bool note_cpu(uint64_t operations) {
    bench_note("ns", (double)(bench_process_cpu() - cpu_before) / (double)operations);
    return operations > 0;
}

static void strict_setup(long unused) {
    (void)unused, quota_open(UNITS, 0);
    cpu_before = bench_process_cpu();
}

static void barging_setup(long unused) {
    strict_setup(unused);
    cnt_quota_allow_barging(&quota_state, BARGING_NS);
}

static void quota_run(int thread, long operations) {
    for ((void)thread; operations--; quota_give(1)) {
        bench_require(cnt_acquire(&quota_state, 1, CNT_FOREVER) == CNT_OK);
        work();
    }
}

static bool quota_finish(uint64_t operations) { return note_cpu(operations) && !quota_close(); }

static void posix_setup(long unused) {
    (void)unused, semaphore_open(UNITS, 0);
    cpu_before = bench_process_cpu();
}

static void posix_run(int thread, long operations) {
    for ((void)thread; operations--; semaphore_give(1)) {
        bench_require(!sem_wait(&posix.free));
        work();
    }
}

static bool posix_finish(uint64_t operations) { return note_cpu(operations) && !semaphore_close(); }

/* Long enough for each thread to be preempted while it holds a unit, which starts a convoy. */
#define WAITERS THREADS, .batch = 1000, .operations = 25000
WORKLOAD(strict, "convoy/strict", strict_setup, quota_run, quota_finish, WAITERS)
WORKLOAD(barging, "convoy/barging", barging_setup, quota_run, quota_finish, WAITERS)
WORKLOAD(posix, "convoy/semaphore", posix_setup, posix_run, posix_finish, WAITERS)

TABLE(BENCH_STALLS, "Convoys",
      "Eight threads wait for two units. An operation is a wait, about half a microsecond of work, "
      "and a release. Its CPU time is that of the whole process, the kernel's share included.",
      .measure = "CPU time")
ROW("convoy/barging", "`cnt_acquire`, with barging for 10 ms", "convoy/semaphore", "`sem_t`",
    .target = "1.5",
    .cause = "While threads wait, a call takes the slow path, and order turns strict whenever the "
             "first has waited for 10 ms.")
ROW("convoy/strict", "`cnt_acquire`, in strict order", "convoy/semaphore", "`sem_t`",
    .cause = "Each grant costs a context switch. `sem_t` lets the thread that has just released go "
             "first again.")
