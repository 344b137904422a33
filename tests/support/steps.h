/* Before cnt.h: each atomic operation of the library, inline or not, first calls step_to. Between
 * two such steps a thread that holds no lock touches nothing that is shared. */
#ifndef STEPS_H
#define STEPS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

typedef _Atomic(uint64_t) step_word;

/* The program defines this. */
void step_to(const void *word);

#define STEP_INLINE static inline __attribute__((always_inline))

STEP_INLINE uint64_t step_load(const step_word *word, memory_order order) {
    step_to(word);
    return atomic_load_explicit(word, order);
}

STEP_INLINE void step_store(step_word *word, uint64_t value, memory_order order) {
    step_to(word);
    atomic_store_explicit(word, value, order);
}

STEP_INLINE uint64_t step_add(step_word *word, uint64_t value, memory_order order) {
    step_to(word);
    return atomic_fetch_add_explicit(word, value, order);
}

STEP_INLINE uint64_t step_swap(step_word *word, uint64_t value, memory_order order) {
    step_to(word);
    return atomic_exchange_explicit(word, value, order);
}

STEP_INLINE bool step_cas(step_word *word, uint64_t *old, uint64_t value, memory_order success,
                          memory_order failure) {
    step_to(word);
    return atomic_compare_exchange_strong_explicit(word, old, value, success, failure);
}

#undef atomic_load_explicit
#undef atomic_store_explicit
#undef atomic_fetch_add_explicit
#undef atomic_exchange_explicit
#undef atomic_compare_exchange_strong_explicit
#define atomic_load_explicit step_load
#define atomic_store_explicit step_store
#define atomic_fetch_add_explicit step_add
#define atomic_exchange_explicit step_swap
#define atomic_compare_exchange_strong_explicit step_cas

#endif
