/* An advance of a cnt_interval is stopped before each of its steps in turn, and a value comes. */
#include "puppet.h"

SUITE(stopped_intervals);

static cnt_loghist h = CNT_LOGHIST_INIT(1, 50);
static cnt_interval recent;

static void advance(void) { cnt_interval_advance(&recent); }

static bool has_a_value(void) {
    cnt_quantile quantile;
    return cnt_interval_quantile(&recent, 0.5, &quantile) == CNT_OK;
}

Test(stopped_intervals, a_value_that_comes_during_an_advance_counts_in_exactly_one_interval) {
    const int64_t values[] = {25, 51}; /* in a row, and at an end */
    puppet *p = puppet_new();
    CHECK_EQ(cnt_interval_init(&recent, &h), CNT_OK);
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        int early = 0, late = 0;
        cnt_observe(&h, values[i]); /* so that later ones need no lock */
        advance();
        for (unsigned steps = 0; puppet_run_for(p, advance, steps); steps++) {
            check_case("steps", steps);
            cnt_observe(&h, values[i]);
            puppet_finish(p);
            early += has_a_value();
            advance();
            late += has_a_value();
            CHECK_EQ(early + late, steps + 1);
        }
        CHECK(early && late);
    }
    puppet_free(p);
}
