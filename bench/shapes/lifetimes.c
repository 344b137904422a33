/* Quotas and threads that come and go. Nothing here is ever full. */
#include "shape.h"

#include <pthread.h>

TABLE(BENCH_SHAPES, "Short lives",
      "A child is under one of eight tenants, picked at random, and those are under one root.")

enum { TENANTS = 8 };
static long lifetime;

static void setup(long argument) {
    lifetime = argument;
    tree_plant(64 * GIB, TENANTS, 8 * GIB);
}

static bool finish(uint64_t operations) { return tree_fell(0) && operations && !refusals(); }

OPERATION void use_once(int thread, level *l, uint64_t *seed) {
    uint32_t size = random_size(seed);
    if (level_take(l, size))
        level_give(l, size);
    else
        workers[thread].refused++;
}

static void request_run(int thread, long operations) {
    uint64_t seed = workers[thread].seed;
    while (operations--) {
        level request;
        level_init(&request, 16 * MIB, &tenants[random_tenant(&seed)].quota);
        for (int i = 0; i < 4; i++)
            use_once(thread, &request, &seed);
        level_destroy(&request);
    }
    workers[thread].seed = seed;
}

SHAPE(request, setup, request_run, finish, 30000, .threads = 2)
SHAPE_ROW(request, "a request makes a child, acquires and releases four times, and destroys it",
          .cause = "A quota is larger than a word, and joins and leaves its parent.")

SHAPE(lone_request, setup, request_run, finish, 30000, .threads = 1)
SHAPE_ROW(lone_request, "such requests on one thread",
          .cause = "Words that no other core wants are cheap, so instructions decide the time. A "
                   "multi-word CAS has several times as many as the plain design's three updates.")

static void refcount_run(int thread, long operations) {
    while (operations--) {
        refcount users;
        refcount_init(&users);
        for (int i = 0; i < 8; i++) {
            if (refcount_get(&users))
                refcount_put(&users);
            else
                workers[thread].refused++;
        }
        refcount_retire(&users);
    }
}

SHAPE(refcount, setup, refcount_run, finish, 40000, .threads = 2)
SHAPE_ROW(refcount, "a reference count is made, used eight times, closed, drained and destroyed",
          .cause = "A new quota is one shared word too, but each use looks for a reserve, and is "
                   "then a call that checks the limit and counts towards the next sample. Making, "
                   "closing, draining and destroying it are calls too.")

/* A query keeps its last 16 allocations, and frees them at its end. */
static void query_run(int thread, long operations) {
    uint64_t seed = workers[thread].seed;
    for (; operations > 0; operations -= lifetime) {
        uint32_t kept[16] = {0};
        level query;
        level_init(&query, 256 * MIB, &tenants[random_tenant(&seed)].quota);
        for (long i = 0; i < lifetime; i++) {
            uint32_t *size = &kept[i % 16];
            if (*size)
                level_give(&query, *size);
            *size = random_size(&seed);
            bench_require(level_take(&query, *size));
        }
        for (int i = 0; i < 16; i++)
            level_give(&query, kept[i]);
        level_destroy(&query);
    }
    workers[thread].seed = seed;
}

static const long query_lives[] = {100, 1000, 10000, -1};
SHAPE(query, setup, query_run, finish, 200000, 2, query_lives)
SHAPE_ROWS(query, "an allocation of a query, whose child lives for {} of them",
           .cause = "The child earns a reserve, and ends before that has paid for itself.")

/* Each thread serves 1,000 connections in random order. One in 50 uses is a connection's last. */
enum { CONNECTIONS = 1000 };
static struct { level quotas[CONNECTIONS] APART; } connections[2];

static void connections_setup(long unused) {
    setup(unused);
    for (int i = 0; i < 2 * CONNECTIONS; i++)
        level_init(&connections[i % 2].quotas[i / 2], 16 * MIB, &tenants[i / 2 % TENANTS].quota);
}

static void connections_run(int thread, long operations) {
    uint64_t seed = workers[thread].seed;
    while (operations--) {
        level *connection = &connections[thread].quotas[bench_random(&seed) % CONNECTIONS];
        use_once(thread, connection, &seed);
        if (bench_random(&seed) % 50 == 0) {
            level_destroy(connection);
            level_init(connection, 16 * MIB, &tenants[random_tenant(&seed)].quota);
        }
    }
    workers[thread].seed = seed;
}

static bool connections_finish(uint64_t operations) {
    bool empty = true;
    for (int i = 0; i < 2 * CONNECTIONS; i++) {
        empty &= level_read(&connections[i % 2].quotas[i / 2]) == 0;
        level_destroy(&connections[i % 2].quotas[i / 2]);
    }
    return finish(operations) && empty;
}

SHAPE(connections, connections_setup, connections_run, connections_finish, 200000, .threads = 2)
SHAPE_ROW(connections, "an acquire and release on one of 2,000 children that live for about 50",
          .cause = "Each child is used too little to keep a reserve.")

static void *task(void *parent) {
    int thread = *(int *)parent;
    uint64_t seed = workers[thread].seed;
    level *tenant = &tenants[random_tenant(&seed)].quota;
    for (long i = 0; i < lifetime; i++)
        use_once(thread, tenant, &seed);
    workers[thread].seed = seed;
    return NULL;
}

static void tasks_run(int thread, long operations) {
    for (pthread_t one; operations--;)
        bench_require(!pthread_create(&one, NULL, task, &thread) && !pthread_join(one, NULL));
}

static const long task_lives[] = {10, 1000, -1};
SHAPE(tasks, setup, tasks_run, finish, 200, 2, task_lives)
SHAPE_ROWS(tasks, "a thread starts, acquires and releases {} times for a tenant, and ends",
           .cause = "A thread that takes a reserve must get storage, and return both as it ends.")
