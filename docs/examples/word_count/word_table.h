/* A hash table that counts words: a linked list and a lock in each bucket.
 *
 * Threads that work on different buckets share nothing but the table's four counters. As atomic
 * words those would be the one place where every call meets every other.
 */
#ifndef WORD_TABLE_H
#define WORD_TABLE_H

#include "cnt.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct word {
    struct word *next;
    uint64_t count;
    size_t length;
    char text[]; /* ends in a NUL */
};

struct word_bucket {
    pthread_mutex_t lock;
    struct word *first;
};

struct word_table {
    struct word_bucket *buckets;
    size_t mask;           /* the number of buckets, less 1 */
    cnt_stat hits, misses; /* updated by every call, read seldom */
    cnt_sloppy size;       /* cheap to poll: cnt_read_fast is off by under 64 for each thread */
    cnt_exact entries;     /* never over the cap, and never refused under it */
};

enum word_result { WORD_COUNTED, WORD_TABLE_FULL, WORD_NO_MEMORY };

/* Makes a table for at most `cap` different words. False if that is too many for the memory. */
static inline bool word_table_init(struct word_table *table, uint64_t cap) {
    if (cnt_exact_init(&table->entries, cap) != CNT_OK ||
        cnt_sloppy_init(&table->size, 64) != CNT_OK)
        return false;
    size_t count = 1;
    while (count < cap / 4 && count < 1U << 20)
        count *= 2;
    table->mask = count - 1;
    table->buckets = calloc(count, sizeof *table->buckets);
    if (!table->buckets)
        return false;
    for (size_t i = 0; i < count; i++)
        pthread_mutex_init(&table->buckets[i].lock, NULL);
    cnt_stat_init(&table->hits);
    cnt_stat_init(&table->misses);
    return true;
}

/* FNV-1a. Where strangers choose the words, use a keyed hash. */
static inline size_t word_hash(const char *text, size_t length) {
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ (unsigned char)text[i]) * UINT64_C(0x100000001b3);
    return (size_t)(hash ^ hash >> 32);
}

/* Under the bucket's lock. */
static inline enum word_result word_insert(struct word_table *table, struct word **link,
                                           const char *text, size_t length) {
    if (!cnt_try_add(&table->entries, 1))
        return WORD_TABLE_FULL;
    struct word *word = malloc(sizeof *word + length + 1);
    if (!word) {
        if (!cnt_try_sub(&table->entries, 1))
            abort(); /* the counter is exact, so what was added always comes off */
        return WORD_NO_MEMORY;
    }
    word->next = NULL;
    word->count = 1;
    word->length = length;
    memcpy(word->text, text, length);
    word->text[length] = '\0';
    *link = word;
    cnt_inc(&table->size);
    return WORD_COUNTED;
}

/* Counts one use of a word, from any thread. A full table still counts the words that it has. */
static inline enum word_result word_table_add(struct word_table *table, const char *text,
                                              size_t length) {
    struct word_bucket *bucket = &table->buckets[word_hash(text, length) & table->mask];
    enum word_result result = WORD_COUNTED;
    pthread_mutex_lock(&bucket->lock);
    struct word **link = &bucket->first;
    while (*link && ((*link)->length != length || memcmp((*link)->text, text, length) != 0))
        link = &(*link)->next;
    bool hit = *link != NULL;
    if (hit)
        (*link)->count++;
    else
        result = word_insert(table, link, text, length);
    pthread_mutex_unlock(&bucket->lock);
    cnt_inc(hit ? &table->hits : &table->misses);
    return result;
}

/* Calls `visit` for every word, in no order, under the lock of its bucket. */
static inline void word_table_each(struct word_table *table,
                                   void (*visit)(const struct word *word, void *context),
                                   void *context) {
    for (size_t i = 0; i <= table->mask; i++) {
        pthread_mutex_lock(&table->buckets[i].lock);
        for (const struct word *word = table->buckets[i].first; word; word = word->next)
            visit(word, context);
        pthread_mutex_unlock(&table->buckets[i].lock);
    }
}

static inline void word_table_destroy(struct word_table *table) {
    for (size_t i = 0; i <= table->mask; i++) {
        for (struct word *word = table->buckets[i].first, *next; word; word = next) {
            next = word->next;
            free(word);
        }
        pthread_mutex_destroy(&table->buckets[i].lock);
    }
    free(table->buckets);
    cnt_destroy(&table->hits);
    cnt_destroy(&table->misses);
    cnt_destroy(&table->size);
    cnt_destroy(&table->entries);
}

#endif
