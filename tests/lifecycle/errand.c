#include "errand.h"

#include "check.h"
#include "crew.h"

#include <errno.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static void *run(void *argument) {
    errand *e = argument;
    e->id = gettid();
    e->call(e->argument);
    e->done = true;
    return NULL;
}

void errand_start(errand *e, void (*call)(void *), void *argument) {
    *e = (errand){.call = call, .argument = argument};
    CHECK_EQ(pthread_create(&e->thread, NULL, run, e), 0);
}

static bool is_asleep(int id) {
    char path[64], state = 0;
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", id);
    FILE *file = fopen(path, "r");
    if (!file)
        return false;
    bool asleep = fscanf(file, "%*d (%*[^)]) %c", &state) == 1 && state == 'S';
    fclose(file);
    return asleep;
}

bool errand_sleeps(errand *e) {
    AWAIT(e->done || (e->id && is_asleep(e->id)));
    return !e->done;
}

bool errand_join(errand *e) {
    void *result;
    CHECK_EQ(pthread_join(e->thread, &result), 0);
    return result == PTHREAD_CANCELED;
}

void in_thread(void (*call)(void *), void *argument) {
    errand e;
    errand_start(&e, call, argument);
    CHECK(!errand_join(&e));
}

void in_child(void (*call)(void *), void *argument) {
    int status;
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child) {
        prctl(PR_SET_PDEATHSIG, SIGKILL); /* one that hangs must not outlive its test */
        call(argument);
        _exit(0);
    }
    while (waitpid(child, &status, 0) < 0)
        CHECK_EQ(errno, EINTR);
    CHECK_EQ(status, 0);
}
