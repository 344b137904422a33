#define _POSIX_C_SOURCE 200809L
#include "world.h"

#include <errno.h>
#include <hiredis/hiredis.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SECOND UINT64_C(1000000000)

enum { UP, PAUSED, CUT, DEAF, SLOW, HOARDING, NETWORKS };
enum { THREADS = 2, NOBODY = -1, NAP = 200000 };

static _Atomic uint64_t clock_now;
static atomic_int network, threads_seen, waiting_for_redis = NOBODY;
static atomic_uint broadcasts;
static atomic_uint rests[THREADS]; /* how often each has found that it has nothing to do */
static _Atomic(redisContext *) hoarded;

static int own_number(void) {
    static _Thread_local int number = NOBODY;
    if (number == NOBODY)
        number = threads_seen++;
    return number;
}

void world_nap(void) { nanosleep(&(struct timespec){.tv_nsec = NAP}, NULL); }

static void rest(void) {
    rests[own_number()]++;
    world_nap();
}

int world_clock_gettime(clockid_t clock, struct timespec *time) {
    uint64_t now = clock_now;
    *time = (struct timespec){.tv_sec = (time_t)(now / SECOND), .tv_nsec = (long)(now % SECOND)};
    return clock == CLOCK_MONOTONIC ? 0 : -1;
}

int world_pthread_cond_broadcast(pthread_cond_t *condition) {
    (void)condition;
    broadcasts++;
    return 0;
}

/* It never returns without cause, so a thread that sleeps too long or is not woken is found out. */
int world_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                 const struct timespec *until) {
    uint64_t end = (uint64_t)until->tv_sec * SECOND + (uint64_t)until->tv_nsec;
    unsigned before = broadcasts;
    (void)condition;
    pthread_mutex_unlock(mutex);
    while (broadcasts == before && clock_now < end)
        rest();
    pthread_mutex_lock(mutex);
    return clock_now < end ? 0 : ETIMEDOUT;
}

redisContext *world_redisConnectWithTimeout(const char *host, int port, struct timeval timeout) {
    while (network == CUT)
        rest();
    return redisConnectWithTimeout(host, port, timeout);
}

static void *lose(redisContext *redis) {
    redis->err = REDIS_ERR_IO;
    snprintf(redis->errstr, sizeof redis->errstr, "lost");
    return NULL;
}

/* Takes the connection from its owner, with the request in its buffer. */
static void hoard(redisContext *redis, int count, const char **words, const size_t *lengths) {
    redisContext *copy = redisConnectFd(dup(redis->fd));
    redisAppendCommandArgv(copy, count, words, lengths);
    hoarded = copy;
}

void *world_redisCommandArgv(redisContext *redis, int count, const char **words,
                             const size_t *lengths) {
    int state = network;
    if (state == HOARDING && !hoarded)
        hoard(redis, count, words, lengths);
    if (state == CUT || state == HOARDING)
        return lose(redis);
    waiting_for_redis = own_number();
    void *reply = redisCommandArgv(redis, count, words, lengths);
    waiting_for_redis = NOBODY;
    while (network == SLOW)
        rest();
    if (state != DEAF)
        return reply;
    freeReplyObject(reply);
    return lose(redis);
}

/* A thread's first rest may follow a look at the old state, so this waits for its second. */
static void let_each_thread_rest(void) {
    unsigned before[THREADS] = {rests[0], rests[1]};
    for (int i = 0; i < THREADS; i++)
        while (rests[i] - before[i] < 2 && !(network == PAUSED && waiting_for_redis == i))
            world_nap();
}

void world_step(uint64_t now) {
    clock_now = now;
    let_each_thread_rest();
    let_each_thread_rest(); /* one may have woken the other */
}

bool world_set_network(const char *name) {
    static const char *const names[NETWORKS] = {"up", "paused", "cut", "deaf", "slow", "hoarding"};
    for (int i = 0; i < NETWORKS; i++)
        if (strcmp(name, names[i]) == 0) {
            network = i;
            return true;
        }
    return false;
}

bool world_deliver_hoarded(void) {
    redisContext *redis = atomic_exchange(&hoarded, NULL);
    void *reply = NULL;
    bool delivered = redis && redisGetReply(redis, &reply) == REDIS_OK;
    freeReplyObject(reply);
    redisFree(redis);
    return delivered;
}
