/* A libuv server that receives a whole message and sends it back. Its two loops, each with a thread
 * and a port on 127.0.0.1, keep all their messages within one budget of bytes.
 *
 *     cd docs/examples
 *     cc -std=c11 -O2 -pthread -DCNT_STRICT -I../.. common/cnt.c event_loop/echo_server.c \
 *         -luv -o echo_server
 *     ./echo_server -b 1000 &
 *     printf '6\nhello\n' | nc 127.0.0.1 7700
 *
 * The client sends the size of its message on a line. The server answers with lines:
 *
 *     wait         there is no room yet. Requests are served in order, so none is starved
 *     go           send the message now. It comes back, and the connection ends
 *     error: ...   the connection ends
 *
 * A client that has to wait must send nothing until "go"; if it closes either half of the
 * connection, it gives up its place. The line "status", in place of a size, gets the figures.
 *
 *     -p PORT      the first loop's; the second has the next. 0 picks free ones. Default: 7700
 *     -b BYTES     the budget. Default: 64 MiB
 *     -t MS        a client's time to ask, and then from "go" to the echo's end. Default: 30000
 *
 * SIGINT or SIGTERM refuses those that wait, lets the others finish and hang up, and ends it.
 */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "../common/program.h"
#include "client.h"

#include <signal.h>

enum { LOOPS = 2 };

static const char usage[] = "usage: echo_server [-p PORT] [-b BUDGET_BYTES] [-t TIMEOUT_MS]\n";
static cnt_quota budget = CNT_QUOTA_INIT(64 << 20);

static struct worker {
    uv_loop_t loop;
    uv_tcp_t listener;
    uv_async_t stop;
    struct host host;
    pthread_t thread;
} workers[LOOPS];

static void check_uv(int error, int port) {
    if (error) {
        fprintf(stderr, "echo_server: cannot serve port %d: %s\n", port, uv_strerror(error));
        exit(1);
    }
}

static void on_connection(uv_stream_t *listener, int error) {
    struct worker *worker = listener->loop->data;
    if (error)
        fprintf(stderr, "echo_server: cannot accept a client: %s\n", uv_strerror(error));
    else if (!client_accept(&worker->host, listener))
        fail("echo_server: no memory for a client");
}

/* The others have had their answer, and may still be reading it. Their deadlines bound the wait. */
static void drop_if_asking(uv_handle_t *handle, void *unused) {
    struct client *client = handle->data;
    (void)unused;
    if (handle->type == UV_TIMER && client->state == ASKING)
        client_drop(client);
}

static void on_stop(uv_async_t *stop) {
    struct worker *worker = stop->loop->data;
    uv_close((uv_handle_t *)&worker->listener, NULL);
    uv_close((uv_handle_t *)stop, NULL);
    uv_walk(&worker->loop, drop_if_asking, NULL);
}

static void *work(void *argument) {
    struct worker *worker = argument;
    uv_run(&worker->loop, UV_RUN_DEFAULT);
    loop_inbox_close(&worker->host.inbox);
    uv_run(&worker->loop, UV_RUN_DEFAULT);
    return NULL;
}

/* Returns the port that it has bound. */
static int open_worker(struct worker *worker, int port, uint64_t patience_ms) {
    struct sockaddr_in address;
    int size = sizeof address;
    worker->host = (struct host){.budget = &budget, .patience_ms = patience_ms};
    check_uv(uv_loop_init(&worker->loop), port);
    worker->loop.data = worker;
    check_uv(loop_inbox_init(&worker->host.inbox, &worker->loop), port);
    check_uv(uv_async_init(&worker->loop, &worker->stop, on_stop), port);
    check_uv(uv_tcp_init(&worker->loop, &worker->listener), port);
    check_uv(uv_ip4_addr("127.0.0.1", port, &address), port);
    check_uv(uv_tcp_bind(&worker->listener, (struct sockaddr *)&address, 0), port);
    check_uv(uv_listen((uv_stream_t *)&worker->listener, SOMAXCONN, on_connection), port);
    check_uv(uv_tcp_getsockname(&worker->listener, (struct sockaddr *)&address, &size), port);
    return ntohs(address.sin_port);
}

int main(int argc, char **argv) {
    int port = 7700, ports[LOOPS];
    uint64_t patience_ms = 30000;
    for (int option; (option = getopt(argc, argv, "p:b:t:")) != -1;) {
        if (option == 'p')
            port = (int)number_option(option, UINT16_MAX + 1 - LOOPS);
        else if (option == 'b')
            check(cnt_set_limit(&budget, number_option(option, CNT_LIMIT_MAX)));
        else if (option == 't')
            patience_ms = number_option(option, UINT32_MAX);
        else
            fail_with_usage(usage);
    }
    if (optind < argc)
        fail_with_usage(usage);
    check(cnt_quota_track(&budget, 0)); /* exact, which costs little beside the system calls */

    signal(SIGPIPE, SIG_IGN);
    sigset_t stops; /* every thread inherits this mask, which leaves them to sigwait */
    sigemptyset(&stops);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stops, NULL);

    for (int i = 0; i < LOOPS; i++)
        ports[i] = open_worker(&workers[i], port ? port + i : 0, patience_ms);
    for (int i = 0; i < LOOPS; i++) {
        workers[i].thread = start_thread(work, &workers[i]);
        printf("listening on 127.0.0.1:%d\n", ports[i]);
    }
    fflush(stdout);

    int received;
    sigwait(&stops, &received);
    cnt_close(&budget);
    check(cnt_drain(&budget, CNT_FOREVER)); /* this thread runs no loop, so it may sleep */
    for (int i = 0; i < LOOPS; i++)
        uv_async_send(&workers[i].stop);
    for (int i = 0; i < LOOPS; i++) {
        pthread_join(workers[i].thread, NULL);
        if (uv_loop_close(&workers[i].loop) != 0)
            fail("echo_server: a loop still has handles");
    }
    printf("stopped; the peak was %" PRIu64 " bytes\n", cnt_peak(&budget));
    return 0;
}
