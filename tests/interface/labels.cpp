// Label values from C++ strings.
#include "check.h"

#include "cnt.h"

#include <string>
#include <string_view>

using namespace std::literals;

SUITE(labels);

static cnt_stat_family hits = CNT_FAMILY_INIT("method", "path");

Test(labels, every_kind_of_string_finds_the_same_series) {
    const std::string_view line = "GET /home HTTP/1.1";
    char path[20] = "/home";
    cnt_stat *series = cnt_with(&hits, "GET", "/home");
    CHECK(cnt_with(&hits, line.substr(0, 3), line.substr(4, 5)) == series);
    CHECK(cnt_with(&hits, "GET"s, "/ho"s + "me") == series);
    CHECK(cnt_with(&hits, "GET"sv, path) == series && cnt_with(&hits, "GET", path) == series);
    CHECK_EQ(cnt_series_count(&hits), 1);
    CHECK(cnt_remove(&hits, line.substr(0, 3), "/home"s) && !cnt_remove(&hits, "GET", "/home"));
}

Test(labels, a_view_of_nothing_is_the_empty_value) {
    cnt_stat *series = cnt_with(&hits, "", "");
    CHECK(cnt_with(&hits, std::string_view(), "GET"sv.substr(0, 0)) == series);
    CHECK(cnt_with(&hits, nullptr, nullptr) == series && cnt_series_count(&hits) == 1);
}

Test(labels, a_nul_inside_a_value_is_replaced_and_does_not_end_it) {
    CHECK(cnt_with(&hits, "a\0b"sv, "a\0c"s) == cnt_with(&hits, "a\ufffdb", "a\ufffdc"));
    CHECK_EQ(cnt_series_count(&hits), 1);
}
