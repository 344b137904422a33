/* A copy of cnt, on a system that the tests control, and what it shows of its inside. */
#ifndef COPY_H
#define COPY_H

#include "cnt.h"

#define MIB ((size_t)1 << 20)
enum { CELL = 0 }; /* as a number of words */

/* The bytes of all blocks. */
size_t copy_mapped(void);
/* Gives a place a slot, as a counter's first use would, and returns the calling thread's part. */
void *copy_take_slot(cnt_impl_place *place, size_t words);
void copy_free_slot(cnt_impl_place *place, size_t words);
size_t copy_offset(const cnt_impl_place *place);
/* Whether a thread with a block at this address takes a slot of another copy for its own, if the
 * pages of the two copies have these numbers. A number of 0 stands for no page. */
bool copy_would_confuse(uint64_t own, uint64_t other, uintptr_t block, size_t offset);
/* The clean-up of exit runs, as if on another thread, when a thread has just been given a block. */
void copy_exit_at_next_attach(void);
/* The clean-up of exit runs now, on the calling thread. */
void copy_exit(void);
/* Each new key starts with this value in its maker's thread, as if another C library had set it. */
void copy_preset_keys(void *value);
/* The calling thread's value of the running aggregator's key. */
void *copy_aggregator_key_get(void);
/* Whether it assumes that its starter has ended, and so keeps looking for other threads. */
bool copy_aggregator_is_orphaned(void);
/* As another copy would for its cookie. */
bool copy_claim_page(uintptr_t address);
size_t copy_hash(uintptr_t bits, size_t range);

/* For calls into one particular copy. */
typedef struct copy {
    void (*add)(cnt_stat *c, int64_t n);
    void (*add_draining)(cnt_eventual *c, int64_t n);
    cnt_local (*local_of)(cnt_stat *stats, size_t count);
    cnt_status (*attach)(void);
    void (*detach)(void);
    /* Before the first use: the system maps no page where it is asked to. */
    void (*ignore_hints)(void);
    /* The address of the page that stands for its cookie, or 0. */
    uintptr_t (*page)(void);
    /* The calling thread's value of the copy's key. */
    void *(*key_get)(void);
    void (*key_set)(void *value);
    size_t (*blocks)(void);
} copy;

__attribute__((visibility("default"))) const copy *copy_calls(void);

#endif
