/* cnt: scalable counters and limits for C11, in one header. MIT licence, at the end of this file.
 *
 *     #define CNT_IMPLEMENTATION                  // in one file of the program
 *     #include "cnt.h"
 *
 *     static cnt_stat requests;                   // all-zero is ready to use
 *     static cnt_quota memory = CNT_QUOTA_INIT(1 << 30);
 *
 *     cnt_inc(&requests);
 *     if (cnt_try_acquire(&memory, size)) { ...; cnt_release(&memory, size); }
 *
 * Those two types serve most needs. Chapter 1 is the reference for all of them:
 *
 *     count      cnt_stat; cnt_eventual, cnt_sloppy           cnt_inc, cnt_add, cnt_read
 *     limit      cnt_quota                                    cnt_acquire, cnt_release, cnt_drain
 *                cnt_exact, cnt_signal, cnt_approx            cnt_try_add, cnt_try_sub
 *     track      cnt_quota                                    cnt_quota_track, cnt_peak
 *     measure    cnt_gauge, cnt_max, cnt_min, the histograms  cnt_set, cnt_observe
 *     export     the families, cnt_registry                   cnt_with, cnt_write_prometheus
 *     share      cnt_striped, cnt_pool                        the same calls, between processes
 *
 * There is no set-up and no thread registration. Any thread may make any call at any time, except
 * that initialising or destroying a counter must not overlap its other uses, and that only
 * cnt_striped may be used in a signal handler. A counter is not copied or moved, and is destroyed
 * before its memory goes away or it is initialised again. In memory that processes share, all but
 * cnt_striped, cnt_pool and cnt_gauge give wrong results or crash. No call prints, exits or changes
 * errno.
 *
 * Configuration, in the file that defines CNT_IMPLEMENTATION:
 *
 *     CNT_CALLOC(size)            returns zeroed memory, aligned to 8, or NULL; default: mmap
 *     CNT_FREE(pointer, size)     frees it
 *     CNT_DEBUG                   report misuse, and check the invariants in every slow path
 *     CNT_DEBUG_REPORT(message)   what CNT_DEBUG does then; default: print it and abort
 *     CNT_NO_BARRIER              never use the process-wide barrier; cnt_quota runs on CAS
 *     CNT_SANDBOX                 as if cnt_enter_sandbox were called before all else
 *     CNT_STATIC                  keep all of cnt private to that file
 *     CNT_API                     the attributes of each exported function
 *
 * and in every file that includes this one:
 *
 *     CNT_NO_METRICS              leave out extremes, histograms, families and the export
 *     CNT_NO_POOL                 leave out cnt_pool
 *     CNT_PREFIX                  put this before every symbol, as in -DCNT_PREFIX=mylib_
 *     CNT_STRICT                  diagnose an ignored grant or status, and in C++ a copied counter
 *     CNT_PORTABLE                use POSIX alone, as on macOS
 *     CNT_FIBER_SAFE              callers may be fibers that move between threads
 *     CNT_TLS_INITIAL_EXEC        faster inside a shared library, at the price of static TLS
 *
 * Files may differ in CNT_NO_METRICS, CNT_NO_POOL and CNT_STRICT, as no layout depends on them. A
 * call of what the implementation has left out fails to link.
 *
 * gcc's -mtls-dialect=gnu2 speeds a shared library up too, but read docs/embedding.md first.
 *
 * The statistical, eventual and limit counters follow the algorithms in Paul McKenney's "Is
 * Parallel Programming Hard, And, If So, What Can You Do About It?", and the sloppy counter those
 * of Boyd-Wickizer et al. and of "Operating Systems: Three Easy Pieces". No code is theirs.
 *
 * The chapters. Each begins with its design and a list of its sections, whose [tags] can be
 * searched for. A section uses only those above it, but for a few hooks. A user needs only the
 * first chapter.
 *
 *     1. Reference     Every public call and its contract
 *     2. Inline code   Layouts, static initialisers, fast paths and the generic macros
 *     3. Platform      All that differs by operating system
 *     4. Storage       Each thread's block of words, each counter's slot in it, and the locks
 *     5. Sums          cnt_stat, cnt_striped, cnt_sloppy and cnt_eventual
 *     6. Limits        cnt_approx, cnt_exact, cnt_signal and cnt_quota
 *     7. Pool          cnt_pool, the limit that processes share
 *     8. Metrics       Extremes, histograms, families and the Prometheus export
 *     9. Life cycle    Loading, fork, thread exit and unloading
 */
#ifndef CNT_H
#define CNT_H

/* Chapter 1. Reference ============================================================================
 *
 * Every public type, constant and call, with its contract. A function that is declared static
 * inline does its usual case without a call. Chapter 2 defines those, and the types' layouts and
 * static initialisers.
 *
 * Each contract says whether its call can wait for another thread, in these words:
 *
 *     never blocks   It finishes whatever other threads do, even one that is stopped in cnt.
 *     seldom locks   It never blocks, but for a slow path in the cases that its section names.
 *     locks          It takes a lock, and so can wait for a thread that is in a slow path.
 *     waits          It sleeps for as long as its contract says.
 *
 * Unless its contract says otherwise, an init function never blocks and a destroy locks. Under
 * CNT_DEBUG most calls lock.
 *
 *   [config]         The version, and what exists on this system
 *   [status]         Errors, constants and threads
 *   [api-generic]    The short names
 *   [api-sum]        Sums: int64_t, wrapping
 *   [api-striped]    A sum for signal handlers, fibers and shared memory
 *   [api-gauge]      A value that is set
 *   [api-limit]      Limits: uint64_t, from 0 to the limit
 *   [api-quota]      Quota: an exact limit that nests, waits, tracks and shuts down
 *   [api-pool]       A limit that processes share, and that a dead one cannot drain
 *   [api-metric]     Extremes and histograms of int64_t
 *   [api-family]     Families: a counter for each combination of label values
 *   [api-export]     The series as data, or as Prometheus text 0.0.4
 *   [api-cxx]        What C++11 adds
 */

/* [config] The version, and what exists on this system ----------------------------------------- */

#if !defined(__GNUC__) && !defined(__clang__)
#error "cnt.h needs gcc, clang or a compiler that has their extensions"
#endif

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CNT_VERSION_MAJOR 0
#define CNT_VERSION_MINOR 3
#define CNT_VERSION_PATCH 0
#define CNT_VERSION_STRING "0.3.0"

/* 1 where cnt_signal exists. */
#if defined(_WIN32) && !defined(__CYGWIN__)
#define CNT_HAS_SIGNAL 0
#else
#define CNT_HAS_SIGNAL 1
#endif

/* 1 where cnt_pool exists: on Linux, with atomic words that take no lock, on the processors whose
 * system calls cnt knows, and without CNT_NO_POOL. */
#if defined(__linux__) && !defined(__ANDROID__) && !defined(CNT_PORTABLE) && \
    !defined(CNT_NO_POOL) && defined(__GCC_HAVE_SYNC_COMPARE_AND_SWAP_8) && \
    (defined(__i386__) || defined(__arm__) || \
     (defined(__LP64__) && \
      (defined(__x86_64__) || defined(__aarch64__) || defined(__riscv) || \
       defined(__loongarch__) || defined(__powerpc64__) || defined(__s390x__))))
#define CNT_HAS_POOL 1
#else
#define CNT_HAS_POOL 0
#endif

/* What the declarations below begin with. */
#ifdef CNT_STATIC
#define CNT_EXTERN static __attribute__((unused))
#else
#define CNT_EXTERN extern
#endif
#ifdef CNT_STRICT
#define CNT_MUST_USE __attribute__((warn_unused_result))
#else
#define CNT_MUST_USE
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* [status] Errors, constants and threads ------------------------------------------------------- */

typedef enum cnt_status {
    CNT_OK = 0,
    CNT_TIMEOUT,       /* the time ran out */
    CNT_CLOSED,        /* the quota or an ancestor is closed */
    CNT_TOO_LARGE,     /* an amount is over the limit, or a limit over CNT_LIMIT_MAX */
    CNT_FULL,          /* there is no room now, or callers are waiting ahead */
    CNT_INVALID,       /* an argument is out of range */
    CNT_BUSY,          /* already running, or already in use */
    CNT_NO_MEMORY,     /* an allocation failed */
    CNT_NO_RESOURCE,   /* the system refused a thread, a thread key or a condition variable */
    CNT_TOO_DEEP,      /* more than CNT_QUOTA_MAX_DEPTH levels */
    CNT_EMPTY,         /* nothing was observed */
    CNT_BAD_BOUNDS,    /* histogram bounds that do not rise, or too many */
    CNT_SHORT_BUFFER,  /* the text does not fit */
    CNT_BAD_NAME,      /* not a valid metric or label name */
    CNT_BAD_TEXT,      /* not valid UTF-8 */
    CNT_DUPLICATE,     /* a series or a label appears twice */
    CNT_TYPE_CONFLICT, /* one metric name has two types */
    CNT_PENDING,       /* the request is queued, and its function will be called */
    CNT_WRITE_FAILED,  /* the caller's function could not write the text */
    CNT_BAD_LAYOUT,    /* the memory is no pool, or a pool of another layout */
    CNT_NO_SEAT        /* every seat of the pool is taken */
} cnt_status;

#define CNT_LIMIT_MAX (UINT64_C(1) << 62) /* the largest limit or threshold */
#define CNT_UNLIMITED CNT_LIMIT_MAX       /* no limit; SIZE_MAX is too large for one */
#define CNT_FOREVER UINT64_MAX            /* a timeout that never ends */
#define CNT_QUOTA_MAX_DEPTH 16            /* levels of quotas, the root included */
#define CNT_HIST_MAX_BOUNDS 128
#define CNT_MAX_LABELS 64 /* on one series */

/* A static sentence that names the cause, and never NULL. It never blocks. */
CNT_EXTERN const char *cnt_strerror(cnt_status status);

/* Optional, and safe to repeat: a thread joins at first use and leaves at exit by itself.
 * Attaching does the first allocation now and reports CNT_NO_MEMORY, CNT_NO_RESOURCE, or CNT_BUSY
 * from inside CNT_CALLOC; a thread that cannot attach still counts exactly, through shared words.
 * Detaching gives up the thread's reserves and storage and keeps its counts; its next update
 * attaches it again. It also frees what threads that have ended may have left, so like a thread's
 * exit it may call CNT_CALLOC and CNT_FREE. Both lock. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_thread_attach(void);
CNT_EXTERN void cnt_thread_detach(void);

/* For a program that is about to install a system call filter, before its threads use cnt. From now
 * on this copy's sums, limits, quotas and metrics make only the calls that mutexes, condition
 * variables and malloc do; docs/sandbox.md lists them. A quota's update then costs one
 * uncontended atomic instruction, and a cnt_signal is one shared word. It never blocks. */
CNT_EXTERN void cnt_enter_sandbox(void);

/* [api-generic] The short names -------------------------------------------------------------------
 *
 * Each function is named for its type, as cnt_stat_add is. Most also have a short name, which
 * picks the function by the type of its first argument: cnt_add(&c, n) is cnt_stat_add(&c, n) if
 * c is a cnt_stat. In C they are _Generic macros, which evaluate each argument once, and in C++
 * overloads. A type that lacks the function is a compile-time error. The contracts below use the
 * short names.
 *
 *     cnt_destroy, cnt_read, cnt_take, cnt_read_fast, cnt_error_bound, cnt_compare
 *     cnt_add, cnt_sub, cnt_inc, cnt_dec
 *     cnt_try_add, cnt_try_sub, cnt_limit, cnt_set_limit
 *     cnt_try_acquire, cnt_acquire, cnt_force_acquire, cnt_release, cnt_close, cnt_drain
 *     cnt_acquire_async, cnt_drain_async, cnt_cancel, cnt_peak, cnt_take_peak
 *     cnt_transfer, cnt_available, cnt_waiting
 *     cnt_set, cnt_observe, cnt_try_read, cnt_try_take
 *     cnt_with, cnt_remove, cnt_with_sized, cnt_remove_sized, cnt_set_cap, cnt_series_count
 *
 * Every type below is complete, so it can be a variable or a member. Its members are private unless
 * they are shown. A macro whose name ends in _INIT is a static initialiser. */

/* [api-sum] Sums: int64_t, wrapping ---------------------------------------------------------------
 *
 * cnt_add(c, n), cnt_sub(c, n), cnt_inc(c) and cnt_dec(c) never fail and order no other memory.
 * cnt_read(c) counts every update that happened before it exactly once, and may count concurrent
 * ones; on a counter that only rises, a later read is never lower. It takes time in proportion to
 * the threads that are attached now. On a counter that also falls it may see a subtraction and miss
 * the addition before it, and so be far under every value that the counter has had.
 * cnt_destroy(c) frees the counter's per-thread words. A counter that has been updated must be
 * destroyed before it is initialised again.
 * An update seldom locks: when its thread or its counter gets storage. The reads and takes never
 * block, except that cnt_read of a draining cnt_eventual locks. */

/* A statistical counter: one word for each thread. All-zero is ready to use. */
typedef struct cnt_stat cnt_stat;

CNT_EXTERN void cnt_stat_init(cnt_stat *c);
CNT_EXTERN void cnt_stat_destroy(cnt_stat *c);
static inline void cnt_stat_add(cnt_stat *c, int64_t n);
static inline void cnt_stat_sub(cnt_stat *c, int64_t n);
CNT_EXTERN int64_t cnt_stat_read(const cnt_stat *c);
/* Reads and resets. Each update goes to exactly one take, or remains for the next read. */
CNT_EXTERN int64_t cnt_stat_take(cnt_stat *c);

/* The calling thread's words in an array of cnt_stat, found once for several updates. The elements
 * stay ordinary counters. It is for that thread only, and is valid until the thread
 * detaches or its exit begins, or one of the counters is destroyed. Every element is then in use.
 * If one was first updated on its own, or the array begins inside another, updates may be slower
 * and the lookup may take time in proportion to the count. None of these three can fail. */
typedef struct cnt_local cnt_local;

/* It seldom locks, as an update does. */
static inline cnt_local cnt_local_of(cnt_stat *stats, size_t count);
/* cnt_add(&stats[index], n), for an index under the count. */
static inline void cnt_local_add(cnt_local local, size_t index, int64_t n);
/* Stores cnt_read of each element, with one pass over the threads for some hundreds of them. It is
 * no snapshot, and never blocks. */
CNT_EXTERN void cnt_read_many(const cnt_stat *stats, size_t count, int64_t *values);

/* A sum whose total an aggregator publishes. All-zero is ready to use, and the aggregator then only
 * reads the threads' words. In a draining counter it empties them, so updates are atomic. */
typedef struct cnt_eventual cnt_eventual;

/* Static initialiser: CNT_EVENTUAL_DRAINING_INIT. */
CNT_EXTERN void cnt_eventual_init(cnt_eventual *c);
CNT_EXTERN void cnt_eventual_draining_init(cnt_eventual *c);
CNT_EXTERN void cnt_eventual_destroy(cnt_eventual *c);
static inline void cnt_eventual_add(cnt_eventual *c, int64_t n);
static inline void cnt_eventual_sub(cnt_eventual *c, int64_t n);
CNT_EXTERN int64_t cnt_eventual_read(const cnt_eventual *c);
/* One load: the total at the last pass. It is exact within two periods of the last update. */
static inline int64_t cnt_eventual_read_fast(const cnt_eventual *c);

/* Starts the one thread, with every signal blocked, that publishes all eventual counters each
 * period. CNT_INVALID for a period of 0, CNT_BUSY if it runs, CNT_NO_RESOURCE if it cannot.
 * On Linux it ends by itself within 0.1 s of the last other thread, as after pthread_exit in main.
 * Elsewhere it keeps the process alive: stop it first. It locks. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_aggregator_start(uint64_t period_ns);
/* Waits until that thread has ended, which takes one pass at most. Does nothing if none runs. */
CNT_EXTERN void cnt_aggregator_stop(void);
/* Makes one pass on the caller's thread. It locks, for a few counters at a time. */
CNT_EXTERN void cnt_refresh(void);

/* A sum with a shared total, to which a thread moves its count when that reaches +/- a
 * threshold. */
typedef struct cnt_sloppy cnt_sloppy;

/* Static initialiser: CNT_SLOPPY_INIT(threshold).
 * A threshold of 0 acts as 1. So does one over CNT_LIMIT_MAX, which is CNT_TOO_LARGE. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_sloppy_init(cnt_sloppy *c, uint64_t threshold);
CNT_EXTERN void cnt_sloppy_destroy(cnt_sloppy *c);
static inline void cnt_sloppy_add(cnt_sloppy *c, int64_t n);
static inline void cnt_sloppy_sub(cnt_sloppy *c, int64_t n);
CNT_EXTERN int64_t cnt_sloppy_read(const cnt_sloppy *c);
/* Two loads. It differs from cnt_read by cnt_error_bound at most. */
static inline int64_t cnt_sloppy_read_fast(const cnt_sloppy *c);
/* (threshold - 1) times the most threads that have had a word of it at once, capped at INT64_MAX.
 * It never falls. */
CNT_EXTERN int64_t cnt_sloppy_error_bound(const cnt_sloppy *c);
/* <0, 0 or >0 as cnt_read is below, at or above v. It adds up the threads only if it must. On a
 * counter that only rises, it agrees with every read before and after it. */
CNT_EXTERN int cnt_sloppy_compare(const cnt_sloppy *c, int64_t v);

/* [api-striped] A sum for signal handlers, fibers and shared memory ---------------------------- */

/* A stripe, which is one cache line, for each CPU, in 4 KiB. All-zero is ready to use. No call
 * allocates, locks or uses the library's thread-local state, so each is safe in a signal handler
 * and in a migrating fiber. It holds no pointer, so the processes of one machine may share it at
 * any address, and may be killed in any call. The layout is fixed, and docs/striped.md gives it. */
typedef struct cnt_striped cnt_striped;

CNT_EXTERN void cnt_striped_init(cnt_striped *c);
CNT_EXTERN void cnt_striped_destroy(cnt_striped *c);
static inline void cnt_striped_add(cnt_striped *c, int64_t n);
static inline void cnt_striped_sub(cnt_striped *c, int64_t n);
CNT_EXTERN int64_t cnt_striped_read(const cnt_striped *c);
/* Reads and resets. If the caller is killed meanwhile, what it had taken so far goes with it. */
CNT_EXTERN int64_t cnt_striped_take(cnt_striped *c);

/* [api-gauge] A value that is set -------------------------------------------------------------- */

/* One word that all threads share, for a value that is set. It has cnt_set, cnt_take and the calls
 * of a sum, each one atomic operation that never blocks and orders no other memory. All-zero is
 * ready to use. A value that only goes up and down by steps is cheaper in a cnt_stat, but that may
 * read far under 0. */
typedef struct cnt_gauge cnt_gauge;

static inline void cnt_gauge_init(cnt_gauge *g);
static inline void cnt_gauge_destroy(cnt_gauge *g);
static inline void cnt_gauge_set(cnt_gauge *g, int64_t v);
static inline void cnt_gauge_add(cnt_gauge *g, int64_t n);
static inline void cnt_gauge_sub(cnt_gauge *g, int64_t n);
static inline int64_t cnt_gauge_read(const cnt_gauge *g);
static inline int64_t cnt_gauge_take(cnt_gauge *g);

/* [api-limit] Limits: uint64_t, from 0 to the limit -----------------------------------------------
 *
 * cnt_try_add(c, n) and cnt_try_sub(c, n) return whether they changed the value. It never goes
 * under 0 or is raised over the limit. A refusal changes nothing, and an amount of 0 fits. A
 * subtraction happens before the addition that gets its room, and the other way round.
 * cnt_read(c) is exact when no update runs at the same time.
 * cnt_set_limit(c, limit) may go below the value: nothing is granted until that has fallen. Over
 * CNT_LIMIT_MAX it returns CNT_TOO_LARGE and changes nothing. An init function returns the same,
 * and leaves a usable counter with a limit of 0, as all-zero is. CNT_UNLIMITED is no limit.
 *
 * A limit is one word, changed by CAS, until it is heavily used and has room. Each thread then
 * gets a reserve of that room, and the costs below are those of updates within it.
 *
 * Each limit has its own lock. An update seldom locks: for its first reserve, to take reserves back
 * before a refusal, to move more than 2^26 at once, and while another thread is in that slow path.
 * cnt_read locks then too, and while reserves are out. cnt_limit never blocks; the setters lock. */

/* Plain stores. It may refuse early, by at most what other live threads hold in reserve. */
typedef struct cnt_approx cnt_approx;

#define CNT_APPROX_DEFAULT_CAP 4096
/* Static initialiser: CNT_APPROX_INIT(limit). */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_approx_init(cnt_approx *c, uint64_t limit);
CNT_EXTERN void cnt_approx_destroy(cnt_approx *c);
static inline CNT_MUST_USE bool cnt_approx_try_add(cnt_approx *c, uint64_t n);
static inline CNT_MUST_USE bool cnt_approx_try_sub(cnt_approx *c, uint64_t n);
static inline uint64_t cnt_approx_read(const cnt_approx *c);
static inline uint64_t cnt_approx_limit(const cnt_approx *c);
static inline CNT_MUST_USE cnt_status cnt_approx_set_limit(cnt_approx *c, uint64_t limit);
/* The most that one thread holds in reserve, itself never over 2^30. With 0 the counter is exact.
 * A reserve from before the call goes back at its owner's next update or exit. */
CNT_EXTERN void cnt_approx_set_reserve_cap(cnt_approx *c, uint64_t cap);

/* One CAS on a word of the thread's own. It refuses only if the operation really did not fit at
 * some instant during the call. */
typedef struct cnt_exact cnt_exact;

/* Static initialiser: CNT_EXACT_INIT(limit). */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_exact_init(cnt_exact *c, uint64_t limit);
CNT_EXTERN void cnt_exact_destroy(cnt_exact *c);
static inline CNT_MUST_USE bool cnt_exact_try_add(cnt_exact *c, uint64_t n);
static inline CNT_MUST_USE bool cnt_exact_try_sub(cnt_exact *c, uint64_t n);
static inline uint64_t cnt_exact_read(const cnt_exact *c);
static inline uint64_t cnt_exact_limit(const cnt_exact *c);
static inline CNT_MUST_USE cnt_status cnt_exact_set_limit(cnt_exact *c, uint64_t limit);

#if CNT_HAS_SIGNAL
/* Plain stores, and as exact as cnt_exact. A thread that needs the others' reserves signals them,
 * which can interrupt their system calls. It waits 2 ms for their answers, and then takes what is
 * missing as cnt_quota does. Before cnt_signal_install, all threads share one word. */
typedef struct cnt_signal cnt_signal;

/* Takes over a signal, with SA_RESTART, for all cnt_signal counters. Repeating the call is fine.
 * CNT_BUSY if it is handled or ignored, or another one was installed; CNT_INVALID if it does not
 * exist, cannot be caught or reports faults; CNT_NO_RESOURCE if cnt cannot start. It locks.
 * Outside Linux, or with CNT_PORTABLE, a signal that is on its way outlives exec, so choose one
 * that is ignored by default, such as SIGURG. A robbed thread may be in the handler after the
 * theft: see docs/embedding.md before a dlclose. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_signal_install(int signo);

/* Static initialiser: CNT_SIGNAL_INIT(limit). */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_signal_init(cnt_signal *c, uint64_t limit);
CNT_EXTERN void cnt_signal_destroy(cnt_signal *c);
static inline CNT_MUST_USE bool cnt_signal_try_add(cnt_signal *c, uint64_t n);
static inline CNT_MUST_USE bool cnt_signal_try_sub(cnt_signal *c, uint64_t n);
static inline uint64_t cnt_signal_read(const cnt_signal *c);
static inline uint64_t cnt_signal_limit(const cnt_signal *c);
static inline CNT_MUST_USE cnt_status cnt_signal_set_limit(cnt_signal *c, uint64_t limit);
#else
#define cnt_signal _Pragma("GCC error \"cnt_signal needs POSIX signals: use cnt_quota\"") cnt_exact
#define cnt_signal_install(signo) \
    _Pragma("GCC error \"cnt_signal needs POSIX signals: use cnt_quota\"") CNT_INVALID
#endif

/* [api-quota] Quota: an exact limit that nests, waits, tracks and shuts down ----------------------
 *
 * cnt_read, cnt_limit and cnt_set_limit are as for limits. A new limit applies to the waiters.
 *
 * A tree of quotas has its own lock. A thread that is stopped outside the slow path delays no
 * acquire, release or read, at any depth, tracked or not. An acquire or a release seldom locks: as
 * for limits, but up to 2^53 at once, and also where callers wait on its path. */

typedef struct cnt_quota cnt_quota;

/* Static initialiser: CNT_QUOTA_INIT(limit). */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_init(cnt_quota *q, uint64_t limit);
/* A quota whose units count against every ancestor too. The parent may be in use; NULL makes a
 * root. After CNT_TOO_DEEP or CNT_TOO_LARGE, q is a root with a limit of 0. CNT_INVALID, with no
 * change, if q would be its own ancestor. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_init_child(cnt_quota *q, uint64_t limit,
                                                        cnt_quota *parent);
/* Children go before their parent. Units that q still holds return to its ancestors, and requests
 * that are pending in q get CNT_CLOSED. It seldom locks: if q has had reserves, or has waiters or
 * units. It also waits for a cnt_release of q that has taken effect and has yet to return. */
CNT_EXTERN void cnt_quota_destroy(cnt_quota *q);
static inline uint64_t cnt_quota_read(const cnt_quota *q);
static inline uint64_t cnt_quota_limit(const cnt_quota *q);
static inline CNT_MUST_USE cnt_status cnt_quota_set_limit(cnt_quota *q, uint64_t limit);

/* Refuses only if at some level n really did not fit, the quota is closed, or callers are waiting
 * for room. An amount of 0 is refused only when closed. It seldom locks. */
static inline CNT_MUST_USE bool cnt_quota_try_acquire(cnt_quota *q, uint64_t n);
/* The same, with the reason: CNT_OK, CNT_FULL, CNT_CLOSED or CNT_TOO_LARGE. Unless level is NULL,
 * *level becomes the quota that refused, which is q or an ancestor, or NULL on success. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_try_explain(cnt_quota *q, uint64_t n,
                                                         cnt_quota **level);
/* Waits on a monotonic clock, in FIFO order: CNT_OK, CNT_TIMEOUT, CNT_CLOSED, or
 * CNT_TOO_LARGE if n is over the limit of any level; CNT_NO_RESOURCE if it cannot sleep. While it
 * sleeps it is a cancellation point, and a cancelled call holds nothing. Success is CNT_OK, which
 * is 0: so as a condition this is the opposite of cnt_try_acquire. */
static inline CNT_MUST_USE cnt_status cnt_quota_acquire(cnt_quota *q, uint64_t n,
                                                        uint64_t timeout_ns);
/* Gives back units that any thread acquired from q, and happens before the acquire that gets them.
 * Releasing more than is held is an error, which CNT_DEBUG reports. An amount over CNT_LIMIT_MAX,
 * as a negative int becomes, changes nothing. It seldom locks. */
static inline void cnt_quota_release(cnt_quota *q, uint64_t n);
/* Refuses all later acquires from q and its descendants, and wakes their waiters. It stays closed
 * until it is destroyed. It locks if reserves or waiters are at or below q. */
CNT_EXTERN void cnt_quota_close(cnt_quota *q);
/* Waits, as cnt_acquire does, until q and its descendants hold nothing: CNT_OK, CNT_TIMEOUT or
 * CNT_NO_RESOURCE. After cnt_close and CNT_OK the caller may destroy and free q at once, even if
 * the last cnt_release, or a call that was asleep in q, has yet to return. No other call on q may
 * begin afterwards. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_drain(cnt_quota *q, uint64_t timeout_ns);

/* Lets a running caller overtake those that wait for q's own room, until the first of them has
 * waited this long; the order is then strict until that one is served. That spares a context switch
 * for each grant. 0, the default, is strict FIFO. Callers that began to wait while no level on
 * their path allowed barging are not overtaken. It locks. */
CNT_EXTERN void cnt_quota_allow_barging(cnt_quota *q, uint64_t max_wait_ns);
/* Moves units that were acquired from `from` to another quota of its tree, at one instant, or
 * changes nothing. Levels that the two share see no change in value, peak or waiters. CNT_FULL,
 * CNT_TOO_LARGE or CNT_CLOSED as for an acquire at the levels that gain; CNT_CLOSED also if one of
 * those has a closed ancestor. CNT_INVALID for two trees, or if cnt_read(from) is under n; to move
 * a descendant's units is an error too, which only CNT_DEBUG refuses. It locks. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_transfer(cnt_quota *from, cnt_quota *to, uint64_t n);
/* The least room on q's path; 0 if a level is closed or over its limit. Waiters may have the first
 * right to it. It is as exact as cnt_read of each level, and blocks as that does. */
CNT_EXTERN uint64_t cnt_quota_available(const cnt_quota *q);
/* The callers and requests that wait at or below q, for units or for a drain. It seldom locks:
 * during a fork, and once after it. */
CNT_EXTERN size_t cnt_quota_waiting(const cnt_quota *q);

/* Starts to keep a peak and a cheap total of q and all below it, or changes their tolerance; 0 is
 * exact. The limit stays exact. CNT_TOO_LARGE over CNT_LIMIT_MAX, which changes nothing.
 * It locks. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_track(cnt_quota *q, uint64_t tolerance);
/* From the value to the value plus the tolerance, however many threads and children there are. It
 * never blocks. On a quota that is not tracked it is cnt_read, and the bound is 0. */
CNT_EXTERN uint64_t cnt_quota_read_fast(const cnt_quota *q);
CNT_EXTERN uint64_t cnt_quota_error_bound(const cnt_quota *q);
/* From the highest value since tracking began, or since the last take, to that plus the tolerance,
 * and not over a limit that was never passed. A take starts a new interval at the present value.
 * The largest tolerance and the highest limit of the interval count. On a quota that is not tracked
 * they give 0, and CNT_DEBUG reports the call. The first never blocks, and the second locks. */
CNT_EXTERN uint64_t cnt_quota_peak(const cnt_quota *q);
CNT_EXTERN uint64_t cnt_quota_take_peak(cnt_quota *q);
/* Records units that are already spent, at every level, past limits and waiters. Nothing more is
 * granted until there is room again. CNT_CLOSED, or CNT_TOO_LARGE if a level would then hold more
 * than CNT_LIMIT_MAX, changes nothing. It locks where cnt_try_acquire would refuse. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_force_acquire(cnt_quota *q, uint64_t n);

/* A wait that blocks no thread. It lives in the caller's memory, and needs no initialising. */
typedef struct cnt_request cnt_request;
typedef void cnt_done(void *context, cnt_status status);

/* CNT_PENDING: the request is in the same queue as cnt_acquire's callers, and `done` is called once
 * with what that would have returned. Any other status is the answer, and nothing is called.
 * `done` runs on the thread whose call decided it, with none of cnt's locks held, and perhaps
 * before this call returns. It may call cnt and free the request. If it decides another request,
 * that one's function runs after it, not inside it: so it must return, and must not wait for units.
 * It runs with cancellation off. CNT_INVALID without a request or a function. The child of a fork
 * forgets every pending request. It locks where cnt_try_acquire would refuse. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_acquire_async(cnt_quota *q, uint64_t n,
                                                           cnt_request *request, cnt_done *done,
                                                           void *context);
/* The same for cnt_drain. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_quota_drain_async(cnt_quota *q, cnt_request *request,
                                                         cnt_done *done, void *context);
/* True if the request was withdrawn: it holds nothing, and `done` is never called. False if `done`
 * has been or will be called, or if it never waited; the request must live until then, and until
 * this call has returned. It must not overlap a call that submits the request. It locks. */
CNT_EXTERN bool cnt_request_cancel(cnt_request *request);

/* [api-pool] A limit that processes share, and that a dead one cannot drain -----------------------
 *
 * A cnt_pool lies in any shared mapping, at any address that is a multiple of 8. Each process joins
 * it with a cnt_seat, which all of its threads use. Units belong to the seat that acquired them,
 * and come back if its process dies. Grants and refusals are as exact as those of cnt_exact.
 * All users of a pool are in one PID namespace. One that is stopped while it holds the pool's lock
 * delays whoever needs that lock. Before an exec, let every call on the pool return and leave every
 * seat. docs/processes.md is the manual. */

#if CNT_HAS_POOL
#define CNT_POOL_SEATS 1024
#define CNT_POOL_LAYOUT 1 /* its version; docs/pool-protocol.md describes each word */

typedef struct cnt_pool cnt_pool;

/* In the memory of its process. All-zero is a seat that has not joined, and grants nothing. */
typedef struct cnt_seat cnt_seat;

/* Once, while no process uses the memory; there is no destroy. CNT_INVALID for NULL or a misaligned
 * address. Over CNT_LIMIT_MAX it returns CNT_TOO_LARGE, and leaves a pool with a limit of 0. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_pool_init(cnt_pool *pool, uint64_t limit);
/* For processes that have no master: initialises zeroed memory, or leaves a pool as it is, with its
 * own limit. Any number may call it at once, and any may die in it. It changes nothing if it fails:
 * CNT_BAD_LAYOUT for other memory, CNT_INVALID, CNT_TOO_LARGE, or, if there is no pool yet, as for
 * cnt_pool_reap. Only then does it lock. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_pool_open(cnt_pool *pool, uint64_t limit);
/* CNT_OK; CNT_BAD_LAYOUT for memory that is no pool, or a pool of another layout; or CNT_INVALID.
 * Where it fails, cnt_read and cnt_limit give 0, and the other calls its error. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_pool_check(const cnt_pool *pool);
/* These two and the check never wait or write, so a read-only mapping will do. The value includes
 * the units of the dead until they are reaped, and is exact when no update runs at the same time.
 */
CNT_EXTERN uint64_t cnt_pool_read(const cnt_pool *pool);
CNT_EXTERN uint64_t cnt_pool_limit(const cnt_pool *pool);

/* The next three return CNT_BUSY if the pool serves another PID namespace, and CNT_NO_RESOURCE if
 * the caller cannot read /proc or open a file. They lock. The first two need no seat. */

/* As for limits: it may go below the value, and over CNT_LIMIT_MAX it is CNT_TOO_LARGE. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_pool_set_limit(cnt_pool *pool, uint64_t limit);
/* Takes back the seats and units of dead processes. Refused callers begin to do so four times a
 * second, and each of them checks 16 seats at most. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_pool_reap(cnt_pool *pool);
/* Also CNT_NO_SEAT if live processes have every seat, and CNT_NO_MEMORY. After an error the seat
 * is all-zero. A child of fork joins for itself: its copy of the parent's seat grants nothing.
 * Joining again with a seat that was not left abandons its units until the process ends. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_pool_join(cnt_pool *pool, cnt_seat *seat);

/* Refuses only if n really did not fit at some instant during the call. An amount of 0 fits. It
 * and cnt_release seldom lock: when the seat's reserve runs out, and near the limit. */
static inline CNT_MUST_USE bool cnt_seat_try_acquire(cnt_seat *seat, uint64_t n);
/* Gives back units that any thread acquired with this seat, and happens before the acquire that
 * gets them. Releasing more than the seat holds changes nothing, and CNT_DEBUG reports it. */
static inline void cnt_seat_release(cnt_seat *seat, uint64_t n);
/* What this seat holds. It never blocks. */
CNT_EXTERN uint64_t cnt_seat_held(const cnt_seat *seat);
/* Gives back the seat and all that it holds. It must not overlap the seat's other uses. Leaving
 * twice is harmless, and in a forked child it only discards the copy. It locks. */
CNT_EXTERN void cnt_seat_leave(cnt_seat *seat);
#endif

/* [api-metric] Extremes and histograms of int64_t -------------------------------------------------
 *
 * cnt_observe seldom locks, as the update of a sum does. Reads, takes and quantiles never block. */

#ifndef CNT_NO_METRICS

/* The largest or smallest value observed. All-zero is ready to use. cnt_take also starts a new
 * interval, and each observation counts in one. Having seen nothing, cnt_read and cnt_take give
 * INT64_MIN for a maximum and INT64_MAX for a minimum; cnt_try_read and cnt_try_take store the
 * same and return false. */
typedef struct cnt_max cnt_max;

CNT_EXTERN void cnt_max_init(cnt_max *c);
CNT_EXTERN void cnt_max_destroy(cnt_max *c);
static inline void cnt_max_observe(cnt_max *c, int64_t v);
CNT_EXTERN int64_t cnt_max_read(const cnt_max *c);
CNT_EXTERN int64_t cnt_max_take(cnt_max *c);
CNT_EXTERN bool cnt_max_try_read(const cnt_max *c, int64_t *v);
CNT_EXTERN bool cnt_max_try_take(cnt_max *c, int64_t *v);

typedef struct cnt_min cnt_min;

CNT_EXTERN void cnt_min_init(cnt_min *c);
CNT_EXTERN void cnt_min_destroy(cnt_min *c);
static inline void cnt_min_observe(cnt_min *c, int64_t v);
CNT_EXTERN int64_t cnt_min_read(const cnt_min *c);
CNT_EXTERN int64_t cnt_min_take(cnt_min *c);
CNT_EXTERN bool cnt_min_try_read(const cnt_min *c, int64_t *v);
CNT_EXTERN bool cnt_min_try_take(cnt_min *c, int64_t *v);

/* Bucket i counts the values over bounds[i - 1] and up to bounds[i]. One more counts the rest. */
typedef struct cnt_hist cnt_hist;

/* A snapshot stops no thread. It has every observation that happened before it. One that is made
 * while it is taken may be in the sum and not in the buckets, or the other way round, and a value
 * beyond 2^61 may be partly in the sum. If the reader is preempted those can be many; the next
 * snapshot has them in both. */
typedef struct cnt_snapshot {
    uint64_t count; /* always the sum of the buckets */
    int64_t sum;    /* wraps; the exported sum has 125 bits */
    size_t bucket_count;
    uint64_t buckets[CNT_HIST_MAX_BOUNDS + 1]; /* not cumulative */
} cnt_snapshot;

/* The true quantile lies in [low, high], its bucket; that is the error of the estimate. */
typedef struct cnt_quantile {
    int64_t low, high;
    double estimate; /* within the bucket; the finite edge of the first or the last */
} cnt_quantile;

/* Copies the bounds. If they do not rise strictly, or are more than CNT_HIST_MAX_BOUNDS, it
 * returns CNT_BAD_BOUNDS and leaves a usable histogram with no bounds, as all-zero is.
 * Static initialiser: CNT_HIST_INIT(bound, ...). If those do not rise, registering, exporting and
 * cnt_hist_quantile give CNT_BAD_BOUNDS. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_hist_init(cnt_hist *h, const int64_t *bounds, size_t count);
/* Fills bounds with first * factor^i, rounded, and raised where two would be equal. CNT_INVALID
 * unless first > 0 and factor > 1; CNT_BAD_BOUNDS for too many; CNT_TOO_LARGE past INT64_MAX. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_hist_exponential(int64_t *bounds, size_t count,
                                                        int64_t first, double factor);
CNT_EXTERN void cnt_hist_destroy(cnt_hist *h);
static inline void cnt_hist_observe(cnt_hist *h, int64_t v);
CNT_EXTERN void cnt_hist_snapshot(const cnt_hist *h, cnt_snapshot *snapshot);
CNT_EXTERN uint64_t cnt_hist_count(const cnt_hist *h);
CNT_EXTERN int64_t cnt_hist_sum(const cnt_hist *h);
/* The value of rank ceil(q * count), or the least for q = 0. CNT_INVALID unless 0 <= q <= 1;
 * CNT_EMPTY if nothing was observed. The estimate is linear within its bucket. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_hist_quantile(const cnt_hist *h, double q,
                                                     cnt_quantile *quantile);

#define CNT_LOGHIST_MAX_BOUNDS 48

/* A log-linear histogram, with no bounds to choose. Between lowest and highest it has 64 buckets
 * for each power of two, which take 528 bytes in each thread once a value has come there. One
 * bucket has the values up to lowest, and one those over highest. All-zero counts, but cannot be
 * exported. */
typedef struct cnt_loghist cnt_loghist;

/* Static initialiser: CNT_LOGHIST_INIT(lowest, highest).
 * Unless 0 <= lowest < highest, it counts over the widest range, from 0 to INT64_MAX. The function
 * then returns CNT_BAD_BOUNDS, and for the initialiser, registering or exporting does. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_loghist_init(cnt_loghist *h, int64_t lowest,
                                                    int64_t highest);
/* Keeps the range. */
CNT_EXTERN void cnt_loghist_destroy(cnt_loghist *h);
static inline void cnt_loghist_observe(cnt_loghist *h, int64_t v);
/* Gives the coarser buckets that are exported, and returns the number of their bounds. Those depend
 * on lowest and highest alone, and go to `bounds`: NULL, or room for CNT_LOGHIST_MAX_BOUNDS. */
CNT_EXTERN size_t cnt_loghist_snapshot(const cnt_loghist *h, cnt_snapshot *snapshot,
                                       int64_t *bounds);
CNT_EXTERN uint64_t cnt_loghist_count(const cnt_loghist *h);
CNT_EXTERN int64_t cnt_loghist_sum(const cnt_loghist *h);
/* As cnt_hist_quantile. The estimate is within 1% of a quantile from lowest to highest. A value
 * that was observed when there was no memory is known only by its exported bucket; for a quantile
 * in that bucket, low and high are its edges. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_loghist_quantile(const cnt_loghist *h, double q,
                                                        cnt_quantile *quantile);

/* The quantiles of a cnt_loghist's recent past, within 1%. It does not reset the histogram, which
 * may have several and must outlive them. Advancing and asking lock the interval. */
typedef struct cnt_interval cnt_interval;

/* Opens the first interval. It waits for the allocator, for about 1 KiB for each power of two in
 * the histogram's range. After CNT_NO_MEMORY, or CNT_INVALID for NULL, it stays empty, as all-zero
 * does. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_interval_init(cnt_interval *i, const cnt_loghist *h);
CNT_EXTERN void cnt_interval_destroy(cnt_interval *i);
/* Closes an interval and opens the next. Each observation counts in exactly one. */
CNT_EXTERN void cnt_interval_advance(cnt_interval *i);
/* As cnt_loghist_quantile, for the last interval that was closed; CNT_EMPTY before the first. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_interval_quantile(const cnt_interval *i, double q,
                                                         cnt_quantile *quantile);

/* [api-family] Families: a counter for each combination of label values ---------------------------
 *
 * cnt_with(&family, value, ...) takes a string for each label, in the order of their names, and
 * returns that series' counter. It is never NULL, and may be kept until the series is removed.
 * Finding one that exists never blocks and allocates nothing; making one locks the family. The
 * values are copied and may come from clients: NULL counts as "", and what is not UTF-8 becomes
 * U+FFFD. A series has shared words until it gets some thousands of updates a second.
 * The result is the one series labelled overflow="true" if a new series would be past the cap or
 * finds no memory, or if a value, with those replacements, is over CNT_FAMILY_MAX_LENGTH bytes. So
 * it is for a wrong number of values, which CNT_DEBUG reports. After repeated failures to allocate,
 * the family backs off for up to 4,096 tries. An overflow gauge has the last value that any of its
 * callers set, plus what they have added since. cnt_remove(&family, value, ...) removes a series,
 * frees its place under the cap, and returns whether there was one. It locks. The caller must have
 * stopped updating that series: a late update may spoil the value of the later series that reuses
 * its memory, but is memory-safe until the family is destroyed. The overflow series cannot be
 * removed. cnt_with_sized(&family, values, count) and cnt_remove_sized take an array of
 * cnt_label_value. cnt_set_cap(&family, n) sets the cap; series that are over it stay.
 * cnt_series_count(&family) does not count the overflow series. Neither blocks.
 * cnt_destroy(&family) destroys all its counters, and leaves it empty and ready for use. Unregister
 * it first: a scrape keeps its place in a family while its writer runs. */

#define CNT_FAMILY_MAX_LABELS 16
#define CNT_FAMILY_MAX_LENGTH 256
#define CNT_FAMILY_DEFAULT_CAP 10000

/* A value that need not end in a NUL. A NUL within it becomes U+FFFD. */
typedef struct cnt_label_value {
    const char *data;
    size_t size; /* or CNT_TERMINATED, for a string that does end in a NUL */
} cnt_label_value;
#define CNT_TERMINATED SIZE_MAX

typedef struct cnt_stat_family cnt_stat_family;
typedef struct cnt_gauge_family cnt_gauge_family;
typedef struct cnt_hist_family cnt_hist_family;
typedef struct cnt_loghist_family cnt_loghist_family;

/* Static initialisers:
 *
 *     CNT_FAMILY_INIT(name, ...)
 *     CNT_HIST_FAMILY_INIT(bounds, count, name, ...)
 *     CNT_LOGHIST_FAMILY_INIT(lowest, highest, name, ...)
 *
 * Each takes the label names last: at least one, in strings that outlive the family. The first
 * suits any family: a cnt_hist then has no bounds, and a cnt_loghist the widest range. The array of
 * bounds is filled before the family is used or registered, and stays as it is. */

/* These copy the arrays, but not the strings. Without 1 to CNT_FAMILY_MAX_LABELS names the result
 * is CNT_INVALID, and a family that has only its overflow series. CNT_BAD_BOUNDS leaves the family
 * that CNT_FAMILY_INIT gives. The names are checked when the family is registered or exported. */
static inline CNT_MUST_USE cnt_status cnt_stat_family_init(cnt_stat_family *f,
                                                           const char *const *names, size_t count);
static inline CNT_MUST_USE cnt_status cnt_gauge_family_init(cnt_gauge_family *f,
                                                            const char *const *names, size_t count);
CNT_EXTERN CNT_MUST_USE cnt_status cnt_hist_family_init(cnt_hist_family *f, const int64_t *bounds,
                                                        size_t bound_count,
                                                        const char *const *names, size_t count);
CNT_EXTERN CNT_MUST_USE cnt_status cnt_loghist_family_init(cnt_loghist_family *f, int64_t lowest,
                                                           int64_t highest,
                                                           const char *const *names, size_t count);

static inline void cnt_stat_family_destroy(cnt_stat_family *f);
static inline cnt_stat *cnt_stat_family_with(cnt_stat_family *f, const char *const *values,
                                             size_t count);
static inline cnt_stat *cnt_stat_family_with_sized(cnt_stat_family *f,
                                                   const cnt_label_value *values, size_t count);
static inline bool cnt_stat_family_remove(cnt_stat_family *f, const char *const *values,
                                          size_t count);
static inline bool cnt_stat_family_remove_sized(cnt_stat_family *f, const cnt_label_value *values,
                                                size_t count);
static inline void cnt_stat_family_set_cap(cnt_stat_family *f, size_t cap);
static inline size_t cnt_stat_family_series_count(const cnt_stat_family *f);

static inline void cnt_gauge_family_destroy(cnt_gauge_family *f);
static inline cnt_gauge *cnt_gauge_family_with(cnt_gauge_family *f, const char *const *values,
                                               size_t count);
static inline cnt_gauge *cnt_gauge_family_with_sized(cnt_gauge_family *f,
                                                     const cnt_label_value *values, size_t count);
static inline bool cnt_gauge_family_remove(cnt_gauge_family *f, const char *const *values,
                                           size_t count);
static inline bool cnt_gauge_family_remove_sized(cnt_gauge_family *f, const cnt_label_value *values,
                                                 size_t count);
static inline void cnt_gauge_family_set_cap(cnt_gauge_family *f, size_t cap);
static inline size_t cnt_gauge_family_series_count(const cnt_gauge_family *f);

static inline void cnt_hist_family_destroy(cnt_hist_family *f);
static inline cnt_hist *cnt_hist_family_with(cnt_hist_family *f, const char *const *values,
                                             size_t count);
static inline cnt_hist *cnt_hist_family_with_sized(cnt_hist_family *f,
                                                   const cnt_label_value *values, size_t count);
static inline bool cnt_hist_family_remove(cnt_hist_family *f, const char *const *values,
                                          size_t count);
static inline bool cnt_hist_family_remove_sized(cnt_hist_family *f, const cnt_label_value *values,
                                                size_t count);
static inline void cnt_hist_family_set_cap(cnt_hist_family *f, size_t cap);
static inline size_t cnt_hist_family_series_count(const cnt_hist_family *f);

static inline void cnt_loghist_family_destroy(cnt_loghist_family *f);
static inline cnt_loghist *cnt_loghist_family_with(cnt_loghist_family *f, const char *const *values,
                                                   size_t count);
static inline cnt_loghist *
cnt_loghist_family_with_sized(cnt_loghist_family *f, const cnt_label_value *values, size_t count);
static inline bool cnt_loghist_family_remove(cnt_loghist_family *f, const char *const *values,
                                             size_t count);
static inline bool cnt_loghist_family_remove_sized(cnt_loghist_family *f,
                                                   const cnt_label_value *values, size_t count);
static inline void cnt_loghist_family_set_cap(cnt_loghist_family *f, size_t cap);
static inline size_t cnt_loghist_family_series_count(const cnt_loghist_family *f);

/* [api-export] The series as data, or as Prometheus text 0.0.4 ------------------------------------
 *
 * Registering, unregistering and every export lock, and then block as their sources' reads do.
 * An export of a registry may also free what ended threads left, as cnt_thread_detach does. */

/* A source for a value that lives elsewhere. Each export calls the function once, on the exporting
 * thread, with none of cnt's locks held and cancellation off; several exports may do so at once. It
 * may call cnt, but not cnt_unregister, and must not throw or longjmp. It returns CNT_NO_VALUE to
 * have NaN written. */
typedef int64_t cnt_reader(void *context);
typedef struct cnt_function cnt_function;

#define CNT_NO_VALUE INT64_MIN
/* Static initialiser: CNT_FUNCTION_INIT(reader, context). */
CNT_EXTERN void cnt_function_init(cnt_function *f, cnt_reader *reader, void *context);

/* One series with its value, as cnt_visit gives it and as a collector emits it. */
typedef enum cnt_metric_type {
    CNT_METRIC_COUNTER,
    CNT_METRIC_GAUGE,
    CNT_METRIC_HISTOGRAM
} cnt_metric_type;

typedef struct cnt_sample {
    const char *const *labels; /* name, value, ..., NULL */
    int64_t value;             /* or a histogram's sum */
    bool no_value;             /* it is written as NaN */
    /* For a histogram alone. The buckets are as in a cnt_snapshot, and are one more than the
     * bounds. */
    const int64_t *bounds;
    const uint64_t *buckets;
    size_t bucket_count;
    int64_t sum_wraps; /* the whole sum is the value plus so many times 2^64 */
    /* cnt fills these in, from the series' cnt_metric and its buckets. */
    const char *name, *help;
    cnt_metric_type type;
    double scale; /* as the entry has it; the value and the bounds are not scaled yet */
    uint64_t count;
} cnt_sample;

/* A source of any number of series, such as the histograms that a server keeps in shared memory.
 * Its function is called as a cnt_function's is, and calls cnt_emit for each series. cnt neither
 * sorts them nor notices one that comes twice. */
typedef struct cnt_sink cnt_sink;
typedef void cnt_collect(void *context, cnt_sink *sink);
typedef struct cnt_collector cnt_collector;

/* Static initialiser: CNT_COLLECTOR_INIT(collect, context). */
CNT_EXTERN void cnt_collector_init(cnt_collector *c, cnt_collect *collect, void *context);
/* The sample's labels, which may be NULL, follow the entry's own. A value that is not UTF-8 is
 * repaired as a family's is, in 4 KiB for the sample. A bad sample is left out, and the export goes
 * on: CNT_BAD_NAME, CNT_DUPLICATE for a label that it has twice, CNT_BAD_TEXT for no room to
 * repair, CNT_BAD_BOUNDS as for cnt_hist_init, or CNT_INVALID for a NULL value or too many labels.
 * CNT_WRITE_FAILED means that the export has been stopped. */
CNT_EXTERN cnt_status cnt_emit(cnt_sink *sink, const cnt_sample *sample);

/* One series, or all those of a family or a collector. The source is one of these, and is a
 * constant if &c is. A pointer without its macro is CNT_INVALID, except that of a cnt_loghist or
 * a cnt_pool, which works.
 *
 *     CNT_AS_COUNTER(&c)     a sum, limit, quota, cnt_function or cnt_stat_family
 *     CNT_AS_GAUGE(&c)       those, or a cnt_gauge, cnt_gauge_family, cnt_max, cnt_min or cnt_pool
 *     CNT_AS_HISTOGRAM(&c)   a cnt_hist or cnt_loghist, or a family of either
 *     CNT_AS_LIMIT(&c)       a gauge of cnt_limit, for a limit, quota or pool that is initialised
 *     CNT_AS_PEAK(&q)        a gauge of cnt_peak, for a quota that is tracked already
 *
 * A cnt_collector goes with any of the first three.
 * A pool must pass cnt_pool_check first: the export cannot tell a pool from other memory. */
typedef struct cnt_metric {
    const char *name;
    const char *help;          /* UTF-8, or NULL; a name shows the first that it is given */
    const char *const *labels; /* name, value, ..., NULL; or NULL */
    const void *source;
    double scale; /* 1e-9 writes nanoseconds as seconds; from 1e-30 to 1e30, or 0 for none */
} cnt_metric;

/* Writes the series, sorted by name and labels, and a final NUL. *length becomes the length that
 * the text needs without the NUL. If that is not below the capacity, the result is
 * CNT_SHORT_BUFFER and an empty text; numbers may have grown by the next call. With a capacity of
 * 0, text may be NULL. Sorting more than 64 series allocates, and so may give CNT_NO_MEMORY.
 * A bad entry gives CNT_BAD_NAME, CNT_BAD_TEXT, CNT_BAD_BOUNDS, CNT_DUPLICATE, CNT_TYPE_CONFLICT or
 * CNT_INVALID. *length is then its index, and the text as much of a message as fits. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_format_prometheus(char *text, size_t capacity,
                                                         size_t *length, const cnt_metric *metrics,
                                                         size_t count);

/* The tables of a program, for one export. All-zero is ready to use. */
typedef struct cnt_registry cnt_registry;

CNT_EXTERN void cnt_registry_init(cnt_registry *registry);
/* Unregisters everything. It may overlap exports that have reached their writer. */
CNT_EXTERN void cnt_registry_destroy(cnt_registry *registry);

/* Adds all of a table, or none of it: CNT_NO_MEMORY, or the status that cnt_format_prometheus gives
 * for an entry that is bad or clashes with any other. Two entries of one name clash if a family
 * or a collector could ever get a series that the other has. Nothing is copied: the table, its
 * strings and its sources must stay until they are unregistered. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_register(cnt_registry *registry, const cnt_metric *metrics,
                                                size_t count);
/* The same, with the reason: text gets as much as fits of a message that names the entry, and
 * *index its index, or `count` if no entry is to blame. Either may be NULL. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_register_explain(cnt_registry *registry,
                                                        const cnt_metric *metrics, size_t count,
                                                        char *text, size_t capacity, size_t *index);
/* Removes these entries. When it returns, no export uses them, and they may be destroyed and freed.
 * It waits while an export reads one of them, or calls its function, but never for a writer.
 * CNT_INVALID if none of them is registered; CNT_BUSY, with no change, from inside a source's
 * function or a visitor. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_unregister(cnt_registry *registry, const cnt_metric *metrics,
                                                  size_t count);

/* Takes a series, which is valid until it returns. False stops the visit, with CNT_WRITE_FAILED. It
 * is called as a source's function is, so it may call cnt_remove, and cnt_unregister of its entry
 * waits for it. */
typedef bool cnt_visitor(void *context, const cnt_sample *sample);

/* Passes each series to the visitor, in the order of cnt_write_prometheus and with its results. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_visit(const cnt_registry *registry, cnt_visitor *visitor,
                                             void *context);

/* Takes a piece of text, which ends with a line and has no NUL. False stops the export. It runs
 * with nothing of cnt's held, so it may block, call cnt, or have its thread cancelled. It must not
 * throw or longjmp. */
typedef bool cnt_writer(void *context, const char *bytes, size_t size);

/* Writes what cnt_format_prometheus would, piece by piece: CNT_OK, CNT_WRITE_FAILED, CNT_NO_MEMORY,
 * or CNT_INVALID for no writer. It leaves out entries that are registered after it began, and
 * skips what is left of those that are unregistered. */
CNT_EXTERN CNT_MUST_USE cnt_status cnt_write_prometheus(const cnt_registry *registry,
                                                        cnt_writer *writer, void *context);

#endif /* CNT_NO_METRICS */

#ifdef __cplusplus
}
#endif

/* [api-cxx] What C++11 adds -----------------------------------------------------------------------
 *
 * There is no namespace, and nothing throws.
 *
 * cnt_owned<cnt_stat> is a cnt_stat that destroys itself, and cannot be copied or moved; and so for
 * each type that has cnt_destroy. Without arguments it is all-zero, and needs no code to
 * initialise. Otherwise it takes those of the type's init function, or of cnt_quota_init_child, and
 * its status() is what that returned.
 *
 * cnt_try_permit(&q, n) is cnt_try_acquire, and returns a cnt_permit. That is true if it was
 * granted, can be moved, and releases its size() when it ends or at reset(). cnt_permit(&q, n)
 * takes over units that the caller holds already, as after a cnt_acquire.
 *
 * cnt_acquire and cnt_drain also take a std::chrono duration, or a time point as a deadline, whose
 * clock they read once. A time that is negative or past is 0.
 *
 * cnt_with and cnt_remove also take a std::string_view, or whatever has data() and size(). */

/* Chapter 2. Inline code ==========================================================================
 *
 * What every file that includes cnt.h must see: the layouts of the public types, and the fast
 * paths. Nothing from here on is for users, and no name with `impl` in it is stable.
 *
 * A fast path finds the calling thread's part of a counter with one thread-local lookup, and
 * updates it with a load and a store, or with one uncontended CAS. In every other case it calls
 * a slow path in a later chapter, which is compiled only where CNT_IMPLEMENTATION is defined.
 *
 *   [compiler]       What differs by language and processor
 *   [cpu]            Adding to a per-CPU word with a restartable sequence
 *   [initialiser]    The argument of a static initialiser
 *   [layout]         The private part of every counter
 *   [layout-source]  How the source of a cnt_metric is encoded
 *   [layout-sum]     The layouts of sums and gauges
 *   [layout-limit]   The private parts of limits and quotas
 *   [layout-quota]   The layouts of the public types of limits and quotas
 *   [layout-pool]    The layouts of cnt_pool and cnt_seat
 *   [layout-metric]  The layouts of extremes and histograms
 *   [layout-family]  The layouts of families and of the export's types
 *   [os-symbol]      The symbols of the functions
 *   [fast-part]      Finding the calling thread's part of a counter
 *   [fast-sum]       Updating cnt_stat, cnt_eventual, cnt_sloppy and cnt_gauge
 *   [fast-striped]   Updating cnt_striped
 *   [fast-limit]     Updating limits and quotas
 *   [fast-pool]      Acquiring and releasing within a seat's reserve
 *   [fast-metric]    Updating extremes and histograms
 *   [fast-family]    The typed functions of families
 *   [generic]        The short names: _Generic macros in C, overloads in C++
 *   [cxx]            Ownership and timeouts in C++
 */

/* [compiler] What differs by language and processor -------------------------------------------- */

/* Every atomic object is a cnt_impl_word, with one layout in both languages. The model checker
 * in tests/model defines CNT_IMPL_MODEL and brings its own words, thread-local state and
 * platform.
 *
 * CNT_IMPL_LIGHT_FENCE is the light half of an asymmetric fence. It restrains only the compiler,
 * and orders memory between threads only when paired with the heavy half, a process-wide
 * barrier. */
#if defined(CNT_IMPL_MODEL)
#elif defined(__cplusplus)
typedef uint64_t cnt_impl_word __attribute__((aligned(8)));
#define CNT_IMPL_THREAD_LOCAL __thread /* thread_local would call a guard at each access */
#define CNT_IMPL_LOAD(word, order) __atomic_load_n(word, __ATOMIC_##order)
#define CNT_IMPL_STORE(word, value, order) __atomic_store_n(word, value, __ATOMIC_##order)
#define CNT_IMPL_ADD(word, value, order) __atomic_fetch_add(word, value, __ATOMIC_##order)
#define CNT_IMPL_SWAP(word, value) __atomic_exchange_n(word, value, __ATOMIC_ACQ_REL)
#define CNT_IMPL_CAS(word, old, value) \
    __atomic_compare_exchange_n(word, old, value, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)
#define CNT_IMPL_LIGHT_FENCE() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#else
#include <stdatomic.h>
__extension__ typedef _Atomic(uint64_t) cnt_impl_word __attribute__((aligned(8)));
#define CNT_IMPL_THREAD_LOCAL _Thread_local
#define CNT_IMPL_RELAXED memory_order_relaxed
#define CNT_IMPL_ACQUIRE memory_order_acquire
#define CNT_IMPL_RELEASE memory_order_release
#define CNT_IMPL_LOAD(word, order) atomic_load_explicit(word, CNT_IMPL_##order)
#define CNT_IMPL_STORE(word, value, order) atomic_store_explicit(word, value, CNT_IMPL_##order)
#define CNT_IMPL_ADD(word, value, order) atomic_fetch_add_explicit(word, value, CNT_IMPL_##order)
#define CNT_IMPL_SWAP(word, value) atomic_exchange_explicit(word, value, memory_order_acq_rel)
#define CNT_IMPL_CAS(word, old, value) \
    atomic_compare_exchange_strong_explicit(word, old, value, memory_order_acq_rel, \
                                            memory_order_acquire)
#define CNT_IMPL_LIGHT_FENCE() atomic_signal_fence(memory_order_seq_cst)
#endif

/* Never for a public function: gcc refuses it in a caller that has another target attribute. */
#define CNT_IMPL_INLINE static inline __attribute__((always_inline))
/* For C: a type that does not compile unless a constant is true. C99 can show only a name. */
#if defined(__STDC_VERSION__) && __STDC_VERSION__ >= 201112L
#define CNT_IMPL_ASSERTION(truth, message, name) \
    struct { \
        _Static_assert(truth, message); \
        char unused; \
    }
#else
#define CNT_IMPL_ASSERTION(truth, message, name) \
    struct { \
        unsigned name : (truth) ? 1 : -1; \
    }
#endif

#define CNT_IMPL_SPELL(text) #text
#define CNT_IMPL_QUOTE(text) CNT_IMPL_SPELL(text)
#define CNT_IMPL_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define CNT_IMPL_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* Adds to a word that no other thread writes: a relaxed load and a relaxed store. On x86-64 clang
 * makes one instruction of those, and gcc three unless it is told. */
#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__) && \
    !defined(__SANITIZE_ADDRESS__) && !defined(CNT_IMPL_MODEL)
#define CNT_IMPL_BUMP(word, n) __asm__ volatile("add{q %1, %0| %0, %1}" : "+m"(*(word)) : "er"(n))
#else
#define CNT_IMPL_BUMP(word, n) CNT_IMPL_STORE(word, CNT_IMPL_LOAD(word, RELAXED) + (n), RELAXED)
#endif

#ifdef CNT_TLS_INITIAL_EXEC
#define CNT_IMPL_TLS_MODEL __attribute__((tls_model("initial-exec")))
#else
#define CNT_IMPL_TLS_MODEL
#endif

/* Whether finding a thread-local variable takes a call that the optimiser could share. */
#if defined(__PIC__) && !defined(__PIE__) && defined(__OPTIMIZE__) && \
    !defined(CNT_TLS_INITIAL_EXEC) && !defined(CNT_IMPL_MODEL)
#define CNT_IMPL_HAS_TLS_CALL 1
#else
#define CNT_IMPL_HAS_TLS_CALL 0
#endif

#ifdef __clang__
#define CNT_IMPL_HAS_CLANG 1
#else
#define CNT_IMPL_HAS_CLANG 0
#endif

/* Which of the os sections are compiled. */
#if defined(CNT_IMPL_MODEL)
#elif defined(_WIN32) && !defined(__CYGWIN__)
#define CNT_IMPL_WINDOWS
/* MinGW's linker never exports a name with this ending. Each module numbers its emulated TLS by
 * itself, so an imported variable would overlay one of the importer's. */
#define cnt_impl_self cnt_impl_self_iname
#else
#define CNT_IMPL_POSIX
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* [cpu] Adding to a per-CPU word with a restartable sequence --------------------------------------
 *
 * It borrows the thread's area for restartable sequences, which glibc 2.35 registers with the
 * kernel. Offset 4 of that holds the number of the CPU, and offset 8 the sequence in progress. */

#if defined(__x86_64__) && defined(__LP64__) && defined(__linux__) && defined(__GLIBC__) && \
    __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235 && !defined(CNT_PORTABLE) && !defined(CNT_IMPL_MODEL)
extern const ptrdiff_t cnt_impl_cpu_rseq_offset __asm__("__rseq_offset")
    __attribute__((visibility("default")));

/* Adds n to the word at first + 64 * CPU, with no locked instruction. Returns false, and adds
 * nothing, on a CPU numbered 64 or over, if the area is not registered (the number is negative),
 * and if the thread was preempted, moved or signalled between `begin` and `end`: the kernel then
 * resumes it at `abort`. There is no retry, so a debugger can step through it. */
CNT_IMPL_INLINE bool cnt_impl_cpu_try_add(void *first, uint64_t n) {
    int64_t scratch;
    /* glibc tells no offset to a library that a static program has opened. */
    if (!CNT_IMPL_LIKELY(cnt_impl_cpu_rseq_offset))
        return false;
    /* clang-format off */
    __asm__ volatile(
        /* The kernel's struct rseq_cs, in the section where BOLT expects it. With "?" the linker
         * keeps or drops it with the function's group. */
        ".pushsection __rseq_cs, \"aw?\"\n\t"
        ".balign 32\n"
        ".Lcnt_sequence%=:\n\t"
        ".quad 0, .Lcnt_begin%=, .Lcnt_end%= - .Lcnt_begin%=, .Lcnt_abort%=\n\t"
        ".popsection\n\t"
        /* Before clang 14, %= does not work inside braces. */
        "lea{q | %0, [rip + }.Lcnt_sequence%={(%%rip), %0|]}\n\t"
        /* Directly before `begin`: a preemption outside the sequence clears this pointer. */
        "mov{q %0, %%fs:8(%2)| qword ptr fs:[%2 + 8], %0}\n"
        ".Lcnt_begin%=:\n\t"
        "mov{l %%fs:4(%2), %k0| %k0, dword ptr fs:[%2 + 4]}\n\t"
        "cmp{l $63, %k0| %k0, 63}\n\t"
        "ja .Lcnt_abort%=\n\t"
        "shl{l $6, %k0| %k0, 6}\n\t"
        "add{q %4, (%3,%0)| qword ptr [%3 + %0], %4}\n"
        ".Lcnt_end%=:\n\t"
        "mov{q $-1, %0| %0, -1}\n\t" /* nothing above makes it negative */
        /* A no-op that ends in glibc's signature, which the kernel wants before `abort`. */
        ".byte 0x0f, 0x1f, 0x80, 0x53, 0x30, 0x05, 0x53\n"
        ".Lcnt_abort%=:\n\t"
        /* Or the kernel would read the descriptor after a dlclose had unmapped it. */
        "mov{q $0, %%fs:8(%2)| qword ptr fs:[%2 + 8], 0}"
        : "=&r"(scratch), "+m"(*(char(*)[63 * 64 + 8]) first)
        : "r"(cnt_impl_cpu_rseq_offset), "r"(first), "er"(n)
        : "cc");
    /* clang-format on */
    return scratch < 0;
}

/* The number of the caller's CPU where that takes no call, or a negative one. */
static inline int cnt_impl_cpu_peek(void) {
    int cpu;
    __asm__ volatile("mov{l %%fs:4(%1), %0| %0, fs:[%1 + 4]}"
                     : "=r"(cpu)
                     : "r"(cnt_impl_cpu_rseq_offset));
    return cnt_impl_cpu_rseq_offset ? cpu : -1;
}
#else
static inline bool cnt_impl_cpu_try_add(void *first, uint64_t n) {
    return (void)first, (void)n, false;
}
static inline int cnt_impl_cpu_peek(void) { return -1; }
#endif

/* [initialiser] The argument of a static initialiser ----------------------------------------------
 *
 * CNT_IMPL_CHECKED(n) is n, and does not compile if that is a constant over CNT_LIMIT_MAX. */

#ifdef __cplusplus
extern "C++" {
template <bool fits> struct cnt_impl_check {
    static_assert(fits, "cnt: the value is over CNT_LIMIT_MAX; for no limit, say CNT_UNLIMITED");
};
}
#define CNT_IMPL_CHECK(n) \
    cnt_impl_check<(__builtin_constant_p(n) ? (uint64_t)(n) <= CNT_LIMIT_MAX : true)>
#else
#define CNT_IMPL_CHECK(n) \
    CNT_IMPL_ASSERTION(__builtin_choose_expr(__builtin_constant_p(n), (uint64_t)(n), 0) < \
                           CNT_LIMIT_MAX + 1, \
                       "cnt: the value is over CNT_LIMIT_MAX; for no limit, say CNT_UNLIMITED", \
                       cnt_the_value_is_over_CNT_LIMIT_MAX)
#endif
#define CNT_IMPL_CHECKED(n) ((uint64_t)(n) + 0 * sizeof(CNT_IMPL_CHECK(n)))

/* [layout] The private part of every counter --------------------------------------------------- */

/* Under CNT_STRICT, C++ cannot copy what has such a member. The layout is the same. */
#if defined(__cplusplus) && defined(CNT_STRICT)
struct cnt_impl_a_counter_cannot_be_copied {
    cnt_impl_a_counter_cannot_be_copied &
    operator=(const cnt_impl_a_counter_cannot_be_copied &) = delete;
    cnt_impl_a_counter_cannot_be_copied(const cnt_impl_a_counter_cannot_be_copied &) = delete;
    cnt_impl_a_counter_cannot_be_copied() = default;
};
#define CNT_IMPL_UNCOPYABLE(member) \
    union { \
        member; \
        cnt_impl_a_counter_cannot_be_copied uncopyable; \
    }
#define CNT_IMPL_PLACE_INIT(kind) \
    { {0}, kind }
#else
#define CNT_IMPL_UNCOPYABLE(member) member
#define CNT_IMPL_PLACE_INIT(kind) \
    { 0, kind }
#endif

/* Where a counter keeps its words for each thread. Both fields are set once, when first needed. */
typedef struct cnt_impl_place {
    CNT_IMPL_UNCOPYABLE(
        cnt_impl_word slot); /* the offset in each thread's block, plus a cookie: see [fast-part] */
    cnt_impl_word home;      /* the runtime of the copy of cnt that it belongs to, plus its kind */
} cnt_impl_place;

/* The kinds, which fit the low three bits of an address. */
enum {
    CNT_IMPL_PLAIN,
    CNT_IMPL_DRAINING,
    CNT_IMPL_SLOPPY,
    CNT_IMPL_APPROX,
    CNT_IMPL_EXACT,
    CNT_IMPL_SIGNAL,
    CNT_IMPL_QUOTA
};
/* Also in `home`: the slot is the first of a run that cnt_local_of has laid out. See [local]. */
#define CNT_IMPL_LEADS_RUN UINT64_C(8)

/* [layout-source] How the source of a cnt_metric is encoded ---------------------------------------
 *
 * A source is an address in a counter plus a tag under 8, which keeps it a constant expression. The
 * tags go to counters that may be all zero, and so cannot say what they are. Without a tag the word
 * at the address must say so, and thus a pointer that lacks its CNT_AS_ macro is refused. */
enum {
    CNT_IMPL_AS_FORM,
    CNT_IMPL_AS_COUNTER, /* this and the next: whatever begins with a cnt_impl_place, by its kind */
    CNT_IMPL_AS_GAUGE,
    CNT_IMPL_AS_STRIPED_COUNTER,
    CNT_IMPL_AS_STRIPED_GAUGE,
    CNT_IMPL_AS_EXTREME, /* a cnt_max or a cnt_min; by its kind, the peak of a quota */
    CNT_IMPL_AS_WORD,    /* a cnt_gauge, or the limit of a pool */
    CNT_IMPL_AS_HIST
};

/* That word is a pool's `magic`, or CNT_IMPL_FORM of one of these. A type has a word for each form
 * that it can be exported in, in this order. */
enum {
    CNT_IMPL_FORM_LIMIT,
    CNT_IMPL_FORM_LOGHIST,
    CNT_IMPL_FORM_FUNCTION,                               /* as a counter, and a gauge */
    CNT_IMPL_FORM_COLLECTOR = CNT_IMPL_FORM_FUNCTION + 2, /* as each cnt_metric_type */
    CNT_IMPL_FORM_STAT_FAMILY = CNT_IMPL_FORM_COLLECTOR + 3,
    CNT_IMPL_FORM_STAT_FAMILY_GAUGE,
    CNT_IMPL_FORM_GAUGE_FAMILY,
    CNT_IMPL_FORM_HIST_FAMILY,
    CNT_IMPL_FORM_LOGHIST_FAMILY
};
#define CNT_IMPL_FORM(form) (UINT64_C(0x6d726f662d746e00) + (form))

#define CNT_IMPL_POOL_MAGIC UINT64_C(0x6c6f6f702d746e63) /* "cnt-pool", little-endian */

/* For a type of two members: gives the first, `core`, and zeroes the other without a warning. */
#ifdef __cplusplus
#define CNT_IMPL_CORE_INIT(...) \
    { \
        {__VA_ARGS__}, {} \
    }
#else
#define CNT_IMPL_CORE_INIT(...) \
    { \
        .core = { __VA_ARGS__ } \
    }
#endif

/* [layout-sum] The layouts of sums and gauges -------------------------------------------------- */

struct cnt_stat {
    cnt_impl_place place;
    cnt_impl_word shared;   /* updates by threads that have no word */
    cnt_impl_word baseline; /* the total at the last take */
};

struct cnt_local {
    cnt_impl_word *words; /* NULL if the counters' slots are not consecutive */
    cnt_stat *stats;
};

struct cnt_eventual {
    cnt_stat sum;
    cnt_impl_word published;
    cnt_impl_word listed;
    struct cnt_eventual *next, **back;
};

#define CNT_EVENTUAL_DRAINING_INIT \
    { {CNT_IMPL_PLACE_INIT(CNT_IMPL_DRAINING), 0, 0}, 0, 0, NULL, NULL }

struct cnt_sloppy {
    cnt_impl_place place;
    uint64_t threshold;
    cnt_impl_word users, most_users; /* the blocks that may hold a part back from `moved` */
    char apart[24];                  /* a move must not evict the slot from every cache */
    cnt_impl_word moved;             /* from the threads' words */
    cnt_impl_word shared;            /* large amounts, and updates by threads that have no words */
};

#define CNT_SLOPPY_INIT(threshold) \
    { CNT_IMPL_PLACE_INIT(CNT_IMPL_SLOPPY), CNT_IMPL_CHECKED(threshold), 0, 0, {0}, 0, 0 }

#define CNT_IMPL_STRIPES 64
typedef struct cnt_impl_striped_line {
    char before[40];
    cnt_impl_word taken; /* in the first line only: the total of `plain` at the last take */
    cnt_impl_word plain; /* written only by a restartable sequence on the CPU of this number */
    cnt_impl_word word;  /* written only by atomic instructions */
} cnt_impl_striped_line;

struct cnt_striped {
    cnt_impl_striped_line stripes[CNT_IMPL_STRIPES];
};

struct cnt_gauge {
    cnt_impl_word word;
};

/* [layout-limit] The private parts of limits and quotas ---------------------------------------- */

/* One thread's reserve in one level: a counter that it may move between 0 and a countermax. That of
 * a cnt_exact is packed, as countermax << 32 | counter, and changed by CAS. Any other is plain, as
 * (countermax - counter) << 32 | counter, and changed by the stores of its owner alone. */
typedef struct cnt_impl_cell {
    cnt_impl_word value;
    cnt_impl_word flags; /* see [cell]; a plain reserve's owner checks them at each update */
    cnt_impl_word last;  /* the final value, or CNT_IMPL_UNDECIDED while a plain reserve is live */
    cnt_impl_word size;  /* countermax as the level has counted it; written under its lock */
    cnt_impl_word mark;  /* of the last multi-word CAS that included `value` */
    cnt_impl_word share; /* the policy's bound on its spare, at the draw */
    cnt_impl_word level; /* whose list it is in, or 0; written under that level's lock */
    cnt_impl_word next;  /* in that list */
} cnt_impl_cell;

/* What the limits keep for each thread, at the head of its block. */
enum { CNT_IMPL_READY, CNT_IMPL_REQUESTED, CNT_IMPL_ACKNOWLEDGED };
typedef struct cnt_impl_limit_state {
    cnt_impl_word state;      /* of a theft by signal: one of the three above */
    cnt_impl_word updating;   /* the thread is inside an update of a cnt_signal */
    cnt_impl_word robbed;     /* it may still load from a cell of a destroyed quota */
    uint32_t lowest, highest; /* the offsets between which its cells have had reserves, or 0 */
    uint32_t warm_up;         /* reserves that it has been denied for being new */
} cnt_impl_limit_state;

/* A call that waits for units, or for a drain. The lock of its quota's tree guards it. */
typedef struct cnt_impl_waiter {
    struct cnt_impl_waiter *child, *sibling, *before; /* in a heap */
    struct cnt_impl_waiter *next, **back;             /* among the waiters of its quota */
    struct cnt_impl_level *quota;
    struct cnt_impl_level *at; /* the level in whose heap it is */
    struct cnt_impl_runtime *home;
    const void *root;                 /* the key of that lock; NULL if it never waited */
    void (*done)(void *, cnt_status); /* NULL for a thread that sleeps */
    void *context;
    uint64_t n, ticket, fork_generation;
    uint64_t since;    /* the time at which it came, if a level on its path allowed barging */
    cnt_status status; /* CNT_PENDING until it is answered */
    bool drain;
    bool woken; /* its thread has been or is being woken, and has not gone back to sleep */
} __attribute__((aligned(8))) cnt_impl_waiter;

/* Waiters, by their tickets. */
typedef struct cnt_impl_heap {
    cnt_impl_waiter *first, *last;
} cnt_impl_heap;

/* How many reserves, or waiters, there are at and below a level, and which children have any. */
enum { CNT_IMPL_RESERVES, CNT_IMPL_WAITERS };
typedef struct cnt_impl_subtree_index {
    cnt_impl_word count;
    struct cnt_impl_level *first, *next, **back;
} cnt_impl_subtree_index;

/* A pause that grows if its cause recurs: see [policy]. */
typedef struct cnt_impl_cooldown {
    cnt_impl_word left, backoff;
} cnt_impl_cooldown;

/* A limit, or one quota of a tree. Only the holder of the tree's lock touches what is not a word,
 * but for the parent, which is fixed. An operation without the lock seldom needs the ledger. */
typedef struct cnt_impl_level {
    cnt_impl_place place;
    cnt_impl_word word, ceiling, version; /* see [level] */
    cnt_impl_word operations;             /* see [policy] */
    struct cnt_impl_level *parent;
    cnt_impl_word limit;
    struct {
        cnt_impl_word form;     /* see [layout-source] */
        cnt_impl_word claim;    /* while the word is locked */
        cnt_impl_word reserved; /* the countermaxes of all reserves at and below this level */
        cnt_impl_word helped;   /* a thread has removed another's mark from the word */
        cnt_impl_word peak;
        cnt_impl_word tolerance; /* plus 1; 0 if the level is not tracked */
        cnt_impl_word cap;       /* on a countermax, plus 1; 0 for the flavour's own */
        cnt_impl_word sampled_at, reclaim_pressure; /* see [policy] */
        cnt_impl_cooldown after_theft, after_sweep;
        cnt_impl_word exits; /* the threads that had ended when a cnt_approx last collected */
        cnt_impl_word fork_generation; /* of its waiters */
        cnt_impl_word strict_from;     /* the time at which barging past the first waiter ends */
        cnt_impl_word held, children;  /* kept by CNT_DEBUG alone */
        cnt_impl_subtree_index below[2] __attribute__((aligned(8))); /* which spares i386 a note */
        uint64_t rounds;                                             /* at a root: see [sweep] */
        uint64_t max_wait;   /* see cnt_quota_allow_barging */
        uint64_t tickets;    /* at a root: how many the tree's waiters have drawn */
        uint64_t largest;    /* no waiter at or below this level asks for more */
        size_t requests;     /* those of the waiters at or below it that have a function */
        cnt_impl_word cells; /* the address of the first in its list, or 0 */
        cnt_impl_heap waiters, drains;
        cnt_impl_waiter *passed; /* the waiter that has gone on from here to an ancestor */
        cnt_impl_waiter *direct; /* the waiters that called this quota itself */
    } ledger;
} cnt_impl_level;

#define CNT_IMPL_RESERVE_MAX (UINT64_C(1) << 30)
#define CNT_IMPL_LIMIT_INIT(kind, limit) \
    { \
        { \
            CNT_IMPL_PLACE_INIT(kind), 0, 0, 0, 0, NULL, CNT_IMPL_CHECKED(limit), \
                CNT_IMPL_EMPTY_LEDGER \
        } \
    }
#define CNT_IMPL_EMPTY_LEDGER \
    { \
        CNT_IMPL_FORM(CNT_IMPL_FORM_LIMIT), 0, 0, 0, 0, 0, 0, 0, 0, {0, 0}, {0, 0}, 0, 0, 0, 0, 0, \
            {{0, NULL, NULL, NULL}, {0, NULL, NULL, NULL}}, 0, 0, 0, 0, 0, 0, {NULL, NULL}, \
            {NULL, NULL}, NULL, NULL \
    }

/* [layout-quota] The layouts of the public types of limits and quotas -------------------------- */

struct cnt_approx {
    cnt_impl_level core;
};

#define CNT_APPROX_INIT(limit) CNT_IMPL_LIMIT_INIT(CNT_IMPL_APPROX, limit)

struct cnt_exact {
    cnt_impl_level core;
};

#define CNT_EXACT_INIT(limit) CNT_IMPL_LIMIT_INIT(CNT_IMPL_EXACT, limit)

struct cnt_quota {
    cnt_impl_level core;
};

#define CNT_QUOTA_INIT(limit) CNT_IMPL_LIMIT_INIT(CNT_IMPL_QUOTA, limit)

struct cnt_request {
    cnt_impl_waiter core;
};

#if CNT_HAS_SIGNAL
struct cnt_signal {
    cnt_impl_level core;
};

#define CNT_SIGNAL_INIT(limit) CNT_IMPL_LIMIT_INIT(CNT_IMPL_SIGNAL, limit)
#else
#define CNT_SIGNAL_INIT(limit) CNT_EXACT_INIT(limit)
#endif

/* [layout-pool] The layouts of cnt_pool and cnt_seat ------------------------------------------- */

#if CNT_HAS_POOL
typedef struct cnt_impl_pool_account {
    cnt_impl_word pair;     /* the seat's reserve: room << 32 | count */
    cnt_impl_word base;     /* the units that it holds in no count */
    cnt_impl_word undo;     /* base before the step in progress */
    cnt_impl_word sequence; /* of a seqlock: odd during a step */
    cnt_impl_word owner;    /* the identity of a process, or 0 */
    char apart[88];
} cnt_impl_pool_account;

struct cnt_pool {
    cnt_impl_word magic, layout, limit;
    cnt_impl_word domain;        /* the boot and the PID namespace in which identities hold, or 0 */
    cnt_impl_word top;           /* no seat from this one on has been used */
    cnt_impl_word reaped_at;     /* when a refused caller last checked for dead processes */
    cnt_impl_word ledger_domain; /* the domain for which the accounts were last emptied */
    /* The seat at which refused callers go on, by their `lacks_proc`. Any value will do. */
    cnt_impl_word reap_from[2] __attribute__((aligned(8)));
    char apart[56];
    cnt_impl_word shared; /* a pair for all seats, which names the one that owns its count */
    cnt_impl_word lock;   /* the identity of its holder, or 0 */
    cnt_impl_word claim;  /* every base, count and room; the limit bounds this */
    cnt_impl_word users;  /* the seats that have an owner */
    cnt_impl_word theft_cooldown; /* locked operations to go before reserves are lent again */
    char further[88];
    /* A bit for each seat that has a reserve. The attribute spares i386 a note from gcc. */
    cnt_impl_word lent[CNT_POOL_SEATS / 64] __attribute__((aligned(8)));
    cnt_impl_pool_account accounts[CNT_POOL_SEATS];
};

struct cnt_seat {
    cnt_impl_pool_account *account;
    const bool *here; /* true in the process that joined, and false in its forked children */
    cnt_pool *pool;
    uint64_t identity;
    cnt_impl_word lacks_proc; /* its last check for dead processes could not use /proc */
    /* Without MADV_WIPEONFORK `here` is always false. These then name the runtime that joined, and
     * its generation at the time. Otherwise they are 0. */
    uintptr_t joined_in;
    uint64_t fork_generation;
};
#endif

/* [layout-metric] The layouts of extremes and histograms --------------------------------------- */

#ifndef CNT_NO_METRICS
/* The core of cnt_max and cnt_min. It holds keys, ordered so that the larger one wins. */
typedef struct cnt_impl_extreme {
    cnt_impl_place place;
    cnt_impl_word shared;
    cnt_impl_word saw_zero; /* in every other word, the key 0 stands for nothing seen */
    cnt_impl_word flip;     /* for the export: what makes keys of its values, once it has any */
} cnt_impl_extreme;

struct cnt_max {
    cnt_impl_extreme core;
};

struct cnt_min {
    cnt_impl_extreme core;
};

/* A histogram's words: the low 64 bits of its sum, that sum divided by 2^61, and its buckets. */
enum { CNT_IMPL_TALLY_SUM, CNT_IMPL_TALLY_CARRIES, CNT_IMPL_TALLY_BUCKETS };

struct cnt_hist {
    cnt_impl_place place;
    size_t bound_count;
    int64_t bounds[CNT_HIST_MAX_BOUNDS];
    /* The attribute spares i386 a note from gcc. */
    cnt_impl_word shared[CNT_IMPL_TALLY_BUCKETS + CNT_HIST_MAX_BOUNDS + 1]
        __attribute__((aligned(8)));
};

/* The number of the bounds. It does not compile if they are too many. */
#ifdef __cplusplus
extern "C++" {
template <typename... cnt_impl_bounds>
char (&cnt_impl_one_each(cnt_impl_bounds...))[sizeof...(cnt_impl_bounds)];
}
#define CNT_IMPL_COUNT_OF(...) sizeof(cnt_impl_one_each(__VA_ARGS__))
#else
#define CNT_IMPL_COUNT_OF(...) (sizeof((int64_t[]){__VA_ARGS__}) / sizeof(int64_t))
#endif
#define CNT_IMPL_BOUND_COUNT(...) \
    sizeof(char[CNT_IMPL_COUNT_OF(__VA_ARGS__) <= CNT_HIST_MAX_BOUNDS \
                    ? (int)CNT_IMPL_COUNT_OF(__VA_ARGS__) \
                    : -1])
#define CNT_HIST_INIT(...) \
    { \
        CNT_IMPL_PLACE_INIT(0), CNT_IMPL_BOUND_COUNT(__VA_ARGS__), {__VA_ARGS__}, { 0 } \
    }

enum { CNT_IMPL_LOGHIST_ROW = 64, CNT_IMPL_LOGHIST_ROWS = 59 };

struct cnt_loghist {
    struct {
        cnt_impl_word form;
        int64_t lowest, highest;
    } core;
    struct {
        cnt_impl_place rows[CNT_IMPL_LOGHIST_ROWS], ends;
        cnt_impl_word shared;  /* the address of the shared rows: see [loghist] */
        cnt_impl_word backoff; /* of their allocation: see [memory] */
        cnt_impl_word digits;  /* of the exported bounds, plus 1, once that is known */
        cnt_impl_word shared_ends[CNT_IMPL_TALLY_BUCKETS + 2] __attribute__((aligned(8)));
        cnt_impl_word coarse[CNT_IMPL_TALLY_BUCKETS + CNT_LOGHIST_MAX_BOUNDS + 1]
            __attribute__((aligned(8)));
    } state;
};

#define CNT_LOGHIST_INIT(lowest, highest) \
    CNT_IMPL_CORE_INIT(CNT_IMPL_FORM(CNT_IMPL_FORM_LOGHIST), (int64_t)(lowest), (int64_t)(highest))

/* Two histograms that have shared words alone: see [interval]. */
struct cnt_interval {
    const cnt_loghist *source;
    cnt_loghist before, last;
};
#endif

/* [layout-family] The layouts of families and of the export's types ---------------------------- */

#ifndef CNT_NO_METRICS
enum { CNT_IMPL_FAMILY_LEVELS = 12, CNT_IMPL_KEY_CLASSES = 11 };

/* The attributes spare i386 a note from gcc. */
typedef struct cnt_impl_family {
    const char *names[CNT_FAMILY_MAX_LABELS + 1];
    cnt_impl_word forms[5] __attribute__((aligned(8)));
    const int64_t *bounds;
    size_t bound_count;
    int64_t lowest, highest;
    cnt_impl_word cap;
    cnt_impl_place place; /* from here on, all is zero until the first use */
    cnt_impl_word table, overflowed, size, moves, backoff;
    struct cnt_impl_series_arena *arena;
    struct cnt_impl_series *first[CNT_IMPL_FAMILY_LEVELS], *removed[CNT_IMPL_KEY_CLASSES];
} cnt_impl_family;

struct cnt_stat_family {
    cnt_impl_family core;
    cnt_stat overflow;
};

struct cnt_gauge_family {
    cnt_impl_family core;
    cnt_gauge overflow;
};

struct cnt_hist_family {
    cnt_impl_family core;
    struct {
        cnt_hist overflow;
        int64_t bounds[CNT_HIST_MAX_BOUNDS];
    } rest;
};

struct cnt_loghist_family {
    cnt_impl_family core;
    cnt_loghist overflow;
};

#define CNT_IMPL_FAMILY_FORMS \
    { \
        CNT_IMPL_FORM(CNT_IMPL_FORM_STAT_FAMILY), CNT_IMPL_FORM(CNT_IMPL_FORM_STAT_FAMILY_GAUGE), \
            CNT_IMPL_FORM(CNT_IMPL_FORM_GAUGE_FAMILY), CNT_IMPL_FORM(CNT_IMPL_FORM_HIST_FAMILY), \
            CNT_IMPL_FORM(CNT_IMPL_FORM_LOGHIST_FAMILY) \
    }
#define CNT_IMPL_FAMILY_INIT(bounds, count, lowest, highest, ...) \
    CNT_IMPL_CORE_INIT({__VA_ARGS__}, CNT_IMPL_FAMILY_FORMS, bounds, count, (int64_t)(lowest), \
                       (int64_t)(highest), CNT_FAMILY_DEFAULT_CAP, CNT_IMPL_PLACE_INIT(0), 0, 0, \
                       0, 0, 0, NULL, {NULL}, {NULL})

#define CNT_FAMILY_INIT(...) CNT_IMPL_FAMILY_INIT(NULL, 0, 0, INT64_MAX, __VA_ARGS__)
#define CNT_HIST_FAMILY_INIT(bounds, count, ...) \
    CNT_IMPL_FAMILY_INIT(bounds, count, 0, INT64_MAX, __VA_ARGS__)
#define CNT_LOGHIST_FAMILY_INIT(lowest, highest, ...) \
    CNT_IMPL_FAMILY_INIT(NULL, 0, lowest, highest, __VA_ARGS__)

struct cnt_function {
    cnt_reader *read;
    void *context;
    cnt_impl_word forms[2] __attribute__((aligned(8)));
};

#define CNT_FUNCTION_INIT(reader, context) \
    { \
        reader, context, { \
            CNT_IMPL_FORM(CNT_IMPL_FORM_FUNCTION), CNT_IMPL_FORM(CNT_IMPL_FORM_FUNCTION + 1) \
        } \
    }

struct cnt_collector {
    cnt_collect *collect;
    void *context;
    cnt_impl_word forms[3] __attribute__((aligned(8)));
};

#define CNT_COLLECTOR_INIT(collect, context) \
    { \
        collect, context, { \
            CNT_IMPL_FORM(CNT_IMPL_FORM_COLLECTOR), CNT_IMPL_FORM(CNT_IMPL_FORM_COLLECTOR + 1), \
                CNT_IMPL_FORM(CNT_IMPL_FORM_COLLECTOR + 2) \
        } \
    }

struct cnt_registry {
    cnt_impl_word home; /* as in cnt_impl_place, with no kind */
    uint64_t serials;
    struct cnt_impl_entry *entries; /* the rest is that of [index] */
    uint32_t capacity, used, count, first_free, roots[2];
};
#endif

/* [os-symbol] The symbols of the functions --------------------------------------------------------
 *
 * CNT_PREFIX renames every symbol.
 *
 * On ELF systems a function's own symbol is protected; see [os-link]. Code that is not
 * position-independent cannot take the address of such a function in a shared library. So each has
 * a second symbol, of default visibility, which only that code uses. tests/compilers checks that
 * the list is complete. */

#if !defined(CNT_STATIC) && !defined(CNT_IMPL_MODEL)
/* clang-format off */
#if CNT_HAS_POOL
#define CNT_IMPL_EACH_POOL_FUNCTION(F) \
    F(cnt_pool_init) F(cnt_pool_check) F(cnt_pool_read) F(cnt_pool_limit) F(cnt_pool_set_limit) \
    F(cnt_pool_open) F(cnt_pool_reap) F(cnt_pool_join) F(cnt_seat_held) F(cnt_seat_leave)
#else
#define CNT_IMPL_EACH_POOL_FUNCTION(F)
#endif
#ifndef CNT_NO_METRICS
#define CNT_IMPL_EACH_METRICS_FUNCTION(F) \
    F(cnt_max_init) F(cnt_max_destroy) F(cnt_max_read) F(cnt_max_take) F(cnt_max_try_read) \
    F(cnt_max_try_take) F(cnt_min_init) F(cnt_min_destroy) F(cnt_min_read) F(cnt_min_take) \
    F(cnt_min_try_read) F(cnt_min_try_take) F(cnt_hist_init) F(cnt_hist_exponential) \
    F(cnt_hist_destroy) F(cnt_hist_snapshot) F(cnt_hist_count) F(cnt_hist_sum) \
    F(cnt_hist_quantile) F(cnt_loghist_init) F(cnt_loghist_destroy) F(cnt_loghist_snapshot) \
    F(cnt_loghist_count) F(cnt_loghist_sum) F(cnt_loghist_quantile) F(cnt_hist_family_init) \
    F(cnt_loghist_family_init) F(cnt_function_init) F(cnt_format_prometheus) F(cnt_registry_init) \
    F(cnt_registry_destroy) F(cnt_register) F(cnt_register_explain) F(cnt_unregister) \
    F(cnt_write_prometheus) F(cnt_visit) F(cnt_collector_init) F(cnt_emit) F(cnt_interval_init) \
    F(cnt_interval_destroy) F(cnt_interval_advance) F(cnt_interval_quantile)
#else
#define CNT_IMPL_EACH_METRICS_FUNCTION(F)
#endif
#define CNT_IMPL_EACH_FUNCTION(F) \
    F(cnt_strerror) F(cnt_thread_attach) F(cnt_thread_detach) F(cnt_enter_sandbox) \
    F(cnt_stat_init) F(cnt_stat_destroy) \
    F(cnt_stat_read) F(cnt_stat_take) F(cnt_read_many) \
    F(cnt_eventual_init) F(cnt_eventual_draining_init) \
    F(cnt_eventual_destroy) F(cnt_eventual_read) F(cnt_aggregator_start) F(cnt_aggregator_stop) \
    F(cnt_refresh) F(cnt_sloppy_init) F(cnt_sloppy_destroy) F(cnt_sloppy_read) \
    F(cnt_sloppy_error_bound) F(cnt_sloppy_compare) F(cnt_striped_init) F(cnt_striped_destroy) \
    F(cnt_striped_read) F(cnt_striped_take) F(cnt_approx_init) F(cnt_approx_destroy) \
    F(cnt_approx_set_reserve_cap) F(cnt_exact_init) F(cnt_exact_destroy) F(cnt_signal_install) \
    F(cnt_signal_init) F(cnt_signal_destroy) F(cnt_quota_init) F(cnt_quota_init_child) \
    F(cnt_quota_destroy) F(cnt_quota_try_explain) F(cnt_quota_close) F(cnt_quota_drain) \
    F(cnt_quota_track) F(cnt_quota_read_fast) F(cnt_quota_error_bound) F(cnt_quota_peak) \
    F(cnt_quota_take_peak) F(cnt_quota_force_acquire) F(cnt_quota_acquire_async) \
    F(cnt_quota_drain_async) F(cnt_request_cancel) \
    F(cnt_quota_allow_barging) F(cnt_quota_transfer) F(cnt_quota_available) F(cnt_quota_waiting) \
    CNT_IMPL_EACH_POOL_FUNCTION(F) CNT_IMPL_EACH_METRICS_FUNCTION(F)
#define CNT_IMPL_EACH_PRIVATE_SYMBOL(F) \
    F(cnt_impl_self) F(cnt_impl_runtime_thread) F(cnt_impl_local_find_slowly) \
    F(cnt_impl_local_add_slowly) F(cnt_impl_stat_add_slowly) F(cnt_impl_eventual_add_slowly) \
    F(cnt_impl_sloppy_add_slowly) F(cnt_impl_striped_add_slowly) F(cnt_impl_cell_settle) \
    F(cnt_impl_charge_add) F(cnt_impl_charge_sub) F(cnt_impl_limit_read) F(cnt_impl_limit_resize) \
    F(cnt_impl_wait_acquire) F(cnt_impl_pool_acquire_slowly) F(cnt_impl_pool_release_slowly) \
    F(cnt_impl_extreme_raise) F(cnt_impl_hist_add_slowly) F(cnt_impl_loghist_add_slowly) \
    F(cnt_impl_family_init) F(cnt_impl_family_destroy) F(cnt_impl_family_find) \
    F(cnt_impl_family_find_sized) F(cnt_impl_family_remove)
/* clang-format on */

#define CNT_IMPL_PASTE(a, b) a##b
#define CNT_IMPL_JOIN(a, b) CNT_IMPL_PASTE(a, b)
#ifdef CNT_PREFIX
#define CNT_IMPL_SYMBOL(name) CNT_IMPL_JOIN(CNT_PREFIX, name)
#else
#define CNT_IMPL_SYMBOL(name) name
#endif
#define CNT_IMPL_SECOND_SYMBOL(name) CNT_IMPL_SYMBOL(cnt_impl_no_pic_##name)
#define CNT_IMPL_PRAGMA(text) _Pragma(#text)
#define CNT_IMPL_RENAME(name, symbol) CNT_IMPL_PRAGMA(redefine_extname name symbol)
#define CNT_IMPL_USE_FIRST(name) CNT_IMPL_RENAME(name, CNT_IMPL_SYMBOL(name))
#define CNT_IMPL_USE_SECOND(name) CNT_IMPL_RENAME(name, CNT_IMPL_SECOND_SYMBOL(name))

#if defined(__ELF__) && !defined(__PIC__)
CNT_IMPL_EACH_FUNCTION(CNT_IMPL_USE_SECOND)
#elif defined(CNT_PREFIX)
CNT_IMPL_EACH_FUNCTION(CNT_IMPL_USE_FIRST)
#endif
#ifdef CNT_PREFIX
CNT_IMPL_EACH_PRIVATE_SYMBOL(CNT_IMPL_USE_FIRST)
#endif
#endif

/* [fast-part] Finding the calling thread's part of a counter --------------------------------------
 *
 * The part is at the slot's offset in the thread's block. A counter keeps that offset plus a
 * cookie, which no other copy of cnt in the process has: see [cookie].
 *
 * A slot that lies within every block has the near cookie, and a thread's window is a biased base:
 * the address of its block less that cookie. Their sum is under CNT_IMPL_REACH only if the counter
 * has a slot, the thread has a block, and the cookies cancel. Any other slot has the far cookie,
 * and is checked against the size of the block. */

#define CNT_IMPL_REACH (UINT64_C(1) << (sizeof(void *) < 8 ? 32 : 48))
#define CNT_IMPL_SHUT CNT_IMPL_REACH /* a window that no slot cancels */
/* In a slot whose word takes atomic updates. It puts the offset past the end of any block. */
#define CNT_IMPL_ATOMIC (UINT64_C(1) << 28)

typedef struct cnt_impl_thread {
    uint64_t window;
    uint64_t origin;    /* the window plus the far cookie */
    uint64_t size;      /* of its block, or 0 */
    char *block;        /* or NULL */
    uint64_t trial_end; /* the time by which it must prove busy, to get a block for a limit */
    uint32_t trial_operations; /* those that it has made so far: see [policy] */
    uint32_t backoff;   /* updates that go to shared words before it asks for storage again */
    uint8_t descriptor; /* the index of the last one that it used: see [mcas] */
    bool hurried;       /* wants storage only if it need not wait for the runtime's mutex */
    uint16_t locks;     /* how many of the library's it holds */
    bool allocating;    /* is inside the allocator, which may itself count with cnt */
} cnt_impl_thread;

#define CNT_IMPL_DETACHED \
    { CNT_IMPL_SHUT, 0, 0, NULL, 0, 0, 0, 0, false, 0, false }

#ifndef CNT_IMPL_MODEL
#ifdef CNT_STATIC
static CNT_IMPL_THREAD_LOCAL cnt_impl_thread cnt_impl_self CNT_IMPL_TLS_MODEL = CNT_IMPL_DETACHED;
#else
__extension__ extern CNT_IMPL_THREAD_LOCAL cnt_impl_thread cnt_impl_self CNT_IMPL_TLS_MODEL;
#endif
#endif

CNT_EXTERN cnt_impl_thread *cnt_impl_runtime_thread(void);

#ifdef CNT_FIBER_SAFE
/* Inline, the compiler would keep one thread's TLS address across a switch to another. */
#define CNT_IMPL_SELF (*cnt_impl_runtime_thread())
#else
#define CNT_IMPL_SELF cnt_impl_self
#endif

/* For updates that come several at a time. To the compiler the address of a variable is cheap, so
 * in a shared library it would call the loader again for each. clang does share the result of an
 * asm without side effects, and gcc that of a call. */
#if CNT_IMPL_HAS_TLS_CALL && !defined(CNT_FIBER_SAFE)
#if CNT_IMPL_HAS_CLANG
CNT_IMPL_INLINE
#else
static __attribute__((noinline, nothrow, unused))
#endif
__attribute__((const)) cnt_impl_thread *cnt_impl_part_self(void) {
    cnt_impl_thread *self = &cnt_impl_self;
    __asm__("" : "+r"(self));
    return self;
}
#else
#define cnt_impl_part_self() (&CNT_IMPL_SELF)
#endif

/* The head of the calling thread's block, or NULL. */
static inline cnt_impl_limit_state *cnt_impl_part_limit_state(void) {
    return (cnt_impl_limit_state *)(void *)CNT_IMPL_SELF.block;
}

/* Acquire: pairs with cnt_impl_slot_publish, so we see that a reused slot was zeroed. */
static inline uint64_t cnt_impl_part_slot(const cnt_impl_place *place) {
    return CNT_IMPL_LOAD(&place->slot, ACQUIRE);
}

/* Finds the calling thread's part of a counter, if it has one that takes plain stores. */
CNT_IMPL_INLINE bool cnt_impl_part_locate_in(const cnt_impl_thread *self,
                                             const cnt_impl_place *place, void **part) {
    uint64_t address = cnt_impl_part_slot(place) + self->window;
    if (!CNT_IMPL_LIKELY(address < CNT_IMPL_REACH)) {
        uint64_t offset = address - self->origin;
        if (!CNT_IMPL_LIKELY(offset < self->size))
            return false;
        address = (uintptr_t)self->block + offset;
    }
    *part = (void *)(uintptr_t)address;
    return true;
}

CNT_IMPL_INLINE bool cnt_impl_part_locate(const cnt_impl_place *place, void **part) {
    return cnt_impl_part_locate_in(&CNT_IMPL_SELF, place, part);
}

/* The same for a part that takes atomic updates. */
static inline bool cnt_impl_part_locate_atomic(const cnt_impl_place *place, void **part) {
    const cnt_impl_thread *self = &CNT_IMPL_SELF;
    uint64_t offset = cnt_impl_part_slot(place) + self->window - self->origin - CNT_IMPL_ATOMIC;
    *part = (void *)(uintptr_t)((uintptr_t)self->block + offset);
    return offset < self->size;
}

static inline unsigned cnt_impl_part_kind(const cnt_impl_place *place) {
    return (unsigned)(CNT_IMPL_LOAD(&place->home, RELAXED) & 7);
}

static inline void cnt_impl_part_bump(cnt_impl_word *word, uint64_t n) { CNT_IMPL_BUMP(word, n); }

static inline int64_t cnt_impl_part_negate(int64_t n) { return (int64_t)(0 - (uint64_t)n); }

/* [fast-sum] Updating cnt_stat, cnt_eventual, cnt_sloppy and cnt_gauge ------------------------- */

/* A thread's words in a cnt_sloppy: the sum of its updates, which the fast path keeps from LOW to
 * under HIGH. All three wrap. While they are equal the range is empty, and OWNER is 0; otherwise
 * that is the address of the counter. See [sloppy]. */
enum { CNT_IMPL_SUM, CNT_IMPL_LOW, CNT_IMPL_HIGH, CNT_IMPL_OWNER, CNT_IMPL_SLOPPY_WORDS };

CNT_EXTERN cnt_impl_word *cnt_impl_local_find_slowly(cnt_stat *stats, size_t count);
CNT_EXTERN void cnt_impl_local_add_slowly(cnt_stat *c, int64_t n);
CNT_EXTERN void cnt_impl_stat_add_slowly(cnt_stat *c, uint64_t n);
CNT_EXTERN void cnt_impl_eventual_add_slowly(cnt_eventual *c, uint64_t n);
CNT_EXTERN void cnt_impl_sloppy_add_slowly(cnt_sloppy *c, uint64_t n);

static inline void cnt_stat_add(cnt_stat *c, int64_t n) {
    void *word;
    if (cnt_impl_part_locate_in(cnt_impl_part_self(), &c->place, &word))
        cnt_impl_part_bump((cnt_impl_word *)word, (uint64_t)n);
    else
        cnt_impl_stat_add_slowly(c, (uint64_t)n);
}

/* The word before a run tells the thread how many of its counters lie in its block. */
static inline cnt_local cnt_local_of(cnt_stat *stats, size_t count) {
    cnt_local local = {NULL, stats};
    void *first;
    if (CNT_IMPL_LIKELY(count) && cnt_impl_part_locate(&stats->place, &first) &&
        CNT_IMPL_LIKELY(CNT_IMPL_LOAD(&stats->place.home, RELAXED) & CNT_IMPL_LEADS_RUN) &&
        CNT_IMPL_LIKELY(CNT_IMPL_LOAD((cnt_impl_word *)first - 1, RELAXED) >= count)) {
        local.words = (cnt_impl_word *)first;
        if (!first)
            __builtin_unreachable(); /* so the updates that follow need no test */
    } else {
        local.words = cnt_impl_local_find_slowly(stats, count);
    }
    return local;
}

static inline void cnt_local_add(cnt_local local, size_t index, int64_t n) {
    if (CNT_IMPL_LIKELY(local.words))
        cnt_impl_part_bump(&local.words[index], (uint64_t)n);
    else
        cnt_impl_local_add_slowly(&local.stats[index], n);
}

static inline void cnt_eventual_add(cnt_eventual *c, int64_t n) {
    void *word;
    if (cnt_impl_part_locate_in(cnt_impl_part_self(), &c->sum.place, &word))
        cnt_impl_part_bump((cnt_impl_word *)word, (uint64_t)n);
    else if (cnt_impl_part_locate_atomic(&c->sum.place, &word))
        CNT_IMPL_ADD((cnt_impl_word *)word, (uint64_t)n, RELAXED);
    else
        cnt_impl_eventual_add_slowly(c, (uint64_t)n);
}

static inline void cnt_sloppy_add(cnt_sloppy *c, int64_t n) {
    void *found;
    if (cnt_impl_part_locate_in(cnt_impl_part_self(), &c->place, &found)) {
        cnt_impl_word *words = (cnt_impl_word *)found;
        uint64_t sum = CNT_IMPL_LOAD(&words[CNT_IMPL_SUM], RELAXED) + (uint64_t)n;
        /* Only the end that n heads for can be passed, and then the distance has the sign of n. */
        uint64_t end = CNT_IMPL_LOAD(&words[n < 0 ? CNT_IMPL_LOW : CNT_IMPL_HIGH], RELAXED);
        if (CNT_IMPL_LIKELY(((int64_t)(sum - end) ^ n) < 0)) {
            CNT_IMPL_STORE(&words[CNT_IMPL_SUM], sum, RELEASE); /* see cnt_sloppy_read */
            return;
        }
    }
    cnt_impl_sloppy_add_slowly(c, (uint64_t)n);
}

static inline void cnt_stat_sub(cnt_stat *c, int64_t n) {
    cnt_stat_add(c, cnt_impl_part_negate(n));
}
static inline void cnt_eventual_sub(cnt_eventual *c, int64_t n) {
    cnt_eventual_add(c, cnt_impl_part_negate(n));
}
static inline void cnt_sloppy_sub(cnt_sloppy *c, int64_t n) {
    cnt_sloppy_add(c, cnt_impl_part_negate(n));
}
static inline int64_t cnt_eventual_read_fast(const cnt_eventual *c) {
    return (int64_t)CNT_IMPL_LOAD(&c->published, RELAXED);
}
static inline int64_t cnt_sloppy_read_fast(const cnt_sloppy *c) {
    return (int64_t)(CNT_IMPL_LOAD(&c->moved, RELAXED) + CNT_IMPL_LOAD(&c->shared, RELAXED));
}

static inline void cnt_gauge_set(cnt_gauge *g, int64_t v) {
    CNT_IMPL_STORE(&g->word, (uint64_t)v, RELAXED);
}
static inline void cnt_gauge_init(cnt_gauge *g) { cnt_gauge_set(g, 0); }
static inline void cnt_gauge_destroy(cnt_gauge *g) { cnt_gauge_set(g, 0); }
static inline void cnt_gauge_add(cnt_gauge *g, int64_t n) {
    CNT_IMPL_ADD(&g->word, (uint64_t)n, RELAXED);
}
static inline void cnt_gauge_sub(cnt_gauge *g, int64_t n) {
    cnt_gauge_add(g, cnt_impl_part_negate(n));
}
static inline int64_t cnt_gauge_read(const cnt_gauge *g) {
    return (int64_t)CNT_IMPL_LOAD(&g->word, RELAXED);
}
static inline int64_t cnt_gauge_take(cnt_gauge *g) { return (int64_t)CNT_IMPL_SWAP(&g->word, 0); }

/* [fast-striped] Updating cnt_striped ---------------------------------------------------------- */

/* The caller finds the CPU, so only a program that has a cnt_striped needs glibc 2.35 to start. */
CNT_EXTERN void cnt_impl_striped_add_slowly(cnt_striped *c, uint64_t n, int cpu);

static inline void cnt_striped_add(cnt_striped *c, int64_t n) {
    if (!CNT_IMPL_LIKELY(
            cnt_impl_cpu_try_add((char *)c + offsetof(cnt_impl_striped_line, plain), (uint64_t)n)))
        cnt_impl_striped_add_slowly(c, (uint64_t)n, cnt_impl_cpu_peek());
}

static inline void cnt_striped_sub(cnt_striped *c, int64_t n) {
    cnt_striped_add(c, cnt_impl_part_negate(n));
}

/* [fast-limit] Updating limits and quotas ------------------------------------------------------ */

#define CNT_IMPL_HALF UINT64_C(0x7fffffff)          /* of a packed reserve */
#define CNT_IMPL_SIGNS UINT64_C(0x8000000080000000) /* of the halves of a plain reserve */

/* A level's word has the flags of [level] in its lowest bits, where an instruction can hold their
 * masks. Above them is the spare; in a limit, the counter and then the spare. */
#define CNT_IMPL_FLAG_BITS 9
#define CNT_IMPL_WORD_BITS 27         /* of each of those two; a quota's spare has twice as many */
#define CNT_IMPL_ALL_ROOM UINT64_C(1) /* a flag: the level has no room but that spare */

CNT_EXTERN bool cnt_impl_cell_settle(cnt_impl_cell *cell, uint64_t value);
CNT_EXTERN cnt_impl_level *cnt_impl_charge_add(cnt_impl_level *c, uint64_t n, unsigned kind);
CNT_EXTERN cnt_impl_level *cnt_impl_charge_sub(cnt_impl_level *c, uint64_t n, unsigned kind);
CNT_EXTERN uint64_t cnt_impl_limit_read(const cnt_impl_level *c);
CNT_EXTERN cnt_status cnt_impl_limit_resize(cnt_impl_level *c, uint64_t limit, unsigned kind);
CNT_EXTERN cnt_status cnt_impl_wait_acquire(cnt_quota *q, uint64_t n, uint64_t timeout_ns);

/* How far the counter of a packed reserve can rise or fall. */
CNT_IMPL_INLINE uint64_t cnt_impl_limit_headroom(uint64_t pair, bool add) {
    return (add ? (pair >> 32) - pair : pair) & CNT_IMPL_HALF;
}

/* The textbook's CAS fast path. The CAS fails only if a thief has taken the pair. */
CNT_IMPL_INLINE bool cnt_impl_limit_try_packed(cnt_impl_cell *cell, uint64_t n, bool add) {
    uint64_t pair = CNT_IMPL_LOAD(&cell->value, RELAXED);
    return CNT_IMPL_LIKELY(n <= cnt_impl_limit_headroom(pair, add)) &&
           CNT_IMPL_LIKELY(CNT_IMPL_CAS(&cell->value, &pair, add ? pair + n : pair - n));
}

/* An operation moves n from one half of a plain reserve to the other, and fits if neither goes
 * negative. Returns whether it does, and leaves the outcome in *value. */
CNT_IMPL_INLINE bool cnt_impl_limit_fits_plain(const cnt_impl_cell *cell, uint64_t n, bool add,
                                               uint64_t *value) {
    uint64_t step = (n << 32) - n, old = CNT_IMPL_LOAD(&cell->value, RELAXED);
    *value = add ? old - step : old + step;
    return CNT_IMPL_LIKELY(n - 1 < CNT_IMPL_RESERVE_MAX) &&
           CNT_IMPL_LIKELY(!(*value & CNT_IMPL_SIGNS));
}

/* The owner's half of theft by barrier; cnt_impl_theft_take is the other, and docs/theft.md
 * the argument. A cnt_approx is never robbed, so it may test for a revocation before it stores. */
CNT_IMPL_INLINE bool cnt_impl_limit_try_plain(cnt_impl_cell *cell, uint64_t n, bool add,
                                              bool stealable) {
    uint64_t value;
    if (!cnt_impl_limit_fits_plain(cell, n, add, &value) ||
        !CNT_IMPL_LIKELY(stealable ||
                         !((value | CNT_IMPL_LOAD(&cell->flags, RELAXED)) & CNT_IMPL_SIGNS)))
        return false;
    /* Release: pairs with the acquire in cnt_impl_cell_decide, so whoever is granted these units
     * sees our writes to the resource that they stand for. */
    CNT_IMPL_STORE(&cell->value, value, RELEASE);
    if (!stealable)
        return true;
    /* Keeps the store above the load. The thief's heavy fence does the same for the processor. */
    CNT_IMPL_LIGHT_FENCE();
    return CNT_IMPL_LIKELY(!CNT_IMPL_LOAD(&cell->flags, RELAXED)) ||
           cnt_impl_cell_settle(cell, value);
}

/* The update's half of theft by signal; cnt_impl_signal_answer is the handler's. gcc inlines it and
 * its caller as two short functions, but would not as one long one. */
static inline bool cnt_impl_limit_try_flagged(cnt_impl_cell *cell, uint64_t n, bool add) {
    cnt_impl_limit_state *own = cnt_impl_part_limit_state();
    uint64_t acknowledged = CNT_IMPL_ACKNOWLEDGED;
    CNT_IMPL_STORE(&own->updating, 1, RELAXED);
    CNT_IMPL_LIGHT_FENCE(); /* the three fences keep this order for our own signal handler */
    bool done = cnt_impl_limit_try_plain(cell, n, add, true);
    CNT_IMPL_LIGHT_FENCE();
    CNT_IMPL_STORE(&own->updating, 0, RELAXED);
    CNT_IMPL_LIGHT_FENCE();
    if (!CNT_IMPL_LIKELY(CNT_IMPL_LOAD(&own->state, RELAXED) != CNT_IMPL_ACKNOWLEDGED))
        CNT_IMPL_CAS(&own->state, &acknowledged, CNT_IMPL_READY);
    return done;
}

/* Tries the caller's own reserve. The kind is a constant, so one branch remains. */
CNT_IMPL_INLINE bool cnt_impl_limit_try_own(cnt_impl_level *c, unsigned kind, uint64_t n,
                                            bool add) {
    void *cell;
    if (!cnt_impl_part_locate(&c->place, &cell))
        return false;
    if (kind == CNT_IMPL_EXACT)
        return cnt_impl_limit_try_packed((cnt_impl_cell *)cell, n, add);
    if (kind == CNT_IMPL_SIGNAL)
        return cnt_impl_limit_try_flagged((cnt_impl_cell *)cell, n, add);
    return cnt_impl_limit_try_plain((cnt_impl_cell *)cell, n, add, kind == CNT_IMPL_QUOTA);
}

CNT_IMPL_INLINE unsigned cnt_impl_limit_spare_shift(bool quota) {
    return CNT_IMPL_FLAG_BITS + (quota ? 0 : CNT_IMPL_WORD_BITS);
}

CNT_IMPL_INLINE bool cnt_impl_limit_is_full(uint64_t word, uint64_t n, bool quota) {
    return (word & CNT_IMPL_ALL_ROOM) && n > word >> cnt_impl_limit_spare_shift(quota);
}

/* A limit works hardest when it is full, so that refusal is inline too. A cnt_signal leaves it to
 * the call, which takes no lock either, so that the rest stays short enough to be inlined. */
CNT_IMPL_INLINE bool cnt_impl_limit_try_add(cnt_impl_level *c, unsigned kind, uint64_t n) {
    return CNT_IMPL_LIKELY(cnt_impl_limit_try_own(c, kind, n, true)) ||
           ((kind == CNT_IMPL_SIGNAL || !cnt_impl_limit_is_full(CNT_IMPL_LOAD(&c->word, ACQUIRE), n,
                                                                kind == CNT_IMPL_QUOTA)) &&
            !cnt_impl_charge_add(c, n, kind));
}

CNT_IMPL_INLINE bool cnt_impl_limit_try_sub(cnt_impl_level *c, unsigned kind, uint64_t n) {
    return CNT_IMPL_LIKELY(cnt_impl_limit_try_own(c, kind, n, false)) ||
           !cnt_impl_charge_sub(c, n, kind);
}

/* A static initialiser cannot refuse a variable that is over the maximum, so that acts as 0. */
static inline uint64_t cnt_impl_limit_of(const cnt_impl_level *c) {
    uint64_t limit = CNT_IMPL_LOAD(&c->limit, ACQUIRE);
    return limit <= CNT_LIMIT_MAX ? limit : 0;
}

static inline bool cnt_approx_try_add(cnt_approx *c, uint64_t n) {
    return cnt_impl_limit_try_add(&c->core, CNT_IMPL_APPROX, n);
}
static inline bool cnt_approx_try_sub(cnt_approx *c, uint64_t n) {
    return cnt_impl_limit_try_sub(&c->core, CNT_IMPL_APPROX, n);
}
static inline uint64_t cnt_approx_read(const cnt_approx *c) {
    return cnt_impl_limit_read(&c->core);
}
static inline uint64_t cnt_approx_limit(const cnt_approx *c) { return cnt_impl_limit_of(&c->core); }
static inline cnt_status cnt_approx_set_limit(cnt_approx *c, uint64_t limit) {
    return cnt_impl_limit_resize(&c->core, limit, CNT_IMPL_APPROX);
}

static inline bool cnt_exact_try_add(cnt_exact *c, uint64_t n) {
    return cnt_impl_limit_try_add(&c->core, CNT_IMPL_EXACT, n);
}
static inline bool cnt_exact_try_sub(cnt_exact *c, uint64_t n) {
    return cnt_impl_limit_try_sub(&c->core, CNT_IMPL_EXACT, n);
}
static inline uint64_t cnt_exact_read(const cnt_exact *c) { return cnt_impl_limit_read(&c->core); }
static inline uint64_t cnt_exact_limit(const cnt_exact *c) { return cnt_impl_limit_of(&c->core); }
static inline cnt_status cnt_exact_set_limit(cnt_exact *c, uint64_t limit) {
    return cnt_impl_limit_resize(&c->core, limit, CNT_IMPL_EXACT);
}

#if CNT_HAS_SIGNAL
static inline bool cnt_signal_try_add(cnt_signal *c, uint64_t n) {
    return cnt_impl_limit_try_add(&c->core, CNT_IMPL_SIGNAL, n);
}
static inline bool cnt_signal_try_sub(cnt_signal *c, uint64_t n) {
    return cnt_impl_limit_try_sub(&c->core, CNT_IMPL_SIGNAL, n);
}
static inline uint64_t cnt_signal_read(const cnt_signal *c) {
    return cnt_impl_limit_read(&c->core);
}
static inline uint64_t cnt_signal_limit(const cnt_signal *c) { return cnt_impl_limit_of(&c->core); }
static inline cnt_status cnt_signal_set_limit(cnt_signal *c, uint64_t limit) {
    return cnt_impl_limit_resize(&c->core, limit, CNT_IMPL_SIGNAL);
}
#endif

static inline bool cnt_quota_try_acquire(cnt_quota *q, uint64_t n) {
    return cnt_impl_limit_try_add(&q->core, CNT_IMPL_QUOTA, n);
}
static inline cnt_status cnt_quota_acquire(cnt_quota *q, uint64_t n, uint64_t timeout_ns) {
    if (CNT_IMPL_LIKELY(cnt_impl_limit_try_own(&q->core, CNT_IMPL_QUOTA, n, true)))
        return CNT_OK;
    return cnt_impl_wait_acquire(q, n, timeout_ns);
}
static inline void cnt_quota_release(cnt_quota *q, uint64_t n) {
    (void)cnt_impl_limit_try_sub(&q->core, CNT_IMPL_QUOTA, n);
}
static inline uint64_t cnt_quota_read(const cnt_quota *q) { return cnt_impl_limit_read(&q->core); }
static inline uint64_t cnt_quota_limit(const cnt_quota *q) { return cnt_impl_limit_of(&q->core); }
static inline cnt_status cnt_quota_set_limit(cnt_quota *q, uint64_t limit) {
    return cnt_impl_limit_resize(&q->core, limit, CNT_IMPL_QUOTA);
}

/* [fast-pool] Acquiring and releasing within a seat's reserve ---------------------------------- */

#if CNT_HAS_POOL
#define CNT_IMPL_POOL_FROZEN (UINT64_C(1) << 63) /* of a pair: the lock's holder is changing it */

CNT_EXTERN bool cnt_impl_pool_acquire_slowly(cnt_seat *seat, uint64_t n);
CNT_EXTERN void cnt_impl_pool_release_slowly(cnt_seat *seat, uint64_t n);

static inline bool cnt_impl_pool_is_seated(const cnt_seat *seat) {
    return CNT_IMPL_LIKELY(seat->here) && CNT_IMPL_LIKELY(*seat->here);
}

/* Moves n between the room and the count of the seat's pair. */
static inline bool cnt_impl_pool_try_pair(const cnt_seat *seat, uint64_t n, bool add) {
    cnt_impl_word *word = &seat->account->pair;
    uint64_t pair = CNT_IMPL_LOAD(word, RELAXED), step = (n << 32) - n;
    do {
        if (!CNT_IMPL_LIKELY(pair < CNT_IMPL_POOL_FROZEN) ||
            !CNT_IMPL_LIKELY(n <= (add ? pair >> 32 : (uint32_t)pair)))
            return false;
    } while (!CNT_IMPL_LIKELY(CNT_IMPL_CAS(word, &pair, add ? pair - step : pair + step)));
    return true;
}

static inline bool cnt_seat_try_acquire(cnt_seat *seat, uint64_t n) {
    return CNT_IMPL_LIKELY(cnt_impl_pool_is_seated(seat) &&
                           cnt_impl_pool_try_pair(seat, n, true)) ||
           cnt_impl_pool_acquire_slowly(seat, n);
}

static inline void cnt_seat_release(cnt_seat *seat, uint64_t n) {
    if (!CNT_IMPL_LIKELY(cnt_impl_pool_is_seated(seat) && cnt_impl_pool_try_pair(seat, n, false)))
        cnt_impl_pool_release_slowly(seat, n);
}
#endif

/* [fast-metric] Updating extremes and histograms ----------------------------------------------- */

#ifndef CNT_NO_METRICS

#define CNT_IMPL_MAX_FLIP (UINT64_C(1) << 63) /* a value xor this is its key */
#define CNT_IMPL_MIN_FLIP (~CNT_IMPL_MAX_FLIP)

CNT_EXTERN void cnt_impl_extreme_raise(cnt_impl_extreme *c, uint64_t key, uint64_t flip);
CNT_EXTERN void cnt_impl_hist_add_slowly(cnt_hist *h, size_t bucket, int64_t v);
CNT_EXTERN void cnt_impl_loghist_add_slowly(cnt_loghist *h, int64_t v);

/* The thread's word has the largest key so far. A take only ever swaps it for 0, so a plain store
 * over it loses nothing. The key 0 wraps in `key - 1`, and so always goes the slow way. */
static inline void cnt_impl_metric_observe_extreme(cnt_impl_extreme *c, int64_t v, uint64_t flip) {
    uint64_t key = (uint64_t)v ^ flip;
    void *word;
    bool found = cnt_impl_part_locate(&c->place, &word);
    if (CNT_IMPL_LIKELY(found && key - 1 < CNT_IMPL_LOAD((cnt_impl_word *)word, RELAXED)))
        return;
    if (found && key)
        CNT_IMPL_STORE((cnt_impl_word *)word, key, RELAXED);
    else
        cnt_impl_extreme_raise(c, key, flip);
}

static inline void cnt_max_observe(cnt_max *c, int64_t v) {
    cnt_impl_metric_observe_extreme(&c->core, v, CNT_IMPL_MAX_FLIP);
}
static inline void cnt_min_observe(cnt_min *c, int64_t v) {
    cnt_impl_metric_observe_extreme(&c->core, v, CNT_IMPL_MIN_FLIP);
}

#define CNT_IMPL_CARRY_SHIFT 61

/* Counts v in the calling thread's words. False, with no change, if it has none, or if their sum
 * would pass a multiple of 2^61: that takes a carry, which is left to [tally]. */
static inline bool cnt_impl_metric_try_count(const cnt_impl_place *place, size_t bucket,
                                             int64_t v) {
    void *own;
    if (!cnt_impl_part_locate(place, &own))
        return false;
    cnt_impl_word *words = (cnt_impl_word *)own;
    uint64_t old = CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_SUM], RELAXED), sum = old + (uint64_t)v;
    if (!CNT_IMPL_LIKELY(!((old ^ sum) >> CNT_IMPL_CARRY_SHIFT)))
        return false;
    CNT_IMPL_STORE(&words[CNT_IMPL_TALLY_SUM], sum, RELAXED);
    cnt_impl_part_bump(&words[CNT_IMPL_TALLY_BUCKETS + bucket], 1);
    return true;
}

static inline void cnt_hist_observe(cnt_hist *h, int64_t v) {
    size_t bucket = 0;
    /* No branch of this search depends on v, so none is mispredicted. */
    for (size_t left = h->bound_count + 1; left > 1; left -= left / 2) {
        size_t above = 0 - (size_t)(h->bounds[bucket + left / 2 - 1] < v);
        __asm__("" : "+r"(above)); /* or clang makes a branch of the mask */
        bucket += left / 2 & above;
    }
    if (!cnt_impl_metric_try_count(&h->place, bucket, v))
        cnt_impl_hist_add_slowly(h, bucket, v);
}

/* The bucket of v in a cnt_loghist, from the leading seven binary digits of v - 1. The buckets
 * are thus log-linear. Each value up to 128 has its own, and a round number is the last of its
 * bucket, as an `le` is. */
static inline size_t cnt_impl_metric_fine_bucket(int64_t v) {
    uint64_t below = (uint64_t)v - 1;
    size_t shift = (size_t)(63 ^ __builtin_clzll(below | CNT_IMPL_LOGHIST_ROW)) - 6;
    return shift * CNT_IMPL_LOGHIST_ROW + (size_t)(below >> shift);
}

/* With a bad range v may be 0 or less here. That comes to the last row, which never has a slot. */
static inline void cnt_loghist_observe(cnt_loghist *h, int64_t v) {
    size_t fine = cnt_impl_metric_fine_bucket(v);
    if (!CNT_IMPL_LIKELY(v > h->core.lowest) || !CNT_IMPL_LIKELY(v <= h->core.highest) ||
        !cnt_impl_metric_try_count(&h->state.rows[fine / CNT_IMPL_LOGHIST_ROW],
                                   fine % CNT_IMPL_LOGHIST_ROW, v))
        cnt_impl_loghist_add_slowly(h, v);
}

/* [fast-family] The typed functions of families ------------------------------------------------ */

CNT_EXTERN cnt_status cnt_impl_family_init(cnt_impl_family *family, size_t size,
                                           const char *const *names, size_t count);
CNT_EXTERN void cnt_impl_family_destroy(cnt_impl_family *family, unsigned form);
CNT_EXTERN void *cnt_impl_family_find(cnt_impl_family *family, unsigned form,
                                      const char *const *values, size_t count);
CNT_EXTERN void *cnt_impl_family_find_sized(cnt_impl_family *family, unsigned form,
                                            const cnt_label_value *values, size_t count);
CNT_EXTERN bool cnt_impl_family_remove(cnt_impl_family *family, const char *const *strings,
                                       const cnt_label_value *sized, size_t count);

/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type */
#define CNT_IMPL_FAMILY_FUNCTIONS(type, form) \
    static inline void type##_family_destroy(type##_family *f) { \
        cnt_impl_family_destroy(&f->core, form); \
    } \
    static inline type *type##_family_with(type##_family *f, const char *const *values, \
                                           size_t count) { \
        return (type *)cnt_impl_family_find(&f->core, form, values, count); \
    } \
    static inline type *type##_family_with_sized(type##_family *f, const cnt_label_value *values, \
                                                 size_t count) { \
        return (type *)cnt_impl_family_find_sized(&f->core, form, values, count); \
    } \
    static inline bool type##_family_remove(type##_family *f, const char *const *values, \
                                            size_t count) { \
        return cnt_impl_family_remove(&f->core, values, NULL, count); \
    } \
    static inline bool type##_family_remove_sized(type##_family *f, const cnt_label_value *values, \
                                                  size_t count) { \
        return cnt_impl_family_remove(&f->core, NULL, values, count); \
    } \
    static inline void type##_family_set_cap(type##_family *f, size_t cap) { \
        CNT_IMPL_STORE(&f->core.cap, cap, RELAXED); \
    } \
    static inline size_t type##_family_series_count(const type##_family *f) { \
        return (size_t)CNT_IMPL_LOAD(&f->core.size, RELAXED); \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

CNT_IMPL_FAMILY_FUNCTIONS(cnt_stat, CNT_IMPL_FORM_STAT_FAMILY)
CNT_IMPL_FAMILY_FUNCTIONS(cnt_gauge, CNT_IMPL_FORM_GAUGE_FAMILY)
CNT_IMPL_FAMILY_FUNCTIONS(cnt_hist, CNT_IMPL_FORM_HIST_FAMILY)
CNT_IMPL_FAMILY_FUNCTIONS(cnt_loghist, CNT_IMPL_FORM_LOGHIST_FAMILY)

static inline cnt_status cnt_stat_family_init(cnt_stat_family *f, const char *const *names,
                                              size_t count) {
    return cnt_impl_family_init(&f->core, sizeof *f, names, count);
}
static inline cnt_status cnt_gauge_family_init(cnt_gauge_family *f, const char *const *names,
                                               size_t count) {
    return cnt_impl_family_init(&f->core, sizeof *f, names, count);
}

#endif /* CNT_NO_METRICS */

/* [generic] The short names: _Generic macros in C, overloads in C++ ---------------------------- */

#ifdef __cplusplus
}
#endif

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types */
/* clang-format off */
#if CNT_HAS_SIGNAL
#define CNT_IMPL_SIGNALS(X, ...) X(cnt_signal, __VA_ARGS__)
#else
#define CNT_IMPL_SIGNALS(X, ...)
#endif
#if CNT_HAS_POOL
#define CNT_IMPL_POOLS(X, ...) X(cnt_pool, __VA_ARGS__)
#define CNT_IMPL_SEATS(X, ...) X(cnt_seat, __VA_ARGS__)
#else
#define CNT_IMPL_POOLS(X, ...)
#define CNT_IMPL_SEATS(X, ...)
#endif
#define CNT_IMPL_TAKERS(X, ...) \
    X(cnt_stat, __VA_ARGS__) X(cnt_striped, __VA_ARGS__) X(cnt_gauge, __VA_ARGS__)
#define CNT_IMPL_CACHERS(X, ...) X(cnt_eventual, __VA_ARGS__) X(cnt_sloppy, __VA_ARGS__)
#define CNT_IMPL_SUMS(...) CNT_IMPL_TAKERS(__VA_ARGS__) CNT_IMPL_CACHERS(__VA_ARGS__)
#define CNT_IMPL_LIMITS(X, ...) \
    X(cnt_approx, __VA_ARGS__) X(cnt_exact, __VA_ARGS__) CNT_IMPL_SIGNALS(X, __VA_ARGS__)
#define CNT_IMPL_BOUNDED(X, ...) CNT_IMPL_LIMITS(X, __VA_ARGS__) X(cnt_quota, __VA_ARGS__)
#define CNT_IMPL_LIMITED(...) CNT_IMPL_BOUNDED(__VA_ARGS__) CNT_IMPL_POOLS(__VA_ARGS__)
#define CNT_IMPL_GRANTERS(X, ...) X(cnt_quota, __VA_ARGS__) CNT_IMPL_SEATS(X, __VA_ARGS__)
#ifndef CNT_NO_METRICS
#define CNT_IMPL_EXTREMES(X, ...) X(cnt_max, __VA_ARGS__) X(cnt_min, __VA_ARGS__)
#define CNT_IMPL_HISTS(X, ...) X(cnt_hist, __VA_ARGS__) X(cnt_loghist, __VA_ARGS__)
#define CNT_IMPL_FAMILIES(X, ...) \
    X(cnt_stat_family, __VA_ARGS__) X(cnt_gauge_family, __VA_ARGS__) \
    X(cnt_hist_family, __VA_ARGS__) X(cnt_loghist_family, __VA_ARGS__)
#define CNT_IMPL_READERS(X, ...) X(cnt_registry, __VA_ARGS__) X(cnt_interval, __VA_ARGS__)
#else
#define CNT_IMPL_EXTREMES(X, ...)
#define CNT_IMPL_HISTS(X, ...)
#define CNT_IMPL_FAMILIES(X, ...)
#define CNT_IMPL_READERS(X, ...)
#endif
#define CNT_IMPL_OBSERVERS(...) CNT_IMPL_EXTREMES(__VA_ARGS__) CNT_IMPL_HISTS(__VA_ARGS__)
#define CNT_IMPL_READABLE(...) \
    CNT_IMPL_SUMS(__VA_ARGS__) CNT_IMPL_BOUNDED(__VA_ARGS__) CNT_IMPL_EXTREMES(__VA_ARGS__)
#define CNT_IMPL_ALL(X, ...) \
    CNT_IMPL_READABLE(X, __VA_ARGS__) CNT_IMPL_HISTS(X, __VA_ARGS__) \
    CNT_IMPL_FAMILIES(X, __VA_ARGS__) CNT_IMPL_READERS(X, __VA_ARGS__)

/* What each CNT_AS_ macro takes, and what it adds to the address: see [layout-source]. */
#define CNT_IMPL_BY_FORM(X, type, member, word) \
    X(type, offsetof(type, member) + sizeof(uint64_t) * (word))
#define CNT_IMPL_PLACED(X, as) X(cnt_stat, as) CNT_IMPL_CACHERS(X, as) CNT_IMPL_BOUNDED(X, as)
#define CNT_IMPL_COUNTERS(X) \
    CNT_IMPL_PLACED(X, CNT_IMPL_AS_COUNTER) X(cnt_striped, CNT_IMPL_AS_STRIPED_COUNTER) \
    CNT_IMPL_BY_FORM(X, cnt_function, forms, 0) CNT_IMPL_BY_FORM(X, cnt_collector, forms, 0) \
    CNT_IMPL_BY_FORM(X, cnt_stat_family, core.forms, 0)
#define CNT_IMPL_GAUGES(X) \
    CNT_IMPL_PLACED(X, CNT_IMPL_AS_GAUGE) X(cnt_striped, CNT_IMPL_AS_STRIPED_GAUGE) \
    CNT_IMPL_EXTREMES(X, CNT_IMPL_AS_EXTREME) X(cnt_gauge, CNT_IMPL_AS_WORD) \
    CNT_IMPL_BY_FORM(X, cnt_function, forms, 1) CNT_IMPL_BY_FORM(X, cnt_collector, forms, 1) \
    CNT_IMPL_BY_FORM(X, cnt_stat_family, core.forms, 1) \
    CNT_IMPL_BY_FORM(X, cnt_gauge_family, core.forms, 2) CNT_IMPL_POOLS(X, CNT_IMPL_AS_FORM)
#define CNT_IMPL_HISTOGRAMS(X) \
    X(cnt_hist, CNT_IMPL_AS_HIST) X(cnt_loghist, CNT_IMPL_AS_FORM) \
    CNT_IMPL_BY_FORM(X, cnt_collector, forms, 2) \
    CNT_IMPL_BY_FORM(X, cnt_hist_family, core.forms, 3) \
    CNT_IMPL_BY_FORM(X, cnt_loghist_family, core.forms, 4)
#define CNT_IMPL_PEAKS(X) X(cnt_quota, CNT_IMPL_AS_EXTREME)
#define CNT_IMPL_CEILINGS(X) \
    CNT_IMPL_BOUNDED(X, offsetof(cnt_impl_level, ledger.form)) \
    CNT_IMPL_POOLS(X, CNT_IMPL_AS_WORD + offsetof(cnt_pool, limit))

#ifndef __cplusplus

#define CNT_IMPL_CASE(type, op) , type *: type##op
#define CNT_IMPL_CONST_CASE(type, op) , type *: type##op, const type *: type##op
#define CNT_IMPL_SOURCE_CASE(type, as) , type *: (as), const type *: (as)
#define CNT_IMPL_IS(type, unused) , type *: 1
#define CNT_IMPL_IS_CONST(type, unused) , type *: 1, const type *: 1
#if CNT_IMPL_HAS_CLANG
/* Inside a structure clang would refuse an argument with a compound literal, such as a cnt_with. So
 * the error is about a type, which lists the right ones. */
#define CNT_IMPL_NAME(type, unused) type *,
#define CNT_IMPL_REQUIRE(fits, name, names) \
    _Generic(__builtin_choose_expr(fits, 0, (struct cnt_takes_one_of *(*)(names ...))0), int: 0)
#else
#define CNT_IMPL_NAME(type, unused) " " #type
#define CNT_IMPL_REQUIRE(fits, name, names) \
    sizeof(CNT_IMPL_ASSERTION(fits, name " takes a pointer to one of:" names, cnt_wrong_type))
#endif
#define CNT_IMPL_SELECT(c, types, op, each_case, each_test) (__extension__ \
    _Generic(CNT_IMPL_REQUIRE(_Generic((c) types(each_test, op), default: 0), "cnt" #op, \
                              types(CNT_IMPL_NAME, op)), \
             default: _Generic((c) types(each_case, op))))
#define CNT_IMPL_PICK(c, types, op) CNT_IMPL_SELECT(c, types, op, CNT_IMPL_CASE, CNT_IMPL_IS)
#define CNT_IMPL_PICK_CONST(c, types, op) \
    CNT_IMPL_SELECT(c, types, op, CNT_IMPL_CONST_CASE, CNT_IMPL_IS_CONST)
#define CNT_IMPL_SOURCE(c, types) ((const void *)((const char *)(c) + __extension__ \
    _Generic(CNT_IMPL_REQUIRE(_Generic((c) types(CNT_IMPL_IS_CONST), default: 0), "this macro", \
                              types(CNT_IMPL_NAME)), \
             default: _Generic((c) types(CNT_IMPL_SOURCE_CASE)))))
#define CNT_IMPL_TAKEABLE(...) CNT_IMPL_TAKERS(__VA_ARGS__) CNT_IMPL_EXTREMES(__VA_ARGS__)
#define CNT_IMPL_VALUED(...) CNT_IMPL_READABLE(__VA_ARGS__) CNT_IMPL_POOLS(__VA_ARGS__)
#define CNT_IMPL_CHEAP(X, op) CNT_IMPL_CACHERS(X, op) X(cnt_quota, op)
#define CNT_IMPL_TOLERANT(X, op) X(cnt_sloppy, op) X(cnt_quota, op)
#define CNT_IMPL_REQUESTS(X, op) X(cnt_request, op)
#define CNT_IMPL_SLOPPIES(X, op) X(cnt_sloppy, op)
#define CNT_IMPL_QUOTAS(X, op) X(cnt_quota, op)
#define CNT_IMPL_SETTABLE(X, op) X(cnt_gauge, op)
#define CNT_IMPL_STRINGS(...) ((const char *const[]){__VA_ARGS__})

#define cnt_destroy(c)        CNT_IMPL_PICK(c, CNT_IMPL_ALL, _destroy)(c)
#define cnt_read(c)           CNT_IMPL_PICK_CONST(c, CNT_IMPL_VALUED, _read)(c)
#define cnt_add(c, n)         CNT_IMPL_PICK(c, CNT_IMPL_SUMS, _add)(c, n)
#define cnt_sub(c, n)         CNT_IMPL_PICK(c, CNT_IMPL_SUMS, _sub)(c, n)
#define cnt_inc(c)            cnt_add(c, 1)
#define cnt_dec(c)            cnt_sub(c, 1)
#define cnt_take(c)           CNT_IMPL_PICK(c, CNT_IMPL_TAKEABLE, _take)(c)
#define cnt_read_fast(c)      CNT_IMPL_PICK_CONST(c, CNT_IMPL_CHEAP, _read_fast)(c)
#define cnt_error_bound(c)    CNT_IMPL_PICK_CONST(c, CNT_IMPL_TOLERANT, _error_bound)(c)
#define cnt_compare(c, v)     CNT_IMPL_PICK_CONST(c, CNT_IMPL_SLOPPIES, _compare)(c, v)
#define cnt_try_add(c, n)     CNT_IMPL_PICK(c, CNT_IMPL_LIMITS, _try_add)(c, n)
#define cnt_try_sub(c, n)     CNT_IMPL_PICK(c, CNT_IMPL_LIMITS, _try_sub)(c, n)
#define cnt_limit(c)          CNT_IMPL_PICK_CONST(c, CNT_IMPL_LIMITED, _limit)(c)
#define cnt_set_limit(c, n)   CNT_IMPL_PICK(c, CNT_IMPL_LIMITED, _set_limit)(c, n)
#define cnt_try_acquire(q, n) CNT_IMPL_PICK(q, CNT_IMPL_GRANTERS, _try_acquire)(q, n)
#define cnt_acquire(q, n, ns) CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _acquire)(q, n, ns)
#define cnt_release(q, n)     CNT_IMPL_PICK(q, CNT_IMPL_GRANTERS, _release)(q, n)
#define cnt_close(q)          CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _close)(q)
#define cnt_drain(q, ns)      CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _drain)(q, ns)
#define cnt_peak(q)           CNT_IMPL_PICK_CONST(q, CNT_IMPL_QUOTAS, _peak)(q)
#define cnt_take_peak(q)      CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _take_peak)(q)
#define cnt_force_acquire(q, n) CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _force_acquire)(q, n)
#define cnt_available(q)      CNT_IMPL_PICK_CONST(q, CNT_IMPL_QUOTAS, _available)(q)
#define cnt_waiting(q)        CNT_IMPL_PICK_CONST(q, CNT_IMPL_QUOTAS, _waiting)(q)
#define cnt_transfer(from, to, n) CNT_IMPL_PICK(from, CNT_IMPL_QUOTAS, _transfer)(from, to, n)
#define cnt_acquire_async(q, n, request, done, context) \
    CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _acquire_async)(q, n, request, done, context)
#define cnt_drain_async(q, request, done, context) \
    CNT_IMPL_PICK(q, CNT_IMPL_QUOTAS, _drain_async)(q, request, done, context)
#define cnt_cancel(request)   CNT_IMPL_PICK(request, CNT_IMPL_REQUESTS, _cancel)(request)
#define cnt_set(g, v)         CNT_IMPL_PICK(g, CNT_IMPL_SETTABLE, _set)(g, v)
#ifndef CNT_NO_METRICS
#define cnt_observe(c, v)     CNT_IMPL_PICK(c, CNT_IMPL_OBSERVERS, _observe)(c, v)
#define cnt_try_read(c, v)    CNT_IMPL_PICK_CONST(c, CNT_IMPL_EXTREMES, _try_read)(c, v)
#define cnt_try_take(c, v)    CNT_IMPL_PICK(c, CNT_IMPL_EXTREMES, _try_take)(c, v)
#define cnt_with(f, ...) \
    CNT_IMPL_PICK(f, CNT_IMPL_FAMILIES, _with)(f, CNT_IMPL_STRINGS(__VA_ARGS__), \
        sizeof CNT_IMPL_STRINGS(__VA_ARGS__) / sizeof(const char *))
#define cnt_remove(f, ...) \
    CNT_IMPL_PICK(f, CNT_IMPL_FAMILIES, _remove)(f, CNT_IMPL_STRINGS(__VA_ARGS__), \
        sizeof CNT_IMPL_STRINGS(__VA_ARGS__) / sizeof(const char *))
#define cnt_with_sized(f, ...)   CNT_IMPL_PICK(f, CNT_IMPL_FAMILIES, _with_sized)(f, __VA_ARGS__)
#define cnt_remove_sized(f, ...) CNT_IMPL_PICK(f, CNT_IMPL_FAMILIES, _remove_sized)(f, __VA_ARGS__)
#define cnt_set_cap(f, n)     CNT_IMPL_PICK(f, CNT_IMPL_FAMILIES, _set_cap)(f, n)
#define cnt_series_count(f)   CNT_IMPL_PICK_CONST(f, CNT_IMPL_FAMILIES, _series_count)(f)
#define CNT_AS_COUNTER(c)     CNT_IMPL_SOURCE(c, CNT_IMPL_COUNTERS)
#define CNT_AS_GAUGE(c)       CNT_IMPL_SOURCE(c, CNT_IMPL_GAUGES)
#define CNT_AS_HISTOGRAM(h)   CNT_IMPL_SOURCE(h, CNT_IMPL_HISTOGRAMS)
#define CNT_AS_LIMIT(c)       CNT_IMPL_SOURCE(c, CNT_IMPL_CEILINGS)
#define CNT_AS_PEAK(q)        CNT_IMPL_SOURCE(q, CNT_IMPL_PEAKS)
#endif

#else

#define CNT_IMPL_UNARY(type, op, result) \
    static inline result cnt##op(type *c) { return type##op(c); }
#define CNT_IMPL_BINARY(type, op, result, argument) \
    static inline result cnt##op(type *c, argument n) { return type##op(c, n); }
#define CNT_IMPL_CONST_UNARY(type, op, result) \
    static inline result cnt##op(const type *c) { return type##op(c); }
#define CNT_IMPL_CONST_BINARY(type, op, result, argument) \
    static inline result cnt##op(const type *c, argument n) { return type##op(c, n); }
#define CNT_IMPL_GRANT(type, op, result) \
    static inline CNT_MUST_USE result cnt##op(type *c, uint64_t n) { return type##op(c, n); }
#define CNT_IMPL_STEP(type, name, op) static inline void name(type *c) { type##op(c, 1); }
#define CNT_IMPL_SOURCE(name, type, as) cnt_impl_source_tag<type, (as)> name(const type *c);
#define CNT_IMPL_COUNTER(type, as) CNT_IMPL_SOURCE(cnt_impl_as_counter, type, as)
#define CNT_IMPL_GAUGE(type, as) CNT_IMPL_SOURCE(cnt_impl_as_gauge, type, as)
#define CNT_IMPL_HISTOGRAM(type, as) CNT_IMPL_SOURCE(cnt_impl_as_histogram, type, as)
#define CNT_IMPL_CEILING(type, as) CNT_IMPL_SOURCE(cnt_impl_as_limit, type, as)
#define CNT_IMPL_PEAK(type, as) CNT_IMPL_SOURCE(cnt_impl_as_peak, type, as)
#define CNT_IMPL_BY_LABELS(family, op, result) \
    static inline result cnt##op##_sized(family *f, const cnt_label_value *values, size_t count) { \
        return family##op##_sized(f, values, count); \
    } \
    /* C strings go by value, as a static constexpr member may have no definition to refer to. */ \
    template <typename... cnt_impl_rest> \
    static inline auto cnt##op(family *f, const char *first, cnt_impl_rest... rest) \
        -> decltype(cnt_impl_all(cnt_impl_string(rest)...), (result)0) { \
        const char *const values[] = {first, rest...}; \
        return family##op(f, values, 1 + sizeof...(rest)); \
    } \
    template <typename... cnt_impl_rest> static inline result \
    cnt##op(cnt_impl_fallback<family> f, cnt_impl_label first, const cnt_impl_rest &...rest) { \
        const cnt_label_value values[] = {first.value, cnt_impl_label(rest).value...}; \
        return family##op##_sized(f.pointer, values, 1 + sizeof...(rest)); \
    }
#define CNT_IMPL_WITH(type) \
    CNT_IMPL_BY_LABELS(type##_family, _with, type *) \
    CNT_IMPL_BY_LABELS(type##_family, _remove, bool)
/* It calls no function, so a table of metrics is initialised before any code runs. */
#define CNT_IMPL_AS(as, c) ((const void *)( \
    (const char *)static_cast<typename decltype(as(c))::pointer>(c) + decltype(as(c))::offset))

extern "C++" {
CNT_IMPL_ALL(CNT_IMPL_UNARY, _destroy, void)
CNT_IMPL_SUMS(CNT_IMPL_CONST_UNARY, _read, int64_t)
CNT_IMPL_SUMS(CNT_IMPL_BINARY, _add, void, int64_t)
CNT_IMPL_SUMS(CNT_IMPL_BINARY, _sub, void, int64_t)
CNT_IMPL_SUMS(CNT_IMPL_STEP, cnt_inc, _add)
CNT_IMPL_SUMS(CNT_IMPL_STEP, cnt_dec, _sub)
CNT_IMPL_TAKERS(CNT_IMPL_UNARY, _take, int64_t)
CNT_IMPL_CACHERS(CNT_IMPL_CONST_UNARY, _read_fast, int64_t)
CNT_IMPL_CONST_UNARY(cnt_sloppy, _error_bound, int64_t)
CNT_IMPL_CONST_BINARY(cnt_sloppy, _compare, int, int64_t)
CNT_IMPL_LIMITS(CNT_IMPL_GRANT, _try_add, bool)
CNT_IMPL_LIMITS(CNT_IMPL_GRANT, _try_sub, bool)
CNT_IMPL_LIMITED(CNT_IMPL_CONST_UNARY, _read, uint64_t)
CNT_IMPL_LIMITED(CNT_IMPL_CONST_UNARY, _limit, uint64_t)
CNT_IMPL_LIMITED(CNT_IMPL_GRANT, _set_limit, cnt_status)
CNT_IMPL_GRANTERS(CNT_IMPL_GRANT, _try_acquire, bool)
CNT_IMPL_GRANTERS(CNT_IMPL_BINARY, _release, void, uint64_t)
CNT_IMPL_UNARY(cnt_quota, _close, void)
CNT_IMPL_GRANT(cnt_quota, _drain, cnt_status)
CNT_IMPL_CONST_UNARY(cnt_quota, _read_fast, uint64_t)
CNT_IMPL_CONST_UNARY(cnt_quota, _error_bound, uint64_t)
CNT_IMPL_CONST_UNARY(cnt_quota, _peak, uint64_t)
CNT_IMPL_UNARY(cnt_quota, _take_peak, uint64_t)
CNT_IMPL_CONST_UNARY(cnt_quota, _available, uint64_t)
CNT_IMPL_CONST_UNARY(cnt_quota, _waiting, size_t)
CNT_IMPL_GRANT(cnt_quota, _force_acquire, cnt_status)
CNT_IMPL_BINARY(cnt_gauge, _set, void, int64_t)
#ifndef CNT_NO_METRICS
template <typename cnt_impl_type, size_t cnt_impl_offset> struct cnt_impl_source_tag {
    typedef const cnt_impl_type *pointer;
    static constexpr size_t offset = cnt_impl_offset;
};

int cnt_impl_string(const char *value);
void cnt_impl_all(...);

/* A parameter that makes its overload the second choice. */
template <typename cnt_impl_type> struct cnt_impl_fallback {
    cnt_impl_type *pointer;
    cnt_impl_fallback(cnt_impl_type *to) : pointer(to) {}
};

/* A label's value: what converts to a C string, or has data() and size(). */
struct cnt_impl_label {
    cnt_label_value value;
    cnt_impl_label(const char *string) : value{string, CNT_TERMINATED} {}
    template <typename cnt_impl_type> static const cnt_impl_type &some();
    template <typename cnt_impl_type> static auto of(const cnt_impl_type &text, int)
        -> decltype(cnt_label_value{text.data(), text.size()}) {
        return {text.data(), text.size()};
    }
    static cnt_label_value of(const char *string, long) { return {string, CNT_TERMINATED}; }
    template <typename cnt_impl_type, typename = decltype(of(some<cnt_impl_type>(), 0))>
    cnt_impl_label(const cnt_impl_type &text) : value(of(text, 0)) {}
};

CNT_IMPL_OBSERVERS(CNT_IMPL_BINARY, _observe, void, int64_t)
CNT_IMPL_EXTREMES(CNT_IMPL_CONST_UNARY, _read, int64_t)
CNT_IMPL_EXTREMES(CNT_IMPL_UNARY, _take, int64_t)
CNT_IMPL_EXTREMES(CNT_IMPL_CONST_BINARY, _try_read, bool, int64_t *)
CNT_IMPL_EXTREMES(CNT_IMPL_BINARY, _try_take, bool, int64_t *)
CNT_IMPL_WITH(cnt_stat)
CNT_IMPL_WITH(cnt_gauge)
CNT_IMPL_WITH(cnt_hist)
CNT_IMPL_WITH(cnt_loghist)
CNT_IMPL_FAMILIES(CNT_IMPL_BINARY, _set_cap, void, size_t)
CNT_IMPL_FAMILIES(CNT_IMPL_CONST_UNARY, _series_count, size_t)
CNT_IMPL_CEILINGS(CNT_IMPL_CEILING)
CNT_IMPL_PEAKS(CNT_IMPL_PEAK)
CNT_IMPL_COUNTERS(CNT_IMPL_COUNTER)
CNT_IMPL_GAUGES(CNT_IMPL_GAUGE)
CNT_IMPL_HISTOGRAMS(CNT_IMPL_HISTOGRAM)
#define CNT_AS_COUNTER(c) CNT_IMPL_AS(cnt_impl_as_counter, c)
#define CNT_AS_GAUGE(c) CNT_IMPL_AS(cnt_impl_as_gauge, c)
#define CNT_AS_HISTOGRAM(h) CNT_IMPL_AS(cnt_impl_as_histogram, h)
#define CNT_AS_LIMIT(c) CNT_IMPL_AS(cnt_impl_as_limit, c)
#define CNT_AS_PEAK(q) CNT_IMPL_AS(cnt_impl_as_peak, q)
#endif
static inline CNT_MUST_USE cnt_status
cnt_acquire(cnt_quota *q, uint64_t n, uint64_t timeout_ns) {
    return cnt_quota_acquire(q, n, timeout_ns);
}
static inline CNT_MUST_USE cnt_status
cnt_acquire_async(cnt_quota *q, uint64_t n, cnt_request *request, cnt_done *done, void *context) {
    return cnt_quota_acquire_async(q, n, request, done, context);
}
static inline CNT_MUST_USE cnt_status
cnt_drain_async(cnt_quota *q, cnt_request *request, cnt_done *done, void *context) {
    return cnt_quota_drain_async(q, request, done, context);
}
static inline CNT_MUST_USE cnt_status
cnt_transfer(cnt_quota *from, cnt_quota *to, uint64_t n) {
    return cnt_quota_transfer(from, to, n);
}
static inline bool cnt_cancel(cnt_request *request) { return cnt_request_cancel(request); }
}

#endif
/* clang-format on */
/* NOLINTEND(bugprone-macro-parentheses) */

/* [cxx] Ownership and timeouts in C++ ---------------------------------------------------------- */

#ifdef __cplusplus
extern "C++" {

/* The classes call one copy of cnt, so the linker must not merge them with those of another. */
#ifdef CNT_STATIC
namespace {
#endif
#ifdef CNT_PREFIX
#define CNT_IMPL_TAGGED __attribute__((abi_tag(CNT_IMPL_QUOTE(CNT_PREFIX))))
#else
#define CNT_IMPL_TAGGED
#endif

/* For each type whose init function takes arguments, a base class with that as a constructor. The
 * others keep their size, as an array of cnt_owned<cnt_stat> converts to one of cnt_stat. */
template <typename cnt_impl_type> struct CNT_IMPL_TAGGED cnt_impl_made : cnt_impl_type {
    constexpr cnt_impl_made() : cnt_impl_type() {}
    static constexpr cnt_status cnt_impl_status = CNT_OK;
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are types and lists */
/* clang-format off */
#define CNT_IMPL_MADE(type, parameters, call) \
    template <> struct cnt_impl_made<type> : type { \
        constexpr cnt_impl_made() : type(), cnt_impl_status(CNT_OK) {} \
        explicit cnt_impl_made parameters : cnt_impl_status(call) {} \
        cnt_status cnt_impl_status; \
    };
#define CNT_IMPL_MADE_OF_SIZE(type, unused) CNT_IMPL_MADE(type, (uint64_t n), type##_init(this, n))
#define CNT_IMPL_NAMES const char *const *names, size_t count

CNT_IMPL_LIMITS(CNT_IMPL_MADE_OF_SIZE, 0)
CNT_IMPL_MADE_OF_SIZE(cnt_sloppy, 0)
CNT_IMPL_MADE(cnt_quota, (uint64_t limit, cnt_quota *parent = nullptr),
              cnt_quota_init_child(this, limit, parent))
#ifndef CNT_NO_METRICS
CNT_IMPL_MADE(cnt_interval, (const cnt_loghist *h), cnt_interval_init(this, h))
CNT_IMPL_MADE(cnt_hist, (const int64_t *edges, size_t n), cnt_hist_init(this, edges, n))
CNT_IMPL_MADE(cnt_loghist, (int64_t low, int64_t high), cnt_loghist_init(this, low, high))
CNT_IMPL_MADE(cnt_stat_family, (CNT_IMPL_NAMES), cnt_stat_family_init(this, names, count))
CNT_IMPL_MADE(cnt_gauge_family, (CNT_IMPL_NAMES), cnt_gauge_family_init(this, names, count))
CNT_IMPL_MADE(cnt_hist_family, (const int64_t *edges, size_t n, CNT_IMPL_NAMES),
              cnt_hist_family_init(this, edges, n, names, count))
CNT_IMPL_MADE(cnt_loghist_family, (int64_t low, int64_t high, CNT_IMPL_NAMES),
              cnt_loghist_family_init(this, low, high, names, count))
#endif
/* clang-format on */
/* NOLINTEND(bugprone-macro-parentheses) */

template <typename cnt_impl_type> struct CNT_IMPL_TAGGED cnt_owned : cnt_impl_made<cnt_impl_type> {
    using cnt_impl_made<cnt_impl_type>::cnt_impl_made;
    cnt_owned() = default;
    cnt_owned(const cnt_owned &) = delete;
    cnt_owned &operator=(const cnt_owned &) = delete;
    ~cnt_owned() { cnt_destroy(static_cast<cnt_impl_type *>(this)); }
    cnt_status status() const { return this->cnt_impl_status; }
};

class CNT_IMPL_TAGGED cnt_permit {
  public:
    cnt_permit() = default;
    cnt_permit(cnt_quota *from, uint64_t held) : quota(from), n(held) {}
    cnt_permit(cnt_permit &&other) noexcept : quota(other.quota), n(other.n) {
        other.quota = nullptr;
    }
    cnt_permit &operator=(cnt_permit &&other) noexcept {
        if (this != &other) {
            const cnt_permit old(quota, n);
            quota = other.quota;
            n = other.n;
            other.quota = nullptr;
        }
        return *this;
    }
    ~cnt_permit() { reset(); }
    explicit operator bool() const { return quota != nullptr; }
    uint64_t size() const { return quota ? n : 0; }
    void reset() {
        cnt_quota *held = quota;
        quota = nullptr; /* first, as the release may run a request's function */
        if (held)
            cnt_quota_release(held, n);
    }

  private:
    cnt_quota *quota = nullptr;
    uint64_t n = 0;
};

#ifdef CNT_STATIC
}
#endif

static inline CNT_MUST_USE cnt_permit cnt_try_permit(cnt_quota *q, uint64_t n) {
    return cnt_permit(cnt_quota_try_acquire(q, n) ? q : nullptr, n);
}

/* A std::chrono duration or time point, known by its members so that <chrono> is not included. */
template <typename cnt_impl_time, typename cnt_impl_period = typename cnt_impl_time::period>
static inline auto cnt_impl_cxx_ns(cnt_impl_time span) -> decltype((void)span.count(), 0.0L) {
    return static_cast<long double>(span.count()) * 1e9L * cnt_impl_period::num /
           cnt_impl_period::den;
}

template <typename cnt_impl_time, typename cnt_impl_clock = typename cnt_impl_time::clock>
static inline long double cnt_impl_cxx_ns(cnt_impl_time deadline, cnt_impl_clock * = nullptr) {
    return cnt_impl_cxx_ns(deadline.time_since_epoch()) -
           cnt_impl_cxx_ns(cnt_impl_clock::now().time_since_epoch());
}

/* Rounds up. A negative time is 0, and one of centuries never ends. */
static inline uint64_t cnt_impl_cxx_timeout(long double ns) {
    if (!(ns > 0) || ns >= 9e18L)
        return ns > 0 ? CNT_FOREVER : 0;
    return static_cast<uint64_t>(ns) + (static_cast<long double>(static_cast<uint64_t>(ns)) < ns);
}

template <typename cnt_impl_time, typename = typename cnt_impl_time::period>
static inline CNT_MUST_USE cnt_status cnt_acquire(cnt_quota *q, uint64_t n, cnt_impl_time timeout) {
    return cnt_quota_acquire(q, n, cnt_impl_cxx_timeout(cnt_impl_cxx_ns(timeout)));
}

template <typename cnt_impl_time, typename = typename cnt_impl_time::period>
static inline CNT_MUST_USE cnt_status cnt_drain(cnt_quota *q, cnt_impl_time timeout) {
    return cnt_quota_drain(q, cnt_impl_cxx_timeout(cnt_impl_cxx_ns(timeout)));
}
}
#endif

#endif /* CNT_H */

/* Chapter 3. Platform =============================================================================
 *
 * The implementation begins here. All that depends on the operating system sits behind the
 * functions of this chapter: memory, mutexes, condition variables, clocks, thread keys, signals,
 * the heavy half of an asymmetric fence (membarrier, or FlushProcessWriteBuffers), and the
 * identity of a process. Later chapters test features, and never the system. The model checker
 * in tests/model supplies its own platform.
 *
 *   [base]           What all of the implementation needs
 *   [os-link]        How the implementation meets the linker and the loader
 *   [os-windows]     Memory, locks, clocks, threads and the barrier on Windows
 *   [os-libc]        POSIX's declarations, in whatever mode the program is compiled
 *   [os-posix]       Memory, locks, clocks and threads on POSIX systems
 *   [os-signal]      Naming threads, and signalling them
 *   [os-barrier]     The heavy half of an asymmetric fence, on every thread
 *   [os-proc]        Reading Linux's /proc
 *   [os-census]      Whether the program has a thread left
 *   [os-page]        Mapping one page at a chosen address
 *   [os-spin]        Waiting for some nanoseconds
 *   [os-common]      What is the same on every system
 *   [os-process]     Naming a process, and telling whether it has ended
 *   [debug]          Reporting misuse
 *   [strerror]       The sentence for each status
 */

/* [base] What all of the implementation needs -----------------------------------------------------
 *
 * It owns the word that says whether the program is in a sandbox. */

#if (defined(CNT_IMPLEMENTATION) || defined(CNT_STATIC)) && !defined(CNT_IMPL_IMPLEMENTED)
#define CNT_IMPL_IMPLEMENTED

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined(CNT_CALLOC) != defined(CNT_FREE)
#error "define both CNT_CALLOC and CNT_FREE, or neither"
#endif

/* The benchmarks define this to count what would limit scaling. */
#ifndef CNT_IMPL_EVENT
#define CNT_IMPL_EVENT(name) ((void)0)
#endif

#define CNT_IMPL_SECOND UINT64_C(1000000000)
#define CNT_IMPL_LONGEST_SLEEP (3600 * CNT_IMPL_SECOND) /* fits any time_t or DWORD */

static uint64_t cnt_impl_base_min(uint64_t a, uint64_t b) { return a < b ? a : b; }
static uint64_t cnt_impl_base_max(uint64_t a, uint64_t b) { return a > b ? a : b; }

/* For a range of at most 2^32. It uses the top bits of the product, which are the best mixed. */
static size_t cnt_impl_base_hash(uintptr_t bits, size_t range) {
    return (size_t)((bits * UINT64_C(0x9e3779b97f4a7c15) >> 32) * range >> 32);
}

#ifdef CNT_IMPL_MODEL
static bool cnt_impl_base_is_sandboxed(void) { return false; }
#else
static cnt_impl_word cnt_impl_base_sandboxed;

static bool cnt_impl_base_is_sandboxed(void) {
#ifdef CNT_SANDBOX
    return true;
#else
    return CNT_IMPL_LOAD(&cnt_impl_base_sandboxed, RELAXED) != 0;
#endif
}
#endif

/* For reads, which take const pointers and share their code with takes. */
static void *cnt_impl_base_unconst(const void *pointer) { return (void *)(uintptr_t)pointer; }

#ifdef CNT_IMPL_MODEL
#include CNT_IMPL_MODEL /* in place of the sections for Windows and POSIX */
#endif

/* [os-link] How the implementation meets the linker and the loader --------------------------------
 *
 * It owns no state. */

/* Protected: the program's shared libraries can call this copy even under -fvisibility=hidden, and
 * a plug-in's calls to its own copy are never bound to another. */
#ifdef __ELF__
#define CNT_IMPL_VISIBLE __attribute__((visibility("protected")))
#elif defined(_WIN32)
#define CNT_IMPL_VISIBLE
#else
#define CNT_IMPL_VISIBLE __attribute__((visibility("default")))
#endif

#ifdef CNT_API
#define CNT_IMPL_SECOND_API CNT_API
#else
#define CNT_API CNT_IMPL_VISIBLE
#define CNT_IMPL_SECOND_API __attribute__((visibility("default")))
#endif

/* Never inlined, so that not even link-time optimisation carries a thread's TLS into a fiber. */
#ifdef CNT_STATIC
#define CNT_IMPL_API static __attribute__((noinline))
#else
#define CNT_IMPL_API CNT_API __attribute__((noinline))
#endif

/* Each function is defined under the symbol that this file calls it by. This adds the other. */
#if defined(CNT_IMPL_EACH_FUNCTION) && defined(__ELF__)
#define CNT_IMPL_ALIAS(name, symbol, target) \
    extern CNT_IMPL_SECOND_API __typeof__(name) cnt_impl_os_##name __asm__(CNT_IMPL_QUOTE(symbol)) \
        __attribute__((alias(CNT_IMPL_QUOTE(target))));
#ifdef __PIC__
#define CNT_IMPL_ADD_SYMBOL(name) \
    CNT_IMPL_ALIAS(name, CNT_IMPL_SECOND_SYMBOL(name), CNT_IMPL_SYMBOL(name))
#else
#define CNT_IMPL_ADD_SYMBOL(name) \
    CNT_IMPL_ALIAS(name, CNT_IMPL_SYMBOL(name), CNT_IMPL_SECOND_SYMBOL(name))
#endif
#pragma GCC diagnostic push
#if !defined(__clang__) && __GNUC__ >= 9
#pragma GCC diagnostic ignored "-Wmissing-attributes" /* which gcc infers for the targets */
#endif
CNT_IMPL_EACH_FUNCTION(CNT_IMPL_ADD_SYMBOL)
#pragma GCC diagnostic pop
#endif

/* Functions that run before the module's other constructors, and after its other destructors. gcc
 * for macOS has no priorities. Microsoft's C library, as a DLL, calls no destructor of clang's, so
 * there atexit must stand in. */
#if defined(__APPLE__) && !defined(__clang__)
#define CNT_IMPL_RUNS_FIRST __attribute__((constructor))
#define CNT_IMPL_RUNS_LAST __attribute__((destructor))
#else
#define CNT_IMPL_RUNS_FIRST __attribute__((constructor(101)))
#define CNT_IMPL_RUNS_LAST __attribute__((destructor(101)))
#endif

#ifdef _MSC_VER
#define CNT_IMPL_HAS_DESTRUCTORS 0
#else
#define CNT_IMPL_HAS_DESTRUCTORS 1
#endif

/* NetBSD goes on calling a module's fork handlers after dlclose, so there the module that holds
 * this address must stay. The tests define the macro, to run these lines on Linux. */
#if defined(__NetBSD__) || defined(CNT_IMPL_FORK_HANDLERS_STAY)
#include <dlfcn.h>

/* As Dl_info and dladdr, which a feature-test macro hides. */
typedef struct cnt_impl_os_module {
    const char *path;
    const void *rest[3];
} cnt_impl_os_module;
extern int cnt_impl_os_dladdr(const void *, cnt_impl_os_module *) __asm__("dladdr");

static void cnt_impl_os_pin_module(const void *address) {
    cnt_impl_os_module found;
    if (cnt_impl_os_dladdr(address, &found) &&
        !dlopen(found.path, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE))
        dlerror(); /* it is the program itself: leave no error behind */
}
#elif !defined(CNT_IMPL_MODEL)
static void cnt_impl_os_pin_module(const void *address) { (void)address; }
#endif

/* [os-windows] Memory, locks, clocks, threads and the barrier on Windows --------------------------
 *
 * It owns no state. */

#ifdef CNT_IMPL_WINDOWS

#ifndef WIN32_LEAN_AND_MEAN
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#undef WIN32_LEAN_AND_MEAN
#else
#include <windows.h>
#endif

#define CNT_IMPL_MUTEX_INIT SRWLOCK_INIT
#define CNT_IMPL_CONDITION_INIT CONDITION_VARIABLE_INIT
#define CNT_IMPL_CALLBACK WINAPI
/* At an unload Windows holds its loader lock, may have killed the other threads inside our locks,
 * and may have freed emulated TLS. */
#define CNT_IMPL_CAN_CLEAN_UP 0
typedef SRWLOCK cnt_impl_os_mutex;
typedef CONDITION_VARIABLE cnt_impl_os_condition;
typedef DWORD cnt_impl_os_key, cnt_impl_os_owner, cnt_impl_os_thread_result;
typedef HANDLE cnt_impl_os_thread;
typedef struct cnt_impl_os_saved {
    int number;
    DWORD last;
} cnt_impl_os_saved;

static cnt_impl_os_saved cnt_impl_os_shield(void) {
    DWORD last = GetLastError();
    cnt_impl_os_saved saved = {errno, last};
    return saved;
}

static void cnt_impl_os_unshield(cnt_impl_os_saved saved) {
    errno = saved.number;
    SetLastError(saved.last);
}

#ifndef CNT_CALLOC
#define CNT_CALLOC(size) VirtualAlloc(NULL, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE)
#define CNT_FREE(memory, size) VirtualFree(memory, 0, MEM_RELEASE)
#endif

static void cnt_impl_os_mutex_lock(cnt_impl_os_mutex *mutex) { AcquireSRWLockExclusive(mutex); }
static void cnt_impl_os_mutex_unlock(cnt_impl_os_mutex *mutex) { ReleaseSRWLockExclusive(mutex); }
static void cnt_impl_os_condition_wake(cnt_impl_os_condition *condition) {
    WakeAllConditionVariable(condition);
}
static bool cnt_impl_os_mutex_try(cnt_impl_os_mutex *mutex) {
    return TryAcquireSRWLockExclusive(mutex);
}
static void cnt_impl_os_mutex_destroy(cnt_impl_os_mutex *mutex) { (void)mutex; }
static void cnt_impl_os_condition_block(cnt_impl_os_condition *condition,
                                        cnt_impl_os_mutex *mutex) {
    SleepConditionVariableSRW(condition, mutex, INFINITE, 0);
}
static void cnt_impl_os_condition_destroy(cnt_impl_os_condition *condition) { (void)condition; }

static bool cnt_impl_os_condition_init(cnt_impl_os_condition *condition) {
    InitializeConditionVariable(condition);
    return true;
}

static uint64_t cnt_impl_os_now(void) {
    LARGE_INTEGER counter, frequency;
    QueryPerformanceCounter(&counter);
    QueryPerformanceFrequency(&frequency);
    uint64_t ticks = (uint64_t)counter.QuadPart, rate = (uint64_t)frequency.QuadPart;
    return ticks / rate * CNT_IMPL_SECOND + ticks % rate * CNT_IMPL_SECOND / rate;
}

static void cnt_impl_os_condition_wait(cnt_impl_os_condition *condition, cnt_impl_os_mutex *mutex,
                                       uint64_t ns, void (*cancelled)(void *), void *argument) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    (void)cancelled, (void)argument;
    ns = cnt_impl_base_min(ns, CNT_IMPL_LONGEST_SLEEP);
    SleepConditionVariableSRW(condition, mutex, (DWORD)((ns + 999999) / 1000000), 0);
    cnt_impl_os_unshield(saved);
}

static inline void cnt_impl_os_call_guarded(void (*call)(void *), void (*cancelled)(void *),
                                            void *argument) {
    (void)cancelled;
    call(argument);
}

static void cnt_impl_os_nap(int microseconds) { Sleep((DWORD)(microseconds + 999) / 1000); }

static bool cnt_impl_os_key_create(cnt_impl_os_key *key, void(WINAPI *at_exit)(void *)) {
    *key = FlsAlloc(at_exit);
    return *key != FLS_OUT_OF_INDEXES;
}

static void cnt_impl_os_key_delete(cnt_impl_os_key key) { FlsFree(key); }
static void *cnt_impl_os_key_get(cnt_impl_os_key key) { return FlsGetValue(key); }
static bool cnt_impl_os_key_set(cnt_impl_os_key key, void *value) {
    return FlsSetValue(key, value);
}
static uint64_t cnt_impl_os_thread_id(void) { return GetCurrentThreadId(); }
static uint64_t cnt_impl_os_process_id(void) { return GetCurrentProcessId(); }
static cnt_impl_os_owner cnt_impl_os_owner_me(void) { return GetCurrentThreadId(); }
static bool cnt_impl_os_owner_is_me(cnt_impl_os_owner owner) {
    return owner == GetCurrentThreadId();
}
static bool cnt_impl_os_owner_is_dead(cnt_impl_os_owner owner) { return (void)owner, false; }
static int cnt_impl_os_cpu(void) { return (int)GetCurrentProcessorNumber(); }

static bool cnt_impl_os_spawn(cnt_impl_os_thread *thread, DWORD(WINAPI *run)(void *)) {
    *thread = CreateThread(NULL, 0, run, NULL, 0, NULL);
    return *thread != NULL;
}

static void cnt_impl_os_join(const cnt_impl_os_thread *thread) {
    WaitForSingleObject(*thread, INFINITE);
    CloseHandle(*thread);
}

static void cnt_impl_os_unblock_signals(const cnt_impl_os_thread *self) { (void)self; }

static bool cnt_impl_os_at_fork(void (*prepare)(void), void (*parent)(void), void (*child)(void)) {
    return (void)prepare, (void)parent, (void)child, true;
}

static bool cnt_impl_os_can_hear(int signo) { return (void)signo, false; }
static bool cnt_impl_os_send_signal(cnt_impl_os_owner owner, int signo) {
    return (void)owner, (void)signo, false;
}

static bool cnt_impl_os_barrier_register(void) { return true; }
static bool cnt_impl_os_barrier(void) { return FlushProcessWriteBuffers(), true; }
static void cnt_impl_os_slow_barrier(void) { FlushProcessWriteBuffers(); }

#endif

/* [os-libc] POSIX's declarations, in whatever mode the program is compiled ------------------------
 *
 * It owns no state. A C library hides part of itself under -std=c11 or a feature-test macro, and a
 * header that is included late cannot undo that. So this section names what the others need, and
 * supplies what may be hidden. tests/platforms/constants.c checks the numbers. */

#ifdef CNT_IMPL_POSIX

#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#if defined(__linux__) && !defined(CNT_PORTABLE)
#define CNT_IMPL_LINUX
#include <sys/syscall.h>
#endif

#ifdef __cplusplus
extern "C" {
#endif

#ifdef __linux__
extern long cnt_impl_os_syscall(long number, ...) __asm__("syscall");
extern int cnt_impl_os_sched_getcpu(void) __asm__("sched_getcpu");
extern int cnt_impl_os_set_clock(pthread_condattr_t *, int) __asm__("pthread_condattr_setclock");
#else
#define cnt_impl_os_set_clock pthread_condattr_setclock
#endif

#ifdef __APPLE__
extern int
cnt_impl_os_wait_for(pthread_cond_t *, pthread_mutex_t *,
                     const struct timespec *) __asm__("_pthread_cond_timedwait_relative_np");
#endif

#if defined(__APPLE__) || defined(__FreeBSD__) || defined(__NetBSD__) || defined(__OpenBSD__) || \
    defined(__DragonFly__)
#define CNT_IMPL_MAP_FLAGS (MAP_PRIVATE | 0x1000) /* anonymous */
#define CNT_IMPL_RESTART_ON_STACK 3
#define CNT_IMPL_SIGTRAP 5
#else
#define CNT_IMPL_SIGTRAP SIGTRAP
#endif

#if defined(__linux__) && !(defined(SA_RESTART) && defined(MAP_ANONYMOUS) && defined(MADV_NORMAL))
#if !defined(__x86_64__) && !defined(__i386__) && !defined(__aarch64__) && !defined(__arm__) && \
    !defined(__riscv) && !defined(__loongarch__)
#error "on this processor cnt.h needs -D_DEFAULT_SOURCE or -std=gnu11"
#endif
typedef struct cnt_impl_os_sigset {
    unsigned long bits[128 / sizeof(long)];
} cnt_impl_os_sigset;
typedef struct cnt_impl_os_action {
    void (*handler)(int);
    cnt_impl_os_sigset mask;
    int flags;
    void (*restorer)(void);
} cnt_impl_os_action;
#define CNT_IMPL_HANDLER(action) ((action).handler)
#define CNT_IMPL_FLAGS(action) ((action).flags)
#define CNT_IMPL_RESTART_ON_STACK 0x18000000
#define CNT_IMPL_SET_MASK 2
#define CNT_IMPL_MONOTONIC 1
#define CNT_IMPL_MAP_FLAGS (MAP_PRIVATE | 0x20 | 0x4000) /* anonymous, no swap reserved */
extern int cnt_impl_os_sigaction(int, const cnt_impl_os_action *,
                                 cnt_impl_os_action *) __asm__("sigaction");
extern int cnt_impl_os_sigmask(int, const cnt_impl_os_sigset *,
                               cnt_impl_os_sigset *) __asm__("pthread_sigmask");
extern int cnt_impl_os_sigfillset(cnt_impl_os_sigset *) __asm__("sigfillset");
extern int cnt_impl_os_sigismember(const cnt_impl_os_sigset *, int) __asm__("sigismember");
extern int cnt_impl_os_pthread_kill(pthread_t, int) __asm__("pthread_kill");
#if (defined(__USE_TIME_BITS64) && __TIMESIZE == 32) || (defined(_REDIR_TIME64) && _REDIR_TIME64)
extern int cnt_impl_os_clock_gettime(int, struct timespec *) __asm__("__clock_gettime64");
#else
extern int cnt_impl_os_clock_gettime(int, struct timespec *) __asm__("clock_gettime");
#endif
#else
typedef sigset_t cnt_impl_os_sigset;
typedef struct sigaction cnt_impl_os_action;
#define CNT_IMPL_HANDLER(action) ((action).sa_handler)
#define CNT_IMPL_FLAGS(action) ((action).sa_flags)
#define CNT_IMPL_SET_MASK SIG_SETMASK
#define CNT_IMPL_MONOTONIC CLOCK_MONOTONIC
#define cnt_impl_os_sigaction sigaction
#define cnt_impl_os_sigmask pthread_sigmask
#define cnt_impl_os_sigfillset sigfillset
#define cnt_impl_os_sigismember (sigismember) /* not Apple's macro, of which gcc warns */
#define cnt_impl_os_pthread_kill pthread_kill
#define cnt_impl_os_clock_gettime clock_gettime
#endif

#ifndef CNT_IMPL_RESTART_ON_STACK
#define CNT_IMPL_RESTART_ON_STACK (SA_RESTART | SA_ONSTACK)
#ifdef __linux__
#define CNT_IMPL_MAP_FLAGS (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)
#else
#define CNT_IMPL_MAP_FLAGS (MAP_PRIVATE | MAP_ANON)
#endif
#endif

/* The start of Linux's siginfo_t for a signal from a timer. */
#ifdef __mips__
#define CNT_IMPL_FROM_TIMER(signo) signo, -3, 0
#else
#define CNT_IMPL_FROM_TIMER(signo) signo, 0, -2
#endif

/* Android has no thread cancellation. */
#ifdef PTHREAD_CANCEL_DISABLE
#define CNT_IMPL_SET_CANCEL(state, old) pthread_setcancelstate(state, old)
#else
#define CNT_IMPL_SET_CANCEL(state, old) ((void)0)
#endif

#ifdef __cplusplus
}
#endif

#endif

/* [os-posix] Memory, locks, clocks and threads on POSIX systems -----------------------------------
 *
 * It owns no state. */

#ifdef CNT_IMPL_POSIX

#define CNT_IMPL_MUTEX_INIT PTHREAD_MUTEX_INITIALIZER
#define CNT_IMPL_CONDITION_INIT PTHREAD_COND_INITIALIZER /* for waits without a timeout */
#define CNT_IMPL_CALLBACK
#define CNT_IMPL_CAN_CLEAN_UP 1 /* an unload may take locks and join threads */
typedef pthread_mutex_t cnt_impl_os_mutex;
typedef pthread_cond_t cnt_impl_os_condition;
typedef pthread_key_t cnt_impl_os_key;
typedef void *cnt_impl_os_thread_result;
typedef struct cnt_impl_os_thread {
    pthread_t id;
    cnt_impl_os_sigset mask; /* of the thread that made it */
} cnt_impl_os_thread;
typedef struct cnt_impl_os_saved {
    int number, cancel;
} cnt_impl_os_saved;

/* A shield saves errno and disables cancellation. Between these two, nothing changes the
 * caller's errno or cancels its thread. */
static cnt_impl_os_saved cnt_impl_os_shield(void) {
    cnt_impl_os_saved saved = {errno, 0};
    CNT_IMPL_SET_CANCEL(PTHREAD_CANCEL_DISABLE, &saved.cancel);
    return saved;
}

static void cnt_impl_os_unshield(cnt_impl_os_saved saved) {
    CNT_IMPL_SET_CANCEL(saved.cancel, &saved.cancel);
    errno = saved.number;
}

#ifndef CNT_CALLOC
#define CNT_IMPL_ADDRESS_SPACE_IS_FREE (sizeof(void *) >= 8)
#define CNT_CALLOC(size) cnt_impl_os_map(size)
#define CNT_FREE(memory, size) munmap(memory, size)
/* Pages stay out of memory until they are touched, and the program's malloc is not entered. */
static void *cnt_impl_os_map(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, CNT_IMPL_MAP_FLAGS, -1, 0);
    if (memory == MAP_FAILED)
        return NULL;
#ifdef CNT_IMPL_LINUX
    /* MADV_NOHUGEPAGE: adjacent blocks merge, and one word must not cost a 2 MiB page. */
    cnt_impl_os_syscall(SYS_madvise, memory, size, 15);
#endif
    return memory;
}

#ifdef CNT_IMPL_LINUX
#define CNT_IMPL_HAS_DISCARD
/* Gives the whole pages in a range of zeroes back to the system. They stay mapped, and zero. */
static void cnt_impl_os_discard(void *memory, size_t size) {
    uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE),
              end = ((uintptr_t)memory + size) / page * page;
    uintptr_t start = ((uintptr_t)memory + page - 1) / page * page;
    if (start < end)
        cnt_impl_os_syscall(SYS_madvise, start, end - start, 4L); /* MADV_DONTNEED */
}
#endif
#endif

static void cnt_impl_os_mutex_lock(cnt_impl_os_mutex *mutex) { pthread_mutex_lock(mutex); }
static void cnt_impl_os_mutex_unlock(cnt_impl_os_mutex *mutex) { pthread_mutex_unlock(mutex); }
static void cnt_impl_os_condition_wake(cnt_impl_os_condition *condition) {
    pthread_cond_broadcast(condition);
}
static bool cnt_impl_os_mutex_try(cnt_impl_os_mutex *mutex) {
    return !pthread_mutex_trylock(mutex);
}
static void cnt_impl_os_mutex_destroy(cnt_impl_os_mutex *mutex) { pthread_mutex_destroy(mutex); }

/* Sleeps without a timeout, and is no cancellation point. */
static void cnt_impl_os_condition_block(cnt_impl_os_condition *condition,
                                        cnt_impl_os_mutex *mutex) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    pthread_cond_wait(condition, mutex);
    cnt_impl_os_unshield(saved);
}

static void cnt_impl_os_condition_destroy(cnt_impl_os_condition *condition) {
    pthread_cond_destroy(condition);
}

static bool cnt_impl_os_condition_init(cnt_impl_os_condition *condition) {
#ifdef __APPLE__
    return pthread_cond_init(condition, NULL) == 0;
#else
    pthread_condattr_t monotonic;
    if (pthread_condattr_init(&monotonic))
        return false;
    bool made = !cnt_impl_os_set_clock(&monotonic, CNT_IMPL_MONOTONIC) &&
                !pthread_cond_init(condition, &monotonic);
    pthread_condattr_destroy(&monotonic);
    return made;
#endif
}

static uint64_t cnt_impl_os_now(void) {
    struct timespec now = {0, 0};
    cnt_impl_os_clock_gettime(CNT_IMPL_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * CNT_IMPL_SECOND + (uint64_t)now.tv_nsec;
}

static void cnt_impl_os_timed_wait(cnt_impl_os_condition *condition, cnt_impl_os_mutex *mutex,
                                   uint64_t ns) {
    struct timespec until;
    int number = errno;
    ns = cnt_impl_base_min(ns, CNT_IMPL_LONGEST_SLEEP);
#ifndef __APPLE__
    ns += cnt_impl_os_now();
#endif
    until.tv_sec = (time_t)(ns / CNT_IMPL_SECOND);
    until.tv_nsec = (long)(ns % CNT_IMPL_SECOND);
#ifdef __APPLE__
    cnt_impl_os_wait_for(condition, mutex, &until);
#else
    pthread_cond_timedwait(condition, mutex, &until);
#endif
    errno = number;
}

/* Sleeps for ns at most. If the thread is cancelled, `cancelled` runs with the mutex held. */
static void cnt_impl_os_condition_wait(cnt_impl_os_condition *condition, cnt_impl_os_mutex *mutex,
                                       uint64_t ns, void (*cancelled)(void *), void *argument) {
    pthread_cleanup_push(cancelled, argument);
    cnt_impl_os_timed_wait(condition, mutex, ns);
    pthread_cleanup_pop(0);
}

/* If the thread is cancelled or ends within the call, `cancelled` runs. */
static inline void cnt_impl_os_call_guarded(void (*call)(void *), void (*cancelled)(void *),
                                            void *argument) {
    pthread_cleanup_push(cancelled, argument);
    call(argument);
    pthread_cleanup_pop(0);
}

/* On a condition variable, so that a sandbox need allow no other way to sleep. */
static void cnt_impl_os_nap(int microseconds) {
    cnt_impl_os_mutex mutex = CNT_IMPL_MUTEX_INIT;
    cnt_impl_os_condition never;
    if (cnt_impl_os_condition_init(&never)) {
        cnt_impl_os_mutex_lock(&mutex);
        cnt_impl_os_timed_wait(&never, &mutex, UINT64_C(1000) * (uint64_t)microseconds);
        cnt_impl_os_mutex_unlock(&mutex);
        cnt_impl_os_condition_destroy(&never);
    }
    cnt_impl_os_mutex_destroy(&mutex);
}

static bool cnt_impl_os_key_create(cnt_impl_os_key *key, void (*at_exit)(void *)) {
    return !pthread_key_create(key, at_exit);
}
static void cnt_impl_os_key_delete(cnt_impl_os_key key) { pthread_key_delete(key); }
static void *cnt_impl_os_key_get(cnt_impl_os_key key) { return pthread_getspecific(key); }
static bool cnt_impl_os_key_set(cnt_impl_os_key key, void *value) {
    return !pthread_setspecific(key, value);
}
static uint64_t cnt_impl_os_thread_id(void) { return (uintptr_t)pthread_self(); }
static uint64_t cnt_impl_os_process_id(void) { return (uint64_t)getpid(); }

static bool cnt_impl_os_at_fork(void (*prepare)(void), void (*parent)(void), void (*child)(void)) {
    return !pthread_atfork(prepare, parent, child);
}

/* The new thread inherits a mask that blocks every signal. */
static bool cnt_impl_os_spawn(cnt_impl_os_thread *thread, void *(*run)(void *)) {
    cnt_impl_os_sigset all;
    cnt_impl_os_sigfillset(&all);
    if (cnt_impl_os_sigmask(CNT_IMPL_SET_MASK, &all, &thread->mask))
        return false;
    bool started = !pthread_create(&thread->id, NULL, run, NULL);
    cnt_impl_os_sigmask(CNT_IMPL_SET_MASK, &thread->mask, NULL);
    return started;
}

/* A thread from cnt_impl_os_spawn takes on the mask of its maker. */
static void cnt_impl_os_unblock_signals(const cnt_impl_os_thread *self) {
    cnt_impl_os_sigmask(CNT_IMPL_SET_MASK, &self->mask, NULL);
}

/* The last thread of a process runs the handlers of exit, and so may be asked to join itself. */
static void cnt_impl_os_join(const cnt_impl_os_thread *thread) {
    if (!pthread_equal(thread->id, pthread_self()))
        pthread_join(thread->id, NULL);
}

#ifdef CNT_IMPL_LINUX
static int cnt_impl_os_cpu(void) {
    int number = errno, cpu = cnt_impl_os_sched_getcpu();
    if (cpu < 0)
        errno = number;
    return cpu;
}
#else
static int cnt_impl_os_cpu(void) { return -1; }
#endif

#endif

/* [os-signal] Naming threads, and signalling them -------------------------------------------------
 *
 * It owns no state. */

#ifdef CNT_IMPL_POSIX

static bool cnt_impl_os_can_hear(int signo) {
    cnt_impl_os_sigset blocked;
    return !cnt_impl_os_sigmask(CNT_IMPL_SET_MASK, NULL, &blocked) &&
           cnt_impl_os_sigismember(&blocked, signo) == 0;
}

/* Installs a handler if the present one is `expected`. */
static cnt_status cnt_impl_os_swap_handler(int signo, void (*expected)(int), void (*handler)(int)) {
    cnt_impl_os_action action;
    memset(&action, 0, sizeof action);
    if (signo == SIGKILL || signo == SIGSTOP || signo == SIGSEGV || signo == SIGBUS ||
        signo == SIGILL || signo == SIGFPE || signo == SIGABRT || signo == CNT_IMPL_SIGTRAP ||
        signo == SIGSYS || cnt_impl_os_sigaction(signo, NULL, &action))
        return CNT_INVALID;
    if (CNT_IMPL_HANDLER(action) != expected)
        return CNT_BUSY;
    memset(&action, 0, sizeof action);
    CNT_IMPL_HANDLER(action) = handler;
    CNT_IMPL_FLAGS(action) = CNT_IMPL_RESTART_ON_STACK;
    return cnt_impl_os_sigaction(signo, &action, NULL) ? CNT_INVALID : CNT_OK;
}

#ifdef CNT_IMPL_LINUX
/* Unlike a pthread_t, these numbers are safe to use after their thread has gone. */
typedef struct cnt_impl_os_owner {
    long process, thread;
    pthread_t self; /* only compared */
} cnt_impl_os_owner;

static cnt_impl_os_owner cnt_impl_os_owner_me(void) {
    cnt_impl_os_owner me = {0, 0, pthread_self()};
    if (!cnt_impl_base_is_sandboxed()) {
        me.process = getpid();
        me.thread = cnt_impl_os_syscall(SYS_gettid);
    }
    return me;
}

static bool cnt_impl_os_owner_is_me(cnt_impl_os_owner owner) {
    return pthread_equal(owner.self, pthread_self());
}

static bool cnt_impl_os_owner_is_here(cnt_impl_os_owner owner) {
    return owner.thread > 0 && !cnt_impl_base_is_sandboxed() && owner.process == getpid();
}

/* The signal claims to come from a timer, because exec discards those. Any other would still be
 * pending when exec has removed its handler, and would kill the new program. */
static bool cnt_impl_os_send_signal(cnt_impl_os_owner owner, int signo) {
    int info[128 / sizeof(int)] = {CNT_IMPL_FROM_TIMER(signo)};
    return cnt_impl_os_owner_is_here(owner) &&
           !cnt_impl_os_syscall(SYS_rt_tgsigqueueinfo, owner.process, owner.thread, signo, info);
}

static bool cnt_impl_os_owner_is_dead(cnt_impl_os_owner owner) {
    return cnt_impl_os_owner_is_here(owner) &&
           cnt_impl_os_syscall(SYS_tgkill, owner.process, owner.thread, 0) && errno == ESRCH;
}
#else
typedef pthread_t cnt_impl_os_owner;
static cnt_impl_os_owner cnt_impl_os_owner_me(void) { return pthread_self(); }
static bool cnt_impl_os_owner_is_me(cnt_impl_os_owner owner) {
    return pthread_equal(owner, pthread_self());
}
static bool cnt_impl_os_send_signal(cnt_impl_os_owner owner, int signo) {
    return !cnt_impl_os_pthread_kill(owner, signo);
}
static bool cnt_impl_os_owner_is_dead(cnt_impl_os_owner owner) { return (void)owner, false; }
#endif

#endif

/* [os-barrier] The heavy half of an asymmetric fence, on every thread -----------------------------
 *
 * It owns one word, which serves only as the operand of a fence. */

#ifdef CNT_IMPL_POSIX

#if defined(__FreeBSD__) && !defined(CNT_PORTABLE)
#include <osreldate.h>
#endif

/* Android before version 10 kills an app that calls membarrier. */
#if defined(CNT_IMPL_LINUX) && !(defined(__ANDROID__) && __ANDROID_API__ < 29)
static bool cnt_impl_os_membarrier(int command) {
    return !cnt_impl_os_syscall(SYS_membarrier, command, 0, 0);
}
#elif defined(__FreeBSD__) && !defined(CNT_PORTABLE) && __FreeBSD_version >= 1401000
#include <sys/membarrier.h>
static bool cnt_impl_os_membarrier(int command) { return !membarrier(command, 0, 0); }
#else
static bool cnt_impl_os_membarrier(int command) { return (void)command, false; }
#endif

/* The commands, on both systems, to register for and to issue a private expedited barrier. */
static bool cnt_impl_os_barrier_register(void) {
    return !cnt_impl_base_is_sandboxed() && cnt_impl_os_membarrier(16);
}
static bool cnt_impl_os_barrier(void) {
    return !cnt_impl_base_is_sandboxed() && cnt_impl_os_membarrier(8);
}

/* For plain reserves that are out when there turns out to be no barrier. It waits some thousand
 * times longer than a processor keeps a store to itself. Running on each CPU in turn would be a
 * fence too, but would wait without bound behind a real-time thread. */
static void cnt_impl_os_slow_barrier(void) {
    static cnt_impl_word fence;
    CNT_IMPL_SWAP(&fence, 0);
    for (uint64_t end = cnt_impl_os_now() + CNT_IMPL_SECOND / 50; cnt_impl_os_now() < end;)
        cnt_impl_os_nap(5000);
    CNT_IMPL_SWAP(&fence, 0);
}

#endif

/* [os-proc] Reading Linux's /proc -----------------------------------------------------------------
 *
 * It owns no state. It makes raw system calls, which are no cancellation points. */

/* The three processors have another number for O_CLOEXEC, which strict C11 hides. */
#if defined(CNT_IMPL_LINUX) && !defined(__sparc__) && !defined(__alpha__) && !defined(__hppa__)
#define CNT_IMPL_PROC
#define CNT_IMPL_CLOSE_ON_EXEC 02000000L

/* Reads the next piece of a file as a string. False at its end. */
static bool cnt_impl_os_proc_read_on(long file, char *text, size_t size) {
    return cnt_impl_os_syscall(SYS_read, file, memset(text, 0, size), size - 1) > 0;
}

/* Reads the start of a file, and closes it. False too for the result of an open that failed. */
static bool cnt_impl_os_proc_read(long file, char *text, size_t size) {
    if (file < 0)
        return false;
    bool got = cnt_impl_os_proc_read_on(file, text, size);
    cnt_impl_os_syscall(SYS_close, file);
    return got;
}

/* What cnt needs from the stat file of a process or a thread. */
typedef struct cnt_impl_os_proc_stat {
    char name[16], state;
    bool forked;       /* it has not called exec since its fork */
    bool is_io_worker; /* the kernel made it for io_uring, and ends it with the process */
    uint64_t threads, start;
} cnt_impl_os_proc_stat;

/* Takes a file as cnt_impl_os_proc_read does. It changes *task only if it succeeds. */
static bool cnt_impl_os_proc_parse(long file, cnt_impl_os_proc_stat *task) {
    char text[1024];
    uint64_t fields[23] = {0}; /* numbered as in proc(5) */
    /* The second field is a name in brackets, which may itself hold any character. */
    char *name = cnt_impl_os_proc_read(file, text, sizeof text) ? strchr(text, '(') : NULL;
    char *end = name ? strrchr(name, ')') : NULL;
    if (!end || strlen(end) < 4)
        return false;
    char *at = end + 3;
    for (size_t i = 4; i < sizeof fields / sizeof *fields; i++) {
        if (*at != ' ')
            return false;
        fields[i] = strtoull(at + 1, &at, 10);
    }
    memset(task, 0, sizeof *task);
    memcpy(task->name, name + 1,
           (size_t)cnt_impl_base_min((size_t)(end - name - 1), sizeof task->name - 1));
    task->state = end[2];
    task->forked = (fields[9] & 0x40) != 0;       /* PF_FORKNOEXEC */
    task->is_io_worker = (fields[9] & 0x10) != 0; /* PF_IO_WORKER */
    task->threads = fields[20];
    task->start = fields[22];
    return true;
}
#endif

/* [os-census] Whether the program has a thread left -----------------------------------------------
 *
 * It owns no state. A process ends with its last thread, so a thread of cnt's must not outlive the
 * program's own. Only Linux tells which there are, in /proc. */

#ifdef CNT_IMPL_PROC
#define CNT_IMPL_HAS_CENSUS 1
#define CNT_IMPL_HELPER_NAME "cnt-aggregator" /* by which copies of cnt know each other's */

/* Returns the number of threads that the process has now if this one is a helper, the kernel's, or
 * is the main thread and has ended, which leaves it in the list. Otherwise, or if that cannot be
 * told, 0. */
static long cnt_impl_os_census_check(long tasks, const char *id, bool is_main) {
    char path[32];
    cnt_impl_os_proc_stat task;
    (void)snprintf(path, sizeof path, "%.16s/stat", id);
    if (!cnt_impl_os_proc_parse(
            cnt_impl_os_syscall(SYS_openat, tasks, path, CNT_IMPL_CLOSE_ON_EXEC), &task))
        return 0;
    bool idle =
        is_main ? task.state == 'Z' : task.is_io_worker || !strcmp(task.name, CNT_IMPL_HELPER_NAME);
    return idle ? (long)task.threads : 0;
}

/* Marks the caller as a helper, and returns whether all threads that are left are helpers. The list
 * may change while it is read, so the number of threads must agree with it at the end. */
static bool cnt_impl_os_only_helpers_left(void) {
    cnt_impl_os_syscall(SYS_prctl, 15 /* PR_SET_NAME */, CNT_IMPL_HELPER_NAME);
    long tasks = cnt_impl_os_syscall(SYS_openat, -1, "/proc/self/task", CNT_IMPL_CLOSE_ON_EXEC);
    if (tasks < 0)
        return false;
    long seen = 0, threads = -1, length;
    uint64_t entries[32] = {0};
    while (threads &&
           (length = cnt_impl_os_syscall(SYS_getdents64, tasks, entries, sizeof entries)) > 0) {
        /* An entry has its size at byte 16, and its name from byte 19. */
        uint16_t size;
        for (const char *at = (const char *)entries; threads && length > 0;
             at += size, length -= size) {
            memcpy(&size, at + 16, sizeof size);
            if (at[19] != '.')
                threads = cnt_impl_os_census_check(tasks, at + 19, !seen++);
        }
    }
    cnt_impl_os_syscall(SYS_close, tasks);
    return seen == threads;
}
#elif !defined(CNT_IMPL_MODEL)
#define CNT_IMPL_HAS_CENSUS 0
static bool cnt_impl_os_only_helpers_left(void) { return false; }
#endif

/* [os-page] Mapping one page at a chosen address --------------------------------------------------
 *
 * It owns no state. The page is never accessible, and so takes no memory. */

#if defined(CNT_IMPL_POSIX)

static void cnt_impl_os_unmap_page(uintptr_t address) { munmap((void *)address, 1); }

/* Fails if the page is in use. The address is only a hint, so nothing is ever replaced. */
static bool cnt_impl_os_map_page(uintptr_t address) {
    void *page = mmap((void *)address, 1, PROT_NONE, CNT_IMPL_MAP_FLAGS, -1, 0);
    if (page != MAP_FAILED && (uintptr_t)page != address)
        cnt_impl_os_unmap_page((uintptr_t)page);
    return (uintptr_t)page == address;
}

#elif defined(CNT_IMPL_WINDOWS)

static void cnt_impl_os_unmap_page(uintptr_t address) {
    VirtualFree((void *)address, 0, MEM_RELEASE);
}

static bool cnt_impl_os_map_page(uintptr_t address) {
    return VirtualAlloc((void *)address, 1, MEM_RESERVE, PAGE_NOACCESS) != NULL;
}

#endif

/* [os-spin] Waiting for some nanoseconds ----------------------------------------------------------
 *
 * It owns no state. */

/* Each turn takes from 1 to 50 ns, and leaves the core to its other hardware thread. */
static void cnt_impl_os_spin(unsigned turns) {
    while (turns--) {
#if defined(__x86_64__) || defined(__i386__)
        __asm__ volatile("pause");
#elif defined(__aarch64__)
        __asm__ volatile("isb");
#else
        __asm__ volatile("");
#endif
    }
}

/* How often a wait for another thread spins before it sleeps. The model has no use for it. */
#ifdef CNT_IMPL_MODEL
#define CNT_IMPL_SPINS 0
#else
#define CNT_IMPL_SPINS 12
#endif

/* One turn of exponential backoff, which spins and then sleeps. It waits for a thread that is a
 * few instructions from done, unless that has been preempted. Sleeping then lets it run,
 * whatever its priority. */
static __attribute__((noinline)) void cnt_impl_os_await(unsigned turn) {
    if (turn + 1 <= CNT_IMPL_SPINS) {
        cnt_impl_os_spin(turn < 3 ? 8U << turn : 64);
        return;
    }
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_impl_os_nap(16 << cnt_impl_base_min(turn - CNT_IMPL_SPINS, 6));
    cnt_impl_os_unshield(saved);
}

/* [os-common] What is the same on every system ----------------------------------------------------
 *
 * It owns no state. */

#ifndef CNT_IMPL_ADDRESS_SPACE_IS_FREE
#define CNT_IMPL_ADDRESS_SPACE_IS_FREE 0
#endif

#ifdef CNT_NO_BARRIER
#define CNT_IMPL_USE_BARRIER 0
#else
#define CNT_IMPL_USE_BARRIER 1
#endif

#ifndef CNT_IMPL_HAS_DISCARD
static void cnt_impl_os_discard(void *memory, size_t size) { (void)memory, (void)size; }
#endif

static void cnt_impl_os_free(void *memory, size_t size) {
    (void)size;
    CNT_FREE(memory, size);
}

static uint64_t cnt_impl_os_deadline(uint64_t ns) {
    uint64_t now = cnt_impl_os_now();
    return ns < CNT_FOREVER - now ? now + ns : CNT_FOREVER;
}

#ifdef __cplusplus
extern "C" {
#endif

/* [os-process] Naming a process, and telling whether it has ended ---------------------------------
 *
 * It owns no state. It makes raw system calls, which are no cancellation points and bring no names
 * such as `stat` into the program. Its callers save errno.
 *
 * An identity is one word: stamp << 25 | kind << 23 | forked << 22 | PID. The stamp
 * tells a process from all others that have had its number. It is the inode of a pidfd since
 * Linux 6.9, or the time of its start, or failing those a time that nobody else can check. Each is
 * xored with a hash of the boot. */

#if CNT_HAS_POOL && !defined(CNT_IMPL_MODEL)
enum {
    CNT_IMPL_PROCESS_NUMBER = (1 << 22) - 1,
    CNT_IMPL_PROCESS_FORKED = 1 << 22, /* it has not called exec since its fork */
    CNT_IMPL_PROCESS_BY_INODE = 1 << 23,
    CNT_IMPL_PROCESS_BY_START = 2 << 23,
    CNT_IMPL_PROCESS_BY_CLOCK = 3 << 23,
    CNT_IMPL_PROCESS_KIND = 3 << 23,
    CNT_IMPL_PROCESS_STAMP_SHIFT = 25,
    CNT_IMPL_PROCESS_CWD = -100,     /* AT_FDCWD */
    CNT_IMPL_PROCESS_PIDFD = 434,    /* pidfd_open, which older headers lack */
    CNT_IMPL_PROCESS_TICK = 10000000 /* nanoseconds in the unit of /proc */
};

/* What the caller is able to see of other processes. */
typedef struct cnt_impl_process_visibility {
    uint64_t boot;
    bool proc;   /* /proc numbers processes as the caller does */
    bool starts; /* and gives their times of start unshifted */
} cnt_impl_process_visibility;

/* 1 if a file is on a file system of this type, 0 if it is not, and -1 if we cannot tell. */
static int cnt_impl_process_is_on(long file, uint32_t type) {
    uint32_t answer[32] = {0}; /* a struct statfs, which begins with a type of 32 or 64 bits */
    if (cnt_impl_os_syscall(SYS_fstatfs, file, answer))
        return -1;
    return answer[0] == type || answer[1] == type;
}

/* Opens a file of /proc, or returns -1. One that a container or an emulator has put in place of the
 * kernel's is not believed, and fails with ENOENT. */
static long cnt_impl_process_open_proc(const char *path) {
    long file =
        cnt_impl_os_syscall(SYS_openat, (long)CNT_IMPL_PROCESS_CWD, path, CNT_IMPL_CLOSE_ON_EXEC);
    if (file < 0 || cnt_impl_process_is_on(file, 0x9fa0) != 0) /* PROC_SUPER_MAGIC */
        return file;
    cnt_impl_os_syscall(SYS_close, file);
    errno = ENOENT;
    return -1;
}

/* The number in a link such as "pid:[4026531836]", or 0. The links are the calling thread's, as a
 * main thread that has ended loses some of its own. */
static uint64_t cnt_impl_process_namespace(const char *path) {
    char text[32] = "";
    if (cnt_impl_os_syscall(SYS_readlinkat, (long)CNT_IMPL_PROCESS_CWD, path, text,
                            sizeof text - 1) <= 0)
        return 0;
    const char *bracket = strchr(text, '[');
    return bracket ? (uint32_t)strtoull(bracket + 1, NULL, 10) : 0;
}

/* The line "NSpid:" lists our PID in each namespace from that of /proc down to our own, so it
 * must end after one. Our groups come before it, and may be thousands. */
static bool cnt_impl_process_owns_proc(void) {
    static const char label[] = "\nNSpid:\t";
    char text[2048], after_number = 0;
    size_t matched = 0;
    long file = cnt_impl_process_open_proc("/proc/self/status");
    if (file < 0)
        return false;
    while (!after_number && cnt_impl_os_proc_read_on(file, text, sizeof text)) {
        for (const char *at = text; *at && !after_number; at++) {
            if (label[matched])
                matched = *at == label[matched] ? matched + 1 : *at == label[0];
            else if (*at < '0' || *at > '9')
                after_number = *at;
        }
    }
    cnt_impl_os_syscall(SYS_close, file);
    return after_number == '\n';
}

static long cnt_impl_process_open(uint64_t number) {
    return cnt_impl_os_syscall(CNT_IMPL_PROCESS_PIDFD, (long)number, 0L);
}

/* The inode of a pidfd, or 0 if the kernel does not give each process its own. */
static uint64_t cnt_impl_process_inode(long file) {
    if (cnt_impl_process_is_on(file, 0x50494446) != 1) /* PID_FS_MAGIC */
        return 0;
#ifdef SYS_statx /* since the headers of Linux 4.11 */
    uint64_t answer[32] = {0};
    /* AT_EMPTY_PATH and STATX_INO */
    return cnt_impl_os_syscall(SYS_statx, file, "", 0x1000L, 0x100L, answer) ? 0 : answer[4];
#else
    return 0;
#endif
}

static bool cnt_impl_process_has_exited(long file) {
    struct {
        int file;
        short wanted, seen;
    } poll_for = {(int)file, 1, 0}; /* POLLIN */
    const long at_once[2] = {0, 0};
    return cnt_impl_os_syscall(SYS_ppoll, &poll_for, 1L, at_once, NULL, 0L) == 1 &&
           (poll_for.seen & 1);
}

/* Whether nobody has the number, or only a thread that leads no process. */
static bool cnt_impl_process_is_vacant(uint64_t number) {
    return cnt_impl_os_syscall(SYS_tgkill, (long)number, (long)number, 0L) && errno == ESRCH;
}

/* Whether it is our child and has ended. This needs no file, and leaves it to be waited for. */
static bool cnt_impl_process_is_our_zombie(uint64_t number) {
    int answer[32] = {0}; /* a siginfo_t: the signal, an error, and a code */
    /* P_PID, and WEXITED | WNOHANG | WNOWAIT. The codes over CLD_DUMPED are for a tracer. */
    return !cnt_impl_os_syscall(SYS_waitid, 1L, (long)number, answer, 0x1000005L, NULL) &&
           answer[0] && answer[2] <= 3;
}

static uint64_t cnt_impl_process_clock(int which) {
    struct timespec now = {0, 0};
    cnt_impl_os_clock_gettime(which, &now);
    return (uint64_t)now.tv_sec * CNT_IMPL_SECOND + (uint64_t)now.tv_nsec;
}

/* CLOCK_MONOTONIC_COARSE, which is cheap enough to read at each refusal. */
static uint64_t cnt_impl_process_coarse_now(void) { return cnt_impl_process_clock(6); }

static bool cnt_impl_process_has_true_clock(void) {
    uint64_t time_namespace = cnt_impl_process_namespace("/proc/thread-self/ns/time");
    return time_namespace ? time_namespace == 0xeffffffa : errno == ENOENT; /* the first, or none */
}

static uint64_t cnt_impl_process_stamp(uint64_t raw, uint64_t boot) {
    return (raw ^ boot) << CNT_IMPL_PROCESS_STAMP_SHIFT;
}

/* A hash of the boot << 32 | the PID namespace, or 0 on failure. The hash is 0 if it is hidden. */
static uint64_t cnt_impl_process_domain(void) {
    char text[40];
    uint64_t hash = 0, space = cnt_impl_process_namespace("/proc/thread-self/ns/pid");
    if (cnt_impl_os_proc_read(cnt_impl_process_open_proc("/proc/sys/kernel/random/boot_id"), text,
                              sizeof text)) {
        for (const char *at = text; *at; at++)
            hash = (hash + (unsigned char)*at) * UINT64_C(0x9e3779b97f4a7c15);
        hash = hash >> 32 | 1;
    } else if (errno != ENOENT && errno != EACCES) {
        return 0;
    }
    return space ? hash << 32 | space : 0;
}

/* The caller's identity, or 0 on failure. */
static uint64_t cnt_impl_process_name_caller(uint64_t domain) {
    cnt_impl_os_proc_stat task = {"", 0, false, false, 0, 0};
    uint64_t identity = cnt_impl_os_process_id(), raw = 0;
    if (!cnt_impl_os_proc_parse(cnt_impl_process_open_proc("/proc/self/stat"), &task) &&
        errno != ENOENT)
        return 0;
    /* A 32-bit kernel may give a process another inode each time that it is opened. */
    long file = sizeof(long) == 8 ? cnt_impl_process_open(identity) : -1;
    if (file >= 0) {
        raw = cnt_impl_process_inode(file);
        cnt_impl_os_syscall(SYS_close, file);
    }
    if (raw) {
        identity |= CNT_IMPL_PROCESS_BY_INODE;
    } else if (task.start && cnt_impl_process_has_true_clock()) {
        identity |= CNT_IMPL_PROCESS_BY_START;
        raw = task.start;
        /* Once we have outlived our first tick on CLOCK_BOOTTIME, no successor can start in it. */
        while (cnt_impl_process_clock(7) / CNT_IMPL_PROCESS_TICK == raw)
            cnt_impl_os_nap(1000);
    } else { /* so that a verdict on an earlier owner of our PID never falls on us */
        identity |= CNT_IMPL_PROCESS_BY_CLOCK;
        raw = cnt_impl_process_clock(7);
    }
    return identity | (task.forked ? CNT_IMPL_PROCESS_FORKED : 0) |
           cnt_impl_process_stamp(raw, domain >> 32);
}

/* A chroot or a sandbox can change this at any time, so it is never kept. */
static cnt_impl_process_visibility cnt_impl_process_probe(uint64_t domain) {
    bool proc = cnt_impl_process_owns_proc();
    cnt_impl_process_visibility view = {domain >> 32, proc,
                                        proc && cnt_impl_process_has_true_clock()};
    return view;
}

/* Whether the stamp is of this kind, and is not the one that `raw` gives. */
static bool cnt_impl_process_differs(const cnt_impl_process_visibility *view, uint64_t identity,
                                     uint64_t kind, uint64_t raw) {
    return (identity & CNT_IMPL_PROCESS_KIND) == kind &&
           (identity ^ cnt_impl_process_stamp(raw, view->boot)) >> CNT_IMPL_PROCESS_STAMP_SHIFT;
}

/* A process is presumed alive unless the kernel says otherwise. So this is true only on proof
 * that no thread will run again in the program that had this identity. What we learn may be
 * about a later owner of the number; but that there is one is proof too. */
static bool cnt_impl_process_is_dead(const cnt_impl_process_visibility *view, uint64_t identity) {
    uint64_t number = identity & CNT_IMPL_PROCESS_NUMBER;
    if (!number || !(identity & CNT_IMPL_PROCESS_KIND))
        return true; /* a stray write, and nobody's identity */
    long file = cnt_impl_process_open(number);
    if (file >= 0) {
        uint64_t inode = cnt_impl_process_inode(file);
        bool exited = cnt_impl_process_has_exited(file);
        cnt_impl_os_syscall(SYS_close, file);
        if (exited ||
            (inode && cnt_impl_process_differs(view, identity, CNT_IMPL_PROCESS_BY_INODE, inode)))
            return true;
    } else if (cnt_impl_process_is_vacant(number) || cnt_impl_process_is_our_zombie(number)) {
        return true;
    }
    char path[32];
    cnt_impl_os_proc_stat task;
    (void)snprintf(path, sizeof path, "/proc/%u/stat", (unsigned)number);
    if (!view->proc || !cnt_impl_os_proc_parse(cnt_impl_process_open_proc(path), &task))
        return false;
    /* A main thread that has called pthread_exit is a zombie too, while the others run. */
    bool ended = (task.state == 'Z' || task.state == 'X') && task.threads == 1;
    return ended || ((identity & CNT_IMPL_PROCESS_FORKED) && !task.forked) ||
           (view->starts &&
            cnt_impl_process_differs(view, identity, CNT_IMPL_PROCESS_BY_START, task.start));
}

/* A flag that is true in this process and false in any child that a fork makes, or NULL. Where the
 * kernel cannot clear it, it is false from the start. An emulator may accept any advice. */
static const bool *cnt_impl_process_map_flag(void) {
    void *page = mmap(NULL, sizeof(bool), PROT_READ | PROT_WRITE, CNT_IMPL_MAP_FLAGS, -1, 0);
    if (page == MAP_FAILED)
        return NULL;
    *(bool *)page = cnt_impl_os_syscall(SYS_madvise, page, sizeof(bool), -1L) &&
                    !cnt_impl_os_syscall(SYS_madvise, page, sizeof(bool), 18L); /* WIPEONFORK */
    return (const bool *)page;
}

static void cnt_impl_process_unmap_flag(const bool *flag) {
    munmap(cnt_impl_base_unconst(flag), sizeof(bool));
}

static bool cnt_impl_process_has_our_number(uint64_t identity) {
    return (identity & CNT_IMPL_PROCESS_NUMBER) == cnt_impl_os_process_id();
}
#endif

/* [debug] Reporting misuse ------------------------------------------------------------------------
 *
 * It owns no state. */

#ifdef CNT_DEBUG
#define CNT_IMPL_DEBUG 1
#else
#define CNT_IMPL_DEBUG 0
#endif
#ifndef CNT_DEBUG_REPORT
#define CNT_DEBUG_REPORT(message) ((void)fprintf(stderr, "cnt: %s\n", message), abort())
#endif

static void cnt_impl_debug_require(bool truth, const char *message) {
    if (CNT_IMPL_DEBUG && !truth)
        CNT_DEBUG_REPORT(message);
}

/* [strerror] The sentence for each status ---------------------------------------------------------
 *
 * It owns no state. */

CNT_IMPL_API const char *cnt_strerror(cnt_status status) {
    static const char *const causes[] = {"success",
                                         "the time ran out",
                                         "the quota is closed",
                                         "the value is too large for the limit",
                                         "the quota is full",
                                         "an argument is invalid",
                                         "already running or in use",
                                         "out of memory",
                                         "the system refused a thread or a thread resource",
                                         "quotas are nested too deeply",
                                         "nothing was observed",
                                         "the bounds do not rise, or are too many",
                                         "the buffer is too short",
                                         "invalid metric or label name",
                                         "the text is not valid UTF-8",
                                         "duplicate series or label",
                                         "one metric name has two types",
                                         "the request is waiting",
                                         "the text could not be written",
                                         "the memory is not a pool of this layout",
                                         "every seat of the pool is taken"};
    return (size_t)status < sizeof causes / sizeof *causes ? causes[status] : "unknown status";
}

/* Chapter 4. Storage ==============================================================================
 *
 * Each thread owns a block of memory, and each counter a slot: one offset, which is the same in
 * every block. The words at that offset are the thread's part of the counter. Only that thread
 * updates them, so updates do not contend, and a read adds up the parts in all blocks. A thread
 * that can get no part updates the counter's shared word with an atomic instruction, so no
 * update ever fails.
 *
 * A thread that ends parks its block, with its counts, for the next thread. When too many are
 * parked, [fold] adds them up into one and frees them, as the textbook adds an exiting thread's
 * count to a final count. Reads take no lock: as in RCU, they walk the roster, an array of the
 * blocks that is replaced by a copy, and what they may be using is freed after a grace period.
 *
 * A process may contain several copies of cnt, as when a plug-in has its own. The global state
 * of one copy is its runtime. An object's home is the runtime of the first copy that uses it,
 * and supplies its slot, its locks and its memory.
 *
 *   [word]           Operations on one shared word
 *   [runtime]        The state of one copy of cnt
 *   [lock]           The runtime's locks
 *   [runtime-usage]  Which counters are in use
 *   [cookie]         Numbers that no other copy of cnt in the process has
 *   [walk]           Visiting every thread's words of a counter
 *   [block]          Handing blocks to threads, and parking them
 *   [space]          A first-fit bitmap allocator of offsets
 *   [slot]           Handing slots to counters
 *   [thread]         Attaching and detaching the calling thread
 */

/* [word] Operations on one shared word ------------------------------------------------------------
 *
 * It owns no state. */

static void cnt_impl_word_add_shared(cnt_impl_word *word, uint64_t n) {
    CNT_IMPL_EVENT(shared_write);
    CNT_IMPL_ADD(word, n, RELAXED);
}

static void cnt_impl_word_raise(cnt_impl_word *word, uint64_t least) {
    for (uint64_t old = CNT_IMPL_LOAD(word, RELAXED);
         old < least && !CNT_IMPL_CAS(word, &old, least);) {
    }
}

/* Empties a word, and leaves its cache line alone if it is empty. */
static uint64_t cnt_impl_word_take(cnt_impl_word *word) {
    return CNT_IMPL_LOAD(word, RELAXED) ? CNT_IMPL_SWAP(word, 0) : 0;
}

/* [runtime] The state of one copy of cnt ----------------------------------------------------------
 *
 * It defines the runtime and each thread's own state. The runtime's `open` part is atomic
 * words, or fixed once it runs; its mutex guards the `locked` part. */

/* Memory that readers may still be using: see [walk]. */
typedef struct cnt_impl_garbage {
    struct cnt_impl_garbage *next;
    void *memory;
    size_t size;
} cnt_impl_garbage;

/* The head of a block. The slots follow it. */
enum { CNT_IMPL_PARKED, CNT_IMPL_OWNED, CNT_IMPL_OUTGROWN, CNT_IMPL_FOLDED };
typedef struct cnt_impl_block {
    cnt_impl_limit_state limit_state;
    cnt_impl_word moving;        /* the cnt_sloppy whose slow path the owner is in, for fork */
    struct cnt_impl_block *next; /* the next parked one, or else the last that the owner outgrew */
    cnt_impl_garbage allocation;
    cnt_impl_os_owner owner;
    uint32_t size;
    uint8_t state;
    bool had_ranges; /* of a cnt_sloppy */
    bool pinned;     /* it is never folded: see cnt_impl_block_park_others */
} cnt_impl_block;

/* The roster: all blocks, as an array. It grows in place, and shrinks by a copy. */
typedef struct cnt_impl_roster_entry {
    cnt_impl_block *block;
    size_t size;
} cnt_impl_roster_entry;

typedef struct cnt_impl_roster {
    cnt_impl_word count;
    size_t capacity;
    cnt_impl_roster_entry *entries;
    cnt_impl_garbage allocation; /* all zero for the runtime's first */
} cnt_impl_roster;

/* How many walks are under way, of those that began in each of two phases. */
typedef struct cnt_impl_walkers {
    cnt_impl_word count[2] __attribute__((aligned(8)));
} __attribute__((aligned(64))) cnt_impl_walkers;

/* A keyed lock that is held. It lies on its holder's stack: see [lock]. */
typedef struct cnt_impl_guard {
    struct cnt_impl_guard *next;
    struct cnt_impl_runtime *home;
    const void *key;
    bool had_all; /* the holder has every lock, so no other thread can get on */
} cnt_impl_guard;

/* The keyed locks whose keys hash here. */
typedef struct cnt_impl_shard {
    cnt_impl_os_mutex mutex;
    cnt_impl_os_condition released;
    cnt_impl_guard *held;
    bool contended; /* a thread sleeps on `released` */
    bool closing;   /* a thread that takes all locks is waiting for these */
    char apart[64];
} cnt_impl_shard;

/* The words of one multi-word CAS: see [mcas]. Each level has its word, and may have a peak. */
#ifndef CNT_IMPL_DESCRIPTORS
#define CNT_IMPL_DESCRIPTORS 256
#endif
enum { CNT_IMPL_CHANGES = 2 * CNT_QUOTA_MAX_DEPTH };
typedef struct cnt_impl_change {
    cnt_impl_word address, before, after;
} cnt_impl_change;
typedef struct cnt_impl_descriptor {
    cnt_impl_word status;
    cnt_impl_change changes[CNT_IMPL_CHANGES];
} __attribute__((aligned(64))) cnt_impl_descriptor;

enum {
    CNT_IMPL_LOCKS = 16,    /* a fork holds all, of each copy; ThreadSanitizer allows a thread 64 */
    CNT_IMPL_CHUNK = 65536, /* the bytes of the shortest block */
    CNT_IMPL_CLASSES = 13,  /* of blocks, up to 256 MiB */
    CNT_IMPL_CHUNKS = 1 << (CNT_IMPL_CLASSES - 1),
    CNT_IMPL_FIRST_SLOT = 128, /* the offset after a block's head */
    CNT_IMPL_MOST_WORDS = CNT_HIST_MAX_BOUNDS + 3,
    CNT_IMPL_FIRST_ROSTER = 32,
    CNT_IMPL_RETRY_AFTER = 4096, /* the backoff of a thread that was refused storage */
    CNT_IMPL_ENDED = 1 << 24     /* the backoff of a thread whose key destructor has run */
};
typedef char cnt_impl_head_fits[sizeof(cnt_impl_block) <= CNT_IMPL_FIRST_SLOT ? 1 : -1];
enum { CNT_IMPL_NEW, CNT_IMPL_STARTING, CNT_IMPL_RUNNING, CNT_IMPL_UNLOADED };

/* What the words of a slot are, so that a block can be folded into another. A slot's shape is the
 * role of its first word and its length. The further words of a cell are private, and those of
 * any other slot are added up. */
enum {
    CNT_IMPL_ADDED,
    CNT_IMPL_MAXIMUM,
    CNT_IMPL_TALLY,      /* see [tally] */
    CNT_IMPL_SLOPPY_SUM, /* see [sloppy] */
    CNT_IMPL_RESERVE,
    CNT_IMPL_PRIVATE,
    CNT_IMPL_RUN_HEAD, /* private: see [local] */
    CNT_IMPL_IN_RUN    /* the further words of that, each the slot of a cnt_stat */
};
#define CNT_IMPL_SHAPE(role, words) ((size_t)(role) << 28 | (words))
#define CNT_IMPL_CELL CNT_IMPL_SHAPE(CNT_IMPL_RESERVE, sizeof(cnt_impl_cell) / 8)

/* What a counter adds to its offset: see [cookie]. */
typedef struct cnt_impl_cookies {
    uint64_t near_slot; /* 0 if the copy has none, and all its slots are far */
    uint64_t far_slot;
} cnt_impl_cookies;

/* What is known of one chunk of offsets, so that a search need not look at its bits. */
typedef struct cnt_impl_hints {
    uint8_t full;    /* so many times 64 words are taken at the start of the chunk */
    uint8_t refused; /* there is no run of this many free words; 0 if that is not known */
} cnt_impl_hints;

/* Which offsets are taken: see [space]. */
typedef struct cnt_impl_space {
    uint64_t *taken;                         /* a bit for each word */
    uint8_t *roles;                          /* a byte for each word, in the same allocation */
    size_t count;                            /* of chunks */
    uint16_t start[CNT_IMPL_MOST_WORDS + 1]; /* for each size, no earlier chunk has room */
    uint16_t latest_start;                   /* none of those is later */
    cnt_impl_hints hints[CNT_IMPL_CHUNKS];
} cnt_impl_space;

/* The addresses of the counters in use, for CNT_DEBUG: see [runtime-usage]. */
enum { CNT_IMPL_FIRST_ENTRIES = 128 };
typedef struct cnt_impl_usage {
    uintptr_t *grown; /* the table, once it has outgrown `first` */
    size_t count;
    unsigned doublings;
    bool off; /* it was full and could not grow, or cnt is unloaded */
    uintptr_t first[CNT_IMPL_FIRST_ENTRIES];
} cnt_impl_usage;

/* Lock order: the aggregator's control, the cursor mutex, one keyed lock, and then a shard's mutex
 * or the runtime's. Nothing allocates under any but the first. */
typedef struct cnt_impl_runtime {
    cnt_impl_shard shards[CNT_IMPL_LOCKS];
    cnt_impl_os_mutex mutex;
    cnt_impl_os_mutex cursor_mutex;  /* see [cursor] */
    struct cnt_impl_cursor *cursors; /* under that mutex */
    struct {
        cnt_impl_word state;
        cnt_impl_word roster;          /* its address, or 0; plus CNT_IMPL_FOLDING */
        cnt_impl_word takers, phase;   /* see [walk] */
        cnt_impl_word reclaim_pending; /* there may be blocks to fold, or garbage */
        cnt_impl_word exits;           /* how often a block with plain reserves was parked */
        cnt_impl_word barrier;         /* works, as far as we know */
        cnt_impl_word signo;
        cnt_impl_word fork_generation; /* rises in a forked child */
        cnt_impl_word all_locks;       /* the thread that holds every lock, or 0 */
        cnt_impl_os_key key;
        cnt_impl_word needed;         /* the bytes of all slots in use */
        cnt_impl_word longest_parked; /* the size of that block, or 0 if it is under 1 MiB */
        cnt_impl_word allocator;      /* see [memory] */
    } open;
    struct {
        cnt_impl_block *parked[CNT_IMPL_CLASSES];
        size_t parked_count, pinned_count, next_to_reap, next_stagger;
        uint64_t most_needed; /* since pages were last given back */
        cnt_impl_garbage *garbage;
        cnt_impl_roster first_roster;
        cnt_impl_roster_entry first_entries[CNT_IMPL_FIRST_ROSTER];
        bool (*reentered)(void);  /* see cnt_impl_lock_take_all */
        cnt_impl_cookies cookies; /* fixed once there is a block */
        cnt_impl_space space;
    } locked;
    struct { /* see [eventual] */
        cnt_eventual *first, *next_to_publish;
        uint64_t laps;
    } eventuals;
    cnt_impl_usage usage;
    cnt_impl_walkers walkers[CNT_IMPL_LOCKS];
    cnt_impl_descriptor descriptors[CNT_IMPL_DESCRIPTORS];
} cnt_impl_runtime;

#ifndef CNT_IMPL_MODEL
#define CNT_IMPL_FOUR(...) __VA_ARGS__, __VA_ARGS__, __VA_ARGS__, __VA_ARGS__
static cnt_impl_runtime cnt_impl_here = {
    {CNT_IMPL_FOUR(
        CNT_IMPL_FOUR({CNT_IMPL_MUTEX_INIT, CNT_IMPL_CONDITION_INIT, NULL, false, false, {0}}))},
    CNT_IMPL_MUTEX_INIT,
    CNT_IMPL_MUTEX_INIT,
    NULL,
    {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0},
    {{NULL},
     0,
     0,
     0,
     0,
     0,
     NULL,
     {0, 0, NULL, {NULL, NULL, 0}},
     {{NULL, 0}},
     NULL,
     {0, 0},
     {NULL, NULL, 0, {0}, 0, {{0, 0}}}},
    {NULL, NULL, 0},
    {NULL, 0, 0, false, {0}},
    {{{0, 0}}},
    {{0, {{0, 0, 0}}}}};
#ifndef CNT_STATIC
CNT_IMPL_VISIBLE CNT_IMPL_THREAD_LOCAL cnt_impl_thread cnt_impl_self CNT_IMPL_TLS_MODEL =
    CNT_IMPL_DETACHED;
#endif
#endif

CNT_IMPL_API cnt_impl_thread *cnt_impl_runtime_thread(void) {
    __asm__ volatile(""); /* not pure: the answer changes with the thread */
    return &cnt_impl_self;
}

/* NULL until the counter's first use. */
static cnt_impl_runtime *cnt_impl_runtime_of(const cnt_impl_place *place) {
    return (cnt_impl_runtime *)(uintptr_t)(CNT_IMPL_LOAD(&place->home, ACQUIRE) & ~UINT64_C(63));
}

/* Begins a stretch in which the caller may allocate, unless it is in one: the allocator may count
 * with cnt itself. Within it nothing changes errno or cancels the thread. */
static bool cnt_impl_runtime_begin_allocating(cnt_impl_os_saved *saved) {
    if (cnt_impl_self.allocating)
        return false;
    cnt_impl_self.allocating = true;
    CNT_IMPL_LIGHT_FENCE(); /* the compiler assumes that malloc does not call us */
    *saved = cnt_impl_os_shield();
    return true;
}

static void cnt_impl_runtime_end_allocating(cnt_impl_os_saved saved) {
    cnt_impl_os_unshield(saved);
    CNT_IMPL_LIGHT_FENCE();
    cnt_impl_self.allocating = false;
}

/* [lock] The runtime's locks ----------------------------------------------------------------------
 *
 * It owns the shards, the runtime's mutex, and the record of a thread that holds every lock.
 *
 * A keyed lock belongs to one address, such as the root of a tree of quotas, and needs no memory
 * there: as in a parking lot, a hash table lists the keys that are held. So it is private to its
 * object, may be taken after that was freed, and can be found by a fork. Unrelated keys share only
 * a shard's mutex, for the few instructions that list or unlist a key. */

static bool cnt_impl_lock_all_taken(cnt_impl_runtime *home) {
    return CNT_IMPL_LOAD(&home->open.all_locks, RELAXED) != 0;
}

static bool cnt_impl_lock_has_all(cnt_impl_runtime *home) {
    uint64_t thread = CNT_IMPL_LOAD(&home->open.all_locks, RELAXED);
    return thread && thread == cnt_impl_os_thread_id();
}

/* A mutex is held briefly, and a sleep may cost the caller its turn behind every busy thread. */
static void cnt_impl_lock_mutex(cnt_impl_os_mutex *mutex) {
    for (unsigned turn = 0; turn + 1 <= CNT_IMPL_SPINS / 2; turn++) {
        if (cnt_impl_os_mutex_try(mutex))
            return;
        cnt_impl_os_await(turn);
    }
    cnt_impl_os_mutex_lock(mutex);
}

/* Returns whether the caller had the lock already, among all the others. */
static bool cnt_impl_lock_take(cnt_impl_runtime *home, cnt_impl_os_mutex *mutex) {
    bool had = cnt_impl_lock_has_all(home);
    CNT_IMPL_EVENT(lock);
    cnt_impl_self.locks++;
    if (had)
        home->locked.reentered();
    else
        cnt_impl_lock_mutex(mutex);
    return had;
}

/* For a caller that does not have all locks. */
static bool cnt_impl_lock_try(cnt_impl_os_mutex *mutex) {
    if (!cnt_impl_os_mutex_try(mutex))
        return false;
    CNT_IMPL_EVENT(lock);
    cnt_impl_self.locks++;
    return true;
}

static void cnt_impl_lock_drop(cnt_impl_runtime *home, cnt_impl_os_mutex *mutex) {
    if (!cnt_impl_lock_has_all(home))
        cnt_impl_os_mutex_unlock(mutex);
    cnt_impl_self.locks--;
}

/* Hashed twice, or the elements of an array could all come to a few shards. */
static cnt_impl_shard *cnt_impl_lock_shard_of(cnt_impl_runtime *home, const void *key) {
    size_t hash = cnt_impl_base_hash((uintptr_t)key, UINT32_MAX);
    return &home->shards[cnt_impl_base_hash(hash, CNT_IMPL_LOCKS)];
}

static bool cnt_impl_lock_is_held(const cnt_impl_shard *shard, const void *key) {
    const cnt_impl_guard *guard = shard->held;
    while (guard && guard->key != key)
        guard = guard->next;
    return guard != NULL;
}

static void cnt_impl_lock_await_release(cnt_impl_shard *shard) {
    shard->contended = true;
    cnt_impl_os_condition_block(&shard->released, &shard->mutex);
}

/* Takes the keyed lock of an address. Without `wait` it never sleeps, and may return false. */
static bool cnt_impl_lock_key(cnt_impl_guard *guard, cnt_impl_runtime *home, const void *key,
                              bool wait) {
    cnt_impl_shard *shard = cnt_impl_lock_shard_of(home, key);
    guard->home = home;
    guard->key = key;
    guard->had_all = cnt_impl_lock_has_all(home);
    if (wait || guard->had_all)
        cnt_impl_lock_take(home, &shard->mutex);
    else if (!cnt_impl_lock_try(&shard->mutex))
        return false;
    bool taken;
    for (unsigned turn = 0; (taken = shard->closing || cnt_impl_lock_is_held(shard, key)) && wait;
         turn++) {
        if (turn + 1 > CNT_IMPL_SPINS) {
            cnt_impl_lock_await_release(shard);
        } else {
            cnt_impl_os_mutex_unlock(&shard->mutex);
            cnt_impl_os_await(turn);
            cnt_impl_lock_mutex(&shard->mutex);
        }
    }
    if (!taken) {
        guard->next = shard->held;
        shard->held = guard;
        cnt_impl_self.locks++;
    }
    cnt_impl_lock_drop(home, &shard->mutex);
    return !taken;
}

/* Returns whether another thread may have been waiting for it. */
static bool cnt_impl_lock_release_key(cnt_impl_guard *guard) {
    cnt_impl_shard *shard = cnt_impl_lock_shard_of(guard->home, guard->key);
    cnt_impl_guard **link = &shard->held;
    if (!guard->had_all)
        cnt_impl_lock_mutex(&shard->mutex);
    while (*link != guard)
        link = &(*link)->next;
    *link = guard->next;
    bool contended = shard->contended && !guard->had_all;
    shard->contended &= !contended;
    cnt_impl_lock_drop(guard->home, &shard->mutex);
    if (contended)
        cnt_impl_os_condition_wake(&shard->released);
    return contended;
}

#ifndef CNT_IMPL_MODEL
/* Takes a shard's mutex once none of its keys is held. */
static void cnt_impl_lock_close_shard(cnt_impl_shard *shard) {
    cnt_impl_lock_take(&cnt_impl_here, &shard->mutex);
    while (shard->held) {
        shard->closing = true;
        cnt_impl_lock_await_release(shard);
    }
    shard->closing = false;
}

/* For a process in which only the caller is left: the others may have been asleep for a key. */
static void cnt_impl_lock_forget_others(void) {
    const cnt_impl_os_condition fresh = CNT_IMPL_CONDITION_INIT;
    for (size_t i = 0; i < CNT_IMPL_LOCKS; i++) {
        cnt_impl_here.shards[i].released = fresh;
        cnt_impl_here.shards[i].contended = false;
    }
}

/* Stops every slow path but the caller's, which then pass through the locks. Each first calls
 * `reentered`, which returns whether the caller has become the only thread. */
static void cnt_impl_lock_take_all(bool (*reentered)(void)) {
    cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.cursor_mutex);
    for (size_t i = 0; i < CNT_IMPL_LOCKS; i++)
        cnt_impl_lock_close_shard(&cnt_impl_here.shards[i]);
    cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
    cnt_impl_here.locked.reentered = reentered;
    CNT_IMPL_STORE(&cnt_impl_here.open.all_locks, cnt_impl_os_thread_id(), RELAXED);
}

static void cnt_impl_lock_drop_all(void) {
    CNT_IMPL_STORE(&cnt_impl_here.open.all_locks, 0, RELAXED);
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
    for (size_t i = 0; i < CNT_IMPL_LOCKS; i++) {
        if (cnt_impl_here.shards[i].contended)
            cnt_impl_os_condition_wake(&cnt_impl_here.shards[i].released);
        cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.shards[i].mutex);
    }
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.cursor_mutex);
}

/* Whether the caller holds all locks while other threads may be waiting for them. */
static bool cnt_impl_lock_stops_others(void) {
    return cnt_impl_lock_has_all(&cnt_impl_here) && !cnt_impl_here.locked.reentered();
}
#endif

/* Drops the runtime's mutex if the library has been unloaded, as its blocks may be gone. */
static bool cnt_impl_lock_stay_if_running(void) {
    if (CNT_IMPL_LOAD(&cnt_impl_here.open.state, RELAXED) == CNT_IMPL_RUNNING)
        return true;
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
    return false;
}

/* Takes the runtime's mutex, unless the library has been unloaded. */
static bool cnt_impl_lock_enter_runtime(void) {
    cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
    return cnt_impl_lock_stay_if_running();
}

/* The same for a step that can be undone. A hurried caller gives up if the mutex is taken, and says
 * so by clearing its flag. */
static bool cnt_impl_lock_enter_runtime_or_skip(void) {
    if (!cnt_impl_self.hurried || cnt_impl_lock_has_all(&cnt_impl_here))
        return cnt_impl_lock_enter_runtime();
    cnt_impl_self.hurried = cnt_impl_lock_try(&cnt_impl_here.mutex);
    return cnt_impl_self.hurried && cnt_impl_lock_stay_if_running();
}

static void cnt_impl_lock_leave_runtime(void) {
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
}

/* [runtime-usage] Which counters are in use -------------------------------------------------------
 *
 * A counter's home is the runtime of the copy of cnt that it belongs to. It is in use from the
 * call that gives it a home until its destroy. Under CNT_DEBUG this section owns a hash table of
 * the addresses of such counters, guarded by the runtime's mutex, and names misuse where a counter
 * and the table disagree. Without CNT_DEBUG it only gives counters their homes. */

/* In the model, the table's lock would hide races. */
#ifdef CNT_IMPL_MODEL
#define CNT_IMPL_USAGE 0
#else
#define CNT_IMPL_USAGE CNT_IMPL_DEBUG
#endif

/* The low bit of an entry, in the child of a fork: the counter may have lain on the stack of a
 * thread that is gone, so reuse of its memory is not reported. */
#define CNT_IMPL_EXCUSED ((uintptr_t)1)

static size_t cnt_impl_usage_size(const cnt_impl_usage *usage) {
    return (size_t)CNT_IMPL_FIRST_ENTRIES << usage->doublings;
}

static uintptr_t *cnt_impl_usage_entries(cnt_impl_usage *usage) {
    return usage->doublings ? usage->grown : usage->first;
}

/* The entry of an address, or the empty one at which the search ends. */
static uintptr_t *cnt_impl_usage_find(cnt_impl_usage *usage, uintptr_t address) {
    uintptr_t *entries = cnt_impl_usage_entries(usage);
    size_t size = cnt_impl_usage_size(usage), i = cnt_impl_base_hash(address >> 1, size);
    while (entries[i] && entries[i] >> 1 != address >> 1)
        i = (i + 1) % size;
    return &entries[i];
}

/* Returns whether the address was there without an excuse. The entries that follow it go in again,
 * as a search for one of them might stop at the gap. */
static bool cnt_impl_usage_remove(cnt_impl_usage *usage, const cnt_impl_place *place) {
    uintptr_t *entries = cnt_impl_usage_entries(usage);
    size_t size = cnt_impl_usage_size(usage);
    size_t i = (size_t)(cnt_impl_usage_find(usage, (uintptr_t)place) - entries);
    uintptr_t removed = entries[i];
    if (!removed)
        return false;
    entries[i] = 0;
    usage->count--;
    for (i = (i + 1) % size; entries[i]; i = (i + 1) % size) {
        uintptr_t entry = entries[i];
        entries[i] = 0;
        *cnt_impl_usage_find(usage, entry) = entry;
    }
    return !(removed & CNT_IMPL_EXCUSED);
}

/* Moves the entries to a zeroed table of twice the size. Returns the old one, if that is to be
 * freed. */
static uintptr_t *cnt_impl_usage_move(cnt_impl_usage *usage, uintptr_t *table) {
    uintptr_t *entries = cnt_impl_usage_entries(usage), *old = usage->grown;
    size_t size = cnt_impl_usage_size(usage);
    usage->grown = table;
    usage->doublings++;
    for (size_t i = 0; i < size; i++) {
        if (entries[i])
            *cnt_impl_usage_find(usage, entries[i]) = entries[i];
    }
    return old;
}

/* Doubles a table of this size, unless another thread does so first. A caller that may not allocate
 * for this copy leaves it to a later one. */
static void cnt_impl_usage_grow(cnt_impl_runtime *home, size_t size) {
    cnt_impl_os_saved saved;
    size_t bytes = 2 * size * sizeof(uintptr_t);
    if (home != &cnt_impl_here || cnt_impl_self.locks || !cnt_impl_runtime_begin_allocating(&saved))
        return;
    uintptr_t *table = (uintptr_t *)CNT_CALLOC(bytes);
    cnt_impl_lock_take(home, &home->mutex);
    if (table && !home->usage.off && cnt_impl_usage_size(&home->usage) == size) {
        table = cnt_impl_usage_move(&home->usage, table);
        bytes /= 2;
    }
    cnt_impl_lock_drop(home, &home->mutex);
    if (table)
        cnt_impl_os_free(table, bytes);
    cnt_impl_runtime_end_allocating(saved);
}

static void cnt_impl_usage_require_intact(bool intact) {
    cnt_impl_debug_require(intact, "a counter was zeroed while in use, or its memory was freed "
                                   "without cnt_destroy");
}

/* Returns false if the counter has a home already. */
static bool cnt_impl_usage_set_home(cnt_impl_place *place, cnt_impl_runtime *home) {
    for (uint64_t kind = cnt_impl_part_kind(place); kind < 8;) {
        if (CNT_IMPL_CAS(&place->home, &kind, kind | (uintptr_t)home))
            return true;
    }
    return false;
}

/* Gives the counter this home, unless it has one. */
static void cnt_impl_usage_begin(cnt_impl_place *place, cnt_impl_runtime *home) {
    if (!CNT_IMPL_USAGE) {
        cnt_impl_usage_set_home(place, home);
        return;
    }
    cnt_impl_usage *usage = &home->usage;
    bool intact = true;
    cnt_impl_lock_take(home, &home->mutex); /* so whoever sees the home finds the entry too */
    if (cnt_impl_usage_set_home(place, home) && !usage->off) {
        intact = !cnt_impl_usage_remove(usage, place);
        *cnt_impl_usage_find(usage, (uintptr_t)place) = (uintptr_t)place;
        usage->off = ++usage->count == cnt_impl_usage_size(usage) - 1; /* a search needs a gap */
    }
    size_t size = cnt_impl_usage_size(usage);
    bool crowded = !usage->off && usage->count > size / 2;
    cnt_impl_lock_drop(home, &home->mutex);
    cnt_impl_usage_require_intact(intact);
    if (crowded)
        cnt_impl_usage_grow(home, size);
}

/* Returns the counter's home. A process may hold several copies of cnt: a counter belongs to the
 * first that uses it, and the others use that copy's locks and the counter's shared word. */
static cnt_impl_runtime *cnt_impl_runtime_adopt(cnt_impl_place *place) {
    if (!cnt_impl_runtime_of(place))
        cnt_impl_usage_begin(place, &cnt_impl_here);
    return cnt_impl_runtime_of(place);
}

/* Returns whether the table had the address. */
static bool cnt_impl_usage_forget(cnt_impl_runtime *home, const cnt_impl_place *place) {
    cnt_impl_lock_take(home, &home->mutex);
    bool had = !home->usage.off && cnt_impl_usage_remove(&home->usage, place);
    cnt_impl_lock_drop(home, &home->mutex);
    return had;
}

/* For a destroy, before it wipes the counter's home. */
static void cnt_impl_usage_end(const cnt_impl_place *place) {
    if (CNT_IMPL_USAGE && cnt_impl_runtime_of(place))
        cnt_impl_usage_forget(cnt_impl_runtime_of(place), place);
}

/* For an init. The memory may be uninitialised, so this goes by its address alone. */
static void cnt_impl_usage_check_init(const cnt_impl_place *place) {
    cnt_impl_debug_require(!CNT_IMPL_USAGE || !cnt_impl_usage_forget(&cnt_impl_here, place),
                           "a counter was initialised while in use, or its memory was freed "
                           "without cnt_destroy");
}

/* For a read, a slow path or a destroy. False after a report that the counter is a copy, whose
 * slot and links belong to the original. */
static bool cnt_impl_usage_check(const cnt_impl_place *place) {
    if (!CNT_IMPL_USAGE)
        return true;
    cnt_impl_runtime *known = cnt_impl_runtime_of(place), *home = known ? known : &cnt_impl_here;
    cnt_impl_usage *usage = &home->usage;
    cnt_impl_lock_take(home, &home->mutex);
    bool original = usage->off || !known || *cnt_impl_usage_find(usage, (uintptr_t)place);
    bool intact = usage->off || cnt_impl_runtime_of(place) || !cnt_impl_usage_remove(usage, place);
    cnt_impl_lock_drop(home, &home->mutex);
    cnt_impl_debug_require(original, "a counter was copied or moved while in use");
    cnt_impl_usage_require_intact(intact);
    return original;
}

/* For a counter that one of home's lists leads to. False after a report that it has been written
 * over, as most allocators do to the start of what is freed. */
static bool cnt_impl_usage_check_listed(const cnt_impl_place *place, cnt_impl_runtime *home) {
    bool intact = !CNT_IMPL_USAGE || cnt_impl_runtime_of(place) == home;
    cnt_impl_usage_require_intact(intact);
    return intact;
}

#ifndef CNT_IMPL_MODEL
/* For a process in which only the caller is left: its new threads reuse the others' stacks. */
static void cnt_impl_usage_excuse_all(void) {
    cnt_impl_usage *usage = &cnt_impl_here.usage;
    if (!CNT_IMPL_USAGE || usage->off)
        return;
    uintptr_t *entries = cnt_impl_usage_entries(usage);
    for (size_t i = 0; i < cnt_impl_usage_size(usage); i++)
        entries[i] |= entries[i] ? CNT_IMPL_EXCUSED : 0;
}

/* For an unload. Nothing is reported after it. */
static void cnt_impl_usage_free(void) {
    if (!CNT_IMPL_USAGE)
        return;
    cnt_impl_usage *usage = &cnt_impl_here.usage;
    cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
    usage->off = true;
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
    if (usage->grown)
        cnt_impl_os_free(usage->grown, cnt_impl_usage_size(usage) * sizeof(uintptr_t));
}
#endif

/* [cookie] Numbers that no other copy of cnt in the process has -----------------------------------
 *
 * It owns the page that stands for a near cookie. [fast-part] says what the cookies are for. The
 * near cookie leaves an update one thread-local load in place of three, which shows in a function
 * that updates several counters.
 *
 * Copies may share nothing but the address space: not even a C library, and so no thread keys. A
 * near cookie must fit beside an address, which leaves 13 bits for a number. So number n belongs
 * to the copy that has mapped the page at n times 32 GiB. Where addresses have 32 bits, that of
 * the runtime is small enough to be the number. The near cookie is 4n times CNT_IMPL_REACH, and
 * the far cookie the next multiple: an address and an offset together cannot bridge the gap to n +
 * 1.
 *
 * A copy that gets no page has only a far cookie, which it makes from the address of its runtime.
 * That is over 2^63, and the cookies of all numbers are under it. */

enum { CNT_IMPL_COOKIE_TRIES = 32, CNT_IMPL_COOKIE_SPACING = 35 };
#define CNT_IMPL_COOKIE_STEP (4 * CNT_IMPL_REACH)
/* The far cookie without a page counts addresses in runtimes. With this size it stays so far under
 * 2^64 that adding a window cannot wrap it. */
typedef char cnt_impl_far_cookie_fits[sizeof(cnt_impl_runtime) > 17000 ? 1 : -1];

static bool cnt_impl_cookie_needs_page(void) { return sizeof(void *) >= 8; }

static uintptr_t cnt_impl_cookie_page(uint64_t number) {
    return (uintptr_t)(number << CNT_IMPL_COOKIE_SPACING);
}

/* Returns a number, or 0. It tries pages ever further below the runtime, as a stack may grow into
 * those above. From a low address it would soon run out, and starts in the middle instead. */
static uint64_t cnt_impl_cookie_obtain_number(uint64_t address) {
    if (!cnt_impl_cookie_needs_page())
        return address / 8;
    uint64_t number = address >> CNT_IMPL_COOKIE_SPACING;
    if (number < 4)
        number = CNT_IMPL_REACH / 4 >> CNT_IMPL_COOKIE_SPACING;
    for (uint64_t step = 1; step <= CNT_IMPL_COOKIE_TRIES && step < number; step++) {
        number -= step;
        if (cnt_impl_os_map_page(cnt_impl_cookie_page(number)))
            return number;
    }
    return 0;
}

/* Whether a window can lead to all of a block. It cannot if the address has a tag, say. */
static bool cnt_impl_cookie_reaches(const void *block, size_t size) {
    return (uintptr_t)block <= CNT_IMPL_REACH - size;
}

/* The cookies of the runtime at this address. A number of 0 stands for none. */
static cnt_impl_cookies cnt_impl_cookie_make(uint64_t number, uint64_t address) {
    uint64_t index = address / sizeof(cnt_impl_runtime);
    cnt_impl_cookies cookies = {number * CNT_IMPL_COOKIE_STEP,
                                (UINT64_C(1) << 63) + index * 2 * CNT_IMPL_ATOMIC};
    if (number)
        cookies.far_slot = cookies.near_slot + CNT_IMPL_REACH;
    return cookies;
}

static cnt_impl_cookies cnt_impl_cookie_obtain(bool near_too) {
    uint64_t address = (uintptr_t)&cnt_impl_here % CNT_IMPL_REACH;
    return cnt_impl_cookie_make(near_too ? cnt_impl_cookie_obtain_number(address) : 0, address);
}

static void cnt_impl_cookie_release(cnt_impl_cookies cookies) {
    if (cookies.near_slot && cnt_impl_cookie_needs_page())
        cnt_impl_os_unmap_page(cnt_impl_cookie_page(cookies.near_slot / CNT_IMPL_COOKIE_STEP));
}

/* [walk] Visiting every thread's words of a counter -----------------------------------------------
 *
 * It owns the counts of the walks under way, which no lock guards. A walk never waits: it counts
 * itself in, and then uses the roster that it finds. As in sleepable RCU, whatever has left the
 * roster may be freed once each count has been seen at 0. */

/* A slot word under this is no slot. In a series it is a rate of updates: see [thread]. */
#define CNT_IMPL_LEAST_SLOT (UINT64_C(1) << 46)
#define CNT_IMPL_FOLDING UINT64_C(1) /* in the roster's word: blocks are being copied */

/* 0 while the counter has no slot. */
static size_t cnt_impl_walk_offset_of(const cnt_impl_place *place) {
    uint64_t slot = cnt_impl_part_slot(place);
    return slot < CNT_IMPL_LEAST_SLOT ? 0 : (size_t)(slot % CNT_IMPL_ATOMIC);
}

/* NULL before the first block. Acquire: we see the words of a block that a fold has filled. */
static cnt_impl_roster *cnt_impl_walk_roster(cnt_impl_runtime *home) {
    uint64_t word = CNT_IMPL_LOAD(&home->open.roster, ACQUIRE);
    return (cnt_impl_roster *)(uintptr_t)(word & ~CNT_IMPL_FOLDING);
}

static void *cnt_impl_walk_part_in(cnt_impl_block *block, size_t offset) {
    return (char *)block + offset;
}

/* A walk over the blocks that reach past an offset. It must be taken to its end. */
typedef struct cnt_impl_walk {
    const cnt_impl_roster_entry *next, *end;
    cnt_impl_word *count; /* that it is in, or NULL */
    size_t offset;
    cnt_impl_block *block;
    cnt_impl_word *words; /* at the offset */
} cnt_impl_walk;

/* For a caller that holds the runtime's mutex, or has counted itself in. */
CNT_IMPL_INLINE cnt_impl_walk cnt_impl_walk_blocks(cnt_impl_runtime *home, size_t offset) {
    cnt_impl_walk walk = {NULL, NULL, NULL, offset, NULL, NULL};
    const cnt_impl_roster *roster = cnt_impl_walk_roster(home);
    if (roster) {
        walk.next = roster->entries;
        /* Acquire: pairs with cnt_impl_block_append, so we see so many entries. */
        walk.end = walk.next + CNT_IMPL_LOAD(&roster->count, ACQUIRE);
    }
    return walk;
}

/* Returns the count to leave. Threads differ in their stacks, so this is safe in a signal handler.
 * Acquire: pairs with the CAS in cnt_impl_walk_count_is_zero. Either that sees us, or we see the
 * new roster. */
static cnt_impl_word *cnt_impl_walk_enter(cnt_impl_runtime *home) {
    uint64_t phase = CNT_IMPL_LOAD(&home->open.phase, RELAXED);
    size_t shard = cnt_impl_base_hash((uintptr_t)&phase >> 14, CNT_IMPL_LOCKS);
    cnt_impl_word *count = &home->walkers[shard].count[phase % 2];
    CNT_IMPL_ADD(count, 1, ACQUIRE);
    return count;
}

/* Release: our loads come before the memory is freed. */
static void cnt_impl_walk_leave(cnt_impl_word *count) { CNT_IMPL_ADD(count, UINT64_MAX, RELEASE); }

static bool cnt_impl_walk_count_is_zero(cnt_impl_word *count) {
    uint64_t none = 0;
    return CNT_IMPL_CAS(count, &none, 0);
}

/* Over every thread's words of one counter. The slot is loaded before the roster, as an older
 * roster might have the words of the slot's last counter. */
CNT_IMPL_INLINE cnt_impl_walk cnt_impl_walk_begin(const cnt_impl_place *place) {
    cnt_impl_walk walk = {NULL, NULL, NULL, cnt_impl_walk_offset_of(place), NULL, NULL};
    if (walk.offset) {
        cnt_impl_runtime *home = cnt_impl_runtime_of(place);
        cnt_impl_word *count = cnt_impl_walk_enter(home);
        walk = cnt_impl_walk_blocks(home, walk.offset);
        walk.count = count;
    }
    return walk;
}

CNT_IMPL_INLINE bool cnt_impl_walk_next(cnt_impl_walk *walk) {
    while (walk->next != walk->end) {
        const cnt_impl_roster_entry *entry = walk->next++;
        CNT_IMPL_EVENT(block);
        if (CNT_IMPL_LIKELY(walk->offset < entry->size)) {
            walk->block = entry->block;
            walk->words = (cnt_impl_word *)cnt_impl_walk_part_in(entry->block, walk->offset);
            return true;
        }
    }
    if (walk->count)
        cnt_impl_walk_leave(walk->count);
    return false;
}

/* Comes before a walk that empties words. A fold would copy them, so this aborts one that is under
 * way, and keeps off the next until the caller leaves the count that it returns. */
CNT_IMPL_INLINE cnt_impl_word *cnt_impl_walk_enter_to_take(cnt_impl_runtime *home) {
    CNT_IMPL_ADD(&home->open.takers, 1, ACQUIRE);
    uint64_t word = CNT_IMPL_LOAD(&home->open.roster, RELAXED);
    if (word & CNT_IMPL_FOLDING)
        CNT_IMPL_CAS(&home->open.roster, &word, word & ~CNT_IMPL_FOLDING);
    return &home->open.takers;
}

/* Whether every walk that began before the call has ended. It gives each so many turns. Later walks
 * go to the other phase, so they cannot keep a count from falling to 0. */
static bool cnt_impl_walk_await_all(cnt_impl_runtime *home, unsigned turns) {
    uint64_t first = CNT_IMPL_LOAD(&home->open.phase, RELAXED);
    for (uint64_t phase = first + 1; phase != first + 3; phase++) {
        CNT_IMPL_STORE(&home->open.phase, phase + 1, RELAXED);
        for (size_t i = 0; i < CNT_IMPL_LOCKS; i++) {
            for (unsigned turn = 0;
                 !cnt_impl_walk_count_is_zero(&home->walkers[i].count[phase % 2]);) {
                if (turn == turns)
                    return false;
                cnt_impl_os_await(turn++);
            }
        }
    }
    return true;
}

/* For a process in which only the caller is left. */
static void cnt_impl_walk_forget_others(void) {
    cnt_impl_word_take(&cnt_impl_here.open.takers);
    for (size_t i = 0; i < (size_t)2 * CNT_IMPL_LOCKS; i++)
        cnt_impl_word_take(&cnt_impl_here.walkers[i / 2].count[i % 2]);
}

/* [block] Handing blocks to threads, and parking them ---------------------------------------------
 *
 * It owns the roster, the lists of parked blocks, each block's owner, the garbage and the cookies.
 * The runtime's mutex guards them.
 *
 * A block of class n has 64 KiB times 2^n. After 64 KiB come 512 KiB and its doubles, so a
 * thread's outgrown blocks are shorter together than its present one. It keeps those until it
 * leaves, as a cnt_local may point into them. */

enum { CNT_IMPL_MIB_CLASS = 4 };

/* So many may stay parked, beside one for every four that are in use. */
#ifndef CNT_IMPL_SPARE_BLOCKS
#define CNT_IMPL_SPARE_BLOCKS 8
#endif

static size_t cnt_impl_block_class_size(unsigned size_class) {
    return (size_t)CNT_IMPL_CHUNK << size_class;
}

static unsigned cnt_impl_block_first_class(void) {
    return CNT_IMPL_ADDRESS_SPACE_IS_FREE ? CNT_IMPL_MIB_CLASS : 0;
}

static unsigned cnt_impl_block_next_class(unsigned size_class) {
    return size_class ? size_class + 1 : CNT_IMPL_MIB_CLASS - 1;
}

/* The first class that reaches past this offset. */
static unsigned cnt_impl_block_class_of(size_t offset) {
    unsigned size_class = cnt_impl_block_first_class();
    while (offset >= cnt_impl_block_class_size(size_class))
        size_class = cnt_impl_block_next_class(size_class);
    return size_class;
}

/* Whether a thread may map a block that reaches past this offset. With all that it may have
 * outgrown on the way, that must come to at most 1 MiB or four times the slots in use. */
static bool cnt_impl_block_may_map(size_t offset) {
    unsigned last = cnt_impl_block_class_of(offset);
    size_t mapped = 0;
    for (unsigned i = cnt_impl_block_first_class(); i <= last; i = cnt_impl_block_next_class(i))
        mapped += cnt_impl_block_class_size(i);
    return mapped <= cnt_impl_block_class_size(CNT_IMPL_MIB_CLASS) ||
           mapped <= 4 * CNT_IMPL_LOAD(&cnt_impl_here.open.needed, RELAXED);
}

/* Whether to ask for a block that reaches past this offset. It takes no lock, and may be stale. */
static bool cnt_impl_block_is_to_be_had(size_t offset) {
    return cnt_impl_block_may_map(offset) ||
           CNT_IMPL_LOAD(&cnt_impl_here.open.longest_parked, RELAXED) > offset;
}

/* After each change to the lists of parked blocks. */
static void cnt_impl_block_note_longest(void) {
    size_t longest = 0;
    for (unsigned i = CNT_IMPL_MIB_CLASS; i < CNT_IMPL_CLASSES; i++)
        longest = cnt_impl_here.locked.parked[i] ? cnt_impl_block_class_size(i) : longest;
    if (longest != CNT_IMPL_LOAD(&cnt_impl_here.open.longest_parked, RELAXED))
        CNT_IMPL_STORE(&cnt_impl_here.open.longest_parked, longest, RELAXED);
}

static bool cnt_impl_cell_finish_all(cnt_impl_block *block); /* a hook: see [cell] */

/* Whether so many blocks are parked that reads would pay for threads that are gone. */
static bool cnt_impl_block_has_surplus(void) {
    size_t parked = cnt_impl_here.locked.parked_count;
    const cnt_impl_roster *roster = cnt_impl_walk_roster(&cnt_impl_here);
    size_t pinned = cnt_impl_here.locked.pinned_count;
    return parked > pinned + 1 &&
           parked - pinned >
               CNT_IMPL_SPARE_BLOCKS + (CNT_IMPL_LOAD(&roster->count, RELAXED) - parked) / 4;
}

static void cnt_impl_block_request_reclaim(void) {
    CNT_IMPL_STORE(&cnt_impl_here.open.reclaim_pending, 1, RELAXED);
}

/* Ends the reserves in a block that its owner will use no more. */
static void cnt_impl_block_end_reserves(cnt_impl_block *block) {
    /* Release: pairs with cnt_impl_theft_inherit, which must find the block's cells decided. */
    if (cnt_impl_cell_finish_all(block))
        CNT_IMPL_ADD(&cnt_impl_here.open.exits, 1, RELEASE);
}

static void cnt_impl_block_push(cnt_impl_block *block) {
    cnt_impl_block **parked =
        &cnt_impl_here.locked.parked[cnt_impl_block_class_of(block->size - 1)];
    block->state = CNT_IMPL_PARKED;
    block->next = *parked;
    *parked = block;
    cnt_impl_here.locked.parked_count++;
    cnt_impl_block_note_longest();
}

static cnt_impl_block *cnt_impl_block_pop(cnt_impl_block **link) {
    cnt_impl_block *block = *link;
    *link = block->next;
    block->next = NULL;
    cnt_impl_here.locked.parked_count--;
    cnt_impl_block_note_longest();
    return block;
}

/* By the owner or after its death: parks a block, and those that it had outgrown. */
static void cnt_impl_block_park(cnt_impl_block *block) {
    bool is_long = block->size > cnt_impl_block_class_size(CNT_IMPL_MIB_CLASS);
    cnt_impl_block_end_reserves(block);
    for (cnt_impl_block *next; block; block = next) {
        next = block->next;
        CNT_IMPL_STORE(&block->limit_state.robbed, 0, RELAXED);
        cnt_impl_block_push(block);
    }
    if (is_long || cnt_impl_block_has_surplus())
        cnt_impl_block_request_reclaim();
}

/* A thread whose first use comes in its last round of destructors is never told of its exit.
 * Checking two blocks for each new one keeps such orphans from piling up. */
static void cnt_impl_block_reap(void) {
    const cnt_impl_roster *roster = cnt_impl_walk_roster(&cnt_impl_here);
    for (int i = 0; roster && i < 2; i++) {
        size_t index = cnt_impl_here.locked.next_to_reap + 1;
        index = index < CNT_IMPL_LOAD(&roster->count, RELAXED) ? index : 0;
        cnt_impl_here.locked.next_to_reap = index;
        cnt_impl_block *block = roster->entries[index].block;
        if (block->state == CNT_IMPL_OWNED && cnt_impl_os_owner_is_dead(block->owner))
            cnt_impl_block_park(block);
    }
}

/* The shortest that will do, so that a long one is left for a thread that needs it. */
static cnt_impl_block *cnt_impl_block_unpark(size_t offset) {
    for (unsigned i = cnt_impl_block_class_of(offset); i < CNT_IMPL_CLASSES; i++) {
        if (cnt_impl_here.locked.parked[i])
            return cnt_impl_block_pop(&cnt_impl_here.locked.parked[i]);
    }
    return NULL;
}

static void cnt_impl_block_assign(cnt_impl_block *block, cnt_impl_os_owner owner) {
    block->owner = owner;
    block->state = CNT_IMPL_OWNED;
}

static void cnt_impl_block_free(const cnt_impl_garbage *allocation) {
    if (allocation->memory)
        cnt_impl_os_free(allocation->memory, allocation->size);
}

/* For a block or a roster that has just left the roster's word. */
static void cnt_impl_block_retire(cnt_impl_garbage *allocation) {
    if (allocation->memory) {
        allocation->next = cnt_impl_here.locked.garbage;
        cnt_impl_here.locked.garbage = allocation;
        cnt_impl_block_request_reclaim();
    }
}

/* Outside the mutex. Mapped blocks are staggered by cache lines, or all threads' words of one
 * counter would compete for one set of the cache. */
static cnt_impl_block *cnt_impl_block_allocate(size_t size, size_t stagger) {
    size_t slack = CNT_IMPL_ADDRESS_SPACE_IS_FREE ? 4096 : 0;
    char *memory = (char *)CNT_CALLOC(size + slack);
    if (!memory)
        return NULL;
    cnt_impl_block *block =
        (cnt_impl_block *)(void *)(memory + (slack ? stagger * 7 % 64 * 64 : 0));
    block->allocation.memory = memory;
    block->allocation.size = size + slack;
    block->size = (uint32_t)size;
    return block;
}

/* Outside the mutex: an empty roster with room for at least so many blocks, or NULL. */
static cnt_impl_roster *cnt_impl_block_allocate_roster(size_t capacity) {
    size_t size = sizeof(cnt_impl_roster) + capacity * sizeof(cnt_impl_roster_entry);
    cnt_impl_roster *roster = (cnt_impl_roster *)CNT_CALLOC(size);
    if (roster) {
        roster->capacity = capacity;
        roster->entries = (cnt_impl_roster_entry *)(void *)(roster + 1);
        roster->allocation.memory = roster;
        roster->allocation.size = size;
    }
    return roster;
}

/* Release: pairs with cnt_impl_walk_blocks. */
static void cnt_impl_block_append(cnt_impl_roster *roster, cnt_impl_block *block, size_t size) {
    uint64_t count = CNT_IMPL_LOAD(&roster->count, RELAXED);
    roster->entries[count].block = block;
    roster->entries[count].size = size;
    CNT_IMPL_STORE(&roster->count, count + 1, RELEASE);
}

/* Whether a window can lead to all of a block. */
static bool cnt_impl_block_is_reachable(const cnt_impl_block *block) {
    return !cnt_impl_here.locked.cookies.near_slot || cnt_impl_cookie_reaches(block, block->size);
}

/* The first block fixes the cookies, and takes them from the caller. */
static cnt_impl_roster *cnt_impl_block_begin_roster(cnt_impl_cookies *obtained) {
    cnt_impl_roster *roster = &cnt_impl_here.locked.first_roster;
    cnt_impl_here.locked.cookies = *obtained;
    obtained->near_slot = 0;
    roster->capacity = CNT_IMPL_FIRST_ROSTER;
    roster->entries = cnt_impl_here.locked.first_entries;
    return roster;
}

/* Adds a block to the roster, which moves to *spare if it is full. Returns the capacity of a spare
 * roster to come back with, or else 0. */
static size_t cnt_impl_block_enlist(cnt_impl_block *block, cnt_impl_roster *roster,
                                    cnt_impl_roster **spare) {
    size_t count = (size_t)CNT_IMPL_LOAD(&roster->count, RELAXED);
    if (count == roster->capacity) {
        if (!*spare || (*spare)->capacity <= count)
            return 2 * count;
        for (size_t i = 0; i < count; i++)
            cnt_impl_block_append(*spare, roster->entries[i].block, roster->entries[i].size);
        cnt_impl_block_retire(&roster->allocation);
        roster = *spare;
        *spare = NULL;
    }
    cnt_impl_block_append(roster, block, block->size);
    /* Release: pairs with cnt_impl_walk_roster. */
    CNT_IMPL_STORE(&cnt_impl_here.open.roster, (uintptr_t)roster, RELEASE);
    return 0;
}

/* Makes a new block, or returns NULL. Each thread that may be the `first` obtains cookies, outside
 * the lock, and releases them if another was. */
static cnt_impl_block *cnt_impl_block_map(size_t size, size_t stagger, cnt_impl_os_owner owner,
                                          bool first) {
    cnt_impl_block *block = cnt_impl_block_allocate(size, stagger);
    cnt_impl_roster *spare = NULL;
    cnt_impl_cookies obtained = {0, 0};
    bool listed = false;
    if (!block)
        return NULL;
    cnt_impl_block_assign(block, owner);
    if (first)
        obtained = cnt_impl_cookie_obtain(cnt_impl_cookie_reaches(block, size));
    do {
        size_t wanted = 0;
        if (cnt_impl_lock_enter_runtime_or_skip()) {
            cnt_impl_roster *roster = cnt_impl_walk_roster(&cnt_impl_here);
            roster = roster ? roster : cnt_impl_block_begin_roster(&obtained);
            if (cnt_impl_block_is_reachable(block))
                listed = !(wanted = cnt_impl_block_enlist(block, roster, &spare));
            cnt_impl_lock_leave_runtime();
        }
        if (spare)
            cnt_impl_block_free(&spare->allocation);
        spare = wanted ? cnt_impl_block_allocate_roster(wanted) : NULL;
    } while (spare);
    cnt_impl_cookie_release(obtained);
    if (!listed)
        cnt_impl_block_free(&block->allocation);
    return listed ? block : NULL;
}

/* Makes a block that reaches past this offset the caller's, or returns NULL. The caller must take
 * its length from *size: while no counter has a slot, another thread's exit() may free it. */
static cnt_impl_block *cnt_impl_block_obtain(size_t offset, size_t *size) {
    cnt_impl_os_owner me = cnt_impl_os_owner_me();
    if (!cnt_impl_lock_enter_runtime_or_skip())
        return NULL;
    cnt_impl_block *block = cnt_impl_block_unpark(offset);
    if (!block) {
        cnt_impl_block_reap();
        block = cnt_impl_block_unpark(offset);
    }
    if (block)
        cnt_impl_block_assign(block, me);
    *size = block ? block->size : cnt_impl_block_class_size(cnt_impl_block_class_of(offset));
    bool first = !block && !cnt_impl_walk_roster(&cnt_impl_here);
    size_t stagger = block ? 0 : cnt_impl_here.locked.next_stagger++;
    cnt_impl_lock_leave_runtime();
    if (block || !cnt_impl_block_may_map(offset))
        return block;
    return cnt_impl_block_map(*size, stagger, me, first);
}

/* Under the runtime's mutex. */
static bool cnt_impl_block_is_callers(const cnt_impl_block *block) {
    return block->state == CNT_IMPL_OWNED && cnt_impl_os_owner_is_me(block->owner);
}

/* Parks a block, if it is the caller's. */
static void cnt_impl_block_give_up(cnt_impl_block *block) {
    if (block && cnt_impl_lock_enter_runtime()) {
        if (cnt_impl_block_is_callers(block))
            cnt_impl_block_park(block);
        cnt_impl_lock_leave_runtime();
    }
}

/* For a caller that has moved from `old` to a longer block. */
static void cnt_impl_block_outgrow(cnt_impl_block *old, cnt_impl_block *block) {
    if (old && cnt_impl_lock_enter_runtime()) {
        cnt_impl_block_end_reserves(old);
        old->state = CNT_IMPL_OUTGROWN;
        block->next = old;
        cnt_impl_lock_leave_runtime();
    }
}

/* This copy's block at an address that may be anyone's, or NULL. The caller holds the runtime's
 * mutex, or has counted itself in as a walk. */
static cnt_impl_block *cnt_impl_block_at(const void *address) {
    cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 0);
    while (walk.next != walk.end && walk.next->block != address)
        walk.next++;
    return walk.next != walk.end ? walk.next->block : NULL;
}

/* The calling thread's block, or NULL. */
static cnt_impl_block *cnt_impl_block_own(void) {
    return (cnt_impl_block *)cnt_impl_part_limit_state();
}

/* The block in which a part at this offset lies. */
static cnt_impl_block *cnt_impl_block_of(void *part, size_t offset) {
    return (cnt_impl_block *)(void *)((char *)part - offset);
}

#ifndef CNT_IMPL_MODEL
/* For a process in which only the caller is left. The others leave as if they had ended. Their
 * stacks will be reused, and the counters there never destroyed. So a block that may hold the
 * address of a counter is pinned: a fold would follow that. */
static void cnt_impl_block_park_others(void) {
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 0); cnt_impl_walk_next(&walk);) {
        if (!walk.block->pinned && (walk.block->had_ranges || walk.block->limit_state.highest)) {
            walk.block->pinned = true;
            cnt_impl_here.locked.pinned_count++;
        }
        if (walk.block == cnt_impl_block_own())
            walk.block->owner = cnt_impl_os_owner_me();
        else if (walk.block->state == CNT_IMPL_OWNED)
            cnt_impl_block_park(walk.block);
    }
}
#endif

static void cnt_impl_block_free_garbage(cnt_impl_garbage *garbage) {
    for (cnt_impl_garbage *next; garbage; garbage = next) {
        next = garbage->next;
        cnt_impl_block_free(garbage);
    }
}

#ifndef CNT_IMPL_MODEL
/* For an unload with no slot in use. While other threads may run, one that was robbed may still be
 * in its last cnt_release, so its block stays. So does the cookie, if any has its window open. */
static void cnt_impl_block_free_all(const cnt_impl_roster *roster, bool others_may_run) {
    bool window_open = false;
    for (size_t i = 0; roster && i < CNT_IMPL_LOAD(&roster->count, RELAXED); i++) {
        cnt_impl_block *block = roster->entries[i].block;
        bool anothers =
            others_may_run && block != cnt_impl_block_own() && block->state == CNT_IMPL_OWNED;
        window_open |= anothers;
        if (!anothers || !CNT_IMPL_LOAD(&block->limit_state.robbed, RELAXED))
            cnt_impl_block_free(&block->allocation);
    }
    if (roster)
        cnt_impl_block_free(&roster->allocation);
    cnt_impl_block_free_garbage(cnt_impl_here.locked.garbage);
    if (!window_open)
        cnt_impl_cookie_release(cnt_impl_here.locked.cookies);
}
#endif

/* [space] A first-fit bitmap allocator of offsets -------------------------------------------------
 *
 * It owns the bitmap of the words that slots take, and their roles. The runtime's mutex guards
 * them. Each chunk has hints that let a search pass it by. No counter's slot leaves its chunk, and
 * so none crosses the end of a block. Neighbours that are freed make room for a slot of any size.
 */

enum { CNT_IMPL_CHUNK_WORDS = CNT_IMPL_CHUNK / 8, CNT_IMPL_FIRST_CHUNKS = 4 };
typedef char cnt_impl_hints_fit[CNT_IMPL_MOST_WORDS <= UINT8_MAX ? 1 : -1];

static size_t cnt_impl_space_length(size_t shape) { return shape % CNT_IMPL_SHAPE(1, 0); }
static unsigned cnt_impl_space_role(size_t shape) {
    return (unsigned)(shape / CNT_IMPL_SHAPE(1, 0));
}

static size_t cnt_impl_space_words(const cnt_impl_space *space) {
    return space->count * CNT_IMPL_CHUNK_WORDS;
}

/* The first word in [at, end) that is taken, or is not; or else the end. */
static size_t cnt_impl_space_scan(const cnt_impl_space *space, bool taken, size_t at, size_t end) {
    for (; at < end; at += 64 - at % 64) {
        uint64_t bits = (taken ? space->taken[at / 64] : ~space->taken[at / 64]) >> at % 64;
        if (bits)
            return (size_t)cnt_impl_base_min(at + (size_t)__builtin_ctzll(bits), end);
    }
    return end;
}

/* The first word in [at, end) that has this role, or else the end. */
static size_t cnt_impl_space_find_role(const cnt_impl_space *space, unsigned role, size_t at,
                                       size_t end) {
    const uint8_t *found =
        at < end ? (const uint8_t *)memchr(space->roles + at, (int)role, end - at) : NULL;
    return found ? (size_t)(found - space->roles) : end;
}

/* The offset after the last word that is taken. */
static size_t cnt_impl_space_top(const cnt_impl_space *space) {
    size_t i = cnt_impl_space_words(space) / 64;
    while (i && !space->taken[i - 1])
        i--;
    return i ? 8 * (64 * i - (size_t)__builtin_clzll(space->taken[i - 1]))
             : (size_t)CNT_IMPL_FIRST_SLOT;
}

/* Inverts the bits of so many words, from word `at` on. */
static void cnt_impl_space_flip(uint64_t *taken, size_t at, size_t words) {
    for (size_t end = at + words; at < end; at += 64 - at % 64) {
        uint64_t bits = end - at < 64 ? (UINT64_C(1) << (end - at)) - 1 : UINT64_MAX;
        taken[at / 64] ^= bits << at % 64;
    }
}

/* The first of so many free words in a row in [at, end), or 0. */
static size_t cnt_impl_space_find_gap(const cnt_impl_space *space, size_t at, size_t end,
                                      size_t words) {
    while ((at = cnt_impl_space_scan(space, false, at, end)) + words <= end) {
        size_t stop = cnt_impl_space_scan(space, true, at, at + words);
        if (stop == at + words)
            return at;
        at = stop;
    }
    return 0;
}

static size_t cnt_impl_space_find_in(cnt_impl_space *space, size_t chunk, size_t words) {
    cnt_impl_hints *hints = &space->hints[chunk];
    size_t start = chunk * CNT_IMPL_CHUNK_WORDS, end = start + CNT_IMPL_CHUNK_WORDS;
    if (hints->refused && hints->refused <= words)
        return 0;
    size_t at = cnt_impl_space_scan(space, false, start + (size_t)64 * hints->full, end);
    hints->full = (uint8_t)((at - start) / 64);
    at = cnt_impl_space_find_gap(space, at, end, words);
    if (!at)
        hints->refused = (uint8_t)words;
    return at;
}

/* Only the slots of a whole array may cross chunks. */
static size_t cnt_impl_space_find(cnt_impl_space *space, size_t words) {
    uint16_t *chunk = &space->start[cnt_impl_base_min(words, CNT_IMPL_MOST_WORDS)];
    if (words > CNT_IMPL_MOST_WORDS)
        return cnt_impl_space_find_gap(space, (size_t)*chunk * CNT_IMPL_CHUNK_WORDS,
                                       cnt_impl_space_words(space), words);
    while (*chunk < space->count) {
        size_t at = cnt_impl_space_find_in(space, *chunk, words);
        if (at)
            return at;
        if (++*chunk > space->latest_start)
            space->latest_start = *chunk;
    }
    return 0;
}

/* Returns the offset, or 0 if the bitmap has no room. */
static size_t cnt_impl_space_take(cnt_impl_space *space, size_t shape) {
    size_t words = cnt_impl_space_length(shape), at = cnt_impl_space_find(space, words);
    unsigned role = cnt_impl_space_role(shape);
    if (at) {
        cnt_impl_space_flip(space->taken, at, words);
        if (role == CNT_IMPL_RESERVE || role == CNT_IMPL_RUN_HEAD)
            memset(space->roles + at, role == CNT_IMPL_RESERVE ? CNT_IMPL_PRIVATE : CNT_IMPL_IN_RUN,
                   words);
        if (role)
            space->roles[at] = (uint8_t)role;
    }
    return 8 * at;
}

static void cnt_impl_space_put_back(cnt_impl_space *space, size_t offset, size_t words) {
    size_t chunk = offset / CNT_IMPL_CHUNK;
    cnt_impl_hints *hints = &space->hints[chunk];
    cnt_impl_space_flip(space->taken, offset / 8, words);
    if (space->roles[offset / 8])
        memset(space->roles + offset / 8, CNT_IMPL_ADDED, words);
    hints->full = (uint8_t)cnt_impl_base_min(hints->full, offset % CNT_IMPL_CHUNK / 8 / 64);
    hints->refused = 0;
    if (chunk < space->latest_start) { /* every later search must begin here, or before */
        space->latest_start = (uint16_t)chunk;
        for (size_t i = 0; i <= CNT_IMPL_MOST_WORDS; i++)
            space->start[i] = (uint16_t)cnt_impl_base_min(space->start[i], chunk);
    }
}

static size_t cnt_impl_space_bytes(size_t chunks) {
    return chunks * (CNT_IMPL_CHUNK_WORDS / 8) * 9;
}

/* Outside the runtime's mutex: doubles a bitmap of this many chunks, unless another thread does so
 * first. Returns false if it cannot. */
static bool cnt_impl_space_grow(cnt_impl_space *space, size_t count) {
    size_t new_count = count ? 2 * count : (size_t)CNT_IMPL_FIRST_CHUNKS;
    size_t bytes = cnt_impl_space_bytes(new_count);
    uint64_t *spare = count < CNT_IMPL_CHUNKS ? (uint64_t *)CNT_CALLOC(bytes) : NULL;
    if (!spare)
        return false;
    bool entered = cnt_impl_lock_enter_runtime_or_skip();
    if (entered) {
        if (space->count == count) {
            uint64_t *old = space->taken;
            uint8_t *roles = (uint8_t *)(spare + new_count * CNT_IMPL_CHUNK_WORDS / 64);
            if (old) {
                memcpy(spare, old, cnt_impl_space_words(space) / 8);
                memcpy(roles, space->roles, cnt_impl_space_words(space));
            } else {
                cnt_impl_space_flip(spare, 0, CNT_IMPL_FIRST_SLOT / 8);
            }
            space->taken = spare;
            space->roles = roles;
            space->count = new_count;
            spare = old;
            bytes = cnt_impl_space_bytes(count);
        }
        cnt_impl_lock_leave_runtime();
    }
    if (spare)
        cnt_impl_os_free(spare, bytes);
    return entered;
}

#ifndef CNT_IMPL_MODEL
/* For an unload with no slot in use. */
static void cnt_impl_space_free(cnt_impl_space *space) {
    if (space->taken)
        cnt_impl_os_free(space->taken, cnt_impl_space_bytes(space->count));
}
#endif

/* [slot] Handing slots to counters ----------------------------------------------------------------
 *
 * It owns each counter's slot word, and the count of the bytes that slots need. The runtime's
 * mutex guards writes to them. The words of a free slot are 0 in every block. */

/* What a counter keeps for an offset: see [fast-part]. */
static uint64_t cnt_impl_slot_word(const cnt_impl_place *place, size_t offset) {
    cnt_impl_cookies cookies = cnt_impl_here.locked.cookies;
    unsigned kind = cnt_impl_part_kind(place);
    if (kind == CNT_IMPL_DRAINING || (CNT_IMPL_DEBUG && kind == CNT_IMPL_QUOTA))
        return cookies.far_slot + CNT_IMPL_ATOMIC + offset;
    bool in_every_block = offset < cnt_impl_block_class_size(cnt_impl_block_first_class());
    return (cookies.near_slot && in_every_block ? cookies.near_slot : cookies.far_slot) + offset;
}

/* Under the runtime's mutex: returns the offset of a new slot, or 0. `needed` is the figure on
 * which [block] bases the bound on memory. */
static size_t cnt_impl_slot_take(size_t shape) {
    size_t offset = cnt_impl_space_take(&cnt_impl_here.locked.space, shape);
    if (offset)
        CNT_IMPL_BUMP(&cnt_impl_here.open.needed, (uint64_t)8 * cnt_impl_space_length(shape));
    return offset;
}

/* Release: pairs with cnt_impl_part_slot, and passes on the last destroy's zeroes. */
static void cnt_impl_slot_publish(cnt_impl_place *place, size_t offset) {
    CNT_IMPL_STORE(&place->slot, cnt_impl_slot_word(place, offset), RELEASE);
}

/* Under the runtime's mutex. False if the bitmap has no room. */
static bool cnt_impl_slot_try_assign(cnt_impl_place *place, size_t shape) {
    size_t offset = cnt_impl_walk_offset_of(place);
    if (!offset && (offset = cnt_impl_slot_take(shape)))
        cnt_impl_slot_publish(place, offset);
    return offset != 0;
}

/* Repeats such an attempt for a counter of this copy, for as long as the bitmap can grow. */
static bool cnt_impl_slot_assign(cnt_impl_place *place, size_t shape,
                                 bool (*attempt)(cnt_impl_place *, size_t)) {
    cnt_impl_space *space = &cnt_impl_here.locked.space;
    while (cnt_impl_lock_enter_runtime_or_skip()) {
        size_t chunks = space->count;
        bool done = attempt(place, shape);
        cnt_impl_lock_leave_runtime();
        if (done || !cnt_impl_space_grow(space, chunks))
            return done;
    }
    return false;
}

/* Under the runtime's mutex: zeroes words in every block, without dirtying a clean page. */
static void cnt_impl_slot_wipe(cnt_impl_runtime *home, size_t offset, size_t words) {
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(home, offset); cnt_impl_walk_next(&walk);) {
        for (size_t i = 0; i < words; i++) {
            if (CNT_IMPL_LOAD(&walk.words[i], RELAXED))
                CNT_IMPL_STORE(&walk.words[i], 0, RELEASE); /* see cnt_impl_tally_read */
        }
    }
}

/* Under the runtime's mutex: gives the pages of free slots back, in every block. */
static void cnt_impl_slot_discard_pages(void) {
    const cnt_impl_space *space = &cnt_impl_here.locked.space;
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    for (size_t at = 0, end = cnt_impl_space_words(space);
         (at = cnt_impl_space_find_gap(space, at, end, 4096 / 8)) != 0;) {
        size_t stop = cnt_impl_space_scan(space, true, at, end);
        for (cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 8 * at);
             cnt_impl_walk_next(&walk);)
            cnt_impl_os_discard(walk.words,
                                (size_t)cnt_impl_base_min(8 * stop, walk.next[-1].size) - 8 * at);
        at = stop;
    }
    cnt_impl_os_unshield(saved);
}

/* Under the runtime's mutex. Pages go back once the slots have shrunk by a fifth, and by 32 KiB. */
static void cnt_impl_slot_free(cnt_impl_runtime *home, size_t offset, size_t words) {
    uint64_t needed = CNT_IMPL_LOAD(&home->open.needed, RELAXED), *most = &home->locked.most_needed;
    *most = cnt_impl_base_max(*most, needed);
    needed -= 8 * words;
    cnt_impl_slot_wipe(home, offset, words);
    cnt_impl_space_put_back(&home->locked.space, offset, words);
    CNT_IMPL_STORE(&home->open.needed, needed, RELAXED);
    if (home == &cnt_impl_here && *most - needed > needed / 4 + 32768) {
        *most = needed;
        cnt_impl_slot_discard_pages();
        cnt_impl_block_request_reclaim(); /* a parked block may be too long now */
    }
}

/* Under the runtime's mutex, for a cnt_stat in a run: makes each slot of that an ordinary one. */
static void cnt_impl_slot_dissolve_run(cnt_impl_runtime *home, cnt_stat *c, size_t offset) {
    cnt_impl_space *space = &home->locked.space;
    size_t head = offset / 8;
    while (space->roles[head] != CNT_IMPL_RUN_HEAD)
        head--;
    for (size_t at = head + 1;
         at < cnt_impl_space_words(space) && space->roles[at] == CNT_IMPL_IN_RUN; at++)
        space->roles[at] = CNT_IMPL_ADDED;
    cnt_stat *first = c - (offset / 8 - head - 1);
    CNT_IMPL_STORE(&first->place.home, (uintptr_t)home, RELAXED);
    cnt_impl_slot_free(home, 8 * head, 1);
}

/* For a counter that a block's words lead to. False if its memory was reused without a destroy,
 * which must not get it written to. */
static bool cnt_impl_slot_is_still_of(const cnt_impl_place *place, size_t offset) {
    bool intact =
        cnt_impl_runtime_of(place) == &cnt_impl_here && cnt_impl_walk_offset_of(place) == offset;
    cnt_impl_usage_require_intact(intact);
    return intact;
}

/* For a destroy. */
static void cnt_impl_slot_vacate(cnt_impl_place *place, size_t shape) {
    cnt_impl_runtime *home = cnt_impl_runtime_of(place);
    size_t offset = cnt_impl_walk_offset_of(place);
    cnt_impl_usage_end(place);
    if (!offset)
        return;
    cnt_impl_lock_take(home, &home->mutex);
    if (home->locked.space.roles[offset / 8] == CNT_IMPL_IN_RUN)
        cnt_impl_slot_dissolve_run(home, (cnt_stat *)(void *)place, offset);
    cnt_impl_slot_free(home, offset, cnt_impl_space_length(shape));
    cnt_impl_lock_drop(home, &home->mutex);
}

#ifndef CNT_IMPL_MODEL
/* Under the runtime's mutex. */
static bool cnt_impl_slot_none_in_use(void) {
    return !CNT_IMPL_LOAD(&cnt_impl_here.open.needed, RELAXED);
}
#endif

/* [thread] Attaching and detaching the calling thread ---------------------------------------------
 *
 * It owns the thread's own state and its value of the key, which only that thread touches.
 *
 * The key tells of the thread's exit, and remembers its block if emulated TLS is reset on the way
 * out. But its value is never trusted. It can be another thread's block: glibc hands a value that
 * was set after the last destructor on with the stack, and on Windows it belongs to a fiber. And it
 * can be anything at all, as the C libraries of dlmopen keep their keys' values in one place. */

static bool cnt_impl_life_start(void);   /* a hook: see [life] */
static void cnt_impl_fold_reclaim(void); /* a hook: see [fold] */

static void cnt_impl_thread_close_window(void) {
    cnt_impl_self.window = CNT_IMPL_SHUT;
    cnt_impl_self.size = 0;
    cnt_impl_self.block = NULL;
}

static void cnt_impl_thread_open_window(cnt_impl_cookies cookies, cnt_impl_block *block,
                                        size_t size) {
    cnt_impl_self.window = cookies.near_slot ? (uintptr_t)block - cookies.near_slot : CNT_IMPL_SHUT;
    cnt_impl_self.origin = cnt_impl_self.window + cookies.far_slot;
    cnt_impl_self.size = size;
    cnt_impl_self.block = (char *)block;
}

/* Returns whether a value of the key is this copy's to replace. If it is the caller's own block,
 * and the caller has forgotten that, this opens its window again. */
static bool cnt_impl_thread_examine_key(void *value) {
    if (!value || value == cnt_impl_block_own())
        return true;
    if (!cnt_impl_lock_enter_runtime())
        return false;
    cnt_impl_block *block = cnt_impl_block_at(value);
    if (block && !cnt_impl_block_own() && cnt_impl_block_is_callers(block)) {
        /* The owner may be a dead thread that had our pthread_t, and the block would be reaped. */
        cnt_impl_block_assign(block, cnt_impl_os_owner_me());
        cnt_impl_thread_open_window(cnt_impl_here.locked.cookies, block, block->size);
    }
    cnt_impl_lock_leave_runtime();
    return block != NULL;
}

/* Gives the caller a block that reaches past this offset. */
static cnt_status cnt_impl_thread_extend(size_t offset) {
    cnt_impl_os_key key = cnt_impl_here.open.key;
    bool keyed =
        offset >= cnt_impl_self.size && cnt_impl_thread_examine_key(cnt_impl_os_key_get(key));
    if (offset < cnt_impl_self.size) /* perhaps by a block that only the key remembered */
        return CNT_OK;
    size_t size = 0;
    cnt_impl_block *old = cnt_impl_block_own(), *block = cnt_impl_block_obtain(offset, &size);
    if (!block || (keyed && !cnt_impl_os_key_set(key, block))) {
        cnt_impl_block_give_up(block);
        return CNT_NO_MEMORY;
    }
    /* The cookies were fixed before any thread got a block. */
    cnt_impl_thread_open_window(cnt_impl_here.locked.cookies, block, size);
    cnt_impl_block_outgrow(old, block);
    return CNT_OK;
}

/* False for a slot so far out that a block for it would break the bound on memory. */
static bool cnt_impl_thread_can_reach(size_t offset) {
    return offset < cnt_impl_self.size || cnt_impl_block_is_to_be_had(offset);
}

/* A block comes before a slot, which holds a cookie that the first block fixes. */
static cnt_status cnt_impl_thread_reach_slot(cnt_impl_place *place, size_t shape,
                                             bool (*attempt)(cnt_impl_place *, size_t)) {
    if (!cnt_impl_walk_offset_of(place) &&
        (cnt_impl_thread_extend(0) != CNT_OK || !cnt_impl_slot_assign(place, shape, attempt)))
        return CNT_NO_MEMORY;
    size_t offset = cnt_impl_walk_offset_of(place);
    return cnt_impl_thread_can_reach(offset) ? cnt_impl_thread_extend(offset) : CNT_TOO_LARGE;
}

/* Gets the calling thread a block, and the counter, if there is one, a slot within it. */
static __attribute__((noinline)) cnt_status
cnt_impl_thread_provide(cnt_impl_place *place, size_t shape,
                        bool (*attempt)(cnt_impl_place *, size_t)) {
    cnt_impl_os_saved saved;
    cnt_status status = CNT_NO_RESOURCE;
    if (!cnt_impl_runtime_begin_allocating(&saved))
        return CNT_BUSY;
    if (cnt_impl_life_start())
        status =
            place ? cnt_impl_thread_reach_slot(place, shape, attempt) : cnt_impl_thread_extend(0);
    cnt_impl_runtime_end_allocating(saved);
    bool refused = status == CNT_NO_RESOURCE || status == CNT_NO_MEMORY;
    cnt_impl_self.backoff = refused ? CNT_IMPL_RETRY_AFTER : 0;
    return status;
}

/* A series starts on its shared words, as most are seldom updated, and a lookup takes much longer
 * than an atomic add. Until it has a slot, its slot word counts updates since a time in ms. */
#ifndef CNT_IMPL_SERIES_WARM_UP
#define CNT_IMPL_SERIES_WARM_UP 256 /* so many updates within 32 ms earn it a slot; at most 256 */
#endif
#define CNT_IMPL_UNUSED_SERIES UINT64_C(1)

/* Counts an update of a counter. Returns whether it is such a series, and stays so. */
static bool cnt_impl_thread_stays_shared(cnt_impl_place *place) {
    uint64_t rate = CNT_IMPL_LOAD(&place->slot, RELAXED), next = rate + 1;
    if (!rate || rate >= CNT_IMPL_LEAST_SLOT)
        return false;
    if (rate == CNT_IMPL_UNUSED_SERIES || rate % 512 >= CNT_IMPL_SERIES_WARM_UP) {
        next = (cnt_impl_os_now() >> 20 << 9) % CNT_IMPL_LEAST_SLOT + 2;
        if (rate % 512 >= CNT_IMPL_SERIES_WARM_UP &&
            (CNT_IMPL_SERIES_WARM_UP < 2 || next / 512 - rate / 512 < 32))
            next = 0;
    }
    return !CNT_IMPL_CAS(&place->slot, &rate, next) || next;
}

/* Whether the caller may ask for storage for a counter now. */
static bool cnt_impl_thread_may_ask(cnt_impl_place *place) {
    if (cnt_impl_runtime_adopt(place) != &cnt_impl_here)
        return false;
    if (cnt_impl_self.backoff) {
        cnt_impl_self.backoff--;
        return false;
    }
    return cnt_impl_thread_can_reach(cnt_impl_walk_offset_of(place));
}

/* The calling thread's part of a counter, made if need be. NULL means: use the shared word. */
static void *cnt_impl_thread_own_part(cnt_impl_place *place, size_t shape) {
    void *part = NULL;
    if (cnt_impl_part_locate(place, &part) || cnt_impl_part_locate_atomic(place, &part))
        return part;
    if (cnt_impl_thread_stays_shared(place) || !cnt_impl_thread_may_ask(place) ||
        cnt_impl_thread_provide(place, shape, cnt_impl_slot_try_assign) != CNT_OK)
        return NULL;
    return cnt_impl_walk_part_in(cnt_impl_block_own(), cnt_impl_walk_offset_of(place));
}

/* The same for a caller that can do without. It gives up if the runtime's mutex is taken, unless
 * its block is being exchanged for a longer one. */
static void *cnt_impl_thread_try_own_part(cnt_impl_place *place, size_t shape) {
    if (cnt_impl_self.allocating)
        return NULL;
    cnt_impl_self.hurried = true;
    void *part = cnt_impl_thread_own_part(place, shape);
    if (!cnt_impl_self.hurried) /* it was not refused memory */
        cnt_impl_self.backoff = 0;
    cnt_impl_self.hurried = false;
    return part;
}

#ifndef CNT_IMPL_MODEL
/* For the key's destructor. Later destructors of this thread use shared words, as nothing might
 * park a new block. */
static void cnt_impl_thread_end(void *value) {
    bool ours = cnt_impl_thread_examine_key(value);
    cnt_impl_block *block = cnt_impl_block_own();
    if (ours && block && block != value)
        return; /* Windows is deleting a fiber that has been on another thread */
    cnt_impl_thread_close_window();
    cnt_impl_self.backoff = CNT_IMPL_ENDED;
    cnt_impl_block_give_up(block);
    cnt_impl_fold_reclaim();
}
#endif

CNT_IMPL_API cnt_status cnt_thread_attach(void) { return cnt_impl_thread_provide(NULL, 0, NULL); }

CNT_IMPL_API void cnt_thread_detach(void) {
    cnt_impl_block *block = cnt_impl_block_own();
    if (block && !cnt_impl_self.allocating) {
        cnt_impl_os_saved saved = cnt_impl_os_shield();
        cnt_impl_thread_close_window();
        if (cnt_impl_life_start() && cnt_impl_os_key_get(cnt_impl_here.open.key) == block)
            cnt_impl_os_key_set(cnt_impl_here.open.key, NULL);
        cnt_impl_block_give_up(block);
        cnt_impl_os_unshield(saved);
    }
    cnt_impl_fold_reclaim();
}

/* Chapter 5. Sums =================================================================================
 *
 * cnt_stat is the textbook's statistical counter: a word for each thread, which a read adds up.
 * The others trade differently. cnt_striped has a word for each CPU inside the counter, and so
 * needs no thread-local state. cnt_sloppy moves each thread's count to a shared total in
 * batches, which bounds the error of a cheap read. cnt_eventual leaves the adding up to an
 * aggregator thread, which bounds its staleness instead.
 *
 *   [stat]           cnt_stat
 *   [local]          Arrays of cnt_stat: one lookup, and one pass
 *   [striped]        cnt_striped
 *   [sloppy]         cnt_sloppy
 *   [eventual]       cnt_eventual
 *   [aggregator]     The thread that publishes eventual counters
 */

/* [stat] cnt_stat ---------------------------------------------------------------------------------
 *
 * It owns a counter's shared word and baseline, which no lock guards. */

static uint64_t cnt_impl_stat_total(const cnt_stat *c) {
    uint64_t total = CNT_IMPL_LOAD(&c->shared, RELAXED);
    for (cnt_impl_walk walk = cnt_impl_walk_begin(&c->place); cnt_impl_walk_next(&walk);)
        total += CNT_IMPL_LOAD(walk.words, RELAXED);
    return total;
}

CNT_IMPL_API void cnt_stat_init(cnt_stat *c) {
    cnt_impl_usage_check_init(&c->place);
    memset((void *)c, 0, sizeof *c);
}

CNT_IMPL_API void cnt_stat_destroy(cnt_stat *c) {
    if (cnt_impl_usage_check(&c->place))
        cnt_impl_slot_vacate(&c->place, 1);
    memset((void *)c, 0, sizeof *c);
}

CNT_IMPL_API void cnt_impl_stat_add_slowly(cnt_stat *c, uint64_t n) {
    cnt_impl_usage_check(&c->place);
    cnt_impl_word *word = (cnt_impl_word *)cnt_impl_thread_own_part(&c->place, 1);
    cnt_impl_word_add_shared(word ? word : &c->shared, n);
}

CNT_IMPL_API int64_t cnt_stat_read(const cnt_stat *c) {
    cnt_impl_usage_check(&c->place);
    /* Acquire: pairs with the CAS of a take, so our total has all that its baseline has. */
    uint64_t baseline = CNT_IMPL_LOAD(&c->baseline, ACQUIRE);
    return (int64_t)(cnt_impl_stat_total(c) - baseline);
}

CNT_IMPL_API int64_t cnt_stat_take(cnt_stat *c) {
    cnt_impl_usage_check(&c->place);
    uint64_t baseline = CNT_IMPL_LOAD(&c->baseline, ACQUIRE), total;
    do
        total = cnt_impl_stat_total(c);
    while (!CNT_IMPL_CAS(&c->baseline, &baseline, total));
    return (int64_t)(total - baseline);
}

/* [local] Arrays of cnt_stat: one lookup, and one pass --------------------------------------------
 *
 * cnt_local_of gives an array that has no slots yet a run: consecutive slots, after one word that
 * belongs to no counter. It marks the first counter, and each thread notes in that word how much of
 * the run lies in its block. So later lookups check two words, however long the array is. The
 * destroy of any element dissolves the run. The runtime's mutex guards all writes to those two. */

/* Under the runtime's mutex, given the last of the counters. If some have slots already, that one
 * gets its own. */
static bool cnt_impl_local_try_assign(cnt_impl_place *place, size_t count) {
    cnt_stat *stats = (cnt_stat *)(void *)place - (count - 1);
    for (size_t i = 0; i < count; i++) {
        if (cnt_impl_walk_offset_of(&stats[i].place))
            return cnt_impl_slot_try_assign(place, 1);
    }
    size_t head = cnt_impl_slot_take(CNT_IMPL_SHAPE(CNT_IMPL_RUN_HEAD, count + 1));
    if (!head)
        return false;
    for (size_t i = 0; i < count; i++)
        cnt_impl_slot_publish(&stats[i].place, head + 8 * (i + 1));
    CNT_IMPL_STORE(&stats->place.home, (uintptr_t)&cnt_impl_here | CNT_IMPL_LEADS_RUN, RELAXED);
    return true;
}

/* Whether all the counters are this copy's. */
static bool cnt_impl_local_adopt(cnt_stat *stats, size_t count) {
    for (size_t i = 0; i < count; i++) {
        cnt_impl_usage_check(&stats[i].place);
        if (cnt_impl_runtime_adopt(&stats[i].place) != &cnt_impl_here)
            return false;
    }
    return true;
}

static bool cnt_impl_local_is_consecutive(const cnt_stat *stats, size_t count, size_t first) {
    for (size_t i = 0; i < count; i++) {
        if (cnt_impl_walk_offset_of(&stats[i].place) != first + 8 * i ||
            cnt_impl_runtime_of(&stats[i].place) != &cnt_impl_here)
            return false;
    }
    return first != 0;
}

/* Lets the caller's later lookups of so many counters succeed inline, if they are in one run. */
static void cnt_impl_local_note_run(cnt_stat *stats, size_t count, size_t first) {
    if (!(CNT_IMPL_LOAD(&stats->place.home, RELAXED) & CNT_IMPL_LEADS_RUN) ||
        !cnt_impl_lock_enter_runtime())
        return;
    uint8_t *roles = cnt_impl_here.locked.space.roles + first / 8;
    if (roles[-1] == CNT_IMPL_RUN_HEAD) {
        if (roles[count - 1] != CNT_IMPL_IN_RUN) /* further elements got the slots that follow */
            memset(roles, CNT_IMPL_IN_RUN, count);
        CNT_IMPL_STORE((cnt_impl_word *)cnt_impl_walk_part_in(cnt_impl_block_own(), first - 8),
                       count, RELAXED);
    }
    cnt_impl_lock_leave_runtime();
}

CNT_IMPL_API cnt_impl_word *cnt_impl_local_find_slowly(cnt_stat *stats, size_t count) {
    void *part;
    if (!count || count >= CNT_IMPL_ATOMIC / 8 - CNT_IMPL_FIRST_SLOT)
        return NULL;
    cnt_impl_place *last = &stats[count - 1].place;
    /* The last counter of a run gets its slot last, and lies furthest out. */
    if (!cnt_impl_part_locate(last, &part) &&
        (!cnt_impl_thread_may_ask(last) || !cnt_impl_local_adopt(stats, count) ||
         cnt_impl_thread_provide(last, count, cnt_impl_local_try_assign) != CNT_OK))
        return NULL;
    size_t first = cnt_impl_walk_offset_of(&stats->place);
    if (!cnt_impl_local_is_consecutive(stats, count, first))
        return NULL;
    if (CNT_IMPL_LOAD((cnt_impl_word *)cnt_impl_walk_part_in(cnt_impl_block_own(), first - 8),
                      RELAXED) < count)
        cnt_impl_local_note_run(stats, count, first);
    return (cnt_impl_word *)cnt_impl_walk_part_in(cnt_impl_block_own(), first);
}

CNT_IMPL_API void cnt_impl_local_add_slowly(cnt_stat *c, int64_t n) { cnt_stat_add(c, n); }

/* A counter in a batch, whose threads' words are still to be added to *value. */
typedef struct cnt_impl_local_item {
    size_t offset;
    uint64_t *value;
} cnt_impl_local_item;

/* Reads many counters block by block, which spares most misses in the cache and the TLB. */
typedef struct cnt_impl_local_batch {
    cnt_impl_runtime *home;
    cnt_impl_local_item *items;
    size_t count;
} cnt_impl_local_batch;

/* Begins to read a counter into *value, in the order of cnt_stat_read. */
static void cnt_impl_local_gather(cnt_impl_local_batch *batch, const cnt_stat *c, uint64_t *value) {
    cnt_impl_usage_check(&c->place);
    uint64_t baseline = CNT_IMPL_LOAD(&c->baseline, ACQUIRE);
    size_t offset = cnt_impl_walk_offset_of(&c->place);
    if (offset && !batch->count)
        batch->home = cnt_impl_runtime_of(&c->place);
    if (offset && batch->home == cnt_impl_runtime_of(&c->place)) {
        *value = CNT_IMPL_LOAD(&c->shared, RELAXED) - baseline;
        batch->items[batch->count].offset = offset;
        batch->items[batch->count++].value = value;
    } else {
        *value = cnt_impl_stat_total(c) - baseline;
    }
}

static void cnt_impl_local_finish(cnt_impl_local_batch *batch) {
    const cnt_impl_local_item *items = batch->items, *end = items + batch->count;
    if (items == end)
        return;
    cnt_impl_word *count = cnt_impl_walk_enter(batch->home);
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(batch->home, 0); cnt_impl_walk_next(&walk);) {
        size_t size = walk.next[-1].size;
        for (const cnt_impl_local_item *item = items; item < end; item++) {
            if (CNT_IMPL_LIKELY(item->offset < size))
                *item->value += CNT_IMPL_LOAD(
                    (cnt_impl_word *)cnt_impl_walk_part_in(walk.block, item->offset), RELAXED);
        }
    }
    cnt_impl_walk_leave(count);
    batch->count = 0;
}

CNT_IMPL_API void cnt_read_many(const cnt_stat *stats, size_t count, int64_t *values) {
    cnt_impl_local_item items[256];
    cnt_impl_local_batch batch = {NULL, items, 0};
    for (size_t i = 0; i < count; i++) {
        cnt_impl_local_gather(&batch, &stats[i], (uint64_t *)&values[i]);
        if (batch.count == sizeof items / sizeof *items)
            cnt_impl_local_finish(&batch);
    }
    cnt_impl_local_finish(&batch);
}

/* [striped] cnt_striped ---------------------------------------------------------------------------
 *
 * It owns a counter's stripes, which no lock guards. The value is every `word`, plus every
 * `plain`, less `taken`. A plain add could undo another CPU's write to its word, so atomic adds
 * have a word of their own, and a take moves `taken` up to the plain words in place of emptying
 * them. */

CNT_IMPL_API void cnt_striped_init(cnt_striped *c) { memset((void *)c, 0, sizeof *c); }
CNT_IMPL_API void cnt_striped_destroy(cnt_striped *c) { cnt_striped_init(c); }

/* Any stripe is correct. Where the CPU is not known, threads differ in their stacks. */
CNT_IMPL_API void cnt_impl_striped_add_slowly(cnt_striped *c, uint64_t n, int cpu) {
    if (cpu < 0)
        cpu = cnt_impl_os_cpu();
    size_t stripe = cpu >= 0 ? (size_t)cpu % CNT_IMPL_STRIPES
                             : cnt_impl_base_hash((uintptr_t)&cpu >> 14, CNT_IMPL_STRIPES);
    CNT_IMPL_ADD(&c->stripes[stripe].word, n, RELAXED);
}

CNT_IMPL_API int64_t cnt_striped_read(const cnt_striped *c) {
    /* Acquire: pairs with the CAS of a take, so we see all of `plain` that it has counted. */
    uint64_t total = 0 - CNT_IMPL_LOAD(&c->stripes[0].taken, ACQUIRE);
    for (size_t i = 0; i < CNT_IMPL_STRIPES; i++) {
        total += CNT_IMPL_LOAD(&c->stripes[i].plain, RELAXED) +
                 CNT_IMPL_LOAD(&c->stripes[i].word, RELAXED);
    }
    return (int64_t)total;
}

static uint64_t cnt_impl_striped_take_plain(cnt_striped *c) {
    uint64_t taken = CNT_IMPL_LOAD(&c->stripes[0].taken, ACQUIRE), total;
    do {
        total = 0;
        for (size_t i = 0; i < CNT_IMPL_STRIPES; i++)
            total += CNT_IMPL_LOAD(&c->stripes[i].plain, RELAXED);
    } while (!CNT_IMPL_CAS(&c->stripes[0].taken, &taken, total));
    return total - taken;
}

/* The atomic words are emptied, as version 0.1 does it, so the two can take side by side. */
CNT_IMPL_API int64_t cnt_striped_take(cnt_striped *c) {
    uint64_t total = cnt_impl_striped_take_plain(c);
    for (size_t i = 0; i < CNT_IMPL_STRIPES; i++)
        total += cnt_impl_word_take(&c->stripes[i].word);
    return (int64_t)total;
}

/* [sloppy] cnt_sloppy -----------------------------------------------------------------------------
 *
 * It owns a counter's words, and those of each thread, which only that thread writes.
 *
 * The value is `shared` plus each thread's SUM, as in a cnt_stat. `moved` follows those sums: it
 * has each one as it was at that thread's last move, which is the middle of its range. The rest is
 * the thread's part. Every single write below keeps each SUM within the slack, threshold - 1, of
 * what `moved` has of it. So the error bound holds at any instant, and no reader needs to know of a
 * move that is under way. */

/* A move would wait for another processor to give up the cache line of `moved`. So a thread's range
 * ends this much early at first. There the thread asks for the line, and goes on counting. It is
 * about as many increments as take the time of that transfer. */
enum { CNT_IMPL_SLOPPY_LEAD = 256 };

#define CNT_IMPL_SLOPPY_SHAPE CNT_IMPL_SHAPE(CNT_IMPL_SLOPPY_SUM, CNT_IMPL_SLOPPY_WORDS)

static void cnt_impl_sloppy_reset(cnt_sloppy *c, uint64_t threshold) {
    memset((void *)c, 0, sizeof *c);
    CNT_IMPL_STORE(&c->place.home, CNT_IMPL_SLOPPY, RELAXED);
    c->threshold = threshold;
}

CNT_IMPL_API cnt_status cnt_sloppy_init(cnt_sloppy *c, uint64_t threshold) {
    cnt_impl_usage_check_init(&c->place);
    cnt_impl_sloppy_reset(c, threshold);
    return threshold <= CNT_LIMIT_MAX ? CNT_OK : CNT_TOO_LARGE;
}

CNT_IMPL_API void cnt_sloppy_destroy(cnt_sloppy *c) {
    if (cnt_impl_usage_check(&c->place))
        cnt_impl_slot_vacate(&c->place, CNT_IMPL_SLOPPY_SHAPE);
    cnt_impl_sloppy_reset(c, c->threshold);
}

/* The most that one thread keeps from the total. */
static uint64_t cnt_impl_sloppy_slack(const cnt_sloppy *c) {
    return c->threshold - 1 < CNT_LIMIT_MAX ? c->threshold - 1 : 0;
}

static bool cnt_impl_sloppy_has_range(cnt_impl_word *words) {
    return CNT_IMPL_LOAD(&words[CNT_IMPL_OWNER], RELAXED) != 0;
}

static uint64_t cnt_impl_sloppy_middle(cnt_impl_word *words) {
    uint64_t low = CNT_IMPL_LOAD(&words[CNT_IMPL_LOW], RELAXED);
    return low + (CNT_IMPL_LOAD(&words[CNT_IMPL_HIGH], RELAXED) - low) / 2;
}

/* Lets a thread's sum stray so far from the middle on the fast path. Each store is a release, so
 * the child of a fork that sees one also sees that the thread was `moving`. */
static void cnt_impl_sloppy_set_range(cnt_impl_word *words, uint64_t middle, uint64_t reach) {
    CNT_IMPL_STORE(&words[CNT_IMPL_LOW], middle - reach, RELEASE);
    CNT_IMPL_STORE(&words[CNT_IMPL_HIGH], middle + reach + 1, RELEASE);
}

/* Sets a thread's sum, all of which is in `moved`, and a new range around it. */
static void cnt_impl_sloppy_centre(const cnt_sloppy *c, cnt_impl_word *words, uint64_t sum) {
    uint64_t slack = cnt_impl_sloppy_slack(c);
    cnt_impl_sloppy_set_range(words, sum,
                              slack > CNT_IMPL_SLOPPY_LEAD ? slack - CNT_IMPL_SLOPPY_LEAD : slack);
    CNT_IMPL_STORE(&words[CNT_IMPL_SUM], sum, RELEASE); /* see cnt_sloppy_read */
}

/* Adds n, and moves the thread's part if that is then over the slack. */
static void cnt_impl_sloppy_add_to_own(cnt_sloppy *c, cnt_impl_word *words, uint64_t n) {
    uint64_t slack = cnt_impl_sloppy_slack(c), sum = CNT_IMPL_LOAD(&words[CNT_IMPL_SUM], RELAXED);
    uint64_t middle = cnt_impl_sloppy_middle(words), part = sum - middle;
    if (part + n + slack <= 2 * slack) {
        __builtin_prefetch((const void *)&c->moved, 1);
        cnt_impl_sloppy_set_range(words, middle, slack);
        CNT_IMPL_STORE(&words[CNT_IMPL_SUM], sum + n, RELEASE);
        return;
    }
    /* Between the two writes of a move, the sum is behind by n. That must be within the slack. */
    if (n + slack > 2 * slack) {
        cnt_impl_word_add_shared(&c->shared, n);
        n = 0;
    }
    if (part + n) {
        /* Release: pairs with cnt_sloppy_compare, whose bound must cover this thread, and whose
         * caller may go on to read our sum. */
        CNT_IMPL_ADD(&c->moved, part + n, RELEASE);
        CNT_IMPL_EVENT(shared_write);
        cnt_impl_sloppy_centre(c, words, sum + n);
    }
}

CNT_IMPL_API void cnt_impl_sloppy_add_slowly(cnt_sloppy *c, uint64_t n) {
    uint64_t zeroed = 0;
    if (cnt_impl_part_kind(&c->place) != CNT_IMPL_SLOPPY)
        CNT_IMPL_CAS(&c->place.home, &zeroed, CNT_IMPL_SLOPPY);
    cnt_impl_usage_check(&c->place);
    cnt_impl_word *words =
        (cnt_impl_word *)cnt_impl_thread_own_part(&c->place, CNT_IMPL_SLOPPY_SHAPE);
    if (!words) {
        cnt_impl_word_add_shared(&c->shared, n);
        return;
    }
    cnt_impl_word *moving = &cnt_impl_block_own()->moving; /* see cnt_impl_sloppy_finish_moves */
    CNT_IMPL_STORE(moving, (uintptr_t)c, RELAXED);
    if (!cnt_impl_sloppy_has_range(words)) {
        CNT_IMPL_EVENT(shared_write);
        /* Acquire: pairs with cnt_impl_sloppy_flush_parked, so a part that the bound no longer
         * covers is in `moved` before ours. */
        cnt_impl_word_raise(&c->most_users, CNT_IMPL_ADD(&c->users, 1, ACQUIRE) + 1);
        cnt_impl_block_own()->had_ranges = true;
        CNT_IMPL_STORE(&words[CNT_IMPL_OWNER], (uintptr_t)c, RELEASE);
        cnt_impl_sloppy_centre(c, words, CNT_IMPL_LOAD(&words[CNT_IMPL_SUM], RELAXED));
    }
    cnt_impl_sloppy_add_to_own(c, words, n);
    CNT_IMPL_STORE(moving, 0, RELEASE);
}

CNT_IMPL_API int64_t cnt_sloppy_read(const cnt_sloppy *c) {
    cnt_impl_usage_check(&c->place);
    uint64_t total = CNT_IMPL_LOAD(&c->shared, RELAXED);
    /* Acquire: pairs with each store of a sum, so a later compare finds `moved` as close to it. */
    for (cnt_impl_walk walk = cnt_impl_walk_begin(&c->place); cnt_impl_walk_next(&walk);)
        total += CNT_IMPL_LOAD(&walk.words[CNT_IMPL_SUM], ACQUIRE);
    return (int64_t)total;
}

CNT_IMPL_API int64_t cnt_sloppy_error_bound(const cnt_sloppy *c) {
    uint64_t bound, users = CNT_IMPL_LOAD(&c->most_users, RELAXED);
    if (__builtin_mul_overflow(users, cnt_impl_sloppy_slack(c), &bound) || bound > INT64_MAX)
        return INT64_MAX;
    return (int64_t)bound;
}

CNT_IMPL_API int cnt_sloppy_compare(const cnt_sloppy *c, int64_t v) {
    uint64_t moved = CNT_IMPL_LOAD(&c->moved, ACQUIRE);
    int64_t value = (int64_t)(moved + CNT_IMPL_LOAD(&c->shared, RELAXED)), low, high;
    int64_t bound = cnt_sloppy_error_bound(c);
    if (bound == INT64_MAX || __builtin_sub_overflow(value, bound, &low) ||
        __builtin_add_overflow(value, bound, &high) || (bound && low <= v && v <= high))
        value = cnt_sloppy_read(c);
    return (value > v) - (value < v);
}

/* Under the runtime's mutex, for the words of a parked block: moves their part, and empties their
 * range. They can then be added to another block's. */
static void cnt_impl_sloppy_flush_parked(cnt_impl_word *words, size_t offset) {
    cnt_sloppy *c = (cnt_sloppy *)(uintptr_t)cnt_impl_word_take(&words[CNT_IMPL_OWNER]);
    uint64_t sum = CNT_IMPL_LOAD(&words[CNT_IMPL_SUM], RELAXED);
    if (c && cnt_impl_slot_is_still_of(&c->place, offset)) {
        CNT_IMPL_ADD(&c->moved, sum - cnt_impl_sloppy_middle(words), RELEASE);
        CNT_IMPL_ADD(&c->users, UINT64_MAX, RELEASE);
    }
    if (c) {
        CNT_IMPL_STORE(&words[CNT_IMPL_LOW], sum, RELAXED);
        CNT_IMPL_STORE(&words[CNT_IMPL_HIGH], sum, RELAXED);
    }
}

#ifndef CNT_IMPL_MODEL
/* Moves the part of every thread that has words. None of them may be running. */
static void cnt_impl_sloppy_move_all(cnt_sloppy *c) {
    uint64_t moved = 0;
    for (cnt_impl_walk walk = cnt_impl_walk_begin(&c->place); cnt_impl_walk_next(&walk);) {
        uint64_t sum = CNT_IMPL_LOAD(&walk.words[CNT_IMPL_SUM], RELAXED);
        if (cnt_impl_sloppy_has_range(walk.words))
            cnt_impl_sloppy_centre(c, walk.words, sum);
        moved += sum;
    }
    CNT_IMPL_STORE(&c->moved, moved, RELAXED);
}

/* For a process in which only the caller is left. The next owner of the block of a thread that
 * was caught in a move would make that move again. */
static void cnt_impl_sloppy_finish_moves(void) {
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 0); cnt_impl_walk_next(&walk);) {
        uint64_t moving = cnt_impl_word_take(&walk.block->moving);
        if (moving)
            cnt_impl_sloppy_move_all((cnt_sloppy *)(uintptr_t)moving);
    }
}
#endif

/* [eventual] cnt_eventual -------------------------------------------------------------------------
 *
 * It owns the runtime's list of eventual counters, which a counter joins at its first update. The
 * list's keyed lock keeps a pass apart from a destroy, and a drain apart from a read. A pass drops
 * it after every few counters. */

enum { CNT_IMPL_EVENTUAL_BATCH = 16 };

static void cnt_impl_eventual_lock(cnt_impl_guard *guard, cnt_impl_runtime *home) {
    cnt_impl_lock_key(guard, home, &home->eventuals, true);
}

static void cnt_impl_eventual_reset(cnt_eventual *c, unsigned kind) {
    memset((void *)c, 0, sizeof *c);
    CNT_IMPL_STORE(&c->sum.place.home, kind, RELAXED);
}

CNT_IMPL_API void cnt_eventual_init(cnt_eventual *c) {
    cnt_impl_usage_check_init(&c->sum.place);
    cnt_impl_eventual_reset(c, CNT_IMPL_PLAIN);
}

CNT_IMPL_API void cnt_eventual_draining_init(cnt_eventual *c) {
    cnt_impl_usage_check_init(&c->sum.place);
    cnt_impl_eventual_reset(c, CNT_IMPL_DRAINING);
}

/* The counter that a link leads to, or NULL. CNT_DEBUG cuts the list at one that it reports. */
static cnt_eventual *cnt_impl_eventual_follow(cnt_eventual **link, cnt_impl_runtime *home) {
    if (*link && !cnt_impl_usage_check_listed(&(*link)->sum.place, home))
        *link = NULL;
    return *link;
}

static void cnt_impl_eventual_list(cnt_eventual *c) {
    cnt_impl_runtime *home = cnt_impl_runtime_adopt(&c->sum.place);
    cnt_impl_guard guard;
    cnt_impl_eventual_lock(&guard, home);
    if (!c->back) {
        c->back = &home->eventuals.first;
        c->next = cnt_impl_eventual_follow(c->back, home);
        if (c->next)
            c->next->back = &c->next;
        home->eventuals.first = c;
        CNT_IMPL_STORE(&c->listed, 1, RELEASE);
    }
    cnt_impl_lock_release_key(&guard);
}

static void cnt_impl_eventual_unlist(cnt_eventual *c) {
    cnt_impl_runtime *home = cnt_impl_runtime_of(&c->sum.place);
    cnt_impl_guard guard;
    cnt_impl_eventual_lock(&guard, home);
    *c->back = cnt_impl_eventual_follow(&c->next, home);
    if (c->next)
        c->next->back = c->back;
    if (home->eventuals.next_to_publish == c)
        home->eventuals.next_to_publish = c->next;
    cnt_impl_lock_release_key(&guard);
}

CNT_IMPL_API void cnt_impl_eventual_add_slowly(cnt_eventual *c, uint64_t n) {
    /* Listed before it has a slot, so no fast path can update a counter that passes skip. */
    if (!CNT_IMPL_LOAD(&c->listed, ACQUIRE))
        cnt_impl_eventual_list(c);
    cnt_impl_stat_add_slowly(&c->sum, n);
}

CNT_IMPL_API void cnt_eventual_destroy(cnt_eventual *c) {
    if (cnt_impl_usage_check(&c->sum.place) && CNT_IMPL_LOAD(&c->listed, ACQUIRE)) {
        cnt_impl_eventual_unlist(c);
        cnt_impl_slot_vacate(&c->sum.place, 1);
    }
    cnt_impl_eventual_reset(c, cnt_impl_part_kind(&c->sum.place));
}

CNT_IMPL_API int64_t cnt_eventual_read(const cnt_eventual *c) {
    cnt_impl_runtime *home = cnt_impl_runtime_of(&c->sum.place);
    if (cnt_impl_part_kind(&c->sum.place) == CNT_IMPL_PLAIN)
        return cnt_stat_read(&c->sum);
    if (!cnt_impl_usage_check(&c->sum.place) || !home)
        return 0;
    cnt_impl_guard guard;
    cnt_impl_eventual_lock(&guard, home);
    uint64_t total = cnt_impl_stat_total(&c->sum);
    cnt_impl_lock_release_key(&guard);
    return (int64_t)total;
}

/* Under the list's lock. A draining counter's total collects in its shared word. */
static void cnt_impl_eventual_publish(cnt_eventual *c) {
    uint64_t total = 0;
    if (cnt_impl_part_kind(&c->sum.place) == CNT_IMPL_PLAIN) {
        total = cnt_impl_stat_total(&c->sum);
    } else {
        /* The mutex keeps off a fold, which frequent passes would otherwise keep aborting. */
        cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
        for (cnt_impl_walk walk = cnt_impl_walk_begin(&c->sum.place); cnt_impl_walk_next(&walk);)
            total += cnt_impl_word_take(walk.words);
        cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
        total += total ? CNT_IMPL_ADD(&c->sum.shared, total, RELAXED)
                       : CNT_IMPL_LOAD(&c->sum.shared, RELAXED);
    }
    if (total != CNT_IMPL_LOAD(&c->published, RELAXED))
        CNT_IMPL_STORE(&c->published, total, RELAXED);
}

/* Passes that overlap share one position in the list. Each moves that to the start, and is over
 * when any of them has reached the end. */
CNT_IMPL_API void cnt_refresh(void) {
    cnt_impl_runtime *home = &cnt_impl_here;
    cnt_eventual **next = &home->eventuals.next_to_publish;
    cnt_impl_guard guard;
    cnt_impl_eventual_lock(&guard, home);
    *next = cnt_impl_eventual_follow(&home->eventuals.first, home);
    for (uint64_t lap = home->eventuals.laps, done = 1; lap == home->eventuals.laps; done++) {
        if (!cnt_impl_eventual_follow(next, home)) {
            home->eventuals.laps++;
            break;
        }
        cnt_impl_eventual_publish(*next);
        *next = cnt_impl_eventual_follow(&(*next)->next, home);
        if (done % CNT_IMPL_EVENTUAL_BATCH == 0) {
            if (cnt_impl_lock_release_key(&guard))
                cnt_impl_os_await(CNT_IMPL_SPINS); /* a nap, as the lock is not fair */
            cnt_impl_eventual_lock(&guard, home);
        }
    }
    cnt_impl_lock_release_key(&guard);
}

/* [aggregator] The thread that publishes eventual counters ----------------------------------------
 *
 * It owns that thread, its period, and a key that tells when the thread that started it ends. Its
 * `sleep` mutex guards the state, and its `control` mutex the rest. */

#ifndef CNT_IMPL_MODEL
static bool cnt_impl_fork_watch(void); /* a hook: see [fork] */

/* A fork takes neither mutex, as the holder of control may be inside the program's malloc. The
 * child makes new ones. */
static struct cnt_impl_aggregator_mutexes {
    cnt_impl_os_mutex control; /* held throughout a start or a stop */
    cnt_impl_os_mutex sleep;
} cnt_impl_aggregator_locks = {CNT_IMPL_MUTEX_INIT, CNT_IMPL_MUTEX_INIT};

/* It is orphaned once its starter has ended. Only then can it be the last thread of the process,
 * so only then does it check for that. */
enum { CNT_IMPL_AGGREGATOR_STOPPED, CNT_IMPL_AGGREGATOR_RUNNING, CNT_IMPL_AGGREGATOR_ORPHANED };
#define CNT_IMPL_CENSUS_PERIOD (CNT_IMPL_SECOND / 10)

static struct {
    cnt_impl_os_condition wake; /* exists unless the state is STOPPED */
    cnt_impl_os_thread thread;
    cnt_impl_os_key starter;
    uint64_t period; /* 0 while there is no thread to join */
    int state;
    bool has_key;
} cnt_impl_aggregator;

static void cnt_impl_aggregator_never_cancelled(void *unused) { (void)unused; }

/* Sleeps until the time is due or the state is another than the caller knows. Returns the state. */
static int cnt_impl_aggregator_sleep(uint64_t due, int known) {
    cnt_impl_os_mutex *mutex = &cnt_impl_aggregator_locks.sleep;
    uint64_t now;
    cnt_impl_os_mutex_lock(mutex);
    while (cnt_impl_aggregator.state == known && (now = cnt_impl_os_now()) < due)
        cnt_impl_os_condition_wait(&cnt_impl_aggregator.wake, mutex, due - now,
                                   cnt_impl_aggregator_never_cancelled, NULL);
    int state = cnt_impl_aggregator.state;
    cnt_impl_os_mutex_unlock(mutex);
    return state;
}

/* Passes begin at a fixed rate, or back to back if they take longer than the period. */
static cnt_impl_os_thread_result CNT_IMPL_CALLBACK cnt_impl_aggregator_run(void *unused) {
    uint64_t pass = 0, census = CNT_FOREVER; /* when each is due */
    (void)unused;
    for (int state = CNT_IMPL_AGGREGATOR_RUNNING; state != CNT_IMPL_AGGREGATOR_STOPPED;) {
        uint64_t now = cnt_impl_os_now();
        if (now >= pass) {
            pass = cnt_impl_os_deadline(cnt_impl_aggregator.period);
            cnt_refresh();
        }
        if (state == CNT_IMPL_AGGREGATOR_ORPHANED && (census == CNT_FOREVER || now >= census)) {
            census = now + CNT_IMPL_CENSUS_PERIOD;
            if (cnt_impl_os_only_helpers_left()) {
                /* The handlers of exit will run on this thread, as on one of the program's. */
                cnt_refresh();
                cnt_impl_os_unblock_signals(&cnt_impl_aggregator.thread);
                break;
            }
        }
        state = cnt_impl_aggregator_sleep(cnt_impl_base_min(pass, census), state);
    }
    return 0;
}

static void cnt_impl_aggregator_set_state(int state) {
    cnt_impl_os_mutex_lock(&cnt_impl_aggregator_locks.sleep);
    /* A starter may end during a stop, or after it. */
    if (state != CNT_IMPL_AGGREGATOR_ORPHANED ||
        cnt_impl_aggregator.state == CNT_IMPL_AGGREGATOR_RUNNING) {
        cnt_impl_aggregator.state = state;
        cnt_impl_os_condition_wake(&cnt_impl_aggregator.wake);
    }
    cnt_impl_os_mutex_unlock(&cnt_impl_aggregator_locks.sleep);
}

static void CNT_IMPL_CALLBACK cnt_impl_aggregator_orphan(void *unused) {
    (void)unused;
    cnt_impl_aggregator_set_state(CNT_IMPL_AGGREGATOR_ORPHANED);
}

/* Without a key, it must assume that the caller has ended already. The key may hold our own value
 * from before a fork. Any other is another C library's, as [thread] explains. */
static void cnt_impl_aggregator_watch_starter(void) {
    cnt_impl_os_key *key = &cnt_impl_aggregator.starter;
    if (!cnt_impl_aggregator.has_key)
        cnt_impl_aggregator.has_key = cnt_impl_os_key_create(key, cnt_impl_aggregator_orphan);
    void *value = cnt_impl_aggregator.has_key ? cnt_impl_os_key_get(*key) : NULL;
    if (!cnt_impl_aggregator.has_key || (value && value != key) || !cnt_impl_os_key_set(*key, key))
        cnt_impl_aggregator_orphan(NULL);
}

static cnt_status cnt_impl_aggregator_launch(uint64_t period) {
    if (!cnt_impl_fork_watch() || !cnt_impl_os_condition_init(&cnt_impl_aggregator.wake))
        return CNT_NO_RESOURCE;
    cnt_impl_aggregator.period = period;
    cnt_impl_aggregator_set_state(CNT_IMPL_AGGREGATOR_RUNNING);
    if (!cnt_impl_os_spawn(&cnt_impl_aggregator.thread, cnt_impl_aggregator_run)) {
        cnt_impl_aggregator_set_state(CNT_IMPL_AGGREGATOR_STOPPED);
        cnt_impl_os_condition_destroy(&cnt_impl_aggregator.wake);
        cnt_impl_aggregator.period = 0;
        return CNT_NO_RESOURCE;
    }
    if (CNT_IMPL_HAS_CENSUS)
        cnt_impl_aggregator_watch_starter();
    return CNT_OK;
}

static cnt_impl_os_saved cnt_impl_aggregator_take_control(void) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_impl_self.locks++;
    cnt_impl_os_mutex_lock(&cnt_impl_aggregator_locks.control);
    return saved;
}

static void cnt_impl_aggregator_drop_control(cnt_impl_os_saved saved) {
    cnt_impl_os_mutex_unlock(&cnt_impl_aggregator_locks.control);
    cnt_impl_self.locks--;
    cnt_impl_os_unshield(saved);
}

CNT_IMPL_API cnt_status cnt_aggregator_start(uint64_t period_ns) {
    if (!period_ns)
        return CNT_INVALID;
    /* Another thread may be stopping it, and so waiting for the locks that we hold. */
    if (cnt_impl_lock_stops_others())
        return CNT_NO_RESOURCE;
    cnt_impl_os_saved saved = cnt_impl_aggregator_take_control();
    cnt_status status =
        cnt_impl_aggregator.period ? CNT_BUSY : cnt_impl_aggregator_launch(period_ns);
    cnt_impl_aggregator_drop_control(saved);
    return status;
}

CNT_IMPL_API void cnt_aggregator_stop(void) {
    (void)cnt_impl_lock_stops_others(); /* which lets it forget a thread that is gone */
    cnt_impl_os_saved saved = cnt_impl_aggregator_take_control();
    if (cnt_impl_aggregator.period) {
        cnt_impl_aggregator_set_state(CNT_IMPL_AGGREGATOR_STOPPED);
        cnt_impl_os_join(&cnt_impl_aggregator.thread);
        cnt_impl_os_condition_destroy(&cnt_impl_aggregator.wake);
        cnt_impl_aggregator.period = 0;
    }
    if (cnt_impl_aggregator.has_key) {
        cnt_impl_aggregator.has_key = false; /* first, or a fork's child might use a deleted key */
        cnt_impl_os_key_delete(cnt_impl_aggregator.starter);
    }
    cnt_impl_aggregator_drop_control(saved);
}

/* For a process in which only the caller is left. */
static void cnt_impl_aggregator_forget(void) {
    const struct cnt_impl_aggregator_mutexes fresh = {CNT_IMPL_MUTEX_INIT, CNT_IMPL_MUTEX_INIT};
    cnt_impl_aggregator_locks = fresh;
    cnt_impl_aggregator.period = 0;
    cnt_impl_aggregator.state = CNT_IMPL_AGGREGATOR_STOPPED;
}
#endif

/* Chapter 6. Limits ===============================================================================
 *
 * One mechanism serves all four kinds of limit, and [flavour] lists how they differ. A limit, or
 * one quota of a tree, is a level. An update takes the first of three ways that will do:
 *
 *   1. Within the thread's reserve, the textbook's counter and countermax, by the inline code. A
 *      level lends reserves once it is heavily used and has room.
 *   2. On shared words, without a lock: one CAS on a root, or a multi-word CAS up a tree. A thread
 *      that stops in the middle delays nobody. See [plan].
 *   3. Under the tree's own lock, to serve waiters, or to take other threads' reserves back before
 *      a refusal. That theft uses an exchange, a signal or an asymmetric fence, and needs no help
 *      from the thread that it robs. Drawing a reserve takes the lock too, but only if it is free.
 *
 * docs/correctness.md has the argument, and docs/how-it-works.md walks through cnt_exact.
 *
 *   [mcas]           A multi-word CAS that other threads can abort
 *   [cell]           Agreeing on the final value of a plain reserve
 *   [signal]         Theft by signal: the handshake with each reserve's owner
 *   [flavour]        What each kind of limit does
 *   [level]          A level's word and its ledger
 *   [ledger]         Changing the ledgers of a tree
 *   [fence]          The heavy half of an asymmetric fence
 *   [reserve]        Lending reserves to threads, and collecting them
 *   [policy]         Who gets a reserve, how large, and for how long
 *   [theft]          Taking other threads' reserves
 *   [plan]           Operations without the lock
 *   [heap]           Waiters in FIFO order
 *   [callback]       Calling the functions of requests that have been answered
 *   [tree]           The lock of a tree of levels
 *   [sweep]          Revoking reserves, with the lock dropped for the barrier
 *   [queue]          Who waits where
 *   [locked]         Adding and subtracting under the tree's lock
 *   [charge]         Adding and subtracting, where the caller's reserve will not do
 *   [limit]          Making, reading, resizing and destroying limits and quotas
 *   [quota]          Nesting, forcing, transferring and closing
 *   [wait]           Sleeping in a quota's queue, or leaving a request there
 *   [track]          A quota's peak and cheap total
 */

/* [mcas] A multi-word CAS that other threads can abort --------------------------------------------
 *
 * It is obstruction-free, after Harris, Fraser and Pratt, with descriptors that are reused under a
 * sequence number, after Arbel-Raviv and Brown. A thread takes a descriptor, and replaces each word
 * by a mark that names it. One CAS on the descriptor commits, and the thread then replaces each
 * mark by the outcome. Whoever meets a mark can read the word's value through it, or abort the
 * operation and repair that one word. So nobody needs the thread to run again.
 *
 * It owns the runtime's descriptors, which no lock guards. From the top, a mark is a flag, the
 * sequence number, the descriptor's index, and zeros in place of the flags of [level]. A status is
 * the latest mark, with a state in those lowest bits. */

#define CNT_IMPL_MARKED (UINT64_C(1) << 63)
#define CNT_IMPL_MCAS_INDEX (UINT64_C(1) << CNT_IMPL_FLAG_BITS) /* the lowest bit of the index */
enum {
    CNT_IMPL_MCAS_FREE,
    CNT_IMPL_MCAS_PENDING,
    CNT_IMPL_MCAS_COMMITTED,
    CNT_IMPL_MCAS_ABORTED,
    CNT_IMPL_MCAS_STATE = 3,
    CNT_IMPL_MCAS_ORPHANED = 4 /* its thread was lost in a fork */
};

/* An operation in progress, as its own thread knows it. */
typedef struct cnt_impl_mcas {
    cnt_impl_descriptor *descriptor;
    uint64_t mark;
    cnt_impl_change *next; /* the words of those before it are marked */
} cnt_impl_mcas;

/* Takes the descriptor that the thread had last. If that is in use it returns false, and will try
 * the next one. So threads that run at the same time soon have one each. */
CNT_IMPL_INLINE bool cnt_impl_mcas_begin(cnt_impl_mcas *op, cnt_impl_runtime *home) {
    size_t i = cnt_impl_self.descriptor;
    op->descriptor = &home->descriptors[i];
    uint64_t status = CNT_IMPL_LOAD(&op->descriptor->status, RELAXED);
    op->mark = CNT_IMPL_MARKED | (status + 256 * CNT_IMPL_MCAS_INDEX) | i * CNT_IMPL_MCAS_INDEX;
    op->next = op->descriptor->changes;
    if (CNT_IMPL_LIKELY(!(status & CNT_IMPL_MCAS_STATE)) &&
        CNT_IMPL_LIKELY(
            CNT_IMPL_CAS(&op->descriptor->status, &status, op->mark | CNT_IMPL_MCAS_PENDING)))
        return true;
    cnt_impl_self.descriptor = (uint8_t)((i + 1) % CNT_IMPL_DESCRIPTORS);
    return false;
}

/* Describes the next word. Release: a helper that loads any of this for an earlier operation then
 * finds the new sequence number in cnt_impl_mcas_value. */
CNT_IMPL_INLINE void cnt_impl_mcas_describe(cnt_impl_mcas *op, cnt_impl_word *word, uint64_t before,
                                            uint64_t after) {
    CNT_IMPL_STORE(&op->next->address, (uintptr_t)word, RELEASE);
    CNT_IMPL_STORE(&op->next->before, before, RELEASE);
    CNT_IMPL_STORE(&op->next->after, after, RELEASE);
}

/* False if the word is no longer *before, which then becomes what it is. */
CNT_IMPL_INLINE bool cnt_impl_mcas_mark(cnt_impl_mcas *op, cnt_impl_word *word, uint64_t *before,
                                        uint64_t after) {
    cnt_impl_mcas_describe(op, word, *before, after);
    CNT_IMPL_EVENT(shared_write);
    if (!CNT_IMPL_LIKELY(CNT_IMPL_CAS(word, before, op->mark)))
        return false;
    op->next++;
    return true;
}

/* The instant at which every word changes. False if another thread has aborted the operation. */
CNT_IMPL_INLINE bool cnt_impl_mcas_commit(cnt_impl_mcas *op) {
    uint64_t pending = op->mark | CNT_IMPL_MCAS_PENDING;
    return CNT_IMPL_CAS(&op->descriptor->status, &pending, op->mark | CNT_IMPL_MCAS_COMMITTED);
}

/* Replaces the marks that are left, the first one last, and frees the descriptor. */
CNT_IMPL_INLINE void cnt_impl_mcas_end(cnt_impl_mcas *op, bool committed) {
    while (op->next != op->descriptor->changes) {
        cnt_impl_change *change = --op->next;
        cnt_impl_word *word = (cnt_impl_word *)(uintptr_t)CNT_IMPL_LOAD(&change->address, RELAXED);
        uint64_t mark = op->mark;
        CNT_IMPL_CAS(word, &mark,
                     CNT_IMPL_LOAD(committed ? &change->after : &change->before, RELAXED));
    }
    /* Release: whoever finds that the descriptor has moved on sees the words as we left them. */
    CNT_IMPL_STORE(&op->descriptor->status, op->mark, RELEASE);
}

/* Finds the value that a mark stands for in this word. Aborting an operation that is pending makes
 * the answer final. False if the operation has ended: load the word again. */
static bool cnt_impl_mcas_value(cnt_impl_runtime *home, const cnt_impl_word *word, uint64_t mark,
                                bool abort_pending, uint64_t *value) {
    cnt_impl_descriptor *descriptor = &home->descriptors[mark / CNT_IMPL_MCAS_INDEX % 256];
    uint64_t status = CNT_IMPL_LOAD(&descriptor->status, ACQUIRE);
    if (abort_pending && status == (mark | CNT_IMPL_MCAS_PENDING))
        CNT_IMPL_CAS(&descriptor->status, &status, mark | CNT_IMPL_MCAS_ABORTED);
    if (status - mark >= CNT_IMPL_MCAS_INDEX || !(status & CNT_IMPL_MCAS_STATE))
        return false;
    const cnt_impl_change *change = descriptor->changes;
    while (change < &descriptor->changes[CNT_IMPL_CHANGES - 1] &&
           CNT_IMPL_LOAD(&change->address, ACQUIRE) != (uintptr_t)word)
        change++;
    bool committed = (status & CNT_IMPL_MCAS_STATE) == CNT_IMPL_MCAS_COMMITTED;
    *value = CNT_IMPL_LOAD(committed ? &change->after : &change->before, ACQUIRE);
    /* As in a seqlock read. Acquire: pairs with cnt_impl_mcas_end. */
    return CNT_IMPL_LOAD(&descriptor->status, ACQUIRE) - mark < CNT_IMPL_MCAS_INDEX;
}

/* The value of a word that may be marked, by loads alone. `place` is that of its counter. */
CNT_IMPL_INLINE uint64_t cnt_impl_mcas_read(const cnt_impl_place *place,
                                            const cnt_impl_word *word) {
    for (;;) {
        uint64_t mark = CNT_IMPL_LOAD(word, ACQUIRE), value;
        if (CNT_IMPL_LIKELY(!(mark & CNT_IMPL_MARKED)))
            return mark;
        if (cnt_impl_mcas_value(cnt_impl_runtime_of(place), word, mark, false, &value))
            return value;
    }
}

/* Sees to it that this mark is no longer in the word. */
static void cnt_impl_mcas_repair(cnt_impl_runtime *home, cnt_impl_word *word, uint64_t mark) {
    uint64_t value;
    CNT_IMPL_EVENT(help);
    if (cnt_impl_mcas_value(home, word, mark, true, &value))
        CNT_IMPL_CAS(word, &mark, value);
}

/* Waits for each committed operation whose first word this is. Though its marks are gone, its
 * thread will still try to replace them, so their memory may not be freed before. */
static void cnt_impl_mcas_await(cnt_impl_runtime *home, const cnt_impl_word *word) {
    for (size_t i = 0; i < CNT_IMPL_DESCRIPTORS; i++) {
        cnt_impl_descriptor *descriptor = &home->descriptors[i];
        uint64_t status = CNT_IMPL_LOAD(&descriptor->status, ACQUIRE);
        if (status % CNT_IMPL_MCAS_INDEX != CNT_IMPL_MCAS_COMMITTED ||
            CNT_IMPL_LOAD(&descriptor->changes[0].address, ACQUIRE) != (uintptr_t)word)
            continue;
        for (unsigned turn = 0; CNT_IMPL_LOAD(&descriptor->status, ACQUIRE) == status; turn++) {
            if (cnt_impl_lock_has_all(home))
                home->locked.reentered(); /* the thread may be one that a fork has lost */
            cnt_impl_os_await(turn);
        }
    }
}

/* For a process in which only the caller is left. A thread that is gone has stalled for ever, and
 * keeps its descriptor, which words may still name. */
static void cnt_impl_mcas_orphan_all(void) {
    for (size_t i = 0; i < CNT_IMPL_DESCRIPTORS; i++) {
        cnt_impl_word *word = &cnt_impl_here.descriptors[i].status;
        uint64_t status = CNT_IMPL_LOAD(word, RELAXED);
        if (status % CNT_IMPL_MCAS_INDEX == CNT_IMPL_MCAS_COMMITTED)
            CNT_IMPL_STORE(word, status | CNT_IMPL_MCAS_ORPHANED, RELAXED);
    }
}

/* [cell] Agreeing on the final value of a plain reserve -------------------------------------------
 *
 * It owns each cell's `flags` and `last`, which no lock guards. Owner and thief race to decide
 * `last` by one CAS, and neither waits for the other. docs/theft.md has the argument. */

#define CNT_IMPL_UNDECIDED UINT64_MAX
#define CNT_IMPL_REVOKED CNT_IMPL_SIGNS
#define CNT_IMPL_IDLE_CANDIDATE UINT64_C(1) /* a second-chance bit, which the owner clears */
#define CNT_IMPL_SELF_FENCING UINT64_C(2)   /* there is no barrier: each use must confirm by CAS */

/* Fixes the final value, unless the other side has; returns that value. A thief gives the home of
 * the cell, and so decides a multi-word CAS that the owner may be in. The owner gives NULL. */
static uint64_t cnt_impl_cell_decide(cnt_impl_cell *cell, cnt_impl_runtime *home) {
    uint64_t last = CNT_IMPL_LOAD(&cell->last, ACQUIRE), value;
    if (last != CNT_IMPL_UNDECIDED)
        return last;
    uint64_t mark = home ? CNT_IMPL_LOAD(&cell->mark, ACQUIRE) : 0;
    if (!mark || !cnt_impl_mcas_value(home, &cell->value, mark, true, &value))
        value = CNT_IMPL_LOAD(&cell->value, ACQUIRE);
    return CNT_IMPL_CAS(&cell->last, &last, value) ? value : last;
}

/* The same for the owner or its heir, which then empties the value so that nothing more fits. */
static uint64_t cnt_impl_cell_finish(cnt_impl_cell *cell, cnt_impl_runtime *home) {
    uint64_t last = cnt_impl_cell_decide(cell, home);
    /* Release: whoever loads this 0 also finds the reserve decided. */
    CNT_IMPL_STORE(&cell->value, 0, RELEASE);
    return last;
}

/* For an owner that has found flags after a store to its cell. True if a thief is sure to see that
 * store: a revocation is an exchange, which then follows this CAS. */
static bool cnt_impl_cell_confirm(cnt_impl_cell *cell) {
    uint64_t flags = CNT_IMPL_LOAD(&cell->flags, RELAXED);
    while (flags != CNT_IMPL_REVOKED) {
        if (CNT_IMPL_CAS(&cell->flags, &flags, flags & CNT_IMPL_SELF_FENCING))
            return true;
    }
    return false;
}

/* The owner stored `value` and then found flags. Was the operation counted? An operation always
 * changes the value, so the final one tells. This touches only the cell: if a release was counted,
 * its quota may be gone. Only then is a cell wiped while its owner is here, so 0 means yes too. */
CNT_IMPL_API bool cnt_impl_cell_settle(cnt_impl_cell *cell, uint64_t value) {
    if (cnt_impl_cell_confirm(cell))
        return true;
    uint64_t last = cnt_impl_cell_finish(cell, NULL);
    return last == value || !last;
}

static bool cnt_impl_cell_is_live(const cnt_impl_cell *cell) {
    return CNT_IMPL_LOAD(&cell->last, ACQUIRE) == CNT_IMPL_UNDECIDED;
}

/* Acquire: pairs with cnt_impl_cell_finish_all, so we see the last value of an owner that left. */
static bool cnt_impl_cell_is_revoked(const cnt_impl_cell *cell) {
    return CNT_IMPL_LOAD(&cell->flags, ACQUIRE) == CNT_IMPL_REVOKED;
}

static cnt_impl_cell *cnt_impl_cell_at(const cnt_impl_word *link) {
    return (cnt_impl_cell *)(uintptr_t)CNT_IMPL_LOAD(link, RELAXED);
}

/* Under the runtime's mutex: the next cell after *offset in a block that may have had a reserve, or
 * NULL. *offset starts at 0. */
static cnt_impl_cell *cnt_impl_cell_next_in(cnt_impl_block *block, size_t *offset) {
    const cnt_impl_limit_state *own = &block->limit_state;
    size_t from = *offset ? *offset + 8 : own->lowest, end = own->highest / 8 + 1;
    if (!own->highest)
        return NULL;
    *offset =
        8 * cnt_impl_space_find_role(&cnt_impl_here.locked.space, CNT_IMPL_RESERVE, from / 8, end);
    return *offset / 8 < end ? (cnt_impl_cell *)cnt_impl_walk_part_in(block, *offset) : NULL;
}

/* Under the runtime's mutex, by a thread that leaves a block or after its death. Its plain reserves
 * become final, so that their limits can take them back without a fence. Returns whether it has had
 * any. */
static bool cnt_impl_cell_finish_all(cnt_impl_block *block) {
    bool any = false;
    size_t offset = 0;
    for (cnt_impl_cell *cell; (cell = cnt_impl_cell_next_in(block, &offset));) {
        if (CNT_IMPL_LOAD(&cell->last, RELAXED)) {
            /* Release: a sweep that finds this collects the value without a fence. */
            CNT_IMPL_STORE(&cell->flags, CNT_IMPL_REVOKED, RELEASE);
            cnt_impl_cell_finish(cell, &cnt_impl_here);
            any = true;
        }
    }
    CNT_IMPL_STORE(&block->limit_state.updating, 0, RELAXED);
    block->limit_state.warm_up = 0;
    return any;
}

/* [signal] Theft by signal: the handshake with each reserve's owner -------------------------------
 *
 * It owns the signal's number and handler, under the runtime's mutex, and each thread's
 * theft state. */

/* Whether the calling thread can be robbed of a plain cnt_signal reserve by a signal. */
static bool cnt_impl_signal_will_answer(void) {
    int signo = (int)CNT_IMPL_LOAD(&cnt_impl_here.open.signo, ACQUIRE);
    return signo && !cnt_impl_base_is_sandboxed() && cnt_impl_os_can_hear(signo);
}

/* Whether a thief needs an answer from the owner of this cell. */
static bool cnt_impl_signal_concerns(cnt_impl_cell *cell, size_t offset) {
    return cnt_impl_cell_is_revoked(cell) && cnt_impl_cell_is_live(cell) &&
           cnt_impl_block_of(cell, offset) != cnt_impl_block_own();
}

static bool cnt_impl_signal_all_ready(cnt_impl_cell *first, size_t offset) {
    for (cnt_impl_cell *cell = first; cell; cell = cnt_impl_cell_at(&cell->next)) {
        if (cnt_impl_signal_concerns(cell, offset) &&
            CNT_IMPL_LOAD(&cnt_impl_block_of(cell, offset)->limit_state.state, ACQUIRE) !=
                CNT_IMPL_READY)
            return false;
    }
    return true;
}

/* False if the signal cannot be sent. The runtime's mutex keeps the owner from exiting meanwhile.
 * The request is an exchange, so an answer to another thief's later one answers ours too. */
static bool cnt_impl_signal_ask(cnt_impl_runtime *home, cnt_impl_cell *cell, size_t offset) {
    cnt_impl_block *block = cnt_impl_block_of(cell, offset);
    cnt_impl_lock_take(home, &home->mutex);
    int signo = (int)CNT_IMPL_LOAD(&home->open.signo, RELAXED);
    bool asked = !cnt_impl_signal_concerns(cell, offset);
    if (!asked && signo) {
        CNT_IMPL_SWAP(&block->limit_state.state, CNT_IMPL_REQUESTED);
        asked = cnt_impl_os_send_signal(block->owner, signo);
    }
    cnt_impl_lock_drop(home, &home->mutex);
    return asked;
}

/* Signals the owners of revoked reserves, and returns whether all were between updates in time. */
static bool cnt_impl_signal_ask_owners(cnt_impl_runtime *home, cnt_impl_cell *first,
                                       size_t offset) {
    for (cnt_impl_cell *cell = first; cell; cell = cnt_impl_cell_at(&cell->next)) {
        if (!cnt_impl_signal_ask(home, cell, offset))
            return false;
    }
    uint64_t deadline = cnt_impl_os_deadline(CNT_IMPL_SECOND / 500);
    while (!cnt_impl_signal_all_ready(first, offset)) {
        if (cnt_impl_os_now() >= deadline)
            return false;
        cnt_impl_os_nap(10);
    }
    return true;
}

#if CNT_HAS_SIGNAL
/* The signal handler. It calls nothing that sets errno, and avoids TLS, which may allocate. Beside
 * a second C library, as from dlmopen, the key may hold anyone's pointer. */
static void cnt_impl_signal_answer(int signo) {
    (void)signo;
    cnt_impl_word *walking = cnt_impl_walk_enter(&cnt_impl_here);
    cnt_impl_block *block = cnt_impl_block_at(cnt_impl_os_key_get(cnt_impl_here.open.key));
    if (block) {
        uint64_t requested = CNT_IMPL_REQUESTED;
        bool updating = CNT_IMPL_LOAD(&block->limit_state.updating, RELAXED) != 0;
        /* Acquires the revocation for our later updates, and releases our earlier ones. */
        CNT_IMPL_CAS(&block->limit_state.state, &requested,
                     updating ? CNT_IMPL_ACKNOWLEDGED : CNT_IMPL_READY);
    }
    cnt_impl_walk_leave(walking);
}

/* Under the runtime's mutex. */
static cnt_status cnt_impl_signal_take_over(int signo) {
    int installed = (int)CNT_IMPL_LOAD(&cnt_impl_here.open.signo, RELAXED);
    /* This changes nothing: it finds the signal ours already, or says why it is not. */
    cnt_status status =
        cnt_impl_os_swap_handler(signo, cnt_impl_signal_answer, cnt_impl_signal_answer);
    if (installed && installed != signo)
        return status;
    if (status == CNT_BUSY)
        status = cnt_impl_os_swap_handler(signo, SIG_DFL, cnt_impl_signal_answer);
    if (status == CNT_OK)
        CNT_IMPL_STORE(&cnt_impl_here.open.signo, (uint64_t)signo, RELEASE);
    return status;
}

CNT_IMPL_API cnt_status cnt_signal_install(int signo) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_status status = CNT_NO_RESOURCE;
    if (cnt_impl_life_start() && cnt_impl_lock_enter_runtime()) {
        status = cnt_impl_signal_take_over(signo);
        cnt_impl_lock_leave_runtime();
    }
    cnt_impl_os_unshield(saved);
    return status;
}
#endif

#ifndef CNT_IMPL_MODEL
/* Under the runtime's mutex. Ignoring the signal discards the requests that are still pending. */
static void cnt_impl_signal_uninstall(void) {
#if CNT_HAS_SIGNAL
    int signo = (int)CNT_IMPL_SWAP(&cnt_impl_here.open.signo, 0);
    if (signo && cnt_impl_os_swap_handler(signo, cnt_impl_signal_answer, SIG_IGN) == CNT_OK)
        cnt_impl_os_swap_handler(signo, SIG_IGN, SIG_DFL);
#endif
}
#endif

/* [flavour] What each kind of limit does ----------------------------------------------------------
 *
 * It owns one constant table: how each flavour lends reserves and gets them back. A quota also has
 * a word of its own format, and its releases are unchecked. */

typedef struct cnt_impl_flavour {
    bool steals;    /* other threads' reserves are taken before a refusal, so the limit is exact */
    bool by_signal; /* a thief asks for them by a signal */
    bool packed;    /* reserves are changed by CAS, so a theft needs no fence */
    bool needs_warm_up;  /* a new thread may be in its last destructor, and strand a reserve */
    uint32_t theft_cost; /* in samples; see [policy] */
    uint64_t cap;        /* on a countermax */
} cnt_impl_flavour;

static const cnt_impl_flavour *cnt_impl_flavour_of(const cnt_impl_level *c) {
    /* clang-format off */
    static const cnt_impl_flavour table[] = {
        /*           steals signal  packed warm-up cost cap */
        /* approx */ {false, false, false, true,  0,   CNT_APPROX_DEFAULT_CAP},
        /* exact  */ {true,  false, true,  false, 64,  CNT_IMPL_RESERVE_MAX},
        /* signal */ {true,  true,  false, true,  256, CNT_IMPL_RESERVE_MAX},
        /* quota  */ {true,  false, false, false, 256, CNT_IMPL_RESERVE_MAX}};
    /* clang-format on */
    return &table[(cnt_impl_part_kind(&c->place) - CNT_IMPL_APPROX) % 4];
}

static bool cnt_impl_flavour_is_quota(const cnt_impl_level *c) {
    return cnt_impl_part_kind(&c->place) == CNT_IMPL_QUOTA;
}

/* The type decides: a level gets its kind from the first call that changes it, whether it was all
 * zero or had the initialiser of another flavour. */
static void cnt_impl_flavour_assume(cnt_impl_level *c, unsigned kind) {
    uint64_t home = CNT_IMPL_LOAD(&c->place.home, RELAXED);
    if (!home)
        CNT_IMPL_STORE(&c->ledger.form, CNT_IMPL_FORM(CNT_IMPL_FORM_LIMIT), RELAXED);
    while (home % 8 != kind && !CNT_IMPL_CAS(&c->place.home, &home, home - home % 8 + kind)) {
    }
}

/* [level] A level's word and its ledger -----------------------------------------------------------
 *
 * A level's claim is its value plus the spare of every reserve at or below it, and the limit bounds
 * that. The word holds a spare of its own: room that any thread may claim without the lock. In a
 * limit it also holds a counter, of the units that may be subtracted so. The ceiling is the claim
 * plus the word's spare. The word has four states:
 *
 *     fresh    all zero, before the first use
 *     open     any thread may change it by CAS; the claim is a ceiling less the spare
 *     marked   open, and part of a multi-word CAS
 *     locked   the claim is in the ledger, and every operation goes to the tree's lock
 *
 * This section owns the word. Only the holder of the tree's lock changes the ledger, the limit, or
 * a ceiling that is set; `version` makes a seqlock of them. It may leave a word locked, which the
 * next operation there opens. */

#define CNT_IMPL_OPEN UINT64_C(0x02)
#define CNT_IMPL_CLOSED UINT64_C(0x04)  /* by cnt_close; it stays in every state */
#define CNT_IMPL_OVER UINT64_C(0x08)    /* the claim is over the limit: the spare is no room */
#define CNT_IMPL_BLOCKED UINT64_C(0x10) /* a waiter is next for the level's room */
#define CNT_IMPL_AWAITED UINT64_C(0x20) /* a release must lock, and serve the waiters */
#define CNT_IMPL_TRACKED UINT64_C(0x40) /* an acquire must raise the peak with it */
#define CNT_IMPL_ALONE UINT64_C(0x80)   /* no reserve or waiter is at or below the level */
#define CNT_IMPL_LOCKED UINT64_C(0x100)

CNT_IMPL_INLINE uint64_t cnt_impl_level_most_spare(bool quota) {
    return (CNT_IMPL_MARKED - 1) >> cnt_impl_limit_spare_shift(quota);
}

/* The claim plus the spare of the open word. It is stored plus 1, so that 0 means unset. */
CNT_IMPL_INLINE uint64_t cnt_impl_level_ceiling(const cnt_impl_level *c) {
    return CNT_IMPL_LOAD(&c->ceiling, ACQUIRE) - 1;
}

/* For a word that is fresh or open. It is negative if racing calls released more than was held. */
CNT_IMPL_INLINE uint64_t cnt_impl_level_claim_of(const cnt_impl_level *c, uint64_t word,
                                                 bool quota) {
    return word ? cnt_impl_level_ceiling(c) - (word >> cnt_impl_limit_spare_shift(quota)) : 0;
}

/* Whether a word can grant n, or take it back, as it is. None can for an n of 0. A quota's ceiling
 * may be of another moment than its word. That can only send a release to the lock, or let one pass
 * that is of more than was held. */
CNT_IMPL_INLINE bool cnt_impl_level_fits(const cnt_impl_level *c, uint64_t word, uint64_t n,
                                         bool add, bool quota) {
    uint64_t shut = add ? CNT_IMPL_CLOSED | CNT_IMPL_OVER | CNT_IMPL_BLOCKED : CNT_IMPL_AWAITED;
    uint64_t most = cnt_impl_level_most_spare(quota);
    uint64_t spare = word >> cnt_impl_limit_spare_shift(quota);
    if (CNT_IMPL_UNLIKELY((word & (CNT_IMPL_OPEN | shut)) != CNT_IMPL_OPEN))
        return false;
    if (add)
        return CNT_IMPL_LIKELY(n - 1 < spare);
    if (!quota)
        return CNT_IMPL_LIKELY(n - 1 < (word >> CNT_IMPL_FLAG_BITS & most));
    return CNT_IMPL_LIKELY(n - 1 < most - spare) &&
           CNT_IMPL_LIKELY(spare + n < CNT_IMPL_LOAD(&c->ceiling, RELAXED));
}

CNT_IMPL_INLINE uint64_t cnt_impl_level_moved(uint64_t word, uint64_t n, bool add, bool quota) {
    uint64_t step = (quota ? n : (n << CNT_IMPL_WORD_BITS) - n) << CNT_IMPL_FLAG_BITS;
    return add ? word - step : word + step;
}

static cnt_impl_level *cnt_impl_level_root(cnt_impl_level *c) {
    while (c->parent)
        c = c->parent;
    return c;
}

CNT_IMPL_INLINE uint64_t cnt_impl_level_word(const cnt_impl_level *c) {
    return cnt_impl_mcas_read(&c->place, &c->word);
}

static bool cnt_impl_level_is_closed(const cnt_impl_level *c) {
    return (cnt_impl_level_word(c) & CNT_IMPL_CLOSED) != 0;
}

/* A hint, unless the caller holds the tree's lock. */
static bool cnt_impl_level_is_locked(const cnt_impl_level *c) {
    return (CNT_IMPL_LOAD(&c->word, RELAXED) & CNT_IMPL_LOCKED) != 0;
}

/* A level's figures at one instant. While the word is locked only the claim is. */
typedef struct cnt_impl_view {
    uint64_t word;
    int64_t claim, limit, reserved;
} cnt_impl_view;

/* Seqlock read, which never waits. Each store to the figures is a release that follows a new
 * version, so the second load of that tells whether we saw any. */
CNT_IMPL_INLINE cnt_impl_view cnt_impl_level_view(const cnt_impl_level *c) {
    for (cnt_impl_view view;;) {
        uint64_t version = CNT_IMPL_LOAD(&c->version, ACQUIRE), word = cnt_impl_level_word(c);
        bool quota = cnt_impl_flavour_is_quota(c);
        view.word = word;
        view.limit = (int64_t)cnt_impl_limit_of(c);
        view.reserved = 0;
        if (word & CNT_IMPL_LOCKED) {
            view.claim = (int64_t)CNT_IMPL_LOAD(&c->ledger.claim, ACQUIRE);
            return view;
        }
        view.claim = (int64_t)cnt_impl_level_claim_of(c, word, quota);
        if (!(word & CNT_IMPL_ALONE))
            view.reserved = (int64_t)CNT_IMPL_LOAD(&c->ledger.reserved, ACQUIRE);
        if (CNT_IMPL_LIKELY(version == CNT_IMPL_LOAD(&c->version, RELAXED)))
            return view;
    }
}

/* These four are exact under the tree's lock while the word is locked, and else an estimate. */
static int64_t cnt_impl_level_claim(const cnt_impl_level *c) {
    return cnt_impl_level_view(c).claim;
}

static int64_t cnt_impl_level_reserved(const cnt_impl_level *c) {
    return (int64_t)CNT_IMPL_LOAD(&c->ledger.reserved, RELAXED);
}

/* Negative when the limit was lowered under the claim, or passed by force. */
static int64_t cnt_impl_level_room(const cnt_impl_level *c) {
    return (int64_t)cnt_impl_limit_of(c) - cnt_impl_level_claim(c);
}

/* The most that can be subtracted without anyone's reserve: the textbook's global count. */
static int64_t cnt_impl_level_central(const cnt_impl_level *c) {
    return cnt_impl_level_claim(c) -
           (cnt_impl_flavour_is_quota(c) ? 0 : cnt_impl_level_reserved(c));
}

static uint64_t cnt_impl_level_positive(int64_t n) { return n > 0 ? (uint64_t)n : 0; }

static uint64_t cnt_impl_level_count(const cnt_impl_level *c, int which) {
    return CNT_IMPL_LOAD(&c->ledger.below[which].count, RELAXED);
}

static bool cnt_impl_level_has_waiters(const cnt_impl_level *c) {
    return c->ledger.waiters.first || c->ledger.passed || c->ledger.drains.first;
}

static bool cnt_impl_level_is_blocked(const cnt_impl_level *c) {
    return c->ledger.waiters.first && !c->ledger.passed;
}

/* The time from which nobody may overtake the first waiter of a level; 0 if that is always so. */
static uint64_t cnt_impl_level_strict_from(const cnt_impl_level *c) {
    uint64_t since = c->ledger.waiters.first->since, wait = c->ledger.max_wait;
    return since && wait ? since + cnt_impl_base_min(wait, CNT_FOREVER - since) : 0;
}

static bool cnt_impl_level_may_barge(uint64_t strict_from) {
    return strict_from && cnt_impl_os_now() < strict_from;
}

/* Gives the mark's thread some microseconds, in case it is running, and then takes over. */
static __attribute__((noinline)) uint64_t cnt_impl_level_unmark(cnt_impl_level *c) {
    for (unsigned turn = 0;; turn++) {
        uint64_t word = CNT_IMPL_LOAD(&c->word, ACQUIRE);
        if (!(word & CNT_IMPL_MARKED))
            return word;
        if (turn + 1 <= CNT_IMPL_SPINS / 2) {
            cnt_impl_os_await(turn);
        } else {
            CNT_IMPL_STORE(&c->ledger.helped, 1, RELAXED); /* the repair's CAS releases this */
            cnt_impl_mcas_repair(cnt_impl_runtime_of(&c->place), &c->word, word);
        }
    }
}

/* The word, without a mark, for a caller that means to change it. Acquire: pairs with whichever
 * store or CAS wrote it last, so units that were released happen before their next use. */
CNT_IMPL_INLINE uint64_t cnt_impl_level_load(cnt_impl_level *c) {
    uint64_t word = CNT_IMPL_LOAD(&c->word, ACQUIRE);
    return CNT_IMPL_LIKELY(!(word & CNT_IMPL_MARKED)) ? word : cnt_impl_level_unmark(c);
}

/* The waiters from before a fork are gone, with their threads. A level finds that out at its next
 * use, as neither they nor it may be read before: either may lie on a stack that was reused. */
static uint64_t cnt_impl_level_generation(cnt_impl_runtime *home) {
    return CNT_IMPL_LOAD(&home->open.fork_generation, RELAXED);
}

static bool cnt_impl_level_is_current(const cnt_impl_level *c) {
    return CNT_IMPL_LOAD(&c->ledger.fork_generation, ACQUIRE) ==
           cnt_impl_level_generation(cnt_impl_runtime_of(&c->place));
}

/* Without the lock: whether the level's waiters are sure to be of this process. While one thread
 * has all locks, this may be a child whose generation has yet to rise. */
static bool cnt_impl_level_is_surely_current(const cnt_impl_level *c) {
    return !cnt_impl_lock_all_taken(cnt_impl_runtime_of(&c->place)) && cnt_impl_level_is_current(c);
}

static void cnt_impl_level_forget_waiters(cnt_impl_level *c) {
    cnt_impl_subtree_index *index = &c->ledger.below[CNT_IMPL_WAITERS];
    CNT_IMPL_STORE(&index->count, 0, RELAXED);
    index->first = NULL;
    c->ledger.requests = 0;
    c->ledger.waiters.first = c->ledger.waiters.last = c->ledger.passed = NULL;
    c->ledger.drains.first = c->ledger.drains.last = c->ledger.direct = NULL;
}

static void cnt_impl_level_new_version(cnt_impl_level *c) {
    CNT_IMPL_STORE(&c->version, CNT_IMPL_LOAD(&c->version, RELAXED) + 1, RELEASE);
}

/* Under the tree's lock. It waits for nobody, so words may be locked in any order. */
static void cnt_impl_level_lock(cnt_impl_level *c) {
    bool quota = cnt_impl_flavour_is_quota(c);
    for (uint64_t word; !((word = cnt_impl_level_load(c)) & CNT_IMPL_LOCKED);) {
        /* First, so that a read of a locked word always finds the claim. */
        CNT_IMPL_STORE(&c->ledger.claim, cnt_impl_level_claim_of(c, word, quota), RELEASE);
        CNT_IMPL_EVENT(shared_write);
        if (CNT_IMPL_CAS(&c->word, &word, CNT_IMPL_LOCKED | (word & CNT_IMPL_CLOSED))) {
            cnt_impl_level_new_version(c);
            break;
        }
    }
    if (cnt_impl_level_count(c, CNT_IMPL_WAITERS) && !cnt_impl_level_is_current(c))
        cnt_impl_level_forget_waiters(c);
}

static void cnt_impl_level_lock_path(cnt_impl_level *c) {
    for (; c; c = c->parent) {
        CNT_IMPL_EVENT(step);
        cnt_impl_level_lock(c);
    }
}

/* The word of a level that has had no use yet. Its spare is the ceiling. */
CNT_IMPL_INLINE uint64_t cnt_impl_level_first_word(uint64_t limit, unsigned kind, uint64_t *spare) {
    bool quota = kind == CNT_IMPL_QUOTA;
    *spare = cnt_impl_base_min(limit, cnt_impl_level_most_spare(quota) / 2);
    return CNT_IMPL_OPEN | CNT_IMPL_ALONE | (*spare == limit ? CNT_IMPL_ALL_ROOM : 0) |
           *spare << cnt_impl_limit_spare_shift(quota);
}

/* Opens a word that is fresh, without the lock. A new limit would have locked it first, and it is
 * never fresh again. */
static __attribute__((noinline)) void cnt_impl_level_open_fresh(cnt_impl_level *c, unsigned kind) {
    uint64_t fresh = 0, unset = 0, spare;
    uint64_t word = cnt_impl_level_first_word(cnt_impl_limit_of(c), kind, &spare);
    cnt_impl_flavour_assume(c, kind);
    if (CNT_IMPL_DEBUG)
        cnt_impl_runtime_adopt(&c->place);
    CNT_IMPL_CAS(&c->ceiling, &unset, spare + 1);
    CNT_IMPL_CAS(&c->word, &fresh, word);
}

/* The flags that tell of a level's waiters. Releases need not serve a thread that is on its way to
 * try again by itself, as those that sleep behind it watch the time. Requests cannot. */
static uint64_t cnt_impl_level_publish_waiters(cnt_impl_level *c) {
    if (!cnt_impl_level_is_blocked(c))
        return cnt_impl_level_has_waiters(c) ? CNT_IMPL_AWAITED : 0;
    uint64_t strict_from = cnt_impl_level_strict_from(c);
    CNT_IMPL_STORE(&c->ledger.strict_from, strict_from, RELAXED);
    bool retrying = c->ledger.waiters.first->woken && !c->ledger.requests &&
                    !c->ledger.drains.first && cnt_impl_level_may_barge(strict_from);
    return CNT_IMPL_BLOCKED | (retrying ? 0 : CNT_IMPL_AWAITED);
}

/* Opens a locked word. From then on the level may be destroyed without the lock, if it is alone. */
static void cnt_impl_level_open(cnt_impl_level *c) {
    bool quota = cnt_impl_flavour_is_quota(c), reserved = cnt_impl_level_reserved(c) != 0;
    int64_t room = cnt_impl_level_room(c);
    uint64_t most = cnt_impl_level_most_spare(quota), excess = cnt_impl_level_positive(-room);
    uint64_t word = CNT_IMPL_OPEN | (CNT_IMPL_LOAD(&c->word, RELAXED) & CNT_IMPL_CLOSED);
    /* A waiter that has passed must learn if its room goes, so then acquires come to the lock. */
    uint64_t spare =
        cnt_impl_base_min(cnt_impl_level_positive(room), c->ledger.passed ? 0 : most / 2);
    uint64_t counter = quota ? 0 : cnt_impl_level_positive(cnt_impl_level_central(c));
    if (excess) { /* the word takes back no more than this, so the next release comes to the lock */
        word |= CNT_IMPL_OVER;
        counter = cnt_impl_base_min(counter, excess);
        spare = quota ? most - cnt_impl_base_min(excess, most) : 0;
    }
    if (!reserved && (int64_t)spare >= room)
        word |= CNT_IMPL_ALL_ROOM;
    if (cnt_impl_level_count(c, CNT_IMPL_WAITERS))
        word |= cnt_impl_level_publish_waiters(c);
    else if (!cnt_impl_cell_at(&c->ledger.cells) && !reserved)
        word |= CNT_IMPL_ALONE;
    if (CNT_IMPL_LOAD(&c->ledger.tolerance, RELAXED))
        word |= CNT_IMPL_TRACKED;
    word |= cnt_impl_base_min(counter, most / 2) << CNT_IMPL_FLAG_BITS;
    CNT_IMPL_STORE(&c->ceiling, (uint64_t)cnt_impl_level_claim(c) + spare + 1, RELEASE);
    /* Release: pairs with cnt_impl_level_load, and passes on the units that we have collected. */
    CNT_IMPL_STORE(&c->word, word | spare << cnt_impl_limit_spare_shift(quota), RELEASE);
}

/* [ledger] Changing the ledgers of a tree ---------------------------------------------------------
 *
 * It owns each level's claim, `reserved` and subtree indexes. The tree's lock guards them. */

static uint64_t cnt_impl_ledger_peak(const cnt_impl_level *c) {
    return cnt_impl_mcas_read(&c->place, &c->ledger.peak);
}

/* The peak, without a mark. For a caller that has found none in the level's word, so that it seldom
 * aborts an operation: those mark the word first, and restore it last. */
static uint64_t cnt_impl_ledger_unmark_peak(cnt_impl_level *c) {
    uint64_t peak;
    while ((peak = CNT_IMPL_LOAD(&c->ledger.peak, ACQUIRE)) & CNT_IMPL_MARKED)
        cnt_impl_mcas_repair(cnt_impl_runtime_of(&c->place), &c->ledger.peak, peak);
    return peak;
}

/* Under the tree's lock, so no take of the peak runs. It comes before the claim rises, so whoever
 * reads that claim then reads a peak that is no lower. */
static void cnt_impl_ledger_raise_peak(cnt_impl_level *c, uint64_t claim) {
    while (CNT_IMPL_LOAD(&c->ledger.tolerance, RELAXED)) {
        uint64_t peak = cnt_impl_ledger_unmark_peak(c);
        if ((int64_t)claim <= (int64_t)peak || CNT_IMPL_CAS(&c->ledger.peak, &peak, claim))
            break;
    }
}

/* Locks the words from c up to just below `stop`, and changes their claims. */
static void cnt_impl_ledger_charge(cnt_impl_level *c, const cnt_impl_level *stop, int64_t units) {
    for (; c != stop; c = c->parent) {
        cnt_impl_level_lock(c);
        int64_t claim = cnt_impl_level_claim(c);
        if (units < -claim)
            units = -claim; /* more was released than held */
        cnt_impl_ledger_raise_peak(c, (uint64_t)(claim + units));
        CNT_IMPL_STORE(&c->ledger.claim, (uint64_t)(claim + units), RELEASE);
    }
}

/* Claims the spare of a reserve at one level, or gives it back. A quota's word stays open if it
 * can, so that whoever lends or collects delays nobody. False if there is no room to claim. */
static bool cnt_impl_ledger_move_spare(cnt_impl_level *c, uint64_t n, bool add) {
    if (!n && cnt_impl_flavour_is_quota(c))
        return true; /* a quota lends no empty spare, but may get one back */
    uint64_t word = cnt_impl_level_load(c);
    for (; cnt_impl_flavour_is_quota(c) && cnt_impl_level_fits(c, word, n, add, true);
         word = cnt_impl_level_load(c)) {
        uint64_t after = cnt_impl_level_moved(word, n, add, true);
        if (add)
            cnt_impl_ledger_raise_peak(c, cnt_impl_level_claim_of(c, after, true));
        CNT_IMPL_EVENT(shared_write);
        if (CNT_IMPL_CAS(&c->word, &word, after & ~(CNT_IMPL_ALL_ROOM | CNT_IMPL_ALONE)))
            return true;
    }
    if (add && (!(word & CNT_IMPL_LOCKED) || (word & CNT_IMPL_CLOSED) ||
                (int64_t)n > cnt_impl_level_room(c)))
        return false;
    cnt_impl_ledger_charge(c, c->parent, add ? (int64_t)n : -(int64_t)n);
    return true;
}

/* Lowers `reserved`, after the spare has gone back. The new version keeps a view from having the
 * claim of before with it. Without reserves, a refusal may be inline again. */
static void cnt_impl_ledger_unreserve(cnt_impl_level *c, uint64_t size) {
    uint64_t reserved = (uint64_t)cnt_impl_level_reserved(c) - size, word;
    cnt_impl_level_new_version(c);
    CNT_IMPL_STORE(&c->ledger.reserved, reserved, RELEASE);
    while (!reserved && cnt_impl_flavour_is_quota(c) &&
           ((word = cnt_impl_level_load(c)) & (CNT_IMPL_OPEN | CNT_IMPL_OVER)) == CNT_IMPL_OPEN &&
           cnt_impl_level_ceiling(c) == cnt_impl_limit_of(c) &&
           !CNT_IMPL_CAS(&c->word, &word, word | CNT_IMPL_ALL_ROOM)) {
    }
}

/* Takes a reserve off the ledgers from c up to just below `stop`. */
static void cnt_impl_ledger_remove_reserve(cnt_impl_level *c, const cnt_impl_level *stop,
                                           uint64_t spare, uint64_t size) {
    for (; c != stop; c = c->parent) {
        cnt_impl_ledger_move_spare(c, spare, false);
        cnt_impl_ledger_unreserve(c, size);
    }
}

/* Puts a reserve on the ledgers of c and its ancestors, or on none if one has no room. The levels
 * need not change together: at each, `reserved` covers the spare for as long as that is claimed. */
static bool cnt_impl_ledger_add_reserve(cnt_impl_level *c, uint64_t spare, uint64_t size) {
    for (cnt_impl_level *at = c; at; at = at->parent) {
        CNT_IMPL_STORE(&at->ledger.reserved, (uint64_t)cnt_impl_level_reserved(at) + size, RELEASE);
        if (!cnt_impl_ledger_move_spare(at, spare, true)) {
            cnt_impl_ledger_unreserve(at, size);
            cnt_impl_ledger_remove_reserve(c, at, spare, size);
            return false;
        }
    }
    return true;
}

/* Counts a reserve or a waiter in at c and its ancestors, or out. A level is in its parent's
 * list while its count is not 0. */
static void cnt_impl_ledger_recount(cnt_impl_level *c, int which, bool in) {
    for (; c; c = c->parent) {
        cnt_impl_subtree_index *index = &c->ledger.below[which];
        uint64_t old = cnt_impl_level_count(c, which);
        CNT_IMPL_STORE(&index->count, in ? old + 1 : old - 1, RELAXED);
        if (c->parent && in && !old) {
            index->back = &c->parent->ledger.below[which].first;
            index->next = *index->back;
            if (index->next)
                index->next->ledger.below[which].back = &index->next;
            *index->back = c;
        } else if (c->parent && !in && old == 1) {
            *index->back = index->next;
            if (index->next)
                index->next->ledger.below[which].back = index->back;
        }
    }
}

/* The level after `at` in a walk over `top` and those of its descendants that have reserves, or
 * waiters. Under CNT_DEBUG the walk ends at one that was freed without a destroy. */
static cnt_impl_level *cnt_impl_ledger_next(const cnt_impl_level *top, const cnt_impl_level *at,
                                            int which) {
    cnt_impl_level *next = at->ledger.below[which].first;
    CNT_IMPL_EVENT(step);
    for (; !next && at != top; at = at->parent)
        next = at->ledger.below[which].next;
    if (next && !cnt_impl_usage_check_listed(&next->place, cnt_impl_runtime_of(&top->place)))
        return NULL;
    return next;
}

/* The level from which no wait could get n units, or NULL: the lowest that is closed, or else the
 * lowest whose limit is under n. It needs no lock. */
static cnt_impl_level *cnt_impl_ledger_obstacle(cnt_impl_level *c, uint64_t n) {
    cnt_impl_level *tight = NULL;
    for (; c; c = c->parent) {
        if (cnt_impl_level_is_closed(c))
            return c;
        if (!tight && n > cnt_impl_limit_of(c))
            tight = c;
    }
    return tight;
}

/* Why an obstacle is one. A level never reopens, so it can still tell. */
static cnt_status cnt_impl_ledger_verdict(const cnt_impl_level *obstacle) {
    if (!obstacle)
        return CNT_OK;
    return cnt_impl_level_is_closed(obstacle) ? CNT_CLOSED : CNT_TOO_LARGE;
}

/* CNT_DEBUG: counts the units that were acquired from this quota itself. It needs no lock. Returns
 * false, after a report and with no change, for a release of more. */
static bool cnt_impl_ledger_count_held(cnt_impl_level *c, uint64_t n, bool add) {
    if (!CNT_IMPL_DEBUG)
        return true;
    uint64_t held = CNT_IMPL_LOAD(&c->ledger.held, RELAXED);
    while ((add || n <= held) && !CNT_IMPL_CAS(&c->ledger.held, &held, add ? held + n : held - n)) {
    }
    cnt_impl_debug_require(add || n <= held, "cnt_release gave back more than is held");
    return add || n <= held;
}

/* [fence] The heavy half of an asymmetric fence ---------------------------------------------------
 *
 * CNT_IMPL_LIGHT_FENCE is the light half. This section owns the runtime's word that says whether
 * the system's barrier works, which no lock guards. */

static bool cnt_impl_fence_is_quick(cnt_impl_runtime *home) {
    return CNT_IMPL_LOAD(&home->open.barrier, RELAXED) != 0;
}

/* As if every thread ran a full fence during the call. */
static void cnt_impl_fence_all_threads(cnt_impl_runtime *home) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    CNT_IMPL_EVENT(barrier);
    if (!CNT_IMPL_USE_BARRIER || !cnt_impl_fence_is_quick(home) ||
        !(cnt_impl_os_barrier() || (cnt_impl_os_barrier_register() && cnt_impl_os_barrier()))) {
        CNT_IMPL_STORE(&home->open.barrier, 0, RELAXED); /* nothing new relies on it from now on */
        cnt_impl_os_slow_barrier();
    }
    cnt_impl_os_unshield(saved);
}

/* [reserve] Lending reserves to threads, and collecting them --------------------------------------
 *
 * A reserve is a counter and a countermax in a thread's cell. Its spare, countermax - counter, is
 * claimed at its level and each ancestor, so its owner can add that much unasked. This section owns
 * each level's list of cells and their sizes. The tree's lock guards them. */

/* The caller's cell at this level, or NULL. CNT_DEBUG must see each release from a quota, so it
 * gives theirs slots that no inline code finds. */
CNT_IMPL_INLINE cnt_impl_cell *cnt_impl_reserve_cell(const cnt_impl_level *c) {
    void *part;
    return cnt_impl_part_locate(&c->place, &part) ||
                   (CNT_IMPL_DEBUG && cnt_impl_part_locate_atomic(&c->place, &part))
               ? (cnt_impl_cell *)part
               : NULL;
}

/* The same, if that has a reserve. It may have been revoked. */
CNT_IMPL_INLINE cnt_impl_cell *cnt_impl_reserve_own(const cnt_impl_level *c) {
    cnt_impl_cell *cell = cnt_impl_reserve_cell(c);
    return cell && CNT_IMPL_LOAD(&cell->size, RELAXED) ? cell : NULL;
}

/* Gets the caller a cell, if it can, and touches the pages that a draw writes. A page fault may
 * sleep behind any thread that maps memory, so it must not happen under the lock. */
static bool cnt_impl_reserve_prepare_cell(cnt_impl_level *c) {
    cnt_impl_cell *cell = cnt_impl_reserve_cell(c);
    size_t zero = 0;
    if (!cell && !(cell = (cnt_impl_cell *)cnt_impl_thread_try_own_part(&c->place, CNT_IMPL_CELL)))
        return false;
    __asm__("" : "+r"(zero)); /* or the additions may become loads */
    CNT_IMPL_ADD(&cell->value, zero, RELAXED);
    CNT_IMPL_ADD(&cell->next, zero, RELAXED);
    CNT_IMPL_ADD(&cnt_impl_part_limit_state()->updating, zero, RELAXED);
    return true;
}

/* A plain reserve's value as a packed pair. */
static uint64_t cnt_impl_reserve_pack(uint64_t value) { return value + (value << 32); }

/* A listed reserve as a packed pair, while its owner goes on. */
static uint64_t cnt_impl_reserve_pair(const cnt_impl_level *c, const cnt_impl_cell *cell) {
    if (!CNT_IMPL_LOAD(&cell->size, RELAXED))
        return 0;
    uint64_t value = CNT_IMPL_LOAD(&cell->value, ACQUIRE);
    if (cnt_impl_flavour_of(c)->packed)
        return value;
    uint64_t last = CNT_IMPL_LOAD(&cell->last, ACQUIRE);
    return cnt_impl_reserve_pack(last == CNT_IMPL_UNDECIDED ? value : last);
}

/* Gives the caller's empty cell a reserve, unless the room has gone meanwhile. */
static bool cnt_impl_reserve_lend(cnt_impl_level *c, cnt_impl_cell *cell, uint64_t spare,
                                  uint64_t counter) {
    bool unfenced = cnt_impl_flavour_is_quota(c) && !cnt_impl_fence_is_quick(&cnt_impl_here);
    if (!cnt_impl_ledger_add_reserve(c, spare, spare + counter))
        return false;
    cnt_impl_ledger_recount(c, CNT_IMPL_RESERVES, true);
    CNT_IMPL_STORE(&cell->size, spare + counter, RELAXED);
    CNT_IMPL_STORE(&cell->flags, unfenced ? CNT_IMPL_SELF_FENCING : 0, RELAXED);
    if (!CNT_IMPL_LOAD(&cell->level, RELAXED)) {
        CNT_IMPL_STORE(&cell->level, (uintptr_t)c, RELAXED);
        CNT_IMPL_STORE(&cell->next, CNT_IMPL_LOAD(&c->ledger.cells, RELAXED), RELAXED);
        CNT_IMPL_STORE(&c->ledger.cells, (uintptr_t)cell, RELAXED);
    }
    cnt_impl_limit_state *own = cnt_impl_part_limit_state();
    uint32_t offset = (uint32_t)cnt_impl_walk_offset_of(&c->place);
    own->lowest = own->highest && own->lowest < offset ? own->lowest : offset;
    own->highest = own->highest > offset ? own->highest : offset;
    if (cnt_impl_flavour_of(c)->packed) {
        CNT_IMPL_STORE(&cell->value, (spare + counter) << 32 | counter, RELAXED);
        return true;
    }
    CNT_IMPL_STORE(&cell->value, spare << 32 | counter, RELAXED);
    CNT_IMPL_STORE(&cell->mark, 0, RELAXED); /* it may name a descriptor that a fork has orphaned */
    CNT_IMPL_STORE(&cell->last, CNT_IMPL_UNDECIDED, RELAXED);
    return true;
}

/* Takes back a cell's reserve, and returns its countermax. If it is plain and live, the caller is
 * its owner or has revoked it and fenced. */
static uint64_t cnt_impl_reserve_collect(cnt_impl_level *c, cnt_impl_cell *cell) {
    uint64_t size = CNT_IMPL_LOAD(&cell->size, RELAXED);
    if (!size)
        return 0;
    uint64_t pair;
    if (cnt_impl_flavour_of(c)->packed) {
        pair = CNT_IMPL_SWAP(&cell->value, 0);
    } else {
        CNT_IMPL_STORE(&cell->flags, CNT_IMPL_REVOKED, RELAXED);
        pair = cnt_impl_reserve_pack(cnt_impl_cell_decide(cell, cnt_impl_runtime_of(&c->place)));
    }
    cnt_impl_debug_require(pair >> 32 == size && (uint32_t)pair <= size,
                           "a counter left its reserve");
    CNT_IMPL_STORE(&cell->size, 0, RELAXED);
    cnt_impl_ledger_remove_reserve(c, NULL, cnt_impl_limit_headroom(pair, true), size);
    cnt_impl_ledger_recount(c, CNT_IMPL_RESERVES, false);
    return size;
}

/* Collects and unlists those cells of one level that `chosen` picks. */
static void cnt_impl_reserve_collect_if(cnt_impl_level *c, bool (*chosen)(const cnt_impl_cell *)) {
    cnt_impl_word *link = &c->ledger.cells;
    for (cnt_impl_cell *cell; (cell = cnt_impl_cell_at(link));) {
        CNT_IMPL_EVENT(step);
        if (chosen(cell)) {
            cnt_impl_reserve_collect(c, cell);
            CNT_IMPL_STORE(link, CNT_IMPL_LOAD(&cell->next, RELAXED), RELAXED);
            /* Release: pairs with cnt_impl_fold_return_reserves. It is our last touch of a block
             * that may now be freed. */
            CNT_IMPL_STORE(&cell->level, 0, RELEASE);
        } else {
            link = &cell->next;
        }
    }
}

static bool cnt_impl_reserve_is_any(const cnt_impl_cell *cell) { return (void)cell, true; }

/* Whether it can be taken without a fence, as a packed one always can. */
static bool cnt_impl_reserve_is_final(const cnt_impl_cell *cell) {
    return !cnt_impl_cell_is_live(cell);
}

/* A level's value, while the owners of reserves go on: it may have seen a release and missed its
 * acquire. *visited becomes the number of the cells of its descendants. */
static uint64_t cnt_impl_reserve_value(const cnt_impl_level *top, uint64_t *visited) {
    int64_t value = cnt_impl_level_claim(top);
    *visited = 0;
    for (const cnt_impl_level *at = top; at;
         at = cnt_impl_ledger_next(top, at, CNT_IMPL_RESERVES)) {
        for (const cnt_impl_cell *cell = cnt_impl_cell_at(&at->ledger.cells); cell;
             cell = cnt_impl_cell_at(&cell->next)) {
            CNT_IMPL_EVENT(step);
            value -= (int64_t)cnt_impl_limit_headroom(cnt_impl_reserve_pair(at, cell), true);
            *visited += at != top;
        }
    }
    return cnt_impl_level_positive(value);
}

/* CNT_DEBUG: the ledger of a level whose word is locked adds up. */
static void cnt_impl_reserve_audit(const cnt_impl_level *c) {
    uint64_t reserved = 0, reserves = 0;
    for (const cnt_impl_cell *cell = cnt_impl_cell_at(&c->ledger.cells); cell;
         cell = cnt_impl_cell_at(&cell->next)) {
        reserved += CNT_IMPL_LOAD(&cell->size, RELAXED);
        reserves += CNT_IMPL_LOAD(&cell->size, RELAXED) != 0;
    }
    for (const cnt_impl_level *child = c->ledger.below[CNT_IMPL_RESERVES].first; child;
         child = child->ledger.below[CNT_IMPL_RESERVES].next) {
        if (!cnt_impl_usage_check_listed(&child->place, cnt_impl_runtime_of(&c->place)))
            return;
        reserved += (uint64_t)cnt_impl_level_reserved(child);
        reserves += cnt_impl_level_count(child, CNT_IMPL_RESERVES);
    }
    cnt_impl_debug_require(cnt_impl_level_central(c) >= 0, "a central count is negative");
    cnt_impl_debug_require(cnt_impl_level_reserved(c) == (int64_t)reserved,
                           "the reserves do not add up");
    cnt_impl_debug_require(cnt_impl_level_count(c, CNT_IMPL_RESERVES) == reserves,
                           "a reserve is not listed");
    if (reserves && cnt_impl_flavour_of(c)->steals) {
        cnt_impl_debug_require(cnt_impl_level_room(c) >= 0, "reserves exceed the limit");
        cnt_impl_debug_require(reserved <= CNT_IMPL_LOAD(&c->ledger.tolerance, RELAXED) - 1,
                               "reserves exceed the tolerance");
        cnt_impl_debug_require(!cnt_impl_level_is_blocked(c) && !c->ledger.drains.first,
                               "a reserve hides from a waiter");
    }
}

/* [policy] Who gets a reserve, how large, and for how long ----------------------------------------
 *
 * Every choice between a level's word and its threads' reserves is made here. None affects a
 * result, so no lock guards the words that this section owns, and a lost update is no harm:
 *
 *     operations        on the word since the last sample. Every CNT_IMPL_SAMPLE_INTERVAL of them,
 *                       the caller checks whether to switch to a reserve.
 *     sampled_at        the time of that. A level is hot once two samples come close together.
 *     reclaim_pressure  at a root: work that reserves have cost others since the last sweep
 *     after_theft       hysteresis: samples to go before anything is lent at or below the level
 *     after_sweep       at a root: samples to go before one that is denied counts as pressure
 *
 * Whoever holds the tree's lock may be preempted, and those who need it then sleep. So where room
 * stays short, both cooldowns back off, until the tree all but runs without its lock. */

/* Tests make the first 0, which lends reserves at once, even straight after a theft. */
#ifndef CNT_IMPL_SAMPLE_INTERVAL
#define CNT_IMPL_SAMPLE_INTERVAL 256
#endif
#ifndef CNT_IMPL_SWEEP_PRESSURE
#define CNT_IMPL_SWEEP_PRESSURE 4096 /* visits to cells that take much longer than a barrier */
#endif
#define CNT_IMPL_NEEDLESS_LOCK 1024 /* the pressure of a call that locked, and then did without */
#define CNT_IMPL_WORTH_A_REDRAW 4   /* operations that the new reserve must serve */
#define CNT_IMPL_HOT_WITHIN (CNT_IMPL_SECOND / 32)
#define CNT_IMPL_HOT UINT64_MAX /* in `sampled_at`: the level has earned its reserves */

static uint64_t cnt_impl_policy_cap(const cnt_impl_level *c) {
    uint64_t cap = CNT_IMPL_LOAD(&c->ledger.cap, RELAXED);
    return cap ? cap - 1 : cnt_impl_flavour_of(c)->cap;
}

/* A cooldown's `backoff` is the time of its last cause, in seconds, over an exponent. */
static uint64_t cnt_impl_policy_second(void) { return cnt_impl_os_now() / CNT_IMPL_SECOND + 8; }

static bool cnt_impl_policy_is_recent(const cnt_impl_cooldown *cooldown) {
    uint64_t last = CNT_IMPL_LOAD(&cooldown->backoff, RELAXED);
    return last && cnt_impl_policy_second() - last / 16 < 8;
}

/* Notes that the cause of a cooldown has occurred. Returns the exponent of its length, which grows
 * eightfold at each repeat within eight seconds, to 512 times. */
static uint64_t cnt_impl_policy_back_off(cnt_impl_cooldown *cooldown) {
    uint64_t exponent = cnt_impl_base_min(CNT_IMPL_LOAD(&cooldown->backoff, RELAXED) % 16 + 3, 9);
    if (!cnt_impl_policy_is_recent(cooldown))
        exponent = 0;
    CNT_IMPL_STORE(&cooldown->backoff, cnt_impl_policy_second() * 16 + exponent, RELAXED);
    return exponent;
}

static bool cnt_impl_policy_is_cooling(const cnt_impl_level *c) {
    return CNT_IMPL_LOAD(&c->ledger.after_theft.left, RELAXED) != 0;
}

/* The spare that one more reserve may take from c and its ancestors. Shares shrink as reserves
 * come, so that late ones find room too. Many children leave most of a level's room to its own
 * reserves, which serve them all. Under a tracked level they all fit in its tolerance. */
static uint64_t cnt_impl_policy_share(const cnt_impl_level *c) {
    uint64_t share = (cnt_impl_policy_cap(c) + 1) / 2;
    for (const cnt_impl_level *own = c; c && share; c = c->parent) {
        uint64_t others = cnt_impl_base_min(cnt_impl_level_count(c, CNT_IMPL_RESERVES), 30);
        int64_t kept = c == own ? 0 : (int64_t)(others / 7) * cnt_impl_level_reserved(c);
        uint64_t room = cnt_impl_level_positive(cnt_impl_level_room(c) - kept);
        uint64_t tolerance = CNT_IMPL_LOAD(&c->ledger.tolerance, RELAXED);
        if (tolerance) {
            int64_t left = (int64_t)(tolerance - 1) - cnt_impl_level_reserved(c);
            room = cnt_impl_base_min(room, cnt_impl_level_positive(left));
        }
        if (cnt_impl_level_is_closed(c) || cnt_impl_policy_is_cooling(c))
            return 0;
        if (CNT_IMPL_SAMPLE_INTERVAL && cnt_impl_policy_is_recent(&c->ledger.after_theft))
            room /= 4; /* reserves have just crowded calls out, so lend only from ample room */
        share = cnt_impl_base_min(share, room / (2 * (others + 2)));
    }
    return share;
}

/* Takes one sample off a cooldown. Returns whether it had any left. */
static bool cnt_impl_policy_cool_down(cnt_impl_cooldown *cooldown) {
    uint64_t left = CNT_IMPL_LOAD(&cooldown->left, RELAXED);
    bool cooling = left != 0;
    if (cooling)
        CNT_IMPL_CAS(&cooldown->left, &left, left - 1);
    return cooling;
}

/* Notes work that the tree's reserves have caused. Returns whether it is time to sweep for idle
 * ones, which visits them all and may need a barrier. */
static bool cnt_impl_policy_add_pressure(cnt_impl_level *c, uint64_t work) {
    cnt_impl_level *root = cnt_impl_level_root(c);
    uint64_t reserves = cnt_impl_level_count(root, CNT_IMPL_RESERVES);
    if (!reserves || !cnt_impl_flavour_of(root)->steals)
        return false;
    uint64_t pressure = CNT_IMPL_LOAD(&root->ledger.reclaim_pressure, RELAXED) + work;
    if (work)
        CNT_IMPL_STORE(&root->ledger.reclaim_pressure, pressure, RELAXED);
    return pressure >= CNT_IMPL_SWEEP_PRESSURE + CNT_IMPL_SWEEP_PRESSURE / 1024 * reserves;
}

/* After a sample that found too little room for a reserve, which idle ones may hold. If that goes
 * on, sweeps only move the room between threads that take turns on the cores. */
static void cnt_impl_policy_note_denial(cnt_impl_level *c) {
    cnt_impl_cooldown *cooldown = &cnt_impl_level_root(c)->ledger.after_sweep;
    if (!cnt_impl_policy_cool_down(cooldown) &&
        cnt_impl_policy_add_pressure(c, CNT_IMPL_SAMPLE_INTERVAL / 4))
        CNT_IMPL_STORE(&cooldown->left, (UINT64_C(128) << cnt_impl_policy_back_off(cooldown)) - 128,
                       RELAXED);
}

/* After a sweep has been through a level. */
static void cnt_impl_policy_note_sweep(cnt_impl_level *c) {
    if (!cnt_impl_cell_at(&c->ledger.cells) &&
        CNT_IMPL_LOAD(&c->ledger.sampled_at, RELAXED) == CNT_IMPL_HOT) {
        CNT_IMPL_STORE(&c->ledger.sampled_at, 0, RELAXED);
        CNT_IMPL_STORE(&c->operations, 0, RELAXED);
    }
}

static void cnt_impl_policy_sample_next(cnt_impl_level *c) {
    CNT_IMPL_STORE(&c->operations, CNT_IMPL_SAMPLE_INTERVAL, RELAXED);
}

/* Under the tree's lock, after a theft of so many reserves for an operation of size n, which left
 * so many units. A theft by exchange has paid for itself if each reserve serves enough further
 * operations: so a thread that only adds keeps drawing reserves, while another only subtracts.
 * The cooldown backs off only where reserves crowd out ordinary operations, as in a full cache. */
static void cnt_impl_policy_note_theft(cnt_impl_level *c, uint64_t taken, uint64_t n,
                                       uint64_t units) {
    const cnt_impl_flavour *flavour = cnt_impl_flavour_of(c);
    uint64_t cooldown = CNT_IMPL_SAMPLE_INTERVAL ? flavour->theft_cost + taken : 0;
    if (flavour->packed && n && units / n / taken > 32) {
        cnt_impl_policy_sample_next(c);
        return;
    }
    if (n && n <= cnt_impl_limit_of(c) / 4)
        cooldown <<= cnt_impl_policy_back_off(&c->ledger.after_theft);
    CNT_IMPL_STORE(&c->ledger.after_theft.left, cooldown, RELAXED);
}

/* With the words locked, before the caller returns its reserve in c to add n. That may spare a
 * theft, but must start the cooldown too, or a full cache would keep drawing. Whether the theft of
 * other threads' packed reserves pays is judged after it. */
static void cnt_impl_policy_note_crowding(cnt_impl_level *c, uint64_t n) {
    for (; c && cnt_impl_flavour_of(c)->steals; c = c->parent) {
        if ((int64_t)n > cnt_impl_level_room(c) && !cnt_impl_policy_is_cooling(c) &&
            (cnt_impl_flavour_is_quota(c) || cnt_impl_level_count(c, CNT_IMPL_RESERVES) == 1))
            cnt_impl_policy_note_theft(c, 1, n, 0);
    }
}

/* Under the tree's lock. A higher limit ends the backoff. */
static void cnt_impl_policy_note_raise(cnt_impl_level *c) {
    cnt_impl_cooldown *cooldown = &c->ledger.after_theft;
    uint64_t last = CNT_IMPL_LOAD(&cooldown->backoff, RELAXED);
    CNT_IMPL_STORE(&cooldown->left, CNT_IMPL_LOAD(&cooldown->left, RELAXED) >> last % 16, RELAXED);
    CNT_IMPL_STORE(&cooldown->backoff, last - last % 16, RELAXED);
}

/* A level that is seldom used would save nothing by a reserve, and make thefts longer. */
static bool cnt_impl_policy_is_hot(cnt_impl_level *c) {
    uint64_t before = CNT_IMPL_LOAD(&c->ledger.sampled_at, RELAXED);
    if (before == CNT_IMPL_HOT || !CNT_IMPL_SAMPLE_INTERVAL)
        return true;
    uint64_t now = cnt_impl_os_now() + 1;
    CNT_IMPL_STORE(&c->ledger.sampled_at, now, RELAXED);
    return before && now - before < CNT_IMPL_HOT_WITHIN;
}

CNT_IMPL_INLINE bool cnt_impl_policy_is_due(const cnt_impl_level *c) {
    return CNT_IMPL_LOAD(&c->operations, RELAXED) + 1 > CNT_IMPL_SAMPLE_INTERVAL;
}

CNT_IMPL_INLINE void cnt_impl_policy_count(cnt_impl_level *c) {
    CNT_IMPL_STORE(&c->operations, CNT_IMPL_LOAD(&c->operations, RELAXED) + 1, RELAXED);
}

/* Whether the caller should exchange a reserve that could not serve n for a new one. */
CNT_IMPL_INLINE bool cnt_impl_policy_redraws(const cnt_impl_cell *cell, uint64_t n) {
    return n <= CNT_IMPL_LOAD(&cell->share, RELAXED) / CNT_IMPL_WORTH_A_REDRAW ||
           cnt_impl_cell_is_revoked(cell);
}

/* Mapping a block may sleep behind any thread that maps memory. So a caller that has none, and may
 * have met the sample by chance, is put on trial: it must make 32 operations within 2 ms. */
static bool cnt_impl_policy_caller_is_hot(cnt_impl_level *c) {
    cnt_impl_thread *self = &cnt_impl_self;
    if (self->block || self->trial_operations + 1 > CNT_IMPL_SAMPLE_INTERVAL / 8)
        return true;
    uint64_t now = cnt_impl_os_now();
    if (!self->trial_operations++)
        self->trial_end = now + CNT_IMPL_SECOND / 500;
    if (now < self->trial_end)
        cnt_impl_policy_sample_next(c);
    else
        self->trial_operations = 0;
    return false;
}

/* Whether the caller should go to the lock for a reserve at this level. If so, it has a cell. It
 * takes the sample, if one is due. */
static bool cnt_impl_policy_sample(cnt_impl_level *c, uint64_t n) {
    const cnt_impl_cell *own = cnt_impl_reserve_own(c);
    bool cooling = false;
    if (own && cnt_impl_policy_redraws(own, n))
        return true;
    if (!cnt_impl_policy_is_due(c))
        return false;
    CNT_IMPL_STORE(&c->operations, 0, RELAXED);
    for (cnt_impl_level *at = c; at; at = at->parent)
        cooling |= cnt_impl_policy_cool_down(&at->ledger.after_theft);
    if (cooling || !cnt_impl_policy_is_hot(c))
        return false;
    if (n > cnt_impl_policy_share(c) / (own ? CNT_IMPL_WORTH_A_REDRAW : 1)) {
        /* Threads that take turns must not always leave the sample to the one that is denied. */
        CNT_IMPL_STORE(&c->operations, cnt_impl_os_now() % 7 * (CNT_IMPL_SAMPLE_INTERVAL > 7),
                       RELAXED);
        cnt_impl_policy_note_denial(c);
        return false;
    }
    return cnt_impl_policy_caller_is_hot(c) && cnt_impl_reserve_prepare_cell(c);
}

static bool cnt_impl_policy_admits_caller(cnt_impl_level *c) {
    const cnt_impl_flavour *flavour = cnt_impl_flavour_of(c);
    cnt_impl_limit_state *own = cnt_impl_part_limit_state();
    if (flavour->by_signal && !cnt_impl_signal_will_answer())
        return false;
    if (!flavour->needs_warm_up || own->warm_up + 1 > CNT_IMPL_SAMPLE_INTERVAL / 16)
        return true;
    own->warm_up++;
    cnt_impl_policy_sample_next(c);
    return false;
}

/* Under the tree's lock, and for a limit with its word locked: gives the caller's empty cell a
 * reserve, if one would serve operations of size n. `old` is the countermax of its last. */
static void cnt_impl_policy_draw(cnt_impl_level *c, cnt_impl_cell *cell, uint64_t n, uint64_t old) {
    uint64_t share = cnt_impl_policy_share(c), spare = share, counter;
    for (const cnt_impl_level *at = c; at; at = at->parent) {
        if (cnt_impl_level_has_waiters(at))
            return;
    }
    if (share < n || !cnt_impl_policy_admits_caller(c))
        return;
    if (cnt_impl_flavour_is_quota(c)) {
        /* It starts small and grows with use, as a tree may have thousands. Releases are unchecked,
         * so the counter needs no units behind it. */
        counter = spare = cnt_impl_base_min(share, share / 1024 + 16 * n + 2 * old);
    } else {
        counter = cnt_impl_base_min(cnt_impl_level_positive(cnt_impl_level_central(c)) /
                                        (cnt_impl_level_count(c, CNT_IMPL_RESERVES) + 2),
                                    cnt_impl_policy_cap(c) / 2);
    }
    CNT_IMPL_STORE(&cell->share, share, RELAXED);
    if (!cnt_impl_reserve_lend(c, cell, spare, counter))
        return;
    if (!old) { /* the next thread need not wait for its sample */
        CNT_IMPL_STORE(&c->ledger.sampled_at, CNT_IMPL_HOT, RELAXED);
        cnt_impl_policy_sample_next(c);
    }
    cnt_impl_policy_add_pressure(c, old ? 4 : 16);
}

/* [theft] Taking other threads' reserves ----------------------------------------------------------
 *
 * It revokes cells, and owns the count of exits that a cnt_approx has seen. All of it runs under
 * the tree's lock. docs/theft.md has the argument. */

/* Fails the next check of a reserve. Returns whether that needs a fence, as its owner may be in the
 * middle of a plain store to it. */
static bool cnt_impl_theft_revoke(cnt_impl_level *c, cnt_impl_cell *cell) {
    /* Asked first: an owner that sees the revocation decides its reserve, and then writes again. */
    bool own = cell == cnt_impl_reserve_own(c), live = !own && cnt_impl_cell_is_live(cell);
    if (live) {
        cnt_impl_block *block = cnt_impl_block_of(cell, cnt_impl_walk_offset_of(&c->place));
        CNT_IMPL_STORE(&block->limit_state.robbed, 1, RELAXED);
    }
    if (own) /* or a later release of ours could count, in a block that is not marked as robbed */
        cnt_impl_cell_decide(cell, NULL);
    /* Pairs with the CAS in cnt_impl_cell_confirm, so we see each store that it has confirmed. */
    return !(CNT_IMPL_SWAP(&cell->flags, CNT_IMPL_REVOKED) & CNT_IMPL_SELF_FENCING) && live;
}

/* The same for every reserve at and below a level. */
static bool cnt_impl_theft_revoke_below(cnt_impl_level *top) {
    bool live = false;
    for (cnt_impl_level *at = top; at; at = cnt_impl_ledger_next(top, at, CNT_IMPL_RESERVES)) {
        for (cnt_impl_cell *cell = cnt_impl_cell_at(&at->ledger.cells); cell;
             cell = cnt_impl_cell_at(&cell->next))
            live |= cnt_impl_theft_revoke(at, cell);
    }
    return live;
}

/* Afterwards each owner either sees its revocation, or we see its last store. */
static void cnt_impl_theft_fence(cnt_impl_level *top) {
    cnt_impl_runtime *home = cnt_impl_runtime_of(&top->place);
    bool answered = false;
    if (cnt_impl_flavour_of(top)->by_signal) {
        cnt_impl_os_saved saved = cnt_impl_os_shield();
        CNT_IMPL_EVENT(barrier);
        answered = cnt_impl_signal_ask_owners(home, cnt_impl_cell_at(&top->ledger.cells),
                                              cnt_impl_walk_offset_of(&top->place));
        cnt_impl_os_unshield(saved);
    }
    if (!answered)
        cnt_impl_fence_all_threads(home);
}

/* Takes every reserve at and below a level whose word is locked, and returns their number. Its
 * claim is then its value, and stays so until the caller opens the word or lends. */
static uint64_t cnt_impl_theft_take(cnt_impl_level *top) {
    uint64_t taken = cnt_impl_level_count(top, CNT_IMPL_RESERVES);
    if (!taken)
        return 0;
    if (taken > 1 || !cnt_impl_reserve_own(top))
        CNT_IMPL_EVENT(theft);
    if (cnt_impl_theft_revoke_below(top))
        cnt_impl_theft_fence(top);
    for (cnt_impl_level *at = top, *next; at; at = next) {
        next = cnt_impl_ledger_next(top, at, CNT_IMPL_RESERVES);
        cnt_impl_reserve_collect_if(at, cnt_impl_reserve_is_any);
    }
    return taken;
}

/* All that a cnt_approx does in place of a theft: it takes the reserves of threads that left. */
static void cnt_impl_theft_inherit(cnt_impl_level *c) {
    uint64_t exits = CNT_IMPL_LOAD(&cnt_impl_runtime_of(&c->place)->open.exits, ACQUIRE);
    if (exits != CNT_IMPL_LOAD(&c->ledger.exits, RELAXED)) {
        cnt_impl_reserve_collect_if(c, cnt_impl_reserve_is_final);
        /* Release: pairs with cnt_impl_plan_may_overlook_reserves, which must not then see the
         * word from before. */
        CNT_IMPL_STORE(&c->ledger.exits, exits, RELEASE);
    }
}

/* Gets back what the flavour can, for an operation of size n; 0 if there is none. */
static void cnt_impl_theft_reclaim(cnt_impl_level *c, uint64_t n, bool add) {
    if (!cnt_impl_flavour_of(c)->steals) {
        cnt_impl_theft_inherit(c);
        return;
    }
    uint64_t taken = cnt_impl_theft_take(c);
    int64_t units = add ? cnt_impl_level_room(c) : cnt_impl_level_central(c);
    if (taken)
        cnt_impl_policy_note_theft(c, taken, n, cnt_impl_level_positive(units));
}

/* Whether a level whose word is locked has room for n, after a reclaim if it had not. */
static bool cnt_impl_theft_make_room(cnt_impl_level *c, uint64_t n) {
    if ((int64_t)n > cnt_impl_level_room(c))
        cnt_impl_theft_reclaim(c, n, true);
    return (int64_t)n <= cnt_impl_level_room(c);
}

/* [plan] Operations without the lock --------------------------------------------------------------
 *
 * An operation changes the word of its level and of each ancestor, up to the first at which the
 * caller's reserve serves it. It makes a plan by loads alone, which is all that a refusal takes,
 * and then carries that out at one instant: by a CAS, or by a multi-word CAS. So nobody sees a
 * charge that might be taken back. The section owns no state. */

typedef enum cnt_impl_outcome {
    CNT_IMPL_FITS,
    CNT_IMPL_DONE,
    CNT_IMPL_REFUSED,
    CNT_IMPL_CONFLICT,      /* another thread got to a word first, or aborted the operation */
    CNT_IMPL_NO_DESCRIPTOR, /* the one that was tried is in use */
    CNT_IMPL_UNSURE /* a quick plan cannot tell; after a full one, only the lock's holder can */
} cnt_impl_outcome;

typedef struct cnt_impl_plan {
    cnt_impl_level *level; /* that refuses; or else one where the caller's reserve was too small */
    cnt_impl_cell *cell;   /* the caller's reserve that ends the path, or NULL */
    uint64_t value;        /* of that reserve afterwards */
    cnt_impl_level *sampled; /* the first level at which [policy] has a choice to make, or NULL */
    size_t depth;
    uint64_t words[CNT_QUOTA_MAX_DEPTH];
} cnt_impl_plan;

/* Whether a cnt_approx may refuse on a view that is taken after this call. That leaves out all
 * reserves, but it may not refuse for its caller's own or a finished thread's. While one thread has
 * all locks, others may have finished that no exit has counted yet. */
static bool cnt_impl_plan_may_overlook_reserves(const cnt_impl_level *c) {
    cnt_impl_runtime *home = cnt_impl_runtime_of(&c->place);
    return !home ||
           (!cnt_impl_reserve_own(c) && !cnt_impl_lock_all_taken(home) &&
            CNT_IMPL_LOAD(&c->ledger.exits, ACQUIRE) == CNT_IMPL_LOAD(&home->open.exits, RELAXED));
}

/* Judges an operation that does not simply fit this word of a level. */
static cnt_impl_outcome cnt_impl_plan_judge(const cnt_impl_level *c, uint64_t word, uint64_t n,
                                            bool add) {
    bool steals = cnt_impl_flavour_of(c)->steals;
    if (!word || (!add && cnt_impl_flavour_is_quota(c)))
        return CNT_IMPL_UNSURE;
    if (word & CNT_IMPL_CLOSED)
        return CNT_IMPL_REFUSED;
    if ((word & CNT_IMPL_BLOCKED) && cnt_impl_level_is_surely_current(c)) {
        if (cnt_impl_level_may_barge(CNT_IMPL_LOAD(&c->ledger.strict_from, RELAXED))) {
            if (cnt_impl_level_fits(c, word & ~CNT_IMPL_BLOCKED, n, true, true))
                return CNT_IMPL_FITS;
        } else if (!(~cnt_impl_level_word(c) & (CNT_IMPL_BLOCKED | CNT_IMPL_AWAITED))) {
            return CNT_IMPL_REFUSED; /* by a word that is no older than the generation */
        }
    }
    if (!steals && !cnt_impl_plan_may_overlook_reserves(c))
        return CNT_IMPL_UNSURE;
    /* It is refused if it does not fit however the reserves stand. */
    cnt_impl_view view = cnt_impl_level_view(c);
    int64_t hidden = steals ? view.reserved : 0;
    bool refused = add ? n > (uint64_t)view.limit || (int64_t)n > view.limit - view.claim + hidden
                       : (int64_t)n > view.claim - view.reserved + hidden;
    if (refused && !(view.word & CNT_IMPL_LOCKED))
        return CNT_IMPL_REFUSED;
    bool fits_now = cnt_impl_level_fits(c, view.word, n, add, cnt_impl_flavour_is_quota(c));
    return fits_now ? CNT_IMPL_CONFLICT : CNT_IMPL_UNSURE;
}

/* Adds the words from c up to a plan that has `depth` of them, until the caller's reserve ends it.
 * Where it is unsure it goes on, as an ancestor may yet refuse. A `quick` plan calls no function,
 * so that it stays in registers: it gives up at a word to repair or judge, or a sample to take. */
CNT_IMPL_INLINE cnt_impl_outcome cnt_impl_plan_make(cnt_impl_plan *plan, size_t depth,
                                                    cnt_impl_level *c, uint64_t n, bool add,
                                                    bool quota, bool quick) {
    bool unsure = false;
    plan->level = plan->sampled = NULL;
    plan->cell = NULL;
    plan->value = 0;
    for (plan->depth = depth; c; c = c->parent) {
        uint64_t word = CNT_IMPL_LOAD(&c->word, ACQUIRE);
        cnt_impl_cell *cell =
            CNT_IMPL_UNLIKELY(word & CNT_IMPL_ALONE) ? NULL : cnt_impl_reserve_cell(c);
        if (CNT_IMPL_LIKELY(cell != NULL) && quota &&
            cnt_impl_limit_fits_plain(cell, n, add, &plan->value) &&
            CNT_IMPL_LIKELY(CNT_IMPL_LOAD(&cell->flags, RELAXED) != CNT_IMPL_REVOKED)) {
            plan->cell = cell;
            break;
        }
        bool reserved = cell && CNT_IMPL_LOAD(&cell->size, RELAXED);
        if (!quick && (word & CNT_IMPL_MARKED))
            word = cnt_impl_level_unmark(c);
        if (!quick && add && (word & CNT_IMPL_TRACKED))
            cnt_impl_ledger_unmark_peak(c);
        if (CNT_IMPL_UNLIKELY(!cnt_impl_level_fits(c, word, n, add, quota))) {
            bool full = add && cnt_impl_limit_is_full(word, n, quota);
            if (quick && !full)
                return word & CNT_IMPL_MARKED ? CNT_IMPL_CONFLICT : CNT_IMPL_UNSURE;
            cnt_impl_outcome outcome =
                full ? CNT_IMPL_REFUSED : cnt_impl_plan_judge(c, word, n, add);
            if (outcome == CNT_IMPL_REFUSED || (reserved && !plan->level))
                plan->level = c;
            if (outcome == CNT_IMPL_REFUSED || outcome == CNT_IMPL_CONFLICT)
                return outcome;
            unsure |= outcome == CNT_IMPL_UNSURE;
        }
        if (CNT_IMPL_UNLIKELY(cnt_impl_policy_is_due(c)) ||
            (reserved && cnt_impl_policy_redraws(cell, n))) {
            if (quick)
                return CNT_IMPL_UNSURE;
            plan->sampled = plan->sampled ? plan->sampled : c;
        }
        plan->words[plan->depth++] = word;
    }
    return unsure ? CNT_IMPL_UNSURE : CNT_IMPL_FITS;
}

/* Whether one CAS will do: on a root, unless an acquire may have to raise its peak. */
CNT_IMPL_INLINE bool cnt_impl_plan_is_one_word(const cnt_impl_level *c, uint64_t word, bool add) {
    return CNT_IMPL_LIKELY(!c->parent) && CNT_IMPL_LIKELY(!(add && (word & CNT_IMPL_TRACKED)));
}

CNT_IMPL_INLINE bool cnt_impl_plan_change_root(cnt_impl_level *c, uint64_t word, uint64_t n,
                                               bool add, bool quota) {
    /* A plug-in that is handed a counter that its host has used must not become its home. */
    if (add && CNT_IMPL_UNLIKELY(!cnt_impl_runtime_of(&c->place)))
        cnt_impl_usage_set_home(&c->place, &cnt_impl_here);
    cnt_impl_policy_count(c);
    CNT_IMPL_EVENT(shared_write);
    return CNT_IMPL_CAS(&c->word, &word, cnt_impl_level_moved(word, n, add, quota));
}

/* Includes a level's word. If an ancestor's has changed but still fits, a second try is cheaper
 * than taking back the marks below it. A new peak comes after the word, so that a take of the peak,
 * which locks that, would abort the operation. */
CNT_IMPL_INLINE bool cnt_impl_plan_mark_level(cnt_impl_mcas *op, cnt_impl_level *c, uint64_t word,
                                              uint64_t n, bool add, bool ancestor) {
    uint64_t after = cnt_impl_level_moved(word, n, add, true);
    cnt_impl_policy_count(c);
    if (CNT_IMPL_UNLIKELY(!cnt_impl_mcas_mark(op, &c->word, &word, after))) {
        after = cnt_impl_level_moved(word, n, add, true);
        if (!ancestor || !cnt_impl_level_fits(c, word, n, add, true) ||
            !cnt_impl_mcas_mark(op, &c->word, &word, after))
            return false;
    }
    if (!add || CNT_IMPL_LIKELY(!(after & CNT_IMPL_TRACKED)))
        return true;
    uint64_t claim = cnt_impl_level_claim_of(c, after, true);
    uint64_t peak = CNT_IMPL_LOAD(&c->ledger.peak, RELAXED);
    return !(peak & CNT_IMPL_MARKED) && ((int64_t)claim <= (int64_t)peak ||
                                         cnt_impl_mcas_mark(op, &c->ledger.peak, &peak, claim));
}

/* Includes the caller's reserve. The mark is a plain store, by the protocol of
 * cnt_impl_limit_try_plain: a thief finds it and decides the operation, or we see the thief. */
CNT_IMPL_INLINE bool cnt_impl_plan_mark_cell(cnt_impl_mcas *op, cnt_impl_cell *cell,
                                             uint64_t value) {
    cnt_impl_mcas_describe(op, &cell->value, CNT_IMPL_LOAD(&cell->value, RELAXED), value);
    /* Release: pairs with cnt_impl_cell_decide, for the descriptor. */
    CNT_IMPL_STORE(&cell->mark, op->mark, RELEASE);
    CNT_IMPL_LIGHT_FENCE();
    return CNT_IMPL_LIKELY(!CNT_IMPL_LOAD(&cell->flags, RELAXED)) || cnt_impl_cell_confirm(cell);
}

/* Carries out a plan of at least one word. Once a release has taken effect its quota may be freed,
 * as soon as the descriptor is. */
CNT_IMPL_INLINE cnt_impl_outcome cnt_impl_plan_change_path(const cnt_impl_plan *plan, size_t depth,
                                                           cnt_impl_level *c, uint64_t n,
                                                           bool add) {
    cnt_impl_mcas op;
    size_t i = 0;
    if (CNT_IMPL_UNLIKELY(!cnt_impl_mcas_begin(&op, cnt_impl_runtime_of(&c->place))))
        return CNT_IMPL_NO_DESCRIPTOR;
    while (CNT_IMPL_LIKELY(cnt_impl_plan_mark_level(&op, c, plan->words[i], n, add, i > 0)) &&
           ++i < depth)
        c = c->parent;
    if (CNT_IMPL_UNLIKELY(i < depth ||
                          (plan->cell && !cnt_impl_plan_mark_cell(&op, plan->cell, plan->value)) ||
                          !cnt_impl_mcas_commit(&op))) {
        cnt_impl_mcas_end(&op, false);
        return CNT_IMPL_CONFLICT;
    }
    if (plan->cell) /* Release: as in cnt_impl_limit_try_plain. */
        CNT_IMPL_STORE(&plan->cell->value, plan->value, RELEASE);
    cnt_impl_mcas_end(&op, true);
    return CNT_IMPL_DONE;
}

/* Carries out any plan that fits. */
static cnt_impl_outcome cnt_impl_plan_carry_out(const cnt_impl_plan *plan, cnt_impl_level *c,
                                                uint64_t n, bool add, bool quota) {
    if (plan->depth && !cnt_impl_plan_is_one_word(c, plan->words[0], add))
        return cnt_impl_plan_change_path(plan, plan->depth, c, n, add);
    bool done = plan->depth ? cnt_impl_plan_change_root(c, plan->words[0], n, add, quota)
                            : cnt_impl_limit_try_plain(plan->cell, n, add, true);
    return done ? CNT_IMPL_DONE : CNT_IMPL_CONFLICT;
}

/* [heap] Waiters in FIFO order --------------------------------------------------------------------
 *
 * A wait queue is a pairing heap by ticket, as a waiter that comes from a child may be earlier than
 * those in it. A latecomer hangs under the one before, so a plain queue takes constant time at any
 * length. This section owns the waiters' links, and the lock of their tree guards those. */

/* Joins two heaps, whose tops have no siblings. */
static cnt_impl_waiter *cnt_impl_heap_meld(cnt_impl_waiter *a, cnt_impl_waiter *b) {
    if (!a || !b)
        return a ? a : b;
    cnt_impl_waiter *top = a->ticket < b->ticket ? a : b, *under = top == a ? b : a;
    CNT_IMPL_EVENT(step);
    under->before = top;
    under->sibling = top->child;
    if (under->sibling)
        under->sibling->before = under;
    top->child = under;
    return top;
}

/* Takes the first heap off a list of siblings. */
static cnt_impl_waiter *cnt_impl_heap_detach(cnt_impl_waiter **siblings) {
    cnt_impl_waiter *heap = *siblings;
    if (heap) {
        *siblings = heap->sibling;
        heap->sibling = NULL;
    }
    return heap;
}

/* Makes one heap of a list of siblings: in pairs from the front, and then those from the back. */
static cnt_impl_waiter *cnt_impl_heap_meld_all(cnt_impl_waiter *siblings) {
    cnt_impl_waiter *pairs = NULL, *all = NULL;
    while (siblings) {
        cnt_impl_waiter *pair = cnt_impl_heap_detach(&siblings);
        pair = cnt_impl_heap_meld(pair, cnt_impl_heap_detach(&siblings));
        pair->sibling = pairs;
        pairs = pair;
    }
    while (pairs)
        all = cnt_impl_heap_meld(all, cnt_impl_heap_detach(&pairs));
    return all;
}

static void cnt_impl_heap_add(cnt_impl_heap *heap, cnt_impl_waiter *waiter) {
    bool latest = !heap->last || heap->last->ticket < waiter->ticket;
    waiter->child = waiter->sibling = NULL;
    if (latest && heap->last)
        cnt_impl_heap_meld(heap->last, waiter);
    else
        heap->first = cnt_impl_heap_meld(heap->first, waiter);
    if (latest)
        heap->last = waiter;
}

static void cnt_impl_heap_remove(cnt_impl_heap *heap, cnt_impl_waiter *waiter) {
    cnt_impl_waiter *before = waiter->before;
    if (heap->last == waiter)
        heap->last = NULL;
    if (heap->first == waiter) {
        heap->first = NULL;
    } else {
        *(before->child == waiter ? &before->child : &before->sibling) = waiter->sibling;
        if (waiter->sibling)
            waiter->sibling->before = before;
    }
    heap->first = cnt_impl_heap_meld(heap->first, cnt_impl_heap_meld_all(waiter->child));
}

/* Removes the earliest waiter, if there is one. */
static cnt_impl_waiter *cnt_impl_heap_take(cnt_impl_heap *heap) {
    cnt_impl_waiter *first = heap->first;
    if (first)
        cnt_impl_heap_remove(heap, first);
    return first;
}

/* [callback] Calling the functions of requests that have been answered ----------------------------
 *
 * It owns each thread's list of the requests that its calls have decided, which only that thread
 * touches. They are called in order once it holds no lock, and never one inside another. */

typedef struct cnt_impl_callbacks {
    cnt_impl_waiter *first, *last; /* linked as siblings */
    bool running;
} cnt_impl_callbacks;

#ifndef CNT_IMPL_MODEL
static CNT_IMPL_THREAD_LOCAL cnt_impl_callbacks cnt_impl_callback_due CNT_IMPL_TLS_MODEL;
#endif

static void cnt_impl_callback_add(cnt_impl_waiter *waiter) {
    cnt_impl_callbacks *due = &cnt_impl_callback_due;
    waiter->sibling = NULL;
    *(due->first ? &due->last->sibling : &due->first) = waiter;
    due->last = waiter;
}

/* The functions run shielded: cancelling the thread in one would lose the rest. */
static void cnt_impl_callback_run(void) {
    cnt_impl_callbacks *due = &cnt_impl_callback_due;
    if (!due->first || due->running)
        return;
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    due->running = true;
    for (cnt_impl_waiter *waiter; (waiter = due->first);) {
        due->first = waiter->sibling;
        waiter->done(waiter->context, waiter->status);
    }
    due->running = false;
    cnt_impl_os_unshield(saved);
}

/* [tree] The lock of a tree of levels -------------------------------------------------------------
 *
 * It is the keyed lock of the root's address, so it is private to the tree and outlives every
 * level. Its holder wakes threads and calls functions only after it has unlocked. The section owns
 * the mutex of each sleeping thread, which guards whether that has been signalled. */

/* A thread in cnt_acquire or cnt_drain. */
typedef struct cnt_impl_sleeper {
    cnt_impl_waiter waiter;
    cnt_impl_os_mutex mutex;
    cnt_impl_os_condition wake;
    struct cnt_impl_sleeper *next; /* in the list of the thread that is to wake it */
    bool answered;                 /* when it was put there, so it need not lock the tree again */
    bool signalled;
} cnt_impl_sleeper;

/* One thread's critical section in a tree. */
typedef struct cnt_impl_tree {
    cnt_impl_guard guard;
    const cnt_impl_waiter *caller; /* that thread's own waiter, which needs no telling */
    cnt_impl_sleeper *to_wake, **end;
    bool calls; /* it has answered a request whose function is to be called */
} cnt_impl_tree;

/* Without `wait` it returns false if the lock is taken. */
static bool cnt_impl_tree_lock_root(cnt_impl_tree *tree, cnt_impl_runtime *home, const void *root,
                                    bool wait) {
    tree->caller = NULL;
    tree->to_wake = NULL;
    tree->end = &tree->to_wake;
    tree->calls = false;
    return cnt_impl_lock_key(&tree->guard, home, root, wait);
}

static bool cnt_impl_tree_lock(cnt_impl_tree *tree, cnt_impl_level *c, bool wait) {
    cnt_impl_usage_check(&c->place);
    return cnt_impl_tree_lock_root(tree, cnt_impl_runtime_adopt(&c->place), cnt_impl_level_root(c),
                                   wait);
}

/* Has a waiter's thread woken at the unlock, unless it is awake or will be. */
static void cnt_impl_tree_wake(cnt_impl_tree *tree, cnt_impl_waiter *waiter) {
    cnt_impl_sleeper *sleeper = (cnt_impl_sleeper *)waiter->context;
    if (waiter == tree->caller || waiter->woken)
        return;
    waiter->woken = true;
    sleeper->answered = waiter->status != CNT_PENDING;
    sleeper->next = NULL;
    *tree->end = sleeper;
    tree->end = &sleeper->next;
}

/* A caller that holds every lock calls the functions when it has dropped them all. */
static void cnt_impl_tree_unlock(cnt_impl_tree *tree) {
    cnt_impl_lock_release_key(&tree->guard);
    for (cnt_impl_sleeper *sleeper = tree->to_wake, *next; sleeper; sleeper = next) {
        next = sleeper->next;
        cnt_impl_os_mutex_lock(&sleeper->mutex);
        sleeper->signalled = true;
        cnt_impl_os_condition_wake(&sleeper->wake);
        cnt_impl_os_mutex_unlock(&sleeper->mutex);
    }
    if (tree->calls && !tree->guard.had_all)
        cnt_impl_callback_run();
}

/* Locks the tree, and the words of c and its ancestors. */
static void cnt_impl_tree_begin(cnt_impl_tree *tree, cnt_impl_level *c, unsigned kind) {
    cnt_impl_flavour_assume(c, kind);
    cnt_impl_tree_lock(tree, c, true);
    cnt_impl_level_lock_path(c);
}

/* Opens the words from c up to just below `stop`. */
static void cnt_impl_tree_open_path(cnt_impl_level *c, const cnt_impl_level *stop) {
    for (cnt_impl_level *parent; c != stop; c = parent) {
        parent = c->parent; /* once it is open, c may be destroyed */
        if (CNT_IMPL_DEBUG)
            cnt_impl_reserve_audit(c);
        cnt_impl_level_open(c);
    }
}

static void cnt_impl_tree_end(cnt_impl_tree *tree, cnt_impl_level *c) {
    cnt_impl_tree_open_path(c, NULL);
    cnt_impl_tree_unlock(tree);
}

/* [sweep] Revoking reserves, with the lock dropped for the barrier --------------------------------
 *
 * The barrier takes much longer than all else that a thief does, so that is where it is likely to
 * be preempted. Here it then holds no lock, and others can go on or take over. This section owns a
 * root's count of such rounds, under the tree's lock. docs/theft.md has the argument. */

/* Decides the reserves at and below a level that have just been revoked. If any is `live`, it drops
 * the lock for the barrier; without `wait` it may fail to get that back, and returns false. The
 * barrier does not cover what a later round revokes meanwhile, so then it decides none. */
static bool cnt_impl_sweep_decide(cnt_impl_guard *guard, cnt_impl_level *top, bool live,
                                  bool wait) {
    cnt_impl_level *root = cnt_impl_level_root(top);
    uint64_t round = root->ledger.rounds += live;
    if (live) {
        cnt_impl_lock_release_key(guard);
        cnt_impl_fence_all_threads(guard->home);
        if (!cnt_impl_lock_key(guard, guard->home, guard->key, wait))
            return false;
    }
    for (cnt_impl_level *at = top; at && round == root->ledger.rounds;
         at = cnt_impl_ledger_next(top, at, CNT_IMPL_RESERVES)) {
        for (cnt_impl_cell *cell = cnt_impl_cell_at(&at->ledger.cells); cell;
             cell = cnt_impl_cell_at(&cell->next)) {
            if (cnt_impl_cell_is_revoked(cell))
                cnt_impl_cell_decide(cell, guard->home);
        }
    }
    return true;
}

/* Revokes the reserves of one level that have not been used since the last sweep, and gives the
 * others their second chance. Returns whether that needs a fence. */
static bool cnt_impl_sweep_revoke_idle(cnt_impl_level *c) {
    bool live = false;
    for (cnt_impl_cell *cell = cnt_impl_cell_at(&c->ledger.cells); cell;
         cell = cnt_impl_cell_at(&cell->next)) {
        uint64_t used = CNT_IMPL_LOAD(&cell->flags, RELAXED) & CNT_IMPL_SELF_FENCING;
        if (!CNT_IMPL_CAS(&cell->flags, &used, used | CNT_IMPL_IDLE_CANDIDATE))
            live |= cnt_impl_theft_revoke(c, cell);
    }
    return live;
}

static bool cnt_impl_sweep_has_taken(const cnt_impl_cell *cell) {
    return cnt_impl_cell_is_revoked(cell) && cnt_impl_reserve_is_final(cell);
}

/* Takes the idle reserves of c's tree. That is optional, so it gives up if the lock is taken. */
static void cnt_impl_sweep_idle(cnt_impl_level *c) {
    cnt_impl_level *root = cnt_impl_level_root(c);
    cnt_impl_tree tree;
    bool live = false;
    if (!cnt_impl_tree_lock(&tree, root, false))
        return;
    CNT_IMPL_STORE(&root->ledger.reclaim_pressure, 0, RELAXED);
    for (cnt_impl_level *at = root; at; at = cnt_impl_ledger_next(root, at, CNT_IMPL_RESERVES))
        live |= cnt_impl_sweep_revoke_idle(at);
    if (live && cnt_impl_flavour_of(root)->by_signal && !cnt_impl_fence_is_quick(tree.guard.home)) {
        cnt_impl_theft_fence(root); /* the signals go by the list, which needs the lock */
        live = false;
    }
    if (!cnt_impl_sweep_decide(&tree.guard, root, live, false))
        return;
    for (cnt_impl_level *at = root, *next; at; at = next) {
        next = cnt_impl_ledger_next(root, at, CNT_IMPL_RESERVES);
        cnt_impl_reserve_collect_if(at, cnt_impl_sweep_has_taken);
        cnt_impl_policy_note_sweep(at);
    }
    /* Collecting locks the word of a limit. */
    bool locked = !cnt_impl_flavour_is_quota(root) && cnt_impl_level_is_locked(root);
    cnt_impl_tree_end(&tree, locked ? root : NULL);
}

/* Notes work that the reserves in c's tree have caused, and takes the idle ones if it is time. */
static void cnt_impl_sweep_after(cnt_impl_level *c, uint64_t work) {
    if (cnt_impl_policy_add_pressure(c, work))
        cnt_impl_sweep_idle(c);
}

/* [queue] Who waits where -------------------------------------------------------------------------
 *
 * A waiter starts in the heap of its own quota. If it is first there and fits, it passes on to the
 * parent's heap, and at the root it is granted. Each level lets one waiter pass at a time, so a
 * change examines only the first in each heap on its own path. A first that does not fit blocks its
 * level. All reserves below that were stolen in finding so, and none is lent while it waits. So
 * each release that could help comes to the lock, and serves the path before it leaves.
 *
 * That is direct handoff, which costs a context switch for each grant. Where barging is allowed, a
 * sleeping thread that fits is only woken, and competes when it runs.
 *
 * This section owns each level's heaps and the waiters in them. The tree's lock guards them. */

/* From here on the waiter's quota may be gone, unless the answer is units. */
static void cnt_impl_queue_answer(cnt_impl_tree *tree, cnt_impl_waiter *waiter, cnt_status status) {
    waiter->status = status;
    if (!waiter->done) {
        cnt_impl_tree_wake(tree, waiter);
    } else if (waiter != tree->caller) {
        cnt_impl_callback_add(waiter);
        tree->calls = true;
    }
}

static void cnt_impl_queue_put(cnt_impl_level *c, cnt_impl_waiter *waiter) {
    waiter->at = c;
    cnt_impl_heap_add(waiter->drain ? &c->ledger.drains : &c->ledger.waiters, waiter);
}

/* Takes a waiter out of the heap that it has reached, and undoes its passes from c up. */
static void cnt_impl_queue_recall(cnt_impl_level *c, cnt_impl_waiter *waiter) {
    cnt_impl_level *at = waiter->at;
    cnt_impl_heap_remove(waiter->drain ? &at->ledger.drains : &at->ledger.waiters, waiter);
    for (; c != at; c = c->parent)
        c->ledger.passed = NULL;
}

/* Locks the words on a waiter's path, and takes it out of the queue. */
static void cnt_impl_queue_dismiss(cnt_impl_waiter *waiter) {
    cnt_impl_level_lock_path(waiter->quota);
    cnt_impl_queue_recall(waiter->quota, waiter);
    cnt_impl_ledger_recount(waiter->quota, CNT_IMPL_WAITERS, false);
    for (cnt_impl_level *at = waiter->quota; at && waiter->done; at = at->parent)
        at->ledger.requests--;
    *waiter->back = waiter->next;
    if (waiter->next)
        waiter->next->back = waiter->back;
}

/* The waiter that may pass a level whose word is locked now, or NULL. The one that has passed comes
 * back if an earlier one has arrived, or its room has gone. */
static cnt_impl_waiter *cnt_impl_queue_next_to_pass(cnt_impl_tree *tree, cnt_impl_level *c) {
    cnt_impl_waiter *first = c->ledger.waiters.first, *passed = c->ledger.passed;
    if (passed) {
        if (!(first && first->ticket < passed->ticket) && cnt_impl_theft_make_room(c, passed->n))
            return NULL;
        cnt_impl_queue_recall(c, passed);
        cnt_impl_queue_put(c, passed);
        first = c->ledger.waiters.first;
    }
    if (!first || !cnt_impl_theft_make_room(c, first->n))
        return NULL;
    if (first == tree->caller || c->ledger.requests || cnt_impl_level_reserved(c) ||
        !cnt_impl_level_may_barge(cnt_impl_level_strict_from(c)))
        return first;
    cnt_impl_tree_wake(tree, first);
    return NULL;
}

/* Moves waiters on, from c up to just below `stop`, and grants those that pass the root. A grant
 * changes the levels on its own path, so the search goes on from there. */
static void cnt_impl_queue_advance(cnt_impl_tree *tree, cnt_impl_level *c,
                                   const cnt_impl_level *stop) {
    while (c != stop) {
        CNT_IMPL_EVENT(step);
        cnt_impl_level_lock(c);
        cnt_impl_waiter *waiter = cnt_impl_queue_next_to_pass(tree, c);
        if (waiter && !c->parent) {
            c = waiter->quota;
            cnt_impl_queue_dismiss(waiter);
            cnt_impl_ledger_charge(c, NULL, (int64_t)waiter->n);
            cnt_impl_ledger_count_held(c, waiter->n, true);
            cnt_impl_queue_answer(tree, waiter, CNT_OK);
            continue;
        }
        if (waiter) {
            cnt_impl_queue_recall(c, waiter);
            c->ledger.passed = waiter;
            cnt_impl_queue_put(c->parent, waiter);
        }
        c = c->parent;
    }
}

/* After any change to the levels from c up, whose words are locked. Drains come first, as a grant
 * would keep them waiting. */
static void cnt_impl_queue_serve(cnt_impl_tree *tree, cnt_impl_level *c) {
    bool waited = false;
    for (cnt_impl_level *at = c; at; at = at->parent) {
        while (at->ledger.drains.first && !cnt_impl_level_claim(at)) {
            cnt_impl_waiter *drain = at->ledger.drains.first;
            cnt_impl_queue_dismiss(drain);
            cnt_impl_queue_answer(tree, drain, CNT_OK);
        }
        waited = waited || at->ledger.waiters.first || at->ledger.passed;
    }
    if (waited)
        cnt_impl_queue_advance(tree, c, NULL);
}

/* After a close or a lower limit: refuses, in order, the waiters at and below a level that ask for
 * more than `most`. It passes by each quota that has none, and requeues nobody. */
static void cnt_impl_queue_refuse_over(cnt_impl_tree *tree, cnt_impl_level *top, uint64_t most) {
    cnt_impl_heap refused = {NULL, NULL};
    cnt_impl_waiter *waiter, *following;
    if (!cnt_impl_level_count(top, CNT_IMPL_WAITERS) || top->ledger.largest <= most)
        return;
    uint64_t largest = 0;
    for (cnt_impl_level *at = top, *next; at; at = next) {
        next = cnt_impl_ledger_next(top, at, CNT_IMPL_WAITERS);
        if (at->ledger.largest <= most) {
            largest = cnt_impl_base_max(largest, at->ledger.largest);
            continue;
        }
        at->ledger.largest = most;
        for (waiter = at->ledger.direct; waiter; waiter = following) {
            CNT_IMPL_EVENT(step);
            following = waiter->next;
            if (waiter->n <= most) {
                largest = cnt_impl_base_max(largest, waiter->n);
            } else {
                cnt_impl_queue_dismiss(waiter);
                cnt_impl_heap_add(&refused, waiter);
            }
        }
    }
    top->ledger.largest = largest;
    cnt_status status = cnt_impl_ledger_verdict(top);
    while ((waiter = cnt_impl_heap_take(&refused))) {
        cnt_impl_queue_advance(tree, waiter->quota, top);
        cnt_impl_queue_answer(tree, waiter, status);
    }
}

/* Puts the caller's waiter in the queue of a quota whose words are locked, or answers it. */
static void cnt_impl_queue_enter(cnt_impl_tree *tree, cnt_impl_level *c, cnt_impl_waiter *waiter) {
    tree->caller = waiter;
    waiter->status =
        waiter->drain ? CNT_OK : cnt_impl_ledger_verdict(cnt_impl_ledger_obstacle(c, waiter->n));
    if (waiter->status != CNT_OK)
        return;
    waiter->status = CNT_PENDING;
    waiter->quota = c;
    waiter->home = tree->guard.home;
    waiter->root = tree->guard.key;
    waiter->ticket = cnt_impl_level_root(c)->ledger.tickets++;
    waiter->fork_generation = cnt_impl_level_generation(waiter->home);
    for (cnt_impl_level *at = c; at; at = at->parent) {
        /* Release: pairs with cnt_impl_level_is_current. */
        CNT_IMPL_STORE(&at->ledger.fork_generation, waiter->fork_generation, RELEASE);
        if (!cnt_impl_level_count(at, CNT_IMPL_WAITERS) || waiter->n > at->ledger.largest)
            at->ledger.largest = waiter->n;
        if (at->ledger.max_wait && !waiter->since)
            waiter->since = cnt_impl_os_now() + 1;
        at->ledger.requests += waiter->done != NULL;
    }
    waiter->back = &c->ledger.direct;
    waiter->next = c->ledger.direct;
    if (waiter->next)
        waiter->next->back = &waiter->next;
    c->ledger.direct = waiter;
    cnt_impl_ledger_recount(c, CNT_IMPL_WAITERS, true);
    if (waiter->drain)
        cnt_impl_theft_reclaim(c, 0, false);
    cnt_impl_queue_put(c, waiter);
    cnt_impl_queue_serve(tree, c);
}

/* Withdraws a waiter that is pending, and leaves the words of its quota's path locked. */
static void cnt_impl_queue_leave(cnt_impl_tree *tree, cnt_impl_waiter *waiter) {
    waiter->status = CNT_TIMEOUT;
    cnt_impl_queue_dismiss(waiter);
    cnt_impl_queue_serve(tree, waiter->quota);
}

/* For a destroy: answers whoever still waits for this quota itself, drains too. */
static void cnt_impl_queue_abandon(cnt_impl_tree *tree, cnt_impl_level *c) {
    cnt_impl_heap refused = {NULL, NULL};
    for (cnt_impl_waiter *waiter; (waiter = c->ledger.direct);) {
        cnt_impl_debug_require(waiter->done != NULL,
                               "a quota was destroyed while a call was waiting for it");
        cnt_impl_queue_dismiss(waiter);
        cnt_impl_heap_add(&refused, waiter);
    }
    while (refused.first)
        cnt_impl_queue_answer(tree, cnt_impl_heap_take(&refused), CNT_CLOSED);
    cnt_impl_queue_serve(tree, c->parent);
}

/* For a process in which only the caller is left, under all locks. */
static void cnt_impl_queue_forget(void) {
    CNT_IMPL_ADD(&cnt_impl_here.open.fork_generation, 1, RELAXED);
}

/* [locked] Adding and subtracting under the tree's lock -------------------------------------------
 *
 * It owns no state. Each function that returns a level gives the one that refuses, or NULL. */

/* The first of the locked levels from c up to just below `stop` at which no theft would get n. */
static cnt_impl_level *cnt_impl_locked_refuser(cnt_impl_level *c, const cnt_impl_level *stop,
                                               uint64_t n) {
    for (; c != stop; c = c->parent) {
        if (cnt_impl_level_is_closed(c) || n > cnt_impl_limit_of(c) ||
            (int64_t)n > cnt_impl_level_room(c) + cnt_impl_level_reserved(c) ||
            (cnt_impl_level_is_blocked(c) &&
             !cnt_impl_level_may_barge(cnt_impl_level_strict_from(c))))
            return c;
    }
    return NULL;
}

/* Makes the thefts that an acquire needs, and may drop the lock meanwhile. The words stay locked,
 * so that others spin for a while before they take over, and do not each make a barrier. */
static void cnt_impl_locked_steal_ahead(cnt_impl_tree *tree, cnt_impl_level *c, uint64_t n) {
    for (cnt_impl_level *at = c; at; at = at->parent) {
        if ((int64_t)n > cnt_impl_level_room(at) && !cnt_impl_locked_refuser(c, NULL, n)) {
            /* First, to stop lending while the lock is dropped; and once, if others take over. */
            if (!cnt_impl_policy_is_cooling(at))
                cnt_impl_policy_note_theft(at, cnt_impl_level_count(at, CNT_IMPL_RESERVES), n, 0);
            cnt_impl_sweep_decide(&tree->guard, at, cnt_impl_theft_revoke_below(at), true);
            cnt_impl_level_lock_path(c);
            cnt_impl_theft_take(at);
        }
    }
}

/* Adds n to the locked levels from c up to just below `stop`. */
static cnt_impl_level *cnt_impl_locked_admit(cnt_impl_level *c, const cnt_impl_level *stop,
                                             uint64_t n) {
    cnt_impl_level *refuser = cnt_impl_locked_refuser(c, stop, n);
    if (refuser)
        return refuser;
    for (cnt_impl_level *at = c; at != stop; at = at->parent) {
        if (!cnt_impl_theft_make_room(at, n))
            return at;
    }
    cnt_impl_ledger_charge(c, stop, (int64_t)n);
    return NULL;
}

/* Subtracts n from c, whose words are locked. */
static cnt_impl_level *cnt_impl_locked_withdraw(cnt_impl_level *c, uint64_t n) {
    if (!cnt_impl_flavour_is_quota(c)) {
        if ((int64_t)n > cnt_impl_level_central(c) && (int64_t)n <= cnt_impl_level_claim(c))
            cnt_impl_theft_reclaim(c, n, false);
        if ((int64_t)n > cnt_impl_level_central(c))
            return c;
    }
    cnt_impl_ledger_charge(c, NULL, -(int64_t)n);
    return NULL;
}

/* The textbook's slow path, under the lock, which it drops. The caller's reserve in `lender`, if
 * that is a level, goes back first, and a new one is drawn after. */
static cnt_impl_level *cnt_impl_locked_charge(cnt_impl_tree *tree, cnt_impl_level *c, uint64_t n,
                                              bool add, cnt_impl_level *lender) {
    cnt_impl_cell *cell = lender ? cnt_impl_reserve_cell(lender) : NULL;
    bool quota = cnt_impl_flavour_is_quota(c);
    cnt_impl_level_lock_path(c);
    if (add && lender && cnt_impl_reserve_own(lender))
        cnt_impl_policy_note_crowding(lender, n);
    uint64_t old = cell ? cnt_impl_reserve_collect(lender, cell) : 0;
    if (add && quota)
        cnt_impl_locked_steal_ahead(tree, c, n);
    if (add) /* a first waiter that was left to compete may have run out of time */
        cnt_impl_queue_serve(tree, c);
    cnt_impl_level *refuser =
        add ? cnt_impl_locked_admit(c, NULL, n) : cnt_impl_locked_withdraw(c, n);
    if (!refuser)
        cnt_impl_queue_serve(tree, c);
    else if (!cnt_impl_flavour_of(c)->steals)
        cnt_impl_theft_inherit(c); /* so that the next refusal needs no lock */
    for (cnt_impl_level *at = c; at && !refuser; at = at->parent)
        cnt_impl_policy_count(at);
    if (cell && !refuser)
        cnt_impl_policy_draw(lender, cell, n, old);
    cnt_impl_tree_end(tree, c);
    return refuser;
}

/* Exchanges the caller's reserve in a quota for a new one, under the lock, which it drops. Every
 * word stays open, so if the caller is preempted here, others only go without new reserves. */
static void cnt_impl_locked_redraw(cnt_impl_tree *tree, cnt_impl_level *lender, uint64_t n) {
    cnt_impl_cell *cell = cnt_impl_reserve_cell(lender);
    if (cell)
        cnt_impl_policy_draw(lender, cell, n, cnt_impl_reserve_collect(lender, cell));
    cnt_impl_tree_unlock(tree);
}

/* [charge] Adding and subtracting, where the caller's reserve will not do -------------------------
 *
 * It owns no state. An operation makes a plan and carries it out. It comes to the tree's lock if
 * the plan cannot tell or no descriptor is free, and for a new reserve if the lock happens to be
 * free. Each function returns the level that refuses, or NULL. */

/* Spins while a word is locked, for as long as a theft may take. A sleep would cost the caller its
 * turn behind every busy thread. */
static void cnt_impl_charge_await_opening(const cnt_impl_level *c) {
    uint64_t deadline = cnt_impl_os_deadline(CNT_IMPL_SECOND / 10000);
    while (cnt_impl_level_is_locked(c) && cnt_impl_os_now() < deadline)
        cnt_impl_os_spin(16);
}

/* Handles every case, after the outcome of a first attempt at the usual ones. */
static __attribute__((noinline)) cnt_impl_level *cnt_impl_charge_slowly(cnt_impl_level *c,
                                                                        uint64_t n, bool add,
                                                                        unsigned kind,
                                                                        cnt_impl_outcome outcome) {
    cnt_impl_level *lender = NULL;
    cnt_impl_plan plan;
    cnt_impl_tree tree;
    size_t descriptors = CNT_IMPL_DESCRIPTORS, conflicts = 0;
    bool quota = kind == CNT_IMPL_QUOTA, chosen = false, patient = CNT_IMPL_SPINS != 0;
    if (n - 1 >= CNT_LIMIT_MAX)
        return add ? cnt_impl_ledger_obstacle(c, n) : n ? c : NULL;
    if (!CNT_IMPL_LOAD(&c->word, ACQUIRE))
        cnt_impl_level_open_fresh(c, kind);
    while (outcome != CNT_IMPL_DONE) {
        /* If the other thread now makes several operations on cache lines that it has, both finish
         * sooner than if the lines are fetched for each. A call that keeps losing tries harder. */
        if (outcome == CNT_IMPL_CONFLICT) {
            CNT_IMPL_EVENT(conflict);
            cnt_impl_os_spin(conflicts++ < 4 ? 128 : 16);
        }
        if (outcome == CNT_IMPL_NO_DESCRIPTOR && !--descriptors &&
            cnt_impl_tree_lock(&tree, c, true))
            return cnt_impl_locked_charge(&tree, c, n, add, NULL);
        outcome = cnt_impl_plan_make(&plan, 0, c, n, add, quota, false);
        if (outcome == CNT_IMPL_REFUSED)
            return plan.level;
        if (outcome == CNT_IMPL_CONFLICT)
            continue;
        if (outcome == CNT_IMPL_UNSURE && patient &&
            cnt_impl_level_is_locked(cnt_impl_level_root(c))) {
            patient = false;
            cnt_impl_charge_await_opening(cnt_impl_level_root(c));
        } else if (plan.sampled && !chosen) {
            /* We plan again afterwards, as getting a cell may move our block, or count with cnt. */
            chosen = true;
            lender = cnt_impl_policy_sample(plan.sampled, n) ? plan.sampled : NULL;
            cnt_impl_sweep_after(c, 0);
            if (!lender || !cnt_impl_tree_lock(&tree, c, false))
                continue;
            if (!quota || outcome == CNT_IMPL_UNSURE)
                return cnt_impl_locked_charge(&tree, c, n, add, lender);
            cnt_impl_locked_redraw(&tree, lender, n);
        } else if (outcome == CNT_IMPL_FITS) {
            outcome = cnt_impl_plan_carry_out(&plan, c, n, add, quota);
        } else {
            /* We may have come only because the last holder had locked a word. To lock that again
             * would send the next thread to the lock too, and make a convoy. */
            cnt_impl_tree_lock(&tree, c, true);
            if (!(patient && cnt_impl_level_is_locked(cnt_impl_level_root(c))) &&
                cnt_impl_plan_make(&plan, 0, c, n, add, quota, false) == CNT_IMPL_UNSURE)
                return cnt_impl_locked_charge(&tree, c, n, add, lender ? lender : plan.level);
            cnt_impl_tree_unlock(&tree);
            /* Or room came just in time. Idle reserves must not keep a level so close to full. */
            cnt_impl_sweep_after(c, CNT_IMPL_NEEDLESS_LOCK);
        }
    }
    return NULL;
}

/* The first attempt on a quota that has a parent or is tracked, and whose own word fits. */
CNT_IMPL_INLINE cnt_impl_level *cnt_impl_charge_path(cnt_impl_level *c, uint64_t n, bool add,
                                                     uint64_t word) {
    cnt_impl_plan plan;
    plan.words[0] = word;
    cnt_impl_outcome outcome = cnt_impl_plan_make(&plan, 1, c->parent, n, add, true, true);
    if (outcome == CNT_IMPL_REFUSED)
        return plan.level;
    /* Most plans end at a reserve in the parent, and a depth that is known compiles to no loop. */
    if (CNT_IMPL_LIKELY(outcome == CNT_IMPL_FITS))
        outcome = plan.depth == 1 ? cnt_impl_plan_change_path(&plan, 1, c, n, add)
                                  : cnt_impl_plan_change_path(&plan, plan.depth, c, n, add);
    if (CNT_IMPL_LIKELY(outcome == CNT_IMPL_DONE))
        return NULL;
    return cnt_impl_charge_slowly(c, n, add, CNT_IMPL_QUOTA, outcome);
}

/* A copy for each direction, apart from the caller so that one CAS saves no registers. */
static __attribute__((noinline)) cnt_impl_level *
cnt_impl_charge_multi_word(cnt_impl_level *c, uint64_t n, bool add, uint64_t word) {
    return add ? cnt_impl_charge_path(c, n, true, word) : cnt_impl_charge_path(c, n, false, word);
}

CNT_IMPL_INLINE cnt_impl_level *cnt_impl_charge_attempt(cnt_impl_level *c, uint64_t n, bool add,
                                                        unsigned kind, bool quota) {
    uint64_t word = CNT_IMPL_LOAD(&c->word, ACQUIRE);
    if (!cnt_impl_level_fits(c, word, n, add, quota) ||
        CNT_IMPL_UNLIKELY(cnt_impl_policy_is_due(c)) ||
        (CNT_IMPL_UNLIKELY(!(word & CNT_IMPL_ALONE)) && cnt_impl_reserve_own(c)))
        return cnt_impl_charge_slowly(c, n, add, kind, CNT_IMPL_UNSURE);
    if (quota && !cnt_impl_plan_is_one_word(c, word, add))
        return cnt_impl_charge_multi_word(c, n, add, word);
    if (CNT_IMPL_LIKELY(cnt_impl_plan_change_root(c, word, n, add, quota)))
        return NULL;
    return cnt_impl_charge_slowly(c, n, add, kind, CNT_IMPL_CONFLICT);
}

CNT_IMPL_API cnt_impl_level *cnt_impl_charge_add(cnt_impl_level *c, uint64_t n, unsigned kind) {
    if (CNT_IMPL_UNLIKELY(kind != CNT_IMPL_QUOTA))
        return cnt_impl_charge_attempt(c, n, true, kind, false);
    cnt_impl_level *refuser = cnt_impl_charge_attempt(c, n, true, kind, true);
    if (CNT_IMPL_DEBUG && !refuser)
        cnt_impl_ledger_count_held(c, n, true);
    return refuser;
}

CNT_IMPL_API cnt_impl_level *cnt_impl_charge_sub(cnt_impl_level *c, uint64_t n, unsigned kind) {
    if (CNT_IMPL_UNLIKELY(kind != CNT_IMPL_QUOTA))
        return cnt_impl_charge_attempt(c, n, false, kind, false);
    return cnt_impl_ledger_count_held(c, n, false)
               ? cnt_impl_charge_attempt(c, n, false, kind, true)
               : c;
}

/* [limit] Making, reading, resizing and destroying limits and quotas ------------------------------
 *
 * It owns each level's limit and cap, which change under the tree's lock. */

static __attribute__((noinline)) uint64_t cnt_impl_limit_read_locked(cnt_impl_level *c) {
    cnt_impl_tree tree;
    uint64_t visited;
    cnt_impl_tree_lock(&tree, c, true);
    uint64_t value = cnt_impl_reserve_value(c, &visited);
    cnt_impl_tree_unlock(&tree);
    if (visited)
        cnt_impl_sweep_after(c, 2 * visited);
    return value;
}

CNT_IMPL_API uint64_t cnt_impl_limit_read(const cnt_impl_level *c) {
    if (!cnt_impl_usage_check(&c->place))
        return 0;
    cnt_impl_view view = cnt_impl_level_view(c);
    if (!(view.word & CNT_IMPL_LOCKED) && !view.reserved)
        return cnt_impl_level_positive(view.claim);
    return cnt_impl_limit_read_locked((cnt_impl_level *)cnt_impl_base_unconst(c));
}

CNT_IMPL_API cnt_status cnt_impl_limit_resize(cnt_impl_level *c, uint64_t limit, unsigned kind) {
    cnt_impl_tree tree;
    if (limit > CNT_LIMIT_MAX)
        return CNT_TOO_LARGE;
    cnt_impl_tree_begin(&tree, c, kind);
    cnt_impl_cell *cell = cnt_impl_reserve_own(c);
    if (cell && cnt_impl_level_claim(c) > (int64_t)limit)
        cnt_impl_reserve_collect(c, cell);
    if (cnt_impl_level_claim(c) > (int64_t)limit)
        cnt_impl_theft_reclaim(c, 0, true);
    /* What a cnt_approx cannot take, it stops: each owner returns it at its next update. */
    if (cnt_impl_level_claim(c) > (int64_t)limit)
        cnt_impl_theft_revoke_below(c);
    if (limit > cnt_impl_limit_of(c))
        cnt_impl_policy_note_raise(c);
    /* Release: whoever reads the new limit also finds the old reserves revoked. */
    CNT_IMPL_STORE(&c->limit, limit, RELEASE);
    cnt_impl_queue_refuse_over(&tree, c, limit);
    cnt_impl_queue_serve(&tree, c);
    cnt_impl_tree_end(&tree, c);
    return CNT_OK;
}

/* Makes the level a fresh root. A ledger that was never written needs no wiping. */
CNT_IMPL_INLINE void cnt_impl_limit_reset(cnt_impl_level *c, unsigned kind, uint64_t limit,
                                          bool ledger) {
    size_t size = sizeof c->ledger;
    memset((void *)c, 0, offsetof(cnt_impl_level, ledger));
    __asm__("" : "+r"(size)); /* or gcc uses a string instruction, which takes five times as long */
    if (ledger)
        memset((void *)&c->ledger, 0, size);
    CNT_IMPL_STORE(&c->place.home, kind, RELAXED);
    CNT_IMPL_STORE(&c->limit, limit, RELAXED);
    CNT_IMPL_STORE(&c->ledger.form, CNT_IMPL_FORM(CNT_IMPL_FORM_LIMIT), RELAXED);
}

/* CNT_DEBUG leaves the word fresh, so as to learn of the first use. */
CNT_IMPL_INLINE cnt_status cnt_impl_limit_init(cnt_impl_level *c, unsigned kind, uint64_t limit) {
    cnt_impl_usage_check_init(&c->place);
    cnt_impl_limit_reset(c, kind, limit, true);
    if (CNT_IMPL_UNLIKELY(limit > CNT_LIMIT_MAX))
        return CNT_TOO_LARGE;
    if (!CNT_IMPL_DEBUG) {
        uint64_t spare;
        CNT_IMPL_STORE(&c->word, cnt_impl_level_first_word(limit, kind, &spare), RELAXED);
        CNT_IMPL_STORE(&c->ceiling, spare + 1, RELAXED);
    }
    return CNT_OK;
}

/* Takes a level out of its tree, and gives the parent what it still held. Live reserves need no
 * fence, as no update runs. Only a release that a drain has counted may be ending: we wait for its
 * multi-word CAS, with no lock held, and it can settle a cell that we wipe. The functions of
 * requests come last, as they may free the level. */
static __attribute__((noinline)) void cnt_impl_limit_unlink(cnt_impl_level *c, unsigned kind) {
    cnt_impl_level *parent = c->parent;
    uint64_t word = cnt_impl_level_load(c);
    bool calls = false;
    if (cnt_impl_word_take(&c->ledger.helped))
        cnt_impl_mcas_await(cnt_impl_runtime_of(&c->place), &c->word);
    if (word && !(word & CNT_IMPL_ALONE)) {
        cnt_impl_tree tree;
        cnt_impl_tree_begin(&tree, c, kind);
        cnt_impl_reserve_collect_if(c, cnt_impl_reserve_is_any);
        cnt_impl_queue_abandon(&tree, c);
        calls = tree.calls && !tree.guard.had_all;
        tree.calls = false;
        cnt_impl_tree_end(&tree, parent);
    }
    uint64_t held = cnt_impl_level_positive(cnt_impl_level_claim(c));
    cnt_impl_slot_vacate(&c->place, CNT_IMPL_CELL);
    cnt_impl_limit_reset(c, kind, cnt_impl_limit_of(c), true);
    if (parent && held)
        cnt_impl_charge_slowly(parent, held, false, CNT_IMPL_QUOTA, CNT_IMPL_UNSURE);
    if (calls)
        cnt_impl_callback_run();
}

/* Whether the level was never locked and holds nothing, and nothing leads to it, as is usual for a
 * quota that was made for one request. */
CNT_IMPL_INLINE bool cnt_impl_limit_is_idle(const cnt_impl_level *c, bool quota) {
    uint64_t word = CNT_IMPL_LOAD(&c->word, ACQUIRE);
    return (word & CNT_IMPL_ALONE) && !CNT_IMPL_LOAD(&c->ledger.helped, RELAXED) &&
           !CNT_IMPL_LOAD(&c->version, RELAXED) && !cnt_impl_part_slot(&c->place) &&
           !cnt_impl_level_claim_of(c, word, quota);
}

CNT_IMPL_INLINE void cnt_impl_limit_destroy(cnt_impl_level *c, unsigned kind) {
    if (CNT_IMPL_DEBUG ? cnt_impl_usage_check(&c->place)
                       : !cnt_impl_limit_is_idle(c, kind == CNT_IMPL_QUOTA))
        cnt_impl_limit_unlink(c, kind);
    else
        cnt_impl_limit_reset(c, kind, cnt_impl_limit_of(c), CNT_IMPL_DEBUG);
}

CNT_IMPL_API cnt_status cnt_approx_init(cnt_approx *c, uint64_t limit) {
    return cnt_impl_limit_init(&c->core, CNT_IMPL_APPROX, limit);
}
CNT_IMPL_API cnt_status cnt_exact_init(cnt_exact *c, uint64_t limit) {
    return cnt_impl_limit_init(&c->core, CNT_IMPL_EXACT, limit);
}
CNT_IMPL_API void cnt_approx_destroy(cnt_approx *c) {
    cnt_impl_limit_destroy(&c->core, CNT_IMPL_APPROX);
}
CNT_IMPL_API void cnt_exact_destroy(cnt_exact *c) {
    cnt_impl_limit_destroy(&c->core, CNT_IMPL_EXACT);
}

#if CNT_HAS_SIGNAL
CNT_IMPL_API cnt_status cnt_signal_init(cnt_signal *c, uint64_t limit) {
    return cnt_impl_limit_init(&c->core, CNT_IMPL_SIGNAL, limit);
}
CNT_IMPL_API void cnt_signal_destroy(cnt_signal *c) {
    cnt_impl_limit_destroy(&c->core, CNT_IMPL_SIGNAL);
}
#endif

CNT_IMPL_API void cnt_approx_set_reserve_cap(cnt_approx *approx, uint64_t cap) {
    cnt_impl_level *c = &approx->core;
    cnt_impl_tree tree;
    cnt_impl_tree_begin(&tree, c, CNT_IMPL_APPROX);
    cnt_impl_cell *cell = cnt_impl_reserve_own(c);
    if (cell)
        cnt_impl_reserve_collect(c, cell);
    if (cap < cnt_impl_policy_cap(c))
        cnt_impl_theft_revoke_below(c);
    CNT_IMPL_STORE(&c->ledger.cap, cnt_impl_base_min(cap, CNT_IMPL_RESERVE_MAX) + 1, RELAXED);
    cnt_impl_tree_end(&tree, c);
}

/* [quota] Nesting, forcing, transferring and closing ----------------------------------------------
 *
 * It owns a quota's parent, which is fixed from its init to its destroy, and CNT_DEBUG's count of
 * children. A quota that is alone is made, closed and destroyed without the tree's lock. */

CNT_IMPL_API cnt_status cnt_quota_init(cnt_quota *q, uint64_t limit) {
    return cnt_impl_limit_init(&q->core, CNT_IMPL_QUOTA, limit);
}

CNT_IMPL_API cnt_status cnt_quota_init_child(cnt_quota *q, uint64_t limit, cnt_quota *parent) {
    cnt_impl_level *c = &q->core;
    int depth = 1;
    for (cnt_impl_level *at = parent ? &parent->core : NULL; at; at = at->parent) {
        if (at == c)
            return CNT_INVALID;
        depth++;
    }
    if (depth > CNT_QUOTA_MAX_DEPTH) {
        cnt_impl_limit_init(c, CNT_IMPL_QUOTA, 0);
        return CNT_TOO_DEEP;
    }
    cnt_status status = cnt_impl_limit_init(c, CNT_IMPL_QUOTA, limit);
    if (status != CNT_OK || !parent)
        return status;
    c->parent = &parent->core;
    /* A parent that has a home is a quota that has been used. Its word may be in another cache. */
    if (!cnt_impl_runtime_of(&c->parent->place))
        cnt_impl_level_open_fresh(c->parent, CNT_IMPL_QUOTA);
    /* A tree has one lock, so all its levels have one home. */
    cnt_impl_runtime *home = cnt_impl_runtime_adopt(&c->parent->place);
    if (CNT_IMPL_DEBUG) {
        cnt_impl_usage_begin(&c->place, home);
        CNT_IMPL_ADD(&c->parent->ledger.children, 1, RELAXED);
    } else {
        CNT_IMPL_STORE(&c->place.home, (uintptr_t)home | CNT_IMPL_QUOTA, RELAXED);
    }
    return CNT_OK;
}

CNT_IMPL_API void cnt_quota_destroy(cnt_quota *q) {
    if (CNT_IMPL_DEBUG) {
        cnt_impl_debug_require(!CNT_IMPL_LOAD(&q->core.ledger.children, RELAXED),
                               "a quota was destroyed before its children, or a child was freed "
                               "without cnt_destroy");
        if (q->core.parent)
            CNT_IMPL_ADD(&q->core.parent->ledger.children, UINT64_MAX, RELAXED);
    }
    cnt_impl_limit_destroy(&q->core, CNT_IMPL_QUOTA);
}

CNT_IMPL_API cnt_status cnt_quota_try_explain(cnt_quota *q, uint64_t n, cnt_quota **level) {
    cnt_impl_level *refuser = NULL;
    if (!cnt_impl_limit_try_own(&q->core, CNT_IMPL_QUOTA, n, true))
        refuser = cnt_impl_charge_add(&q->core, n, CNT_IMPL_QUOTA);
    /* A level that can never grant n is a better answer than one that is full for now. */
    cnt_impl_level *obstacle = refuser ? cnt_impl_ledger_obstacle(&q->core, n) : NULL;
    if (level)
        *level = (cnt_quota *)(obstacle ? obstacle : refuser);
    return refuser && !obstacle ? CNT_FULL : cnt_impl_ledger_verdict(obstacle);
}

CNT_IMPL_API cnt_status cnt_quota_force_acquire(cnt_quota *q, uint64_t n) {
    cnt_impl_level *c = &q->core;
    cnt_impl_tree tree;
    if (cnt_quota_try_acquire(q, n))
        return CNT_OK;
    cnt_impl_tree_begin(&tree, c, CNT_IMPL_QUOTA);
    cnt_status status = cnt_impl_ledger_verdict(cnt_impl_ledger_obstacle(c, 0));
    if (status == CNT_OK && n > CNT_LIMIT_MAX)
        status = CNT_TOO_LARGE;
    /* No reserve may stay under a level that goes over its limit. */
    for (cnt_impl_level *at = c; at && status == CNT_OK; at = at->parent) {
        if (!cnt_impl_theft_make_room(at, n) &&
            (uint64_t)cnt_impl_level_claim(at) > CNT_LIMIT_MAX - n)
            status = CNT_TOO_LARGE;
    }
    if (status == CNT_OK) {
        cnt_impl_ledger_charge(c, NULL, (int64_t)n);
        cnt_impl_ledger_count_held(c, n, true);
        cnt_impl_queue_serve(&tree, c);
    }
    cnt_impl_tree_end(&tree, c);
    return status;
}

/* The lowest level that is on both paths, or NULL. */
static cnt_impl_level *cnt_impl_quota_common_ancestor(cnt_impl_level *a, const cnt_impl_level *b) {
    for (; a; a = a->parent) {
        for (const cnt_impl_level *at = b; at; at = at->parent) {
            if (at == a)
                return a;
        }
    }
    return NULL;
}

/* Whether a level whose word is locked holds n. Only a theft can prove that it does not. */
static bool cnt_impl_quota_holds(cnt_impl_level *c, uint64_t n) {
    uint64_t visited;
    if (n > (uint64_t)cnt_impl_level_claim(c) ||
        (CNT_IMPL_DEBUG && n > CNT_IMPL_LOAD(&c->ledger.held, RELAXED)))
        return false;
    if (n > cnt_impl_reserve_value(c, &visited))
        cnt_impl_theft_reclaim(c, 0, false);
    return n <= (uint64_t)cnt_impl_level_claim(c);
}

/* Moves n between two locked paths, below the level `shared` at which they meet. */
static cnt_status cnt_impl_quota_move(cnt_impl_level *from, cnt_impl_level *to,
                                      const cnt_impl_level *shared, uint64_t n) {
    if (!cnt_impl_quota_holds(from, n))
        return CNT_INVALID;
    if (to != shared && cnt_impl_ledger_obstacle(to, 0))
        return CNT_CLOSED;
    for (const cnt_impl_level *at = to; at != shared; at = at->parent) {
        if (n > cnt_impl_limit_of(at))
            return CNT_TOO_LARGE;
    }
    if (n && cnt_impl_locked_admit(to, shared, n))
        return CNT_FULL;
    cnt_impl_ledger_charge(from, shared, -(int64_t)n);
    cnt_impl_ledger_count_held(from, n, false);
    cnt_impl_ledger_count_held(to, n, true);
    return CNT_OK;
}

CNT_IMPL_API cnt_status cnt_quota_transfer(cnt_quota *from, cnt_quota *to, uint64_t n) {
    cnt_impl_level *shared = cnt_impl_quota_common_ancestor(&from->core, &to->core);
    cnt_impl_tree tree;
    if (!shared)
        return CNT_INVALID;
    cnt_impl_tree_begin(&tree, &from->core, CNT_IMPL_QUOTA);
    cnt_impl_level_lock_path(&to->core);
    cnt_status status = cnt_impl_quota_move(&from->core, &to->core, shared, n);
    cnt_impl_queue_advance(&tree, &to->core, shared);
    cnt_impl_queue_serve(&tree, &from->core);
    /* `from` comes last: once a drain finds it empty, all else is as it will stay. */
    cnt_impl_tree_open_path(&to->core, shared);
    cnt_impl_tree_end(&tree, &from->core);
    return status;
}

CNT_IMPL_API uint64_t cnt_quota_available(const cnt_quota *q) {
    uint64_t least = CNT_LIMIT_MAX;
    for (const cnt_impl_level *at = &q->core; at && least; at = at->parent) {
        int64_t room = (int64_t)cnt_impl_limit_of(at) - (int64_t)cnt_impl_limit_read(at);
        least = cnt_impl_level_is_closed(at)
                    ? 0
                    : cnt_impl_base_min(least, cnt_impl_level_positive(room));
    }
    return least;
}

static __attribute__((noinline)) void cnt_impl_quota_close_locked(cnt_impl_level *c) {
    cnt_impl_tree tree;
    cnt_impl_tree_begin(&tree, c, CNT_IMPL_QUOTA);
    cnt_impl_theft_take(c);
    /* After the theft, so that whoever is told of the close finds no reserve left to grant from. */
    CNT_IMPL_STORE(&c->word, CNT_IMPL_LOCKED | CNT_IMPL_CLOSED, RELEASE);
    cnt_impl_queue_refuse_over(&tree, c, 0);
    cnt_impl_queue_serve(&tree, c);
    cnt_impl_tree_end(&tree, c);
}

CNT_IMPL_API void cnt_quota_close(cnt_quota *q) {
    cnt_impl_level *c = &q->core;
    for (uint64_t word; (word = cnt_impl_level_load(c)) & CNT_IMPL_ALONE;) {
        if (CNT_IMPL_CAS(&c->word, &word, word | CNT_IMPL_CLOSED))
            return;
    }
    cnt_impl_quota_close_locked(c);
}

/* [wait] Sleeping in a quota's queue, or leaving a request there ----------------------------------
 *
 * It owns each waiter from the call that makes it to its answer, and each level's `max_wait`, under
 * the lock of their tree. */

#ifdef CNT_IMPL_MODEL
#define cnt_impl_life_watch_exit() ((void)0)
#else
static inline void cnt_impl_life_watch_exit(void); /* a hook: see [life] */
#endif

/* CNT_OK, or an obstacle's verdict; CNT_PENDING if the caller would have to wait. */
static cnt_status cnt_impl_wait_try_acquire(cnt_impl_level *c, uint64_t n) {
    if (!cnt_impl_charge_add(c, n, CNT_IMPL_QUOTA))
        return CNT_OK;
    cnt_impl_level *obstacle = cnt_impl_ledger_obstacle(c, n);
    return obstacle ? cnt_impl_ledger_verdict(obstacle) : CNT_PENDING;
}

CNT_IMPL_INLINE bool cnt_impl_wait_is_drained(cnt_impl_level *c) {
    cnt_impl_life_watch_exit();
    cnt_impl_view view = cnt_impl_level_view(c);
    return !(view.word & CNT_IMPL_LOCKED) && view.claim <= 0 && !view.reserved;
}

/* Locks the tree, and queues or answers a waiter for n units; for 0, a waiter for a drain. */
static void cnt_impl_wait_begin(cnt_impl_tree *tree, cnt_impl_level *c, cnt_impl_waiter *waiter,
                                uint64_t n, cnt_done *done, void *context) {
    memset((void *)waiter, 0, sizeof *waiter);
    waiter->n = n;
    waiter->drain = !n;
    waiter->done = done;
    waiter->context = context;
    cnt_impl_tree_begin(tree, c, CNT_IMPL_QUOTA);
    cnt_impl_queue_enter(tree, c, waiter);
}

/* The waiter itself leads to the lock, as the quota of one that was answered may be gone. */
static void cnt_impl_wait_relock(cnt_impl_tree *tree, const cnt_impl_waiter *waiter) {
    cnt_impl_tree_lock_root(tree, waiter->home, waiter->root, true);
    tree->caller = waiter;
}

/* Under the lock: ends a thread's wait, and unlocks. A thread that has set out to wake it needs the
 * sleeper until it has. */
static void cnt_impl_wait_end(cnt_impl_tree *tree, cnt_impl_sleeper *sleeper) {
    cnt_impl_waiter *waiter = &sleeper->waiter;
    if (waiter->status == CNT_PENDING) {
        cnt_impl_queue_leave(tree, waiter);
        cnt_impl_tree_open_path(waiter->quota, NULL);
    }
    cnt_impl_tree_unlock(tree);
    cnt_impl_os_mutex_lock(&sleeper->mutex);
    while (waiter->woken && !sleeper->signalled)
        cnt_impl_os_condition_block(&sleeper->wake, &sleeper->mutex);
    cnt_impl_os_mutex_unlock(&sleeper->mutex);
}

static void cnt_impl_wait_free(cnt_impl_sleeper *sleeper) {
    cnt_impl_os_condition_destroy(&sleeper->wake);
    cnt_impl_os_mutex_destroy(&sleeper->mutex);
}

/* A thread that is cancelled holds nothing, not even what it had just been granted. */
static void cnt_impl_wait_cancelled(void *argument) {
    cnt_impl_sleeper *sleeper = (cnt_impl_sleeper *)argument;
    cnt_impl_tree tree;
    cnt_impl_os_mutex_unlock(&sleeper->mutex);
    cnt_impl_wait_relock(&tree, &sleeper->waiter);
    cnt_impl_wait_end(&tree, sleeper);
    cnt_impl_wait_free(sleeper);
    if (sleeper->waiter.status == CNT_OK && !sleeper->waiter.drain)
        cnt_impl_charge_sub(sleeper->waiter.quota, sleeper->waiter.n, CNT_IMPL_QUOTA);
}

/* Returns whether it was signalled in time. */
static bool cnt_impl_wait_sleep(cnt_impl_sleeper *sleeper, uint64_t until) {
    uint64_t now;
    cnt_impl_os_mutex_lock(&sleeper->mutex);
    while (!sleeper->signalled && (now = cnt_impl_os_now()) < until)
        cnt_impl_os_condition_wait(&sleeper->wake, &sleeper->mutex, until - now,
                                   cnt_impl_wait_cancelled, sleeper);
    bool signalled = sleeper->signalled;
    cnt_impl_os_mutex_unlock(&sleeper->mutex);
    return signalled;
}

/* When a thread must wake by itself. One that is ahead of it may have been woken to compete, and
 * then not run. By the time at which we have waited too long, so has that one. */
static uint64_t cnt_impl_wait_alarm(const cnt_impl_waiter *waiter, uint64_t now,
                                    uint64_t deadline) {
    for (const cnt_impl_level *at = waiter->quota; at && waiter->since; at = at->parent) {
        uint64_t waited = now + 1 - waiter->since, most = at->ledger.max_wait;
        if (most > waited && most - waited < deadline - now)
            deadline = now + (most - waited) + 1;
    }
    return deadline;
}

/* For a sleeper that is pending, under the lock, which it drops. */
static void cnt_impl_wait_in_queue(cnt_impl_tree *tree, cnt_impl_sleeper *sleeper,
                                   uint64_t deadline) {
    cnt_impl_waiter *waiter = &sleeper->waiter;
    for (uint64_t now; waiter->status == CNT_PENDING && (now = cnt_impl_os_now()) < deadline;) {
        uint64_t alarm = cnt_impl_wait_alarm(waiter, now, deadline);
        cnt_impl_tree_end(tree, waiter->quota);
        bool signalled = cnt_impl_wait_sleep(sleeper, alarm);
        if (signalled && sleeper->answered)
            return;
        cnt_impl_wait_relock(tree, waiter);
        if (signalled)
            waiter->woken = sleeper->signalled = false;
        if (waiter->status == CNT_PENDING) {
            cnt_impl_level_lock_path(waiter->quota);
            cnt_impl_queue_serve(tree, waiter->quota);
            if (waiter->status != CNT_PENDING)
                cnt_impl_tree_open_path(waiter->quota, NULL);
        }
    }
    cnt_impl_wait_end(tree, sleeper);
}

static __attribute__((noinline)) cnt_status cnt_impl_wait_asleep(cnt_impl_level *c, uint64_t n,
                                                                 uint64_t timeout_ns) {
    const cnt_impl_os_mutex unlocked = CNT_IMPL_MUTEX_INIT;
    uint64_t deadline = cnt_impl_os_deadline(timeout_ns);
    cnt_impl_sleeper sleeper;
    cnt_impl_tree tree;
    if (!cnt_impl_os_condition_init(&sleeper.wake))
        return CNT_NO_RESOURCE;
    sleeper.mutex = unlocked;
    sleeper.signalled = false;
    cnt_impl_wait_begin(&tree, c, &sleeper.waiter, n, NULL, &sleeper);
    /* If the caller holds every lock, no other thread could end the wait. */
    bool pending = sleeper.waiter.status == CNT_PENDING, hopeless = pending && tree.guard.had_all;
    if (pending)
        cnt_impl_wait_in_queue(&tree, &sleeper, hopeless ? 0 : deadline);
    else
        cnt_impl_tree_end(&tree, c);
    cnt_impl_wait_free(&sleeper);
    return hopeless && timeout_ns ? CNT_NO_RESOURCE : sleeper.waiter.status;
}

CNT_IMPL_API cnt_status cnt_impl_wait_acquire(cnt_quota *q, uint64_t n, uint64_t timeout_ns) {
    cnt_status status = cnt_impl_wait_try_acquire(&q->core, n);
    if (status != CNT_PENDING)
        return status;
    return timeout_ns ? cnt_impl_wait_asleep(&q->core, n, timeout_ns) : CNT_TIMEOUT;
}

CNT_IMPL_API cnt_status cnt_quota_drain(cnt_quota *q, uint64_t timeout_ns) {
    return cnt_impl_wait_is_drained(&q->core) ? CNT_OK
                                              : cnt_impl_wait_asleep(&q->core, 0, timeout_ns);
}

/* Once the lock is dropped, a pending request may be answered and freed. */
static cnt_status cnt_impl_wait_async(cnt_impl_level *c, uint64_t n, cnt_request *request,
                                      cnt_done *done, void *context) {
    cnt_impl_tree tree;
    cnt_impl_wait_begin(&tree, c, &request->core, n, done, context);
    cnt_status status = request->core.status;
    cnt_impl_tree_end(&tree, c);
    return status;
}

CNT_IMPL_API cnt_status cnt_quota_acquire_async(cnt_quota *q, uint64_t n, cnt_request *request,
                                                cnt_done *done, void *context) {
    if (request)
        request->core.root = NULL;
    if (!request || !done)
        return CNT_INVALID;
    if (cnt_impl_limit_try_own(&q->core, CNT_IMPL_QUOTA, n, true))
        return CNT_OK;
    cnt_status status = cnt_impl_wait_try_acquire(&q->core, n);
    return status == CNT_PENDING ? cnt_impl_wait_async(&q->core, n, request, done, context)
                                 : status;
}

CNT_IMPL_API cnt_status cnt_quota_drain_async(cnt_quota *q, cnt_request *request, cnt_done *done,
                                              void *context) {
    if (request)
        request->core.root = NULL;
    if (!request || !done)
        return CNT_INVALID;
    return cnt_impl_wait_is_drained(&q->core)
               ? CNT_OK
               : cnt_impl_wait_async(&q->core, 0, request, done, context);
}

CNT_IMPL_API bool cnt_request_cancel(cnt_request *request) {
    cnt_impl_waiter *waiter = &request->core;
    cnt_impl_tree tree;
    if (!waiter->root)
        return false;
    cnt_impl_wait_relock(&tree, waiter);
    bool pending = waiter->status == CNT_PENDING;
    if (pending && waiter->fork_generation == cnt_impl_level_generation(waiter->home)) {
        cnt_impl_queue_leave(&tree, waiter);
        cnt_impl_tree_open_path(waiter->quota, NULL);
    } else if (pending) {
        waiter->status = CNT_TIMEOUT;
    }
    cnt_impl_tree_unlock(&tree);
    return pending;
}

CNT_IMPL_API void cnt_quota_allow_barging(cnt_quota *q, uint64_t max_wait_ns) {
    cnt_impl_tree tree;
    cnt_impl_tree_begin(&tree, &q->core, CNT_IMPL_QUOTA);
    if (max_wait_ns <
        q->core.ledger.max_wait) { /* sleepers have set their alarms by the old time */
        q->core.ledger.max_wait = 0;
        cnt_impl_queue_serve(&tree, &q->core);
    }
    q->core.ledger.max_wait = max_wait_ns;
    cnt_impl_queue_serve(&tree, &q->core);
    cnt_impl_tree_end(&tree, &q->core);
}

CNT_IMPL_API size_t cnt_quota_waiting(const cnt_quota *q) {
    cnt_impl_level *c = (cnt_impl_level *)cnt_impl_base_unconst(&q->core);
    /* The word comes first, for the level's home. */
    if (!(cnt_impl_level_word(c) & ~CNT_IMPL_CLOSED) || !cnt_impl_level_count(c, CNT_IMPL_WAITERS))
        return 0;
    if (!cnt_impl_runtime_of(&c->place) || !cnt_impl_level_is_surely_current(c)) {
        cnt_impl_tree tree;
        cnt_impl_tree_begin(&tree, c, CNT_IMPL_QUOTA); /* which forgets those from before a fork */
        cnt_impl_tree_end(&tree, c);
    }
    return (size_t)cnt_impl_level_count(c, CNT_IMPL_WAITERS);
}

/* [track] A quota's peak and cheap total ----------------------------------------------------------
 *
 * The reserves under a tracked level add up to its tolerance at most. So its claim is the total,
 * and the highest claim the peak. This section owns the tolerance, under the tree's lock. The peak
 * rises with the claim: in the same multi-word CAS, or while the word is locked. */

/* The tolerance plus 1, or 0. Acquire: pairs with cnt_quota_track, so we see its theft and peak. */
static uint64_t cnt_impl_track_setting(const cnt_quota *q) {
    return CNT_IMPL_LOAD(&q->core.ledger.tolerance, ACQUIRE);
}

CNT_IMPL_API cnt_status cnt_quota_track(cnt_quota *q, uint64_t tolerance) {
    cnt_impl_level *c = &q->core;
    cnt_impl_tree tree;
    if (tolerance > CNT_LIMIT_MAX)
        return CNT_TOO_LARGE;
    cnt_impl_tree_begin(&tree, c, CNT_IMPL_QUOTA);
    if ((uint64_t)cnt_impl_level_reserved(c) > tolerance)
        cnt_impl_theft_take(c);
    if (!CNT_IMPL_LOAD(&c->ledger.tolerance, RELAXED))
        CNT_IMPL_STORE(&c->ledger.peak, cnt_impl_level_positive(cnt_impl_level_claim(c)), RELAXED);
    CNT_IMPL_STORE(&c->ledger.tolerance, tolerance + 1, RELEASE);
    cnt_impl_tree_end(&tree, c);
    return CNT_OK;
}

CNT_IMPL_API uint64_t cnt_quota_read_fast(const cnt_quota *q) {
    return cnt_impl_track_setting(q) ? cnt_impl_level_positive(cnt_impl_level_view(&q->core).claim)
                                     : cnt_impl_limit_read(&q->core);
}

CNT_IMPL_API uint64_t cnt_quota_error_bound(const cnt_quota *q) {
    uint64_t setting = cnt_impl_track_setting(q);
    return setting ? setting - 1 : 0;
}

static bool cnt_impl_track_has_peak(const cnt_quota *q) {
    bool tracked = cnt_impl_track_setting(q) != 0;
    cnt_impl_debug_require(tracked, "the peak was asked of a quota that is not tracked");
    return tracked;
}

CNT_IMPL_API uint64_t cnt_quota_peak(const cnt_quota *q) {
    return cnt_impl_track_has_peak(q) ? cnt_impl_ledger_peak(&q->core) : 0;
}

/* With the word locked, a mark in the peak is of an operation that has been decided, so it may be
 * written over. */
CNT_IMPL_API uint64_t cnt_quota_take_peak(cnt_quota *q) {
    cnt_impl_level *c = &q->core;
    cnt_impl_tree tree;
    if (!cnt_impl_track_has_peak(q))
        return 0;
    cnt_impl_tree_begin(&tree, c, CNT_IMPL_QUOTA);
    uint64_t peak = cnt_impl_ledger_peak(c);
    CNT_IMPL_STORE(&c->ledger.peak, cnt_impl_level_positive(cnt_impl_level_claim(c)), RELAXED);
    cnt_impl_tree_end(&tree, c);
    return peak;
}

/* Chapter 7. Pool =================================================================================
 *
 * A cnt_pool is an exact limit in shared memory, and any process may be killed at any
 * instruction. Each seat has a reserve, which its threads change by CAS. All else happens under
 * a robust lock: a word that names its holder, and is taken over when that process is proved
 * dead. Each change under the lock commits with one store and has an undo record, so the next
 * owner can recover. CNT_NO_POOL leaves this chapter out.
 *
 *   [pool-accounts]  The units of a cnt_pool, and the steps that move them
 *   [pool]           cnt_pool and cnt_seat: the lock, the reaping of the dead, and the calls
 */

/* [pool-accounts] The units of a cnt_pool, and the steps that move them ---------------------------
 *
 * It owns every word of a pool that counts units. A seat holds its base, the count of its pair, and
 * the count of the shared pair if that names it. Without the pool's lock a caller may only move
 * units between the room and the count of a pair that is not frozen. All else here needs the lock,
 * and its holder may die after any store: so each store is a release, which keeps them in order,
 * and one word commits each change. `claim`, `users` and `lent` can be worked out from the rest.
 * docs/pool-protocol.md has the argument. */

#if CNT_HAS_POOL
/* The shared pair is 0, or frozen << 63 | open << 62 | seat << 52 | room << 26 | count. */
#define CNT_IMPL_ACCOUNTS_OPEN (UINT64_C(1) << 62) /* and so no room is anywhere else */
enum {
    CNT_IMPL_ACCOUNTS_BITS = 26,
    CNT_IMPL_ACCOUNTS_SHARED_MAX =
        (1 << CNT_IMPL_ACCOUNTS_BITS) - 1,         /* its room and count together */
    CNT_IMPL_ACCOUNTS_RESERVE_MAX = (1 << 30) - 1, /* a new reserve's room, or count */
    CNT_IMPL_ACCOUNTS_THEFT_COOLDOWN = 64
};

static uint64_t cnt_impl_accounts_get(const cnt_impl_word *word) {
    return CNT_IMPL_LOAD(word, ACQUIRE);
}

static void cnt_impl_accounts_set(cnt_impl_word *word, uint64_t value) {
    CNT_IMPL_STORE(word, value, RELEASE);
}

static void cnt_impl_accounts_add(cnt_impl_word *word, uint64_t n) {
    cnt_impl_accounts_set(word, cnt_impl_accounts_get(word) + n);
}

static uint64_t cnt_impl_accounts_pair_room(uint64_t pair) {
    return (pair & ~CNT_IMPL_POOL_FROZEN) >> 32;
}

static uint64_t cnt_impl_accounts_shared_count(uint64_t shared) {
    return shared & CNT_IMPL_ACCOUNTS_SHARED_MAX;
}

static uint64_t cnt_impl_accounts_shared_room(uint64_t shared) {
    return shared >> CNT_IMPL_ACCOUNTS_BITS & CNT_IMPL_ACCOUNTS_SHARED_MAX;
}

static size_t cnt_impl_accounts_shared_seat(uint64_t shared) {
    return (size_t)(shared >> 2 * CNT_IMPL_ACCOUNTS_BITS) % CNT_POOL_SEATS;
}

static uint64_t cnt_impl_accounts_share(uint64_t seat, uint64_t room, uint64_t count) {
    return CNT_IMPL_ACCOUNTS_OPEN | seat << 2 * CNT_IMPL_ACCOUNTS_BITS |
           room << CNT_IMPL_ACCOUNTS_BITS | count;
}

static size_t cnt_impl_accounts_top(const cnt_pool *pool) {
    return (size_t)cnt_impl_base_min(cnt_impl_accounts_get(&pool->top), CNT_POOL_SEATS);
}

/* A seqlock read of what a seat holds. It does not wait for an even sequence, but uses the undo
 * record, so it is right even if the lock's holder is stopped or dead in a step. Each acquire
 * keeps the next load behind it. */
static uint64_t cnt_impl_accounts_held(const cnt_pool *pool, size_t seat) {
    const cnt_impl_pool_account *account = &pool->accounts[seat];
    for (;;) {
        uint64_t sequence = cnt_impl_accounts_get(&account->sequence);
        uint64_t pair = cnt_impl_accounts_get(&account->pair);
        uint64_t shared = cnt_impl_accounts_get(&pool->shared);
        bool uncommitted = sequence % 2 && ((pair | shared) & CNT_IMPL_POOL_FROZEN);
        uint64_t held = cnt_impl_accounts_get(uncommitted ? &account->undo : &account->base);
        if (cnt_impl_accounts_shared_seat(shared) == seat)
            held += cnt_impl_accounts_shared_count(shared);
        if (sequence == cnt_impl_accounts_get(&account->sequence))
            return held + (uint32_t)pair;
    }
}

/* A unit that changes seats during the walk may be met twice; the claim bounds that. */
static uint64_t cnt_impl_accounts_total(const cnt_pool *pool) {
    uint64_t total = 0;
    for (size_t seat = 0, top = cnt_impl_accounts_top(pool); seat < top; seat++)
        total = cnt_impl_base_min(total + cnt_impl_accounts_held(pool, seat), CNT_LIMIT_MAX);
    return cnt_impl_base_min(total, cnt_impl_accounts_get(&pool->claim));
}

typedef enum cnt_impl_accounts_answer {
    CNT_IMPL_ACCOUNTS_DONE,
    CNT_IMPL_ACCOUNTS_REFUSED,
    CNT_IMPL_ACCOUNTS_UNDECIDED
} cnt_impl_accounts_answer;

/* Without the lock; n is not 0. One CAS both takes the units and says whose they are, so the count
 * can have only one owner at a time. */
static inline cnt_impl_accounts_answer cnt_impl_accounts_try_shared(cnt_pool *pool, size_t seat,
                                                                    uint64_t n, bool add) {
    uint64_t shared = cnt_impl_accounts_get(&pool->shared), next;
    do {
        uint64_t room = cnt_impl_accounts_shared_room(shared);
        uint64_t count = cnt_impl_accounts_shared_count(shared), step = add ? n : 0 - n;
        if (add && shared && n > room)
            return CNT_IMPL_ACCOUNTS_REFUSED;
        if ((shared & CNT_IMPL_POOL_FROZEN) || n > (add ? room : count) ||
            (count && cnt_impl_accounts_shared_seat(shared) != seat))
            return CNT_IMPL_ACCOUNTS_UNDECIDED;
        next = cnt_impl_accounts_share(seat, room - step, count + step);
    } while (!CNT_IMPL_CAS(&pool->shared, &shared, next));
    return CNT_IMPL_ACCOUNTS_DONE;
}

/* Stops all changes to a pair, and returns its last value. Acquire: pairs with the CAS of a
 * release, so whoever is granted that room sees the releaser's writes. */
static uint64_t cnt_impl_accounts_freeze(cnt_impl_word *pair) {
    return CNT_IMPL_ADD(pair, CNT_IMPL_POOL_FROZEN, ACQUIRE);
}

/* Changes a frozen pair and a seat's base as one. The store that thaws the pair commits both. */
static void cnt_impl_accounts_step(cnt_impl_pool_account *account, uint64_t more_base,
                                   cnt_impl_word *pair, uint64_t value) {
    cnt_impl_accounts_set(&account->undo, cnt_impl_accounts_get(&account->base));
    cnt_impl_accounts_add(&account->sequence, 1);
    cnt_impl_accounts_add(&account->base, more_base);
    cnt_impl_accounts_set(pair, value);
    cnt_impl_accounts_add(&account->sequence, 1);
}

static uint64_t cnt_impl_accounts_bit(size_t seat) { return UINT64_C(1) << seat % 64; }

/* Ends a seat's reserve, if it has one: the count joins its base, and the room is free again. */
static void cnt_impl_accounts_recall(cnt_pool *pool, size_t seat) {
    cnt_impl_pool_account *account = &pool->accounts[seat];
    if (!(cnt_impl_accounts_get(&pool->lent[seat / 64]) & cnt_impl_accounts_bit(seat)))
        return;
    uint64_t pair = cnt_impl_accounts_freeze(&account->pair);
    cnt_impl_accounts_step(account, (uint32_t)pair, &account->pair, 0);
    cnt_impl_accounts_add(&pool->claim, 0 - cnt_impl_accounts_pair_room(pair));
    cnt_impl_accounts_add(&pool->lent[seat / 64], 0 - cnt_impl_accounts_bit(seat));
}

static bool cnt_impl_accounts_any_lent(const cnt_pool *pool) {
    uint64_t any = 0;
    for (size_t i = 0, top = cnt_impl_accounts_top(pool); 64 * i < top; i++)
        any |= cnt_impl_accounts_get(&pool->lent[i]);
    return any != 0;
}

/* Recalls every reserve. With the shared pair closed, the claim is then the value. */
static void cnt_impl_accounts_steal(cnt_pool *pool) {
    for (size_t i = 0, top = cnt_impl_accounts_top(pool); 64 * i < top; i++) {
        for (uint64_t bits = cnt_impl_accounts_get(&pool->lent[i]); bits; bits &= bits - 1) {
            cnt_impl_accounts_recall(pool, 64 * i + (size_t)__builtin_ctzll(bits));
            cnt_impl_accounts_set(&pool->theft_cooldown, CNT_IMPL_ACCOUNTS_THEFT_COOLDOWN);
        }
    }
}

/* Empties the shared pair, as a recall does a reserve. This comes before any other change, so that
 * nobody is refused by a pair that no longer has all the room. */
static void cnt_impl_accounts_close(cnt_pool *pool) {
    if (!cnt_impl_accounts_get(&pool->shared))
        return;
    uint64_t shared = cnt_impl_accounts_freeze(&pool->shared);
    uint64_t count = cnt_impl_accounts_shared_count(shared);
    if (count)
        cnt_impl_accounts_step(&pool->accounts[cnt_impl_accounts_shared_seat(shared)], count,
                               &pool->shared, 0);
    else
        cnt_impl_accounts_set(&pool->shared, 0);
    cnt_impl_accounts_add(&pool->claim, 0 - cnt_impl_accounts_shared_room(shared));
}

/* The room that is in no pair. It is negative while a lowered limit is under the value. */
static int64_t cnt_impl_accounts_free(const cnt_pool *pool) {
    return (int64_t)(cnt_impl_accounts_get(&pool->limit) - cnt_impl_accounts_get(&pool->claim));
}

/* Puts all the free room in the closed shared pair, n of it as this seat's count. Returns false,
 * and does nothing, if that is too much for it or a reserve is out. */
static bool cnt_impl_accounts_open(cnt_pool *pool, size_t seat, uint64_t n) {
    int64_t spare = cnt_impl_accounts_free(pool);
    uint64_t room = spare > 0 ? (uint64_t)spare : 0;
    if (room > CNT_IMPL_ACCOUNTS_SHARED_MAX || cnt_impl_accounts_any_lent(pool))
        return false;
    cnt_impl_accounts_add(&pool->claim, room);
    cnt_impl_accounts_set(&pool->shared, cnt_impl_accounts_share(seat, room - n, n));
    return true;
}

/* Opens the shared pair in place of a reserve, while a theft is recent. Otherwise the last units
 * would be stolen back and forth. */
static bool cnt_impl_accounts_open_in_cooldown(cnt_pool *pool, size_t seat, uint64_t n) {
    uint64_t cooldown = cnt_impl_accounts_get(&pool->theft_cooldown);
    if (!cooldown)
        return false;
    cnt_impl_accounts_set(&pool->theft_cooldown, cooldown - 1);
    return cnt_impl_accounts_open(pool, seat, n);
}

/* Gives a seat that has none a reserve: half of its share of the free room, and its base. */
static void cnt_impl_accounts_lend(cnt_pool *pool, size_t seat) {
    cnt_impl_pool_account *account = &pool->accounts[seat];
    uint64_t users = cnt_impl_base_min(cnt_impl_accounts_get(&pool->users), CNT_POOL_SEATS);
    uint64_t share = (uint64_t)cnt_impl_accounts_free(pool) / (users ? 2 * users : 2);
    uint64_t room = cnt_impl_base_min(share, CNT_IMPL_ACCOUNTS_RESERVE_MAX);
    uint64_t count =
        cnt_impl_base_min(cnt_impl_accounts_get(&account->base), CNT_IMPL_ACCOUNTS_RESERVE_MAX);
    cnt_impl_accounts_add(&pool->lent[seat / 64], cnt_impl_accounts_bit(seat));
    cnt_impl_accounts_add(&pool->claim, room);
    cnt_impl_accounts_set(&account->pair, CNT_IMPL_POOL_FROZEN);
    cnt_impl_accounts_step(account, 0 - count, &account->pair, room << 32 | count);
}

static bool cnt_impl_accounts_fits(const cnt_pool *pool, uint64_t n) {
    int64_t spare = cnt_impl_accounts_free(pool);
    return spare >= 0 && n <= (uint64_t)spare;
}

static bool cnt_impl_accounts_acquire(cnt_pool *pool, size_t seat, uint64_t n) {
    cnt_impl_accounts_close(pool);
    cnt_impl_accounts_recall(pool, seat);
    if (!cnt_impl_accounts_fits(pool, n))
        cnt_impl_accounts_steal(pool);
    if (!cnt_impl_accounts_fits(pool, n)) {
        cnt_impl_accounts_open(pool, 0, 0);
        return false;
    }
    if (!cnt_impl_accounts_open_in_cooldown(pool, seat, n)) {
        cnt_impl_accounts_add(&pool->claim, n);
        cnt_impl_accounts_add(&pool->accounts[seat].base, n);
        cnt_impl_accounts_lend(pool, seat);
    }
    return true;
}

/* The base falls before the claim, which must never be under the value. */
static void cnt_impl_accounts_give_back(cnt_pool *pool, size_t seat, uint64_t n) {
    cnt_impl_accounts_add(&pool->accounts[seat].base, 0 - n);
    cnt_impl_accounts_add(&pool->claim, 0 - n);
}

/* Returns false if the seat does not hold that much. Over the limit nobody gets a reserve, in which
 * a release would make room. */
static bool cnt_impl_accounts_release(cnt_pool *pool, size_t seat, uint64_t n) {
    cnt_impl_accounts_close(pool);
    cnt_impl_accounts_recall(pool, seat);
    bool held = n <= cnt_impl_accounts_get(&pool->accounts[seat].base);
    if (held)
        cnt_impl_accounts_give_back(pool, seat, n);
    if (cnt_impl_accounts_free(pool) < 0)
        cnt_impl_accounts_open(pool, 0, 0);
    else if (!cnt_impl_accounts_open_in_cooldown(pool, 0, 0))
        cnt_impl_accounts_lend(pool, seat);
    return held;
}

/* No pair may keep room that the new limit does not have, so the theft comes first. */
static void cnt_impl_accounts_set_limit(cnt_pool *pool, uint64_t limit) {
    cnt_impl_accounts_close(pool);
    if (limit < cnt_impl_accounts_get(&pool->claim))
        cnt_impl_accounts_steal(pool);
    cnt_impl_accounts_set(&pool->limit, limit);
}

/* Gives the first free seat to an owner, and returns its number, or CNT_POOL_SEATS. */
static size_t cnt_impl_accounts_enter(cnt_pool *pool, uint64_t owner) {
    size_t seat = 0;
    while (seat < CNT_POOL_SEATS && cnt_impl_accounts_get(&pool->accounts[seat].owner))
        seat++;
    if (seat < CNT_POOL_SEATS) {
        if (seat >= cnt_impl_accounts_top(pool))
            cnt_impl_accounts_set(&pool->top, seat + 1);
        cnt_impl_accounts_set(&pool->accounts[seat].owner, owner);
        cnt_impl_accounts_add(&pool->users, 1);
    }
    return seat;
}

/* Frees a seat and its units, unless it has changed hands. The owner goes last, so that a death on
 * the way leaves a seat to be reaped. */
static void cnt_impl_accounts_vacate(cnt_pool *pool, size_t seat, uint64_t owner) {
    cnt_impl_pool_account *account = &pool->accounts[seat];
    if (cnt_impl_accounts_get(&account->owner) != owner)
        return;
    cnt_impl_accounts_close(pool);
    cnt_impl_accounts_recall(pool, seat);
    cnt_impl_accounts_give_back(pool, seat, cnt_impl_accounts_get(&account->base));
    cnt_impl_accounts_set(&account->owner, 0);
    cnt_impl_accounts_add(&pool->users, UINT64_MAX);
}

/* Returns the value of a pair that is no longer frozen. */
static uint64_t cnt_impl_accounts_thaw(cnt_impl_word *pair) {
    uint64_t value = cnt_impl_accounts_get(pair);
    if (value & CNT_IMPL_POOL_FROZEN)
        cnt_impl_accounts_set(pair, value & ~CNT_IMPL_POOL_FROZEN);
    return value & ~CNT_IMPL_POOL_FROZEN;
}

/* After the death of the lock's holder: undoes a step that it had not committed, and adds up the
 * seats. Others go on using their pairs, which leaves room + count as it is. Safe to repeat. */
static void cnt_impl_accounts_rebuild(cnt_pool *pool) {
    uint64_t claim = 0, users = 0, lent[CNT_POOL_SEATS / 64] = {0};
    for (size_t seat = 0, top = cnt_impl_accounts_top(pool); seat < top; seat++) {
        cnt_impl_pool_account *account = &pool->accounts[seat];
        if (cnt_impl_accounts_get(&account->sequence) % 2) {
            uint64_t pairs =
                cnt_impl_accounts_get(&account->pair) | cnt_impl_accounts_get(&pool->shared);
            if (pairs & CNT_IMPL_POOL_FROZEN)
                cnt_impl_accounts_set(&account->base, cnt_impl_accounts_get(&account->undo));
            cnt_impl_accounts_add(&account->sequence, 1);
        }
        uint64_t pair = cnt_impl_accounts_thaw(&account->pair);
        claim += cnt_impl_accounts_get(&account->base) + cnt_impl_accounts_pair_room(pair) +
                 (uint32_t)pair;
        users += cnt_impl_accounts_get(&account->owner) != 0;
        lent[seat / 64] |= pair ? cnt_impl_accounts_bit(seat) : 0;
    }
    uint64_t shared = cnt_impl_accounts_thaw(&pool->shared);
    claim += cnt_impl_accounts_shared_room(shared) + cnt_impl_accounts_shared_count(shared);
    cnt_impl_accounts_set(&pool->claim, claim);
    cnt_impl_accounts_set(&pool->users, users);
    for (size_t i = 0; i < CNT_POOL_SEATS / 64; i++)
        cnt_impl_accounts_set(&pool->lent[i], lent[i]);
}

/* Frees every seat and unit, and believes no word on the way. Nobody may be using a seat. */
static void cnt_impl_accounts_empty(cnt_pool *pool) {
    for (size_t seat = 0; seat < CNT_POOL_SEATS; seat++) {
        cnt_impl_pool_account *account = &pool->accounts[seat];
        cnt_impl_accounts_set(&account->pair, 0);
        cnt_impl_accounts_set(&account->base, 0);
        cnt_impl_accounts_set(&account->sequence, 0);
        cnt_impl_accounts_set(&account->owner, 0);
    }
    cnt_impl_accounts_set(&pool->shared, 0);
    cnt_impl_accounts_set(&pool->top, 0);
    cnt_impl_accounts_rebuild(pool);
}
#endif

/* [pool] cnt_pool and cnt_seat: the lock, the reaping of the dead, and the calls ------------------
 *
 * It owns a pool's magic, layout, domain, reaped_at, reap_from, ledger_domain and lock. The lock is
 * robust: it is a word that names the process which holds it, and is taken from that process only
 * when it is dead. No system call is made under it, and no other lock is held with it. */

#if CNT_HAS_POOL
#define CNT_IMPL_POOL_REAP_PERIOD (CNT_IMPL_SECOND / 4)
enum { CNT_IMPL_POOL_REAP_BATCH = 16 }; /* holders that one refused caller checks */

/* Release: pairs with the next holder's CAS. Nobody is woken, so no wake-up can die with us. */
static void cnt_impl_pool_unlock(cnt_pool *pool) { CNT_IMPL_STORE(&pool->lock, 0, RELEASE); }

static cnt_impl_process_visibility cnt_impl_pool_probe(const cnt_pool *pool) {
    return cnt_impl_process_probe(CNT_IMPL_LOAD(&pool->domain, ACQUIRE));
}

/* Takes the lock if its holder is dead. The dead never lock again, so the CAS cannot be fooled. */
static bool cnt_impl_pool_inherit_lock(cnt_pool *pool, uint64_t me) {
    uint64_t holder = CNT_IMPL_LOAD(&pool->lock, ACQUIRE);
    if (!holder || holder == me)
        return false;
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_impl_process_visibility view = cnt_impl_pool_probe(pool);
    bool dead = cnt_impl_process_is_dead(&view, holder);
    cnt_impl_os_unshield(saved);
    if (!dead || !CNT_IMPL_CAS(&pool->lock, &holder, me))
        return false;
    cnt_impl_accounts_rebuild(pool);
    return true;
}

/* One more try for the lock. It skips the two shortest waits: under contention, each load takes
 * the cache line from a process that would otherwise finish several calls. */
static bool cnt_impl_pool_contend(cnt_pool *pool, uint64_t me, unsigned turn) {
    uint64_t holder = CNT_IMPL_LOAD(&pool->lock, RELAXED);
    if (!holder && CNT_IMPL_CAS(&pool->lock, &holder, me))
        return true;
    cnt_impl_os_await(turn + 2);
    return turn % 8 == 7 && cnt_impl_pool_inherit_lock(pool, me);
}

static void cnt_impl_pool_lock(cnt_pool *pool, uint64_t me) {
    for (unsigned turn = 0; !cnt_impl_pool_contend(pool, me, turn); turn++) {
    }
}

/* Vacates the seats of the dead, from *seat on. With `some` it checks only a few of those that hold
 * units, and leaves in *seat where to go on, or 0. It asks the system with no lock held, and takes
 * the lock only if it finds one. Returns whether it could use /proc. */
static bool cnt_impl_pool_reap_from(cnt_pool *pool, uint64_t me, size_t *seat, bool some) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_impl_process_visibility view = cnt_impl_pool_probe(pool);
    size_t top = cnt_impl_accounts_top(pool), left = some ? (size_t)CNT_IMPL_POOL_REAP_BATCH : top;
    if (cnt_impl_pool_inherit_lock(pool, me))
        cnt_impl_pool_unlock(pool);
    for (; *seat < top && left; ++*seat) {
        uint64_t owner = CNT_IMPL_LOAD(&pool->accounts[*seat].owner, ACQUIRE);
        if (!owner || owner == me || (some && !cnt_impl_accounts_held(pool, *seat)))
            continue;
        left--;
        if (cnt_impl_process_is_dead(&view, owner)) {
            cnt_impl_pool_lock(pool, me);
            cnt_impl_accounts_vacate(pool, *seat, owner);
            cnt_impl_pool_unlock(pool);
        }
    }
    *seat = *seat < top ? *seat : 0;
    cnt_impl_os_unshield(saved);
    return view.proc;
}

static void cnt_impl_pool_reap(cnt_pool *pool, uint64_t me) {
    size_t seat = 0;
    cnt_impl_pool_reap_from(pool, me, &seat, false);
}

/* After a refusal. Returns whether it was this caller's turn to check some holders. A round begins
 * in each period, and until it has been through all seats the next turn is due at once.
 *
 * A time that is far ahead is from another boot, or another time namespace, and must not put off
 * the next round. A caller that may miss a death waits for three periods, so that it cannot take
 * every turn from those that would not. Its own cursor keeps it from skipping seats for them. */
static bool cnt_impl_pool_reap_in_turn(cnt_seat *seat) {
    cnt_pool *pool = seat->pool;
    uint64_t last = CNT_IMPL_LOAD(&pool->reaped_at, ACQUIRE), now = cnt_impl_process_coarse_now();
    bool lacked_proc = CNT_IMPL_LOAD(&seat->lacks_proc, RELAXED) != 0;
    if (now - last < (lacked_proc ? 3 : 1) * CNT_IMPL_POOL_REAP_PERIOD ||
        !CNT_IMPL_CAS(&pool->reaped_at, &last, now))
        return false;
    cnt_impl_word *cursor = &pool->reap_from[lacked_proc];
    size_t from = (size_t)(CNT_IMPL_LOAD(cursor, RELAXED) % CNT_POOL_SEATS);
    CNT_IMPL_STORE(&seat->lacks_proc, !cnt_impl_pool_reap_from(pool, seat->identity, &from, true),
                   RELAXED);
    /* Release: cnt_pool_open, if it finds this word set, must find the magic too. */
    CNT_IMPL_STORE(cursor, from, RELEASE);
    if (from) /* the round is not over, so the next turn is due at once */
        CNT_IMPL_CAS(&pool->reaped_at, &now, last);
    return true;
}

/* A pool passes to another domain only if a new boot has ended all that was in it. A sandbox with a
 * kernel of its own has another boot too, so the namespace must be the same. */
static bool cnt_impl_pool_bind(cnt_pool *pool, uint64_t domain) {
    for (uint64_t served = CNT_IMPL_LOAD(&pool->domain, ACQUIRE); served != domain;) {
        bool rebooted = (uint32_t)served == (uint32_t)domain && served >> 32 && domain >> 32;
        if (served && !rebooted)
            return false;
        /* Nobody of this boot locks before the domain has changed, so such a holder is gone. */
        uint64_t holder = CNT_IMPL_LOAD(&pool->lock, ACQUIRE);
        if (holder && CNT_IMPL_LOAD(&pool->domain, ACQUIRE) == served)
            CNT_IMPL_CAS(&pool->lock, &holder, 0);
        if (CNT_IMPL_CAS(&pool->domain, &served, domain))
            break;
    }
    return true;
}

/* After a crash, the pages of a file are from different times, and its ledger need not add up.
 * So that is emptied before anyone of a new domain is seated. */
static void cnt_impl_pool_reset_for_domain(cnt_pool *pool, uint64_t domain, uint64_t me) {
    if (CNT_IMPL_LOAD(&pool->ledger_domain, ACQUIRE) == domain)
        return;
    cnt_impl_pool_lock(pool, me);
    if (CNT_IMPL_LOAD(&pool->ledger_domain, RELAXED) != domain) {
        cnt_impl_accounts_empty(pool);
        CNT_IMPL_STORE(&pool->ledger_domain, domain, RELEASE);
    }
    cnt_impl_pool_unlock(pool);
}

/* Binds the memory to the caller's domain if need be, and names the caller, who may then lock. */
static cnt_status cnt_impl_pool_introduce(cnt_pool *pool, uint64_t *me) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    uint64_t domain = cnt_impl_process_domain();
    *me = domain ? cnt_impl_process_name_caller(domain) : 0;
    cnt_impl_os_unshield(saved);
    if (!*me)
        return CNT_NO_RESOURCE;
    if (!cnt_impl_pool_bind(pool, domain))
        return CNT_BUSY;
    cnt_impl_pool_reset_for_domain(pool, domain, *me);
    return CNT_OK;
}

static cnt_status cnt_impl_pool_admit(cnt_pool *pool, uint64_t *me) {
    cnt_status status = cnt_pool_check(pool);
    return status == CNT_OK ? cnt_impl_pool_introduce(pool, me) : status;
}

static bool cnt_impl_pool_is_aligned(const cnt_pool *pool) {
    uintptr_t address = (uintptr_t)pool;
    __asm__("" : "+r"(address)); /* or the compiler takes the type's word for it */
    return address && address % 8 == 0;
}

static uint64_t cnt_impl_pool_layout(void) {
    return (uint64_t)sizeof(cnt_pool) << 32 | CNT_POOL_LAYOUT;
}

static void cnt_impl_pool_publish(cnt_pool *pool, uint64_t limit) {
    CNT_IMPL_STORE(&pool->layout, cnt_impl_pool_layout(), RELAXED);
    CNT_IMPL_STORE(&pool->limit, limit, RELEASE);
    CNT_IMPL_STORE(&pool->magic, CNT_IMPL_POOL_MAGIC, RELEASE); /* pairs with cnt_pool_check */
}

/* Whether the memory is zero, but for what cnt_pool_open writes before the magic. That writes the
 * domain first and the limit last, so they are loaded in the other order. */
static bool cnt_impl_pool_is_blank(const cnt_pool *pool) {
    const cnt_impl_word *end = (const cnt_impl_word *)(const void *)(pool + 1);
    uint64_t limit = CNT_IMPL_LOAD(&pool->limit, ACQUIRE);
    uint64_t layout = CNT_IMPL_LOAD(&pool->layout, ACQUIRE);
    uint64_t locked = CNT_IMPL_LOAD(&pool->ledger_domain, ACQUIRE);
    locked |= CNT_IMPL_LOAD(&pool->lock, ACQUIRE);
    if (locked && !CNT_IMPL_LOAD(&pool->domain, ACQUIRE))
        return false;
    for (const cnt_impl_word *word = (const cnt_impl_word *)(const void *)pool; word < end;
         word++) {
        if (word != &pool->layout && word != &pool->limit && word != &pool->domain &&
            word != &pool->ledger_domain && word != &pool->lock && CNT_IMPL_LOAD(word, ACQUIRE))
            return false;
    }
    return layout ? layout == cnt_impl_pool_layout() : !limit;
}

/* The lock works in zeroed memory. Without it, a slow caller could overwrite a later limit. */
CNT_IMPL_API cnt_status cnt_pool_open(cnt_pool *pool, uint64_t limit) {
    uint64_t me;
    if (!cnt_impl_pool_is_aligned(pool) || limit > CNT_LIMIT_MAX)
        return limit > CNT_LIMIT_MAX ? CNT_TOO_LARGE : CNT_INVALID;
    if (!cnt_impl_pool_is_blank(pool))
        return cnt_pool_check(pool);
    cnt_status status = cnt_impl_pool_introduce(pool, &me);
    if (status == CNT_OK) {
        cnt_impl_pool_lock(pool, me);
        if (!CNT_IMPL_LOAD(&pool->magic, RELAXED))
            cnt_impl_pool_publish(pool, limit);
        cnt_impl_pool_unlock(pool);
    }
    return status;
}

/* The magic goes first and comes last, so a death on the way leaves no half of a pool. */
CNT_IMPL_API cnt_status cnt_pool_init(cnt_pool *pool, uint64_t limit) {
    if (!cnt_impl_pool_is_aligned(pool))
        return CNT_INVALID;
    CNT_IMPL_SWAP(&pool->magic, 0);
    memset((char *)pool + sizeof pool->magic, 0, sizeof *pool - sizeof pool->magic);
    cnt_impl_pool_publish(pool, limit <= CNT_LIMIT_MAX ? limit : 0);
    return limit <= CNT_LIMIT_MAX ? CNT_OK : CNT_TOO_LARGE;
}

CNT_IMPL_API cnt_status cnt_pool_check(const cnt_pool *pool) {
    if (!cnt_impl_pool_is_aligned(pool))
        return CNT_INVALID;
    bool ours = CNT_IMPL_LOAD(&pool->magic, ACQUIRE) == CNT_IMPL_POOL_MAGIC &&
                CNT_IMPL_LOAD(&pool->layout, RELAXED) == cnt_impl_pool_layout();
    return ours ? CNT_OK : CNT_BAD_LAYOUT;
}

CNT_IMPL_API uint64_t cnt_pool_read(const cnt_pool *pool) {
    return cnt_pool_check(pool) == CNT_OK ? cnt_impl_accounts_total(pool) : 0;
}

CNT_IMPL_API uint64_t cnt_pool_limit(const cnt_pool *pool) {
    return cnt_pool_check(pool) == CNT_OK ? CNT_IMPL_LOAD(&pool->limit, ACQUIRE) : 0;
}

CNT_IMPL_API cnt_status cnt_pool_set_limit(cnt_pool *pool, uint64_t limit) {
    uint64_t me;
    cnt_status status = limit <= CNT_LIMIT_MAX ? cnt_impl_pool_admit(pool, &me) : CNT_TOO_LARGE;
    if (status == CNT_OK) {
        cnt_impl_pool_lock(pool, me);
        cnt_impl_accounts_set_limit(pool, limit);
        cnt_impl_pool_unlock(pool);
    }
    return status;
}

CNT_IMPL_API cnt_status cnt_pool_reap(cnt_pool *pool) {
    uint64_t me;
    cnt_status status = cnt_impl_pool_admit(pool, &me);
    if (status == CNT_OK)
        cnt_impl_pool_reap(pool, me);
    return status;
}

static size_t cnt_impl_pool_enter(cnt_pool *pool, uint64_t me) {
    cnt_impl_pool_lock(pool, me);
    size_t number = cnt_impl_accounts_enter(pool, me);
    cnt_impl_pool_unlock(pool);
    return number;
}

static cnt_status cnt_impl_pool_seat(cnt_pool *pool, cnt_seat *seat, uint64_t me) {
    const bool *here = cnt_impl_process_map_flag();
    if (!here)
        return CNT_NO_MEMORY;
    size_t number = cnt_impl_pool_enter(pool, me);
    if (number == CNT_POOL_SEATS) {
        cnt_impl_pool_reap(pool, me);
        number = cnt_impl_pool_enter(pool, me);
    }
    if (number == CNT_POOL_SEATS) {
        cnt_impl_process_unmap_flag(here);
        return CNT_NO_SEAT;
    }
    const cnt_seat joined = {&pool->accounts[number], here, pool, me, 0, 0, 0};
    *seat = joined;
    if (!*here) { /* the lock brings the generation up to date, in a child's handler before ours */
        cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
        seat->joined_in = (uintptr_t)&cnt_impl_here;
        seat->fork_generation = CNT_IMPL_LOAD(&cnt_impl_here.open.fork_generation, RELAXED);
        cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
    }
    return CNT_OK;
}

CNT_IMPL_API cnt_status cnt_pool_join(cnt_pool *pool, cnt_seat *seat) {
    uint64_t me;
    if (!seat)
        return CNT_INVALID;
    memset(seat, 0, sizeof *seat);
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_status status = cnt_impl_pool_admit(pool, &me);
    if (status == CNT_OK)
        status = cnt_impl_pool_seat(pool, seat, me);
    cnt_impl_os_unshield(saved);
    return status;
}

static size_t cnt_impl_pool_number(const cnt_seat *seat) {
    return (size_t)(seat->account - seat->pool->accounts);
}

/* Whether this process joined with the seat, and is no forked child of the one that did. Without
 * the kernel's flag the fork generation tells, as a descendant may have the joiner's PID. The
 * PID must do in another copy of cnt, and during a fork, when the generation has yet to rise. */
static bool cnt_impl_pool_is_ours(const cnt_seat *seat) {
    if (!seat->joined_in)
        return cnt_impl_pool_is_seated(seat);
    if (seat->joined_in != (uintptr_t)&cnt_impl_here || cnt_impl_lock_all_taken(&cnt_impl_here))
        return cnt_impl_process_has_our_number(seat->identity);
    return seat->fork_generation == CNT_IMPL_LOAD(&cnt_impl_here.open.fork_generation, RELAXED);
}

static bool cnt_impl_pool_require_seat(const cnt_seat *seat) {
    bool seated = cnt_impl_pool_is_ours(seat);
    cnt_impl_debug_require(seated, "the seat was not joined by this process, or has been left");
    return seated;
}

/* An acquire or a release that the pairs could not decide. While it waits for the lock it tries
 * them again: taking the lock closes the shared pair, and would send the others here in turn. */
static __attribute__((noinline)) bool cnt_impl_pool_change(cnt_seat *seat, uint64_t n, bool add) {
    cnt_pool *pool = seat->pool;
    size_t number = cnt_impl_pool_number(seat);
    if (add && n > CNT_IMPL_LOAD(&pool->limit, ACQUIRE))
        return false;
    for (unsigned turn = 0; !cnt_impl_pool_contend(pool, seat->identity, turn); turn++) {
        cnt_impl_accounts_answer answer = cnt_impl_pool_try_pair(seat, n, add)
                                              ? CNT_IMPL_ACCOUNTS_DONE
                                              : cnt_impl_accounts_try_shared(pool, number, n, add);
        if (answer != CNT_IMPL_ACCOUNTS_UNDECIDED)
            return answer == CNT_IMPL_ACCOUNTS_DONE;
    }
    bool done = add ? cnt_impl_accounts_acquire(pool, number, n)
                    : cnt_impl_accounts_release(pool, number, n);
    cnt_impl_pool_unlock(pool);
    return done;
}

static inline bool cnt_impl_pool_try(cnt_seat *seat, uint64_t n, bool add) {
    if (seat->joined_in && cnt_impl_pool_try_pair(seat, n, add))
        return true; /* the inline code has not tried that */
    cnt_impl_accounts_answer answer =
        cnt_impl_accounts_try_shared(seat->pool, cnt_impl_pool_number(seat), n, add);
    return answer == CNT_IMPL_ACCOUNTS_UNDECIDED ? cnt_impl_pool_change(seat, n, add)
                                                 : answer == CNT_IMPL_ACCOUNTS_DONE;
}

CNT_IMPL_API bool cnt_impl_pool_acquire_slowly(cnt_seat *seat, uint64_t n) {
    if (!cnt_impl_pool_require_seat(seat))
        return false;
    if (!n || cnt_impl_pool_try(seat, n, true))
        return true;
    return cnt_impl_pool_reap_in_turn(seat) && cnt_impl_pool_try(seat, n, true);
}

CNT_IMPL_API void cnt_impl_pool_release_slowly(cnt_seat *seat, uint64_t n) {
    if (cnt_impl_pool_require_seat(seat) && n)
        cnt_impl_debug_require(cnt_impl_pool_try(seat, n, false),
                               "released more than the seat holds");
}

CNT_IMPL_API uint64_t cnt_seat_held(const cnt_seat *seat) {
    return cnt_impl_pool_is_ours(seat)
               ? cnt_impl_accounts_held(seat->pool, cnt_impl_pool_number(seat))
               : 0;
}

CNT_IMPL_API void cnt_seat_leave(cnt_seat *seat) {
    if (!seat->here)
        return;
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    if (cnt_impl_pool_is_ours(seat) && cnt_impl_process_has_our_number(seat->identity)) {
        cnt_impl_pool_lock(seat->pool, seat->identity);
        cnt_impl_accounts_vacate(seat->pool, cnt_impl_pool_number(seat), seat->identity);
        cnt_impl_pool_unlock(seat->pool);
    }
    cnt_impl_process_unmap_flag(seat->here);
    memset(seat, 0, sizeof *seat);
    cnt_impl_os_unshield(saved);
}
#endif

/* Chapter 8. Metrics ==============================================================================
 *
 * Extremes and histograms keep per-thread parts, as sums do. cnt_loghist is a log-linear
 * histogram, which gets storage for one power of two at a time. A family is a hash table with
 * lock-free lookups, and a skip list that keeps its series in order for the export.
 *
 * The export, from [text] on, checks and sorts each entry once, so that writing it cannot produce
 * invalid text. It turns entries into samples, of which the Prometheus text is one consumer. A
 * scrape goes through a cnt_registry with a cursor, and holds no lock while it reads a counter or
 * calls the program. CNT_NO_METRICS leaves this chapter out.
 *
 *   [wide]           Integers of 128 bits
 *   [real]           Doubles, checked and multiplied in integers
 *   [memory]         Allocating for a family, a cnt_loghist or a cnt_registry
 *   [extreme]        cnt_max and cnt_min
 *   [tally]          A histogram's words: a sum that does not wrap, and the buckets
 *   [hist]           cnt_hist
 *   [loghist]        cnt_loghist
 *   [interval]       cnt_interval
 *   [unicode]        Checking and repairing UTF-8
 *   [key]            The label values of a series, as words to hash and compare
 *   [series]         The set of a family's series
 *   [family]         Families of counters
 *   [page]           Reading the series of a family, some at a time
 *   [text]           A buffer for strings
 *   [decimal]        Numbers as text: exact, in any locale and rounding mode
 *   [source]         What the source of a cnt_metric stands for, and reading it
 *   [name]           Checking the names and texts of one entry
 *   [index]          The entries of a registry, in two orders
 *   [clash]          Entries that cannot be in one export
 *   [table]          A caller's table of entries, and the first that is refused
 *   [sample]         The series of an entry, as samples
 *   [prometheus]     Samples as lines of Prometheus text
 *   [cursor]         Going through a cnt_registry that may change meanwhile
 *   [registry]       cnt_registry: adding tables and removing them
 *   [scrape]         cnt_visit and cnt_write_prometheus
 */

/* [wide] Integers of 128 bits ---------------------------------------------------------------------
 *
 * It owns no state. Not every compiler has such a type. */

#ifndef CNT_NO_METRICS

typedef struct cnt_impl_wide {
    uint64_t high, low;
} cnt_impl_wide;

static cnt_impl_wide cnt_impl_wide_make(uint64_t high, uint64_t low) {
    cnt_impl_wide n = {high, low};
    return n;
}

static cnt_impl_wide cnt_impl_wide_of_signed(int64_t n) {
    return cnt_impl_wide_make(n < 0 ? UINT64_MAX : 0, (uint64_t)n);
}

static cnt_impl_wide cnt_impl_wide_add(cnt_impl_wide a, cnt_impl_wide b) {
    return cnt_impl_wide_make(a.high + b.high + (a.low + b.low < a.low), a.low + b.low);
}

static bool cnt_impl_wide_is_negative(cnt_impl_wide n) { return n.high >> 63; }

static cnt_impl_wide cnt_impl_wide_magnitude(cnt_impl_wide n) {
    return cnt_impl_wide_is_negative(n) ? cnt_impl_wide_make(~n.high + !n.low, 0 - n.low) : n;
}

/* From here on the numbers are unsigned. */

static cnt_impl_wide cnt_impl_wide_multiply(uint64_t a, uint64_t b) {
    uint64_t a_low = (uint32_t)a, b_low = (uint32_t)b;
    uint64_t first = (a >> 32) * b_low + (a_low * b_low >> 32);
    uint64_t second = a_low * (b >> 32) + (uint32_t)first;
    return cnt_impl_wide_make((a >> 32) * (b >> 32) + (first >> 32) + (second >> 32), a * b);
}

/* The low word of n >> shift, for a shift of 1 or more. */
static uint64_t cnt_impl_wide_shift_down(cnt_impl_wide n, int shift) {
    if (shift >= 64)
        return shift < 128 ? n.high >> (shift - 64) : 0;
    return n.high << (64 - shift) | n.low >> shift;
}

/* Divides *n by ten, and returns the remainder. */
static unsigned cnt_impl_wide_take_digit(cnt_impl_wide *n) {
    /* 2^64 is 10 * tenth + 6. */
    const uint64_t tenth = UINT64_MAX / 10;
    uint64_t over = n->high % 10, rest = 6 * over + n->low % 10;
    if (CNT_IMPL_LIKELY(!n->high)) {
        n->low /= 10;
        return (unsigned)rest;
    }
    *n = cnt_impl_wide_make(n->high / 10, over * tenth + n->low / 10 + rest / 10);
    return (unsigned)(rest % 10);
}

/* [real] Doubles, checked and multiplied in integers ----------------------------------------------
 *
 * It owns no state. The host may have changed the rounding mode, may trap on a NaN, and may be
 * compiled with -ffast-math, which assumes that there is none. So each double that comes from the
 * caller is checked here, and what must be the same in every process is computed in integers. */

#define CNT_IMPL_REAL_INFINITY (UINT64_C(0x7ff) << 52)

/* From 0 to infinity the bits rise with the number. A negative one or a NaN has higher bits. */
static uint64_t cnt_impl_real_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    __asm__("" : "+m"(bits)); /* or the compiler would reason about the double again */
    return bits << 1 ? bits : 0;
}

/* Neither end is negative. */
static bool cnt_impl_real_is_between(double x, double least, double most) {
    uint64_t bits = cnt_impl_real_bits(x);
    return bits >= cnt_impl_real_bits(least) && bits <= cnt_impl_real_bits(most);
}

static bool cnt_impl_real_is_over_one(double x) {
    uint64_t bits = cnt_impl_real_bits(x);
    return bits > cnt_impl_real_bits(1) && bits <= CNT_IMPL_REAL_INFINITY;
}

/* digits * 2^exponent, with 53 binary digits. */
typedef struct cnt_impl_real {
    uint64_t digits;
    int exponent;
} cnt_impl_real;

/* For x that is not negative. 0 comes out as a tiny number, and infinity as a huge one. */
static cnt_impl_real cnt_impl_real_split(double x) {
    const uint64_t first = UINT64_C(1) << 52, bits = cnt_impl_real_bits(x);
    cnt_impl_real real = {first | (bits & (first - 1)), (int)(bits >> 52) - 1075};
    return real;
}

/* Rounds n * 2^exponent to the nearest, and a tie to even. n is from 2^64 to 2^116. */
static cnt_impl_real cnt_impl_real_round(cnt_impl_wide n, int exponent) {
    int excess = 128 - __builtin_clzll(n.high) - 53;
    uint64_t dropped = n.low << (64 - excess), half = UINT64_C(1) << 63;
    cnt_impl_real real = {cnt_impl_wide_shift_down(n, excess), exponent + excess};
    real.digits += dropped > half || (dropped == half && real.digits % 2);
    if (real.digits >> 53) {
        real.digits /= 2;
        real.exponent++;
    }
    return real;
}

/* For n over 0. */
static cnt_impl_real cnt_impl_real_of_integer(uint64_t n) {
    int zeros = __builtin_clzll(n);
    return cnt_impl_real_round(cnt_impl_wide_make(1, n << zeros << 1), -zeros - 1);
}

static cnt_impl_real cnt_impl_real_multiply(cnt_impl_real a, cnt_impl_real b) {
    return cnt_impl_real_round(cnt_impl_wide_multiply(a.digits, b.digits), a.exponent + b.exponent);
}

/* Rounds x, which is 1 or more, with a tie going up. False if that is over INT64_MAX. */
static bool cnt_impl_real_to_integer(cnt_impl_real x, int64_t *n) {
    if (x.exponent > 10)
        return false;
    *n = (int64_t)(x.exponent >= 0 ? x.digits << x.exponent
                                   : ((x.digits >> (-x.exponent - 1)) + 1) / 2);
    return true;
}

/* ceil(q * count), and at least 1, for q from 0 to 1 and a count over 0. */
static uint64_t cnt_impl_real_rank(double q, uint64_t count) {
    cnt_impl_real part = cnt_impl_real_split(q);
    if (!cnt_impl_real_is_between(q, 1, 1)) {
        /* A little under, so that 0.07 of 100, which is just over 7, has rank 7. */
        cnt_impl_wide product = cnt_impl_wide_multiply(part.digits - (part.digits >> 50), count);
        return cnt_impl_wide_shift_down(product, -part.exponent) + 1;
    }
    return count;
}

static double cnt_impl_real_of_wide(cnt_impl_wide n) {
    cnt_impl_wide size = cnt_impl_wide_magnitude(n);
    double x = (double)size.high * 18446744073709551616.0 + (double)size.low;
    return cnt_impl_wide_is_negative(n) ? -x : x;
}

/* [memory] Allocating for a family, a cnt_loghist or a cnt_registry -------------------------------
 *
 * Copies of cnt may have different allocators, so an object's memory always comes from that of
 * its home. This section owns the runtime's `allocator` word, which is set before the runtime
 * becomes the home of any such object. A static initialiser would move the whole runtime out of
 * zero-filled memory. */

typedef struct cnt_impl_allocator {
    void *(*allocate)(size_t size);
    void (*release)(void *memory, size_t size);
} cnt_impl_allocator;

/* Zeroed memory, or NULL. The allocator may count too, and a call from inside it gets none. */
static void *cnt_impl_memory_allocate(size_t size) {
    cnt_impl_os_saved saved;
    if (!cnt_impl_runtime_begin_allocating(&saved))
        return NULL;
    void *memory = CNT_CALLOC(size);
    cnt_impl_runtime_end_allocating(saved);
    return memory;
}

/* NULL is fine. */
static void cnt_impl_memory_release(void *memory, size_t size) {
    if (memory) {
        cnt_impl_os_saved saved = cnt_impl_os_shield();
        cnt_impl_os_free(memory, size);
        cnt_impl_os_unshield(saved);
    }
}

/* The address in a word. Acquire: we see what was put there before the address was. */
static void *cnt_impl_memory_follow(const cnt_impl_word *word) {
    return (void *)(uintptr_t)CNT_IMPL_LOAD(word, ACQUIRE);
}

/* Stores an address in a word that has none yet. Returns the one that the word then has. */
static void *cnt_impl_memory_offer(cnt_impl_word *word, const void *address) {
    uint64_t none = 0;
    if (!CNT_IMPL_LOAD(word, RELAXED))
        CNT_IMPL_CAS(word, &none, (uintptr_t)address);
    return cnt_impl_memory_follow(word);
}

/* This copy's runtime, ready to be the home of an object that allocates. */
static cnt_impl_runtime *cnt_impl_memory_here(void) {
    static const cnt_impl_allocator ours = {cnt_impl_memory_allocate, cnt_impl_memory_release};
    cnt_impl_memory_offer(&cnt_impl_here.open.allocator, &ours);
    return &cnt_impl_here;
}

static const cnt_impl_allocator *cnt_impl_memory_of(const cnt_impl_runtime *home) {
    return (const cnt_impl_allocator *)cnt_impl_memory_follow(&home->open.allocator);
}

/* An update that finds no memory must not ask the system each time. After its second failure in a
 * row an object passes up 1 chance, and then 2, 4 and so on up to 4,096. The word's high half is
 * the next delay, and its low half what is left of this one. A lost update of it is no harm. */
static bool cnt_impl_memory_backs_off(cnt_impl_word *backoff) {
    uint64_t word = CNT_IMPL_LOAD(backoff, RELAXED);
    if ((uint32_t)word)
        CNT_IMPL_STORE(backoff, word - 1, RELAXED);
    return (uint32_t)word != 0;
}

static void *cnt_impl_memory_try(const cnt_impl_runtime *home, size_t size,
                                 cnt_impl_word *backoff) {
    void *memory = cnt_impl_memory_of(home)->allocate(size);
    uint64_t chances = CNT_IMPL_LOAD(backoff, RELAXED) >> 32;
    uint64_t next = cnt_impl_base_min(2 * chances + !chances, CNT_IMPL_RETRY_AFTER);
    CNT_IMPL_STORE(backoff, memory ? 0 : next << 32 | chances, RELAXED);
    return memory;
}

/* Returns the object's home, which is this copy if it had none. The place stands for the whole
 * object. */
static cnt_impl_runtime *cnt_impl_memory_adopt(cnt_impl_place *place) {
    if (!cnt_impl_runtime_of(place))
        cnt_impl_usage_begin(place, cnt_impl_memory_here());
    return cnt_impl_runtime_of(place);
}

/* [extreme] cnt_max and cnt_min -------------------------------------------------------------------
 *
 * It owns a counter's words, which no lock guards. */

CNT_IMPL_API void cnt_impl_extreme_raise(cnt_impl_extreme *c, uint64_t key, uint64_t flip) {
    cnt_impl_usage_check(&c->place);
    cnt_impl_runtime_adopt(&c->place);
    if (!CNT_IMPL_LOAD(&c->flip, RELAXED))
        CNT_IMPL_STORE(&c->flip, flip, RELAXED);
    cnt_impl_word *word = key ? (cnt_impl_word *)cnt_impl_thread_own_part(
                                    &c->place, CNT_IMPL_SHAPE(CNT_IMPL_MAXIMUM, 1))
                              : &c->saw_zero;
    if (!word)
        word = &c->shared;
    cnt_impl_word_raise(word, key + !key); /* saw_zero is raised to 1 */
}

static uint64_t cnt_impl_extreme_load(cnt_impl_word *word, bool take) {
    return take ? cnt_impl_word_take(word) : CNT_IMPL_LOAD(word, RELAXED);
}

static bool cnt_impl_extreme_get(const cnt_impl_extreme *extreme, uint64_t flip, bool take,
                                 int64_t *v) {
    cnt_impl_extreme *c = (cnt_impl_extreme *)cnt_impl_base_unconst(extreme);
    cnt_impl_usage_check(&c->place);
    uint64_t best = cnt_impl_extreme_load(&c->shared, take),
             saw_zero = cnt_impl_extreme_load(&c->saw_zero, take);
    if (cnt_impl_walk_offset_of(&c->place)) {
        cnt_impl_word *takers =
            take ? cnt_impl_walk_enter_to_take(cnt_impl_runtime_of(&c->place)) : NULL;
        for (cnt_impl_walk walk = cnt_impl_walk_begin(&c->place); cnt_impl_walk_next(&walk);)
            best = cnt_impl_base_max(best, cnt_impl_extreme_load(walk.words, take));
        if (takers)
            cnt_impl_walk_leave(takers);
    }
    *v = (int64_t)(best ^ flip);
    return best || saw_zero;
}

/* Reads a cnt_max or a cnt_min without being told which. Its first observation sets its flip. */
static bool cnt_impl_extreme_read_either(const cnt_impl_extreme *c, int64_t *v) {
    uint64_t flip = CNT_IMPL_LOAD(&c->flip, RELAXED);
    return flip && cnt_impl_extreme_get(c, flip, false, v);
}

static void cnt_impl_extreme_init(cnt_impl_extreme *c) {
    cnt_impl_usage_check_init(&c->place);
    memset((void *)c, 0, sizeof *c);
}

static void cnt_impl_extreme_destroy(cnt_impl_extreme *c) {
    if (cnt_impl_usage_check(&c->place))
        cnt_impl_slot_vacate(&c->place, 1);
    memset((void *)c, 0, sizeof *c);
}

CNT_IMPL_API void cnt_max_init(cnt_max *c) { cnt_impl_extreme_init(&c->core); }
CNT_IMPL_API void cnt_min_init(cnt_min *c) { cnt_impl_extreme_init(&c->core); }
CNT_IMPL_API void cnt_max_destroy(cnt_max *c) { cnt_impl_extreme_destroy(&c->core); }
CNT_IMPL_API void cnt_min_destroy(cnt_min *c) { cnt_impl_extreme_destroy(&c->core); }

CNT_IMPL_API bool cnt_max_try_read(const cnt_max *c, int64_t *v) {
    return cnt_impl_extreme_get(&c->core, CNT_IMPL_MAX_FLIP, false, v);
}
CNT_IMPL_API bool cnt_min_try_read(const cnt_min *c, int64_t *v) {
    return cnt_impl_extreme_get(&c->core, CNT_IMPL_MIN_FLIP, false, v);
}
CNT_IMPL_API bool cnt_max_try_take(cnt_max *c, int64_t *v) {
    return cnt_impl_extreme_get(&c->core, CNT_IMPL_MAX_FLIP, true, v);
}
CNT_IMPL_API bool cnt_min_try_take(cnt_min *c, int64_t *v) {
    return cnt_impl_extreme_get(&c->core, CNT_IMPL_MIN_FLIP, true, v);
}

static int64_t cnt_impl_extreme_value(const cnt_impl_extreme *c, uint64_t flip, bool take) {
    int64_t v;
    cnt_impl_extreme_get(c, flip, take, &v);
    return v;
}

CNT_IMPL_API int64_t cnt_max_read(const cnt_max *c) {
    return cnt_impl_extreme_value(&c->core, CNT_IMPL_MAX_FLIP, false);
}
CNT_IMPL_API int64_t cnt_min_read(const cnt_min *c) {
    return cnt_impl_extreme_value(&c->core, CNT_IMPL_MIN_FLIP, false);
}
CNT_IMPL_API int64_t cnt_max_take(cnt_max *c) {
    return cnt_impl_extreme_value(&c->core, CNT_IMPL_MAX_FLIP, true);
}
CNT_IMPL_API int64_t cnt_min_take(cnt_min *c) {
    return cnt_impl_extreme_value(&c->core, CNT_IMPL_MIN_FLIP, true);
}

/* [tally] A histogram's words: a sum that does not wrap, and the buckets --------------------------
 *
 * It owns the words of a histogram: one set in each thread, and a shared one. No lock guards them.
 *
 * A sum takes two words, which cannot change together: its low 64 bits, and its carries, which are
 * the sum divided by 2^61. The three bits that both have tell how far the carries lag, from -4 to
 * 3. Updates keep the lag far within that, so a reader can always make up for it. */

static int64_t cnt_impl_tally_lag(uint64_t carries, uint64_t low) {
    return (int64_t)(low - (carries << CNT_IMPL_CARRY_SHIFT)) >> CNT_IMPL_CARRY_SHIFT;
}

/* Counts v in words that other threads may be adding to. The sum moves by one carry's worth at
 * most, and only from a state without lag. So any thread makes the carry of one that was preempted,
 * or lost in a fork, and lags do not add up. */
static void cnt_impl_tally_add(cnt_impl_word *words, size_t bucket, int64_t v) {
    const int64_t most = INT64_C(1) << CNT_IMPL_CARRY_SHIFT;
    for (;;) {
        uint64_t carries = CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_CARRIES], ACQUIRE);
        uint64_t low = CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_SUM], ACQUIRE);
        int64_t lag = cnt_impl_tally_lag(carries, low);
        int64_t step = v > most ? most : v < -most ? -most : v;
        if (lag)
            CNT_IMPL_CAS(&words[CNT_IMPL_TALLY_CARRIES], &carries,
                         lag > 0 ? carries + 1 : carries - 1);
        else if (!v)
            break;
        else if (CNT_IMPL_CAS(&words[CNT_IMPL_TALLY_SUM], &low, low + (uint64_t)step))
            v -= step;
    }
    cnt_impl_word_add_shared(&words[CNT_IMPL_TALLY_BUCKETS + bucket], 1);
}

/* The caller's words at a place, or NULL. */
static cnt_impl_word *cnt_impl_tally_own(cnt_impl_place *place, size_t words) {
    return (cnt_impl_word *)cnt_impl_thread_own_part(place, CNT_IMPL_SHAPE(CNT_IMPL_TALLY, words));
}

/* Brings the carries up to date, in words that nobody else can see. */
static void cnt_impl_tally_carry(cnt_impl_word *words) {
    uint64_t carries = CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_CARRIES], RELAXED);
    int64_t lag = cnt_impl_tally_lag(carries, CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_SUM], RELAXED));
    CNT_IMPL_STORE(&words[CNT_IMPL_TALLY_CARRIES], carries + (uint64_t)lag, RELAXED);
}

/* Adds the words' buckets to `counts`, and their sum to *sum. */
static void cnt_impl_tally_read(const cnt_impl_word *words, size_t buckets, uint64_t *counts,
                                cnt_impl_wide *sum) {
    uint64_t carries, low;
    do { /* Acquire: pairs with the CASes of cnt_impl_tally_add, so the two are of one moment. */
        carries = CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_CARRIES], ACQUIRE);
        low = CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_SUM], ACQUIRE);
    } while (carries != CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_CARRIES], RELAXED));
    carries += (uint64_t)cnt_impl_tally_lag(carries, low);
    uint64_t high = (uint64_t)((int64_t)carries >> (64 - CNT_IMPL_CARRY_SHIFT));
    *sum = cnt_impl_wide_add(*sum, cnt_impl_wide_make(high, low));
    /* Acquire: pairs with cnt_impl_slot_wipe, so a scrape that sees a zero sees the removal too. */
    for (size_t i = 0; i < buckets; i++)
        counts[i] += CNT_IMPL_LOAD(&words[CNT_IMPL_TALLY_BUCKETS + i], ACQUIRE);
}

/* The same for the words of every thread. */
static void cnt_impl_tally_read_threads(const cnt_impl_place *place, size_t buckets,
                                        uint64_t *counts, cnt_impl_wide *sum) {
    for (cnt_impl_walk walk = cnt_impl_walk_begin(place); cnt_impl_walk_next(&walk);)
        cnt_impl_tally_read(walk.words, buckets, counts, sum);
}

/* Zeroes shared words, and every thread's words at a place. The slot stays. */
static void cnt_impl_tally_clear(const cnt_impl_place *place, cnt_impl_word *shared, size_t words) {
    size_t offset = place ? cnt_impl_walk_offset_of(place) : 0;
    for (size_t i = 0; shared && i < words; i++)
        cnt_impl_word_take(&shared[i]);
    if (offset) {
        cnt_impl_runtime *home = cnt_impl_runtime_of(place);
        cnt_impl_lock_take(home, &home->mutex);
        cnt_impl_slot_wipe(home, offset, words);
        cnt_impl_lock_drop(home, &home->mutex);
    }
}

/* Completes a snapshot that has its buckets. */
static void cnt_impl_tally_finish(cnt_snapshot *snapshot, cnt_impl_wide sum) {
    snapshot->sum = (int64_t)sum.low;
    for (size_t i = 0; i < snapshot->bucket_count; i++)
        snapshot->count += snapshot->buckets[i];
}

/* Where in a snapshot a quantile lies. */
typedef struct cnt_impl_tally_position {
    size_t bucket;
    uint64_t rank; /* within the bucket, from 1 */
    bool at_end;   /* the bucket has one finite edge at most, which is the estimate */
} cnt_impl_tally_position;

/* Fills in the quantile's edges, and an estimate that is linear between them. */
static cnt_status cnt_impl_tally_find(const cnt_snapshot *snapshot, const int64_t *bounds, double q,
                                      cnt_quantile *quantile, cnt_impl_tally_position *position) {
    if (!cnt_impl_real_is_between(q, 0, 1))
        return CNT_INVALID;
    if (!snapshot->count)
        return CNT_EMPTY;
    uint64_t rank = cnt_impl_real_rank(q, snapshot->count);
    size_t i = 0;
    while (rank > snapshot->buckets[i])
        rank -= snapshot->buckets[i++];
    bool first = i == 0, last = i == snapshot->bucket_count - 1;
    position->bucket = i;
    position->rank = rank;
    position->at_end = first || last;
    quantile->low = first ? INT64_MIN : bounds[i - 1] + 1;
    quantile->high = last ? INT64_MAX : bounds[i];
    double low = (double)quantile->low, high = (double)quantile->high;
    double part = ((double)rank - 0.5) / (double)snapshot->buckets[i];
    quantile->estimate = first ? high : last ? low : low + (high - low) * part;
    return CNT_OK;
}

/* [hist] cnt_hist ---------------------------------------------------------------------------------
 *
 * It owns a histogram's bounds, which are fixed while it is in use, and its slot. */

static size_t cnt_impl_hist_word_count(const cnt_hist *h) {
    return CNT_IMPL_TALLY_BUCKETS + h->bound_count + 1;
}

static bool cnt_impl_hist_bounds_are_valid(const int64_t *bounds, size_t count) {
    if (count > CNT_HIST_MAX_BOUNDS || (count && !bounds))
        return false;
    for (size_t i = 1; i < count; i++) {
        if (bounds[i] <= bounds[i - 1])
            return false;
    }
    return true;
}

/* For a histogram that is all zero, which bad bounds leave so. */
static cnt_status cnt_impl_hist_set_bounds(cnt_hist *h, const int64_t *bounds, size_t count) {
    if (!cnt_impl_hist_bounds_are_valid(bounds, count))
        return CNT_BAD_BOUNDS;
    for (size_t i = 0; i < count; i++)
        h->bounds[i] = bounds[i];
    h->bound_count = count;
    return CNT_OK;
}

CNT_IMPL_API cnt_status cnt_hist_init(cnt_hist *h, const int64_t *bounds, size_t count) {
    cnt_impl_usage_check_init(&h->place);
    memset((void *)h, 0, sizeof *h);
    return cnt_impl_hist_set_bounds(h, bounds, count);
}

CNT_IMPL_API cnt_status cnt_hist_exponential(int64_t *bounds, size_t count, int64_t first,
                                             double factor) {
    int64_t made[CNT_HIST_MAX_BOUNDS] = {first};
    if (first <= 0 || !cnt_impl_real_is_over_one(factor) || (count && !bounds))
        return CNT_INVALID;
    if (count > CNT_HIST_MAX_BOUNDS)
        return CNT_BAD_BOUNDS;
    cnt_impl_real exact = cnt_impl_real_of_integer((uint64_t)first);
    for (size_t i = 1; i < count; i++) {
        exact = cnt_impl_real_multiply(exact, cnt_impl_real_split(factor));
        if (!cnt_impl_real_to_integer(exact, &made[i]) || made[i - 1] == INT64_MAX)
            return CNT_TOO_LARGE;
        if (made[i] <= made[i - 1])
            made[i] = made[i - 1] + 1;
    }
    for (size_t i = 0; i < count; i++)
        bounds[i] = made[i];
    return CNT_OK;
}

CNT_IMPL_API void cnt_hist_destroy(cnt_hist *h) {
    if (cnt_impl_usage_check(&h->place))
        cnt_impl_slot_vacate(&h->place, cnt_impl_hist_word_count(h));
    memset((void *)h, 0, sizeof *h);
}

CNT_IMPL_API void cnt_impl_hist_add_slowly(cnt_hist *h, size_t bucket, int64_t v) {
    cnt_impl_usage_check(&h->place);
    void *words = cnt_impl_tally_own(&h->place, cnt_impl_hist_word_count(h));
    cnt_impl_tally_add(words ? (cnt_impl_word *)words : h->shared, bucket, v);
}

/* Takes a snapshot, and returns the whole of its sum. */
static cnt_impl_wide cnt_impl_hist_collect(const cnt_hist *h, cnt_snapshot *snapshot) {
    cnt_impl_wide sum = {0, 0};
    cnt_impl_usage_check(&h->place);
    memset(snapshot, 0, sizeof *snapshot);
    snapshot->bucket_count = h->bound_count + 1;
    cnt_impl_tally_read(h->shared, snapshot->bucket_count, snapshot->buckets, &sum);
    cnt_impl_tally_read_threads(&h->place, snapshot->bucket_count, snapshot->buckets, &sum);
    cnt_impl_tally_finish(snapshot, sum);
    return sum;
}

CNT_IMPL_API void cnt_hist_snapshot(const cnt_hist *h, cnt_snapshot *snapshot) {
    cnt_impl_hist_collect(h, snapshot);
}

CNT_IMPL_API uint64_t cnt_hist_count(const cnt_hist *h) {
    cnt_snapshot snapshot;
    cnt_hist_snapshot(h, &snapshot);
    return snapshot.count;
}

CNT_IMPL_API int64_t cnt_hist_sum(const cnt_hist *h) {
    cnt_snapshot snapshot;
    cnt_hist_snapshot(h, &snapshot);
    return snapshot.sum;
}

CNT_IMPL_API cnt_status cnt_hist_quantile(const cnt_hist *h, double q, cnt_quantile *quantile) {
    cnt_snapshot snapshot;
    cnt_impl_tally_position position;
    if (!cnt_impl_hist_bounds_are_valid(h->bounds, h->bound_count))
        return CNT_BAD_BOUNDS;
    cnt_impl_wide sum = cnt_impl_hist_collect(h, &snapshot);
    cnt_status status = cnt_impl_tally_find(&snapshot, h->bounds, q, quantile, &position);
    if (status == CNT_OK && !h->bound_count)
        quantile->estimate = cnt_impl_real_of_wide(sum) / (double)snapshot.count;
    return status;
}

/* [loghist] cnt_loghist ---------------------------------------------------------------------------
 *
 * It owns a histogram's slots and its shared rows, which no lock guards.
 *
 * A value in range counts in a fine bucket. Those of one power of two are a row, which gets a slot
 * when it is first used. A thread that has no words of its own uses the shared rows, which are
 * allocated then. Failing that it counts in the coarse buckets, which are those of the export.
 * Values out of range count in two buckets of their own, the ends. */

enum {
    CNT_IMPL_LOGHIST_ROW_WORDS = (int)CNT_IMPL_TALLY_BUCKETS + CNT_IMPL_LOGHIST_ROW,
    CNT_IMPL_LOGHIST_END_WORDS = CNT_IMPL_TALLY_BUCKETS + 2
};

static bool cnt_impl_loghist_range_is_valid(int64_t lowest, int64_t highest) {
    return lowest >= 0 && lowest < highest;
}

/* The range in force, which is the widest if the histogram's own is bad, and its rows. */
typedef struct cnt_impl_loghist_range {
    int64_t lowest, highest;
    size_t first_row, rows;
} cnt_impl_loghist_range;

static cnt_impl_loghist_range cnt_impl_loghist_range_of(const cnt_loghist *h) {
    cnt_impl_loghist_range range = {0, INT64_MAX, 0, 0};
    if (cnt_impl_loghist_range_is_valid(h->core.lowest, h->core.highest)) {
        range.lowest = h->core.lowest;
        range.highest = h->core.highest;
    }
    range.first_row = cnt_impl_metric_fine_bucket(range.lowest + 1) / CNT_IMPL_LOGHIST_ROW;
    range.rows =
        cnt_impl_metric_fine_bucket(range.highest) / CNT_IMPL_LOGHIST_ROW + 1 - range.first_row;
    return range;
}

/* The highest value that is below a fine bucket. */
static uint64_t cnt_impl_loghist_floor(size_t fine) {
    size_t row = fine / CNT_IMPL_LOGHIST_ROW, shift = row ? row - 1 : 0;
    return (uint64_t)(fine - shift * CNT_IMPL_LOGHIST_ROW) << shift;
}

/* The first number over `bound` that has `digits` significant binary digits at most. With up to 7
 * that is the last value of a fine bucket. 0 digits stands for every other power of two. */
static uint64_t cnt_impl_loghist_next_bound(uint64_t bound, int digits) {
    int length = 64 - __builtin_clzll(bound | 1);
    if (!digits)
        return UINT64_C(1) << (length | 1);
    return (bound | ((UINT64_C(1) << (length > digits ? length - digits : 0)) - 1)) + 1;
}

/* Fills in bounds of so many digits, and returns their number, or 0 if they are too many. */
static size_t cnt_impl_loghist_try_bounds(cnt_impl_loghist_range range, int digits,
                                          int64_t *bounds) {
    size_t count = 0;
    for (uint64_t bound = (uint64_t)range.lowest; bound < (uint64_t)range.highest;
         bound = cnt_impl_loghist_next_bound(bound, digits)) {
        if (count == CNT_LOGHIST_MAX_BOUNDS - 1)
            return 0;
        bounds[count++] = (int64_t)bound;
    }
    bounds[count] = range.highest;
    return count + 1;
}

/* The coarse buckets are bounded by the lowest, the highest, and between them the finest series
 * that fits. Dashboards store these, so they must never change. */
static int cnt_impl_loghist_digits(const cnt_loghist *h) {
    cnt_impl_word *known = (cnt_impl_word *)cnt_impl_base_unconst(&h->state.digits);
    int digits = (int)CNT_IMPL_LOAD(known, RELAXED) - 1;
    if (digits < 0) {
        int64_t bounds[CNT_LOGHIST_MAX_BOUNDS];
        for (digits = 7;
             !cnt_impl_loghist_try_bounds(cnt_impl_loghist_range_of(h), digits, bounds);)
            digits--;
        if (cnt_impl_runtime_of(&h->state.ends)) /* or it may be a constant */
            CNT_IMPL_STORE(known, (uint64_t)digits + 1, RELAXED);
    }
    return digits;
}

/* For a histogram that is all zero. */
static cnt_status cnt_impl_loghist_set_range(cnt_loghist *h, int64_t lowest, int64_t highest) {
    bool valid = cnt_impl_loghist_range_is_valid(lowest, highest);
    CNT_IMPL_STORE(&h->core.form, CNT_IMPL_FORM(CNT_IMPL_FORM_LOGHIST), RELAXED);
    h->core.lowest = valid ? lowest : 0;
    h->core.highest = valid ? highest : INT64_MAX;
    return valid ? CNT_OK : CNT_BAD_BOUNDS;
}

CNT_IMPL_API cnt_status cnt_loghist_init(cnt_loghist *h, int64_t lowest, int64_t highest) {
    cnt_impl_usage_check_init(&h->state.ends);
    memset((void *)h, 0, sizeof *h);
    return cnt_impl_loghist_set_range(h, lowest, highest);
}

static size_t cnt_impl_loghist_shared_size(cnt_impl_loghist_range range) {
    return range.rows * CNT_IMPL_LOGHIST_ROW_WORDS * sizeof(cnt_impl_word);
}

static void cnt_impl_loghist_free_rows(cnt_loghist *h) {
    cnt_impl_loghist_range range = cnt_impl_loghist_range_of(h);
    void *shared = cnt_impl_memory_follow(&h->state.shared);
    if (shared)
        cnt_impl_memory_of(cnt_impl_runtime_of(&h->state.ends))
            ->release(shared, cnt_impl_loghist_shared_size(range));
    for (size_t i = 0; i < range.rows; i++)
        cnt_impl_slot_vacate(&h->state.rows[range.first_row + i], CNT_IMPL_LOGHIST_ROW_WORDS);
    cnt_impl_slot_vacate(&h->state.ends, CNT_IMPL_LOGHIST_END_WORDS);
}

CNT_IMPL_API void cnt_loghist_destroy(cnt_loghist *h) {
    if (cnt_impl_usage_check(&h->state.ends))
        cnt_impl_loghist_free_rows(h);
    memset((void *)&h->state, 0, sizeof h->state);
}

/* NULL if there are no shared rows. */
static cnt_impl_word *cnt_impl_loghist_shared_row(const cnt_loghist *h,
                                                  cnt_impl_loghist_range range, size_t row) {
    cnt_impl_word *rows = (cnt_impl_word *)cnt_impl_memory_follow(&h->state.shared);
    return rows ? rows + (row - range.first_row) * CNT_IMPL_LOGHIST_ROW_WORDS : NULL;
}

/* The caller's words at one of the histogram's places, or NULL. Only its home gives any, as it
 * alone has to stay loaded. Any copy must count the update of a series, which is then in use. */
static cnt_impl_word *cnt_impl_loghist_own_words(const cnt_impl_runtime *home,
                                                 cnt_impl_place *place, size_t words) {
    if (home == &cnt_impl_here)
        return cnt_impl_tally_own(place, words);
    cnt_impl_thread_stays_shared(place);
    return NULL;
}

/* For a histogram that has a home. Returns whether it has shared rows now. */
static bool cnt_impl_loghist_provide_shared(cnt_loghist *h) {
    if (cnt_impl_memory_follow(&h->state.shared))
        return true;
    if (cnt_impl_memory_backs_off(&h->state.backoff))
        return false;
    const cnt_impl_runtime *home = cnt_impl_runtime_of(&h->state.ends);
    size_t size = cnt_impl_loghist_shared_size(cnt_impl_loghist_range_of(h));
    void *rows = cnt_impl_memory_try(home, size, &h->state.backoff);
    if (rows && cnt_impl_memory_offer(&h->state.shared, rows) != rows)
        cnt_impl_memory_of(home)->release(rows, size);
    return rows != NULL;
}

/* The caller's words for a row, or else the shared ones, or else NULL. */
static cnt_impl_word *cnt_impl_loghist_obtain_row(cnt_loghist *h, const cnt_impl_runtime *home,
                                                  cnt_impl_loghist_range range, size_t row) {
    cnt_impl_word *own =
        cnt_impl_loghist_own_words(home, &h->state.rows[row], CNT_IMPL_LOGHIST_ROW_WORDS);
    return own || !cnt_impl_loghist_provide_shared(h) ? own
                                                      : cnt_impl_loghist_shared_row(h, range, row);
}

/* Forgets all observations, and keeps the storage, which a late one may still be using. */
static void cnt_impl_loghist_clear(cnt_loghist *h) {
    cnt_impl_loghist_range range = cnt_impl_loghist_range_of(h);
    for (size_t row = range.first_row; row < range.first_row + range.rows; row++) {
        if (cnt_impl_part_slot(&h->state.rows[row]) != CNT_IMPL_UNUSED_SERIES)
            cnt_impl_tally_clear(&h->state.rows[row], cnt_impl_loghist_shared_row(h, range, row),
                                 CNT_IMPL_LOGHIST_ROW_WORDS);
    }
    cnt_impl_tally_clear(&h->state.ends, h->state.shared_ends, CNT_IMPL_LOGHIST_END_WORDS);
    cnt_impl_tally_clear(NULL, h->state.coarse, sizeof h->state.coarse / sizeof *h->state.coarse);
}

static void cnt_impl_loghist_add_coarsely(cnt_loghist *h, cnt_impl_loghist_range range, int64_t v) {
    size_t bucket = 0;
    int digits = cnt_impl_loghist_digits(h);
    for (uint64_t bound = (uint64_t)range.lowest; bound < (uint64_t)v; bucket++)
        bound = cnt_impl_loghist_next_bound(bound, digits);
    cnt_impl_tally_add(h->state.coarse, bucket, v);
}

CNT_IMPL_API void cnt_impl_loghist_add_slowly(cnt_loghist *h, int64_t v) {
    cnt_impl_usage_check(&h->state.ends);
    const cnt_impl_runtime *home = cnt_impl_memory_adopt(&h->state.ends);
    cnt_impl_loghist_range range = cnt_impl_loghist_range_of(h);
    if (v <= range.lowest || v > range.highest) {
        size_t end = v > range.highest;
        if (!cnt_impl_metric_try_count(&h->state.ends, end, v)) {
            cnt_impl_word *own =
                cnt_impl_loghist_own_words(home, &h->state.ends, CNT_IMPL_LOGHIST_END_WORDS);
            cnt_impl_tally_add(own ? own : h->state.shared_ends, end, v);
        }
        return;
    }
    size_t fine = cnt_impl_metric_fine_bucket(v);
    cnt_impl_word *words = cnt_impl_loghist_obtain_row(h, home, range, fine / CNT_IMPL_LOGHIST_ROW);
    if (words)
        cnt_impl_tally_add(words, fine % CNT_IMPL_LOGHIST_ROW, v);
    else
        cnt_impl_loghist_add_coarsely(h, range, v);
}

/* Stores a row's counts and adds its sum. False, at no cost, for a row that was never used. */
static bool cnt_impl_loghist_read_row(const cnt_loghist *h, cnt_impl_loghist_range range,
                                      size_t row, uint64_t *counts, cnt_impl_wide *sum) {
    const cnt_impl_word *shared = cnt_impl_loghist_shared_row(h, range, row);
    if (cnt_impl_part_slot(&h->state.rows[row]) == CNT_IMPL_UNUSED_SERIES ||
        (!shared && !cnt_impl_walk_offset_of(&h->state.rows[row])))
        return false;
    memset(counts, 0, CNT_IMPL_LOGHIST_ROW * sizeof *counts);
    if (shared)
        cnt_impl_tally_read(shared, CNT_IMPL_LOGHIST_ROW, counts, sum);
    cnt_impl_tally_read_threads(&h->state.rows[row], CNT_IMPL_LOGHIST_ROW, counts, sum);
    return true;
}

/* Takes a snapshot of the coarse buckets, stores their bounds, and returns the whole sum. */
static cnt_impl_wide cnt_impl_loghist_collect(const cnt_loghist *h, cnt_snapshot *snapshot,
                                              int64_t *bounds) {
    cnt_impl_loghist_range range = cnt_impl_loghist_range_of(h);
    size_t last = cnt_impl_loghist_try_bounds(range, cnt_impl_loghist_digits(h), bounds),
           bucket = 1;
    uint64_t counts[CNT_IMPL_LOGHIST_ROW], ends[2] = {0, 0};
    cnt_impl_wide sum = {0, 0};
    cnt_impl_usage_check(&h->state.ends);
    memset(snapshot, 0, sizeof *snapshot);
    snapshot->bucket_count = last + 1;
    cnt_impl_tally_read(h->state.coarse, last + 1, snapshot->buckets, &sum);
    cnt_impl_tally_read(h->state.shared_ends, 2, ends, &sum);
    cnt_impl_tally_read_threads(&h->state.ends, 2, ends, &sum);
    snapshot->buckets[0] = ends[0];
    snapshot->buckets[last] = ends[1];
    for (size_t row = range.first_row; row < range.first_row + range.rows; row++) {
        if (!cnt_impl_loghist_read_row(h, range, row, counts, &sum))
            continue;
        for (size_t i = 0; i < CNT_IMPL_LOGHIST_ROW; i++) {
            uint64_t below = cnt_impl_loghist_floor(row * CNT_IMPL_LOGHIST_ROW + i);
            while (bucket < last && (uint64_t)bounds[bucket] <= below)
                bucket++;
            snapshot->buckets[bucket] += counts[i];
        }
    }
    cnt_impl_tally_finish(snapshot, sum);
    return sum;
}

CNT_IMPL_API size_t cnt_loghist_snapshot(const cnt_loghist *h, cnt_snapshot *snapshot,
                                         int64_t *bounds) {
    int64_t unwanted[CNT_LOGHIST_MAX_BOUNDS];
    cnt_impl_loghist_collect(h, snapshot, bounds ? bounds : unwanted);
    return snapshot->bucket_count - 1;
}

CNT_IMPL_API uint64_t cnt_loghist_count(const cnt_loghist *h) {
    cnt_snapshot snapshot;
    cnt_loghist_snapshot(h, &snapshot, NULL);
    return snapshot.count;
}

CNT_IMPL_API int64_t cnt_loghist_sum(const cnt_loghist *h) {
    cnt_snapshot snapshot;
    cnt_loghist_snapshot(h, &snapshot, NULL);
    return snapshot.sum;
}

/* Narrows a quantile from its coarse bucket, which had `count` values, to the fine one that has
 * this rank among them. A coarse bucket reaches into two rows at most. */
static void cnt_impl_loghist_refine(const cnt_loghist *h, uint64_t rank, uint64_t count,
                                    cnt_quantile *quantile) {
    uint64_t counts[2 * CNT_IMPL_LOGHIST_ROW] = {0}, found = 0;
    cnt_impl_wide sum = {0, 0};
    size_t fine = cnt_impl_metric_fine_bucket(quantile->low);
    size_t last = cnt_impl_metric_fine_bucket(quantile->high);
    size_t base = fine - fine % CNT_IMPL_LOGHIST_ROW;
    for (size_t at = base; at <= last; at += CNT_IMPL_LOGHIST_ROW)
        cnt_impl_loghist_read_row(h, cnt_impl_loghist_range_of(h), at / CNT_IMPL_LOGHIST_ROW,
                                  &counts[at - base], &sum);
    for (size_t i = fine; i <= last; i++)
        found += counts[i - base];
    if (!found)
        return;
    if (found != count) /* more have come since, or some were counted coarsely */
        rank = cnt_impl_real_rank(((double)rank - 0.5) / (double)count, found);
    while (fine < last && rank > counts[fine - base])
        rank -= counts[fine++ - base];
    int64_t low = (int64_t)cnt_impl_loghist_floor(fine) + 1;
    quantile->low = low > quantile->low ? low : quantile->low;
    quantile->high = fine < last ? (int64_t)cnt_impl_loghist_floor(fine + 1) : quantile->high;
    quantile->estimate = (double)quantile->low + (double)(quantile->high - quantile->low) / 2;
}

CNT_IMPL_API cnt_status cnt_loghist_quantile(const cnt_loghist *h, double q,
                                             cnt_quantile *quantile) {
    int64_t bounds[CNT_LOGHIST_MAX_BOUNDS];
    cnt_snapshot snapshot;
    cnt_impl_tally_position position;
    cnt_impl_loghist_collect(h, &snapshot, bounds);
    cnt_status status = cnt_impl_tally_find(&snapshot, bounds, q, quantile, &position);
    if (status != CNT_OK || position.at_end)
        return status;
    cnt_quantile fine = *quantile;
    cnt_impl_loghist_refine(h, position.rank, snapshot.buckets[position.bucket], &fine);
    if (CNT_IMPL_LOAD(&h->state.coarse[CNT_IMPL_TALLY_BUCKETS + position.bucket], RELAXED))
        quantile->estimate = fine.estimate; /* only the coarse edges are certain */
    else
        *quantile = fine;
    return CNT_OK;
}

/* [interval] cnt_interval -------------------------------------------------------------------------
 *
 * It owns an interval's two histograms, under its keyed lock. `before` has the source's buckets as
 * they were at the last advance, and `last` what they had gained by then. */

/* Given the source's buckets now. One that has fallen was destroyed or removed meanwhile. */
static void cnt_impl_interval_close(cnt_impl_word *before, cnt_impl_word *last,
                                    const uint64_t *counts, size_t buckets) {
    for (size_t i = 0; i < buckets; i++) {
        uint64_t old = CNT_IMPL_LOAD(&before[CNT_IMPL_TALLY_BUCKETS + i], RELAXED);
        CNT_IMPL_STORE(&last[CNT_IMPL_TALLY_BUCKETS + i], counts[i] - (old <= counts[i] ? old : 0),
                       RELAXED);
        CNT_IMPL_STORE(&before[CNT_IMPL_TALLY_BUCKETS + i], counts[i], RELAXED);
    }
}

static void cnt_impl_interval_close_all(cnt_interval *i) {
    const cnt_loghist *h = i->source;
    cnt_impl_loghist_range range = cnt_impl_loghist_range_of(&i->last);
    uint64_t counts[CNT_IMPL_LOGHIST_ROW], ends[2] = {0, 0},
                                           coarse[CNT_LOGHIST_MAX_BOUNDS + 1] = {0};
    cnt_impl_wide sum = {0, 0};
    for (size_t row = range.first_row; row < range.first_row + range.rows; row++) {
        if (!cnt_impl_loghist_read_row(h, range, row, counts, &sum))
            memset(counts, 0, sizeof counts);
        cnt_impl_interval_close(cnt_impl_loghist_shared_row(&i->before, range, row),
                                cnt_impl_loghist_shared_row(&i->last, range, row), counts,
                                CNT_IMPL_LOGHIST_ROW);
    }
    cnt_impl_tally_read(h->state.shared_ends, 2, ends, &sum);
    cnt_impl_tally_read_threads(&h->state.ends, 2, ends, &sum);
    cnt_impl_interval_close(i->before.state.shared_ends, i->last.state.shared_ends, ends, 2);
    cnt_impl_tally_read(h->state.coarse, CNT_LOGHIST_MAX_BOUNDS + 1, coarse, &sum);
    cnt_impl_interval_close(i->before.state.coarse, i->last.state.coarse, coarse,
                            CNT_LOGHIST_MAX_BOUNDS + 1);
}

static bool cnt_impl_interval_provide(cnt_loghist *copy, const cnt_loghist *h) {
    cnt_impl_loghist_set_range(copy, h->core.lowest, h->core.highest);
    cnt_impl_memory_adopt(&copy->state.ends);
    return cnt_impl_loghist_provide_shared(copy);
}

CNT_IMPL_API void cnt_interval_destroy(cnt_interval *i) {
    cnt_loghist_destroy(&i->before);
    cnt_loghist_destroy(&i->last);
    i->source = NULL;
}

CNT_IMPL_API cnt_status cnt_interval_init(cnt_interval *i, const cnt_loghist *h) {
    cnt_impl_usage_check_init(&i->last.state.ends);
    memset((void *)i, 0, sizeof *i);
    if (!h)
        return CNT_INVALID;
    if (!cnt_impl_interval_provide(&i->before, h) || !cnt_impl_interval_provide(&i->last, h)) {
        cnt_interval_destroy(i);
        return CNT_NO_MEMORY;
    }
    i->source = h;
    cnt_impl_interval_close_all(i);
    cnt_impl_loghist_clear(&i->last);
    return CNT_OK;
}

CNT_IMPL_API void cnt_interval_advance(cnt_interval *i) {
    cnt_impl_guard guard;
    if (i->source) {
        cnt_impl_lock_key(&guard, cnt_impl_runtime_of(&i->last.state.ends), i, true);
        cnt_impl_interval_close_all(i);
        cnt_impl_lock_release_key(&guard);
    }
}

CNT_IMPL_API cnt_status cnt_interval_quantile(const cnt_interval *i, double q,
                                              cnt_quantile *quantile) {
    cnt_impl_guard guard;
    if (!i->source)
        return cnt_loghist_quantile(&i->last, q, quantile);
    cnt_impl_lock_key(&guard, cnt_impl_runtime_of(&i->last.state.ends), i, true);
    cnt_status status = cnt_loghist_quantile(&i->last, q, quantile);
    cnt_impl_lock_release_key(&guard);
    return status;
}

/* [unicode] Checking and repairing UTF-8 ----------------------------------------------------------
 *
 * It owns no state. */

/* The length of the character at `at`, which is not the final NUL. If there is none, minus the
 * length of what one U+FFFD stands for: the bytes that could have begun a character, or else one.
 * The second byte's range refuses overlong forms, surrogates and whatever is past U+10FFFF. */
static int cnt_impl_unicode_measure(const char *at) {
    const unsigned char *bytes = (const unsigned char *)at, first = bytes[0];
    if (first < 0xc2 || first > 0xf4)
        return first < 0x80 ? 1 : -1;
    int length = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
    unsigned least = first == 0xe0 ? 0xa0 : first == 0xf0 ? 0x90 : 0x80;
    unsigned most = first == 0xed ? 0x9f : first == 0xf4 ? 0x8f : 0xbf;
    for (int i = 1; i < length; i++, least = 0x80, most = 0xbf) {
        if (bytes[i] < least || bytes[i] > most)
            return -i;
    }
    return length;
}

static bool cnt_impl_unicode_is_valid(const char *string) {
    for (int length; *string; string += length) {
        length = cnt_impl_unicode_measure(string);
        if (length < 0)
            return false;
    }
    return true;
}

/* Copies a string, with U+FFFD for what is not UTF-8. False if that and a NUL do not fit. */
static bool cnt_impl_unicode_repair(char *copy, size_t capacity, const char *string) {
    size_t used = 0;
    while (*string) {
        int length = cnt_impl_unicode_measure(string);
        size_t size = length < 0 ? 3 : (size_t)length;
        if (size >= capacity - used)
            return false;
        memcpy(copy + used, length < 0 ? "\xef\xbf\xbd" : string, size);
        used += size;
        string += abs(length);
    }
    copy[used] = '\0';
    return true;
}

/* [key] The label values of a series, as words to hash and compare --------------------------------
 *
 * It owns no state. A key is the values one after another, each filled up to a whole word with at
 * least one NUL. So no key begins with another that has as many values, and as bytes, keys sort as
 * their values do. */

enum { CNT_IMPL_KEY_WORDS = CNT_FAMILY_MAX_LABELS * (CNT_FAMILY_MAX_LENGTH / 8 + 1) };
typedef struct cnt_impl_key {
    size_t count;
    uint64_t words[CNT_IMPL_KEY_WORDS]; /* little-endian */
} cnt_impl_key;

/* A caller's values, as one of the two arrays. */
typedef struct cnt_impl_values {
    const char *const *strings;
    const cnt_label_value *sized;
    size_t count;
} cnt_impl_values;

CNT_IMPL_INLINE cnt_label_value cnt_impl_key_value(cnt_impl_values values, size_t i) {
    cnt_label_value value = {values.strings ? values.strings[i] : NULL, CNT_TERMINATED};
    if (values.sized)
        value = values.sized[i];
    if (!value.data) {
        value.data = "";
        value.size = 0;
    }
    return value;
}

/* Compilers make one load of each. */
static inline uint64_t cnt_impl_key_load4(const unsigned char *at) {
    return (uint32_t)at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

static inline uint64_t cnt_impl_key_load8(const unsigned char *at) {
    return cnt_impl_key_load4(at) | cnt_impl_key_load4(at + 4) << 32;
}

/* The last length % 8 bytes. Loads may overlap, but none is outside the value. */
static inline uint64_t cnt_impl_key_load_tail(const unsigned char *at, size_t length) {
    if (length >= 8)
        return cnt_impl_key_load8(at + length - 8) >> 8 >> (56 - 8 * (length % 8));
    if (length >= 4)
        return cnt_impl_key_load4(at) | cnt_impl_key_load4(at + length - 4) << 8 * (length - 4);
    if (!length)
        return 0;
    return at[0] | (uint64_t)at[length / 2] << 8 * (length / 2) |
           (uint64_t)at[length - 1] << 8 * (length - 1);
}

/* False if the value has a NUL within it, or is too long, however much longer it is. */
CNT_IMPL_INLINE bool cnt_impl_key_append(cnt_impl_key *key, cnt_label_value value) {
    const unsigned char *at = (const unsigned char *)value.data;
    const void *end =
        memchr(at, 0, (size_t)cnt_impl_base_min(value.size, CNT_FAMILY_MAX_LENGTH + 1));
    if (value.size == CNT_TERMINATED ? !end : end || value.size > CNT_FAMILY_MAX_LENGTH)
        return false;
    size_t length = end ? (size_t)((const unsigned char *)end - at) : value.size,
           count = key->count;
    for (size_t i = 0; i + 8 <= length; i += 8)
        key->words[count++] = cnt_impl_key_load8(at + i);
    key->words[count] = cnt_impl_key_load_tail(at, length);
    key->count = count + 1;
    return true;
}

CNT_IMPL_INLINE bool cnt_impl_key_make(cnt_impl_key *key, cnt_impl_values values) {
    key->count = 0;
    for (size_t i = 0; i < values.count; i++) {
        if (!cnt_impl_key_append(key, cnt_impl_key_value(values, i)))
            return false;
    }
    return true;
}

/* The same, of values that may not be UTF-8. */
static bool cnt_impl_key_make_valid(cnt_impl_key *key, cnt_impl_values values) {
    char string[CNT_FAMILY_MAX_LENGTH + 1] = {0}, valid[CNT_FAMILY_MAX_LENGTH + 1] = {0};
    const cnt_label_value repaired = {valid, CNT_TERMINATED};
    key->count = 0;
    for (size_t i = 0; i < values.count; i++) {
        cnt_label_value value = cnt_impl_key_value(values, i);
        if (value.size != CNT_TERMINATED) {
            if (value.size > CNT_FAMILY_MAX_LENGTH)
                return false;
            for (size_t at = 0; at < value.size; at++) /* 0xff is no UTF-8 */
                string[at] = (char)(value.data[at] ? value.data[at] : '\xff');
            string[value.size] = '\0';
            value.data = string;
        }
        if (!cnt_impl_unicode_repair(valid, sizeof valid, value.data))
            return false;
        cnt_impl_key_append(key, repaired);
    }
    return true;
}

/* In a key that is spelt out as bytes, the value after this one. */
static const char *cnt_impl_key_next_value(const char *value) {
    return value + (strlen(value) / 8 + 1) * 8;
}

static inline uint64_t cnt_impl_key_rotate(uint64_t x, int n) { return x << n | x >> (64 - n); }

static inline void cnt_impl_key_stir(uint64_t *v) {
    v[0] += v[1];
    v[2] += v[3];
    v[1] = cnt_impl_key_rotate(v[1], 13) ^ v[0];
    v[3] = cnt_impl_key_rotate(v[3], 16) ^ v[2];
    v[0] = cnt_impl_key_rotate(v[0], 32) + v[3];
    v[2] += v[1];
    v[1] = cnt_impl_key_rotate(v[1], 17) ^ v[2];
    v[3] = cnt_impl_key_rotate(v[3], 21) ^ v[0];
    v[2] = cnt_impl_key_rotate(v[2], 32);
}

/* The rounds of Aumasson and Bernstein's SipHash-1-3, so that who does not know the seed cannot
 * choose values that collide. A key ends by itself, and needs no word for its length. */
static inline uint64_t cnt_impl_key_hash(const cnt_impl_key *key, const uint64_t *seed) {
    uint64_t v[4] = {seed[0] ^ UINT64_C(0x736f6d6570736575), seed[1] ^ UINT64_C(0x646f72616e646f6d),
                     seed[0] ^ UINT64_C(0x6c7967656e657261),
                     seed[1] ^ UINT64_C(0x7465646279746573)};
    for (size_t i = 0; i < key->count; i++) {
        v[3] ^= key->words[i];
        cnt_impl_key_stir(v);
        v[0] ^= key->words[i];
    }
    v[2] ^= 0xff;
    cnt_impl_key_stir(v);
    cnt_impl_key_stir(v);
    cnt_impl_key_stir(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}

/* From what a client cannot see: the clock's nanoseconds, and where the system has put the stack,
 * the code and the seed itself. Asking for random bytes could get a sandboxed process killed. */
static void cnt_impl_key_choose_seed(uint64_t *seed) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    seed[0] = cnt_impl_os_now() ^ cnt_impl_key_rotate((uintptr_t)&saved, 32);
    seed[1] = (uintptr_t)seed ^ cnt_impl_key_rotate((uintptr_t)&cnt_impl_here, 32);
    cnt_impl_os_unshield(saved);
}

/* [series] The set of a family's series -----------------------------------------------------------
 *
 * It owns a family's table, lists, size and arenas. The family's keyed lock guards every change,
 * and the skip list that keeps the series sorted for the export.
 *
 * A lookup takes no lock. Nothing is freed until the family is destroyed, and a series that was
 * removed waits, with its counter's storage, to become another. So its memory is type-stable, and
 * its `version` makes a seqlock of its key. */

/* Before it lie its links for the list's upper levels. Its key follows, and then its counter. */
typedef struct cnt_impl_series {
    struct cnt_impl_series *next;
    cnt_impl_word version; /* odd while it is removed */
    uint32_t hash;
    uint16_t capacity; /* for words of key, of which those left over are 0; fixed */
    uint16_t levels;   /* fixed */
} cnt_impl_series;

/* Linear probing, in the mask + 1 bins that follow it. At least half are 0. The rest have the
 * address of a series, with a byte of its hash in CNT_IMPL_SERIES_TAG. A table that was outgrown
 * stays as it is, for lookups that are still in it. */
typedef struct cnt_impl_series_table {
    uint64_t seed[2];
    uint64_t mask, labels;
} cnt_impl_series_table;

/* Tables and series come from arenas, by bump allocation, as the default allocator gives whole
 * pages. */
typedef struct cnt_impl_series_arena {
    struct cnt_impl_series_arena *older;
    size_t size, used;
} __attribute__((aligned(8))) cnt_impl_series_arena;

/* Bits that addresses lack. The top byte will not do: allocators on ARM tag that. */
#define CNT_IMPL_SERIES_TAG (UINT64_C(0xff) << 48)
enum {
    CNT_IMPL_SERIES_FIRST_BINS = 16,
    CNT_IMPL_SERIES_PAGE = 4096,
    CNT_IMPL_SERIES_USUAL_ARENA = 1 << 20 /* arenas double up to this */
};

static cnt_impl_word *cnt_impl_series_key(const cnt_impl_series *series) {
    return (cnt_impl_word *)cnt_impl_base_unconst(series + 1);
}

static void *cnt_impl_series_counter(const cnt_impl_series *series) {
    return cnt_impl_series_key(series) + series->capacity;
}

/* NULL stands for the head of the list. */
static cnt_impl_series **cnt_impl_series_link(cnt_impl_family *family, cnt_impl_series *series,
                                              size_t level) {
    return series ? (cnt_impl_series **)(void *)series - level : &family->first[level];
}

static cnt_impl_series_table *cnt_impl_series_table_of(const cnt_impl_family *family) {
    return (cnt_impl_series_table *)cnt_impl_memory_follow(&family->table);
}

static cnt_impl_word *cnt_impl_series_bins(cnt_impl_series_table *table) {
    return (cnt_impl_word *)(void *)(table + 1);
}

CNT_IMPL_INLINE cnt_impl_series *cnt_impl_series_in(uint64_t bin) {
    return (cnt_impl_series *)(uintptr_t)(bin & ~CNT_IMPL_SERIES_TAG);
}

/* Seqlock read. Acquire: pairs with cnt_impl_series_name, so we see the counter's set-up. The
 * series has as many values as the key. */
CNT_IMPL_INLINE bool cnt_impl_series_has_key(const cnt_impl_series *series,
                                             const cnt_impl_key *key) {
    uint64_t version = CNT_IMPL_LOAD(&series->version, ACQUIRE);
    if (version % 2 || key->count > series->capacity)
        return false;
    for (size_t i = 0; i < key->count; i++) {
        if (key->words[i] != CNT_IMPL_LOAD(&cnt_impl_series_key(series)[i], ACQUIRE))
            return false;
    }
    return version == CNT_IMPL_LOAD(&series->version, RELAXED);
}

/* The series with this key, or NULL. It may miss one that cnt_impl_series_erase is moving. */
CNT_IMPL_INLINE cnt_impl_series *cnt_impl_series_find(cnt_impl_series_table *table,
                                                      const cnt_impl_key *key) {
    uint64_t hash = cnt_impl_key_hash(key, table->seed), mask = table->mask;
    for (uint64_t i = (uint32_t)hash;; i++) {
        /* Acquire: pairs with the store of the bin, so we see the series' fixed fields. */
        uint64_t bin = CNT_IMPL_LOAD(&cnt_impl_series_bins(table)[i & mask], ACQUIRE);
        if (!bin)
            return NULL;
        if (!((bin ^ hash) & CNT_IMPL_SERIES_TAG) &&
            cnt_impl_series_has_key(cnt_impl_series_in(bin), key))
            return cnt_impl_series_in(bin);
    }
}

/* The same, in the family's present table, and it misses none. Acquire: a lookup that finds a bin
 * as a move has left it also finds that move counted. */
static cnt_impl_series *cnt_impl_series_look_up(const cnt_impl_family *family,
                                                const cnt_impl_key *key) {
    for (;;) {
        uint64_t moves = CNT_IMPL_LOAD(&family->moves, ACQUIRE);
        cnt_impl_series_table *table = cnt_impl_series_table_of(family);
        cnt_impl_series *series = table ? cnt_impl_series_find(table, key) : NULL;
        if (series || moves == CNT_IMPL_LOAD(&family->moves, RELAXED))
            return series;
    }
}

static void cnt_impl_series_insert(cnt_impl_series_table *table, uint64_t bin) {
    cnt_impl_word *bins = cnt_impl_series_bins(table);
    uint64_t i = cnt_impl_series_in(bin)->hash;
    while (CNT_IMPL_LOAD(&bins[i & table->mask], RELAXED))
        i++;
    CNT_IMPL_STORE(&bins[i & table->mask], bin, RELEASE);
}

/* Backward-shift deletion, which leaves no tombstone. A series is copied to its new bin before its
 * old one is written over, so it is in the table at every instant. */
static void cnt_impl_series_erase(cnt_impl_family *family, const cnt_impl_series *series) {
    cnt_impl_series_table *table = cnt_impl_series_table_of(family);
    cnt_impl_word *bins = cnt_impl_series_bins(table);
    uint64_t gap = series->hash, bin;
    while (cnt_impl_series_in(CNT_IMPL_LOAD(&bins[gap & table->mask], RELAXED)) != series)
        gap++;
    for (uint64_t i = gap + 1; (bin = CNT_IMPL_LOAD(&bins[i & table->mask], RELAXED)); i++) {
        if (((i - cnt_impl_series_in(bin)->hash) & table->mask) >= i - gap) {
            CNT_IMPL_STORE(&bins[gap & table->mask], bin, RELEASE);
            CNT_IMPL_ADD(&family->moves, 1, RELEASE);
            gap = i;
        }
    }
    CNT_IMPL_STORE(&bins[gap & table->mask], 0, RELEASE);
}

static size_t cnt_impl_series_room(const cnt_impl_series_arena *arena) {
    return arena ? arena->size - arena->used : 0;
}

static void *cnt_impl_series_cut(cnt_impl_family *family, size_t size) {
    char *memory = (char *)family->arena + family->arena->used;
    family->arena->used += size;
    return memory;
}

/* The bins of the table that one more series calls for, or 0 if the present one will do. */
static size_t cnt_impl_series_bins_due(const cnt_impl_family *family) {
    const cnt_impl_series_table *table = cnt_impl_series_table_of(family);
    if (!table)
        return CNT_IMPL_SERIES_FIRST_BINS;
    return 2 * CNT_IMPL_LOAD(&family->size, RELAXED) > table->mask ? 2 * ((size_t)table->mask + 1)
                                                                   : 0;
}

static size_t cnt_impl_series_table_size(size_t bins) {
    return bins ? sizeof(cnt_impl_series_table) + bins * sizeof(cnt_impl_word) : 0;
}

static void cnt_impl_series_grow_table(cnt_impl_family *family, size_t bins, size_t labels) {
    cnt_impl_series_table *old = cnt_impl_series_table_of(family);
    cnt_impl_series_table *table =
        (cnt_impl_series_table *)cnt_impl_series_cut(family, cnt_impl_series_table_size(bins));
    if (old)
        *table = *old;
    else
        cnt_impl_key_choose_seed(table->seed);
    table->mask = bins - 1;
    table->labels = labels;
    for (uint64_t i = 0; old && i <= old->mask; i++) {
        uint64_t bin = CNT_IMPL_LOAD(&cnt_impl_series_bins(old)[i], RELAXED);
        if (bin)
            cnt_impl_series_insert(table, bin);
    }
    CNT_IMPL_STORE(&family->table, (uintptr_t)table, RELEASE);
}

/* <0, 0 or >0 as the series comes before the key, has it, or comes after it. */
static int cnt_impl_series_compare(const cnt_impl_series *series, const cnt_impl_key *key) {
    for (size_t i = 0; i < key->count && i < series->capacity; i++) {
        uint64_t word = CNT_IMPL_LOAD(&cnt_impl_series_key(series)[i], RELAXED);
        if (word != key->words[i])
            return __builtin_bswap64(word) < __builtin_bswap64(key->words[i]) ? -1 : 1;
    }
    return 0;
}

/* Fills in, for each level of the list, the link to the first series that is not before the key. */
static void cnt_impl_series_seek(cnt_impl_family *family, const cnt_impl_key *key,
                                 cnt_impl_series **links[]) {
    cnt_impl_series *before = NULL, *after;
    for (size_t level = CNT_IMPL_FAMILY_LEVELS; level-- > 0;) {
        while ((after = *cnt_impl_series_link(family, before, level)) &&
               cnt_impl_series_compare(after, key) < 0)
            before = after;
        links[level] = cnt_impl_series_link(family, before, level);
    }
}

/* What it takes to make one series. */
typedef struct cnt_impl_series_recipe {
    const cnt_impl_key *key;
    size_t labels, counter_size;
    void (*set_up)(const cnt_impl_family *family, void *counter); /* of zeroed memory, or NULL */
    void (*clear)(void *counter);                                 /* of a series that was removed */
} cnt_impl_series_recipe;

/* A series of class n has room for a key of 2^n words. */
static size_t cnt_impl_series_class(size_t words) {
    return words > 1 ? (size_t)(64 - __builtin_clzll(words - 1)) : 0;
}

static size_t cnt_impl_series_capacity(const cnt_impl_key *key) {
    return (size_t)cnt_impl_base_min((size_t)1 << cnt_impl_series_class(key->count),
                                     CNT_IMPL_KEY_WORDS);
}

static size_t cnt_impl_series_size(const cnt_impl_series_recipe *recipe, size_t levels) {
    return 8 * (levels - 1) + sizeof(cnt_impl_series) + 8 * cnt_impl_series_capacity(recipe->key) +
           recipe->counter_size;
}

/* Returns a series that is removed and has an empty counter: an old one, or else a new one from the
 * arena, which has room. */
static cnt_impl_series *cnt_impl_series_make(cnt_impl_family *family,
                                             const cnt_impl_series_recipe *recipe, uint64_t hash) {
    cnt_impl_series **removed = &family->removed[cnt_impl_series_class(recipe->key->count)];
    cnt_impl_series *series = *removed;
    size_t levels = 1;
    if (series) {
        *removed = series->next;
        recipe->clear(cnt_impl_series_counter(series));
        return series;
    }
    /* One in four goes a level higher, and a client cannot tell which. */
    for (uint64_t dice = hash >> 24; levels < CNT_IMPL_FAMILY_LEVELS && dice % 4 == 0; dice /= 4)
        levels++;
    char *memory = (char *)cnt_impl_series_cut(family, cnt_impl_series_size(recipe, levels));
    series = (cnt_impl_series *)(void *)(memory + 8 * (levels - 1));
    series->capacity = (uint16_t)cnt_impl_series_capacity(recipe->key);
    series->levels = (uint16_t)levels;
    CNT_IMPL_STORE(&series->version, 1, RELAXED);
    if (recipe->set_up)
        recipe->set_up(family, cnt_impl_series_counter(series));
    return series;
}

/* Release: whoever loads a word of the new key then finds that the old version is gone. */
static void cnt_impl_series_name(cnt_impl_series *series, const cnt_impl_key *key, uint64_t hash) {
    for (size_t i = 0; i < series->capacity; i++)
        CNT_IMPL_STORE(&cnt_impl_series_key(series)[i], i < key->count ? key->words[i] : 0,
                       RELEASE);
    series->hash = (uint32_t)hash;
    CNT_IMPL_ADD(&series->version, 1, RELEASE);
}

/* Under the lock, and with room in the arena. */
static cnt_impl_series *cnt_impl_series_add(cnt_impl_family *family,
                                            const cnt_impl_series_recipe *recipe) {
    cnt_impl_series **links[CNT_IMPL_FAMILY_LEVELS];
    size_t bins = cnt_impl_series_bins_due(family);
    if (bins)
        cnt_impl_series_grow_table(family, bins, recipe->labels);
    cnt_impl_series_table *table = cnt_impl_series_table_of(family);
    uint64_t hash = cnt_impl_key_hash(recipe->key, table->seed);
    cnt_impl_series *series = cnt_impl_series_make(family, recipe, hash);
    cnt_impl_series_name(series, recipe->key, hash);
    cnt_impl_series_seek(family, recipe->key, links);
    for (size_t level = 0; level < series->levels; level++) {
        *cnt_impl_series_link(family, series, level) = *links[level];
        *links[level] = series;
    }
    cnt_impl_series_insert(table, (hash & CNT_IMPL_SERIES_TAG) | (uintptr_t)series);
    /* Release: pairs with cnt_impl_series_is_full. */
    CNT_IMPL_ADD(&family->size, 1, RELEASE);
    return series;
}

/* Acquire: who finds the family full then finds every series that filled it. */
static bool cnt_impl_series_is_full(const cnt_impl_family *family) {
    return CNT_IMPL_LOAD(&family->size, ACQUIRE) >= CNT_IMPL_LOAD(&family->cap, RELAXED);
}

/* Under the lock. Finds or adds the series, perhaps using up *spare for that. If it cannot for lack
 * of memory, returns the size of the arena to come back with; otherwise 0. */
static size_t cnt_impl_series_try_obtain(cnt_impl_family *family,
                                         const cnt_impl_series_recipe *recipe,
                                         cnt_impl_series_arena **spare, cnt_impl_series **series) {
    *series = cnt_impl_series_look_up(family, recipe->key);
    if (*series || cnt_impl_series_is_full(family))
        return 0;
    size_t need = cnt_impl_series_table_size(cnt_impl_series_bins_due(family));
    if (!family->removed[cnt_impl_series_class(recipe->key->count)])
        need += cnt_impl_series_size(recipe, CNT_IMPL_FAMILY_LEVELS);
    if (cnt_impl_series_room(family->arena) < need && cnt_impl_series_room(*spare) >= need) {
        (*spare)->older = family->arena;
        family->arena = *spare;
        *spare = NULL;
    }
    if (cnt_impl_series_room(family->arena) >= need) {
        *series = cnt_impl_series_add(family, recipe);
        return 0;
    }
    size_t least = ((sizeof **spare + need) / CNT_IMPL_SERIES_PAGE + 1) * CNT_IMPL_SERIES_PAGE;
    size_t usual = family->arena ? 2 * (size_t)cnt_impl_base_min(family->arena->size,
                                                                 CNT_IMPL_SERIES_USUAL_ARENA / 2)
                                 : 0;
    return least > usual ? least : usual;
}

static cnt_impl_series_arena *cnt_impl_series_new_arena(cnt_impl_family *family, size_t size) {
    const cnt_impl_runtime *home = cnt_impl_runtime_of(&family->place);
    cnt_impl_series_arena *arena =
        (cnt_impl_series_arena *)cnt_impl_memory_try(home, size, &family->backoff);
    uint64_t start = (uintptr_t)arena;
    if (!arena || (start | (start + size)) & CNT_IMPL_SERIES_TAG) {
        cnt_impl_memory_of(home)->release(arena, size);
        return NULL;
    }
    arena->size = size;
    arena->used = sizeof *arena;
    return arena;
}

/* For a family that has a home. */
static void cnt_impl_series_lock(cnt_impl_guard *guard, const cnt_impl_family *family) {
    cnt_impl_lock_key(guard, cnt_impl_runtime_of(&family->place), family, true);
}

/* A series, which is made if need be. NULL past the cap, or without memory. */
static cnt_impl_series *cnt_impl_series_obtain(cnt_impl_family *family,
                                               const cnt_impl_series_recipe *recipe) {
    bool full = cnt_impl_series_is_full(family); /* first, or we could miss the last to come */
    cnt_impl_series *series = cnt_impl_series_look_up(family, recipe->key);
    if (series || full || cnt_impl_memory_backs_off(&family->backoff))
        return series;
    cnt_impl_usage_check(&family->place);
    cnt_impl_runtime *home = cnt_impl_memory_adopt(&family->place);
    cnt_impl_series_arena *spare = NULL;
    do { /* nothing is allocated under the lock */
        cnt_impl_guard guard;
        cnt_impl_series_lock(&guard, family);
        size_t wanted = cnt_impl_series_try_obtain(family, recipe, &spare, &series);
        cnt_impl_lock_release_key(&guard);
        if (spare)
            cnt_impl_memory_of(home)->release(spare, spare->size);
        spare = wanted ? cnt_impl_series_new_arena(family, wanted) : NULL;
    } while (spare);
    /* Lets CNT_DEBUG grow its table of counters, which it could not do under our lock. */
    cnt_impl_usage_begin(&family->place, home);
    return series;
}

/* Under the lock. */
static void cnt_impl_series_remove(cnt_impl_family *family, cnt_impl_series *series,
                                   const cnt_impl_key *key) {
    cnt_impl_series **links[CNT_IMPL_FAMILY_LEVELS],
        **removed = &family->removed[cnt_impl_series_class(key->count)];
    CNT_IMPL_ADD(&series->version, 1, RELAXED);
    cnt_impl_series_erase(family, series);
    cnt_impl_series_seek(family, key, links);
    for (size_t level = 0; level < series->levels; level++)
        *links[level] = *cnt_impl_series_link(family, series, level);
    series->next = *removed;
    *removed = series;
    CNT_IMPL_ADD(&family->size, UINT64_MAX, RELAXED);
    CNT_IMPL_STORE(&family->backoff, 0, RELAXED);
}

/* Frees all series, whose counters have been destroyed. */
static void cnt_impl_series_free_all(cnt_impl_family *family) {
    while (family->arena) {
        cnt_impl_series_arena *arena = family->arena;
        family->arena = arena->older;
        cnt_impl_memory_of(cnt_impl_runtime_of(&family->place))->release(arena, arena->size);
    }
    cnt_impl_usage_end(&family->place);
}

/* [family] Families of counters -------------------------------------------------------------------
 *
 * It owns a family's names and bounds, which are fixed while it is in use, and its overflow series,
 * which is set up under the lock of [series]. */

/* Over CNT_FAMILY_MAX_LABELS if an initialiser gave too many. */
static size_t cnt_impl_family_label_count(const cnt_impl_family *family) {
    size_t count = 0;
    while (count <= CNT_FAMILY_MAX_LABELS && family->names[count])
        count++;
    return count;
}

/* Every counter belongs to the family's copy of cnt, which is the one that has to stay loaded. */
static void cnt_impl_family_set_up_stat(const cnt_impl_family *family, void *counter) {
    cnt_impl_usage_begin((cnt_impl_place *)counter, cnt_impl_runtime_of(&family->place));
    CNT_IMPL_STORE(&((cnt_impl_place *)counter)->slot, CNT_IMPL_UNUSED_SERIES, RELAXED);
}

static void cnt_impl_family_set_up_hist(const cnt_impl_family *family, void *counter) {
    cnt_impl_family_set_up_stat(family, &((cnt_hist *)counter)->place);
    cnt_impl_hist_set_bounds((cnt_hist *)counter, family->bounds, family->bound_count);
}

static void cnt_impl_family_set_up_loghist(const cnt_impl_family *family, void *counter) {
    cnt_impl_family_set_up_stat(family, &((cnt_loghist *)counter)->state.ends);
    for (size_t i = 0; i < CNT_IMPL_LOGHIST_ROWS; i++)
        CNT_IMPL_STORE(&((cnt_loghist *)counter)->state.rows[i].slot, CNT_IMPL_UNUSED_SERIES,
                       RELAXED);
    cnt_impl_loghist_set_range((cnt_loghist *)counter, family->lowest, family->highest);
}

static void cnt_impl_family_clear_stat(void *counter) { cnt_stat_take((cnt_stat *)counter); }
static void cnt_impl_family_clear_gauge(void *counter) { cnt_gauge_set((cnt_gauge *)counter, 0); }
static void cnt_impl_family_clear_loghist(void *counter) {
    cnt_impl_loghist_clear((cnt_loghist *)counter);
}

static void cnt_impl_family_clear_hist(void *counter) {
    cnt_hist *h = (cnt_hist *)counter;
    cnt_impl_tally_clear(&h->place, h->shared, cnt_impl_hist_word_count(h));
}

static cnt_impl_series_recipe cnt_impl_family_recipe(unsigned form, const cnt_impl_key *key,
                                                     size_t labels) {
    static const cnt_impl_series_recipe recipes[] = {
        {NULL, 0, sizeof(cnt_stat), cnt_impl_family_set_up_stat, cnt_impl_family_clear_stat},
        {NULL, 0, sizeof(cnt_gauge), NULL, cnt_impl_family_clear_gauge},
        {NULL, 0, sizeof(cnt_hist), cnt_impl_family_set_up_hist, cnt_impl_family_clear_hist},
        {NULL, 0, sizeof(cnt_loghist), cnt_impl_family_set_up_loghist,
         cnt_impl_family_clear_loghist}};
    cnt_impl_series_recipe recipe =
        recipes[form == CNT_IMPL_FORM_STAT_FAMILY ? 0 : form - CNT_IMPL_FORM_STAT_FAMILY_GAUGE];
    recipe.key = key;
    recipe.labels = labels;
    return recipe;
}

/* Every type of family has the counter of its overflow series right after its core. */
static void *cnt_impl_family_overflow_counter(const cnt_impl_family *family) {
    return cnt_impl_base_unconst(family + 1);
}

/* Acquire: pairs with cnt_impl_family_overflow, so we see that the counter is set up. */
static bool cnt_impl_family_has_overflowed(const cnt_impl_family *family) {
    return CNT_IMPL_LOAD(&family->overflowed, ACQUIRE) != 0;
}

static void *cnt_impl_family_overflow(cnt_impl_family *family,
                                      const cnt_impl_series_recipe *recipe) {
    if (!cnt_impl_family_has_overflowed(family)) {
        cnt_impl_memory_adopt(&family->place);
        cnt_impl_guard guard;
        cnt_impl_series_lock(&guard, family);
        if (recipe->set_up && !cnt_impl_family_has_overflowed(family))
            recipe->set_up(family, cnt_impl_family_overflow_counter(family));
        CNT_IMPL_STORE(&family->overflowed, 1, RELEASE);
        cnt_impl_lock_release_key(&guard);
    }
    return cnt_impl_family_overflow_counter(family);
}

/* False if the values can be no series' key. */
static bool cnt_impl_family_make_key(const cnt_impl_family *family, cnt_impl_values values,
                                     cnt_impl_key *key) {
    bool matches = values.count && values.count <= CNT_FAMILY_MAX_LABELS &&
                   values.count == cnt_impl_family_label_count(family);
    cnt_impl_debug_require(
        matches, "cnt_with needs one value for each label of the family, as does cnt_remove");
    return matches && cnt_impl_key_make_valid(key, values);
}

/* For values that are new, too long, not UTF-8, or not one for each label. */
static __attribute__((noinline)) void *
cnt_impl_family_find_slowly(cnt_impl_family *family, unsigned form, const char *const *strings,
                            const cnt_label_value *sized, size_t count, cnt_impl_key *key) {
    const cnt_impl_values values = {strings, sized, count};
    cnt_impl_series_recipe recipe = cnt_impl_family_recipe(form, key, count);
    const cnt_impl_series *series = cnt_impl_family_make_key(family, values, key)
                                        ? cnt_impl_series_obtain(family, &recipe)
                                        : NULL;
    return series ? cnt_impl_series_counter(series) : cnt_impl_family_overflow(family, &recipe);
}

/* Values that equal a stored key are UTF-8, so a hit needs no check. */
CNT_IMPL_INLINE void *cnt_impl_family_find_either(cnt_impl_family *family, unsigned form,
                                                  cnt_impl_values values) {
    cnt_impl_series_table *table = cnt_impl_series_table_of(family);
    const cnt_impl_series *series = NULL;
    cnt_impl_key key;
    if (CNT_IMPL_LIKELY(table && table->labels == values.count && cnt_impl_key_make(&key, values)))
        series = cnt_impl_series_find(table, &key);
    return CNT_IMPL_LIKELY(series) ? cnt_impl_series_counter(series)
                                   : cnt_impl_family_find_slowly(family, form, values.strings,
                                                                 values.sized, values.count, &key);
}

CNT_IMPL_API void *cnt_impl_family_find(cnt_impl_family *family, unsigned form,
                                        const char *const *values, size_t count) {
    const cnt_impl_values strings = {values, NULL, count};
    return cnt_impl_family_find_either(family, form, strings);
}

CNT_IMPL_API void *cnt_impl_family_find_sized(cnt_impl_family *family, unsigned form,
                                              const cnt_label_value *values, size_t count) {
    const cnt_impl_values sized = {NULL, values, count};
    return cnt_impl_family_find_either(family, form, sized);
}

CNT_IMPL_API bool cnt_impl_family_remove(cnt_impl_family *family, const char *const *strings,
                                         const cnt_label_value *sized, size_t count) {
    const cnt_impl_values values = {strings, sized, count};
    cnt_impl_guard guard;
    cnt_impl_key key;
    if (!cnt_impl_family_make_key(family, values, &key) || !cnt_impl_series_table_of(family) ||
        !cnt_impl_usage_check(&family->place))
        return false;
    cnt_impl_series_lock(&guard, family);
    cnt_impl_series *series = cnt_impl_series_look_up(family, &key);
    if (series)
        cnt_impl_series_remove(family, series, &key);
    cnt_impl_lock_release_key(&guard);
    return series != NULL;
}

/* `size` is that of the whole family. */
CNT_IMPL_API cnt_status cnt_impl_family_init(cnt_impl_family *family, size_t size,
                                             const char *const *names, size_t count) {
    const uint64_t forms[] = CNT_IMPL_FAMILY_FORMS;
    cnt_impl_usage_check_init(&family->place);
    memset((void *)family, 0, size);
    for (size_t i = 0; i < sizeof forms / sizeof *forms; i++)
        CNT_IMPL_STORE(&family->forms[i], forms[i], RELAXED);
    CNT_IMPL_STORE(&family->cap, CNT_FAMILY_DEFAULT_CAP, RELAXED);
    family->highest = INT64_MAX;
    if (!count || count > CNT_FAMILY_MAX_LABELS || !names)
        return CNT_INVALID;
    for (size_t i = 0; i < count; i++) {
        if (!names[i])
            return CNT_INVALID;
    }
    memcpy((void *)family->names, (const void *)names, count * sizeof *names);
    return CNT_OK;
}

CNT_IMPL_API cnt_status cnt_hist_family_init(cnt_hist_family *f, const int64_t *bounds,
                                             size_t bound_count, const char *const *names,
                                             size_t count) {
    cnt_status status = cnt_impl_family_init(&f->core, sizeof *f, names, count);
    if (!cnt_impl_hist_bounds_are_valid(bounds, bound_count))
        return CNT_BAD_BOUNDS;
    for (size_t i = 0; i < bound_count; i++)
        f->rest.bounds[i] = bounds[i];
    f->core.bounds = f->rest.bounds;
    f->core.bound_count = bound_count;
    return status;
}

CNT_IMPL_API cnt_status cnt_loghist_family_init(cnt_loghist_family *f, int64_t lowest,
                                                int64_t highest, const char *const *names,
                                                size_t count) {
    cnt_status status = cnt_impl_family_init(&f->core, sizeof *f, names, count);
    if (!cnt_impl_loghist_range_is_valid(lowest, highest))
        return CNT_BAD_BOUNDS;
    f->core.lowest = lowest;
    f->core.highest = highest;
    return status;
}

static void cnt_impl_family_destroy_counter(unsigned form, void *counter) {
    if (form == CNT_IMPL_FORM_STAT_FAMILY)
        cnt_stat_destroy((cnt_stat *)counter);
    else if (form == CNT_IMPL_FORM_GAUGE_FAMILY)
        cnt_gauge_destroy((cnt_gauge *)counter);
    else if (form == CNT_IMPL_FORM_HIST_FAMILY)
        cnt_hist_destroy((cnt_hist *)counter);
    else
        cnt_loghist_destroy((cnt_loghist *)counter);
}

static void cnt_impl_family_destroy_series(cnt_impl_family *family, unsigned form) {
    for (size_t i = 0; i <= CNT_IMPL_KEY_CLASSES; i++) {
        for (cnt_impl_series *series = i ? family->removed[i - 1] : family->first[0]; series;
             series = series->next)
            cnt_impl_family_destroy_counter(form, cnt_impl_series_counter(series));
    }
    cnt_impl_series_free_all(family);
}

CNT_IMPL_API void cnt_impl_family_destroy(cnt_impl_family *family, unsigned form) {
    const size_t fixed = offsetof(cnt_impl_family, place);
    if (cnt_impl_usage_check(&family->place))
        cnt_impl_family_destroy_series(family, form);
    cnt_impl_family_destroy_counter(form, cnt_impl_family_overflow_counter(family));
    memset((char *)family + fixed, 0, sizeof *family - fixed);
}

/* [page] Reading the series of a family, some at a time -------------------------------------------
 *
 * A page is a batch of series. An export notes them under the family's lock, and reads them
 * without it. It goes on from a copy of the last key, so any series may be removed meanwhile. */

typedef struct cnt_impl_page_item {
    const cnt_impl_series *series;
    uint64_t version;
    uint64_t value; /* of a cnt_stat */
} cnt_impl_page_item;

typedef struct cnt_impl_page {
    cnt_impl_page_item *items;
    cnt_impl_local_item *sums; /* as many */
    size_t capacity, count, next;
    cnt_impl_key last; /* of no words before the first page */
} cnt_impl_page;

static void cnt_impl_page_rewind(cnt_impl_page *page) {
    page->count = page->next = page->last.count = 0;
}

/* Under the family's lock. */
static void cnt_impl_page_note_series(cnt_impl_page *page, cnt_impl_family *family) {
    cnt_impl_series **links[CNT_IMPL_FAMILY_LEVELS];
    const cnt_impl_series *series = family->first[0], *last = NULL;
    if (page->last.count) {
        cnt_impl_series_seek(family, &page->last, links);
        series = *links[0];
        if (series && !cnt_impl_series_compare(series, &page->last))
            series = series->next;
    }
    for (; series && page->count < page->capacity; series = series->next) {
        page->items[page->count].series = last = series;
        page->items[page->count++].version = CNT_IMPL_LOAD(&series->version, RELAXED);
    }
    for (size_t i = 0; last && i < (page->last.count = last->capacity); i++)
        page->last.words[i] = CNT_IMPL_LOAD(&cnt_impl_series_key(last)[i], RELAXED);
}

/* Returns the next series, or NULL at the end. Those of cnt_stats are read together. */
static const cnt_impl_page_item *cnt_impl_page_next(cnt_impl_page *page,
                                                    const cnt_impl_family *family, bool of_stats) {
    if (page->next == page->count) {
        cnt_impl_local_batch batch = {NULL, page->sums, 0};
        cnt_impl_guard guard;
        if ((page->count && page->count < page->capacity) || !cnt_impl_series_table_of(family))
            return NULL;
        page->count = page->next = 0;
        cnt_impl_series_lock(&guard, family);
        cnt_impl_page_note_series(page, (cnt_impl_family *)cnt_impl_base_unconst(family));
        cnt_impl_lock_release_key(&guard);
        for (size_t i = 0; of_stats && i < page->count; i++)
            cnt_impl_local_gather(&batch,
                                  (const cnt_stat *)cnt_impl_series_counter(page->items[i].series),
                                  &page->items[i].value);
        cnt_impl_local_finish(&batch);
    }
    return page->next < page->count ? &page->items[page->next++] : NULL;
}

/* Seqlock read of a series' key, as strings. False if it has been removed since it was noted. */
static bool cnt_impl_page_spell_key(const cnt_impl_page_item *item, char *bytes) {
    for (size_t i = 0; i < item->series->capacity; i++) {
        uint64_t word = CNT_IMPL_LOAD(&cnt_impl_series_key(item->series)[i], ACQUIRE);
        for (size_t k = 0; k < 8; k++)
            bytes[8 * i + k] = (char)(word >> 8 * k);
    }
    return item->version == CNT_IMPL_LOAD(&item->series->version, RELAXED);
}

/* [text] A buffer for strings ---------------------------------------------------------------------
 *
 * It owns no state. */

/* It counts what does not fit. */
typedef struct cnt_impl_text {
    char *bytes;
    size_t capacity, length;
    void (*grow)(struct cnt_impl_text *text, size_t capacity); /* to at least that, if it can */
} cnt_impl_text;

/* Over the caller's memory, which may be NULL. */
static cnt_impl_text cnt_impl_text_over(char *bytes, size_t capacity) {
    cnt_impl_text text = {bytes, bytes ? capacity : 0, 0, NULL};
    return text;
}

static __attribute__((noinline)) void cnt_impl_text_append_at_end(cnt_impl_text *text,
                                                                  const char *bytes, size_t size) {
    size_t length = size < SIZE_MAX - text->length ? text->length + size : SIZE_MAX;
    if (text->grow && text->length <= text->capacity && length > text->capacity)
        text->grow(text, length);
    if (text->length < text->capacity)
        memcpy(text->bytes + text->length, bytes,
               (size_t)cnt_impl_base_min(size, text->capacity - text->length));
    text->length = length;
}

static inline void cnt_impl_text_append_bytes(cnt_impl_text *text, const char *bytes, size_t size) {
    if (CNT_IMPL_LIKELY(text->length < text->capacity && size <= text->capacity - text->length)) {
        memcpy(text->bytes + text->length, bytes, size);
        text->length += size;
    } else {
        cnt_impl_text_append_at_end(text, bytes, size);
    }
}

static inline void cnt_impl_text_append(cnt_impl_text *text, const char *string) {
    cnt_impl_text_append_bytes(text, string, strlen(string));
}

/* Help escapes backslashes and line feeds; a label value also its quotes. */
static void cnt_impl_text_append_escaped(cnt_impl_text *text, const char *string, bool quoted) {
    for (;;) {
        size_t plain = strcspn(string, quoted ? "\\\n\"" : "\\\n");
        cnt_impl_text_append_bytes(text, string, plain);
        if (!string[plain])
            return;
        const char escaped[2] = {'\\', (char)(string[plain] == '\n' ? 'n' : string[plain])};
        cnt_impl_text_append_bytes(text, escaped, 2);
        string += plain + 1;
    }
}

/* Ends what fits with a NUL. */
static void cnt_impl_text_terminate(cnt_impl_text *text) {
    if (text->capacity)
        text->bytes[cnt_impl_base_min(text->length, text->capacity - 1)] = '\0';
}

/* [decimal] Numbers as text: exact, in any locale and rounding mode -------------------------------
 *
 * It owns no state. */

/* digits * 10^exponent */
typedef struct cnt_impl_decimal {
    uint64_t digits;
    int exponent;
} cnt_impl_decimal;

static const cnt_impl_decimal cnt_impl_decimal_one = {1, 0};

static bool cnt_impl_decimal_is_scale(double factor) {
    return !cnt_impl_real_bits(factor) || cnt_impl_real_is_between(factor, 1e-30, 1e30);
}

/* Reads a scale as the 15 digits that its author wrote. printf rounds in the host's mode, so it is
 * asked for more digits than that can reach through, and the rounding to 15 is ours. */
static cnt_impl_decimal cnt_impl_decimal_of_scale(double factor) {
    enum { PLACES = 40, KEPT = 14 };
    char printed[PLACES + 32];
    if (!cnt_impl_real_bits(factor) ||
        snprintf(printed, sizeof printed, "%.*e", (int)PLACES, factor) <= 0)
        return cnt_impl_decimal_one;
    const char *mark = strrchr(printed, 'e'), *digit = mark - PLACES; /* past the locale's point */
    cnt_impl_decimal scale = {(uint64_t)(printed[0] - '0'), (int)strtol(mark + 1, NULL, 10) - KEPT};
    for (int i = 0; i < KEPT; i++)
        scale.digits = 10 * scale.digits + (uint64_t)(*digit++ - '0');
    bool tie = *digit == '5' && digit + 1 + strspn(digit + 1, "0") == mark;
    scale.digits += tie ? scale.digits % 2 : *digit >= '5';
    return scale;
}

/* Multiplies in decimal, so that nothing is rounded. n is signed. */
static void cnt_impl_decimal_append_wide(cnt_impl_text *text, cnt_impl_wide n,
                                         cnt_impl_decimal scale) {
    char digits[56]; /* from the least significant up: 39 of n, and 16 of the scale */
    char written[80];
    size_t length = 0;
    int count = 0, zeros = 0;
    if (cnt_impl_wide_is_negative(n))
        written[length++] = '-';
    n = cnt_impl_wide_magnitude(n);
    for (uint64_t carry = 0; n.high || n.low || carry; carry /= 10) {
        carry += cnt_impl_wide_take_digit(&n) * scale.digits;
        digits[count++] = (char)('0' + carry % 10);
    }
    while (zeros < count && digits[zeros] == '0')
        zeros++;
    int top = count ? count - 1 + scale.exponent : 0, bottom = count ? zeros + scale.exponent : 0;
    for (int power = top > 0 ? top : 0; power >= 0 || power >= bottom; power--) {
        int i = power - scale.exponent;
        if (power == -1)
            written[length++] = '.';
        written[length++] = (char)(i >= 0 && i < count ? digits[i] : '0');
    }
    cnt_impl_text_append_bytes(text, written, length);
}

static void cnt_impl_decimal_append_count(cnt_impl_text *text, uint64_t n) {
    cnt_impl_decimal_append_wide(text, cnt_impl_wide_make(0, n), cnt_impl_decimal_one);
}

static void cnt_impl_decimal_append(cnt_impl_text *text, int64_t n, cnt_impl_decimal scale) {
    cnt_impl_decimal_append_wide(text, cnt_impl_wide_of_signed(n), scale);
}

/* [source] What the source of a cnt_metric stands for, and reading it -----------------------------
 *
 * It owns no state. [layout-source] says how a source is encoded. */

typedef enum cnt_impl_source_reader {
    CNT_IMPL_SOURCE_NONE,   /* was never initialised */
    CNT_IMPL_SOURCE_PLACED, /* begins with a cnt_impl_place, whose kind says what it is */
    CNT_IMPL_SOURCE_STRIPED,
    CNT_IMPL_SOURCE_EXTREME, /* or the peak of a quota */
    CNT_IMPL_SOURCE_WORD,
    CNT_IMPL_SOURCE_LIMIT,
    CNT_IMPL_SOURCE_POOL,
    CNT_IMPL_SOURCE_FUNCTION,
    CNT_IMPL_SOURCE_COLLECTOR,
    CNT_IMPL_SOURCE_HIST,
    CNT_IMPL_SOURCE_LOGHIST
} cnt_impl_source_reader;

typedef struct cnt_impl_source {
    cnt_metric_type type;
    cnt_impl_source_reader reader; /* of the object, or of each of its counters */
    bool is_family;
    const void *object;
} cnt_impl_source;

/* What a tag or a form stands for. */
typedef struct cnt_impl_source_meaning {
    cnt_metric_type type;
    cnt_impl_source_reader reader;
    size_t offset; /* of the form's word in its object */
} cnt_impl_source_meaning;

static cnt_impl_source cnt_impl_source_make(cnt_impl_source_meaning meaning, bool is_family,
                                            const char *address) {
    cnt_impl_source source = {meaning.type, meaning.reader, is_family, address - meaning.offset};
    return source;
}

/* For a source that says what it is in the word at this address. */
static cnt_impl_source cnt_impl_source_of_form(const char *address) {
    static const cnt_impl_source_meaning none = {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_NONE, 0};
    static const cnt_impl_source_meaning pool = {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_POOL, 0};
    static const cnt_impl_source_meaning forms[] = {
        /* each CNT_IMPL_FORM_, in order */
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_LIMIT, offsetof(cnt_impl_level, ledger.form)},
        {CNT_METRIC_HISTOGRAM, CNT_IMPL_SOURCE_LOGHIST, 0},
        {CNT_METRIC_COUNTER, CNT_IMPL_SOURCE_FUNCTION, offsetof(cnt_function, forms[0])},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_FUNCTION, offsetof(cnt_function, forms[1])},
        {CNT_METRIC_COUNTER, CNT_IMPL_SOURCE_COLLECTOR, offsetof(cnt_collector, forms[0])},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_COLLECTOR, offsetof(cnt_collector, forms[1])},
        {CNT_METRIC_HISTOGRAM, CNT_IMPL_SOURCE_COLLECTOR, offsetof(cnt_collector, forms[2])},
        {CNT_METRIC_COUNTER, CNT_IMPL_SOURCE_PLACED, offsetof(cnt_impl_family, forms[0])},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_PLACED, offsetof(cnt_impl_family, forms[1])},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_WORD, offsetof(cnt_impl_family, forms[2])},
        {CNT_METRIC_HISTOGRAM, CNT_IMPL_SOURCE_HIST, offsetof(cnt_impl_family, forms[3])},
        {CNT_METRIC_HISTOGRAM, CNT_IMPL_SOURCE_LOGHIST, offsetof(cnt_impl_family, forms[4])}};
    uint64_t word = CNT_IMPL_LOAD((const cnt_impl_word *)(const void *)address, RELAXED);
    uint64_t form = word - CNT_IMPL_FORM(0);
    if (form <= CNT_IMPL_FORM_LOGHIST_FAMILY)
        return cnt_impl_source_make(forms[form], form >= CNT_IMPL_FORM_STAT_FAMILY, address);
    /* A copy of cnt without the pool may be handed one by another copy. */
    return cnt_impl_source_make(CNT_HAS_POOL && word == CNT_IMPL_POOL_MAGIC ? pool : none, false,
                                address);
}

/* For an entry that has a source. */
static inline cnt_impl_source cnt_impl_source_of(const cnt_metric *metric) {
    static const cnt_impl_source_meaning tags[] = {
        {CNT_METRIC_COUNTER, CNT_IMPL_SOURCE_PLACED, 0}, /* from CNT_IMPL_AS_COUNTER on */
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_PLACED, 0},
        {CNT_METRIC_COUNTER, CNT_IMPL_SOURCE_STRIPED, 0},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_STRIPED, 0},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_EXTREME, 0},
        {CNT_METRIC_GAUGE, CNT_IMPL_SOURCE_WORD, 0},
        {CNT_METRIC_HISTOGRAM, CNT_IMPL_SOURCE_HIST, 0}};
    size_t tag = (uintptr_t)metric->source % 8;
    const char *address = (const char *)metric->source - tag;
    return tag == CNT_IMPL_AS_FORM
               ? cnt_impl_source_of_form(address)
               : cnt_impl_source_make(tags[tag - CNT_IMPL_AS_COUNTER], false, address);
}

/* Whether the entry's series may have more labels than its own: it is a family or a collector. */
static inline bool cnt_impl_source_is_open(const cnt_metric *metric) {
    cnt_impl_source source = cnt_impl_source_of(metric);
    return source.is_family || source.reader == CNT_IMPL_SOURCE_COLLECTOR;
}

/* NULL if the entry is no family. */
static inline const cnt_impl_family *cnt_impl_source_family(const cnt_metric *metric) {
    cnt_impl_source source = cnt_impl_source_of(metric);
    return source.is_family ? (const cnt_impl_family *)source.object : NULL;
}

static bool cnt_impl_source_is_untracked_quota(const void *counter) {
    return cnt_impl_part_kind((const cnt_impl_place *)counter) == CNT_IMPL_QUOTA &&
           !cnt_impl_track_setting((const cnt_quota *)counter);
}

/* Finds what a static initialiser could not refuse. */
static cnt_status cnt_impl_source_check(const cnt_metric *metric) {
    if ((uintptr_t)metric->source < 1024) /* NULL, plus what a CNT_AS_ macro adds */
        return CNT_INVALID;
    cnt_impl_source source = cnt_impl_source_of(metric);
    bool bounded = true;
    if (source.reader == CNT_IMPL_SOURCE_NONE ||
        (source.reader == CNT_IMPL_SOURCE_EXTREME &&
         cnt_impl_source_is_untracked_quota(source.object)) ||
        (source.reader == CNT_IMPL_SOURCE_FUNCTION &&
         !((const cnt_function *)source.object)->read) ||
        (source.reader == CNT_IMPL_SOURCE_COLLECTOR &&
         !((const cnt_collector *)source.object)->collect))
        return CNT_INVALID;
    if (source.is_family) {
        const cnt_impl_family *family = (const cnt_impl_family *)source.object;
        size_t labels = cnt_impl_family_label_count(family);
        if (!labels || labels > CNT_FAMILY_MAX_LABELS)
            return CNT_INVALID;
        bounded = cnt_impl_hist_bounds_are_valid(family->bounds, family->bound_count) &&
                  cnt_impl_loghist_range_is_valid(family->lowest, family->highest);
    } else if (source.reader == CNT_IMPL_SOURCE_HIST) {
        const cnt_hist *h = (const cnt_hist *)source.object;
        bounded = cnt_impl_hist_bounds_are_valid(h->bounds, h->bound_count);
    } else if (source.reader == CNT_IMPL_SOURCE_LOGHIST) {
        const cnt_loghist *h = (const cnt_loghist *)source.object;
        bounded = cnt_impl_loghist_range_is_valid(h->core.lowest, h->core.highest);
    }
    return bounded ? CNT_OK : CNT_BAD_BOUNDS;
}

/* A counter that was all zero gets its kind at its first change, and no later than its home. Until
 * then it is 0, and could be of any flavour. */
static bool cnt_impl_source_is_untouched(const void *counter) {
    return !CNT_IMPL_LOAD(&((const cnt_impl_place *)counter)->home, ACQUIRE);
}

static int64_t cnt_impl_source_read_placed(const void *counter) {
    if (cnt_impl_source_is_untouched(counter))
        return 0;
    switch (cnt_impl_part_kind((const cnt_impl_place *)counter)) {
    case CNT_IMPL_PLAIN:
        return cnt_stat_read((const cnt_stat *)counter);
    case CNT_IMPL_DRAINING:
        return cnt_eventual_read((const cnt_eventual *)counter);
    case CNT_IMPL_SLOPPY:
        return cnt_sloppy_read((const cnt_sloppy *)counter);
    default:
        return (int64_t)cnt_impl_limit_read((const cnt_impl_level *)counter);
    }
}

static bool cnt_impl_source_read_extreme(const void *counter, int64_t *value) {
    if (cnt_impl_source_is_untouched(counter) || cnt_impl_source_is_untracked_quota(counter))
        return false;
    if (cnt_impl_part_kind((const cnt_impl_place *)counter) == CNT_IMPL_PLAIN)
        return cnt_impl_extreme_read_either((const cnt_impl_extreme *)counter, value);
    *value = (int64_t)cnt_quota_peak((const cnt_quota *)counter);
    return true;
}

/* Reads any source but a histogram. False if it has no value. */
static bool cnt_impl_source_read(cnt_impl_source_reader reader, const void *counter,
                                 int64_t *value) {
    switch (reader) {
    case CNT_IMPL_SOURCE_PLACED:
        *value = cnt_impl_source_read_placed(counter);
        return true;
    case CNT_IMPL_SOURCE_STRIPED:
        *value = cnt_striped_read((const cnt_striped *)counter);
        return true;
    case CNT_IMPL_SOURCE_EXTREME:
        return cnt_impl_source_read_extreme(counter, value);
    case CNT_IMPL_SOURCE_WORD:
        *value = cnt_gauge_read((const cnt_gauge *)counter);
        return true;
    case CNT_IMPL_SOURCE_LIMIT:
        *value = (int64_t)cnt_impl_limit_of((const cnt_impl_level *)counter);
        return true;

#if CNT_HAS_POOL
    case CNT_IMPL_SOURCE_POOL:
        *value = (int64_t)cnt_pool_read((const cnt_pool *)counter);
        return true;
#endif
    case CNT_IMPL_SOURCE_FUNCTION:
        *value = ((const cnt_function *)counter)->read(((const cnt_function *)counter)->context);
        return *value != CNT_NO_VALUE;
    default:
        return false;
    }
}

/* What a histogram's sample points to. */
typedef struct cnt_impl_source_buckets {
    cnt_snapshot snapshot;
    int64_t bounds[CNT_LOGHIST_MAX_BOUNDS];
} cnt_impl_source_buckets;

static void cnt_impl_source_read_histogram(cnt_impl_source_reader reader, const void *counter,
                                           cnt_impl_source_buckets *buckets, cnt_sample *sample) {
    bool fixed = reader == CNT_IMPL_SOURCE_HIST;
    cnt_impl_wide sum = fixed ? cnt_impl_hist_collect((const cnt_hist *)counter, &buckets->snapshot)
                              : cnt_impl_loghist_collect((const cnt_loghist *)counter,
                                                         &buckets->snapshot, buckets->bounds);
    sample->bounds = fixed ? ((const cnt_hist *)counter)->bounds : buckets->bounds;
    sample->buckets = buckets->snapshot.buckets;
    sample->bucket_count = buckets->snapshot.bucket_count;
    sample->count = buckets->snapshot.count;
    sample->value = (int64_t)sum.low;
    sample->sum_wraps = (int64_t)(sum.high + (sample->value < 0));
}

static void cnt_impl_source_set_forms(cnt_impl_word *forms, size_t first, size_t count) {
    for (size_t i = 0; i < count; i++)
        CNT_IMPL_STORE(&forms[i], CNT_IMPL_FORM(first + i), RELAXED);
}

CNT_IMPL_API void cnt_function_init(cnt_function *f, cnt_reader *reader, void *context) {
    cnt_impl_source_set_forms(f->forms, CNT_IMPL_FORM_FUNCTION, 2);
    f->read = reader;
    f->context = context;
}

CNT_IMPL_API void cnt_collector_init(cnt_collector *c, cnt_collect *collect, void *context) {
    cnt_impl_source_set_forms(c->forms, CNT_IMPL_FORM_COLLECTOR, 3);
    c->collect = collect;
    c->context = context;
}

/* [name] Checking the names and texts of one entry ------------------------------------------------
 *
 * It owns no state. */

#define CNT_IMPL_NAME_OVERFLOW "overflow" /* the label of a family's overflow series */

static bool cnt_impl_name_is_valid(const char *name, bool colons) {
    if (!name || !*name || (*name >= '0' && *name <= '9'))
        return false;
    for (; *name; name++) {
        if (!(*name >= 'a' && *name <= 'z') && !(*name >= 'A' && *name <= 'Z') &&
            !(*name >= '0' && *name <= '9') && *name != '_' && !(colons && *name == ':'))
            return false;
    }
    return true;
}

/* Names are mostly literals, of which the linker keeps one. */
static int cnt_impl_name_compare(const char *a, const char *b) { return a == b ? 0 : strcmp(a, b); }

/* An entry's label names so far. */
typedef struct cnt_impl_name_set {
    const char *names[CNT_MAX_LABELS];
    size_t count;
} cnt_impl_name_set;

static cnt_status cnt_impl_name_add_label(cnt_impl_name_set *set, const char *name,
                                          cnt_impl_source source) {
    if (!cnt_impl_name_is_valid(name, false) || !strncmp(name, "__", 2) ||
        (source.type == CNT_METRIC_HISTOGRAM && !strcmp(name, "le")) ||
        (source.is_family && !strcmp(name, CNT_IMPL_NAME_OVERFLOW)))
        return CNT_BAD_NAME;
    if (set->count == CNT_MAX_LABELS)
        return CNT_INVALID;
    for (size_t i = 0; i < set->count; i++) {
        if (!strcmp(name, set->names[i]))
            return CNT_DUPLICATE;
    }
    set->names[set->count++] = name;
    return CNT_OK;
}

static cnt_status cnt_impl_name_check_labels(const cnt_metric *metric) {
    cnt_impl_source source = cnt_impl_source_of(metric);
    const cnt_impl_family *family = cnt_impl_source_family(metric);
    cnt_status status = CNT_OK;
    cnt_impl_name_set set;
    set.count = 0;
    for (const char *const *label = metric->labels; label && *label; label += 2) {
        status = cnt_impl_name_add_label(&set, label[0], source);
        if (status != CNT_OK)
            return status;
        if (!label[1])
            return CNT_INVALID;
        if (!cnt_impl_unicode_is_valid(label[1]))
            return CNT_BAD_TEXT;
    }
    for (size_t i = 0; family && family->names[i] && status == CNT_OK; i++)
        status = cnt_impl_name_add_label(&set, family->names[i], source);
    return status;
}

static cnt_status cnt_impl_name_check_entry(const cnt_metric *metric) {
    if (!cnt_impl_name_is_valid(metric->name, true))
        return CNT_BAD_NAME;
    if (metric->help && !cnt_impl_unicode_is_valid(metric->help))
        return CNT_BAD_TEXT;
    if (!cnt_impl_decimal_is_scale(metric->scale))
        return CNT_INVALID;
    cnt_status status = cnt_impl_source_check(metric);
    return status == CNT_OK ? cnt_impl_name_check_labels(metric) : status;
}

/* [index] The entries of a registry, in two orders ------------------------------------------------
 *
 * It owns a registry's array of entries. Each is a node of two treaps, linked by its number, so the
 * array may move and 0 stands for none. One is in the order of the export: by name; within a name
 * the families and collectors first; and then by labels. The other is by address. */

enum { CNT_IMPL_BY_SERIES, CNT_IMPL_BY_ADDRESS };

typedef struct cnt_impl_node {
    uint32_t parent, child[2];
} cnt_impl_node;

typedef struct cnt_impl_entry {
    const cnt_metric *metric;
    uint64_t serial; /* rises in the order in which the caller gave them */
    cnt_impl_node nodes[2];
} cnt_impl_entry;

static const cnt_metric *cnt_impl_index_metric(const cnt_registry *registry, uint32_t at) {
    return at ? registry->entries[at].metric : NULL;
}

static cnt_impl_node *cnt_impl_index_node(const cnt_registry *registry, int order, uint32_t at) {
    return &registry->entries[at].nodes[order];
}

static size_t cnt_impl_index_priority(uint32_t at) {
    size_t hash = cnt_impl_base_hash(at, UINT32_MAX);
    return cnt_impl_base_hash(hash ^ hash >> 15, UINT32_MAX);
}

/* The link that leads to a node. */
static uint32_t *cnt_impl_index_link(cnt_registry *registry, int order, uint32_t at) {
    uint32_t parent = cnt_impl_index_node(registry, order, at)->parent;
    uint32_t *child = cnt_impl_index_node(registry, order, parent)->child;
    return parent ? &child[child[1] == at] : &registry->roots[order];
}

/* Rotates a node above its parent. */
static void cnt_impl_index_lift(cnt_registry *registry, int order, uint32_t at) {
    cnt_impl_node *node = cnt_impl_index_node(registry, order, at);
    uint32_t above = node->parent;
    cnt_impl_node *parent = cnt_impl_index_node(registry, order, above);
    bool right = parent->child[1] == at;
    *cnt_impl_index_link(registry, order, above) = at;
    parent->child[right] = node->child[!right];
    if (parent->child[right])
        cnt_impl_index_node(registry, order, parent->child[right])->parent = above;
    node->child[!right] = above;
    node->parent = parent->parent;
    parent->parent = at;
}

/* The first entry of which `precedes` is false, or 0. *leaf becomes the node below which such an
 * entry would be added. */
static uint32_t cnt_impl_index_search(const cnt_registry *registry, int order,
                                      bool (*precedes)(const cnt_metric *, const void *),
                                      const void *wanted, uint32_t *leaf) {
    uint32_t found = 0, last = 0;
    for (uint32_t at = registry->roots[order]; at;) {
        bool right = precedes(cnt_impl_index_metric(registry, at), wanted);
        CNT_IMPL_EVENT(step);
        found = right ? found : at;
        last = at;
        at = cnt_impl_index_node(registry, order, at)->child[right];
    }
    if (leaf)
        *leaf = last;
    return found;
}

/* Adds a node where a search has ended. */
static void cnt_impl_index_attach(cnt_registry *registry, int order, uint32_t at, uint32_t found,
                                  uint32_t leaf) {
    cnt_impl_node *node = cnt_impl_index_node(registry, order, at);
    node->parent = leaf;
    node->child[0] = node->child[1] = 0;
    *(leaf ? &cnt_impl_index_node(registry, order, leaf)->child[found != leaf]
           : &registry->roots[order]) = at;
    while (node->parent && cnt_impl_index_priority(node->parent) < cnt_impl_index_priority(at))
        cnt_impl_index_lift(registry, order, at);
}

static void cnt_impl_index_detach(cnt_registry *registry, int order, uint32_t at) {
    for (const uint32_t *child = cnt_impl_index_node(registry, order, at)->child;
         child[0] || child[1];) {
        bool right = !child[0] || (child[1] && cnt_impl_index_priority(child[1]) >
                                                   cnt_impl_index_priority(child[0]));
        cnt_impl_index_lift(registry, order, child[right]);
    }
    *cnt_impl_index_link(registry, order, at) = 0;
}

/* 0 comes before the first and after the last. */
static uint32_t cnt_impl_index_next(const cnt_registry *registry, int order, uint32_t at) {
    uint32_t next =
        at ? cnt_impl_index_node(registry, order, at)->child[1] : registry->roots[order];
    if (next) {
        while ((at = cnt_impl_index_node(registry, order, next)->child[0]))
            next = at;
        return next;
    }
    while (at && (next = cnt_impl_index_node(registry, order, at)->parent) &&
           cnt_impl_index_node(registry, order, next)->child[1] == at)
        at = next;
    return next;
}

/* The label with the least name after `after`. To Prometheus an empty value is no label. */
static const char *const *cnt_impl_index_next_label(const char *const *labels, const char *after) {
    const char *const *next = NULL;
    for (; labels && *labels; labels += 2) {
        if (*labels[1] && (!after || cnt_impl_name_compare(*labels, after) > 0) &&
            (!next || strcmp(*labels, *next) < 0))
            next = labels;
    }
    return next;
}

/* A place in the order of the export: that of an entry, or of its labels up to `label`. That one
 * then has `value`, of which NULL comes after all others. */
typedef struct cnt_impl_bound {
    const cnt_metric *metric;
    const char *const *label;
    const char *value;
} cnt_impl_bound;

/* 0 if the two are one series, in whatever order their labels come. */
static int cnt_impl_index_compare(const cnt_metric *a, const cnt_impl_bound *bound) {
    const cnt_metric *b = bound->metric;
    int order = cnt_impl_name_compare(a->name, b->name);
    order = order ? order : cnt_impl_source_is_open(b) - cnt_impl_source_is_open(a);
    for (const char *after = NULL; !order;) {
        const char *const *x = cnt_impl_index_next_label(a->labels, after);
        const char *const *y = cnt_impl_index_next_label(b->labels, after);
        if (!x || !y)
            return !y - !x;
        order = cnt_impl_name_compare(x[0], y[0]);
        if (!order && y == bound->label)
            return bound->value ? strcmp(x[1], bound->value) : -1;
        order = order ? order : cnt_impl_name_compare(x[1], y[1]);
        after = x[0];
    }
    return order;
}

static bool cnt_impl_index_precedes_bound(const cnt_metric *metric, const void *bound) {
    return cnt_impl_index_compare(metric, (const cnt_impl_bound *)bound) < 0;
}

static bool cnt_impl_index_precedes_address(const cnt_metric *metric, const void *address) {
    return (uintptr_t)metric < (uintptr_t)address;
}

/* The name that is `length` bytes of a stem, and then a suffix. */
typedef struct cnt_impl_index_name {
    const char *stem, *suffix;
    size_t length;
} cnt_impl_index_name;

static int cnt_impl_index_compare_name(const cnt_metric *metric, const cnt_impl_index_name *name) {
    int order = strncmp(metric->name, name->stem, name->length);
    return order ? order : strcmp(metric->name + name->length, name->suffix);
}

static bool cnt_impl_index_precedes_name(const cnt_metric *metric, const void *name) {
    return cnt_impl_index_compare_name(metric, (const cnt_impl_index_name *)name) < 0;
}

/* The first entry of that name, or 0. */
static uint32_t cnt_impl_index_find_name(const cnt_registry *registry, const char *stem,
                                         size_t length, const char *suffix) {
    cnt_impl_index_name name = {stem, suffix, length};
    uint32_t at = cnt_impl_index_search(registry, CNT_IMPL_BY_SERIES, cnt_impl_index_precedes_name,
                                        &name, NULL);
    return at && !cnt_impl_index_compare_name(cnt_impl_index_metric(registry, at), &name) ? at : 0;
}

static bool cnt_impl_index_has_name(const cnt_registry *registry, uint32_t at, const char *name) {
    return at && !cnt_impl_name_compare(cnt_impl_index_metric(registry, at)->name, name);
}

/* Among the entries from `at` on that have its name and a serial under `horizon`, the earliest that
 * has a help; or NULL. */
static const cnt_metric *cnt_impl_index_find_help(const cnt_registry *registry, uint32_t at,
                                                  uint64_t horizon) {
    const cnt_metric *found = NULL;
    for (const char *name = cnt_impl_index_metric(registry, at)->name;
         cnt_impl_index_has_name(registry, at, name);
         at = cnt_impl_index_next(registry, CNT_IMPL_BY_SERIES, at)) {
        const cnt_impl_entry *entry = &registry->entries[at];
        if (entry->serial < horizon && entry->metric->help && *entry->metric->help) {
            found = entry->metric;
            horizon = entry->serial;
        }
    }
    return found;
}

/* With room in the array. Adds an entry to the order of the export and returns it, or returns 0 if
 * its series is there already. */
static uint32_t cnt_impl_index_add(cnt_registry *registry, const cnt_metric *metric) {
    const cnt_impl_bound place = {metric, NULL, NULL};
    uint32_t leaf, at = registry->first_free;
    uint32_t found = cnt_impl_index_search(registry, CNT_IMPL_BY_SERIES,
                                           cnt_impl_index_precedes_bound, &place, &leaf);
    if (found && !cnt_impl_index_compare(cnt_impl_index_metric(registry, found), &place))
        return 0;
    if (at)
        registry->first_free = registry->entries[at].nodes[0].parent;
    else
        at = ++registry->used;
    registry->count++;
    registry->entries[at].metric = metric;
    registry->entries[at].serial = registry->serials++;
    cnt_impl_index_attach(registry, CNT_IMPL_BY_SERIES, at, found, leaf);
    return at;
}

/* For an entry that is in both orders. It does not read the entry's cnt_metric. */
static void cnt_impl_index_remove(cnt_registry *registry, uint32_t at) {
    cnt_impl_index_detach(registry, CNT_IMPL_BY_SERIES, at);
    cnt_impl_index_detach(registry, CNT_IMPL_BY_ADDRESS, at);
    registry->entries[at].nodes[0].parent = registry->first_free;
    registry->first_free = at;
    registry->count--;
}

/* [clash] Entries that cannot be in one export ----------------------------------------------------
 *
 * It owns no state. A family or a collector clashes with whatever any series that it may yet get
 * would clash with, so nothing that a client sends can spoil an export that was accepted. */

/* The value that an entry gives a label of its own, or NULL. */
static const char *cnt_impl_clash_fixed_value(const cnt_metric *metric, const char *name) {
    for (const char *const *label = metric->labels; label && *label; label += 2) {
        if (!cnt_impl_name_compare(label[0], name))
            return label[1];
    }
    return NULL;
}

static bool cnt_impl_clash_may_have_label(const cnt_metric *metric, const char *const *wanted) {
    const cnt_impl_family *family = cnt_impl_source_family(metric);
    const char *fixed = cnt_impl_clash_fixed_value(metric, wanted[0]);
    if (fixed)
        return !strcmp(fixed, wanted[1]);
    for (size_t i = 0; family && family->names[i]; i++) {
        if (!strcmp(family->names[i], wanted[0]))
            return true;
    }
    return !*wanted[1] ||
           (family ? !strcmp(wanted[0], CNT_IMPL_NAME_OVERFLOW) : cnt_impl_source_is_open(metric));
}

/* Whether a series of `metric` may have each label that `other` fixes. */
static bool cnt_impl_clash_may_match(const cnt_metric *metric, const cnt_metric *other) {
    for (const char *const *label = other->labels; label && *label; label += 2) {
        if (!cnt_impl_clash_may_have_label(metric, label))
            return false;
    }
    return true;
}

/* Whether an entry may have a series in common with one of those of its name, from `at` on, when
 * either is open. It is a skip scan: a label that rules out one entry rules out a whole range. */
static bool cnt_impl_clash_within_name(const cnt_registry *registry, const cnt_metric *metric,
                                       uint32_t at) {
    while (cnt_impl_index_has_name(registry, at, metric->name)) {
        cnt_impl_bound past = {cnt_impl_index_metric(registry, at), NULL, NULL};
        if (!cnt_impl_source_is_open(metric) && !cnt_impl_source_is_open(past.metric))
            break;
        do
            past.label =
                cnt_impl_index_next_label(past.metric->labels, past.label ? *past.label : NULL);
        while (past.label && cnt_impl_clash_may_have_label(metric, past.label));
        if (past.label) {
            past.value = cnt_impl_clash_fixed_value(metric, past.label[0]);
            past.value = past.value && strcmp(past.value, past.label[1]) > 0 ? past.value : NULL;
            at = cnt_impl_index_search(registry, CNT_IMPL_BY_SERIES, cnt_impl_index_precedes_bound,
                                       &past, NULL);
        } else if (cnt_impl_clash_may_match(metric, past.metric) &&
                   cnt_impl_clash_may_match(past.metric, metric)) {
            return true;
        } else {
            at = cnt_impl_index_next(registry, CNT_IMPL_BY_SERIES, at);
        }
    }
    return false;
}

static bool cnt_impl_clash_is_histogram(const cnt_metric *metric) {
    return metric && cnt_impl_source_of(metric).type == CNT_METRIC_HISTOGRAM;
}

/* Against other names: a histogram x also writes under x_sum, and so on. */
static bool cnt_impl_clash_across_names(const cnt_registry *registry, const cnt_metric *metric) {
    static const char *const suffixes[] = {"_bucket", "_sum", "_count"};
    const char *name = metric->name, *ending = strrchr(name, '_');
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++) {
        uint32_t stem = ending && !strcmp(ending, suffixes[i])
                            ? cnt_impl_index_find_name(registry, name, (size_t)(ending - name), "")
                            : 0;
        if (cnt_impl_clash_is_histogram(cnt_impl_index_metric(registry, stem)) ||
            (cnt_impl_clash_is_histogram(metric) &&
             cnt_impl_index_find_name(registry, name, strlen(name), suffixes[i])))
            return true;
    }
    return false;
}

/* With room in the array: adds an entry to the order of the export as *added, unless it clashes. */
static cnt_status cnt_impl_clash_admit(cnt_registry *registry, const cnt_metric *metric,
                                       uint32_t *added) {
    uint32_t first = cnt_impl_index_find_name(registry, metric->name, strlen(metric->name), "");
    if (first ? cnt_impl_source_of(metric).type !=
                    cnt_impl_source_of(cnt_impl_index_metric(registry, first)).type
              : cnt_impl_clash_across_names(registry, metric))
        return CNT_TYPE_CONFLICT;
    if (cnt_impl_clash_within_name(registry, metric, first))
        return CNT_DUPLICATE;
    *added = cnt_impl_index_add(registry, metric);
    return *added ? CNT_OK : CNT_DUPLICATE;
}

/* [table] A caller's table of entries, and the first that is refused ------------------------------
 *
 * It owns no state. */

typedef struct cnt_impl_table {
    const cnt_metric *metrics;
    size_t count;
    const cnt_metric *culprit; /* or NULL */
} cnt_impl_table;

/* Checks each entry by itself. */
static cnt_status cnt_impl_table_check(cnt_impl_table *table) {
    if (table->count && !table->metrics)
        return CNT_INVALID;
    for (size_t i = 0; i < table->count; i++) {
        cnt_status status = cnt_impl_name_check_entry(&table->metrics[i]);
        if (status != CNT_OK) {
            table->culprit = &table->metrics[i];
            return status;
        }
    }
    return CNT_OK;
}

/* The bytes of an array for so many entries, or 0 if their numbers would not fit. */
static size_t cnt_impl_table_array_size(uint64_t entries) {
    uint64_t most = cnt_impl_base_min(UINT32_MAX, SIZE_MAX / sizeof(cnt_impl_entry));
    return entries < most ? (size_t)(entries + 1) * sizeof(cnt_impl_entry) : 0;
}

/* For a table with a culprit: writes a message that names it, and returns its index. */
static size_t cnt_impl_table_explain(const cnt_impl_table *table, cnt_status status,
                                     cnt_impl_text *text) {
    size_t index = (size_t)(table->culprit - table->metrics);
    cnt_impl_text_append(text, "entry ");
    cnt_impl_decimal_append_count(text, index);
    if (cnt_impl_name_is_valid(table->culprit->name, true)) {
        cnt_impl_text_append(text, ", ");
        cnt_impl_text_append(text, table->culprit->name);
    }
    cnt_impl_text_append(text, ": ");
    cnt_impl_text_append(text, cnt_strerror(status));
    return index;
}

/* [sample] The series of an entry, as samples -----------------------------------------------------
 *
 * It owns one export's sink. Every export goes through it, within cnt_impl_os_shield, so no
 * function that it calls changes the caller's errno or has the thread cancelled. */

struct cnt_sink {
    cnt_visitor *visit;
    void *context;
    bool stopped; /* by the visitor */
    bool paused;  /* the visitor would like no more of a family for now */
    const cnt_metric *metric;
    cnt_impl_source source;
    size_t fixed; /* the strings of the entry's own labels, with which `labels` begins */
    const char *labels[2 * CNT_MAX_LABELS + 3];
    cnt_impl_page page;
};

static void cnt_impl_sample_begin_entry(cnt_sink *sink, const cnt_metric *metric) {
    sink->metric = metric;
    sink->source = cnt_impl_source_of(metric);
    for (sink->fixed = 0; metric->labels && metric->labels[sink->fixed]; sink->fixed++)
        sink->labels[sink->fixed] = metric->labels[sink->fixed];
    sink->labels[sink->fixed] = NULL;
}

/* Completes a sample that has its value, and passes it on. */
static void cnt_impl_sample_deliver(cnt_sink *sink, cnt_sample *sample) {
    sample->labels = sink->labels;
    sample->name = sink->metric->name;
    sample->help = sink->metric->help;
    sample->type = sink->source.type;
    sample->scale = sink->metric->scale;
    sink->stopped = !sink->visit(sink->context, sample);
}

/* Reads a counter, and delivers it with the labels that the sink has. `item` is that of a family's
 * series, or NULL. */
static void cnt_impl_sample_read(cnt_sink *sink, const void *counter,
                                 const cnt_impl_page_item *item) {
    char key[8 * CNT_IMPL_KEY_WORDS];
    cnt_impl_source_buckets buckets;
    cnt_sample sample = {NULL, 0, false, NULL, NULL, 0, 0, NULL, NULL, CNT_METRIC_COUNTER, 0, 0};
    if (sink->source.type == CNT_METRIC_HISTOGRAM)
        cnt_impl_source_read_histogram(sink->source.reader, counter, &buckets, &sample);
    else if (item && sink->source.reader == CNT_IMPL_SOURCE_PLACED)
        sample.value = (int64_t)item->value;
    else
        sample.no_value = !cnt_impl_source_read(sink->source.reader, counter, &sample.value);
    if (item) {
        const char *const *names = ((const cnt_impl_family *)sink->source.object)->names;
        const char **label = &sink->labels[sink->fixed];
        if (!cnt_impl_page_spell_key(item, key)) /* the read may have been of a later series */
            return;
        for (size_t i = 0; names[i]; i++, label += 2) {
            label[0] = names[i];
            label[1] = i ? cnt_impl_key_next_value(label[-1]) : key;
        }
        *label = NULL;
    }
    cnt_impl_sample_deliver(sink, &sample);
    sink->labels[sink->fixed] = NULL;
}

/* Goes on from where the page stands, and ends with the overflow series. False if it is paused. */
static bool cnt_impl_sample_read_family(cnt_sink *sink) {
    const cnt_impl_family *family = (const cnt_impl_family *)sink->source.object;
    bool of_stats = sink->source.reader == CNT_IMPL_SOURCE_PLACED;
    for (const cnt_impl_page_item *item;
         (item = cnt_impl_page_next(&sink->page, family, of_stats));) {
        cnt_impl_sample_read(sink, cnt_impl_series_counter(item->series), item);
        if (sink->stopped || sink->paused)
            return false;
    }
    if (cnt_impl_family_has_overflowed(family)) {
        sink->labels[sink->fixed] = CNT_IMPL_NAME_OVERFLOW;
        sink->labels[sink->fixed + 1] = "true";
        sink->labels[sink->fixed + 2] = NULL;
        cnt_impl_sample_read(sink, cnt_impl_family_overflow_counter(family), NULL);
    }
    return true;
}

/* Returns whether it has finished the entry. Only a family can be left unfinished. */
static bool cnt_impl_sample_read_entry(cnt_sink *sink, const cnt_metric *metric) {
    cnt_impl_sample_begin_entry(sink, metric);
    if (sink->source.is_family)
        return cnt_impl_sample_read_family(sink);
    if (sink->source.reader == CNT_IMPL_SOURCE_COLLECTOR) {
        const cnt_collector *collector = (const cnt_collector *)sink->source.object;
        collector->collect(collector->context, sink);
    } else {
        cnt_impl_sample_read(sink, sink->source.object, NULL);
    }
    return true;
}

/* Checks a collector's labels, and puts them after the entry's own. */
static cnt_status cnt_impl_sample_take_labels(cnt_sink *sink, const char *const *labels,
                                              char *repairs, size_t room) {
    cnt_impl_name_set set;
    const char **label = &sink->labels[sink->fixed];
    for (set.count = 0; 2 * set.count < sink->fixed; set.count++)
        set.names[set.count] = sink->labels[2 * set.count];
    for (; labels && *labels; labels += 2, label += 2) {
        cnt_status status = cnt_impl_name_add_label(&set, labels[0], sink->source);
        if (status != CNT_OK || !labels[1])
            return status != CNT_OK ? status : CNT_INVALID;
        label[0] = labels[0];
        label[1] = labels[1];
        if (!cnt_impl_unicode_is_valid(labels[1])) {
            if (!room || !cnt_impl_unicode_repair(repairs, room, labels[1]))
                return CNT_BAD_TEXT;
            label[1] = repairs;
            room -= strlen(repairs) + 1;
            repairs += strlen(repairs) + 1;
        }
    }
    *label = NULL;
    return CNT_OK;
}

CNT_IMPL_API cnt_status cnt_emit(cnt_sink *sink, const cnt_sample *sample) {
    char repairs[4096];
    cnt_sample checked = {NULL, 0, false, NULL, NULL, 0, 0, NULL, NULL, CNT_METRIC_COUNTER, 0, 0};
    if (!sink || !sample)
        return CNT_INVALID;
    if (sink->stopped)
        return CNT_WRITE_FAILED;
    checked.value = sample->value;
    checked.no_value = sample->no_value;
    if (sink->source.type == CNT_METRIC_HISTOGRAM) {
        if (!sample->buckets ||
            !cnt_impl_hist_bounds_are_valid(sample->bounds, sample->bucket_count - 1))
            return CNT_BAD_BOUNDS;
        checked = *sample;
        checked.count = 0;
        for (size_t i = 0; i < checked.bucket_count; i++)
            checked.count += checked.buckets[i];
    }
    cnt_status status = cnt_impl_sample_take_labels(sink, sample->labels, repairs, sizeof repairs);
    if (status == CNT_OK)
        cnt_impl_sample_deliver(sink, &checked);
    sink->labels[sink->fixed] = NULL;
    return sink->stopped ? CNT_WRITE_FAILED : status;
}

/* [prometheus] Samples as lines of Prometheus text ------------------------------------------------
 *
 * It owns no state. */

typedef struct cnt_impl_prometheus {
    cnt_impl_text text;
    uint64_t scale_bits; /* of the last sample's scale, which is slow to read */
    cnt_impl_decimal scale;
} cnt_impl_prometheus;

static cnt_impl_prometheus cnt_impl_prometheus_into(cnt_impl_text text) {
    cnt_impl_prometheus out = {text, 0, cnt_impl_decimal_one};
    return out;
}

static void cnt_impl_prometheus_open_label(cnt_impl_text *text, const char *name, bool first) {
    cnt_impl_text_append_bytes(text, first ? "{" : ",", 1);
    cnt_impl_text_append(text, name);
    cnt_impl_text_append(text, "=\"");
}

/* Writes a sample's name and labels. A bucket's are left open for its bound. */
static void cnt_impl_prometheus_begin_line(cnt_impl_text *text, const cnt_sample *sample,
                                           const char *suffix, bool bucket) {
    cnt_impl_text_append(text, sample->name);
    if (*suffix)
        cnt_impl_text_append(text, suffix);
    for (const char *const *label = sample->labels; *label; label += 2) {
        cnt_impl_prometheus_open_label(text, label[0], label == sample->labels);
        cnt_impl_text_append_escaped(text, label[1], true);
        cnt_impl_text_append(text, "\"");
    }
    if (bucket)
        cnt_impl_prometheus_open_label(text, "le", !*sample->labels);
    else if (*sample->labels)
        cnt_impl_text_append(text, "} ");
    else
        cnt_impl_text_append(text, " ");
}

static void cnt_impl_prometheus_write_value(cnt_impl_prometheus *out, const cnt_sample *sample,
                                            const char *suffix) {
    cnt_impl_wide wraps = cnt_impl_wide_make((uint64_t)sample->sum_wraps, 0);
    cnt_impl_prometheus_begin_line(&out->text, sample, suffix, false);
    if (sample->no_value)
        cnt_impl_text_append(&out->text, "NaN");
    else
        cnt_impl_decimal_append_wide(
            &out->text, cnt_impl_wide_add(cnt_impl_wide_of_signed(sample->value), wraps),
            out->scale);
    cnt_impl_text_append(&out->text, "\n");
}

static void cnt_impl_prometheus_write_histogram(cnt_impl_prometheus *out,
                                                const cnt_sample *sample) {
    cnt_impl_text *text = &out->text;
    uint64_t below = 0;
    for (size_t i = 0; i < sample->bucket_count; i++) {
        below += sample->buckets[i];
        cnt_impl_prometheus_begin_line(text, sample, "_bucket", true);
        if (i + 1 < sample->bucket_count)
            cnt_impl_decimal_append(text, sample->bounds[i], out->scale);
        else
            cnt_impl_text_append(text, "+Inf");
        cnt_impl_text_append(text, "\"} ");
        cnt_impl_decimal_append_count(text, below);
        cnt_impl_text_append(text, "\n");
    }
    cnt_impl_prometheus_write_value(out, sample, "_sum");
    cnt_impl_prometheus_begin_line(text, sample, "_count", false);
    cnt_impl_decimal_append_count(text, below);
    cnt_impl_text_append(text, "\n");
}

/* A cnt_visitor. */
static bool cnt_impl_prometheus_write(void *context, const cnt_sample *sample) {
    cnt_impl_prometheus *out = (cnt_impl_prometheus *)context;
    if (cnt_impl_real_bits(sample->scale) != out->scale_bits) {
        out->scale_bits = cnt_impl_real_bits(sample->scale);
        out->scale = cnt_impl_decimal_of_scale(sample->scale);
    }
    if (sample->type == CNT_METRIC_HISTOGRAM)
        cnt_impl_prometheus_write_histogram(out, sample);
    else
        cnt_impl_prometheus_write_value(out, sample, "");
    return true;
}

/* Writes what comes before the first entry of a name, with the help of `help_entry` if there is
 * one. */
static void cnt_impl_prometheus_write_heading(cnt_impl_text *text, const cnt_metric *metric,
                                              const cnt_metric *help_entry) {
    static const char *const types[] = {" counter\n", " gauge\n", " histogram\n"};
    if (help_entry) {
        cnt_impl_text_append(text, "# HELP ");
        cnt_impl_text_append(text, metric->name);
        cnt_impl_text_append(text, " ");
        cnt_impl_text_append_escaped(text, help_entry->help, false);
        cnt_impl_text_append(text, "\n");
    }
    cnt_impl_text_append(text, "# TYPE ");
    cnt_impl_text_append(text, metric->name);
    cnt_impl_text_append(text, types[cnt_impl_source_of(metric).type]);
}

/* For a registry that is the caller's alone. */
static void cnt_impl_prometheus_write_all(cnt_impl_prometheus *out, const cnt_registry *registry) {
    cnt_impl_page_item items[64];
    cnt_impl_local_item sums[64];
    cnt_sink sink;
    sink.visit = cnt_impl_prometheus_write;
    sink.context = out;
    sink.stopped = sink.paused = false;
    sink.page.items = items;
    sink.page.sums = sums;
    sink.page.capacity = sizeof items / sizeof *items;
    for (uint32_t at = 0, last = 0; (at = cnt_impl_index_next(registry, CNT_IMPL_BY_SERIES, at));
         last = at) {
        const cnt_metric *metric = cnt_impl_index_metric(registry, at);
        if (!cnt_impl_index_has_name(registry, last, metric->name))
            cnt_impl_prometheus_write_heading(&out->text, metric,
                                              cnt_impl_index_find_help(registry, at, UINT64_MAX));
        cnt_impl_page_rewind(&sink.page);
        cnt_impl_sample_read_entry(&sink, metric);
    }
}

/* Sorts a table that has been checked, and writes it unless entries clash. */
static cnt_status cnt_impl_prometheus_write_table(cnt_impl_prometheus *out, cnt_impl_table *table) {
    cnt_impl_entry few[64 + 1];
    cnt_registry registry;
    cnt_status status = CNT_OK;
    size_t size = cnt_impl_table_array_size(table->count);
    memset((void *)&registry, 0, sizeof registry);
    registry.entries = !size                ? NULL
                       : size <= sizeof few ? few
                                            : (cnt_impl_entry *)cnt_impl_memory_allocate(size);
    if (!registry.entries)
        return CNT_NO_MEMORY;
    for (uint32_t i = 0, added; i < table->count && status == CNT_OK; i++) {
        status = cnt_impl_clash_admit(&registry, &table->metrics[i], &added);
        table->culprit = status == CNT_OK ? NULL : &table->metrics[i];
    }
    if (status == CNT_OK)
        cnt_impl_prometheus_write_all(out, &registry);
    if (registry.entries != few)
        cnt_impl_memory_release(registry.entries, size);
    return status;
}

CNT_IMPL_API cnt_status cnt_format_prometheus(char *text, size_t capacity, size_t *length,
                                              const cnt_metric *metrics, size_t count) {
    cnt_impl_prometheus out = cnt_impl_prometheus_into(cnt_impl_text_over(text, capacity));
    cnt_impl_table table = {metrics, count, NULL};
    size_t unwanted;
    length = length ? length : &unwanted;
    if (capacity && !text) {
        *length = 0;
        return CNT_INVALID;
    }
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_status status = cnt_impl_table_check(&table);
    if (status == CNT_OK)
        status = cnt_impl_prometheus_write_table(&out, &table);
    *length = table.culprit ? cnt_impl_table_explain(&table, status, &out.text) : out.text.length;
    cnt_impl_os_unshield(saved);
    if (status == CNT_OK && out.text.length >= capacity) {
        status = CNT_SHORT_BUFFER;
        out.text.length = 0; /* a part of the text could end in a part of a number */
    }
    cnt_impl_text_terminate(&out.text);
    return status;
}

/* [cursor] Going through a cnt_registry that may change meanwhile ---------------------------------
 *
 * It owns the runtime's list of cursors. The cursor mutex guards that list, the cursors in it,
 * and the entries of each cnt_registry that has this runtime as its home. No update takes that
 * mutex, and nothing is locked, allocated, read from a counter or called back under it.
 *
 * A cursor uses its entry only while it is `reading`, when it acts as a hazard pointer. At other
 * times, such as while the export's writer runs, whoever removes the entry moves the cursor
 * on. */

#ifndef CNT_IMPL_MODEL

typedef struct cnt_impl_cursor {
    struct cnt_impl_cursor *next;
    cnt_impl_runtime *home;
    const cnt_registry *registry; /* may be gone once `at` is NULL */
    uint64_t thread;
    /* It skips entries with a serial from here up: they came after it began, and could clash with
     * one that it has written and that is gone. */
    uint64_t horizon;
    const cnt_metric *at;         /* NULL at the end */
    const cnt_metric *help_entry; /* has the help for the heading that is due, or NULL */
    uint32_t index;               /* of `at` */
    bool resumed;                 /* it has begun on the series of `at` */
    bool headed;                  /* the heading for the name of `at` has been written */
    bool reading;
} cnt_impl_cursor;

#define CNT_IMPL_CURSOR_LEAVING UINT64_MAX /* the serial of an entry that is being removed */

/* NULL for a registry that has never had an entry. */
static cnt_impl_runtime *cnt_impl_cursor_home_of(const cnt_registry *registry) {
    return (cnt_impl_runtime *)cnt_impl_memory_follow(&registry->home);
}

static cnt_impl_runtime *cnt_impl_cursor_adopt(cnt_registry *registry) {
    return (cnt_impl_runtime *)cnt_impl_memory_offer(&registry->home, cnt_impl_memory_here());
}

static void cnt_impl_cursor_lock(cnt_impl_runtime *home) {
    cnt_impl_lock_take(home, &home->cursor_mutex);
}

static void cnt_impl_cursor_unlock(cnt_impl_runtime *home) {
    cnt_impl_lock_drop(home, &home->cursor_mutex);
}

/* The rest of this section, up to cnt_impl_cursor_open, runs under the mutex. */

/* Goes to the next entry that it may see. */
static void cnt_impl_cursor_advance(cnt_impl_cursor *cursor) {
    const cnt_registry *registry = cursor->registry;
    do
        cursor->index = cnt_impl_index_next(registry, CNT_IMPL_BY_SERIES, cursor->index);
    while (cursor->index && registry->entries[cursor->index].serial >= cursor->horizon);
    cursor->headed =
        cursor->headed && cnt_impl_index_has_name(registry, cursor->index, cursor->at->name);
    cursor->at = cnt_impl_index_metric(registry, cursor->index);
    cursor->resumed = false;
}

/* Ends its reading. It moves on if it is done with its entry, or if that is leaving. */
static void cnt_impl_cursor_settle(cnt_impl_cursor *cursor, bool done) {
    if (cursor->at && (done || cursor->registry->entries[cursor->index].serial >= cursor->horizon))
        cnt_impl_cursor_advance(cursor);
    cursor->help_entry = NULL;
    cursor->reading = false;
}

static bool cnt_impl_cursor_caller_is_reading(const cnt_impl_runtime *home) {
    for (const cnt_impl_cursor *cursor = home->cursors; cursor; cursor = cursor->next) {
        if (cursor->reading && cursor->thread == cnt_impl_os_thread_id())
            return true;
    }
    return false;
}

/* The entries of one table, as a range of addresses. */
typedef struct cnt_impl_cursor_span {
    uintptr_t start, size;
} cnt_impl_cursor_span;

static bool cnt_impl_cursor_covers(cnt_impl_cursor_span span, const cnt_metric *metric) {
    return metric && (uintptr_t)metric - span.start < span.size;
}

/* Moves the cursors off these entries, which are leaving. False if one is still reading such. */
static bool cnt_impl_cursor_evict(cnt_impl_runtime *home, const cnt_registry *registry,
                                  cnt_impl_cursor_span span) {
    bool clear = true;
    for (cnt_impl_cursor *cursor = home->cursors; cursor; cursor = cursor->next) {
        if (cursor->registry != registry)
            continue;
        if (!cursor->reading)
            cnt_impl_cursor_settle(cursor, false);
        else if (cnt_impl_cursor_covers(span, cursor->at) ||
                 cnt_impl_cursor_covers(span, cursor->help_entry))
            clear = false;
    }
    return clear;
}

/* For a cursor that is all zero. */
static void cnt_impl_cursor_open(cnt_impl_cursor *cursor, cnt_impl_runtime *home,
                                 const cnt_registry *registry) {
    cursor->home = home;
    cursor->registry = registry;
    cursor->thread = cnt_impl_os_thread_id();
    cnt_impl_cursor_lock(home);
    cursor->horizon = registry->serials;
    cursor->next = home->cursors;
    home->cursors = cursor;
    cnt_impl_cursor_advance(cursor);
    cnt_impl_cursor_unlock(home);
}

/* Starts to read an entry: the next if it is `done` with the present one. False at the end.
 * Until the next call on the cursor, its owner may use `at` and `help_entry`, and set `resumed` and
 * `headed`. */
static bool cnt_impl_cursor_read(cnt_impl_cursor *cursor, bool done) {
    cnt_impl_cursor_lock(cursor->home);
    cnt_impl_cursor_settle(cursor, done);
    cursor->thread = cnt_impl_os_thread_id(); /* the writer may be a fiber that has moved */
    bool reading = cursor->reading = cursor->at != NULL;
    if (reading && !cursor->headed)
        cursor->help_entry =
            cnt_impl_index_find_help(cursor->registry, cursor->index, cursor->horizon);
    cnt_impl_cursor_unlock(cursor->home);
    return reading;
}

/* Stops reading, so that the writer may take as long as it likes. */
static void cnt_impl_cursor_pause(cnt_impl_cursor *cursor, bool done) {
    cnt_impl_cursor_lock(cursor->home);
    cnt_impl_cursor_settle(cursor, done);
    cnt_impl_cursor_unlock(cursor->home);
}

static void cnt_impl_cursor_close(cnt_impl_cursor *cursor) {
    cnt_impl_cursor_lock(cursor->home);
    cnt_impl_cursor **link = &cursor->home->cursors;
    while (*link && *link != cursor)
        link = &(*link)->next;
    if (*link)
        *link = cursor->next;
    cnt_impl_cursor_unlock(cursor->home);
}

/* A hook for [fork]: the other threads are gone, and will never finish their reading. */
static void cnt_impl_cursor_forget_others(void) {
    for (cnt_impl_cursor **link = &cnt_impl_here.cursors; *link;) {
        if ((*link)->thread == cnt_impl_os_thread_id())
            link = &(*link)->next;
        else
            *link = (*link)->next;
    }
}

#endif

/* [registry] cnt_registry: adding tables and removing them ----------------------------------------
 *
 * It changes a registry's index, under the mutex of [cursor]. */

#ifndef CNT_IMPL_MODEL

typedef struct cnt_impl_registry_array {
    cnt_impl_entry *entries;
    uint32_t capacity;
} cnt_impl_registry_array;

static void cnt_impl_registry_free(const cnt_impl_runtime *home, cnt_impl_registry_array array) {
    cnt_impl_memory_of(home)->release(array.entries, cnt_impl_table_array_size(array.capacity));
}

/* Under the mutex: moves the entries to another array, and returns the one that they were in. */
static cnt_impl_registry_array cnt_impl_registry_move(cnt_registry *registry,
                                                      cnt_impl_registry_array array) {
    cnt_impl_registry_array old = {registry->entries, registry->capacity};
    if (registry->count)
        memcpy(array.entries, old.entries, cnt_impl_table_array_size(registry->used));
    else
        registry->used = registry->first_free = 0;
    registry->entries = array.entries;
    registry->capacity = array.capacity;
    return old;
}

/* Under the mutex: the entry after `at` among those of one table, or 0. */
static uint32_t cnt_impl_registry_next_in(const cnt_registry *registry, cnt_impl_cursor_span span,
                                          uint32_t at) {
    at = at ? cnt_impl_index_next(registry, CNT_IMPL_BY_ADDRESS, at)
            : cnt_impl_index_search(registry, CNT_IMPL_BY_ADDRESS, cnt_impl_index_precedes_address,
                                    (const void *)span.start, NULL);
    return cnt_impl_cursor_covers(span, cnt_impl_index_metric(registry, at)) ? at : 0;
}

/* Under the mutex: removes those entries of a table whose serials are from `least` to `most`. */
static void cnt_impl_registry_erase(cnt_registry *registry, cnt_impl_cursor_span span,
                                    uint64_t least, uint64_t most) {
    for (uint32_t at = cnt_impl_registry_next_in(registry, span, 0), next; at; at = next) {
        next = cnt_impl_registry_next_in(registry, span, at);
        if (registry->entries[at].serial >= least && registry->entries[at].serial <= most)
            cnt_impl_index_remove(registry, at);
    }
}

/* Under the mutex, with room for the table: adds all of it, or none. */
static cnt_status cnt_impl_registry_insert(cnt_registry *registry, cnt_impl_table *table) {
    const uint64_t first = registry->serials;
    for (size_t i = 0; i < table->count; i++) {
        uint32_t added, leaf;
        cnt_status status = cnt_impl_clash_admit(registry, &table->metrics[i], &added);
        if (status != CNT_OK) {
            cnt_impl_cursor_span span = {(uintptr_t)table->metrics, i * sizeof *table->metrics};
            cnt_impl_registry_erase(registry, span, first, registry->serials);
            table->culprit = &table->metrics[i];
            return status;
        }
        uint32_t found =
            cnt_impl_index_search(registry, CNT_IMPL_BY_ADDRESS, cnt_impl_index_precedes_address,
                                  &table->metrics[i], &leaf);
        cnt_impl_index_attach(registry, CNT_IMPL_BY_ADDRESS, added, found, leaf);
    }
    return CNT_OK;
}

static cnt_status cnt_impl_registry_add(cnt_registry *registry, cnt_impl_table *table) {
    const cnt_impl_registry_array none = {NULL, 0};
    cnt_impl_runtime *home = cnt_impl_cursor_adopt(registry);
    cnt_impl_registry_array spare = none;
    do {
        cnt_impl_cursor_lock(home);
        uint64_t needed = (uint64_t)registry->count + table->count;
        if (needed > registry->capacity && needed <= spare.capacity)
            spare = cnt_impl_registry_move(registry, spare);
        bool fits = needed <= registry->capacity;
        cnt_status status = fits ? cnt_impl_registry_insert(registry, table) : CNT_NO_MEMORY;
        cnt_impl_registry_array emptied =
            registry->count ? none : cnt_impl_registry_move(registry, none);
        cnt_impl_cursor_unlock(home);
        cnt_impl_registry_free(home, spare);
        cnt_impl_registry_free(home, emptied);
        if (fits)
            return status;
        needed = cnt_impl_base_max(needed + needed / 2, 100);
        size_t size = cnt_impl_table_array_size(needed);
        spare.capacity = (uint32_t)needed;
        spare.entries = size ? (cnt_impl_entry *)cnt_impl_memory_of(home)->allocate(size) : NULL;
    } while (spare.entries);
    return CNT_NO_MEMORY;
}

CNT_IMPL_API cnt_status cnt_register_explain(cnt_registry *registry, const cnt_metric *metrics,
                                             size_t count, char *text, size_t capacity,
                                             size_t *index) {
    cnt_impl_text message = cnt_impl_text_over(text, capacity);
    cnt_impl_table table = {metrics, count, NULL};
    size_t culprit = count;
    cnt_status status = cnt_impl_table_check(&table);
    if (status == CNT_OK && count)
        status = cnt_impl_registry_add(registry, &table);
    if (table.culprit)
        culprit = cnt_impl_table_explain(&table, status, &message);
    else if (status != CNT_OK)
        cnt_impl_text_append(&message, cnt_strerror(status));
    cnt_impl_text_terminate(&message);
    if (index)
        *index = culprit;
    return status;
}

CNT_IMPL_API cnt_status cnt_register(cnt_registry *registry, const cnt_metric *metrics,
                                     size_t count) {
    return cnt_register_explain(registry, metrics, count, NULL, 0, NULL);
}

/* Under the mutex: keeps cursors from starting on these entries. Returns whether there are any. */
static bool cnt_impl_registry_flag_leaving(cnt_registry *registry, cnt_impl_cursor_span span) {
    bool found = false;
    for (uint32_t at = 0; (at = cnt_impl_registry_next_in(registry, span, at)); found = true)
        registry->entries[at].serial = CNT_IMPL_CURSOR_LEAVING;
    return found;
}

/* Under the mutex, which it drops while it waits for a read of a counter or a call of a source's
 * function. It polls: such waits are short and rare, and making a condition variable can fail. */
static void cnt_impl_registry_await_readers(cnt_impl_runtime *home, const cnt_registry *registry,
                                            cnt_impl_cursor_span span) {
    for (int nap = 50; !cnt_impl_cursor_evict(home, registry, span); nap += nap < 5000 ? nap : 0) {
        cnt_impl_cursor_unlock(home);
        cnt_impl_os_saved saved = cnt_impl_os_shield();
        cnt_impl_os_nap(nap);
        cnt_impl_os_unshield(saved);
        cnt_impl_cursor_lock(home);
    }
}

static cnt_status cnt_impl_registry_remove(cnt_registry *registry, cnt_impl_cursor_span span) {
    cnt_impl_runtime *home = cnt_impl_cursor_home_of(registry);
    cnt_impl_registry_array emptied = {NULL, 0};
    cnt_status status = CNT_INVALID;
    if (!home)
        return status;
    cnt_impl_cursor_lock(home);
    if (cnt_impl_cursor_caller_is_reading(home)) {
        status = CNT_BUSY;
    } else if (cnt_impl_registry_flag_leaving(registry, span)) {
        cnt_impl_registry_await_readers(home, registry, span);
        cnt_impl_registry_erase(registry, span, CNT_IMPL_CURSOR_LEAVING, CNT_IMPL_CURSOR_LEAVING);
        if (!registry->count)
            emptied = cnt_impl_registry_move(registry, emptied);
        status = CNT_OK;
    }
    cnt_impl_cursor_unlock(home);
    cnt_impl_registry_free(home, emptied);
    return status;
}

CNT_IMPL_API cnt_status cnt_unregister(cnt_registry *registry, const cnt_metric *metrics,
                                       size_t count) {
    cnt_impl_cursor_span span = {(uintptr_t)metrics, count * sizeof *metrics};
    return count ? cnt_impl_registry_remove(registry, span) : CNT_OK;
}

CNT_IMPL_API void cnt_registry_init(cnt_registry *registry) {
    memset((void *)registry, 0, sizeof *registry);
}

CNT_IMPL_API void cnt_registry_destroy(cnt_registry *registry) {
    cnt_impl_cursor_span all = {0, UINTPTR_MAX};
    bool busy = cnt_impl_registry_remove(registry, all) == CNT_BUSY;
    cnt_impl_debug_require(!busy, "a source's function destroyed a registry");
    if (!busy)
        CNT_IMPL_STORE(&registry->home, 0, RELAXED);
}

#endif

/* [scrape] cnt_visit and cnt_write_prometheus -----------------------------------------------------
 *
 * It owns one call's cursor, sink and buffer, which only that thread uses. They are not on its
 * stack, so that a writer which never returns leaves no dangling cursor behind. */

#ifndef CNT_IMPL_MODEL

enum {
    CNT_IMPL_SCRAPE_PIECE = 15 << 10, /* the writer is called once there is more than this */
    CNT_IMPL_SCRAPE_PAGE = 2048       /* series that are read together */
};

typedef struct cnt_impl_scrape {
    cnt_impl_prometheus out;
    cnt_impl_cursor cursor;
    cnt_sink sink;
    cnt_writer *writer; /* NULL in a visit */
    void *context;
    cnt_impl_os_saved saved; /* the caller's errno, and whether it may be cancelled */
    cnt_status status;
    char first_buffer[2 * CNT_IMPL_SCRAPE_PIECE];
    cnt_impl_page_item items[CNT_IMPL_SCRAPE_PAGE];
    cnt_impl_local_item sums[CNT_IMPL_SCRAPE_PAGE];
} cnt_impl_scrape;

static void cnt_impl_scrape_free_buffer(cnt_impl_text *text) {
    if (text->capacity > 2 * (size_t)CNT_IMPL_SCRAPE_PIECE)
        cnt_impl_memory_release(text->bytes, text->capacity);
}

/* A piece never ends inside a series, whose entry might be gone when the writer returns. */
static void cnt_impl_scrape_grow_buffer(cnt_impl_text *text, size_t capacity) {
    char *bytes = capacity < SIZE_MAX / 2 ? (char *)cnt_impl_memory_allocate(2 * capacity) : NULL;
    if (bytes) {
        memcpy(bytes, text->bytes, text->length);
        cnt_impl_scrape_free_buffer(text);
        text->bytes = bytes;
        text->capacity = 2 * capacity;
    }
}

/* Hands the text to the writer, while the cursor is not reading. */
static cnt_status cnt_impl_scrape_flush(cnt_impl_scrape *scrape) {
    cnt_impl_text *text = &scrape->out.text;
    if (text->length > text->capacity)
        return CNT_NO_MEMORY;
    cnt_impl_os_unshield(scrape->saved);
    bool written = !text->length || scrape->writer(scrape->context, text->bytes, text->length);
    cnt_impl_os_shield();
    text->length = 0;
    return written ? CNT_OK : CNT_WRITE_FAILED;
}

/* The visitor of a scrape that writes text. */
static bool cnt_impl_scrape_write(void *context, const cnt_sample *sample) {
    cnt_impl_scrape *scrape = (cnt_impl_scrape *)context;
    cnt_impl_prometheus_write(&scrape->out, sample);
    scrape->sink.paused = scrape->out.text.length > CNT_IMPL_SCRAPE_PIECE;
    return true;
}

static void cnt_impl_scrape_run(void *argument) {
    cnt_impl_scrape *scrape = (cnt_impl_scrape *)argument;
    cnt_impl_cursor *cursor = &scrape->cursor;
    for (bool done = false; scrape->status == CNT_OK && cnt_impl_cursor_read(cursor, done);) {
        if (!cursor->headed) { /* a step of its own, to let go of the entry that gave the help */
            if (scrape->writer)
                cnt_impl_prometheus_write_heading(&scrape->out.text, cursor->at,
                                                  cursor->help_entry);
            cursor->headed = true;
            done = false;
            continue;
        }
        if (!cursor->resumed)
            cnt_impl_page_rewind(&scrape->sink.page);
        cursor->resumed = true;
        done = cnt_impl_sample_read_entry(&scrape->sink, cursor->at);
        if (scrape->sink.stopped) {
            scrape->status = CNT_WRITE_FAILED;
        } else if (scrape->out.text.length > CNT_IMPL_SCRAPE_PIECE) {
            cnt_impl_cursor_pause(cursor, done);
            done = scrape->sink.paused = false;
            scrape->status = cnt_impl_scrape_flush(scrape);
        }
    }
    if (scrape->status == CNT_OK && scrape->writer)
        scrape->status = cnt_impl_scrape_flush(scrape);
}

/* Also runs if the thread ends inside one of the caller's functions. */
static void cnt_impl_scrape_end(void *argument) {
    cnt_impl_scrape *scrape = (cnt_impl_scrape *)argument;
    cnt_impl_cursor_close(&scrape->cursor);
    cnt_impl_scrape_free_buffer(&scrape->out.text);
    cnt_impl_memory_release(scrape, sizeof *scrape);
}

/* With a visitor or a writer. */
static cnt_status cnt_impl_scrape_all(const cnt_registry *registry, cnt_visitor *visitor,
                                      cnt_writer *writer, void *context) {
    cnt_impl_runtime *home = cnt_impl_cursor_home_of(registry);
    if (!home)
        return CNT_OK;
    cnt_impl_fold_reclaim(); /* after a fork or a slow reader, no thread's exit may do it */
    cnt_impl_scrape *scrape = (cnt_impl_scrape *)cnt_impl_memory_allocate(sizeof *scrape);
    if (!scrape)
        return CNT_NO_MEMORY;
    cnt_impl_os_saved saved = scrape->saved = cnt_impl_os_shield();
    scrape->out = cnt_impl_prometheus_into(
        cnt_impl_text_over(scrape->first_buffer, sizeof scrape->first_buffer));
    scrape->out.text.grow = cnt_impl_scrape_grow_buffer;
    scrape->writer = writer;
    scrape->context = context;
    scrape->sink.visit = writer ? cnt_impl_scrape_write : visitor;
    scrape->sink.context = writer ? scrape : context;
    scrape->sink.page.items = scrape->items;
    scrape->sink.page.sums = scrape->sums;
    scrape->sink.page.capacity = CNT_IMPL_SCRAPE_PAGE;
    cnt_impl_cursor_open(&scrape->cursor, home, registry);
    cnt_impl_os_call_guarded(cnt_impl_scrape_run, cnt_impl_scrape_end, scrape);
    cnt_status status = scrape->status;
    cnt_impl_scrape_end(scrape);
    cnt_impl_os_unshield(saved);
    return status;
}

CNT_IMPL_API cnt_status cnt_visit(const cnt_registry *registry, cnt_visitor *visitor,
                                  void *context) {
    return visitor ? cnt_impl_scrape_all(registry, visitor, NULL, context) : CNT_INVALID;
}

CNT_IMPL_API cnt_status cnt_write_prometheus(const cnt_registry *registry, cnt_writer *writer,
                                             void *context) {
    return writer ? cnt_impl_scrape_all(registry, NULL, writer, context) : CNT_INVALID;
}

#endif

#endif /* CNT_NO_METRICS */

/* Chapter 9. Life cycle ===========================================================================
 *
 * cnt needs no call to set it up or shut it down, so it hooks into the life of the process. A
 * constructor starts the runtime, a thread key reports each thread's exit, and a destructor
 * cleans up at exit or dlclose. The fork handlers hold every lock across a fork. In the child
 * they treat the other threads as if those had ended between two operations.
 *
 *   [fold]           Adding the blocks of threads that have ended into one
 *   [fork]           The handlers of fork
 *   [life]           Loading, thread exit and unloading
 */

/* [fold] Adding the blocks of threads that have ended into one ------------------------------------
 *
 * It owns the flag CNT_IMPL_FOLDING, and frees the garbage. Under the runtime's mutex it adds a few
 * parked blocks into a new one, and replaces the roster with one CAS. A read finds either the old
 * blocks or their sum, so it is exact and never goes backwards. It runs when a thread leaves, and
 * before a scrape; if it cannot finish then, nothing is wrong until the next time. */

enum { CNT_IMPL_FOLD_BATCH = 16 };

/* Returns the reserves in a parked block to their levels, which cannot be destroyed while we hold
 * the runtime's mutex. That mutex comes after a tree's lock, so this only tries those. The unlock
 * may wait for a shard's mutex, which no fork keeps while one of its keys is held. */
static bool cnt_impl_fold_return_reserves(cnt_impl_block *block) {
    size_t offset = 0;
    for (cnt_impl_cell *cell; (cell = cnt_impl_cell_next_in(block, &offset));) {
        cnt_impl_level *c = (cnt_impl_level *)(uintptr_t)CNT_IMPL_LOAD(&cell->level, ACQUIRE);
        cnt_impl_tree tree;
        if (!c)
            continue;
        if (!cnt_impl_slot_is_still_of(&c->place, offset) ||
            !cnt_impl_tree_lock_root(&tree, &cnt_impl_here, cnt_impl_level_root(c), false))
            return false;
        bool listed = CNT_IMPL_LOAD(&cell->level, RELAXED) != 0;
        if (listed)
            cnt_impl_reserve_collect_if(c, cnt_impl_reserve_is_final);
        if (listed && !cnt_impl_flavour_is_quota(c)) {
            cnt_impl_level_lock(c);
            cnt_impl_tree_open_path(c, NULL);
        }
        cnt_impl_tree_unlock(&tree);
    }
    return true;
}

/* Takes up to a batch of blocks off the parked lists, the longest first, and links them. */
static cnt_impl_block *cnt_impl_fold_choose(size_t most) {
    cnt_impl_block *chosen = NULL;
    for (unsigned i = CNT_IMPL_CLASSES; i-- > 0;) {
        for (cnt_impl_block **link = &cnt_impl_here.locked.parked[i]; *link && most;) {
            if ((*link)->pinned || !cnt_impl_fold_return_reserves(*link)) {
                link = &(*link)->next;
                continue;
            }
            cnt_impl_block *block = cnt_impl_block_pop(link);
            block->next = chosen;
            chosen = block;
            most--;
        }
    }
    return chosen;
}

/* Adds the words of one block from `at` up to `end` into another's, by their roles. */
static void cnt_impl_fold_words(cnt_impl_word *into, cnt_impl_word *from, size_t at, size_t end) {
    const uint8_t *roles = cnt_impl_here.locked.space.roles;
    for (size_t i = at; (i = cnt_impl_space_find_role(&cnt_impl_here.locked.space,
                                                      CNT_IMPL_SLOPPY_SUM, i, end)) < end;
         i++)
        cnt_impl_sloppy_flush_parked(&from[i], 8 * i);
    for (size_t i = end; i-- > at;) { /* downwards, so a tally's carries come before its sum */
        uint64_t value = CNT_IMPL_LOAD(&from[i], RELAXED);
        if (!value || (roles[i] >= CNT_IMPL_RESERVE && roles[i] != CNT_IMPL_IN_RUN))
            continue;
        uint64_t old = CNT_IMPL_LOAD(&into[i], RELAXED);
        CNT_IMPL_STORE(&into[i],
                       roles[i] == CNT_IMPL_MAXIMUM ? cnt_impl_base_max(old, value) : old + value,
                       RELAXED);
#ifndef CNT_NO_METRICS
        if (roles[i] == CNT_IMPL_TALLY)
            cnt_impl_tally_carry(&into[i]);
#endif
    }
}

static void cnt_impl_fold_block(cnt_impl_block *into, cnt_impl_block *from) {
    const cnt_impl_space *space = &cnt_impl_here.locked.space;
    size_t end = (size_t)cnt_impl_base_min(from->size / 8, cnt_impl_space_words(space));
    for (size_t at = CNT_IMPL_FIRST_SLOT / 8;
         (at = cnt_impl_space_scan(space, true, at, end)) < end;) {
        size_t stop = cnt_impl_space_scan(space, false, at, end);
        cnt_impl_fold_words((cnt_impl_word *)(void *)into, (cnt_impl_word *)(void *)from, at, stop);
        at = stop;
    }
}

/* Fills a new roster with all blocks but the chosen, and with their sum. False if a take of an
 * extreme has run meanwhile: see cnt_impl_walk_enter_to_take. */
static bool cnt_impl_fold_replace(cnt_impl_block *chosen, cnt_impl_block *sum,
                                  cnt_impl_roster *fresh) {
    cnt_impl_roster *old = cnt_impl_walk_roster(&cnt_impl_here);
    uint64_t folding = (uintptr_t)old | CNT_IMPL_FOLDING;
    CNT_IMPL_STORE(&cnt_impl_here.open.roster, folding, RELEASE);
    bool alone = cnt_impl_walk_count_is_zero(&cnt_impl_here.open.takers);
    for (cnt_impl_block *block = chosen; block && alone; block = block->next) {
        cnt_impl_fold_block(sum, block);
        block->state = CNT_IMPL_FOLDED;
    }
    for (cnt_impl_walk walk = cnt_impl_walk_blocks(&cnt_impl_here, 0);
         alone && cnt_impl_walk_next(&walk);) {
        if (walk.block->state != CNT_IMPL_FOLDED)
            cnt_impl_block_append(fresh, walk.block, walk.next[-1].size);
    }
    cnt_impl_block_append(fresh, sum, sum->size);
    if (!CNT_IMPL_CAS(&cnt_impl_here.open.roster, &folding, (uintptr_t)(alone ? fresh : old)) ||
        !alone)
        return false;
    cnt_impl_block_retire(&old->allocation);
    return true;
}

/* Under the runtime's mutex: the size of the block to fold into, or 0 if no fold is due. One is
 * also due if a parked block is longer than any slot needs. */
static size_t cnt_impl_fold_size_due(void) {
    size_t longest = (size_t)CNT_IMPL_LOAD(&cnt_impl_here.open.longest_parked, RELAXED);
    size_t top = cnt_impl_space_top(&cnt_impl_here.locked.space);
    size_t enough = cnt_impl_block_class_size(cnt_impl_block_class_of(top - 1));
    size_t mib = cnt_impl_block_class_size(CNT_IMPL_MIB_CLASS);
    if (!cnt_impl_block_has_surplus() &&
        (longest <= cnt_impl_base_max(enough, mib) || cnt_impl_here.locked.pinned_count))
        return 0;
    for (unsigned i = 0; i < CNT_IMPL_MIB_CLASS && longest < mib; i++)
        longest = cnt_impl_here.locked.parked[i] ? cnt_impl_block_class_size(i) : longest;
    return (size_t)cnt_impl_base_min(longest, enough);
}

/* Under the runtime's mutex. Returns whether it has used the new block and roster. */
static bool cnt_impl_fold_batch(cnt_impl_block *sum, cnt_impl_roster *fresh) {
    size_t due = cnt_impl_fold_size_due();
    if (!due || due > sum->size || !cnt_impl_block_is_reachable(sum) ||
        fresh->capacity <= CNT_IMPL_LOAD(&cnt_impl_walk_roster(&cnt_impl_here)->count, RELAXED))
        return false;
    cnt_impl_block *chosen = cnt_impl_fold_choose(CNT_IMPL_FOLD_BATCH);
    bool done = chosen && (chosen->next || chosen->size > sum->size) &&
                cnt_impl_fold_replace(chosen, sum, fresh);
    for (cnt_impl_block *next; chosen; chosen = next) {
        next = chosen->next;
        if (done)
            cnt_impl_block_retire(&chosen->allocation);
        else
            cnt_impl_block_push(chosen);
    }
    if (done)
        cnt_impl_block_push(sum);
    return done;
}

/* Makes one attempt at a fold. Returns whether one was due, and then sets *done. */
static bool cnt_impl_fold_once(bool *done) {
    if (!cnt_impl_lock_enter_runtime())
        return false;
    size_t size = cnt_impl_fold_size_due(), stagger = cnt_impl_here.locked.next_stagger++;
    size_t count =
        size ? (size_t)CNT_IMPL_LOAD(&cnt_impl_walk_roster(&cnt_impl_here)->count, RELAXED) : 0;
    cnt_impl_lock_leave_runtime();
    if (!size)
        return false;
    cnt_impl_block *sum = cnt_impl_block_allocate(size, stagger);
    cnt_impl_roster *fresh =
        sum ? cnt_impl_block_allocate_roster(count + CNT_IMPL_FIRST_ROSTER) : NULL;
    *done = false;
    if (fresh && cnt_impl_lock_enter_runtime()) {
        *done = cnt_impl_fold_batch(sum, fresh);
        cnt_impl_lock_leave_runtime();
    }
    if (sum && !*done)
        cnt_impl_block_free(&sum->allocation);
    if (fresh && !*done)
        cnt_impl_block_free(&fresh->allocation);
    return true;
}

/* Frees the garbage, unless a walk that may be using it takes more than about a millisecond. */
static void cnt_impl_fold_free_garbage(void) {
    if (!cnt_impl_lock_enter_runtime())
        return;
    cnt_impl_garbage *garbage = cnt_impl_here.locked.garbage;
    cnt_impl_here.locked.garbage = NULL;
    cnt_impl_lock_leave_runtime();
    if (!garbage || cnt_impl_walk_await_all(&cnt_impl_here, CNT_IMPL_SPINS + 5)) {
        cnt_impl_block_free_garbage(garbage);
    } else if (cnt_impl_lock_enter_runtime()) {
        for (cnt_impl_garbage *next; garbage; garbage = next) {
            next = garbage->next;
            cnt_impl_block_retire(garbage);
        }
        cnt_impl_lock_leave_runtime();
    }
}

/* Folds the surplus blocks, and frees what it can. It is one load if there is nothing to do. */
static void cnt_impl_fold_reclaim(void) {
    cnt_impl_os_saved saved;
    if (!CNT_IMPL_LOAD(&cnt_impl_here.open.reclaim_pending, RELAXED) || cnt_impl_self.locks ||
        !cnt_impl_runtime_begin_allocating(&saved))
        return;
    CNT_IMPL_STORE(&cnt_impl_here.open.reclaim_pending, 0, RELAXED);
    bool done = false;
    for (int failures = 0; cnt_impl_fold_once(&done);) {
        if (!done && ++failures == 3) {
            cnt_impl_block_request_reclaim();
            break;
        }
    }
    cnt_impl_fold_free_garbage();
    cnt_impl_runtime_end_allocating(saved);
}

/* [fork] The handlers of fork ---------------------------------------------------------------------
 *
 * It owns the record of the fork that is under way, guarded by all the runtime's locks. Other
 * libraries' handlers may run under those locks too, and may count. Other sections offer it a hook,
 * but [level] and [pool] notice a fork at their next use. */

#ifndef CNT_IMPL_MODEL

static struct {
    cnt_impl_os_saved shield; /* other libraries' handlers must not be cancelled under our locks */
    uint64_t parent;          /* the process that forks; 0 once its child is put right */
    cnt_impl_word closer;     /* the thread that runs the module's destructors, or 0 */
} cnt_impl_fork_state;

/* The child has one thread. The others leave as if they had ended between two operations. */
static void cnt_impl_fork_forget_others(void) {
    uint64_t starting = CNT_IMPL_STARTING;
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_impl_fork_state.parent = 0;
    cnt_impl_lock_forget_others();
    cnt_impl_walk_forget_others();
    cnt_impl_sloppy_finish_moves();
    cnt_impl_block_park_others();
    cnt_impl_usage_excuse_all();
    cnt_impl_aggregator_forget();
    cnt_impl_mcas_orphan_all();
    cnt_impl_queue_forget();
#ifndef CNT_NO_METRICS
    cnt_impl_cursor_forget_others();
#endif
    CNT_IMPL_CAS(&cnt_impl_here.open.state, &starting, CNT_IMPL_NEW);
    cnt_impl_os_unshield(saved);
}

/* A child handler that was registered before ours may count before ours has run. Returns whether
 * this is the child. */
static bool cnt_impl_fork_notice_child(void) {
    if (cnt_impl_fork_state.parent && cnt_impl_fork_state.parent != cnt_impl_os_process_id())
        cnt_impl_fork_forget_others();
    return !cnt_impl_fork_state.parent;
}

static bool cnt_impl_fork_is_watched(void) {
    uint64_t closer = CNT_IMPL_LOAD(&cnt_impl_fork_state.closer, RELAXED);
    return !closer || closer == cnt_impl_os_thread_id();
}

static void cnt_impl_fork_prepare(void) {
    /* In the child of a fork that was not watched, a thread that is gone may hold any lock. */
    if (!cnt_impl_fork_is_watched())
        return;
    cnt_impl_lock_take_all(cnt_impl_fork_notice_child);
    if (!cnt_impl_fork_is_watched()) {
        cnt_impl_lock_drop_all();
        return;
    }
    cnt_impl_fork_state.shield = cnt_impl_os_shield();
    cnt_impl_fork_state.parent = cnt_impl_os_process_id();
}

static void cnt_impl_fork_resume(void) {
    if (!cnt_impl_lock_has_all(&cnt_impl_here))
        return;
    cnt_impl_os_saved saved = cnt_impl_fork_state.shield;
    saved.number = errno; /* a fork that failed has set it */
    cnt_impl_lock_drop_all();
    cnt_impl_callback_run(); /* of requests that other libraries' handlers have decided */
    cnt_impl_os_unshield(saved);
}

static void cnt_impl_fork_resume_child(void) {
    if (cnt_impl_lock_has_all(&cnt_impl_here) && cnt_impl_fork_state.parent)
        cnt_impl_fork_forget_others();
    cnt_impl_fork_resume();
}

/* Among a module's destructors, glibc removes its handlers, even if another thread has run only the
 * first of them. Nothing would then drop the locks. So this waits for a fork that is under way, and
 * has other threads' later ones hold no locks. */
static void cnt_impl_fork_stop_watching_others(void) {
    cnt_impl_lock_take(&cnt_impl_here, &cnt_impl_here.mutex);
    CNT_IMPL_STORE(&cnt_impl_fork_state.closer, cnt_impl_os_thread_id(), RELAXED);
    cnt_impl_lock_drop(&cnt_impl_here, &cnt_impl_here.mutex);
}

static bool cnt_impl_fork_watch(void) {
    static cnt_impl_word watching;
    uint64_t state = CNT_IMPL_NEW;
    if (CNT_IMPL_CAS(&watching, &state, CNT_IMPL_STARTING)) {
        bool done = cnt_impl_os_at_fork(cnt_impl_fork_prepare, cnt_impl_fork_resume,
                                        cnt_impl_fork_resume_child);
        state = done ? CNT_IMPL_RUNNING : CNT_IMPL_NEW;
        CNT_IMPL_STORE(&watching, state, RELEASE);
    }
    return state == CNT_IMPL_RUNNING;
}

#endif

/* [life] Loading, thread exit and unloading -------------------------------------------------------
 *
 * It owns the runtime's state word and thread key, and two words that tell an exit from a
 * dlclose. A CAS on the state elects the thread that starts the library. */

#ifndef CNT_IMPL_MODEL

/* On Windows, deleting the key at an unload calls this too. */
static void CNT_IMPL_CALLBACK cnt_impl_life_thread_exit(void *value) {
    if (CNT_IMPL_CAN_CLEAN_UP ||
        CNT_IMPL_LOAD(&cnt_impl_here.open.state, RELAXED) == CNT_IMPL_RUNNING)
        cnt_impl_thread_end(value);
}

/* Never waits: while another thread is starting the library, this one uses shared words. */
static bool cnt_impl_life_start(void) {
    cnt_impl_os_key *key = &cnt_impl_here.open.key;
    uint64_t state = CNT_IMPL_LOAD(&cnt_impl_here.open.state, ACQUIRE);
    if (state != CNT_IMPL_NEW ||
        !CNT_IMPL_CAS(&cnt_impl_here.open.state, &state, CNT_IMPL_STARTING))
        return state == CNT_IMPL_RUNNING;
    bool started = cnt_impl_fork_watch() && cnt_impl_os_key_create(key, cnt_impl_life_thread_exit);
    if (started && CNT_IMPL_USE_BARRIER && cnt_impl_os_barrier_register())
        CNT_IMPL_STORE(&cnt_impl_here.open.barrier, 1, RELAXED);
    CNT_IMPL_STORE(&cnt_impl_here.open.state, started ? CNT_IMPL_RUNNING : CNT_IMPL_NEW, RELEASE);
    return started;
}

/* Reserves that rely on the barrier may be out. A theft of those takes the slow one. */
CNT_IMPL_API void cnt_enter_sandbox(void) {
    CNT_IMPL_STORE(&cnt_impl_base_sandboxed, 1, RELAXED);
    CNT_IMPL_STORE(&cnt_impl_here.open.barrier, 0, RELAXED);
}

/* What is ending? At exit the handlers of atexit run before any destructor, and at dlclose after
 * those that have no priority. The handler of a library that was loaded before main is late at exit
 * too, so a drain, which is what lets a release outlive its quota, registers another. */
static cnt_impl_word cnt_impl_life_exiting, cnt_impl_life_closing;

static void cnt_impl_life_note_exit(void) { CNT_IMPL_STORE(&cnt_impl_life_exiting, 1, RELAXED); }

__attribute__((destructor)) static void cnt_impl_life_note_close(void) {
    CNT_IMPL_STORE(&cnt_impl_life_closing, !CNT_IMPL_LOAD(&cnt_impl_life_exiting, RELAXED),
                   RELAXED);
    if (CNT_IMPL_CAN_CLEAN_UP && !cnt_impl_self.locks)
        cnt_impl_fork_stop_watching_others();
}

/* In a forked child, a thread that is gone may hold the lock of atexit. It assumes an exit. */
static __attribute__((noinline)) void cnt_impl_life_register_exit(void) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    if (cnt_impl_lock_has_all(&cnt_impl_here) ||
        CNT_IMPL_LOAD(&cnt_impl_here.open.fork_generation, RELAXED) ||
        atexit(cnt_impl_life_note_exit))
        cnt_impl_life_note_exit();
    cnt_impl_os_unshield(saved);
}

static inline void cnt_impl_life_watch_exit(void) {
    static cnt_impl_word calls;
    if (CNT_IMPL_LOAD(&calls, RELAXED) < 2 && CNT_IMPL_ADD(&calls, 1, RELAXED) < 2)
        cnt_impl_life_register_exit();
}

static void cnt_impl_life_free_all(const cnt_impl_roster *roster) {
    cnt_impl_block_free_all(roster, !CNT_IMPL_LOAD(&cnt_impl_life_closing, RELAXED));
    cnt_impl_thread_close_window(); /* another copy may get the cookie now */
    cnt_impl_space_free(&cnt_impl_here.locked.space);
}

/* After dlclose nothing may call into this copy, but at exit other threads may go on counting. So
 * this frees memory only if every counter has been destroyed. */
static void cnt_impl_life_clean_up(void) {
    if (cnt_impl_self.locks)
        return; /* exit was called from a signal handler or a report */
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_aggregator_stop();
    if (cnt_impl_lock_enter_runtime()) {
        bool empty = cnt_impl_slot_none_in_use();
        uint64_t roster = empty ? CNT_IMPL_SWAP(&cnt_impl_here.open.roster, 0) : 0;
        CNT_IMPL_STORE(&cnt_impl_here.open.state, CNT_IMPL_UNLOADED, RELAXED);
        cnt_impl_signal_uninstall();
        cnt_impl_lock_leave_runtime();
        cnt_impl_os_key_delete(cnt_impl_here.open.key);
        cnt_impl_usage_free();
        /* A signal handler walks the blocks, and may have been preempted since a theft long ago. */
        if (empty && cnt_impl_walk_await_all(&cnt_impl_here, 0))
            cnt_impl_life_free_all((const cnt_impl_roster *)(uintptr_t)roster);
    }
    cnt_impl_os_unshield(saved);
}

/* Runs at dlclose and at exit, and may run twice. The least that it must do is to see that no
 * thread's exit calls into the module. */
CNT_IMPL_RUNS_LAST static void cnt_impl_life_unload(void) {
    if (CNT_IMPL_CAN_CLEAN_UP)
        cnt_impl_life_clean_up();
    else if (CNT_IMPL_SWAP(&cnt_impl_here.open.state, CNT_IMPL_UNLOADED) == CNT_IMPL_RUNNING)
        cnt_impl_os_key_delete(cnt_impl_here.open.key);
}

/* Early, because registering for the barrier is slow once there are threads, and so that our fork
 * handlers take their locks after any allocator's that counts under its own. */
CNT_IMPL_RUNS_FIRST static void cnt_impl_life_load(void) {
    cnt_impl_os_saved saved = cnt_impl_os_shield();
    cnt_impl_os_pin_module(&cnt_impl_here);
    cnt_impl_life_start();
    if (!CNT_IMPL_HAS_DESTRUCTORS)
        (void)atexit(cnt_impl_life_unload);
    cnt_impl_os_unshield(saved);
    cnt_impl_life_watch_exit();
}

#endif

#ifdef __cplusplus
}
#endif

#endif /* CNT_IMPLEMENTATION */

/* MIT License
 *
 * Copyright (c) 2026 The cnt authors
 *
 * Permission is hereby granted, free of charge, to any person obtaining a copy
 * of this software and associated documentation files (the "Software"), to deal
 * in the Software without restriction, including without limitation the rights
 * to use, copy, modify, merge, publish, distribute, sublicense, and/or sell
 * copies of the Software, and to permit persons to whom the Software is
 * furnished to do so, subject to the following conditions:
 *
 * The above copyright notice and this permission notice shall be included in all
 * copies or substantial portions of the Software.
 *
 * THE SOFTWARE IS PROVIDED "AS IS", WITHOUT WARRANTY OF ANY KIND, EXPRESS OR
 * IMPLIED, INCLUDING BUT NOT LIMITED TO THE WARRANTIES OF MERCHANTABILITY,
 * FITNESS FOR A PARTICULAR PURPOSE AND NONINFRINGEMENT. IN NO EVENT SHALL THE
 * AUTHORS OR COPYRIGHT HOLDERS BE LIABLE FOR ANY CLAIM, DAMAGES OR OTHER
 * LIABILITY, WHETHER IN AN ACTION OF CONTRACT, TORT OR OTHERWISE, ARISING FROM,
 * OUT OF OR IN CONNECTION WITH THE SOFTWARE OR THE USE OR OTHER DEALINGS IN THE
 * SOFTWARE.
 */
