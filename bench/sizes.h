/* Sizes as an allocator sees them: 90% from 16 bytes to 1 KiB, 9% from there to 16 KiB and 1% from
 * there to 256 KiB, each range even in its logarithm. The mean is about 1.7 KiB. */
#ifndef BENCH_SIZES_H
#define BENCH_SIZES_H

#include "workload.h"

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

enum { BENCH_SIZES = 4096 };
static uint32_t bench_sizes[BENCH_SIZES];

__attribute__((constructor)) static void bench_fill_sizes(void) {
    uint64_t state = 1;
    for (uint32_t i = 0; i < BENCH_SIZES; i++) {
        uint32_t percentile = i * 100 / BENCH_SIZES;
        uint32_t low = 1U << (percentile < 90 ? 4 + i % 6 : (percentile < 99 ? 10 : 14) + i % 4);
        bench_sizes[i] = low + bench_random(&state) % (low + 1);
    }
}

OPERATION uint32_t random_size(uint64_t *seed) {
    return bench_sizes[bench_random(seed) / (UINT32_MAX / BENCH_SIZES + 1)];
}

#endif
