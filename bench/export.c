/* One Prometheus export of many series, in 100 families and in random order. */
#include "cnt.h"
#include "workload.h"

#include <stdio.h>
#include <stdlib.h>

enum { MOST = 100000, FAMILIES = 100 };

static struct {
    cnt_stat counter;
    char id[12];
    const char *labels[5];
} series[MOST];
static char names[FAMILIES][32], text[MOST * 80];
static cnt_metric metrics[MOST];
static size_t count, length;
static cnt_status status;

static void setup(long argument) {
    uint64_t state = 1;
    count = (size_t)argument;
    for (int i = 0; i < FAMILIES; i++)
        (void)snprintf(names[i], sizeof names[i], "family_%d_total", i);
    for (size_t i = 0; i < count; i++) {
        const char **labels = series[i].labels;
        (void)snprintf(series[i].id, sizeof series[i].id, "%u", (unsigned)i * 2654435761U);
        labels[0] = "method", labels[1] = "GET", labels[2] = "id", labels[3] = series[i].id;
        cnt_add(&series[i].counter, bench_random(&state));
        metrics[i] = (cnt_metric){.name = names[bench_random(&state) % FAMILIES],
                                  .help = "Things that happened.",
                                  .labels = labels,
                                  .source = CNT_AS_COUNTER(&series[i].counter)};
    }
}

static void run(int thread, long operations) {
    (void)thread, (void)operations;
    status = cnt_format_prometheus(text, sizeof text, &length, metrics, count);
}

static bool finish(uint64_t operations) {
    size_t lines = 0;
    for (size_t i = 0; i < length && status == CNT_OK; i++)
        lines += text[i] == '\n';
    for (size_t i = count; i-- > 0;)
        cnt_destroy(&series[i].counter);
    return operations && lines == count + 2 * (size_t)FAMILIES;
}

static const long counts[] = {10000, MOST, -1};
WORKLOAD(export, "export", setup, run, finish, 1, counts, 1, .operations = 2)
