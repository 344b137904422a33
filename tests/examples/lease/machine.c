/* machine ORACLE NUMBER PORT LIMIT TERM_MS IDLE_SHARE: one of five machines under a lease. It
 * obeys a command a line, and answers each with its share, what it holds, and Redis's
 * problem. */
#define _POSIX_C_SOURCE 200809L
#include "../../../docs/examples/lease/lease.h"

#include "../../../docs/examples/common/program.h"
#include "world.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>

enum { WORKERS = 2, MACHINES = 5, BITS = 12, FIELD = (1 << BITS) - 1 };

/* In a file that all machines map. It owes nothing to cnt or to Redis. */
static struct oracle {
    _Atomic uint64_t held; /* a field for each machine, so that one addition sees all at once */
    _Atomic uint64_t peak; /* of their sum */
} * oracle;

static struct lease lease;
static int number;

/* The main thread writes these only while the workers wait for their turn. */
static uint64_t clock_time, to_hold, busy_amount, brief_amount;
static bool done;

static pthread_barrier_t turn;
static atomic_bool stepping;
static char problem[200];
static pthread_mutex_t problem_mutex = PTHREAD_MUTEX_INITIALIZER;

static void report(const char *text) {
    pthread_mutex_lock(&problem_mutex);
    snprintf(problem, sizeof problem, "%s", text ? text : "");
    pthread_mutex_unlock(&problem_mutex);
}

static uint64_t field(uint64_t word, int machine) { return word >> BITS * machine & FIELD; }

static bool take(uint64_t n) {
    if (!lease_try_acquire(&lease, n))
        return false;
    uint64_t added = n << BITS * number, total = 0;
    uint64_t word = atomic_fetch_add(&oracle->held, added) + added;
    for (int i = 0; i < MACHINES; i++)
        total += field(word, i);
    uint64_t peak = oracle->peak;
    while (peak < total && !atomic_compare_exchange_weak(&oracle->peak, &peak, total))
        continue;
    return true;
}

static void give(uint64_t n) {
    oracle->held -= n << BITS * number;
    lease_release(&lease, n);
}

/* When busy, each worker gives back all and takes all that it can. Otherwise the first holds on to
 * what it was told to, and may take more for a moment. */
static uint64_t pass(uint64_t held, bool first) {
    uint64_t kept = first ? to_hold : 0;
    for (; held > kept; held--)
        give(1);
    while (busy_amount && take(busy_amount))
        held += busy_amount;
    while (held < kept && take(1))
        held++;
    if (first && brief_amount && take(brief_amount))
        give(brief_amount);
    return held;
}

/* The workers race with each step, and then pass once more so that the answer is settled. */
static void *work(void *first) {
    uint64_t held = 0;
    for (pthread_barrier_wait(&turn); !done; pthread_barrier_wait(&turn)) {
        for (; stepping; world_nap())
            held = pass(held, first);
        held = pass(held, first);
        pthread_barrier_wait(&turn);
    }
    give(held);
    return NULL;
}

static bool obey(const char *verb, const char *word) {
    uint64_t value = strtoull(word, NULL, 10);
    if (strcmp(verb, "step") == 0) {
        clock_time = value;
    } else if (strcmp(verb, "busy") == 0) {
        busy_amount = value;
        to_hold = 0;
    } else if (strcmp(verb, "hold") == 0) {
        busy_amount = 0;
        to_hold = value;
    } else if (strcmp(verb, "brief") == 0) {
        brief_amount = value;
    } else if (strcmp(verb, "bury") == 0) { /* a killed machine holds nothing */
        oracle->held &= ~((uint64_t)FIELD << BITS * value);
    } else if (strcmp(verb, "deliver") == 0) {
        return world_deliver_hoarded();
    } else {
        return strcmp(verb, "network") == 0 && world_set_network(word);
    }
    return true;
}

static void settle_and_answer(void) {
    stepping = true;
    pthread_barrier_wait(&turn);
    world_step(clock_time);
    stepping = false;
    pthread_barrier_wait(&turn);
    uint64_t held = field(oracle->held, number);
    pthread_mutex_lock(&problem_mutex);
    printf("%" PRIu64 " %" PRIu64 " %s\n", cnt_limit(&lease.quota), held, problem);
    pthread_mutex_unlock(&problem_mutex);
    fflush(stdout);
}

int main(int argc, char **argv) {
    if (argc != 7)
        fail_with_usage("usage: machine ORACLE NUMBER PORT LIMIT TERM_MS IDLE_SHARE\n");
    oracle =
        mmap(NULL, sizeof *oracle, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[1], O_RDWR), 0);
    number = (int)strtol(argv[2], NULL, 10);
    struct lease_options options = {.host = "127.0.0.1",
                                    .port = (uint16_t)strtoul(argv[3], NULL, 10),
                                    .key = "units",
                                    .limit = strtoull(argv[4], NULL, 10),
                                    .term_ms = (uint32_t)strtoul(argv[5], NULL, 10),
                                    .idle_share = strtoull(argv[6], NULL, 10),
                                    .report = report};
    if (oracle == MAP_FAILED || lease_start(&lease, &options) != CNT_OK)
        fail("cannot start");
    pthread_t workers[WORKERS];
    pthread_barrier_init(&turn, NULL, WORKERS + 1);
    for (int i = 0; i < WORKERS; i++)
        workers[i] = start_thread(work, i == 0 ? workers : NULL);

    for (char verb[16], word[32]; scanf("%15s %31s", verb, word) == 2; settle_and_answer())
        if (!obey(verb, word))
            fail("cannot obey");

    done = true;
    pthread_barrier_wait(&turn);
    for (int i = 0; i < WORKERS; i++)
        pthread_join(workers[i], NULL);
    if (lease_acquire(&lease, options.limit + 1, CNT_FOREVER) != CNT_TOO_LARGE)
        fail("waited for more than the whole limit");
    world_set_network("up");
    lease_stop(&lease);
    return 0;
}
