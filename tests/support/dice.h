/* Seeded random numbers: the same on every machine. Any state is a valid seed. */
#ifndef DICE_H
#define DICE_H

#include <stdint.h>

static inline uint64_t dice_bits(uint64_t *state) {
    uint64_t bits = *state += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

/* An end of 0 stands for 2^64. */
static inline uint64_t dice_below(uint64_t *state, uint64_t end) {
    return end ? dice_bits(state) % end : dice_bits(state);
}

/* Each number of binary digits is about equally likely. */
static inline uint64_t dice_any_size(uint64_t *state) {
    uint64_t bits = dice_bits(state);
    return bits >> dice_below(state, 64);
}

#endif
