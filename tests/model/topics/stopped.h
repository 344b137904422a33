/* A thread that is stopped outside the lock delays nobody. The owner stops before any one step of
 * an acquire or a release, and goes on only once the rival has finished. So a rival that waits for
 * it is a deadlock, or a livelock. */

enum { HELD = 2 }; /* by the owner at the start; it acquires or releases one */

static struct {
    bool owner_is_still, rival_is_done;
    bool releases, tracked;
    bool under_the_lock; /* the owner takes the lock of the tree, and may stop with it */
    uint64_t taken_peak;
    model_event changed;
} stop;

static void raise_flag(bool *flag) {
    *flag = true;
    model_wake(&stop.changed, MODEL_HERE);
}

/* This orders no memory. */
static void await_flag(const bool *flag) {
    while (!*flag)
        model_wait(&stop.changed, NULL, false, MODEL_HERE);
}

static bool owner_stops_here(void) {
    if (model_thread() != OWNER)
        return false;
    MODEL_EXPECT(stop.under_the_lock || stop.owner_is_still || !model_holds_a_lock());
    return !stop.owner_is_still && !model_holds_a_mutex() && model_choose(2);
}

static void stop_the_owner(bool writes) {
    (void)writes;
    if (owner_stops_here()) {
        raise_flag(&stop.owner_is_still);
        await_flag(&stop.rival_is_done);
    }
}

static void owner_will_stop(uint64_t held) {
    memset(&stop, 0, sizeof stop);
    nothing_is_freed();
    MODEL_EXPECT(take(owned, held - 1));
    before_each_step = stop_the_owner;
}

static void owner_will_stop_in_either_call(void) {
    owner_will_stop(HELD);
    stop.releases = model_choose(2);
}

static void track_exactly(void) {
    stop.tracked = true;
    MODEL_EXPECT(cnt_quota_track(&top->quota, 0) == CNT_OK);
    MODEL_EXPECT(cnt_quota_track(&owned->quota, 0) == CNT_OK);
}

/* Only the owner's quota can be tracked exactly under a reserve. */
static void owner_will_stop_while_tracked(void) {
    owner_will_stop_in_either_call();
    if (tested->lender == NOWHERE)
        track_exactly();
    else
        MODEL_EXPECT(cnt_quota_track(&owned->quota, 0) == CNT_OK);
}

static void acquire_or_release_one(void) {
    if (stop.releases)
        give(owned, 1);
    else
        notes.granted[OWNER] = take(owned, 1);
}

/* Runs the owner's call, or the rival's while the owner is stopped in that. */
static void meanwhile(unsigned me, void (*owners)(void), void (*rivals)(void)) {
    if (me == OWNER) {
        owners();
        raise_flag(&stop.owner_is_still);
    } else {
        await_flag(&stop.owner_is_still);
        rivals();
        raise_flag(&stop.rival_is_done);
    }
}

static void expect_before_or_after(uint64_t value) {
    MODEL_EXPECT(value == HELD || value == (stop.releases ? HELD - 1 : HELD + 1));
}

static void acquire_and_release(void) {
    MODEL_EXPECT(take(owned, 1));
    give(owned, 1);
    MODEL_EXPECT(take(rivalled, 1));
}

static void a_stopped_thread_delays_no_update(unsigned me) {
    meanwhile(me, acquire_or_release_one, acquire_and_release);
}

static void the_owner_got_on_too(void) {
    MODEL_EXPECT(stop.releases || notes.granted[OWNER]);
    conserved();
}

static void be_refused_and_read(void) {
    MODEL_EXPECT(!take(rivalled, LIMIT));
    expect_before_or_after(value_of(owned));
    expect_before_or_after(value_of(top));
    if (tested->kind == CNT_IMPL_QUOTA)
        expect_before_or_after(LIMIT - cnt_available(&owned->quota));
}

static void a_stopped_thread_delays_no_refusal_or_read(unsigned me) {
    meanwhile(me, acquire_or_release_one, be_refused_and_read);
}

static void take_all_the_rest(void) { notes.granted[RIVAL] = take(rivalled, LIMIT - HELD); }

static void a_stopped_thread_delays_no_theft(unsigned me) {
    meanwhile(me, acquire_or_release_one, take_all_the_rest);
}

static void the_rest_went_to_one(void) {
    MODEL_EXPECT(notes.granted[OWNER] != notes.granted[RIVAL]);
    conserved();
}

static void read_and_take_the_peak(void) {
    uint64_t total = cnt_read_fast(&owned->quota), peak = cnt_peak(&owned->quota);
    expect_before_or_after(total);
    MODEL_EXPECT(total <= peak && HELD <= peak && peak <= (stop.releases ? HELD : HELD + 1));
    stop.taken_peak = cnt_take_peak(&owned->quota);
    MODEL_EXPECT(stop.taken_peak >= peak);
}

static void a_stopped_thread_delays_no_peak(unsigned me) {
    meanwhile(me, acquire_or_release_one, read_and_take_the_peak);
}

static void each_interval_has_its_peak(void) {
    uint64_t peak = cnt_peak(&owned->quota);
    expect_before_or_after(stop.taken_peak);
    expect_before_or_after(peak);
    MODEL_EXPECT(peak >= notes.held[level_of(owned)] && stop.taken_peak >= HELD);
    the_owner_got_on_too();
}

/* The rival holds its unit beside the owner's, or instead of it, and the peak must tell which. */
static void hold_one_more(void) {
    MODEL_EXPECT(take(owned, 1));
    stop.taken_peak = value_of(owned);
    give(owned, 1);
}

static void a_stopped_thread_leaves_the_peak_exact(unsigned me) {
    meanwhile(me, acquire_or_release_one, hold_one_more);
}

static void the_peak_is_the_highest_value(void) {
    uint64_t highest = cnt_impl_base_max(stop.taken_peak, HELD + !stop.releases);
    MODEL_EXPECT(cnt_peak(&owned->quota) == highest);
    MODEL_EXPECT(!stop.tracked || cnt_peak(&top->quota) == highest);
    the_owner_got_on_too();
}

static void wait_lower_and_close(void) {
    MODEL_EXPECT(submit(0, rivalled, LIMIT, NULL));
    set_limit(top, LIMIT - 1);
    MODEL_EXPECT(answer_to(0) == CNT_TOO_LARGE);
    cnt_close(&top->quota);
}

static void a_stopped_thread_delays_no_slow_path(unsigned me) {
    meanwhile(me, acquire_or_release_one, wait_lower_and_close);
}

static void owner_will_stop_under_the_lock(void) {
    owner_will_stop(HELD);
    stop.under_the_lock = true;
    MODEL_EXPECT(cnt_quota_track(&top->quota, LIMIT / 4) == CNT_OK);
    if (tested->lender != NOWHERE)
        draw_reserve(&counters[tested->lender]);
}

static void draw_and_sweep(void) {
    redraw(owned);
    sweep();
    sweep();
}

/* It holds more than reserves can hide, or only a theft could prove the refusal. */
static void update_and_be_refused(void) {
    acquire_and_release();
    MODEL_EXPECT(take(rivalled, LIMIT / 4) && !take(rivalled, LIMIT));
    uint64_t total = cnt_read_fast(&top->quota), value = notes.held[TOP];
    MODEL_EXPECT(value <= total && total <= value + LIMIT / 4 && total <= cnt_peak(&top->quota));
}

/* These hold the lock of a tree, but leave its words open. */
static void a_stopped_draw_or_sweep_delays_no_update(unsigned me) {
    meanwhile(me, draw_and_sweep, update_and_be_refused);
}

enum {
    NESTED = COLD_TREES | HOT_TOP | HOT_MIDDLE | PACKED_TOP,
    STOPPABLE = NESTED | COLD_EXACT | COLD_QUOTA | HOT_LEAF | EXACT | HOT_ROOTS
};

static const scenario stopped[] = {
    {NAMED(a_stopped_thread_delays_no_update), owner_will_stop_in_either_call, the_owner_got_on_too,
     STOPPABLE, 0, 0},
    {NAMED(a_stopped_thread_delays_no_refusal_or_read), owner_will_stop_in_either_call,
     the_owner_got_on_too, STOPPABLE, 0, 0},
    {NAMED(a_stopped_thread_delays_no_theft), owner_will_stop_in_either_call, the_rest_went_to_one,
     STOPPABLE | SIGNAL | LOSING_BARRIER, 0, 0},
    {NAMED(a_stopped_thread_delays_no_peak), owner_will_stop_while_tracked,
     each_interval_has_its_peak, NESTED | COLD_QUOTA, 0, 0},
    {NAMED(a_stopped_thread_leaves_the_peak_exact), owner_will_stop_while_tracked,
     the_peak_is_the_highest_value, NESTED | COLD_QUOTA, 0, 0},
    {NAMED(a_stopped_thread_delays_no_slow_path), owner_will_stop_in_either_call,
     values_are_as_noted, NESTED | COLD_QUOTA | QUOTA, 0, 0},
    {NAMED(a_stopped_draw_or_sweep_delays_no_update), owner_will_stop_under_the_lock, conserved,
     COLD_TREES | COLD_QUOTA | HOT_TOP | HOT_MIDDLE, 0, 0},
    {0}};
