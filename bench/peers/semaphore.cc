// C++20's counting_semaphore. An operation is one acquire or one release.
#include "peer.h"

#include <semaphore>

namespace {

constexpr int limit = 4096;
std::counting_semaphore<limit> units APART{limit};

void run(int, long operations) { REPEAT(operations / 2, units.acquire(); units.release()) }

bool finish(uint64_t operations) {
    int left = 0;
    while (units.try_acquire())
        left++;
    units.release(left);
    return operations && left == limit;
}

const Peer peer("peer/counting_semaphore", nullptr, run, finish);

} // namespace
