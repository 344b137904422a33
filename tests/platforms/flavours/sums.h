/* Part of flavours.c: sums and the aggregator. */

/* Each step carries into the high half of a word, so a torn access is no multiple of it. */
#define STEP INT64_C(0xfffffffb)
#define WAVE (STEP * THREADS * ROUNDS)

static cnt_stat plain, taken_from;
static cnt_striped striped;
static cnt_eventual eventual, draining = CNT_EVENTUAL_DRAINING_INIT;
static cnt_sloppy sloppy = CNT_SLOPPY_INIT(100 * STEP);
static int64_t taken;

THREAD(add_to_sums) {
    for (int i = 0; i < ROUNDS; i++) {
        cnt_add(&plain, STEP);
        cnt_add(&taken_from, STEP);
        cnt_add(&striped, STEP);
        cnt_add(&eventual, STEP);
        cnt_add(&draining, STEP);
        cnt_add(&sloppy, STEP);
    }
    return 0;
}

static void watch_sums(void) {
    int64_t last[5] = {0};
    for (int i = 0; i < 500; i++) {
        int64_t now[5] = {cnt_read(&plain), cnt_read(&striped), cnt_read(&eventual),
                          cnt_read(&draining), cnt_read(&sloppy)};
        for (int sum = 0; sum < 5; sum++)
            EXPECT(now[sum] >= last[sum] && now[sum] % STEP == 0);
        memcpy(last, now, sizeof last);
        taken += cnt_take(&taken_from);
    }
}

static void sums_are_exact_past_32_bits_as_threads_come_and_go(void) {
    EXPECT(cnt_aggregator_start(MILLISECOND) == CNT_OK);
    for (int wave = 0; wave < 3; wave++)
        in_parallel(add_to_sums, NULL, watch_sums);
    cnt_aggregator_stop();
    EXPECT(cnt_read(&plain) == 3 * WAVE);
    EXPECT(taken + cnt_take(&taken_from) == 3 * WAVE);
    EXPECT(cnt_take(&striped) == 3 * WAVE && cnt_read(&striped) == 0);
    EXPECT(cnt_read(&eventual) == 3 * WAVE && cnt_read(&draining) == 3 * WAVE);
    EXPECT(cnt_read(&sloppy) == 3 * WAVE && cnt_compare(&sloppy, 3 * WAVE) == 0);
    EXPECT(3 * WAVE - cnt_read_fast(&sloppy) <= cnt_error_bound(&sloppy));
}

static void aggregator_publishes_each_period_and_stops_at_once(void) {
    EXPECT(cnt_aggregator_start(MILLISECOND) == CNT_OK);
    EXPECT(cnt_aggregator_start(MILLISECOND) == CNT_BUSY);
    for (int i = 0; i < 3; i++) {
        cnt_sub(&eventual, BIG);
        cnt_sub(&draining, BIG);
        while (cnt_read_fast(&eventual) != cnt_read(&eventual) ||
               cnt_read_fast(&draining) != cnt_read(&draining))
            yield();
    }
    cnt_aggregator_stop();
    EXPECT(cnt_read_fast(&draining) == 3 * (WAVE - BIG));
    EXPECT(cnt_aggregator_start(CNT_FOREVER) == CNT_OK);
    cnt_aggregator_stop();
}

THREAD(add_to_many) {
    for (int i = 0; i < ROUNDS; i++)
        cnt_add((cnt_stat *)data + i, BIG + i);
    return 0;
}

static void storage_grows_with_the_number_of_counters(void) {
    static cnt_stat many[ROUNDS];
    in_parallel(add_to_many, many, NULL);
    for (int i = 0; i < ROUNDS; i++) {
        EXPECT(cnt_read(&many[i]) == THREADS * (BIG + i));
        cnt_destroy(&many[i]);
    }
}
