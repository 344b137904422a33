#include "module.h"

static counters own = COUNTERS_INIT;

/* Counts in so many wide histograms that the thread needs a longer block than its first. */
static void outgrow_block(void) {
    static cnt_hist many[1100];
    int64_t bounds[CNT_HIST_MAX_BOUNDS];
    CHECK_EQ(cnt_hist_exponential(bounds, COUNT_OF(bounds), 1, 1.1), CNT_OK);
    for (size_t i = 0; i < COUNT_OF(many); i++) {
        CHECK_EQ(cnt_hist_init(&many[i], bounds, COUNT_OF(bounds)), CNT_OK);
        cnt_observe(&many[i], (int64_t)i);
    }
    for (size_t i = 0; i < COUNT_OF(many); i++) {
        CHECK(cnt_hist_count(&many[i]) == 1 && cnt_hist_sum(&many[i]) == (int64_t)i);
        cnt_destroy(&many[i]);
    }
}

static void use(void *all) { counters_use(all); }

static const module calls = {.own = &own,
                             .use = use,
                             .work = counters_work,
                             .check_room = counters_check_room,
                             .check_alone = counters_check_alone,
                             .destroy = counters_destroy,
                             .attach = cnt_thread_attach,
                             .install = cnt_signal_install,
                             .start_aggregator = cnt_aggregator_start,
                             .stop_aggregator = cnt_aggregator_stop,
                             .outgrow_block = outgrow_block,
                             .drain = cnt_quota_drain,
                             .acquire = cnt_quota_acquire,
                             .format = cnt_format_prometheus};

const module *get_module(void) { return &calls; }
