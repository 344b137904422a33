/* Two copies of cnt in one process never take each other's counts. */
#include "check.h"
#include "copy.h"
#include "crew.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

SUITE(copies);

enum { THREADS = 10, UPDATES = 1000 };
static const copy *copies[2];
/* The two of each kind have the same offset, one in each copy. */
static cnt_stat stats[2];
static cnt_eventual draining[2] = {CNT_EVENTUAL_DRAINING_INIT, CNT_EVENTUAL_DRAINING_INIT};

static void use_plugin(void *plugin) {
    const copy *(*calls)(void);
    CHECK(plugin);
    *(void **)&calls = dlsym(plugin, "copy_calls");
    copies[0] = copy_calls();
    copies[1] = calls();
    CHECK(copies[0] != copies[1]);
}

static void open_plugin(void) { use_plugin(dlopen(getenv("PLUGIN"), RTLD_NOW)); }

/* Each copy updates its own counters, and the other's. */
static void count(void *first) {
    for (size_t turn = 0; turn < 2; turn++) {
        const copy *through = copies[(turn + *(size_t *)first) % 2];
        for (int i = 0; i < 2 * UPDATES; i++) {
            through->add(&stats[i % 2], 1 + i % 2);
            through->add_draining(&draining[i % 2], 1 + i % 2);
        }
    }
}

static void check_counts_stay_apart(void) {
    for (size_t i = 0; i < 2; i++) {
        copies[i]->add(&stats[i], 0);
        copies[i]->add_draining(&draining[i], 0);
    }
    CHECK_EQ(copy_offset(&stats[0].place), copy_offset(&stats[1].place));
    for (size_t i = 0; i < THREADS; i++) {
        actor *counter = actor_start();
        actor_do(counter, count, &i);
        actor_end(counter);
    }
    for (int i = 0; i < 2; i++) {
        int each = (1 + i) * THREADS * UPDATES;
        CHECK_EQ(cnt_read(&stats[i]), 2 * each);
        CHECK_EQ(cnt_read(&draining[i]), 2 * each);
        /* Only the other copy used the shared words. */
        CHECK_EQ(stats[i].shared, each);
        CHECK_EQ(draining[i].sum.shared, each);
    }
}

Test(copies, stay_apart_with_a_page_each, .init = open_plugin) {
    check_counts_stay_apart();
    CHECK(copies[0]->page() && copies[1]->page());
}

/* The first two arrays have the same offsets, one in each copy. The third has an element of each.
 */
Test(copies, share_arrays_of_counters_and_read_them_in_one_call, .init = open_plugin) {
    static cnt_stat arrays[6];
    int64_t values[6];
    for (size_t i = 0; i < 2; i++) {
        CHECK(copies[i]->local_of(&arrays[2 * i], 2).words);
        copies[i]->add(&arrays[4 + i], 0);
    }
    for (size_t through = 0; through < 2; through++) {
        for (size_t i = 0; i < 6; i++) {
            cnt_local mine = copies[through]->local_of(&arrays[i - i % 2], 2);
            CHECK_EQ(mine.words != NULL, i / 2 == through);
            cnt_local_add(mine, i % 2, (int64_t)i + 1);
        }
    }
    cnt_read_many(arrays, 6, values);
    for (size_t i = 0; i < 6; i++) {
        CHECK_EQ(values[i], 2 * (i + 1));
        cnt_destroy(&arrays[i]);
    }
}

Test(copies, stay_apart_when_one_gets_no_page, .init = open_plugin) {
    copies[1]->ignore_hints();
    check_counts_stay_apart();
    CHECK(copies[0]->page() && !copies[1]->page());
}

Test(copies, stay_apart_when_neither_gets_a_page, .init = open_plugin) {
    copies[0]->ignore_hints();
    copies[1]->ignore_hints();
    check_counts_stay_apart();
    CHECK(!copies[0]->page() && !copies[1]->page());
}

Test(copies, dlclose_gives_the_page_back) {
    void *plugin = dlopen(getenv("PLUGIN"), RTLD_NOW);
    use_plugin(plugin);
    CHECK_EQ(copies[1]->attach(), CNT_OK);
    uintptr_t page = copies[1]->page();
    CHECK(page && !copy_claim_page(page));
    CHECK(!dlclose(plugin) && copy_claim_page(page));
}

#ifndef SANITIZED
static void *open_with_another_libc(void) {
    return dlmopen(LM_ID_NEWLM, getenv("PLUGIN"), RTLD_NOW);
}

Test(copies, stay_apart_when_each_has_its_own_c_library) {
    use_plugin(open_with_another_libc());
    check_counts_stay_apart();
}

/* The two lie close together, and so try the same page first. */
Test(copies, stay_apart_when_both_are_plugins_with_their_own_c_libraries) {
    use_plugin(open_with_another_libc());
    const copy *first = copies[1];
    use_plugin(open_with_another_libc());
    copies[0] = first;
    check_counts_stay_apart();
    CHECK(copies[0]->page() && copies[1]->page());
}
#endif

Test(copies, cookies_differ_enough_at_the_edges_of_the_address_space) {
    static const uint64_t numbers[] = {0, 1, 2, 3, 4095, 4096, 8190, 8191};
    const uint64_t longest = 256 * MIB, blocks[] = {4096, CNT_IMPL_REACH - MIB};
    for (size_t i = 0; i < COUNT_OF(numbers) * COUNT_OF(numbers); i++) {
        uint64_t own = numbers[i / COUNT_OF(numbers)], other = numbers[i % COUNT_OF(numbers)];
        check_case("10000 * own + other", 10000 * own + other);
        for (size_t j = 0; j < COUNT_OF(blocks); j++) {
            CHECK_EQ(copy_would_confuse(own, other, (uintptr_t)blocks[j], 128),
                     own && own == other);
            CHECK_EQ(copy_would_confuse(own, other, (uintptr_t)blocks[j], longest - 8),
                     own && own == other);
        }
    }
}

/* Another C library's key of the same number, before and after the thread attaches. */
static void count_beside_a_stranger(void *before) {
    const copy *own = copy_calls();
    static char stranger;
    if (!before)
        CHECK_EQ(own->attach(), CNT_OK);
    own->key_set(&stranger);
    cnt_inc(&stats[0]);
    own->detach();
    cnt_inc(&stats[0]);
    CHECK(own->key_get() == &stranger);
}

Test(copies, a_strangers_value_of_the_key_is_neither_used_nor_replaced) {
    for (size_t i = 0; i < THREADS; i++) {
        actor *counter = actor_start();
        actor_do(counter, count_beside_a_stranger, i % 2 ? &i : NULL);
        actor_end(counter);
    }
    CHECK(cnt_read(&stats[0]) == (int64_t)2 * THREADS && stats[0].shared == 0);
    CHECK_EQ(copy_calls()->blocks(), 1);
}

Test(copies, a_strangers_value_of_the_aggregators_key_is_not_replaced) {
    static char stranger;
    copy_preset_keys(&stranger);
    CHECK_EQ(cnt_aggregator_start(HOUR), CNT_OK);
    CHECK(copy_aggregator_key_get() == &stranger);
    cnt_aggregator_stop();
}

#ifndef SANITIZED /* the sanitizers do not let a forked child start threads */
Test(copies, the_value_of_the_aggregators_key_that_a_child_inherits_is_no_strangers) {
    int status;
    CHECK_EQ(cnt_aggregator_start(HOUR), CNT_OK);
    pid_t child = fork();
    if (!child)
        _exit(cnt_aggregator_start(HOUR) != CNT_OK || copy_aggregator_is_orphaned());
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    CHECK_EQ(status, 0);
    cnt_aggregator_stop();
}
#endif
