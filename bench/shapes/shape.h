/* What the shapes share. Each file here is compiled once for each design of design.h. */
#ifndef BENCH_SHAPE_H
#define BENCH_SHAPE_H

#include "../sizes.h"
#include "design.h"

#include <stdlib.h>

enum { MOST_WORKERS = 64 };

/* A root, and tenants under it that each start a cache line. */
static level root APART;
static struct tenant {
    _Alignas(64) level quota;
    uint64_t expected; /* what it should hold; the kernels do not touch this */
} * tenants APART;
static uint32_t tenant_count;

static struct {
    uint64_t seed APART;
    uint64_t refused;
} workers[MOST_WORKERS];

static inline void tree_plant(uint64_t root_limit, long count, uint64_t tenant_limit) {
    level_init(&root, root_limit, NULL);
    tenant_count = (uint32_t)count;
    tenants = aligned_alloc(64, (tenant_count + 1) * sizeof *tenants);
    bench_require(tenants);
    for (uint32_t i = 0; i < tenant_count; i++) {
        level_init(&tenants[i].quota, tenant_limit, &root);
        tenants[i].expected = 0;
    }
    for (uint64_t i = 0; i < MOST_WORKERS; i++) {
        workers[i].seed = (i + 1) * UINT64_C(0x9e3779b97f4a7c15);
        workers[i].refused = 0;
    }
}

/* Checks that each tenant holds what is expected and the root their sum and `own`, and that the
 * root is empty once those are given back. */
static inline bool tree_fell(uint64_t own) {
    uint64_t total = level_read(&root), sum = own;
    bool right = true;
    for (uint32_t i = tenant_count; i-- > 0;) {
        right &= level_read(&tenants[i].quota) == tenants[i].expected;
        sum += tenants[i].expected;
        level_give(&tenants[i].quota, tenants[i].expected);
        level_destroy(&tenants[i].quota);
    }
    level_give(&root, own);
    right &= total == sum && level_read(&root) == 0;
    level_destroy(&root);
    free(tenants);
    return right;
}

static inline uint64_t refusals(void) {
    uint64_t sum = 0;
    for (int i = 0; i < MOST_WORKERS; i++)
        sum += workers[i].refused;
    return sum;
}

OPERATION uint32_t random_tenant(uint64_t *seed) {
    return (uint32_t)((uint64_t)bench_random(seed) * tenant_count >> 32);
}

/* Registers shape/ID/DESIGN. Each thread makes `count` operations, after half as many to warm up.
 */
#define SHAPE(id, setup, run, finish, count, ...) \
    WORKLOAD(id, "shape/" #id "/" DESIGN, setup, run, finish, __VA_ARGS__, .batch = (count) / 20, \
             .operations = (count), .warm_up = (count) / 2, .counted_as_is = true)

/* The rows of a shape without arguments and with them. One of the two builds declares the page. */
#define SHAPE_ROW(id, title, ...) \
    ROW("shape/" #id "/cnt", title, "shape/" #id "/plain", "the plain design", __VA_ARGS__)
#define SHAPE_ROWS(id, title, ...) \
    ROW("shape/" #id "/cnt/{}", title, "shape/" #id "/plain/{}", "the plain design", __VA_ARGS__)

#ifdef PLAIN_DESIGN
#undef BENCH_DECLARE
#define BENCH_DECLARE(...)
#endif

#endif
