/* callee.c is compiled into the program, and into shared libraries that embed their own cnt: with
 * the default TLS model, with initial-exec, and with TLS descriptors where the compiler has them.
 */
#ifndef BENCH_CALLEE_H
#define BENCH_CALLEE_H

#include <stdint.h>

#define CALLEE(prefix) \
    __attribute__((visibility("default"))) void prefix##_increment(void); \
    __attribute__((visibility("default"))) void prefix##_private(void *mine); \
    __attribute__((visibility("default"))) void prefix##_atomic(void *shared); \
    __attribute__((visibility("default"))) int64_t prefix##_take(void);

CALLEE(program)
CALLEE(library)
CALLEE(static_tls)
CALLEE(descriptors)

#endif
