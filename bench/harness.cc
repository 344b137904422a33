// Registers the workloads with Google Benchmark, pins their threads and checks their results.
#include "workload.h"

#include <benchmark/benchmark.h>
#include <sched.h>

#include <cstdlib>
#include <string>
#include <vector>

#ifdef BENCH_EVENTS
#include "events.h"
#endif

namespace {

cpu_set_t allowed;
std::vector<size_t> cores;
benchmark::State *current;
bool wrong;

std::vector<const workload *> &workloads() {
    static std::vector<const workload *> all;
    return all;
}

void measure(benchmark::State &state, const workload *w, long argument) {
    const int thread = state.thread_index();
    const long batch = w->batch ? w->batch : long{BENCH_BATCH};
    if (thread == 0) {
        current = &state;
        if (w->setup)
            w->setup(argument);
#ifdef BENCH_EVENTS
        bench_events_reset();
#endif
    }
    bench_pin(static_cast<size_t>(state.threads()) <= cores.size() ? thread : -1);
    while (state.KeepRunningBatch(batch))
        w->run(thread, batch);
    bench_pin(-1);
    if (thread != 0)
        return;
    const auto operations = static_cast<uint64_t>(state.iterations() * state.threads());
#ifdef BENCH_EVENTS
    bench_events_note(operations);
#endif
    if (!w->finish(operations)) {
        state.SkipWithError("wrong final value");
        wrong = true;
    }
}

void enrol(const workload *w, const std::string &name, long argument) {
    auto *b = benchmark::RegisterBenchmark(name.c_str(), measure, w, argument)->UseRealTime();
#ifdef BENCH_EVENTS
    b->Iterations(16L * BENCH_BATCH);
    for (int threads : {2, 8, 64, 256, 1024})
        b->Threads(threads);
#else
    if (w->operations)
        b->Iterations(w->operations);
    if (w->threads != BENCH_SCALING)
        b->Threads(w->threads);
    else
        b->ThreadRange(1, cores.size() < 2 ? 2 : static_cast<int>(cores.size()));
#endif
}

} // namespace

void bench_add(const workload *w) {
#ifdef BENCH_EVENTS
    if (!w->counted)
        return;
#endif
    workloads().push_back(w);
}

void bench_note(const char *name, double value) { current->counters[name] = value; }

int bench_threads() { return current->threads(); }

void bench_pin(int n) {
    cpu_set_t set = allowed;
    if (n >= 0) {
        CPU_ZERO(&set);
        CPU_SET(cores[static_cast<size_t>(n) % cores.size()], &set);
    }
    if (sched_setaffinity(0, sizeof set, &set))
        std::abort();
}

int main(int argc, char **argv) {
    if (sched_getaffinity(0, sizeof allowed, &allowed))
        return 1;
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &allowed))
            cores.push_back(cpu);
    }
    benchmark::Initialize(&argc, argv);
    if (benchmark::ReportUnrecognizedArguments(argc, argv))
        return 2;
    benchmark::AddCustomContext("compiler", BENCH_COMPILER);
    for (const workload *w : workloads()) {
        if (!w->arguments)
            enrol(w, w->name, 0);
        for (const long *argument = w->arguments; argument && *argument >= 0; argument++)
            enrol(w, std::string(w->name) + "/" + std::to_string(*argument), *argument);
    }
    benchmark::RunSpecifiedBenchmarks();
    benchmark::Shutdown();
    return wrong ? 1 : 0;
}
