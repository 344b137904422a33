/* Limits and sums that two processes share. The harness's thread is one, and times itself; a forked
 * partner on the next core does the same work in step with it. An operation is one take or give. */
#define _GNU_SOURCE
#include "catalog.h"
#include "limiters.h"

#if CNT_HAS_POOL
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/wait.h>
#include <unistd.h>

enum { BATCH = 10 * BENCH_BATCH }; /* long, so that keeping in step costs next to nothing */

static struct arena {
    cnt_pool pool APART;
    cnt_striped striped APART;
    atomic_word word APART;
    struct {
        atomic_word word APART;
    } own[2];
    sem_t semaphore APART;
    atomic_word begun APART, ended APART; /* batches; the partner's joining counts as the first */
    atomic_bool over, surprised;
} * arena;

static pid_t partner;
static int side; /* 1 in the partner */
static uint64_t ceiling, kept;

static __attribute__((cold, noinline)) void surprise(void) { arena->surprised = true; }

/* Each limiter has X_open(limit), X_join() in each process, X_take(n), X_give(n), and X_close(),
 * which returns what is held. */
static cnt_seat seat;
OPERATION void pool_open(uint64_t limit) { bench_require(!cnt_pool_init(&arena->pool, limit)); }
OPERATION void pool_join(void) { bench_require(!cnt_pool_join(&arena->pool, &seat)); }
OPERATION bool pool_take(uint64_t n) { return cnt_try_acquire(&seat, n); }
OPERATION void pool_give(uint64_t n) { cnt_release(&seat, n); }

OPERATION uint64_t pool_close(void) {
    uint64_t held = cnt_read(&arena->pool);
    cnt_seat_leave(&seat);
    return held;
}

/* One CAS word for both processes, or one for each, which is the floor and no limit at all. */
static atomic_word *word;
#define CAS_LIMITER(id, address) \
    OPERATION void id##_open(uint64_t limit) { ceiling = limit; } \
    OPERATION void id##_join(void) { word = (address); } \
    OPERATION bool id##_take(uint64_t n) { return cas_take(word, n, ceiling); } \
    OPERATION void id##_give(uint64_t n) { cas_give(word, n); } \
    OPERATION uint64_t id##_close(void) { return *word; }
CAS_LIMITER(shared_cas, &arena->word)
CAS_LIMITER(own_cas, &arena->own[side].word)

OPERATION void posix_sem_open(uint64_t limit) {
    bench_require(!sem_init(&arena->semaphore, 1, (unsigned)(ceiling = limit)));
}

OPERATION void posix_sem_join(void) {}
OPERATION bool posix_sem_take(uint64_t one) { return one && !sem_trywait(&arena->semaphore); }
OPERATION void posix_sem_give(uint64_t one) { (void)one, sem_post(&arena->semaphore); }

OPERATION uint64_t posix_sem_close(void) {
    int left = 0;
    bench_require(!sem_getvalue(&arena->semaphore, &left) && !sem_destroy(&arena->semaphore));
    return ceiling - (uint64_t)left;
}

/* The one rival whose units also come back at a death. It counts to 32,767. */
static int set;

OPERATION bool sysv_sem_move(short by) {
    struct sembuf change = {0, by, SEM_UNDO | IPC_NOWAIT};
    return !semop(set, &change, 1);
}

OPERATION void sysv_sem_open(uint64_t limit) {
    struct sembuf fill = {0, (short)(ceiling = limit < 32767 ? limit : 32767), 0};
    set = semget(IPC_PRIVATE, 1, 0600);
    bench_require(set >= 0 && !semop(set, &fill, 1));
}

OPERATION void sysv_sem_join(void) {}
OPERATION bool sysv_sem_take(uint64_t n) { return sysv_sem_move((short)(0 - n)); }
OPERATION void sysv_sem_give(uint64_t n) { sysv_sem_move((short)n); }

OPERATION uint64_t sysv_sem_close(void) {
    int left = semctl(set, 0, GETVAL);
    bench_require(left >= 0 && !semctl(set, 0, IPC_RMID));
    return ceiling - (uint64_t)left;
}

static void map_arena(void) {
    arena = mmap(NULL, sizeof *arena, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    bench_require(arena != MAP_FAILED);
    arena->begun = 1;
}

static void await_partner(void) {
    while (arena->ended != arena->begun)
        sched_yield();
}

static void start_partner(void (*join)(void), void (*kernel)(long), long batch) {
    bench_require((partner = fork()) >= 0);
    if (partner) {
        await_partner();
        return;
    }
    side = 1;
    bench_require(!prctl(PR_SET_PDEATHSIG, SIGKILL));
    bench_pin(1);
    join();
    for (;; kernel(batch)) {
        for (arena->ended++; arena->ended == arena->begun; sched_yield()) {
            if (arena->over)
                _exit(0);
        }
    }
}

static void run_in_step(void (*kernel)(long), long operations) {
    arena->begun++;
    kernel(operations);
    await_partner();
}

static bool stop_partner(bool right) {
    int status;
    arena->over = true;
    right = waitpid(partner, &status, 0) == partner && !status && right && !arena->surprised;
    return !munmap(arena, sizeof *arena) && right;
}

/* Defines processes/scene/id, which starts and must end with `held` units of `limit` taken. */
#define SCENE(scene, id, kernel, limit, held) \
    static void scene##_##id##_kernel(long operations) { kernel(id) } \
    static void scene##_##id##_setup(long argument) { \
        (void)argument; \
        map_arena(); \
        id##_open(limit); \
        start_partner(id##_join, scene##_##id##_kernel, BATCH); \
        id##_join(); \
        for (kept = 0; kept != (held); kept++) \
            bench_require(id##_take(1)); \
    } \
    static void scene##_##id##_run(int thread, long operations) { \
        (void)thread; \
        run_in_step(scene##_##id##_kernel, operations); \
    } \
    static bool scene##_##id##_finish(uint64_t operations) { \
        return stop_partner(id##_close() == kept && operations); \
    } \
    WORKLOAD(processes_##scene##_##id, .name = "processes/" #scene "/" #id, \
             .setup = scene##_##id##_setup, .run = scene##_##id##_run, \
             .finish = scene##_##id##_finish, .threads = 1, .batch = BATCH)

#define RIVALS(scene, ...) \
    SCENE(scene, pool, __VA_ARGS__) \
    SCENE(scene, shared_cas, __VA_ARGS__) \
    SCENE(scene, posix_sem, __VA_ARGS__) \
    SCENE(scene, sysv_sem, __VA_ARGS__)

#define PAIRS(id) REPEAT(operations / 2, if (id##_take(1)) id##_give(1); else surprise())
RIVALS(far, PAIRS, FAR, 0)
SCENE(far, own_cas, PAIRS, FAR, 0)

/* Retries are not counted as operations, so they count against the time. */
#define RETRIES(id) \
    REPEAT( \
        operations / 2, while (!id##_take(1)) {} id##_give(1))
RIVALS(last, RETRIES, 1000, 999)

#define REFUSALS(id) REPEAT(operations, if (id##_take(1)) surprise())
RIVALS(full, REFUSALS, 1000, 1000)

/* Each process takes until it is refused or has 8 units, and then gives them back. So both hold
 * some of the last 8 at once, as the workers of a saturated server do. */
#define BURSTS(id) \
    while (operations > 0) { \
        long burst = 0; \
        while (burst < 8 && id##_take(1)) \
            burst++; \
        for (; burst; burst--, operations -= 2) \
            id##_give(1); \
    }
RIVALS(crowded, BURSTS, 1000, 992)

static void join_nothing(void) {}

#define SUM(id, add, total) \
    static void id##_kernel(long operations) { \
        struct arena *shared = arena; \
        atomic_word *mine = &shared->own[side].word; \
        __asm__("" : "+r"(mine)); /* a pointer, not a base and an index */ \
        REPEAT(operations, add) \
    } \
    static void id##_setup(long argument) { \
        (void)argument; \
        map_arena(); \
        start_partner(join_nothing, id##_kernel, BATCH); \
    } \
    static void id##_run(int thread, long operations) { \
        (void)thread; \
        run_in_step(id##_kernel, operations); \
    } \
    static bool id##_finish(uint64_t operations) { \
        return stop_partner((uint64_t)(total) == 2 * operations); \
    } \
    WORKLOAD(processes_##id, .name = "processes/sum/" #id, .setup = id##_setup, .run = id##_run, \
             .finish = id##_finish, .threads = 1, .batch = BATCH)

SUM(striped, cnt_inc(&shared->striped), cnt_read(&arena->striped))
SUM(own_atomic, atomic_add(mine, 1), arena->own[0].word + arena->own[1].word)
SUM(shared_atomic, atomic_add(&shared->word, 1), arena->word)

TABLE(
    BENCH_LOOPS, "Two processes",
    "An operation is one acquire, release or update, while a second process does the same. A "
    "`sem_t` and a CAS word lose the units of a killed process; `SEM_UNDO` and `cnt_pool` do not.")
#define AGAINST_RIVALS(scene, title, ...) \
    ROW("processes/" scene "/pool", title, "processes/" scene "/shared_cas", \
        "one shared CAS word", __VA_ARGS__) \
    ROW("processes/" scene "/pool", title, "processes/" scene "/posix_sem", "a `sem_t`", \
        __VA_ARGS__) \
    ROW("processes/" scene "/pool", title, "processes/" scene "/sysv_sem", \
        "a System V semaphore with `SEM_UNDO`", __VA_ARGS__)
ROW("processes/far/pool", "`cnt_pool`, far from the limit", "processes/far/own_cas",
    "an uncontended CAS", .reference = true)
AGAINST_RIVALS("far", "`cnt_pool`, far from the limit", .cause = NULL)
AGAINST_RIVALS("last", "`cnt_pool`, on the last unit",
               .cause = "Both move one cache line; the pool makes a call and looks at its reserve.")
AGAINST_RIVALS("crowded", "`cnt_pool`, both holding some of the last 8 units",
               .cause = "One word cannot name two owners, so the second takes the lock.")
AGAINST_RIVALS("full", "`cnt_pool`, refusing",
               .cause = "A refusal reads the clock, to see if it is time to look for the dead.")
ROW("processes/sum/striped", "`cnt_striped` in shared memory", "processes/sum/own_atomic",
    "an uncontended atomic add", .reference = true)
ROW("processes/sum/striped", "`cnt_striped` in shared memory", "processes/sum/shared_atomic",
    "one shared atomic")
#endif
