#include "docs/examples/word_count/word_table.h"

#include "check.h"
#include "crew.h"

#include <stdio.h>

SUITE(word_table);

enum { THREADS = 4, WORDS = 3000 };

static struct word_table table;
static _Atomic int refused;

/* Each thread starts at another word, so that they race for the last entries. */
static void add_every_word(int id) {
    for (int i = 0; i < WORDS; i++) {
        char text[16];
        int length = snprintf(text, sizeof text, "%d", (i + 7 * id) % WORDS);
        refused += word_table_add(&table, text, (size_t)length) == WORD_TABLE_FULL;
    }
}

static void check_word(const struct word *word, void *found) {
    CHECK_EQ(word->count, THREADS);
    CHECK_EQ(strlen(word->text), word->length);
    ++*(uint64_t *)found;
}

Test(word_table, fills_exactly_to_its_cap_and_counts_each_kept_word_in_full) {
    const uint64_t caps[] = {0, 1, 1000, WORDS - 1, WORDS, 10000};
    for (size_t i = 0; i < COUNT_OF(caps); i++) {
        uint64_t kept = caps[i] < WORDS ? caps[i] : WORDS, found = 0;
        check_case("cap", caps[i]);
        CHECK(word_table_init(&table, caps[i]));
        refused = 0;
        crew_run(THREADS, add_every_word);
        word_table_each(&table, check_word, &found);
        CHECK_EQ(found, kept);
        CHECK_EQ(cnt_read(&table.size), kept);
        CHECK_EQ(cnt_read(&table.entries), kept);
        CHECK_EQ(refused, (WORDS - kept) * THREADS);
        CHECK_EQ(cnt_read(&table.hits), kept * (THREADS - 1));
        CHECK_EQ(cnt_read(&table.misses), kept + (WORDS - kept) * THREADS);
        CHECK(llabs(cnt_read_fast(&table.size) - (int64_t)kept) < INT64_C(64) * THREADS);
        word_table_destroy(&table);
    }
}

Test(word_table, refuses_a_cap_out_of_range) { CHECK(!word_table_init(&table, CNT_LIMIT_MAX + 1)); }
