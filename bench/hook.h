/* Comes first in every C file of the instrumented build, and so includes nothing. */
#ifndef BENCH_HOOK_H
#define BENCH_HOOK_H

enum bench_event {
    BENCH_EVENT_shared_write,
    BENCH_EVENT_lock,
    BENCH_EVENT_theft,
    BENCH_EVENT_barrier,
    BENCH_EVENT_step, /* a level, cell or waiter was visited */
    BENCH_EVENT_help,
    BENCH_EVENT_conflict,
    BENCH_EVENT_block, /* a walk visited a thread's block */
    BENCH_EVENT_KINDS
};

void bench_count_event(enum bench_event event);
#define CNT_IMPL_EVENT(name) bench_count_event(BENCH_EVENT_##name)

#endif
