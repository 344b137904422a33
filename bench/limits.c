/* Limits far from full, full, and in between. An operation is one take or one give. */
#define _GNU_SOURCE
#include "scene.h"

#include <sched.h>

#define FAR_SCENE(id, ...) SCENE(far, id, PAIRS, FAR, 0, __VA_ARGS__)
FAR_SCENE(approx, .threads = BENCH_SCALING)
FAR_SCENE(exact, .counted = true)
FAR_SCENE(signal, .threads = BENCH_SCALING)
FAR_SCENE(quota, .counted = true)
FAR_SCENE(nested, .counted = true)
FAR_SCENE(cas_word, .threads = BENCH_SCALING)
FAR_SCENE(semaphore, .threads = BENCH_SCALING)

#define RIVAL(...) ROW(__VA_ARGS__, .baseline = "far/quota", .reference = true)
TABLE(BENCH_LOOPS, "Ways to acquire and release",
      "The limit is far away, and the ratio is to `cnt_quota`. An acquire and a release are two "
      "operations.",
      .bars = true, .scaling = true)
ROW("far/quota", "`cnt_quota`")
RIVAL("base/private", "incrementing a private word")
RIVAL("far/exact", "`cnt_exact`")
RIVAL("peer/counting_semaphore", "C++20 `counting_semaphore`")
RIVAL("far/semaphore", "`sem_t`")
RIVAL("far/cas_word", "one shared CAS word")

TABLE(BENCH_LOOPS, "Limits",
      "*Full*: every call is refused. *Last unit*: both threads retry for the one free unit and "
      "give it back, and only grants and releases count as operations. *Handed over*: one thread "
      "acquires, and tells the other after each 64, which releases them. *Robbed*: after each "
      "6,400 operations a thread takes and returns nearly all that is free. At depth 3 the root "
      "has the "
      "limit.")
#define BESIDE_WORD(scene) #scene "/cas_word", "one shared CAS word"
ROW("far/approx", "`cnt_approx`, far from the limit", BESIDE_PRIVATE)
ROW("far/exact", "`cnt_exact`, far from the limit", "base/own_cas", "an uncontended CAS",
    .reference = true)
ROW("far/signal", "`cnt_signal`, far from the limit", BESIDE_PRIVATE)
ROW("far/quota", "`cnt_quota`, far from the limit", BESIDE_PRIVATE)
ROW("far/nested", "`cnt_quota` at depth 3, far from the limit", BESIDE_PRIVATE)

#define REFUSALS(id) REPEAT(operations, if (id##_take(1)) surprise())
#define FULL_SCENE(id, ...) SCENE(full, id, REFUSALS, 1000, 1000, __VA_ARGS__)
FULL_SCENE(approx, .threads = 2)
FULL_SCENE(exact, .threads = 2)
FULL_SCENE(quota, 2, .counted = true)
FULL_SCENE(nested, .threads = 2)
FULL_SCENE(cas_word, .threads = 2)
FULL_SCENE(semaphore, .threads = 2)

#define RESERVE_FIRST \
    .cause = "A bare word refuses with one load. cnt looks for the thread's reserve first."
ROW("full/approx", "`cnt_approx`, full", BESIDE_WORD(full), RESERVE_FIRST)
ROW("full/exact", "`cnt_exact`, full", BESIDE_WORD(full), RESERVE_FIRST)
ROW("full/quota", "`cnt_quota`, full", BESIDE_WORD(full), RESERVE_FIRST)
ROW("full/nested", "`cnt_quota` at depth 3, full", BESIDE_WORD(full),
    .cause = "A bare word refuses with one load. cnt makes a call, which reads three levels.")
ROW("full/semaphore", "`sem_t`, full", BESIDE_WORD(full), .reference = true)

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

#define SHARED_WORD \
    .cause = "With so little room cnt uses one shared word too, once it has checked for a " \
             "reserve."
ROW("last/exact", "`cnt_exact`, last unit", BESIDE_WORD(last), SHARED_WORD)
ROW("last/quota", "`cnt_quota`, last unit", BESIDE_WORD(last), SHARED_WORD)
ROW("last/nested", "`cnt_quota` at depth 3, last unit", BESIDE_WORD(last),
    .cause = "Each call writes three levels' words, and the baseline has one.")
ROW("last/semaphore", "`sem_t`, last unit", BESIDE_WORD(last), .reference = true)

/* A limit of 64 can refuse only where more threads than that run. */
#define TRIES(id) \
    REPEAT(operations / 2, if (id##_take(1)) id##_give(1); \
           else if (bench_threads() <= 64) surprise())
SCENE(small, quota, TRIES, 64, 0, 2, .counted = true)
ROW("small/quota", "`cnt_quota` with a limit of 64", BESIDE_PRIVATE)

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
ROW("handoff/exact", "`cnt_exact`, handed over", BESIDE_WORD(handoff))
ROW("handoff/quota", "`cnt_quota`, handed over", BESIDE_WORD(handoff))

/* Once in each batch a thread asks for all but a unit for each thread, which needs the others'
 * reserves. Only another such request can refuse it. It then yields, so that a crowd's threads are
 * alive together. */
#define THEFTS(id) \
    PAIRS(id) \
    if (id##_take(FAR - 1 - BENCH_MAX_THREADS)) \
        id##_give(FAR - 1 - BENCH_MAX_THREADS); \
    sched_yield();
SCENE(theft, exact, THEFTS, FAR, 1, 2, .counted = true)
SCENE(theft, quota, THEFTS, FAR, 1, 2, .counted = true)
SCENE(theft, nested, THEFTS, FAR, 1, 2, .counted = true)
SCENE(theft, cas_word, THEFTS, FAR, 1, .threads = 2)

#define COOLDOWN .cause = "After a theft the threads share the words until the cooldown ends."
ROW("theft/exact", "`cnt_exact`, robbed", BESIDE_WORD(theft), COOLDOWN)
ROW("theft/quota", "`cnt_quota`, robbed", BESIDE_WORD(theft), COOLDOWN)
ROW("theft/nested", "`cnt_quota` at depth 3, robbed", BESIDE_WORD(theft), COOLDOWN)

/* Six threads take a limit of 1 in turn, and sleep while they wait. The holder yields, as it would
 * in real work; else one thread would run alone for a whole time slice. */
#define quota_wait() (cnt_acquire(&quota_state, 1, CNT_FOREVER) == CNT_OK)
#define semaphore_wait() (sem_wait(&posix.free) == 0)
#define TURNS(id) REPEAT(operations / 2, if (!id##_wait()) surprise(); sched_yield(); id##_give(1))
SCENE(turns, quota, TURNS, 1, 0, 6, .batch = 256, .operations = 2048)
SCENE(turns, semaphore, TURNS, 1, 0, 6, .batch = 256, .operations = 2048)
ROW("turns/quota", "`cnt_quota` of 1, for which six threads wait in turn", "turns/semaphore",
    "`sem_t`",
    .cause = "The order is strict, so each grant costs a context switch. `sem_t` lets the thread "
             "that has just released go first again.")

OPERATION uint64_t up_to_64(uint64_t *seed) { return 1 + bench_random(seed) % 64; }
#define MIXED(id) WINDOW(id, 4, up_to_64)
static const long rooms[] = {0,    1,    10,   30,    100,   300,    500,
                             1000, 2000, 3000, 10000, 30000, 100000, -1};
#define ROOM_SCENE(id) \
    SCENE(room, id, MIXED, 1000000 + (uint64_t)argument, 1000000, 2, .arguments = rooms)
ROOM_SCENE(exact)
ROOM_SCENE(quota)
ROOM_SCENE(cas_word)
SCENE(mixed, quota, MIXED, 1100000, 1000000, 2, .counted = true)
ROW("mixed/quota", "`cnt_quota` with 100,000 free, sizes to 64", "room/cas_word/100000",
    "one shared CAS word")

TABLE(BENCH_DETAILS, "From full to roomy",
      "Each thread asks for 1 to 64 units at random, and keeps its last four grants. An operation "
      "is one request, with the release of the grant that it replaces.",
      .curves = "free units")
ROW("room/quota/{}", "`cnt_quota`, {} free", "room/cas_word/{}", "one shared CAS word", SHARED_WORD)
ROW("room/exact/{}", "`cnt_exact`, {} free", "room/cas_word/{}", "one shared CAS word", SHARED_WORD)
