/* A fold, or a call that a fold could harm, is stopped before each of its atomic operations. */
#include "bursts.h"
#include "puppet.h"

#include <stdlib.h>

static struct {
    cnt_sloppy sloppy;
    limiter quota;
} pointed_to; /* by the blocks */
static cnt_stat hits;
static cnt_max highest;
static cnt_hist hist;
static int64_t total; /* of each sum, and the highest value */
static puppet *folder, *other;

enum { LIMIT = 1 << 20 };

static void make_counters(void) {
    CHECK_EQ(cnt_sloppy_init(&pointed_to.sloppy, 100), CNT_OK);
    CHECK_EQ(limiter_init(&pointed_to.quota, QUOTA, LIMIT), CNT_OK);
}

static void set_up(void) {
    folder = puppet_new();
    other = puppet_new();
    make_counters();
}

static void tear_down(void) {
    puppet_free(folder);
    puppet_free(other);
}

TestSuite(stopped_folds, .timeout = 300, .init = set_up, .fini = tear_down);

static void attach(void) { CHECK_EQ(cnt_thread_attach(), CNT_OK); }

static void count(int id) {
    cnt_inc(&hits);
    cnt_inc(&pointed_to.sloppy);
    cnt_observe(&hist, 1);
    cnt_observe(&highest, total - id);
    if (!id)
        limiter_draw(&pointed_to.quota);
}

/* Afterwards the folder's detach makes a surplus. */
static void park_spare_blocks(void) {
    puppet_run(folder, attach);
    total += SPARE_BLOCKS;
    burst_of_threads(SPARE_BLOCKS, count);
    CHECK_EQ(probe_blocks().parked, SPARE_BLOCKS);
}

static void check_folded(void) {
    probe_storage storage = probe_blocks();
    CHECK(storage.parked == 1 && !storage.garbage_bytes);
}

static void detach_again(void) {
    puppet_run(folder, attach);
    puppet_run(folder, cnt_thread_detach);
}

/* What one thread's exit could not finish, the next one's does. */
static void finish_later(void) {
    detach_again();
    check_folded();
}

static void read_all(void) {
    int64_t value;
    cnt_read_many(&hits, 1, &value);
    CHECK(value == total && cnt_read(&hits) == total && cnt_read(&highest) == total);
    CHECK(cnt_read(&pointed_to.sloppy) == total && !cnt_compare(&pointed_to.sloppy, total));
    CHECK(total - cnt_read_fast(&pointed_to.sloppy) <= cnt_error_bound(&pointed_to.sloppy));
    CHECK(cnt_hist_sum(&hist) == total && cnt_hist_count(&hist) == (uint64_t)total);
}

Test(stopped_folds, delay_no_read_and_change_none) {
    unsigned steps = 0;
    park_spare_blocks();
    for (bool on = puppet_run_for(folder, cnt_thread_detach, 0); on; on = puppet_step(folder)) {
        check_case("step", steps++);
        read_all();
    }
    CHECK(steps > 100);
    check_folded();
    read_all();
}

Test(stopped_folds, wait_for_no_reader_and_free_nothing_under_one) {
    unsigned deferred = 0;
    for (unsigned steps = 0;; steps++) {
        check_case("step", steps);
        park_spare_blocks();
        if (!puppet_run_for(other, read_all, steps))
            break;
        puppet_run(folder, cnt_thread_detach);
        CHECK_EQ(probe_blocks().parked, 1);
        deferred += probe_blocks().garbage_bytes != 0;
        puppet_finish(other);
        finish_later();
    }
    CHECK(deferred > SPARE_BLOCKS);
}

static cnt_stat in_flight;
static int64_t reading;

static void read_in_flight(void) { reading = cnt_read(&in_flight); }
static void leave_in_bulk(void) { cnt_sub(&in_flight, 1000000); }

/* The counter is only ever 0 or a million. The adder's block comes first in a read. */
Test(stopped_folds, a_stopped_read_of_a_sum_that_rises_and_falls_can_be_far_under_zero) {
    int64_t least = 0;
    cnt_add(&in_flight, 0);
    puppet_run(folder, attach);
    for (unsigned steps = 0; puppet_run_for(other, read_in_flight, steps); steps++) {
        for (int i = 0; i < 3; i++) {
            cnt_add(&in_flight, 1000000);
            puppet_run(folder, leave_in_bulk);
        }
        puppet_finish(other);
        least = reading < least ? reading : least;
    }
    CHECK(least == -3000000 && cnt_read(&in_flight) == 0);
}

static void take_the_highest(void) { CHECK_EQ(cnt_take(&highest), total); }

static void check_nothing_left(void) {
    int64_t v;
    CHECK(!cnt_try_read(&highest, &v));
    CHECK_EQ(cnt_read(&hits), total);
    CHECK_EQ(cnt_read_fast(&pointed_to.sloppy), total);
}

Test(stopped_folds, delay_no_take_and_bring_back_nothing_that_it_took) {
    for (unsigned steps = 0;; steps++) {
        check_case("step", steps);
        park_spare_blocks();
        if (!puppet_run_for(folder, cnt_thread_detach, steps))
            break;
        take_the_highest();
        puppet_finish(folder);
        check_folded();
        check_nothing_left();
    }
}

Test(stopped_folds, give_way_to_a_take_that_is_stopped) {
    unsigned put_off = 0;
    for (unsigned steps = 0;; steps++) {
        check_case("step", steps);
        park_spare_blocks();
        if (!puppet_run_for(other, take_the_highest, steps))
            break;
        puppet_run(folder, cnt_thread_detach);
        put_off += probe_blocks().parked > 1;
        puppet_finish(other);
        finish_later();
        check_nothing_left();
    }
    CHECK(put_off > SPARE_BLOCKS);
}

static void destroy_and_forbid(void) {
    cnt_destroy(&pointed_to.sloppy);
    limiter_destroy(&pointed_to.quota);
    forbid_steps(&pointed_to, sizeof pointed_to);
}

static void destroy_the_quota(void) { limiter_destroy(&pointed_to.quota); }

/* One block has a reserve. It stays parked beside the sum, as two are no surplus. */
Test(stopped_folds, pass_over_a_block_whose_reserve_is_in_a_locked_tree) {
    park_spare_blocks();
    CHECK(puppet_run_for(other, destroy_the_quota, 0));
    while (!puppet_holds_a_lock(other) || probe_a_shared_mutex_is_held())
        CHECK(puppet_step(other));
    puppet_run(folder, cnt_thread_detach);
    CHECK_EQ(probe_blocks().parked, 2);
    puppet_finish(other);
    read_all();
}

/* The destroy may run beside the fold, which may then pass over one block. */
Test(stopped_folds, never_touch_a_counter_after_its_destroy) {
    for (unsigned steps = 0;; steps++) {
        check_case("step", steps);
        park_spare_blocks();
        if (!puppet_run_for(folder, cnt_thread_detach, steps))
            break;
        puppet_start(other, destroy_and_forbid);
        if (puppet_holds_a_lock(folder))
            puppet_finish(folder);
        puppet_await_stop(other);
        puppet_finish(folder);
        detach_again();
        CHECK(probe_blocks().parked <= 2 && !probe_blocks().garbage_bytes);
        CHECK_EQ(cnt_read(&hits), total);
        forbid_steps(NULL, 0);
        make_counters();
    }
}

static cnt_stat heirs[sizeof(cnt_impl_cell) / 8];

static void hold_one(void) {
    limiter_draw(&pointed_to.quota);
    CHECK(cnt_try_acquire(&pointed_to.quota.quota, 1));
}

static void release_one(void) { cnt_release(&pointed_to.quota.quota, 1); }

static void hit_the_heirs(void) {
    for (size_t i = 0; i < COUNT_OF(heirs); i++)
        cnt_inc(&heirs[i]);
}

/* The release is stopped at one step until its reserve has been stolen, and then at a later one
 * until its cell has become sums. Returns whether there was such a later step. */
static bool reuse_under_a_release(unsigned robbed_at, unsigned wiped_after, unsigned *reuses) {
    cnt_quota *q = &pointed_to.quota.quota;
    puppet_run(other, hold_one);
    size_t offset = probe_offset(&q->core.place);
    bool stopped = puppet_run_for(other, release_one, robbed_at);
    cnt_close(q);
    for (unsigned i = 0; i < wiped_after && stopped; i++)
        stopped = puppet_step(other);
    if (stopped && (puppet_holds_a_lock(other) || cnt_drain(q, 0) != CNT_OK))
        puppet_finish(other);
    else
        *reuses += stopped;
    cnt_destroy(q);
    hit_the_heirs();
    CHECK_EQ(probe_offset(&heirs[0].place), offset);
    forbid_steps(q, sizeof *q);
    puppet_finish(other);
    forbid_steps(NULL, 0);
    puppet_run(other, hit_the_heirs);
    for (size_t i = 0; i < COUNT_OF(heirs); i++) {
        CHECK_EQ(cnt_read(&heirs[i]), 2);
        cnt_destroy(&heirs[i]);
    }
    CHECK_EQ(cnt_quota_init(q, LIMIT), CNT_OK);
    return stopped;
}

Test(stopped_folds, a_robbed_release_leaves_nothing_in_the_sums_that_get_its_cell) {
    unsigned reuses = 0;
    for (unsigned robbed_at = 0; reuse_under_a_release(robbed_at, 0, &reuses); robbed_at++) {
        for (unsigned after = 1; reuse_under_a_release(robbed_at, after, &reuses); after++)
            check_case("steps", 100 * robbed_at + after + 1);
    }
    CHECK(reuses > 3);
}
