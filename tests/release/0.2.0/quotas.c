/* Tracking, forcing and waiting without a thread, by their typed and their short names. */
#include "cnt.h"

#include "program.h"

static void unlimited_is_the_largest_limit(void) {
    static cnt_quota q = CNT_QUOTA_INIT(CNT_UNLIMITED);
    EXPECT(cnt_limit(&q) == CNT_LIMIT_MAX && cnt_try_acquire(&q, CNT_UNLIMITED));
    EXPECT(cnt_force_acquire(&q, 1) == CNT_TOO_LARGE && cnt_read(&q) == CNT_UNLIMITED);
}

static void a_tracked_quota_keeps_its_peak(void) {
    static cnt_quota root = CNT_QUOTA_INIT(1000), child;
    const cnt_quota *constant = &root;
    EXPECT(cnt_quota_init_child(&child, CNT_UNLIMITED, &root) == CNT_OK);
    EXPECT(cnt_try_acquire(&child, 10));
    EXPECT(cnt_quota_read_fast(&root) == 10 && cnt_quota_error_bound(&root) == 0);
    EXPECT(cnt_quota_track(&root, CNT_LIMIT_MAX + 1) == CNT_TOO_LARGE);
    EXPECT(cnt_quota_track(&root, 0) == CNT_OK && cnt_try_acquire(&child, 60));
    cnt_release(&child, 30);
    GIVES(cnt_read_fast(&root), uint64_t, 40);
    GIVES(cnt_peak(&root), uint64_t, 70);
    GIVES(cnt_peak(constant), uint64_t, 70);
    GIVES(cnt_take_peak(&root), uint64_t, 70);
    cnt_release(&child, 15);
    EXPECT(cnt_quota_take_peak(&root) == 40 && cnt_quota_peak(&root) == 25);

    EXPECT(cnt_quota_track(&root, 100) == CNT_OK);
    GIVES(cnt_error_bound(&root), uint64_t, 100);
    GIVES(cnt_error_bound(constant), uint64_t, 100);
    for (int i = 0; i < 500; i++)
        EXPECT(cnt_try_acquire(&child, 1));
    EXPECT(cnt_read_fast(constant) >= 525 && cnt_read_fast(constant) <= 625);
    EXPECT(cnt_peak(&root) >= 525 && cnt_peak(&root) <= 625 && cnt_read(&root) == 525);
    cnt_destroy(&child);
}

static void forced_units_pass_every_limit(void) {
    static cnt_quota root = CNT_QUOTA_INIT(10), child;
    EXPECT(cnt_quota_init_child(&child, 5, &root) == CNT_OK);
    EXPECT(cnt_quota_force_acquire(&child, 8) == CNT_OK);
    GIVES(cnt_force_acquire(&child, 4), cnt_status, CNT_OK);
    EXPECT(cnt_read(&child) == 12 && cnt_read(&root) == 12 && !cnt_try_acquire(&root, 1));
    cnt_release(&child, 3);
    EXPECT(!cnt_try_acquire(&child, 1) && cnt_try_acquire(&root, 1));
    cnt_close(&root);
    EXPECT(cnt_force_acquire(&child, 1) == CNT_CLOSED && cnt_read(&root) == 10);
    cnt_destroy(&child);
}

typedef struct answer {
    int calls;
    cnt_status status;
} answer;

static cnt_done note;
static void note(void *context, cnt_status status) {
    ((answer *)context)->calls++;
    ((answer *)context)->status = status;
}

static bool is_once(answer got, cnt_status status) {
    return got.calls == 1 && got.status == status;
}

static void requests_are_answered_in_order(void) {
    static cnt_quota q = CNT_QUOTA_INIT(10);
    static answer answers[4];
    cnt_request requests[4];
    memset((void *)requests, 0xff, sizeof requests); /* they need no initialising */
    EXPECT(cnt_quota_acquire_async(&q, 1, NULL, note, answers) == CNT_INVALID);
    EXPECT(cnt_quota_acquire_async(&q, 1, requests, NULL, answers) == CNT_INVALID);
    EXPECT(cnt_quota_acquire_async(&q, 11, requests, note, answers) == CNT_TOO_LARGE);
    EXPECT(cnt_quota_acquire_async(&q, 10, requests, note, answers) == CNT_OK);
    EXPECT(!cnt_request_cancel(requests) && answers[0].calls == 0);

    const uint64_t amounts[] = {6, 3, 1, 10};
    for (int i = 0; i < 4; i++) {
        GIVES(cnt_acquire_async(&q, amounts[i], &requests[i], note, &answers[i]), cnt_status,
              CNT_PENDING);
    }
    cnt_release(&q, 5);
    EXPECT(answers[0].calls == 0 && answers[2].calls == 0 && !cnt_try_acquire(&q, 1));
    GIVES(cnt_cancel(&requests[1]), bool, true);
    cnt_release(&q, 2);
    EXPECT(is_once(answers[0], CNT_OK) && is_once(answers[2], CNT_OK) && cnt_read(&q) == 10);
    GIVES(cnt_cancel(&requests[0]), bool, false);
    cnt_close(&q);
    EXPECT(is_once(answers[3], CNT_CLOSED) && answers[1].calls == 0);
}

static void free_the_quota(void *context, cnt_status status) {
    cnt_quota **q = (cnt_quota **)context;
    EXPECT(status == CNT_OK);
    cnt_destroy(*q);
    free(*q);
    *q = NULL;
}

static void the_function_of_a_drain_may_free_the_quota(void) {
    static answer never;
    cnt_quota *q = (cnt_quota *)malloc(sizeof *q);
    cnt_request request;
    EXPECT(q && cnt_quota_init(q, 2) == CNT_OK);
    EXPECT(cnt_quota_drain_async(q, &request, note, &never) == CNT_OK && cnt_try_acquire(q, 2));
    EXPECT(cnt_quota_drain_async(q, &request, note, &never) == CNT_PENDING);
    EXPECT(cnt_request_cancel(&request));
    cnt_close(q);
    GIVES(cnt_drain_async(q, &request, free_the_quota, (void *)&q), cnt_status, CNT_PENDING);
    cnt_release(q, 1);
    EXPECT(q != NULL);
    cnt_release(q, 1);
    EXPECT(q == NULL && never.calls == 0);
}

void use_quotas(void) {
    unlimited_is_the_largest_limit();
    a_tracked_quota_keeps_its_peak();
    forced_units_pass_every_limit();
    requests_are_answered_in_order();
    the_function_of_a_drain_may_free_the_quota();
}
