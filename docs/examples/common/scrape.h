/* Serves a registry with libmicrohttpd: as Prometheus text at /metrics, and at /metrics.json. */
#ifndef SCRAPE_H
#define SCRAPE_H

#include "cnt.h"

#include "metrics_json.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

static inline enum MHD_Result reply_as(struct MHD_Connection *connection, unsigned code,
                                       const char *type, char *text) {
    struct MHD_Response *response =
        MHD_create_response_from_buffer(strlen(text), text, MHD_RESPMEM_MUST_COPY);
    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, "Content-Type", type);
    enum MHD_Result result = MHD_queue_response(connection, code, response);
    MHD_destroy_response(response);
    return result;
}

static inline enum MHD_Result reply(struct MHD_Connection *connection, unsigned code, char *text) {
    return reply_as(connection, code, "text/plain; charset=utf-8", text);
}

static inline bool write_to_file(void *file, const char *bytes, size_t size) {
    return fwrite(bytes, 1, size, file) == size;
}

static inline bool is_scrape(const char *route) {
    return strcmp(route, "/metrics") == 0 || strcmp(route, "/metrics.json") == 0;
}

/* Without the memory for the whole text, it closes the connection and sends none of it. */
static inline enum MHD_Result scrape(struct MHD_Connection *connection, const char *route,
                                     const cnt_registry *registry) {
    bool json = strcmp(route, "/metrics.json") == 0;
    const char *type = json ? "application/json" : "text/plain; version=0.0.4; charset=utf-8";
    char *text = NULL;
    size_t length;
    FILE *file = open_memstream(&text, &length);
    if (!file)
        return MHD_NO;
    bool whole = json ? metrics_write_json(registry, file)
                      : cnt_write_prometheus(registry, write_to_file, file) == CNT_OK;
    whole = fclose(file) == 0 && whole;
    enum MHD_Result result = whole ? reply_as(connection, MHD_HTTP_OK, type, text) : MHD_NO;
    free(text);
    return result;
}

#endif
