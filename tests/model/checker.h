/* Relacy behind a C interface. It is slow to compile and redefines much of the C library, so only
 * checker.cpp includes it, and cnt.h is checked as the C that it is. */
#ifndef MODEL_CHECKER_H
#define MODEL_CHECKER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { MODEL_THREADS = 3 };

/* The bounds of an exhaustive search. */
typedef struct model_bounds {
    unsigned preemptions;
    unsigned stale_loads; /* that miss the latest value */
} model_bounds;

typedef struct model_test {
    const char *name;
    unsigned threads; /* 2 or 3 */
    unsigned samples; /* random executions */
    unsigned searches;
    model_bounds bounds[2]; /* of each of those */
    bool sequential;        /* no load is stale, so that the order of steps is real time */
    bool frees; /* also preempts after a write or an unlock, before the plain code there */
    void (*before)(void); /* happens before every thread */
    void (*thread)(unsigned index);
    void (*interpose)(bool writes); /* if set, runs before each step that can race */
    void (*after)(void);            /* happens after every thread */
} model_test;

/* Prints one line, and after a failure the execution that led to it. */
bool model_check(const model_test *test);

/* A line of source, for that history. */
typedef struct model_site {
    const char *function, *file;
    unsigned line;
} model_site;
#define MODEL_HERE \
    __extension__({ \
        static const model_site model_here = {__func__, __FILE__, __LINE__}; \
        &model_here; \
    })

void model_fail(const char *message, const model_site *site);
#define MODEL_EXPECT(truth) ((truth) ? (void)0 : model_fail(#truth, MODEL_HERE))

/* The search tries each result, from 0 to count - 1. */
unsigned model_choose(unsigned count);

/* The running thread. `before` and `after` can act as any. */
unsigned model_thread(void);
void model_act_as(unsigned thread);
void model_yield(const model_site *site);
/* Has a thread run the handler before its next atomic operation. This orders no memory. */
void model_interrupt(unsigned thread, void (*handler)(void));

/* Each of these objects is a handle that is made at first use, so zeroed memory is ready to use and
 * memset initialises it again. Using one that has been freed fails the check. */
typedef struct model_word {
    uint64_t handle;
} model_word;
typedef struct model_mutex {
    uint64_t handle;
} model_mutex;
typedef struct model_event {
    uint64_t handle;
} model_event;

/* Fills memory with MODEL_FREED, which fails unless every use of a word in it happens before. */
enum { MODEL_FREED = 0xdd };
void model_free(void *memory, size_t size);

/* An order is a set of two halves. A CAS that fails has only the acquire half of its order. */
typedef unsigned model_order;
enum { MODEL_RELAXED, MODEL_ACQUIRE, MODEL_RELEASE, MODEL_ACQ_REL };
uint64_t model_load(const model_word *word, model_order order, const model_site *site);
void model_store(model_word *word, uint64_t value, model_order order, const model_site *site);
uint64_t model_add(model_word *word, uint64_t value, model_order order, const model_site *site);
uint64_t model_swap(model_word *word, uint64_t value, model_order order, const model_site *site);
bool model_cas(model_word *word, uint64_t *old, uint64_t value, model_order order,
               const model_site *site);
/* Takes a word out of the search: it is always up to date, and no thread is preempted for it. */
void model_ignore(const model_word *word);
/* The same, and quicker, for one stretch of memory in which every word stays 0. */
void model_keep_zero(const void *begin, const void *end);
void model_barrier(const model_site *site);

void model_lock(model_mutex *mutex, const model_site *site);
bool model_try_lock(model_mutex *mutex, const model_site *site);
void model_unlock(model_mutex *mutex, const model_site *site);
/* Tells the search that the running thread has taken a lock of any kind, or dropped it. Steps under
 * one lock do not race. */
void model_note_lock(const void *lock, bool held);
bool model_holds_a_lock(void);
bool model_holds_a_mutex(void);
/* Wakes every thread that waits for the event. */
void model_wake(model_event *event, const model_site *site);
/* Returns false after a timeout, which may come at any point of a timed wait. Without a mutex, the
 * wait orders no memory. */
bool model_wait(model_event *event, model_mutex *mutex, bool timed, const model_site *site);

/* Writes one plain variable: a data race unless every earlier write happens before this one. */
void model_use_resource(const model_site *site);

#ifdef __cplusplus
}
#endif

#endif
