/* The implementation, with what the configuration macros promise at run time. With OWN_HOOKS it
 * defines those that take code. With an argument it releases too much. */
#include "program.h"

#include <errno.h>
#include <pthread.h>
#include <sys/syscall.h>

#ifdef OWN_HOOKS
static int out_of_memory, allocations, reports;

/* Each allocation follows its size, which CNT_FREE must be told again. */
static void *allocate(size_t size) {
    size_t *memory = out_of_memory ? NULL : (size_t *)calloc(1, size + 8);
    if (!memory)
        return NULL;
    __atomic_fetch_add(&allocations, 1, __ATOMIC_RELAXED);
    *memory = size;
    return (char *)memory + 8; /* aligned to 8, and no better */
}

static void deallocate(void *pointer, size_t size) {
    size_t *memory = (size_t *)(void *)((char *)pointer - 8);
    EXPECT(*memory == size);
    __atomic_fetch_sub(&allocations, 1, __ATOMIC_RELAXED);
    free(memory);
}

static void report(const char *message) { reports += *message != '\0'; }

#define CNT_CALLOC(size) allocate(size)
#define CNT_FREE(pointer, size) deallocate(pointer, size)
#define CNT_DEBUG_REPORT(message) report(message)
#define CNT_API __attribute__((visibility("hidden")))
#endif

#define CNT_IMPLEMENTATION
#include "cnt.h"

/* The linker sends the library's system calls and thread starts here. */
static int barrier_calls, out_of_threads;

#ifdef __cplusplus
extern "C" {
#endif
long __real_syscall(long number, ...);
long __wrap_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (number == SYS_membarrier)
        __atomic_fetch_add(&barrier_calls, 1, __ATOMIC_RELAXED);
    return __real_syscall(number, a, b, c, d, e, f);
}

int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument) {
    return out_of_threads ? EAGAIN : __real_pthread_create(thread, attributes, run, argument);
}
#ifdef __cplusplus
}
#endif

static void release_too_much(void) {
    static cnt_quota q = CNT_QUOTA_INIT(10);
    EXPECT(cnt_try_acquire(&q, 1));
    cnt_release(&q, 2);
    EXPECT(cnt_read(&q) == 1);
}

static void do_without_resources(void) {
    out_of_threads = 1;
    EXPECT(cnt_aggregator_start(SECOND) == CNT_NO_RESOURCE);
    out_of_threads = 0;
#ifdef OWN_HOOKS
    static cnt_stat c;
    out_of_memory = 1;
    EXPECT(cnt_thread_attach() == CNT_NO_MEMORY);
    cnt_inc(&c);
    out_of_memory = 0;
    EXPECT(cnt_thread_attach() == CNT_OK && allocations > 0 && cnt_read(&c) == 1);
#endif
}

#ifdef OWN_HOOKS
static void a_long_export_frees_what_it_allocates(void) {
    enum { SERIES = 100 };
    static cnt_stat c;
    static char names[SERIES][16], text[8192];
    static cnt_metric metrics[SERIES];
    size_t length;
    for (int i = 0; i < SERIES; i++) {
        snprintf(names[i], sizeof names[i], "m%d", i);
        metrics[i].name = names[i];
        metrics[i].source = CNT_AS_GAUGE(&c);
    }
    int before = allocations;
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, metrics, SERIES) == CNT_OK);
    EXPECT(allocations == before);
}
#endif

static void the_configuration_had_its_effect(void) {
#if defined(CNT_NO_BARRIER) || defined(CNT_PORTABLE)
    EXPECT(barrier_calls == 0);
#else
    EXPECT(barrier_calls > 0);
#endif
#ifdef OWN_HOOKS
    a_long_export_frees_what_it_allocates();
    EXPECT(reports == 0);
    release_too_much();
    EXPECT(reports == 1);
#endif
}

int main(int argc, char **argv) {
    (void)argv;
    if (argc > 1)
        release_too_much();
    do_without_resources();
    use_declarations();
    use_sums();
    use_limits();
    use_metrics();
    the_configuration_had_its_effect();
    return 0;
}
