#include "text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool page_write(void *context, const char *bytes, size_t size) {
    page *p = context;
    CHECK(size && bytes[size - 1] == '\n' && size < sizeof p->bytes - p->length);
    memcpy(p->bytes + p->length, bytes, size);
    p->length += size;
    p->bytes[p->length] = '\0';
    p->pieces++;
    errno = EPIPE;
    return !p->after_piece || p->after_piece();
}

cnt_status page_scrape(page *p, const cnt_registry *registry) {
    p->length = p->pieces = 0;
    p->bytes[0] = '\0';
    errno = EDOM;
    cnt_status status = cnt_write_prometheus(registry, page_write, p);
    CHECK_EQ(errno, EDOM);
    return status;
}

const char *text_of(const cnt_metric *metrics, size_t count) {
    static page formatted, streamed;
    cnt_registry registry;
    cnt_registry_init(&registry);
    CHECK_EQ(cnt_register(&registry, metrics, count), CNT_OK);
    CHECK_EQ(page_scrape(&streamed, &registry), CNT_OK);
    cnt_destroy(&registry);
    CHECK_EQ(cnt_format_prometheus(formatted.bytes, sizeof formatted.bytes, NULL, metrics, count),
             CNT_OK);
    CHECK_TEXT(streamed.bytes, formatted.bytes);
    return formatted.bytes;
}

const char *samples_of(const void *source, double scale) {
    const cnt_metric metric = {.name = "x", .source = source, .scale = scale};
    return strchr(text_of(&metric, 1), '\n') + 1;
}

/* These two go byte by byte, as a sanitizer's strstr measures the whole text at each call. */
size_t occurrences(const char *text, const char *part) {
    size_t count = 0, length = strlen(part);
    for (; *text; text++)
        count += *text == *part && !strncmp(text, part, length);
    return count;
}

int64_t sum_of_samples(const char *text) {
    int64_t sum = 0;
    for (const char *line = text, *value = text; *text; text++) {
        value = *text == ' ' ? text : value;
        if (*text == '\n') {
            sum += *line == '#' ? 0 : strtoll(value, NULL, 10);
            line = text + 1;
        }
    }
    return sum;
}

void fill_family(cnt_stat_family *family, int count) {
    for (int i = 0; i < count; i++) {
        char value[16];
        snprintf(value, sizeof value, "%06d", i);
        cnt_inc(cnt_with(family, value));
    }
}

void make_hot(cnt_stat *series) {
    while (!library_has_slot(series)) {
        cnt_inc(series);
        cnt_dec(series);
    }
}
