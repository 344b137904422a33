// Which steps of a test can race. Any other step commutes with every step of the other threads, so
// the search need not preempt before it; and a word with no such step needs no memory model.
//
// This is learnt from the executions themselves. A search runs on what was known at its start, and
// is complete only if it has learnt nothing more.
#ifndef MODEL_SHARING_HPP
#define MODEL_SHARING_HPP

#include "checker.h"

#include <algorithm>
#include <array>
#include <stdexcept>

// One way to touch a word. `locks` has a bit for each mutex that the thread holds.
struct Use {
    unsigned thread, locks;
    bool writes;
};

class Sharing {
    static constexpr unsigned MUTEXES = 5, LOCK_SETS = 1U << MUTEXES;
    using Uses = std::array<std::array<uint32_t, 2>, MODEL_THREADS>; // a bit for each set of locks

  public:
    struct Entry {
        const void *address;
        Uses seen, found_racing, racing;
        bool shared; // some use is in `racing`
        bool ignored;
    };

    // Relacy takes over operator new during an execution, so the tables have a fixed size.
    Entry &find(const void *address) {
        size_t first = reinterpret_cast<uintptr_t>(address) / sizeof(model_word);
        for (size_t i = first; i != first + entries.size(); i++) {
            Entry &entry = entries[i % entries.size()];
            if (!entry.address)
                entry.address = address;
            if (entry.address == address)
                return entry;
        }
        throw std::length_error("too many words");
    }

    unsigned bit_of(const void *mutex) {
        unsigned i = 0;
        while (mutexes.at(i) && mutexes[i] != mutex)
            i++;
        mutexes[i] = mutex;
        return 1U << i;
    }

    // Notes a use, and returns whether it was known to race when the search began.
    bool races(Entry &entry, Use use) {
        if (!has(entry.seen, use) && !entry.ignored)
            learn(entry, use);
        return has(entry.racing, use);
    }

    void begin_search() {
        for (Entry &entry : entries) {
            entry.racing = entry.found_racing;
            entry.shared = entry.racing != Uses{};
        }
        learnt = false;
    }

    bool has_learnt() const { return learnt; }

    void forget() {
        entries.fill({});
        mutexes.fill(nullptr);
    }

  private:
    static bool has(const Uses &uses, Use use) {
        return uses[use.thread][use.writes] >> use.locks & 1;
    }
    static void add(Uses &uses, Use use) { uses[use.thread][use.writes] |= 1U << use.locks; }

    [[gnu::noinline]] void learn(Entry &entry, Use use) {
        add(entry.seen, use);
        for (unsigned i = 0; i < MODEL_THREADS * LOCK_SETS * 2; i++) {
            Use other = {i / 2 / LOCK_SETS, i / 2 % LOCK_SETS, i % 2 != 0};
            if (has(entry.seen, other) && other.thread != use.thread &&
                (other.writes || use.writes) && !(other.locks & use.locks)) {
                add(entry.found_racing, use);
                add(entry.found_racing, other);
                learnt = true;
            }
        }
    }

    std::array<Entry, 16384> entries{};
    std::array<const void *, MUTEXES> mutexes{};
    bool learnt = false;
};

#endif
