/* The limits and the quota, by their typed and their short names. */
#include "cnt.h"

#include "program.h"

#include <pthread.h>
#include <signal.h>

/* Takes an empty limit of 10 or quota of 10 through its calls, with `up` and `down` to move it. */
#define FILL_AND_EMPTY(type, c, up, down) \
    do { \
        GIVES(type##_limit(c), uint64_t, 10); \
        GIVES(up(c, 6), bool, true); \
        EXPECT(!up(c, 5) && !up(c, UINT64_MAX) && up(c, 4) && up(c, 0)); \
        GIVES(type##_read(c), uint64_t, 10); \
        GIVES(type##_set_limit(c, CNT_LIMIT_MAX + 1), cnt_status, CNT_TOO_LARGE); \
        GIVES(cnt_set_limit(c, 5), cnt_status, CNT_OK); \
        GIVES(cnt_limit((const type *)(c)), uint64_t, 5); \
        down(c, 5); \
        EXPECT(!up(c, 1) && cnt_read((const type *)(c)) == 5); \
        down(c, 5); \
        GIVES(cnt_read(c), uint64_t, 0); \
        EXPECT(type##_set_limit(c, 10) == CNT_OK && cnt_limit(c) == 10); \
    } while (0)

#define USE_BOUNDED(type, INIT, typed_up, typed_down, up, down) \
    do { \
        static struct { \
            int before; \
            type c; \
            int after; \
        } outer = {1, INIT(10), 2}; \
        uint64_t ten = (uint64_t)outer.after * 5; \
        type local = INIT(ten), largest = INIT(CNT_LIMIT_MAX); \
        FILL_AND_EMPTY(type, &outer.c, typed_up, typed_down); \
        FILL_AND_EMPTY(type, &local, up, down); \
        EXPECT(up(&largest, CNT_LIMIT_MAX) && !up(&largest, 1)); \
        cnt_destroy(&largest); \
        type##_destroy(&local); \
        EXPECT(type##_init(&local, CNT_LIMIT_MAX + 1) == CNT_TOO_LARGE); \
        EXPECT(cnt_limit(&local) == 0 && !up(&local, 1)); \
        cnt_destroy(&local); \
        EXPECT(type##_init(&local, 10) == CNT_OK); \
        FILL_AND_EMPTY(type, &local, up, down); \
        cnt_destroy(&local); \
    } while (0)

#define USE_LIMIT(type, INIT) \
    do { \
        static type c = INIT(10); \
        USE_BOUNDED(type, INIT, type##_try_add, type##_try_sub, cnt_try_add, cnt_try_sub); \
        EXPECT(cnt_try_add(&c, 2) && !type##_try_sub(&c, 3) && type##_try_sub(&c, 1)); \
        GIVES(cnt_try_sub(&c, 1), bool, true); \
        GIVES(cnt_try_sub(&c, 1), bool, false); \
    } while (0)

static void use_signal(void) {
    EXPECT(cnt_signal_install(SIGKILL) == CNT_INVALID);
    EXPECT(cnt_signal_install(SIGUSR1) == CNT_OK);
    EXPECT(cnt_signal_install(SIGUSR1) == CNT_OK);
    EXPECT(cnt_signal_install(SIGUSR2) == CNT_BUSY);
    USE_LIMIT(cnt_signal, CNT_SIGNAL_INIT);
}

static void *take_all(void *limit) {
    EXPECT(cnt_try_add((cnt_approx *)limit, 1000000));
    return NULL;
}

static void approx_without_reserves_is_exact(void) {
    static cnt_approx c = CNT_APPROX_INIT(1000000);
    pthread_t thread;
    cnt_approx_set_reserve_cap(&c, 0);
    for (int i = 0; i < 10000; i++)
        EXPECT(cnt_try_add(&c, 1) && cnt_try_sub(&c, 1));
    EXPECT(pthread_create(&thread, NULL, take_all, &c) == 0 && pthread_join(thread, NULL) == 0);
}

static void quotas_nest(void) {
    cnt_quota levels[CNT_QUOTA_MAX_DEPTH + 1], *level;
    cnt_quota *root = &levels[0], *leaf = &levels[CNT_QUOTA_MAX_DEPTH - 1];
    EXPECT(cnt_quota_init_child(root, 10, NULL) == CNT_OK);
    for (cnt_quota *q = root; q < leaf; q++)
        EXPECT(cnt_quota_init_child(q + 1, 20, q) == CNT_OK);
    EXPECT(cnt_quota_init_child(leaf + 1, 20, leaf) == CNT_TOO_DEEP && cnt_limit(leaf + 1) == 0);
    EXPECT(cnt_quota_try_explain(leaf, 6, &level) == CNT_OK && !level && cnt_read(root) == 6);
    EXPECT(cnt_quota_try_explain(leaf, 6, &level) == CNT_FULL && level == root);
    EXPECT(cnt_quota_try_explain(leaf, 11, NULL) == CNT_TOO_LARGE);
    cnt_quota_close(root + 1);
    EXPECT(cnt_quota_try_explain(leaf, 1, &level) == CNT_CLOSED && level == root + 1);
    for (cnt_quota *q = leaf + 1; q > root; q--)
        cnt_destroy(q);
    EXPECT(cnt_read(root) == 0);
    cnt_destroy(root);
}

static void *release_one(void *quota) {
    cnt_release((cnt_quota *)quota, 1);
    return NULL;
}

static void quotas_wait_and_drain(void) {
    static cnt_quota q = CNT_QUOTA_INIT(2);
    pthread_t thread;
    EXPECT(cnt_quota_acquire(&q, 2, 0) == CNT_OK);
    EXPECT(cnt_quota_acquire(&q, 3, CNT_FOREVER) == CNT_TOO_LARGE);
    GIVES(cnt_acquire(&q, 1, SECOND / 1000), cnt_status, CNT_TIMEOUT);
    EXPECT(pthread_create(&thread, NULL, release_one, &q) == 0);
    EXPECT(cnt_acquire(&q, 1, CNT_FOREVER) == CNT_OK && pthread_join(thread, NULL) == 0);
    cnt_close(&q);
    EXPECT(cnt_acquire(&q, 1, CNT_FOREVER) == CNT_CLOSED && !cnt_try_acquire(&q, 0));
    EXPECT(cnt_quota_drain(&q, 0) == CNT_TIMEOUT);
    cnt_release(&q, 2);
    GIVES(cnt_drain(&q, CNT_FOREVER), cnt_status, CNT_OK);
}

void use_limits(void) {
    USE_LIMIT(cnt_approx, CNT_APPROX_INIT);
    USE_LIMIT(cnt_exact, CNT_EXACT_INIT);
    USE_BOUNDED(cnt_quota, CNT_QUOTA_INIT, cnt_quota_try_acquire, cnt_quota_release,
                cnt_try_acquire, cnt_release);
    use_signal();
    approx_without_reserves_is_exact();
    quotas_nest();
    quotas_wait_and_drain();
}
