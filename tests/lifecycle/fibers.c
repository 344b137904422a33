/* A fiber that moves to another thread between any two uses. Built with -O2 -flto, with and without
 * CNT_FIBER_SAFE. */
#include "counters.h"
#include "crew.h"

#include <ucontext.h>

enum { MOVES = 200 };

static ucontext_t fiber, scheduler;
static char stack[1 << 18];

#ifdef CNT_FIBER_SAFE
static counters all = COUNTERS_INIT;

/* Updated just after each move. If the fiber keeps the storage of its first thread, that reaches
 * the threshold; if it keeps that of the thread before, one thread is missing from the bound. */
static cnt_sloppy users = CNT_SLOPPY_INIT(MOVES / 2);

#define BEFORE_MOVE() counters_use(&all)
#define AFTER_MOVE() (cnt_inc(&users), counters_use(&all))

static void check(int threads) {
    CHECK_EQ(all.finished, 2 * MOVES - 1);
    CHECK_EQ(cnt_read_fast(&users), 0);
    CHECK_EQ(cnt_error_bound(&users), threads * (MOVES / 2 - 1));
    counters_check_room(&all);
}
#else
static cnt_striped striped;
#define BEFORE_MOVE() cnt_inc(&striped)
#define AFTER_MOVE() cnt_inc(&striped)

static void check(int threads) {
    (void)threads;
    CHECK_EQ(cnt_read(&striped), 2 * MOVES - 1);
}
#endif

/* Through a pointer, as a fiber library's own switch would be: the compiler keeps nothing in
 * registers across a call that it knows to be swapcontext. */
static int (*volatile switch_to)(ucontext_t *, const ucontext_t *) = swapcontext;

static void run_fiber(void) {
    for (;;) {
        BEFORE_MOVE();
        CHECK(!switch_to(&fiber, &scheduler));
        AFTER_MOVE();
    }
}

static void resume(void *unused) {
    (void)unused;
    CHECK(!switch_to(&scheduler, &fiber));
}

int main(void) {
    actor *threads[3];
    CHECK_EQ(cnt_signal_install(THEFT_SIGNAL), CNT_OK);
    CHECK(!getcontext(&fiber));
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&fiber, run_fiber, 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = actor_start();
    for (size_t i = 0; i < MOVES; i++)
        actor_do(threads[i % COUNT_OF(threads)], resume, NULL);
    check(COUNT_OF(threads));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        actor_end(threads[i]);
    return 0;
}
