#include "docs/examples/event_loop/loop_wait.h"

#include "check.h"
#include "crew.h"
#include "dice.h"

#include <stdatomic.h>
#include <stdlib.h>

SUITE(loop_wait);

enum { LIMIT = 10 };

static cnt_quota budget = CNT_QUOTA_INIT(LIMIT);

static void finish(uv_loop_t *loop, struct loop_inbox *inbox) {
    CHECK_EQ(uv_run(loop, UV_RUN_DEFAULT), 0);
    loop_inbox_close(inbox);
    CHECK_EQ(uv_run(loop, UV_RUN_DEFAULT), 0);
}

static struct {
    uv_loop_t uv;
    struct loop_inbox inbox;
    pthread_t thread;
} only;

static void open_loop(void) {
    CHECK_EQ(uv_loop_init(&only.uv), 0);
    CHECK_EQ(loop_inbox_init(&only.inbox, &only.uv), 0);
    only.thread = pthread_self();
}

static void finish_loop(void) {
    finish(&only.uv, &only.inbox);
    CHECK_EQ(uv_loop_close(&only.uv), 0);
}

static struct answer {
    struct loop_wait wait;
    cnt_status status;
    int turn; /* from 1; 0 until it is called */
} answers[3];

static void note(void *context, cnt_status status) {
    static int turns;
    struct answer *answer = context;
    CHECK(pthread_equal(pthread_self(), only.thread) && !answer->turn);
    answer->status = status;
    answer->turn = ++turns;
}

static cnt_status ask(int i, uint64_t n) {
    return loop_acquire(&only.inbox, &budget, n, &answers[i].wait, note, &answers[i]);
}

static void fill_the_budget(void) {
    open_loop();
    CHECK(cnt_try_acquire(&budget, LIMIT));
}

static void release_all(int unused) {
    (void)unused;
    cnt_release(&budget, LIMIT);
}

Test(loop_wait, calls_nothing_after_an_immediate_answer) {
    open_loop();
    CHECK_EQ(ask(0, LIMIT), CNT_OK);
    CHECK_EQ(ask(1, LIMIT + 1), CNT_TOO_LARGE);
    finish_loop();
    CHECK(!answers[0].turn && !answers[1].turn);
}

Test(loop_wait, runs_until_another_threads_grants_arrive_in_order, .init = fill_the_budget) {
    for (int i = 0; i < 3; i++)
        CHECK_EQ(ask(i, 3), CNT_PENDING);
    CHECK(uv_run(&only.uv, UV_RUN_NOWAIT) != 0);
    crew *releaser = crew_start(1, release_all);
    finish_loop();
    crew_join(releaser);
    for (int i = 0; i < 3; i++)
        CHECK(answers[i].status == CNT_OK && answers[i].turn == i + 1);
    CHECK_EQ(cnt_read(&budget), 9);
}

Test(loop_wait, lets_the_loop_end_after_a_cancel, .init = fill_the_budget) {
    CHECK_EQ(ask(0, 1), CNT_PENDING);
    CHECK(loop_cancel(&answers[0].wait));
    release_all(0);
    finish_loop();
    CHECK(!answers[0].turn && cnt_read(&budget) == 0);
}

Test(loop_wait, delivers_a_grant_that_a_cancel_was_too_late_for, .init = fill_the_budget) {
    CHECK_EQ(ask(0, 4), CNT_PENDING);
    release_all(0);
    CHECK(!loop_cancel(&answers[0].wait) && !answers[0].turn);
    finish_loop();
    CHECK(answers[0].turn == 1 && answers[0].status == CNT_OK && cnt_read(&budget) == 4);
}

Test(loop_wait, delivers_a_close, .init = fill_the_budget) {
    CHECK_EQ(ask(0, 1), CNT_PENDING);
    cnt_close(&budget);
    finish_loop();
    CHECK(answers[0].turn == 1 && answers[0].status == CNT_CLOSED);
}

/* On the heap, so that a sanitizer sees any use after its end. */
struct job {
    struct loop_wait wait;
    uint64_t size;
};
static _Atomic uint64_t in_use;

static void use_and_free(void *context, cnt_status status) {
    struct job *job = context;
    CHECK_EQ(status, CNT_OK);
    CHECK(atomic_fetch_add(&in_use, job->size) + job->size <= LIMIT);
    in_use -= job->size;
    cnt_release(&budget, job->size);
    free(job);
}

/* The main thread makes these. libuv closes descriptors by a bare system call, so ThreadSanitizer
 * would take a pipe's number that passed between two threads for a race. */
static uv_loop_t loops[3];

/* Each round has an inbox of its own, so that its end also races with the other threads' grants. */
static void ask_and_cancel(int id) {
    uint64_t dice = (uint64_t)id;
    do {
        struct loop_inbox *inbox = malloc(sizeof *inbox);
        CHECK_EQ(loop_inbox_init(inbox, &loops[id]), 0);
        for (int i = 0; i < 20; i++) {
            struct job *job = malloc(sizeof *job);
            job->size = 1 + dice_below(&dice, LIMIT);
            cnt_status status =
                loop_acquire(inbox, &budget, job->size, &job->wait, use_and_free, job);
            if (status != CNT_PENDING)
                use_and_free(job, status);
            else if (dice_below(&dice, 2) && loop_cancel(&job->wait))
                free(job);
            if (dice_below(&dice, 2))
                uv_run(&loops[id], UV_RUN_NOWAIT);
        }
        finish(&loops[id], inbox);
        free(inbox);
    } while (stressing());
}

Test(loop_wait, loses_nothing_when_loops_grant_cancel_and_end_at_once) {
    for (size_t i = 0; i < COUNT_OF(loops); i++)
        CHECK_EQ(uv_loop_init(&loops[i]), 0);
    stress_for_ms(300);
    crew_run(COUNT_OF(loops), ask_and_cancel);
    for (size_t i = 0; i < COUNT_OF(loops); i++)
        CHECK_EQ(uv_loop_close(&loops[i]), 0);
    CHECK_EQ(cnt_read(&budget), 0);
}
