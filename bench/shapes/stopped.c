/* How often a thread that is stopped at a random instruction holds up another. */
#define _GNU_SOURCE
#include "../system.h"
#include "shape.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

enum { VICTIM, WITNESS };
enum { ENOUGH = 1000, POLL_NS = 50000, PATIENCE_NS = 10000000 };

static struct { atomic_word requests APART; } done[2];
static atomic_bool over APART;
static void (*request)(level *tenant);
static uint64_t amount;
static long stops, held_up;

static void allocate(level *l) {
    if (level_take(l, amount))
        level_give(l, amount);
}

static void allocate_in_child(level *tenant) {
    level child;
    level_init(&child, 2 * amount, tenant);
    for (int i = 0; i < 4; i++)
        allocate(&child);
    level_destroy(&child);
}

static void serve(long thread) {
    uint64_t seed = workers[thread].seed;
    while (!atomic_load_explicit(&over, memory_order_relaxed)) {
        request(&tenants[random_tenant(&seed)].quota);
        plain_add(&done[thread].requests, 1);
    }
}

/* Pipes, by which the victim says that it has stopped and hears that it may go on. */
static int stopped[2], resumed[2];

static void stand_still(int signal) {
    int saved = errno;
    char byte = (char)signal;
    if (write(stopped[1], &byte, 1) != 1 || read(resumed[0], &byte, 1) != 1)
        _exit(1);
    errno = saved;
}

static void start(uint64_t each, void (*kind)(level *)) {
    const struct sigaction action = {.sa_handler = stand_still, .sa_flags = SA_RESTART};
    bench_require(!pipe(stopped) && !pipe(resumed) && !sigaction(SIGUSR2, &action, NULL));
    amount = each, request = kind;
    tree_plant(3 * amount, 2, 2 * amount);
    bench_crowd_start(2, serve);
}

static bool makes_progress(int thread, uint64_t patience) {
    const uint64_t goal = peek(&done[thread].requests) + ENOUGH, began = bench_now();
    while (peek(&done[thread].requests) < goal && bench_now() - began < patience)
        bench_sleep(POLL_NS);
    return peek(&done[thread].requests) >= goal;
}

static void stop_at_random(int thread, long operations) {
    (void)thread, (void)operations;
    bench_pin(-1);
    for (stops = held_up = 0; stops < bench_size(100); stops++) {
        char byte;
        makes_progress(VICTIM, UINT64_MAX);
        bench_crowd_signal(VICTIM, SIGUSR2);
        bench_require(read(stopped[0], &byte, 1) == 1);
        held_up += !makes_progress(WITNESS, PATIENCE_NS);
        bench_require(write(resumed[1], &byte, 1) == 1);
    }
}

static bool finish(uint64_t operations) {
    over = true;
    bench_crowd_join();
    over = false;
    for (int i = 0; i < 2; i++)
        bench_require(!close(stopped[i]) && !close(resumed[i]));
    bench_note("held_up", 100 * (double)held_up / (double)stops);
    return tree_fell(0) && operations;
}

TABLE(BENCH_STALLS, "A thread that is stopped",
      "Two threads make requests to two tenants. Each tenant has room for two allocations, and the "
      "root for three. A signal stops one thread at a random instruction, 100 times. The other "
      "counts as held up if it then fails to finish 1,000 requests in 10 ms.",
      .measure = "stops that held it up, %")

#define STOPS(id, each, kind, title) \
    static void id##_setup(long unused) { (void)unused, start(each, kind); } \
    WORKLOAD(id, "stopped/" #id "/" DESIGN, id##_setup, stop_at_random, finish, ONE_RUN) \
    ROW("stopped/" #id "/cnt", title, "stopped/" #id "/plain", "the plain design", \
        .figure = "held_up", .reference = true)

STOPS(unit, 1, allocate, "a request allocates one unit")
STOPS(gib, GIB, allocate, "a request allocates 1 GiB")
STOPS(gib_child, GIB, allocate_in_child,
      "a request makes a child, allocates 1 GiB four times, and destroys it")
