/* A DLL or shared library with its own copy of cnt. */
#define CNT_IMPLEMENTATION
#include "cnt.h"

static cnt_stat calls;

int64_t plugin_count(cnt_stat *hosts);

/* Counts in a counter of its own, whose total it returns, and in one of its host's. */
int64_t plugin_count(cnt_stat *hosts) {
    cnt_inc(hosts);
    cnt_inc(&calls);
    return cnt_read(&calls);
}
