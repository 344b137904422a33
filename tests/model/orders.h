/* Drops halves of the header's memory orders at run time, by call site. orders.py decides which.
 *
 * CNT_MODEL_RELAX in the environment has a line for each: the first and last line of the operation
 * in cnt.h, the half as a model_order, the operation and its word.
 *
 *     5310 5310 1 LOAD &descriptor->status */
#ifndef MODEL_ORDERS_H
#define MODEL_ORDERS_H

#include "checker.h"

#include <stdlib.h>
#include <string.h>

static __attribute__((noinline)) model_order halves_dropped(const char *file, unsigned line,
                                                            const char *operation) {
    const char *header = strstr(file, "cnt.h");
    char *entry = getenv("CNT_MODEL_RELAX");
    model_order dropped = MODEL_RELAXED;
    while (header && entry && *entry) {
        unsigned long first = strtoul(entry, &entry, 10), last = strtoul(entry, &entry, 10);
        model_order half = (model_order)strtoul(entry, &entry, 10);
        entry += strspn(entry, " ");
        size_t length = strcspn(entry, "\n");
        if (first <= line && line <= last && length == strlen(operation) &&
            !strncmp(entry, operation, length))
            dropped |= half;
        entry += length + (entry[length] != '\0');
    }
    return dropped;
}

/* What is left of an order at this site, which looks that up once. */
enum { NOT_LOOKED_UP = MODEL_ACQ_REL + 1 };
#define KEPT_OF(order, operation) \
    __extension__({ \
        static model_order model_kept = NOT_LOOKED_UP; \
        if ((order) != MODEL_RELAXED && model_kept == NOT_LOOKED_UP) \
            model_kept = ~halves_dropped(__FILE__, __LINE__, operation) & MODEL_ACQ_REL; \
        (order) & model_kept; \
    })

#endif
