/* The cases that the service never has. test_service.py compares its JSON with its text. */
#include "docs/examples/common/metrics_json.h"

#include "check.h"

SUITE(metrics_json);

static cnt_registry registry;

static void expect_json(const char *expected) {
    char text[1024] = "";
    FILE *file = fmemopen(text, sizeof text, "w");
    CHECK(file && metrics_write_json(&registry, file));
    CHECK_EQ(fclose(file), 0);
    CHECK_TEXT(text, expected);
}

Test(metrics_json, an_empty_registry_is_an_empty_array) { expect_json("[\n]\n"); }

Test(metrics_json, a_missing_value_is_null) {
    static cnt_max unseen;
    static const cnt_metric entry = {.name = "depth", .source = CNT_AS_GAUGE(&unseen)};
    CHECK_EQ(cnt_register(&registry, &entry, 1), CNT_OK);
    expect_json(
        "[\n{\"name\":\"depth\",\"type\":\"gauge\",\"labels\":{},\"scale\":1,\"value\":null}\n]\n");
}

Test(metrics_json, a_sum_beyond_64_bits_does_not_wrap) {
    static cnt_hist sizes = CNT_HIST_INIT(10);
    static const cnt_metric entry = {.name = "size", .source = CNT_AS_HISTOGRAM(&sizes)};
    CHECK_EQ(cnt_register(&registry, &entry, 1), CNT_OK);
    for (int i = 0; i < 3; i++)
        cnt_observe(&sizes, INT64_C(5000000000000000000));
    expect_json("[\n{\"name\":\"size\",\"type\":\"histogram\",\"labels\":{},\"scale\":1,"
                "\"sum\":1.5e+19,\"count\":3,\"bounds\":[10],\"buckets\":[0,3]}\n]\n");
}

Test(metrics_json, a_full_disk_is_a_failure) {
    FILE *full = fopen("/dev/full", "w");
    CHECK(full && setvbuf(full, NULL, _IONBF, 0) == 0);
    CHECK(!metrics_write_json(&registry, full));
    fclose(full);
}
