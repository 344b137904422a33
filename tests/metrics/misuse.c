/* What CNT_DEBUG says of the metrics. */
#include "text.h"

#include <string.h>

TestSuite(misuse, .init = library_expect_reports, .timeout = 120);

#define CHECK_REPORT(words) CHECK(strstr(library_take_report(), words))

static cnt_stat_family family = CNT_FAMILY_INIT("k");
static cnt_loghist loghist = CNT_LOGHIST_INIT(0, 1000);
static cnt_hist hist;
static cnt_max max;

static void use_each(void) {
    cnt_inc(cnt_with(&family, "a"));
    cnt_observe(&loghist, 5);
    cnt_observe(&hist, 5);
    cnt_observe(&max, 5);
    CHECK_TEXT(library_take_report(), "");
}

Test(misuse, a_wrong_number_of_values_is_reported) {
    cnt_inc(cnt_with(&family, "a", "b"));
    CHECK_REPORT("one value for each label");
}

Test(misuse, initialising_what_is_in_use_is_reported) {
    use_each();
    cnt_stat_family_init(&family, LABELS("k"), 1);
    CHECK_REPORT("initialised while in use");
    cnt_loghist_init(&loghist, 0, 1);
    CHECK_REPORT("initialised while in use");
    cnt_hist_init(&hist, NULL, 0);
    CHECK_REPORT("initialised while in use");
    cnt_max_init(&max);
    CHECK_REPORT("initialised while in use");
}

#define DESTROY_A_COPY(counter) \
    do { \
        static __typeof__(counter) copy; \
        memcpy((void *)&copy, (void *)&(counter), sizeof copy); \
        cnt_destroy(&copy); \
        CHECK_REPORT("copied or moved"); \
    } while (0)

Test(misuse, destroying_a_copy_is_reported_and_spares_the_original) {
    use_each();
    DESTROY_A_COPY(family);
    DESTROY_A_COPY(loghist);
    DESTROY_A_COPY(hist);
    DESTROY_A_COPY(max);
    CHECK(cnt_read(cnt_with(&family, "a")) == 1 && cnt_loghist_sum(&loghist) == 5);
    CHECK(cnt_hist_sum(&hist) == 5 && cnt_read(&max) == 5);
}
