/* A program whose malloc counts. With the argument "crowded", so many thread keys and fork handlers
 * come before the library's that glibc allocates for its own. */
#include "counters.h"
#include "crew.h"
#include "errand.h"
#include "plugin.h"

#include <stdlib.h>

enum { THREADS = 4, INLINE_KEYS = 32, INLINE_FORK_HANDLERS = 48 };

extern counters allocations;
static pthread_key_t last_key;

static void crowd(int argc, char **argv) {
    if (argc > 1)
        CHECK_TEXT(argv[1], "crowded");
    for (int i = 0; i < (argc > 1 ? INLINE_KEYS + 2 : 1); i++)
        CHECK(!pthread_key_create(&last_key, free));
    for (int i = 0; argc > 1 && i < INLINE_FORK_HANDLERS; i++)
        CHECK(!pthread_atfork(NULL, NULL, NULL));
}
__attribute__((used, section(".preinit_array"))) static void (*const first)(int, char **) = crowd;

static void allocate(void *unused) {
    (void)unused;
    for (int i = 0; i < WORK; i++) {
        void *volatile memory = malloc(16);
        free(memory);
    }
}

static void allocate_until_exit(int id) {
    (void)id;
    allocate(NULL);
    CHECK(!pthread_setspecific(last_key, malloc(16)));
}

static void counts_from_first_use_to_thread_exit(void) {
    int64_t before = allocations.finished;
    crew_run(THREADS, allocate_until_exit);
    CHECK(allocations.finished - before > (int64_t)2 * THREADS * WORK);
    counters_check_alone(&allocations);
}

static void aggregate_allocations(void *unused) {
    CHECK_EQ(cnt_aggregator_start(MILLISECOND), CNT_OK);
    allocate(unused);
    AWAIT(cnt_read_fast(&allocations.eventual) == allocations.finished);
    cnt_aggregator_stop();
    counters_check_room(&allocations);
}

/* glibc stores the outer call's new array of key values over the one that holds the library's. */
static void first_allocate_for_a_key(void *unused) {
    CHECK(!pthread_setspecific(last_key, &last_key));
    CHECK(!pthread_setspecific(last_key, NULL));
    allocate(unused);
}

static void do_nothing(void *unused) { (void)unused; }

static cnt_sloppy users = CNT_SLOPPY_INIT(2);

static void enrol(void *unused) {
    (void)unused;
    cnt_inc(&users);
}

/* A thread that does nothing first counts in a free that comes after its key destructors. The value
 * that it then gives the library's key goes, with its stack, to a later thread. */
static void live_threads_never_share_storage(void) {
    enum { OWNERS = 12 };
    errand idle[OWNERS];
    actor *owners[OWNERS];
    for (int i = 0; i < OWNERS; i++)
        errand_start(&idle[i], do_nothing, NULL);
    for (int i = 0; i < OWNERS; i++)
        errand_join(&idle[i]);
    for (int i = 0; i < OWNERS; i++) {
        owners[i] = actor_start();
        actor_do(owners[i], enrol, NULL);
    }
    CHECK_EQ(cnt_error_bound(&users), OWNERS); /* one for each block that has counted */
    for (int i = 0; i < OWNERS; i++)
        actor_end(owners[i]);
    counters_check_room(&allocations);
}

/* The loader allocates the plug-in's thread-local storage at each thread's first use of it. */
static void counts_inside_the_loader(void) {
    actor *user = actor_start();
    for (int i = 0; i < 3; i++) {
        plugin p = plugin_open("OTHER_PLUGIN", RTLD_LOCAL);
        actor_do(user, p.calls.work, p.calls.own);
        p.calls.check_room(p.calls.own);
        plugin_close(&p);
    }
    actor_end(user);
    counters_check_room(&allocations);
}

int main(void) {
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    counts_from_first_use_to_thread_exit();
    aggregate_allocations(NULL);
    in_child(aggregate_allocations, NULL);
    in_thread(first_allocate_for_a_key, NULL);
    counters_check_room(&allocations);
    live_threads_never_share_storage();
    counts_inside_the_loader();
    return 0;
}
