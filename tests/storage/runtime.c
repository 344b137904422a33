/* Threads and counters in any number, coming and going. A count in a shared word would be right
 * but slow, so some tests check that there is none. */
#include "check.h"
#include "crew.h"
#include "probes.h"
#include "process_status.h"

#include <stdlib.h>

SUITE(runtime);

#ifdef SANITIZED
enum { MANY_COUNTERS = 140000, MANY_THREADS = 100 };
#else
enum { MANY_COUNTERS = 1000000, MANY_THREADS = 10000 };
#endif

static cnt_stat hits, *many;

Test(runtime, attach_and_detach_may_be_repeated_and_keep_the_counts) {
    cnt_thread_detach();
    for (int i = 1; i <= 3; i++) {
        CHECK_EQ(cnt_thread_attach(), CNT_OK);
        CHECK_EQ(cnt_thread_attach(), CNT_OK);
        cnt_inc(&hits);
        cnt_thread_detach();
        cnt_thread_detach();
        CHECK_EQ(cnt_read(&hits), 2 * i - 1);
        cnt_inc(&hits);
    }
    CHECK_EQ(hits.shared, 0);
}

static void hit(void *counter) { cnt_inc((cnt_stat *)counter); }

Test(runtime, a_new_counter_in_a_reused_slot_reads_zero) {
    cnt_stat first = {0}, second = {0};
    actor *living = actor_start(), *finished = actor_start();
    actor_do(living, hit, &first);
    actor_do(finished, hit, &first);
    actor_end(finished);
    uint64_t slot = first.place.slot;
    CHECK_EQ(cnt_take(&first), 2);
    cnt_destroy(&first);
    cnt_add(&second, 0);
    CHECK_EQ(second.place.slot, slot);
    CHECK_EQ(cnt_read(&second), 0);
    actor_do(living, hit, &second);
    CHECK_EQ(cnt_read(&second), 1);
    cnt_destroy(&second);
    actor_end(living);
}

Test(runtime, destroying_twice_or_unused_frees_no_other_counters_slot) {
    cnt_stat a = {0}, b = {0};
    cnt_destroy(&hits);
    cnt_inc(&hits);
    cnt_destroy(&hits);
    cnt_destroy(&hits);
    cnt_add(&a, 1);
    cnt_add(&b, 2);
    CHECK(cnt_read(&a) == 1 && cnt_read(&b) == 2 && cnt_read(&hits) == 0);
    cnt_destroy(&a);
    cnt_destroy(&b);
}

static void add_its_index_to_each(int id) {
    (void)id;
    for (int i = 0; i < MANY_COUNTERS; i++)
        cnt_add(&many[i], i);
    CHECK_EQ(many[MANY_COUNTERS - 1].shared, 0);
}

static void make_many(void) {
    many = calloc(MANY_COUNTERS, sizeof *many);
    CHECK(many);
}

/* The two threads race for each first use, and move to longer blocks while this one reads. */
Test(runtime, a_million_counters_keep_their_counts_as_blocks_grow, .init = make_many) {
    crew *adders = crew_start(2, add_its_index_to_each);
    for (int i = 0; i < MANY_COUNTERS; i += 1000) {
        int64_t value = cnt_read(&many[i]);
        CHECK(value == 0 || value == i || value == 2 * (int64_t)i);
    }
    crew_join(adders);
    for (int i = 0; i < MANY_COUNTERS; i++) {
        CHECK_EQ(cnt_read(&many[i]), 2 * i);
        cnt_destroy(&many[i]);
    }
    free(many);
}

Test(runtime, counters_of_several_words_do_not_overlap_as_blocks_grow) {
    static cnt_hist hists[1100];
    int64_t bounds[CNT_HIST_MAX_BOUNDS];
    for (int i = 0; i < CNT_HIST_MAX_BOUNDS; i++)
        bounds[i] = i;
    for (size_t i = 0; i < COUNT_OF(hists); i++) {
        CHECK_EQ(cnt_hist_init(&hists[i], bounds, CNT_HIST_MAX_BOUNDS - i % 7), CNT_OK);
        cnt_observe(&hists[i], 0);
        cnt_observe(&hists[i], 1000 + (int64_t)i);
    }
    for (size_t i = 0; i < COUNT_OF(hists); i++) {
        CHECK_EQ(cnt_hist_count(&hists[i]), 2);
        CHECK_EQ(cnt_hist_sum(&hists[i]), 1000 + i);
    }
}

static pthread_barrier_t all_attached;

static void hit_and_stay(int id) {
    (void)id;
    cnt_inc(&hits);
    CHECK_EQ(hits.shared, 0);
    pthread_barrier_wait(&all_attached);
}

Test(runtime, ten_thousand_threads_count_at_once) {
    CHECK(!pthread_barrier_init(&all_attached, NULL, MANY_THREADS));
    crew_run(MANY_THREADS, hit_and_stay);
    CHECK_EQ(cnt_read(&hits), MANY_THREADS);
}

static void churn_own_counters(int id) {
    do {
        cnt_stat own = {0};
        cnt_add(&own, id + 1);
        CHECK_EQ(cnt_read(&own), id + 1);
        cnt_destroy(&own);
        cnt_thread_detach();
    } while (stressing());
}

Test(runtime, slots_and_blocks_pass_cleanly_between_running_threads) {
    stress_for_ms(30);
    crew_run(4, churn_own_counters);
}

static cnt_eventual eventual;
static cnt_sloppy sloppy = CNT_SLOPPY_INIT(10);
static cnt_approx approx = CNT_APPROX_INIT(100);
static cnt_max max;
static cnt_hist hist;

static void hit_each_flavour(void *unused) {
    (void)unused;
    cnt_inc(&hits);
    cnt_inc(&eventual);
    cnt_inc(&sloppy);
    CHECK(cnt_try_add(&approx, 1));
    cnt_observe(&max, cnt_read(&hits));
    cnt_observe(&hist, 1);
}

static void hit_at_exit(int id) {
    pthread_key_t key;
    (void)id;
    if (cnt_read(&hits))
        hit_each_flavour(NULL);
    CHECK(!pthread_key_create(&key, hit_each_flavour) && !pthread_setspecific(key, &hits));
}

/* The first thread joins only in its destructor. The second has left the runtime by then. */
Test(runtime, counts_from_a_threads_destructors_are_kept) {
    crew_run(1, hit_at_exit);
    crew_run(1, hit_at_exit);
    cnt_refresh();
    CHECK(cnt_read(&hits) == 3 && cnt_read_fast(&eventual) == 3 && cnt_compare(&sloppy, 3) == 0);
    CHECK(cnt_read(&max) == 3 && cnt_hist_count(&hist) == 3 && cnt_hist_sum(&hist) == 3);
    CHECK(cnt_try_add(&approx, 97) && !cnt_try_add(&approx, 1));
}

#if defined(__linux__) && !defined(SANITIZED)
Test(runtime, a_threads_resident_memory_follows_the_counters_it_touches, .init = make_many) {
    actor *actors[20];
    add_its_index_to_each(0);
    int64_t before = process_bytes("VmRSS");
    for (size_t i = 0; i < COUNT_OF(actors); i++) {
        actors[i] = actor_start();
        actor_do(actors[i], hit, &many[MANY_COUNTERS - 1]);
    }
    /* A word for each counter would be 8 MB a thread. A stack may take a huge page, of 2. */
    int64_t bytes = process_bytes("VmRSS") - before;
    CHECK(bytes / (int64_t)COUNT_OF(actors) < 3000000);
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        actor_end(actors[i]);
}
#endif
