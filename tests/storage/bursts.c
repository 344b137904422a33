#include "bursts.h"

#include <stdio.h>

static pthread_barrier_t everyone;
static void (*burst_job)(int);

static void work_and_stay(int id) {
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
    burst_job(id);
    pthread_barrier_wait(&everyone);
}

void burst_of_threads(int threads, void (*job)(int)) {
    burst_job = job;
    CHECK(!pthread_barrier_init(&everyone, NULL, (unsigned)threads));
    crew_run(threads, work_and_stay);
    pthread_barrier_destroy(&everyone);
}

void idle(int id) { (void)id; }

static void attach(void *unused) {
    (void)unused;
    CHECK_EQ(cnt_thread_attach(), CNT_OK);
}

/* The actors take every parked block, and give those back first, so the first fold has them all. */
void fold_parked_blocks(void) {
    actor *actors[SPARE_BLOCKS + 4];
    CHECK(probe_blocks().parked <= SPARE_BLOCKS);
    for (size_t i = 0; i < COUNT_OF(actors); i++) {
        actors[i] = actor_start();
        actor_do(actors[i], attach, NULL);
    }
    size_t before = probe_blocks().blocks;
    for (size_t i = 0; i < COUNT_OF(actors); i++)
        actor_end(actors[i]);
    CHECK(probe_blocks().blocks <= before - SPARE_BLOCKS);
}

uint64_t heat(cnt_loghist *series, int64_t v) {
    const cnt_impl_place *row =
        &series->state.rows[cnt_impl_metric_fine_bucket(v) / CNT_IMPL_LOGHIST_ROW];
    uint64_t count = 0;
    do {
        cnt_observe(series, v);
        CHECK(++count < (uint64_t)1000 * BUSY);
    } while (!probe_offset(row));
    return count;
}

const char *label_of(int number) {
    static _Thread_local char text[16];
    snprintf(text, sizeof text, "%d", number);
    return text;
}

static bool discard(void *context, const char *bytes, size_t size) {
    (void)context, (void)bytes, (void)size;
    return true;
}

uint64_t steps_of_scrape(const cnt_registry *registry) {
    uint64_t before = probe_own_events().block;
    CHECK_EQ(cnt_write_prometheus(registry, discard, NULL), CNT_OK);
    return probe_own_events().block - before;
}
