/* What the programs in this folder need of POSIX or Windows, in place of a test framework. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define EXPECT(truth) expect((truth), #truth, __FILE__, __LINE__)
#define RUN(test) (puts(#test), fflush(stdout), test())

static inline void expect(int truth, const char *text, const char *file, int line) {
    if (truth)
        return;
    fprintf(stderr, "%s:%d: expected %s\n", file, line, text);
    fflush(stderr);
    _Exit(1);
}

#ifdef _WIN32

#include <windows.h>

#define SYSTEM_CALLBACK WINAPI
#define GATE_INIT \
    { SRWLOCK_INIT, CONDITION_VARIABLE_INIT, 0 }
typedef SRWLOCK system_mutex;
typedef CONDITION_VARIABLE system_condition;
typedef HANDLE system_thread;
typedef DWORD system_key, system_result;

static inline void lock(system_mutex *mutex) { AcquireSRWLockExclusive(mutex); }
static inline void unlock(system_mutex *mutex) { ReleaseSRWLockExclusive(mutex); }
static inline void wake_all(system_condition *changed) { WakeAllConditionVariable(changed); }
static inline void await(system_condition *changed, system_mutex *mutex) {
    SleepConditionVariableSRW(changed, mutex, INFINITE, 0);
}
static inline void yield(void) { SwitchToThread(); }
static inline uint64_t milliseconds(void) { return GetTickCount64(); }

static inline system_thread start(system_result(WINAPI *run)(void *), void *argument) {
    system_thread thread = CreateThread(NULL, 0, run, argument, 0, NULL);
    EXPECT(thread != NULL);
    return thread;
}

static inline void join(system_thread thread) {
    EXPECT(WaitForSingleObject(thread, INFINITE) == WAIT_OBJECT_0);
    CloseHandle(thread);
}

static inline void create_key(system_key *key, void(WINAPI *at_exit)(void *)) {
    *key = FlsAlloc(at_exit);
    EXPECT(*key != FLS_OUT_OF_INDEXES);
}
static inline void set_key(system_key key, void *value) { EXPECT(FlsSetValue(key, value)); }

#else

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/times.h>
#include <sys/wait.h>
#include <unistd.h>

#define SYSTEM_CALLBACK
#define GATE_INIT \
    { PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0 }
typedef pthread_mutex_t system_mutex;
typedef pthread_cond_t system_condition;
typedef pthread_t system_thread;
typedef pthread_key_t system_key;
typedef void *system_result;

static inline void lock(system_mutex *mutex) { pthread_mutex_lock(mutex); }
static inline void unlock(system_mutex *mutex) { pthread_mutex_unlock(mutex); }
static inline void wake_all(system_condition *changed) { pthread_cond_broadcast(changed); }
static inline void await(system_condition *changed, system_mutex *mutex) {
    pthread_cond_wait(changed, mutex);
}
static inline void yield(void) { sched_yield(); }

/* The one monotonic clock that strict C11 does not hide. It has a step of about 10 ms. */
static inline uint64_t milliseconds(void) {
    struct tms unused;
    return (uint64_t)(unsigned long)times(&unused) * 1000 / (uint64_t)sysconf(_SC_CLK_TCK);
}

static inline system_thread start(system_result (*run)(void *), void *argument) {
    system_thread thread;
    EXPECT(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline void join(system_thread thread) { EXPECT(pthread_join(thread, NULL) == 0); }

static inline void create_key(system_key *key, void (*at_exit)(void *)) {
    EXPECT(pthread_key_create(key, at_exit) == 0);
}
static inline void set_key(system_key key, void *value) {
    EXPECT(pthread_setspecific(key, value) == 0);
}

#endif

/* Declares a function that start() can run. It returns 0. */
#define THREAD(name) static system_result SYSTEM_CALLBACK name(__attribute__((unused)) void *data)

/* A semaphore. */
typedef struct gate {
    system_mutex mutex;
    system_condition changed;
    int tickets;
} gate;

static inline void gate_open(gate *g) {
    lock(&g->mutex);
    g->tickets++;
    wake_all(&g->changed);
    unlock(&g->mutex);
}

static inline void gate_pass(gate *g) {
    lock(&g->mutex);
    while (!g->tickets)
        await(&g->changed, &g->mutex);
    g->tickets--;
    unlock(&g->mutex);
}

#endif
