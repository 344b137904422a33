#include "usage.h"

#include <inttypes.h>
#include <stdlib.h>

void check_within(const char *file, int line, const char *what, uint64_t actual, uint64_t low,
                  uint64_t high) {
    if (actual < low || actual > high)
        check_fail(file, line, "%s is %" PRIu64 ", not from %" PRIu64 " to %" PRIu64, what, actual,
                   low, high);
}

cnt_quota *tenants_new(cnt_quota *parent, size_t size, uint64_t limit) {
    cnt_quota *tenants = aligned_alloc(_Alignof(cnt_quota), size * sizeof *tenants);
    CHECK(tenants);
    for (size_t i = 0; i < size; i++)
        CHECK_EQ(cnt_quota_init_child(&tenants[i], limit, parent), CNT_OK);
    return tenants;
}

void tenants_free(cnt_quota *tenants, size_t size) {
    for (size_t i = 0; i < size; i++)
        cnt_destroy(&tenants[i]);
    free(tenants);
}

cnt_quota *quota_new(cnt_quota *parent, uint64_t limit) { return tenants_new(parent, 1, limit); }

void quota_free(cnt_quota *q) { tenants_free(q, 1); }

void quota_use(cnt_quota *q, uint64_t n, int times) {
    for (int i = 0; i < times; i++) {
        CHECK(cnt_try_acquire(q, n));
        cnt_release(q, n);
    }
}

void quota_check_room(cnt_quota *q, uint64_t room) {
    CHECK(cnt_try_acquire(q, room));
    CHECK(!cnt_try_acquire(q, 1));
    cnt_release(q, room);
}
