/* What Criterion needs in order to run under the sanitizers, and to fail when they report. */
#include <stdint.h>

#if defined(__SANITIZE_THREAD__)
#define UNDER_TSAN
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define UNDER_TSAN
#endif
#endif

const char *__tsan_default_options(void);
const char *__asan_default_options(void);
const char *__ubsan_default_options(void);

/* By default a test with a report still passes. */
const char *__tsan_default_options(void) { return "halt_on_error=1:abort_on_error=1"; }
const char *__asan_default_options(void) { return "abort_on_error=1"; }
const char *__ubsan_default_options(void) {
    return "halt_on_error=1:abort_on_error=1:print_stacktrace=1";
}

#if defined(UNDER_TSAN) && defined(__x86_64__)
int rand_r(unsigned *seed);

/* Criterion's sandbox maps its arena at 0x200000000000 + (rand_r() & 0x3fffff) * 2^24, and
 * ThreadSanitizer owns nearly all of that range. These values put it in application memory. */
int rand_r(unsigned *seed) {
    *seed = *seed * 1664525U + 1013904223U;
    return (int)(0x350000U + (*seed >> 18));
}
#endif
