/* The cheap total and the peak. Both the root and the owner's quota are tracked. */

enum { ROOMY = 8 }; /* allows reserves, and is less than one would be without it */
static uint64_t tolerance;

static void track_both(void) {
    MODEL_EXPECT(cnt_quota_track(&top->quota, tolerance) == CNT_OK);
    MODEL_EXPECT(cnt_quota_track(&owned->quota, tolerance) == CNT_OK);
}

static void tracked(void) {
    ready();
    tolerance = model_choose(2) ? ROOMY : 0;
    track_both();
    if (tolerance && tested->lender != NOWHERE)
        draw_reserve(&counters[tested->lender]);
}

static void expect_within(uint64_t figure, uint64_t least, uint64_t most) {
    MODEL_EXPECT(least <= figure && figure <= most + tolerance);
}

/* The threads have held at most so much together. */
static void expect_figures(uint64_t most) {
    counter *const both[] = {top, owned};
    for (int i = 0; i < 2; i++) {
        level at = level_of(both[i]);
        expect_within(cnt_read_fast(&both[i]->quota), notes.held[at], notes.held[at]);
        expect_within(cnt_peak(&both[i]->quota), notes.peak[at], most);
    }
    conserved();
}

static void total_and_peak_keep_their_bounds(unsigned me) {
    uint64_t n = me == OWNER ? 1 : 2;
    MODEL_EXPECT(take(used_by(me), n));
    uint64_t total = cnt_read_fast(&top->quota);
    expect_within(total, n, 3);
    expect_within(cnt_peak(&top->quota), total, 3);
    if (me == OWNER)
        give(owned, n);
}

static void three_at_most(void) { expect_figures(3); }

static void tracking_may_start_at_any_time(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 2));
    } else {
        tolerance = model_choose(2) ? ROOMY : 0;
        track_both();
        expect_within(cnt_read_fast(&top->quota), 1, 3);
    }
}

static uint64_t taken_peak;

static void a_peak_falls_in_one_interval(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(take(owned, 1));
        give(owned, 1);
    } else {
        taken_peak = cnt_take_peak(&owned->quota);
    }
}

static void one_interval_has_the_peak(void) {
    uint64_t peak = cnt_take_peak(&owned->quota);
    expect_within(peak > taken_peak ? peak : taken_peak, 1, 1);
    expect_within(cnt_peak(&owned->quota), 0, 0);
    conserved();
}

/* A take that misses the acquire must leave it to the next interval, and one that sees it too. */
static void a_new_interval_starts_at_the_value(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(take(owned, 1));
    else
        cnt_take_peak(&owned->quota);
}

static void one_at_most(void) { expect_figures(1); }

static const scenario tracking[] = {
    {NAMED(total_and_peak_keep_their_bounds), tracked, three_at_most,
     QUOTA | SIBLINGS | COLD_QUOTA | COLD_TWINS | HOT_MIDDLE, 2, 0},
    {NAMED(tracking_may_start_at_any_time), owner_holds_one, three_at_most,
     QUOTA | COLD_QUOTA | COLD_CHILD | HOT_MIDDLE, 2, 0},
    {NAMED(a_peak_falls_in_one_interval), tracked, one_interval_has_the_peak,
     QUOTA | COLD_QUOTA | COLD_CHILD, 2, 0},
    {NAMED(a_new_interval_starts_at_the_value), tracked, one_at_most,
     QUOTA | COLD_QUOTA | COLD_CHILD, 2, 0},
    {0}};
