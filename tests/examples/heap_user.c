/* An ordinary program, with no cnt in it, for test_heap_cap.py to run under a cap of 16 MiB. Its
 * argument names what it does. */
#include "heap_cap/user.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Nothing has leaked from the count, and nothing has been released twice. */
static void check_all_is_free(void) { MUST(fits(CAP - MIB / 8) && !fits(CAP + 1)); }

static void *by_calloc(size_t size) { return calloc(size, 1); }
static void *by_realloc(size_t size) { return realloc(NULL, size); }
static void *by_reallocarray(size_t size) { return reallocarray(NULL, 1, size); }
static void *by_memalign(size_t size) { return memalign(256, size); }
static void *by_aligned_alloc(size_t size) { return aligned_alloc(8192, size); }

static void *by_posix_memalign(size_t size) {
    void *block = &block;
    errno = posix_memalign(&block, 1024, size);
    MUST(errno ? block == &block : block != &block);
    return errno ? NULL : block;
}

static void every_function(void) {
    size_t page = (size_t)getpagesize();
    const struct {
        void *(*allocate)(size_t);
        size_t alignment;
    } ways[] = {{malloc, 8},          {by_calloc, 8},     {by_realloc, 8},
                {by_reallocarray, 8}, {by_memalign, 256}, {by_aligned_alloc, 8192},
                {valloc, page},       {pvalloc, page},    {by_posix_memalign, 1024}};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        void *block = ways[i].allocate(10 * MIB);
        MUST(block && (uintptr_t)block % ways[i].alignment == 0);
        MUST(malloc_usable_size(block) >= 10 * MIB);
        errno = 0;
        MUST(!ways[i].allocate(10 * MIB) && errno == ENOMEM);
        MUST(!ways[i].allocate(SIZE_MAX - 1));
        errno = EDOM;
        free(block);
        MUST(errno == EDOM);
        for (size_t size = 0; size < 20000; size += 7)
            free(ways[i].allocate(size)); /* NOLINT(*.UnixAPI): a size of 0 is meant */
        check_all_is_free();
    }
    void *block = pvalloc(1);
    MUST(malloc_usable_size(block) >= page);
    free(block);
    volatile size_t half = SIZE_MAX / 2 + 2;
    MUST(!calloc(half, 2) && !reallocarray(NULL, half, 2) && errno == ENOMEM);
    MUST(posix_memalign(&block, 24, 1) == EINVAL);
}

static void resize(void) {
    char *block = strdup("kept");
    for (size_t size = 5; size < 14 * MIB; size += size / 16 + 1) /* only the difference counts */
        MUST((block = realloc(block, size)) != NULL);
    errno = 0;
    MUST(!realloc(block, CAP + 1) && errno == ENOMEM && !strcmp(block, "kept"));
    MUST(!fits(4 * MIB));
    MUST((block = realloc(block, MIB)) && !strcmp(block, "kept") && fits(14 * MIB));
    MUST(!realloc(block, 0)); /* NOLINT(*.UnixAPI): glibc frees it */
    for (size_t size = 1; size < 50000; size++)
        free(realloc(malloc(size), size * 7 % 1000 + 1));
    check_all_is_free();
}

static void *early_block;

/* This runs before any library's constructor, and before there is an environment. */
static void allocate_early(int argc, char **argv) {
    if (argc > 1 && !strcmp(argv[1], "early")) {
        MUST(fits(12 * MIB));
        early_block = malloc(10 * MIB);
    }
}
__attribute__((used,
               section(".preinit_array"))) static void (*const first)(int,
                                                                      char **) = allocate_early;

static void early(void) {
    MUST(early_block && !fits(10 * MIB));
    free(early_block);
    MUST(fits(10 * MIB));
}

enum { THREADS = 4 };
static pthread_key_t key;
static atomic_bool forking;

static void with_threads(void *(*run)(void *), void (*meanwhile)(void)) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        MUST(!pthread_create(&threads[i], NULL, run, NULL));
    if (meanwhile)
        meanwhile();
    for (int i = 0; i < THREADS; i++) {
        void *result;
        MUST(!pthread_join(threads[i], &result));
        free(result);
    }
}

/* The thread allocates in every round of its destructors. */
static void free_and_allocate(void *block) {
    static _Thread_local int rounds;
    free(block);
    MUST(fits(MIB / 4));
    if (++rounds < PTHREAD_DESTRUCTOR_ITERATIONS)
        MUST(!pthread_setspecific(key, malloc(MIB / 4)));
}

static void *leave_blocks_behind(void *unused) {
    (void)unused;
    for (size_t size = 1; size < 2000; size++)
        MUST(fits(size));
    MUST(!pthread_setspecific(key, malloc(MIB / 4)));
    return malloc(MIB / 4);
}

static void thread_exit(void) {
    MUST(!pthread_key_create(&key, free_and_allocate));
    for (int i = 0; i < 25; i++)
        with_threads(leave_blocks_behind, NULL);
    check_all_is_free();
}

static void in_child(void (*run)(void)) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        run();
        exit(0);
    }
    MUST(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static void *churn(void *unused) {
    for (size_t size = 1; forking; size = size * 5 % 8191)
        MUST(fits(size) && !fits(CAP - size));
    return unused;
}

static void fork_often(void) {
    for (int i = 0; i < 20; i++)
        in_child(check_all_is_free);
    forking = false;
}

static void fork_among_threads(void) {
    void *kept = malloc(8192); /* so that the largest size in churn never fits */
    forking = true;
    with_threads(churn, fork_often);
    free(kept);
}

static void use_three_more(void) { MUST(fits(3 * MIB) && !fits(13 * MIB)); }

static void fork_after_a_peak(void) {
    MUST(fits(12 * MIB) && !fits(CAP + 1) && !fits(CAP + 2));
    void *kept = malloc(4 * MIB);
    in_child(use_three_more);
    free(kept);
}

static void close_stderr(void) { MUST(fits(5 * MIB) && fclose(stderr) == 0); }

/* Every number that might have been standard error's now belongs to standard output. */
static void reuse_descriptors(void) {
    for (int fd = 2; fd < 1024; fd++)
        dup2(STDOUT_FILENO, fd);
}

static void close_the_rest(void) {
    for (int fd = 3; fd < 1024; fd++)
        close(fd);
}

/* The child lives until its standard input ends. */
static void become_a_daemon(void) {
    char byte;
    if (fork() == 0)
        _exit(close(STDOUT_FILENO) || close(STDERR_FILENO) || read(STDIN_FILENO, &byte, 1));
}

int main(int argc, char **argv) {
    static const struct {
        const char *name;
        void (*run)(void);
    } cases[] = {
#define CASE(name) {#name, name}
        CASE(every_function),
        CASE(resize),
        CASE(early),
        CASE(thread_exit),
        CASE(fork_after_a_peak),
        CASE(fork_among_threads),
        CASE(close_stderr),
        CASE(reuse_descriptors),
        CASE(close_the_rest),
        CASE(become_a_daemon),
    };
    for (size_t i = 0; argc > 1 && i < sizeof cases / sizeof *cases; i++) {
        if (!strcmp(argv[1], cases[i].name)) {
            cases[i].run();
            return 0;
        }
    }
    broken(__FILE__, __LINE__, "no such case");
}
