/* The library, as meson.build configures it for these tests. */
#include <stdlib.h>

#ifdef WITH_MALLOC
#define CNT_CALLOC(size) calloc(1, size)
#define CNT_FREE(memory, size) ((void)(size), free(memory))
#endif

#ifdef WITH_PAUSES
#include "pause.h"

#include <sys/mman.h>

/* Not calloc: ASan's hangs in the child of a fork that caught another thread inside it. */
static void *allocate(size_t size) {
    pause_point("allocation");
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

#define CNT_IMPL_EVENT(name) pause_point(#name)
#define CNT_CALLOC(size) allocate(size)
#define CNT_FREE(memory, size) munmap(memory, size)
#include "../support/force_thefts.h"
#else
/* A limit starts on its word, and lends a reserve within counters_work. */
#define CNT_IMPL_SAMPLE_INTERVAL 64
#endif

#define CNT_IMPLEMENTATION
#include "cnt.h"
