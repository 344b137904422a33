/* The entries that cnt_format_prometheus refuses. */
#include "check.h"
#include "probes.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

static cnt_stat stat;
static cnt_hist hist;
static const void *const counter = CNT_AS_COUNTER(&stat), *const gauge = CNT_AS_GAUGE(&stat),
                         *const histogram = CNT_AS_HISTOGRAM(&hist);
static char text[4000];

/* Exports the two among others. If that fails, checks that the second gets the blame. */
static cnt_status judge_pair(cnt_metric first, cnt_metric second) {
    const cnt_metric metrics[] = {
        first, {.name = "zz", .source = gauge}, second, {.name = "AA", .source = gauge}};
    size_t length;
    cnt_status status = cnt_format_prometheus(text, sizeof text, &length, metrics, 4);
    if (status != CNT_OK) {
        CHECK_EQ(length, 2);
        CHECK(!strncmp(text, "entry 2", 7) && strstr(text, cnt_strerror(status)));
    }
    return status;
}

static cnt_status judge(cnt_metric metric) {
    return judge_pair((cnt_metric){.name = "good", .source = gauge}, metric);
}

static cnt_metric series(const char *name, const char *const *labels, const void *source) {
    return (cnt_metric){.name = name, .labels = labels, .source = source};
}

Test(export, refuses_an_invalid_metric_or_label_name) {
    static const char *const names[] = {"", "9a", "a-b", "a b", "a\n", "a{", "a.b", "\xc3\xa9"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        CHECK_EQ(judge(series(names[i], NULL, gauge)), CNT_BAD_NAME);
        CHECK(!strchr(text, '\n'));
        CHECK_EQ(judge(series("x", LABELS(names[i], "v"), gauge)), CNT_BAD_NAME);
    }
    CHECK_EQ(judge(series(NULL, NULL, gauge)), CNT_BAD_NAME);
    CHECK_EQ(judge(series("x", LABELS("a:b", "v"), gauge)), CNT_BAD_NAME);
    CHECK_EQ(judge(series("x", LABELS("__name__", "v"), gauge)), CNT_BAD_NAME);
    CHECK_EQ(judge(series("x", LABELS("le", "1"), histogram)), CNT_BAD_NAME);
    CHECK_EQ(judge(series(":", LABELS("le", "1", "_", "v"), gauge)), CNT_OK);
}

static void check_text_gets(const char *bytes, cnt_status status) {
    CHECK_EQ(judge(series("x", LABELS("k", bytes), gauge)), status);
    CHECK_EQ(judge((cnt_metric){.name = "x", .help = bytes, .source = gauge}), status);
}

Test(export, accepts_exactly_the_valid_utf8) {
    static const char *const valid[] = {"\x7f",         "\xc2\x80",         "\xdf\xbf",
                                        "\xe0\xa0\x80", "\xed\x9f\xbf",     "\xee\x80\x80",
                                        "\xef\xbf\xbf", "\xf0\x90\x80\x80", "\xf4\x8f\xbf\xbf"};
    static const char *const invalid[] = {
        "\x80",         "\xc2\x80\x80",     "\xc2",             /* stray or missing bytes */
        "\xc2z",        "\xe2\x82",         "\xf0\x9f\x98",     /* cut short */
        "\xc1\xbf",     "\xe0\x9f\xbf",     "\xf0\x8f\xbf\xbf", /* overlong */
        "\xed\xa0\x80", "\xed\xbf\xbf",                         /* surrogates */
        "\xff",         "\xf4\x90\x80\x80", "\xf8\x88\x80\x80\x80"};
    for (size_t i = 0; i < COUNT_OF(valid); i++)
        check_text_gets(valid[i], CNT_OK);
    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        check_text_gets(invalid[i], CNT_BAD_TEXT);
}

static cnt_status judge_labels(const char *const *first, const char *const *second) {
    return judge_pair(series("x", first, counter), series("x", second, counter));
}

Test(export, refuses_a_series_or_a_label_that_appears_twice) {
    CHECK_EQ(judge_labels(NULL, NULL), CNT_DUPLICATE);
    CHECK_EQ(judge_labels(LABELS("a", "1", "b", "2"), LABELS("b", "2", "a", "1")), CNT_DUPLICATE);
    CHECK_EQ(judge_labels(LABELS("a", ""), NULL), CNT_DUPLICATE);
    CHECK_EQ(judge_labels(NULL, LABELS("a", "1", "b", "2", "a", "3")), CNT_DUPLICATE);
    CHECK_EQ(judge_labels(LABELS("a", "1", "b", "2"), LABELS("b", "1", "a", "2")), CNT_OK);
    CHECK_EQ(judge_labels(LABELS("a", "1", "b", "2"), LABELS("a", "1")), CNT_OK);
    CHECK_EQ(judge_labels(LABELS("ab", "c"), LABELS("a", "bc")), CNT_OK);
}

Test(export, refuses_one_name_with_two_types) {
    static cnt_striped striped;
    cnt_metric first = series("x", LABELS("k", "2"), counter);
    CHECK_EQ(judge_pair(first, series("x", LABELS("k", "1"), gauge)), CNT_TYPE_CONFLICT);
    CHECK_EQ(judge_pair(first, series("x", LABELS("k", "3"), histogram)), CNT_TYPE_CONFLICT);
    CHECK_EQ(judge_pair(first, series("x", NULL, CNT_AS_COUNTER(&striped))), CNT_OK);
}

Test(export, refuses_a_name_that_a_histogram_writes_under) {
    static const char *const names[] = {"x_y_bucket", "x_y_sum", "x_y_count"};
    cnt_metric owner = series("x_y", NULL, histogram);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        cnt_metric other = series(names[i], NULL, gauge);
        CHECK_EQ(judge_pair(owner, other), CNT_TYPE_CONFLICT);
        CHECK_EQ(judge_pair(other, owner), CNT_TYPE_CONFLICT);
        CHECK_EQ(judge_pair(series("x_y", NULL, gauge), other), CNT_OK);
        CHECK_EQ(judge_pair(series("x", NULL, histogram), other), CNT_OK);
    }
    CHECK_EQ(judge_pair(owner, series("x_y_total", NULL, counter)), CNT_OK);
}

Test(export, refuses_a_missing_source_or_value_and_a_scale_out_of_range) {
    static const double scales[] = {-1, 1e-31, 1e31, INFINITY, NAN};
    size_t length;
    for (size_t i = 0; i < COUNT_OF(scales); i++)
        CHECK_EQ(judge((cnt_metric){.name = "x", .source = gauge, .scale = scales[i]}),
                 CNT_INVALID);
    CHECK_EQ(judge(series("x", NULL, NULL)), CNT_INVALID);
    CHECK_EQ(judge(series("x", LABELS("k"), gauge)), CNT_INVALID);
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, &length, NULL, 1), CNT_INVALID);
    CHECK_EQ(cnt_format_prometheus(NULL, 10, &length, NULL, 0), CNT_INVALID);
}

Test(export, takes_the_stated_number_of_labels_and_no_more) {
    static char names[CNT_MAX_LABELS + 1][8];
    const char *labels[2 * COUNT_OF(names) + 1] = {NULL};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        snprintf(names[i], sizeof *names, "k%zu", i);
        labels[2 * i] = labels[2 * i + 1] = names[i];
        CHECK_EQ(judge(series("x", labels, gauge)), i < CNT_MAX_LABELS ? CNT_OK : CNT_INVALID);
    }
}

Test(export, an_errors_message_is_cut_to_the_buffer) {
    const cnt_metric twice[] = {series("x", NULL, gauge), series("x", NULL, gauge)};
    const char *message = "entry 1, x: duplicate series or label";
    for (size_t capacity = 0, index; capacity <= strlen(message) + 1; capacity++) {
        memset(text, '?', sizeof text);
        CHECK_EQ(cnt_format_prometheus(text, capacity, &index, twice, 2), CNT_DUPLICATE);
        CHECK(index == 1 && text[capacity] == '?');
        CHECK(!capacity || (!text[capacity - 1] && !strncmp(text, message, capacity - 1)));
    }
}
