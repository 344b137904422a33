/* The four families, by their typed and their short names. */
#include "cnt.h"

#include "program.h"

static const char *const names[] = {"method", "path"}, *const get_root[] = {"GET", "/"};
static const int64_t bounds[] = {10, 100};

/* Takes an empty family of two labels through its calls, and leaves it empty. `update` gives a
 * series the amount 5, and `measure` gets that back. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `type` is one */
#define USE_FAMILY(type, f, update, measure) \
    do { \
        char path[] = "/"; \
        type *series = cnt_with(f, "GET", path); \
        path[0] = '?'; \
        update(series, 5); \
        GIVES(cnt_with(f, "GET", "/"), type *, series); \
        EXPECT(type##_family_with(f, get_root, 2) == series && measure(series) == 5); \
        EXPECT(cnt_with(f, "GET", path) != series && measure(cnt_with(f, "GET", "?")) == 0); \
        GIVES(cnt_series_count(f), size_t, 2); \
        cnt_set_cap(f, 1); \
        type *overflow = cnt_with(f, "PUT", "/"); \
        EXPECT(overflow &&overflow != series && cnt_with(f, "PUT", "?") == overflow); \
        EXPECT(cnt_with(f, "GET", "/") == series && type##_family_series_count(f) == 2); \
        type##_family_set_cap(f, 3); \
        EXPECT(cnt_with(f, "PUT", "/") != overflow); \
        GIVES(cnt_series_count((const type##_family *)(f)), size_t, 3); \
        type##_family_destroy(f); \
        EXPECT(cnt_series_count(f) == 0 && measure(cnt_with(f, "GET", "/")) == 0); \
        cnt_destroy(f); \
    } while (0)
/* NOLINTEND(bugprone-macro-parentheses) */

static void use_stat_family(void) {
    static cnt_stat_family f = CNT_FAMILY_INIT("method", "path");
    USE_FAMILY(cnt_stat, &f, cnt_add, cnt_read);
    EXPECT(cnt_stat_family_init(&f, names, 0) == CNT_INVALID);
    EXPECT(cnt_stat_family_init(&f, names, 2) == CNT_OK);
    USE_FAMILY(cnt_stat, &f, cnt_add, cnt_read);
}

static void use_gauge_family(void) {
    cnt_gauge_family f = CNT_FAMILY_INIT(names[0], names[1]);
    USE_FAMILY(cnt_gauge, &f, cnt_set, cnt_read);
    EXPECT(cnt_gauge_family_init(&f, names, 2) == CNT_OK);
    USE_FAMILY(cnt_gauge, &f, cnt_set, cnt_read);
}

static size_t buckets_of_a_series(cnt_hist_family *f) {
    cnt_snapshot snapshot;
    USE_FAMILY(cnt_hist, f, cnt_observe, cnt_hist_sum);
    cnt_hist_snapshot(cnt_with(f, "GET", "/"), &snapshot);
    cnt_destroy(f);
    return snapshot.bucket_count;
}

static void use_hist_family(void) {
    static cnt_hist_family f = CNT_HIST_FAMILY_INIT(bounds, 2, "method", "path");
    static cnt_hist_family unbounded = CNT_FAMILY_INIT("method", "path");
    const int64_t falling[] = {2, 1};
    EXPECT(buckets_of_a_series(&f) == 3 && buckets_of_a_series(&unbounded) == 1);
    EXPECT(cnt_hist_family_init(&f, bounds, 1, names, 2) == CNT_OK && buckets_of_a_series(&f) == 2);
    EXPECT(cnt_hist_family_init(&f, falling, 2, names, 2) == CNT_BAD_BOUNDS);
    EXPECT(buckets_of_a_series(&f) == 1);
}

static void expect_range(cnt_loghist_family *f, int64_t lowest, int64_t highest) {
    int64_t got[CNT_LOGHIST_MAX_BOUNDS], wanted[CNT_LOGHIST_MAX_BOUNDS];
    cnt_loghist alone = CNT_LOGHIST_INIT(lowest, highest);
    cnt_snapshot snapshot;
    USE_FAMILY(cnt_loghist, f, cnt_observe, cnt_loghist_sum);
    size_t count = cnt_loghist_snapshot(&alone, &snapshot, wanted);
    EXPECT(cnt_loghist_snapshot(cnt_with(f, "GET", "/"), &snapshot, got) == count);
    EXPECT(memcmp(got, wanted, count * sizeof *got) == 0);
    cnt_destroy(&alone);
    cnt_destroy(f);
}

static void use_loghist_family(void) {
    static cnt_loghist_family f = CNT_LOGHIST_FAMILY_INIT(1, 1000, "method", "path");
    static cnt_loghist_family widest = CNT_FAMILY_INIT("method", "path");
    expect_range(&f, 1, 1000);
    expect_range(&widest, 0, INT64_MAX);
    EXPECT(cnt_loghist_family_init(&f, 2, 50, names, 2) == CNT_OK);
    expect_range(&f, 2, 50);
    EXPECT(cnt_loghist_family_init(&f, -1, 50, names, 2) == CNT_BAD_BOUNDS);
    expect_range(&f, 0, INT64_MAX);
}

static void values_may_come_from_clients(void) {
    static cnt_gauge_family f = CNT_FAMILY_INIT("key");
    static char value[CNT_FAMILY_MAX_LENGTH + 2];
    const char *nothing = NULL;
    EXPECT(cnt_with(&f, nothing) == cnt_with(&f, ""));
    EXPECT(cnt_with(&f, "\xff") == cnt_with(&f, "\xef\xbf\xbd"));
    memset(value, 'x', CNT_FAMILY_MAX_LENGTH + 1);
    cnt_gauge *overflow = cnt_with(&f, value);
    EXPECT(cnt_series_count(&f) == 2 && cnt_with(&f, value + 1) != overflow);
    for (int i = 3; i <= CNT_FAMILY_DEFAULT_CAP; i++) {
        snprintf(value, sizeof value, "%d", i);
        EXPECT((cnt_with(&f, value) == overflow) == (i == CNT_FAMILY_DEFAULT_CAP));
    }
    cnt_destroy(&f);
}

static void a_family_may_have_sixteen_labels(void) {
#define LETTERS "a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "n", "o", "p"
    static cnt_stat_family f = CNT_FAMILY_INIT(LETTERS);
    const char *const letters[] = {LETTERS, "q"};
    EXPECT(cnt_with(&f, LETTERS) == cnt_stat_family_with(&f, letters, CNT_FAMILY_MAX_LABELS));
    EXPECT(cnt_series_count(&f) == 1);
    cnt_destroy(&f);
    EXPECT(cnt_stat_family_init(&f, letters, CNT_FAMILY_MAX_LABELS + 1) == CNT_INVALID);
}

static void arguments_are_evaluated_once(void) {
    static cnt_stat_family f = CNT_FAMILY_INIT("key");
    cnt_stat_family *family = &f;
    const char *const *value = get_root;
    cnt_inc(cnt_with(family++, *value++));
    EXPECT(family == &f + 1 && value == get_root + 1 && cnt_read(cnt_with(&f, "GET")) == 1);
}

void use_families(void) {
    use_stat_family();
    use_gauge_family();
    use_hist_family();
    use_loghist_family();
    values_may_come_from_clients();
    a_family_may_have_sixteen_labels();
    arguments_are_evaluated_once();
}
