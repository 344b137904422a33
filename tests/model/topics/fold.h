/* The owner leaves and folds two parked blocks into one, which frees them, while the rival is at
 * work on what they hold. */

static cnt_stat tally;
static cnt_max highest;

/* The third thread has left already, and both have used what the rival will look at. */
static void owner_will_fold(void (*use)(void)) {
    ready();
    machine.may_poll = true; /* for a walk, before the blocks are freed */
    model_act_as(THIRD);
    MODEL_EXPECT(cnt_thread_attach() == CNT_OK);
    use();
    cnt_thread_detach();
    model_act_as(OWNER);
    use();
    spare_blocks = 0;
}

static void count_and_record(void) {
    if (model_thread() == THIRD) {
        cnt_stat_init(&tally);
        cnt_max_init(&highest);
    }
    cnt_inc(&tally);
    cnt_observe(&highest, model_thread() == OWNER ? 7 : 5);
}

static void two_blocks_have_counts(void) { owner_will_fold(count_and_record); }

static void draw_and_take_one(void) {
    draw_reserve(&counters[tested->lender]);
    MODEL_EXPECT(take(owned, 1));
}

static void two_blocks_have_reserves(void) { owner_will_fold(draw_and_take_one); }

static void a_fold_changes_no_read(unsigned me) {
    if (me == OWNER)
        cnt_thread_detach();
    else
        MODEL_EXPECT(cnt_read(&tally) == 2);
}

/* The reader may find the first fold's roster only through the flag of the second. */
static void two_folds_change_no_read(unsigned me) {
    if (me == THIRD)
        MODEL_EXPECT(cnt_read(&tally) == 2);
    else
        cnt_thread_detach();
}

static void the_counts_remain(void) {
    MODEL_EXPECT(cnt_read(&tally) == 2 && cnt_read(&highest) == 7);
}

static void the_blocks_were_folded(void) {
    MODEL_EXPECT(runtime.locked.parked_count == 1);
    the_counts_remain();
}

static void a_fold_revives_nothing_that_was_taken(unsigned me) {
    if (me == OWNER)
        cnt_thread_detach();
    else
        MODEL_EXPECT(cnt_take(&highest) == 7);
}

static void nothing_is_left_to_take(void) { MODEL_EXPECT(cnt_take(&highest) < 5); }

static void a_fold_and_a_thief_collect_a_reserve_once(unsigned me) {
    if (me == OWNER)
        cnt_thread_detach();
    else
        MODEL_EXPECT(take(rivalled, LIMIT - 2));
}

static const scenario folds[] = {{NAMED(two_folds_change_no_read), two_blocks_have_counts,
                                  the_counts_remain, COLD_EXACT, 1, THREE_THREADS | STALE(2)},
                                 {NAMED(a_fold_changes_no_read), two_blocks_have_counts,
                                  the_blocks_were_folded, COLD_EXACT, 2, 0},
                                 {NAMED(a_fold_revives_nothing_that_was_taken),
                                  two_blocks_have_counts, nothing_is_left_to_take, COLD_EXACT, 2,
                                  0},
                                 {NAMED(a_fold_and_a_thief_collect_a_reserve_once),
                                  two_blocks_have_reserves, conserved, EXACT | QUOTA, 2, 0},
                                 {0}};
