/* Writes lines to the standard error that the process started with, without allocating.
 *
 * Programs such as sort and xz close it before they exit, so this keeps a copy. Others close every
 * descriptor and reuse the numbers, so it writes only to one that is still the same file.
 */
#ifndef REPORT_H
#define REPORT_H

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static struct stat report_file; /* all zero if there was no standard error */
static int report_copy = -1;

static inline bool report_goes_to(int fd) {
    struct stat now;
    return fstat(fd, &now) == 0 && now.st_dev == report_file.st_dev &&
           now.st_ino == report_file.st_ino;
}

static inline void report_open(void) {
    if (fstat(STDERR_FILENO, &report_file) != 0)
        return;
    /* Far above the numbers that programs and scripts count on, if the process may go that high. */
    for (int lowest = 1000; report_copy < 0 && lowest > STDERR_FILENO; lowest /= 2)
        report_copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, lowest);
}

/* For the child of a fork. It may be a daemon, whose starter waits for the end of this file. */
static inline void report_close(void) {
    if (report_copy >= 0 && report_goes_to(report_copy))
        close(report_copy);
    report_copy = -1;
}

__attribute__((format(printf, 1, 2))) static inline void report(const char *format, ...) {
    char message[200], line[300];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    int length = snprintf(line, sizeof line, "heap_cap: %.40s[%d]: %s\n",
                          program_invocation_short_name, (int)getpid(), message);
    int fd = report_goes_to(report_copy) ? report_copy : STDERR_FILENO;
    if (length < 0 || !report_goes_to(fd))
        return;
    /* A reader that has left must not change the program's exit status. */
    struct sigaction ignore = {.sa_handler = SIG_IGN}, before;
    sigaction(SIGPIPE, &ignore, &before);
    while (write(fd, line, (size_t)length) < 0 && errno == EINTR) {
    }
    sigaction(SIGPIPE, &before, NULL);
}

#endif
