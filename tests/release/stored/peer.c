/* peer FILE [read-only]: a process that uses the cnt_pool or cnt_striped at the start of a file. It
 * answers each line of its input, "TYPE COMMAND SEAT AMOUNT", with one number. It uses public names
 * alone, so that it builds with the header of any release. */
#define _DEFAULT_SOURCE 1
#define CNT_IMPLEMENTATION
#include "cnt.h"

#include "../0.1.0/program.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Two racing peers keep this in the file, behind the counter. */
typedef struct race {
    _Atomic uint64_t rounds, handovers, last_process, inside;
} race;

static const char *command;

static bool is(const char *name) { return strcmp(command, name) == 0; }

/* A race lasts until its peers have taken many turns. Those that cannot run at once give up. */
static bool race_goes_on(const race *r) { return r->handovers < 50000 && r->rounds < 1000000; }

static void count_round(race *r) {
    static uint64_t me;
    if (!me)
        me = (uint64_t)getpid();
    r->handovers += atomic_exchange(&r->last_process, me) != me;
    r->rounds++;
}

/* Adds 1 in each round, and returns all that it has taken meanwhile. */
static int64_t race_striped(cnt_striped *c, race *r) {
    int64_t taken = 0;
    for (int round = 0; race_goes_on(r); round++) {
        cnt_inc(c);
        if (round % 16 == 0)
            taken += cnt_take(c);
        count_round(r);
    }
    return taken;
}

static int64_t use_striped(cnt_striped *c, int64_t n) {
    if (is("add"))
        return cnt_add(c, n), 0;
    if (is("take"))
        return cnt_take(c);
    if (is("race"))
        return race_striped(c, (race *)(void *)(c + 1));
    if (is("size"))
        return sizeof *c;
    EXPECT(is("read"));
    return cnt_read(c);
}

#if defined(CNT_HAS_POOL) && CNT_HAS_POOL
/* n is over half of the limit, so it works as a lock. Returns how often it did not. */
static int64_t race_pool(cnt_seat *seat, uint64_t n, race *r) {
    int64_t overlaps = 0;
    while (race_goes_on(r)) {
        if (!cnt_try_acquire(seat, n))
            continue;
        overlaps += r->inside++ != 0;
        overlaps += cnt_seat_held(seat) != n;
        r->inside--;
        cnt_release(seat, n);
        count_round(r);
    }
    return overlaps;
}

static int64_t use_seat(cnt_pool *pool, cnt_seat *seat, uint64_t n) {
    if (is("join"))
        return cnt_pool_join(pool, seat);
    if (is("acquire"))
        return cnt_try_acquire(seat, n);
    if (is("release"))
        return cnt_release(seat, n), 0;
    if (is("leave"))
        return cnt_seat_leave(seat), 0;
    if (is("race"))
        return race_pool(seat, n, (race *)(void *)(pool + 1));
    for (pid_t parent = getppid(); is("churn") && getppid() == parent;) {
        for (int i = 0; i < 10000; i++) {
            EXPECT(cnt_try_acquire(seat, n));
            cnt_release(seat, n);
        }
    }
    EXPECT(is("held"));
    return (int64_t)cnt_seat_held(seat);
}

static int64_t use_pool(cnt_pool *pool, int64_t seat, uint64_t n) {
    static cnt_seat seats[4];
    if (is("init"))
        return cnt_pool_init(pool, n);
    if (is("check"))
        return cnt_pool_check(pool);
    if (is("read"))
        return (int64_t)cnt_read(pool);
    if (is("limit"))
        return (int64_t)cnt_limit(pool);
    if (is("set_limit"))
        return cnt_set_limit(pool, n);
    if (is("reap"))
        return cnt_pool_reap(pool);
    if (is("size"))
        return sizeof *pool;
    EXPECT(seat >= 0 && seat < 4);
    return use_seat(pool, &seats[seat], n);
}
#else
static int64_t use_pool(void *pool, int64_t seat, uint64_t n) {
    (void)pool, (void)seat, (void)n;
    fputs("this header has no cnt_pool here\n", stderr);
    exit(1);
}
#endif

int main(int argc, char **argv) {
    struct stat facts;
    EXPECT(argc > 1);
    int file = open(argv[1], argc > 2 ? O_RDONLY : O_RDWR);
    EXPECT(file >= 0 && fstat(file, &facts) == 0);
    void *memory = mmap(NULL, (size_t)facts.st_size, argc > 2 ? PROT_READ : PROT_READ | PROT_WRITE,
                        MAP_SHARED, file, 0);
    EXPECT(memory != MAP_FAILED);

    char type[16], name[16];
    int64_t seat, n;
    command = name;
    while (scanf("%15s %15s %" SCNd64 " %" SCNd64, type, name, &seat, &n) == 4) {
        bool pool = strcmp(type, "pool") == 0;
        printf("%" PRId64 "\n",
               pool ? use_pool(memory, seat, (uint64_t)n) : use_striped(memory, n));
        fflush(stdout);
    }
    command = NULL;
    return 0;
}
