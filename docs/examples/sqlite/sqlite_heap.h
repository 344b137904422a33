/* An allocator that gives SQLite a hard heap limit and a high-water mark. SQLite's own lock one
 * mutex at every malloc and free, on which its threads then queue; this turns them off.
 *
 *     static cnt_quota heap = CNT_QUOTA_INIT(64 << 20);
 *
 *     cnt_quota_track(&heap, 256 << 10);
 *     sqlite_heap_install(&heap);
 *
 *     sqlite3_hard_heap_limit64(n)     becomes     cnt_set_limit(&heap, n)
 *     sqlite3_memory_used()                        cnt_read(&heap), or cnt_read_fast(&heap)
 *     sqlite3_memory_highwater(0)                  cnt_peak(&heap)
 *     sqlite3_memory_highwater(1)                  cnt_take_peak(&heap)
 *
 * The calls on the left stop working, and so does the soft limit. SQLite no longer shrinks its page
 * caches as it nears the limit, so keep their sum (PRAGMA cache_size) well under it.
 */
#ifndef SQLITE_HEAP_H
#define SQLITE_HEAP_H

#include "cnt.h"

#include <sqlite3.h>
#include <stdlib.h>

static cnt_quota *sqlite_heap_quota;

/* In front of each block. As in SQLite's own figures, it is not charged. */
struct sqlite_heap_header {
    uint64_t size;
};

static inline struct sqlite_heap_header *sqlite_heap_header_of(void *block) {
    return (struct sqlite_heap_header *)block - 1;
}

/* SQLite never asks for a size within 255 of INT_MAX. */
static inline int sqlite_heap_round(int size) { return (size + 7) & ~7; }

static inline int sqlite_heap_size(void *block) {
    return block ? (int)sqlite_heap_header_of(block)->size : 0;
}

static inline void *sqlite_heap_malloc(int wanted) {
    size_t size = (size_t)sqlite_heap_round(wanted);
    if (!cnt_try_acquire(sqlite_heap_quota, size))
        return NULL;
    struct sqlite_heap_header *header = malloc(sizeof *header + size);
    if (!header) {
        cnt_release(sqlite_heap_quota, size);
        return NULL;
    }
    header->size = size;
    return header + 1;
}

/* SQLite passes no NULL to this or the next. */
static inline void sqlite_heap_free(void *block) {
    uint64_t size = sqlite_heap_header_of(block)->size;
    free(sqlite_heap_header_of(block));
    cnt_release(sqlite_heap_quota, size);
}

/* Only the difference is charged, so a block can shrink at the limit. */
static inline void *sqlite_heap_realloc(void *block, int wanted) {
    size_t old = (size_t)sqlite_heap_size(block), size = (size_t)sqlite_heap_round(wanted);
    size_t held = size > old ? size : old;
    if (size > old && !cnt_try_acquire(sqlite_heap_quota, size - old))
        return NULL;
    struct sqlite_heap_header *header =
        realloc(sqlite_heap_header_of(block), sizeof *header + size);
    if (header)
        header->size = size;
    cnt_release(sqlite_heap_quota, held - (header ? size : old));
    return header ? header + 1 : NULL;
}

static inline int sqlite_heap_start(void *quota) {
    sqlite_heap_quota = quota;
    return SQLITE_OK;
}

static inline void sqlite_heap_stop(void *quota) { (void)quota; }

/* Call it before any other function of SQLite's, or after sqlite3_shutdown; otherwise it gives
 * SQLITE_MISUSE and changes nothing. The quota may be the child of a larger one. */
static inline int sqlite_heap_install(cnt_quota *quota) {
    sqlite3_mem_methods methods = {
        .xMalloc = sqlite_heap_malloc,
        .xFree = sqlite_heap_free,
        .xRealloc = sqlite_heap_realloc,
        .xSize = sqlite_heap_size,
        .xRoundup = sqlite_heap_round,
        .xInit = sqlite_heap_start,
        .xShutdown = sqlite_heap_stop,
        .pAppData = quota,
    };
    int result = sqlite3_config(SQLITE_CONFIG_MALLOC, &methods);
    return result == SQLITE_OK ? sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0) : result;
}

#endif
