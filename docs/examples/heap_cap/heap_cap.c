/* Caps the heap of any program that is linked dynamically to glibc, and reports its peak at exit.
 *
 *     cd docs/examples/heap_cap
 *     cc -std=c11 -O2 -pthread -DCNT_STRICT -I../../.. -fPIC -shared -fexceptions \
 *         -Wl,--version-script=exports.map heap_cap.c -o heap_cap.so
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
 * not count. A realloc, or a call of jemalloc's own, can pass the cap by the allocator's rounding
 * of that one block. Each process has the whole cap; the child of a fork starts with what its
 * parent held. A process that is killed, or ends with _exit, reports nothing.
 *
 * A refused operator new can also pass the cap, by what the loader needs to find a symbol.
 *
 * It covers malloc and its kin, every form of operator new, which then throws std::bad_alloc,
 * jemalloc's mallocx family and tcmalloc's tc_ functions. The program may use glibc's allocator,
 * or jemalloc, tcmalloc or mimalloc as a shared library; in LD_PRELOAD, put heap_cap.so first.
 *
 * It does not see an allocator that is linked statically, mimalloc's mi_ functions, a library that
 * was opened with RTLD_DEEPBIND, or the reset of a jemalloc arena. The figures go wrong if it sees
 * only one end of a block's life.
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
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define UNUSED __attribute__((unused))

static cnt_quota heap = CNT_QUOTA_INIT(CNT_UNLIMITED);
static cnt_stat refusals;

/* Set while we look up a symbol. The loader allocates for that, and the heap may be full. It is
 * volatile because glibc declares that dlsym never calls back into this file. */
static _Thread_local volatile bool exempt __attribute__((tls_model("initial-exec")));

/* The allocator that the program would have had: glibc's, or one that it is linked to. */
static struct {
    void *(*malloc)(size_t);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void *(*memalign)(size_t, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    void (*free)(void *);
    size_t (*malloc_usable_size)(void *);
} next;

/* Starting and ending ---------------------------------------------------------------------------
 *
 * The loader and other libraries allocate before this one's constructor runs, so the first call
 * starts it. There is one thread then, because starting another allocates. */

static enum { NEW, STARTING, COUNTING, CAPPING } stage;

/* The quota is never closed, and every size is at most CNT_LIMIT_MAX, so no call should fail. */
static void check(cnt_status status) {
    if (status != CNT_OK) {
        report("%s", cnt_strerror(status));
        abort();
    }
}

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

static const char *library_of(const void *address) {
    Dl_info info;
    return address && dladdr(address, &info) ? info.dli_fname : NULL;
}

/* NULL unless the allocator that is behind malloc has it. The last lookup clears dlerror. */
static void *allocators_own(const char *name) {
    void *address = dlsym(RTLD_NEXT, name);
    return library_of(dlsym(RTLD_NEXT, "malloc")) == library_of(address) ? address : NULL;
}

/* tcmalloc's malloc_usable_size allocates at its first call, and answers 0 until tcmalloc's
 * constructor has run. The method behind it does neither, and does not use its object. */
static size_t (*tcmalloc_method)(void *object, void *block);
static size_t tcmalloc_size(void *block) { return tcmalloc_method(NULL, block); }

static void prefer_tcmalloc_method(void) {
    void *address = allocators_own("_ZN22TCMallocImplementation16GetAllocatedSizeEPKv");
    memcpy(&tcmalloc_method, &address, sizeof address);
    if (address)
        next.malloc_usable_size = tcmalloc_size;
}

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
        FIND_NEXT(free);
        FIND_NEXT(malloc_usable_size);
        prefer_tcmalloc_method();
        stage = COUNTING;
        check(cnt_quota_track(&heap, 0));
    }
    if (environ) { /* the earliest calls come before there is an environment */
        stage = CAPPING;
        check(cnt_set_limit(&heap, size_setting("HEAP_CAP", CNT_UNLIMITED)));
        check(cnt_quota_track(&heap, size_setting("HEAP_CAP_TOLERANCE", 256 << 10)));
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
static void *charge(void *block) {
    if (!block)
        return NULL;
    size_t size = next.malloc_usable_size(block);
    if (cnt_try_acquire(&heap, size))
        return block;
    if (exempt) {
        check(cnt_force_acquire(&heap, size));
        return block;
    }
    next.free(block);
    return NULL;
}

static void *admit(void *block) {
    if (!block || charge(block))
        return block;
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

/* Not through the next one: tcmalloc's calls tc_memalign, so its block would be charged twice. */
int posix_memalign(void **result, size_t alignment, size_t size) {
    if (alignment < sizeof(void *) || alignment & (alignment - 1))
        return EINVAL;
    void *block = memalign(alignment, size);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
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

#define FREES(name, ...) \
    void name(__VA_ARGS__) { free(block); }

FREES(free_sized, void *block, UNUSED size_t size)
FREES(free_aligned_sized, void *block, UNUSED size_t alignment, UNUSED size_t size)

/* A realloc cannot be undone, so there the charge comes first, and is settled afterwards. */
static bool charge_growth(size_t old, size_t size) {
    if (size <= old || cnt_try_acquire(&heap, size - old))
        return true;
    cnt_inc(&refusals);
    return false;
}

static void settle(size_t held, size_t spent) {
    if (spent > held)
        check(cnt_force_acquire(&heap, spent - held));
    else
        cnt_release(&heap, held - spent);
}

void *realloc(void *block, size_t size) {
    if (!block || !ready())
        return malloc(size);
    size_t old = next.malloc_usable_size(block);
    if (!charge_growth(old, size))
        return no_memory();
    void *moved = next.realloc(block, size);
    size_t left = size ? old : 0; /* NULL is a failure, or for a size of 0, a free */
    settle(size > old ? size : old, moved ? next.malloc_usable_size(moved) : left);
    return moved;
}

void *reallocarray(void *block, size_t count, size_t size) {
    size_t total;
    return __builtin_mul_overflow(count, size, &total) ? no_memory() : realloc(block, total);
}

/* The other ways to the allocator. They build on the functions above, and on operators.h. */
#include "operators.h"

#include "jemalloc.h"
#include "tcmalloc.h"
