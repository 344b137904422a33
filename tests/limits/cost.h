/* What calls cost the calling thread, counted in the library's events and never in time. */
#ifndef COST_H
#define COST_H

#include "usage.h"

/* cost_stop gives the events since cost_start. */
void cost_start(void);
probe_events cost_stop(void);

/* Each count is at most one and a half times that of the baseline, plus a few. So the runs must be
 * long enough, or differ enough in size, for a fault to add more than that. */
#define CHECK_NO_DEARER(cost, baseline) cost_compare(__FILE__, __LINE__, cost, baseline)
void cost_compare(const char *file, int line, probe_events cost, probe_events baseline);

/* No lock, no theft, no barrier and no write to a shared word. */
#define CHECK_READ_ONLY(cost) cost_check_read_only(__FILE__, __LINE__, cost)
void cost_check_read_only(const char *file, int line, probe_events cost);

#endif
