/* Two copies of cnt that share a family, a histogram and a registry. */
#include "copy.h"
#include "text.h"

#include <math.h>
#include <stdio.h>

SUITE(copies);

Test(copies, counts_are_exact_and_all_storage_is_from_the_copy_that_came_first) {
    static cnt_stat_family family = CNT_FAMILY_INIT("k");
    static cnt_loghist h = CNT_LOGHIST_INIT(0, 1000000);
    static const cnt_metric metrics[] = {{.name = "f", .source = CNT_AS_COUNTER(&family)},
                                         {.name = "h", .source = CNT_AS_HISTOGRAM(&h)}};
    static cnt_registry all;
    static page p;
    cnt_quantile quantile;
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    fill_family(&family, 1);
    cnt_observe(&h, 1);
    cnt_destroy(&family); /* so that the slots' own memory is there */
    size_t before = library_memory();
    fill_family(&family, 1);
    CHECK_EQ(cnt_register(&all, metrics, 1), CNT_OK);
    CHECK_EQ(copy_register(&all, metrics + 1), CNT_OK);
    for (int i = 0; i < 1000; i++) {
        char value[16];
        snprintf(value, sizeof value, "%06d", i);
        copy_count(&family, value);
        copy_observe(&h, 1000 * i + 1000);
    }
    CHECK_EQ(copy_allocations(), 0);
    fill_family(&family, 1000);
    CHECK(!cnt_loghist_quantile(&h, 0.5, &quantile) && fabs(quantile.estimate / 5e5 - 1) < 0.01);
    CHECK_EQ(copy_write(&all, page_write, &p), CNT_OK);
    CHECK_TEXT(p.bytes, text_of(metrics, 2));
    CHECK_EQ(sum_of_samples(samples_of(metrics[0].source, 0)), 2001);
    copy_destroy(&family, &h, &all);
    CHECK(library_memory() == before && copy_allocations() == 0);
}

Test(copies, one_may_remove_and_reuse_a_series_that_is_hot_in_the_other) {
    static cnt_stat_family family = CNT_FAMILY_INIT("k");
    cnt_stat *old = cnt_with(&family, "old");
    make_hot(old);
    cnt_add(old, 50);
    CHECK(copy_remove(&family, "old") && !cnt_remove(&family, "old"));
    copy_count(&family, "new");
    CHECK(cnt_with(&family, "new") == old && !copy_allocations());
    cnt_inc(old);
    CHECK_TEXT(samples_of(CNT_AS_COUNTER(&family), 0), "x{k=\"new\"} 2\n");
}
