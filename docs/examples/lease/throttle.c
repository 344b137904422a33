/* Runs the shell commands on its input, one a line. All machines that use the same Redis and key
 * together run no more than the limit at once. */
#define _POSIX_C_SOURCE 200809L
#include "lease.h"

#include "../common/program.h"

#include <fcntl.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>

extern char **environ;

enum { MOST_WORKERS = 1024 };

static const char usage[] = "usage: throttle -p PORT -l LIMIT [-a HOST] [-k KEY] [-j WORKERS] "
                            "[-t TERM_MS] [-w WAIT_MS] <COMMANDS\n";

static struct lease lease;
static uint64_t patience = CNT_FOREVER;
static cnt_stat failures;

static void report(const char *problem) {
    fprintf(stderr, "Redis: %s\n", problem ? problem : "answers again");
}

static bool succeeds(char *command) {
    char shell[] = "sh", option[] = "-c", *arguments[] = {shell, option, command, NULL};
    posix_spawn_file_actions_t actions;
    pid_t child;
    int status;
    if (posix_spawn_file_actions_init(&actions) != 0)
        return false;
    bool started = posix_spawn_file_actions_addopen(&actions, 0, "/dev/null", O_RDONLY, 0) == 0 &&
                   posix_spawn(&child, "/bin/sh", &actions, NULL, arguments, environ) == 0;
    posix_spawn_file_actions_destroy(&actions);
    return started && waitpid(child, &status, 0) == child && status == 0;
}

/* Returns what went wrong, or NULL. */
static const char *run(char *command, size_t length) {
    if (strlen(command) != length)
        return "not run, as it has a NUL byte";
    if (lease_acquire(&lease, 1, patience) != CNT_OK)
        return "not run, for lack of room";
    bool succeeded = succeeds(command);
    lease_release(&lease, 1);
    return succeeded ? NULL : "failed";
}

static void *work(void *unused) {
    char *line = NULL;
    size_t capacity = 0;
    for (ssize_t length; (length = getline(&line, &capacity, stdin)) > 0;) {
        if (line[length - 1] == '\n')
            line[--length] = '\0';
        const char *problem = length ? run(line, (size_t)length) : NULL;
        if (problem) {
            fprintf(stderr, "%s: %s\n", problem, line);
            cnt_inc(&failures);
        }
    }
    free(line);
    return unused;
}

int main(int argc, char **argv) {
    struct lease_options options = {.host = "127.0.0.1", .key = "throttle", .report = report};
    uint64_t workers = 16;
    for (int option; (option = getopt(argc, argv, "a:p:k:l:j:t:w:")) != -1;) {
        if (option == 'a')
            options.host = optarg;
        else if (option == 'p')
            options.port = (uint16_t)number_option(option, UINT16_MAX);
        else if (option == 'k')
            options.key = optarg;
        else if (option == 'l')
            options.limit = number_option(option, LEASE_LIMIT_MAX);
        else if (option == 'j')
            workers = number_option(option, MOST_WORKERS);
        else if (option == 't')
            options.term_ms = (uint32_t)number_option(option, LEASE_TERM_MAX_MS);
        else if (option == 'w')
            patience = number_option(option, UINT32_MAX) * 1000000;
        else
            fail_with_usage(usage);
    }
    if (optind != argc || !options.port || !options.limit || !workers)
        fail_with_usage(usage);
    cnt_status status = lease_start(&lease, &options);
    if (status == CNT_INVALID)
        fail_with_usage("a term is at least 100 ms\n");
    if (status != CNT_OK)
        fail(cnt_strerror(status));

    pthread_t threads[MOST_WORKERS];
    for (uint64_t i = 0; i < workers; i++)
        threads[i] = start_thread(work, NULL);
    for (uint64_t i = 0; i < workers; i++)
        pthread_join(threads[i], NULL);
    lease_stop(&lease);
    if (ferror(stdin))
        fail("cannot read the commands");
    return cnt_read(&failures) ? 1 : 0;
}
