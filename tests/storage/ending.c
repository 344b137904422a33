/* At exit cnt frees its blocks if no counter has a slot, while other threads may go on counting. */
#include "check.h"
#include "copy.h"

SUITE(ending);

static cnt_stat hits;

static void check_counting_goes_on(void) {
    copy_exit_at_next_attach();
    cnt_inc(&hits);
    cnt_inc(&hits);
    cnt_thread_detach();
    CHECK_EQ(copy_mapped(), 0);
    CHECK_EQ(cnt_read(&hits), 2);
}

Test(ending, a_thread_whose_new_block_is_freed_counts_on) { check_counting_goes_on(); }

Test(ending, a_thread_whose_inherited_block_is_freed_counts_on) {
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    cnt_thread_detach();
    check_counting_goes_on();
}

/* A thread still has its window, which the slots of a copy with the same cookie would fit. */
Test(ending, no_other_copy_gets_the_cookie) {
    check_counting_goes_on();
    CHECK(copy_calls()->page() && !copy_claim_page(copy_calls()->page()));
}

/* A library that first counts in its destructor may get the cookie, and then the same slots. */
Test(ending, the_exiting_thread_has_no_window_once_the_cookie_is_free) {
    cnt_inc(&hits);
    const cnt_impl_place others = {hits.place.slot, 0};
    uintptr_t page = copy_calls()->page();
    void *part;
    cnt_destroy(&hits);
    copy_exit();
    CHECK(page && copy_claim_page(page));
    CHECK(!cnt_impl_part_locate(&others, &part));
}
