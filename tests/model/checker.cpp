// Implements checker.h on Relacy, whose threads are fibers: one runs at a time.
#include "checker.h"
#include "sharing.hpp"

#include <cstring>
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

// Sets a variable until the end of the scope.
template <typename T> class Override {
  public:
    Override(T &target, T value) : variable(target), old(std::exchange(target, value)) {}
    ~Override() { variable = old; }

  private:
    T &variable, old;
};

// Objects that are made at the first use of a handle. Relacy takes over operator new during an
// execution, so there is a fixed number.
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

Sharing sharing;

// What Relacy knows of a word on which steps race.
struct Atomic : rl::atomic<uint64_t> {
    // The value has been there all along, so its store is dated before everything else.
    explicit Atomic(uint64_t value) {
        Override<rl::timestamp_t> long_ago(rl::ctx().threadx_->own_acq_rel_order_, 0);
        store(value, rl::mo_relaxed, RL_INFO);
    }
};

struct Word {
    Sharing::Entry &uses;
    uint64_t value = 0, previous = 0, atomic = 0; // the last is a handle

    explicit Word(const model_word *address) : uses(sharing.find(address)) {}
};

struct Event {
    std::array<bool, MODEL_THREADS> sleeps{};
};

// All that lasts for one execution.
struct World {
    Pool<Word, 512> words;
    Pool<Atomic, 256> atomics;
    Pool<rl::mutex, 32> mutexes;
    Pool<Event, 32> events;
    rl::var<int> resource;
    std::array<void (*)(), MODEL_THREADS> handlers{};
    std::array<unsigned, MODEL_THREADS> locks{}, mutexes_held{};
    std::array<bool, MODEL_THREADS> preempted_early{};
    std::optional<unsigned> acting_as = 0; // empty while the threads run
    unsigned stale_loads = 0;
};

World *world;
const model_test *current;
bool exhaustive;

template <rl::thread_id_t threads> struct Suite : rl::test_suite<Suite<threads>, threads> {
    World state;

    Suite() { world = &state; }
    void before() {
        current->before();
        state.acting_as.reset();
    }
    void thread(unsigned index) { current->thread(index); }
    void after() {
        state.acting_as = 0;
        current->after();
        RL_ASSERT(!exhaustive || !sharing.has_learnt()); // or else the search starts again
    }
};

Word &find(const model_word *word, const model_site *site) {
    return world->words.find(const_cast<model_word *>(word)->handle, site, word);
}

bool races(Sharing::Entry &uses, bool writes) {
    unsigned thread = model_thread();
    return sharing.races(uses, {thread, world->locks[thread], writes});
}

// Before a step that races. Threads that changed at every chance would seldom get far ahead of each
// other.
void preempt() {
    if (!std::exchange(world->preempted_early[model_thread()], false) &&
        (exhaustive || !rl::rand(3)))
        rl::ctx().sched();
}

// After a step that may let another thread free memory: moves the next chance of a preemption here,
// above any plain access to that memory.
void preempt_early() {
    if (current->frees && !world->acting_as) {
        world->preempted_early[model_thread()] = false;
        preempt();
        world->preempted_early[model_thread()] = true;
    }
}

// Runs one atomic operation, which gets the word and, if steps race on that, its Atomic. The word
// is looked up again after other threads have had their turn, as they may have cleared or freed it.
template <typename Operation>
uint64_t step(const model_word *address, bool writes, const model_site *site, Operation operation) {
    if (world->acting_as)
        return operation(find(address, site), nullptr);
    bool racing = races(find(address, site).uses, writes);
    if (racing)
        preempt();
    if (auto handler = std::exchange(world->handlers[model_thread()], nullptr))
        handler();
    Word &word = find(address, site);
    if (!word.uses.shared)
        return operation(word, nullptr);
    uint64_t result;
    {
        rl::preemption_disabler at_once(rl::ctx());
        result = operation(word, &world->atomics.find(word.atomic, site, word.value));
    }
    if (racing && writes)
        preempt_early();
    return result;
}

uint64_t replace(Word &word, uint64_t value) {
    return word.previous = std::exchange(word.value, value);
}

// Relacy gives a thread no stale value that it had seen by its last yield.
uint64_t load(Word &word, Atomic &atomic, model_order order, const model_site *site) {
    if (exhaustive && (world->stale_loads == current->stale_loads || word.previous == word.value)) {
        Override<rl::timestamp_t> latest(rl::ctx().threadx_->last_yield_, ~rl::timestamp_t{0});
        return atomic.load(order_of(order), info(site));
    }
    uint64_t value = atomic.load(order_of(order), info(site));
    world->stale_loads += value != word.value;
    return value;
}

void unlock(model_mutex *mutex, const model_site *site) {
    world->mutexes_held[model_thread()]--;
    if (!world->acting_as) {
        rl::preemption_disabler at_once(rl::ctx());
        world->mutexes.find(mutex->handle, site).unlock(info(site));
    }
}

// Tries so many random executions, or with 0 all. Returns their number, or 0 after a violation. A
// failure counts only if the search had all the races that it met: without one, an execution lacks
// the order that its word would have given.
rl::iteration_t search(unsigned samples) {
    for (exhaustive = !samples;;) {
        rl::test_params params;
        rl::ostringstream history;
        params.search_type = exhaustive ? rl::sched_bound : rl::sched_random;
        params.iteration_count = samples;
        params.context_bound = current->preemptions;
        params.execution_depth_limit = 100000;
        params.output_stream = &history;
        params.progress_stream = &history;
        sharing.begin_search();
        if (current->threads == 2 ? rl::simulate<Suite<2>>(params) : rl::simulate<Suite<3>>(params))
            return params.stop_iteration;
        if (!sharing.has_learnt()) {
            std::cout << history.str() << "VIOLATED " << current->name << ": "
                      << rl::test_result_str(params.test_result) << std::endl;
            return 0;
        }
    }
}

} // namespace

bool model_check(const model_test *test) {
    rl::iteration_t enumerated = 0;
    current = test;
    sharing.forget();
    // The two short searches learn most of the races.
    if (!search(test->samples / 10) || !search(test->samples / 5) || !search(test->samples) ||
        (test->preemptions && !(enumerated = search(0))))
        return false;
    std::cout << "ok " << test->name << ": " << test->samples << " random executions";
    if (test->preemptions) {
        std::cout << ", all " << enumerated << " with preemptions <= " << test->preemptions
                  << " and stale loads <= " << test->stale_loads;
    }
    std::cout << std::endl;
    return true;
}

void model_fail(const char *message, const model_site *site) {
    rl::ctx().fail_test(message, rl::test_result_user_assert_failed, info(site));
    std::abort(); // Relacy never resumes a failed execution
}

unsigned model_choose(unsigned count) { return rl::rand(count); }
unsigned model_thread(void) { return world->acting_as ? *world->acting_as : rl::thread_index(); }
void model_act_as(unsigned thread) { world->acting_as = thread; }
void model_yield(const model_site *site) { rl::yield(1, info(site)); }
void model_interrupt(unsigned thread, void (*handler)(void)) { world->handlers[thread] = handler; }

uint64_t model_load(const model_word *word, model_order order, const model_site *site) {
    return step(word, false, site,
                [&](Word &w, Atomic *a) { return a ? load(w, *a, order, site) : w.value; });
}

void model_store(model_word *word, uint64_t value, model_order order, const model_site *site) {
    step(word, true, site, [&](Word &w, Atomic *a) {
        if (a)
            a->store(value, order_of(order), info(site));
        return replace(w, value);
    });
}

uint64_t model_add(model_word *word, uint64_t value, model_order order, const model_site *site) {
    return step(word, true, site, [&](Word &w, Atomic *a) {
        if (a)
            a->fetch_add(value, order_of(order), info(site));
        return replace(w, w.value + value);
    });
}

uint64_t model_swap(model_word *word, uint64_t value, const model_site *site) {
    return step(word, true, site, [&](Word &w, Atomic *a) {
        if (a)
            a->exchange(value, rl::mo_acq_rel, info(site));
        return replace(w, value);
    });
}

bool model_cas(model_word *word, uint64_t *old, uint64_t value, const model_site *site) {
    uint64_t expected = *old;
    *old = step(word, true, site, [&](Word &w, Atomic *a) {
        uint64_t found = expected;
        if (a)
            a->compare_exchange_strong(found, value, rl::mo_acq_rel, info(site));
        return w.value == expected ? replace(w, value) : w.value;
    });
    return *old == expected;
}

void model_ignore(const model_word *word) { sharing.find(word).ignored = true; }

void model_barrier(const model_site *site) {
    if (!world->acting_as) {
        preempt();
        rl::systemwide_fence(info(site));
    }
}

void model_free(void *memory, size_t size) {
    for (size_t at = 0; at < size && !world->acting_as; at += sizeof(model_word))
        races(sharing.find(static_cast<char *>(memory) + at), true);
    std::memset(memory, MODEL_FREED, size);
}

void model_lock(model_mutex *mutex, const model_site *site) {
    if (!world->acting_as) {
        preempt();
        rl::preemption_disabler at_once(rl::ctx());
        world->mutexes.find(mutex->handle, site).lock(info(site));
    }
    world->mutexes_held[model_thread()]++;
}

bool model_try_lock(model_mutex *mutex, const model_site *site) {
    if (!world->acting_as) {
        preempt();
        rl::preemption_disabler at_once(rl::ctx());
        if (!world->mutexes.find(mutex->handle, site).try_lock(info(site)))
            return false;
    }
    world->mutexes_held[model_thread()]++;
    return true;
}

void model_unlock(model_mutex *mutex, const model_site *site) {
    unlock(mutex, site);
    preempt_early();
}

void model_note_lock(const void *lock, bool held) {
    unsigned &locks = world->locks[model_thread()];
    locks = held ? locks | sharing.bit_of(lock) : locks & ~sharing.bit_of(lock);
}

bool model_holds_a_lock(void) {
    return world->locks[model_thread()] || world->mutexes_held[model_thread()];
}

void model_wake(model_event *event, const model_site *site) {
    Event &awaited = world->events.find(event->handle, site);
    for (rl::thread_id_t thread = 0; thread < MODEL_THREADS; thread++) {
        if (std::exchange(awaited.sleeps[thread], false))
            rl::ctx().unpark_thread(thread, false, info(site));
    }
}

bool model_wait(model_event *event, model_mutex *mutex, bool timed, const model_site *site) {
    Event &awaited = world->events.find(event->handle, site);
    awaited.sleeps[model_thread()] = true;
    if (mutex)
        unlock(mutex, site);
    rl::unpark_reason reason = rl::ctx().park_current_thread(timed, !exhaustive, false, info(site));
    awaited.sleeps[model_thread()] = false;
    if (mutex)
        model_lock(mutex, site);
    return reason != rl::unpark_reason_timeout;
}

void model_use_resource(const model_site *site) { world->resource(info(site)) = 1; }
