/* The floors, and the classic ways to share a count. */
#define _GNU_SOURCE
#include "words.h"
#include "workload.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct { atomic_word value APART; } own[BENCH_MAX_THREADS];

static struct {
    atomic_word value;
    atomic_flag spin;
    atomic_int futex;
    pthread_mutex_t mutex;
} shared APART = {.spin = ATOMIC_FLAG_INIT, .mutex = PTHREAD_MUTEX_INITIALIZER};

static bool own_finish(uint64_t operations) {
    for (int i = 0; i < BENCH_MAX_THREADS; i++)
        operations -= atomic_exchange(&own[i].value, 0);
    return operations == 0;
}

static bool shared_finish(uint64_t operations) {
    return atomic_exchange(&shared.value, 0) == operations;
}

static bool racy_finish(uint64_t operations) {
    uint64_t kept = atomic_exchange(&shared.value, 0);
    bench_note("lost", 100 - 100 * (double)kept / (double)operations);
    return kept > 0 && kept <= operations;
}

static void spin_increment(void) {
    while (atomic_flag_test_and_set_explicit(&shared.spin, memory_order_acquire)) {
    }
    plain_add(&shared.value, 1);
    atomic_flag_clear_explicit(&shared.spin, memory_order_release);
}

/* The word is 0 when free, 1 when held, and 2 when held with sleepers. */
static void futex_increment(void) {
    int idle = 0;
    if (!atomic_compare_exchange_strong(&shared.futex, &idle, 1)) {
        while (atomic_exchange(&shared.futex, 2))
            syscall(SYS_futex, &shared.futex, FUTEX_WAIT_PRIVATE, 2, NULL, NULL, 0);
    }
    plain_add(&shared.value, 1);
    if (atomic_exchange(&shared.futex, 0) == 2)
        syscall(SYS_futex, &shared.futex, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

static void mutex_increment(void) {
    pthread_mutex_lock(&shared.mutex);
    plain_add(&shared.value, 1);
    pthread_mutex_unlock(&shared.mutex);
}

#define BASELINE(id, check, operation) \
    static void id##_run(int thread, long operations) { \
        atomic_word *mine = &own[thread].value; \
        __asm__("" : "+r"(mine)); /* a pointer, not a constant and an index */ \
        REPEAT(operations, operation) \
    } \
    WORKLOAD(id, .name = "base/" #id, .run = id##_run, .finish = (check))

BASELINE(private, own_finish, plain_add(mine, 1))
BASELINE(own_cas, own_finish, cas_take(mine, 1, UINT64_MAX))
BASELINE(own_atomic, own_finish, atomic_add(mine, 1))
BASELINE(shared_atomic, shared_finish, atomic_add(&shared.value, 1))
BASELINE(racy, racy_finish, plain_add(&shared.value, 1))
BASELINE(spinlock, shared_finish, spin_increment())
BASELINE(futex, shared_finish, futex_increment())
BASELINE(mutex, shared_finish, mutex_increment())

#define RIVAL(...) ROW(__VA_ARGS__, .baseline = "sum/stat", .reference = true)
TABLE(BENCH_LOOPS, "Ways to increment a count",
      "The ratio is to `cnt_stat`. Each peer is used as its documentation advises: oneTBB through "
      "`local()` with a native key, prometheus-cpp through a kept reference, and `LongAdder` after "
      "ten rounds of warm-up, on threads that are not pinned.",
      .bars = true, .scaling = true)
COLUMN("lost", "counts lost, %")
ROW("sum/stat", "`cnt_stat`")
RIVAL("base/private", "a private word")
RIVAL("peer/tbb", "oneTBB `enumerable_thread_specific`")
RIVAL("peer/long_adder", "Java `LongAdder`")
RIVAL("base/racy", "an unprotected shared word")
RIVAL("base/shared_atomic", "one shared atomic")
RIVAL("base/futex", "a futex mutex")
RIVAL("base/spinlock", "a test-and-set spinlock")
RIVAL("base/mutex", "a pthread mutex")
RIVAL("peer/prometheus_counter", "prometheus-cpp counter")
