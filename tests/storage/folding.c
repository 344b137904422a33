/* The blocks of threads that have ended are added into one, and no flavour can tell. */
#include "bursts.h"

#include <stdlib.h>

SUITE(folding);

enum { THREADS = 40 };

static void burst_and_fold(void (*job)(int)) {
    burst_of_threads(THREADS, job);
    fold_parked_blocks();
}

static cnt_stat hits, run[3];
static cnt_eventual summing, draining = CNT_EVENTUAL_DRAINING_INIT;

static void add_to_sums(int id) {
    cnt_add(&hits, id);
    cnt_sub(&summing, id);
    cnt_add(&draining, id);
    cnt_local_add(cnt_local_of(run, 3), (size_t)id % 2 * 2, 1);
}

Test(folding, keeps_sums_and_what_a_take_has_left) {
    const int64_t total = THREADS * (THREADS - 1) / 2;
    for (int64_t round = 1; round <= 3; round++) {
        burst_and_fold(add_to_sums);
        CHECK_EQ(cnt_take(&hits), total);
        CHECK_EQ(cnt_read(&draining), round * total);
        cnt_refresh();
        CHECK_EQ(cnt_read_fast(&summing), -round * total);
        CHECK_EQ(cnt_read_fast(&draining), round * total);
        for (size_t i = 0; i < 3; i++)
            CHECK_EQ(cnt_read(&run[i]), i == 1 ? 0 : round * THREADS / 2);
    }
    CHECK_EQ(hits.shared + run[0].shared, 0);
}

static cnt_max highest;
static cnt_min lowest;

static void observe_extremes(int id) {
    cnt_observe(&highest, id - 100);
    cnt_observe(&lowest, id + 100);
}

Test(folding, keeps_extremes_and_brings_back_none_that_was_taken) {
    int64_t v;
    burst_and_fold(observe_extremes);
    CHECK_EQ(cnt_take(&highest), THREADS - 101);
    CHECK_EQ(cnt_take(&lowest), 100);
    fold_parked_blocks();
    CHECK(!cnt_try_read(&highest, &v) && !cnt_try_read(&lowest, &v));
}

static cnt_hist hist;
static cnt_loghist loghist = CNT_LOGHIST_INIT(0, 1000);
static int64_t amount;

static void observe_amount(int id) {
    for (int i = 0; i < 3; i++)
        cnt_observe(&hist, amount);
    cnt_observe(&loghist, INT64_C(100) * id);
}

/* Without bounds a quantile is the mean, which shows the bits of the sum beyond 64. */
Test(folding, keeps_a_histograms_buckets_and_all_of_its_sum) {
    static const int64_t amounts[] = {INT64_MAX, INT64_MIN, INT64_C(1) << 59, -1, 12345};
    for (size_t i = 0; i < COUNT_OF(amounts); i++) {
        cnt_quantile mean;
        check_case("row", i);
        amount = amounts[i];
        burst_and_fold(observe_amount);
        CHECK_EQ(cnt_hist_count(&hist), 3 * THREADS);
        CHECK_EQ(cnt_hist_sum(&hist), (uint64_t)amount * 3 * THREADS);
        CHECK_EQ(cnt_hist_quantile(&hist, 0.5, &mean), CNT_OK);
        CHECK(mean.estimate / (double)amount > 0.999999);
        CHECK(mean.estimate / (double)amount < 1.000001);
        CHECK_EQ(cnt_loghist_count(&loghist), THREADS);
        CHECK_EQ(cnt_loghist_sum(&loghist), 50 * THREADS * (THREADS - 1));
        cnt_destroy(&hist);
        cnt_destroy(&loghist);
    }
}

static cnt_sloppy sloppy = CNT_SLOPPY_INIT(100);

static void keep_a_part(int id) {
    for (int i = 0; i < (id % 4 ? 99 : 150); i++)
        cnt_add(&sloppy, id % 4 ? 1 : -1);
}

Test(folding, moves_sloppy_parts_to_the_total_and_does_not_widen_the_bound) {
    for (int64_t round = 1; round <= 4; round++) {
        burst_and_fold(keep_a_part);
        int64_t total = round * THREADS / 4 * (3 * 99 - 150);
        CHECK_EQ(cnt_read(&sloppy), total);
        CHECK_EQ(cnt_read_fast(&sloppy), total);
        CHECK_EQ(cnt_error_bound(&sloppy), 99 * THREADS);
    }
}

enum { LIMIT = 1 << 24 };
static limiter limit, parent;

static void hold_three_with_a_reserve(int id) {
    static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
    (void)id;
    pthread_mutex_lock(&turn);
    limiter_draw(&limit);
    CHECK(limiter_add(&limit, 3));
    pthread_mutex_unlock(&turn);
}

static void keeps_what_is_held_and_returns_the_reserves(flavour kind) {
    CHECK_EQ(limiter_init(&limit, kind, LIMIT), CNT_OK);
    actor *living = limiter_holder(&limit);
    CHECK(limiter_add_on(living, &limit, 1));
    burst_and_fold(hold_three_with_a_reserve);
    CHECK_EQ(limiter_read(&limit), 3 * THREADS + 1);
    CHECK(limit.core.ledger.below[CNT_IMPL_RESERVES].count <= 1);
    CHECK(limiter_add_on(living, &limit, 1));
    actor_end(living);
    limiter_fill(&limit, LIMIT - 3 * THREADS - 2);
    limiter_destroy(&limit);
}

Test(folding, keeps_what_each_limit_holds_and_returns_its_reserves) {
    for (flavour kind = APPROX; kind <= QUOTA; kind++) {
        check_case("flavour", kind);
        keeps_what_is_held_and_returns_the_reserves(kind);
    }
}

Test(folding, returns_a_childs_reserves_to_every_level) {
    CHECK_EQ(limiter_init(&parent, QUOTA, LIMIT), CNT_OK);
    child_of(&parent.quota, &limit, LIMIT);
    burst_and_fold(hold_three_with_a_reserve);
    uint64_t thefts = probe_own_events().theft;
    CHECK_EQ(cnt_read(&parent.quota), 3 * THREADS);
    limiter_fill(&parent, LIMIT - 3 * THREADS);
    CHECK_EQ(probe_own_events().theft, thefts);
}

enum { MANY = 140000 }; /* their words reach past the first MiB */
static cnt_stat *many;

static void hit_near_or_far(int id) { cnt_inc(&many[id % 2 ? MANY - 1 : 0]); }

Test(folding, adds_blocks_of_different_lengths) {
    many = calloc(MANY, sizeof *many);
    CHECK(many && cnt_local_of(many, MANY).words);
    burst_of_threads(THREADS, hit_near_or_far);
    burst_of_threads(THREADS, hit_near_or_far);
    CHECK(probe_blocks().parked <= SPARE_BLOCKS);
    CHECK(cnt_read(&many[0]) == THREADS && cnt_read(&many[MANY - 1]) == THREADS);
    CHECK_EQ(many[MANY - 1].shared, 0);
}

static _Atomic(int64_t) begun, finished, best_taken;

static void count_one_of_each(void) {
    int64_t ticket = ++begun;
    cnt_inc(&hits);
    cnt_inc(&sloppy);
    cnt_inc(&draining);
    cnt_observe(&hist, 1);
    cnt_observe(&highest, ticket);
    if (cnt_try_acquire(&limit.quota, 1))
        cnt_release(&limit.quota, 1);
    finished++;
}

static void count_often(int id) {
    for (int i = 0; i < (id % 4 ? 1 : 300); i++)
        count_one_of_each();
}

static int64_t read_flavour(size_t which) {
    int64_t value;
    switch (which) {
    case 0:
        return cnt_read(&hits);
    case 1:
        cnt_read_many(&hits, 1, &value);
        return value;
    case 2:
        return cnt_read(&sloppy);
    case 3:
        cnt_refresh();
        return cnt_read(&draining);
    default:
        return cnt_hist_sum(&hist);
    }
}

/* Tickets are unique, so a take that repeats the best one has found a copy of it. */
static void take_the_highest(void) {
    int64_t v;
    if (cnt_try_take(&highest, &v)) {
        CHECK(v != best_taken);
        best_taken = v > best_taken ? v : best_taken;
    }
}

static void read_all_the_time(int id) {
    int64_t last[5] = {0};
    while (stressing()) {
        for (size_t i = 0; i < COUNT_OF(last); i++) {
            int64_t least = finished, value = read_flavour(i);
            CHECK(value >= least && value >= last[i] && value <= begun);
            last[i] = value;
        }
        if (!id)
            take_the_highest();
    }
}

Test(folding, leaves_reads_exact_and_rising_while_threads_come_and_go) {
    CHECK_EQ(limiter_init(&limit, QUOTA, LIMIT), CNT_OK);
    stress_for_ms(200);
    crew *readers = crew_start(2, read_all_the_time);
    do
        burst_of_threads(3 * SPARE_BLOCKS, count_often);
    while (stressing());
    crew_join(readers);
    for (size_t i = 0; i < 5; i++)
        CHECK_EQ(read_flavour(i), begun);
    take_the_highest();
    CHECK_EQ(best_taken, begun);
    limiter_fill(&limit, LIMIT);
}
