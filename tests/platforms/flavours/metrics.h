/* Part of flavours.c: metrics and their export. */

static cnt_max highest;
static cnt_min lowest;
static cnt_hist spread;

THREAD(observe) {
    for (int64_t i = 1; i <= 1000; i++) {
        cnt_observe(&highest, i << 32);
        cnt_observe(&lowest, -(i << 32));
        cnt_observe(&spread, i << 32);
    }
    return 0;
}

static void metrics_are_exported_past_32_bits(void) {
    static const char *const labels[] = {"side", "low", NULL};
    const int64_t bounds[] = {BIG, 100 * BIG};
    const cnt_metric metrics[] = {
        {.name = "high", .help = "The peak.", .source = CNT_AS_GAUGE(&highest), .scale = 1e-9},
        {.name = "low", .labels = labels, .source = CNT_AS_GAUGE(&lowest)},
        {.name = "spread", .source = CNT_AS_HISTOGRAM(&spread)},
        {.name = "sum_total", .source = CNT_AS_COUNTER(&plain)},
    };
    char text[1024];
    size_t length;
    cnt_quantile median;
    EXPECT(cnt_hist_init(&spread, bounds, 2) == CNT_OK);
    in_parallel(observe, NULL, NULL);
    EXPECT(cnt_hist_quantile(&spread, 0.5, &median) == CNT_OK && median.high == 100 * BIG);
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, metrics, 4) == CNT_OK);
    fputs(text, stdout);
    EXPECT(length == strlen(text));
    EXPECT(!strcmp(text, "# HELP high The peak.\n"
                         "# TYPE high gauge\n"
                         "high 4294.967296\n"
                         "# TYPE low gauge\n"
                         "low{side=\"low\"} -4294967296000\n"
                         "# TYPE spread histogram\n"
                         "spread_bucket{le=\"21474836480\"} 20\n"
                         "spread_bucket{le=\"2147483648000\"} 2000\n"
                         "spread_bucket{le=\"+Inf\"} 4000\n"
                         "spread_sum 8598524526592000\n"
                         "spread_count 4000\n"
                         "# TYPE sum_total counter\n"
                         "sum_total 1030792149840000\n"));
}

static cnt_stat_family routes = CNT_FAMILY_INIT("route");
static cnt_loghist latency = CNT_LOGHIST_INIT(1000, 1000 * BIG);
static char scraped[8192];

THREAD(serve) {
    for (int64_t i = 1; i <= 1000; i++) {
        cnt_add(cnt_with(&routes, i % 2 ? "/a" : "/a/route/of/several/words"), BIG);
        cnt_observe(&latency, i * BIG);
    }
    return 0;
}

static bool keep_text(void *length, const char *bytes, size_t size) {
    EXPECT(*(size_t *)length + size < sizeof scraped);
    memcpy(scraped + *(size_t *)length, bytes, size);
    *(size_t *)length += size;
    return true;
}

static void families_and_log_histograms_are_scraped_from_a_registry(void) {
    static const cnt_metric metrics[] = {
        {.name = "bytes_total", .source = CNT_AS_COUNTER(&routes)},
        {.name = "latency", .source = CNT_AS_HISTOGRAM(&latency), .scale = 1e-9},
    };
    static cnt_registry registry;
    cnt_quantile median;
    size_t length = 0;
    EXPECT(cnt_register(&registry, metrics, 2) == CNT_OK);
    in_parallel(serve, NULL, NULL);
    EXPECT(cnt_loghist_quantile(&latency, 0.5, &median) == CNT_OK);
    EXPECT(median.estimate > 495.0 * (double)BIG && median.estimate < 505.0 * (double)BIG);
    EXPECT(cnt_write_prometheus(&registry, keep_text, &length) == CNT_OK);
    EXPECT(strstr(scraped, "bytes_total{route=\"/a\"} 42949672960000\n") != NULL);
    EXPECT(strstr(scraped, "/words\"} 42949672960000\n") != NULL);
    EXPECT(strstr(scraped, "latency_sum 42992622.63296\nlatency_count 4000\n") != NULL);
    cnt_registry_destroy(&registry);
}
