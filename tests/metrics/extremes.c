/* cnt_max and cnt_min. */
#include "check.h"
#include "crew.h"
#include "dice.h"
#include "probes.h"

SUITE(extremes);

static cnt_max max;
static cnt_min min;

static void observe(int64_t v) {
    cnt_observe(&max, v);
    cnt_observe(&min, v);
}

static void check_seen(bool any, int64_t least, int64_t most) {
    int64_t high = 1, low = 1;
    CHECK(cnt_try_read(&max, &high) == any && cnt_try_read(&min, &low) == any);
    CHECK(high == most && cnt_read(&max) == most);
    CHECK(low == least && cnt_read(&min) == least);
}

Test(extremes, having_seen_nothing_differs_from_having_seen_any_value) {
    static const int64_t values[] = {INT64_MIN, INT64_MIN + 1, -1, 0, 1, INT64_MAX - 1, INT64_MAX};
    int64_t high, low;
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        check_seen(false, INT64_MAX, INT64_MIN);
        observe(values[i]);
        check_seen(true, values[i], values[i]);
        CHECK(cnt_try_take(&max, &high) && cnt_try_take(&min, &low));
        CHECK(high == values[i] && low == values[i]);
    }
    CHECK(!cnt_try_take(&max, &high) && !cnt_try_take(&min, &low));
    CHECK(high == INT64_MIN && cnt_take(&max) == INT64_MIN);
    CHECK(low == INT64_MAX && cnt_take(&min) == INT64_MAX);
}

static uint64_t dice;
static int64_t model_low = INT64_MAX, model_high = INT64_MIN;

static void take_turn(void *unused) {
    (void)unused;
    for (int step = 0; step < 5; step++) {
        uint64_t size = dice_any_size(&dice);
        int64_t v = (int64_t)(dice_below(&dice, 2) ? size : 0 - size);
        observe(v);
        model_low = v < model_low ? v : model_low;
        model_high = v > model_high ? v : model_high;
        check_seen(true, model_low, model_high);
    }
    if (!dice_below(&dice, 4)) {
        CHECK(cnt_take(&max) == model_high && cnt_take(&min) == model_low);
        model_low = INT64_MAX;
        model_high = INT64_MIN;
    }
}

Test(extremes, agree_with_integers_when_threads_take_turns) {
    actor *actors[] = {actor_start(), actor_start(), actor_start()};
    for (int turn = 0; turn < 100; turn++)
        actor_do(actors[dice_below(&dice, COUNT_OF(actors))], take_turn, NULL);
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        actor_end(actors[i]);
}

static void observe_id(int id) { observe(id - 1); }

Test(extremes, keep_finished_threads_observations_until_destroyed) {
    crew_run(4, observe_id);
    observe(0);
    check_seen(true, -1, 2);
    cnt_destroy(&max);
    cnt_destroy(&min);
    cnt_max_init(&max);
    cnt_min_init(&min);
    check_seen(false, INT64_MAX, INT64_MIN);
    observe(1);
    check_seen(true, 1, 1);
}

static _Atomic int64_t observed, best_taken;
static atomic_bool observer_done;

/* The values rise. So each must come out of a take once at most, or be beaten in a later one. */
static void observe_or_take(int id) {
    if (id) {
        do
            cnt_observe(&max, observed + 1);
        while (++observed % 64 || stressing());
        observer_done = true;
        return;
    }
    for (bool last = false; !last;) {
        last = observer_done;
        int64_t least = observed, v;
        if (cnt_try_take(&max, &v)) {
            CHECK(v > best_taken);
            best_taken = v;
        }
        CHECK(best_taken >= least);
    }
}

Test(extremes, a_take_neither_loses_nor_repeats_a_concurrent_observation) {
    stress_for_ms(40);
    crew_run(2, observe_or_take);
    CHECK_EQ(best_taken, observed);
}
