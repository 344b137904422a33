/* The implementation has a file of its own, so kernels reach slow paths as a user's files do. */
#define CNT_IMPLEMENTATION
#include "cnt.h"
#include "workload.h"

const char *bench_version(void) { return CNT_VERSION_STRING; }
