// prometheus-cpp's counter and histogram, through references kept from their families; finding a
// series in a family; and a scrape.
#include "../labels.h"
#include "peer.h"

#include <prometheus/counter.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <memory>
#include <string>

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

prometheus::Family<prometheus::Counter> *requests;
uint32_t series_count;
std::string text;

prometheus::Counter &series(uint32_t i) {
    return requests->Add({{"route", bench_route(i)}, {"code", bench_code(i)}});
}

void family_setup(long size) {
    series_count = static_cast<uint32_t>(size);
    bench_fill_routes();
    registry = std::make_unique<prometheus::Registry>();
    requests =
        &prometheus::BuildCounter().Name("requests_total").Help("Requests.").Register(*registry);
    for (uint32_t i = 0; i < series_count; i++)
        series(bench_scatter_series(i, series_count));
}

void find_and_count(int thread, long operations) {
    REPEAT(operations, series(bench_any_series(thread, series_count)).Increment())
}

bool family_counted(uint64_t operations) {
    for (uint32_t i = 0; i < series_count; i++)
        operations -= static_cast<uint64_t>(series(i).Value());
    return !operations;
}

void scrape_setup(long size) {
    uint64_t state = 1;
    family_setup(size);
    for (uint32_t i = 0; i < series_count; i++)
        series(i).Increment(bench_random(&state));
}

void scrape(int, long) { text = prometheus::TextSerializer().Serialize(registry->Collect()); }

bool scraped(uint64_t) { return std::count(text.begin(), text.end(), '\n') == series_count + 2; }

const long family_sizes[] = {1000, -1}, scrape_sizes[] = {BENCH_MOST_SERIES, -1};
const Peer family_peer("peer/prometheus_family", family_setup, find_and_count, family_counted, 2,
                       family_sizes);
const Peer scrape_peer("scrape/prometheus_cpp", scrape_setup, scrape, scraped, 1, scrape_sizes, 2);

} // namespace
