/* Label values that are a pointer and a length. */
#include "dice.h"
#include "text.h"

#include <stdlib.h>
#include <string.h>

SUITE(sized_values);

static cnt_stat_family one = CNT_FAMILY_INIT("k"), two = CNT_FAMILY_INIT("method", "path");

static cnt_stat *sized(const char *data, size_t size) {
    const cnt_label_value value = {data, size};
    return cnt_with_sized(&one, &value, 1);
}

Test(sized_values, parts_of_a_request_name_the_series_that_strings_do) {
    const char *request = "GET /a HTTP/1.1";
    const cnt_label_value parts[] = {{request, 3}, {request + 4, 2}};
    const cnt_label_value mixed[] = {{"GET", CNT_TERMINATED}, parts[1]};
    cnt_inc(cnt_with_sized(&two, parts, 2));
    cnt_inc(cnt_with_sized(&two, mixed, 2));
    cnt_inc(cnt_with(&two, "GET", "/a"));
    CHECK_TEXT(samples_of(CNT_AS_COUNTER(&two), 0), "x{method=\"GET\",path=\"/a\"} 3\n");
    CHECK(cnt_remove_sized(&two, parts, 2));
    CHECK(!cnt_remove_sized(&two, mixed, 2));
}

Test(sized_values, null_is_empty_at_any_size) {
    cnt_stat *empty = cnt_with(&one, "");
    CHECK(sized(NULL, 0) == empty && sized(NULL, 5) == empty && sized("a", 0) == empty);
    CHECK(sized(NULL, CNT_TERMINATED) == empty);
}

Test(sized_values, a_nul_and_a_character_that_the_size_cuts_are_replaced) {
    cnt_stat *plain = cnt_with(&one, "a");
    CHECK(sized("a", 2) != plain && sized("a", 2) == cnt_with(&one, "a" REPLACEMENT));
    CHECK(sized("a\0z", 3) == cnt_with(&one, "a" REPLACEMENT "z"));
    CHECK(sized("a\xe2\x82\xac", 3) == cnt_with(&one, "a" REPLACEMENT));
    CHECK(sized("a\xe2\x82\xac", 4) == cnt_with(&one, "a\xe2\x82\xac"));
    CHECK_EQ(cnt_series_count(&one), 4);
}

Test(sized_values, a_nul_cannot_move_bytes_into_the_next_label) {
    const cnt_label_value forged[] = {{"GET\0\0\0\0\0/a", 10}, {"", 0}};
    cnt_stat *honest = cnt_with(&two, "GET", "/a");
    CHECK(cnt_with_sized(&two, forged, 2) != honest);
    CHECK(cnt_remove_sized(&two, forged, 2) && cnt_with(&two, "GET", "/a") == honest);
}

/* Each is on the heap at its exact size, so that AddressSanitizer sees a read past its end. */
Test(sized_values, any_bytes_of_any_length_are_read_up_to_their_size_as_a_string_would_be) {
    static const char alphabet[] = "a\0\x80\xc3\xe2\xf0";
    uint64_t dice = 0;
    for (size_t round = 0; round < 1200; round++) {
        size_t size = 1 + round / 4;
        char string[302] = {0}, *bytes = malloc(size);
        CHECK(bytes);
        for (size_t i = 0; i < size; i++) {
            bool odd = round % 4 && (i + 1 == size || !dice_below(&dice, 20));
            bytes[i] = alphabet[odd ? dice_below(&dice, sizeof alphabet - 1) : 0];
            string[i] = (char)(bytes[i] ? bytes[i] : '\xff');
        }
        check_case("round", round);
        cnt_stat *series = sized(bytes, size);
        CHECK(series == cnt_with(&one, string) && series == sized(bytes, size));
        CHECK(round % 4 || (series == &one.overflow) == (size > CNT_FAMILY_MAX_LENGTH));
        free(bytes);
    }
}

Test(sized_values, every_type_of_family_takes_them) {
    static cnt_gauge_family gauges = CNT_FAMILY_INIT("k");
    static cnt_hist_family hists = CNT_FAMILY_INIT("k");
    static cnt_loghist_family loghists = CNT_FAMILY_INIT("k");
    const cnt_label_value value = {"ab", 1};
    CHECK(cnt_with_sized(&gauges, &value, 1) == cnt_with(&gauges, "a"));
    CHECK(cnt_with_sized(&hists, &value, 1) == cnt_with(&hists, "a"));
    CHECK(cnt_with_sized(&loghists, &value, 1) == cnt_with(&loghists, "a"));
    CHECK(cnt_remove_sized(&gauges, &value, 1) && cnt_remove_sized(&hists, &value, 1) &&
          cnt_remove_sized(&loghists, &value, 1));
}
