/* A second copy of cnt in the process. It allocates with calloc, and the first does not. */
#ifndef METRICS_COPY_H
#define METRICS_COPY_H

#include "cnt.h"

void copy_count(cnt_stat_family *family, const char *value);
bool copy_remove(cnt_stat_family *family, const char *value);
void copy_observe(cnt_loghist *h, int64_t v);
void copy_destroy(cnt_stat_family *family, cnt_loghist *h, cnt_registry *registry);
cnt_status copy_register(cnt_registry *registry, const cnt_metric *metric);
cnt_status copy_write(const cnt_registry *registry, cnt_writer *writer, void *context);
/* How often it has allocated, less how often it has freed. */
int copy_allocations(void);

#endif
