/* malloc and free against a budget of bytes. The budget is a quota, so it may be a tenant's share
 * of a larger one, and a caller that finds it full waits its turn.
 */
#ifndef BUDGET_ALLOC_H
#define BUDGET_ALLOC_H

#include "cnt.h"

#include <stdlib.h>

/* In front of each block, and charged with it. */
struct budget_header {
    _Alignas(max_align_t) cnt_quota *budget;
    size_t charge;
};

/* Sets *block, to NULL unless the result is CNT_OK. CNT_TOO_LARGE means that no wait would help.
 * Threads that wait while they hold other blocks can deadlock, so give those a timeout. */
static inline cnt_status budget_alloc(cnt_quota *budget, size_t size, uint64_t timeout_ns,
                                      void **block) {
    size_t charge = sizeof(struct budget_header) + size;
    *block = NULL;
    cnt_status status = charge < size ? CNT_TOO_LARGE : cnt_acquire(budget, charge, timeout_ns);
    if (status != CNT_OK)
        return status;
    struct budget_header *header = malloc(charge);
    if (!header) {
        cnt_release(budget, charge);
        return CNT_NO_MEMORY;
    }
    *header = (struct budget_header){budget, charge};
    *block = header + 1;
    return CNT_OK;
}

/* Any thread may free any block. */
static inline void budget_free(void *block) {
    if (!block)
        return;
    struct budget_header *header = (struct budget_header *)block - 1, copy = *header;
    free(header); /* first, or the next caller's block and this one could overrun the budget */
    cnt_release(copy.budget, copy.charge);
}

#endif
