/* The implementation alone. With OWN_HOOKS it has each configuration macro that takes a value. */
#ifdef OWN_HOOKS
#include <stdio.h>
#include <stdlib.h>
#define CNT_CALLOC(size) calloc(1, size)
#define CNT_FREE(pointer, size) free(pointer)
#define CNT_DEBUG 1
#define CNT_DEBUG_REPORT(message) puts(message)
#define CNT_API __attribute__((visibility("hidden")))
#endif

#define CNT_IMPLEMENTATION
#include "cnt.h"
