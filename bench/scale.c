/* How time and memory follow the numbers of threads and counters. Each of these benchmarks has a
 * process of its own. */
#define _GNU_SOURCE
#include "cnt.h"
#include "system.h"
#include "words.h"
#include "workload.h"

#include <pthread.h>
#include <stdlib.h>

static cnt_stat stat;
static cnt_eventual eventual;
static cnt_quota quota = CNT_QUOTA_INIT(CNT_LIMIT_MAX);

/* A crowd of threads that count once and then sleep. */
static struct {
    long size;
    bool gone;
    uint64_t read;
} crowd;

static void count_in_cnt(long index) {
    (void)index;
    bench_crowd_meet();
    cnt_inc(&stat);
    cnt_inc(&eventual);
    for (int i = 0; i < 600; i++) { /* enough to earn a reserve */
        bench_require(cnt_try_acquire(&quota, 1));
        cnt_release(&quota, 1);
    }
    bench_require(cnt_try_acquire(&quota, 1));
    bench_crowd_meet();
    bench_crowd_meet();
}

/* The baseline: each thread allocates a word, and a reader follows a pointer to each. */
static atomic_word *words[10000];

static void count_in_word(long index) {
    bench_crowd_meet();
    bench_require(words[index] = calloc(1, 64));
    plain_add(words[index], 1);
    bench_crowd_meet();
    bench_crowd_meet();
    free(words[index]);
}

static __attribute__((noinline)) uint64_t read_words(void) {
    uint64_t sum = 0;
    for (long i = 0, size = crowd.size; i < size; i++)
        sum += peek(words[i]);
    return sum;
}

static void gather_with(long size, void (*member)(long)) {
    crowd.size = size;
    crowd.gone = false;
    bench_crowd_start(size, member);
    double before = bench_resident();
    bench_crowd_meet();
    bench_crowd_meet();
    bench_note("bytes", (bench_resident() - before) / (double)size);
}

static void gather(long size) {
    gather_with(size, count_in_cnt);
    cnt_refresh();
}

static void gather_words(long size) { gather_with(size, count_in_word); }

static void disperse(void) {
    bench_crowd_meet();
    bench_crowd_join();
    crowd.gone = true;
}

static void gather_and_disperse(long size) {
    gather(size);
    disperse();
}

static bool crowd_finish(uint64_t operations) {
    bool right = crowd.read == operations * (uint64_t)crowd.size;
    if (!crowd.gone)
        disperse();
    crowd.read = 0;
    cnt_destroy(&stat);
    cnt_destroy(&eventual);
    cnt_destroy(&quota);
    return right;
}

/* A small crowd is read more often, or starting the clock would count. */
static const long small[] = {1, 2, 10, 100, -1}, large[] = {1000, 10000, -1};

#define READS(id, setup, look, few, many) \
    static void id##_run(int thread, long operations) { \
        uint64_t read = 0; \
        (void)thread; \
        REPEAT(operations, read += (uint64_t)(look)) \
        crowd.read += read; \
    } \
    WORKLOAD(id##_small, "scale/" #id, setup, id##_run, crowd_finish, 1, small, few, \
             .operations = (few)) \
    WORKLOAD(id##_large, "scale/" #id, setup, id##_run, crowd_finish, 1, large, many, \
             .operations = (many))

READS(read, gather, cnt_read(&stat), 100000, 400)
READS(read_words, gather_words, read_words(), 100000, 400)
READS(read_ended, gather_and_disperse, cnt_read(&stat), 100000, 400)
READS(read_quota, gather, cnt_read(&quota), 100000, 400)
READS(read_fast, gather, cnt_read_fast(&eventual), 20000000, 20000000)

/* Many counters, all in use by the main thread. */
static cnt_stat *many;
static long many_count;
static double resident_before;

static void allocate_many(long count) {
    many_count = count;
    many = calloc((size_t)count + 1, sizeof *many);
    bench_require(many);
    resident_before = bench_resident();
}

static void use_many(long count) {
    allocate_many(count);
    for (long i = 0; i < count; i++)
        cnt_add(&many[i], 0);
}

static bool many_finish(uint64_t operations) {
    bench_note("grown", bench_resident() - resident_before);
    for (long i = many_count; i-- > 0;) {
        operations -= (uint64_t)cnt_read(&many[i]);
        cnt_destroy(&many[i]);
    }
    free(many);
    return !many_count || operations == 0;
}

static void *touch_last(void *unused) {
    if (many_count)
        cnt_inc(&many[many_count - 1]);
    return unused;
}

static void threads_run(int thread, long operations) {
    (void)thread;
    resident_before = bench_resident();
    for (pthread_t one; operations--;)
        bench_require(!pthread_create(&one, NULL, touch_last, NULL) && !pthread_join(one, NULL));
}

static void first_uses_run(int thread, long operations) {
    (void)thread, (void)operations;
    for (long i = 0; i < many_count; i++)
        cnt_inc(&many[i]);
}

static bool first_uses_finish(uint64_t operations) {
    return many_finish(operations * (uint64_t)many_count);
}

static const long existing[] = {0, 1, 1000, 1000000, -1};
static const long populations[] = {10000, 100000, 1000000, -1};
WORKLOAD(threads, "scale/thread", use_many, threads_run, many_finish, 1, existing, 2000,
         .operations = 2000)
WORKLOAD(first_uses, "scale/counters", allocate_many, first_uses_run, first_uses_finish, 1,
         populations, 1, .operations = 1)

static uint64_t cycled;

static void cycles_setup(long unused) {
    (void)unused;
    bench_require(cnt_thread_attach() == CNT_OK);
    resident_before = bench_resident();
}

static void stat_cycles(int thread, long operations) {
    for ((void)thread; operations--; cnt_destroy(&stat)) {
        cnt_inc(&stat);
        cycled += (uint64_t)cnt_read(&stat);
    }
}

static void quota_cycles(int thread, long operations) {
    for ((void)thread; operations--; cnt_destroy(&quota))
        cycled += cnt_try_acquire(&quota, 1);
}

static bool cycles_finish(uint64_t operations) {
    bool right = cycled == operations;
    bench_note("grown", bench_resident() - resident_before);
    cycled = 0;
    return right;
}

WORKLOAD(stat_cycles, "scale/cycle_stat", cycles_setup, stat_cycles, cycles_finish, 1,
         .batch = 1000, .operations = 1000000)
WORKLOAD(quota_cycles, "scale/cycle_quota", cycles_setup, quota_cycles, cycles_finish, 1,
         .batch = 1000, .operations = 1000000)

TABLE(BENCH_DETAILS, "Reads among many threads",
      "One thread reads. The others have each updated three counters, and are asleep. The work is "
      "the same for each of them, but the time is not: a read slows as their pages outgrow the "
      "caches and the TLB. A quota has taken back most of a large crowd's reserves, as idle.")
COLUMN("bytes", "resident bytes a thread")
ROW("scale/read/{}", "`cnt_read` of a sum, threads: {}", "scale/read_words/{}",
    "a pointer to each thread's word", .target = "1.5 at 1,000",
    .cause = "Each thread's word is on a page of its own, where the baseline's words share pages "
             "of the heap.")
ROW("scale/read_ended/{}", "`cnt_read` of a sum, threads that have ended: {}")
ROW("scale/read_quota/{}", "`cnt_read` of a quota, threads: {}")
ROW("scale/read_fast/{}", "`cnt_read_fast` of a `cnt_eventual`, threads: {}")

TABLE(BENCH_DETAILS, "Many counters", "These run on one thread.")
COLUMN("grown", "resident bytes gained")
ROW("scale/thread/{}", "start and join a thread that updates the last of {} counters")
ROW("scale/counters/{}", "first use of {} `cnt_stat`s, in all")
ROW("scale/cycle_stat", "create, use and destroy a `cnt_stat`, each of a million times")
ROW("scale/cycle_quota", "create, use and destroy a `cnt_quota`, each of a million times")
