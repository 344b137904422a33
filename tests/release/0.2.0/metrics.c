/* Gauges and log-linear histograms. */
#include "cnt.h"

#include "program.h"

static void a_gauge_is_set_and_stepped(cnt_gauge *g) {
    EXPECT(cnt_gauge_read(g) == 0);
    cnt_gauge_set(g, -5);
    cnt_gauge_add(g, 20);
    cnt_gauge_sub(g, 3);
    EXPECT(cnt_gauge_take(g) == 12);
    GIVES(cnt_read(g), int64_t, 0);
    cnt_set(g, INT64_MAX);
    cnt_inc(g);
    GIVES(cnt_read((const cnt_gauge *)g), int64_t, INT64_MIN);
    cnt_dec(g);
    cnt_sub(g, INT64_MAX);
    cnt_add(g, 7);
    GIVES(cnt_take(g), int64_t, 7);
}

static void use_gauge(void) {
    cnt_gauge g = ALL_ZERO;
    a_gauge_is_set_and_stepped(&g);
    cnt_gauge_destroy(&g);
    memset((void *)&g, 0xff, sizeof g);
    cnt_gauge_init(&g);
    a_gauge_is_set_and_stepped(&g);
    cnt_destroy(&g);
}

/* h is empty, and its range includes 1,000 to 64,000. */
static void quantiles_are_within_one_percent(cnt_loghist *h) {
    cnt_quantile quantile;
    EXPECT(cnt_loghist_quantile(h, 0.5, &quantile) == CNT_EMPTY);
    for (int64_t v = 1000; v <= 64000; v += 1000)
        cnt_loghist_observe(h, v);
    EXPECT(cnt_loghist_count(h) == 64 && cnt_loghist_sum(h) == 2080000);
    EXPECT(cnt_loghist_quantile(h, 1.5, &quantile) == CNT_INVALID);
    for (int64_t rank = 1; rank <= 64; rank++) {
        EXPECT(cnt_loghist_quantile(h, (double)rank / 64, &quantile) == CNT_OK);
        EXPECT(quantile.low <= 1000 * rank && quantile.high >= 1000 * rank);
        EXPECT(quantile.estimate >= 990 * (double)rank && quantile.estimate <= 1010 * (double)rank);
    }
}

static void a_snapshot_has_the_exported_buckets(void) {
    static cnt_loghist h = CNT_LOGHIST_INIT(100, 1000000);
    const int64_t values[] = {-1, 100, 101, 5000, 1000000, 2000000};
    int64_t bounds[CNT_LOGHIST_MAX_BOUNDS];
    cnt_snapshot snapshot;
    for (size_t i = 0; i < COUNT_OF(values); i++)
        cnt_observe(&h, values[i]);
    size_t count = cnt_loghist_snapshot(&h, &snapshot, bounds);
    EXPECT(count > 1 && count <= CNT_LOGHIST_MAX_BOUNDS && snapshot.bucket_count == count + 1);
    EXPECT(snapshot.count == 6 && snapshot.sum == 3005200);
    for (size_t bucket = 0; bucket <= count; bucket++) {
        uint64_t inside = 0;
        for (size_t i = 0; i < COUNT_OF(values); i++) {
            inside += (bucket == 0 || values[i] > bounds[bucket - 1]) &&
                      (bucket == count || values[i] <= bounds[bucket]);
        }
        EXPECT(snapshot.buckets[bucket] == inside);
    }
    cnt_destroy(&h);
    EXPECT(cnt_loghist_snapshot(&h, &snapshot, NULL) == count && snapshot.count == 0);
}

/* The buckets of old and new programs are added up, so a range keeps its bounds. */
static void a_range_keeps_its_bounds(void) {
    static cnt_loghist wide = CNT_LOGHIST_INIT(1000, 60 * SECOND);
    static cnt_loghist narrow = CNT_LOGHIST_INIT(100, 1000000);
    int64_t bounds[CNT_LOGHIST_MAX_BOUNDS];
    cnt_snapshot snapshot;
    EXPECT(cnt_loghist_snapshot(&wide, &snapshot, bounds) == 28);
    EXPECT(bounds[0] == 1000 && bounds[27] == INT64_C(60000000000));
    for (int i = 0; i < 26; i++)
        EXPECT(bounds[1 + i] == INT64_C(1024) << i);
    EXPECT(cnt_loghist_snapshot(&narrow, &snapshot, bounds) == 28);
    EXPECT(bounds[0] == 100 && bounds[27] == 1000000);
    for (int i = 0; i < 26; i++)
        EXPECT(bounds[1 + i] == (int64_t)(i % 2 ? 192 : 128) << i / 2);
}

static void use_loghist(void) {
    static cnt_loghist all_zero;
    int64_t lowest = 10;
    cnt_loghist h = CNT_LOGHIST_INIT(lowest, 100000);
    quantiles_are_within_one_percent(&all_zero);
    quantiles_are_within_one_percent(&h);
    cnt_loghist_destroy(&h);
    EXPECT(cnt_loghist_init(&h, 500, 200000) == CNT_OK);
    quantiles_are_within_one_percent(&h);
    cnt_destroy(&h);
    EXPECT(cnt_loghist_init(&h, 5, 5) == CNT_BAD_BOUNDS);
    quantiles_are_within_one_percent(&h);
    cnt_destroy(&h);
}

void use_gauges_and_histograms(void) {
    use_gauge();
    use_loghist();
    a_snapshot_has_the_exported_buckets();
    a_range_keeps_its_bounds();
}
