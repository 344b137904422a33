/* What implementation.c shows of the library's inside, so that a test can make sure that it is in
 * the situation that it claims to test. */
#ifndef PROBES_H
#define PROBES_H

#include "cnt.h"

typedef struct probe_events {
    uint64_t lock, theft, shared_write, barrier, step, help, conflict, block;
} probe_events;

typedef struct probe_storage {
    size_t blocks;        /* that a read visits */
    size_t parked;        /* of those */
    size_t slot_bytes;    /* of all slots in use */
    size_t garbage_bytes; /* that wait for a reader to finish */
} probe_storage;

/* It locks. */
probe_storage probe_blocks(void);
/* Of a counter's slot, or 0 if it has none. */
size_t probe_offset(const cnt_impl_place *place);
/* What the calling thread has done so far. */
probe_events probe_own_events(void);
/* The size of the calling thread's reserve. */
uint64_t probe_reserve(const cnt_impl_level *c);
/* Whether it has one that is not revoked, as one may be that came with an ended thread's block. */
bool probe_has_drawn(const cnt_impl_level *c);
/* Uses up slots until the calling thread has had to move to a longer block. */
void probe_outgrow_block(void *unused);
/* Calls asleep in the tree that q is part of. */
uint32_t probe_waiters(cnt_quota *q);
/* How many multi-word CASes are under way. */
size_t probe_descriptors_taken(void);
/* Gives each free descriptor the last sequence number, so that its next use wraps. */
void probe_wear_out_descriptors(void);
/* Whether a stopped thread holds the mutex of a shard or of the runtime. */
bool probe_a_shared_mutex_is_held(void);
/* Takes that of the runtime, or drops it. */
void probe_hold_the_runtimes_mutex(bool hold);
/* Whether the system has a barrier, once a thread has a block. */
bool probe_has_barrier(void);
/* Has the calling thread's next operation on a level's word go for a reserve. */
void probe_make_hot(cnt_impl_level *c);
/* The calling thread yields at every so many events, so that calls overlap even on one core. */
void probe_yield_every(unsigned period);
/* The calling thread makes this call once, when it next takes any of the library's locks. */
void probe_at_next_lock(void (*call)(void));

/* Only in the build with COUNT_MEMORY: bytes from CNT_CALLOC that are not yet freed. */
size_t probe_memory(void);
/* In that build: how often the calling thread has called CNT_CALLOC. */
uint64_t probe_allocations(void);
/* In that build: after so many more of the calling thread's allocations, `count` of them fail. */
void probe_refuse_memory(uint64_t after, uint64_t count);
/* Only in the build with CNT_DEBUG: the next report on this thread goes to *message, not abort. */
void probe_catch_report(const char **message);

#endif
