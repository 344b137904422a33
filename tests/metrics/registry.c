/* cnt_register and cnt_unregister: what is accepted, what is refused, and how that is told. */
#include "dice.h"
#include "text.h"

#include <stdio.h>
#include <string.h>

SUITE(registry);

static cnt_registry all;
static cnt_stat stat;
static cnt_hist hist;
static cnt_stat_family by_k = CNT_FAMILY_INIT("k"), by_j = CNT_FAMILY_INIT("j");
static const void *const counter = CNT_AS_COUNTER(&stat), *const gauge = CNT_AS_GAUGE(&stat),
                         *const histogram = CNT_AS_HISTOGRAM(&hist),
                         *const family = CNT_AS_COUNTER(&by_k);
static page p;

static const char *scraped(void) {
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    return p.bytes;
}

Test(registry, tables_are_merged_under_the_first_help_and_each_can_be_taken_out) {
    const cnt_metric first[] = {{"b", "First.", LABELS("k", "2"), counter, 0},
                                {"c", NULL, NULL, gauge, 0}};
    const cnt_metric second[] = {{"b", "Second.", LABELS("k", "1"), counter, 0},
                                 {"a", NULL, NULL, gauge, 0}};
    CHECK_TEXT(scraped(), "");
    CHECK_EQ(cnt_unregister(&all, first, 2), CNT_INVALID);
    CHECK(cnt_register(&all, first, 2) == CNT_OK && cnt_register(&all, second, 2) == CNT_OK);
    CHECK(cnt_register(&all, NULL, 0) == CNT_OK && cnt_unregister(&all, NULL, 0) == CNT_OK);
    CHECK_TEXT(scraped(), "# TYPE a gauge\na 0\n# HELP b First.\n# TYPE b counter\n"
                          "b{k=\"1\"} 0\nb{k=\"2\"} 0\n# TYPE c gauge\nc 0\n");
    CHECK_EQ(cnt_unregister(&all, first, 2), CNT_OK);
    CHECK_EQ(cnt_unregister(&all, first, 2), CNT_INVALID);
    CHECK_EQ(cnt_unregister(&all, second + 1, 1), CNT_OK);
    CHECK_TEXT(scraped(), "# HELP b Second.\n# TYPE b counter\nb{k=\"1\"} 0\n");
    CHECK_EQ(cnt_unregister(&all, second, 2), CNT_OK);
    CHECK_TEXT(scraped(), "");
    CHECK_EQ(library_memory(), 0);
}

Test(registry, a_refusal_names_the_entry_and_adds_nothing) {
    const cnt_metric old = {"jobs", NULL, NULL, gauge, 0};
    const cnt_metric table[] = {{"z", NULL, NULL, gauge, 0}, old, {"a b", NULL, NULL, gauge, 0}};
    char why[80];
    size_t index;
    CHECK_EQ(cnt_register_explain(&all, &old, 1, why, sizeof why, &index), CNT_OK);
    CHECK(index == 1 && !*why);
    CHECK_EQ(cnt_register_explain(&all, table, 2, why, sizeof why, &index), CNT_DUPLICATE);
    CHECK_TEXT(why, "entry 1, jobs: duplicate series or label");
    CHECK_EQ(cnt_register_explain(&all, table, 3, why, 8, &index), CNT_BAD_NAME);
    CHECK(index == 2 && !strcmp(why, "entry 2"));
    CHECK_EQ(cnt_register_explain(&all, NULL, 3, why, sizeof why, &index), CNT_INVALID);
    CHECK(index == 3 && !strcmp(why, cnt_strerror(CNT_INVALID)));
    CHECK_EQ(cnt_register(&all, &old, 1), CNT_DUPLICATE);
    CHECK_TEXT(scraped(), "# TYPE jobs gauge\njobs 0\n");
}

/* The verdict is the same in either order, and in one table or two. */
static cnt_status together(cnt_metric a, cnt_metric b) {
    const cnt_metric metrics[] = {a, b, a};
    cnt_status status = cnt_register(&all, metrics, 2);
    for (int i = 0; i < 2; i++) {
        cnt_destroy(&all);
        CHECK_EQ(cnt_register(&all, metrics + i, 1), CNT_OK);
        CHECK_EQ(cnt_register(&all, metrics + i + 1, 1), status);
    }
    cnt_destroy(&all);
    CHECK_EQ(cnt_register(&all, metrics + 1, 2), status);
    cnt_destroy(&all);
    return status;
}

#define X(source, labels) ((cnt_metric){"x", NULL, labels, source, 0})

Test(registry, entries_of_different_tables_clash_as_those_of_one_do) {
    CHECK_EQ(together(X(gauge, LABELS("a", "1", "b", "2")), X(gauge, LABELS("b", "2", "a", "1"))),
             CNT_DUPLICATE);
    CHECK_EQ(together(X(gauge, LABELS("a", "")), X(gauge, NULL)), CNT_DUPLICATE);
    CHECK_EQ(together(X(gauge, LABELS("a", "1")), X(counter, NULL)), CNT_TYPE_CONFLICT);
    CHECK_EQ(together(X(histogram, NULL), (cnt_metric){.name = "x_sum", .source = gauge}),
             CNT_TYPE_CONFLICT);
    CHECK_EQ(together(X(gauge, NULL), (cnt_metric){.name = "x_sum", .source = histogram}), CNT_OK);
}

Test(registry, a_family_clashes_with_whatever_a_client_could_make_it_duplicate) {
    const void *other = CNT_AS_COUNTER(&by_j);
    CHECK_EQ(together(X(family, NULL), X(counter, NULL)), CNT_DUPLICATE);
    CHECK_EQ(together(X(family, NULL), X(counter, LABELS("k", "1"))), CNT_DUPLICATE);
    CHECK_EQ(together(X(family, NULL), X(counter, LABELS("overflow", "true"))), CNT_DUPLICATE);
    CHECK_EQ(together(X(family, NULL), X(other, NULL)), CNT_DUPLICATE);
    CHECK_EQ(together(X(family, LABELS("j", "1")), X(other, LABELS("k", "1"))), CNT_DUPLICATE);
    CHECK_EQ(together(X(family, NULL), X(gauge, LABELS("a", "1"))), CNT_TYPE_CONFLICT);
    CHECK_EQ(together(X(family, NULL), X(counter, LABELS("a", "1"))), CNT_OK);
    CHECK_EQ(together(X(family, LABELS("a", "1")), X(counter, LABELS("k", "1"))), CNT_OK);
    CHECK_EQ(together(X(family, LABELS("a", "1")), X(family, LABELS("a", "2"))), CNT_OK);
}

Test(registry, a_familys_names_and_bounds_are_checked) {
    static const int64_t falling[] = {2, 1};
    static cnt_stat_family spaced = CNT_FAMILY_INIT("a b"), twice = CNT_FAMILY_INIT("a", "a"),
                           reserved = CNT_FAMILY_INIT("overflow");
    static cnt_hist_family le = CNT_FAMILY_INIT("le"), bad = CNT_HIST_FAMILY_INIT(falling, 2, "k");
    static cnt_loghist_family empty = CNT_LOGHIST_FAMILY_INIT(5, 5, "k");
    CHECK_EQ(cnt_register(&all, &X(CNT_AS_COUNTER(&spaced), NULL), 1), CNT_BAD_NAME);
    CHECK_EQ(cnt_register(&all, &X(CNT_AS_COUNTER(&reserved), NULL), 1), CNT_BAD_NAME);
    CHECK_EQ(cnt_register(&all, &X(family, LABELS("overflow", "no")), 1), CNT_BAD_NAME);
    CHECK_EQ(cnt_register(&all, &X(CNT_AS_HISTOGRAM(&le), NULL), 1), CNT_BAD_NAME);
    CHECK_EQ(cnt_register(&all, &X(CNT_AS_COUNTER(&twice), NULL), 1), CNT_DUPLICATE);
    CHECK_EQ(cnt_register(&all, &X(family, LABELS("k", "1")), 1), CNT_DUPLICATE);
    CHECK_EQ(cnt_register(&all, &X(CNT_AS_HISTOGRAM(&bad), NULL), 1), CNT_BAD_BOUNDS);
    CHECK_EQ(cnt_register(&all, &X(CNT_AS_HISTOGRAM(&empty), NULL), 1), CNT_BAD_BOUNDS);
}

Test(registry, after_any_history_it_accepts_and_writes_what_one_table_would) {
    enum { TABLES = 30, EACH = 2 };
    static const char *const names[] = {"a",          "a_sum", "a_count", "a_b",
                                        "a_b_bucket", "b",     "c",       "d"};
    static const char *const labels[][5] = {{NULL},     {"k", "1"}, {"k", "2"},          {"m", "1"},
                                            {"m", "2"}, {"m", "3"}, {"m", "1", "k", "1"}};
    const void *const sources[] = {counter, counter, counter, histogram, CNT_AS_COUNTER(&by_j)};
    static cnt_metric tables[TABLES][EACH], flat[TABLES * EACH];
    static char text[1 << 14];
    uint64_t dice = 0, accepted = 0;
    cnt_inc(cnt_with(&by_j, "v"));
    for (int step = 0; step < 1500; step++) {
        cnt_metric *table = tables[dice_below(&dice, TABLES)];
        size_t count = 0;
        CHECK_EQ(cnt_unregister(&all, table, EACH), table->name ? CNT_OK : CNT_INVALID);
        for (int i = 0; i < EACH; i++)
            table[i] = (cnt_metric){names[dice_below(&dice, COUNT_OF(names))], NULL,
                                    labels[dice_below(&dice, COUNT_OF(labels))],
                                    sources[dice_below(&dice, COUNT_OF(sources))], 0};
        for (int i = 0; i < TABLES * EACH; i++) {
            if (tables[i / EACH]->name)
                flat[count++] = tables[i / EACH][i % EACH];
        }
        bool fits = cnt_format_prometheus(text, sizeof text, NULL, flat, count) == CNT_OK;
        CHECK_EQ(cnt_register(&all, table, EACH) == CNT_OK, fits);
        if (fits)
            CHECK_TEXT(scraped(), text);
        else
            table->name = NULL;
        accepted += fits;
    }
    CHECK(accepted > 300 && accepted < 1200);
}

Test(registry, without_memory_a_table_is_refused_whole_and_the_rest_stays) {
    static char names[400][8];
    static cnt_metric metrics[COUNT_OF(names)];
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        snprintf(names[i], sizeof *names, "m%zu", i);
        metrics[i] = (cnt_metric){.name = names[i], .source = gauge};
    }
    CHECK_EQ(cnt_register(&all, metrics, 1), CNT_OK);
    size_t before = library_memory();
    for (int successes = 0;; successes++) {
        library_fail_after(successes);
        cnt_status status = cnt_register(&all, metrics + 1, COUNT_OF(names) - 1);
        library_fail_after(-1);
        if (successes && status == CNT_OK)
            break;
        CHECK_EQ(status, CNT_NO_MEMORY);
        CHECK_TEXT(scraped(), "# TYPE m0 gauge\nm0 0\n");
        CHECK_EQ(library_memory(), before);
    }
    CHECK_TEXT(scraped(), text_of(metrics, COUNT_OF(names)));
    library_fail_after(0);
    CHECK_EQ(cnt_unregister(&all, metrics, COUNT_OF(names)), CNT_OK);
    CHECK_EQ(library_memory(), 0);
}
