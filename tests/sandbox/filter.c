#include "filter.h"

#include "check.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static scmp_filter_ctx rules;
static struct sock_filter code[BPF_MAXINSNS];
static struct sock_fprog program = {0, code};

char *read_source(const char *path) {
    char full[4096], *text = NULL;
    size_t capacity = 0;
    const char *top = getenv("CNT_TEST_TOP");
    CHECK(snprintf(full, sizeof full, "%s/%s", top ? top : ".", path) > 0);
    FILE *file = fopen(full, "r");
    CHECK(file && getdelim(&text, &capacity, 0, file) > 0 && !fclose(file));
    return text;
}

/* The last cell of the row whose first cell is this. It ends the manual's text there. */
static char *calls_of_row(char *manual, const char *row) {
    char start[64];
    CHECK(snprintf(start, sizeof start, "\n| %s |", row) > 0);
    char *line = strstr(manual, start), *end = line ? strstr(line, " |\n") : NULL;
    if (!end)
        check_fail(__FILE__, __LINE__, "the manual has no row '%s'", row);
    *end = 0;
    return strrchr(line, '|') + 1;
}

bool manual_lists(const char *call) {
    char *manual = read_source("docs/sandbox.md"), quoted[64];
    CHECK(snprintf(quoted, sizeof quoted, "`%s`", call) > 0);
    char *table = strstr(manual, "\n| base |"), *end = table ? strstr(table, "\n\n") : NULL;
    CHECK(end);
    *end = 0;
    bool found = strstr(table, quoted);
    free(manual);
    return found;
}

static void add_rule(uint32_t action, const char *call) {
    int number = seccomp_syscall_resolve_name(call);
    if (number == __NR_SCMP_ERROR)
        check_fail(__FILE__, __LINE__, "'%s' is no system call", call);
    CHECK_EQ(seccomp_rule_add(rules, action, number, 0), 0);
}

static void allow_row(const char *row) {
    char *manual = read_source("docs/sandbox.md"), *rest = calls_of_row(manual, row);
    for (const char *call; (call = strtok_r(rest, "`, ", &rest));)
        add_rule(SCMP_ACT_ALLOW, call);
    free(manual);
}

/* seccomp_load would free memory under the new filter, which can make system calls. */
static void compile(void) {
    int file = memfd_create("filter", 0);
    CHECK(file >= 0 && !seccomp_export_bpf(rules, file));
    ssize_t size = pread(file, code, sizeof code, 0);
    CHECK(size > 0 && !close(file));
    program.len = (unsigned short)((size_t)size / sizeof *code);
}

void filter_allow(const char *const *calls) {
    for (; *calls; calls++)
        add_rule(SCMP_ACT_ALLOW, *calls);
    compile();
}

void filter_enter(void) {
    CHECK(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

static void allow_with_first_argument(int call, scmp_datum_t value) {
    const struct scmp_arg_cmp first = {0, SCMP_CMP_EQ, value, 0};
    CHECK_EQ(seccomp_rule_add_array(rules, SCMP_ACT_ALLOW, call, 1, &first), 0);
}

/* A failed check prints, and glibc blocks signals as a thread ends. cnt never uses SIG_BLOCK. */
static void allow_the_test_itself(void) {
    allow_with_first_argument(SCMP_SYS(write), STDERR_FILENO);
    allow_with_first_argument(SCMP_SYS(rt_sigprocmask), SIG_BLOCK);
    filter_allow(NAMES("exit", "exit_group"));
}

static pid_t start_child(uint32_t default_action) {
    const struct rlimit no_core = {0, 0};
    if (prctl(PR_GET_SECCOMP) < 0 || seccomp_api_get() < 3)
        cr_skip_test("this system has no seccomp filters that kill a process");
    CHECK(!fflush(NULL));
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child) {
        CHECK(!prctl(PR_SET_PDEATHSIG, SIGKILL) && !setrlimit(RLIMIT_CORE, &no_core));
        rules = seccomp_init(default_action);
        CHECK(rules);
    }
    return child;
}

static ending await_child(pid_t child) {
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS)
        return KILLED_BY_FILTER;
    return status ? FAILED : FINISHED;
}

ending filter_run(const char *const *rows, void (*scene)(void)) {
    pid_t child = start_child(SCMP_ACT_KILL_PROCESS);
    if (child)
        return await_child(child);
    for (; *rows; rows++)
        allow_row(*rows);
    allow_the_test_itself();
    scene();
    filter_enter();
    exit(0);
}

ending filter_load_program_without(const char *call) {
    char *const no_environment[] = {NULL}; /* or it would take itself for a worker of Criterion's */
    pid_t child = start_child(SCMP_ACT_ALLOW);
    if (child)
        return await_child(child);
    int null = open("/dev/null", O_WRONLY);
    CHECK(null >= 0 && dup2(null, STDERR_FILENO) >= 0 && dup2(null, STDOUT_FILENO) >= 0);
    add_rule(SCMP_ACT_KILL_PROCESS, call);
    compile();
    filter_enter();
    execle("/proc/self/exe", "test", "--version", (char *)NULL, no_environment);
    _exit(1);
}
