/* The sums, by their typed and their short names. */
#include "cnt.h"

#include "program.h"

#include <pthread.h>
#include <sched.h>

/* Takes a counter from 0 to 7. */
#define COUNT_TO_SEVEN(type, c) \
    do { \
        type##_add(c, 10); \
        type##_sub(c, 14); \
        GIVES(type##_read(c), int64_t, -4); \
        cnt_add(c, INT64_MIN); \
        GIVES(cnt_read(c), int64_t, INT64_MAX - 3); \
        cnt_sub(c, INT64_MAX - 9); \
        cnt_inc(c); \
        cnt_inc(c); \
        cnt_dec(c); \
        GIVES(cnt_read((const type *)(c)), int64_t, 7); \
    } while (0)

#define USE_SUM_THAT_TAKES(type) \
    do { \
        static type at_rest; \
        type local = ALL_ZERO; \
        COUNT_TO_SEVEN(type, &at_rest); \
        GIVES(type##_take(&at_rest), int64_t, 7); \
        COUNT_TO_SEVEN(type, &at_rest); \
        GIVES(cnt_take(&at_rest), int64_t, 7); \
        GIVES(cnt_read(&at_rest), int64_t, 0); \
        COUNT_TO_SEVEN(type, &local); \
        type##_destroy(&local); \
        memset((void *)&local, 0xff, sizeof local); \
        type##_init(&local); \
        COUNT_TO_SEVEN(type, &local); \
        cnt_destroy(&local); \
        cnt_destroy(&local); \
    } while (0)

static void publish(cnt_eventual *c) {
    COUNT_TO_SEVEN(cnt_eventual, c);
    cnt_refresh();
    GIVES(cnt_eventual_read_fast(c), int64_t, 7);
    GIVES(cnt_read_fast(c), int64_t, 7);
    GIVES(cnt_read_fast((const cnt_eventual *)c), int64_t, 7);
}

static void use_eventual(void) {
    static cnt_eventual summing, draining = CNT_EVENTUAL_DRAINING_INIT;
    publish(&summing);
    publish(&draining);
    cnt_eventual_destroy(&summing);
    cnt_destroy(&draining);
    cnt_eventual_init(&summing);
    cnt_eventual_draining_init(&draining);
    publish(&summing);
    publish(&draining);

    EXPECT(cnt_aggregator_start(0) == CNT_INVALID);
    EXPECT(cnt_aggregator_start(SECOND / 1000) == CNT_OK);
    EXPECT(cnt_aggregator_start(SECOND / 1000) == CNT_BUSY);
    cnt_inc(&summing);
    while (cnt_read_fast(&summing) != 8)
        sched_yield();
    cnt_aggregator_stop();
    cnt_aggregator_stop();
}

static void use_sloppy(void) {
    static cnt_sloppy c = CNT_SLOPPY_INIT(16);
    const cnt_sloppy *constant = &c;
    COUNT_TO_SEVEN(cnt_sloppy, &c);
    int64_t bound = cnt_sloppy_error_bound(&c), fast = cnt_sloppy_read_fast(&c);
    EXPECT(bound <= 15 && fast >= 7 - bound && fast <= 7 + bound);
    GIVES(cnt_error_bound(&c), int64_t, bound);
    GIVES(cnt_error_bound(constant), int64_t, bound);
    GIVES(cnt_read_fast(&c), int64_t, fast);
    GIVES(cnt_read_fast(constant), int64_t, fast);
    GIVES(cnt_compare(constant, 7), int, 0);
    EXPECT(cnt_sloppy_compare(&c, 8) < 0 && cnt_compare(&c, 6) > 0);
    cnt_sloppy_destroy(&c);

    EXPECT(cnt_sloppy_init(&c, CNT_LIMIT_MAX + 1) == CNT_TOO_LARGE);
    cnt_destroy(&c);
    EXPECT(cnt_sloppy_init(&c, 0) == CNT_OK);
    COUNT_TO_SEVEN(cnt_sloppy, &c);
    EXPECT(cnt_read_fast(&c) == 7 && cnt_error_bound(&c) == 0);
}

static void *count_and_detach(void *counter) {
    EXPECT(cnt_thread_attach() == CNT_OK);
    EXPECT(cnt_thread_attach() == CNT_OK);
    cnt_inc((cnt_stat *)counter);
    cnt_thread_detach();
    cnt_thread_detach();
    cnt_inc((cnt_stat *)counter);
    return NULL;
}

static void counts_outlive_their_thread(void) {
    static cnt_stat c;
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, count_and_detach, &c) == 0);
    EXPECT(pthread_join(thread, NULL) == 0 && cnt_read(&c) == 2);
}

static void arguments_are_evaluated_once(void) {
    static cnt_stat several[2];
    cnt_stat *next = several;
    int64_t n = 1;
    cnt_add(next++, n++);
    EXPECT(next == several + 1 && n == 2 && cnt_read(several) == 1);
}

void use_sums(void) {
    USE_SUM_THAT_TAKES(cnt_stat);
    USE_SUM_THAT_TAKES(cnt_striped);
    use_eventual();
    use_sloppy();
    counts_outlive_their_thread();
    arguments_are_evaluated_once();
}
