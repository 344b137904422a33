/* Memory that is held for long: by caches, by a table that is being built, and in a queue. */
#include "shape.h"

TABLE(BENCH_SHAPES, "Caches and queues",
      "An operation is one entry, with its release. Each thread evicts its own oldest entries.")

/* The sizes of a thread's entries, oldest first. */
enum { ENTRIES = 65536 };
static struct shard {
    uint64_t oldest APART, next;
    level *quota;
    uint32_t sizes[ENTRIES];
} shards[2];

#define CACHE_LIMIT (16 * MIB)

static uint64_t shard_held(const struct shard *shard) {
    uint64_t sum = 0;
    for (uint64_t i = shard->oldest; i < shard->next; i++)
        sum += shard->sizes[i % ENTRIES];
    return sum;
}

OPERATION void shard_evict(struct shard *shard) {
    level_give(shard->quota, shard->sizes[shard->oldest++ % ENTRIES]);
}

/* An entry is dropped if it does not fit when the thread has nothing left to evict. */
static void cache_run(int thread, long operations) {
    struct shard *shard = &shards[thread];
    uint64_t seed = workers[thread].seed, refused = 0;
    while (operations--) {
        uint32_t size = random_size(&seed);
        bool fits;
        if (shard->next - shard->oldest == ENTRIES)
            shard_evict(shard);
        for (; !(fits = level_take(shard->quota, size)) && shard->oldest < shard->next; refused++)
            shard_evict(shard);
        if (fits)
            shard->sizes[shard->next++ % ENTRIES] = size;
    }
    workers[thread].seed = seed;
    workers[thread].refused += refused;
}

static void shards_setup(uint64_t limit, long tenanted) {
    tree_plant(limit, tenanted ? 2 : 0, limit);
    for (int i = 0; i < 2; i++) {
        shards[i].oldest = shards[i].next = 0;
        shards[i].quota = tenanted ? &tenants[i].quota : &root;
    }
}

static void cache_setup(long unused) { (void)unused, shards_setup(CACHE_LIMIT, false); }
static void two_caches_setup(long unused) { (void)unused, shards_setup(CACHE_LIMIT, true); }

static bool cache_finish(uint64_t operations) {
    uint64_t held = shard_held(&shards[0]) + shard_held(&shards[1]);
    for (uint32_t i = 0; i < tenant_count; i++)
        tenants[i].expected = shard_held(&shards[i]);
    return tree_fell(tenant_count ? 0 : held) && operations && refusals() && held <= CACHE_LIMIT;
}

SHAPE(cache, cache_setup, cache_run, cache_finish, 100000, .threads = 2)
SHAPE_ROW(cache, "a cache at its limit evicts until the new entry fits",
          .cause = "A full quota is one shared word too, and each call first looks for a reserve.")
SHAPE(two_caches, two_caches_setup, cache_run, cache_finish, 100000, .threads = 2)
SHAPE_ROW(two_caches, "two tenants' caches evict under one full root",
          .cause = "Both levels are shared words, and cnt keeps a charge that the root may yet "
                   "refuse from being seen at the tenant.")

static uint64_t table_rows;

static void build_setup(long rows) {
    table_rows = (uint64_t)rows;
    shards_setup(GIB, true);
}

static void build_run(int thread, long operations) {
    struct shard *shard = &shards[thread];
    uint64_t seed = workers[thread].seed;
    while (operations--) {
        uint32_t size = random_size(&seed);
        bench_require(level_take(shard->quota, size));
        shard->sizes[shard->next++ % ENTRIES] = size;
        if (shard->next - shard->oldest == table_rows) {
            while (shard->oldest < shard->next)
                shard_evict(shard);
        }
    }
    workers[thread].seed = seed;
}

static bool empty_finish(uint64_t operations) { return tree_fell(0) && operations; }

static const long table_sizes[] = {50000, -1};
SHAPE(build, build_setup, build_run, empty_finish, 400000, 2, table_sizes)
SHAPE_ROWS(build, "each of two tenants builds a table of {} entries, and then frees them all",
           .cause = "A value that only rises or only falls keeps leaving its reserve.")

/* A ring from thread 0 to thread 1. Each side reads the other's position only when it must. */
enum { SLOTS = 4096 };
static struct {
    atomic_word written APART;
    atomic_word read APART;
    uint32_t sizes[SLOTS] APART;
} ring;

static void queue_setup(long kib) { tree_plant(64 * GIB, 1, (uint64_t)kib * KIB); }

/* Lets the other thread run, should the two share a core. */
OPERATION void spin(unsigned *spins) {
    if (++*spins % 4096 == 0)
        sched_yield();
}

static void produce(level *budget, long operations) {
    uint64_t seed = workers[0].seed, at = peek(&ring.written), end = at;
    for (unsigned spins = 0; operations--;) {
        uint32_t size = random_size(&seed);
        while (!level_take(budget, size))
            spin(&spins);
        for (; at == end; spin(&spins))
            end = atomic_load_explicit(&ring.read, memory_order_acquire) + SLOTS;
        ring.sizes[at++ % SLOTS] = size;
        atomic_store_explicit(&ring.written, at, memory_order_release);
    }
    workers[0].seed = seed;
}

static void consume(level *budget, long operations) {
    uint64_t at = peek(&ring.read), end = at;
    for (unsigned spins = 0; operations--;) {
        for (; at == end; spin(&spins))
            end = atomic_load_explicit(&ring.written, memory_order_acquire);
        level_give(budget, ring.sizes[at++ % SLOTS]);
        atomic_store_explicit(&ring.read, at, memory_order_release);
    }
}

static void queue_run(int thread, long operations) {
    (thread ? consume : produce)(&tenants[0].quota, operations);
}

static const long queue_budgets[] = {256, 1048576, -1};
SHAPE(queue, queue_setup, queue_run, empty_finish, 60000, 2, queue_budgets)
SHAPE_ROWS(queue, "one thread acquires from {} KiB, and another releases, through a queue",
           .cause = "Room collects in the consumer's reserve, and the producer must fetch it.")
