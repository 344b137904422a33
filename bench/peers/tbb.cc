// oneTBB's enumerable_thread_specific, with a native key for each instance: the faster of its two
// kinds, which its reference recommends where instances are few.
#include "peer.h"

#include <oneapi/tbb/enumerable_thread_specific.h>

#include <functional>

namespace {

tbb::enumerable_thread_specific<uint64_t, tbb::cache_aligned_allocator<uint64_t>,
                                tbb::ets_key_per_instance>
    counter;

void run(int, long operations) { REPEAT(operations, ++counter.local()) }

bool finish(uint64_t operations) {
    const bool right = counter.combine(std::plus<>()) == operations;
    counter.clear();
    return right;
}

const Peer peer("peer/tbb", nullptr, run, finish);

} // namespace
