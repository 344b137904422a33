#include "docs/examples/prefork/shared_hist.h"

#include "check.h"

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

SUITE(shared_hist);

enum { PROCESSES = 3 };

/* Each bound and its two neighbours, into either histogram. */
static int64_t edge(size_t i) { return shared_hist_bounds[i / 3] + (int64_t)(i % 3) - 1; }
enum { EDGES = 3 * (SHARED_HIST_BUCKETS - 1) };

static void format(char *text, size_t capacity, const void *source) {
    const cnt_metric entry = {"latency_seconds", NULL, NULL, source, 1e-9};
    size_t length;
    CHECK_EQ(cnt_format_prometheus(text, capacity, &length, &entry, 1), CNT_OK);
}

Test(shared_hist, exports_for_several_processes_what_a_cnt_hist_does_for_one) {
    struct shared_hist *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(shared != MAP_FAILED);
    static cnt_hist reference;
    CHECK_EQ(cnt_hist_init(&reference, shared_hist_bounds, SHARED_HIST_BUCKETS - 1), CNT_OK);
    for (int process = 0; process < PROCESSES; process++) {
        pid_t child = fork();
        CHECK(child >= 0);
        for (size_t i = 0; i < EDGES; i++) {
            if (child)
                cnt_observe(&reference, edge(i));
            else
                shared_hist_observe(shared, edge(i));
        }
        if (!child)
            _exit(0);
    }
    for (int process = 0, status; process < PROCESSES; process++)
        CHECK(wait(&status) > 0 && status == 0);

    const cnt_collector collector = CNT_COLLECTOR_INIT(shared_hist_collect, shared);
    char actual[4096], expected[4096];
    format(actual, sizeof actual, CNT_AS_HISTOGRAM(&collector));
    format(expected, sizeof expected, CNT_AS_HISTOGRAM(&reference));
    CHECK_TEXT(actual, expected);
}
