#include "system.h"

#include "check.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Relaxed, so as not to hide a race from the sanitizer. */
#define ADD(word, n) atomic_fetch_add_explicit(&(word), n, memory_order_relaxed)
#define LOAD(word) atomic_load_explicit(&(word), memory_order_relaxed)

static struct { atomic_int skipped, count, made, failed; } plans[CALLS];
static atomic_long bytes, keys, threads, conditions, attributes, files;

void fail_calls(call kind, int skipped, int count) {
    plans[kind].made = plans[kind].failed = 0;
    plans[kind].skipped = skipped;
    plans[kind].count = count;
}

void fail_no_calls(void) {
    for (int kind = 0; kind < CALLS; kind++)
        plans[kind].count = 0;
}

int calls_made(call kind) { return plans[kind].made; }
int calls_failed(call kind) { return plans[kind].failed; }
long bytes_mapped(void) { return bytes; }

void check_handles_returned(void) {
    CHECK_EQ(keys, 0);
    CHECK_EQ(threads, 0);
    CHECK_EQ(conditions, 0);
    CHECK_EQ(attributes, 0);
    CHECK_EQ(files, 0);
}

/* Returns the error, or 0 if the call is to go ahead. */
static int fails(call kind, int error) {
    int index = ADD(plans[kind].made, 1) - LOAD(plans[kind].skipped);
    if (index < 0 || index >= LOAD(plans[kind].count))
        return 0;
    ADD(plans[kind].failed, 1);
    return error;
}

static int fails_with_errno(call kind, int error) { return fails(kind, error) ? errno = error : 0; }

static int tally(atomic_long *held, long change, int error) {
    ADD(*held, error ? 0 : change);
    return error;
}

void *__wrap_mmap(void *at, size_t size, int protection, int flags, int file, off_t offset) {
    if (fails_with_errno(MMAP, ENOMEM))
        return MAP_FAILED;
    ADD(bytes, (long)size);
    return mmap(at, size, protection, flags, file, offset);
}

void *__wrap_mmap64(void *at, size_t size, int protection, int flags, int file, off_t offset) {
    return __wrap_mmap(at, size, protection, flags, file, offset);
}

int __wrap_munmap(void *at, size_t size) { return tally(&bytes, -(long)size, munmap(at, size)); }

int __wrap_pthread_key_create(pthread_key_t *key, void (*destructor)(void *)) {
    return fails(KEY_CREATE, EAGAIN) ? EAGAIN
                                     : tally(&keys, 1, pthread_key_create(key, destructor));
}

int __wrap_pthread_key_delete(pthread_key_t key) {
    return tally(&keys, -1, pthread_key_delete(key));
}

/* Storing NULL needs no memory. */
int __wrap_pthread_setspecific(pthread_key_t key, const void *value) {
    return value && fails_with_errno(SETSPECIFIC, ENOMEM) ? ENOMEM
                                                          : pthread_setspecific(key, value);
}

/* pthread_atfork is linked into the plug-in, and passes this its handle for dlclose. */
int __register_atfork(void (*)(void), void (*)(void), void (*)(void), void *);
int __wrap___register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void),
                             void *library) {
    return fails_with_errno(ATFORK, ENOMEM) ? ENOMEM
                                            : __register_atfork(prepare, parent, child, library);
}

/* So is atexit. */
int __cxa_atexit(void (*)(void *), void *, void *);
int __wrap___cxa_atexit(void (*handler)(void *), void *argument, void *library) {
    return fails_with_errno(ATEXIT, ENOMEM) ? -1 : __cxa_atexit(handler, argument, library);
}

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*run)(void *),
                          void *argument) {
    return fails_with_errno(THREAD_CREATE, EAGAIN)
               ? EAGAIN
               : tally(&threads, 1, pthread_create(thread, how, run, argument));
}

int __wrap_pthread_join(pthread_t thread, void **result) {
    return tally(&threads, -1, pthread_join(thread, result));
}

/* Restoring a mask that was just read cannot fail. */
int __wrap_pthread_sigmask(int how, const sigset_t *set, sigset_t *old) {
    return old && fails(SIGMASK, EINVAL) ? EINVAL : pthread_sigmask(how, set, old);
}

int __wrap_sigaction(int signo, const struct sigaction *action, struct sigaction *old) {
    return fails_with_errno(SIGACTION, EPERM) ? -1 : sigaction(signo, action, old);
}

int __wrap_pthread_condattr_init(pthread_condattr_t *how) {
    return fails(CONDATTR_INIT, ENOMEM) ? ENOMEM
                                        : tally(&attributes, 1, pthread_condattr_init(how));
}

int __wrap_pthread_condattr_destroy(pthread_condattr_t *how) {
    return tally(&attributes, -1, pthread_condattr_destroy(how));
}

int __wrap_pthread_condattr_setclock(pthread_condattr_t *how, clockid_t clock) {
    return fails(CONDATTR_SETCLOCK, EINVAL) ? EINVAL : pthread_condattr_setclock(how, clock);
}

int __wrap_pthread_cond_init(pthread_cond_t *condition, const pthread_condattr_t *how) {
    return fails(COND_INIT, ENOMEM) ? ENOMEM
                                    : tally(&conditions, 1, pthread_cond_init(condition, how));
}

int __wrap_pthread_cond_destroy(pthread_cond_t *condition) {
    return tally(&conditions, -1, pthread_cond_destroy(condition));
}

int __wrap_sched_getcpu(void) { return fails_with_errno(GETCPU, ENOSYS) ? -1 : sched_getcpu(); }

/* It fails by waking at once. */
int __wrap_pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                  const struct timespec *end) {
    if (!fails_with_errno(TIMED_WAIT, EINTR))
        return pthread_cond_timedwait(condition, mutex, end);
    pthread_mutex_unlock(mutex);
    return pthread_mutex_lock(mutex);
}

static call kind_of(long number) {
    switch (number) {
    case SYS_madvise:
        return MADVISE;
    case SYS_gettid:
        return GETTID;
    case SYS_tgkill:
    case SYS_rt_tgsigqueueinfo:
        return SEND_SIGNAL;
    case SYS_membarrier:
        return MEMBARRIER;
    case SYS_prctl:
    case SYS_openat:
    case SYS_getdents64:
    case SYS_read:
        return CENSUS;
    default:
        check_fail(__FILE__, __LINE__, "no test makes system call %ld fail", number);
    }
}

long __wrap_syscall(long number, ...) {
    long words[4] = {0};
    va_list arguments;
    va_start(arguments, number);
    for (size_t i = 0; number != SYS_gettid && i < COUNT_OF(words); i++)
        words[i] = va_arg(arguments, long);
    va_end(arguments);
    if (number == SYS_close)
        return tally(&files, -1, close((int)words[0]));
    if (fails_with_errno(kind_of(number), EPERM))
        return -1;
    long result = syscall(number, words[0], words[1], words[2], words[3]);
    ADD(files, number == SYS_openat && result >= 0);
    return result;
}
