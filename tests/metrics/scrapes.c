/* cnt_write_prometheus: its pieces, and what may happen between and during them. */
#include "crew.h"
#include "text.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

SUITE(scrapes);

enum { MANY = 3000 }; /* series, which take several pieces */

static cnt_registry all;
static cnt_gauge gauge;
static page p;

/* A part of a program that comes and goes. It is on the heap, so a late use is a sanitizer's error.
 */
typedef struct module {
    cnt_stat_family family;
    char name[8], id[8], help[8];
    const char *labels[3];
    cnt_metric metric;
} module;

static module *module_load(const char *name, int id, int series) {
    module *m = malloc(sizeof *m);
    CHECK(m);
    *m = (module){.family = CNT_FAMILY_INIT("k"), .help = "Help.", .labels = {"id", m->id}};
    snprintf(m->name, sizeof m->name, "%s", name);
    snprintf(m->id, sizeof m->id, "%d", id);
    m->metric = (cnt_metric){m->name, m->help, m->labels, CNT_AS_COUNTER(&m->family), 0};
    fill_family(&m->family, series);
    CHECK_EQ(cnt_register(&all, &m->metric, 1), CNT_OK);
    return m;
}

static void module_free(module *m) {
    cnt_destroy(&m->family);
    memset((void *)m, 0xff, sizeof *m);
    free(m);
}

static void module_unload(module *m) {
    CHECK_EQ(cnt_unregister(&all, &m->metric, 1), CNT_OK);
    module_free(m);
}

static module *modules[3];

static void unload_all(void) {
    for (size_t i = 0; i < COUNT_OF(modules); i++) {
        if (modules[i])
            module_unload(modules[i]);
    }
}

static bool fail_second_piece(void) { return p.pieces < 2; }

Test(scrapes, a_failed_write_is_the_last_and_leaves_nothing_behind, .fini = unload_all) {
    modules[0] = module_load("a", 0, MANY);
    size_t before = library_memory();
    p.after_piece = fail_second_piece;
    CHECK_EQ(page_scrape(&p, &all), CNT_WRITE_FAILED);
    CHECK(p.pieces == 2 && library_memory() == before);
    p.after_piece = NULL;
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    CHECK(p.pieces > 3 && sum_of_samples(p.bytes) == MANY);
    CHECK_EQ(cnt_write_prometheus(&all, NULL, NULL), CNT_INVALID);
}

Test(scrapes, a_series_of_any_length_is_written_whole_or_not_at_all) {
    static char value[200000];
    memset(value, '"', sizeof value - 1);
    const cnt_metric metric = {"x", value, LABELS("k", value), CNT_AS_GAUGE(&gauge), 0};
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    size_t before = library_memory();
    cnt_status status = CNT_NO_MEMORY;
    int successes = 0;
    for (; status == CNT_NO_MEMORY; successes++) {
        library_fail_after(successes);
        status = page_scrape(&p, &all);
        CHECK((status == CNT_OK) == (p.length > 0) && library_memory() == before);
    }
    library_fail_after(-1);
    CHECK(successes > 2);
    CHECK_TEXT(p.bytes, text_of(&metric, 1));
}

/* On another thread, which the writer waits for: so nothing that it needs is held. */
static void (*meanwhile)(int);

static bool stall_first_piece(void) {
    if (p.pieces == 1)
        crew_run(1, meanwhile);
    return true;
}

static void scrape_slowly(void (*job)(int)) {
    meanwhile = job;
    p.after_piece = stall_first_piece;
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
}

static cnt_quota quota = CNT_QUOTA_INIT(10);

static void update_and_scrape(int unused) {
    static page other;
    (void)unused;
    fill_family(&modules[0]->family, 2 * MANY);
    CHECK(cnt_try_acquire(&quota, 3) && cnt_set_limit(&quota, 5) == CNT_OK);
    CHECK_EQ(page_scrape(&other, &all), CNT_OK);
    CHECK_EQ(sum_of_samples(other.bytes), 3 * MANY + 3);
}

Test(scrapes, a_slow_scraper_delays_no_update_and_no_other_scrape, .fini = unload_all) {
    static const cnt_metric metric = {.name = "q", .source = CNT_AS_GAUGE(&quota)};
    modules[0] = module_load("a", 0, MANY);
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    scrape_slowly(update_and_scrape);
    CHECK_EQ(occurrences(p.bytes, "\na{"), 2 * MANY);
    CHECK(strstr(p.bytes, "\nq 3\n"));
}

static void replace_first_module(int unused) {
    (void)unused;
    module_unload(modules[0]);
    modules[0] = module_load("b", 2, 1);
}

Test(scrapes, a_family_may_be_freed_halfway_and_what_is_new_waits_for_the_next_scrape,
     .fini = unload_all) {
    modules[0] = module_load("b", 0, MANY);
    modules[1] = module_load("b", 1, 5);
    modules[2] = module_load("c", 0, 7);
    scrape_slowly(replace_first_module);
    CHECK(occurrences(p.bytes, "b{id=\"0\"") - 1 < MANY - 1);
    CHECK(occurrences(p.bytes, "b{id=\"1\"") == 5 && occurrences(p.bytes, "\nc{") == 7);
    CHECK(occurrences(p.bytes, "# TYPE b") == 1 && occurrences(p.bytes, "# TYPE c") == 1);
    CHECK(!strstr(p.bytes, "id=\"2\""));
}

static void shift_the_entries(int unused) {
    (void)unused;
    module_unload(modules[0]);
    modules[0] = NULL;
}

Test(scrapes, an_entry_that_stays_is_written_once_as_those_before_it_go, .fini = unload_all) {
    modules[0] = module_load("a", 0, 1);
    modules[1] = module_load("b", 0, MANY);
    modules[2] = module_load("c", 0, 1);
    scrape_slowly(shift_the_entries);
    CHECK_EQ(sum_of_samples(p.bytes), MANY + 2);
}

static bool destroy_everything(void) {
    cnt_destroy(&all);
    memset((void *)&all, 0xff, sizeof all);
    module_free(modules[0]);
    return true;
}

Test(scrapes, the_writer_may_destroy_the_registry) {
    modules[0] = module_load("a", 0, MANY);
    p.after_piece = destroy_everything;
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    CHECK_EQ(p.pieces, 1);
}

static int64_t call_back(void *context) {
    static const cnt_metric late = {.name = "late", .source = CNT_AS_GAUGE(&gauge)};
    CHECK_EQ(cnt_register(&all, &late, 1), CNT_OK);
    CHECK_EQ(cnt_unregister(&all, context, 1), CNT_BUSY);
    cnt_inc(cnt_with(&modules[0]->family, "new"));
    return (int64_t)cnt_read(&quota) + 42;
}

Test(scrapes, a_function_may_call_cnt_but_not_unregister, .fini = unload_all) {
    static cnt_metric metric;
    static cnt_function f = CNT_FUNCTION_INIT(call_back, &metric);
    metric = (cnt_metric){.name = "f", .source = CNT_AS_GAUGE(&f)};
    modules[0] = module_load("g", 0, 0);
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    CHECK_TEXT(p.bytes, "# TYPE f gauge\nf 42\n"
                        "# HELP g Help.\n# TYPE g counter\ng{id=\"0\",k=\"new\"} 1\n");
}

static actor *remover;
static atomic_int locks_taken, removed;

static void count_lock(void) { locks_taken++; }

static void remove_entry(void *metric) {
    library_on_lock(count_lock);
    CHECK_EQ(cnt_unregister(&all, metric, 1), CNT_OK);
    removed = true;
}

static int64_t hold_up_removal(void *metric) {
    actor_post(remover, remove_entry, metric);
    AWAIT(locks_taken > 2 || removed);
    crew_run(1, shift_the_entries); /* another entry need not wait */
    return removed;
}

Test(scrapes, unregistering_waits_for_a_running_function_of_that_entry_alone) {
    static cnt_metric metric;
    static cnt_function f = CNT_FUNCTION_INIT(hold_up_removal, &metric);
    metric = (cnt_metric){.name = "f", .source = CNT_AS_GAUGE(&f)};
    modules[0] = module_load("g", 0, 1);
    remover = actor_start();
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    actor_wait(remover);
    actor_end(remover);
    CHECK_TEXT(p.bytes, "# TYPE f gauge\nf 0\n");
}

static int64_t have_first_module_unloaded(void *unused) {
    (void)unused;
    crew_run(1, shift_the_entries);
    return 7;
}

Test(scrapes, unregistering_the_entry_that_gave_the_help_does_not_wait_for_anothers_function) {
    static const cnt_function f = CNT_FUNCTION_INIT(have_first_module_unloaded, NULL);
    static cnt_stat stat;
    const cnt_metric metric = {"f", NULL, LABELS("id", "0"), CNT_AS_COUNTER(&f), 0};
    module *m = modules[0] = module_load("f", 1, 0);
    CHECK_EQ(cnt_unregister(&all, &m->metric, 1), CNT_OK);
    m->metric.source = CNT_AS_COUNTER(&stat); /* a family would be written first */
    CHECK(cnt_register(&all, &m->metric, 1) == CNT_OK && cnt_register(&all, &metric, 1) == CNT_OK);
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    CHECK_TEXT(p.bytes, "# HELP f Help.\n# TYPE f counter\nf{id=\"0\"} 7\n");
}

static void come_and_go_or_scrape(int id) {
    static page pages[2];
    do {
        if (id >= 2) {
            module_unload(module_load(id % 2 ? "a" : "b", id, 40));
            continue;
        }
        CHECK_EQ(page_scrape(&pages[id], &all), CNT_OK);
        CHECK(occurrences(pages[id].bytes, "# TYPE a") <= 1);
        CHECK_EQ(occurrences(pages[id].bytes, "# TYPE b"), 1);
        CHECK_EQ(occurrences(pages[id].bytes, "b{id=\"9\""), 600);
    } while (stressing());
}

Test(scrapes, modules_come_and_go_under_concurrent_scrapes, .fini = unload_all) {
    modules[0] = module_load("b", 9, 600);
    stress_for_ms(200);
    crew_run(5, come_and_go_or_scrape);
}
