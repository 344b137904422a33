/* The new sources, their text, and the registry. */
#include "cnt.h"

#include "program.h"

static char text[4096];

static cnt_writer append;
static bool append(void *context, const char *bytes, size_t size) {
    size_t used = strlen(text);
    EXPECT(context == text && size && bytes[size - 1] == '\n' && used + size < sizeof text);
    memcpy(text + used, bytes, size);
    text[used + size] = '\0';
    return true;
}

static bool refuse(void *context, const char *bytes, size_t size) {
    return (void)context, (void)bytes, (void)size, false;
}

static const char *scrape(const cnt_registry *registry) {
    text[0] = '\0';
    EXPECT(cnt_write_prometheus(registry, append, text) == CNT_OK);
    return text;
}

/* Both ways of exporting give this text for a source with the name m. */
static void expect_source(const void *source, const char *wanted) {
    const cnt_metric metric = {"m", NULL, NULL, source, 0};
    cnt_registry registry = ALL_ZERO;
    size_t length;
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, &metric, 1) == CNT_OK);
    EXPECT_TEXT(text, wanted);
    EXPECT(cnt_register(&registry, &metric, 1) == CNT_OK);
    EXPECT_TEXT(scrape(&registry), wanted);
    cnt_destroy(&registry);
}

static cnt_reader read_number;
static int64_t read_number(void *context) { return *(int64_t *)context; }

static void values_limits_and_peaks_are_sources(void) {
    static int64_t number = 2;
    static cnt_gauge gauge;
    static cnt_function function = CNT_FUNCTION_INIT(read_number, &number);
    static cnt_approx approx = CNT_APPROX_INIT(3);
    static cnt_exact exact = CNT_EXACT_INIT(4);
    static cnt_signal signalled = CNT_SIGNAL_INIT(5);
    static cnt_quota quota = CNT_QUOTA_INIT(6), tracked = CNT_QUOTA_INIT(100);
    static const void *const gauges[] = {CNT_AS_GAUGE(&gauge),     CNT_AS_GAUGE(&function),
                                         CNT_AS_LIMIT(&approx),    CNT_AS_LIMIT(&exact),
                                         CNT_AS_LIMIT(&signalled), CNT_AS_LIMIT(&quota),
                                         CNT_AS_PEAK(&tracked)};
    cnt_set(&gauge, 1);
    EXPECT(cnt_quota_track(&tracked, 0) == CNT_OK && cnt_try_acquire(&tracked, 7));
    cnt_release(&tracked, 7);
    for (size_t i = 0; i < COUNT_OF(gauges); i++) {
        char wanted[64];
        snprintf(wanted, sizeof wanted, "# TYPE m gauge\nm %zu\n", i + 1);
        expect_source(gauges[i], wanted);
    }
    expect_source(CNT_AS_GAUGE((const cnt_gauge *)&gauge), "# TYPE m gauge\nm 1\n");
    expect_source(CNT_AS_PEAK((const cnt_quota *)&tracked), "# TYPE m gauge\nm 7\n");
    expect_source(CNT_AS_COUNTER((const cnt_function *)&function), "# TYPE m counter\nm 2\n");

    int64_t unknown = CNT_NO_VALUE;
    cnt_function_init(&function, read_number, &unknown);
    expect_source(CNT_AS_GAUGE(&function), "# TYPE m gauge\nm NaN\n");
}

static void families_of_numbers_are_sources(void) {
    static cnt_stat_family stats = CNT_FAMILY_INIT("k");
    static cnt_gauge_family gauges = CNT_FAMILY_INIT("k");
    static const void *const sources[] = {CNT_AS_COUNTER(&stats), CNT_AS_GAUGE(&stats),
                                          CNT_AS_GAUGE(&gauges)};
    cnt_add(cnt_with(&stats, "b\"\n"), 2);
    cnt_add(cnt_with(&stats, "a"), 1);
    expect_source(sources[0], "# TYPE m counter\nm{k=\"a\"} 1\nm{k=\"b\\\"\\n\"} 2\n");
    expect_source(sources[1], "# TYPE m gauge\nm{k=\"a\"} 1\nm{k=\"b\\\"\\n\"} 2\n");
    cnt_set_cap(&gauges, 1);
    cnt_set(cnt_with(&gauges, "a"), -3);
    cnt_set(cnt_with(&gauges, "b"), 4);
    expect_source(sources[2], "# TYPE m gauge\nm{k=\"a\"} -3\nm{overflow=\"true\"} 4\n");
}

static void histograms_and_their_families_are_sources(void) {
    static const int64_t bound = 10;
    static cnt_hist_family hists = CNT_HIST_FAMILY_INIT(&bound, 1, "k");
    static cnt_loghist loghist = CNT_LOGHIST_INIT(1, 3), all_zero;
    static cnt_loghist_family loghists = CNT_LOGHIST_FAMILY_INIT(1, 2, "k");
    static const void *const sources[] = {CNT_AS_HISTOGRAM(&hists), CNT_AS_HISTOGRAM(&loghist),
                                          CNT_AS_HISTOGRAM(&loghists)};
    cnt_observe(cnt_with(&hists, "a"), 11);
    expect_source(sources[0], "# TYPE m histogram\n"
                              "m_bucket{k=\"a\",le=\"10\"} 0\n"
                              "m_bucket{k=\"a\",le=\"+Inf\"} 1\n"
                              "m_sum{k=\"a\"} 11\n"
                              "m_count{k=\"a\"} 1\n");
    cnt_observe(&loghist, 2);
    expect_source(sources[1], "# TYPE m histogram\n"
                              "m_bucket{le=\"1\"} 0\n"
                              "m_bucket{le=\"2\"} 1\n"
                              "m_bucket{le=\"3\"} 1\n"
                              "m_bucket{le=\"+Inf\"} 1\n"
                              "m_sum 2\n"
                              "m_count 1\n");
    cnt_observe(cnt_with(&loghists, "a"), 2);
    expect_source(sources[2], "# TYPE m histogram\n"
                              "m_bucket{k=\"a\",le=\"1\"} 0\n"
                              "m_bucket{k=\"a\",le=\"2\"} 1\n"
                              "m_bucket{k=\"a\",le=\"+Inf\"} 1\n"
                              "m_sum{k=\"a\"} 2\n"
                              "m_count{k=\"a\"} 1\n");

    const cnt_metric rangeless = {"m", NULL, NULL, CNT_AS_HISTOGRAM(&all_zero), 0};
    size_t length;
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, &rangeless, 1) != CNT_OK);
}

static void a_registry_takes_whole_tables(void) {
    static cnt_gauge g;
    static const cnt_metric first[] = {{"b", "Help.", NULL, CNT_AS_GAUGE(&g), 0.5}};
    static const cnt_metric second[] = {{"a", NULL, NULL, CNT_AS_GAUGE(&g), 0},
                                        {"b", NULL, NULL, CNT_AS_GAUGE(&g), 0}};
    cnt_registry registry;
    size_t index = 0;
    memset((void *)&registry, 0xff, sizeof registry);
    cnt_registry_init(&registry);
    cnt_set(&g, 3);
    EXPECT(cnt_register_explain(&registry, first, 1, NULL, 0, NULL) == CNT_OK);
    EXPECT(cnt_register(&registry, second, 2) == CNT_DUPLICATE);
    text[0] = '\0';
    EXPECT(cnt_register_explain(&registry, second, 2, text, sizeof text, &index) == CNT_DUPLICATE);
    EXPECT(index == 1 && text[0] != '\0');
    EXPECT_TEXT(scrape(&registry), "# HELP b Help.\n# TYPE b gauge\nb 1.5\n");
    EXPECT(cnt_register(&registry, second, 1) == CNT_OK);
    EXPECT_TEXT(scrape(&registry), "# TYPE a gauge\na 3\n# HELP b Help.\n# TYPE b gauge\nb 1.5\n");
    EXPECT(cnt_write_prometheus(&registry, refuse, NULL) == CNT_WRITE_FAILED);
    EXPECT(cnt_write_prometheus(&registry, NULL, NULL) == CNT_INVALID);
    EXPECT(cnt_unregister(&registry, first, 1) == CNT_OK);
    EXPECT(cnt_unregister(&registry, first, 1) == CNT_INVALID);
    EXPECT_TEXT(scrape(&registry), "# TYPE a gauge\na 3\n");
    cnt_registry_destroy(&registry);
}

static int64_t try_to_unregister(void *context);
static cnt_registry own_registry;
static cnt_function unregistering = CNT_FUNCTION_INIT(try_to_unregister, NULL);
static const cnt_metric own_entry = {"calls", NULL, NULL, CNT_AS_COUNTER(&unregistering), 0};

static int64_t try_to_unregister(void *context) {
    static int64_t calls;
    EXPECT(!context && cnt_unregister(&own_registry, &own_entry, 1) == CNT_BUSY);
    return ++calls;
}

static void each_export_calls_a_function_once(void) {
    EXPECT(cnt_register(&own_registry, &own_entry, 1) == CNT_OK);
    EXPECT_TEXT(scrape(&own_registry), "# TYPE calls counter\ncalls 1\n");
    EXPECT_TEXT(scrape(&own_registry), "# TYPE calls counter\ncalls 2\n");
    cnt_destroy(&own_registry);
}

void use_exports(void) {
    values_limits_and_peaks_are_sources();
    families_of_numbers_are_sources();
    histograms_and_their_families_are_sources();
    a_registry_takes_whole_tables();
    each_export_calls_a_function_once();
}
