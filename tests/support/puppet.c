#include "puppet.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>

/* A wait for a mark gives up after fewer loads than this. */
enum { POLLS = 32 };

typedef enum trigger { NEVER, COUNTDOWN, POLLING, UNLOCKED } trigger;

struct puppet {
    actor *thread;
    void (*call)(void);
    _Atomic(trigger) stop_on;
    unsigned steps_left, polls;
    const void *last_words[2];
    sem_t halted, go; /* it halts at each stop, and at the end of the call */
    probe_events events;
    bool running, stopped, locked;
};

static _Thread_local puppet *self;
static _Atomic(uintptr_t) forbidden_start, forbidden_end;

void step_to(const void *word);

static void take(sem_t *semaphore) {
    while (sem_wait(semaphore))
        CHECK(errno == EINTR);
}

static bool should_stop(puppet *p, const void *word) {
    p->polls = word == p->last_words[0] || word == p->last_words[1] ? p->polls + 1 : 0;
    p->last_words[1] = p->last_words[0];
    p->last_words[0] = word;
    switch (atomic_load(&p->stop_on)) {
    case COUNTDOWN:
        return !p->steps_left--;
    case POLLING:
        return p->polls == POLLS;
    case UNLOCKED:
        return !cnt_impl_self.locks;
    default:
        return false;
    }
}

void step_to(const void *word) {
    puppet *p = self;
    if (p && should_stop(p, word)) {
        int number = errno;
        p->stop_on = NEVER;
        p->stopped = true;
        p->locked = cnt_impl_self.locks != 0;
        p->events = probe_own_events();
        sem_post(&p->halted);
        take(&p->go);
        errno = number;
    }
    /* Relaxed, so that they hide no missing order from ThreadSanitizer. */
    CHECK((uintptr_t)word < atomic_load_explicit(&forbidden_start, memory_order_relaxed) ||
          (uintptr_t)word >= atomic_load_explicit(&forbidden_end, memory_order_relaxed));
}

void forbid_steps(const void *start, size_t size) {
    forbidden_end = 0;
    forbidden_start = (uintptr_t)start;
    forbidden_end = (uintptr_t)start + size;
}

puppet *puppet_new(void) {
    puppet *p = calloc(1, sizeof *p);
    CHECK(p && !sem_init(&p->halted, 0, 0) && !sem_init(&p->go, 0, 0));
    p->thread = actor_start();
    return p;
}

void puppet_free(puppet *p) {
    puppet_finish(p);
    actor_end(p->thread);
    sem_destroy(&p->halted);
    sem_destroy(&p->go);
    free(p);
}

static void perform(void *argument) {
    puppet *p = self = argument;
    p->call();
    self = NULL;
    p->running = false;
    sem_post(&p->halted);
}

static void start(puppet *p, void (*call)(void), trigger stop_on, unsigned steps) {
    CHECK(!p->running);
    p->call = call;
    p->stop_on = stop_on;
    p->steps_left = steps;
    p->running = true;
    actor_post(p->thread, perform, p);
}

bool puppet_await_stop(puppet *p) {
    take(&p->halted);
    return p->stopped;
}

static void resume(puppet *p, trigger stop_on) {
    p->stopped = false;
    p->stop_on = stop_on;
    p->steps_left = 0;
    sem_post(&p->go);
}

void puppet_resume(puppet *p) { resume(p, NEVER); }

void puppet_start(puppet *p, void (*call)(void)) { start(p, call, NEVER, 0); }

void puppet_stop_on_waking(puppet *p) { p->stop_on = UNLOCKED; }

void puppet_run(puppet *p, void (*call)(void)) {
    puppet_start(p, call);
    puppet_await_stop(p);
}

bool puppet_run_for(puppet *p, void (*call)(void), unsigned steps) {
    start(p, call, COUNTDOWN, steps);
    return puppet_await_stop(p);
}

bool puppet_run_until_it_polls(puppet *p, void (*call)(void)) {
    start(p, call, POLLING, 0);
    return puppet_await_stop(p);
}

bool puppet_step(puppet *p) {
    resume(p, COUNTDOWN);
    return puppet_await_stop(p);
}

void puppet_finish(puppet *p) {
    if (p->stopped) {
        puppet_resume(p);
        puppet_await_stop(p);
    }
}

bool puppet_holds_a_lock(const puppet *p) { return p->locked; }

probe_events puppet_events(const puppet *p) { return p->events; }
