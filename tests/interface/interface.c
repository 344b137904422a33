/* The generic macros, the version and the statuses. */
#include "check.h"
#include "probes.h"

#include <stdio.h>
#include <string.h>

SUITE(interface);

static int evaluations;

static void evaluate(void) { evaluations++; }

#define COUNTED(argument) (evaluate(), argument)
#define CHECK_ONCE_EACH(arguments, call) \
    (evaluations = 0, (void)(call), CHECK_EQ(evaluations, arguments))

Test(interface, the_generic_macros_evaluate_each_argument_once) {
    static cnt_sloppy sum;
    static cnt_exact limit;
    static cnt_quota quota;
    static cnt_max max;
    static cnt_hist hist;
    int64_t v;
    CHECK_ONCE_EACH(2, cnt_add(COUNTED(&sum), COUNTED(1)));
    CHECK_ONCE_EACH(2, cnt_sub(COUNTED(&sum), COUNTED(1)));
    CHECK_ONCE_EACH(1, cnt_inc(COUNTED(&sum)));
    CHECK_ONCE_EACH(1, cnt_dec(COUNTED(&sum)));
    CHECK_ONCE_EACH(1, cnt_read(COUNTED(&sum)));
    CHECK_ONCE_EACH(1, cnt_read_fast(COUNTED(&sum)));
    CHECK_ONCE_EACH(1, cnt_error_bound(COUNTED(&sum)));
    CHECK_ONCE_EACH(2, cnt_compare(COUNTED(&sum), COUNTED(1)));
    CHECK_ONCE_EACH(1, cnt_destroy(COUNTED(&sum)));
    cnt_exact_init(&limit, 1);
    CHECK_ONCE_EACH(2, cnt_try_add(COUNTED(&limit), COUNTED(1)));
    CHECK_ONCE_EACH(2, cnt_try_sub(COUNTED(&limit), COUNTED(1)));
    CHECK_ONCE_EACH(2, cnt_set_limit(COUNTED(&limit), COUNTED(1)));
    CHECK_ONCE_EACH(1, cnt_limit(COUNTED(&limit)));
    cnt_quota_init(&quota, 2);
    CHECK_ONCE_EACH(2, cnt_try_acquire(COUNTED(&quota), COUNTED(1)));
    CHECK_ONCE_EACH(3, cnt_acquire(COUNTED(&quota), COUNTED(1), COUNTED(0)));
    CHECK_ONCE_EACH(2, cnt_release(COUNTED(&quota), COUNTED(2)));
    CHECK_ONCE_EACH(1, cnt_close(COUNTED(&quota)));
    CHECK_ONCE_EACH(2, cnt_drain(COUNTED(&quota), COUNTED(0)));
    CHECK_ONCE_EACH(2, cnt_observe(COUNTED(&max), COUNTED(1)));
    CHECK_ONCE_EACH(2, cnt_try_read(COUNTED(&max), COUNTED(&v)));
    CHECK_ONCE_EACH(2, cnt_try_take(COUNTED(&max), COUNTED(&v)));
    CHECK_ONCE_EACH(1, cnt_take(COUNTED(&max)));
    CHECK_ONCE_EACH(1, CNT_AS_COUNTER(COUNTED(&sum)));
    CHECK_ONCE_EACH(1, CNT_AS_GAUGE(COUNTED(&max)));
    CHECK_ONCE_EACH(1, CNT_AS_HISTOGRAM(COUNTED(&hist)));
}

Test(interface, a_variable_over_the_maximum_initialises_a_limit_of_zero) {
    volatile uint64_t limit = CNT_LIMIT_MAX + 1;
    cnt_exact c = CNT_EXACT_INIT(limit);
    CHECK_EQ(cnt_limit(&c), 0);
    CHECK(!cnt_try_add(&c, 1));
    cnt_destroy(&c);
}

Test(interface, every_status_has_a_sentence_of_its_own) {
    CHECK_EQ(CNT_OK, 0);
    for (int a = CNT_OK; a <= CNT_NO_SEAT + 1; a++) {
        for (int b = CNT_OK; b < a; b++)
            CHECK(strcmp(cnt_strerror((cnt_status)a), cnt_strerror((cnt_status)b)) != 0);
    }
    CHECK_TEXT(cnt_strerror((cnt_status)-1), cnt_strerror((cnt_status)(CNT_NO_SEAT + 1)));
}

Test(interface, the_version_string_agrees_with_its_numbers) {
    char version[40];
    snprintf(version, sizeof version, "%d.%d.%d", CNT_VERSION_MAJOR, CNT_VERSION_MINOR,
             CNT_VERSION_PATCH);
    CHECK_TEXT(CNT_VERSION_STRING, version);
}
