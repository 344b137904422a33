/* cnt_pool while every process lives: exactness, seats and misuse. */
#include "dice.h"
#include "fixture.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

SUITE(pool);

enum { SEATS = 5 };

static void follow_the_model(uint64_t seed) {
    static const uint64_t limits[] = {1, 7, 1000, 1 << 26, UINT64_C(1) << 33, CNT_LIMIT_MAX};
    uint64_t scale = limits[seed % COUNT_OF(limits)], limit = scale, value = 0, held[SEATS] = {0};
    cnt_seat seats[SEATS];
    check_case("seed", seed);
    pool_make(limit);
    for (size_t i = 0; i < SEATS; i++)
        CHECK_EQ(cnt_pool_join(pool, &seats[i]), CNT_OK);
    for (int turn = 0; turn < 2000; turn++) {
        uint64_t i = dice_below(&seed, SEATS), roll = dice_below(&seed, 200);
        uint64_t room = limit > value ? limit - value : 0;
        uint64_t amounts[] = {1, 1, 2, 0, room, room + 1, held[i], dice_any_size(&seed)};
        uint64_t n = amounts[dice_below(&seed, turn / 250 % 2 ? COUNT_OF(amounts) : 4)];
        if (roll == 0) {
            CHECK_EQ(cnt_set_limit(pool, limit = dice_below(&seed, scale + 1)), CNT_OK);
        } else if (roll == 1) {
            cnt_seat_leave(&seats[i]);
            value -= held[i], held[i] = 0;
            CHECK_EQ(cnt_pool_join(pool, &seats[i]), CNT_OK);
        } else if (roll % 2) {
            CHECK_EQ(cnt_try_acquire(&seats[i], n), n <= room);
            if (n <= room)
                value += n, held[i] += n;
        } else {
            misuse = NULL;
            cnt_release(&seats[i], n);
            CHECK_EQ(misuse != NULL, n > held[i]);
            if (n <= held[i])
                value -= n, held[i] -= n;
        }
        CHECK_EQ(cnt_read(pool), value);
        CHECK_EQ(cnt_seat_held(&seats[i]), held[i]);
        CHECK_EQ(cnt_limit(pool), limit);
    }
    for (size_t i = 0; i < SEATS; i++)
        cnt_seat_leave(&seats[i]);
    CHECK_EQ(cnt_read(pool), 0);
}

Test(pool, answers_as_one_integer_would_and_ignores_a_release_of_too_much) {
    misuse_expected = true;
    for (int seed = 0; seed < rounds(18); seed++)
        follow_the_model((uint64_t)seed);
}

Test(pool, grants_the_reserve_of_a_stopped_process) {
    pool_make(1000);
    pid_t sleeper = worker_start_until_stop(hold_and_stop, 1);
    join_pool();
    CHECK(cnt_try_acquire(&seat, 999));
    CHECK(!cnt_try_acquire(&seat, 1));
    worker_kill(sleeper);
}

static struct race {
    uint64_t most; /* that one thread holds */
    bool always_fits;
    _Atomic uint64_t in_use;
    uint64_t guarded, turns[4]; /* plain: with a limit of 1 the pool is their lock */
} * race;
static int first_racer;

static void take_and_give(int id) {
    uint64_t dice = (uint64_t)(id += first_racer), limit = cnt_limit(pool);
    do {
        uint64_t n = 1 + dice_below(&dice, race->most);
        bool granted = cnt_try_acquire(&seat, n);
        CHECK(granted || !race->always_fits);
        if (!granted)
            continue;
        CHECK(atomic_fetch_add_explicit(&race->in_use, n, memory_order_relaxed) + n <= limit);
        if (limit == 1)
            race->guarded++, race->turns[id]++;
        uint64_t seen = dice % 64 ? n : cnt_read(pool);
        CHECK(n <= seen && seen <= limit);
        atomic_fetch_sub_explicit(&race->in_use, n, memory_order_relaxed);
        cnt_release(&seat, n);
    } while (stressing());
}

static void race_in_a_worker(int id) {
    join_pool();
    take_and_give(id);
    CHECK_EQ(cnt_seat_held(&seat), 0);
    cnt_seat_leave(&seat);
}

/* Two threads that share a seat, against two processes. */
static void run_race(uint64_t limit, uint64_t most) {
    race = shared_memory(sizeof *race);
    race->most = most;
    race->always_fits = 4 * most <= limit;
    pool_make(limit);
    stress_for_ms(100);
    pid_t workers[] = {worker_start(race_in_a_worker, 0), worker_start(race_in_a_worker, 1)};
    join_pool();
    first_racer = 2;
    crew_run(2, take_and_give);
    worker_join(workers[0]);
    worker_join(workers[1]);
    audit(0);
}

Test(pool, never_refuses_what_fits) { run_race(400, 100); }
Test(pool, never_refuses_large_amounts_that_fit) { run_race(UINT64_C(4) << 31, UINT64_C(1) << 31); }
Test(pool, never_grants_over_the_limit) { run_race(150, 100); }

Test(pool, a_release_happens_before_the_acquire_of_its_unit) {
    run_race(1, 1);
    CHECK_EQ(race->guarded, race->turns[0] + race->turns[1] + race->turns[2] + race->turns[3]);
}

Test(pool, works_at_any_address_and_is_read_through_a_read_only_mapping) {
    const size_t offset = 8, size = offset + sizeof *pool;
    int file = memfd_create("pool", 0);
    CHECK(!ftruncate(file, (off_t)size));
    cnt_pool *views[3];
    for (size_t i = 0; i < 3; i++) {
        char *map =
            mmap(NULL, size, i < 2 ? PROT_READ | PROT_WRITE : PROT_READ, MAP_SHARED, file, 0);
        CHECK(map != MAP_FAILED);
        views[i] = (cnt_pool *)(map + offset);
    }
    cnt_seat other;
    CHECK_EQ(cnt_pool_init(views[0], 10), CNT_OK);
    CHECK_EQ(cnt_pool_join(views[0], &seat), CNT_OK);
    CHECK_EQ(cnt_pool_join(views[1], &other), CNT_OK);
    CHECK(cnt_try_acquire(&seat, 4) && cnt_try_acquire(&other, 6) && !cnt_try_acquire(&seat, 1));
    CHECK(cnt_pool_check(views[2]) == CNT_OK && cnt_read(views[2]) == 10 &&
          cnt_limit(views[2]) == 10);
}

static void take_seats_and_stop(int count) {
    for (int i = 0; i < count; i++) {
        join_pool();
        CHECK(cnt_try_acquire(&seat, 1));
    }
    stop_here();
}

Test(pool, has_1024_seats_and_one_more_join_is_an_error_until_a_process_dies) {
    enum { EACH = 16 };
    pid_t workers[1024 / EACH];
    pool_make(1024);
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        workers[i] = worker_start(take_seats_and_stop, EACH);
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        worker_await_stop(workers[i]);
    CHECK_EQ(cnt_pool_join(pool, &seat), CNT_NO_SEAT);
    CHECK_EQ(cnt_read(pool), 1024);
    worker_kill(workers[0]);
    join_pool();
    CHECK_EQ(cnt_read(pool), 1024 - EACH);
    for (size_t i = 1; i < COUNT_OF(workers); i++)
        worker_kill(workers[i]);
    check_reaping_leaves(0);
    audit(0);
}

Test(pool, a_seat_grants_nothing_before_its_join_or_after_it_is_left) {
    pool_make(10);
    check_that_the_seat_is_void();
    join_pool();
    CHECK(cnt_try_acquire(&seat, 3));
    cnt_seat_leave(&seat);
    check_that_the_seat_is_void();
    CHECK_EQ(cnt_read(pool), 0);
}

Test(pool, no_call_changes_errno) {
    pool_make(5);
    worker_kill(worker_start_until_stop(hold_and_stop, 5));
    errno = EDOM;
    join_pool();
    CHECK(cnt_try_acquire(&seat, 5) && !cnt_try_acquire(&seat, 1));
    CHECK(!cnt_pool_open(pool, 1) && !cnt_set_limit(pool, 2) && !cnt_pool_reap(pool));
    cnt_seat_leave(&seat);
    CHECK_EQ(errno, EDOM);
}
