// prometheus-cpp's counter and histogram, through references kept from their families.
#include "peer.h"

#include <prometheus/counter.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>

#include <memory>

namespace {

std::unique_ptr<prometheus::Registry> registry;
prometheus::Counter *counter;
prometheus::Histogram *histogram;
int32_t values[BENCH_VALUES];

void setup(long) {
    prometheus::Histogram::BucketBoundaries bounds;
    for (int i = 0; i < BENCH_BOUNDS; i++)
        bounds.push_back(2 << i);
    bench_fill_values(values);
    registry = std::make_unique<prometheus::Registry>();
    counter = &prometheus::BuildCounter().Name("calls_total").Register(*registry).Add({});
    histogram = &prometheus::BuildHistogram().Name("latency").Register(*registry).Add({}, bounds);
}

void count(int, long operations) { REPEAT(operations, counter->Increment()) }

void observe(int, long operations) {
    const int32_t *next = values;
    REPEAT(operations, histogram->Observe(*next++))
}

bool counted(uint64_t operations) { return static_cast<uint64_t>(counter->Value()) == operations; }
bool observed(uint64_t operations) {
    return histogram->Collect().histogram.sample_count == operations;
}

const Peer counter_peer("peer/prometheus_counter", setup, count, counted);
const Peer histogram_peer("peer/prometheus_histogram", setup, observe, observed, BENCH_VALUES);

} // namespace
