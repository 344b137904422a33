/* A full quota with a long queue. Each release grants the first request, whose callback puts it
 * back at the end. */
#include "cnt.h"
#include "workload.h"

#include <stdlib.h>

#define LIMIT (UINT64_C(1) << 40)

static cnt_quota budget APART;
static struct client {
    cnt_request request;
    uint64_t grants;
} * clients APART;
static size_t client_count;

static void granted(void *context, cnt_status status);

static void ask(struct client *client) {
    cnt_status status;
    while ((status = cnt_acquire_async(&budget, 1, &client->request, granted, client)) == CNT_OK)
        client->grants++;
    bench_require(status == CNT_PENDING);
}

static void granted(void *context, cnt_status status) {
    struct client *client = context;
    client->grants += status == CNT_OK;
    ask(client);
}

static void setup(long count) {
    client_count = (size_t)count;
    clients = calloc(client_count, sizeof *clients);
    bench_require(clients && !cnt_quota_init(&budget, LIMIT) && cnt_try_acquire(&budget, LIMIT));
    for (size_t i = 0; i < client_count; i++)
        ask(&clients[i]);
}

static void run(int thread, long operations) {
    for ((void)thread; operations--;)
        cnt_release(&budget, 1);
}

static bool finish(uint64_t operations) {
    bool right = cnt_read(&budget) == LIMIT;
    for (size_t i = 0; i < client_count; i++) {
        right &= cnt_cancel(&clients[i].request);
        operations -= clients[i].grants;
    }
    cnt_destroy(&budget);
    free(clients);
    return right && operations == 0;
}

static const long lengths[] = {100, 100000, -1};
#define QUEUED(threads) setup, run, finish, threads, lengths, 10000, 100000 / (threads)
WORKLOAD(two, "queued/two", QUEUED(2), .warm_up = 10000)
WORKLOAD(one, "queued/one", QUEUED(1), .warm_up = 10000)

TABLE(BENCH_DETAILS, "Waiting without blocking",
      "An operation is a release, the grant that it allows, and the callback, which queues its "
      "request again.")
ROW("queued/two/100000", "a request among 100,000 that wait", "queued/two/100", "among 100",
    .reference = true)
ROW("queued/one/100000", "the same on one thread", "queued/one/100", "among 100", .reference = true)
