/* A program for test_gdb.py, as C or C++. When it calls dump_here, LIVE threads are asleep with
 * counts and reserves, and ENDED threads have left theirs behind. */
#define CNT_IMPLEMENTATION
#include "cnt.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum { LIVE = 3, ENDED = 20, LIMIT = 1000000 };

cnt_stat requests, taken, unused, damaged;
cnt_eventual eventual, draining = CNT_EVENTUAL_DRAINING_INIT;
cnt_sloppy sloppy = CNT_SLOPPY_INIT(100);
cnt_striped striped;
cnt_gauge gauge;
cnt_approx approx = CNT_APPROX_INIT(LIMIT);
cnt_exact exact = CNT_EXACT_INIT(LIMIT);
cnt_signal signalled = CNT_SIGNAL_INIT(LIMIT);
cnt_quota server = CNT_QUOTA_INIT(CNT_UNLIMITED), tenant, closed = CNT_QUOTA_INIT(9);
cnt_quota fresh = CNT_QUOTA_INIT(5), outer = CNT_QUOTA_INIT(50), inner;
#ifdef __cplusplus
cnt_owned<cnt_quota> owned(8);
#endif

static pthread_barrier_t counted, ending;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;

static void require(bool truth) {
    if (!truth)
        abort();
}

/* The block of a thread that has ended may come with a reserve, but a revoked one. */
static bool has_drawn(const cnt_impl_level *c) {
    const cnt_impl_cell *cell = cnt_impl_reserve_own(c);
    return cell && !cnt_impl_cell_is_revoked(cell);
}

/* Leaves 7 units in a limit, through a reserve. */
#define HOLD_SEVEN(c, add, undo) \
    while (!has_drawn(&(c)->core)) { \
        require(add(c, 1)); \
        undo; \
    } \
    require(add(c, 7))

static void *count(void *stays) {
    pthread_mutex_lock(&turn);
    cnt_add(&requests, 7);
    cnt_add(&taken, 7);
    cnt_add(&eventual, 7);
    cnt_add(&draining, 7);
    cnt_add(&sloppy, 1000);
    cnt_sub(&sloppy, 1007);
    cnt_add(&striped, 7);
    cnt_sub(&gauge, 7);
    HOLD_SEVEN(&approx, cnt_try_add, require(cnt_try_sub(&approx, 1)));
    HOLD_SEVEN(&exact, cnt_try_add, require(cnt_try_sub(&exact, 1)));
    HOLD_SEVEN(&signalled, cnt_try_add, require(cnt_try_sub(&signalled, 1)));
    HOLD_SEVEN(&tenant, cnt_try_acquire, cnt_release(&tenant, 1));
    pthread_mutex_unlock(&turn);
    pthread_barrier_wait(stays ? &counted : &ending);
    if (stays) {
        for (;;)
            pause();
    }
    return NULL;
}

static void start(pthread_t *threads, int number, void *stays) {
    pthread_attr_t small; /* each stack is in the core */
    require(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 256 << 10));
    for (int i = 0; i < number; i++)
        require(!pthread_create(&threads[i], &small, count, stays));
}

void dump_here(void) {}

void acquire_at_two_levels(void) { require(cnt_try_acquire(&inner, 10)); }

int main(void) {
    pthread_t threads[ENDED];
    require(cnt_signal_install(SIGURG) == CNT_OK);
    require(cnt_quota_init_child(&tenant, LIMIT, &server) == CNT_OK);
    require(cnt_quota_init_child(&inner, 40, &outer) == CNT_OK);
    require(cnt_try_acquire(&server, 1000) && cnt_try_acquire(&closed, 4));
    require(cnt_try_acquire(&inner, 1));
    cnt_close(&closed);
    pthread_barrier_init(&ending, NULL, ENDED);
    pthread_barrier_init(&counted, NULL, LIVE + 1);

    start(threads, ENDED, NULL);
    for (int i = 0; i < ENDED; i++)
        pthread_join(threads[i], NULL);
    cnt_refresh();
    require(cnt_take(&taken) == cnt_take(&striped));
    start(threads, LIVE, &counted);
    pthread_barrier_wait(&counted);

    damaged.place.slot = UINT64_C(1) << 50;
    dump_here();
    acquire_at_two_levels();
    _exit(0);
}
