/* What a shared library in these tests offers. Each call goes to cnt as that library is bound. */
#ifndef MODULE_H
#define MODULE_H

#include "counters.h"

typedef struct module {
    counters *own;
    void (*use)(void *), (*work)(void *), (*check_room)(void *), (*check_alone)(void *),
        (*destroy)(void *);
    cnt_status (*attach)(void), (*install)(int), (*start_aggregator)(uint64_t);
    void (*stop_aggregator)(void), (*outgrow_block)(void);
    cnt_status (*drain)(cnt_quota *, uint64_t);
    cnt_status (*acquire)(cnt_quota *, uint64_t, uint64_t);
    cnt_status (*format)(char *, size_t, size_t *, const cnt_metric *, size_t);
} module;

__attribute__((visibility("default"))) const module *get_module(void);

#endif
