/* Runs the scenarios of every topic.
 *
 *     scenarios [PREFIX...]    checks every SCENARIO/SUBJECT that starts with a prefix, or all
 *     scenarios NAME$          checks only the one with that name
 *     scenarios --list         prints their names
 *
 * CNT_MODEL_DEPTH in the environment widens the search: see docs/model-check.md. The exit status is
 * 1 after a violation, and 2 if a prefix matches nothing or the depth is bad. */
#include "scenario.h"

/* The implementation's names are static, so all topics share this translation unit. */
#include "topics/requests.h" /* the others make requests too */

#include "topics/shutdown.h" /* and free quotas */

#include "topics/stopped.h" /* and stop threads */

#include "topics/barging.h"
#include "topics/causality.h"
#include "topics/cold.h"
#include "topics/fold.h"
#include "topics/fork.h"
#include "topics/history.h"
#include "topics/mcas.h"
#include "topics/mixes.h"
#include "topics/pool.h"
#include "topics/queue.h"
#include "topics/sloppy.h"
#include "topics/sweep.h"
#include "topics/takeover.h"
#include "topics/theft.h"
#include "topics/tracking.h"
#include "topics/transfer.h"
#include "topics/waiting.h"

static const scenario *const topics[] = {theft,     takeover, cold,    mcas,  causality, stopped,
                                         sweeps,    waiting,  barging, queue, requests,  transfers,
                                         shutdown,  tracking, forks,   folds, sloppy,    pools,
                                         histories, mixes,    NULL};

enum { DEEPEST = 5 };
static unsigned depth;
static bool listing;
static const scenario *checked;

static void begin_execution(void) {
    before_each_step = NULL;
    checked->before();
}

static void interpose(bool writes) {
    if (before_each_step)
        before_each_step(writes);
}

/* Where the table has no stale loads, a first search trades a preemption for one. It finds most
 * faults of order soon. */
static void set_bounds(model_test *test, const scenario *s) {
    /* These subjects draw reserves in a tree as they go, which takes several times the steps. */
    bool promotes = tested->sample_interval == SOON;
    bool lends_in_tree = tested->sample_interval == AT_ONCE && tested->owned != TOP;
    unsigned preemptions = s->preemptions - (promotes && s->preemptions > 1);
    unsigned steps = depth - (lends_in_tree && depth), deeper = steps ? steps - 1 : 0;
    unsigned stale_loads = s->options >= STALE(1) ? s->options / STALE(1) : !preemptions;
    if (stale_loads) {
        test->bounds[test->searches++] = (model_bounds){preemptions + deeper, stale_loads + deeper};
    } else {
        test->bounds[test->searches++] = (model_bounds){preemptions - 1, 1};
        test->bounds[test->searches++] = (model_bounds){preemptions + deeper, steps};
    }
}

static bool check(const scenario *s, const char *name) {
    model_test test = {.name = name,
                       .threads = s->options & THREE_THREADS ? 3 : 2,
                       .samples = (s->options & RANDOM_ONLY ? 500U : 100U) << 2 * depth,
                       .sequential = s->options & SEQUENTIAL,
                       .frees = s->options & FREES,
                       .before = begin_execution,
                       .thread = s->thread,
                       .interpose = interpose,
                       .after = s->after};
    if (!(s->options & RANDOM_ONLY))
        set_bounds(&test, s);
    checked = s;
    return listing ? puts(name) >= 0 : model_check(&test);
}

static bool matches(const char *name, const char *prefix) {
    size_t length = strcspn(prefix, "$");
    return !strncmp(name, prefix, length) && !(prefix[length] && name[length]);
}

static int check_matching(const char *prefix) {
    bool matched = false;
    for (const scenario *const *topic = topics; *topic; topic++) {
        for (const scenario *s = *topic; s->name; s++) {
            for (unsigned i = 0; i < SUBJECTS; i++) {
                char name[128];
                tested = &subjects[i];
                snprintf(name, sizeof name, "%s/%s", s->name, tested->name);
                if (!(s->subjects >> i & 1) || !matches(name, prefix))
                    continue;
                matched = true;
                if (!check(s, name))
                    return 1;
            }
        }
    }
    if (!matched)
        fprintf(stderr, "no scenario starts with %s\n", prefix);
    return matched ? 0 : 2;
}

static bool read_depth(void) {
    const char *text = getenv("CNT_MODEL_DEPTH");
    depth = text && *text ? (unsigned)(*text - '0') : 0;
    if (depth <= DEEPEST && !(text && strlen(text) > 1))
        return true;
    fprintf(stderr, "CNT_MODEL_DEPTH must be from 0 to %d\n", DEEPEST);
    return false;
}

int main(int argc, char **argv) {
    if (!read_depth())
        return 2;
    listing = argc == 2 && !strcmp(argv[1], "--list");
    if (listing || argc == 1)
        return check_matching("");
    int status = 0;
    for (int i = 1; i < argc && !status; i++)
        status = check_matching(argv[i]);
    return status;
}
