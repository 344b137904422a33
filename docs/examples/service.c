/* An HTTP service that sheds load and exports its metrics, on libmicrohttpd.
 *
 *     /          answers with the size of the request's body, or with 503 if too many are in flight
 *     /metrics   the Prometheus text; never shed and never counted
 */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "common/program.h"

#include <arpa/inet.h>
#include <microhttpd.h>
#include <netinet/in.h>
#include <signal.h>
#include <string.h>
#include <time.h>

static const char usage[] = "usage: service [-a IPV4_ADDRESS] [-p PORT] [-l MOST_IN_FLIGHT] "
                            "[-n NAME]\nThe defaults are -a 127.0.0.1 -p 8080 -l 64 -n example.\n";
static const char *name = "example";

static cnt_stat served, not_found, shed;
static cnt_quota in_flight = CNT_QUOTA_INIT(64);
static cnt_hist latency_ns;

/* The text to send and free, or NULL after printing why not. */
static char *format_metrics(void) {
    const char *const named[] = {"service", name, NULL};
    const char *const code_200[] = {"service", name, "code", "200", NULL};
    const char *const code_404[] = {"service", name, "code", "404", NULL};
    const char *const code_503[] = {"service", name, "code", "503", NULL};
    const cnt_metric metrics[] = {
        {"http_requests_total", "Requests answered.", code_200, CNT_AS_COUNTER(&served), 0},
        {"http_requests_total", NULL, code_404, CNT_AS_COUNTER(&not_found), 0},
        {"http_requests_total", NULL, code_503, CNT_AS_COUNTER(&shed), 0},
        {"http_requests_in_flight", "Requests being served.", named, CNT_AS_GAUGE(&in_flight), 0},
        {"http_request_duration_seconds", "Time from admission to the answer.", named,
         CNT_AS_HISTOGRAM(&latency_ns), 1e-9},
    };
    for (size_t capacity = 4096, length;; capacity = 2 * length) { /* the numbers may grow */
        char *text = malloc(capacity);
        cnt_status status = text ? cnt_format_prometheus(text, capacity, &length, metrics,
                                                         sizeof metrics / sizeof *metrics)
                                 : CNT_NO_MEMORY;
        if (status == CNT_OK)
            return text;
        free(text);
        if (status != CNT_SHORT_BUFFER) {
            fprintf(stderr, "service: cannot export the metrics: %s\n", cnt_strerror(status));
            return NULL;
        }
    }
}

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned code, char *text) {
    struct MHD_Response *response =
        MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    enum MHD_Result result = MHD_queue_response(connection, code, response);
    MHD_destroy_response(response);
    return result;
}

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* An admitted request. It holds one unit of in_flight. */
struct request {
    int64_t start_ns;
    uint64_t bytes;
};

/* Answers at once, or admits the request by setting *state. */
static enum MHD_Result begin(struct MHD_Connection *connection, const char *url, void **state) {
    if (strcmp(url, "/metrics") == 0) {
        char *text = format_metrics();
        enum MHD_Result result = text ? reply(connection, MHD_HTTP_OK, text) : MHD_NO;
        free(text);
        return result;
    }
    if (strcmp(url, "/") != 0) {
        cnt_inc(&not_found);
        return reply(connection, MHD_HTTP_NOT_FOUND, "try / or /metrics\n");
    }
    if (!cnt_try_acquire(&in_flight, 1)) { /* before the body is read, so refusing is cheap */
        cnt_inc(&shed);
        return reply(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "too busy; try again later\n");
    }
    struct request *request = malloc(sizeof *request);
    if (!request) {
        cnt_release(&in_flight, 1);
        return MHD_NO;
    }
    *request = (struct request){now_ns(), 0};
    *state = request;
    return MHD_YES;
}

/* Also called by libmicrohttpd for a client that hangs up or times out, so no unit is lost. */
static void end(void *unused, struct MHD_Connection *connection, void **state,
                enum MHD_RequestTerminationCode why) {
    (void)unused, (void)connection, (void)why;
    if (*state)
        cnt_release(&in_flight, 1);
    free(*state);
    *state = NULL;
}

/* Called for a request's head, for each part of its body, and once more at its end. */
static enum MHD_Result handle(void *unused, struct MHD_Connection *connection, const char *url,
                              const char *method, const char *version, const char *body,
                              size_t *body_size, void **state) {
    (void)method, (void)version, (void)body;
    struct request *request = *state;
    if (!request)
        return begin(connection, url, state);
    if (*body_size) {
        request->bytes += *body_size;
        *body_size = 0;
        return MHD_YES;
    }
    char text[32];
    snprintf(text, sizeof text, "%" PRIu64 " bytes\n", request->bytes);
    cnt_observe(&latency_ns, now_ns() - request->start_ns);
    cnt_inc(&served);
    end(unused, connection, state, MHD_REQUEST_TERMINATED_COMPLETED_OK);
    return reply(connection, MHD_HTTP_OK, text);
}

static struct sockaddr_in read_options(int argc, char **argv) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(8080), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    for (int option; (option = getopt(argc, argv, "a:p:l:n:")) != -1;) {
        if (option == 'p')
            address.sin_port = htons((uint16_t)number_option(option, UINT16_MAX));
        else if (option == 'l')
            cnt_set_limit(&in_flight, number_option(option, CNT_LIMIT_MAX));
        else if (option == 'n')
            name = optarg;
        else if (option != 'a' || inet_pton(AF_INET, optarg, &address.sin_addr) != 1)
            fail_with_usage(usage);
    }
    if (optind < argc)
        fail_with_usage(usage);
    return address;
}

int main(int argc, char **argv) {
    struct sockaddr_in address = read_options(argc, argv);
    int64_t bounds[12]; /* from 10 microseconds to 42 seconds */
    cnt_hist_exponential(bounds, 12, 10000, 4);
    cnt_hist_init(&latency_ns, bounds, 12);
    char *trial = format_metrics(); /* a bad name should fail now, not at the first scrape */
    if (!trial)
        fail("service: check the name given with -n");
    free(trial);

    sigset_t stop; /* blocked before there are threads, so that only sigwait gets them */
    sigemptyset(&stop);
    sigaddset(&stop, SIGINT);
    sigaddset(&stop, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &stop, NULL);

    struct MHD_Daemon *server = MHD_start_daemon(
        MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ERROR_LOG, ntohs(address.sin_port), NULL, NULL,
        handle, NULL, MHD_OPTION_SOCK_ADDR, &address, MHD_OPTION_THREAD_POOL_SIZE, 4U,
        MHD_OPTION_CONNECTION_TIMEOUT, 60U, MHD_OPTION_NOTIFY_COMPLETED, end, NULL, MHD_OPTION_END);
    if (!server)
        fail("service: cannot listen there; -p 0 picks a free port");
    printf("listening on http://%s:%d/\n", inet_ntoa(address.sin_addr),
           MHD_get_daemon_info(server, MHD_DAEMON_INFO_BIND_PORT)->port);
    fflush(stdout);

    int received;
    sigwait(&stop, &received);
    MHD_stop_daemon(server);
    return 0;
}
