/* cnt_visit: the series of a registry as data. */
#include "text.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

SUITE(visits);

static cnt_stat total;
static cnt_max never;
static cnt_hist sizes = CNT_HIST_INIT(10, 100);
static cnt_stat_family family = CNT_FAMILY_INIT("k");
static cnt_loghist_family times = CNT_LOGHIST_FAMILY_INIT(1, 1000, "route", "code");
static const char *const host[] = {"host", "h", NULL};
static const cnt_metric metrics[] = {{"total", "All.", host, CNT_AS_COUNTER(&total), 0},
                                     {"never", NULL, NULL, CNT_AS_GAUGE(&never), 0},
                                     {"sizes", NULL, NULL, CNT_AS_HISTOGRAM(&sizes), 0},
                                     {"family", NULL, host, CNT_AS_GAUGE(&family), 0},
                                     {"times", NULL, host, CNT_AS_HISTOGRAM(&times), 0}};
static cnt_registry all;

static void print_line(FILE *out, const cnt_sample *sample, const char *suffix, const char *le) {
    const char *separator = "{";
    fprintf(out, "%s%s", sample->name, suffix);
    for (const char *const *label = sample->labels; *label; label += 2, separator = ",")
        fprintf(out, "%s%s=\"%s\"", separator, label[0], label[1]);
    if (le)
        fprintf(out, "%sle=\"%s\"", separator, le);
    fputs(le || *sample->labels ? "} " : " ", out);
}

/* A second writer of Prometheus text, for names that have one entry and need no escapes. */
static bool print_sample(void *out, const cnt_sample *sample) {
    static const char *const types[] = {"counter", "gauge", "histogram"}, *last_name;
    bool histogram = sample->type == CNT_METRIC_HISTOGRAM;
    uint64_t below = 0;
    if (sample->name != last_name && sample->help)
        fprintf(out, "# HELP %s %s\n", sample->name, sample->help);
    if (sample->name != last_name)
        fprintf(out, "# TYPE %s %s\n", sample->name, types[sample->type]);
    last_name = sample->name;
    for (size_t i = 0; i < sample->bucket_count; i++) {
        char le[24] = "+Inf";
        if (i + 1 < sample->bucket_count)
            snprintf(le, sizeof le, "%" PRId64, sample->bounds[i]);
        print_line(out, sample, "_bucket", le);
        fprintf(out, "%" PRIu64 "\n", below += sample->buckets[i]);
    }
    print_line(out, sample, histogram ? "_sum" : "", NULL);
    fprintf(out, sample->no_value ? "NaN\n" : "%" PRId64 "\n", sample->value);
    if (histogram) {
        print_line(out, sample, "_count", NULL);
        fprintf(out, "%" PRIu64 "\n", sample->count);
    }
    return true;
}

Test(visits, the_samples_are_those_of_the_text_and_in_its_order) {
    static page p;
    cnt_add(&total, -3);
    cnt_observe(&sizes, 50);
    cnt_observe(&sizes, -500);
    cnt_observe(cnt_with(&times, "/", "200"), 700);
    cnt_set_cap(&family, 4096); /* a scrape reads 2,048 at a time */
    fill_family(&family, 4100);
    make_hot(cnt_with(&family, "002048"));
    FILE *out = fmemopen(p.bytes, sizeof p.bytes, "w");
    CHECK(out && cnt_register(&all, metrics, COUNT_OF(metrics)) == CNT_OK);
    CHECK(cnt_visit(&all, print_sample, out) == CNT_OK && !fclose(out));
    CHECK_TEXT(p.bytes, text_of(metrics, COUNT_OF(metrics)));
    CHECK_EQ(occurrences(p.bytes, "\nfamily{"), 4097);
}

static bool check_raw(void *visits, const cnt_sample *sample) {
    CHECK_TEXT(sample->labels[1], "\"\\\n");
    CHECK(sample->scale == 0.5 && sample->bounds[1] == 100);
    CHECK(sample->value == -4 && sample->sum_wraps == 2 && sample->count == 4);
    return ++*(int *)visits;
}

Test(visits, a_sample_is_neither_escaped_nor_scaled_and_has_the_whole_sum) {
    const cnt_metric metric = {"x", NULL, LABELS("k", "\"\\\n"), CNT_AS_HISTOGRAM(&sizes), 0.5};
    int visits = 0;
    for (int i = 0; i < 4; i++)
        cnt_observe(&sizes, INT64_MAX);
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    CHECK(cnt_visit(&all, check_raw, &visits) == CNT_OK && visits == 1);
}

static bool count_down(void *left, const cnt_sample *sample) {
    (void)sample;
    errno = EPIPE;
    return --*(int *)left > 0;
}

Test(visits, false_is_the_last_call_and_leaves_nothing_behind) {
    int left = 1;
    CHECK(cnt_visit(&all, count_down, &left) == CNT_OK && left == 1);
    CHECK_EQ(cnt_visit(&all, NULL, NULL), CNT_INVALID);
    cnt_set_cap(&family, 2);
    fill_family(&family, 3);
    CHECK_EQ(cnt_register(&all, metrics, COUNT_OF(metrics)), CNT_OK);
    size_t before = library_memory();
    for (int wanted = 1; wanted <= 6; wanted++) {
        left = wanted;
        errno = EDOM;
        CHECK_EQ(cnt_visit(&all, count_down, &left), CNT_WRITE_FAILED);
        CHECK(!left && errno == EDOM && library_memory() == before);
    }
    library_fail_after(0);
    CHECK(cnt_visit(&all, count_down, &left) == CNT_NO_MEMORY && !left);
    CHECK_EQ(cnt_unregister(&all, metrics, COUNT_OF(metrics)), CNT_OK);
}

static bool expire(void *visits, const cnt_sample *sample) {
    static const cnt_metric late = {.name = "late", .source = CNT_AS_COUNTER(&total)};
    if (!(*(int *)visits)++)
        CHECK(cnt_register(&all, &late, 1) == CNT_OK && cnt_unregister(&all, &late, 1) == CNT_BUSY);
    CHECK(cnt_remove(&family, sample->labels[3]));
    return true;
}

Test(visits, a_visitor_may_remove_series_and_register_but_not_unregister) {
    int visits = 0;
    fill_family(&family, 2100);
    CHECK_EQ(cnt_register(&all, &metrics[3], 1), CNT_OK);
    CHECK_EQ(cnt_visit(&all, expire, &visits), CNT_OK);
    CHECK(visits == 2100 && !cnt_series_count(&family));
}
