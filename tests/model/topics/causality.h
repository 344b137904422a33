/* What a thread has seen stays seen. These scenarios are short, so that they can have many stale
 * loads: most of the header's memory orders are here for their sake. */

/* The ways to tell that the owner's quota and the root hold a unit, with no lock if that can be. */
enum { BY_READ, BY_REFUSAL, BY_PEAK, WAYS };

static bool sees_a_unit(counter *c, unsigned way) {
    if (way == BY_READ)
        return (stop.tracked ? cnt_read_fast(&c->quota) : value_of(c)) != 0;
    if (way == BY_PEAK)
        return cnt_peak(&c->quota) != 0;
    if (!add(c, LIMIT))
        return true;
    MODEL_EXPECT(sub(c, LIMIT));
    return false;
}

static void look_twice(void) {
    unsigned ways = stop.tracked ? WAYS : BY_PEAK;
    counter *first = model_choose(2) ? owned : top, *second = model_choose(2) ? owned : top;
    unsigned way = model_choose(ways);
    if (sees_a_unit(first, way) && (first != second || stop.tracked))
        MODEL_EXPECT(
            sees_a_unit(second, way == BY_REFUSAL ? BY_READ : model_choose(2) * (ways - 1)));
}

static void untracked(void) {
    memset(&stop, 0, sizeof stop);
    ready();
}

static void tracked_exactly(void) {
    untracked();
    track_exactly();
}

static void an_acquire_stays_seen(unsigned me) {
    if (me == OWNER)
        (void)take(owned, 1);
    else
        look_twice();
}

/* The rival may finish the owner's acquire in one word, or try to abort it too late. */
static void a_helper_sees_all_of_an_acquire(unsigned me) {
    if (me == OWNER) {
        (void)take(owned, 1);
    } else if (model_choose(2)) {
        cnt_close(&top->quota);
        MODEL_EXPECT(!value_of(top) || value_of(owned));
    } else if (!add(owned, LIMIT)) {
        MODEL_EXPECT(value_of(top));
    } else {
        MODEL_EXPECT(sub(owned, LIMIT));
    }
}

static void a_helped_acquire_stays_seen(unsigned me) {
    if (me == OWNER)
        (void)take(owned, 1);
    else if (me == RIVAL)
        cnt_close(&owned->quota);
    else
        MODEL_EXPECT(!value_of(owned) || value_of(top));
}

static void a_close_stays_seen(unsigned me) {
    cnt_quota *refuser;
    if (me == OWNER) {
        cnt_close(&owned->quota);
        cnt_close(&top->quota);
    } else if (cnt_quota_try_explain(&top->quota, 0, NULL) == CNT_CLOSED) {
        MODEL_EXPECT(cnt_quota_try_explain(&owned->quota, 0, &refuser) == CNT_CLOSED);
        MODEL_EXPECT(refuser == &owned->quota);
    }
}

static void tracked_with_two_held(void) {
    tracked_exactly();
    MODEL_EXPECT(take(owned, 2));
}

/* The lock moves the claim from the word to the ledger, and a forced acquire raises it there. */
static void a_locked_total_is_exact_and_under_the_peak(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(cnt_force_acquire(&owned->quota, LIMIT) == CNT_OK);
        note_units(owned, LIMIT);
    } else {
        uint64_t total = cnt_read_fast(&owned->quota);
        MODEL_EXPECT((total == 2 || total == 2 + LIMIT) && total <= cnt_peak(&owned->quota));
    }
}

/* The reader finds the word locked the first time, and the claim that the second time left. */
static void a_later_locks_total_is_under_the_peak(unsigned me) {
    if (me == OWNER) {
        set_limit(owned, LIMIT);
        MODEL_EXPECT(take(owned, 1));
        set_limit(owned, LIMIT);
    } else {
        uint64_t total = cnt_read_fast(&owned->quota);
        MODEL_EXPECT(total <= cnt_peak(&owned->quota));
    }
}

static void a_read_is_exact_while_a_reserve_goes_back(unsigned me) {
    if (me == RIVAL)
        MODEL_EXPECT(value_of(top) == 1);
    else if (model_choose(2))
        cnt_thread_detach();
    else
        set_limit(top, 1);
}

static void a_read_is_exact_while_reserves_come_and_go(unsigned me) {
    if (me == OWNER)
        redraw(owned);
    else
        MODEL_EXPECT(value_of(top) == 1);
}

/* The draw raises the peak before the total. */
static void a_reserves_total_is_under_the_peak(unsigned me) {
    if (me == OWNER) {
        redraw(owned);
    } else {
        uint64_t total = cnt_read_fast(&top->quota);
        MODEL_EXPECT(total <= cnt_peak(&top->quota));
    }
}

static void tracked_loosely(void) {
    owner_holds_one();
    selves[RIVAL].descriptor = selves[OWNER].descriptor; /* which describes other words */
    MODEL_EXPECT(cnt_quota_track(&owned->quota, LIMIT / 2) == CNT_OK);
}

/* The draw may meet the mark of the rival's acquire in the peak, or a peak that has risen. */
static void a_draw_and_an_acquire_share_the_peak(unsigned me) {
    if (me == OWNER)
        redraw(owned);
    else
        MODEL_EXPECT(take(rivalled, 2));
}

static void the_peak_covers_the_total(void) {
    uint64_t peak = cnt_peak(&owned->quota);
    MODEL_EXPECT(cnt_read_fast(&owned->quota) <= peak && peak <= 3 + LIMIT / 2);
    conserved();
}

/* The owner's large reserve goes back, and the rival draws a small one. The third thread must not
 * find the claim of the first with the size of the second. */
static void a_refusal_mixes_no_two_reserves(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(cnt_quota_track(&top->quota, LIMIT / 4) == CNT_OK);
        raise_flag(&stop.owner_is_still);
    } else if (me == RIVAL) {
        await_flag(&stop.owner_is_still);
        redraw(top);
    } else {
        MODEL_EXPECT(take(top, LIMIT));
    }
}

/* Whoever finds that tracking has begun finds its first peak, and no reserve that is too large. */
static void tracking_is_seen_whole(unsigned me) {
    if (me == OWNER) {
        MODEL_EXPECT(cnt_quota_track(&top->quota, 1) == CNT_OK);
    } else if (cnt_error_bound(&top->quota)) {
        MODEL_EXPECT(cnt_peak(&top->quota) >= 1);
        MODEL_EXPECT(cnt_read_fast(&top->quota) <= 2);
    }
}

static void a_thread_left_its_reserve(void) {
    owner_holds_one();
    cnt_thread_detach();
}

/* The owner's refusal collects that reserve. */
static void an_inherited_reserve_is_not_overlooked(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(!take(top, LIMIT));
    else
        MODEL_EXPECT(take(top, LIMIT - 1));
}

#define WIDE (UINT64_C(1) << 40) /* more room than the word of a limit can hold */

static void initialised_as_another_flavour(void) {
    unused();
    MODEL_EXPECT(cnt_exact_init(&top->exact, WIDE) == CNT_OK);
    CNT_IMPL_STORE(&top->quota.core.word, 0, RELAXED);
    CNT_IMPL_STORE(&top->quota.core.ceiling, 0, RELAXED);
}

static void a_first_use_is_seen_with_its_flavour(unsigned me) {
    MODEL_EXPECT(me == OWNER ? take(top, 1) : value_of(top) <= 1);
}

/* Tracking gives the root its home, and an acquire then needs a descriptor from there. */
static void a_tracked_word_is_seen_with_its_home(unsigned me) {
    if (me == OWNER)
        MODEL_EXPECT(take(top, 1));
    else
        MODEL_EXPECT(cnt_quota_track(&top->quota, 0) == CNT_OK);
}

static void a_limit_that_is_seen_has_stopped_reserves(unsigned me) {
    if (me == RIVAL) {
        set_limit(top, 1);
        return;
    }
    bool lowered = cnt_impl_limit_of(&top->quota.core) == 1;
    MODEL_EXPECT(!take(owned, 1) || !lowered);
}

static void the_root_holds_one(void) {
    ready();
    MODEL_EXPECT(take(top, 1));
}

/* The root's word returns to what the close has loaded, but its unit is now the child's. */
static void a_close_sees_the_acquires_before_it(unsigned me) {
    if (me == OWNER)
        give(top, 1);
    acquire_or_close_and_drain(me, owned);
}

static const scenario causality[] = {
    {NAMED(a_limit_that_is_seen_has_stopped_reserves), owner_holds_one, conserved, APPROX, 1,
     STALE(2)},
    {NAMED(a_close_sees_the_acquires_before_it), the_root_holds_one, drained_or_granted, COLD_CHILD,
     1, STALE(1)},
    {NAMED(a_tracked_word_is_seen_with_its_home), unused, conserved, COLD_QUOTA, 1, STALE(1)},
    {NAMED(an_acquire_stays_seen), untracked, conserved, COLD_CHILD, 1, STALE(3)},
    {"a_tracked_acquire_stays_seen", an_acquire_stays_seen, tracked_exactly, conserved,
     COLD_QUOTA | COLD_CHILD, 1, STALE(3)},
    {NAMED(a_helper_sees_all_of_an_acquire), untracked, values_are_as_noted, COLD_CHILD, 2,
     STALE(3)},
    {NAMED(a_helped_acquire_stays_seen), untracked, values_are_as_noted, COLD_CHILD, 1,
     STALE(3) | THREE_THREADS},
    {NAMED(a_close_stays_seen), untracked, values_are_as_noted, COLD_CHILD | PACKED_TOP, 1,
     STALE(3)},
    {NAMED(a_locked_total_is_exact_and_under_the_peak), tracked_with_two_held, values_are_as_noted,
     COLD_QUOTA | COLD_CHILD, 2, STALE(3)},
    {NAMED(a_later_locks_total_is_under_the_peak), tracked_with_two_held, conserved, COLD_QUOTA, 3,
     STALE(1)},
    {NAMED(a_read_is_exact_while_a_reserve_goes_back), owner_holds_one, conserved,
     EXACT | QUOTA | CHILD_AND_PARENT, 2, STALE(3)},
    {NAMED(a_read_is_exact_while_reserves_come_and_go), owner_holds_one, conserved,
     QUOTA | COLD_QUOTA | CHILD_AND_PARENT, 2, STALE(2)},
    {NAMED(a_reserves_total_is_under_the_peak), tracked_loosely, conserved, COLD_QUOTA, 1,
     STALE(3)},
    {NAMED(a_draw_and_an_acquire_share_the_peak), tracked_loosely, the_peak_covers_the_total,
     COLD_QUOTA | COLD_CHILD, 2, 0},
    {NAMED(a_refusal_mixes_no_two_reserves), untracked, conserved, QUOTA, 1,
     STALE(1) | THREE_THREADS},
    {NAMED(tracking_is_seen_whole), owner_holds_one, conserved, QUOTA | COLD_QUOTA, 1, STALE(3)},
    {NAMED(an_inherited_reserve_is_not_overlooked), a_thread_left_its_reserve, conserved, APPROX, 1,
     STALE(8)},
    {NAMED(a_first_use_is_seen_with_its_flavour), initialised_as_another_flavour,
     values_are_as_noted, COLD_QUOTA, 1, STALE(3)},
    {0}};
