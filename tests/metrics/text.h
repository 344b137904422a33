/* Exports as strings. */
#ifndef METRICS_TEXT_H
#define METRICS_TEXT_H

#include "library.h"

#ifdef __cplusplus
extern "C" {
#endif

#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define REPLACEMENT "\xef\xbf\xbd"

typedef struct page {
    char bytes[1 << 21]; /* with a final NUL */
    size_t length, pieces;
    bool (*after_piece)(void); /* or NULL; false fails the write */
} page;

/* A cnt_writer for a page. It checks that each piece is whole lines. */
bool page_write(void *context, const char *bytes, size_t size);
cnt_status page_scrape(page *p, const cnt_registry *registry);

/* The text of a table, which both exports must agree on. It lasts until the next call. */
const char *text_of(const cnt_metric *metrics, size_t count);
/* The same for one entry named x, without its TYPE. */
const char *samples_of(const void *source, double scale);

size_t occurrences(const char *text, const char *part);
/* Of the values on all lines that are no comments. */
int64_t sum_of_samples(const char *text);

/* A family with one label, k, gets a count of 1 in each series from "000000" up. */
void fill_family(cnt_stat_family *family, int count);
/* Updates a series by nothing until it has per-thread words. */
void make_hot(cnt_stat *series);

#ifdef __cplusplus
}
#endif

#endif
