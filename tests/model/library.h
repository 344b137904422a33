/* cnt.h, compiled so that its atomic operations, locks and barriers are the checker's. */
#ifndef MODEL_LIBRARY_H
#define MODEL_LIBRARY_H

#include "orders.h"

typedef model_word cnt_impl_word;
#define CNT_IMPL_LOAD(word, order) \
    model_load(word, KEPT_OF(MODEL_##order, "LOAD " #word), MODEL_HERE)
#define CNT_IMPL_STORE(word, value, order) \
    model_store(word, value, KEPT_OF(MODEL_##order, "STORE " #word), MODEL_HERE)
#define CNT_IMPL_ADD(word, value, order) \
    model_add(word, value, KEPT_OF(MODEL_##order, "ADD " #word), MODEL_HERE)
#define CNT_IMPL_SWAP(word, value) \
    model_swap(word, value, KEPT_OF(MODEL_ACQ_REL, "SWAP " #word), MODEL_HERE)
#define CNT_IMPL_CAS(word, old, value) \
    model_cas(word, old, value, KEPT_OF(MODEL_ACQ_REL, "CAS " #word), MODEL_HERE)
#define CNT_IMPL_LIGHT_FENCE() ((void)0) /* the checker runs each thread in program order */

static struct cnt_impl_thread *model_self(void);
#define cnt_impl_self (*model_self())
static struct cnt_impl_callbacks *model_callbacks(void);
#define cnt_impl_callback_due (*model_callbacks())

#define cnt_impl_os_map_page(address) ((void)(address), true)
#define cnt_impl_os_unmap_page(address) ((void)(address))

/* How soon reserves are lent, idle ones sought and parked blocks folded, is for each scenario to
 * choose. */
enum { AT_ONCE = 0, SOON = 1, NEVER = 1 << 30 };
static uint64_t sample_interval, sweep_pressure, spare_blocks;
#define CNT_IMPL_SAMPLE_INTERVAL sample_interval
#define CNT_IMPL_SWEEP_PRESSURE sweep_pressure
#define CNT_IMPL_SPARE_BLOCKS spare_blocks
#define CNT_IMPL_DESCRIPTORS 8 /* with fewer, the runtime is too small for [cookie] */

#define CNT_DEBUG_REPORT(message) model_fail(message, MODEL_HERE)
#define CNT_IMPL_MODEL "platform.h"
#include <cnt.h>

/* Some calls visit every seat of a pool, so it has the fewest that it can. */
#undef CNT_POOL_SEATS
#define CNT_POOL_SEATS 64
#define CNT_IMPLEMENTATION
#include <cnt.h>

static cnt_impl_runtime runtime;
static cnt_impl_thread selves[MODEL_THREADS];
static cnt_impl_callbacks callbacks[MODEL_THREADS];

static cnt_impl_runtime *model_home(void) { return &runtime; }
static cnt_impl_thread *model_self(void) { return &selves[model_thread()]; }
static cnt_impl_callbacks *model_callbacks(void) { return &callbacks[model_thread()]; }
static bool cnt_impl_life_start(void) { return true; }

static bool is_key_known(const void *key) {
    for (unsigned i = 0; i < MODEL_THREADS; i++) {
        if (machine.keys[i] == key)
            return true;
    }
    return false;
}

/* A keyed lock is taken or dropped under the mutex of its shard, by the thread that unlocks that.
 */
static void model_note_mutex(const model_mutex *mutex, bool locked) {
    if (mutex == &runtime.mutex)
        model_note_lock(mutex, locked);
    for (const cnt_impl_shard *shard = runtime.shards; shard < runtime.shards + CNT_IMPL_LOCKS;
         shard++) {
        if (locked || mutex != &shard->mutex)
            continue;
        const void **own = &machine.keys[model_thread()];
        if (*own && !cnt_impl_lock_is_held(shard, *own)) {
            model_note_lock(*own, false);
            *own = NULL;
        } else if (shard->held && !is_key_known(shard->held->key)) {
            *own = shard->held->key;
            model_note_lock(*own, true);
        }
    }
}

/* Starts an execution as a new process would, with the library loaded and no thread attached. */
static void load_library(bool with_barrier) {
    memset(&machine, 0, sizeof machine);
    memset(callbacks, 0, sizeof callbacks);
    memset(&runtime, 0, sizeof runtime);
    for (unsigned i = 0; i < MODEL_THREADS; i++)
        selves[i] = (cnt_impl_thread){.window = CNT_IMPL_SHUT};
    sample_interval = AT_ONCE;
    sweep_pressure = spare_blocks = NEVER;
    machine.barrier_denied = !with_barrier;
    CNT_IMPL_STORE(&runtime.open.barrier, with_barrier, RELAXED);
    CNT_IMPL_STORE(&runtime.open.state, CNT_IMPL_RUNNING, RELAXED);
}

#endif
