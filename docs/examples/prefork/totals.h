/* What the processes of the pre-forking server share, and its export. Every worker answers scrapes
 * on one inherited socket, with the figures of all, so Prometheus sees a single target. */
#ifndef TOTALS_H
#define TOTALS_H

#include "cnt.h"

#include "../common/scrape.h"
#include "shared_hist.h"

/* Only these types work in shared memory. The registry and the collector hold pointers, and stay
 * in the memory of each process. */
struct totals {
    cnt_striped accepted, refused, lines, restarts;
    struct shared_hist latency;
    cnt_pool connections;
};

static inline enum MHD_Result totals_answer(void *registry, struct MHD_Connection *connection,
                                            const char *route, const char *method,
                                            const char *version, const char *body,
                                            size_t *body_size, void **state) {
    (void)method, (void)version, (void)body, (void)body_size, (void)state;
    return is_scrape(route) ? scrape(connection, route, registry)
                            : reply(connection, MHD_HTTP_NOT_FOUND, "try /metrics\n");
}

/* Starts the thread that answers scrapes. Each worker calls it once, after the fork. */
static inline bool totals_export(struct totals *totals, int listener) {
    static cnt_registry registry;
    static cnt_collector latency;
    static cnt_metric metrics[6];
    const cnt_metric table[sizeof metrics / sizeof *metrics] = {
        {"prefork_connections", "Open connections.", NULL, CNT_AS_GAUGE(&totals->connections), 0},
        {"prefork_accepted_total", "Clients served.", NULL, CNT_AS_COUNTER(&totals->accepted), 0},
        {"prefork_refused_total", "Clients told busy.", NULL, CNT_AS_COUNTER(&totals->refused), 0},
        {"prefork_lines_total", "Lines received.", NULL, CNT_AS_COUNTER(&totals->lines), 0},
        {"prefork_restarts_total", "Workers replaced.", NULL, CNT_AS_COUNTER(&totals->restarts), 0},
        {"prefork_reply_seconds", "Time to answer a line.", NULL, CNT_AS_HISTOGRAM(&latency), 1e-9},
    };
    memcpy(metrics, table, sizeof metrics); /* a registry copies nothing */
    cnt_collector_init(&latency, shared_hist_collect, &totals->latency);
    return cnt_register(&registry, metrics, sizeof metrics / sizeof *metrics) == CNT_OK &&
           MHD_start_daemon(MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ERROR_LOG, 0, NULL, NULL,
                            totals_answer, &registry, MHD_OPTION_LISTEN_SOCKET, listener,
                            MHD_OPTION_CONNECTION_TIMEOUT, 60U, MHD_OPTION_END);
}

#endif
