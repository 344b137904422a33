/* Extremes, histograms and the export. */
#include "cnt.h"

#include "program.h"

/* The winner is that of -3 and 5. */
#define USE_EXTREME(type, nothing, winner) \
    do { \
        static type c; \
        const type *constant = &c; \
        int64_t v = 0; \
        EXPECT(!type##_try_read(&c, &v) && v == (nothing) && type##_read(&c) == (nothing)); \
        type##_observe(&c, -3); \
        cnt_observe(&c, 5); \
        GIVES(cnt_read(constant), int64_t, winner); \
        GIVES(cnt_try_read(constant, &v), bool, true); \
        EXPECT(v == (winner) && type##_take(&c) == (winner) && !cnt_try_read(&c, &v)); \
        cnt_observe(&c, nothing); \
        EXPECT(type##_try_take(&c, &v) && v == (nothing)); \
        GIVES(cnt_try_take(&c, &v), bool, false); \
        type##_destroy(&c); \
        type##_init(&c); \
        cnt_observe(&c, 0); \
        GIVES(cnt_take(&c), int64_t, 0); \
        EXPECT(cnt_read(&c) == (nothing)); \
        cnt_destroy(&c); \
    } while (0)

static void use_histogram(void) {
    int64_t bounds[3];
    cnt_hist h;
    cnt_snapshot snapshot;
    cnt_quantile median;
    EXPECT(cnt_hist_exponential(bounds, 3, 10, 1) == CNT_INVALID);
    EXPECT(cnt_hist_exponential(bounds, 3, INT64_MAX / 2, 10) == CNT_TOO_LARGE);
    EXPECT(cnt_hist_exponential(bounds, 3, 10, 10) == CNT_OK);
    EXPECT(bounds[0] == 10 && bounds[1] == 100 && bounds[2] == 1000);
    EXPECT(cnt_hist_init(&h, bounds, 3) == CNT_OK);
    EXPECT(cnt_hist_quantile(&h, 0.5, &median) == CNT_EMPTY);
    cnt_hist_observe(&h, 10);
    cnt_observe(&h, 11);
    cnt_observe(&h, 1001);
    EXPECT(cnt_hist_count(&h) == 3 && cnt_hist_sum(&h) == 1022);
    cnt_hist_snapshot(&h, &snapshot);
    EXPECT(snapshot.count == 3 && snapshot.sum == 1022 && snapshot.bucket_count == 4);
    for (int i = 0; i < 4; i++)
        EXPECT(snapshot.buckets[i] == (i == 2 ? 0U : 1U));
    EXPECT(cnt_hist_quantile(&h, 1.5, &median) == CNT_INVALID);
    EXPECT(cnt_hist_quantile(&h, 0.5, &median) == CNT_OK);
    EXPECT(median.low == 11 && median.high == 100);
    EXPECT(median.estimate >= 11 && median.estimate <= 100);
    cnt_hist_destroy(&h);
    bounds[1] = bounds[0];
    EXPECT(cnt_hist_init(&h, bounds, 3) == CNT_BAD_BOUNDS);
    cnt_destroy(&h);
}

static cnt_stat stat;
static cnt_striped striped;
static cnt_eventual eventual;
static cnt_sloppy sloppy = CNT_SLOPPY_INIT(100);
static cnt_approx approx = CNT_APPROX_INIT(100);
static cnt_exact exact = CNT_EXACT_INIT(100);
static cnt_signal signalled = CNT_SIGNAL_INIT(100);
static cnt_quota quota = CNT_QUOTA_INIT(100);
static cnt_max most;
static cnt_min least;
static cnt_hist hist;

static char text[2048];
static size_t length;

static void expect_export(const cnt_metric *metrics, size_t count, const char *wanted) {
    EXPECT(cnt_format_prometheus(NULL, 0, &length, metrics, count) == CNT_SHORT_BUFFER);
    EXPECT(length == strlen(wanted));
    EXPECT(cnt_format_prometheus(text, length, &length, metrics, count) == CNT_SHORT_BUFFER);
    EXPECT(text[0] == '\0');
    EXPECT(cnt_format_prometheus(text, length + 1, &length, metrics, count) == CNT_OK);
    if (strcmp(text, wanted) != 0)
        fputs(text, stderr);
    EXPECT(strcmp(text, wanted) == 0);
}

static void each_flavour_is_a_source(void) {
#define EACH(AS) \
    AS(&stat), AS(&striped), AS(&eventual), AS(&sloppy), AS(&approx), AS(&exact), AS(&signalled), \
        AS((const cnt_quota *)&quota)
    static const void *const sources[] = {EACH(CNT_AS_COUNTER), EACH(CNT_AS_GAUGE)};
    cnt_add(&stat, 1);
    cnt_add(&striped, 2);
    cnt_add(&eventual, 3);
    cnt_add(&sloppy, 4);
    EXPECT(cnt_try_add(&approx, 5) && cnt_try_add(&exact, 6) && cnt_try_add(&signalled, 7));
    EXPECT(cnt_try_acquire(&quota, 8));
    for (int i = 0; i < 16; i++) {
        cnt_metric metric = {"m", NULL, NULL, sources[i], 0};
        char wanted[64];
        snprintf(wanted, sizeof wanted, "# TYPE m %s\nm %d\n", i < 8 ? "counter" : "gauge",
                 i % 8 + 1);
        expect_export(&metric, 1, wanted);
    }
}

static void the_export_keeps_its_text(void) {
    static const char *const labels[] = {"path", "a\"\\\n", NULL};
    static const cnt_metric metrics[] = {
        {"time_seconds", "Two\nlines.", NULL, CNT_AS_HISTOGRAM(&hist), 1e-3},
        {"most", "Gr\xc3\xb6\xc3\x9fte.", labels, CNT_AS_GAUGE(&most), 0},
#ifdef __cplusplus
        {"least", NULL, NULL, CNT_AS_GAUGE(&least), 0},
#else
        {.name = "least", .source = CNT_AS_GAUGE(&least)},
#endif
    };
    const int64_t bound = 250;
    EXPECT(cnt_hist_init(&hist, &bound, 1) == CNT_OK);
    cnt_observe(&hist, 1500);
    cnt_observe(&most, -9);
    expect_export(metrics, 3,
                  "# TYPE least gauge\n"
                  "least NaN\n"
                  "# HELP most Gr\xc3\xb6\xc3\x9fte.\n"
                  "# TYPE most gauge\n"
                  "most{path=\"a\\\"\\\\\\n\"} -9\n"
                  "# HELP time_seconds Two\\nlines.\n"
                  "# TYPE time_seconds histogram\n"
                  "time_seconds_bucket{le=\"0.25\"} 0\n"
                  "time_seconds_bucket{le=\"+Inf\"} 1\n"
                  "time_seconds_sum 1.5\n"
                  "time_seconds_count 1\n");
}

static void expect_refusal(const char *name, const char *help, const void *source, cnt_status why) {
    static const char *const labels[] = {"a", "b", NULL};
    const cnt_metric metrics[] = {
        {"m", NULL, labels, CNT_AS_COUNTER(&stat), 0},
        {name, help, why == CNT_DUPLICATE ? labels : NULL, source, 0},
    };
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, metrics, 2) == why);
    EXPECT(length == 1 && text[0] != '\0');
}

void use_metrics(void) {
    USE_EXTREME(cnt_max, INT64_MIN, 5);
    USE_EXTREME(cnt_min, INT64_MAX, -3);
    use_histogram();
    each_flavour_is_a_source();
    the_export_keeps_its_text();
    expect_refusal("9", NULL, CNT_AS_COUNTER(&stat), CNT_BAD_NAME);
    expect_refusal("n", "\xff", CNT_AS_COUNTER(&stat), CNT_BAD_TEXT);
    expect_refusal("m", NULL, CNT_AS_COUNTER(&stat), CNT_DUPLICATE);
    expect_refusal("m", NULL, CNT_AS_GAUGE(&stat), CNT_TYPE_CONFLICT);
    expect_refusal("n", NULL, NULL, CNT_INVALID);
}
