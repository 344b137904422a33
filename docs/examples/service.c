/* An HTTP service that sheds load and exports its metrics, on libmicrohttpd.
 *
 *     /               answers with the size of the request's body, or 503 if too many are in flight
 *     /metrics        the Prometheus text; never shed and never counted
 *     /metrics.json   the same series as JSON, which common/metrics_json.h writes with cnt_visit
 */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "common/program.h"
#include "common/scrape.h"

#include <arpa/inet.h>
#include <microhttpd.h>
#include <signal.h>
#include <string.h>
#include <sys/resource.h>

static const char usage[] = "usage: service [-a 127.0.0.1] [-p 8080] [-l MOST_IN_FLIGHT] "
                            "[-c MOST_SERIES] [-n NAME]\n";

/* A client chooses its method, and each series of a histogram is some 30 lines of a scrape. */
enum { MOST_METHODS = 16 };

static const char *named[] = {"service", "example", NULL};
static cnt_stat_family requests = CNT_FAMILY_INIT("route", "code");
static cnt_quota in_flight = CNT_QUOTA_INIT(64);
static cnt_gauge connections;
static cnt_loghist_family latency = CNT_LOGHIST_FAMILY_INIT(1000, 60000000000, "method");
static const cnt_metric metrics[] = {
    {"http_requests_total", "Requests answered.", named, CNT_AS_COUNTER(&requests), 0},
    {"http_requests_in_flight", "Requests being served.", named, CNT_AS_GAUGE(&in_flight), 0},
    {"http_connections", "Open connections.", named, CNT_AS_GAUGE(&connections), 0},
    {"http_request_duration_seconds", "Time to answer.", named, CNT_AS_HISTOGRAM(&latency), 1e-9},
};
static cnt_registry all;

struct request {
    int64_t start_ns;
    uint64_t bytes, admitted; /* the units of in_flight that it holds */
};

/* Also called by libmicrohttpd for a client that hangs up or times out, so no unit is lost. */
static void end(void *unused, struct MHD_Connection *connection, void **state,
                enum MHD_RequestTerminationCode why) {
    (void)unused, (void)connection, (void)why;
    if (*state)
        cnt_release(&in_flight, ((struct request *)*state)->admitted);
    free(*state);
    *state = NULL;
}

/* Called for a request's head, for each part of its body, and once more at its end. An answer to
 * the head closes the connection, so only a refusal is given there. */
static enum MHD_Result handle(void *unused, struct MHD_Connection *connection, const char *route,
                              const char *method, const char *version, const char *body,
                              size_t *body_size, void **state) {
    (void)version, (void)body;
    struct request *request = *state;
    if (!request) {
        if (!(*state = request = calloc(1, sizeof *request)))
            return MHD_NO;
        request->start_ns = now_ns();
        if (strcmp(route, "/") != 0 || (request->admitted = cnt_try_acquire(&in_flight, 1)))
            return MHD_YES;
        cnt_inc(cnt_with(&requests, route, "503"));
        return reply(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "too busy; try again later\n");
    }
    if (*body_size) {
        request->bytes += *body_size;
        *body_size = 0;
        return MHD_YES;
    }
    if (is_scrape(route))
        return scrape(connection, route, &all);
    cnt_inc(cnt_with(&requests, route, request->admitted ? "200" : "404"));
    if (!request->admitted)
        return reply(connection, MHD_HTTP_NOT_FOUND, "try / or /metrics\n");
    char text[32];
    snprintf(text, sizeof text, "%" PRIu64 " bytes\n", request->bytes);
    cnt_observe(cnt_with(&latency, method), now_ns() - request->start_ns);
    end(unused, connection, state, MHD_REQUEST_TERMINATED_COMPLETED_OK);
    return reply(connection, MHD_HTTP_OK, text);
}

/* Once half of the places are taken, a new connection may idle for two seconds only. So however
 * many idle ones come, a place is soon free for the scraper. */
static void watch(void *places, struct MHD_Connection *connection, void **unused,
                  enum MHD_ConnectionNotificationCode event) {
    (void)unused;
    cnt_add(&connections, event == MHD_CONNECTION_NOTIFY_STARTED ? 1 : -1);
    if (event == MHD_CONNECTION_NOTIFY_STARTED && cnt_read(&connections) > *(unsigned *)places / 2)
        MHD_set_connection_option(connection, MHD_CONNECTION_OPTION_TIMEOUT, 2U);
}

static struct sockaddr_in read_options(int argc, char **argv) {
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(8080), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    for (int option; (option = getopt(argc, argv, "a:p:l:c:n:")) != -1;) {
        if (option == 'p')
            address.sin_port = htons((uint16_t)number_option(option, UINT16_MAX));
        else if (option == 'l')
            check(cnt_set_limit(&in_flight, number_option(option, CNT_LIMIT_MAX)));
        else if (option == 'c')
            cnt_set_cap(&requests, (size_t)number_option(option, SIZE_MAX));
        else if (option == 'n')
            named[1] = optarg;
        else if (option != 'a' || inet_pton(AF_INET, optarg, &address.sin_addr) != 1)
            fail_with_usage(usage);
    }
    if (optind < argc)
        fail_with_usage(usage);
    return address;
}

int main(int argc, char **argv) {
    struct sockaddr_in address = read_options(argc, argv);
    if (cnt_register(&all, metrics, sizeof metrics / sizeof *metrics) != CNT_OK)
        fail("service: cannot register the metrics; the name given with -n must be UTF-8");
    cnt_set_cap(&latency, MOST_METHODS);
    cnt_with(&requests, "/", "200"); /* made now, so that odd requests cannot take their place */
    cnt_with(&requests, "/", "503");
    cnt_with(&latency, "GET");
    cnt_with(&latency, "POST");

    struct rlimit files;
    getrlimit(RLIMIT_NOFILE, &files);
    unsigned places = files.rlim_cur < 65536 ? (unsigned)files.rlim_cur * 7 / 8 : 57344;

    sigset_t stop; /* blocked before there are threads, so that only sigwait gets them */
    sigemptyset(&stop);
    sigaddset(&stop, SIGINT);
    sigaddset(&stop, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &stop, NULL);

    struct MHD_Daemon *server = MHD_start_daemon(
        MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ERROR_LOG, ntohs(address.sin_port), NULL, NULL,
        handle, NULL, MHD_OPTION_SOCK_ADDR, &address, MHD_OPTION_THREAD_POOL_SIZE, 4U,
        MHD_OPTION_CONNECTION_LIMIT, places, MHD_OPTION_NOTIFY_CONNECTION, watch, &places,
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
