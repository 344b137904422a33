#include <pthread.h>
#include <stdbool.h>
#include <sys/mman.h>

static void *preset;

/* As on Android, every key has its top bit set. */
#define TOP (1U << 31)
static int create_large_key(pthread_key_t *key, void (*at_exit)(void *)) {
    int error = pthread_key_create(key, at_exit);
    if (!error && preset)
        error = pthread_setspecific(*key, preset);
    *key |= TOP;
    return error;
}
#define pthread_key_create create_large_key
#define pthread_key_delete(key) pthread_key_delete((key) ^ TOP)
#define pthread_getspecific(key) pthread_getspecific((key) ^ TOP)
#define pthread_setspecific(key, value) set_large_key(key, value)

static void (*after_key_set)(void);
static int set_large_key(pthread_key_t key, const void *value) {
    int error = (pthread_setspecific)(key ^ TOP, value);
    if (after_key_set)
        after_key_set();
    return error;
}

static bool hints_ignored;
#define mmap(hint, ...) mmap(hints_ignored ? NULL : (hint), __VA_ARGS__)

#define CNT_IMPLEMENTATION
#include "copy.h"

size_t copy_mapped(void) {
    size_t bytes = 0;
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 0); cnt_impl_walk_next(&walk);)
        bytes += walk.block->size;
    return bytes;
}

void *copy_take_slot(cnt_impl_place *place, size_t words) {
    return cnt_impl_thread_own_part(place, words == CELL ? CNT_IMPL_CELL : words);
}

void copy_free_slot(cnt_impl_place *place, size_t words) {
    cnt_impl_slot_vacate(place, words == CELL ? CNT_IMPL_CELL : words);
    memset((void *)place, 0, sizeof *place);
}

size_t copy_offset(const cnt_impl_place *place) { return cnt_impl_walk_offset_of(place); }

bool copy_would_confuse(uint64_t own, uint64_t other, uintptr_t block, size_t offset) {
    /* The registries lie side by side, at the top of the address space. */
    uint64_t top = CNT_IMPL_REACH - sizeof(cnt_impl_runtime);
    cnt_impl_cookies ours = cnt_impl_cookie_make(own, top);
    cnt_impl_cookies theirs = cnt_impl_cookie_make(other, top - sizeof(cnt_impl_runtime));
    const uint64_t slots[] = {theirs.near_slot, theirs.far_slot, theirs.far_slot + CNT_IMPL_ATOMIC};
    const cnt_impl_thread saved = cnt_impl_self;
    bool confused = false;
    cnt_impl_thread_open_window(ours, (cnt_impl_block *)block, CNT_IMPL_ATOMIC);
    for (size_t i = 0; i < sizeof slots / sizeof *slots; i++) {
        const cnt_impl_place place = {slots[i] ? slots[i] + offset : 0, 0};
        void *part;
        confused |= cnt_impl_part_locate(&place, &part);
        confused |= cnt_impl_part_locate_atomic(&place, &part);
    }
    cnt_impl_self = saved;
    return confused;
}

void copy_exit_at_next_attach(void) { after_key_set = cnt_impl_life_unload; }

void copy_exit(void) { cnt_impl_life_unload(); }

void copy_preset_keys(void *value) { preset = value; }

void *copy_aggregator_key_get(void) { return cnt_impl_os_key_get(cnt_impl_aggregator.starter); }

bool copy_aggregator_is_orphaned(void) {
    return cnt_impl_aggregator.state == CNT_IMPL_AGGREGATOR_ORPHANED;
}

bool copy_claim_page(uintptr_t address) { return cnt_impl_os_map_page(address); }

size_t copy_hash(uintptr_t bits, size_t range) { return cnt_impl_base_hash(bits, range); }

static uintptr_t page(void) {
    return cnt_impl_cookie_page(cnt_impl_here.locked.cookies.near_slot / CNT_IMPL_COOKIE_STEP);
}

static void ignore_hints(void) { hints_ignored = true; }
static void *key_get(void) { return cnt_impl_os_key_get(cnt_impl_here.open.key); }
static void key_set(void *value) { cnt_impl_os_key_set(cnt_impl_here.open.key, value); }

static size_t blocks(void) {
    size_t count = 0;
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 0); cnt_impl_walk_next(&walk);)
        count++;
    return count;
}

const copy *copy_calls(void) {
    static const copy calls = {cnt_stat_add,
                               cnt_eventual_add,
                               cnt_local_of,
                               cnt_thread_attach,
                               cnt_thread_detach,
                               ignore_hints,
                               page,
                               key_get,
                               key_set,
                               blocks};
    return &calls;
}
