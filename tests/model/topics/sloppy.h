/* Reads and comparisons of a cnt_sloppy, against the moves of a thread that counts. */

static cnt_sloppy gauge;

static void gauge_is_one(void) {
    load_library(true);
    MODEL_EXPECT(cnt_sloppy_init(&gauge, 2) == CNT_OK);
    cnt_inc(&gauge);
}

/* The owner moves its part to the total twice, and the second move undoes the first. */
static void a_sloppy_read_is_a_past_value(unsigned me) {
    if (me == OWNER) {
        cnt_inc(&gauge);
        cnt_dec(&gauge);
        cnt_dec(&gauge);
    } else {
        int64_t value = cnt_read(&gauge);
        MODEL_EXPECT(0 <= value && value <= 2);
    }
}

/* The first read may meet the first move, and end in the second. */
static void a_rising_sloppy_read_never_falls(unsigned me) {
    if (me == OWNER) {
        for (int i = 0; i < 3; i++)
            cnt_inc(&gauge);
    } else {
        int64_t first = cnt_read(&gauge);
        MODEL_EXPECT(1 <= first && first <= cnt_read(&gauge));
    }
}

/* The first amount is over the slack. The value only rises. */
static void a_sloppy_comparison_agrees_with_reads(unsigned me) {
    if (me == OWNER) {
        cnt_add(&gauge, 5);
        cnt_inc(&gauge);
        cnt_inc(&gauge);
    } else {
        int64_t value = cnt_read(&gauge);
        MODEL_EXPECT(cnt_compare(&gauge, value) >= 0);
        MODEL_EXPECT(cnt_compare(&gauge, 2) <= 0 || cnt_read(&gauge) > 2);
    }
}

static void gauge_is_zero(void) { MODEL_EXPECT(cnt_read(&gauge) == 0); }
static void gauge_is_four(void) { MODEL_EXPECT(cnt_read(&gauge) == 4); }
static void gauge_is_eight(void) { MODEL_EXPECT(cnt_read(&gauge) == 8); }

static const scenario sloppy[] = {
    {NAMED(a_sloppy_read_is_a_past_value), gauge_is_one, gauge_is_zero, SLOPPY, 3, 0},
    {NAMED(a_rising_sloppy_read_never_falls), gauge_is_one, gauge_is_four, SLOPPY, 3, 0},
    {NAMED(a_sloppy_comparison_agrees_with_reads), gauge_is_one, gauge_is_eight, SLOPPY, 3, 0},
    {0}};
