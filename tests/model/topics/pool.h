/* cnt_pool, with each thread as a process. The owner may die before any of its stores. */

#if CNT_HAS_POOL
static cnt_pool pool;
static cnt_seat seats[MODEL_THREADS];

static cnt_seat *my_seat(void) { return &seats[model_thread()]; }
static void join(void) { MODEL_EXPECT(cnt_pool_join(&pool, my_seat()) == CNT_OK); }
static bool grab(uint64_t n) { return cnt_try_acquire(my_seat(), n); }
static void drop(uint64_t n) { cnt_release(my_seat(), n); }

static void pool_is_zeroed_for(size_t used_seats) {
    load_library(true);
    machine.may_poll = true; /* for the pool's lock */
    memset(&kernel, 0, sizeof kernel);
    memset(&notes, 0, sizeof notes);
    memset(&stop, 0, sizeof stop);
    memset(seats, 0, sizeof seats);
    memset(&pool, 0, offsetof(cnt_pool, accounts) + used_seats * sizeof *pool.accounts);
    model_keep_zero(&pool.accounts[used_seats], &pool + 1);
}

static void pool_is_zeroed(void) { pool_is_zeroed_for(MODEL_THREADS); }

static void pool_is_new(void) {
    pool_is_zeroed();
    MODEL_EXPECT(cnt_pool_init(&pool, LIMIT) == CNT_OK);
}

/* The owner's units are in its reserve, or in the shared pair, as they are after a theft. */
static void both_are_seated(uint64_t held) {
    pool_is_new();
    for (unsigned thread = THIRD; thread--;) {
        model_act_as(thread);
        join();
    }
    MODEL_EXPECT(grab(1));
    drop(1);
    if (tested == &subjects[SHARED_POOL_INDEX]) {
        MODEL_EXPECT(grab(LIMIT));
        drop(LIMIT);
        CNT_IMPL_STORE(&pool.theft_cooldown, NEVER, RELAXED);
        cnt_impl_accounts_acquire(&pool, cnt_impl_pool_number(my_seat()), 1);
        drop(1);
        MODEL_EXPECT(CNT_IMPL_LOAD(&pool.shared, RELAXED));
    }
    MODEL_EXPECT(grab(held));
}

static void seats_are_empty(void) { both_are_seated(0); }
static void owners_seat_holds_one(void) { both_are_seated(1); }

/* No unit was lost or made, and the rival can get exactly the rest. */
static void expect_in_pool(uint64_t owners, uint64_t rivals) {
    model_act_as(RIVAL);
    MODEL_EXPECT(cnt_seat_held(&seats[OWNER]) == owners && cnt_seat_held(my_seat()) == rivals);
    MODEL_EXPECT(cnt_read(&pool) == owners + rivals);
    MODEL_EXPECT(cnt_set_limit(&pool, LIMIT) == CNT_OK);
    MODEL_EXPECT(grab(LIMIT - owners - rivals) && !grab(1));
}

static void a_pools_unit_goes_to_one_process(unsigned me) {
    notes.granted[me] = grab(me == OWNER ? 1 : LIMIT);
}

static void one_process_was_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] != notes.granted[RIVAL]);
    expect_in_pool(notes.granted[OWNER], notes.granted[RIVAL] ? LIMIT : 0);
}

static void a_pool_never_refuses_what_fits(unsigned me) {
    if (me == OWNER) {
        drop(1);
        MODEL_EXPECT(grab(1));
    } else {
        MODEL_EXPECT(grab(LIMIT - 1));
    }
}

static void the_pool_is_full(void) { expect_in_pool(1, LIMIT - 1); }

static void a_pools_release_happens_before_the_acquire(unsigned me) {
    if (me == OWNER) {
        model_use_resource(MODEL_HERE);
        drop(1);
    } else if ((notes.granted[RIVAL] = grab(LIMIT))) {
        model_use_resource(MODEL_HERE);
    }
}

static void the_rival_has_all_or_nothing(void) {
    expect_in_pool(0, notes.granted[RIVAL] ? LIMIT : 0);
}

/* One pair has all the room there is. */
static void one_seat_has_one_unit_left(void) {
    both_are_seated(1);
    for (unsigned i = 0; i < LIMIT && CNT_IMPL_LOAD(&seats[OWNER].account->pair, RELAXED) >> 32;
         i++)
        MODEL_EXPECT(grab(1));
    MODEL_EXPECT(cnt_set_limit(&pool, cnt_read(&pool)) == CNT_OK);
    drop(1);
    MODEL_EXPECT(grab(1)); /* from now on the pair comes back to the same value */
    drop(1);
}

static void threads_of_one_seat_pass_a_unit_on(unsigned me) {
    if ((notes.granted[me] = cnt_try_acquire(&seats[OWNER], 1))) {
        model_use_resource(MODEL_HERE);
        cnt_release(&seats[OWNER], 1);
    }
}

static void some_thread_was_granted(void) {
    MODEL_EXPECT(notes.granted[OWNER] || notes.granted[RIVAL]);
}

static void a_pools_lower_limit_stops_reserves(unsigned me) {
    if (me == OWNER) {
        bool lowered = cnt_limit(&pool) == 1;
        notes.granted[OWNER] = grab(1);
        MODEL_EXPECT(!notes.granted[OWNER] || !lowered);
    } else {
        MODEL_EXPECT(cnt_set_limit(&pool, 1) == CNT_OK);
    }
}

/* The refusal leaves the shared pair open, with no room. */
static void the_pool_refuses(void) {
    owners_seat_holds_one();
    MODEL_EXPECT(cnt_set_limit(&pool, 1) == CNT_OK && !grab(1));
}

static void a_pools_higher_limit_is_seen_with_its_room(unsigned me) {
    if (me == RIVAL)
        MODEL_EXPECT(cnt_set_limit(&pool, 2) == CNT_OK);
    else if (cnt_limit(&pool) == 2)
        MODEL_EXPECT((notes.granted[OWNER] = grab(1)));
}

static void the_owner_has_one_or_two(void) { expect_in_pool(1U + notes.granted[OWNER], 0); }

/* The rival's call moves the owner's unit from a pair to its base, and changes nothing. */
static void a_pools_read_is_whole(unsigned me) {
    if (me == RIVAL)
        MODEL_EXPECT(!grab(LIMIT));
    else
        MODEL_EXPECT((model_choose(2) ? cnt_read(&pool) : cnt_seat_held(my_seat())) == 1);
}

static void read_the_pool(void) {
    uint64_t value = cnt_read(&pool);
    MODEL_EXPECT(value == 1 || value == LIMIT);
}

static void fill_the_pool(void) { MODEL_EXPECT(grab(LIMIT - 1)); }

static void owner_will_stop_in_the_pool(void) {
    owners_seat_holds_one();
    machine.may_poll = false;
    before_each_step = stop_the_owner;
}

/* The model knows nothing of the pool's lock, so the owner stops under that too. */
static void a_stopped_holder_delays_no_read(unsigned me) {
    meanwhile(me, fill_the_pool, read_the_pool);
}

static void the_owner_has_all(void) { expect_in_pool(LIMIT, 0); }

/* Death ---------------------------------------------------------------------------------------- */

static jmp_buf killed[MODEL_THREADS];

static void kill_any_but_the_rival(bool writes) {
    if (writes && model_thread() != RIVAL && !notes.granted[model_thread()] && model_choose(2))
        longjmp(killed[model_thread()], 1);
}

/* The call may run to its end first. */
static void die_in(void (*call_to_make)(void)) {
    if (!setjmp(killed[model_thread()]))
        call_to_make();
    notes.granted[model_thread()] = true; /* it dies once */
    model_note_death();
}

static void owner_will_die(void) {
    owners_seat_holds_one();
    model_act_as(RIVAL);
    MODEL_EXPECT(grab(1));
    before_each_step = kill_any_but_the_rival;
}

static void make_any_call(void) {
    unsigned choice = model_choose(5);
    if (choice == 0)
        (void)grab(LIMIT - 4);
    else if (choice == 1)
        drop(1);
    else if (choice == 2)
        MODEL_EXPECT(!grab(LIMIT) && grab(1));
    else if (choice == 3)
        MODEL_EXPECT(cnt_set_limit(&pool, 4) == CNT_OK);
    else
        cnt_seat_leave(my_seat());
}

/* The rival takes the lock over if its calls need it. */
static void a_death_at_any_store_loses_nothing(unsigned me) {
    if (me == OWNER) {
        die_in(make_any_call);
        return;
    }
    MODEL_EXPECT(grab(1));
    MODEL_EXPECT(cnt_seat_held(my_seat()) == 2);
    drop(1);
}

static void only_the_rivals_unit_is_left(void) {
    model_act_as(RIVAL);
    MODEL_EXPECT(cnt_seat_held(my_seat()) == 1);
    MODEL_EXPECT(cnt_pool_reap(&pool) == CNT_OK && CNT_IMPL_LOAD(&pool.users, RELAXED) == 1);
    memset(&seats[OWNER], 0, sizeof *seats);
    expect_in_pool(0, 1);
}

static void reap(void) { MODEL_EXPECT(cnt_pool_reap(&pool) == CNT_OK); }

/* The third process starts when the owner is dead, and dies in its turn. The rival reads. */
static void a_repair_may_die_too(unsigned me) {
    if (me == OWNER) {
        die_in(make_any_call);
        raise_flag(&stop.owner_is_still);
    } else if (me == THIRD) {
        await_flag(&stop.owner_is_still);
        die_in(reap);
        raise_flag(&stop.rival_is_done);
    } else {
        await_flag(&stop.rival_is_done);
        MODEL_EXPECT(cnt_seat_held(my_seat()) == 1);
    }
}

/* The owner is dead with the lock, which it had taken for a theft. */
static void a_dead_owner_has_the_lock(void) {
    owner_will_die();
    before_each_step = NULL;
    model_act_as(OWNER);
    cnt_impl_pool_lock(&pool, my_seat()->identity);
    cnt_impl_accounts_close(&pool);
    model_note_death();
    machine.now = CNT_IMPL_SECOND;
}

/* The third process gets the seat that the other reaper may have found dead too. */
static void two_reapers_free_a_seat_once(unsigned me) {
    if (me == OWNER)
        return;
    reap();
    if (me == THIRD) {
        join();
        MODEL_EXPECT(grab(2));
    }
}

static void the_newcomer_keeps_its_units(void) {
    MODEL_EXPECT(cnt_seat_held(&seats[THIRD]) == 2);
    model_act_as(THIRD);
    cnt_seat_leave(my_seat());
    only_the_rivals_unit_is_left();
}

static void a_refused_caller_reaps(unsigned me) {
    if (me == RIVAL) {
        MODEL_EXPECT(grab(LIMIT - 1));
        drop(LIMIT - 1);
    }
}

/* Starting ------------------------------------------------------------------------------------- */

static void join_and_take_one(void) {
    join();
    MODEL_EXPECT(grab(1));
}

static void one_each(void) { expect_in_pool(1, 1); }

static void pool_is_new_or_from_another_boot(void) {
    if (model_choose(2)) {
        pool_is_new();
        return;
    }
    both_are_seated(2);
    cnt_impl_pool_lock(&pool, my_seat()->identity);
    kernel.boots++;
}

static void the_first_two_of_a_boot_both_join(unsigned me) {
    (void)me;
    join_and_take_one();
}

/* An init clears the pool with memset, which the checker does not see. */
static void a_checked_pool_is_whole(unsigned me) {
    if (me == OWNER) {
        model_use_resource(MODEL_HERE);
        MODEL_EXPECT(cnt_pool_init(&pool, LIMIT) == CNT_OK);
    } else if (cnt_pool_check(&pool) == CNT_OK) {
        model_use_resource(MODEL_HERE);
        MODEL_EXPECT(cnt_limit(&pool) == LIMIT);
    }
}

static void the_pool_is_valid(void) { MODEL_EXPECT(cnt_pool_check(&pool) == CNT_OK); }

static void open_with(uint64_t limit) { MODEL_EXPECT(cnt_pool_open(&pool, limit) == CNT_OK); }

/* Each sees the same limit, and the slower one undoes nothing of the other's. */
static void two_processes_open_one_pool(unsigned me) {
    open_with(LIMIT - me);
    notes.limits[me] = cnt_limit(&pool);
    join_and_take_one();
}

static void both_saw_one_limit(void) {
    MODEL_EXPECT(notes.limits[OWNER] == cnt_limit(&pool) &&
                 notes.limits[RIVAL] == cnt_limit(&pool));
    one_each();
}

/* The rival may find any of the owner's words before it finds the magic. */
static void a_pool_in_use_is_not_taken_for_other_memory(unsigned me) {
    open_with(LIMIT);
    if (me == OWNER) {
        machine.now = CNT_IMPL_SECOND;
        join();
        MODEL_EXPECT(!grab(LIMIT + 1));
    }
}

static void stop_the_owner_until_it_writes(bool writes) {
    if (model_thread() == OWNER && writes)
        before_each_step = NULL;
    else
        stop_the_owner(writes);
}

static void an_opener_will_stop(void) {
    pool_is_zeroed_for(CNT_IMPL_POOL_REAP_BATCH + 3);
    before_each_step = stop_the_owner_until_it_writes;
}

static void open_with_the_limit(void) { open_with(LIMIT); }

/* Leaves a round of reaping unfinished, so that every word of the pool's head has been written. */
static void open_and_crowd(void) {
    open_with(LIMIT);
    join();
    cnt_impl_pool_lock(&pool, my_seat()->identity);
    for (unsigned i = 0; i <= CNT_IMPL_POOL_REAP_BATCH; i++)
        cnt_impl_accounts_acquire(&pool, cnt_impl_accounts_enter(&pool, THIRD + 1), 1);
    cnt_impl_pool_unlock(&pool);
    machine.now = CNT_IMPL_SECOND;
    MODEL_EXPECT(!grab(LIMIT));
}

static void a_slow_open_knows_a_crowded_pool(unsigned me) {
    meanwhile(me, open_with_the_limit, open_and_crowd);
}

static void an_opener_will_die(void) {
    pool_is_zeroed();
    before_each_step = kill_any_but_the_rival;
}

static void open_with_half(void) { open_with(LIMIT / 2); }

static void a_death_in_an_open_loses_no_pool(unsigned me) {
    if (me == OWNER) {
        die_in(open_with_half);
        return;
    }
    open_with(LIMIT);
    MODEL_EXPECT(cnt_limit(&pool) == LIMIT || cnt_limit(&pool) == LIMIT / 2);
    join_and_take_one();
}

enum { POOLS = POOL | SHARED_POOL };

static const scenario pools[] = {
    {NAMED(a_pools_unit_goes_to_one_process), seats_are_empty, one_process_was_granted, POOLS, 2,
     0},
    {NAMED(a_pool_never_refuses_what_fits), owners_seat_holds_one, the_pool_is_full, POOLS, 1, 0},
    {NAMED(a_pools_release_happens_before_the_acquire), owners_seat_holds_one,
     the_rival_has_all_or_nothing, POOLS, 2, 0},
    {NAMED(threads_of_one_seat_pass_a_unit_on), one_seat_has_one_unit_left, some_thread_was_granted,
     POOLS, 2, 0},
    {NAMED(a_pools_lower_limit_stops_reserves), owners_seat_holds_one, the_owner_has_one_or_two,
     POOLS, 2, 0},
    {NAMED(a_pools_higher_limit_is_seen_with_its_room), the_pool_refuses, the_owner_has_one_or_two,
     POOL, 1, STALE(3)},
    {NAMED(a_pools_read_is_whole), owners_seat_holds_one, the_owner_has_one_or_two, POOLS, 2, 0},
    {NAMED(a_stopped_holder_delays_no_read), owner_will_stop_in_the_pool, the_owner_has_all, POOLS,
     0, 0},
    {NAMED(a_death_at_any_store_loses_nothing), owner_will_die, only_the_rivals_unit_is_left, POOLS,
     0, 0},
    {NAMED(a_repair_may_die_too), owner_will_die, only_the_rivals_unit_is_left, POOLS, 0,
     THREE_THREADS | SEQUENTIAL},
    {NAMED(two_reapers_free_a_seat_once), a_dead_owner_has_the_lock, the_newcomer_keeps_its_units,
     POOL, 1, THREE_THREADS},
    {NAMED(a_refused_caller_reaps), a_dead_owner_has_the_lock, only_the_rivals_unit_is_left, POOLS,
     0, 0},
    {NAMED(the_first_two_of_a_boot_both_join), pool_is_new_or_from_another_boot, one_each, POOL, 2,
     0},
    {NAMED(a_checked_pool_is_whole), pool_is_zeroed, the_pool_is_valid, POOL, 2, 0},
    {NAMED(two_processes_open_one_pool), pool_is_zeroed, both_saw_one_limit, POOL, 1, 0},
    {NAMED(a_pool_in_use_is_not_taken_for_other_memory), pool_is_zeroed, the_pool_is_valid, POOL, 1,
     STALE(2)},
    {NAMED(a_slow_open_knows_a_crowded_pool), an_opener_will_stop, the_pool_is_valid, POOL, 0, 0},
    {NAMED(a_death_in_an_open_loses_no_pool), an_opener_will_die, only_the_rivals_unit_is_left,
     POOL, 0, 0},
    {0}};
#else
static const scenario pools[] = {{0}};
#endif
