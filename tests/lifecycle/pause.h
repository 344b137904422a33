/* Stops one thread in the middle of a call, as a scheduler that prefers other threads would. */
#ifndef PAUSE_H
#define PAUSE_H

/* The calling thread will pause at the library's next event of this name after `skipped` others:
 * "lock" comes before it takes one, and "theft" while it holds one. */
void pause_at(const char *event, int skipped);
void pause_point(const char *event);

/* Pauses the caller now. Safe in a signal handler. */
void pause_here(void);

void await_pause(void);
void end_pause(void);

#endif
