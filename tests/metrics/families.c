/* Families: finding series, values from clients, the cap, and running out of memory. */
#include "crew.h"
#include "dice.h"
#include "text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

SUITE(families);

static cnt_stat_family one = CNT_FAMILY_INIT("k"), two = CNT_FAMILY_INIT("route", "code");

static const char *samples(const cnt_stat_family *family) {
    return samples_of(CNT_AS_COUNTER(family), 0);
}

Test(families, the_values_name_the_series_and_the_export_is_sorted_by_them) {
    char copied[] = "/b";
    cnt_stat *kept = cnt_with(&two, copied, "200");
    copied[1] = 'z';
    cnt_inc(kept);
    cnt_inc(cnt_with(&two, "/b", "200"));
    cnt_add(cnt_with(&two, "/b2", "00"), 3);
    cnt_add(cnt_with(&two, "/a", "500"), 4);
    cnt_add(cnt_with(&two, "", NULL), 5);
    CHECK(cnt_with(&two, NULL, "") == cnt_with(&two, "", ""));
    const cnt_metric metric = {"x", "Help.", LABELS("host", "h"), CNT_AS_GAUGE(&two), 0};
    CHECK_TEXT(text_of(&metric, 1), "# HELP x Help.\n# TYPE x gauge\n"
                                    "x{host=\"h\",route=\"\",code=\"\"} 5\n"
                                    "x{host=\"h\",route=\"/a\",code=\"500\"} 4\n"
                                    "x{host=\"h\",route=\"/b\",code=\"200\"} 2\n"
                                    "x{host=\"h\",route=\"/b2\",code=\"00\"} 3\n");
}

Test(families, each_type_of_family_gives_its_own_type_of_counter) {
    static const int64_t bounds[] = {10};
    static cnt_gauge_family gauges = CNT_FAMILY_INIT("k");
    static cnt_hist_family hists = CNT_HIST_FAMILY_INIT(bounds, 1, "k");
    static cnt_loghist_family loghists = CNT_LOGHIST_FAMILY_INIT(9, 10, "k");
    cnt_set_cap(&gauges, 1);
    cnt_set_cap(&hists, 1);
    cnt_set_cap(&loghists, 1);
    for (int round = 0; round < 2; round++) {
        for (int v = 10; v <= 11; v++) {
            cnt_set(cnt_with(&gauges, v == 10 ? "a" : "b"), v);
            cnt_observe(cnt_with(&hists, v == 10 ? "a" : "b"), v);
            cnt_observe(cnt_with(&loghists, v == 10 ? "a" : "b"), v);
        }
        CHECK_TEXT(samples_of(CNT_AS_GAUGE(&gauges), 0),
                   "x{k=\"a\"} 10\nx{overflow=\"true\"} 11\n");
        CHECK_TEXT(samples_of(CNT_AS_HISTOGRAM(&hists), 0),
                   "x_bucket{k=\"a\",le=\"10\"} 1\nx_bucket{k=\"a\",le=\"+Inf\"} 1\n"
                   "x_sum{k=\"a\"} 10\nx_count{k=\"a\"} 1\n"
                   "x_bucket{overflow=\"true\",le=\"10\"} 0\n"
                   "x_bucket{overflow=\"true\",le=\"+Inf\"} 1\n"
                   "x_sum{overflow=\"true\"} 11\nx_count{overflow=\"true\"} 1\n");
        const char *text = samples_of(CNT_AS_HISTOGRAM(&loghists), 0);
        CHECK(strstr(text, "x_bucket{k=\"a\",le=\"9\"} 0\nx_bucket{k=\"a\",le=\"10\"} 1\n"));
        CHECK(strstr(text, "{overflow=\"true\",le=\"10\"} 0\n") && occurrences(text, "\n") == 10);
        cnt_destroy(&gauges);
        cnt_destroy(&hists);
        cnt_destroy(&loghists);
        CHECK_TEXT(samples_of(CNT_AS_HISTOGRAM(&hists), 0), "");
    }
}

Test(families, an_init_function_copies_its_arrays_and_refuses_bad_ones) {
    const char *names[CNT_FAMILY_MAX_LABELS + 1] = {"k"};
    int64_t bounds[] = {5, 5};
    cnt_hist_family hists;
    cnt_loghist_family loghists;
    cnt_gauge_family gauges;
    CHECK_EQ(cnt_gauge_family_init(&gauges, names, 0), CNT_INVALID);
    CHECK_EQ(cnt_gauge_family_init(&gauges, names, 2), CNT_INVALID);
    CHECK_EQ(cnt_gauge_family_init(&gauges, NULL, 1), CNT_INVALID);
    CHECK_EQ(cnt_stat_family_init(&one, names, COUNT_OF(names)), CNT_INVALID);
    CHECK_EQ(cnt_hist_family_init(&hists, bounds, 2, names, 1), CNT_BAD_BOUNDS);
    CHECK_EQ(cnt_loghist_family_init(&loghists, 5, 5, names, 1), CNT_BAD_BOUNDS);
    CHECK_EQ(cnt_hist_family_init(&hists, bounds, 1, names, 1), CNT_OK);
    CHECK_EQ(cnt_loghist_family_init(&loghists, 4, 5, names, 1), CNT_OK);
    names[0] = "changed";
    bounds[0] = 0;
    cnt_observe(cnt_with(&hists, "a"), 5);
    cnt_observe(cnt_with(&loghists, "a"), 5);
    CHECK(strstr(samples_of(CNT_AS_HISTOGRAM(&hists), 0), "{k=\"a\",le=\"5\"} 1\n"));
    CHECK(strstr(samples_of(CNT_AS_HISTOGRAM(&loghists), 0), "{k=\"a\",le=\"5\"} 1\n"));
    cnt_destroy(&hists);
    cnt_destroy(&loghists);
}

Test(families, what_is_not_utf8_is_replaced_and_the_rest_is_escaped) {
    static const char *const cases[][2] = {{"a\xffz", "a" REPLACEMENT "z"},
                                           {"\xe2\x82", REPLACEMENT},
                                           {"\xf0\x9f\x98\"", REPLACEMENT "\\\""},
                                           {"\xc0\xaf", REPLACEMENT REPLACEMENT},
                                           {"\xed\xa0\x80", REPLACEMENT REPLACEMENT REPLACEMENT},
                                           {"\xf4\x90\xc3\xa9", REPLACEMENT REPLACEMENT "\xc3\xa9"},
                                           {"\"} 9\n# TYPE \\", "\\\"} 9\\n# TYPE \\\\"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char expected[100];
        cnt_inc(cnt_with(&one, cases[i][0]));
        cnt_inc(cnt_with(&one, cases[i][0]));
        snprintf(expected, sizeof expected, "x{k=\"%s\"} 2\n", cases[i][1]);
        CHECK_TEXT(samples(&one), expected);
        cnt_destroy(&one);
    }
    CHECK(cnt_with(&one, "\xfe") == cnt_with(&one, "\xff"));
    CHECK(cnt_with(&one, "\xfe") == cnt_with(&one, REPLACEMENT));
}

Test(families, whatever_bytes_come_no_count_is_lost_and_the_text_is_valid) {
    static const char alphabet[] = "a\"\\\n }\x80\xbf\xc2\xe0\xed\xf0\xf4\xff";
    uint64_t dice = 0;
    cnt_set_cap(&two, 1000);
    for (int i = 0; i < 3000; i++) {
        char values[2][12] = {{0}};
        for (uint64_t n = dice_below(&dice, 22); n-- > 0;)
            values[n % 2][n / 2] = alphabet[dice_below(&dice, sizeof alphabet - 1)];
        cnt_inc(cnt_with(&two, values[0], values[1]));
    }
    const cnt_metric as_help = {.name = "x", .help = samples(&two), .source = CNT_AS_GAUGE(&one)};
    CHECK_EQ(sum_of_samples(as_help.help), 3000);
    CHECK_EQ(occurrences(as_help.help, "\n"), 1001);
    CHECK_EQ(cnt_format_prometheus(NULL, 0, NULL, &as_help, 1), CNT_SHORT_BUFFER);
}

/* Each is on the heap at its exact size, so that AddressSanitizer sees a read past its end. */
Test(families, every_byte_of_a_value_of_any_length_counts_and_a_longer_one_overflows) {
    size_t made = 0;
    for (size_t length = 0; length <= CNT_FAMILY_MAX_LENGTH + 1; length++) {
        char *value = calloc(1, length + 1);
        CHECK(value);
        memset(value, 'a', length);
        cnt_inc(cnt_with(&one, value));
        for (size_t i = 0; i < length && length < 20; i++, made++) {
            value[i] = 'b';
            CHECK_EQ(cnt_read(cnt_with(&one, value)), 0);
        }
        free(value);
    }
    CHECK_EQ(cnt_series_count(&one), made + CNT_FAMILY_MAX_LENGTH + 1);
    CHECK(strstr(samples(&one), "\nx{overflow=\"true\"} 1\n"));
}

Test(families, the_length_is_that_after_the_replacements) {
    char value[CNT_FAMILY_MAX_LENGTH / 3 + 2] = {0};
    memset(value, 0xff, sizeof value - 1);
    CHECK(cnt_with(&one, value) == &one.overflow);
    value[0] = 'a';
    CHECK(cnt_with(&one, value) != &one.overflow);
}

Test(families, takes_the_most_labels_at_their_greatest_length) {
    static char texts[CNT_FAMILY_MAX_LABELS][CNT_FAMILY_MAX_LENGTH + 1];
    const char *strings[CNT_FAMILY_MAX_LABELS];
    for (int i = 0; i < CNT_FAMILY_MAX_LABELS; i++)
        strings[i] = memset(texts[i], 'a' + i, CNT_FAMILY_MAX_LENGTH);
    CHECK_EQ(cnt_stat_family_init(&one, strings, COUNT_OF(strings)), CNT_OK);
    for (int i = 0; i < 2; i++)
        cnt_inc(cnt_stat_family_with(&one, strings, COUNT_OF(strings)));
    CHECK(strstr(samples(&one), "ppp\"} 2\n"));
}

Test(families, a_wrong_number_of_values_counts_as_overflow, .init = library_expect_reports) {
    cnt_inc(cnt_with(&two, "a", "b"));
    cnt_inc(cnt_with(&two, "a"));
    cnt_inc(cnt_with(&two, "a", "b", "c"));
    CHECK_TEXT(samples(&two), "x{route=\"a\",code=\"b\"} 1\nx{overflow=\"true\"} 2\n");
}

Test(families, past_the_cap_memory_stays_flat_and_no_count_is_lost) {
    cnt_stat *first = cnt_with(&one, "000000");
    fill_family(&one, CNT_FAMILY_DEFAULT_CAP);
    make_hot(cnt_with(&one, "past the cap"));
    size_t memory = library_memory();
    fill_family(&one, CNT_FAMILY_DEFAULT_CAP + 2000);
    CHECK_EQ(library_memory(), memory);
    CHECK_EQ(cnt_series_count(&one), 10000);
    CHECK(first == cnt_with(&one, "000000") && cnt_read(first) == 2);
    CHECK(strstr(samples(&one), "x{k=\"009999\"} 2\nx{overflow=\"true\"} 2000\n"));
}

Test(families, a_new_cap_keeps_the_series_that_exist) {
    fill_family(&one, 2);
    cnt_set_cap(&one, 0);
    fill_family(&one, 3);
    cnt_set_cap(&one, 3);
    fill_family(&one, 4);
    CHECK_TEXT(samples(&one), "x{k=\"000000\"} 3\nx{k=\"000001\"} 3\nx{k=\"000002\"} 1\n"
                              "x{overflow=\"true\"} 2\n");
}

static void count_once(cnt_stat *series) { cnt_inc(series); }

static void find_old_series(void (*use)(cnt_stat *)) {
    for (int i = 0; i < 200; i++) {
        char value[16];
        snprintf(value, sizeof value, "%d", i);
        use(cnt_with(&one, value));
    }
    use(cnt_with(&two, "\xff", "b"));
}

Test(families, finding_a_series_or_the_overflow_takes_no_lock_and_allocates_nothing) {
    cnt_set_cap(&one, 100);
    find_old_series(make_hot);
    uint64_t locks = library_locks(), allocations = library_allocations();
    find_old_series(count_once);
    CHECK_EQ(library_locks(), locks);
    CHECK_EQ(library_allocations(), allocations);
}

Test(families, a_failed_allocation_at_any_point_loses_no_count_and_leaks_nothing) {
    fill_family(&one, 600); /* the memory of the slots and of CNT_DEBUG stays */
    make_hot(cnt_with(&one, "000000"));
    cnt_destroy(&one);
    size_t before = library_memory();
    for (int successes = 0, overflowed = 1; overflowed; successes++) {
        library_fail_after(successes);
        errno = EDOM;
        fill_family(&one, 600);
        CHECK_EQ(errno, EDOM);
        library_fail_after(-1);
        overflowed = cnt_series_count(&one) < 600;
        CHECK(overflowed || successes > 3);
        for (int refusals = 0; cnt_with(&one, "000599") == &one.overflow; refusals++)
            CHECK(refusals < 600); /* it backs off for no longer than it has failed */
        fill_family(&one, 600);
        CHECK_EQ(cnt_series_count(&one), 600);
        CHECK_EQ(sum_of_samples(samples(&one)), 1200);
        cnt_destroy(&one);
        CHECK_EQ(library_memory(), before);
    }
}

Test(families, a_series_has_shared_words_until_it_is_hot_and_loses_no_count_then) {
    cnt_stat *series = cnt_with(&one, "hot");
    int64_t count = 0;
    for (int i = 0; i < 100; i++)
        cnt_inc(cnt_with(&one, "cold"));
    for (; !library_has_slot(series); count++)
        cnt_inc(series);
    cnt_inc(series);
    CHECK(count > 100 && !library_has_slot(cnt_with(&one, "cold")));
    CHECK_EQ(sum_of_samples(samples(&one)), 100 + count + 1);
}

static void count_in_allocator(void) { cnt_inc(cnt_with(&one, "from the allocator")); }

Test(families, the_allocator_may_count_in_the_family_that_is_allocating) {
    uint64_t before = library_allocations();
    library_on_allocation(count_in_allocator);
    fill_family(&one, 300);
    library_on_allocation(NULL);
    int64_t counted = 300 + (int64_t)(library_allocations() - before);
    CHECK_EQ(sum_of_samples(samples(&one)), counted);
}

enum { RACERS = 3, RACED = 1500, RACE_CAP = 1200 };

static void yield(void) { sched_yield(); }

static void race_to_fill(int id) {
    static page p;
    const cnt_metric metric = {.name = "x", .source = CNT_AS_COUNTER(&one)};
    library_on_allocation(yield);
    if (id < RACERS)
        fill_family(&one, RACED);
    for (int64_t last = 0, i = 0; id == RACERS && i < 5; i++) {
        CHECK_EQ(cnt_format_prometheus(p.bytes, sizeof p.bytes, NULL, &metric, 1), CNT_OK);
        int64_t sum = sum_of_samples(p.bytes);
        CHECK(sum >= last);
        last = sum;
    }
}

Test(families, threads_that_make_the_same_series_get_one_and_stop_at_the_cap) {
    cnt_set_cap(&one, RACE_CAP);
    stress_for_ms(100);
    do {
        crew_run(RACERS + 1, race_to_fill);
        const char *text = samples(&one);
        CHECK_EQ(occurrences(text, "\"} 3\n"), RACE_CAP);
        CHECK_EQ(sum_of_samples(text), RACERS * RACED);
        cnt_destroy(&one);
    } while (stressing());
}

static void make_it_meanwhile(void) {
    library_on_lock(NULL);
    cnt_inc(cnt_with(&one, "late"));
}

Test(families, a_series_that_is_made_between_the_lookup_and_the_lock_is_not_made_again) {
    cnt_inc(cnt_with(&one, "early"));
    library_on_lock(make_it_meanwhile);
    cnt_inc(cnt_with(&one, "late"));
    CHECK_TEXT(samples(&one), "x{k=\"early\"} 1\nx{k=\"late\"} 2\n");
}
