/* What only Windows has: DLLs, fibers that own thread keys, and a last error. */
#ifdef _WIN32
#define CNT_IMPLEMENTATION
#include "cnt.h"

#include "system.h"

enum { LOADS = 200, FIBERS = 50 };

static gate loaded = GATE_INIT, counted = GATE_INIT;
static int64_t (*plugin_count)(cnt_stat *hosts);
static cnt_stat shared;

static HMODULE load_plugin(void) {
    HMODULE plugin = LoadLibraryA("plugin.dll");
    EXPECT(plugin != NULL);
    plugin_count = (int64_t(*)(cnt_stat *))(void (*)(void))GetProcAddress(plugin, "plugin_count");
    EXPECT(plugin_count != NULL);
    return plugin;
}

/* Keys are handed out lowest first, so a leaked one raises this. */
static DWORD next_free_key(void) {
    DWORD key = FlsAlloc(NULL);
    EXPECT(FlsFree(key));
    return key;
}

THREAD(count_in_each_load) {
    for (int i = 0; i < LOADS; i++) {
        gate_pass(&loaded);
        EXPECT(plugin_count(&shared) == 2);
        gate_open(&counted);
    }
    gate_pass(&loaded);
    return 0;
}

THREAD(count_once) {
    EXPECT(plugin_count(&shared) == 3);
    return 0;
}

static void a_dll_is_unloaded_while_its_threads_live_on(void) {
    system_thread survivor = start(count_in_each_load, NULL);
    DWORD key = next_free_key();
    cnt_inc(&shared); /* so that it belongs to this copy, which stays */
    for (int i = 0; i < LOADS; i++) {
        HMODULE plugin = load_plugin();
        EXPECT(plugin_count(&shared) == 1);
        gate_open(&loaded);
        gate_pass(&counted);
        join(start(count_once, NULL));
        EXPECT(FreeLibrary(plugin) && !GetModuleHandleA("plugin.dll"));
        EXPECT(next_free_key() == key);
        EXPECT(HeapValidate(GetProcessHeap(), 0, NULL));
    }
    gate_open(&loaded);
    join(survivor);
    EXPECT(cnt_read(&shared) == 1 + 3 * LOADS);
}

static cnt_stat switches;
static cnt_quota units = CNT_QUOTA_INIT(1000);

static void WINAPI count_in_fiber(void *scheduler) {
    cnt_inc(&switches);
    EXPECT(cnt_try_acquire(&units, 1));
    SwitchToFiber(scheduler);
}

THREAD(delete_fiber) {
    DeleteFiber(data);
    return 0;
}

/* The first update of this thread is in a fiber, which it or another thread then deletes. */
THREAD(schedule_fiber) {
    void *fiber = CreateFiber(0, count_in_fiber, ConvertThreadToFiber(NULL));
    EXPECT(fiber != NULL);
    SwitchToFiber(fiber);
    if (data)
        join(start(delete_fiber, fiber));
    else
        DeleteFiber(fiber);
    cnt_inc(&switches);
    EXPECT(ConvertFiberToThread());
    return 0;
}

static void deleting_a_fiber_loses_no_count(void) {
    for (int i = 0; i < FIBERS; i++)
        join(start(schedule_fiber, i % 2 ? &i : NULL));
    EXPECT(cnt_read(&switches) == INT64_C(2) * FIBERS);
    EXPECT(cnt_try_acquire(&units, 1000 - FIBERS) && !cnt_try_acquire(&units, 1));
}

THREAD(count_and_wait_with_a_last_error) {
    static cnt_quota full = CNT_QUOTA_INIT(1);
    SetLastError(ERROR_CRC);
    cnt_inc(&switches);
    EXPECT(cnt_try_acquire(&full, 1) && cnt_acquire(&full, 1, 1000000) == CNT_TIMEOUT);
    cnt_thread_detach();
    EXPECT(GetLastError() == ERROR_CRC);
    return 0;
}

static void no_call_changes_the_last_error(void) {
    join(start(count_and_wait_with_a_last_error, NULL));
}

THREAD(count_for_ever) {
    gate_open(&counted);
    while (plugin_count(&shared))
        yield();
    return 0;
}

/* The runner checks the exit status. */
static void the_process_exits_while_a_thread_is_in_a_dll(void) {
    load_plugin();
    EXPECT(plugin_count(&shared) == 1 && cnt_aggregator_start(1000000) == CNT_OK);
    start(count_for_ever, NULL);
    gate_pass(&counted);
}

int main(void) {
    RUN(deleting_a_fiber_loses_no_count);
    RUN(no_call_changes_the_last_error);
    RUN(a_dll_is_unloaded_while_its_threads_live_on);
    RUN(the_process_exits_while_a_thread_is_in_a_dll);
    puts("finished");
    return 0;
}
#endif
