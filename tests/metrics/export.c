/* The text that cnt_format_prometheus writes. */
#include "check.h"
#include "crew.h"
#include "dice.h"
#include "probes.h"

#include <errno.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

SUITE(export);

#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define EXPORTED(metrics) exported(metrics, COUNT_OF(metrics))

static cnt_stat stat;
static cnt_hist hist;

static const char *exported(const cnt_metric *metrics, size_t count) {
    static char text[1 << 18];
    size_t length = SIZE_MAX;
    errno = EDOM;
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, &length, metrics, count), CNT_OK);
    CHECK_EQ(errno, EDOM);
    CHECK_EQ(length, strlen(text));
    return text;
}

/* The value of a lone series. */
static const char *value_of(const void *source, double scale) {
    const cnt_metric metric = {.name = "x", .source = source, .scale = scale};
    return strrchr(exported(&metric, 1), ' ') + 1;
}

Test(export, no_series_make_an_empty_text) { CHECK_TEXT(exported(NULL, 0), ""); }

Test(export, reads_every_flavour) {
    static cnt_striped striped;
    static cnt_eventual eventual, draining = CNT_EVENTUAL_DRAINING_INIT;
    static cnt_sloppy sloppy = CNT_SLOPPY_INIT(100);
    static cnt_approx approx = CNT_APPROX_INIT(10);
    static cnt_exact exact = CNT_EXACT_INIT(10);
    static cnt_signal signalled = CNT_SIGNAL_INIT(10);
    static cnt_quota quota = CNT_QUOTA_INIT(10);
#define BOTH(c) \
    { CNT_AS_COUNTER(&(c)), CNT_AS_GAUGE(&(c)) }
    static const void *const sources[][2] = {BOTH(stat),     BOTH(striped),   BOTH(eventual),
                                             BOTH(draining), BOTH(sloppy),    BOTH(approx),
                                             BOTH(exact),    BOTH(signalled), BOTH(quota)};
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        CHECK_TEXT(value_of(sources[i][0], 0), "0\n");
    cnt_add(&stat, 1);
    cnt_add(&striped, 2);
    cnt_add(&eventual, 3);
    cnt_add(&draining, 4);
    cnt_add(&sloppy, 5);
    CHECK(cnt_try_add(&approx, 6) && cnt_try_add(&exact, 7) && cnt_try_add(&signalled, 8));
    CHECK(cnt_try_acquire(&quota, 9));
    for (size_t i = 0; i < COUNT_OF(sources); i++) {
        const cnt_metric metrics[] = {{.name = "c", .source = sources[i][0]},
                                      {.name = "g", .source = sources[i][1]}};
        char expected[100];
        snprintf(expected, sizeof expected, "# TYPE c counter\nc %zu\n# TYPE g gauge\ng %zu\n",
                 i + 1, i + 1);
        CHECK_TEXT(EXPORTED(metrics), expected);
    }
}

Test(export, an_extreme_is_nan_until_it_has_seen_a_value_and_is_not_reset) {
    static cnt_max max;
    static cnt_min min;
    CHECK_TEXT(value_of(CNT_AS_GAUGE(&max), 0), "NaN\n");
    CHECK_TEXT(value_of(CNT_AS_GAUGE(&min), 0), "NaN\n");
    cnt_observe(&max, -4);
    cnt_observe(&min, INT64_MAX);
    CHECK_TEXT(value_of(CNT_AS_GAUGE(&max), 0), "-4\n");
    CHECK_TEXT(value_of(CNT_AS_GAUGE(&min), 0), "9223372036854775807\n");
    CHECK_EQ(cnt_read(&max), -4);
}

Test(export, groups_a_family_under_its_first_help) {
    const void *counter = CNT_AS_COUNTER(&stat);
    const cnt_metric metrics[] = {{"b", NULL, LABELS("k", "3"), counter, 0},
                                  {"b_total", NULL, NULL, counter, 0},
                                  {"b", "First.", LABELS("k", "2", "j", "1"), counter, 0},
                                  {"a:Z_9", "", NULL, CNT_AS_GAUGE(&stat), 0},
                                  {"b", "Second.", (const char *const[]){NULL}, counter, 0}};
    CHECK_TEXT(EXPORTED(metrics), "# TYPE a:Z_9 gauge\na:Z_9 0\n"
                                  "# HELP b First.\n# TYPE b counter\n"
                                  "b 0\nb{k=\"2\",j=\"1\"} 0\nb{k=\"3\"} 0\n"
                                  "# TYPE b_total counter\nb_total 0\n");
}

Test(export, the_order_of_the_entries_does_not_matter) {
    enum { MOST = 3000, FAMILY = 7 };
    static const size_t counts[] = {1, 2, 3, 63, 64, 65, MOST};
    static char names[MOST][8], values[MOST][8], expected[1 << 18];
    static const char *labels[MOST][3];
    static cnt_metric metrics[MOST];
    uint64_t dice = 0;
    for (size_t row = 0; row < COUNT_OF(counts); row++) {
        char *end = expected;
        for (size_t i = 0; i < counts[row]; i++) {
            size_t place = dice_below(&dice, i + 1);
            snprintf(names[i], sizeof *names, "m%03zu", i % MOST / FAMILY);
            snprintf(values[i], sizeof *values, "%zu", i % FAMILY);
            labels[i][0] = "k";
            labels[i][1] = values[i];
            metrics[i] = metrics[place];
            metrics[place] = (cnt_metric){names[i], NULL, labels[i], CNT_AS_GAUGE(&stat), 0};
            if (i % FAMILY == 0)
                end += sprintf(end, "# TYPE %s gauge\n", names[i]);
            end += sprintf(end, "%s{k=\"%s\"} 0\n", names[i], values[i]);
        }
        CHECK_TEXT(exported(metrics, counts[row]), expected);
    }
}

Test(export, escapes_help_and_label_values) {
    const char *awkward = "a\\n \"b\"}\n# TYPE %s\t\xc3\xa9\xf0\x9f\x98\x80\\";
    const cnt_metric metrics[] = {{"x", awkward, LABELS("k", awkward), CNT_AS_GAUGE(&stat), 0}};
    CHECK_TEXT(EXPORTED(metrics),
               "# HELP x a\\\\n \"b\"}\\n# TYPE %s\t\xc3\xa9\xf0\x9f\x98\x80\\\\\n"
               "# TYPE x gauge\n"
               "x{k=\"a\\\\n \\\"b\\\"}\\n# TYPE %s\t\xc3\xa9\xf0\x9f\x98\x80\\\\\"} 0\n");
}

static void check_numbers(void) {
    static const struct {
        int64_t value;
        double scale;
        const char *text;
    } cases[] = {{INT64_MAX, 0, "9223372036854775807\n"},
                 {INT64_MIN, 0, "-9223372036854775808\n"},
                 {9007199254740993, 1, "9007199254740993\n"},
                 {1000000, 0, "1000000\n"},
                 {0, 1e-9, "0\n"},
                 {0, 1e30, "0\n"},
                 {1, 1e-9, "0.000000001\n"},
                 {-1500000000, 1e-9, "-1.5\n"},
                 {3000000000, 1e-9, "3\n"},
                 {INT64_MAX, 1e-9, "9223372036.854775807\n"},
                 {3, 0.1, "0.3\n"},
                 {3, 2.5, "7.5\n"},
                 {5, 4096, "20480\n"},
                 {INT64_MAX, 999999999999999, "9223372036854766583627963145224193\n"},
                 {7, 1e30, "7000000000000000000000000000000\n"},
                 {7, 1e-30, "0.000000000000000000000000000007\n"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cnt_take(&stat);
        cnt_add(&stat, cases[i].value);
        CHECK_TEXT(value_of(CNT_AS_GAUGE(&stat), cases[i].scale), cases[i].text);
    }
}

Test(export, writes_numbers_exactly_at_any_scale) { check_numbers(); }

/* locale.sh makes this locale, where localedef exists. */
Test(export, ignores_a_locale_with_a_decimal_comma) {
    const char *folder = getenv("CNT_TEST_LOCALES");
    char half[8];
    if (!folder)
        cr_skip_test("CNT_TEST_LOCALES is not set");
    CHECK(!setenv("LOCPATH", folder, 1) && setlocale(LC_NUMERIC, "comma"));
    snprintf(half, sizeof half, "%.1f", 0.5);
    CHECK_TEXT(half, "0,5");
    check_numbers();
}

static void fill_histogram(void) {
    const int64_t bounds[] = {-500, 0, 2500};
    cnt_hist_init(&hist, bounds, COUNT_OF(bounds));
    cnt_observe(&hist, -500);
    cnt_observe(&hist, 1);
    cnt_observe(&hist, 9000);
}

Test(export, buckets_are_cumulative_and_only_bounds_and_sums_are_scaled, .init = fill_histogram) {
    static cnt_hist empty;
    const cnt_metric metrics[] = {{"h", NULL, LABELS("k", "v"), CNT_AS_HISTOGRAM(&hist), 1e-3},
                                  {"h", NULL, NULL, CNT_AS_HISTOGRAM(&empty), 0}};
    CHECK_TEXT(EXPORTED(metrics), "# TYPE h histogram\n"
                                  "h_bucket{le=\"+Inf\"} 0\nh_sum 0\nh_count 0\n"
                                  "h_bucket{k=\"v\",le=\"-0.5\"} 1\n"
                                  "h_bucket{k=\"v\",le=\"0\"} 1\n"
                                  "h_bucket{k=\"v\",le=\"2.5\"} 2\n"
                                  "h_bucket{k=\"v\",le=\"+Inf\"} 3\n"
                                  "h_sum{k=\"v\"} 8.501\nh_count{k=\"v\"} 3\n");
}

static void keep_observing(int id) {
    uint64_t dice = (uint64_t)id;
    do
        cnt_observe(&hist, (int64_t)dice_below(&dice, 4000) - 1000);
    while (stressing());
}

Test(export, buckets_agree_with_the_count_while_updates_run, .init = fill_histogram) {
    const cnt_metric metrics[] = {{.name = "h", .source = CNT_AS_HISTOGRAM(&hist)}};
    uint64_t last_count = 0;
    stress_for_ms(30);
    crew *observers = crew_start(2, keep_observing);
    do {
        const char *at = EXPORTED(metrics);
        uint64_t below = 0;
        for (const char *next; (next = strstr(at, "\"} ")); at = next + 3) {
            uint64_t count = strtoull(next + 3, NULL, 10);
            CHECK(count >= below);
            below = count;
        }
        at = strstr(at, "h_count ");
        CHECK(at && strtoull(at + 8, NULL, 10) == below && below >= last_count);
        last_count = below;
    } while (stressing());
    crew_join(observers);
}

Test(export, every_short_buffer_is_reported_and_not_overrun, .init = fill_histogram) {
    const cnt_metric metrics[] = {{"h", "A\\b\n", LABELS("k", "\""), CNT_AS_HISTOGRAM(&hist), 1e-3},
                                  {.name = "g", .source = CNT_AS_GAUGE(&stat)}};
    const char *whole = EXPORTED(metrics);
    size_t needed = strlen(whole), length = 0;
    CHECK_EQ(cnt_format_prometheus(NULL, 0, &length, metrics, 2), CNT_SHORT_BUFFER);
    CHECK_EQ(length, needed);
    for (size_t capacity = 0; capacity <= needed + 1; capacity++) {
        char text[1000];
        check_case("capacity", capacity);
        memset(text, '?', sizeof text);
        cnt_status status = cnt_format_prometheus(text, capacity, &length, metrics, 2);
        CHECK_EQ(status, capacity > needed ? CNT_OK : CNT_SHORT_BUFFER);
        CHECK_EQ(length, needed);
        CHECK(!capacity || !strcmp(text, capacity > needed ? whole : ""));
        for (size_t i = capacity; i < sizeof text; i++)
            CHECK(text[i] == '?');
    }
}
