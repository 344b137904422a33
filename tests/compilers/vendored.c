/* A library that counts with its own copy of cnt. A program links two of these: one whose ENTRY is
 * vendored_library, and one whose ENTRY is plain_library, which also has main. */
#include "cnt.h"

#ifndef ENTRY
#define ENTRY plain_library
#define WITH_MAIN
#endif

#ifdef __cplusplus
extern "C" {
#endif
bool plain_library(void);
bool vendored_library(void);
#ifdef __cplusplus
}

static bool the_classes_work() {
    cnt_owned<cnt_stat> hits;
    cnt_owned<cnt_quota> memory(10);
    const cnt_permit permit = cnt_try_permit(&memory, 10);
    cnt_inc(&hits);
    return permit && cnt_read(&memory) == 10 && cnt_read(&hits) == 1;
}
#else
static bool the_classes_work(void) { return true; }
#endif

/* Each copy has one aggregator, so the second start succeeds only in a second copy. */
bool ENTRY(void) {
    static cnt_stat requests;
    static cnt_quota memory = CNT_QUOTA_INIT(100000);
    bool right = cnt_aggregator_start(1000000000) == CNT_OK && the_classes_work();
    for (int i = 0; i < 100000; i++) {
        cnt_inc(&requests);
        right = right && cnt_try_acquire(&memory, 1);
    }
    return right && cnt_read(&requests) == 100000 && !cnt_try_acquire(&memory, 1);
}

#ifdef WITH_MAIN
int main(void) { return !(plain_library() && vendored_library()); }
#endif
