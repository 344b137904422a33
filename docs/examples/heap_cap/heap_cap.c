/* Caps the heap of any program that is linked dynamically to glibc, and reports its peak at exit.
 *
 *     cd docs/examples/heap_cap
 *     cc -std=c11 -O2 -pthread -I../../.. -fPIC -shared -Wl,--version-script=exports.map \
 *         heap_cap.c -o heap_cap.so
 *     HEAP_CAP=64M LD_PRELOAD=$PWD/heap_cap.so xz -T2 -1 <heap_cap.c >/dev/null    # fits
 *     HEAP_CAP=64M LD_PRELOAD=$PWD/heap_cap.so xz -T2 -9 <heap_cap.c >/dev/null    # does not
 *
 * glibc before 2.34 also needs -ldl.
 *
 *     HEAP_CAP              the most bytes; past it, malloc fails with ENOMEM. Default: no cap
 *     HEAP_CAP_TOLERANCE    how far too high the peak may be; 0 is exact and slower. Default: 256K
 *
 * Each is a number, perhaps with K, M, G or T for a power of 1024. Anything else ends the program
 * with status 2 before its main.
 *
 * A block counts as its malloc_usable_size. Stacks, mmap and what the allocator keeps for itself do
 * not count. A realloc can pass the cap by the allocator's rounding of that one block. Each process
 * has the whole cap; the child of a fork starts with what its parent held. A process that is
 * killed, or ends with _exit, reports nothing.
 *
 * The figures go wrong if free is given a block that did not come through these functions, such as
 * one from jemalloc's mallocx, or from a library that was opened with RTLD_DEEPBIND.
 */
#define _GNU_SOURCE
#define CNT_IMPLEMENTATION
#define CNT_TLS_INITIAL_EXEC /* the other kinds of thread-local storage may call malloc */
#include "cnt.h"

#include "report.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

static cnt_quota heap = CNT_QUOTA_INIT(CNT_UNLIMITED);
static cnt_stat refusals;

/* The allocator that the program would have had: glibc's, or one that it is linked to. */
static struct {
    void *(*malloc)(size_t);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void *(*memalign)(size_t, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    int (*posix_memalign)(void **, size_t, size_t);
    void (*free)(void *);
    size_t (*malloc_usable_size)(void *);
} next;

/* Starting and ending ---------------------------------------------------------------------------
 *
 * The loader and other libraries allocate before this one's constructor runs, so the first call
 * starts it. There is one thread then, because starting another allocates. */

static enum { NEW, STARTING, COUNTING, CAPPING } stage;

static uint64_t size_setting(const char *name, uint64_t otherwise) {
    static const char units[] = "KkMmGgTt";
    const char *text = getenv(name);
    if (!text)
        return otherwise;
    char *end;
    uint64_t number = strtoull(text, &end, 10);
    const char *unit = *end ? strchr(units, *end) : NULL;
    int shift = unit ? 10 + 10 * (int)((unit - units) / 2) : 0;
    if (*text >= '0' && *text <= '9' && !end[unit != NULL] && number <= CNT_LIMIT_MAX >> shift)
        return number << shift;
    report("%s takes up to 2^62 bytes, written as 65536, 64K, 512M or 2G, not '%.80s'", name, text);
    _exit(2);
}

static void find_next(void *function, const char *name) {
    void *address = dlsym(RTLD_NEXT, name);
    if (!address) {
        report("the C library has no %s", name);
        _exit(2);
    }
    memcpy(function, &address, sizeof address);
}
#define FIND_NEXT(name) find_next(&next.name, #name)

/* False inside dlsym, which in some versions of glibc asks for memory but can do without. */
static __attribute__((noinline)) bool start(void) {
    if (stage == STARTING)
        return false;
    int error = errno;
    if (stage == NEW) {
        stage = STARTING;
        report_open();
        FIND_NEXT(malloc);
        FIND_NEXT(calloc);
        FIND_NEXT(realloc);
        FIND_NEXT(memalign);
        FIND_NEXT(aligned_alloc);
        FIND_NEXT(posix_memalign);
        FIND_NEXT(free);
        FIND_NEXT(malloc_usable_size);
        stage = COUNTING;
        cnt_quota_track(&heap, 0);
    }
    if (environ) { /* the earliest calls come before there is an environment */
        stage = CAPPING;
        cnt_set_limit(&heap, size_setting("HEAP_CAP", CNT_UNLIMITED));
        cnt_quota_track(&heap, size_setting("HEAP_CAP_TOLERANCE", 256 << 10));
    }
    errno = error;
    return true;
}

static inline bool ready(void) { return stage == CAPPING || start(); }

static void begin_child(void) {
    report_close();
    cnt_take_peak(&heap);
    cnt_take(&refusals);
}

__attribute__((constructor)) static void load(void) {
    ready();
    stage = CAPPING; /* even if the program has cleared its environment */
    pthread_atfork(NULL, NULL, begin_child);
}

__attribute__((destructor)) static void report_peak(void) {
    char cap[32] = "no cap";
    if (cnt_limit(&heap) != CNT_UNLIMITED)
        snprintf(cap, sizeof cap, "cap %" PRIu64, cnt_limit(&heap));
    report("peak %" PRIu64 " bytes (tolerance %" PRIu64 "), %s, %" PRId64 " refused",
           cnt_peak(&heap), cnt_error_bound(&heap), cap, cnt_read(&refusals));
}

/* The allocator ---------------------------------------------------------------------------------
 */

static void *no_memory(void) {
    errno = ENOMEM;
    return NULL;
}

/* Only the allocator knows how large a block will be, so the charge comes second. A block that is
 * refused goes back before the program has touched it. */
static void *admit(void *block) {
    if (!block || cnt_try_acquire(&heap, next.malloc_usable_size(block)))
        return block;
    next.free(block);
    cnt_inc(&refusals);
    return no_memory();
}

void *malloc(size_t size) { return ready() ? admit(next.malloc(size)) : no_memory(); }

void *calloc(size_t count, size_t size) {
    return ready() ? admit(next.calloc(count, size)) : no_memory();
}

void *memalign(size_t alignment, size_t size) {
    return ready() ? admit(next.memalign(alignment, size)) : no_memory();
}

void *aligned_alloc(size_t alignment, size_t size) {
    return ready() ? admit(next.aligned_alloc(alignment, size)) : no_memory();
}

int posix_memalign(void **result, size_t alignment, size_t size) {
    void *block = NULL;
    int error = ready() ? next.posix_memalign(&block, alignment, size) : ENOMEM;
    if (!error && admit(block) != block)
        error = ENOMEM;
    if (!error)
        *result = block;
    return error;
}

void *valloc(size_t size) { return memalign((size_t)getpagesize(), size); }

void *pvalloc(size_t size) {
    size_t mask = (size_t)getpagesize() - 1;
    return size <= SIZE_MAX - mask ? valloc((size + mask) & ~mask) : no_memory();
}

void free(void *block) {
    if (!block || !ready())
        return;
    size_t size = next.malloc_usable_size(block);
    next.free(block);
    cnt_release(&heap, size);
}

/* A realloc cannot be undone, so here the charge comes first, and is put right afterwards. */
void *realloc(void *block, size_t size) {
    if (!block || !ready())
        return malloc(size);
    size_t old = next.malloc_usable_size(block), held = size > old ? size : old;
    if (size > old && !cnt_try_acquire(&heap, size - old)) {
        cnt_inc(&refusals);
        return no_memory();
    }
    void *moved = next.realloc(block, size);
    size_t left = size ? old : 0; /* NULL is a failure, or for a size of 0, a free */
    size_t spent = moved ? next.malloc_usable_size(moved) : left;
    if (spent > held)
        cnt_force_acquire(&heap, spent - held);
    else
        cnt_release(&heap, held - spent);
    return moved;
}

void *reallocarray(void *block, size_t count, size_t size) {
    size_t total;
    return __builtin_mul_overflow(count, size, &total) ? no_memory() : realloc(block, total);
}
