/* Quotas that are idle, or were barely used, cost nobody anything. */
#include "cost.h"

#include <sys/resource.h>

SUITE(cost_of_idlers);

enum { FEW = 10, MANY = 1000, BARELY = 8, SETTLING_READS = 100 };

/* What `scene` costs under a root with tenants that were used so many times, and hold nothing. */
static probe_events beside_idlers(size_t size, int uses, probe_events (*scene)(cnt_quota *)) {
    cnt_quota *root = quota_new(NULL, GIB), *idlers = tenants_new(root, size, GIB / 4);
    for (size_t i = 0; i < size; i++)
        quota_use(&idlers[i], 64, uses);
    probe_events cost = scene(root);
    tenants_free(idlers, size);
    quota_free(root);
    return cost;
}

static void check_idlers_do_not_matter(probe_events (*scene)(cnt_quota *)) {
    static const int uses[] = {0, BARELY, BUSY};
    for (size_t i = 0; i < COUNT_OF(uses); i++) {
        check_case("uses", (uint64_t)uses[i]);
        CHECK_NO_DEARER(beside_idlers(MANY, uses[i], scene), beside_idlers(FEW, uses[i], scene));
    }
}

static probe_events a_busy_tenant(cnt_quota *root) {
    cnt_quota *busy = quota_new(root, GIB / 4);
    quota_use(busy, MIB, 40 * BUSY);
    cost_start();
    quota_use(busy, MIB, BUSY);
    probe_events cost = cost_stop();
    quota_free(busy);
    return cost;
}

Test(cost_of_idlers, idle_tenants_do_not_slow_a_busy_one) {
    check_idlers_do_not_matter(a_busy_tenant);
}

static probe_events reading(cnt_quota *root) {
    for (int i = 0; i < SETTLING_READS; i++)
        CHECK_EQ(cnt_read(root), 0);
    cost_start();
    CHECK_EQ(cnt_read(root), 0);
    return cost_stop();
}

Test(cost_of_idlers, reading_a_parent_does_not_walk_its_idle_children) {
    check_idlers_do_not_matter(reading);
}

static probe_events filling(cnt_quota *root) {
    cost_start();
    quota_check_room(root, GIB);
    return cost_stop();
}

static probe_events filling_again(cnt_quota *root) {
    CHECK_WITHIN(filling(root).barrier, 0, 2);
    return filling(root);
}

Test(cost_of_idlers, idle_children_give_up_their_room_once_and_for_all) {
    check_idlers_do_not_matter(filling_again);
}

Test(cost_of_idlers, barely_used_children_hold_no_room) {
    CHECK_NO_DEARER(beside_idlers(MANY, BARELY, filling), beside_idlers(FEW, BARELY, filling));
}

/* With a roomy tolerance, the peak is the most that the reserves have claimed. */
Test(cost_of_idlers, the_reserves_of_many_children_leave_most_of_a_small_root) {
    cnt_quota *root = quota_new(NULL, 4 * MIB), *tenants = tenants_new(root, MANY, MIB);
    CHECK_EQ(cnt_quota_track(root, GIB), CNT_OK);
    for (size_t i = 0; i < MANY; i++)
        quota_use(&tenants[i], 1024, BUSY);
    CHECK_WITHIN(cnt_peak(root), MIB / 64, MIB);
    tenants_free(tenants, MANY);
    quota_free(root);
}

static uint64_t barriers_of_all;

static void take_a_turn(void *q) {
    cost_start();
    quota_use(q, 1, 2 * BUSY);
    barriers_of_all += cost_stop().barrier;
}

/* The room is too little for a reserve each, and each thread finds those of the others idle. */
Test(cost_of_idlers, threads_that_take_turns_on_the_cores_soon_stop_sweeping) {
    enum { THREADS = 32, TURNS = 8 * THREADS };
    actor *threads[THREADS];
    cnt_quota *q = quota_new(NULL, THREADS);
    for (int i = 0; i < THREADS; i++)
        threads[i] = actor_start();
    for (int turn = 0; turn < TURNS; turn++)
        actor_do(threads[turn % THREADS], take_a_turn, q);
    CHECK_WITHIN(barriers_of_all, probe_has_barrier(), TURNS / 16);
    for (int i = 0; i < THREADS; i++)
        actor_end(threads[i]);
    quota_free(q);
}

/* After a draw, the very next operation on the word takes a sample. */
Test(cost_of_idlers, a_thread_that_meets_a_sample_by_chance_maps_no_memory) {
    static limiter l;
    child_of(NULL, &l, GIB);
    actor *holder = limiter_holder(&l);
    quota_use(&l.quota, 1, BARELY);
    CHECK(!cnt_impl_part_limit_state());
    limiter_draw(&l);
    actor_end(holder);
}

static uint64_t faults_at_the_lock;

static uint64_t page_faults(void) {
    struct rusage usage;
    CHECK(!getrusage(RUSAGE_THREAD, &usage));
    return (uint64_t)usage.ru_minflt;
}

static void note_page_faults(void) { faults_at_the_lock = page_faults(); }

/* Another thread has given the quotas their slots, so the only lock here is the tree's. Their cells
 * fill a dozen pages of 4 KiB that this thread has never written. A few faults have other causes.
 */
Test(cost_of_idlers, a_first_reserve_takes_no_page_fault_under_the_lock) {
    static limiter quotas[12 * 64];
    actor *other = actor_start();
    uint64_t faults = 0;
    for (size_t i = 0; i < COUNT_OF(quotas); i++) {
        child_of(NULL, &quotas[i], GIB);
        actor_do(other, limiter_draw, &quotas[i]);
    }
    limiter_draw(&quotas[0]);
    for (size_t i = 1; i < COUNT_OF(quotas); i++) {
        probe_at_next_lock(note_page_faults);
        limiter_draw(&quotas[i]);
        faults += page_faults() - faults_at_the_lock;
    }
    CHECK_WITHIN(faults, 0, 4);
    actor_end(other);
}

Test(cost_of_idlers, a_child_for_each_request_takes_no_lock) {
    static limiter parent;
    child_of(NULL, &parent, GIB);
    limiter_draw(&parent);
    cost_start();
    for (int life = 0; life < MANY; life++) {
        limiter request;
        quota_use(child_of(&parent.quota, &request, MIB), 64, BARELY);
        limiter_destroy(&request);
    }
    CHECK_EQ(cost_stop().lock, 0);
}

static void use_barely(void *l) {
    for (int i = 0; i < BARELY; i++)
        CHECK(limiter_add(l, 1) && limiter_sub(l, 1));
}

/* The other thread lives on, so any reserve of its own would have to be stolen. */
static void check_short_lives_need_no_barrier(cnt_quota *parent) {
    actor *other = actor_start();
    limiter l;
    cost_start();
    for (int life = 0; life < 200; life++) {
        cnt_quota *q = child_of(parent, &l, 1000);
        actor_do(other, use_barely, &l);
        use_barely(&l);
        if (life % 2)
            quota_check_room(q, 1000);
        if (life % 3)
            CHECK_EQ(cnt_set_limit(q, 1), CNT_OK);
        cnt_close(q);
        CHECK_EQ(cnt_drain(q, CNT_FOREVER), CNT_OK);
        CHECK_EQ(q->core.place.slot, 0);
        cnt_destroy(q);
    }
    CHECK_EQ(cost_stop().barrier, 0);
    actor_end(other);
}

Test(cost_of_idlers, a_barely_used_quota_needs_no_barrier_and_no_storage) {
    check_short_lives_need_no_barrier(NULL);
    CHECK(!cnt_impl_part_limit_state());
}

Test(cost_of_idlers, barely_used_children_of_a_busy_parent_need_neither) {
    static limiter parent;
    child_of(NULL, &parent, GIB);
    actor *holder = limiter_holder(&parent);
    check_short_lives_need_no_barrier(&parent.quota);
    actor_end(holder);
}

Test(cost_of_idlers, a_barely_used_limit_needs_no_barrier_to_fill) {
    actor *other = actor_start();
    for (flavour kind = EXACT; kind <= SIGNAL; kind++) {
        limiter l;
        check_case("flavour", kind);
        CHECK_EQ(limiter_init(&l, kind, 1000), CNT_OK);
        actor_do(other, use_barely, &l);
        cost_start();
        limiter_fill(&l, 1000);
        CHECK_EQ(cost_stop().barrier, 0);
        limiter_destroy(&l);
    }
    actor_end(other);
}
