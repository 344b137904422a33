/* Counts the events that cnt raises in the instrumented build. */
#include "events.h"
#include "hook.h"
#include "words.h"
#include "workload.h"

static const char *const names[BENCH_EVENT_KINDS] = {
    "shared_writes", "locks", "thefts", "barriers", "steps", "helps", "conflicts", "blocks"};
static atomic_word counts[BENCH_EVENT_KINDS];

void bench_count_event(enum bench_event event) { atomic_add(&counts[event], 1); }

void bench_events_reset(void) {
    for (int i = 0; i < BENCH_EVENT_KINDS; i++)
        counts[i] = 0;
}

void bench_events_note(uint64_t operations) {
    for (int i = 0; i < BENCH_EVENT_KINDS; i++)
        bench_note(names[i], (double)counts[i] * 1e6 / (double)operations);
}
