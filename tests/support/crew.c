#include "crew.h"

#include "check.h"

#include <errno.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define SECOND (1000 * MILLISECOND)

uint64_t now_ns(void) {
    struct timespec now;
    CHECK(!clock_gettime(CLOCK_MONOTONIC, &now));
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

void nap_ns(uint64_t ns) {
    struct timespec left = {(time_t)(ns / SECOND), (long)(ns % SECOND)};
    while (nanosleep(&left, &left))
        CHECK(errno == EINTR);
}

struct crew {
    void (*job)(int);
    int size;
    atomic_int next;
    pthread_barrier_t start;
    pthread_t threads[];
};

/* Left alone, the threads of a short test often share one CPU, and so never race. */
static void spread(int id) {
#ifdef __linux__
    cpu_set_t allowed, one;
    if (sched_getaffinity(getpid(), sizeof allowed, &allowed))
        return;
    int skip = (getpid() + id) % CPU_COUNT(&allowed);
    size_t cpu = 0;
    while (!CPU_ISSET(cpu, &allowed) || skip--)
        cpu++;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    sched_setaffinity(0, sizeof one, &one);
#else
    (void)id;
#endif
}

static void *work(void *argument) {
    crew *c = argument;
    int id = atomic_fetch_add_explicit(&c->next, 1, memory_order_relaxed);
    spread(id);
    pthread_barrier_wait(&c->start);
    c->job(id);
    return NULL;
}

crew *crew_start(int size, void (*job)(int)) {
    crew *c = calloc(1, sizeof *c + (size_t)size * sizeof(pthread_t));
    pthread_attr_t small_stack;
    CHECK(c);
    c->job = job;
    c->size = size;
    CHECK(!pthread_barrier_init(&c->start, NULL, (unsigned)size));
    CHECK(!pthread_attr_init(&small_stack) && !pthread_attr_setstacksize(&small_stack, 1 << 18));
    for (int i = 0; i < size; i++)
        CHECK_EQ(pthread_create(&c->threads[i], &small_stack, work, c), 0);
    pthread_attr_destroy(&small_stack);
    return c;
}

void crew_join(crew *c) {
    for (int i = 0; i < c->size; i++)
        CHECK(!pthread_join(c->threads[i], NULL));
    pthread_barrier_destroy(&c->start);
    free(c);
}

void crew_run(int size, void (*job)(int)) { crew_join(crew_start(size, job)); }

static uint64_t stress_end;

void stress_for_ms(uint64_t ms) {
    const char *factor = getenv("CNT_TEST_STRESS");
    stress_end = now_ns() + ms * MILLISECOND * (factor ? strtoull(factor, NULL, 10) : 1);
}

bool stressing(void) { return now_ns() < stress_end; }

struct actor {
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    void (*call)(void *); /* NULL with `busy` ends the thread */
    void *argument;
    bool busy;
};

static void await_turn(actor *a, bool busy) {
    pthread_mutex_lock(&a->mutex);
    while (a->busy != busy)
        pthread_cond_wait(&a->changed, &a->mutex);
    pthread_mutex_unlock(&a->mutex);
}

static void pass_turn(actor *a, bool busy) {
    pthread_mutex_lock(&a->mutex);
    a->busy = busy;
    pthread_mutex_unlock(&a->mutex);
    pthread_cond_broadcast(&a->changed);
}

static void *act(void *argument) {
    actor *a = argument;
    for (await_turn(a, true); a->call; await_turn(a, true)) {
        a->call(a->argument);
        pass_turn(a, false);
    }
    return NULL;
}

actor *actor_start(void) {
    actor *a = calloc(1, sizeof *a);
    CHECK(a);
    CHECK(!pthread_mutex_init(&a->mutex, NULL) && !pthread_cond_init(&a->changed, NULL));
    CHECK(!pthread_create(&a->thread, NULL, act, a));
    return a;
}

void actor_wait(actor *a) { await_turn(a, false); }

void actor_post(actor *a, void (*call)(void *), void *argument) {
    actor_wait(a);
    a->call = call;
    a->argument = argument;
    pass_turn(a, true);
}

void actor_do(actor *a, void (*call)(void *), void *argument) {
    actor_post(a, call, argument);
    actor_wait(a);
}

void actor_end(actor *a) {
    actor_post(a, NULL, NULL);
    CHECK(!pthread_join(a->thread, NULL));
    pthread_cond_destroy(&a->changed);
    pthread_mutex_destroy(&a->mutex);
    free(a);
}
