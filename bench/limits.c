/* Limits far from full, full, and in between. An operation is one take or one give. */
#define _GNU_SOURCE
#include "limiters.h"

#include <sched.h>

static uint64_t expected;
static atomic_bool surprised;

static __attribute__((cold, noinline)) void surprise(void) { surprised = true; }

/* Defines scene/id, which starts and must end with `held` units of `limit` taken. */
#define SCENE(scene, id, kernel, limit, held, ...) \
    static void scene##_##id##_setup(long argument) { \
        (void)argument; \
        id##_open(limit, expected = (held)); \
    } \
    static bool scene##_##id##_finish(uint64_t operations) { \
        return id##_close() == expected && operations && !atomic_exchange(&surprised, false); \
    } \
    static void scene##_##id##_run(int thread, long operations) { \
        (void)thread; \
        kernel(id) \
    } \
    WORKLOAD(scene##_##id, #scene "/" #id, scene##_##id##_setup, scene##_##id##_run, \
             scene##_##id##_finish, __VA_ARGS__)

#define PAIRS(id) REPEAT(operations / 2, if (id##_take(1)) id##_give(1); else surprise())
#define FAR_SCENE(id, ...) SCENE(far, id, PAIRS, FAR, 0, __VA_ARGS__)
FAR_SCENE(approx, .threads = BENCH_SCALING)
FAR_SCENE(exact, .counted = true)
FAR_SCENE(signal, .threads = BENCH_SCALING)
FAR_SCENE(quota, .counted = true)
FAR_SCENE(nested, .counted = true)
FAR_SCENE(cas_word, .threads = BENCH_SCALING)
FAR_SCENE(semaphore, .threads = BENCH_SCALING)

#define REFUSALS(id) REPEAT(operations, if (id##_take(1)) surprise())
#define FULL_SCENE(id, ...) SCENE(full, id, REFUSALS, 1000, 1000, __VA_ARGS__)
FULL_SCENE(approx, .threads = 2)
FULL_SCENE(exact, .threads = 2)
FULL_SCENE(quota, 2, .counted = true)
FULL_SCENE(nested, .threads = 2)
FULL_SCENE(cas_word, .threads = 2)
FULL_SCENE(semaphore, .threads = 2)

/* Retries are not counted as operations, so they count against the time. */
#define RETRIES(id) \
    REPEAT( \
        operations / 2, while (!id##_take(1)) {} id##_give(1))
#define LAST_SCENE(id) SCENE(last, id, RETRIES, 1000, 999, .threads = 2)
LAST_SCENE(exact)
LAST_SCENE(quota)
LAST_SCENE(nested)
LAST_SCENE(cas_word)
LAST_SCENE(semaphore)

/* A limit of 64 can refuse only where more threads than that run. */
#define TRIES(id) \
    REPEAT(operations / 2, if (id##_take(1)) id##_give(1); \
           else if (bench_threads() <= 64) surprise())
SCENE(small, quota, TRIES, 64, 0, 2, .counted = true)

/* Thread 0 takes and thread 1 gives, and hears of the units 64 at a time. */
static struct {
    atomic_word told APART;
    uint64_t taken APART;
    uint64_t given APART;
} handoff;

#define HANDOFF(id) \
    for (; operations > 0 && thread == 0; operations -= 64) { \
        REPEAT(64, if (!id##_take(1)) surprise()) \
        atomic_store_explicit(&handoff.told, handoff.taken += 64, memory_order_release); \
    } \
    for (uint64_t told = 0; operations > 0; operations -= 64) { \
        while (told <= handoff.given) \
            told = atomic_load_explicit(&handoff.told, memory_order_acquire); \
        REPEAT(64, id##_give(1)) \
        handoff.given += 64; \
    }
#define HANDOFF_SCENE(id) SCENE(handoff, id, HANDOFF, FAR, 0, .threads = 2)
HANDOFF_SCENE(exact)
HANDOFF_SCENE(quota)
HANDOFF_SCENE(cas_word)

/* Each thread asks for 1 to 64 units at random and keeps its last four grants. An operation is one
 * request, with the give of the grant that it replaces. */
#define MIXED(id) \
    static _Thread_local uint64_t seed; \
    uint64_t state = seed + (uint64_t)thread, kept[4] = {0}; \
    for (long i = 0; i < operations; i++) { \
        uint64_t n = 1 + bench_random(&state) % 64, *slot = &kept[i % 4]; \
        if (*slot) \
            id##_give(*slot); \
        *slot = id##_take(n) ? n : 0; \
    } \
    for (int i = 0; i < 4; i++) \
        id##_give(kept[i]); \
    seed = state;
static const long rooms[] = {0,    1,    10,   30,    100,   300,    500,
                             1000, 2000, 3000, 10000, 30000, 100000, -1};
#define ROOM_SCENE(id) \
    SCENE(room, id, MIXED, 1000000 + (uint64_t)argument, 1000000, 2, .arguments = rooms)
ROOM_SCENE(exact)
ROOM_SCENE(quota)
ROOM_SCENE(cas_word)
SCENE(mixed, quota, MIXED, 1100000, 1000000, 2, .counted = true)

/* Six threads take a limit of 1 in turn, and sleep while they wait. The holder yields, as it would
 * in real work; else one thread would run alone for a whole time slice. */
#define quota_wait() (cnt_acquire(&quota_state, 1, CNT_FOREVER) == CNT_OK)
#define semaphore_wait() (sem_wait(&posix.free) == 0)
#define TURNS(id) REPEAT(operations / 2, if (!id##_wait()) surprise(); sched_yield(); id##_give(1))
SCENE(turns, quota, TURNS, 1, 0, 6, .batch = 256, .operations = 2048)
SCENE(turns, semaphore, TURNS, 1, 0, 6, .batch = 256, .operations = 2048)
