/* The label values of the family workloads and their peers: each route with five statuses. */
#ifndef BENCH_LABELS_H
#define BENCH_LABELS_H

#include "workload.h"

#include <stdio.h>

enum { BENCH_MOST_SERIES = 100000, BENCH_CODES = 5 };

static char bench_routes[BENCH_MOST_SERIES / BENCH_CODES][24];

static inline void bench_fill_routes(void) {
    static const char *const stems[] = {"/u", "/items", "/api/v1/orders", "/static/images"};
    for (unsigned i = 0; i < BENCH_MOST_SERIES / BENCH_CODES; i++)
        (void)snprintf(bench_routes[i], sizeof bench_routes[i], "%s/%u", stems[i % 4],
                       i * 7919 % 90000 + 10000);
}

static inline const char *bench_route(uint32_t series) {
    return bench_routes[series / BENCH_CODES];
}

static inline const char *bench_code(uint32_t series) {
    static const char *const codes[BENCH_CODES] = {"200", "304", "404", "500", "503"};
    return codes[series % BENCH_CODES];
}

/* Each series once, in no order, for a count that is a power of ten. */
static inline uint32_t bench_scatter_series(uint32_t i, uint32_t count) { return i * 6367 % count; }

/* A series at random, in an order that never repeats for a branch predictor to learn. */
static inline uint32_t bench_any_series(int thread, uint32_t count) {
    static struct APART { uint64_t state; } dice[BENCH_MAX_THREADS];
    dice[thread].state += (uint64_t)thread;
    return (uint32_t)((uint64_t)bench_random(&dice[thread].state) * count >> 32);
}

#endif
