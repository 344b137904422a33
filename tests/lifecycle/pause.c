#include "pause.h"

#include "crew.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>

static _Thread_local const char *wanted;
static _Thread_local int to_skip;
static atomic_int begun, ended;

void pause_at(const char *event, int skipped) {
    wanted = event;
    to_skip = skipped;
}

void pause_point(const char *event) {
    if (wanted && !strcmp(event, wanted) && !to_skip--) {
        wanted = NULL;
        pause_here();
    }
}

void pause_here(void) {
    int number = errno, mine = ++begun;
    AWAIT(ended >= mine);
    errno = number;
}

void await_pause(void) { AWAIT(begun > ended); }
void end_pause(void) { ended++; }
