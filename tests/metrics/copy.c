#include <stdlib.h>

static int allocations;

#define CNT_CALLOC(size) (allocations++, calloc(1, size))
#define CNT_FREE(memory, size) (allocations--, free(memory))
#define CNT_IMPLEMENTATION
#include "copy.h"

void copy_count(cnt_stat_family *family, const char *value) { cnt_inc(cnt_with(family, value)); }
bool copy_remove(cnt_stat_family *family, const char *value) { return cnt_remove(family, value); }
void copy_observe(cnt_loghist *h, int64_t v) { cnt_observe(h, v); }
int copy_allocations(void) { return allocations; }

void copy_destroy(cnt_stat_family *family, cnt_loghist *h, cnt_registry *registry) {
    cnt_destroy(registry);
    cnt_destroy(family);
    cnt_destroy(h);
}

cnt_status copy_register(cnt_registry *registry, const cnt_metric *metric) {
    return cnt_register(registry, metric, 1);
}

cnt_status copy_write(const cnt_registry *registry, cnt_writer *writer, void *context) {
    return cnt_write_prometheus(registry, writer, context);
}
