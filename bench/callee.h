/* callee.c is compiled three times: into the program, and into two shared libraries that embed
 * their own cnt, one with the default TLS model and one with initial-exec. */
#ifndef BENCH_CALLEE_H
#define BENCH_CALLEE_H

#include <stdint.h>

#define CALLEE(prefix) \
    __attribute__((visibility("default"))) void prefix##_increment(void); \
    __attribute__((visibility("default"))) void prefix##_private(void *mine); \
    __attribute__((visibility("default"))) int64_t prefix##_take(void);

CALLEE(program)
CALLEE(library)
CALLEE(static_tls)

#endif
