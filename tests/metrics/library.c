#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static atomic_size_t allocated;
static _Thread_local uint64_t allocations, locks, steps;
static _Thread_local int successes_left = -1;
static _Thread_local void (*on_allocation)(void), (*on_lock)(void);
static _Thread_local const char *reported;
static bool expecting;

/* Not calloc: a sanitizer's hangs in the child of a fork that caught another thread inside it. */
static void *allocate(size_t size) {
    allocations++;
    if (on_allocation)
        on_allocation();
    errno = ENOMEM;
    if (!successes_left)
        return NULL;
    successes_left -= successes_left > 0;
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        abort();
    allocated += size;
    return memory;
}

static void release(void *memory, size_t size) {
    allocated -= size;
    munmap(memory, size);
}

static void note(const char *event) {
    steps += !strcmp(event, "step");
    if (!strcmp(event, "lock")) {
        locks++;
        if (on_lock)
            on_lock();
    }
}

static void report(const char *message) {
    if (!expecting) {
        fprintf(stderr, "cnt: %s\n", message);
        abort();
    }
    reported = reported ? reported : message;
}

#define CNT_CALLOC(size) allocate(size)
#define CNT_FREE(memory, size) release(memory, size)
#define CNT_IMPL_EVENT(name) note(#name)
#define CNT_DEBUG_REPORT(message) report(message)
#define CNT_IMPLEMENTATION
#include "library.h"

size_t library_memory(void) { return allocated; }
uint64_t library_allocations(void) { return allocations; }
uint64_t library_locks(void) { return locks; }
uint64_t library_steps(void) { return steps; }
void library_fail_after(int successes) { successes_left = successes; }
void library_on_allocation(void (*call)(void)) { on_allocation = call; }
void library_on_lock(void (*call)(void)) { on_lock = call; }
void library_expect_reports(void) { expecting = true; }

const char *library_take_report(void) {
    const char *message = reported ? reported : "";
    reported = NULL;
    return message;
}

size_t library_words_of(const cnt_loghist *h) {
    size_t words = cnt_impl_walk_offset_of(&h->state.ends) ? CNT_IMPL_LOGHIST_END_WORDS : 0;
    for (size_t i = 0; i < COUNT_OF(h->state.rows); i++)
        words += cnt_impl_walk_offset_of(&h->state.rows[i]) ? CNT_IMPL_LOGHIST_ROW_WORDS : 0;
    return words;
}

bool library_has_slot(const void *counter) { return cnt_impl_walk_offset_of(counter) != 0; }

double library_probes_of(const cnt_stat_family *family) {
    cnt_impl_series_table *table = cnt_impl_series_table_of(&family->core);
    uint64_t probes = 0;
    for (uint64_t start = 0; start <= table->mask; start++, probes++) {
        for (uint64_t i = start; cnt_impl_series_bins(table)[i & table->mask]; i++)
            probes++;
    }
    return (double)probes / (double)(table->mask + 1);
}

uint64_t library_count_of(const cnt_interval *i) { return cnt_loghist_count(&i->last); }

uint64_t library_carries_of(const cnt_hist *h) {
    cnt_snapshot snapshot;
    return cnt_impl_wide_shift_down(cnt_impl_hist_collect(h, &snapshot), CNT_IMPL_CARRY_SHIFT);
}
