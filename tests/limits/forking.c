#include "forking.h"

#include "check.h"

#include <sys/wait.h>
#include <unistd.h>

void in_a_child(void (*scene)(void)) {
    int status;
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child) {
        alarm(60);
        scene();
        _exit(0);
    }
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}
