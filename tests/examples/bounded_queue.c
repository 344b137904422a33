#include "docs/examples/relay/bounded_queue.h"

#include "check.h"
#include "crew.h"

SUITE(bounded_queue);

enum { PAIRS = 3, ITEMS = 2000 };

static struct queue queue;
/* Plain, so that ThreadSanitizer checks that a push happens before its pop. */
static struct item { int producer, number, pops; } items[PAIRS][ITEMS];

Test(bounded_queue, holds_exactly_its_capacity_in_order) {
    void *item = NULL;
    CHECK_EQ(queue_init(&queue, 100), CNT_OK);
    CHECK_EQ(queue_pop(&queue, &item, MILLISECOND), CNT_TIMEOUT);
    for (int i = 0; i < 100; i++)
        CHECK_EQ(queue_push(&queue, &items[0][i], 0), CNT_OK);
    CHECK_EQ(queue_push(&queue, NULL, MILLISECOND), CNT_TIMEOUT);
    for (int i = 0; i < 90; i++) {
        CHECK_EQ(queue_pop(&queue, &item, 0), CNT_OK);
        CHECK(item == &items[0][i]);
    }
    CHECK_EQ(cnt_read(&queue.free_slots), 10);
    queue_destroy(&queue);
}

Test(bounded_queue, refuses_a_capacity_out_of_range) {
    CHECK_EQ(queue_init(&queue, 0), CNT_INVALID);
    CHECK_EQ(queue_init(&queue, CNT_LIMIT_MAX + 1), CNT_INVALID);
}

static void produce(int id) {
    for (int i = 0; i < ITEMS; i++) {
        items[id][i] = (struct item){id, i, 0};
        CHECK_EQ(queue_push(&queue, &items[id][i], CNT_FOREVER), CNT_OK);
    }
}

static void consume(int unused) {
    int next[PAIRS] = {0};
    (void)unused;
    for (int i = 0; i < ITEMS; i++) {
        void *popped = NULL;
        CHECK(queue_pop(&queue, &popped, CNT_FOREVER) == CNT_OK);
        struct item *item = popped;
        CHECK(item->number >= next[item->producer]);
        next[item->producer] = item->number + 1;
        item->pops++;
    }
}

Test(bounded_queue, delivers_each_item_once_in_its_producers_order) {
    const uint64_t capacities[] = {1, 7, 1000, CNT_LIMIT_MAX};
    for (size_t i = 0; i < COUNT_OF(capacities); i++) {
        check_case("capacity", capacities[i]);
        CHECK_EQ(queue_init(&queue, capacities[i]), CNT_OK);
        crew *consumers = crew_start(PAIRS, consume);
        crew_run(PAIRS, produce);
        crew_join(consumers);
        for (int n = 0; n < PAIRS * ITEMS; n++)
            CHECK_EQ(items[n / ITEMS][n % ITEMS].pops, 1);
        CHECK_EQ(cnt_read(&queue.free_slots), 0);
        CHECK_EQ(cnt_read(&queue.filled_slots), capacities[i]);
        queue_destroy(&queue);
    }
}
