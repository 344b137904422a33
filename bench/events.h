/* The instrumented build counts what would limit scaling on a machine with more cores. */
#ifndef BENCH_EVENTS_H
#define BENCH_EVENTS_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

void bench_events_reset(void);
/* Notes each event's count for a million operations. */
void bench_events_note(uint64_t operations);

#ifdef __cplusplus
}
#endif

#endif
