// The metrics from C++: initialisers, overloads, and lambdas as a source and as a writer.
#include "text.h"

#include <string>
#include <type_traits>

SUITE(cxx);

namespace {

const int64_t bounds[] = {5};
cnt_stat_family requests = CNT_FAMILY_INIT("route", "code");
cnt_gauge_family depths = CNT_FAMILY_INIT("queue");
cnt_hist_family sizes = CNT_HIST_FAMILY_INIT(bounds, 1, "kind");
cnt_loghist_family times = CNT_LOGHIST_FAMILY_INIT(1e3, 6e10, "route");
cnt_loghist latency = CNT_LOGHIST_INIT(1, 2);
cnt_gauge level;
cnt_quota quota = CNT_QUOTA_INIT(9);

static_assert(std::is_same<decltype(cnt_with(&times, "")), cnt_loghist *>::value, "typed");

} // namespace

Test(cxx, the_short_names_and_initialisers_are_those_of_c) {
    cnt_function answer = CNT_FUNCTION_INIT([](void *) -> int64_t { return 42; }, nullptr);
    const cnt_metric metrics[] = {{"a", nullptr, nullptr, CNT_AS_COUNTER(&requests), 0},
                                  {"b", nullptr, nullptr, CNT_AS_GAUGE(&depths), 0},
                                  {"c", nullptr, nullptr, CNT_AS_GAUGE(&level), 0},
                                  {"d", nullptr, nullptr, CNT_AS_GAUGE(&answer), 0},
                                  {"e", nullptr, nullptr, CNT_AS_LIMIT(&quota), 0},
                                  {"f", nullptr, nullptr, CNT_AS_HISTOGRAM(&sizes), 0},
                                  {"g", nullptr, nullptr, CNT_AS_HISTOGRAM(&latency), 0},
                                  {"h", nullptr, nullptr, CNT_AS_HISTOGRAM(&times), 0}};
    cnt_registry all{};
    std::string text;
    cnt_set_cap(&depths, 0);
    cnt_inc(cnt_with(&requests, std::string("/").c_str(), nullptr));
    cnt_set(cnt_with(&depths, "q"), 3);
    cnt_set(&level, 5);
    cnt_dec(&level);
    cnt_observe(cnt_with(&sizes, "k"), 5);
    cnt_observe(cnt_with(&times, "/"), 1000);
    cnt_observe(&latency, 2);
    CHECK_EQ(cnt_register(&all, metrics, COUNT_OF(metrics)), CNT_OK);
    auto append = [](void *to, const char *bytes, size_t size) {
        static_cast<std::string *>(to)->append(bytes, size);
        return true;
    };
    CHECK_EQ(cnt_write_prometheus(&all, append, &text), CNT_OK);
    for (const char *line :
         {"\na{route=\"/\",code=\"\"} 1\n", "\nb{overflow=\"true\"} 3\n", "\nc 4\n", "\nd 42\n",
          "\ne 9\n", "\nf_bucket{kind=\"k\",le=\"5\"} 1\n", "\ng_bucket{le=\"2\"} 1\n",
          "\nh_bucket{route=\"/\",le=\"1000\"} 1\n"})
        CHECK_EQ(occurrences(text.c_str(), line), 1);
    CHECK_EQ(cnt_series_count(&requests), 1);
    CHECK_EQ(cnt_quota_track(&quota, 0), CNT_OK);
    CHECK_TEXT(samples_of(CNT_AS_PEAK(&quota), 0), "x 0\n");
    cnt_destroy(&all);
    cnt_destroy(&requests);
}

Test(cxx, a_histogram_has_the_static_initialiser_of_c) {
    static cnt_hist good = CNT_HIST_INIT(-1, INT64_C(1) << 40), bad = CNT_HIST_INIT(2, 1);
    const cnt_metric refused = {"x", nullptr, nullptr, CNT_AS_HISTOGRAM(&bad), 0};
    cnt_observe(&good, 7);
    CHECK_TEXT(samples_of(CNT_AS_HISTOGRAM(&good), 0),
               "x_bucket{le=\"-1\"} 0\nx_bucket{le=\"1099511627776\"} 1\n"
               "x_bucket{le=\"+Inf\"} 1\nx_sum 7\nx_count 1\n");
    CHECK_EQ(cnt_format_prometheus(nullptr, 0, nullptr, &refused, 1), CNT_BAD_BOUNDS);
}

Test(cxx, removal_sized_values_collectors_and_intervals_are_those_of_c) {
    const std::string line = "GET /";
    const cnt_label_value method = {line.data(), 3};
    cnt_collector collector = CNT_COLLECTOR_INIT(
        [](void *, cnt_sink *sink) {
            cnt_sample sample{};
            sample.value = 3;
            cnt_emit(sink, &sample);
        },
        nullptr);
    cnt_interval recent;
    cnt_quantile quantile;
    CHECK_TEXT(samples_of(CNT_AS_GAUGE(&collector), 0), "x 3\n");
    CHECK(cnt_with_sized(&depths, &method, 1) == cnt_with(&depths, "GET"));
    CHECK(cnt_remove(&depths, "GET") && !cnt_remove_sized(&depths, &method, 1));
    CHECK_EQ(cnt_interval_init(&recent, &latency), CNT_OK);
    cnt_observe(&latency, 2);
    cnt_interval_advance(&recent);
    CHECK(cnt_interval_quantile(&recent, 1, &quantile) == CNT_OK && quantile.high == 2);
    cnt_destroy(&recent);
}
