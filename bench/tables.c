/* One table of metrics for each tenant, registered and unregistered one at a time. */
#include "cnt.h"
#include "system.h"
#include "workload.h"

#include <stdio.h>
#include <stdlib.h>

static struct tenant {
    cnt_metric metric;
    char id[12];
    const char *labels[3];
    cnt_stat_family requests;
} * tenants;
static long count;
static cnt_registry registry;

static void setup(long argument) {
    static const char *const names[] = {"code"};
    count = bench_size(argument);
    bench_require(tenants = calloc((size_t)count, sizeof *tenants));
    for (long i = 0; i < count; i++) {
        struct tenant *t = &tenants[i];
        (void)snprintf(t->id, sizeof t->id, "%08x", (unsigned)i * 2654435761U);
        t->labels[0] = "tenant", t->labels[1] = t->id;
        bench_require(cnt_stat_family_init(&t->requests, names, 1) == CNT_OK);
        t->metric = (cnt_metric){
            .name = "requests_total", .labels = t->labels, .source = CNT_AS_COUNTER(&t->requests)};
    }
}

static void run(int thread, long operations) {
    (void)thread, (void)operations;
    for (long i = 0; i < count; i++)
        bench_require(cnt_register(&registry, &tenants[i].metric, 1) == CNT_OK);
}

static bool finish(uint64_t operations) {
    const uint64_t start = bench_now();
    bool right = operations == 1;
    for (long i = 0; i < count; i++)
        right &= cnt_unregister(&registry, &tenants[i].metric, 1) == CNT_OK;
    bench_note("unregister_ns", (double)(bench_now() - start));
    cnt_destroy(&registry);
    for (long i = 0; i < count; i++)
        cnt_destroy(&tenants[i].requests);
    free(tenants);
    return right;
}

static const long counts[] = {2000, 20000, -1};
WORKLOAD(tables, "history/tables", setup, run, finish, .arguments = counts, ONE_RUN)

TABLE(BENCH_HISTORY, "Many tables",
      "Each table is one tenant's family, under a common name and with a fixed label. The time is "
      "that of all the calls.")
#define TENTH "history/tables/2000", "2,000 tables", .target = "15", .reference = true
ROW("history/tables/20000", "registering 20,000 tables", TENTH)
ROW("history/tables/20000", "unregistering them", TENTH, .figure = "unregister_ns")
