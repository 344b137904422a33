/* CNT_SANDBOX, with no call of cnt_enter_sandbox. */
#include "check.h"
#include "filter.h"
#include "load.h"

SUITE(sandbox_switch);

Test(sandbox_switch, needs_only_the_base_row) {
    CHECK_EQ(filter_run(NAMES("base"), load_threads), FINISHED);
}

Test(sandbox_switch, loads_under_a_filter_that_kills_on_membarrier) {
    CHECK_EQ(filter_load_program_without("membarrier"), FINISHED);
}
