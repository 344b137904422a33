/* A family of 100 live series that are renamed again and again, as pods are at each roll-out. */
#include "cnt.h"
#include "system.h"
#include "workload.h"

#include <stdio.h>

enum { LIVE = 100, LOOKUPS = 400000 };

static cnt_stat_family requests = CNT_FAMILY_INIT("pod");
static char names[LIVE][24];
static long made;
static uint64_t added[LIVE];

static void replace_until(long count) {
    for (; made < count; made++) {
        char *name = names[made % LIVE];
        bench_require(made < LIVE || cnt_remove(&requests, name));
        (void)snprintf(name, sizeof names[0], "pod-%08x", (unsigned)made * 2654435761U);
        cnt_inc(cnt_with(&requests, name));
        added[made % LIVE] = 1;
    }
}

static void look_up(int thread, long operations) {
    (void)thread;
    for (long i = 0; i < operations; i++)
        cnt_inc(cnt_with(&requests, names[i % LIVE]));
    for (int i = 0; i < LIVE; i++)
        added[i] += (uint64_t)operations / LIVE;
}

static void setup(long count) {
    const double resident = bench_resident();
    replace_until(bench_size(count));
    bench_note("gained_bytes", bench_resident() - resident);
}

static bool finish(uint64_t operations) {
    bool right = operations && cnt_series_count(&requests) == LIVE;
    for (int i = 0; i < LIVE; i++)
        right &= (uint64_t)cnt_read(cnt_with(&requests, names[i])) == added[i];
    cnt_destroy(&requests);
    made = 0;
    return right;
}

static const long counts[] = {1000, 1000000, -1};
WORKLOAD(removal, "history/removed", setup, look_up, finish, 1, counts, LOOKUPS, LOOKUPS,
         .warm_up = LOOKUPS)

TABLE(BENCH_HISTORY, "Series that come and go",
      "A family has 100 series. The oldest is removed and a new one is made, until a million have "
      "existed. Both figures should stay as they were after the first 1,000.",
      .measure = "figure")
#define AT_FIRST "history/removed/1000", "after 1,000", .reference = true
ROW("history/removed/1000000", "`cnt_inc(cnt_with(...))` of a live series", AT_FIRST)
ROW("history/removed/1000000", "resident memory gained", AT_FIRST, .figure = "gained_bytes")
