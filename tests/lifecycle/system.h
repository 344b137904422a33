/* Stands between a plug-in, linked with --wrap, and the system: it counts what the plug-in holds,
 * and makes its calls fail. The test's own calls do not come here. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <limits.h>

typedef enum call {
    MMAP,
    MADVISE,
    KEY_CREATE,
    SETSPECIFIC,
    ATFORK,
    ATEXIT,
    THREAD_CREATE,
    SIGMASK,
    SIGACTION,
    CONDATTR_INIT,
    CONDATTR_SETCLOCK,
    COND_INIT,
    GETCPU,
    GETTID,
    SEND_SIGNAL,
    TIMED_WAIT,
    MEMBARRIER,
    CENSUS, /* each call that lists the threads */
    CALLS
} call;

/* Lets `skipped` more calls of one kind succeed, and fails the `count` after them. */
enum { ALWAYS = INT_MAX };
void fail_calls(call kind, int skipped, int count);
void fail_no_calls(void);

/* Since the last fail_calls for that kind. */
int calls_made(call kind);
int calls_failed(call kind);

long bytes_mapped(void);

/* No thread key, thread, condition variable, attribute or file is left. */
void check_handles_returned(void);

#endif
