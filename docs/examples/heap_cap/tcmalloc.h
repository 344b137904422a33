/* Part of heap_cap.c: tcmalloc's own entry points. Each is a standard function by another name. */
#ifndef HEAP_CAP_TCMALLOC_H
#define HEAP_CAP_TCMALLOC_H

void *tc_malloc(size_t size) { return malloc(size); }
void *tc_malloc_skip_new_handler(size_t size) { return malloc(size); }
void *tc_calloc(size_t count, size_t size) { return calloc(count, size); }
void *tc_realloc(void *block, size_t size) { return realloc(block, size); }
void *tc_memalign(size_t alignment, size_t size) { return memalign(alignment, size); }
void *tc_valloc(size_t size) { return valloc(size); }
void *tc_pvalloc(size_t size) { return pvalloc(size); }
size_t tc_malloc_size(void *block) { return malloc_usable_size(block); }

int tc_posix_memalign(void **result, size_t alignment, size_t size) {
    return posix_memalign(result, alignment, size);
}

/* These four never call an operator that the program has replaced, as their blocks go to free. */
void *tc_new(size_t) __attribute__((alias("own_new")));
void *tc_newarray(size_t) __attribute__((alias("own_new")));
void *tc_new_aligned(size_t, size_t) __attribute__((alias("own_new_aligned")));
void *tc_newarray_aligned(size_t, size_t) __attribute__((alias("own_new_aligned")));

#define TC_NOTHROW_NEW(name) \
    void *name##_nothrow(size_t size, const void *tag) { \
        return program_replaces_new() ? malloc(size) : new_object_nothrow(size, tag); \
    } \
    void *name##_aligned_nothrow(size_t size, size_t alignment, const void *tag) { \
        return program_replaces_new() ? memalign(alignment, size) \
                                      : new_object_aligned_nothrow(size, alignment, tag); \
    }

TC_NOTHROW_NEW(tc_new)
TC_NOTHROW_NEW(tc_newarray)

#define TC_DELETES(name) \
    FREES(name, void *block) \
    FREES(name##_sized, void *block, UNUSED size_t size) \
    FREES(name##_nothrow, void *block, UNUSED const void *tag) \
    FREES(name##_aligned, void *block, UNUSED size_t alignment) \
    FREES(name##_sized_aligned, void *block, UNUSED size_t size, UNUSED size_t alignment) \
    FREES(name##_aligned_nothrow, void *block, UNUSED size_t alignment, UNUSED const void *tag)

TC_DELETES(tc_delete)
TC_DELETES(tc_deletearray)
FREES(tc_free, void *block)
FREES(tc_free_sized, void *block, UNUSED size_t size)
FREES(tc_cfree, void *block)
FREES(cfree, void *block)

#endif
