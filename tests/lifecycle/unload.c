/* Plug-ins with a copy of cnt each, loaded and unloaded while the threads that used them live on.
 */
#include "crew.h"
#include "errand.h"
#include "plugin.h"
#include "system.h"

#include <link.h>

enum { THREADS = 2, LOADS = 30 };
static actor *pool[THREADS];

static void start_pool(void) {
    for (int i = 0; i < THREADS; i++)
        pool[i] = actor_start();
}

/* A key that outlived its plug-in would crash these threads now. */
static void end_pool(void) {
    for (int i = 0; i < THREADS; i++)
        actor_end(pool[i]);
}

SUITE(unload);

static void work_everywhere(const module *m, counters *c) {
    for (int i = 0; i < THREADS; i++)
        actor_post(pool[i], m->work, c);
    m->work(c);
    in_thread(m->work, c);
    for (int i = 0; i < THREADS; i++)
        actor_wait(pool[i]);
}

static plugin open_and_use(const char *name, int scope, int signo) {
    plugin p = plugin_open(name, scope);
    CHECK_EQ(p.calls.install(signo), CNT_OK);
    CHECK_EQ(p.calls.start_aggregator(MILLISECOND), CNT_OK);
    work_everywhere(&p.calls, p.calls.own);
    CHECK_EQ(p.calls.own->finished, (THREADS + 2) * WORK);
    return p;
}

static void (*handler_of(int signo))(int) {
    struct sigaction action;
    CHECK(!sigaction(signo, NULL, &action));
    return action.sa_handler;
}

static void load_many_times(bool steal, bool destroy) {
    start_pool();
    for (int i = 0; i < LOADS; i++) {
        plugin p = open_and_use("PLUGIN", RTLD_LOCAL, THEFT_SIGNAL);
        if (steal)
            p.calls.check_room(p.calls.own);
        /* A round trip, so that no thread is still on its way out of the signal handler. */
        work_everywhere(&p.calls, p.calls.own);
        if (destroy)
            p.calls.destroy(p.calls.own);
        plugin_close(&p);
        check_handles_returned();
        CHECK(handler_of(THEFT_SIGNAL) == SIG_DFL);
        if (destroy)
            CHECK_EQ(bytes_mapped(), 0);
    }
    end_pool();
}

Test(unload, leaves_nothing_once_the_counters_are_destroyed) { load_many_times(false, true); }
Test(unload, leaves_nothing_of_threads_that_were_robbed) { load_many_times(true, true); }
Test(unload, leaves_no_key_thread_or_handler_even_with_counters_in_use) {
    load_many_times(true, false);
}

Test(unload, leaves_nothing_after_blocks_were_folded) {
    actor *spike[40];
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    for (size_t i = 0; i < COUNT_OF(spike); i++) {
        spike[i] = actor_start();
        actor_do(spike[i], p.calls.work, p.calls.own);
    }
    long most = bytes_mapped();
    for (size_t i = 0; i < COUNT_OF(spike); i++)
        actor_end(spike[i]);
    CHECK(bytes_mapped() < most / 3);
    p.calls.check_alone(p.calls.own);
    p.calls.destroy(p.calls.own);
    plugin_close(&p);
    CHECK_EQ(bytes_mapped(), 0);
}

static void do_nothing(void *unused) { (void)unused; }
static void ignore(int signo) { (void)signo; }

Test(unload, leaves_no_fork_handler) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    p.calls.work(p.calls.own);
    plugin_close(&p);
    in_child(do_nothing, NULL);
}

Test(unload, keeps_a_handler_that_the_host_has_installed_since) {
    plugin p = plugin_open("PLUGIN", RTLD_LOCAL);
    CHECK_EQ(p.calls.install(THEFT_SIGNAL), CNT_OK);
    CHECK(signal(THEFT_SIGNAL, ignore) != SIG_ERR);
    plugin_close(&p);
    CHECK(handler_of(THEFT_SIGNAL) == ignore);
}

static void mask_theft_signal(void *how) {
    sigset_t set;
    CHECK(!sigemptyset(&set) && !sigaddset(&set, THEFT_SIGNAL));
    CHECK(!pthread_sigmask(*(int *)how, &set, NULL));
}

static void check_pending(void *unused) {
    sigset_t pending;
    (void)unused;
    CHECK(!sigpending(&pending) && sigismember(&pending, THEFT_SIGNAL));
}

Test(unload, discards_a_theft_signal_that_is_still_pending) {
    start_pool();
    plugin p = open_and_use("PLUGIN", RTLD_LOCAL, THEFT_SIGNAL);
    for (int i = 0; i < THREADS; i++)
        actor_do(pool[i], mask_theft_signal, &(int){SIG_BLOCK});
    p.calls.check_room(p.calls.own);
    for (int i = 0; i < THREADS; i++)
        actor_do(pool[i], check_pending, NULL);
    plugin_close(&p);
    for (int i = 0; i < THREADS; i++)
        actor_do(pool[i], mask_theft_signal, &(int){SIG_UNBLOCK});
    end_pool();
}

static bool needs_static_tls(const char *name) {
    plugin p = plugin_open(name, RTLD_LOCAL);
    struct link_map *map;
    bool needs = false;
    CHECK(!dlinfo(p.handle, RTLD_DI_LINKMAP, &map));
    for (const ElfW(Dyn) *entry = map->l_ld; entry->d_tag != DT_NULL; entry++)
        needs |= entry->d_tag == DT_FLAGS && entry->d_un.d_val & DF_STATIC_TLS;
    in_thread(p.calls.work, p.calls.own);
    p.calls.check_alone(p.calls.own);
    p.calls.destroy(p.calls.own);
    plugin_close(&p);
    return needs;
}

Test(unload, needs_no_static_tls_by_default) { CHECK(!needs_static_tls("PLUGIN")); }

#ifndef SANITIZED /* only the plain build makes this plug-in */
Test(unload, takes_static_tls_when_asked) { CHECK(needs_static_tls("INITIAL_EXEC_PLUGIN")); }
#endif

static void await_publication(const counters *c) {
    AWAIT(cnt_read_fast(&c->eventual) == c->finished && cnt_read_fast(&c->draining) == c->finished);
}

/* With RTLD_GLOBAL the second could be bound to the first's copy, and keep that loaded. */
static void run_two_plugins(int scope) {
    start_pool();
    plugin first = open_and_use("PLUGIN", scope, THEFT_SIGNAL);
    plugin second = open_and_use("OTHER_PLUGIN", scope, SIGUSR2);
    CHECK(first.calls.own != second.calls.own);
    CHECK_EQ(second.calls.install(THEFT_SIGNAL), CNT_BUSY);
    first.calls.check_room(first.calls.own);
    work_everywhere(&second.calls, second.calls.own);
    await_publication(first.calls.own);
    first.calls.destroy(first.calls.own);
    plugin_close(&first);
    work_everywhere(&second.calls, second.calls.own);
    second.calls.check_room(second.calls.own);
    await_publication(second.calls.own);
    end_pool();
    second.calls.check_alone(second.calls.own);
}

Test(unload, one_local_plugin_does_not_disturb_another) { run_two_plugins(RTLD_LOCAL); }
Test(unload, one_global_plugin_does_not_disturb_another) { run_two_plugins(RTLD_GLOBAL); }

Test(unload, counters_outlive_a_plugin_that_was_not_the_first_to_update_them) {
    start_pool();
    plugin owner = open_and_use("OTHER_PLUGIN", RTLD_LOCAL, SIGUSR2);
    for (int i = 0; i < 3; i++) {
        plugin guest = open_and_use("PLUGIN", RTLD_LOCAL, THEFT_SIGNAL);
        work_everywhere(&guest.calls, owner.calls.own);
        guest.calls.check_room(owner.calls.own);
        plugin_close(&guest);
        work_everywhere(&owner.calls, owner.calls.own);
    }
    end_pool();
    owner.calls.check_alone(owner.calls.own);
}

/* One use leaves each limit cold: with no slot, and with no lock ever taken. */
Test(unload, one_update_keeps_a_counter_from_belonging_to_a_later_plugin) {
    plugin owner = plugin_open("OTHER_PLUGIN", RTLD_LOCAL);
    plugin guest = plugin_open("PLUGIN", RTLD_LOCAL);
    counters *c = owner.calls.own;
    owner.calls.use(c);
    guest.calls.work(c);
    guest.calls.check_room(c);
    plugin_close(&guest);
    owner.calls.work(c);
    owner.calls.check_alone(c);
    owner.calls.destroy(c);
}
