/* What Linux says of the calling process's memory. */
#ifndef PROCESS_STATUS_H
#define PROCESS_STATUS_H

#include "check.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The bytes in one line of /proc/self/status, such as "VmSize", "RssAnon" or "VmLck". */
static inline int64_t process_bytes(const char *field) {
    char line[256];
    int64_t kib = -1;
    FILE *file = fopen("/proc/self/status", "r");
    CHECK(file);
    while (kib < 0 && fgets(line, sizeof line, file)) {
        if (!strncmp(line, field, strlen(field)))
            kib = strtoll(line + strlen(field) + 1, NULL, 10);
    }
    fclose(file);
    CHECK(kib >= 0);
    return 1024 * kib;
}

#endif
