#include "cost.h"

enum { A_FEW = 16 };

static _Thread_local probe_events start;

void cost_start(void) { start = probe_own_events(); }

probe_events cost_stop(void) {
    probe_events now = probe_own_events();
    return (probe_events){.lock = now.lock - start.lock,
                          .theft = now.theft - start.theft,
                          .shared_write = now.shared_write - start.shared_write,
                          .barrier = now.barrier - start.barrier,
                          .step = now.step - start.step};
}

static uint64_t allowance(uint64_t baseline) { return baseline + baseline / 2 + A_FEW; }

void cost_compare(const char *file, int line, probe_events cost, probe_events baseline) {
    check_within(file, line, "steps", cost.step, 0, allowance(baseline.step));
    check_within(file, line, "locks", cost.lock, 0, allowance(baseline.lock));
    check_within(file, line, "writes", cost.shared_write, 0, allowance(baseline.shared_write));
    check_within(file, line, "thefts", cost.theft, 0, allowance(baseline.theft));
    check_within(file, line, "barriers", cost.barrier, 0, allowance(baseline.barrier));
}

void cost_check_read_only(const char *file, int line, probe_events cost) {
    check_within(file, line, "locks", cost.lock, 0, 0);
    check_within(file, line, "writes", cost.shared_write, 0, 0);
    check_within(file, line, "thefts", cost.theft, 0, 0);
    check_within(file, line, "barriers", cost.barrier, 0, 0);
}
