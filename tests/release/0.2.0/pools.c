/* The pool and its seats, by their typed and their short names. */
#define _DEFAULT_SOURCE 1
#include "cnt.h"

#include "program.h"

#if CNT_HAS_POOL
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static void only_init_makes_a_pool(cnt_pool *pool) {
    cnt_seat seat = ALL_ZERO;
    EXPECT(cnt_seat_held(&seat) == 0);
    EXPECT(cnt_pool_check(pool) == CNT_BAD_LAYOUT && cnt_pool_reap(pool) == CNT_BAD_LAYOUT);
    EXPECT(cnt_pool_join(pool, &seat) == CNT_BAD_LAYOUT);
    EXPECT(cnt_set_limit(pool, 1) == CNT_BAD_LAYOUT && !cnt_read(pool) && !cnt_limit(pool));
    EXPECT(cnt_pool_init(NULL, 1) == CNT_INVALID && cnt_pool_check(NULL) == CNT_INVALID);
    EXPECT(cnt_pool_init(pool, CNT_LIMIT_MAX + 1) == CNT_TOO_LARGE);
    EXPECT(cnt_pool_check(pool) == CNT_OK && cnt_pool_limit(pool) == 0);
    EXPECT(cnt_pool_init(pool, 10) == CNT_OK && cnt_pool_join(pool, NULL) == CNT_INVALID);
}

static void seats_share_the_limit(cnt_pool *pool) {
    const cnt_pool *constant = pool;
    cnt_seat one, other;
    EXPECT(cnt_pool_join(pool, &one) == CNT_OK && cnt_pool_join(pool, &other) == CNT_OK);
    EXPECT(cnt_seat_try_acquire(&one, 6) && !cnt_seat_try_acquire(&other, 5));
    GIVES(cnt_try_acquire(&other, 4), bool, true);
    EXPECT(cnt_try_acquire(&one, 0) && !cnt_try_acquire(&one, 1) && cnt_pool_read(pool) == 10);
    EXPECT(cnt_pool_set_limit(pool, CNT_LIMIT_MAX + 1) == CNT_TOO_LARGE);
    GIVES(cnt_limit(pool), uint64_t, 10);
    GIVES(cnt_set_limit(pool, 7), cnt_status, CNT_OK);
    GIVES(cnt_limit(constant), uint64_t, 7);
    cnt_seat_release(&one, 2);
    cnt_release(&other, 1);
    GIVES(cnt_read(pool), uint64_t, 7);
    EXPECT(!cnt_try_acquire(&one, 1) && cnt_seat_held(&one) == 4 && cnt_seat_held(&other) == 3);
    cnt_seat_leave(&one);
    cnt_seat_leave(&one);
    GIVES(cnt_read(constant), uint64_t, 3);
    EXPECT(cnt_pool_set_limit(pool, 100) == CNT_OK && cnt_try_acquire(&other, 97));
    cnt_seat_leave(&other);
}

static void the_units_of_the_dead_come_back(cnt_pool *pool) {
    cnt_seat seat;
    int status;
    EXPECT(cnt_pool_join(pool, &seat) == CNT_OK && cnt_try_acquire(&seat, 5));
    pid_t child = fork();
    if (child == 0) {
        EXPECT(cnt_seat_held(&seat) == 0);
        cnt_seat_leave(&seat); /* only discards the copy */
        EXPECT(cnt_pool_join(pool, &seat) == CNT_OK && cnt_try_acquire(&seat, 30));
        raise(SIGKILL);
    }
    EXPECT(waitpid(child, &status, 0) == child && WIFSIGNALED(status));
    EXPECT(cnt_read(pool) == 35 && cnt_pool_reap(pool) == CNT_OK && cnt_read(pool) == 5);
    cnt_seat_leave(&seat);
}

static void every_seat_can_be_taken(cnt_pool *pool) {
    static cnt_seat seats[CNT_POOL_SEATS], late;
    for (int i = 0; i < CNT_POOL_SEATS; i++)
        EXPECT(cnt_pool_join(pool, &seats[i]) == CNT_OK);
    EXPECT(cnt_pool_join(pool, &late) == CNT_NO_SEAT);
    for (int i = 0; i < CNT_POOL_SEATS; i++)
        cnt_seat_leave(&seats[i]);
    EXPECT(cnt_pool_join(pool, &late) == CNT_OK);
    cnt_seat_leave(&late);
}

static void a_pool_is_a_source(void) {
    static cnt_pool pool;
    static const cnt_metric metrics[] = {
        {"held", NULL, NULL, CNT_AS_GAUGE(&pool), 0},
        {"limit", NULL, NULL, CNT_AS_LIMIT((const cnt_pool *)&pool), 0},
    };
    char text[128];
    size_t length;
    cnt_seat seat;
    EXPECT(cnt_pool_init(&pool, 9) == CNT_OK && cnt_pool_join(&pool, &seat) == CNT_OK);
    EXPECT(cnt_try_acquire(&seat, 4));
    EXPECT(cnt_format_prometheus(text, sizeof text, &length, metrics, 2) == CNT_OK);
    EXPECT_TEXT(text, "# TYPE held gauge\nheld 4\n# TYPE limit gauge\nlimit 9\n");
    cnt_seat_leave(&seat);
}

void use_pools(void) {
    size_t size = 8 + sizeof(cnt_pool);
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    EXPECT(memory != MAP_FAILED);
    cnt_pool *pool = (cnt_pool *)(void *)((char *)memory + 8); /* aligned to 8, and no better */
    only_init_makes_a_pool(pool);
    seats_share_the_limit(pool);
    the_units_of_the_dead_come_back(pool);
    every_seat_can_be_taken(pool);
    a_pool_is_a_source();
    munmap(memory, size);
}
#else
void use_pools(void) {}
#endif
