/* A workload is a kernel, compiled as C, that harness.cc runs under Google Benchmark. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "catalog.h"

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    BENCH_BATCH = 6400, /* operations in one call of a kernel, unless the workload says */
    BENCH_MAX_THREADS = 1024,
    BENCH_SCALING = 0 /* as a number of threads: 1, 2, 4, ... up to every core */
};

typedef struct workload {
    const char *name;
    void (*setup)(long argument);
    void (*run)(int thread, long operations);
    /* Checks the final value against the operations of all threads, and cleans up. */
    bool (*finish)(uint64_t operations);
    int threads;
    const long *arguments; /* ends with -1; each is a benchmark of its own */
    long batch;
    /* A fixed number for each thread, where set-up is slow or leaves traces in the process. Each
     * repetition then has a process of its own. */
    long operations;
    bool counted;       /* also runs in the instrumented build, on 2 to 1,024 threads */
    bool counted_as_is; /* runs there just as it is timed */
    long warm_up;       /* operations of each thread before the clock starts; finish counts them */
    bool heavy;         /* a larger size of another workload, which a brief run leaves out */
} workload;

void bench_add(const workload *w);
/* Adds a named figure to the result of the run; "ns" replaces its time. Only for setup, finish and
 * thread 0. */
void bench_note(const char *name, double value);
/* Pins the calling thread to the n-th core that the process may use; -1 sets it free. */
void bench_pin(int n);
int bench_threads(void);
int bench_cores(void);
/* A count of threads, steps or objects; a tenth of it in a brief run, which only checks results. */
long bench_size(long full);
/* The version of the cnt that was compiled in. */
const char *bench_version(void);

#define WORKLOAD(id, ...) \
    __attribute__((constructor)) static void add_##id(void) { \
        static const workload w = {__VA_ARGS__}; \
        bench_add(&w); \
    }

/* A workload with two arguments, of which the second is heavy. */
#define TWO_SIZES(id, usual, large, ...) \
    static const long id##_usual[] = {usual, -1}, id##_large[] = {large, -1}; \
    WORKLOAD(id##_usual, __VA_ARGS__, .arguments = id##_usual) \
    WORKLOAD(id##_large, __VA_ARGS__, .arguments = id##_large, .heavy = true)

/* For a workload whose kernel is called once, on one thread, in a process of its own. */
#define ONE_RUN .threads = 1, .batch = 1, .operations = 1

/* Every kernel and baseline is unrolled alike. With one operation in each turn of a loop, the
 * loop's alignment changes the time by more than the operation costs. */
#define REPEAT(count, ...) \
    for (long left = (count); left > 0; left -= 4) { \
        __VA_ARGS__; \
        __VA_ARGS__; \
        __VA_ARGS__; \
        __VA_ARGS__; \
    }

/* A step of a kernel, which must cost no call. */
#define OPERATION static inline __attribute__((always_inline, unused))

/* Ends the program if a call that cannot fail did. */
#define bench_require(condition) \
    ((condition) ? (void)0 : bench_fail(__FILE__, __LINE__, #condition))
__attribute__((noreturn, cold)) void bench_fail(const char *file, int line, const char *condition);

/* Keeps a variable's cache line, and the one fetched with it, to itself. */
#define APART __attribute__((aligned(128)))

static inline uint32_t bench_random(uint64_t *state) {
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return (uint32_t)(*state >> 32);
}

/* Latencies from 1 to 65,536, even in their logarithm, for the histograms. */
enum { BENCH_VALUES = 65536, BENCH_BOUNDS = 15 };
static inline void bench_fill_values(int32_t *values) {
    uint64_t state = 1;
    for (int i = 0; i < BENCH_VALUES; i++) {
        uint32_t low = 1U << bench_random(&state) % 16;
        values[i] = (int32_t)(low + 1 + bench_random(&state) % low);
    }
}

#ifdef __cplusplus
}
#endif

#endif
