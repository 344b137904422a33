/* Killing seccomp filters, built from the table in docs/sandbox.md. */
#ifndef FILTER_H
#define FILTER_H

#include <stdbool.h>

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

typedef enum ending { FINISHED, KILLED_BY_FILTER, FAILED } ending;

/* Runs the scene in a child process, with a filter that allows these rows of the table. The filter
 * binds only the threads that call filter_enter, so that the calls which start them need no place
 * in it. The child then exits under the filter, which runs cnt's destructors there. */
ending filter_run(const char *const *rows, void (*scene)(void));
/* For a scene: also allows calls that it makes itself, from the next filter_enter on. */
void filter_allow(const char *const *calls);
void filter_enter(void);

/* Starts this program anew, only to load and exit, with a filter that kills on this one call. */
ending filter_load_program_without(const char *call);

/* Whether any row of the table has this call. */
bool manual_lists(const char *call);
/* The text of a file of the repository, for the caller to free. */
char *read_source(const char *path);

#endif
