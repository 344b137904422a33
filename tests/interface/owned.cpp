// cnt_owned and cnt_permit.
#include "check.h"

#include "cnt.h"

#include <cstring>
#include <deque>
#include <memory>
#include <new>
#include <stdexcept>
#include <utility>
#include <vector>

SUITE(owned);
SUITE(permit);

Test(owned, starts_at_zero_in_memory_that_was_used) {
    alignas(cnt_owned<cnt_stat>) unsigned char memory[sizeof(cnt_owned<cnt_stat>)];
    std::memset(memory, 0xff, sizeof memory);
    auto *hits = new (memory) cnt_owned<cnt_stat>;
    cnt_add(hits, 7);
    CHECK(cnt_read(hits) == 7 && hits->status() == CNT_OK);
    hits->~cnt_owned();
}

Test(owned, takes_the_arguments_of_its_init_function) {
    const int64_t bounds[] = {1, 10};
    const char *const names[] = {"method"};
    cnt_owned<cnt_exact> exact(3);
    cnt_owned<cnt_sloppy> sloppy(5);
    cnt_owned<cnt_hist> hist(bounds, 2);
    cnt_owned<cnt_loghist> loghist(1, 1000);
    cnt_owned<cnt_interval> interval(&loghist);
    cnt_owned<cnt_hist_family> family(bounds, 2, names, 1);
    cnt_snapshot snapshot;
    cnt_quantile median;
    CHECK(exact.status() == CNT_OK && cnt_limit(&exact) == 3);
    cnt_inc(&sloppy);
    CHECK_EQ(cnt_error_bound(&sloppy), 4);
    cnt_hist_snapshot(&hist, &snapshot);
    CHECK_EQ(snapshot.bucket_count, 3);
    cnt_observe(&loghist, 50);
    cnt_interval_advance(&interval);
    CHECK(cnt_interval_quantile(&interval, 0.5, &median) == CNT_OK && median.high == 50);
    cnt_hist_snapshot(cnt_with(&family, "GET"), &snapshot);
    CHECK(snapshot.bucket_count == 3 && cnt_series_count(&family) == 1);
}

Test(owned, a_failed_init_leaves_its_status_and_a_usable_counter) {
    const int64_t falling[] = {10, 1};
    cnt_owned<cnt_quota> quota(SIZE_MAX | CNT_LIMIT_MAX);
    cnt_owned<cnt_hist> hist(falling, 2);
    cnt_owned<cnt_stat_family> family(nullptr, 0);
    cnt_owned<cnt_interval> interval(nullptr);
    CHECK(quota.status() == CNT_TOO_LARGE && !cnt_try_acquire(&quota, 1));
    cnt_observe(&hist, 5);
    CHECK(hist.status() == CNT_BAD_BOUNDS && cnt_hist_count(&hist) == 1);
    cnt_inc(cnt_with(&family, "GET"));
    CHECK(family.status() == CNT_INVALID && interval.status() == CNT_INVALID);
}

Test(owned, a_child_quota_returns_its_units_when_an_exception_ends_it) {
    cnt_owned<cnt_quota> server(10);
    try {
        cnt_owned<cnt_quota> tenant(100, &server);
        CHECK(cnt_try_acquire(&tenant, 10) && !cnt_try_acquire(&tenant, 1));
        throw std::runtime_error("lost");
    } catch (const std::runtime_error &) {
        CHECK_EQ(cnt_read(&server), 0);
    }
}

// The aggregator's list would otherwise lead into freed memory, which AddressSanitizer reports.
Test(owned, counters_keep_their_values_in_containers_that_grow_and_shrink) {
    std::vector<std::unique_ptr<cnt_owned<cnt_eventual>>> pointers;
    std::deque<cnt_owned<cnt_stat>> values;
    for (int i = 0; i < 200; i++) {
        pointers.emplace_back(new cnt_owned<cnt_eventual>);
        values.emplace_back();
        cnt_add(pointers.back().get(), i);
        cnt_add(&values.back(), i);
    }
    pointers.erase(pointers.begin(), pointers.begin() + 100);
    cnt_refresh();
    for (size_t i = 0; i < 100; i++) {
        CHECK_EQ(cnt_read_fast(pointers[i].get()), 100 + i);
        CHECK_EQ(cnt_read(&values[i]), i);
    }
}

Test(owned, an_array_of_stats_works_with_the_calls_for_arrays) {
    cnt_owned<cnt_stat> stats[4];
    int64_t values[4];
    const cnt_local local = cnt_local_of(stats, 4);
    for (size_t i = 0; i < 4; i++)
        cnt_local_add(local, i, static_cast<int64_t>(i + 1));
    cnt_read_many(stats, 4, values);
    for (size_t i = 0; i < 4; i++)
        CHECK(cnt_read(&stats[i]) == values[i] && values[i] == static_cast<int64_t>(i + 1));
}

Test(permit, holds_its_units_until_it_ends_or_is_reset) {
    cnt_owned<cnt_quota> q(10);
    {
        cnt_permit first = cnt_try_permit(&q, 3);
        const cnt_permit second = cnt_try_permit(&q, 4);
        CHECK(first && first.size() == 3 && cnt_read(&q) == 7);
        first.reset();
        first.reset();
        CHECK(!first && first.size() == 0 && cnt_read(&q) == 4);
    }
    CHECK_EQ(cnt_read(&q), 0);
}

Test(permit, one_that_was_refused_is_false_and_releases_nothing) {
    cnt_owned<cnt_quota> q(10);
    CHECK(cnt_try_acquire(&q, 10));
    CHECK(!cnt_try_permit(&q, 1) && cnt_try_permit(&q, 1).size() == 0 && !cnt_permit());
    CHECK(cnt_try_permit(&q, 0));
    CHECK_EQ(cnt_read(&q), 10);
}

Test(permit, releases_units_that_it_took_over_when_an_exception_passes) {
    cnt_owned<cnt_quota> q(10);
    try {
        CHECK_EQ(cnt_acquire(&q, 4, CNT_FOREVER), CNT_OK);
        const cnt_permit permit(&q, 4);
        CHECK_EQ(cnt_read(&q), 4);
        throw std::runtime_error("lost");
    } catch (const std::runtime_error &) {
        CHECK_EQ(cnt_read(&q), 0);
    }
}

Test(permit, assignment_releases_the_old_units_to_their_own_quota) {
    cnt_owned<cnt_quota> a(10), b(10);
    cnt_permit permit = cnt_try_permit(&a, 3);
    permit = cnt_try_permit(&b, 5);
    CHECK(cnt_read(&a) == 0 && cnt_read(&b) == 5 && permit.size() == 5);
    cnt_permit &same = permit;
    permit = std::move(same);
    CHECK(cnt_read(&b) == 5 && permit.size() == 5);
    cnt_permit other = cnt_try_permit(&a, 2);
    std::swap(permit, other);
    permit = cnt_permit();
    CHECK(cnt_read(&a) == 0 && cnt_read(&b) == 5 && other.size() == 5);
}

Test(permit, each_is_released_once_in_a_vector_that_grows_and_shrinks) {
    cnt_owned<cnt_quota> q(5050);
    std::vector<cnt_permit> permits;
    for (uint64_t n = 1; n <= 100; n++)
        permits.insert(permits.begin(), cnt_try_permit(&q, n));
    CHECK_EQ(cnt_read(&q), 5050);
    permits.erase(permits.begin(), permits.begin() + 90);
    CHECK_EQ(cnt_read(&q), 55);
    permits.clear();
    CHECK_EQ(cnt_read(&q), 0);
}

Test(permit, a_request_that_its_release_grants_may_assign_to_it) {
    static cnt_quota q = CNT_QUOTA_INIT(10);
    cnt_permit permit = cnt_try_permit(&q, 10);
    cnt_request request;
    cnt_done *take_over = [](void *context, cnt_status) {
        *static_cast<cnt_permit *>(context) = cnt_permit(&q, 4);
    };
    CHECK_EQ(cnt_acquire_async(&q, 4, &request, take_over, &permit), CNT_PENDING);
    permit.reset();
    CHECK(permit.size() == 4 && cnt_read(&q) == 4);
}
