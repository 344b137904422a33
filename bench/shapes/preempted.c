/* What a thread's calls cost while others, which use the same tree, are being preempted. */
#define _GNU_SOURCE
#include "../system.h"
#include "shape.h"

#include <sys/resource.h>
#include <unistd.h>

enum { PAUSE_NS = 100000, MOST_PROBES = 10000, WINDOW = 64, ENTRIES = 4096 };

static atomic_bool over APART;
static void (*use)(long thread); /* the tree, until it is over */

static bool going(void) { return !atomic_load_explicit(&over, memory_order_relaxed); }

/* The probe asks `probed` for `asked` units. */
static level *probed;
static uint64_t asked;
static level leaf APART;

static void use_small_tree(long thread) {
    for ((void)thread; going();) {
        if (level_take(&leaf, 1))
            level_give(&leaf, 1);
    }
}

static void plant_small_tree(long users) {
    uint64_t limit = users < 6 ? 3 : (uint64_t)users / 2;
    tree_plant(limit, 1, limit);
    level_init(&leaf, limit, &tenants[0].quota);
    use = use_small_tree, probed = &leaf, asked = 1;
}

static void use_cache(long thread) {
    uint32_t sizes[ENTRIES];
    uint64_t seed = workers[thread].seed, oldest = 0, next = 0;
    while (going()) {
        uint32_t size = random_size(&seed);
        bool fits;
        if (next - oldest == ENTRIES)
            level_give(&root, sizes[oldest++ % ENTRIES]);
        while (!(fits = level_take(&root, size)) && oldest < next)
            level_give(&root, sizes[oldest++ % ENTRIES]);
        if (fits)
            sizes[next++ % ENTRIES] = size;
    }
    while (oldest < next)
        level_give(&root, sizes[oldest++ % ENTRIES]);
}

static void plant_cache(long users) {
    (void)users;
    tree_plant(4 * MIB, 0, 0);
    use = use_cache, probed = &root, asked = KIB;
}

static void use_tracked(long thread) {
    struct {
        uint32_t tenant, size;
    } kept[WINDOW] = {{0, 0}};
    uint64_t seed = workers[thread].seed;
    for (unsigned at = 0; going(); at = (at + 1) % WINDOW) {
        level_give(&tenants[kept[at].tenant].quota, kept[at].size);
        kept[at].tenant = random_tenant(&seed);
        kept[at].size = random_size(&seed);
        bench_require(level_take(&tenants[kept[at].tenant].quota, kept[at].size));
        level_raise_peak(&root);
    }
    for (int i = 0; i < WINDOW; i++)
        level_give(&tenants[kept[i].tenant].quota, kept[i].size);
}

static void plant_tracked(uint64_t tolerance) {
    tree_plant(1024 * GIB, 8, 128 * GIB);
    level_track(&root, tolerance);
    use = use_tracked, probed = &tenants[0].quota, asked = KIB;
}

static void plant_exact_peak(long users) { (void)users, plant_tracked(0); }
static void plant_loose_peak(long users) { (void)users, plant_tracked(256 * KIB); }

/* The first member uses the tree at the lowest priority, and the others only burn CPU. */
static void use_or_burn(long thread) {
    if (thread == 0) {
        bench_require(!setpriority(PRIO_PROCESS, (id_t)gettid(), 19));
        use(thread);
    }
    while (going()) {
    }
}

/* How often the caller has slept. Being preempted does not count. */
static long sleeps(void) {
    struct rusage usage;
    bench_require(!getrusage(RUSAGE_THREAD, &usage));
    return usage.ru_nvcsw;
}

static uint64_t times[MOST_PROBES], asleep, elapsed;
static size_t probes;

static void probe(int thread, long operations) {
    const uint64_t start = bench_now(), length = (uint64_t)bench_size(1000000000);
    (void)thread, (void)operations;
    bench_pin(-1);
    for (probes = asleep = elapsed = 0; elapsed < length && probes < MOST_PROBES; probes++) {
        bench_sleep(PAUSE_NS);
        long slept = sleeps();
        uint64_t before = bench_now();
        if (level_take(probed, asked))
            level_give(probed, asked);
        times[probes] = bench_now() - before;
        asleep += sleeps() != slept ? times[probes] : 0;
        elapsed = bench_now() - start;
    }
}

static int ascending(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static bool finish(uint64_t operations) {
    over = true;
    bench_crowd_join();
    over = false;
    qsort(times, probes, sizeof *times, ascending);
    const size_t tail = probes - 1 - probes / 1000;
    bench_note("ns", (double)times[probes - 1]);
    bench_note("p999_ns", (double)times[tail]);
    bench_note("asleep", 100 * (double)asleep / (double)elapsed);
    bench_note("probes", (double)probes);
    bool empty = level_read(probed) == 0;
    if (probed == &leaf)
        level_destroy(&leaf);
    return tree_fell(0) && empty && operations;
}

TABLE(
    BENCH_STALLS, "The slowest call",
    "For one second, a probe thread sleeps for 0.1 ms and then times one acquire with its "
    "release. Meanwhile 8 or 64 threads use the same tree without pause; or one does so at nice "
    "19, beside two threads for each core that only burn CPU. The small tree has three levels, "
    "and a unit for every two threads, but at least three. The cache is one quota of 4 MiB. The "
    "tracked root has eight tenants with room. A call counts as asleep if the probe gave up its "
    "core in it; the slowest call also includes any time for which the probe was preempted. The "
    "targets are 1 ms for the 99.9th percentile, and under 1% of the time asleep. The plain "
    "design's figures are in brackets. Of fewer than 1,000 calls, that percentile is the slowest.",
    .measure = "slowest call")
COLUMN("p999_ns", "99.9th percentile", .beside = true)
COLUMN("ns", "slowest in any run", .beside = true, .worst = true)
COLUMN("asleep", "asleep in the worst run, %", .beside = true, .worst = true)
COLUMN("probes", "calls timed", .beside = true)

static const long crowds[] = {8, MOST_WORKERS, -1};
#define STALL_ROW(name, argument, title) \
    ROW("stall/" name "/cnt" argument, title, "stall/" name "/plain" argument, "the plain design", \
        .cause = "The slowest of thousands of calls has backed off several times, or drawn or " \
                 "stolen a reserve. The plain design does neither.")
#define STALLS(id, title) \
    static void id##_crowded(long users) { \
        plant_##id(users); \
        bench_crowd_start(users, use); \
    } \
    static void id##_niced(long unused) { \
        (void)unused, plant_##id(1); \
        bench_crowd_start(1 + 2L * bench_cores(), use_or_burn); \
    } \
    WORKLOAD(id, "stall/" #id "/" DESIGN, id##_crowded, probe, finish, .arguments = crowds, \
             ONE_RUN) \
    WORKLOAD(id##_nice, "stall/" #id "_nice/" DESIGN, id##_niced, probe, finish, ONE_RUN) \
    STALL_ROW(#id, "/{}", title ", {} threads") \
    STALL_ROW(#id "_nice", "", title ", a thread at nice 19")

STALLS(small_tree, "a small tree")
STALLS(cache, "a full cache")
STALLS(exact_peak, "a root tracked exactly")
STALLS(loose_peak, "a root tracked to 256 KiB")
