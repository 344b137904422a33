/* Uses jemalloc's own entry points, alone and mixed with the standard ones. */
#include "pairs.hpp"

#include <cstring>
#include <jemalloc/jemalloc.h>

static void resizing_is_charged() {
    const int flags = MALLOCX_ZERO | MALLOCX_ALIGN(256);
    char *block = static_cast<char *>(mallocx(5, flags));
    MUST(block && sallocx(block, 0) >= nallocx(5, flags));
    memcpy(block, "kept", 5);
    block = static_cast<char *>(rallocx(block, BIG, flags));
    MUST(block && reinterpret_cast<uintptr_t>(block) % 256 == 0);
    MUST(!block[BIG - 1] && !fits(BIG));
    MUST(!rallocx(block, 2 * BIG, flags) && !strcmp(block, "kept"));
    size_t size = sallocx(block, 0);
    MUST(xallocx(block, 2 * BIG, 0, 0) == size);
    MUST(xallocx(block, BIG, SIZE_MAX, 0) <= CAP);
    size = xallocx(block, MIB, 0, 0); /* it may decline */
    MUST(fits(BIG) == (size < BIG));
    size = xallocx(block, MIB, BIG - MIB, 0);
    MUST(fits(BIG) == (size < 4 * MIB));
    dallocx(block, flags);
    MUST(no_big_block_is_held());
}

/* The flags reach jemalloc. */
static void a_block_comes_from_the_arena_that_was_asked_for() {
    unsigned arena, found;
    size_t size = sizeof arena;
    MUST(!mallctl("arenas.create", &arena, &size, nullptr, 0));
    const int flags = MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE;
    void *block = mallocx(100, flags);
    MUST(!mallctl("arenas.lookup", &found, &size, &block, sizeof block) && found == arena);
    dallocx(block, flags);
}

/* With an argument, another allocator is behind malloc. */
int main(int argc, char **) {
    PAIR(null, 8, mallocx(size, 0), dallocx(block, 0));
    PAIR(null, 4096, mallocx(size, MALLOCX_ALIGN(4096)),
         sdallocx(block, size, MALLOCX_ALIGN(4096)));
    PAIR(null, 8, mallocx(size, MALLOCX_ZERO), free(block));
    PAIR(null, 8, malloc(size), sdallocx(block, size, 0));
    PAIR(thrown, 8, operator new(size), operator delete(block, size));
    resizing_is_charged();
    if (argc == 1)
        a_block_comes_from_the_arena_that_was_asked_for();
}
