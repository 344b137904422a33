/* cnt_remove, on one thread at a time: what goes, what stays, and what a later series inherits. */
#include "crew.h"
#include "dice.h"
#include "text.h"

#include <stdio.h>
#include <string.h>

SUITE(removal);

static cnt_stat_family one = CNT_FAMILY_INIT("k"), two = CNT_FAMILY_INIT("route", "code");

static const char *samples(const cnt_stat_family *family) {
    return samples_of(CNT_AS_COUNTER(family), 0);
}

Test(removal, takes_one_series_and_says_whether_there_was_one) {
    CHECK(!cnt_remove(&two, "/a", "200"));
    CHECK_EQ(library_memory(), 0);
    cnt_stat *kept = cnt_with(&two, "/a", "500");
    cnt_add(cnt_with(&two, "/a", "200"), 7);
    CHECK(!cnt_remove(&two, "200", "/a") && !cnt_remove(&two, "/a2", "00"));
    CHECK(cnt_remove(&two, "/a", "200"));
    CHECK(!cnt_remove(&two, "/a", "200"));
    cnt_inc(kept);
    CHECK_EQ(cnt_series_count(&two), 1);
    CHECK_TEXT(samples(&two), "x{route=\"/a\",code=\"500\"} 1\n");
    CHECK_EQ(cnt_read(cnt_with(&two, "/a", "200")), 0);
}

Test(removal, reads_values_as_a_lookup_does_and_spares_the_overflow,
     .init = library_expect_reports) {
    char too_long[CNT_FAMILY_MAX_LENGTH + 2] = {0};
    memset(too_long, 'a', sizeof too_long - 1);
    cnt_inc(cnt_with(&two, "\xff", NULL));
    cnt_inc(cnt_with(&two, too_long, ""));
    CHECK(!cnt_remove(&two, too_long, "") && !cnt_remove(&two, "\xff"));
    CHECK(cnt_remove(&two, "\xfe", ""));
    CHECK_TEXT(samples(&two), "x{overflow=\"true\"} 1\n");
}

Test(removal, frees_a_place_under_the_cap) {
    cnt_set_cap(&one, 2);
    fill_family(&one, 3);
    CHECK(!cnt_remove(&one, "000002") && cnt_remove(&one, "000000"));
    cnt_add(cnt_with(&one, "new"), 5);
    cnt_inc(cnt_with(&one, "000000"));
    CHECK_TEXT(samples(&one), "x{k=\"000001\"} 1\nx{k=\"new\"} 5\nx{overflow=\"true\"} 2\n");
    cnt_set_cap(&one, 1);
    CHECK(cnt_remove(&one, "new") && cnt_with(&one, "new") == &one.overflow);
}

Test(removal, an_overflow_gauge_has_the_last_value_set_plus_what_was_added_since) {
    static cnt_gauge_family gauges = CNT_FAMILY_INIT("k");
    cnt_set_cap(&gauges, 1);
    cnt_set(cnt_with(&gauges, "a"), 1);
    cnt_set(cnt_with(&gauges, "b"), 500);
    cnt_set(cnt_with(&gauges, "c"), 30);
    cnt_add(cnt_with(&gauges, "b"), 4);
    CHECK(cnt_remove(&gauges, "a"));
    CHECK_EQ(cnt_read(cnt_with(&gauges, "b")), 0);
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&gauges), 0), "x{k=\"b\"} 0\nx{overflow=\"true\"} 34\n");
}

static const int64_t bounds[] = {10, 100};
static cnt_hist_family hists = CNT_HIST_FAMILY_INIT(bounds, 2, "k");
static cnt_loghist_family loghists = CNT_LOGHIST_FAMILY_INIT(10, 1000, "k");

/* It leaves counts in the shared words and in its own, in range and at both ends. */
static void heat_old_series(int id) {
    cnt_hist *hist = cnt_with(&hists, "old");
    cnt_loghist *loghist = cnt_with(&loghists, "old");
    make_hot(cnt_with(&one, "old"));
    cnt_add(cnt_with(&one, "old"), id + 1);
    for (int i = 0; i < 1000 || !library_has_slot(hist) || !library_words_of(loghist); i++) {
        const int64_t values[] = {5, 50, 500, INT64_MAX};
        cnt_observe(hist, values[i % 4]);
        cnt_observe(loghist, values[i % 4]);
    }
}

Test(removal, a_later_series_inherits_nothing_from_the_threads_that_updated_an_old_one) {
    const void *const sources[] = {CNT_AS_COUNTER(&one), CNT_AS_HISTOGRAM(&hists),
                                   CNT_AS_HISTOGRAM(&loghists)};
    static char fresh[COUNT_OF(sources)][1 << 12];
    for (int round = 0; round < 3; round++) {
        cnt_inc(cnt_with(&one, "new"));
        cnt_observe(cnt_with(&hists, "new"), 50);
        cnt_observe(cnt_with(&loghists, "new"), 50);
        for (size_t i = 0; i < COUNT_OF(sources); i++) {
            if (!round)
                snprintf(fresh[i], sizeof *fresh, "%s", samples_of(sources[i], 0));
            CHECK_TEXT(samples_of(sources[i], 0), fresh[i]);
        }
        CHECK(cnt_remove(&one, "new") && cnt_remove(&hists, "new") && cnt_remove(&loghists, "new"));
        heat_old_series(0);
        crew_run(2, heat_old_series);
        CHECK(cnt_remove(&one, "old") && cnt_remove(&hists, "old") && cnt_remove(&loghists, "old"));
    }
}

Test(removal, a_later_series_inherits_nothing_that_was_observed_without_memory) {
    cnt_loghist *old = cnt_with(&loghists, "old");
    library_fail_after(0);
    cnt_observe(old, 500);
    CHECK(cnt_remove(&loghists, "old") && cnt_with(&loghists, "new") == old);
    CHECK(!cnt_loghist_count(old) && !cnt_loghist_sum(old));
}

Test(removal, a_destroy_frees_the_series_that_were_removed_and_their_slots) {
    size_t before = 0;
    for (int round = 0; round < 60; round++) {
        heat_old_series(0);
        CHECK(cnt_remove(&one, "old") && cnt_remove(&hists, "old") && cnt_remove(&loghists, "old"));
        cnt_destroy(&one);
        cnt_destroy(&hists);
        cnt_destroy(&loghists);
        before = round < 10 ? library_memory() : before;
        CHECK(library_memory() <= before);
    }
}

Test(removal, a_family_without_memory_takes_a_new_series_as_soon_as_one_is_removed) {
    fill_family(&one, 1);
    library_fail_after(0);
    fill_family(&one, 1000);
    CHECK(cnt_with(&one, "new") == &one.overflow);
    CHECK(cnt_remove(&one, "000000"));
    CHECK(cnt_with(&one, "new") != &one.overflow);
}

enum { KEYS = 60, CAP = 40 };

Test(removal, any_history_leaves_what_a_sorted_array_would_have) {
    static char keys[KEYS][CNT_FAMILY_MAX_LENGTH + 1], expected[1 << 15];
    int64_t counts[KEYS] = {0};
    uint64_t dice = 0;
    size_t live = 0;
    for (int i = 0; i < KEYS; i++) /* of every size of series */
        snprintf(keys[i], sizeof *keys, "%02d%*s", i, (int)dice_below(&dice, 2U << i % 7), "");
    cnt_set_cap(&one, CAP);
    for (int step = 1; step <= 20000; step++) {
        size_t i = (size_t)dice_below(&dice, KEYS), length = 0;
        check_case("step", (uint64_t)step);
        if (!dice_below(&dice, 3)) {
            CHECK_EQ(cnt_remove(&one, keys[i]), counts[i] > 0);
            live -= counts[i] > 0;
            counts[i] = 0;
        } else if (counts[i] || live < CAP) {
            cnt_inc(cnt_with(&one, keys[i]));
            live += !counts[i]++;
        }
        CHECK_EQ(cnt_series_count(&one), live);
        for (i = 0; step % 100 == 0 && i < KEYS; i++) {
            if (counts[i])
                length += (size_t)snprintf(expected + length, sizeof expected - length,
                                           "x{k=\"%s\"} %d\n", keys[i], (int)counts[i]);
        }
        if (length)
            CHECK_TEXT(samples(&one), expected);
    }
}

/* Removes the family's first 3,000 series but each tenth, and has others reuse their memory. */
static bool replace_most(void) {
    for (int i = 0; i < 3000; i++) {
        char value[16];
        snprintf(value, sizeof value, "%06d", i);
        if (i % 10 && cnt_remove(&one, value)) {
            value[0] = '!';
            cnt_add(cnt_with(&one, value), 1000000);
        }
    }
    return true;
}

Test(removal, a_scrape_keeps_its_place_while_its_writer_removes_series) {
    static const cnt_metric metric = {.name = "x", .source = CNT_AS_COUNTER(&one)};
    static cnt_registry all;
    static page p;
    fill_family(&one, 3000);
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    p.after_piece = replace_most;
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    CHECK_EQ(occurrences(p.bytes, "0\"} 1\n"), 300);
    CHECK_EQ(sum_of_samples(p.bytes), occurrences(p.bytes, "x{k=\"00"));
    CHECK(sum_of_samples(p.bytes) < 2000);
}
