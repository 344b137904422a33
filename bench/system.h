/* What workloads need of the system: clocks, the process's memory, and crowds of threads. */
#ifndef BENCH_SYSTEM_H
#define BENCH_SYSTEM_H

#include <stdint.h>

/* In nanoseconds: the monotonic clock, and the CPU time of the caller and of all threads. */
uint64_t bench_now(void);
uint64_t bench_thread_cpu(void);
uint64_t bench_process_cpu(void);
void bench_sleep(uint64_t ns);

/* In bytes: the anonymous memory that is resident, and the whole address space. */
double bench_resident(void);
double bench_mapped(void);

/* Starts threads with small stacks, which call `member` together, each with its index. There is one
 * crowd at a time. */
void bench_crowd_start(long size, void (*member)(long index));
/* Returns when each member and the thread that started them have called it. */
void bench_crowd_meet(void);
void bench_crowd_signal(long index, int signal);
void bench_crowd_join(void);

#endif
