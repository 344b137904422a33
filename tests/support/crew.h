/* Threads for tests. Each test is a process, so its threads share static variables. */
#ifndef CREW_H
#define CREW_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#define MILLISECOND UINT64_C(1000000)
#define HOUR (3600000 * MILLISECOND)

uint64_t now_ns(void);
void nap_ns(uint64_t ns);

/* Polls without end; the suite's time-out fails a condition that never comes true. */
#define AWAIT(condition) \
    while (!(condition)) \
    nap_ns(50000)

/* A crew is `size` threads, spread over the CPUs, that start together and call job(0) to
 * job(size - 1). */
typedef struct crew crew;
crew *crew_start(int size, void (*job)(int));
void crew_join(crew *c);
void crew_run(int size, void (*job)(int));

/* For stress tests: true for this long after the call. CNT_TEST_STRESS=N makes it N times longer.
 */
void stress_for_ms(uint64_t ms);
bool stressing(void);

/* An actor is a thread that runs the calls it is given, and sleeps between them. */
typedef struct actor actor;
actor *actor_start(void);
void actor_post(actor *a, void (*call)(void *), void *argument);
void actor_wait(actor *a);
void actor_do(actor *a, void (*call)(void *), void *argument);
void actor_end(actor *a);

#endif
