/* Counts the regular files under each PATH, and their lines and bytes, as `find PATH -type f` and
 * `wc -lc` do: a line is a newline byte, and symbolic links are not followed.
 *
 *     cc -std=c11 -O2 -pthread -DCNT_STRICT -I. docs/examples/scan.c -o scan
 *     ./scan /usr/include
 */
#define _DEFAULT_SOURCE
#define _FILE_OFFSET_BITS 64
#define CNT_IMPLEMENTATION
#include "cnt.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { THREADS = 8, SMALL_BUFFER = 16 << 10, LARGE_BUFFER = 256 << 10 };

/* Every thread updates these, with no set-up and no lock, while main reads them. */
static cnt_stat files, lines, bytes, errors;
/* The bytes in large buffers. A thread that is refused one makes do with a small one. */
static cnt_exact buffer_memory = CNT_EXACT_INIT(1 << 20);

static const char *erase = ""; /* on a terminal, what clears the progress line */

/* The paths still to visit. */
struct job {
    struct job *next;
    char path[];
};
static struct job *jobs;
static size_t unfinished; /* in the list or being visited */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_job = PTHREAD_COND_INITIALIZER, all_done = PTHREAD_COND_INITIALIZER;

static void report(const char *path, int error) {
    pthread_mutex_lock(&lock); /* strerror need not be thread-safe */
    fprintf(stderr, "%sscan: %s: %s\n", erase, path, strerror(error));
    pthread_mutex_unlock(&lock);
    cnt_inc(&errors);
}

static void add_job(const char *directory, const char *name) {
    size_t length = strlen(directory), size = length + strlen(name) + 2;
    struct job *job = malloc(sizeof *job + size);
    if (!job) {
        report(name, ENOMEM);
        return;
    }
    const char *slash = length && directory[length - 1] != '/' ? "/" : "";
    snprintf(job->path, size, "%s%s%s", directory, slash, name);
    pthread_mutex_lock(&lock);
    job->next = jobs;
    jobs = job;
    unfinished++;
    pthread_mutex_unlock(&lock);
    pthread_cond_signal(&has_job);
}

static int64_t count_newlines(const char *text, size_t size) {
    int64_t total = 0;
    for (; size >= 128; text += 128, size -= 128) { /* a shape that compilers vectorise at -O2 */
        unsigned char found = 0;
        for (int i = 0; i < 128; i++)
            found = (unsigned char)(found + (text[i] == '\n'));
        total += found;
    }
    while (size)
        total += text[--size] == '\n';
    return total;
}

/* This and the next two return 0 or an errno value. The first two close fd. */
static int count_file(int fd, off_t size) {
    char small[SMALL_BUFFER];
    bool granted = size > SMALL_BUFFER && cnt_try_add(&buffer_memory, LARGE_BUFFER);
    char *large = granted ? malloc(LARGE_BUFFER) : NULL, *buffer = large ? large : small;
    ssize_t got;
    cnt_inc(&files);
    while ((got = read(fd, buffer, large ? LARGE_BUFFER : SMALL_BUFFER)) > 0) {
        cnt_add(&lines, count_newlines(buffer, (size_t)got));
        cnt_add(&bytes, got);
    }
    int error = got < 0 ? errno : 0;
    free(large);
    if (granted && !cnt_try_sub(&buffer_memory, LARGE_BUFFER))
        abort(); /* the counter is exact, so what was added always comes off */
    close(fd);
    return error;
}

static int list_directory(int fd, const char *path) {
    DIR *directory = fdopendir(fd);
    for (struct dirent *entry; directory && (errno = 0, entry = readdir(directory));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            add_job(path, entry->d_name);
    }
    int error = errno;
    if (directory)
        closedir(directory);
    else
        close(fd);
    return error;
}

/* Visits `path`, which is `rest` from the directory `base`. */
static int visit_at(int base, const char *rest, const char *path) {
    struct stat about;
    if (fstatat(base, rest, &about, AT_SYMLINK_NOFOLLOW) != 0)
        return errno;
    if (!S_ISREG(about.st_mode) && !S_ISDIR(about.st_mode))
        return 0;
    int fd = openat(base, rest, O_RDONLY | O_NOFOLLOW | O_NONBLOCK); /* it may have been replaced */
    if (fd < 0)
        return errno;
    return S_ISDIR(about.st_mode) ? list_directory(fd, path) : count_file(fd, about.st_size);
}

/* Follows a path that is too long for the system a piece at a time, so depth has no limit. */
static void visit(const char *path) {
    const char *rest = path;
    int base = AT_FDCWD, error = 0;
    while (!error && strlen(rest) >= PATH_MAX) {
        char piece[PATH_MAX] = "", *slash = strrchr(memcpy(piece, rest, PATH_MAX - 1), '/');
        if (!slash)
            break;
        slash[1] = '\0';
        rest += strlen(piece);
        rest += strspn(rest, "/");
        int next = openat(base, piece, O_RDONLY | O_DIRECTORY);
        error = next < 0 ? errno : 0;
        if (base >= 0)
            close(base);
        base = next;
    }
    if (error || (error = visit_at(base, rest, path)))
        report(path, error);
    if (base >= 0)
        close(base);
}

static void *work(void *unused) {
    pthread_mutex_lock(&lock);
    while (unfinished) {
        struct job *job = jobs;
        if (!job) {
            pthread_cond_wait(&has_job, &lock);
            continue;
        }
        jobs = job->next;
        pthread_mutex_unlock(&lock);
        visit(job->path);
        free(job);
        pthread_mutex_lock(&lock);
        unfinished--;
    }
    pthread_mutex_unlock(&lock);
    pthread_cond_broadcast(&has_job);
    pthread_cond_signal(&all_done);
    return unused;
}

static void print_totals(FILE *out, const char *before, const char *after) {
    fprintf(out, "%s%" PRId64 " files, %" PRId64 " lines, %" PRId64 " bytes%s", before,
            cnt_read(&files), cnt_read(&lines), cnt_read(&bytes), after);
}

static void show_progress(void) {
    for (bool busy = true; busy;) {
        print_totals(stderr, erase, " so far");
        struct timespec until;
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_nsec += 100000000;
        until.tv_sec += until.tv_nsec / 1000000000;
        until.tv_nsec %= 1000000000;
        pthread_mutex_lock(&lock);
        if (unfinished)
            pthread_cond_timedwait(&all_done, &lock, &until);
        busy = unfinished != 0;
        pthread_mutex_unlock(&lock);
    }
    fputs(erase, stderr);
}

int main(int argc, char **argv) {
    if (argc < 2 || strcmp(argv[1], "--help") == 0) {
        fputs("usage: scan PATH...\nCounts the regular files under each PATH, and their lines and "
              "bytes.\n",
              argc < 2 ? stderr : stdout);
        return argc < 2 ? 2 : 0;
    }
    if (isatty(STDERR_FILENO))
        erase = "\r\033[K";
    for (int i = argc - 1; i > 0; i--)
        add_job("", argv[i]);

    pthread_t threads[THREADS];
    int started = 0;
    while (started < THREADS && pthread_create(&threads[started], NULL, work, NULL) == 0)
        started++;
    if (!started)
        work(NULL);
    else if (*erase)
        show_progress();
    while (started)
        pthread_join(threads[--started], NULL);

    print_totals(stdout, "", "\n"); /* the threads have ended, and their counts remain */
    if (fflush(stdout) != 0 || ferror(stdout))
        report("standard output", errno);
    return cnt_read(&errors) ? 1 : 0;
}
