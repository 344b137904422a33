// Registers a peer's workload, which C++17 cannot do with designated initialisers.
#ifndef BENCH_PEER_H
#define BENCH_PEER_H

#include "../workload.h"

struct Peer : workload {
    Peer(const char *title, void (*prepare)(long), void (*kernel)(int, long),
         bool (*check)(uint64_t), long each = 0)
        : workload{title, prepare, kernel, check, BENCH_SCALING, nullptr, each,
                   0,     false,   false,  0} {
        bench_add(this);
    }
};

#endif
