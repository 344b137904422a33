/* What the tests need from inside the library. */
#ifndef PROBES_H
#define PROBES_H

#include <stdbool.h>
#include <stdint.h>

/* Acquires or releases with our seat if that needs no lock, and returns whether it did. */
bool probe_without_the_lock(uint64_t n, bool add);

#endif
