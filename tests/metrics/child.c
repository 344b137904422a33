#include "child.h"
#include "check.h"

#include <sys/wait.h>
#include <unistd.h>

void check_in_child(void (*check)(void)) {
    int status;
    pid_t child = fork();
    if (!child) {
        alarm(60);
        check();
        _exit(0);
    }
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    CHECK_EQ(status, 0);
}
