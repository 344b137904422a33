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
    constexpr rl::memory_order orders[] = {rl::mo_relaxed, rl::mo_acquire, rl::mo_release,
                                           rl::mo_acq_rel};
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
        if (handle - 1 >= count)
            make(handle, site, arguments...);
        return *items[handle - 1];
    }

    const std::optional<T> *begin() const { return items.data(); }
    const std::optional<T> *end() const { return items.data() + count; }

  private:
    template <typename... Arguments>
    [[gnu::noinline]] void make(uint64_t &handle, const model_site *site, Arguments... arguments) {
        if (handle)
            model_fail("use after free", site);
        items.at(count).emplace(arguments...);
        handle = ++count;
    }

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
    uint64_t value = 0, atomic = 0; // the last is a handle
    std::array<uint64_t, 2> previous{};
    std::array<rl::timestamp_t, MODEL_THREADS> last_use{};

    explicit Word(const model_word *address) : uses(sharing.find(address)) {}
};

struct Event {
    std::array<bool, MODEL_THREADS> sleeps{};
};

// All that lasts for one execution.
struct World {
    Pool<Word, 768> words;
    Pool<Atomic, 512> atomics;
    Pool<rl::mutex, 256> mutexes;
    Pool<Event, 256> events;
    rl::var<int> resource;
    std::array<void (*)(), MODEL_THREADS> handlers{};
    std::array<unsigned, MODEL_THREADS> locks{}, mutexes_held{};
    std::array<bool, MODEL_THREADS> preempted_early{};
    std::optional<unsigned> acting_as = 0; // empty while the threads run
    unsigned stale_loads = 0, steps_alone = 0;
    const void *zeroes_begin = nullptr, *zeroes_end = nullptr;
    unsigned stride = 0; // a random execution offers a switch at one step in so many
};

World *world;
const model_test *current;
const model_bounds *exhaustive; // null in a random search

template <rl::thread_id_t threads> struct Suite : rl::test_suite<Suite<threads>, threads> {
    World state;

    Suite() { world = &state; }
    void before() {
        if (!exhaustive)
            state.stride = 2U << rl::rand(4);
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

inline unsigned running() {
    return world->acting_as ? *world->acting_as : static_cast<unsigned>(rl::ctx().threadx_->index_);
}

inline Word &find(const model_word *word, const model_site *site) {
    return world->words.find(const_cast<model_word *>(word)->handle, site, word);
}

inline bool races(Sharing::Entry &uses, bool writes) {
    unsigned thread = running();
    return sharing.races(uses, {thread, world->locks[thread], writes});
}

// Before a step that races. Threads that changed at every chance would seldom get far ahead of each
// other.
void preempt() {
    if (!std::exchange(world->preempted_early[running()], false) &&
        (exhaustive || !rl::rand(world->stride)))
        rl::ctx().sched();
}

// After a step that may let another thread free memory: moves the next chance of a preemption here,
// above any plain access to that memory.
void preempt_early() {
    if (current->frees && !world->acting_as) {
        world->preempted_early[running()] = false;
        preempt();
        world->preempted_early[running()] = true;
    }
}

// Runs one atomic operation, which gets the word and, if steps race on that, its Atomic. The word
// is looked up again after other threads have had their turn, as they may have cleared or freed it.
template <typename Operation>
uint64_t step(const model_word *address, bool writes, const model_site *site, Operation operation) {
    Word &first = find(address, site);
    if (world->acting_as) {
        if (++world->steps_alone == 1000000) // Relacy counts only the steps of threads
            rl::ctx().fail_test("livelock", rl::test_result_livelock, info(site));
        return operation(first, nullptr);
    }
    bool racing = races(first.uses, writes);
    if (racing) {
        preempt();
        if (current->interpose)
            current->interpose(writes);
    }
    if (auto handler = std::exchange(world->handlers[running()], nullptr))
        handler();
    Word &word = find(address, site);
    if (!word.uses.shared)
        return operation(word, nullptr);
    uint64_t result;
    {
        rl::preemption_disabler at_once(rl::ctx());
        result = operation(word, &world->atomics.find(word.atomic, site, word.value));
        word.last_use[running()] = rl::ctx().threadx_->own_acq_rel_order_;
    }
    if (racing && writes)
        preempt_early();
    return result;
}

bool stays_zero(const void *word) {
    return world->zeroes_begin <= word && word < world->zeroes_end;
}

uint64_t replace(Word &word, uint64_t value) {
    word.previous = {word.value, word.previous[0]};
    return std::exchange(word.value, value);
}

// Relacy lets a load go back by two stores only if it believes that the search is random. The flag
// is private, but an explicit instantiation may name it.
bool &believes_random();
template <bool rl::context::*flag> struct Exposed {
    friend bool &believes_random() { return rl::ctx().*flag; }
};
template struct Exposed<&rl::context::is_random_sched_>;

// Relacy gives a thread no stale value that it had seen by its last yield.
uint64_t load(Word &word, Atomic &atomic, model_order order, const model_site *site) {
    if (current->sequential ||
        (exhaustive && (world->stale_loads == exhaustive->stale_loads ||
                        word.previous == std::array{word.value, word.value}))) {
        Override<rl::timestamp_t> latest(rl::ctx().threadx_->last_yield_, ~rl::timestamp_t{0});
        return atomic.load(order_of(order), info(site));
    }
    Override<bool> two_stores_back(believes_random(), true);
    uint64_t value = atomic.load(order_of(order), info(site));
    world->stale_loads += value != word.value;
    return value;
}

// Whether each step on these words happens before the running thread's next.
bool all_uses_happened_before(const void *memory, size_t size) {
    for (const auto &word : world->words) {
        auto offset =
            reinterpret_cast<uintptr_t>(word->uses.address) - reinterpret_cast<uintptr_t>(memory);
        for (unsigned thread = 0; offset < size && thread < current->threads; thread++) {
            if (word->last_use[thread] > rl::ctx().threadx_->acq_rel_order_[thread])
                return false;
        }
    }
    return true;
}

void unlock(model_mutex *mutex, const model_site *site) {
    world->mutexes_held[running()]--;
    if (!world->acting_as) {
        rl::preemption_disabler at_once(rl::ctx());
        world->mutexes.find(mutex->handle, site).unlock(info(site));
    }
}

// Tries so many random executions, or all within the bounds. Returns their number, or 0 after a
// violation. A failure counts only if the search had all the races that it met: without one, an
// execution lacks the order that its word would have given.
rl::iteration_t search(unsigned samples, const model_bounds *bounds = nullptr) {
    for (exhaustive = bounds;;) {
        rl::test_params params;
        rl::ostringstream history;
        params.search_type = exhaustive ? rl::sched_bound : rl::sched_random;
        params.iteration_count = samples;
        params.context_bound = bounds ? bounds->preemptions : 0;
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
    std::array<rl::iteration_t, 2> counts{};
    current = test;
    sharing.forget();
    // The two short searches learn most of the races.
    if (!search(test->samples / 10) || !search(test->samples / 5) || !search(test->samples))
        return false;
    for (unsigned i = 0; i < test->searches; i++) {
        counts.at(i) = search(0, &test->bounds[i]);
        if (!counts[i])
            return false;
    }
    std::cout << "ok " << test->name << ": " << test->samples << " random executions";
    for (unsigned i = 0; i < test->searches; i++) {
        std::cout << ", all " << counts[i] << " within (" << test->bounds[i].preemptions << ", "
                  << test->bounds[i].stale_loads << ")";
    }
    std::cout << std::endl;
    return true;
}

void model_fail(const char *message, const model_site *site) {
    rl::ctx().fail_test(message, rl::test_result_user_assert_failed, info(site));
    std::abort(); // Relacy never resumes a failed execution
}

unsigned model_choose(unsigned count) { return rl::rand(count); }
unsigned model_thread(void) { return running(); }
void model_act_as(unsigned thread) { world->acting_as = thread; }
void model_yield(const model_site *site) { rl::yield(1, info(site)); }
void model_interrupt(unsigned thread, void (*handler)(void)) { world->handlers[thread] = handler; }

uint64_t model_load(const model_word *word, model_order order, const model_site *site) {
    if (reinterpret_cast<uintptr_t>(word) < 1 << 20)
        model_fail("a word is reached through a null pointer", site);
    if (stays_zero(word))
        return 0;
    return step(word, false, site,
                [&](Word &w, Atomic *a) { return a ? load(w, *a, order, site) : w.value; });
}

void model_store(model_word *word, uint64_t value, model_order order, const model_site *site) {
    if (stays_zero(word)) {
        if (value)
            model_fail("a word that was to stay 0 is written", site);
        return;
    }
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

uint64_t model_swap(model_word *word, uint64_t value, model_order order, const model_site *site) {
    return step(word, true, site, [&](Word &w, Atomic *a) {
        if (a)
            a->exchange(value, order_of(order), info(site));
        return replace(w, value);
    });
}

bool model_cas(model_word *word, uint64_t *old, uint64_t value, model_order order,
               const model_site *site) {
    uint64_t expected = *old;
    *old = step(word, true, site, [&](Word &w, Atomic *a) {
        uint64_t found = expected;
        if (a)
            a->compare_exchange_strong(found, value, order_of(order), info(site));
        return w.value == expected ? replace(w, value) : w.value;
    });
    return *old == expected;
}

void model_ignore(const model_word *word) { sharing.find(word).ignored = true; }

void model_keep_zero(const void *begin, const void *end) {
    world->zeroes_begin = begin;
    world->zeroes_end = end;
}

void model_barrier(const model_site *site) {
    if (!world->acting_as) {
        preempt();
        rl::systemwide_fence(info(site));
    }
}

void model_free(void *memory, size_t size) {
    if (!world->acting_as && !all_uses_happened_before(memory, size))
        rl::ctx().fail_test("a free races with a use", rl::test_result_data_race, RL_INFO);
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
    world->mutexes_held[running()]++;
}

bool model_try_lock(model_mutex *mutex, const model_site *site) {
    if (!world->acting_as) {
        preempt();
        rl::preemption_disabler at_once(rl::ctx());
        if (!world->mutexes.find(mutex->handle, site).try_lock(info(site)))
            return false;
    }
    world->mutexes_held[running()]++;
    return true;
}

void model_unlock(model_mutex *mutex, const model_site *site) {
    unlock(mutex, site);
    preempt_early();
}

void model_note_lock(const void *lock, bool held) {
    unsigned &locks = world->locks[running()];
    locks = held ? locks | sharing.bit_of(lock) : locks & ~sharing.bit_of(lock);
}

bool model_holds_a_mutex(void) { return world->mutexes_held[running()] != 0; }

bool model_holds_a_lock(void) { return world->locks[running()] || world->mutexes_held[running()]; }

void model_wake(model_event *event, const model_site *site) {
    Event &awaited = world->events.find(event->handle, site);
    for (unsigned thread = 0; thread < MODEL_THREADS; thread++) {
        if (std::exchange(awaited.sleeps[thread], false))
            rl::ctx().unpark_thread(static_cast<rl::thread_id_t>(thread), false, info(site));
    }
}

bool model_wait(model_event *event, model_mutex *mutex, bool timed, const model_site *site) {
    Event &awaited = world->events.find(event->handle, site);
    awaited.sleeps[running()] = true;
    if (mutex)
        unlock(mutex, site);
    // Relacy takes a sleep for a yield, after which a thread would miss no store to what it has
    // read.
    Override<rl::timestamp_t> no_yield(rl::ctx().threadx_->last_yield_,
                                       rl::ctx().threadx_->last_yield_);
    rl::unpark_reason reason = rl::ctx().park_current_thread(timed, !exhaustive, false, info(site));
    awaited.sleeps[running()] = false;
    if (mutex)
        model_lock(mutex, site);
    return reason != rl::unpark_reason_timeout;
}

void model_use_resource(const model_site *site) { world->resource(info(site)) = 1; }
