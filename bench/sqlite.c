/* SQLite on two threads, each with a database of its own, under four ways to limit its heap. */
#include "catalog.h"
#include "docs/examples/sqlite/sqlite_heap.h"
#include "words.h"
#include "workload.h"

#include <stdio.h>

enum { ROWS = 1000, LIMIT = 64 << 20, TOLERANCE = 256 << 10 };

static struct {
    sqlite3 *database APART;
    uint64_t seed, rows_seen;
} own[2];

/* SQLite's allocator as it comes. Like the example's, it is malloc with a size in front. */
static sqlite3_mem_methods stock;

static void execute(sqlite3 *database, const char *sql, int (*row)(void *, int, char **, char **),
                    void *context) {
    bench_require(sqlite3_exec(database, sql, row, context, NULL) == SQLITE_OK);
}

static int add_up(void *total, int count, char **values, char **names) {
    (void)count, (void)names;
    *(uint64_t *)total += strtoull(values[0], NULL, 10);
    return 0;
}

static void use_stock(bool statistics) {
    if (!stock.xMalloc)
        bench_require(sqlite3_config(SQLITE_CONFIG_GETMALLOC, &stock) == SQLITE_OK);
    bench_require(sqlite3_config(SQLITE_CONFIG_MALLOC, &stock) == SQLITE_OK);
    bench_require(sqlite3_config(SQLITE_CONFIG_MEMSTATUS, (int)statistics) == SQLITE_OK);
}

/* On the thread that will use it, so that its memory comes from that thread's arena. */
static sqlite3 *open_database(void) {
    sqlite3 *database;
    char sql[300];
    bench_require(sqlite3_open(":memory:", &database) == SQLITE_OK);
    snprintf(sql, sizeof sql,
             "CREATE TABLE items(id INTEGER PRIMARY KEY, name TEXT, uses INTEGER);"
             "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < %d)"
             "INSERT INTO items SELECT i, 'item ' || i, 0 FROM n",
             ROWS);
    execute(database, sql, NULL, NULL);
    return database;
}

static void statements_run(int thread, long operations) {
    if (!own[thread].database)
        own[thread].database = open_database();
    for (long i = 0; i < operations; i++) {
        char sql[100];
        bool update = i % 4 == 0;
        snprintf(sql, sizeof sql,
                 update ? "UPDATE items SET uses = uses + 1 WHERE id = %u"
                        : "SELECT 1, name, uses FROM items WHERE id = %u",
                 bench_random(&own[thread].seed) % ROWS);
        execute(own[thread].database, sql, add_up, &own[thread].rows_seen);
    }
}

/* Each statement has either returned one row or added one use. */
static bool statements_finish(uint64_t operations) {
    uint64_t done = 0;
    for (int i = 0; i < 2; i++) {
        execute(own[i].database, "SELECT sum(uses) FROM items", add_up, &done);
        done += own[i].rows_seen;
        bench_require(sqlite3_close(own[i].database) == SQLITE_OK);
        own[i].database = NULL;
        own[i].rows_seen = 0;
    }
    return sqlite3_shutdown() == SQLITE_OK && done == operations;
}

static void none_setup(long unused) {
    (void)unused;
    use_stock(false);
}

static void own_setup(long unused) {
    (void)unused;
    use_stock(true);
    sqlite3_hard_heap_limit64(LIMIT);
}

static bool own_finish(uint64_t operations) {
    bench_note("peak", (double)sqlite3_memory_highwater(1) / 1024);
    return statements_finish(operations) && sqlite3_memory_used() == 0;
}

static cnt_quota heap APART;

static void quota_setup(long unused) {
    (void)unused;
    use_stock(false);
    bench_require(cnt_quota_init(&heap, LIMIT) == CNT_OK);
    bench_require(cnt_quota_track(&heap, TOLERANCE) == CNT_OK);
    bench_require(sqlite_heap_install(&heap) == SQLITE_OK);
}

static bool quota_finish(uint64_t operations) {
    bench_note("peak", (double)cnt_peak(&heap) / 1024);
    bool right = statements_finish(operations) && cnt_read(&heap) == 0;
    cnt_destroy(&heap);
    return right;
}

/* The cheapest limit on one word: add, and take it back if that was too much. The peak has a cache
 * line of its own, which is seldom written. */
static atomic_word used APART, highest APART;

static bool atomic_charge(int change) {
    uint64_t n = (uint64_t)change;
    uint64_t now = atomic_fetch_add_explicit(&used, n, memory_order_relaxed) + n;
    if (change > 0 && now > LIMIT) {
        atomic_add(&used, -n);
        return false;
    }
    for (uint64_t old = peek(&highest); old < now;) {
        if (atomic_compare_exchange_weak(&highest, &old, now))
            break;
    }
    return true;
}

static void *atomic_malloc(int size) {
    void *block = stock.xMalloc(size);
    if (!block || atomic_charge(stock.xSize(block)))
        return block;
    stock.xFree(block);
    return NULL;
}

static void atomic_free(void *block) {
    atomic_add(&used, -(uint64_t)stock.xSize(block));
    stock.xFree(block);
}

static void *atomic_realloc(void *block, int size) {
    int old = stock.xSize(block);
    if (!atomic_charge(size - old))
        return NULL;
    void *moved = stock.xRealloc(block, size);
    int spent = moved ? stock.xSize(moved) : old;
    if (spent != size)
        atomic_add(&used, (uint64_t)(spent - size));
    return moved;
}

static void atomic_setup(long unused) {
    (void)unused;
    use_stock(false);
    sqlite3_mem_methods methods = stock;
    methods.xMalloc = atomic_malloc;
    methods.xFree = atomic_free;
    methods.xRealloc = atomic_realloc;
    bench_require(sqlite3_config(SQLITE_CONFIG_MALLOC, &methods) == SQLITE_OK);
}

static bool atomic_finish(uint64_t operations) {
    bench_note("peak", (double)atomic_exchange(&highest, 0) / 1024);
    return statements_finish(operations) && peek(&used) == 0;
}

#define STATEMENTS .threads = 2, .batch = 200, .warm_up = 200
WORKLOAD(none, "sqlite/none", none_setup, statements_run, statements_finish, STATEMENTS)
WORKLOAD(quota, "sqlite/cnt", quota_setup, statements_run, quota_finish, STATEMENTS)
WORKLOAD(own, "sqlite/own", own_setup, statements_run, own_finish, STATEMENTS)
WORKLOAD(atomic, "sqlite/atomic", atomic_setup, statements_run, atomic_finish, STATEMENTS)

TABLE(BENCH_PROGRAMS, "SQLite with a heap limit and a peak",
      "Two threads, each with a database of 1,000 rows in memory. An operation is one statement by "
      "primary key, parsed and run by `sqlite3_exec`: three in four read a row, and the fourth "
      "updates one. cnt is the [example's allocator](examples/sqlite/sqlite_heap.h), at a "
      "tolerance of 256 KiB. SQLite is the system's. Debian builds it without the lookaside "
      "allocator; with that, fewer allocations reach any of these. The gain over SQLite's own "
      "statistics comes from dropping the mutex that guards them, and needs no cnt: one shared "
      "atomic drops it too, as the last row shows.")
COLUMN("peak", "peak, KiB")
ROW("sqlite/cnt", "SQLite on a tracked `cnt_quota`", "sqlite/atomic", "one shared atomic")
ROW("sqlite/cnt", "SQLite on a tracked `cnt_quota`", "sqlite/none", "no accounting",
    .reference = true)
ROW("sqlite/cnt", "SQLite on a tracked `cnt_quota`", "sqlite/own", "SQLite's own statistics")
ROW("sqlite/atomic", "SQLite on one shared atomic", "sqlite/own", "SQLite's own statistics",
    .reference = true)
