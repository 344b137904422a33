#define _GNU_SOURCE
#include "system.h"
#include "workload.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SECOND UINT64_C(1000000000)

static uint64_t read_clock(clockid_t clock) {
    struct timespec t;
    bench_require(!clock_gettime(clock, &t));
    return (uint64_t)t.tv_sec * SECOND + (uint64_t)t.tv_nsec;
}

uint64_t bench_now(void) { return read_clock(CLOCK_MONOTONIC); }
uint64_t bench_thread_cpu(void) { return read_clock(CLOCK_THREAD_CPUTIME_ID); }
uint64_t bench_process_cpu(void) { return read_clock(CLOCK_PROCESS_CPUTIME_ID); }

void bench_sleep(uint64_t ns) {
    struct timespec left = {(time_t)(ns / SECOND), (long)(ns % SECOND)};
    while (nanosleep(&left, &left)) {
    }
}

/* Without stdio, which would allocate while memory is being measured. */
static double bytes_listed(const char *path, const char *key) {
    char text[8192];
    int file = open(path, O_RDONLY);
    ssize_t length = read(file, text, sizeof text - 1);
    bench_require(length > 0 && !close(file));
    text[length] = 0;
    const char *line = strstr(text, key);
    bench_require(line);
    return 1024 * strtod(line + strlen(key), NULL);
}

double bench_resident(void) { return bytes_listed("/proc/self/smaps_rollup", "\nAnonymous:"); }
double bench_mapped(void) { return bytes_listed("/proc/self/status", "\nVmSize:"); }

static struct {
    pthread_t *threads;
    long size;
    void (*member)(long);
    pthread_barrier_t barrier;
} crowd;

static void *run_member(void *index) {
    bench_crowd_meet();
    crowd.member((long)(intptr_t)index);
    return NULL;
}

void bench_crowd_start(long size, void (*member)(long index)) {
    pthread_attr_t small;
    crowd.threads = calloc((size_t)size + 1, sizeof *crowd.threads);
    crowd.size = size;
    crowd.member = member;
    bench_require(crowd.threads && !pthread_barrier_init(&crowd.barrier, NULL, (unsigned)size + 1));
    bench_require(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 128 << 10));
    /* A guard page would give each thread two mappings, of which a process may have 65,530. */
    bench_require(!pthread_attr_setguardsize(&small, 0));
    for (long i = 0; i < size; i++)
        bench_require(!pthread_create(&crowd.threads[i], &small, run_member, (void *)(intptr_t)i));
    pthread_attr_destroy(&small);
    bench_crowd_meet();
}

void bench_crowd_meet(void) { pthread_barrier_wait(&crowd.barrier); }

void bench_crowd_signal(long index, int signal) {
    bench_require(!pthread_kill(crowd.threads[index], signal));
}

void bench_crowd_join(void) {
    for (long i = 0; i < crowd.size; i++)
        bench_require(!pthread_join(crowd.threads[i], NULL));
    pthread_barrier_destroy(&crowd.barrier);
    free(crowd.threads);
}
