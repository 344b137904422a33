/* What the library allocates, measured through CNT_CALLOC and CNT_FREE. */
#include "limiter.h"

#include <stdio.h>

SUITE(memory);

#ifdef SANITIZED
enum { CYCLES = 20000 };
#else
enum { CYCLES = 1000000 };
#endif

static void check_flat(void (*cycle)(void), int cycles) {
    cycle();
    size_t before = probe_memory();
    CHECK(before > 0);
    for (int i = 0; i < cycles; i++)
        cycle();
    CHECK_EQ(probe_memory(), before);
}

static void cycle_a_stat(void) {
    cnt_stat c;
    cnt_stat_init(&c);
    cnt_inc(&c);
    CHECK_EQ(cnt_read(&c), 1);
    cnt_destroy(&c);
}

Test(memory, stays_flat_over_a_million_creates_and_destroys) { check_flat(cycle_a_stat, CYCLES); }

static void cycle_the_other_flavours(void) {
    static cnt_eventual eventual;
    static cnt_sloppy sloppy;
    static cnt_max max;
    static cnt_min min;
    static cnt_hist hist;
    cnt_inc(&eventual);
    cnt_inc(&sloppy);
    cnt_observe(&max, 1);
    cnt_observe(&min, 1);
    cnt_observe(&hist, 1);
    cnt_destroy(&eventual);
    cnt_destroy(&sloppy);
    cnt_destroy(&max);
    cnt_destroy(&min);
    cnt_destroy(&hist);
    for (flavour kind = APPROX; kind <= QUOTA; kind++) {
        limiter l;
        limiter_init(&l, kind, 1000);
        limiter_draw(&l);
        limiter_destroy(&l);
    }
}

/* Enough cycles that one leaked word in each would outgrow the first block. */
Test(memory, stays_flat_for_every_flavour) { check_flat(cycle_the_other_flavours, 8500); }

static cnt_stat visits;

static void visit(int id) {
    (void)id;
    cnt_inc(&visits);
}

static void cycle_a_thread(void) { crew_run(1, visit); }

Test(memory, stays_flat_as_threads_come_and_go) {
    check_flat(cycle_a_thread, 50);
    CHECK_EQ(cnt_read(&visits), 51);
}

static void cycle_an_attachment(void) {
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    cnt_thread_detach();
}

Test(memory, stays_flat_as_a_thread_attaches_and_detaches) {
    check_flat(cycle_an_attachment, 1000);
}

Test(memory, striped_counters_and_unused_counters_take_none) {
    static cnt_striped striped;
    cnt_inc(&striped);
    CHECK_EQ(cnt_read(&striped) + cnt_read(&visits), 1);
    cnt_destroy(&visits);
    CHECK_EQ(probe_memory(), 0);
}

Test(memory, a_long_export_frees_what_it_takes) {
    static char names[100][4], text[10000];
    static cnt_metric metrics[COUNT_OF(names)];
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        snprintf(names[i], sizeof *names, "m%zu", i);
        metrics[i] = (cnt_metric){.name = names[i], .source = CNT_AS_GAUGE(&visits)};
    }
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, NULL, metrics, 100), CNT_OK);
    metrics[99] = metrics[0];
    CHECK_EQ(cnt_format_prometheus(text, sizeof text, NULL, metrics, 100), CNT_DUPLICATE);
    CHECK_EQ(probe_memory(), 0);
}
