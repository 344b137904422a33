/* Long-lived trees. Each thread keeps a window of its last requests; an operation releases the
 * oldest, if that was granted, and makes a new one. */
#include "shape.h"

#include <string.h>

enum { WIDE = 1024, NARROW = 64, DRAWS = 65536, DEEPEST = 8 };

static struct window {
    uint64_t turn APART;
    struct grant {
        uint32_t tenant, size;
    } grants[WIDE];
} windows[MOST_WORKERS];

static uint64_t period; /* of a shape's chore, in operations of thread 0 */

/* The kernel. It is inlined with constant functions, so that no shape pays for another's. */
OPERATION void churn(int thread, long operations, uint64_t width, uint32_t (*pick)(uint64_t *),
                     void (*chore)(uint64_t), bool tracked) {
    struct window *window = &windows[thread];
    uint64_t seed = workers[thread].seed, turn = window->turn, refused = 0;
    uint64_t due = chore && thread == 0 ? turn + period - turn % period : 0;
    while (operations--) {
        struct grant *grant = &window->grants[turn++ % width];
        if (grant->size)
            level_give(&tenants[grant->tenant].quota, grant->size);
        grant->tenant = pick(&seed);
        grant->size = random_size(&seed);
        if (!level_take(&tenants[grant->tenant].quota, grant->size)) {
            grant->size = 0;
            refused++;
        } else if (tracked) {
            level_raise_peak(&root);
        }
        if (chore && turn == due) {
            chore(turn / period);
            due += period;
        }
    }
    window->turn = turn;
    workers[thread].seed = seed;
    workers[thread].refused += refused;
}

#define KERNEL(id, ...) \
    static void id##_run(int thread, long operations) { \
        churn(thread, operations, __VA_ARGS__, false); \
    }
KERNEL(narrow, NARROW, random_tenant, NULL)
KERNEL(wide, WIDE, random_tenant, NULL)

static bool books_agree(uint64_t operations) {
    for (int i = 0; i < MOST_WORKERS; i++) {
        for (int k = 0; k < WIDE; k++)
            tenants[windows[i].grants[k].tenant].expected += windows[i].grants[k].size;
    }
    memset(windows, 0, sizeof windows);
    bench_note("refused", 100 * (double)refusals() / (double)operations);
    return tree_fell(0);
}

static bool roomy_finish(uint64_t operations) { return books_agree(operations) && !refusals(); }
static bool tight_finish(uint64_t operations) { return books_agree(operations) && refusals(); }

#define SHARED_WORDS \
    .cause = "No tenant can have a reserve, so cnt writes the same two shared words. It does so " \
             "behind a call, and writes each twice, so that nobody sees a charge that the " \
             "root may yet refuse."
#define COLD_TENANTS \
    .cause = "A tenant that has not earned a reserve is a shared word too. cnt writes it twice, " \
             "behind a call, and quotas lie further apart in memory."

TABLE(BENCH_SHAPES, "Tenants under one root",
      "An operation is a request to a tenant, picked at random, with the release of the thread's "
      "64th request before it; of its 1,024th where the root is too small.")
COLUMN("refused", "refused, %")

static void roomy_setup(long count) { tree_plant(1024 * GIB, count, GIB); }

static const long populations[] = {1, 1000, 100000, -1};
SHAPE(tenants, roomy_setup, narrow_run, roomy_finish, 400000, 2, populations)
SHAPE_ROWS(tenants, "tenants with room, {} in all, during their first 1.2 million requests",
           COLD_TENANTS)

static const long thousand[] = {1000, -1}, ten_thousand[] = {10000, -1};
SHAPE(busy, roomy_setup, narrow_run, roomy_finish, 1500000, 2, thousand)
SHAPE_ROWS(busy, "{} busy tenants with room, during their first 4.5 million requests", COLD_TENANTS)

/* Tenant k is drawn in proportion to 1 / (k + 1). */
static uint16_t draws[DRAWS];

static void zipf_setup(long count) {
    double total = 0, below = 0;
    roomy_setup(count);
    for (long k = 1; k <= count; k++)
        total += 1 / (double)k;
    for (long i = 0, k = 0; i < DRAWS; i++) {
        while (k < count && below <= total * (double)i / DRAWS)
            below += 1 / (double)++k;
        draws[i] = (uint16_t)(k - 1);
    }
}

OPERATION uint32_t popular_tenant(uint64_t *seed) { return draws[bench_random(seed) >> 16]; }
KERNEL(zipf, NARROW, popular_tenant, NULL)

SHAPE(zipf, zipf_setup, zipf_run, roomy_finish, 200000, 2, ten_thousand)
SHAPE_ROWS(zipf, "{} tenants with room, whose popularity follows Zipf's law", COLD_TENANTS)

/* Each has a limit of 64 KiB, of which up to 512 bytes are free. */
static void mostly_full_setup(long count) {
    tree_plant(1024 * GIB, count, 64 * KIB);
    for (uint32_t i = 0; i < tenant_count; i++) {
        tenants[i].expected = 64 * KIB - i % 513;
        bench_require(level_take(&tenants[i].quota, tenants[i].expected));
    }
}

SHAPE(mostly_full, mostly_full_setup, narrow_run, tight_finish, 200000, 2, ten_thousand)
SHAPE_ROWS(mostly_full, "{} small tenants that are mostly full", COLD_TENANTS)

/* The two windows would hold about 3.4 MiB. */
#define TOO_SMALL (MIB / 2)
static void small_root_setup(long count) { tree_plant(TOO_SMALL, count, GIB); }

SHAPE(small_root, small_root_setup, wide_run, tight_finish, 100000, 2, thousand)
SHAPE_ROWS(small_root, "{} tenants under a root that is too small for all", SHARED_WORDS)

/* The narrow windows hold about 220 KiB. */
static void overbooked_setup(long count) { tree_plant(4 * MIB, count, MIB); }

SHAPE(overbooked, overbooked_setup, narrow_run, books_agree, 200000, 2, thousand)
SHAPE_ROWS(overbooked, "{} tenants of 1 MiB under a root of 4 MiB, which holds what they use",
           .cause = "The root's room is too little to give each tenant a reserve.")

/* Eight tenants under a chain of levels that ends at the root. */
static struct { level quota APART; } chain[DEEPEST - 2];
static long links;

static void deep_setup(long depth) {
    level *parent = &root;
    roomy_setup(8);
    for (links = 0; links < depth - 2; parent = &chain[links++].quota)
        level_init(&chain[links].quota, 512 * GIB, parent);
    for (uint32_t i = 0; i < tenant_count; i++) {
        level_destroy(&tenants[i].quota);
        level_init(&tenants[i].quota, GIB, parent);
    }
}

/* The chain goes before the root and after the tenants, so those move back under the root. */
static bool deep_finish(uint64_t operations) {
    bool right = true;
    for (long i = 0; i < links; i++)
        right &= level_read(&chain[i].quota) == level_read(&root);
    for (uint32_t i = 0; i < tenant_count; i++) {
        uint64_t held = level_read(&tenants[i].quota);
        level_give(&tenants[i].quota, held);
        level_destroy(&tenants[i].quota);
        level_init(&tenants[i].quota, GIB, &root);
        right &= level_take(&tenants[i].quota, held);
    }
    while (links)
        level_destroy(&chain[--links].quota);
    return roomy_finish(operations) && right;
}

static const long depths[] = {3, DEEPEST, -1};
SHAPE(depth, deep_setup, narrow_run, deep_finish, 100000, 2, depths)
SHAPE_ROWS(depth, "eight tenants with room, at depth {}",
           .cause = "Each change of a reserve visits every level.")

static void eight_setup(long argument) {
    period = (uint64_t)argument;
    roomy_setup(8);
}

SHAPE(alone, eight_setup, narrow_run, roomy_finish, 200000, .threads = 1)
SHAPE_ROW(alone, "eight tenants with room, on one thread",
          .cause = "Words that no other core wants are cheap.")
SHAPE(crowd, eight_setup, narrow_run, roomy_finish, 20000, .threads = MOST_WORKERS)
SHAPE_ROW(crowd, "eight tenants with room, on 64 threads",
          .cause = "Each thread must earn its own reserves.")

static void tight_crowd_setup(long unused) { (void)unused, tree_plant(4 * MIB, 8, GIB); }

SHAPE(tight_crowd, tight_crowd_setup, narrow_run, tight_finish, 10000, .threads = MOST_WORKERS)
SHAPE_ROW(
    tight_crowd, "eight tenants under a root that is too small, on 64 threads",
    .cause = "No tenant can have a reserve, and a multi-word CAS writes each shared word twice.")

static void tracked_setup(long kib) {
    roomy_setup(8);
    level_track(&root, (uint64_t)kib * KIB);
}

static void tracked_run(int thread, long operations) {
    churn(thread, operations, NARROW, random_tenant, NULL, true);
}

static bool tracked_finish(uint64_t operations) {
    bool covered = level_peak(&root) >= level_read(&root);
    return roomy_finish(operations) && covered;
}

static const long tolerances[] = {0, 256, 16384, -1};
SHAPE(tracked, tracked_setup, tracked_run, tracked_finish, 100000, 2, tolerances)
SHAPE_ROWS(tracked, "eight tenants under a root that keeps its peak, to within {} KiB",
           SHARED_WORDS)

TABLE(BENCH_SHAPES, "A tree that is read, resized and filled",
      "Eight tenants are used as above, and one of the two threads does something more.")
COLUMN("refused", "refused, %")

static void poll_root(uint64_t round) {
    (void)round;
    bench_require(level_read(&root) <= 1024 * GIB);
}

static const long periods[] = {100, 10000, -1};
KERNEL(poll, NARROW, random_tenant, poll_root)
SHAPE(poll, eight_setup, poll_run, roomy_finish, 200000, 2, periods)
SHAPE_ROWS(poll, "a thread reads the root once in {} operations",
           .cause = "An exact read takes a lock and visits every reserve.")

static void resize_root(uint64_t round) { level_resize(&root, (round % 2 ? 64 : 128) * MIB); }

KERNEL(resize, NARROW, random_tenant, resize_root)
SHAPE(resize, eight_setup, resize_run, roomy_finish, 200000, 2, periods)
SHAPE_ROWS(resize, "a thread halves or doubles the root's roomy limit once in {}",
           .cause = "A new limit takes a lock, and a lower one may take reserves back.")

static void switch_phase(uint64_t round) { level_resize(&root, round % 2 ? TOO_SMALL : GIB); }

static const long phase_lengths[] = {5000, 100000, -1};
KERNEL(phases, WIDE, random_tenant, switch_phase)
SHAPE(phases, eight_setup, phases_run, tight_finish, 400000, 2, phase_lengths)
SHAPE_ROWS(phases, "a thread makes the root too small, or roomy again, once in {}",
           .cause = "Each full phase begins with a theft, and reserves return only once that is "
                    "paid for.")

/* The windows hold at most 32 MiB, so this fits, but only with the room that is in reserves. */
static void take_nearly_all(uint64_t round) {
    level *tenant = &tenants[round % tenant_count].quota;
    bench_require(level_take(tenant, GIB - 32 * MIB));
    level_give(tenant, GIB - 32 * MIB);
}

static void giant_setup(long argument) {
    period = (uint64_t)argument;
    tree_plant(GIB, 8, GIB);
}

static const long giant_periods[] = {1000, 100000, -1};
KERNEL(giant, NARROW, random_tenant, take_nearly_all)
SHAPE(giant, giant_setup, giant_run, roomy_finish, 200000, 2, giant_periods)
SHAPE_ROWS(giant, "a thread takes and returns 97% of the root once in {}",
           .cause = "The large request takes reserves back, and the tree runs on shared words "
                    "until that is paid for.")
