/* Part of heap_cap.c: jemalloc's own entry points, whose blocks may be given to free and back.
 *
 * Programs test for these names to find jemalloc, and now always find them. So where jemalloc is
 * not the allocator behind malloc, they work on the one that is, and obey the flags for alignment
 * and zeroing.
 */
#ifndef HEAP_CAP_JEMALLOC_H
#define HEAP_CAP_JEMALLOC_H

enum { MALLOCX_LG_ALIGN_MASK = 0x3f, MALLOCX_ZERO = 0x40 };

static size_t alignment_in(int flags) { return (size_t)1 << (flags & MALLOCX_LG_ALIGN_MASK); }

static void *plain_mallocx(size_t size, int flags) {
    size_t alignment = alignment_in(flags);
    void *block = alignment > sizeof block ? next.memalign(alignment, size) : next.malloc(size);
    if (block && flags & MALLOCX_ZERO)
        memset(block, 0, next.malloc_usable_size(block));
    return block;
}

static void *plain_rallocx(void *block, size_t size, int flags) {
    size_t old = next.malloc_usable_size(block);
    void *moved = plain_mallocx(size, flags);
    if (moved) {
        memcpy(moved, block, old < size ? old : size);
        next.free(block);
    }
    return moved;
}

static size_t plain_xallocx(void *block, UNUSED size_t size, UNUSED size_t extra,
                            UNUSED int flags) {
    return next.malloc_usable_size(block);
}

static void plain_dallocx(void *block, UNUSED int flags) { next.free(block); }
static size_t plain_nallocx(size_t size, UNUSED int flags) { return size; }

/* Sets a pointer to a function to the allocator's own of that name, if it has one. */
static void prefer_allocators_own(void *function, _Atomic(void *) *cache, const char *name) {
    void *address = *cache;
    if (!address) {
        ready();
        exempt = true;
        address = allocators_own(name);
        if (!address)
            memcpy(&address, function, sizeof address);
        exempt = false;
        *cache = address;
    }
    memcpy(function, &address, sizeof address);
}

/* Declares next_NAME, the function that does the work. */
#define USE_NEXT(name) \
    static _Atomic(void *) cached_##name; \
    __typeof__(plain_##name) *next_##name = plain_##name; \
    prefer_allocators_own(&next_##name, &cached_##name, #name)

size_t nallocx(size_t size, int flags) {
    USE_NEXT(nallocx);
    return next_nallocx(size, flags);
}

size_t sallocx(void *block, UNUSED int flags) { return next.malloc_usable_size(block); }

/* The charge comes first, as a block that is to be zeroed may be touched. */
void *mallocx(size_t size, int flags) {
    USE_NEXT(mallocx);
    if (!charge_growth(0, size))
        return no_memory();
    void *block = next_mallocx(size, flags);
    settle(size, block ? next.malloc_usable_size(block) : 0);
    return block;
}

void *rallocx(void *block, size_t size, int flags) {
    USE_NEXT(rallocx);
    size_t old = next.malloc_usable_size(block);
    if (!charge_growth(old, size))
        return no_memory();
    void *moved = next_rallocx(block, size, flags);
    settle(size > old ? size : old, moved ? next.malloc_usable_size(moved) : old);
    return moved;
}

/* The extra bytes are optional, so they are asked for only if they fit. */
size_t xallocx(void *block, size_t size, size_t extra, int flags) {
    USE_NEXT(xallocx);
    size_t old = next.malloc_usable_size(block), held = size > old ? size : old;
    if (!charge_growth(old, size))
        return old;
    size_t most = extra > SIZE_MAX - size ? SIZE_MAX : size + extra;
    if (most > held && cnt_try_acquire(&heap, most - held))
        held = most;
    size_t spent = next_xallocx(block, size, (most < held ? most : held) - size, flags);
    settle(held, spent);
    return spent;
}

void dallocx(void *block, int flags) {
    USE_NEXT(dallocx);
    size_t size = next.malloc_usable_size(block);
    next_dallocx(block, flags);
    cnt_release(&heap, size);
}

void sdallocx(void *block, UNUSED size_t size, int flags) { dallocx(block, flags); }

#endif
