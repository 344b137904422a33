/* Takes the address of functions of cnt, in code and in constant data. FUNCTIONS names a file that
 * lists them all. */
#include "cnt.h"

#include "system.h"

typedef void (*function)(void);

static const function functions[] = {
#define FUNCTION(name) (function)(name),
    FUNCTION(cnt_aggregator_stop)
#ifdef FUNCTIONS
#include FUNCTIONS
#endif
};

int main(void) {
    const function *volatile all = functions;
    EXPECT(all[0] == cnt_aggregator_stop);
    EXPECT(cnt_aggregator_start(1000000) == CNT_OK);
    EXPECT(cnt_aggregator_start(1000000) == CNT_BUSY);
    all[0]();
    EXPECT(cnt_aggregator_start(1000000) == CNT_OK);
    EXPECT(atexit(cnt_aggregator_stop) == 0);
    return 0;
}
