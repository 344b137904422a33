/* Each fast path as a function, for reading its assembly. Those named plain_ promise plain stores.
 */
#include "cnt.h"

#ifdef __cplusplus
extern "C" {
#endif

void plain_stat(cnt_stat *c) { cnt_inc(c); }
void plain_striped(cnt_striped *c) { cnt_inc(c); }
void plain_sloppy(cnt_sloppy *c) { cnt_inc(c); }
bool plain_approx(cnt_approx *c) { return cnt_try_add(c, 1); }
bool plain_try_acquire(cnt_quota *q) { return cnt_try_acquire(q, 1); }
cnt_status plain_acquire(cnt_quota *q) { return cnt_acquire(q, 1, CNT_FOREVER); }
void plain_release(cnt_quota *q) { cnt_release(q, 1); }
void plain_max(cnt_max *c, int64_t v) { cnt_observe(c, v); }
void plain_min(cnt_min *c, int64_t v) { cnt_observe(c, v); }
void plain_hist(cnt_hist *h, int64_t v) { cnt_observe(h, v); }
void plain_loghist(cnt_loghist *h, int64_t v) { cnt_observe(h, v); }
void plain_set(cnt_gauge *g, int64_t v) { cnt_set(g, v); }

/* One locked instruction each: a CAS, an add, or the answer to a thief. */
bool atomic_exact(cnt_exact *c) { return cnt_try_add(c, 1); }
void atomic_gauge(cnt_gauge *g) { cnt_inc(g); }
void atomic_eventual(cnt_eventual *c) { cnt_inc(c); }
bool atomic_signal(cnt_signal *c) { return cnt_try_add(c, 1); }
#if CNT_HAS_POOL
bool atomic_seat_acquire(cnt_seat *seat) { return cnt_try_acquire(seat, 1); }
void atomic_seat_release(cnt_seat *seat) { cnt_release(seat, 1); }
#endif

#ifdef __cplusplus
}
#endif
