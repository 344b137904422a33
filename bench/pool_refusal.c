/* A full pool's slowest refusal, which is one that looks for dead holders. */
#define _GNU_SOURCE
#include "cnt.h"
#include "system.h"
#include "workload.h"

#if CNT_HAS_POOL
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static cnt_pool *pool;
static cnt_seat seat;
static long holders;
static int lifeline[2]; /* the holders end when this pipe closes */

static __attribute__((noreturn)) void hold(int ready) {
    char holds = (char)(!close(lifeline[1]) && cnt_pool_join(pool, &seat) == CNT_OK &&
                        cnt_try_acquire(&seat, 1));
    _exit(write(ready, &holds, 1) != 1 || read(lifeline[0], &holds, 1) != 0);
}

static void setup(long count) {
    int ready[2];
    holders = bench_size(count);
    pool = mmap(NULL, sizeof *pool, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    bench_require(pool != MAP_FAILED && cnt_pool_init(pool, (uint64_t)holders) == CNT_OK);
    bench_require(!pipe(lifeline) && !pipe(ready));
    for (long i = 0; i < holders; i++) {
        char holds;
        pid_t child = fork();
        if (!child)
            hold(ready[1]);
        bench_require(child > 0 && read(ready[0], &holds, 1) == 1 && holds);
    }
    bench_require(!close(ready[0]) && !close(ready[1]) && cnt_pool_join(pool, &seat) == CNT_OK);
}

static uint64_t slowest;

static void run(int thread, long operations) {
    (void)thread, (void)operations;
    slowest = 0;
    for (long i = 0; i < bench_size(60); i++) {
        bench_sleep(10000000);
        uint64_t start = bench_thread_cpu();
        bench_require(!cnt_try_acquire(&seat, 1));
        uint64_t spent = bench_thread_cpu() - start;
        slowest = spent > slowest ? spent : slowest;
    }
}

static bool finish(uint64_t operations) {
    bool right = operations && cnt_read(pool) == (uint64_t)holders;
    bench_note("ns", (double)slowest);
    cnt_seat_leave(&seat);
    bench_require(!close(lifeline[0]) && !close(lifeline[1]));
    for (int status; holders--;)
        right &= wait(&status) > 0 && !status;
    return !munmap(pool, sizeof *pool) && right;
}

static const long counts[] = {10, 1000, -1};
WORKLOAD(refusal, "processes/refusal", setup, run, finish, .arguments = counts, ONE_RUN)

TABLE(BENCH_DETAILS, "A full pool with many holders",
      "Each holder is a live process with one unit. Another asks for a unit every 10 ms, 60 times.",
      .measure = "CPU time")
ROW("processes/refusal/1000", "the slowest refusal, with 1,000 holders", "processes/refusal/10",
    "with 10", .target = "1 ms", .reference = true)
#endif
