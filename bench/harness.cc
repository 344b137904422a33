// Registers the workloads with Google Benchmark, pins their threads and checks their results.
#include "workload.h"

#include <benchmark/benchmark.h>
#include <sched.h>

#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string>
#include <vector>

#ifdef BENCH_EVENTS
#include "events.h"
constexpr bool instrumented = true;
#else
constexpr bool instrumented = false;
#endif

namespace {

cpu_set_t allowed;
std::vector<size_t> cores;
benchmark::State *current;
bool wrong, brief;

std::vector<const workload *> &workloads() {
    static std::vector<const workload *> all;
    return all;
}

// Returns when all of the benchmark's threads have called it.
void meet(int threads) {
    static std::mutex mutex;
    static std::condition_variable complete;
    static int arrived, meetings;
    std::unique_lock<std::mutex> lock(mutex);
    const int before = meetings;
    if (++arrived == threads) {
        arrived = 0;
        meetings++;
        complete.notify_all();
    }
    complete.wait(lock, [before] { return meetings != before; });
}

// Runs the warm-up, and returns its operations.
long warm_up(const workload *w, int thread, int threads, long batch) {
    long done = 0;
    if (!w->warm_up)
        return 0;
    meet(threads);
    for (; done < w->warm_up; done += batch)
        w->run(thread, batch);
    meet(threads);
    return done;
}

void measure(benchmark::State &state, const workload *w, long argument) {
    const int thread = state.thread_index(), threads = state.threads();
    const long batch = w->batch ? w->batch : long{BENCH_BATCH};
    const bool crowded = static_cast<size_t>(threads) > cores.size();
    if (thread == 0) {
        current = &state;
        if (w->setup)
            w->setup(argument);
    }
    bench_pin(crowded ? -1 : thread);
    const long warmed = warm_up(w, thread, threads, batch);
#ifdef BENCH_EVENTS
    if (thread == 0)
        bench_events_reset();
#endif
    const auto start = std::chrono::steady_clock::now();
    while (state.KeepRunningBatch(batch))
        w->run(thread, batch);
    const std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
    bench_pin(-1);
    if (thread != 0)
        return;
    const auto operations = static_cast<uint64_t>(state.iterations() * threads);
#ifdef BENCH_EVENTS
    bench_events_note(operations);
#endif
    // A thread's own clock would miss the time that it waits for its first turn on a core.
    if (crowded)
        bench_note("ns", time.count() * static_cast<double>(cores.size()) /
                             static_cast<double>(operations));
    if (!w->finish(operations + static_cast<uint64_t>(warmed * threads))) {
        state.SkipWithError("wrong final value");
        wrong = true;
    }
}

void enrol(const workload *w, const std::string &name, long argument) {
    if ((instrumented && !w->counted && !w->counted_as_is) || (brief && w->heavy))
        return;
    auto *b = benchmark::RegisterBenchmark(name.c_str(), measure, w, argument)->UseRealTime();
    if (instrumented && w->counted) {
        b->Iterations(16L * BENCH_BATCH);
        for (int threads : {2, 8, 64, 256, 1024})
            b->Threads(threads);
        return;
    }
    if (w->operations)
        b->Iterations(w->operations);
    if (w->threads != BENCH_SCALING)
        b->Threads(w->threads);
    else
        b->ThreadRange(1, cores.size() < 2 ? 2 : static_cast<int>(cores.size()));
}

} // namespace

void bench_add(const workload *w) { workloads().push_back(w); }

void bench_note(const char *name, double value) { current->counters[name] = value; }

void bench_fail(const char *file, int line, const char *condition) {
    (void)std::fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    std::abort();
}

int bench_threads() { return current->threads(); }

int bench_cores() { return static_cast<int>(cores.size()); }

long bench_size(long full) { return brief ? full / 10 : full; }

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
    if (argc == 2 && std::string(argv[1]) == "--catalog") {
        bench_print_catalog();
        return 0;
    }
    if (sched_getaffinity(0, sizeof allowed, &allowed))
        return 1;
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, &allowed))
            cores.push_back(cpu);
    }
    benchmark::Initialize(&argc, argv);
    brief = argc == 2 && std::string(argv[1]) == "--brief";
    if (!brief && benchmark::ReportUnrecognizedArguments(argc, argv))
        return 2;
    benchmark::AddCustomContext("compiler", BENCH_COMPILER);
    benchmark::AddCustomContext("version", bench_version());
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
