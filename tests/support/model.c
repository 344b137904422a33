#include "model.h"

/* Takes `at` from a level up to the root. */
#define UPWARDS(from) for (int at = (from); at != NO_LEVEL; at = m->levels[at].parent)

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }
static uint64_t most(uint64_t a, uint64_t b) { return a > b ? a : b; }

/* A peak may be the tolerance too high, but not over a limit that is being kept. */
static void note_peaks(model *m) {
    for (int i = 0; i < MODEL_LEVELS; i++) {
        model_level *l = &m->levels[i];
        if (!l->exists)
            continue;
        uint64_t highest = l->value + l->tolerance;
        UPWARDS(i) {
            if (m->levels[at].value <= m->levels[at].limit)
                highest = least(highest, m->levels[at].limit);
        }
        l->peak = most(l->peak, l->value);
        l->highest_peak = most(l->highest_peak, highest);
    }
}

static void book(model *m, int level, uint64_t units) {
    m->levels[level].own += units;
    UPWARDS(level) { m->levels[at].value += units; }
    note_peaks(m);
}

cnt_status model_objection(const model *m, int level, uint64_t n) {
    const model_level *l = &m->levels[level];
    if (l->closed)
        return CNT_CLOSED;
    if (n > l->limit)
        return CNT_TOO_LARGE;
    return n && (l->blocked || l->value + n > l->limit) ? CNT_FULL : CNT_OK;
}

uint64_t model_room(const model *m, int level) {
    uint64_t room = UINT64_MAX;
    UPWARDS(level) {
        room = least(room, m->levels[at].limit - least(m->levels[at].value, m->levels[at].limit));
    }
    return room;
}

static int lowest_to_object(const model *m, int level, uint64_t n, cnt_status objection) {
    UPWARDS(level) {
        if (model_objection(m, at, n) == objection)
            return at;
    }
    return NO_LEVEL;
}

cnt_status model_answer(const model *m, int level, uint64_t n) {
    static const cnt_status gravest_first[] = {CNT_CLOSED, CNT_TOO_LARGE, CNT_FULL};
    for (int i = 0; i < 3; i++) {
        if (lowest_to_object(m, level, n, gravest_first[i]) != NO_LEVEL)
            return gravest_first[i];
    }
    return CNT_OK;
}

cnt_status model_try_acquire(model *m, int level, uint64_t n) {
    cnt_status status = model_answer(m, level, n);
    if (status == CNT_OK)
        book(m, level, n);
    return status;
}

static cnt_status judge(model *m, model_waiter w) {
    if (w.drains)
        return m->levels[w.level].value ? CNT_PENDING : CNT_OK;
    cnt_status status = model_try_acquire(m, w.level, w.n);
    if (status != CNT_FULL)
        return status;
    int full = lowest_to_object(m, w.level, w.n, CNT_FULL);
    m->levels[full].blocked = true;
    for (int at = w.level; at != full; at = m->levels[at].parent)
        m->levels[at].passed = true;
    return CNT_PENDING;
}

static void judge_all(model *m, bool drains) {
    size_t left = 0;
    for (size_t i = 0; i < m->waiting; i++) {
        model_waiter w = m->line[i];
        cnt_status status = w.drains == drains ? judge(m, w) : CNT_PENDING;
        if (status == CNT_PENDING)
            m->line[left++] = w;
        else
            m->decided(w.owner, status);
    }
    m->waiting = left;
}

/* A drain sees the value before the grants that the same call makes. */
static void settle(model *m) {
    for (int i = 0; i < MODEL_LEVELS; i++)
        m->levels[i].blocked = m->levels[i].passed = false;
    note_peaks(m);
    judge_all(m, true);
    judge_all(m, false);
}

void model_init(model *m, int level, uint64_t limit, int parent) {
    m->levels[level] = (model_level){.exists = true, .parent = parent, .limit = limit};
}

void model_destroy(model *m, int level) {
    size_t left = 0;
    for (size_t i = 0; i < m->waiting; i++) {
        if (m->line[i].level == level)
            m->decided(m->line[i].owner, CNT_CLOSED);
        else
            m->line[left++] = m->line[i];
    }
    m->waiting = left;
    settle(m);
    model_release(m, level, m->levels[level].own);
    m->levels[level].exists = false;
}

cnt_status model_force_acquire(model *m, int level, uint64_t n) {
    if (lowest_to_object(m, level, n, CNT_CLOSED) != NO_LEVEL)
        return CNT_CLOSED;
    UPWARDS(level) {
        if (n > CNT_LIMIT_MAX - m->levels[at].value)
            return CNT_TOO_LARGE;
    }
    book(m, level, n);
    settle(m);
    return CNT_OK;
}

void model_release(model *m, int level, uint64_t n) {
    book(m, level, 0 - n);
    settle(m);
}

static bool is_within(const model *m, int level, int top) {
    UPWARDS(level) {
        if (at == top)
            return true;
    }
    return false;
}

/* Only the levels that gain have a say. */
static cnt_status objection_to_transfer(const model *m, int from, int to, uint64_t n) {
    cnt_status status = CNT_OK;
    for (int at = to; !is_within(m, from, at); at = m->levels[at].parent) {
        const model_level *l = &m->levels[at];
        if (lowest_to_object(m, at, 0, CNT_CLOSED) != NO_LEVEL)
            return CNT_CLOSED;
        if (n > l->limit)
            return CNT_TOO_LARGE;
        if (n && (l->value + n > l->limit || (l->blocked && !l->passed)))
            status = CNT_FULL;
    }
    return status;
}

cnt_status model_transfer(model *m, int from, int to, uint64_t n) {
    cnt_status status = objection_to_transfer(m, from, to, n);
    if (status == CNT_OK) {
        book(m, from, 0 - n);
        book(m, to, n);
        settle(m);
    }
    return status;
}

uint64_t model_available(const model *m, int level) {
    return lowest_to_object(m, level, 0, CNT_CLOSED) == NO_LEVEL ? model_room(m, level) : 0;
}

size_t model_waiting(const model *m, int level) {
    size_t count = 0;
    for (size_t i = 0; i < m->waiting; i++)
        count += is_within(m, m->line[i].level, level);
    return count;
}

cnt_status model_wait(model *m, model_waiter waiter) {
    cnt_status status = judge(m, waiter);
    if (status == CNT_PENDING)
        m->line[m->waiting++] = waiter;
    return status;
}

bool model_cancel(model *m, const void *owner) {
    size_t before = m->waiting;
    m->waiting = 0;
    for (size_t i = 0; i < before; i++) {
        if (m->line[i].owner != owner)
            m->line[m->waiting++] = m->line[i];
    }
    bool found = m->waiting < before;
    settle(m);
    return found;
}

void model_set_limit(model *m, int level, uint64_t limit) {
    m->levels[level].limit = limit;
    settle(m);
}

void model_close(model *m, int level) {
    m->levels[level].closed = true;
    settle(m);
}

void model_take_peak(model *m, int level) {
    m->levels[level].peak = m->levels[level].highest_peak = 0;
    note_peaks(m);
}

void model_track(model *m, int level, uint64_t tolerance) {
    model_level *l = &m->levels[level];
    l->tolerance = tolerance;
    if (!l->tracked)
        model_take_peak(m, level);
    l->tracked = true;
    note_peaks(m);
}
