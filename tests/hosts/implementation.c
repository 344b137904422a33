/* The library, as meson.build configures it for these tests. */
#include <stdlib.h>

#ifdef WITH_MALLOC
#define CNT_CALLOC(size) calloc(1, size)
#define CNT_FREE(memory, size) ((void)(size), free(memory))
#endif

#ifdef WITH_PAUSES
#include "pause.h"
#define CNT_IMPL_EVENT(name) pause_point(#name)
#define CNT_CALLOC(size) (pause_point("allocation"), calloc(1, size))
#define CNT_FREE(memory, size) ((void)(size), free(memory))
#define CNT_IMPL_THEFT_PRICE(kind) ((void)(kind), 0)
#define CNT_IMPL_WARMUP 0
#define CNT_IMPL_PATIENCE 0
#endif

#define CNT_IMPLEMENTATION
#include "cnt.h"
