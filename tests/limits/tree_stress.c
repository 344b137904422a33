/* Threads run free on a deep tree. The oracle is two counts at each level: `held` rises after a
 * grant and falls before the release, so it is never over the true value; `asked` rises before the
 * call and falls after the release, so it is never under. They are relaxed, so that they hide no
 * missing order from ThreadSanitizer. Rounds are short, since only the end of one shows a stranded
 * waiter. */
#include "dice.h"
#include "usage.h"

#include <sched.h>
#include <stdlib.h>

SUITE(stress);

#define ADD(count, n) (atomic_fetch_add_explicit(count, n, memory_order_relaxed) + (n))
#define GET(count) atomic_load_explicit(count, memory_order_relaxed)

enum { LEVELS = 10, THREADS = 4, HANDS = 4, STEPS = 400, NONE = -1 };

static const int parent_of[LEVELS] = {NONE, 0, 1, 2, 3, 4, 0, 6, 2, 4};
/* Takes `at` from a level up to the root. */
#define UPWARDS(from) for (int at = (from); at != NONE; at = parent_of[at])

static struct level {
    cnt_quota *quota;
    uint64_t limit;            /* the highest; a resize goes down to half */
    _Atomic(uint64_t) granted; /* the part of `held` that was not forced */
    _Atomic(uint64_t) held, most_held, asked, most_asked;
    atomic_bool closing, closed;
    bool tracked;
} levels[LEVELS];

/* In a roomy round all that the threads can hold fits under any limit, so nothing may be refused.
 */
static bool roomy;
static uint64_t round_number, largest, widest_tolerance;

/* One holding, or one request for it. */
typedef struct hand {
    enum { EMPTY, ASKING, HOLDING } state;
    int level;
    cnt_quota *quota; /* the level's, or a short-lived child of it */
    uint64_t n;
    bool forced, was_closed;
    cnt_request *request;
    _Atomic(cnt_status) answer;
} hand;

static hand hands[THREADS][HANDS];
/* A holding that its thread offers to any other to release. */
static _Atomic(hand *) offers[THREADS];
static _Thread_local uint64_t dice;

static uint64_t roll(uint64_t end) { return dice_below(&dice, end); }

static void raise_to(_Atomic(uint64_t) *most, uint64_t value) {
    uint64_t seen = GET(most);
    while (seen < value && !atomic_compare_exchange_weak_explicit(
                               most, &seen, value, memory_order_relaxed, memory_order_relaxed))
        continue;
}

static void note_asked(const hand *h, uint64_t units) {
    UPWARDS(h->level) { raise_to(&levels[at].most_asked, ADD(&levels[at].asked, units)); }
}

static void note_held(const hand *h, uint64_t units) {
    UPWARDS(h->level) {
        raise_to(&levels[at].most_held, ADD(&levels[at].held, units));
        if (!h->forced)
            CHECK_WITHIN(ADD(&levels[at].granted, units), 0, levels[at].limit);
    }
}

static void check_answer(const hand *h, cnt_status status) {
    bool closing = false, too_large = false;
    UPWARDS(h->level) {
        closing |= levels[at].closing;
        too_large |= h->n > levels[at].limit / 2;
    }
    if (h->was_closed)
        CHECK_EQ(status, CNT_CLOSED);
    else if (status == CNT_CLOSED)
        CHECK(closing);
    else if (roomy || h->forced)
        CHECK_EQ(status, CNT_OK);
    else if (status == CNT_TOO_LARGE)
        CHECK(too_large);
    if (status != CNT_OK)
        return;
    note_held(h, h->n);
    UPWARDS(h->level) {
        if (levels[at].tracked)
            CHECK(cnt_read_fast(levels[at].quota) >= h->n && cnt_peak(levels[at].quota) >= h->n);
    }
}

static void called_back(void *context, cnt_status status) {
    hand *h = context;
    check_answer(h, status);
    CHECK_EQ(atomic_exchange(&h->answer, status), CNT_PENDING);
}

/* The child is freed as soon as it has drained, though a release may have yet to return. */
static void empty(hand *h) {
    if (h->quota != levels[h->level].quota) {
        cnt_close(h->quota);
        CHECK_EQ(cnt_drain(h->quota, CNT_FOREVER), CNT_OK);
        quota_free(h->quota);
    }
    h->state = EMPTY;
}

static void conclude(hand *h, cnt_status status) {
    h->state = HOLDING;
    if (status != CNT_OK) {
        note_asked(h, 0 - h->n);
        empty(h);
    }
}

static cnt_status ask(hand *h, bool may_sleep) {
    uint64_t way = roll(10);
    if (may_sleep)
        return cnt_acquire(h->quota, h->n, CNT_FOREVER);
    if ((h->forced = way == 0))
        return cnt_force_acquire(h->quota, h->n);
    if (way == 1)
        return cnt_acquire(h->quota, h->n, roll(20000));
    if (way > 4)
        return cnt_quota_try_explain(h->quota, h->n, NULL);
    CHECK((h->request = malloc(sizeof *h->request)));
    cnt_status status = cnt_acquire_async(h->quota, h->n, h->request, called_back, h);
    if (status != CNT_PENDING)
        free(h->request);
    return status;
}

static void take(hand *h, bool may_sleep) {
    h->level = (int)roll(LEVELS);
    h->n = 1 + roll(roll(4) ? 4 : largest);
    h->quota = roll(5) ? levels[h->level].quota : quota_new(levels[h->level].quota, h->n);
    h->forced = h->was_closed = false;
    h->answer = CNT_PENDING;
    UPWARDS(h->level) { h->was_closed |= levels[at].closed; }
    note_asked(h, h->n);
    cnt_status status = ask(h, may_sleep);
    if (status == CNT_PENDING) {
        CHECK(!roomy);
        h->state = ASKING;
        return;
    }
    check_answer(h, status);
    conclude(h, status);
    for (uint64_t i = status == CNT_OK && !roll(20) ? roll(BUSY / 2) : 0; i; i--) {
        note_held(h, 0 - h->n);
        cnt_release(h->quota, h->n);
        h->forced = false;
        status = cnt_quota_try_explain(h->quota, h->n, NULL);
        check_answer(h, status);
        conclude(h, status);
        if (status != CNT_OK)
            break;
    }
}

static void withdraw(hand *h) {
    bool withdrawn = cnt_cancel(h->request);
    while (!withdrawn && h->answer == CNT_PENDING)
        sched_yield();
    free(h->request);
    conclude(h, h->answer);
}

/* Works on a copy, as the hand's thread may use it again once the child has drained. */
static void release(const hand *h) {
    hand copy = {.level = h->level, .quota = h->quota, .n = h->n, .forced = h->forced};
    note_held(&copy, 0 - copy.n);
    cnt_release(copy.quota, copy.n);
    note_asked(&copy, 0 - copy.n);
}

static void release_an_offer(int from) {
    hand *h = GET(&offers[from]) ? atomic_exchange(&offers[from], NULL) : NULL;
    if (h)
        release(h);
}

static void give_back(int id, hand *h) {
    if (h->quota == levels[h->level].quota) {
        release(h);
    } else if (roll(3)) {
        offers[id] = h;
        for (int spins = 0; spins < 1000 && GET(&offers[id]); spins++)
            continue;
        release_an_offer(id);
    } else {
        note_held(h, 0 - h->n);
        quota_free(h->quota);
        note_asked(h, 0 - h->n);
        h->quota = levels[h->level].quota;
    }
    empty(h);
}

static void give_back_all(int id) {
    for (hand *h = hands[id]; h < hands[id] + HANDS; h++) {
        if (h->state == ASKING)
            withdraw(h);
        if (h->state == HOLDING)
            give_back(id, h);
    }
}

/* The units never leave the levels that both paths share, but the oracle may assume so. */
static void transfer(hand *h) {
    hand to = {.level = (int)roll(LEVELS), .n = h->n, .forced = h->forced};
    note_asked(&to, h->n);
    note_held(h, 0 - h->n);
    cnt_status status = cnt_transfer(h->quota, levels[to.level].quota, h->n);
    CHECK(status != CNT_INVALID && (!roomy || status == CNT_OK || status == CNT_CLOSED));
    note_asked(status == CNT_OK ? h : &to, 0 - h->n);
    if (status == CNT_OK) {
        empty(h);
        h->state = HOLDING;
        h->level = to.level;
        h->quota = levels[to.level].quota;
    }
    note_held(h, h->n);
}

static void meddle(void) {
    struct level *l = &levels[roll(LEVELS)];
    uint64_t way = roll(100);
    if (way < 40) {
        CHECK_EQ(cnt_set_limit(l->quota, l->limit - roll(l->limit / 2)), CNT_OK);
    } else if (way < 60 && l->tracked) {
        CHECK_EQ(cnt_quota_track(l->quota, roll(4) ? roll(widest_tolerance + 1) : 0), CNT_OK);
    } else if (way < 65) {
        static const uint64_t waits[] = {0, 1, MILLISECOND / 10, 10 * MILLISECOND};
        cnt_quota_allow_barging(l->quota, round_number % 4 ? waits[roll(COUNT_OF(waits))] : 0);
    } else if (way < 70) {
        cnt_drain(l->quota, roll(2));
    } else if (way < 75) {
        cnt_thread_detach();
    } else if (way == 75 && round_number % 3 == 0) {
        l->closing = true;
        cnt_close(l->quota);
        l->closed = true;
    } else {
        CHECK_WITHIN(cnt_read(l->quota), 0, l->limit + largest * THREADS * HANDS);
    }
}

static void run_free(int id) {
    dice = round_number * THREADS + (uint64_t)id;
    check_case("round", round_number);
    probe_yield_every(round_number % 5 ? 0 : 50);
    for (int step = 0; step < STEPS; step++) {
        hand *h = &hands[id][roll(HANDS)];
        release_an_offer((int)roll(THREADS));
        if (!roll(15)) {
            meddle();
        } else if (!roll(40)) {
            give_back_all(id);
            take(h, true);
        } else if (h->state == EMPTY) {
            take(h, false);
        } else if (h->state == ASKING) {
            withdraw(h);
        } else if (!roll(4)) {
            transfer(h);
        } else {
            give_back(id, h);
        }
    }
    give_back_all(id);
}

static void plant(void) {
    static const uint64_t sizes[] = {8, 1000, 256 * KIB, 4 * GIB};
    dice = round_number;
    roomy = round_number % 2;
    largest = sizes[roll(COUNT_OF(sizes))];
    widest_tolerance = roll(4) ? largest * roll(40) : 0;
    for (int i = 0; i < LEVELS; i++) {
        struct level *l = &levels[i];
        *l = (struct level){.limit =
                                roomy ? largest * 2 * THREADS * HANDS : largest * (1 + roll(4))};
        l->quota = quota_new(i ? levels[parent_of[i]].quota : NULL, l->limit);
        if ((l->tracked = !roll(5)))
            CHECK_EQ(cnt_quota_track(l->quota, widest_tolerance), CNT_OK);
    }
}

static void audit_and_fell(void) {
    for (int i = LEVELS; i--;) {
        struct level *l = &levels[i];
        uint64_t room = UINT64_MAX;
        bool closed = false;
        CHECK(l->held == 0 && l->asked == 0 && cnt_read(l->quota) == 0);
        CHECK_EQ(cnt_waiting(l->quota), 0);
        if (l->tracked)
            CHECK_WITHIN(cnt_read_fast(l->quota), 0, cnt_error_bound(l->quota));
        UPWARDS(i) {
            uint64_t limit = cnt_limit(levels[at].quota);
            room = limit < room ? limit : room;
            closed |= levels[at].closed;
        }
        CHECK_EQ(cnt_available(l->quota), closed ? 0 : room);
        if (!closed)
            quota_check_room(l->quota, room);
        quota_free(l->quota);
    }
}

Test(stress, a_deep_tree_agrees_with_the_oracle_whatever_runs_at_once) {
    stress_for_ms(300);
    for (; round_number < 6 || stressing(); round_number++) {
        check_case("round", round_number);
        plant();
        crew_run(THREADS, run_free);
        for (const struct level *l = levels; l < levels + LEVELS; l++) {
            if (l->tracked)
                CHECK_WITHIN(cnt_peak(l->quota), l->most_held, l->most_asked + widest_tolerance);
        }
        audit_and_fell();
    }
}

static cnt_quota *doors[2];
static uint64_t visits; /* guarded by the one unit of the doors' root */
static _Atomic(uint64_t) expected_visits;

static void visit(void *door, cnt_status status) {
    CHECK_EQ(status, CNT_OK);
    visits++;
    cnt_release((cnt_quota *)door, 1);
}

static void visit_later(void *context, cnt_status status) {
    free(context);
    visit(doors[1], status);
}

static void keep_visiting(int id) {
    dice = (uint64_t)id;
    do {
        cnt_request *request = malloc(sizeof *request);
        cnt_status status = cnt_acquire_async(doors[1], 1, request, visit_later, request);
        if (status != CNT_PENDING)
            visit_later(request, status);
        cnt_quota *door = doors[roll(2)];
        visit(door, cnt_acquire(door, 1, CNT_FOREVER));
        (void)ADD(&expected_visits, 2);
    } while (stressing());
}

Test(stress, a_release_happens_before_the_grant_or_callback_that_gets_its_unit) {
    cnt_quota *root = quota_new(NULL, 1);
    doors[0] = quota_new(root, 1000);
    doors[1] = quota_new(root, 1);
    stress_for_ms(50);
    crew_run(THREADS, keep_visiting);
    CHECK_EQ(visits, expected_visits);
    quota_free(doors[0]);
    quota_free(doors[1]);
    quota_free(root);
}
