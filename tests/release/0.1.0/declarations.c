/* The number of each constant, and the type of each function and public member. */
#ifdef __cplusplus
extern "C" { /* as many C++ programs include a C header */
#endif
#include "cnt.h"
#ifdef __cplusplus
}
#endif

#include "program.h"

#if !defined(CNT_H) || CNT_HAS_SIGNAL != 1 || \
    CNT_VERSION_MAJOR * 1000000 + CNT_VERSION_MINOR * 1000 + CNT_VERSION_PATCH < 1000
#error "the preprocessor can test the guard, the version and CNT_HAS_SIGNAL"
#endif

#if CNT_LIMIT_MAX != 0x4000000000000000 || CNT_FOREVER != 0xffffffffffffffff || \
    CNT_QUOTA_MAX_DEPTH != 16 || CNT_HIST_MAX_BOUNDS != 128 || CNT_MAX_LABELS != 64 || \
    CNT_APPROX_DEFAULT_CAP != 4096
#error "the constants keep their values"
#endif

static_assert(HAS_TYPE(CNT_LIMIT_MAX, uint64_t) && HAS_TYPE(CNT_FOREVER, uint64_t), "64 bits");

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments make a type */
#define TAGGED(keyword, name) static_assert(HAS_TYPE((keyword name *)0, name *), #name)
TAGGED(enum, cnt_status);
TAGGED(struct, cnt_stat);
TAGGED(struct, cnt_striped);
TAGGED(struct, cnt_eventual);
TAGGED(struct, cnt_sloppy);
TAGGED(struct, cnt_approx);
TAGGED(struct, cnt_exact);
TAGGED(struct, cnt_signal);
TAGGED(struct, cnt_quota);
TAGGED(struct, cnt_max);
TAGGED(struct, cnt_min);
TAGGED(struct, cnt_hist);
TAGGED(struct, cnt_snapshot);
TAGGED(struct, cnt_quantile);
TAGGED(struct, cnt_metric);

static void statuses_keep_their_numbers(void) {
    static const cnt_status in_order[] = {
        CNT_OK,        CNT_TIMEOUT,      CNT_CLOSED,       CNT_TOO_LARGE,   CNT_FULL,
        CNT_INVALID,   CNT_BUSY,         CNT_NO_MEMORY,    CNT_NO_RESOURCE, CNT_TOO_DEEP,
        CNT_EMPTY,     CNT_BAD_BOUNDS,   CNT_SHORT_BUFFER, CNT_BAD_NAME,    CNT_BAD_TEXT,
        CNT_DUPLICATE, CNT_TYPE_CONFLICT};
    for (int i = 0; i < 17; i++) {
        EXPECT((int)in_order[i] == i && *cnt_strerror(in_order[i]));
        for (int j = 0; j < i; j++)
            EXPECT(strcmp(cnt_strerror(in_order[i]), cnt_strerror(in_order[j])) != 0);
    }
}

static void the_version_is_a_string_literal(void) {
    char text[64];
    snprintf(text, sizeof text, "cnt %d.%d.%d", CNT_VERSION_MAJOR, CNT_VERSION_MINOR,
             CNT_VERSION_PATCH);
    EXPECT(strcmp(text, "cnt " CNT_VERSION_STRING) == 0);
}

/* Under -Wextra, a member that is added at the end fails this too. */
static void members_keep_their_order(void) {
    static const char *const labels[] = {NULL};
    cnt_metric metric = {"name", "help", labels, &metric, 0.5};
    GIVES(metric.labels, const char *const *, labels);
    GIVES(metric.source, const void *, &metric);
    GIVES(metric.scale, double, 0.5);
    EXPECT(HAS_TYPE(metric.name, const char *) && strcmp(metric.name, "name") == 0);
    EXPECT(HAS_TYPE(metric.help, const char *) && strcmp(metric.help, "help") == 0);

    cnt_quantile quantile = {1, 2, 1.5};
    GIVES(quantile.low, int64_t, 1);
    GIVES(quantile.high, int64_t, 2);
    GIVES(quantile.estimate, double, 1.5);

    cnt_snapshot snapshot = {1, 2, 3, {4}};
    GIVES(snapshot.count, uint64_t, 1);
    GIVES(snapshot.sum, int64_t, 2);
    GIVES(snapshot.bucket_count, size_t, 3);
    GIVES(snapshot.buckets[0], uint64_t, 4);
    EXPECT(sizeof snapshot.buckets == 129 * sizeof(uint64_t));
}

/* Only the exact type converts, and the pointer is volatile so that the linker must find it. */
#define FUNCTION(result, name, ...) \
    { \
        result (*volatile address)(__VA_ARGS__) = &(name); \
        EXPECT(address != NULL); \
    }

static void functions_keep_their_types(void) {
    FUNCTION(const char *, cnt_strerror, cnt_status);
    FUNCTION(cnt_status, cnt_thread_attach, void);
    FUNCTION(void, cnt_thread_detach, void);
    FUNCTION(void, cnt_stat_init, cnt_stat *);
    FUNCTION(void, cnt_stat_destroy, cnt_stat *);
    FUNCTION(void, cnt_stat_add, cnt_stat *, int64_t);
    FUNCTION(void, cnt_stat_sub, cnt_stat *, int64_t);
    FUNCTION(int64_t, cnt_stat_read, const cnt_stat *);
    FUNCTION(int64_t, cnt_stat_take, cnt_stat *);
    FUNCTION(void, cnt_striped_init, cnt_striped *);
    FUNCTION(void, cnt_striped_destroy, cnt_striped *);
    FUNCTION(void, cnt_striped_add, cnt_striped *, int64_t);
    FUNCTION(void, cnt_striped_sub, cnt_striped *, int64_t);
    FUNCTION(int64_t, cnt_striped_read, const cnt_striped *);
    FUNCTION(int64_t, cnt_striped_take, cnt_striped *);
    FUNCTION(void, cnt_eventual_init, cnt_eventual *);
    FUNCTION(void, cnt_eventual_draining_init, cnt_eventual *);
    FUNCTION(void, cnt_eventual_destroy, cnt_eventual *);
    FUNCTION(void, cnt_eventual_add, cnt_eventual *, int64_t);
    FUNCTION(void, cnt_eventual_sub, cnt_eventual *, int64_t);
    FUNCTION(int64_t, cnt_eventual_read, const cnt_eventual *);
    FUNCTION(int64_t, cnt_eventual_read_fast, const cnt_eventual *);
    FUNCTION(cnt_status, cnt_aggregator_start, uint64_t);
    FUNCTION(void, cnt_aggregator_stop, void);
    FUNCTION(void, cnt_refresh, void);
    FUNCTION(cnt_status, cnt_sloppy_init, cnt_sloppy *, uint64_t);
    FUNCTION(void, cnt_sloppy_destroy, cnt_sloppy *);
    FUNCTION(void, cnt_sloppy_add, cnt_sloppy *, int64_t);
    FUNCTION(void, cnt_sloppy_sub, cnt_sloppy *, int64_t);
    FUNCTION(int64_t, cnt_sloppy_read, const cnt_sloppy *);
    FUNCTION(int64_t, cnt_sloppy_read_fast, const cnt_sloppy *);
    FUNCTION(int64_t, cnt_sloppy_error_bound, const cnt_sloppy *);
    FUNCTION(int, cnt_sloppy_compare, const cnt_sloppy *, int64_t);
    FUNCTION(cnt_status, cnt_approx_init, cnt_approx *, uint64_t);
    FUNCTION(void, cnt_approx_destroy, cnt_approx *);
    FUNCTION(bool, cnt_approx_try_add, cnt_approx *, uint64_t);
    FUNCTION(bool, cnt_approx_try_sub, cnt_approx *, uint64_t);
    FUNCTION(uint64_t, cnt_approx_read, const cnt_approx *);
    FUNCTION(uint64_t, cnt_approx_limit, const cnt_approx *);
    FUNCTION(cnt_status, cnt_approx_set_limit, cnt_approx *, uint64_t);
    FUNCTION(void, cnt_approx_set_reserve_cap, cnt_approx *, uint64_t);
    FUNCTION(cnt_status, cnt_exact_init, cnt_exact *, uint64_t);
    FUNCTION(void, cnt_exact_destroy, cnt_exact *);
    FUNCTION(bool, cnt_exact_try_add, cnt_exact *, uint64_t);
    FUNCTION(bool, cnt_exact_try_sub, cnt_exact *, uint64_t);
    FUNCTION(uint64_t, cnt_exact_read, const cnt_exact *);
    FUNCTION(uint64_t, cnt_exact_limit, const cnt_exact *);
    FUNCTION(cnt_status, cnt_exact_set_limit, cnt_exact *, uint64_t);
    FUNCTION(cnt_status, cnt_signal_install, int);
    FUNCTION(cnt_status, cnt_signal_init, cnt_signal *, uint64_t);
    FUNCTION(void, cnt_signal_destroy, cnt_signal *);
    FUNCTION(bool, cnt_signal_try_add, cnt_signal *, uint64_t);
    FUNCTION(bool, cnt_signal_try_sub, cnt_signal *, uint64_t);
    FUNCTION(uint64_t, cnt_signal_read, const cnt_signal *);
    FUNCTION(uint64_t, cnt_signal_limit, const cnt_signal *);
    FUNCTION(cnt_status, cnt_signal_set_limit, cnt_signal *, uint64_t);
    FUNCTION(cnt_status, cnt_quota_init, cnt_quota *, uint64_t);
    FUNCTION(cnt_status, cnt_quota_init_child, cnt_quota *, uint64_t, cnt_quota *);
    FUNCTION(void, cnt_quota_destroy, cnt_quota *);
    FUNCTION(uint64_t, cnt_quota_read, const cnt_quota *);
    FUNCTION(uint64_t, cnt_quota_limit, const cnt_quota *);
    FUNCTION(cnt_status, cnt_quota_set_limit, cnt_quota *, uint64_t);
    FUNCTION(bool, cnt_quota_try_acquire, cnt_quota *, uint64_t);
    FUNCTION(cnt_status, cnt_quota_try_explain, cnt_quota *, uint64_t, cnt_quota **);
    FUNCTION(cnt_status, cnt_quota_acquire, cnt_quota *, uint64_t, uint64_t);
    FUNCTION(void, cnt_quota_release, cnt_quota *, uint64_t);
    FUNCTION(void, cnt_quota_close, cnt_quota *);
    FUNCTION(cnt_status, cnt_quota_drain, cnt_quota *, uint64_t);
    FUNCTION(void, cnt_max_init, cnt_max *);
    FUNCTION(void, cnt_max_destroy, cnt_max *);
    FUNCTION(void, cnt_max_observe, cnt_max *, int64_t);
    FUNCTION(int64_t, cnt_max_read, const cnt_max *);
    FUNCTION(int64_t, cnt_max_take, cnt_max *);
    FUNCTION(bool, cnt_max_try_read, const cnt_max *, int64_t *);
    FUNCTION(bool, cnt_max_try_take, cnt_max *, int64_t *);
    FUNCTION(void, cnt_min_init, cnt_min *);
    FUNCTION(void, cnt_min_destroy, cnt_min *);
    FUNCTION(void, cnt_min_observe, cnt_min *, int64_t);
    FUNCTION(int64_t, cnt_min_read, const cnt_min *);
    FUNCTION(int64_t, cnt_min_take, cnt_min *);
    FUNCTION(bool, cnt_min_try_read, const cnt_min *, int64_t *);
    FUNCTION(bool, cnt_min_try_take, cnt_min *, int64_t *);
    FUNCTION(cnt_status, cnt_hist_init, cnt_hist *, const int64_t *, size_t);
    FUNCTION(cnt_status, cnt_hist_exponential, int64_t *, size_t, int64_t, double);
    FUNCTION(void, cnt_hist_destroy, cnt_hist *);
    FUNCTION(void, cnt_hist_observe, cnt_hist *, int64_t);
    FUNCTION(void, cnt_hist_snapshot, const cnt_hist *, cnt_snapshot *);
    FUNCTION(uint64_t, cnt_hist_count, const cnt_hist *);
    FUNCTION(int64_t, cnt_hist_sum, const cnt_hist *);
    FUNCTION(cnt_status, cnt_hist_quantile, const cnt_hist *, double, cnt_quantile *);
    FUNCTION(cnt_status, cnt_format_prometheus, char *, size_t, size_t *, const cnt_metric *,
             size_t);
}

#ifdef __cplusplus
template <class Sum> static void overloads_of_a_sum() {
    FUNCTION(void, cnt_add, Sum *, int64_t);
    FUNCTION(void, cnt_sub, Sum *, int64_t);
    FUNCTION(void, cnt_inc, Sum *);
    FUNCTION(void, cnt_dec, Sum *);
    FUNCTION(int64_t, cnt_read, const Sum *);
    FUNCTION(void, cnt_destroy, Sum *);
}

template <class Bounded> static void overloads_of_a_limit_or_quota() {
    FUNCTION(uint64_t, cnt_read, const Bounded *);
    FUNCTION(uint64_t, cnt_limit, const Bounded *);
    FUNCTION(cnt_status, cnt_set_limit, Bounded *, uint64_t);
    FUNCTION(void, cnt_destroy, Bounded *);
}

template <class Limit> static void overloads_of_a_limit() {
    overloads_of_a_limit_or_quota<Limit>();
    FUNCTION(bool, cnt_try_add, Limit *, uint64_t);
    FUNCTION(bool, cnt_try_sub, Limit *, uint64_t);
}

template <class Extreme> static void overloads_of_an_extreme() {
    FUNCTION(void, cnt_observe, Extreme *, int64_t);
    FUNCTION(int64_t, cnt_read, const Extreme *);
    FUNCTION(int64_t, cnt_take, Extreme *);
    FUNCTION(bool, cnt_try_read, const Extreme *, int64_t *);
    FUNCTION(bool, cnt_try_take, Extreme *, int64_t *);
    FUNCTION(void, cnt_destroy, Extreme *);
}

static void overloads_keep_their_types() {
    overloads_of_a_sum<cnt_stat>();
    overloads_of_a_sum<cnt_striped>();
    overloads_of_a_sum<cnt_eventual>();
    overloads_of_a_sum<cnt_sloppy>();
    overloads_of_a_limit<cnt_approx>();
    overloads_of_a_limit<cnt_exact>();
    overloads_of_a_limit<cnt_signal>();
    overloads_of_a_limit_or_quota<cnt_quota>();
    overloads_of_an_extreme<cnt_max>();
    overloads_of_an_extreme<cnt_min>();
    FUNCTION(int64_t, cnt_take, cnt_stat *);
    FUNCTION(int64_t, cnt_take, cnt_striped *);
    FUNCTION(int64_t, cnt_read_fast, const cnt_eventual *);
    FUNCTION(int64_t, cnt_read_fast, const cnt_sloppy *);
    FUNCTION(int64_t, cnt_error_bound, const cnt_sloppy *);
    FUNCTION(int, cnt_compare, const cnt_sloppy *, int64_t);
    FUNCTION(bool, cnt_try_acquire, cnt_quota *, uint64_t);
    FUNCTION(cnt_status, cnt_acquire, cnt_quota *, uint64_t, uint64_t);
    FUNCTION(void, cnt_release, cnt_quota *, uint64_t);
    FUNCTION(void, cnt_close, cnt_quota *);
    FUNCTION(cnt_status, cnt_drain, cnt_quota *, uint64_t);
    FUNCTION(void, cnt_observe, cnt_hist *, int64_t);
    FUNCTION(void, cnt_destroy, cnt_hist *);
}
#endif

void use_declarations(void) {
    statuses_keep_their_numbers();
    the_version_is_a_string_literal();
    members_keep_their_order();
    functions_keep_their_types();
#ifdef __cplusplus
    overloads_keep_their_types();
#endif
}
