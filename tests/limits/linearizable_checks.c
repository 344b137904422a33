/* The history checker itself tells good from bad. */
#include "check.h"
#include "linearizable.h"

SUITE(checker);

Test(checker, accepts_a_refusal_only_if_it_overlaps_the_full_moment) {
    history h = {10, 0, {{{CALL_ADD, 8, true, 1, 2}, {CALL_SUB, 8, true, 3, 6}}}};
    h.calls[1][0] = (call){CALL_ADD, 3, false, 4, 5};
    CHECK(is_linearizable(&h));
    h.calls[1][0] = (call){CALL_ADD, 3, false, 7, 8};
    CHECK(!is_linearizable(&h));
    h.calls[1][0] = (call){CALL_ADD, 2, false, 4, 5};
    CHECK(!is_linearizable(&h));
}

Test(checker, rejects_an_overshoot) {
    history h = {10, 12, {{{CALL_ADD, 6, true, 1, 4}}, {{CALL_ADD, 6, true, 2, 3}}}};
    CHECK(!is_linearizable(&h));
    h.limit = 12;
    CHECK(is_linearizable(&h));
}

Test(checker, rejects_a_wrong_final_value) {
    history h = {10, 5, {{{CALL_ADD, 6, true, 1, 2}}}};
    CHECK(!is_linearizable(&h));
}

Test(checker, reorders_only_calls_that_overlap) {
    history h = {10, 0, {{{CALL_SUB, 1, true, 1, 4}}, {{CALL_ADD, 1, true, 3, 5}}}};
    CHECK(is_linearizable(&h));
    h.calls[0][0].end = 2;
    CHECK(!is_linearizable(&h));
}

Test(checker, rejects_a_grant_after_a_close_or_a_lowered_limit) {
    history h = {10, 5, {{{CALL_CLOSE, 0, true, 1, 2}}, {{CALL_ADD, 5, true, 3, 4}}}};
    CHECK(!is_linearizable(&h));
    h.calls[0][0] = (call){CALL_SET_LIMIT, 4, true, 1, 2};
    CHECK(!is_linearizable(&h));
    h.calls[0][0].n = 5;
    CHECK(is_linearizable(&h));
}
