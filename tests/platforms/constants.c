/* The numbers that cnt.h supplies where a feature-test macro may hide them. It is compiled without
 * one, for macOS and the BSDs. */
#define CNT_IMPLEMENTATION
#include "cnt.h"

#ifndef __linux__
_Static_assert(CNT_IMPL_MAP_FLAGS == (MAP_PRIVATE | MAP_ANON), "mmap");
_Static_assert(CNT_IMPL_RESTART_ON_STACK == (SA_RESTART | SA_ONSTACK), "sigaction");
_Static_assert(CNT_IMPL_SIGTRAP == SIGTRAP, "SIGTRAP");
#endif
