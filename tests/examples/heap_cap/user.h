/* For ordinary programs, with no cnt in them, that run under a cap of 16 MiB. */
#ifndef USER_H
#define USER_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define MIB ((size_t)1 << 20)
#define CAP (16 * MIB)
#define MUST(truth) ((truth) ? (void)0 : broken(__FILE__, __LINE__, #truth))

__attribute__((noreturn)) static inline void broken(const char *file, int line, const char *what) {
    fprintf(stderr, "%s:%d: %s\n", file, line, what);
    _exit(1);
}

static inline bool fits(size_t size) {
    void *block = malloc(size);
    bool granted = block != NULL;
    free(block);
    return granted;
}

/* The sizes are among jemalloc's classes, so that no allocator rounds them up by much. */
#define BIG (10 * MIB)

/* No big block has leaked from the count, or has been released twice. */
static inline bool no_big_block_is_held(void) { return fits(14 * MIB) && !fits(CAP + 1); }

#endif
