#include "counters.h"

#include <errno.h>
#include <stdlib.h>

#define CHECK_WITHIN(actual, low, high) \
    do { \
        int64_t found = (int64_t)(actual); \
        if (found < (low) || found > (high)) \
            check_equal(__FILE__, __LINE__, #actual, found, low); \
    } while (0)

/* `give` undoes what `take` did. */
#define CHECK_ROOM(limit, take, give) \
    do { \
        uint64_t room = LIMIT - cnt_read(limit); \
        CHECK(take(limit, room)); \
        CHECK(!take(limit, 1)); \
        (void)give(limit, room); \
    } while (0)

void counters_work(void *all) {
    errno = EDOM;
    for (int i = 0; i < WORK; i++)
        counters_use(all);
    CHECK_EQ(errno, EDOM);
}

void counters_check(void *all) {
    counters *c = all;
    int64_t low = c->finished, high = c->begun, cut_short = high - low;
    CHECK_WITHIN(cnt_read(&c->stat), low, high);
    CHECK_WITHIN(cnt_read(&c->striped), low, high);
    CHECK_WITHIN(cnt_read(&c->eventual), low, high);
    CHECK_WITHIN(cnt_read(&c->draining), low, high);
    CHECK_WITHIN(cnt_read(&c->sloppy), low, high);
    CHECK(llabs(cnt_read_fast(&c->sloppy) - cnt_read(&c->sloppy)) <= cnt_error_bound(&c->sloppy));
    CHECK_WITHIN(cnt_read(&c->approx), low, high);
    CHECK_WITHIN(cnt_read(&c->exact), low, high + cut_short);
    CHECK_WITHIN(cnt_read(&c->signal), low, high + cut_short);
    CHECK_WITHIN(cnt_read(&c->quota), low, high + cut_short);
    CHECK_WITHIN(cnt_hist_count(&c->hist), low, high);
    CHECK_WITHIN(cnt_hist_sum(&c->hist), low, high);
    if (low) {
        CHECK_WITHIN(cnt_read(&c->max), low, high);
        CHECK_WITHIN(cnt_read(&c->min), -high, -low);
    }
}

void counters_check_room(void *all) {
    counters *c = all;
    errno = EDOM;
    CHECK_ROOM(&c->exact, cnt_try_add, cnt_try_sub);
    CHECK_ROOM(&c->signal, cnt_try_add, cnt_try_sub);
    CHECK_ROOM(&c->quota, cnt_try_acquire, cnt_release);
    counters_check(c);
    CHECK_EQ(errno, EDOM);
}

void counters_check_alone(void *all) {
    counters *c = all;
    CHECK_ROOM(&c->approx, cnt_try_add, cnt_try_sub);
    counters_check_room(c);
}

void counters_destroy(void *all) {
    counters *c = all;
    cnt_destroy(&c->stat);
    cnt_destroy(&c->striped);
    cnt_destroy(&c->eventual);
    cnt_destroy(&c->draining);
    cnt_destroy(&c->sloppy);
    cnt_destroy(&c->approx);
    cnt_destroy(&c->exact);
    cnt_destroy(&c->signal);
    cnt_destroy(&c->quota);
    cnt_destroy(&c->max);
    cnt_destroy(&c->min);
    cnt_destroy(&c->hist);
    c->begun = c->finished = 0;
}
