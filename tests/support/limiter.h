/* One interface over the limits and the quota, for the promises that they share. */
#ifndef LIMITER_H
#define LIMITER_H

#include "check.h"
#include "crew.h"
#include "probes.h"

typedef enum flavour { APPROX, EXACT, SIGNAL, QUOTA } flavour;

typedef struct limiter {
    flavour kind;
    union {
        cnt_approx approx;
        cnt_exact exact;
        cnt_signal signal;
        cnt_quota quota;
        cnt_impl_level core;
    };
} limiter;

/* For SIGNAL it also installs the handler, on SIGUSR1. */
cnt_status limiter_init(limiter *l, flavour kind, uint64_t limit);
/* Makes l a child of parent. */
cnt_quota *child_of(cnt_quota *parent, limiter *l, uint64_t limit);
void limiter_destroy(limiter *l);
bool limiter_add(limiter *l, uint64_t n);
/* A quota releases, so n must be held. */
bool limiter_sub(limiter *l, uint64_t n);
uint64_t limiter_read(const limiter *l);
uint64_t limiter_limit(const limiter *l);
cnt_status limiter_set_limit(limiter *l, uint64_t limit);

/* Adds and subtracts 1 until the calling thread has a reserve, or has surely paid for any theft. */
bool limiter_try_to_draw(limiter *l);
/* The same, and checks that it has one. */
void limiter_draw(void *l);
/* A new actor that has done so. */
actor *limiter_holder(limiter *l);
/* The same as limiter_add or limiter_sub, on an actor. */
bool limiter_add_on(actor *a, limiter *l, uint64_t n);
bool limiter_sub_on(actor *a, limiter *l, uint64_t n);
/* Checks that `room` can be added, and not one more. It stays added. */
void limiter_fill(limiter *l, uint64_t room);

/* Each defines the test `name` in several flavours' suites. The body that follows has `kind`. */
#define FLAVOUR_TEST(suite, kind, name) \
    Test(suite, name) { name(kind); }
#define TEST_EXACT_FLAVOURS(name) \
    static void name(flavour kind); \
    FLAVOUR_TEST(exact, EXACT, name) \
    FLAVOUR_TEST(signal, SIGNAL, name) \
    FLAVOUR_TEST(quota, QUOTA, name) \
    static void name(flavour kind)
#define TEST_LIMITS(name) \
    static void name(flavour kind); \
    FLAVOUR_TEST(approx, APPROX, name) \
    FLAVOUR_TEST(exact, EXACT, name) \
    FLAVOUR_TEST(signal, SIGNAL, name) \
    static void name(flavour kind)
#define TEST_ALL_FLAVOURS(name) \
    static void name(flavour); \
    FLAVOUR_TEST(approx, APPROX, name) \
    TEST_EXACT_FLAVOURS(name)

#endif
