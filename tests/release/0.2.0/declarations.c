/* The number of each new constant, and the type of each new function and overload. */
#ifdef __cplusplus
extern "C" { /* cnt_with is a template, and must survive this */
#endif
#include "cnt.h"
#ifdef __cplusplus
}
#endif

#include "program.h"

#if CNT_VERSION_MAJOR == 0 && CNT_VERSION_MINOR < 2
#error "the version does not go back"
#endif

#if CNT_UNLIMITED != 0x4000000000000000 || CNT_NO_VALUE != INT64_MIN || \
    CNT_LOGHIST_MAX_BOUNDS != 48 || CNT_FAMILY_MAX_LABELS != 16 || CNT_FAMILY_MAX_LENGTH != 256 || \
    CNT_FAMILY_DEFAULT_CAP != 10000
#error "the constants keep their values"
#endif

#if !defined(CNT_HAS_POOL) || (defined(CNT_PORTABLE) && CNT_HAS_POOL != 0)
#error "CNT_HAS_POOL is always defined, and is 0 with CNT_PORTABLE"
#elif defined(__linux__) && (defined(__x86_64__) || defined(__aarch64__)) && defined(__LP64__) && \
    !defined(CNT_PORTABLE) && CNT_HAS_POOL != 1
#error "Linux keeps its pool"
#elif CNT_HAS_POOL && (CNT_POOL_SEATS != 1024 || CNT_POOL_LAYOUT < 1)
#error "a pool keeps its seats, and its layout has a version"
#endif

static_assert(HAS_TYPE(CNT_UNLIMITED, uint64_t) && HAS_TYPE(CNT_NO_VALUE, int64_t), "64 bits");
static_assert(CNT_PENDING == 17 && CNT_WRITE_FAILED == 18 && CNT_BAD_LAYOUT == 19 &&
                  CNT_NO_SEAT == 20,
              "the statuses keep their numbers");

/* These name functions, and not pointers to them. */
static_assert(HAS_TYPE((cnt_done *)0, void (*)(void *, cnt_status)), "cnt_done");
static_assert(HAS_TYPE((cnt_reader *)0, int64_t (*)(void *)), "cnt_reader");
static_assert(HAS_TYPE((cnt_writer *)0, bool (*)(void *, const char *, size_t)), "cnt_writer");

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments make types */
#define STRUCT(name) static_assert(HAS_TYPE((struct name *)0, name *) && sizeof(name), #name)
STRUCT(cnt_request);
STRUCT(cnt_gauge);
STRUCT(cnt_loghist);
STRUCT(cnt_stat_family);
STRUCT(cnt_gauge_family);
STRUCT(cnt_hist_family);
STRUCT(cnt_loghist_family);
STRUCT(cnt_function);
STRUCT(cnt_registry);
#if CNT_HAS_POOL
STRUCT(cnt_pool);
STRUCT(cnt_seat);
#endif

/* Only the exact type converts, and the pointer is volatile so that the linker must find it. */
#define FUNCTION(result, name, ...) \
    { \
        result (*volatile pointer)(__VA_ARGS__) = &(name); \
        EXPECT(pointer != NULL); \
    }

#define FUNCTIONS_OF_A_FAMILY(type) \
    FUNCTION(void, type##_family_destroy, type##_family *) \
    FUNCTION(type *, type##_family_with, type##_family *, const char *const *, size_t) \
    FUNCTION(void, type##_family_set_cap, type##_family *, size_t) \
    FUNCTION(size_t, type##_family_series_count, const type##_family *)
/* NOLINTEND(bugprone-macro-parentheses) */

static void each_new_status_has_its_own_sentence(void) {
    for (int status = CNT_PENDING; status <= CNT_NO_SEAT; status++) {
        const char *sentence = cnt_strerror((cnt_status)status);
        EXPECT(*sentence);
        for (int other = CNT_OK; other < status; other++)
            EXPECT(strcmp(sentence, cnt_strerror((cnt_status)other)) != 0);
    }
}

static void quotas_and_pools_keep_their_functions(void) {
    FUNCTION(cnt_status, cnt_quota_track, cnt_quota *, uint64_t);
    FUNCTION(uint64_t, cnt_quota_read_fast, const cnt_quota *);
    FUNCTION(uint64_t, cnt_quota_error_bound, const cnt_quota *);
    FUNCTION(uint64_t, cnt_quota_peak, const cnt_quota *);
    FUNCTION(uint64_t, cnt_quota_take_peak, cnt_quota *);
    FUNCTION(cnt_status, cnt_quota_force_acquire, cnt_quota *, uint64_t);
    FUNCTION(cnt_status, cnt_quota_acquire_async, cnt_quota *, uint64_t, cnt_request *, cnt_done *,
             void *);
    FUNCTION(cnt_status, cnt_quota_drain_async, cnt_quota *, cnt_request *, cnt_done *, void *);
    FUNCTION(bool, cnt_request_cancel, cnt_request *);
#if CNT_HAS_POOL
    FUNCTION(cnt_status, cnt_pool_init, cnt_pool *, uint64_t);
    FUNCTION(cnt_status, cnt_pool_check, const cnt_pool *);
    FUNCTION(uint64_t, cnt_pool_read, const cnt_pool *);
    FUNCTION(uint64_t, cnt_pool_limit, const cnt_pool *);
    FUNCTION(cnt_status, cnt_pool_set_limit, cnt_pool *, uint64_t);
    FUNCTION(cnt_status, cnt_pool_reap, cnt_pool *);
    FUNCTION(cnt_status, cnt_pool_join, cnt_pool *, cnt_seat *);
    FUNCTION(bool, cnt_seat_try_acquire, cnt_seat *, uint64_t);
    FUNCTION(void, cnt_seat_release, cnt_seat *, uint64_t);
    FUNCTION(uint64_t, cnt_seat_held, const cnt_seat *);
    FUNCTION(void, cnt_seat_leave, cnt_seat *);
#endif
}

static void metrics_keep_their_functions(void) {
    FUNCTION(void, cnt_gauge_init, cnt_gauge *);
    FUNCTION(void, cnt_gauge_destroy, cnt_gauge *);
    FUNCTION(void, cnt_gauge_set, cnt_gauge *, int64_t);
    FUNCTION(void, cnt_gauge_add, cnt_gauge *, int64_t);
    FUNCTION(void, cnt_gauge_sub, cnt_gauge *, int64_t);
    FUNCTION(int64_t, cnt_gauge_read, const cnt_gauge *);
    FUNCTION(int64_t, cnt_gauge_take, cnt_gauge *);
    FUNCTION(cnt_status, cnt_loghist_init, cnt_loghist *, int64_t, int64_t);
    FUNCTION(void, cnt_loghist_destroy, cnt_loghist *);
    FUNCTION(void, cnt_loghist_observe, cnt_loghist *, int64_t);
    FUNCTION(size_t, cnt_loghist_snapshot, const cnt_loghist *, cnt_snapshot *, int64_t *);
    FUNCTION(uint64_t, cnt_loghist_count, const cnt_loghist *);
    FUNCTION(int64_t, cnt_loghist_sum, const cnt_loghist *);
    FUNCTION(cnt_status, cnt_loghist_quantile, const cnt_loghist *, double, cnt_quantile *);
    FUNCTION(cnt_status, cnt_stat_family_init, cnt_stat_family *, const char *const *, size_t);
    FUNCTION(cnt_status, cnt_gauge_family_init, cnt_gauge_family *, const char *const *, size_t);
    FUNCTION(cnt_status, cnt_hist_family_init, cnt_hist_family *, const int64_t *, size_t,
             const char *const *, size_t);
    FUNCTION(cnt_status, cnt_loghist_family_init, cnt_loghist_family *, int64_t, int64_t,
             const char *const *, size_t);
    FUNCTIONS_OF_A_FAMILY(cnt_stat);
    FUNCTIONS_OF_A_FAMILY(cnt_gauge);
    FUNCTIONS_OF_A_FAMILY(cnt_hist);
    FUNCTIONS_OF_A_FAMILY(cnt_loghist);
    FUNCTION(void, cnt_function_init, cnt_function *, cnt_reader *, void *);
    FUNCTION(void, cnt_registry_init, cnt_registry *);
    FUNCTION(void, cnt_registry_destroy, cnt_registry *);
    FUNCTION(cnt_status, cnt_register, cnt_registry *, const cnt_metric *, size_t);
    FUNCTION(cnt_status, cnt_register_explain, cnt_registry *, const cnt_metric *, size_t, char *,
             size_t, size_t *);
    FUNCTION(cnt_status, cnt_unregister, cnt_registry *, const cnt_metric *, size_t);
    FUNCTION(cnt_status, cnt_write_prometheus, const cnt_registry *, cnt_writer *, void *);
}

#ifdef __cplusplus
template <class Family, class Series> static void overloads_of_a_family() {
    FUNCTION(Series *, cnt_with, Family *, const char *);
    FUNCTION(Series *, cnt_with, Family *, const char *, const char *);
    FUNCTION(void, cnt_set_cap, Family *, size_t);
    FUNCTION(size_t, cnt_series_count, const Family *);
    FUNCTION(void, cnt_destroy, Family *);
}

static void overloads_keep_their_types() {
    FUNCTION(uint64_t, cnt_read_fast, const cnt_quota *);
    FUNCTION(uint64_t, cnt_error_bound, const cnt_quota *);
    FUNCTION(uint64_t, cnt_peak, const cnt_quota *);
    FUNCTION(uint64_t, cnt_take_peak, cnt_quota *);
    FUNCTION(cnt_status, cnt_force_acquire, cnt_quota *, uint64_t);
    FUNCTION(cnt_status, cnt_acquire_async, cnt_quota *, uint64_t, cnt_request *, cnt_done *,
             void *);
    FUNCTION(cnt_status, cnt_drain_async, cnt_quota *, cnt_request *, cnt_done *, void *);
    FUNCTION(bool, cnt_cancel, cnt_request *);
#if CNT_HAS_POOL
    FUNCTION(uint64_t, cnt_read, const cnt_pool *);
    FUNCTION(uint64_t, cnt_limit, const cnt_pool *);
    FUNCTION(cnt_status, cnt_set_limit, cnt_pool *, uint64_t);
    FUNCTION(bool, cnt_try_acquire, cnt_seat *, uint64_t);
    FUNCTION(void, cnt_release, cnt_seat *, uint64_t);
#endif
    FUNCTION(void, cnt_set, cnt_gauge *, int64_t);
    FUNCTION(void, cnt_add, cnt_gauge *, int64_t);
    FUNCTION(void, cnt_sub, cnt_gauge *, int64_t);
    FUNCTION(void, cnt_inc, cnt_gauge *);
    FUNCTION(void, cnt_dec, cnt_gauge *);
    FUNCTION(int64_t, cnt_read, const cnt_gauge *);
    FUNCTION(int64_t, cnt_take, cnt_gauge *);
    FUNCTION(void, cnt_destroy, cnt_gauge *);
    FUNCTION(void, cnt_observe, cnt_loghist *, int64_t);
    FUNCTION(void, cnt_destroy, cnt_loghist *);
    FUNCTION(void, cnt_destroy, cnt_registry *);
    overloads_of_a_family<cnt_stat_family, cnt_stat>();
    overloads_of_a_family<cnt_gauge_family, cnt_gauge>();
    overloads_of_a_family<cnt_hist_family, cnt_hist>();
    overloads_of_a_family<cnt_loghist_family, cnt_loghist>();
}
#endif

void use_declarations(void) {
    each_new_status_has_its_own_sentence();
    quotas_and_pools_keep_their_functions();
    metrics_keep_their_functions();
#ifdef __cplusplus
    overloads_keep_their_types();
#endif
}
