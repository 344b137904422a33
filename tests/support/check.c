#include "check.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static _Thread_local const char *case_name;
static _Thread_local uint64_t case_value;

void check_case(const char *name, uint64_t value) {
    case_name = name;
    case_value = value;
}

/* Aborts, because other threads of the test may be running or asleep. Each test is a process. */
void check_fail(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    flockfile(stderr);
    fprintf(stderr, "%s:%d: check failed: ", file, line);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    if (case_name)
        fprintf(stderr, " (%s %" PRIu64 ")", case_name, case_value);
    fputc('\n', stderr);
    abort();
}

void check_equal(const char *file, int line, const char *what, int64_t actual, int64_t expected) {
    if (actual != expected)
        check_fail(file, line, "%s is %" PRId64 ", not %" PRId64, what, actual, expected);
}

void check_text(const char *file, int line, const char *actual, const char *expected) {
    if (strcmp(actual, expected) != 0)
        check_fail(file, line, "got\n%s\ninstead of\n%s\n", actual, expected);
}
