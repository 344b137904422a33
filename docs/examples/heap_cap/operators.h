/* Part of heap_cap.c: every form of C++'s operator new and operator delete, by its mangled name.
 *
 * Those of the C++ runtime call malloc and free, but jemalloc, tcmalloc and mimalloc replace them
 * with ones that do not. These take their place, and are in C so that no program has to load a C++
 * runtime for them. When a block is refused, the runtime's own operator tries again: it calls the
 * new-handler, and throws or catches std::bad_alloc.
 *
 * A program may replace a few forms and count on the others to call those, as the standard says. So
 * all are weak, which keeps the compiler from binding the calls among them.
 */
#ifndef OPERATORS_H
#define OPERATORS_H

#if __SIZEOF_SIZE_T__ == 8
#define SIZE "m"
#else
#define SIZE "j"
#endif
#define ALIGNED "St11align_val_t"
#define NOTHROW "RKSt9nothrow_t"
#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define OPERATOR(symbol) __asm__(symbol) __attribute__((weak))

/* The C++ runtime ---------------------------------------------------------------------------------
 */

/* Looks in a library, if that is loaded, and then in those that it needs. */
static void *find_in(const char *library, const char *name) {
    void *handle = library ? dlopen(library, RTLD_LAZY | RTLD_NOLOAD) : NULL;
    if (!handle)
        return NULL;
    void *address = dlsym(handle, name);
    dlclose(handle);
    return address;
}

/* The runtime is the library that keeps the new-handler. In a C program, only a plugin may see it,
 * and it may be unloaded with that plugin; so only one that all can see is pinned and cached. */
static void *runtime_operator(_Atomic(void *) *cache, const char *name, const void *caller) {
    void *address = *cache;
    if (address)
        return address;
    exempt = true;
    const char *runtime = library_of(dlsym(RTLD_NEXT, GET_NEW_HANDLER));
    if (runtime && dlopen(runtime, RTLD_LAZY | RTLD_NOLOAD))
        *cache = address = find_in(runtime, name);
    /* After a tail call, the caller is not the plugin; hence the usual names. */
    const char *const others[] = {library_of(caller), "libstdc++.so.6", "libc++.so.1"};
    for (size_t i = 0; !address && i < sizeof others / sizeof *others; i++)
        address = find_in(library_of(find_in(others[i], GET_NEW_HANDLER)), name);
    dlerror();
    exempt = false;
    return address;
}

/* Sets a pointer to a function to the runtime's operator of that name, or to NULL. */
#define FIND_OPERATOR(function, name) \
    do { \
        static _Atomic(void *) cache; \
        void *address = runtime_operator(&cache, name, __builtin_return_address(0)); \
        memcpy(&(function), &address, sizeof address); \
    } while (0)

_Noreturn static void cannot_throw(void) {
    report("operator new was refused, and there is no C++ runtime to throw std::bad_alloc");
    abort();
}

/* operator new ------------------------------------------------------------------------------------
 */

/* An alignment of 0 is malloc's. A refusal is counted when the runtime tries again. */
static void *first_try(size_t size, size_t alignment) {
    if (!ready())
        return NULL;
    size += size == 0;
    return charge(alignment ? next.memalign(alignment, size) : next.malloc(size));
}

static void *own_new(size_t size) {
    void *block = first_try(size, 0), *(*again)(size_t);
    if (block)
        return block;
    FIND_OPERATOR(again, "_Znw" SIZE);
    if (!again)
        cannot_throw();
    return again(size);
}

/* libstdc++ rounds the size up to the alignment, and some versions let that wrap around. */
static size_t roundable(size_t size) { return size < PTRDIFF_MAX ? size : PTRDIFF_MAX; }

static void *own_new_aligned(size_t size, size_t alignment) {
    void *block = first_try(size, alignment), *(*again)(size_t, size_t);
    if (block)
        return block;
    FIND_OPERATOR(again, "_Znw" SIZE ALIGNED);
    if (!again)
        cannot_throw();
    return again(roundable(size), alignment);
}

#define NEW_OPERATOR(symbol, own) OPERATOR(symbol) __attribute__((alias(#own)))
void *new_object(size_t) NEW_OPERATOR("_Znw" SIZE, own_new);
void *new_object_aligned(size_t, size_t) NEW_OPERATOR("_Znw" SIZE ALIGNED, own_new_aligned);

static void *own_new_array(size_t size) { return new_object(size); }

static void *own_new_array_aligned(size_t size, size_t alignment) {
    return new_object_aligned(size, alignment);
}

void *new_array(size_t) NEW_OPERATOR("_Zna" SIZE, own_new_array);
void *new_array_aligned(size_t, size_t) NEW_OPERATOR("_Zna" SIZE ALIGNED, own_new_array_aligned);

/* Then a nothrow form must call the program's operator, and only the runtime can catch for it. */
static bool program_replaces_new(void) {
    return new_object != own_new || new_object_aligned != own_new_aligned ||
           new_array != own_new_array || new_array_aligned != own_new_array_aligned;
}

#define NOTHROW_NEW(name, symbol) \
    void *name##_nothrow(size_t, const void *) OPERATOR(symbol NOTHROW); \
    void *name##_nothrow(size_t size, const void *tag) { \
        void *block = program_replaces_new() ? NULL : first_try(size, 0); \
        void *(*again)(size_t, const void *); \
        if (block) \
            return block; \
        FIND_OPERATOR(again, symbol NOTHROW); \
        return again ? again(size, tag) : NULL; \
    } \
    void *name##_aligned_nothrow(size_t, size_t, const void *) OPERATOR(symbol ALIGNED NOTHROW); \
    void *name##_aligned_nothrow(size_t size, size_t alignment, const void *tag) { \
        void *block = program_replaces_new() ? NULL : first_try(size, alignment); \
        void *(*again)(size_t, size_t, const void *); \
        if (block) \
            return block; \
        FIND_OPERATOR(again, symbol ALIGNED NOTHROW); \
        return again ? again(roundable(size), alignment, tag) : NULL; \
    }

NOTHROW_NEW(new_object, "_Znw" SIZE)
NOTHROW_NEW(new_array, "_Zna" SIZE)

/* operator delete ---------------------------------------------------------------------------------
 */

#define DELETE(name, symbol, call, ...) \
    void name(__VA_ARGS__) OPERATOR(symbol); \
    void name(__VA_ARGS__) { call; }

/* The six forms of delete or of delete[], given what the plain and the aligned one do. */
#define DELETES(name, symbol, plain, aligned) \
    DELETE(name, symbol, plain, void *block) \
    DELETE(name##_sized, symbol SIZE, name(block), void *block, UNUSED size_t size) \
    DELETE(name##_nothrow, symbol NOTHROW, name(block), void *block, UNUSED const void *tag) \
    DELETE(name##_aligned, symbol ALIGNED, aligned, void *block, UNUSED size_t alignment) \
    DELETE(name##_sized_aligned, symbol SIZE ALIGNED, name##_aligned(block, alignment), \
           void *block, UNUSED size_t size, size_t alignment) \
    DELETE(name##_aligned_nothrow, symbol ALIGNED NOTHROW, name##_aligned(block, alignment), \
           void *block, size_t alignment, UNUSED const void *tag)

DELETES(delete_object, "_ZdlPv", free(block), free(block))
DELETES(delete_array, "_ZdaPv", delete_object(block), delete_object_aligned(block, alignment))

#endif
