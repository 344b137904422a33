/* The kernel's threads for io_uring are listed among a process's own, but end with the last of
 * those. The aggregator must not wait for them, as they wait for it. */
#include "check.h"
#include "cnt.h"
#include "crew.h"

#include <linux/io_uring.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { REFUSED = 77 };

SUITE(kernel_threads);

static void end_main_beside_a_polling_thread(void) {
    struct io_uring_params ring = {.flags = IORING_SETUP_SQPOLL, .sq_thread_idle = 1};
    CHECK(!prctl(PR_SET_PDEATHSIG, SIGKILL)); /* if the suite's time-out ends the test */
    if (syscall(SYS_io_uring_setup, 1, &ring) < 0)
        _exit(REFUSED);
    CHECK_EQ(cnt_aggregator_start(MILLISECOND), CNT_OK);
    pthread_exit(NULL);
}

Test(kernel_threads, an_io_uring_does_not_keep_the_aggregator_alive) {
    int status;
    pid_t child = fork();
    if (!child)
        end_main_beside_a_polling_thread();
    CHECK_EQ(waitpid(child, &status, 0), child);
    if (WIFEXITED(status) && WEXITSTATUS(status) == REFUSED)
        cr_skip_test("this system refuses an io_uring with a polling thread");
    CHECK_EQ(status, 0);
}
