/* Reads a device or file from several threads, and removes it under them when you press Enter. */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "../common/program.h"
#include "device.h"

enum { READERS = 4, SECOND = 1000000000 };

static struct port port;
static const char *path;
static cnt_stat reads, errors;

static void *read_until_removed(void *unused) {
    char block[4096];
    for (struct device *device; (device = device_get(&port));) {
        ssize_t got = pread(device->fd, block, sizeof block, 0);
        if (got < 0)
            perror(path);
        device_put(&port);
        cnt_inc(got < 0 ? &errors : &reads);
        if (got < 0)
            break;
    }
    return unused;
}

int main(int argc, char **argv) {
    if (argc != 2)
        fail_with_usage("usage: unplug DEVICE\n");
    path = argv[1];
    if (!port_open(&port, path)) {
        perror(path);
        return 1;
    }
    pthread_t readers[READERS];
    for (int i = 0; i < READERS; i++)
        readers[i] = start_thread(read_until_removed, NULL);
    fprintf(stderr, "Reading %s. Press Enter to remove it.\n", path);
    getchar();

    while (device_remove(&port, SECOND) != CNT_OK)
        fprintf(stderr, "Waiting for %" PRIu64 " reads.\n", cnt_read(&port.users));

    for (int i = 0; i < READERS; i++)
        pthread_join(readers[i], NULL);
    port_destroy(&port);
    printf("removed after %" PRId64 " reads, %" PRId64 " failed\n", cnt_read(&reads),
           cnt_read(&errors));
    return cnt_read(&errors) ? 1 : 0;
}
