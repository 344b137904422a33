/* Uses all that CNT_NO_METRICS and CNT_NO_POOL leave in. It is compiled beside implementation.c. */
#include "cnt.h"

#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static cnt_stat requests;
static cnt_gauge depth;
static cnt_quota memory = CNT_QUOTA_INIT(10);

static bool sums_and_limits_work(void) {
    cnt_inc(&requests);
    cnt_set(&depth, 7);
    bool limited = cnt_try_acquire(&memory, 10) && !cnt_try_acquire(&memory, 1);
    cnt_release(&memory, 10);
    return limited && cnt_take(&requests) == 1 && cnt_read(&depth) == 7;
}

static bool a_forked_child_counts(void) {
    int status = -1;
    pid_t child = fork();
    if (!child)
        _exit(!sums_and_limits_work());
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

static bool the_pool_works(void) {
#if CNT_HAS_POOL
    static cnt_pool pool;
    return cnt_pool_init(&pool, 5) == CNT_OK && cnt_limit(&pool) == 5;
#else
    return true;
#endif
}

static bool metrics_work(void) {
#ifndef CNT_NO_METRICS
    static cnt_stat_family hits = CNT_FAMILY_INIT("page");
    const cnt_metric metric = {"hits", NULL, NULL, CNT_AS_COUNTER(&hits), 0};
    char text[100];
    cnt_inc(cnt_with(&hits, "a"));
    return cnt_format_prometheus(text, sizeof text, NULL, &metric, 1) == CNT_OK &&
           strstr(text, "hits{page=\"a\"} 1\n");
#else
    return true;
#endif
}

int main(void) {
    bool right =
        sums_and_limits_work() && a_forked_child_counts() && the_pool_works() && metrics_work();
    cnt_destroy(&requests);
    cnt_destroy(&memory);
    return !right;
}
