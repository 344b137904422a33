/* Writes a registry as JSON, through cnt_visit: an array with one object for each series.
 *
 *     {"name":"jobs_total","type":"counter","labels":{"queue":"mail"},"scale":1,"value":7}
 *
 * A value that is missing is null. A histogram has "count", "sum", "bounds" and "buckets" in place
 * of "value"; the buckets are not cumulative, and the last has no bound. The numbers are cnt's own
 * integers, so the reader multiplies a value, a sum or a bound by the scale. LC_NUMERIC must have a
 * decimal point, as it has unless the program calls setlocale.
 */
#ifndef METRICS_JSON_H
#define METRICS_JSON_H

#include "cnt.h"

#include <inttypes.h>
#include <stdio.h>

struct json_array {
    FILE *file;
    const char *separator; /* what goes before the next element */
};

/* cnt passes only valid UTF-8, so the other bytes can go out as they are. */
static inline void json_write_string(FILE *file, const char *text) {
    fputc('"', file);
    for (; *text; text++) {
        unsigned char byte = (unsigned char)*text;
        if (byte < ' ')
            fprintf(file, "\\u%04x", byte);
        else if (byte == '"' || byte == '\\')
            fprintf(file, "\\%c", byte);
        else
            fputc(byte, file);
    }
    fputc('"', file);
}

static inline void json_write_labels(FILE *file, const char *const *labels) {
    fputs(",\"labels\":{", file);
    for (const char *const *label = labels; *label; label += 2) {
        fputs(label == labels ? "" : ",", file);
        json_write_string(file, label[0]);
        fputc(':', file);
        json_write_string(file, label[1]);
    }
    fputc('}', file);
}

static inline void json_write_value(FILE *file, const char *key, const cnt_sample *sample) {
    fprintf(file, ",\"%s\":", key);
    if (sample->no_value)
        fputs("null", file);
    else if (sample->sum_wraps) /* a sum beyond 64 bits is rounded to a double */
        fprintf(file, "%.17g", (double)sample->sum_wraps * 0x1p64 + (double)sample->value);
    else
        fprintf(file, "%" PRId64, sample->value);
}

static inline void json_write_buckets(FILE *file, const cnt_sample *sample) {
    fprintf(file, ",\"count\":%" PRIu64 ",\"bounds\":[", sample->count);
    for (size_t i = 0; i + 1 < sample->bucket_count; i++)
        fprintf(file, "%s%" PRId64, i ? "," : "", sample->bounds[i]);
    fputs("],\"buckets\":[", file);
    for (size_t i = 0; i < sample->bucket_count; i++)
        fprintf(file, "%s%" PRIu64, i ? "," : "", sample->buckets[i]);
    fputc(']', file);
}

static inline bool json_write_sample(void *context, const cnt_sample *sample) {
    static const char *const types[] = {[CNT_METRIC_COUNTER] = "counter",
                                        [CNT_METRIC_GAUGE] = "gauge",
                                        [CNT_METRIC_HISTOGRAM] = "histogram"};
    struct json_array *array = context;
    FILE *file = array->file;
    bool is_histogram = sample->type == CNT_METRIC_HISTOGRAM;
    fprintf(file, "%s{\"name\":", array->separator);
    array->separator = ",\n";
    json_write_string(file, sample->name);
    fprintf(file, ",\"type\":\"%s\"", types[sample->type]);
    json_write_labels(file, sample->labels);
    fprintf(file, ",\"scale\":%.15g", sample->scale > 0 ? sample->scale : 1);
    json_write_value(file, is_histogram ? "sum" : "value", sample);
    if (is_histogram)
        json_write_buckets(file, sample);
    fputc('}', file);
    return !ferror(file);
}

/* Returns whether the whole text went to the file, which it does not flush. cnt_unregister waits
 * for a visitor, so write to memory rather than to a client. */
static inline bool metrics_write_json(const cnt_registry *registry, FILE *file) {
    struct json_array array = {file, "\n"};
    return fputs("[", file) >= 0 && cnt_visit(registry, json_write_sample, &array) == CNT_OK &&
           fputs("\n]\n", file) >= 0;
}

#endif
