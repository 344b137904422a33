/* Counting from other libraries' key destructors. */
#include "counters.h"
#include "crew.h"
#include "errand.h"

#include <limits.h>

/* ThreadSanitizer discards its own state of a thread in the last round, which is when the library's
 * destructor follows a first use in the round before. */
#ifdef THREAD_SANITIZER
enum { ROUNDS = PTHREAD_DESTRUCTOR_ITERATIONS - 2 };
#else
enum { ROUNDS = PTHREAD_DESTRUCTOR_ITERATIONS };
#endif

static counters all = COUNTERS_INIT;

/* Destructors run in the order of their keys, and the library makes its own at priority 101. */
static pthread_key_t keys[2];
static void destruct(void *argument);
static void make_early_key(void) { CHECK(!pthread_key_create(&keys[0], destruct)); }
__attribute__((used, section(".preinit_array"))) static void (*const early)(void) = make_early_key;

static void set_up(void) {
    CHECK(!pthread_key_create(&keys[1], destruct));
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
}

TestSuite(thread_exit, .timeout = 120, .init = set_up);

typedef struct life {
    pthread_key_t key;
    bool counts_before; /* in the thread's body */
    int rounds;         /* bit i: calls `last_words` in round i */
    void (*last_words)(void *);
    int round;
} life;

static void destruct(void *argument) {
    life *l = argument;
    if (l->rounds >> l->round & 1)
        l->last_words(&all);
    if (++l->round < ROUNDS)
        CHECK(!pthread_setspecific(l->key, l));
}

static void live(void *argument) {
    life *l = argument;
    if (l->counts_before)
        counters_work(&all);
    CHECK(!pthread_setspecific(l->key, l));
}

/* Runs a thread for each key and each set of rounds, and checks after each. */
static void run_lives(bool counts_before, void (*last_words)(void *), void (*check)(void *)) {
    for (size_t key = 0; key < COUNT_OF(keys); key++) {
        for (int rounds = 1; rounds < 1 << ROUNDS; rounds++) {
            life l = {keys[key], counts_before, rounds, last_words, 0};
            check_case(key ? "late key, rounds" : "early key, rounds", (uint64_t)rounds);
            in_thread(live, &l);
            CHECK_EQ(l.round, ROUNDS);
            check(&all);
            counters_destroy(&all);
        }
    }
}

static void use_once(void *c) { counters_use(c); }

static void work_and_detach(void *c) {
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    counters_work(c);
    cnt_thread_detach();
}

static void work_and_steal(void *c) {
    counters_work(c);
    counters_check_room(c);
}

Test(thread_exit, a_thread_that_has_counted_strands_no_reserve_in_any_round) {
    run_lives(true, counters_work, counters_check_alone);
}

Test(thread_exit, a_brief_first_use_strands_no_reserve_in_any_round) {
    run_lives(false, use_once, counters_check_alone);
}

Test(thread_exit, a_long_first_use_in_any_round_leaves_exact_limits_all_their_room) {
    run_lives(false, counters_work, counters_check_room);
}

Test(thread_exit, detaching_returns_every_reserve_in_any_round) {
    run_lives(false, work_and_detach, counters_check_alone);
}

static void check_and_draw_again(void *c) {
    counters_check_room(c);
    counters_destroy(c);
    counters_work(c);
}

Test(thread_exit, a_destructor_can_read_and_take_other_threads_reserves) {
    for (int rounds = 1; rounds < 1 << ROUNDS; rounds *= 2) {
        life l = {keys[1], true, rounds, work_and_steal, 0};
        check_and_draw_again(&all);
        in_thread(live, &l);
    }
    counters_check_alone(&all);
}

/* A cnt_sloppy's bound grows with each block that has counted in it. */
Test(thread_exit, threads_that_first_count_in_their_last_round_do_not_pile_up_storage) {
    for (int i = 0; i < 100; i++) {
        life l = {keys[1], false, 1 << (ROUNDS - 1), use_once, 0};
        in_thread(live, &l);
    }
    counters_check_alone(&all);
    CHECK(cnt_error_bound(&all.sloppy) / (THRESHOLD - 1) < 50);
}
