// Registers a peer's workload, which C++17 cannot do with designated initialisers.
#ifndef BENCH_PEER_H
#define BENCH_PEER_H

#include "../workload.h"

struct Peer : workload {
    Peer(const char *title, void (*prepare)(long), void (*kernel)(int, long),
         bool (*check)(uint64_t), long each = 0)
        : workload{title, prepare, kernel, check, BENCH_SCALING, nullptr, each,
                   0,     false,   false,  0,     false} {
        bench_add(this);
    }

    // One benchmark for each argument, on so many threads. With a fixed number of operations, each
    // is a batch, and one more warms up.
    Peer(const char *title, void (*prepare)(long), void (*kernel)(int, long),
         bool (*check)(uint64_t), int crew, const long *cases, long fixed = 0)
        : workload{title,         prepare, kernel, check, crew,          cases,
                   fixed ? 1 : 0, fixed,   false,  false, fixed ? 1 : 0, false} {
        bench_add(this);
    }
};

#endif
