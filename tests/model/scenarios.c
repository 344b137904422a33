/* Runs the scenarios of every topic.
 *
 *     scenarios [PREFIX...]    checks every SCENARIO/SUBJECT that starts with a prefix, or all
 *
 * Each step of CNT_MODEL_DEPTH in the environment allows one more preemption and one more stale
 * load, and takes ten times the random executions. The exit status is 1 after a violation, and 2 if
 * a prefix matches nothing or the depth is bad. */
#include "scenario.h"

/* The implementation's names are static, so all topics share this translation unit. */
#include "topics/requests.h" /* the others make requests too */

#include "topics/cold.h"
#include "topics/fork.h"
#include "topics/mixes.h"
#include "topics/queue.h"
#include "topics/shutdown.h"
#include "topics/sloppy.h"
#include "topics/sweep.h"
#include "topics/theft.h"
#include "topics/tracking.h"
#include "topics/waiting.h"

static const scenario *const topics[] = {theft,    cold,     sweeps, waiting, queue, requests,
                                         shutdown, tracking, forks,  sloppy,  mixes, NULL};

enum { DEEPEST = 5 };
static unsigned depth;

/* A scenario that is too large for an exhaustive search gets more random executions. */
static bool check(const scenario *s, const char *name) {
    model_test test = {.name = name,
                       .threads = s->options & THREE_THREADS ? 3 : 2,
                       .preemptions = s->preemptions ? s->preemptions + depth : 0,
                       .stale_loads = 1 + depth,
                       .samples = s->preemptions ? 200 : 2000,
                       .frees = s->options & FREES,
                       .before = s->before,
                       .thread = s->thread,
                       .after = s->after};
    for (unsigned i = 0; i < depth; i++)
        test.samples *= 10;
    return model_check(&test);
}

static int check_matching(const char *prefix) {
    bool matched = false;
    for (const scenario *const *topic = topics; *topic; topic++) {
        for (const scenario *s = *topic; s->name; s++) {
            for (unsigned i = 0; i < SUBJECTS; i++) {
                char name[128];
                tested = &subjects[i];
                snprintf(name, sizeof name, "%s/%s", s->name, tested->name);
                if (!(s->subjects >> i & 1) || strncmp(name, prefix, strlen(prefix)) != 0)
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
    int status = argc > 1 ? 0 : check_matching("");
    for (int i = 1; i < argc && !status; i++)
        status = check_matching(argv[i]);
    return status;
}
