/* Folds in the child of a fork. A sanitizer's own threads and allocator do not survive these. */
#include "bursts.h"

#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef SANITIZED
SUITE(forks);

enum { THREADS = 30 };
static cnt_stat hits;

/* As on the stack of a thread that the fork leaves behind. */
static union {
    struct {
        cnt_sloppy sloppy;
        limiter limit;
    };
    unsigned char bytes[sizeof(cnt_sloppy) + sizeof(limiter)];
} stack;

static void hit(int id) {
    (void)id;
    cnt_inc(&hits);
}

static void use_the_sloppy(void *unused) {
    (void)unused;
    cnt_inc(&stack.sloppy);
}

static void in_a_child(void (*call)(void)) {
    int status;
    pid_t child = fork();
    if (!child) {
        call();
        _exit(0);
    }
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    CHECK_EQ(status, 0);
}

static void reuse_the_stack_and_fold(void) {
    memset(stack.bytes, 0x55, sizeof stack.bytes);
    burst_of_threads(SPARE_BLOCKS + 1, hit); /* the last to end would fold every block */
    burst_of_threads(THREADS, hit);
    CHECK(probe_blocks().blocks < THREADS / 2);
    CHECK_EQ(cnt_read(&hits), SPARE_BLOCKS + 1 + THREADS);
    for (size_t i = 0; i < sizeof stack.bytes; i++)
        CHECK_EQ(stack.bytes[i], 0x55);
}

Test(forks, a_fold_leaves_alone_a_sloppy_counter_that_lay_on_a_lost_stack) {
    actor *owner = actor_start();
    CHECK_EQ(cnt_sloppy_init(&stack.sloppy, 100), CNT_OK);
    actor_do(owner, use_the_sloppy, NULL);
    in_a_child(reuse_the_stack_and_fold);
    actor_end(owner);
}

Test(forks, a_fold_leaves_alone_a_quota_that_lay_on_a_lost_stack) {
    CHECK_EQ(limiter_init(&stack.limit, QUOTA, 1 << 20), CNT_OK);
    actor *owner = limiter_holder(&stack.limit);
    in_a_child(reuse_the_stack_and_fold);
    actor_end(owner);
}

static void hit_once(void *counter) { cnt_inc((cnt_stat *)counter); }

static void scrape_and_count_blocks(void) {
    static const cnt_metric metric = {.name = "hits_total", .source = CNT_AS_COUNTER(&hits)};
    static cnt_registry registry;
    CHECK_EQ(cnt_register(&registry, &metric, 1), CNT_OK);
    steps_of_scrape(&registry);
    CHECK(steps_of_scrape(&registry) <= SPARE_BLOCKS);
    CHECK_EQ(cnt_read(&hits), THREADS);
}

Test(forks, a_childs_first_scrape_folds_the_blocks_of_the_lost_threads) {
    actor *actors[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        actors[i] = actor_start();
        actor_do(actors[i], hit_once, &hits);
    }
    in_a_child(scrape_and_count_blocks);
    for (size_t i = 0; i < THREADS; i++)
        actor_end(actors[i]);
}

static void read_without_end(int id) {
    (void)id;
    while (cnt_read(&hits) >= 0) {
    }
}

static void fold_and_free(void) {
    burst_of_threads(THREADS, hit);
    CHECK(probe_blocks().parked <= SPARE_BLOCKS && !probe_blocks().garbage_bytes);
    CHECK_EQ(cnt_read(&hits), THREADS);
}

Test(forks, a_child_frees_blocks_though_a_lost_thread_was_reading) {
    cnt_add(&hits, 0);
    crew *reader = crew_start(1, read_without_end);
    for (int i = 0; i < 20; i++)
        in_a_child(fold_and_free);
    cnt_dec(&hits);
    crew_join(reader);
}
#endif
