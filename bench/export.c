/* One Prometheus export of many series: of single entries under 100 names, in random order, and of
 * a family. */
#include "cnt.h"
#include "labels.h"

#include <stdio.h>
#include <string.h>

enum { MOST = BENCH_MOST_SERIES, NAMES = 100 };

static struct {
    cnt_stat counter;
    char id[12];
    const char *labels[5];
} series[MOST];
static char names[NAMES][32], text[MOST * 80];
static cnt_metric metrics[MOST];
static size_t count, length;
static cnt_status status;

static void setup(long argument) {
    uint64_t state = 1;
    count = (size_t)argument;
    for (int i = 0; i < NAMES; i++)
        (void)snprintf(names[i], sizeof names[i], "family_%d_total", i);
    for (size_t i = 0; i < count; i++) {
        const char **labels = series[i].labels;
        (void)snprintf(series[i].id, sizeof series[i].id, "%u", (unsigned)i * 2654435761U);
        labels[0] = "method", labels[1] = "GET", labels[2] = "id", labels[3] = series[i].id;
        cnt_add(&series[i].counter, bench_random(&state));
        metrics[i] = (cnt_metric){.name = names[bench_random(&state) % NAMES],
                                  .help = "Things that happened.",
                                  .labels = labels,
                                  .source = CNT_AS_COUNTER(&series[i].counter)};
    }
}

static void run(int thread, long operations) {
    (void)thread, (void)operations;
    status = cnt_format_prometheus(text, sizeof text, &length, metrics, count);
}

/* `headings` is the number of lines that are no series. */
static bool text_is_whole(size_t headings) {
    size_t lines = 0;
    for (size_t i = 0; i < length && status == CNT_OK; i++)
        lines += text[i] == '\n';
    return lines == count + headings;
}

static cnt_registry registry;

static bool finish(uint64_t operations) {
    cnt_destroy(&registry);
    for (size_t i = count; i-- > 0;)
        cnt_destroy(&series[i].counter);
    return operations && text_is_whole(2 * (size_t)NAMES);
}

static void table_setup(long argument) {
    setup(argument);
    bench_require(cnt_register(&registry, metrics, count) == CNT_OK);
}

/* The peer makes a string of the whole text, so this keeps it all too. */
static bool keep(void *unused, const char *bytes, size_t size) {
    (void)unused;
    if (size > sizeof text - length)
        return false;
    memcpy(text + length, bytes, size);
    length += size;
    return true;
}

static void scrape(int thread, long operations) {
    (void)thread, (void)operations;
    length = 0;
    status = cnt_write_prometheus(&registry, keep, NULL);
}

static cnt_stat_family requests = CNT_FAMILY_INIT("route", "code");

static void family_setup(long argument) {
    static const cnt_metric metric = {
        .name = "requests_total", .help = "Requests.", .source = CNT_AS_COUNTER(&requests)};
    uint64_t state = 1;
    count = (size_t)argument;
    bench_fill_routes();
    cnt_set_cap(&requests, count);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t scattered = bench_scatter_series(i, (uint32_t)count);
        cnt_add(cnt_with(&requests, bench_route(scattered), bench_code(scattered)),
                bench_random(&state));
    }
    bench_require(cnt_register(&registry, &metric, 1) == CNT_OK);
}

static bool family_finish(uint64_t operations) {
    cnt_destroy(&registry);
    cnt_destroy(&requests);
    return operations && text_is_whole(2);
}

static const long counts[] = {10000, MOST, -1};
WORKLOAD(export, "export", setup, run, finish, 1, counts, 1, .operations = 2, .warm_up = 1)
WORKLOAD(table, "scrape/table", table_setup, scrape, finish, 1, counts, 1, .operations = 4,
         .warm_up = 1)
WORKLOAD(family, "scrape/family", family_setup, scrape, family_finish, 1, counts, 1,
         .operations = 4, .warm_up = 1)

TABLE(BENCH_DETAILS, "Scrapes",
      "An operation is one whole text, kept in memory. Each series has two labels, and they were "
      "made in random order. `cnt_format_prometheus` also checks and sorts its table at each call.")
ROW("scrape/family/100000", "`cnt_write_prometheus`, a family of 100,000 series",
    "scrape/family/10000", "10,000 series", .reference = true)
ROW("scrape/family/100000", "`cnt_write_prometheus`, a family of 100,000 series",
    "scrape/prometheus_cpp/100000", "prometheus-cpp")
ROW("scrape/table/100000", "`cnt_write_prometheus`, 100,000 entries", "scrape/table/10000",
    "10,000 entries", .reference = true)
ROW("export/100000", "`cnt_format_prometheus`, 100,000 entries", "export/10000", "10,000 entries",
    .reference = true)
