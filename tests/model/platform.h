/* What cnt.h includes in place of its os sections. */
#ifndef MODEL_PLATFORM_H
#define MODEL_PLATFORM_H

#include <setjmp.h>

enum { ARENA_PIECES = 48, ARENA_PIECE = 65536, ARENA_USED = 1024 };

/* The state of the system, which each execution starts afresh. */
static struct {
    uint64_t now;
    bool barrier_denied;
    bool a_try_failed; /* on a mutex, perhaps spuriously; optional work was then skipped */
    bool may_poll; /* a thread may nap until another has run, which most calls promise not to do */
    unsigned sleepers;  /* threads that have begun to sleep, so far */
    model_event asleep; /* is woken by each */
    unsigned allocations;
    void *keyed[MODEL_THREADS];
    const void *keys[MODEL_THREADS]; /* of the keyed lock that each thread holds */
    void (*handler)(int);
    void (*in_barrier)(bool after);    /* a scenario may set this, to run on either side of each */
    jmp_buf *cancelled[MODEL_THREADS]; /* if set, the thread's next sleep ends there */
} machine;

static struct cnt_impl_runtime *model_home(void);
#define cnt_impl_here (*model_home())

typedef model_mutex cnt_impl_os_mutex;
typedef model_event cnt_impl_os_condition;
typedef unsigned cnt_impl_os_key, cnt_impl_os_owner;
typedef int cnt_impl_os_saved;

static cnt_impl_os_saved cnt_impl_os_shield(void) { return 0; }
static void cnt_impl_os_unshield(cnt_impl_os_saved saved) { (void)saved; }

/* Addresses are the same in every execution. The few slots of a scenario lie in the first bytes of
 * a block, so only those are cleared. */
static void *model_allocate(size_t size) {
    static uint64_t arena[ARENA_PIECES][ARENA_PIECE / sizeof(uint64_t)];
    MODEL_EXPECT(size <= ARENA_PIECE && machine.allocations < ARENA_PIECES);
    return memset(arena[machine.allocations++], 0, ARENA_USED);
}
#define CNT_CALLOC(size) model_allocate(size)
#define CNT_FREE(memory, size) model_free(memory, (size) < ARENA_USED ? (size) : ARENA_USED)

#define CNT_IMPL_MUTEX_INIT \
    { 0 }
static void model_note_mutex(const model_mutex *mutex, bool locked);

static void cnt_impl_os_mutex_lock(cnt_impl_os_mutex *mutex) {
    model_lock(mutex, MODEL_HERE);
    model_note_mutex(mutex, true);
}

static bool cnt_impl_os_mutex_try(cnt_impl_os_mutex *mutex) {
    bool locked = model_try_lock(mutex, MODEL_HERE);
    if (locked)
        model_note_mutex(mutex, true);
    machine.a_try_failed |= !locked;
    return locked;
}

static void cnt_impl_os_mutex_unlock(cnt_impl_os_mutex *mutex) {
    model_note_mutex(mutex, false);
    model_unlock(mutex, MODEL_HERE);
}

static void cnt_impl_os_mutex_destroy(cnt_impl_os_mutex *mutex) {
    memset(mutex, MODEL_FREED, sizeof *mutex);
}

static void cnt_impl_os_condition_block(cnt_impl_os_condition *event, cnt_impl_os_mutex *mutex) {
    model_wait(event, mutex, false, MODEL_HERE);
}

static void cnt_impl_os_condition_wake(cnt_impl_os_condition *event) {
    model_wake(event, MODEL_HERE);
}
static void cnt_impl_os_condition_destroy(cnt_impl_os_condition *event) {
    memset(event, MODEL_FREED, sizeof *event);
}

static bool cnt_impl_os_condition_init(cnt_impl_os_condition *event) {
    event->handle = 0;
    return true;
}

/* Time passes only in a nap or a timeout. A wait without end has none, so that a lost wake-up is a
 * deadlock. */
static uint64_t cnt_impl_os_now(void) { return machine.now; }

static void cnt_impl_os_condition_wait(cnt_impl_os_condition *event, cnt_impl_os_mutex *mutex,
                                       uint64_t ns, void (*cancelled)(void *), void *argument) {
    jmp_buf *end = machine.cancelled[model_thread()];
    machine.sleepers++;
    model_wake(&machine.asleep, MODEL_HERE);
    bool woken = model_wait(event, mutex, end || ns < CNT_IMPL_LONGEST_SLEEP, MODEL_HERE);
    if (end) {
        cancelled(argument);
        longjmp(*end, 1);
    }
    if (!woken)
        machine.now += ns;
}

/* Lasts a millisecond, so that a thief looks for answers a few times before it gives up. */
static void cnt_impl_os_nap(int microseconds) {
    (void)microseconds;
    MODEL_EXPECT(machine.may_poll);
    machine.now += CNT_IMPL_SECOND / 1000;
    model_yield(MODEL_HERE);
}

static void *cnt_impl_os_key_get(cnt_impl_os_key key) {
    return (void)key, machine.keyed[model_thread()];
}

static bool cnt_impl_os_key_set(cnt_impl_os_key key, void *value) {
    (void)key;
    machine.keyed[model_thread()] = value;
    return true;
}

static uint64_t cnt_impl_os_thread_id(void) { return model_thread() + 1; }
static uint64_t cnt_impl_os_process_id(void) { return 1; }
static cnt_impl_os_owner cnt_impl_os_owner_me(void) { return model_thread(); }
static bool cnt_impl_os_owner_is_me(cnt_impl_os_owner owner) { return owner == model_thread(); }
static bool cnt_impl_os_owner_is_dead(cnt_impl_os_owner owner) { return (void)owner, false; }
static int cnt_impl_os_cpu(void) { return -1; }

static bool cnt_impl_os_barrier_register(void) { return !machine.barrier_denied; }

static bool cnt_impl_os_barrier(void) {
    if (machine.barrier_denied)
        return false;
    if (machine.in_barrier)
        machine.in_barrier(false);
    model_barrier(MODEL_HERE);
    if (machine.in_barrier)
        machine.in_barrier(true);
    return true;
}

/* That the long wait amounts to a barrier is assumed here, and argued in docs/correctness.md. */
static void cnt_impl_os_slow_barrier(void) { model_barrier(MODEL_HERE); }

#define SIG_DFL NULL
static bool cnt_impl_os_can_hear(int signo) { return (void)signo, true; }

static cnt_status cnt_impl_os_swap_handler(int signo, void (*expected)(int), void (*handler)(int)) {
    (void)signo;
    if (machine.handler != expected)
        return CNT_BUSY;
    machine.handler = handler;
    return CNT_OK;
}

static void model_deliver(void) { machine.handler(1); }

/* The owner may have blocked the signal since it drew its reserve. */
static bool cnt_impl_os_send_signal(cnt_impl_os_owner owner, int signo) {
    (void)signo;
    if (model_choose(2))
        model_interrupt(owner, model_deliver);
    return true;
}

#include "processes.h"

#endif
