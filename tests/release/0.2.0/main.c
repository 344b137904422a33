/* The implementation. With OWN_HOOKS it shows what the configuration macros promise of the new
 * types: their memory comes from CNT_CALLOC, and CNT_DEBUG reports their misuse. */
#include "program.h"

#ifdef OWN_HOOKS
static bool refusing;
static size_t bytes_in_use;
static int reported;

static void *allocate(size_t size) {
    void *memory = refusing ? NULL : calloc(1, size);
    __atomic_fetch_add(&bytes_in_use, memory ? size : 0, __ATOMIC_RELAXED);
    return memory;
}

static void deallocate(void *memory, size_t size) {
    __atomic_fetch_sub(&bytes_in_use, size, __ATOMIC_RELAXED);
    free(memory);
}

#define CNT_DEBUG
#define CNT_DEBUG_REPORT(message) (void)(reported += *(message) != '\0')
#define CNT_CALLOC(size) allocate(size)
#define CNT_FREE(pointer, size) deallocate(pointer, size)
#endif

#define CNT_IMPLEMENTATION
#include "cnt.h"

#ifdef OWN_HOOKS
static void a_registry_uses_the_allocator(void) {
    static cnt_gauge g;
    static cnt_registry registry;
    const cnt_metric metric = {"m", NULL, NULL, CNT_AS_GAUGE(&g), 0};
    size_t before = bytes_in_use;
    refusing = true;
    EXPECT(cnt_register(&registry, &metric, 1) == CNT_NO_MEMORY);
    refusing = false;
    EXPECT(cnt_register(&registry, &metric, 1) == CNT_OK && bytes_in_use > before);
    cnt_destroy(&registry);
    EXPECT(bytes_in_use == before);
}

static void nothing_is_lost_without_memory(void) {
    static cnt_gauge_family family = CNT_FAMILY_INIT("key");
    static cnt_loghist h = CNT_LOGHIST_INIT(1, 1000000);
    cnt_quantile median;
    refusing = true;
    cnt_inc(cnt_with(&family, "a"));
    cnt_observe(&h, 5000);
    refusing = false;
    EXPECT(cnt_series_count(&family) == 0);
    cnt_set_cap(&family, 0);
    EXPECT(cnt_read(cnt_with(&family, "b")) == 1);
    EXPECT(cnt_loghist_count(&h) == 1 && cnt_loghist_sum(&h) == 5000);
    EXPECT(cnt_loghist_quantile(&h, 0.5, &median) == CNT_OK);
    EXPECT(median.low <= 5000 && median.high >= 5000);
    cnt_destroy(&family);
    cnt_destroy(&h);
}

static void misuse_is_reported(void) {
    static cnt_quota untracked = CNT_QUOTA_INIT(10);
    static cnt_stat_family family = CNT_FAMILY_INIT("key");
    EXPECT(reported == 0);
    EXPECT(cnt_peak(&untracked) == 0 && reported == 1);
    EXPECT(cnt_take_peak(&untracked) == 0 && reported == 2);
    EXPECT(cnt_with(&family, "one", "too many") && reported == 3);
    EXPECT(cnt_series_count(&family) == 0);
#if CNT_HAS_POOL
    static cnt_pool pool;
    cnt_seat seat;
    EXPECT(cnt_pool_init(&pool, 10) == CNT_OK && cnt_pool_join(&pool, &seat) == CNT_OK);
    EXPECT(cnt_try_acquire(&seat, 1));
    cnt_release(&seat, 2);
    EXPECT(cnt_seat_held(&seat) == 1 && reported == 4);
    cnt_seat_leave(&seat);
    EXPECT(!cnt_try_acquire(&seat, 1) && reported == 5);
#endif
}
#endif

int main(void) {
    use_declarations();
    use_quotas();
    use_pools();
    use_gauges_and_histograms();
    use_families();
    use_exports();
#ifdef OWN_HOOKS
    a_registry_uses_the_allocator();
    nothing_is_lost_without_memory();
    misuse_is_reported();
#endif
    return 0;
}
