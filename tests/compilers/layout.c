/* The offset of each `value` in the debugging information is the alignment of its type. */
#include "cnt.h"

#define ALIGNMENT(type) \
    struct type##_alignment { \
        char before; \
        type value; \
    } type##_probe

ALIGNMENT(cnt_stat);
ALIGNMENT(cnt_striped);
ALIGNMENT(cnt_eventual);
ALIGNMENT(cnt_sloppy);
ALIGNMENT(cnt_approx);
ALIGNMENT(cnt_exact);
ALIGNMENT(cnt_signal);
ALIGNMENT(cnt_quota);
ALIGNMENT(cnt_request);
#if CNT_HAS_POOL
ALIGNMENT(cnt_pool);
ALIGNMENT(cnt_seat);
#endif
ALIGNMENT(cnt_max);
ALIGNMENT(cnt_min);
ALIGNMENT(cnt_hist);
ALIGNMENT(cnt_gauge);
ALIGNMENT(cnt_loghist);
ALIGNMENT(cnt_stat_family);
ALIGNMENT(cnt_gauge_family);
ALIGNMENT(cnt_hist_family);
ALIGNMENT(cnt_loghist_family);
ALIGNMENT(cnt_function);
ALIGNMENT(cnt_collector);
ALIGNMENT(cnt_interval);
ALIGNMENT(cnt_local);
ALIGNMENT(cnt_label_value);
ALIGNMENT(cnt_sample);
ALIGNMENT(cnt_registry);
ALIGNMENT(cnt_snapshot);
ALIGNMENT(cnt_quantile);
ALIGNMENT(cnt_metric);
ALIGNMENT(cnt_status);
ALIGNMENT(cnt_impl_cell);
ALIGNMENT(cnt_impl_limit_state);
ALIGNMENT(cnt_impl_thread);
