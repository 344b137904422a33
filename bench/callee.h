/* callee.c is compiled into the program, and into shared libraries that embed their own cnt: with
 * the default TLS model, with initial-exec, and with TLS descriptors where the compiler has them.
 */
#ifndef BENCH_CALLEE_H
#define BENCH_CALLEE_H

#include <stdint.h>

enum { REQUEST_COUNTERS = 8 };

#define EXPORTED __attribute__((visibility("default")))

/* A request adds 1 to six counters and `size` to two, in one of three ways. */
#define CALLEE(prefix) \
    EXPORTED void prefix##_increment(void); \
    EXPORTED void prefix##_private(void *mine); \
    EXPORTED void prefix##_atomic(void *shared); \
    EXPORTED int64_t prefix##_take(void); \
    EXPORTED void prefix##_request_private(void *mine, int64_t size); \
    EXPORTED void prefix##_request_adds(int64_t size); \
    EXPORTED void prefix##_request_local(int64_t size); \
    EXPORTED int64_t prefix##_request_total(void);

CALLEE(program)
CALLEE(library)
CALLEE(static_tls)
CALLEE(descriptors)

#endif
