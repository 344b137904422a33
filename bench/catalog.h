/* How the results page shows the workloads. Each file declares that beside them:
 *
 *     TABLE(BENCH_LOOPS, "Sums", "What an operation is, and what else a reader must know.")
 *     COLUMN("error", "largest error")
 *     ROW("sum/stat", "`cnt_stat`", "base/shared_atomic", "one shared atomic")
 *     ROW("room/quota/{}", "{} free", "room/cas_word/{}", "a CAS word", .cause = "It looks twice.")
 *
 * A column or a row belongs to the table above it in its file. Texts are Markdown, with links
 * that start from docs. A row whose benchmark was not built is left out, and a benchmark that no
 * row names is listed at the end. */
#ifndef BENCH_CATALOG_H
#define BENCH_CATALOG_H

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The parts of the page, in order. The losses stand before the details. */
typedef enum bench_part {
    BENCH_PROGRAMS,
    BENCH_SHAPES,
    BENCH_STALLS,
    BENCH_LOOPS,
    BENCH_HISTORY,
    BENCH_DETAILS,
    BENCH_HEADLINE /* in the README, and not on the page */
} bench_part;

typedef struct bench_table {
    bench_part part;
    const char *title, *about;
    const char *curves;  /* draws each row's time against its argument, which this names */
    bool bars;           /* draws each row's time as a bar */
    const char *measure; /* the heading of the rows' figure, if that is not "time" */
    bool scaling;        /* has a column for each number of threads */
} bench_table;

/* A figure that the table's workloads give to bench_note. One whose name ends in _ns is shown as a
 * time, and one that ends in _bytes as a size. */
typedef struct bench_column {
    const char *note, *heading;
    bool beside; /* with the baseline's in brackets */
    bool worst;  /* the highest of all repetitions, as their median would hide a rare stall */
} bench_column;

/* With {} in its name, it is one row for each argument, which also fills the other texts' {}. */
typedef struct bench_row {
    const char *name, *title;
    const char *baseline, *against; /* the benchmark to divide by, and what to call it; or NULL */
    const char *cause;              /* why cnt can be slower here; shown if it was */
    const char *target;             /* the most that the ratio, or else the figure, should be */
    const char *figure;             /* a note to compare in place of the time */
    /* Makes the baseline another note of the same benchmark, such as a time before a change. */
    const char *own_baseline;
    bool reference; /* not cnt against a rival, so a ratio over 1 is no loss */
} bench_row;

void bench_add_table(const char *file, int order, const bench_table *table);
void bench_add_column(const char *file, int order, const bench_column *column);
void bench_add_row(const char *file, int order, const bench_row *row);
/* Prints all that was declared, as JSON. */
void bench_print_catalog(void);

#define BENCH_DECLARE_AT(order, kind, ...) \
    __attribute__((constructor)) static void declare_##order(void) { \
        _Pragma("GCC diagnostic push") _Pragma( \
            "GCC diagnostic ignored \"-Wmissing-field-initializers\"") static const bench_##kind \
            entry = {__VA_ARGS__}; \
        _Pragma("GCC diagnostic pop") bench_add_##kind(__FILE__, order, &entry); \
    }
#define BENCH_DECLARE(order, ...) BENCH_DECLARE_AT(order, __VA_ARGS__)
#define TABLE(...) BENCH_DECLARE(__COUNTER__, table, __VA_ARGS__)
#define COLUMN(...) BENCH_DECLARE(__COUNTER__, column, __VA_ARGS__)
#define ROW(...) BENCH_DECLARE(__COUNTER__, row, __VA_ARGS__)

/* The baseline of a row that is measured against a private word. */
#define BESIDE_PRIVATE "base/private", "a private word", .reference = true

#ifdef __cplusplus
}
#endif

#endif
