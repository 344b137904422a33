/* One connection to the echo server, from its accept to its close. It lives on one loop. */
#ifndef CLIENT_H
#define CLIENT_H

#include "loop_wait.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What the clients of one loop share. */
struct host {
    struct loop_inbox inbox;
    cnt_quota *budget;
    uint64_t patience_ms;
};

struct client {
    enum { ASKING, WAITING, RECEIVING, ECHOING, LEAVING } state;
    struct host *host;
    uv_tcp_t socket;
    uv_timer_t deadline;
    uv_write_t echo;
    uv_shutdown_t goodbye;
    struct loop_wait wait;
    int references; /* the two handles, and a wait that is not over */
    char line[32];
    size_t received; /* of the line, and then of the body */
    size_t size;
    char *body; /* while this is not NULL, the client holds `size` bytes of the budget */
};

static inline uv_stream_t *client_stream(struct client *client) {
    return (uv_stream_t *)&client->socket;
}

static inline bool client_is_dropped(struct client *client) {
    return uv_is_closing((uv_handle_t *)&client->socket);
}

static inline void client_free_body(struct client *client) {
    if (!client->body)
        return;
    free(client->body);
    client->body = NULL;
    cnt_release(client->host->budget, client->size);
}

static inline void client_unref(struct client *client) {
    if (--client->references == 0)
        free(client);
}

static inline void client_on_close(uv_handle_t *handle) { client_unref(handle->data); }

static inline void client_give_up_place(struct client *client) {
    if (client->state != WAITING)
        return;
    client->state = LEAVING;
    if (loop_cancel(&client->wait))
        client->references--; /* not the last: the handles are open */
}

/* Ends the connection, in any state. The client stays in memory until the loop's next turn. */
static inline void client_drop(struct client *client) {
    if (client_is_dropped(client))
        return;
    client_give_up_place(client);
    if (client->state != ECHOING) /* or libuv has the body until client_on_echoed */
        client_free_body(client);
    uv_close((uv_handle_t *)&client->socket, client_on_close);
    uv_close((uv_handle_t *)&client->deadline, client_on_close);
}

static inline void client_on_deadline(uv_timer_t *timer) { client_drop(timer->data); }

static inline void client_start_clock(struct client *client) {
    uv_timer_start(&client->deadline, client_on_deadline, client->host->patience_ms, 0);
}

/* A connection gets two short lines at most, so the socket has room for them. */
__attribute__((format(printf, 2, 3))) static inline void client_say(struct client *client,
                                                                    const char *format, ...) {
    char text[200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    uv_buf_t buffer = {.base = text, .len = strlen(text)};
    if (uv_try_write(client_stream(client), &buffer, 1) != (int)buffer.len)
        client_drop(client);
}

static inline void client_listen(struct client *client);

/* Lets the client hang up first: a close with input unread could discard what we have sent. */
static inline void client_leave(struct client *client) {
    if (client_is_dropped(client))
        return;
    client->state = LEAVING;
    client_start_clock(client);
    client_listen(client);
    if (uv_shutdown(&client->goodbye, client_stream(client), NULL) != 0)
        client_drop(client);
}

static inline void client_refuse(struct client *client, const char *reason) {
    client_say(client, "error: %s\n", reason);
    client_leave(client);
}

static inline void client_on_echoed(uv_write_t *echo, int error) {
    struct client *client = echo->data;
    client_free_body(client);
    if (error)
        client_drop(client);
    else
        client_leave(client);
}

static inline void client_echo_if_complete(struct client *client) {
    if (client_is_dropped(client) || client->received < client->size)
        return;
    uv_buf_t buffer = {.base = client->body, .len = client->size};
    uv_read_stop(client_stream(client));
    if (uv_write(&client->echo, client_stream(client), &buffer, 1, client_on_echoed) == 0)
        client->state = ECHOING;
    else
        client_drop(client);
}

/* The quota has answered, at once or after a wait. */
static inline void client_admit(struct client *client, cnt_status status) {
    client->state = RECEIVING;
    client->received = 0;
    if (status == CNT_OK && !(client->body = malloc(client->size ? client->size : 1))) {
        cnt_release(client->host->budget, client->size);
        status = CNT_NO_MEMORY;
    }
    if (status != CNT_OK) {
        client_refuse(client, status == CNT_TOO_LARGE ? "that is more than the whole budget"
                              : status == CNT_CLOSED  ? "the server is stopping"
                                                      : cnt_strerror(status));
        return;
    }
    client_start_clock(client);
    client_say(client, "go\n");
    client_echo_if_complete(client);
}

static inline void client_on_decided(void *context, cnt_status status) {
    struct client *client = context;
    if (client->state == WAITING)
        client_admit(client, status);
    else if (status == CNT_OK) /* it gave up its place, but too late to cancel */
        cnt_release(client->host->budget, client->size);
    client_unref(client);
}

static inline void client_ask(struct client *client, size_t size) {
    client->size = size;
    cnt_status status = loop_acquire(&client->host->inbox, client->host->budget, size,
                                     &client->wait, client_on_decided, client);
    if (status != CNT_PENDING) {
        client_admit(client, status);
        return;
    }
    client->state = WAITING;
    client->references++;
    uv_timer_stop(&client->deadline); /* the delay is not the client's fault */
    client_say(client, "wait\n");
}

/* The line has ended, or filled its buffer. */
static inline void client_answer(struct client *client) {
    char *line = client->line, *end = line + client->received - 1, *stop;
    bool ended = *end == '\n';
    if (end > line && end[-1] == '\r')
        end--;
    *end = '\0';
    unsigned long long size = strtoull(line, &stop, 10);
    if (ended && *line >= '0' && *line <= '9' && stop == end) {
        client_ask(client, size < SIZE_MAX ? (size_t)size : SIZE_MAX);
    } else if (ended && strcmp(line, "status") == 0) {
        cnt_quota *budget = client->host->budget;
        client_say(client, "held %" PRIu64 ", peak %" PRIu64 ", budget %" PRIu64 "\n",
                   cnt_read_fast(budget), cnt_peak(budget), cnt_limit(budget));
        client_leave(client);
    } else {
        client_refuse(client, "the first line must be a number of bytes, or 'status'");
    }
}

/* The line is read a byte at a time, so that no part of the body arrives before its buffer. */
static inline void client_on_space(uv_handle_t *socket, size_t suggested, uv_buf_t *buffer) {
    static _Thread_local char ignored[4096];
    struct client *client = socket->data;
    (void)suggested;
    if (client->state == ASKING)
        *buffer = (uv_buf_t){.base = client->line + client->received, .len = 1};
    else if (client->state == RECEIVING)
        *buffer = (uv_buf_t){.base = client->body + client->received,
                             .len = client->size - client->received};
    else
        *buffer = (uv_buf_t){.base = ignored, .len = sizeof ignored};
}

/* A waiting client is read too, as only a read shows that it has hung up. */
static inline void client_on_read(uv_stream_t *socket, ssize_t got, const uv_buf_t *buffer) {
    struct client *client = socket->data;
    if (got < 0)
        client_drop(client);
    if (got <= 0)
        return;
    client->received += (size_t)got;
    if (client->state == ASKING) {
        if (*buffer->base == '\n' || client->received == sizeof client->line)
            client_answer(client);
    } else if (client->state == WAITING) {
        client_give_up_place(client);
        client_refuse(client, "send the message after 'go'");
    } else if (client->state == RECEIVING) {
        client_echo_if_complete(client);
    }
}

static inline void client_listen(struct client *client) {
    uv_read_stop(client_stream(client)); /* it may be reading already */
    if (uv_read_start(client_stream(client), client_on_space, client_on_read) != 0)
        client_drop(client);
}

/* False if there is no memory for a client. Its handles' `data` point to it. */
static inline bool client_accept(struct host *host, uv_stream_t *listener) {
    struct client *client = malloc(sizeof *client);
    if (!client)
        return false;
    *client = (struct client){.state = ASKING, .host = host, .references = 2};
    uv_tcp_init(listener->loop, &client->socket);
    uv_timer_init(listener->loop, &client->deadline);
    client->socket.data = client->deadline.data = client->echo.data = client;
    client_start_clock(client);
    if (uv_accept(listener, client_stream(client)) != 0 || uv_tcp_nodelay(&client->socket, 1) != 0)
        client_drop(client);
    else
        client_listen(client);
    return true;
}

#endif
