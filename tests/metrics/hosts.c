/* Scrapes and families in a host that cancels threads or forks. */
#include "child.h"
#include "crew.h"
#include "text.h"

#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

SUITE(hosts);

static cnt_registry all;
static cnt_stat_family family = CNT_FAMILY_INIT("k");
static page p;
static atomic_bool inside, may_leave;

static int64_t dawdle(void *unused) {
    (void)unused;
    inside = true;
    AWAIT(may_leave); /* a cancellation point */
    return 1;
}

static const cnt_function slow = CNT_FUNCTION_INIT(dawdle, NULL);
static const cnt_metric metrics[] = {{.name = "a", .source = CNT_AS_GAUGE(&slow)},
                                     {.name = "b", .source = CNT_AS_COUNTER(&family)}};

static void *scrape(void *unused) {
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    return unused;
}

static pthread_t start_scrape_into_the_function(void) {
    pthread_t thread;
    CHECK_EQ(cnt_register(&all, metrics, 2), CNT_OK);
    CHECK(!pthread_create(&thread, NULL, scrape, NULL));
    AWAIT(inside);
    return thread;
}

static bool meet_cancellation(void) { return pthread_testcancel(), true; }

Test(hosts, a_scrape_is_cancelled_in_its_writer_alone_and_then_holds_nothing) {
    void *result;
    fill_family(&family, 3000);
    size_t before = library_memory();
    p.after_piece = meet_cancellation;
    pthread_t thread = start_scrape_into_the_function();
    CHECK(!pthread_cancel(thread));
    may_leave = true;
    CHECK(!pthread_join(thread, &result) && result == PTHREAD_CANCELED);
    CHECK_EQ(p.pieces, 1);
    CHECK_EQ(cnt_unregister(&all, metrics, 2), CNT_OK);
    CHECK_EQ(library_memory(), before);
}

static void unregister_all(void) { CHECK_EQ(cnt_unregister(&all, metrics, 2), CNT_OK); }

Test(hosts, a_child_does_not_wait_for_a_function_that_another_thread_was_in) {
    pthread_t thread = start_scrape_into_the_function();
    check_in_child(unregister_all);
    may_leave = true;
    CHECK(!pthread_join(thread, NULL));
}

static pid_t forked = -1;

static bool fork_once(void) {
    forked = forked < 0 ? fork() : forked;
    return true;
}

Test(hosts, a_scrape_whose_writer_forks_goes_on_in_both_processes) {
    int status;
    fill_family(&family, 3000);
    CHECK_EQ(cnt_register(&all, metrics + 1, 1), CNT_OK);
    p.after_piece = fork_once;
    bool whole = page_scrape(&p, &all) == CNT_OK && sum_of_samples(p.bytes) == 3000;
    if (!forked)
        _exit(!whole);
    CHECK(whole && waitpid(forked, &status, 0) == forked && !status);
}

static void keep_changing(int id) {
    static cnt_gauge gauge;
    static const cnt_metric metric = {.name = "c", .source = CNT_AS_GAUGE(&gauge)};
    for (int count = 0; !may_leave; count = (count + 10) % 2000) {
        if (id)
            fill_family(&family, count);
        else
            CHECK(cnt_register(&all, &metric, 1) == CNT_OK && !cnt_unregister(&all, &metric, 1));
    }
}

static void use_everything(void) {
    cnt_inc(cnt_with(&family, "child"));
    CHECK_EQ(page_scrape(&p, &all), CNT_OK);
    CHECK_EQ(occurrences(p.bytes, "\nb{"), cnt_series_count(&family));
    unregister_all();
}

Test(hosts, a_child_finds_no_lock_held_and_nothing_half_made) {
    CHECK_EQ(cnt_register(&all, metrics + 1, 1), CNT_OK);
    crew *changers = crew_start(2, keep_changing);
    for (int i = 0; i < 30; i++)
        check_in_child(use_everything);
    may_leave = true;
    crew_join(changers);
}
