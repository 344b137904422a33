// What the C++ layer promises at compile time. tests/interface has its behaviour.
#include "cnt.h"

#include <chrono>
#include <string>
#include <type_traits>
#if __cplusplus >= 201703L
#include <string_view>
#endif

#ifdef __cpp_constinit
#define NEEDS_NO_CODE constinit
#else
#define NEEDS_NO_CODE
#endif

template <class Type> struct stays_in_place : std::true_type {
    static_assert(std::is_convertible<cnt_owned<Type> *, Type *>::value, "it is its type");
    static_assert(!std::is_move_constructible<cnt_owned<Type>>::value, "it is not moved");
    static_assert(!std::is_move_assignable<cnt_owned<Type>>::value, "it is not assigned");
};

#define OWNED(type) \
    static_assert(stays_in_place<type>::value, #type); \
    NEEDS_NO_CODE cnt_owned<type> owned_##type

OWNED(cnt_stat);
OWNED(cnt_eventual);
OWNED(cnt_sloppy);
OWNED(cnt_striped);
OWNED(cnt_gauge);
OWNED(cnt_approx);
OWNED(cnt_exact);
OWNED(cnt_signal);
OWNED(cnt_quota);
OWNED(cnt_max);
OWNED(cnt_min);
OWNED(cnt_hist);
OWNED(cnt_loghist);
OWNED(cnt_interval);
OWNED(cnt_stat_family);
OWNED(cnt_gauge_family);
OWNED(cnt_hist_family);
OWNED(cnt_loghist_family);
OWNED(cnt_registry);

static_assert(sizeof(cnt_owned<cnt_stat>) == sizeof(cnt_stat), "cnt_local_of takes an array");
static_assert(!std::is_convertible<uint64_t, cnt_owned<cnt_quota>>::value, "a limit is no quota");
static_assert(!std::is_copy_constructible<cnt_permit>::value, "a copy would release twice");
static_assert(!std::is_copy_assignable<cnt_permit>::value, "a copy would release twice");
static_assert(std::is_nothrow_move_constructible<cnt_permit>::value, "a vector may move it");
static_assert(std::is_nothrow_move_assignable<cnt_permit>::value, "a vector may move it");
static_assert(!std::is_convertible<cnt_permit, int>::value, "a permit is no number");

template <class Counter> const void *source_in_a_template(const Counter *c) {
    return CNT_AS_GAUGE(c);
}

const void *source = source_in_a_template(&owned_cnt_quota);

bool waits(cnt_quota *q) {
    return cnt_acquire(q, 1, std::chrono::milliseconds(1)) == CNT_OK &&
           cnt_acquire(q, 1, std::chrono::duration<float>(0.5F)) == CNT_OK &&
           cnt_acquire(q, 1, std::chrono::system_clock::now()) == CNT_OK &&
           cnt_drain(q, std::chrono::steady_clock::time_point::max()) == CNT_OK;
}

struct methods {
    static constexpr const char *get = "GET"; // before C++17, a reference to it would not link
};

bool labels(cnt_stat_family *f, const std::string &text, char *mutable_text) {
#if __cplusplus >= 201703L
    cnt_inc(cnt_with(f, std::string_view(text), std::string_view()));
#endif
    cnt_inc(cnt_with(f, text, "literal", mutable_text, nullptr));
    cnt_inc(cnt_with(f, methods::get, methods::get));
    return cnt_remove(f, nullptr, text);
}
