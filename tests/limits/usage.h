/* Short forms of what most of these tests do to a quota. */
#ifndef USAGE_H
#define USAGE_H

#include "limiter.h"

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* Pairs of calls after which a quota with room has surely earned reserves. */
enum { BUSY = 5000 };

#define CHECK_WITHIN(actual, low, high) check_within(__FILE__, __LINE__, #actual, actual, low, high)
void check_within(const char *file, int line, const char *what, uint64_t actual, uint64_t low,
                  uint64_t high);

/* A quota on the heap, so that AddressSanitizer sees a touch after quota_free. NULL makes a root.
 */
cnt_quota *quota_new(cnt_quota *parent, uint64_t limit);
void quota_free(cnt_quota *q);
/* Acquires and releases n, so many times. */
void quota_use(cnt_quota *q, uint64_t n, int times);
/* Checks that exactly `room` is left, and leaves it so. */
void quota_check_room(cnt_quota *q, uint64_t room);

/* `size` new children of one parent. */
cnt_quota *tenants_new(cnt_quota *parent, size_t size, uint64_t limit);
void tenants_free(cnt_quota *tenants, size_t size);

#endif
