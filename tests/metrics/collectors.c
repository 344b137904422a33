/* Collectors: series that the program keeps itself, and emits at each export. */
#include "child.h"
#include "crew.h"
#include "text.h"

#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

SUITE(collectors);

typedef struct emission {
    cnt_sample sample;
    cnt_status status;
} emission;

static const emission *script;
static size_t script_length;

static void emit_script(void *unused, cnt_sink *sink) {
    (void)unused;
    for (size_t i = 0; i < script_length; i++) {
        check_case("emission", i);
        CHECK_EQ(cnt_emit(sink, &script[i].sample), script[i].status);
    }
}

static const cnt_collector scripted = CNT_COLLECTOR_INIT(emit_script, NULL);
static cnt_registry all;
static cnt_stat stat;

/* The text of one entry, x{host="h"}, without its TYPE. */
static const char *collected(const void *source, double scale, const emission *emissions,
                             size_t count) {
    const cnt_metric metric = {"x", NULL, LABELS("host", "h"), source, scale};
    script = emissions;
    script_length = count;
    return strchr(text_of(&metric, 1), '\n') + 1;
}

Test(collectors, a_sample_gets_the_name_labels_and_scale_of_its_entry) {
    const emission emissions[] = {
        {{.labels = LABELS("b", "2", "a", "1"), .value = 5}, CNT_OK},
        {{.value = INT64_MIN, .name = "y", .scale = 9, .sum_wraps = 1, .bucket_count = 3}, CNT_OK},
        {{.labels = LABELS("le", "1"), .no_value = true}, CNT_OK}};
    CHECK_TEXT(collected(CNT_AS_GAUGE(&scripted), 0.5, emissions, COUNT_OF(emissions)),
               "x{host=\"h\",b=\"2\",a=\"1\"} 2.5\nx{host=\"h\"} -4611686018427387904\n"
               "x{host=\"h\",le=\"1\"} NaN\n");
    CHECK_TEXT(collected(CNT_AS_COUNTER(&scripted), 0, NULL, 0), "");
}

Test(collectors, a_histogram_is_made_cumulative_and_a_bad_one_is_left_out) {
    static const int64_t bounds[] = {10, 20, 20};
    static const uint64_t buckets[] = {1, 0, 4, 0};
    const emission emissions[] = {
        {{.bounds = bounds, .buckets = buckets, .bucket_count = 4}, CNT_BAD_BOUNDS},
        {{.bounds = bounds, .buckets = buckets, .bucket_count = 0}, CNT_BAD_BOUNDS},
        {{.bounds = bounds, .buckets = buckets, .bucket_count = CNT_HIST_MAX_BOUNDS + 2},
         CNT_BAD_BOUNDS},
        {{.bounds = bounds, .bucket_count = 3}, CNT_BAD_BOUNDS},
        {{.buckets = buckets, .bucket_count = 3}, CNT_BAD_BOUNDS},
        {{.labels = LABELS("le", "1"), .buckets = buckets, .bucket_count = 1}, CNT_BAD_NAME},
        {{.value = 4, .sum_wraps = 1, .bounds = bounds, .buckets = buckets, .bucket_count = 3},
         CNT_OK}};
    CHECK_TEXT(collected(CNT_AS_HISTOGRAM(&scripted), 0, emissions, COUNT_OF(emissions)),
               "x_bucket{host=\"h\",le=\"10\"} 1\nx_bucket{host=\"h\",le=\"20\"} 1\n"
               "x_bucket{host=\"h\",le=\"+Inf\"} 5\n"
               "x_sum{host=\"h\"} 18446744073709551620\nx_count{host=\"h\"} 5\n");
}

Test(collectors, a_sample_with_a_bad_label_is_left_out_and_spoils_no_other) {
    static char garbage[1000], names[CNT_MAX_LABELS][8];
    const char *too_many[2 * CNT_MAX_LABELS + 1] = {NULL};
    memset(garbage, 0xff, sizeof garbage - 1);
    for (size_t i = 0; i < CNT_MAX_LABELS; i++) {
        snprintf(names[i], sizeof *names, "n%zu", i);
        too_many[2 * i] = too_many[2 * i + 1] = names[i];
    }
    const emission emissions[] = {{{.labels = LABELS("k", "1"), .value = 1}, CNT_OK},
                                  {{.labels = LABELS("k", "1", "a\"} 1\n", "v")}, CNT_BAD_NAME},
                                  {{.labels = LABELS("", "v")}, CNT_BAD_NAME},
                                  {{.labels = LABELS("__name__", "v")}, CNT_BAD_NAME},
                                  {{.labels = LABELS("host", "v")}, CNT_DUPLICATE},
                                  {{.labels = LABELS("k", "1", "k", "2")}, CNT_DUPLICATE},
                                  {{.labels = LABELS("k")}, CNT_INVALID},
                                  {{.labels = too_many}, CNT_INVALID},
                                  {{.labels = LABELS("a", garbage, "b", garbage)}, CNT_BAD_TEXT},
                                  {{.value = 2}, CNT_OK}};
    CHECK_TEXT(collected(CNT_AS_COUNTER(&scripted), 0, emissions, COUNT_OF(emissions)),
               "x{host=\"h\",k=\"1\"} 1\nx{host=\"h\"} 2\n");
    const emission most = {{.labels = too_many + 2}, CNT_OK};
    CHECK_EQ(occurrences(collected(CNT_AS_COUNTER(&scripted), 0, &most, 1), "="), CNT_MAX_LABELS);
}

Test(collectors, values_are_repaired_and_escaped) {
    const emission e = {{.labels = LABELS("a", "\xff\"} 9\n\\", "b", "\xc3\xa9\xe2\x82")}, CNT_OK};
    CHECK_TEXT(collected(CNT_AS_GAUGE(&scripted), 0, &e, 1),
               "x{host=\"h\",a=\"" REPLACEMENT "\\\"} 9\\n\\\\\",b=\"\xc3\xa9" REPLACEMENT
               "\"} 0\n");
}

static bool refuse(void *calls, const cnt_sample *sample) {
    (void)sample;
    ++*(int *)calls;
    return false;
}

Test(collectors, it_learns_that_a_visit_was_stopped) {
    static const emission emissions[] = {{{0}, CNT_WRITE_FAILED}, {{0}, CNT_WRITE_FAILED}};
    static const cnt_metric metric = {.name = "x", .source = CNT_AS_GAUGE(&scripted)};
    int calls = 0;
    script = emissions;
    script_length = COUNT_OF(emissions);
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    CHECK(cnt_visit(&all, refuse, &calls) == CNT_WRITE_FAILED && calls == 1);
    CHECK_EQ(cnt_emit(NULL, &emissions->sample), CNT_INVALID);
}

static void emit_many(void *calls, cnt_sink *sink) {
    ++*(int *)calls;
    for (int i = 0; i < 10000; i++) {
        char value[16];
        snprintf(value, sizeof value, "%d", i);
        CHECK_EQ(cnt_emit(sink, &(cnt_sample){.labels = LABELS("k", value), .value = 1}), CNT_OK);
    }
}

Test(collectors, a_long_one_is_called_once_and_is_written_whole_or_not_at_all) {
    static page p;
    cnt_collector many;
    int calls = 0;
    cnt_collector_init(&many, emit_many, &calls);
    const cnt_metric metric = {.name = "x", .source = CNT_AS_COUNTER(&many)};
    CHECK(cnt_register(&all, &metric, 1) == CNT_OK && !calls);
    size_t before = library_memory();
    CHECK(page_scrape(&p, &all) == CNT_OK && calls == 1 && sum_of_samples(p.bytes) == 10000);
    library_fail_after(1);
    CHECK(page_scrape(&p, &all) == CNT_NO_MEMORY && !p.length && library_memory() == before);
}

static bool forward(void *sink, const cnt_sample *sample) {
    return cnt_emit(sink, sample) == CNT_OK;
}

static void emit_registry(void *registry, cnt_sink *sink) {
    CHECK_EQ(cnt_visit(registry, forward, sink), CNT_OK);
    CHECK_EQ(cnt_emit(sink, NULL), CNT_INVALID);
}

Test(collectors, it_may_emit_the_samples_of_a_visit_of_its_own) {
    static cnt_stat_family family = CNT_FAMILY_INIT("k");
    static const cnt_collector nested = CNT_COLLECTOR_INIT(emit_registry, &all);
    static const cnt_metric inner = {.name = "inner", .source = CNT_AS_COUNTER(&family)};
    fill_family(&family, 2);
    CHECK_EQ(cnt_register(&all, &inner, 1), CNT_OK);
    CHECK_TEXT(collected(CNT_AS_COUNTER(&nested), 0, NULL, 0),
               "x{host=\"h\",k=\"000000\"} 1\nx{host=\"h\",k=\"000001\"} 1\n");
}

static atomic_bool inside, may_leave;

static void dawdle(void *metric, cnt_sink *sink) {
    CHECK_EQ(cnt_unregister(&all, metric, 1), CNT_BUSY);
    inside = true;
    AWAIT(may_leave);
    CHECK_EQ(cnt_emit(sink, &(cnt_sample){.value = 7}), CNT_OK);
    inside = false;
}

static cnt_metric slow_entry = {.name = "slow"};

static void scrape_slowly(int id) {
    static page p;
    (void)id;
    CHECK(page_scrape(&p, &all) == CNT_OK && strstr(p.bytes, "\nslow 7\n"));
}

static void unregister_slow(void) { CHECK_EQ(cnt_unregister(&all, &slow_entry, 1), CNT_OK); }

/* An unregistering that waits takes the lock anew each time. */
static void release_at_third_lock(void) {
    static int locks;
    may_leave = ++locks >= 3;
}

Test(collectors, unregistering_waits_for_one_that_runs_except_in_a_child) {
    static const cnt_collector slow = CNT_COLLECTOR_INIT(dawdle, &slow_entry);
    slow_entry.source = CNT_AS_GAUGE(&slow);
    CHECK_EQ(cnt_register(&all, &slow_entry, 1), CNT_OK);
    crew *scraper = crew_start(1, scrape_slowly);
    AWAIT(inside);
    check_in_child(unregister_slow);
    library_on_lock(release_at_third_lock);
    unregister_slow();
    CHECK(!inside);
    crew_join(scraper);
}

Test(collectors, it_clashes_with_whatever_it_could_duplicate) {
    const cnt_metric first = {"x", NULL, LABELS("a", "1"), CNT_AS_COUNTER(&scripted), 0};
    const cnt_metric within = {"x", NULL, LABELS("z", "9", "a", "1"), CNT_AS_COUNTER(&stat), 0};
    const cnt_metric beside = {"x", NULL, LABELS("a", "2"), CNT_AS_COUNTER(&scripted), 0};
    CHECK_EQ(cnt_register(&all, &first, 1), CNT_OK);
    CHECK_EQ(cnt_register(&all, &within, 1), CNT_DUPLICATE);
    CHECK_EQ(cnt_register(&all, &beside, 1), CNT_OK);
}
