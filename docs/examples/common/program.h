/* The chores of a command-line program. Each ends the program if it fails. */
#ifndef PROGRAM_H
#define PROGRAM_H

#include "cnt.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

_Noreturn static inline void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(1);
}

_Noreturn static inline void fail_with_usage(const char *usage) {
    fputs(usage, stderr);
    exit(2);
}

static inline void check(cnt_status status) {
    if (status != CNT_OK)
        fail(cnt_strerror(status));
}

/* The argument of the option that getopt has just returned. */
static inline uint64_t number_option(int option, uint64_t most) {
    char *end;
    uint64_t number = strtoull(optarg, &end, 10);
    if (*optarg >= '0' && *optarg <= '9' && !*end && number <= most)
        return number;
    fprintf(stderr, "-%c takes a number from 0 to %" PRIu64 ", not '%s'\n", option, most, optarg);
    exit(2);
}

static inline int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, run, argument) != 0)
        fail("cannot start a thread");
    return thread;
}

#endif
