/* An update behind a call that cannot be inlined. */
#include "callee.h"
#include "cnt.h"
#include "words.h"

#ifndef PREFIX
#define PREFIX program
#endif
#define PASTE(prefix, name) prefix##_##name
#define NAME(prefix, name) PASTE(prefix, name)

static cnt_stat calls;

void NAME(PREFIX, increment)(void) { cnt_inc(&calls); }
void NAME(PREFIX, private)(void *mine) { plain_add(mine, 1); }
void NAME(PREFIX, atomic)(void *shared) { atomic_add(shared, 1); }
int64_t NAME(PREFIX, take)(void) { return cnt_take(&calls); }
