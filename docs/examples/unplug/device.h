/* A device that can be removed while other threads do I/O on it. A quota is its reference count:
 * taking and dropping a reference are plain stores to the thread's own reserve.
 *
 * The quota lives in the port and not in the device. Threads still ask for the device after it has
 * gone, and the closed quota is what tells them so.
 */
#ifndef DEVICE_H
#define DEVICE_H

#include "cnt.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct device {
    int fd;
};

struct port {
    cnt_quota users;
    struct device *device; /* valid while the caller holds a unit of `users` */
};

/* Call it before other threads use the port. False sets errno. */
static inline bool port_open(struct port *port, const char *path) {
    port->device = malloc(sizeof *port->device);
    if (!port->device || (port->device->fd = open(path, O_RDONLY)) < 0) {
        free(port->device);
        return false;
    }
    if (cnt_quota_init(&port->users, CNT_UNLIMITED) != CNT_OK)
        abort(); /* only a limit over CNT_LIMIT_MAX is refused */
    return true;
}

/* The device, which stays until device_put; or NULL once its removal has begun. */
static inline struct device *device_get(struct port *port) {
    return cnt_try_acquire(&port->users, 1) ? port->device : NULL;
}

static inline void device_put(struct port *port) { cnt_release(&port->users, 1); }

/* Refuses new I/O, waits for what is in flight, and frees the device. After CNT_TIMEOUT the device
 * is still whole, and the one thread that removes it may call again. */
static inline cnt_status device_remove(struct port *port, uint64_t timeout_ns) {
    cnt_close(&port->users);
    cnt_status status = cnt_drain(&port->users, timeout_ns);
    if (status == CNT_OK && port->device) {
        close(port->device->fd); /* any sooner, and a reader could get some other file's data */
        free(port->device);
        port->device = NULL;
    }
    return status;
}

/* After the removal, when no thread will call device_get again. */
static inline void port_destroy(struct port *port) { cnt_destroy(&port->users); }

#endif
