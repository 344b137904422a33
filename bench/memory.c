/* The memory that threads take, what comes back when they end, and updates when there is none. */
#define _GNU_SOURCE
#include "cnt.h"
#include "system.h"
#include "words.h"
#include "workload.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>

TABLE(
    BENCH_HISTORY, "Memory",
    "Each figure is what a new process has gained. Latencies are from 0.1 to 100 ms, and go to a "
    "`cnt_loghist_family` of 1,000 series. In the first rows each thread records 1,000 of them at "
    "random, and the memory is read while all threads live. To fill the family, the threads "
    "share 500 million evenly. What stays after threads have ended includes the stacks that the "
    "C library keeps.",
    .measure = "memory")

enum { SERIES = 1000, POWERS = 10, LOWEST = 100000 };

static cnt_loghist_family latency = CNT_LOGHIST_FAMILY_INIT(1000, 60000000000, "route");
static long threads;
static void (*work)(long index);

static cnt_loghist *series(uint32_t index) {
    char route[16];
    (void)snprintf(route, sizeof route, "r%u", index);
    return cnt_with(&latency, route);
}

static bool destroy_family(uint64_t observations) {
    for (uint32_t i = 0; i < SERIES; i++)
        observations -= cnt_loghist_count(series(i));
    cnt_destroy(&latency);
    return observations == 0;
}

static void member(long index) {
    bench_crowd_meet();
    work(index);
    bench_crowd_meet();
    bench_crowd_meet();
}

/* Runs the threads to their end. Returns what their work added to the gauge, without their stacks.
 */
static double gain_while_alive(void (*each)(long), double (*gauge)(void)) {
    work = each;
    bench_pin(-1);
    bench_crowd_start(threads, member);
    double before = gauge();
    bench_crowd_meet();
    bench_crowd_meet();
    double gain = gauge() - before;
    bench_crowd_meet();
    bench_crowd_join();
    return gain;
}

static void count_threads(long count) { threads = bench_size(count); }

enum { EACH = 1000 };
static void (*record)(uint32_t index, uint64_t value);

static void record_at_random(long index) {
    uint64_t seed = (uint64_t)(index + 1) * UINT64_C(0x9e3779b97f4a7c15);
    for (int i = 0; i < EACH; i++) {
        uint64_t low = (uint64_t)LOWEST << bench_random(&seed) % POWERS;
        uint64_t value = low + bench_random(&seed) % low;
        record(bench_random(&seed) % SERIES, value);
    }
}

static void record_in_family(uint32_t index, uint64_t value) {
    cnt_observe(series(index), (int64_t)value);
}

static void family_run(int thread, long operations) {
    (void)thread, (void)operations, record = record_in_family;
    bench_note("gained_bytes", gain_while_alive(record_at_random, bench_resident));
}

static bool family_finish(uint64_t operations) {
    return destroy_family(operations * EACH * (uint64_t)threads);
}

/* The same buckets, 64 for each power of two from 2^10 to 2^36, in one shared copy. */
static atomic_word buckets[SERIES][26][64];

static void record_in_atomics(uint32_t index, uint64_t value) {
    int power = 63 - __builtin_clzll(value);
    atomic_add(&buckets[index][power - 10][value >> (power - 6) & 63], 1);
}

static void atomics_run(int thread, long operations) {
    (void)thread, (void)operations, record = record_in_atomics;
    bench_note("gained_bytes", gain_while_alive(record_at_random, bench_resident));
}

static bool atomics_finish(uint64_t operations) {
    uint64_t sum = 0;
    for (int i = 0; i < SERIES * 26 * 64; i++)
        sum += peek(&buckets[i / 64 / 26][i / 64 % 26][i % 64]);
    return sum == operations * EACH * (uint64_t)threads;
}

TWO_SIZES(family, 100, 1000, "memory/histograms", count_threads, family_run, family_finish, ONE_RUN)
TWO_SIZES(atomics, 100, 1000, "memory/atomics", count_threads, atomics_run, atomics_finish, ONE_RUN)
ROW("memory/histograms/{}", "resident, as {} threads record latencies", "memory/atomics/{}",
    "shared arrays of atomics", .figure = "gained_bytes", .target = "24 MiB for 100 threads",
    .cause = "A series also has its labels and its sum, and each thread some storage of its own.")

static long repeats; /* of each thread in each series */
static bool counted;

static void fill(long index) {
    (void)index;
    for (uint32_t i = 0; i < SERIES; i++) {
        cnt_loghist *histogram = series(i);
        for (long k = 0; k < repeats; k++)
            cnt_observe(histogram, LOWEST << k % POWERS);
    }
}

static void fill_and_destroy(int thread, long operations) {
    const double before = bench_resident();
    (void)thread, (void)operations;
    repeats = bench_size(500000) / threads;
    bench_note("alive_bytes", gain_while_alive(fill, bench_resident));
    counted = destroy_family(SERIES * (uint64_t)(repeats * threads));
    bench_note("kept_bytes", bench_resident() - before);
}

static bool counted_finish(uint64_t operations) { return counted && operations; }

#define KEPT \
    .against = "while they lived", .figure = "kept_bytes", .own_baseline = "alive_bytes", \
    .target = "0.25", .reference = true
TWO_SIZES(returns, 50, 500, "memory/returns", count_threads, fill_and_destroy, counted_finish,
          ONE_RUN)
ROW("memory/returns/{}", "resident, after {} threads filled the family and it was destroyed", KEPT)

static cnt_stat visits;

static void visit(long index) { (void)index, cnt_inc(&visits); }

static void visit_and_end(int thread, long operations) {
    const double before = bench_mapped();
    (void)thread, (void)operations;
    bench_note("alive_bytes", gain_while_alive(visit, bench_mapped));
    bench_note("kept_bytes", bench_mapped() - before);
    counted = cnt_take(&visits) == threads;
}

TWO_SIZES(space, 5000, 20000, "memory/address_space", count_threads, visit_and_end, counted_finish,
          ONE_RUN)
ROW("memory/address_space/{}", "address space, after {} threads counted once and ended", KEPT)

TABLE(BENCH_HISTORY, "While no memory can be had",
      "The process is at its `RLIMIT_AS`. A ratio far under 1 shows that cnt backs off, and does "
      "not ask the system at each update.")

static cnt_loghist loghist = CNT_LOGHIST_INIT(1000, 60000000000);
static cnt_stat_family family = CNT_FAMILY_INIT("key");
static struct rlimit usual;

static void forbid_memory(void) {
    bench_require(!getrlimit(RLIMIT_AS, &usual));
    const struct rlimit reached = {(rlim_t)bench_mapped(), usual.rlim_max};
    bench_require(!setrlimit(RLIMIT_AS, &reached));
}

static uint64_t refused;

static void map_in_vain(void) {
    refused += mmap(NULL, 1 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
               MAP_FAILED;
}

/* `total` is read before memory is allowed again, so that it finds what the updates found. */
#define STARVED(id, update, total) \
    static void id##_starve(int thread, long operations) { \
        (void)thread, forbid_memory(); \
        REPEAT(operations, update) \
        counted = (uint64_t)(total) == (uint64_t)operations; \
        bench_require(!setrlimit(RLIMIT_AS, &usual)); \
    } \
    WORKLOAD(id##_starved, "memory/starved/" #id, NULL, id##_starve, counted_finish, 1, \
             .batch = 100000, .operations = 100000)

STARVED(loghist, cnt_observe(&loghist, 5000), cnt_loghist_count(&loghist))
STARVED(series, cnt_inc(cnt_with(&family, "new")), cnt_read(cnt_with(&family, "new")))
STARVED(mmap, map_in_vain(), refused)
ROW("memory/starved/loghist", "an observation in a new `cnt_loghist`", "memory/starved/mmap",
    "an `mmap` that fails", .reference = true)
ROW("memory/starved/series", "an increment of a new series", "memory/starved/mmap",
    "an `mmap` that fails", .reference = true)
