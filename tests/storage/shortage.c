/* Folds, lookups and updates while CNT_CALLOC fails. */
#include "bursts.h"

SUITE(shortage);

static cnt_stat hits;

static void hit(int id) {
    (void)id;
    cnt_inc(&hits);
}

/* A fold allocates a block and a roster, and is tried three times. */
Test(shortage, a_fold_that_gets_no_memory_loses_and_leaks_nothing_and_is_made_later) {
    static const uint64_t counts[] = {1, 2, UINT64_MAX};
    int64_t total = 0;
    size_t folded = 0, put_off = 0;
    for (uint64_t i = 0; i < 2 * COUNT_OF(counts); i++) {
        check_case("row", i);
        CHECK_EQ(cnt_thread_attach(), CNT_OK);
        burst_of_threads(SPARE_BLOCKS, hit);
        total += SPARE_BLOCKS;
        size_t before = probe_memory();
        probe_refuse_memory(i % 2, counts[i / 2]);
        cnt_thread_detach();
        probe_refuse_memory(0, 0);
        CHECK_EQ(cnt_read(&hits), total);
        if (probe_blocks().parked > 1) {
            put_off++;
            CHECK_EQ(probe_memory(), before);
            CHECK_EQ(cnt_thread_attach(), CNT_OK);
            cnt_thread_detach();
        }
        CHECK(probe_blocks().blocks == 1 && cnt_read(&hits) == total);
        folded = folded ? folded : probe_memory();
        CHECK_EQ(probe_memory(), folded);
    }
    CHECK_EQ(put_off, 2);
}

static void hit_with_one_allocation(void *unused) {
    (void)unused;
    probe_refuse_memory(1, UINT64_MAX);
    cnt_inc(&hits);
    probe_refuse_memory(0, 0);
}

Test(shortage, a_thread_that_finds_the_roster_full_frees_its_block_and_still_counts) {
    actor *actors[100];
    size_t count = 0, before = 0;
    cnt_inc(&hits);
    while (!hits.shared) {
        CHECK(count < COUNT_OF(actors));
        before = probe_memory();
        actors[count] = actor_start();
        actor_do(actors[count++], hit_with_one_allocation, NULL);
    }
    CHECK_EQ(probe_memory(), before);
    for (size_t i = 0; i < count; i++)
        actor_end(actors[i]);
    CHECK_EQ(cnt_read(&hits), count + 1);
}

enum { CALLS = 100000, FEW = CALLS / 1000 };

static bool found_words;

static void look_up_with(void *allocations) {
    static cnt_stat stats[40000];
    probe_refuse_memory(*(uint64_t *)allocations, UINT64_MAX);
    cnt_local mine = cnt_local_of(stats, COUNT_OF(stats));
    found_words = mine.words != NULL;
    cnt_local_add(mine, 0, 2);
    cnt_local_add(mine, COUNT_OF(stats) - 1, 3);
    CHECK(cnt_read(&stats[0]) == 2 && cnt_read(&stats[COUNT_OF(stats) - 1]) == 3);
    for (size_t i = 0; i < COUNT_OF(stats); i++)
        cnt_destroy(&stats[i]);
}

/* The lookup needs a block, the map of slots, a longer map and a longer block. Each thread gets one
 * allocation further than the last, which has left what it got. */
Test(shortage, a_cnt_local_counts_exactly_whichever_allocation_fails) {
    for (uint64_t round = 0; round <= 4; round++) {
        uint64_t allocations = round != 0;
        actor *thread = actor_start();
        check_case("round", round);
        actor_do(thread, look_up_with, &allocations);
        actor_end(thread);
        CHECK_EQ(found_words, round == 4);
    }
}

Test(shortage, updates_back_off_and_lose_nothing) {
    static cnt_hist hist;
    static cnt_loghist loghist = CNT_LOGHIST_INIT(1000, 60000000000);
    static cnt_stat stats[2];
    probe_refuse_memory(0, UINT64_MAX);
    for (int i = 0; i < CALLS; i++) {
        cnt_observe(&hist, 5000);
        cnt_observe(&loghist, 5000);
        cnt_local_add(cnt_local_of(stats, 2), 1, 1);
    }
    CHECK(probe_allocations() < (uint64_t)2 * FEW);
    CHECK(cnt_hist_count(&hist) == CALLS && cnt_loghist_count(&loghist) == CALLS);
    CHECK_EQ(cnt_read(&stats[1]), CALLS);
}

Test(shortage, a_new_series_backs_off_and_is_made_once_there_is_memory) {
    static cnt_stat_family family = CNT_FAMILY_INIT("route");
    probe_refuse_memory(0, UINT64_MAX);
    for (int i = 0; i < CALLS; i++)
        cnt_inc(cnt_with(&family, "a"));
    CHECK(probe_allocations() < FEW);
    probe_refuse_memory(0, 0);
    for (int i = 0; i < CALLS; i++)
        cnt_inc(cnt_with(&family, "a"));
    CHECK_EQ(cnt_series_count(&family), 1);
    CHECK(cnt_read(cnt_with(&family, "a")) > CALLS * 9 / 10);
    cnt_destroy(&family);
}
