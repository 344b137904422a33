/* A lookup, a removal or a visit is stopped before each of its steps in turn, and another runs. */
#include "puppet.h"

#include <stdio.h>
#include <stdlib.h>

SUITE(stopped_removals);

/* So many half fill the first table. Each new family has a new seed, and so other collisions. */
enum { SERIES = 8, FAMILIES = 40 };

static cnt_gauge_family family = CNT_FAMILY_INIT("k");
static cnt_gauge *series[SERIES], *found;

/* It is not UTF-8, so only a lookup's second search can find it, which no third makes up for. */
static const char *name_of(int number) {
    static _Thread_local char name[16];
    snprintf(name, sizeof name, "%d\xff", number);
    return name;
}

/* With a cap of 0, a lookup that misses does not look again under the lock. */
static void fill(void) {
    cnt_set_cap(&family, SERIES);
    for (int i = 0; i < SERIES; i++)
        cnt_remove(&family, name_of(i));
    for (int i = 0; i < SERIES; i++)
        cnt_set(series[i] = cnt_with(&family, name_of(i)), i);
    cnt_set_cap(&family, 0);
}

static void find_the_last(void) { found = cnt_with(&family, name_of(SERIES - 1)); }

static void remove_the_others(void) {
    for (int i = 0; i < SERIES - 1; i++)
        CHECK(cnt_remove(&family, name_of(i)));
}

Test(stopped_removals, a_stopped_lookup_finds_a_series_that_removals_have_moved) {
    puppet *p = puppet_new();
    for (int round = 0; round < FAMILIES; round++, cnt_destroy(&family)) {
        fill();
        for (unsigned steps = 0; puppet_run_for(p, find_the_last, steps); steps++, fill()) {
            remove_the_others();
            puppet_finish(p);
            CHECK(found == series[SERIES - 1]);
        }
    }
    puppet_free(p);
}

Test(stopped_removals, a_stopped_removal_neither_delays_a_lookup_nor_hides_its_series) {
    puppet *p = puppet_new();
    for (int round = 0; round < FAMILIES; round++, cnt_destroy(&family)) {
        fill();
        for (bool stopped = puppet_run_for(p, remove_the_others, 0); stopped;
             stopped = puppet_step(p)) {
            find_the_last();
            CHECK(found == series[SERIES - 1]);
        }
    }
    puppet_free(p);
}

static cnt_registry all;
static int visits_of_the_last;

static bool check_series(void *unused, const cnt_sample *sample) {
    (void)unused;
    CHECK_EQ(sample->value, strtol(sample->labels[1], NULL, 10));
    visits_of_the_last += sample->value == SERIES - 1;
    return true;
}

static void visit(void) {
    visits_of_the_last = 0;
    CHECK_EQ(cnt_visit(&all, check_series, NULL), CNT_OK);
    CHECK_EQ(visits_of_the_last, 1);
}

Test(stopped_removals, a_stopped_visit_never_gives_a_value_under_the_name_of_another_series) {
    static const cnt_metric metric = {.name = "x", .source = CNT_AS_GAUGE(&family)};
    puppet *p = puppet_new();
    int interleaved = 0;
    CHECK_EQ(cnt_register(&all, &metric, 1), CNT_OK);
    fill();
    for (unsigned steps = 0; puppet_run_for(p, visit, steps); steps++) {
        if (!puppet_holds_a_lock(p)) {
            remove_the_others();
            cnt_set_cap(&family, SERIES);
            for (int i = 0; i < SERIES - 1; i++) /* each gets the memory of another */
                cnt_set(cnt_with(&family, name_of(i)), i);
            interleaved++;
        }
        puppet_finish(p);
    }
    CHECK(interleaved > 2 * SERIES);
    puppet_free(p);
}
