/* Slots of mixed sizes, against a model that has one byte for each word. */
#include "check.h"
#include "copy.h"
#include "dice.h"

#include <string.h>

SUITE(space);

enum {
    PLACES = 700,
    WORDS = 65536,
    CHUNK = 8192,
    HEAD = 16,
    CELL_WORDS = sizeof(cnt_impl_cell) / 8
};
enum { FREE, TAKEN };

static char model[WORDS];
static cnt_impl_place places[PLACES];
static size_t sizes[PLACES];

static size_t words_of(size_t size) { return size == CELL ? CELL_WORDS : size; }

/* The first of so many free words in a row within one chunk, or 0. */
static size_t expected_in(size_t chunk, size_t words) {
    static const char zeroes[CNT_HIST_MAX_BOUNDS + 3];
    const char *found = memmem(model + chunk * CHUNK, CHUNK, zeroes, words);
    return found ? (size_t)(found - model) : 0;
}

static void take(size_t i, size_t size) {
    size_t at = 0, words = words_of(size);
    for (size_t chunk = 0; !at; chunk++) {
        CHECK(chunk < WORDS / CHUNK);
        at = expected_in(chunk, words);
    }
    cnt_impl_word *part = copy_take_slot(&places[i], size);
    CHECK_EQ(copy_offset(&places[i]), 8 * at);
    memset(model + at, TAKEN, words);
    sizes[i] = size;
    for (size_t word = 0; word < words; word++)
        CHECK_EQ(atomic_exchange(&part[word], 1), 0);
}

static void put_back(size_t i) {
    memset(model + copy_offset(&places[i]) / 8, FREE, words_of(sizes[i]));
    copy_free_slot(&places[i], sizes[i]);
}

Test(space, a_slot_is_the_lowest_that_fits_and_is_zero_whatever_its_words_were) {
    static const size_t common[] = {CELL, 1, 3, 64, CNT_HIST_MAX_BOUNDS + 3};
    uint64_t dice = 1;
    memset(model, TAKEN, HEAD);
    for (uint64_t step = 0; step < 5000; step++) {
        size_t i = dice_below(&dice, PLACES);
        check_case("step", step);
        if (copy_offset(&places[i]))
            put_back(i);
        else if (dice_below(&dice, 2))
            take(i, common[dice_below(&dice, COUNT_OF(common))]);
        else
            take(i, 1 + dice_below(&dice, CNT_HIST_MAX_BOUNDS + 3));
    }
    CHECK(memchr(model + (size_t)2 * CHUNK, TAKEN, CHUNK));
}

/* CNT_DEBUG's table of addresses has this many entries when every slot is taken. */
Test(space, the_hash_spreads_an_array_of_counters_over_the_largest_table) {
    enum { ENTRIES = 1 << 26, PARTS = 16, EACH = 100 };
    size_t hits[PARTS] = {0};
    for (size_t i = 0; i < (size_t)PARTS * EACH; i++)
        hits[copy_hash(i * sizeof(cnt_stat), ENTRIES) / (ENTRIES / PARTS)]++;
    for (size_t i = 0; i < PARTS; i++)
        CHECK(hits[i] > EACH / 2);
}
