/* Runs SQL on a database within a heap limit, and says how much memory each argument needed.
 *
 *     cd docs/examples
 *     cc -std=c11 -O2 -pthread -DCNT_STRICT -I../.. common/cnt.c sqlite/capped_sql.c \
 *         -lsqlite3 -o capped_sql
 *     ./capped_sql -m 1000000 :memory: 'SELECT 6 * 7' 'SELECT length(randomblob(2000000))'
 *
 * Rows go to standard output, with | between their columns. It stops at the first error.
 */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "../common/program.h"
#include "sqlite_heap.h"

static const char usage[] =
    "usage: capped_sql [-m MOST_BYTES] [-t TOLERANCE_BYTES] DATABASE SQL...\n";
static cnt_quota heap = CNT_QUOTA_INIT(CNT_UNLIMITED);

/* A value that SQLite had no memory to turn into text arrives as NULL. That row must not be
 * printed. */
static bool row_lost;

static int print_row(void *database, int count, char **values, char **names) {
    (void)names;
    row_lost = sqlite3_errcode(database) == SQLITE_NOMEM;
    if (row_lost)
        return 1;
    for (int i = 0; i < count; i++)
        printf("%s%c", values[i] ? values[i] : "", i + 1 < count ? '|' : '\n');
    return 0;
}

static bool succeeded(int result, sqlite3 *database, const char *what) {
    if (result == SQLITE_NOMEM)
        fprintf(stderr, "capped_sql: %s: out of memory; -m is %" PRIu64 "\n", what,
                cnt_limit(&heap));
    else if (result != SQLITE_OK)
        fprintf(stderr, "capped_sql: %s: %s\n", what, sqlite3_errmsg(database));
    return result == SQLITE_OK;
}

static bool run(sqlite3 *database, const char *sql) {
    int result = sqlite3_exec(database, sql, print_row, database, NULL);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        perror("capped_sql: standard output");
        return false;
    }
    fprintf(stderr, "peak %" PRIu64 " bytes, now %" PRIu64 "\n", cnt_take_peak(&heap),
            cnt_read(&heap));
    return succeeded(row_lost ? SQLITE_NOMEM : result, database, sql);
}

int main(int argc, char **argv) {
    uint64_t tolerance = 0; /* exact. With several threads, a few hundred KiB are much faster */
    for (int option; (option = getopt(argc, argv, "m:t:")) != -1;) {
        if (option == 'm')
            check(cnt_set_limit(&heap, number_option(option, CNT_LIMIT_MAX)));
        else if (option == 't')
            tolerance = number_option(option, CNT_LIMIT_MAX);
        else
            fail_with_usage(usage);
    }
    if (argc - optind < 2)
        fail_with_usage(usage);
    check(cnt_quota_track(&heap, tolerance));
    if (sqlite_heap_install(&heap) != SQLITE_OK)
        fail("capped_sql: SQLite refused the allocator");

    sqlite3 *database;
    int result = sqlite3_open(argv[optind], &database);
    bool ok = succeeded(result, database, argv[optind]);
    while (ok && ++optind < argc)
        ok = run(database, argv[optind]);
    sqlite3_close(database);
    return ok ? 0 : 1;
}
