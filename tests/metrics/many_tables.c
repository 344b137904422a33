/* The index of a registry: its verdicts against a model, and its growth in counted steps. */
#include "dice.h"
#include "text.h"

#include <stdio.h>
#include <string.h>

SUITE(many_tables);

static void emit_nothing(void *unused, cnt_sink *sink) { (void)unused, (void)sink; }

static cnt_stat stat;
static cnt_stat_family by_c = CNT_FAMILY_INIT("c");
static const cnt_collector collector = CNT_COLLECTOR_INIT(emit_nothing, NULL);
static cnt_registry all;

/* The model: a series is a value, from 0 to 3, for each of the labels a, b and c, where 0 is no
 * label. An entry is the set of the 64 series that it could have. */
enum { LABEL_COUNT = 3, PLAIN = 0, FAMILY, COLLECTOR };

typedef struct module {
    cnt_metric metric;
    const char *labels[2 * LABEL_COUNT + 1];
    uint64_t series; /* 0 while it is not registered */
} module;

static uint64_t describe(module *m, uint64_t *dice) {
    static const char *const names[] = {"a", "b", "c"}, *const values[] = {"", "1", "10", "2"};
    const void *const sources[] = {CNT_AS_COUNTER(&stat), CNT_AS_COUNTER(&by_c),
                                   CNT_AS_COUNTER(&collector)};
    uint64_t kind = dice_below(dice, 2) ? PLAIN : dice_below(dice, 3), series = UINT64_MAX;
    const char **label = m->labels;
    for (uint64_t n = 0, first = dice_below(dice, LABEL_COUNT); n < LABEL_COUNT; n++) {
        uint64_t i = (first + n) % LABEL_COUNT, value = 0;
        if (kind == FAMILY && i == 2)
            continue;
        if (dice_below(dice, 4)) {
            *label++ = names[i];
            *label++ = values[value = dice_below(dice, 4)];
        } else if (kind == COLLECTOR) {
            continue;
        }
        for (uint64_t s = 0; s < 64; s++)
            series &= ~((uint64_t)((s >> 2 * i) % 4 != value) << s);
    }
    *label = NULL;
    m->metric = (cnt_metric){dice_below(dice, 4) ? "x" : "y", NULL, m->labels, sources[kind], 0};
    return series;
}

static bool count_sample(void *count, const cnt_sample *sample) {
    (void)sample;
    return ++*(size_t *)count;
}

Test(many_tables, an_entry_is_refused_just_when_it_could_have_a_series_of_another) {
    static module modules[40];
    uint64_t dice = 0, accepted = 0;
    for (int step = 0; step < 10000; step++) {
        module *m = &modules[dice_below(&dice, COUNT_OF(modules))];
        size_t plain = 0, visited = 0;
        bool clashes = false;
        check_case("step", (uint64_t)step);
        CHECK_EQ(cnt_unregister(&all, &m->metric, 1), m->series ? CNT_OK : CNT_INVALID);
        m->series = 0;
        uint64_t series = describe(m, &dice);
        for (const module *other = modules; other < modules + COUNT_OF(modules); other++)
            clashes |= other->series & series && *other->metric.name == *m->metric.name;
        CHECK_EQ(cnt_register(&all, &m->metric, 1), clashes ? CNT_DUPLICATE : CNT_OK);
        m->series = clashes ? 0 : series;
        accepted += !clashes;
        if (step % 50)
            continue;
        for (const module *other = modules; other < modules + COUNT_OF(modules); other++)
            plain += other->series && other->metric.source == CNT_AS_COUNTER(&stat);
        CHECK(cnt_visit(&all, count_sample, &visited) == CNT_OK && visited == plain);
    }
    CHECK(accepted > 2000 && accepted < 8000);
}

enum { MOST = 10000 };

/* The steps and allocations of registering so many tables, and of taking them out again. */
static uint64_t work_for(size_t count, const void *source, bool one_name) {
    static module modules[MOST];
    static char ids[MOST][24];
    uint64_t before = library_steps(), allocations = library_allocations();
    for (size_t i = 0; i < count; i++) {
        module *m = &modules[i];
        snprintf(ids[i], sizeof *ids, "t%05zu", i); /* in order: the worst for a plain tree */
        *m = (module){{one_name ? "x" : ids[i], NULL, m->labels, source, 0},
                      {"db", "main", "table", ids[i]},
                      0};
        CHECK_EQ(cnt_register(&all, &m->metric, 1), CNT_OK);
    }
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(cnt_unregister(&all, &modules[i].metric, 1), CNT_OK);
    CHECK(library_allocations() - allocations < 20 && !library_memory());
    return library_steps() - before;
}

Test(many_tables, ten_times_the_tables_take_at_most_fifteen_times_the_steps) {
    const void *const sources[] = {CNT_AS_COUNTER(&stat), CNT_AS_COUNTER(&by_c),
                                   CNT_AS_COUNTER(&collector)};
    for (size_t i = 0; i < 2 * COUNT_OF(sources); i++) {
        check_case("shape", i);
        uint64_t few = work_for(MOST / 10, sources[i / 2], i % 2);
        uint64_t many = work_for(MOST, sources[i / 2], i % 2);
        if (few < MOST / 10 || many > 15 * few)
            check_fail(__FILE__, __LINE__, "%.0f steps became %.0f", (double)few, (double)many);
    }
}
