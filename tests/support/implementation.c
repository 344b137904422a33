/* The library under test. meson.build compiles it several ways, and links the same tests to each.
 */
#include "probes.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

static _Thread_local probe_events events;
static _Thread_local unsigned yield_period, since_yield;
static _Thread_local void (*at_next_lock)(void);
#define CNT_IMPL_EVENT(name) note(&events.name)

static void note(uint64_t *count) {
    ++*count;
    if (at_next_lock && count == &events.lock) {
        void (*call)(void) = at_next_lock;
        at_next_lock = NULL;
        call();
    }
    if (yield_period && ++since_yield % yield_period == 0)
        sched_yield();
}

#ifdef FORCE_THEFTS
#include "force_thefts.h"
#endif

#ifdef COUNT_MEMORY
static atomic_size_t allocated;
static _Thread_local uint64_t allocations, first_refused, refusals;

static void *allocate(size_t size) {
    if (allocations++ - first_refused < refusals && allocations > first_refused)
        return NULL;
    atomic_fetch_add(&allocated, size);
    return calloc(1, size);
}

void probe_refuse_memory(uint64_t after, uint64_t count) {
    first_refused = allocations + after;
    refusals = count;
}

uint64_t probe_allocations(void) { return allocations; }
#define CNT_CALLOC(size) allocate(size)
#define CNT_FREE(memory, size) (atomic_fetch_sub(&allocated, size), free(memory))
size_t probe_memory(void) { return allocated; }
#endif

#ifdef CNT_DEBUG
static _Thread_local const char **catcher;
void probe_catch_report(const char **message) { catcher = message; }

static void report(const char *message) {
    if (!catcher) {
        fprintf(stderr, "cnt: %s\n", message);
        abort();
    }
    *catcher = message;
    catcher = NULL;
}
#define CNT_DEBUG_REPORT(message) report(message)
#endif

#define CNT_IMPLEMENTATION
#include "cnt.h"

probe_events probe_own_events(void) { return events; }

void probe_yield_every(unsigned period) { yield_period = period; }

void probe_at_next_lock(void (*call)(void)) { at_next_lock = call; }

uint64_t probe_reserve(const cnt_impl_level *c) {
    const cnt_impl_cell *cell = cnt_impl_reserve_cell(c);
    return cell ? cell->size : 0;
}

bool probe_has_drawn(const cnt_impl_level *c) {
    return probe_reserve(c) && !cnt_impl_cell_is_revoked(cnt_impl_reserve_cell(c));
}

uint32_t probe_waiters(cnt_quota *q) {
    cnt_impl_flavour_assume(&q->core, CNT_IMPL_QUOTA);
    cnt_impl_tree tree;
    cnt_impl_tree_lock(&tree, &q->core, true);
    uint32_t waiting =
        (uint32_t)cnt_impl_level_count(cnt_impl_level_root(&q->core), CNT_IMPL_WAITERS);
    cnt_impl_tree_unlock(&tree);
    return waiting;
}

size_t probe_descriptors_taken(void) {
    size_t taken = 0;
    for (size_t i = 0; i < CNT_IMPL_DESCRIPTORS; i++)
        taken += (cnt_impl_here.descriptors[i].status & CNT_IMPL_MCAS_STATE) != 0;
    return taken;
}

void probe_wear_out_descriptors(void) {
    for (size_t i = 0; i < CNT_IMPL_DESCRIPTORS; i++) {
        if (!(cnt_impl_here.descriptors[i].status & CNT_IMPL_MCAS_STATE))
            cnt_impl_here.descriptors[i].status |= 0 - 256 * CNT_IMPL_MCAS_INDEX;
    }
}

probe_storage probe_blocks(void) {
    probe_storage storage = {0, 0, 0, 0};
    cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
    const cnt_impl_roster *roster = cnt_impl_walk_roster(&cnt_impl_here);
    storage.blocks = roster ? (size_t)roster->count : 0;
    storage.parked = cnt_impl_here.locked.parked_count;
    storage.slot_bytes = (size_t)cnt_impl_here.open.needed;
    for (const cnt_impl_garbage *g = cnt_impl_here.locked.garbage; g; g = g->next)
        storage.garbage_bytes += g->size;
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
    return storage;
}

size_t probe_offset(const cnt_impl_place *place) { return cnt_impl_walk_offset_of(place); }

static bool is_held(cnt_impl_os_mutex *mutex) {
    bool taken = cnt_impl_os_mutex_try(mutex);
    if (taken)
        cnt_impl_os_mutex_unlock(mutex);
    return !taken;
}

bool probe_a_shared_mutex_is_held(void) {
    bool held = is_held(&cnt_impl_here.mutex);
    for (size_t i = 0; i < CNT_IMPL_LOCKS; i++)
        held |= is_held(&cnt_impl_here.shards[i].mutex);
    return held;
}

void probe_hold_the_runtimes_mutex(bool hold) {
    (hold ? cnt_impl_os_mutex_lock : cnt_impl_os_mutex_unlock)(&cnt_impl_here.mutex);
}

bool probe_has_barrier(void) { return cnt_impl_fence_is_quick(&cnt_impl_here); }

void probe_make_hot(cnt_impl_level *c) {
    c->ledger.sampled_at = CNT_IMPL_HOT;
    cnt_impl_self.trial_operations = 1000;
    cnt_impl_policy_sample_next(c);
}

#include "outgrow.h"
