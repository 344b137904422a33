#include "docs/examples/unplug/device.h"

#include "check.h"
#include "crew.h"

#include <errno.h>

SUITE(device);

static struct port port;

static void read_a_zero(const struct device *device) {
    char byte = 1;
    CHECK_EQ(read(device->fd, &byte, 1), 1);
    CHECK_EQ(byte, 0);
}

static void put(int unused) {
    (void)unused;
    device_put(&port);
}

Test(device, stays_whole_until_the_last_io_ends) {
    CHECK(port_open(&port, "/dev/zero"));
    struct device *device = device_get(&port);
    CHECK(device);
    int fd = device->fd;
    CHECK_EQ(device_remove(&port, MILLISECOND), CNT_TIMEOUT);
    CHECK(!device_get(&port));
    read_a_zero(device);

    crew *completion = crew_start(1, put);
    CHECK_EQ(device_remove(&port, CNT_FOREVER), CNT_OK);
    crew_join(completion);
    CHECK_EQ(fcntl(fd, F_GETFD), -1);
    CHECK_EQ(device_remove(&port, 0), CNT_OK);
    port_destroy(&port);
}

static _Atomic int in_use, reads;

static void read_until_removed(int unused) {
    (void)unused;
    for (struct device *device; (device = device_get(&port)); reads++) {
        in_use++;
        read_a_zero(device);
        in_use--;
        device_put(&port);
    }
}

Test(device, is_removed_under_readers_that_never_pause) {
    for (int round = 0; round < 20; round++) {
        CHECK(port_open(&port, "/dev/zero"));
        reads = 0;
        crew *readers = crew_start(4, read_until_removed);
        AWAIT(reads > 100 * round);
        CHECK_EQ(device_remove(&port, CNT_FOREVER), CNT_OK);
        CHECK_EQ(in_use, 0);
        crew_join(readers);
        port_destroy(&port);
    }
}

Test(device, gives_the_cause_when_it_cannot_be_opened) {
    CHECK(!port_open(&port, "/dev/zero/below"));
    CHECK_EQ(errno, ENOTDIR);
}
