/* The plain words that the baselines are made of. */
#ifndef BENCH_WORDS_H
#define BENCH_WORDS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

typedef _Atomic uint64_t atomic_word;

static inline uint64_t peek(atomic_word *w) {
    return atomic_load_explicit(w, memory_order_relaxed);
}

/* A load and a store, which the compiler may not merge with the next. On x86-64 that is one
 * instruction, as for an ordinary variable; gcc would make three of the portable form. */
static inline void plain_add(atomic_word *w, uint64_t n) {
#ifdef __x86_64__
    __asm__ volatile("addq %1, %0" : "+m"(*(uint64_t *)w) : "er"(n) : "cc");
#else
    atomic_store_explicit((volatile atomic_word *)w,
                          atomic_load_explicit((volatile atomic_word *)w, memory_order_relaxed) + n,
                          memory_order_relaxed);
#endif
}

static inline void atomic_add(atomic_word *w, uint64_t n) {
    atomic_fetch_add_explicit(w, n, memory_order_relaxed);
}

/* A limit on one CAS word. */
static inline bool cas_take(atomic_word *w, uint64_t n, uint64_t limit) {
    for (uint64_t old = peek(w); n <= limit - old;) {
        if (atomic_compare_exchange_weak(w, &old, old + n))
            return true;
    }
    return false;
}

static inline bool cas_give(atomic_word *w, uint64_t n) {
    for (uint64_t old = peek(w); n <= old;) {
        if (atomic_compare_exchange_weak(w, &old, old - n))
            return true;
    }
    return false;
}

static inline void cas_raise(atomic_word *peak, uint64_t value) {
    for (uint64_t old = peek(peak);
         value > old && !atomic_compare_exchange_weak(peak, &old, value);) {
    }
}

#endif
