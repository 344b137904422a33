#include "workers.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

void *shared_memory(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

pid_t worker_start(void (*job)(int), int id) {
    pid_t worker = fork();
    CHECK(worker >= 0);
    if (!worker) {
        CHECK(!prctl(PR_SET_PDEATHSIG, SIGKILL));
        job(id);
        _exit(0);
    }
    return worker;
}

static int next_status(pid_t worker, int options) {
    int status;
    CHECK_EQ(waitpid(worker, &status, options), worker);
    return status;
}

void worker_join(pid_t worker) { CHECK_EQ(next_status(worker, 0), 0); }
void worker_run(void (*job)(int), int id) { worker_join(worker_start(job, id)); }

void worker_await_kill(pid_t worker) { CHECK_EQ(next_status(worker, 0), SIGKILL); }

void worker_kill(pid_t worker) {
    CHECK(!kill(worker, SIGKILL));
    worker_await_kill(worker);
}

void stop_here(void) { CHECK(!kill(getpid(), SIGSTOP)); }

static int next_stop(pid_t worker) {
    int status = next_status(worker, WUNTRACED);
    CHECK(WIFSTOPPED(status));
    return WSTOPSIG(status);
}

void worker_await_stop(pid_t worker) { CHECK_EQ(next_stop(worker), SIGSTOP); }

pid_t worker_start_until_stop(void (*job)(int), int id) {
    pid_t worker = worker_start(job, id);
    worker_await_stop(worker);
    return worker;
}

void trace_from_here(void) {
    CHECK(!ptrace(PTRACE_TRACEME, 0, NULL, NULL));
    stop_here();
}

bool worker_step(pid_t worker) {
    CHECK(!ptrace(PTRACE_SINGLESTEP, worker, NULL, NULL));
    int signo = next_stop(worker);
    CHECK(signo == SIGTRAP || signo == SIGSTOP);
    return signo == SIGTRAP;
}

void worker_finish_steps(pid_t worker) {
    CHECK(!ptrace(PTRACE_CONT, worker, NULL, NULL));
    worker_await_stop(worker);
}

int rounds(int usual) {
    const char *factor = getenv("CNT_TEST_STRESS");
    return usual * (factor ? (int)strtol(factor, NULL, 10) : 1);
}
