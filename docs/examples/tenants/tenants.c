/* Three tenants run the same jobs in one process, each within its own memory budget and all within
 * the process's. A job waits for room, and is turned away only if it could never fit.
 */
#define _POSIX_C_SOURCE 200809L
#include "cnt.h"

#include "../common/program.h"
#include "budget_alloc.h"

#include <string.h>

enum { TENANTS = 3, WORKERS = 4, JOBS = 100, KIB = 1024 };

struct tenant {
    const char *name;
    uint64_t allowance;
    cnt_quota memory;
    cnt_stat done, too_large;
    pthread_t workers[WORKERS];
};

/* The allowances add up to more than this, so either level may be the one that is full. */
static cnt_quota process_memory = CNT_QUOTA_INIT(UINT64_C(256) * KIB);
static struct tenant tenants[TENANTS] = {
    {.name = "small", .allowance = UINT64_C(50) * KIB},
    {.name = "medium", .allowance = UINT64_C(128) * KIB},
    {.name = "large", .allowance = UINT64_C(256) * KIB},
};

static void *run_jobs(void *argument) {
    struct tenant *tenant = argument;
    for (size_t job = 1; job <= JOBS; job++) {
        void *scratch;
        cnt_status status = budget_alloc(&tenant->memory, job * KIB, CNT_FOREVER, &scratch);
        if (status == CNT_OK) {
            memset(scratch, (int)job, job * KIB);
            budget_free(scratch);
            cnt_inc(&tenant->done);
        } else if (status == CNT_TOO_LARGE) {
            cnt_inc(&tenant->too_large);
        } else {
            fail(cnt_strerror(status));
        }
    }
    return NULL;
}

int main(void) {
    for (struct tenant *tenant = tenants; tenant < tenants + TENANTS; tenant++) {
        check(cnt_quota_init_child(&tenant->memory, tenant->allowance, &process_memory));
        for (int i = 0; i < WORKERS; i++)
            tenant->workers[i] = start_thread(run_jobs, tenant);
    }
    for (struct tenant *tenant = tenants; tenant < tenants + TENANTS; tenant++) {
        for (int i = 0; i < WORKERS; i++)
            pthread_join(tenant->workers[i], NULL);
        printf("%s: %" PRId64 " jobs done, %" PRId64 " too large, %" PRIu64 " bytes still held\n",
               tenant->name, cnt_read(&tenant->done), cnt_read(&tenant->too_large),
               cnt_read(&tenant->memory));
        cnt_destroy(&tenant->memory); /* a child goes before its parent */
    }
    cnt_destroy(&process_memory);
    return 0;
}
