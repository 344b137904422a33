/* Runs one kernel on any limiter of limiters.h, and checks what it holds afterwards. */
#ifndef BENCH_SCENE_H
#define BENCH_SCENE_H

#include "limiters.h"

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

/* Each thread asks for amounts that `size` draws, and keeps its last `width` grants. An operation
 * is one request, with the give of the grant that it replaces. */
#define WINDOW(id, width, size) \
    static _Thread_local uint64_t seed; \
    uint64_t state = seed + (uint64_t)thread, kept[width] = {0}; \
    for (long i = 0; i < operations; i++) { \
        uint64_t n = size(&state), *slot = &kept[i % (width)]; \
        if (*slot) \
            id##_give(*slot); \
        *slot = id##_take(n) ? n : 0; \
    } \
    for (int i = 0; i < (width); i++) \
        id##_give(kept[i]); \
    seed = state;

#endif
