/* The check of one way to allocate with one way to free. */
#ifndef PAIRS_HPP
#define PAIRS_HPP

#include "user.h"

#include <cstdint>
#include <new>

#ifndef __cpp_sized_deallocation /* then <new> does not declare these */
void operator delete(void *, size_t) noexcept;
void operator delete[](void *, size_t) noexcept;
void operator delete(void *, size_t, std::align_val_t) noexcept;
void operator delete[](void *, size_t, std::align_val_t) noexcept;
#endif

constexpr std::align_val_t WIDE{4096};

enum class Refusal { thrown, null };

template <class Allocate> static bool refuses(Allocate allocate, size_t size, Refusal how) {
    try {
        return !allocate(size) && how == Refusal::null;
    } catch (const std::bad_alloc &) {
        return how == Refusal::thrown;
    }
}

template <class Allocate, class Free>
static void check_pair(Refusal how, size_t alignment, Allocate allocate, Free give_back) {
    void *block = allocate(BIG);
    MUST(block && reinterpret_cast<uintptr_t>(block) % alignment == 0);
    MUST(refuses(allocate, BIG, how) && !fits(BIG));
    volatile size_t absurd = SIZE_MAX - 1;
    MUST(refuses(allocate, absurd, how));
    give_back(block, BIG);
    for (size_t size = 1; size < 100000; size += 997) /* 5 MB, so a leak would show */
        give_back(allocate(size), size);
    MUST(no_big_block_is_held());
}

/* The two calls may use `size`, and the second `block`. */
#define PAIR(how, alignment, allocation, freeing) \
    check_pair( \
        Refusal::how, alignment, [](size_t size) { return allocation; }, \
        [](void *block, [[maybe_unused]] size_t size) { freeing; })

#endif
