/* The word table of docs/examples, counting words that follow a skewed distribution. It is compiled
 * twice: as it is, and with SHARED_ATOMICS, which puts one shared atomic in each counter's place.
 */
#include "cnt.h"
#include "words.h"
#include "workload.h"

#include <stdio.h>
#include <stdlib.h>

#ifdef SHARED_ATOMICS
#define NAME "table/atomic"
typedef struct {
    _Alignas(64) atomic_word value;
    uint64_t limit;
} shared_word;

static cnt_status shared_init(shared_word *c, uint64_t limit) {
    c->value = 0;
    c->limit = limit;
    return CNT_OK;
}

#undef cnt_inc
#undef cnt_try_add
#undef cnt_try_sub
#undef cnt_read
#undef cnt_destroy
#define cnt_stat shared_word
#define cnt_sloppy shared_word
#define cnt_exact shared_word
#define cnt_stat_init(c) shared_init(c, 0)
#define cnt_sloppy_init shared_init
#define cnt_exact_init shared_init
#define cnt_inc(c) atomic_add(&(c)->value, 1)
#define cnt_try_add(c, n) cas_take(&(c)->value, n, (c)->limit)
#define cnt_try_sub(c, n) cas_give(&(c)->value, n)
#define cnt_read(c) peek(&(c)->value)
#define cnt_destroy(c) ((void)(c))
#else
#define NAME "table/cnt"
#endif

#include "../docs/examples/word_count/word_table.h"

enum { VOCABULARY = 50000 };

static struct word_table table;
static struct {
    char text[12];
    uint32_t length;
} vocabulary[VOCABULARY];

static void setup(long unused) {
    (void)unused;
    for (unsigned i = 0; i < VOCABULARY; i++) {
        vocabulary[i].length = (uint32_t)snprintf(vocabulary[i].text, sizeof vocabulary[i].text,
                                                  "%x", i * 2654435761U);
    }
    if (!word_table_init(&table, 1000000))
        abort();
}

/* The square of a uniform number, so that a few words are common and most are rare. */
static void run(int thread, long operations) {
    uint64_t state = (uint64_t)thread + 1;
    while (operations--) {
        uint64_t uniform = bench_random(&state), i = (uniform * uniform >> 32) * VOCABULARY >> 32;
        word_table_add(&table, vocabulary[i].text, vocabulary[i].length);
    }
}

static bool finish(uint64_t operations) {
    bool right = (uint64_t)(cnt_read(&table.hits) + cnt_read(&table.misses)) == operations &&
                 (uint64_t)cnt_read(&table.size) == cnt_read(&table.entries);
    word_table_destroy(&table);
    return right;
}

WORKLOAD(table, NAME, setup, run, finish, 2, .batch = 300000, .operations = 300000)

#ifndef SHARED_ATOMICS
TABLE(BENCH_PROGRAMS, "The word table",
      "The hash table of the `word_count` example counts words from a skewed vocabulary of 50,000.")
ROW(NAME, "adding a word", "table/atomic", "with shared atomics",
    .cause = "Its buckets' locks take most of the time, and hide what the counters cost.")
#endif
