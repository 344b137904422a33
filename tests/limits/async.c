/* Waiting without blocking, one call at a time. */
#include "ticket.h"
#include "usage.h"
#include "waiter.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static limiter process, tenant;
static cnt_quota *const root = &process.quota, *const child = &tenant.quota;
static ticket a, b, c;

/* The root is full. */
static void plant(void) {
    child_of(child_of(NULL, &process, 100), &tenant, 60);
    CHECK(cnt_try_acquire(root, 100));
}

TestSuite(async, .timeout = 120, .init = plant);

Test(async, an_answer_that_is_known_is_returned_and_nothing_is_called) {
    cnt_request *r = &a.request;
    CHECK_EQ(cnt_acquire_async(child, 0, r, never_called, NULL), CNT_OK);
    CHECK_EQ(cnt_acquire_async(child, 61, r, never_called, NULL), CNT_TOO_LARGE);
    CHECK_EQ(cnt_acquire_async(root, UINT64_MAX, r, never_called, NULL), CNT_TOO_LARGE);
    CHECK_EQ(cnt_drain_async(child, r, never_called, NULL), CNT_OK);
    cnt_release(root, 100);
    actor *holder = limiter_holder(&tenant);
    CHECK_EQ(cnt_drain_async(root, r, never_called, NULL), CNT_OK);
    CHECK_EQ(cnt_acquire_async(root, 100, r, never_called, NULL), CNT_OK);
    cnt_close(root);
    CHECK_EQ(cnt_acquire_async(child, 0, r, never_called, NULL), CNT_CLOSED);
    CHECK_EQ(cnt_read(root), 100);
    actor_end(holder);
}

static void release_ten(void *thread) {
    *(pthread_t *)thread = pthread_self();
    cnt_release(root, 10);
    CHECK_EQ(a.status, CNT_OK);
}

Test(async, the_call_that_decides_a_request_calls_back_before_it_returns) {
    actor *other = actor_start();
    pthread_t releaser;
    ticket_acquire(&a, child, 10);
    actor_do(other, release_ten, &releaser);
    CHECK(pthread_equal(a.thread, releaser));
    CHECK(!cnt_cancel(&a.request));
    CHECK(cnt_read(child) == 10 && cnt_read(root) == 100);
    actor_end(other);
}

Test(async, requests_and_sleepers_are_in_one_queue) {
    ticket_acquire(&a, root, 30);
    waiter *sleeper = waiter_acquire(child, 20, HOUR);
    ticket_acquire(&b, root, 1);
    cnt_release(root, 29);
    CHECK(cnt_read(root) == 71 && !cnt_try_acquire(root, 1));
    cnt_release(root, 20);
    CHECK(a.status == CNT_OK && b.status == CNT_PENDING && cnt_read(child) == 0);
    cnt_release(root, 1);
    CHECK_EQ(waiter_end(sleeper), CNT_OK);
    CHECK_EQ(b.status, CNT_PENDING);
    cnt_release(root, 1);
    CHECK_EQ(b.status, CNT_OK);
}

Test(async, cancelling_the_first_serves_those_behind_it) {
    ticket_acquire(&a, child, 50);
    ticket_acquire(&b, root, 5);
    waiter *sleeper = waiter_acquire(child, 5, HOUR);
    ticket_acquire(&c, root, 5);
    cnt_release(root, 20);
    CHECK(cnt_cancel(&a.request));
    CHECK(b.status == CNT_OK && c.status == CNT_OK && b.turn < c.turn);
    CHECK_EQ(waiter_end(sleeper), CNT_OK);
    quota_check_room(root, 5);
    cnt_release(root, 80);
    CHECK(a.status == CNT_PENDING && cnt_read(root) == 15);
}

/* On a loaded machine the sleeper may be gone before the request comes, so it goes round again. */
Test(async, a_sleeper_that_times_out_calls_back_those_behind_it) {
    cnt_release(root, 1);
    cnt_status status = CNT_OK;
    for (uint64_t timeout = 5 * MILLISECOND; status != CNT_PENDING; timeout *= 2) {
        waiter *sleeper = waiter_acquire(root, 50, timeout);
        a.status = CNT_PENDING;
        status = cnt_acquire_async(child, 1, &a.request, ticket_answer, &a);
        CHECK_EQ(waiter_end(sleeper), CNT_TIMEOUT);
        CHECK_EQ(cnt_read(child), 1);
        cnt_release(child, 1);
    }
    CHECK_EQ(a.status, CNT_OK);
}

static void *sleep_in_line(void *unused) {
    cnt_acquire(root, 50, CNT_FOREVER);
    return unused;
}

Test(async, a_sleeper_whose_thread_is_cancelled_calls_back_those_behind_it) {
    pthread_t sleeper;
    cnt_release(root, 1);
    CHECK(!pthread_create(&sleeper, NULL, sleep_in_line, NULL));
    AWAIT(probe_waiters(root));
    ticket_acquire(&a, child, 1);
    CHECK(!pthread_cancel(sleeper) && !pthread_join(sleeper, NULL));
    CHECK(a.status == CNT_OK && cnt_read(root) == 100);
}

Test(async, a_new_limit_grants_or_turns_away) {
    ticket_acquire(&a, child, 10);
    ticket_acquire(&b, child, 50);
    ticket_acquire(&c, root, 10);
    CHECK_EQ(cnt_set_limit(root, 120), CNT_OK);
    CHECK(a.status == CNT_OK && b.status == CNT_PENDING && c.status == CNT_PENDING);
    CHECK_EQ(cnt_set_limit(child, 49), CNT_OK);
    CHECK(b.status == CNT_TOO_LARGE && c.status == CNT_OK);
    ticket_acquire(&a, child, 45);
    CHECK_EQ(cnt_set_limit(root, 44), CNT_OK);
    CHECK(a.status == CNT_TOO_LARGE && !cnt_cancel(&a.request) && cnt_read(root) == 120);
}

Test(async, closing_turns_away_the_requests_below_and_leaves_drains_waiting) {
    ticket_acquire(&a, child, 10);
    ticket_acquire(&b, root, 10);
    ticket_drain(&c, root);
    cnt_close(root);
    CHECK(a.status == CNT_CLOSED && b.status == CNT_CLOSED && c.status == CNT_PENDING);
    cnt_release(root, 100);
    CHECK_EQ(c.status, CNT_OK);
}

Test(async, a_drain_holds_up_nobody_and_ends_at_the_last_release_below) {
    cnt_release(root, 99);
    ticket_drain(&a, root);
    ticket_drain(&b, root);
    ticket_drain(&c, root);
    quota_use(child, 1, BUSY);
    CHECK(cnt_cancel(&b.request) && cnt_try_acquire(child, 1));
    cnt_release(root, 1);
    CHECK_EQ(a.status, CNT_PENDING);
    cnt_release(child, 1);
    CHECK(a.status == CNT_OK && b.status == CNT_PENDING && c.status == CNT_OK);
}

static int calls;

/* The rubbish shows a late use without a sanitizer too. */
static void free_request(void *request, cnt_status status) {
    CHECK_EQ(status, CNT_OK);
    explicit_bzero(request, sizeof(cnt_request));
    free(request);
    calls++;
}

Test(async, a_callback_may_free_its_request) {
    for (int i = 0; i < 10; i++) {
        cnt_request *r = malloc(sizeof *r);
        CHECK_EQ(cnt_acquire_async(child, 1, r, free_request, r), CNT_PENDING);
    }
    cnt_release(root, 10);
    CHECK_EQ(calls, 10);
}

static void ask_again(void *request, cnt_status status) {
    CHECK_EQ(status, CNT_OK);
    calls++;
    CHECK_EQ(cnt_acquire_async(child, 1, request, ask_again, request), CNT_PENDING);
}

Test(async, a_callback_may_use_its_request_again) {
    CHECK_EQ(cnt_acquire_async(child, 1, &a.request, ask_again, &a.request), CNT_PENDING);
    CHECK_EQ(cnt_acquire_async(child, 1, &b.request, ask_again, &b.request), CNT_PENDING);
    for (int i = 1; i <= 5; i++) {
        cnt_release(root, 2);
        CHECK_EQ(calls, 2 * i);
    }
    CHECK(cnt_cancel(&a.request) && cnt_cancel(&b.request));
}

static void free_quota(void *q, cnt_status status) {
    CHECK_EQ(status, CNT_OK);
    quota_free(q);
    calls++;
}

Test(async, a_drains_callback_may_free_the_quota) {
    cnt_release(root, 100);
    for (int round = 0; round < 4; round++) {
        cnt_quota *doomed = quota_new(round % 2 ? child : NULL, 50);
        quota_use(doomed, 1, round / 2 * BUSY);
        CHECK(cnt_try_acquire(doomed, 50));
        ticket_acquire(&a, doomed, 1);
        cnt_close(doomed);
        CHECK_EQ(cnt_drain_async(doomed, &b.request, free_quota, doomed), CNT_PENDING);
        ticket_drain(&c, doomed);
        cnt_release(doomed, 50);
        CHECK(calls == round + 1 && c.status == CNT_OK);
        CHECK(!cnt_cancel(&a.request) && !cnt_cancel(&b.request) && !cnt_cancel(&c.request));
    }
    quota_check_room(root, 100);
}

Test(async, callbacks_may_free_a_whole_tree_from_the_leaf_up) {
    cnt_quota *top = quota_new(NULL, 10), *leaf = quota_new(top, 10);
    CHECK(cnt_try_acquire(leaf, 1));
    cnt_close(top);
    CHECK_EQ(cnt_drain_async(leaf, &a.request, free_quota, leaf), CNT_PENDING);
    CHECK_EQ(cnt_drain_async(top, &b.request, free_quota, top), CNT_PENDING);
    cnt_release(leaf, 1);
    CHECK_EQ(calls, 2);
}

/* Takes each lock that there is: the tree's, and by their number those that counters share. */
static void call_everything(void *unused) {
    ticket own;
    cnt_quota *inner = quota_new(root, 5);
    (void)unused;
    CHECK_EQ(cnt_quota_track(inner, 0), CNT_OK);
    CHECK_EQ(cnt_force_acquire(inner, 5), CNT_OK);
    CHECK(cnt_read(root) >= 5 && cnt_read_fast(inner) == 5 && cnt_take_peak(inner) == 5);
    CHECK(!cnt_try_acquire(inner, 1) && cnt_acquire(inner, 1, 1000) == CNT_TIMEOUT);
    ticket_acquire(&own, inner, 1);
    CHECK(cnt_cancel(&own.request));
    CHECK_EQ(cnt_set_limit(root, cnt_limit(root)), CNT_OK);
    cnt_close(inner);
    cnt_release(inner, 5);
    CHECK_EQ(cnt_drain(inner, CNT_FOREVER), CNT_OK);
    quota_free(inner);
    limiter others[40];
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        CHECK_EQ(limiter_init(&others[i], i % 2 ? EXACT : QUOTA, 1000), CNT_OK);
        limiter_draw(&others[i]);
        CHECK_EQ(limiter_read(&others[i]), 0);
    }
    for (size_t i = 0; i < COUNT_OF(others); i++)
        limiter_destroy(&others[i]);
    static cnt_stat sum;
    cnt_inc(&sum);
    cnt_thread_detach();
    CHECK_EQ(cnt_take(&sum), 1);
}

/* A lock that the same thread could take again would still stop the other one. */
static void call_everything_twice(void *other, cnt_status status) {
    (void)status;
    call_everything(NULL);
    actor_do(other, call_everything, NULL);
    calls++;
}

static void spoil_errno(void *unused, cnt_status status) {
    (void)unused;
    (void)status;
    errno = ENOENT;
    calls++;
}

/* Has `done` called by each call that can decide a request, none of which may change errno. */
static void decide_in_every_way(cnt_done *done, void *context) {
    enum { RELEASE, RAISE, CANCEL, DESTROY, FORCE, LOWER, CLOSE, DRAIN, WAYS };
    for (int way = 0; way < WAYS; way++) {
        cnt_quota *top = quota_new(NULL, 10), *left = quota_new(top, 6), *gone = quota_new(top, 5);
        check_case("way", (uint64_t)way);
        CHECK(cnt_try_acquire(gone, 5));
        errno = EDOM;
        ticket_acquire(&a, left, 6);
        CHECK_EQ(way == DRAIN ? cnt_drain_async(gone, &b.request, done, context)
                              : cnt_acquire_async(top, 2, &b.request, done, context),
                 CNT_PENDING);
        if (way == RELEASE || way == DRAIN)
            cnt_release(gone, 5);
        else if (way == RAISE || way == LOWER)
            CHECK_EQ(cnt_set_limit(top, way == RAISE ? 13 : 1), CNT_OK);
        else if (way == CANCEL)
            CHECK(cnt_cancel(&a.request));
        else if (way == DESTROY)
            cnt_destroy(gone);
        else if (way == FORCE)
            CHECK_EQ(cnt_force_acquire(left, 1), CNT_OK);
        else
            cnt_close(top);
        CHECK_EQ(errno, EDOM);
        CHECK_EQ(calls, way + 1);
        cnt_close(top);
        quota_free(gone);
        quota_free(left);
        quota_free(top);
    }
}

Test(async, no_call_changes_errno_even_if_its_callback_does) {
    decide_in_every_way(spoil_errno, NULL);
}

Test(async, no_lock_is_held_during_a_callback) {
    actor *other = actor_start();
    decide_in_every_way(call_everything_twice, other);
    calls = 0;
    CHECK_EQ(cnt_acquire_async(child, 1, &a.request, call_everything_twice, other), CNT_PENDING);
    cnt_release(root, 1);
    CHECK_EQ(calls, 1);
    actor_end(other);
}

enum { CHAIN = 100000 };

static struct link {
    cnt_request request;
    cnt_quota *next; /* releasing to it decides the next link */
} * chain;

static void pass_on(void *context, cnt_status status) {
    struct link *link = context;
    CHECK(status == CNT_OK && link == &chain[calls]);
    cnt_release(link->next, 1);
    CHECK(link == &chain[calls++]);
}

static void start_chain(int id) {
    (void)id;
    cnt_release(chain[CHAIN - 1].next, 1);
    CHECK_EQ(calls, CHAIN);
}

/* The links take turns between two trees. A crew's stack has less than 3 bytes for each. */
Test(async, a_long_chain_of_callbacks_that_each_release_needs_no_stack) {
    cnt_quota *trees[] = {quota_new(NULL, CHAIN), quota_new(NULL, CHAIN)};
    CHECK((chain = calloc(CHAIN, sizeof *chain)));
    CHECK(cnt_try_acquire(trees[0], CHAIN) && cnt_try_acquire(trees[1], CHAIN));
    for (int i = 0; i < CHAIN; i++) {
        chain[i].next = trees[(i + 1) / 2 % 2];
        CHECK_EQ(cnt_acquire_async(trees[i / 2 % 2], 1, &chain[i].request, pass_on, &chain[i]),
                 CNT_PENDING);
    }
    crew_run(1, start_chain);
    free(chain);
    quota_free(trees[0]);
    quota_free(trees[1]);
}

static void release_and_sleep(void *sleeper, cnt_status status) {
    CHECK_EQ(status, CNT_OK);
    cnt_release(child, 1);
    CHECK_EQ(waiter_end(*(waiter **)sleeper), CNT_OK);
    calls++;
}

Test(async, a_sleeper_that_a_callback_serves_wakes_before_the_callback_ends) {
    static waiter *sleeper;
    CHECK_EQ(cnt_acquire_async(child, 1, &a.request, release_and_sleep, &sleeper), CNT_PENDING);
    sleeper = waiter_acquire(root, 1, HOUR);
    cnt_release(root, 1);
    CHECK_EQ(calls, 1);
}
