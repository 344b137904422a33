/* What cnt.h has in place of [os-process]. Each thread of the model is a process. */
#ifndef MODEL_PROCESSES_H
#define MODEL_PROCESSES_H

#if CNT_HAS_POOL
static struct {
    uint64_t boots; /* before this one */
    model_word dead[MODEL_THREADS];
} kernel;

typedef struct cnt_impl_process_visibility {
    bool proc;
} cnt_impl_process_visibility;

static uint64_t cnt_impl_process_domain(void) { return (kernel.boots + 1) << 32 | 1; }
static uint64_t cnt_impl_process_coarse_now(void) { return machine.now; }

static uint64_t cnt_impl_process_name_caller(uint64_t domain) {
    return (domain >> 32 << 32) + model_thread() + 1;
}

static cnt_impl_process_visibility cnt_impl_process_probe(uint64_t domain) {
    return (void)domain, (cnt_impl_process_visibility){true};
}

/* All that a process did happens before any proof of its death. */
static void model_note_death(void) {
    model_store(&kernel.dead[model_thread()], 1, MODEL_RELEASE, MODEL_HERE);
}

static bool cnt_impl_process_is_dead(const cnt_impl_process_visibility *view, uint64_t identity) {
    (void)view;
    return model_load(&kernel.dead[(uint32_t)identity - 1], MODEL_ACQUIRE, MODEL_HERE);
}

static const bool *cnt_impl_process_map_flag(void) {
    static const bool here = true;
    return &here;
}

static void cnt_impl_process_unmap_flag(const bool *flag) { (void)flag; }
static bool cnt_impl_process_has_our_number(uint64_t identity) { return (void)identity, true; }
#endif

#endif
