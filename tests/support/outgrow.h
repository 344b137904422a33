/* The probe of implementation.c that depends on how slots and blocks are handed out. */
void probe_outgrow_block(void *unused) {
    static cnt_hist fillers[1100];
    int64_t bounds[CNT_HIST_MAX_BOUNDS];
    (void)unused;
    for (int i = 0; i < CNT_HIST_MAX_BOUNDS; i++)
        bounds[i] = i;
    cnt_thread_attach();
    const cnt_impl_block *first = cnt_impl_block_own();
    for (cnt_hist *h = fillers; cnt_impl_block_own() == first; h++) {
        if (h == fillers + sizeof fillers / sizeof *fillers)
            abort();
        cnt_hist_init(h, bounds, CNT_HIST_MAX_BOUNDS);
        cnt_observe(h, 0);
    }
}
