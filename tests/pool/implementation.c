/* The library, as strict C11 with no feature macro, reporting misuse to the tests. */
static void note_misuse(const char *message);

#define CNT_DEBUG
#define CNT_DEBUG_REPORT(message) note_misuse(message)
#define CNT_IMPLEMENTATION
#include "fixture.h"
#include "probes.h"

static void note_misuse(const char *message) {
    if (!misuse_expected)
        check_fail(__FILE__, __LINE__, "%s", message);
    misuse = message;
}

bool probe_without_the_lock(uint64_t n, bool add) {
    return cnt_impl_pool_try_pair(&seat, n, add) ||
           cnt_impl_accounts_try_shared(pool, cnt_impl_pool_number(&seat), n, add) ==
               CNT_IMPL_ACCOUNTS_DONE;
}
