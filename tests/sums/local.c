/* cnt_local_of, cnt_local_add and cnt_read_many. A cnt_local without words would count as exactly,
 * and slowly, so some tests check that it has them. */
#include "check.h"
#include "crew.h"
#include "dice.h"
#include "probes.h"

#include <stdlib.h>

SUITE(local);

enum { STATS = 8, MANY = 300000 };
static cnt_stat stats[STATS];

static void check_each(const cnt_stat *array, size_t count, const int64_t *expected) {
    int64_t values[STATS];
    cnt_read_many(array, count, values);
    for (size_t i = 0; i < count; i++) {
        CHECK_EQ(values[i], expected[i]);
        CHECK_EQ(cnt_read(&array[i]), expected[i]);
    }
}

Test(local, elements_stay_ordinary_counters) {
    cnt_local mine = cnt_local_of(stats, 3);
    CHECK(mine.words);
    cnt_local_add(mine, 0, 5);
    cnt_local_add(mine, 2, INT64_MIN);
    cnt_inc(&stats[0]);
    cnt_dec(&stats[2]);
    check_each(stats, 4, (int64_t[]){6, 0, INT64_MAX, 0});
    CHECK_EQ(cnt_take(&stats[0]), 6);
    cnt_local_add(mine, 0, -1);
    check_each(stats, 1, (int64_t[]){-1});
}

Test(local, an_empty_array_may_be_null_and_takes_nothing) {
    cnt_local_of(NULL, 0);
    cnt_read_many(NULL, 0, NULL);
    CHECK_EQ(probe_blocks().blocks, 0);
}

/* The elements past the array are never looked at. */
Test(local, a_count_that_no_block_could_hold_still_counts) {
    cnt_local_add(cnt_local_of(stats, SIZE_MAX / sizeof *stats), 1, 7);
    check_each(stats, 2, (int64_t[]){0, 7});
}

static void check_takes_no_lock(cnt_stat *array, size_t count) {
    for (size_t i = 0; i < 2 * count; i++)
        cnt_local_add(cnt_local_of(array, count), i % count, 1);
    probe_events before = probe_own_events();
    for (size_t i = 0; i < count; i++)
        cnt_local_add(cnt_local_of(array, count), i, 1);
    CHECK_EQ(probe_own_events().lock, before.lock);
    CHECK_EQ(probe_own_events().shared_write, before.shared_write);
}

Test(local, later_lookups_take_no_lock_in_an_array_or_a_part_of_it) {
    check_takes_no_lock(stats, STATS);
    check_takes_no_lock(stats, 2);
    check_takes_no_lock(stats + 3, 4);
    check_each(stats, STATS, (int64_t[]){6, 6, 3, 6, 6, 6, 6, 3});
}

Test(local, later_lookups_take_no_lock_if_a_shorter_array_came_first) {
    for (size_t count = 4; count <= STATS; count += count - 3)
        check_takes_no_lock(stats, count);
    for (size_t i = STATS; i-- > 0;)
        cnt_destroy(&stats[i]);
    CHECK_EQ(probe_blocks().slot_bytes, 0);
}

static cnt_stat *make_many(void) {
    cnt_stat *many = calloc(MANY, sizeof *many);
    CHECK(many);
    return many;
}

Test(local, stays_valid_when_its_thread_moves_to_a_longer_block) {
    cnt_local mine = cnt_local_of(stats, STATS);
    cnt_local_add(mine, 1, 1);
    probe_outgrow_block(NULL);
    cnt_local_add(mine, 1, 10);
    cnt_local_add(cnt_local_of(stats, STATS), 1, 100);
    CHECK_EQ(probe_blocks().parked, 0);
    check_each(stats, 2, (int64_t[]){0, 111});
}

/* The thread's first block holds the start of the array, and has been told so. */
static void use_the_start_and_then_all(void *many) {
    cnt_local_add(cnt_local_of(many, 2), 1, 1);
    cnt_local all = cnt_local_of(many, MANY);
    CHECK(all.words);
    for (size_t i = 0; i < MANY; i++)
        cnt_local_add(all, i, (int64_t)i);
}

Test(local, an_array_may_be_longer_than_a_first_block) {
    cnt_stat *many = make_many();
    int64_t *values = calloc(MANY, sizeof *values);
    actor *second = actor_start();
    CHECK(values && cnt_local_of(many, MANY).words);
    actor_do(second, use_the_start_and_then_all, many);
    use_the_start_and_then_all(many);
    actor_end(second);
    uint64_t steps = probe_own_events().block;
    cnt_read_many(many, MANY, values);
    CHECK(probe_own_events().block - steps <= probe_blocks().blocks * MANY / 100);
    for (size_t i = 0; i < MANY; i++) {
        CHECK_EQ(values[i], 2 * i + (i == 1 ? 2 : 0));
        cnt_destroy(&many[i]);
    }
    CHECK_EQ(probe_blocks().slot_bytes, 0);
    free(values);
    free(many);
}

static int64_t model[STATS];
static uint64_t dice;

static void make_a_random_call(void *unused) {
    size_t first = dice_below(&dice, 2) ? 0 : dice_below(&dice, STATS);
    size_t count = 1 + dice_below(&dice, STATS - first), index = dice_below(&dice, count);
    uint64_t choice = dice_below(&dice, 16);
    (void)unused;
    if (choice < 9) {
        cnt_local_add(cnt_local_of(stats + first, count), index, 3);
        model[first + index] += 3;
    } else if (choice < 11) {
        cnt_inc(&stats[first + index]);
        model[first + index]++;
    } else if (choice < 15) {
        for (size_t i = choice < 13 ? 0 : index; i < (choice < 13 ? STATS : index + 1); i++) {
            cnt_destroy(&stats[i]);
            model[i] = 0;
        }
    } else {
        cnt_thread_detach();
    }
}

Test(local, any_mix_of_parts_lone_updates_and_destroys_counts_exactly_and_leaks_no_slot) {
    actor *second = actor_start();
    for (uint64_t step = 0; step < 20000; step++) {
        check_case("step", step);
        if (step % 5)
            make_a_random_call(NULL);
        else
            actor_do(second, make_a_random_call, NULL);
        check_each(stats, STATS, model);
    }
    actor_end(second);
    for (size_t i = 0; i < STATS; i++)
        cnt_destroy(&stats[i]);
    CHECK_EQ(probe_blocks().slot_bytes, 0);
}

enum { RACERS = 3, ARRAYS = 2000 };
static cnt_stat arrays[ARRAYS][4];

/* The last racer destroys an element that the others have left out. */
static void race_for_first_uses(int id) {
    for (size_t i = 0; i < ARRAYS; i++) {
        cnt_local mine = cnt_local_of(arrays[i], id == RACERS - 1 ? 4 : 3);
        cnt_local_add(mine, (size_t)id, 1);
        cnt_inc(&arrays[i][1]);
        if (id == RACERS - 1)
            cnt_destroy(&arrays[i][3]);
    }
}

Test(local, threads_may_race_for_an_arrays_first_use) {
    crew_run(RACERS, race_for_first_uses);
    for (size_t i = 0; i < ARRAYS; i++)
        check_each(arrays[i], 4, (int64_t[]){1, RACERS + 1, 1, 0});
}
