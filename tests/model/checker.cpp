// Implements checker.h on Relacy, whose threads are fibers: one runs at a time.
#include "checker.h"

#include <algorithm>
#include <array>
#include <iostream>
#include <optional>
#include <utility>

#include <relacy/relacy.hpp>

namespace {

rl::debug_info info(const model_site *site) { return {site->function, site->file, site->line}; }

rl::memory_order order_of(model_order order) {
    constexpr rl::memory_order orders[] = {rl::mo_relaxed, rl::mo_acquire, rl::mo_release};
    return orders[order];
}

// Relacy takes over operator new during an execution, so all containers here have a fixed size.
class AddressSet {
  public:
    bool contains(const void *address) const {
        return std::find(items.begin(), items.begin() + count, address) != items.begin() + count;
    }
    void insert(const void *address) {
        if (!contains(address))
            items.at(count++) = address;
    }
    size_t size() const { return count; }

  private:
    std::array<const void *, 256> items{};
    size_t count = 0;
};

// A load commutes with every other step unless some thread writes that word, so the search does not
// preempt before it. It is repeated until it has assumed so of no word that it saw written.
AddressSet assumed_written, seen_written;

struct Word {
    rl::atomic<uint64_t> atomic;
    bool preemptible;
    bool written = false;

    // The zero has been there all along, so its store is dated before everything else.
    explicit Word(const void *address) : preemptible(assumed_written.contains(address)) {
        rl::preemption_disabler at_once(rl::ctx());
        rl::timestamp_t &clock = rl::ctx().threadx_->own_acq_rel_order_;
        rl::timestamp_t now = clock;
        clock = 0;
        atomic.store(0, rl::mo_relaxed, RL_INFO);
        clock = now;
    }
};

template <typename T, size_t capacity> class Pool {
  public:
    template <typename... Arguments>
    T &find(uint64_t &handle, const model_site *site, Arguments... arguments) {
        if (!handle) {
            items.at(count).emplace(arguments...);
            handle = ++count;
        }
        if (handle > count)
            model_fail("use after free", site);
        return *items[handle - 1];
    }

  private:
    std::array<std::optional<T>, capacity> items;
    size_t count = 0;
};

// All that lasts for one execution.
struct World {
    Pool<Word, 128> words;
    Pool<rl::mutex, 8> mutexes;
    Pool<rl::condition_variable, 16> events;
    rl::var<int> resource;
    std::array<void (*)(), MODEL_THREADS> handlers{};
    std::optional<unsigned> acting_as = 0; // empty while the threads run
};

World *world;
const model_test *current;

template <rl::thread_id_t threads> struct Suite : rl::test_suite<Suite<threads>, threads> {
    World state;

    void before() {
        world = &state;
        current->before();
        state.acting_as.reset();
    }
    void thread(unsigned index) { current->thread(index); }
    void after() {
        state.acting_as = 0;
        current->after();
    }
};

Word &find(const model_word *word, const model_site *site) {
    return world->words.find(const_cast<model_word *>(word)->handle, site, word);
}

// Runs one atomic operation. The word is looked up again after other threads have had their turn,
// as they may have cleared or freed it.
template <typename Operation>
auto step(const model_word *word, bool writes, const model_site *site, Operation operation) {
    if (!world->acting_as) {
        if (writes || find(word, site).preemptible)
            rl::ctx().sched();
        if (auto handler = std::exchange(world->handlers[model_thread()], nullptr))
            handler();
        if (writes && !std::exchange(find(word, site).written, true))
            seen_written.insert(word);
    }
    rl::preemption_disabler at_once(rl::ctx());
    return operation(find(word, site).atomic);
}

// Also reports the number of executions.
bool search(rl::scheduler_type_e type, rl::iteration_t &executions) {
    rl::test_params params;
    rl::ostringstream history;
    params.search_type = type;
    params.iteration_count = current->samples;
    params.context_bound = current->preemptions;
    params.execution_depth_limit = 100000;
    params.output_stream = &history;
    params.progress_stream = &history;
    bool passed =
        current->threads == 2 ? rl::simulate<Suite<2>>(params) : rl::simulate<Suite<3>>(params);
    executions = params.stop_iteration;
    if (!passed) {
        std::cout << history.str() << "VIOLATED " << current->name << ": "
                  << rl::test_result_str(params.test_result) << std::endl;
    }
    return passed;
}

} // namespace

bool model_check(const model_test *test) {
    rl::iteration_t sampled = 0, enumerated = 0;
    current = test;
    seen_written = {};
    for (rl::scheduler_type_e type : {rl::sched_random, rl::sched_bound}) {
        if (type == rl::sched_bound && !test->preemptions)
            break;
        do {
            assumed_written = seen_written;
            if (!search(type, type == rl::sched_random ? sampled : enumerated))
                return false;
        } while (seen_written.size() > assumed_written.size());
    }
    std::cout << "ok " << test->name << ": " << sampled << " random executions";
    if (test->preemptions)
        std::cout << ", all " << enumerated << " with a preemption bound of " << test->preemptions;
    std::cout << std::endl;
    return true;
}

void model_fail(const char *message, const model_site *site) {
    rl::ctx().fail_test(message, rl::test_result_user_assert_failed, info(site));
    std::abort(); // Relacy never resumes a failed execution
}

unsigned model_choose(unsigned count) { return rl::rand(count); }
unsigned model_thread(void) { return world->acting_as.value_or(rl::thread_index()); }
void model_act_as(unsigned thread) { world->acting_as = thread; }
void model_yield(const model_site *site) { rl::yield(1, info(site)); }
void model_interrupt(unsigned thread, void (*handler)(void)) { world->handlers[thread] = handler; }

uint64_t model_load(const model_word *word, model_order order, const model_site *site) {
    return step(word, false, site, [&](auto &a) { return a.load(order_of(order), info(site)); });
}

void model_store(model_word *word, uint64_t value, model_order order, const model_site *site) {
    step(word, true, site, [&](auto &a) { a.store(value, order_of(order), info(site)); });
}

uint64_t model_add(model_word *word, uint64_t value, model_order order, const model_site *site) {
    return step(word, true, site,
                [&](auto &a) { return a.fetch_add(value, order_of(order), info(site)); });
}

uint64_t model_swap(model_word *word, uint64_t value, const model_site *site) {
    return step(word, true, site,
                [&](auto &a) { return a.exchange(value, rl::mo_acq_rel, info(site)); });
}

bool model_cas(model_word *word, uint64_t *old, uint64_t value, const model_site *site) {
    return step(word, true, site, [&](auto &a) {
        return a.compare_exchange_strong(*old, value, rl::mo_acq_rel, info(site));
    });
}

void model_barrier(const model_site *site) {
    rl::ctx().sched();
    rl::systemwide_fence(info(site));
}

void model_lock(model_mutex *mutex, const model_site *site) {
    world->mutexes.find(mutex->handle, site).lock(info(site));
}

void model_unlock(model_mutex *mutex, const model_site *site) {
    world->mutexes.find(mutex->handle, site).unlock(info(site));
}

void model_wake(model_event *event, const model_site *site) {
    world->events.find(event->handle, site).notify_one(info(site));
}

bool model_wait(model_event *event, model_mutex *mutex, bool timed, const model_site *site) {
    rl::condition_variable &condition = world->events.find(event->handle, site);
    rl::mutex &held = world->mutexes.find(mutex->handle, site);
    if (timed)
        return condition.wait_for(held, 1, info(site));
    condition.wait(held, info(site));
    return true;
}

void model_use_resource(const model_site *site) { world->resource(info(site)) = 1; }
