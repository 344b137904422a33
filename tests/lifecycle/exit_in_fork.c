/* One thread exits while another forks. Between the destructors that have no priority and the
 * others, glibc removes a position-independent program's fork handlers, even in the middle of a
 * fork. The argument says how they meet:
 *
 *     fork-first   the fork has taken cnt's locks when the exit begins
 *     together     it is about to take them
 *     exit-first   it begins among the destructors, and must take none: in the child of such a
 *                  fork, any may be held by a thread that is gone
 */
#include "check.h"
#include "cnt.h"
#include "crew.h"
#include "errand.h"
#include "pause.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static cnt_stat hits;
static errand other;
static enum { FORK_FIRST, TOGETHER, EXIT_FIRST } order;
static atomic_bool forking, handlers_removed;

static void exit_now(void *unused) {
    (void)unused;
    exit(EXIT_FAILURE); /* only at_last makes the status a success */
}

static void fork_now(void *unused) {
    (void)unused;
    if (order != FORK_FIRST)
        pause_at("lock", 0);
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child)
        _exit(EXIT_SUCCESS);
    for (;;)
        pause();
}

/* Registered before cnt's handlers, so it runs after cnt has prepared. */
static void stall_fork(void) {
    forking = true;
    if (order == FORK_FIRST) {
        errand_start(&other, exit_now, NULL);
        CHECK(errand_sleeps(&other));
    } else {
        AWAIT(handlers_removed);
    }
}

static void register_first(void) { CHECK(!pthread_atfork(stall_fork, NULL, NULL)); }
__attribute__((used, section(".preinit_array"))) static void (*const first)(void) = register_first;

/* This file is linked before cnt, so this runs after cnt has heard of the exit. */
__attribute__((destructor)) static void before_removal(void) {
    if (order == TOGETHER)
        end_pause();
    if (order == EXIT_FIRST)
        errand_start(&other, fork_now, NULL);
    AWAIT(forking);
}

__attribute__((destructor(102))) static void after_removal(void) { handlers_removed = true; }

/* After every destructor. A destroy takes one of the locks that the fork took. */
static void at_last(void) {
    CHECK(forking && cnt_read(&hits) == 1);
    cnt_destroy(&hits);
    _exit(EXIT_SUCCESS);
}
__attribute__((used, section(".fini_array.00001"))) static void (*const last)(void) = at_last;

int main(int argc, char **argv) {
    CHECK_EQ(argc, 2);
    cnt_inc(&hits);
    if (!strcmp(argv[1], "fork-first")) {
        order = FORK_FIRST;
        fork_now(NULL);
    } else if (!strcmp(argv[1], "together")) {
        order = TOGETHER;
        errand_start(&other, fork_now, NULL);
        await_pause();
    } else {
        CHECK_TEXT(argv[1], "exit-first");
        order = EXIT_FIRST;
    }
    return EXIT_FAILURE;
}
