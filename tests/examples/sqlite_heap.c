#include "docs/examples/sqlite/sqlite_heap.h"

#include "check.h"
#include "crew.h"

#include <string.h>

SUITE(sqlite_heap);

enum { KIB = 1024, MIB = 1024 * KIB };

static cnt_quota heap = CNT_QUOTA_INIT(CNT_UNLIMITED);

static void install(uint64_t limit, uint64_t tolerance) {
    CHECK_EQ(cnt_set_limit(&heap, limit), CNT_OK);
    CHECK_EQ(cnt_quota_track(&heap, tolerance), CNT_OK);
    CHECK_EQ(sqlite_heap_install(&heap), SQLITE_OK);
    CHECK_EQ(sqlite3_initialize(), SQLITE_OK);
}

static void shut_down(void) {
    CHECK_EQ(sqlite3_shutdown(), SQLITE_OK);
    CHECK_EQ(cnt_read(&heap), 0);
}

static sqlite3 *open_database(void) {
    sqlite3 *database;
    CHECK_EQ(sqlite3_open(":memory:", &database), SQLITE_OK);
    return database;
}

static int execute(sqlite3 *database, const char *sql) {
    return sqlite3_exec(database, sql, NULL, NULL, NULL);
}

static const char create[] = "CREATE TABLE t(id INTEGER PRIMARY KEY, name TEXT)";
static const char fill[] =
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000) "
    "INSERT INTO t SELECT i, printf('%0500d', i * 7919 % 1000) FROM n";

/* Small blocks and large ones, reallocs, and a heap that falls as well as rises. */
static const char *const steps[] = {
    create,
    fill,
    "CREATE INDEX by_name ON t(name)",
    "SELECT length(group_concat(name)) FROM t",
    "SELECT name FROM t WHERE id = 7",
    "DROP TABLE t; VACUUM",
    "SELECT 1",
};

static void check_within(uint64_t figure, int64_t truth, uint64_t tolerance) {
    if (figure < (uint64_t)truth || figure > (uint64_t)truth + tolerance)
        check_fail(__FILE__, __LINE__, "%lld is not from %lld to %lld more", (long long)figure,
                   (long long)truth, (long long)tolerance);
}

/* SQLite's statistics go back on, over this allocator, so that both see the very same calls. */
static void compare_with_sqlite(uint64_t tolerance) {
    CHECK_EQ(cnt_quota_track(&heap, tolerance), CNT_OK);
    CHECK_EQ(sqlite_heap_install(&heap), SQLITE_OK);
    CHECK_EQ(sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 1), SQLITE_OK);
    sqlite3 *database = open_database();
    int64_t highest = 0;
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        check_case("step", i);
        CHECK_EQ(execute(database, steps[i]), SQLITE_OK);
        int64_t peak = sqlite3_memory_highwater(1);
        CHECK_EQ(cnt_read(&heap), sqlite3_memory_used());
        check_within(cnt_read_fast(&heap), sqlite3_memory_used(), tolerance);
        check_within(cnt_take_peak(&heap), peak, tolerance);
        highest = peak > highest ? peak : highest;
    }
    CHECK(highest > MIB && sqlite3_memory_used() < highest / 2);
    CHECK_EQ(sqlite3_close(database), SQLITE_OK);
    shut_down();
}

Test(sqlite_heap, has_sqlites_own_figures_at_a_tolerance_of_0) { compare_with_sqlite(0); }
Test(sqlite_heap, agrees_with_sqlite_within_4_kib) { compare_with_sqlite(4 << 10); }
Test(sqlite_heap, agrees_with_sqlite_within_256_kib) { compare_with_sqlite(256 << 10); }

Test(sqlite_heap, turns_sqlites_statistics_off) {
    install(MIB, 0);
    sqlite3 *database = open_database();
    CHECK(cnt_read(&heap) > 0);
    CHECK_EQ(sqlite3_memory_highwater(0), 0);
    CHECK_EQ(sqlite3_close(database), SQLITE_OK);
    shut_down();
}

Test(sqlite_heap, changes_nothing_once_sqlite_has_started) {
    sqlite3 *database = open_database();
    CHECK_EQ(sqlite_heap_install(&heap), SQLITE_MISUSE);
    CHECK_EQ(execute(database, create), SQLITE_OK);
    CHECK_EQ(cnt_read(&heap), 0);
    CHECK_EQ(sqlite3_close(database), SQLITE_OK);
}

Test(sqlite_heap, grants_the_last_byte_of_the_limit_at_any_tolerance) {
    install(MIB, 256 << 10);
    int room = MIB - (int)cnt_read(&heap);
    CHECK(!sqlite3_malloc(room + 1));
    void *all = sqlite3_malloc(room);
    CHECK(all && (uintptr_t)all % 8 == 0 && !sqlite3_malloc(1));
    CHECK_EQ(cnt_peak(&heap), MIB);
    sqlite3_free(all);
    shut_down();
}

Test(sqlite_heap, keeps_a_block_that_cannot_grow_and_lets_it_shrink_at_the_limit) {
    install(MIB, 0);
    int room = MIB - (int)cnt_read(&heap);
    char *block = sqlite3_malloc(5);
    memcpy(block, "kept", 5);
    CHECK((block = sqlite3_realloc(block, room)) != NULL);
    CHECK(!sqlite3_realloc(block, room + 1));
    CHECK_EQ(cnt_read(&heap), MIB);
    CHECK((block = sqlite3_realloc(block, room - KIB)) != NULL);
    CHECK_EQ(cnt_read(&heap), MIB - KIB);
    CHECK_TEXT(block, "kept");
    sqlite3_free(block);
    shut_down();
}

Test(sqlite_heap, gives_nomem_at_the_limit_and_works_again_when_it_is_raised) {
    install(400 << 10, 256 << 10);
    sqlite3 *database = open_database();
    CHECK_EQ(execute(database, create), SQLITE_OK);
    CHECK_EQ(execute(database, fill), SQLITE_NOMEM);
    CHECK(cnt_peak(&heap) <= 400 << 10 && cnt_peak(&heap) > 390 << 10);
    CHECK_EQ(cnt_set_limit(&heap, 8 << 20), CNT_OK);
    CHECK_EQ(execute(database, fill), SQLITE_OK); /* so the first try left no row behind */
    CHECK_EQ(sqlite3_close(database), SQLITE_OK);
    shut_down();
}

enum { THREADS = 4, CROWDED_LIMIT = 600 * KIB };
static sqlite3 *databases[THREADS];

static void fill_until_refused(int id) {
    int result;
    while ((result = execute(databases[id], "INSERT INTO t(name) VALUES(hex(zeroblob(500)))")) ==
           SQLITE_OK) {
    }
    CHECK_EQ(result, SQLITE_NOMEM);
}

Test(sqlite_heap, holds_threads_to_one_limit_and_any_thread_frees) {
    install(CROWDED_LIMIT, 256 << 10);
    for (int i = 0; i < THREADS; i++) {
        databases[i] = open_database();
        CHECK_EQ(execute(databases[i], create), SQLITE_OK);
    }
    crew_run(THREADS, fill_until_refused);
    CHECK(cnt_read(&heap) > CROWDED_LIMIT / 2 && cnt_read(&heap) <= CROWDED_LIMIT);
    CHECK(cnt_peak(&heap) <= CROWDED_LIMIT);
    for (int i = 0; i < THREADS; i++)
        CHECK_EQ(sqlite3_close(databases[i]), SQLITE_OK);
    shut_down();
}
