#include "limiter.h"

#include <signal.h>

SUITE(approx);
SUITE(exact);
SUITE(signal);
SUITE(quota);

#define ON_LIMIT(l, call, ...) \
    ((l)->kind == APPROX  ? call(&(l)->approx, __VA_ARGS__) \
     : (l)->kind == EXACT ? call(&(l)->exact, __VA_ARGS__) \
                          : call(&(l)->signal, __VA_ARGS__))
#define ON_ANY(l, call) \
    ((l)->kind == APPROX   ? call(&(l)->approx) \
     : (l)->kind == EXACT  ? call(&(l)->exact) \
     : (l)->kind == SIGNAL ? call(&(l)->signal) \
                           : call(&(l)->quota))

cnt_status limiter_init(limiter *l, flavour kind, uint64_t limit) {
    l->kind = kind;
    if (kind == SIGNAL)
        CHECK_EQ(cnt_signal_install(SIGUSR1), CNT_OK);
    return kind == APPROX   ? cnt_approx_init(&l->approx, limit)
           : kind == EXACT  ? cnt_exact_init(&l->exact, limit)
           : kind == SIGNAL ? cnt_signal_init(&l->signal, limit)
                            : cnt_quota_init(&l->quota, limit);
}

cnt_quota *child_of(cnt_quota *parent, limiter *l, uint64_t limit) {
    l->kind = QUOTA;
    CHECK_EQ(cnt_quota_init_child(&l->quota, limit, parent), CNT_OK);
    return &l->quota;
}

void limiter_destroy(limiter *l) { ON_ANY(l, cnt_destroy); }
uint64_t limiter_read(const limiter *l) { return ON_ANY(l, cnt_read); }
uint64_t limiter_limit(const limiter *l) { return ON_ANY(l, cnt_limit); }

bool limiter_add(limiter *l, uint64_t n) {
    return l->kind == QUOTA ? cnt_try_acquire(&l->quota, n) : ON_LIMIT(l, cnt_try_add, n);
}

bool limiter_sub(limiter *l, uint64_t n) {
    if (l->kind != QUOTA)
        return ON_LIMIT(l, cnt_try_sub, n);
    cnt_release(&l->quota, n);
    return true;
}

cnt_status limiter_set_limit(limiter *l, uint64_t limit) {
    return l->kind == QUOTA ? cnt_set_limit(&l->quota, limit) : ON_LIMIT(l, cnt_set_limit, limit);
}

bool limiter_try_to_draw(limiter *l) {
    for (int round = 0; round < 100000; round++) {
        CHECK(limiter_add(l, 1) && limiter_sub(l, 1));
        if (probe_has_drawn(&l->core))
            return true;
    }
    return false;
}

void limiter_draw(void *l) { CHECK(limiter_try_to_draw(l)); }

actor *limiter_holder(limiter *l) {
    actor *holder = actor_start();
    actor_do(holder, limiter_draw, l);
    return holder;
}

typedef struct request {
    bool (*change)(limiter *, uint64_t);
    limiter *l;
    uint64_t n;
    bool done;
} request;

static void serve(void *argument) {
    request *r = argument;
    r->done = r->change(r->l, r->n);
}

static bool change_on(actor *a, request r) {
    actor_do(a, serve, &r);
    return r.done;
}

bool limiter_add_on(actor *a, limiter *l, uint64_t n) {
    return change_on(a, (request){limiter_add, l, n, false});
}

bool limiter_sub_on(actor *a, limiter *l, uint64_t n) {
    return change_on(a, (request){limiter_sub, l, n, false});
}

void limiter_fill(limiter *l, uint64_t room) {
    CHECK(limiter_add(l, room));
    CHECK(!limiter_add(l, 1));
}
