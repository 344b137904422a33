// std::chrono timeouts. A time that wrongly never ends fails by the suite's time-out.
#include "check.h"

#include "cnt.h"

#include <chrono>
#include <limits>
#include <thread>

using namespace std::chrono;

SUITE(timeouts);

static cnt_quota full = CNT_QUOTA_INIT(1);

// A clock that stands still, with ticks that are unsigned and no whole number of nanoseconds.
struct frame_clock {
    using duration = std::chrono::duration<unsigned, std::ratio<1, 60>>;
    using time_point = std::chrono::time_point<frame_clock>;
    static int readings;
    static time_point now() { return readings++, time_point(duration(1000000)); }
};
int frame_clock::readings;

template <class Time> static void check_that_it_ends(Time time) {
    CHECK(cnt_acquire(&full, 1, time) == CNT_OK && cnt_acquire(&full, 1, time) == CNT_TIMEOUT);
    CHECK_EQ(cnt_drain(&full, time), CNT_TIMEOUT);
    cnt_release(&full, 1);
    CHECK_EQ(cnt_drain(&full, time), CNT_OK);
}

template <class Time> static void check_that_it_waits_for_a_release(Time time) {
    CHECK(cnt_try_acquire(&full, 1));
    std::thread holder([] {
        while (!cnt_waiting(&full))
            std::this_thread::yield();
        cnt_release(&full, 1);
    });
    CHECK_EQ(cnt_acquire(&full, 1, time), CNT_OK);
    holder.join();
    cnt_release(&full, 1);
}

template <class Time> static void check_that_it_lasts(nanoseconds least, Time time) {
    const auto start = steady_clock::now();
    CHECK_EQ(cnt_acquire(&full, 1, time), CNT_TIMEOUT);
    CHECK(steady_clock::now() - start >= least);
}

Test(timeouts, a_duration_that_is_not_positive_does_not_wait) {
    check_that_it_ends(seconds(0));
    check_that_it_ends(nanoseconds(-1));
    check_that_it_ends(hours::min());
    check_that_it_ends(duration<double>(-0.5));
    check_that_it_ends(duration<double>(-std::numeric_limits<double>::infinity()));
    check_that_it_ends(duration<double>(std::numeric_limits<double>::quiet_NaN()));
}

Test(timeouts, a_deadline_that_has_passed_does_not_wait) {
    check_that_it_ends(steady_clock::now() - milliseconds(1));
    check_that_it_ends(system_clock::now() - hours(1));
    check_that_it_ends(steady_clock::time_point::min());
    check_that_it_ends(time_point<system_clock, hours>::min());
    check_that_it_ends(frame_clock::now() - frame_clock::duration(1));
}

Test(timeouts, a_time_that_overflows_nanoseconds_waits) {
    check_that_it_waits_for_a_release(nanoseconds::max());
    check_that_it_waits_for_a_release(hours::max());
    check_that_it_waits_for_a_release(seconds(INT64_C(1) << 55)); // 0 modulo 2^64 ns
    check_that_it_waits_for_a_release(duration<uint64_t, std::nano>::max());
    check_that_it_waits_for_a_release(duration<double>(std::numeric_limits<double>::infinity()));
    check_that_it_waits_for_a_release(steady_clock::time_point::max());
    check_that_it_waits_for_a_release(system_clock::time_point::max());
    check_that_it_waits_for_a_release(time_point<system_clock, hours>::max());
}

Test(timeouts, a_wait_lasts_for_its_whole_time_in_any_unit) {
    CHECK(cnt_try_acquire(&full, 1));
    check_that_it_lasts(milliseconds(20), milliseconds(20));
    check_that_it_lasts(milliseconds(20), duration<double>(0.02));
    check_that_it_lasts(milliseconds(20), duration<int64_t, std::pico>(INT64_C(20000000000)));
    const auto deadline = steady_clock::now() + milliseconds(20);
    CHECK(cnt_drain(&full, deadline) == CNT_TIMEOUT && steady_clock::now() >= deadline);
}

Test(timeouts, a_deadline_is_measured_by_one_reading_of_its_own_clock) {
    CHECK(cnt_try_acquire(&full, 1));
    check_that_it_lasts(milliseconds(33), frame_clock::now() + frame_clock::duration(2));
    CHECK_EQ(frame_clock::readings, 2);
}
