/* A pre-forking server with one cap on the connections of all its workers, and shared totals.
 * Kill a worker, and its connections' places come back and another worker starts.
 *
 * A client is greeted with "worker PID", or told "busy". Each line that it sends is answered with
 * the totals. Try it with `nc 127.0.0.1 7000`. The next port has the totals and the latency of
 * all workers for Prometheus: `curl 127.0.0.1:7001/metrics`. With -p 0, both are free ports.
 */
#define _POSIX_C_SOURCE 200809L
#define _DEFAULT_SOURCE
#include "cnt.h"

#include "../common/program.h"
#include "totals.h"

#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

static struct totals *shared; /* mapped before the first fork */
static cnt_seat seat;         /* each worker's own */
static int listener, scrape_listener;

static void require(bool truth, const char *what) {
    if (!truth) {
        perror(what);
        exit(1);
    }
}

static bool send_totals(int client) {
    return dprintf(client,
                   "open %" PRIu64 " accepted %" PRId64 " refused %" PRId64 " lines %" PRId64
                   " restarts %" PRId64 "\n",
                   cnt_read(&shared->connections), cnt_read(&shared->accepted),
                   cnt_read(&shared->refused), cnt_read(&shared->lines),
                   cnt_read(&shared->restarts)) > 0;
}

/* A thread for each connection. All of a worker's threads use its one seat. */
static void *serve(void *argument) {
    int client = (int)(intptr_t)argument;
    char bytes[4096];
    cnt_inc(&shared->accepted);
    bool heard = dprintf(client, "worker %ld\n", (long)getpid()) > 0;
    for (ssize_t size; heard && (size = read(client, bytes, sizeof bytes)) > 0;) {
        int64_t received_ns = now_ns();
        for (ssize_t i = 0; heard && i < size; i++) {
            if (bytes[i] == '\n') {
                cnt_inc(&shared->lines);
                heard = send_totals(client);
                shared_hist_observe(&shared->latency, now_ns() - received_ns);
            }
        }
    }
    cnt_release(&seat, 1); /* first, so that a client who sees the close finds its place free */
    close(client);
    return NULL;
}

static bool admit(int client) {
    pthread_t thread;
    if (!cnt_try_acquire(&seat, 1))
        return false;
    if (pthread_create(&thread, NULL, serve, (void *)(intptr_t)client) == 0)
        return pthread_detach(thread), true;
    cnt_release(&seat, 1);
    return false;
}

_Noreturn static void work(void) {
    check(cnt_pool_join(&shared->connections, &seat));
    if (!totals_export(shared, scrape_listener))
        fail("cannot export the metrics");
    for (;;) {
        int client = accept(listener, NULL, NULL);
        if (client < 0) {
            poll(NULL, 0, 10); /* out of files, or the client gave up */
        } else if (!admit(client)) {
            cnt_inc(&shared->refused);
            dprintf(client, "busy\n");
            close(client);
        }
    }
}

/* A worker has no clean-up to do, so it is simply killed when the master ends. */
static void start_worker(void) {
    pid_t master = getpid(), worker = fork();
    sigset_t none;
    require(worker >= 0, "fork");
    if (worker > 0)
        return;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != master)
        _exit(1);
    work();
}

static void replace_the_dead(void) {
    for (int status; waitpid(-1, &status, WNOHANG) > 0;) {
        if (WIFEXITED(status))
            fail("a worker could not start");
        /* Optional: without it the places come back once clients are being refused. */
        check(cnt_pool_reap(&shared->connections));
        cnt_inc(&shared->restarts);
        start_worker();
    }
}

/* Returns the port that it has bound. */
static unsigned listen_on(uint64_t port, int *fd) {
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    *fd = socket(AF_INET, SOCK_STREAM, 0);
    require(*fd >= 0 && !setsockopt(*fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) &&
                !bind(*fd, (struct sockaddr *)&address, size) && !listen(*fd, SOMAXCONN) &&
                !getsockname(*fd, (struct sockaddr *)&address, &size),
            "cannot listen");
    return ntohs(address.sin_port);
}

int main(int argc, char **argv) {
    const char *usage = "usage: prefork [-p PORT] [-w WORKERS] [-c CONNECTIONS]\n";
    uint64_t port = 7000, workers = 4, cap = 100;
    for (int option; (option = getopt(argc, argv, "p:w:c:")) != -1;) {
        if (option == 'p')
            port = number_option(option, UINT16_MAX - 1);
        else if (option == 'w')
            workers = number_option(option, CNT_POOL_SEATS);
        else if (option == 'c')
            cap = number_option(option, CNT_LIMIT_MAX);
        else
            fail_with_usage(usage);
    }
    if (optind < argc || workers == 0)
        fail_with_usage(usage);

    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(shared != MAP_FAILED, "mmap");
    check(cnt_pool_init(&shared->connections, cap)); /* the sums are ready: they are all zero */

    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGCHLD);
    sigaddset(&awaited, SIGINT);
    sigaddset(&awaited, SIGTERM);
    sigprocmask(SIG_BLOCK, &awaited, NULL);
    signal(SIGPIPE, SIG_IGN);

    unsigned bound = listen_on(port, &listener);
    fprintf(stderr, "metrics at http://127.0.0.1:%u/metrics\n",
            listen_on(port ? port + 1 : 0, &scrape_listener));
    fprintf(stderr, "listening on 127.0.0.1:%u\n", bound);
    while (workers--)
        start_worker();
    for (int signo; sigwait(&awaited, &signo) == 0 && signo == SIGCHLD;)
        replace_the_dead();
    return send_totals(STDOUT_FILENO) ? 0 : 1;
}
