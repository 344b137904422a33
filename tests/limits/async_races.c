/* Two threads decide one request at the same time. */
#include "dice.h"
#include "ticket.h"
#include "usage.h"

#include <stdlib.h>

SUITE(async_races);

/* Thread 0 sets each round up and judges it. In between, both make their move at about the same
 * time. */
static struct race { void (*set_up)(void), (*moves[2])(void), (*judge)(void); } race;
static atomic_uint started, ready, finished;
static atomic_bool over;
static unsigned round_number;

static void await_count(atomic_uint *count, unsigned wanted) {
    for (unsigned spins = 0; *count != wanted && !over; spins++) {
        if (spins > 20000)
            nap_ns(1000);
    }
}

static void run_rounds(int id) {
    uint64_t dice = (uint64_t)id;
    for (unsigned round = 1; !over; round++) {
        if (!id) {
            round_number = round;
            race.set_up();
            started = round;
        }
        await_count(&started, round);
        if (over)
            return;
        ready++;
        await_count(&ready, 2 * round);
        /* On a loaded machine the moves overlap only if one of them gives way. */
        probe_yield_every(dice_below(&dice, 8) ? 0 : 1 + (unsigned)dice_below(&dice, 3));
        for (volatile uint64_t delay = dice_below(&dice, 300); delay; delay--)
            continue;
        race.moves[id]();
        probe_yield_every(0);
        if (id) {
            finished = round;
        } else {
            await_count(&finished, round);
            race.judge();
            over = round >= 100 && !stressing();
        }
    }
}

static void run(struct race chosen) {
    race = chosen;
    stress_for_ms(60);
    crew_run(2, run_rounds);
}

static cnt_quota *root, *child;
static ticket *first, behind;
static cnt_status answer;

static void fill_the_tree(void) {
    root = quota_new(NULL, round_number % 2 ? 1000 : MIB);
    child = quota_new(root, round_number % 2 ? MIB : 1000);
    quota_use(child, 1, round_number % 16 < 2 ? BUSY : 0);
    CHECK(cnt_try_acquire(child, 1000));
    CHECK((first = malloc(sizeof *first)));
}

static void queue_two(void) {
    fill_the_tree();
    ticket_acquire(first, child, 1000);
    ticket_acquire(&behind, child, 1);
}

static void release_all(void) { cnt_release(child, 1000); }
static void close_root(void) { cnt_close(root); }

/* Frees the request as soon as it may: once it is withdrawn, or its callback has said so. */
static void cancel_and_free(void) {
    bool withdrawn = cnt_cancel(&first->request);
    AWAIT(withdrawn || first->status != CNT_PENDING);
    answer = first->status;
    CHECK_EQ(withdrawn, answer == CNT_PENDING);
    free(first);
}

static void fell_the_tree(void) {
    quota_free(child);
    CHECK_EQ(cnt_read(root), 0);
    quota_free(root);
}

static void one_of_the_two_was_granted(void) {
    CHECK_EQ(cnt_read(root), answer == CNT_OK ? 1000 : 1);
    CHECK_EQ(cnt_cancel(&behind.request), answer == CNT_OK);
    CHECK_EQ(behind.status, answer == CNT_OK ? CNT_PENDING : CNT_OK);
    fell_the_tree();
}

Test(async_races, a_grant_that_races_with_a_cancel_is_neither_lost_nor_given_twice) {
    run((struct race){queue_two, {cancel_and_free, release_all}, one_of_the_two_was_granted});
}

static void neither_was_granted(void) {
    CHECK(answer != CNT_OK && behind.status == CNT_CLOSED && cnt_read(root) == 1000);
    fell_the_tree();
}

Test(async_races, a_close_that_races_with_a_cancel_answers_at_most_once) {
    run((struct race){queue_two, {cancel_and_free, close_root}, neither_was_granted});
}

static void ask_for_all(void) {
    first->status = CNT_PENDING;
    answer = round_number % 4 < 2
                 ? cnt_acquire_async(child, 1000, &first->request, ticket_answer, first)
                 : cnt_drain_async(root, &first->request, ticket_answer, first);
}

static void it_was_answered_once(void) {
    CHECK_EQ(first->status, answer == CNT_OK ? CNT_PENDING : CNT_OK);
    CHECK_EQ(cnt_read(root), round_number % 4 < 2 ? 1000 : 0);
    free(first);
    fell_the_tree();
}

Test(async_races, a_request_that_races_with_the_last_release_is_not_stranded) {
    run((struct race){fill_the_tree, {ask_for_all, release_all}, it_was_answered_once});
}

static atomic_int frees;

static void free_everything(void *unused, cnt_status status) {
    (void)unused;
    CHECK_EQ(status, CNT_OK);
    free(first);
    fell_the_tree();
    frees++;
}

static void retire(void) {
    cnt_close(child);
    cnt_release(child, 500);
    if (cnt_drain_async(child, &first->request, free_everything, NULL) == CNT_OK)
        free_everything(NULL, CNT_OK);
}

static void release_half(void) { cnt_release(child, 500); }
static void it_was_freed_once(void) { CHECK_EQ(frees, round_number); }

/* The sanitizers report a call that touches the tree or the request after the callback. */
Test(async_races, a_drains_callback_may_free_everything_while_the_calls_are_returning) {
    run((struct race){fill_the_tree, {retire, release_half}, it_was_freed_once});
}

static void free_tree_only(void *t, cnt_status status) {
    fell_the_tree();
    ticket_answer(t, status);
}

static void await_the_drain(void) {
    fill_the_tree();
    cnt_close(root);
    first->status = CNT_PENDING;
    CHECK_EQ(cnt_drain_async(child, &first->request, free_tree_only, first), CNT_PENDING);
}

static void free_tree_if_withdrawn(void) {
    if (answer == CNT_PENDING)
        fell_the_tree();
}

Test(async_races, a_cancel_may_race_with_a_callback_that_frees_the_quota) {
    run((struct race){await_the_drain, {cancel_and_free, release_all}, free_tree_if_withdrawn});
}
