/* The clock and the network that the lease's two threads see in a test. Time stands still between
 * steps, so no load on the real machine can make a thread late. Redis is real. */
#ifndef WORLD_H
#define WORLD_H

#include <stdbool.h>
#include <stdint.h>

/* Returns when both threads have done all that is due by then, or are stuck in the network. */
void world_step(uint64_t now);

/* up          all is well; what was stuck goes on
 * paused      Redis has been stopped, so a thread that waits for it is stuck
 * cut         requests fail, and connecting hangs
 * deaf        Redis runs each request, and its reply is lost
 * slow        Redis runs the request, and its reply hangs
 * hoarding    requests fail, and the first is kept for world_deliver_hoarded */
bool world_set_network(const char *name);

/* Redis runs that request now, on its old connection. */
bool world_deliver_hoarded(void);

void world_nap(void);

#endif
