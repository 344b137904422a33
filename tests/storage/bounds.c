/* A thread maps at most 1 MiB, or four times what the live counters need. A count in a shared word
 * would keep that bound too, so the tests say where the counts must be. */
#include "check.h"
#include "copy.h"
#include "crew.h"
#include "process_status.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

SUITE(bounds);

/* The words of a burst of sums reach a little past this. */
#ifdef SANITIZED
#define REACHED MIB
#else
#define REACHED (2 * MIB)
#endif
enum { BURST = REACHED / 8 + 4096, THREADS = 6 };
static cnt_stat burst[BURST], one;
static actor *actors[THREADS];

static void hit(void *counter) { cnt_inc((cnt_stat *)counter); }

/* Every so many counters survive, counted from the last; none for 0. */
static void burst_and_leave(size_t every) {
    for (size_t i = 0; i < BURST; i++)
        cnt_inc(&burst[i]);
    for (size_t i = 0; i < BURST; i++) {
        if (!every || (BURST - 1 - i) % every)
            cnt_destroy(&burst[i]);
    }
}

static void start_actors(void) {
    for (size_t i = 0; i < THREADS; i++)
        actors[i] = actor_start();
}

static void hit_on_each_actor(cnt_stat *c) {
    for (size_t i = 0; i < THREADS; i++)
        actor_do(actors[i], hit, c);
}

static void end_actors(void) {
    for (size_t i = 0; i < THREADS; i++)
        actor_end(actors[i]);
}

TestSuite(threads, .timeout = 120, .init = start_actors, .fini = end_actors);

static void check_growth(size_t words, size_t bytes) {
    for (size_t i = 0; i * bytes < (size_t)8 * BURST; i++) {
        CHECK(copy_take_slot(&burst[i].place, words));
        size_t needed = (i + 1) * bytes;
        CHECK(copy_mapped() <= MIB || copy_mapped() <= 4 * needed);
    }
    CHECK(copy_mapped() > 2 * REACHED);
}

Test(bounds, holds_at_each_step_as_sums_come) { check_growth(1, 8); }
Test(bounds, holds_at_each_step_as_histograms_come) { check_growth(130, (size_t)8 * 130); }
Test(bounds, holds_at_each_step_as_limits_come) { check_growth(CELL, sizeof(cnt_impl_cell)); }

Test(bounds, a_stat_is_32_bytes_and_8_for_each_thread) {
    CHECK(sizeof(cnt_stat) <= 32);
    cnt_inc(&burst[0]);
    cnt_inc(&burst[1]);
    CHECK_EQ(copy_offset(&burst[1].place) - copy_offset(&burst[0].place), 8);
}

Test(bounds, a_histogram_fits_between_the_survivors_of_a_burst_of_sums) {
    burst_and_leave(200);
    CHECK(copy_take_slot(&one.place, 130));
    CHECK(copy_offset(&one.place) < 4096);
}

Test(bounds, a_sum_finds_a_low_slot_after_a_burst_of_limits) {
    size_t limits = REACHED / sizeof(cnt_impl_cell);
    for (size_t i = 0; i < limits; i++)
        CHECK(copy_take_slot(&burst[i].place, CELL));
    for (size_t i = 0; i < limits; i++)
        copy_free_slot(&burst[i].place, CELL);
    CHECK(copy_take_slot(&burst[0].place, CELL) && copy_offset(&burst[0].place) < 4096);
    for (size_t i = 1; i <= 8192; i++) {
        cnt_inc(&burst[i]);
        CHECK(copy_offset(&burst[i].place) < MIB / 8);
    }
}

Test(threads, count_a_far_survivor_exactly_and_map_nothing_for_it) {
    cnt_stat *survivor = &burst[BURST - 1];
    burst_and_leave(BURST);
    size_t before = copy_mapped();
    hit_on_each_actor(survivor);
    CHECK_EQ(copy_mapped(), before);
    CHECK_EQ(cnt_read(survivor), THREADS + 1);
    hit_on_each_actor(&one);
    CHECK_EQ(one.shared, 0);
}

Test(threads, get_words_for_a_far_survivor_once_enough_counters_are_back) {
    cnt_stat *survivor = &burst[BURST - 1];
    burst_and_leave(BURST);
    actor_do(actors[0], hit, survivor);
    CHECK_EQ(survivor->shared, 1);
    for (size_t i = 0; i < BURST - 1; i++)
        cnt_inc(&burst[i]);
    actor_do(actors[0], hit, survivor);
    CHECK_EQ(survivor->shared, 1);
    CHECK_EQ(cnt_read(survivor), 3);
}

Test(threads, leave_a_long_parked_block_to_the_one_that_needs_it) {
    cnt_stat *survivor = &burst[BURST - 1];
    burst_and_leave(BURST);
    cnt_thread_detach();
    size_t before = copy_mapped();
    actor_do(actors[0], hit, &one);
    actor_do(actors[1], hit, survivor);
    CHECK(one.shared == 0 && survivor->shared == 0);
    CHECK_EQ(copy_mapped(), before);
}

/* A sanitizer maps much of its own, and ignores mlockall. */
#ifndef SANITIZED
/* A block begins somewhere in its first page. */
static size_t first_block(void) { return MIB + (size_t)sysconf(_SC_PAGESIZE); }

Test(threads, need_a_mib_and_a_page_of_address_space_each_after_a_burst) {
    burst_and_leave(0);
    struct rlimit limit;
    CHECK(!getrlimit(RLIMIT_AS, &limit));
    limit.rlim_cur = (size_t)process_bytes("VmSize") + THREADS * first_block();
    CHECK(!setrlimit(RLIMIT_AS, &limit));
    hit_on_each_actor(&one);
    CHECK(cnt_read(&one) == THREADS && one.shared == 0);
}

Test(threads, lock_a_mib_and_a_page_each_after_a_burst) {
    burst_and_leave(0);
    struct rlimit limit;
    CHECK(!getrlimit(RLIMIT_MEMLOCK, &limit));
    if (limit.rlim_cur < (THREADS + 1) * MIB || mlockall(MCL_FUTURE))
        cr_skip_test("this process may not lock its memory");
    hit_on_each_actor(&one);
    size_t locked = (size_t)process_bytes("VmLck");
    CHECK(cnt_read(&one) == THREADS && one.shared == 0);
    CHECK(MIB < locked && locked <= THREADS * first_block());
}
#endif
