/* A check in the child of a fork. */
#ifndef METRICS_CHILD_H
#define METRICS_CHILD_H

/* Fails the test if the check fails, crashes or hangs there. */
void check_in_child(void (*check)(void));

#endif
