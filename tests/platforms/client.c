/* Uses the copy of cnt that plugin.c puts in a library. */
#include "cnt.h"

#include "system.h"

int64_t plugin_count(cnt_stat *hosts);

static cnt_stat calls;
static _Thread_local volatile int64_t neighbour[2];

THREAD(count_on_both_sides) {
    EXPECT(cnt_thread_attach() == CNT_OK);
    for (int64_t i = 0; i < 1000; i++) {
        neighbour[0] = i;
        cnt_inc(&calls);
        plugin_count(&calls);
        EXPECT(neighbour[0] == i);
    }
    return 0;
}

int main(void) {
    system_thread other = start(count_on_both_sides, NULL);
    count_on_both_sides(NULL);
    join(other);
    EXPECT(cnt_read(&calls) == 4000);
    puts("finished");
    return 0;
}
