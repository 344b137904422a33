/* The implementation, with its event hook counting. */
#include "events.h"
#include "workload.h"

#include <stdatomic.h>

static struct { _Atomic uint64_t shared_write, lock, theft, barrier, step; } events;

#define CNT_IMPL_EVENT(name) atomic_fetch_add_explicit(&events.name, 1, memory_order_relaxed)
#define CNT_IMPLEMENTATION
#include "cnt.h"

void bench_events_reset(void) { events.shared_write = events.lock = events.theft = 0; }

void bench_events_note(uint64_t operations) {
    double millions = (double)operations / 1e6;
    bench_note("shared_writes", (double)events.shared_write / millions);
    bench_note("locks", (double)events.lock / millions);
    bench_note("thefts", (double)events.theft / millions);
}
