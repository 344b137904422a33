/* Interposes glibc's allocator, and uses every flavour in each call. */
#include "counters.h"

#include <stdlib.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void __libc_free(void *memory);

counters allocations = COUNTERS_INIT;

static void count_call(void) { counters_use(&allocations); }

void *malloc(size_t size) { return count_call(), __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return count_call(), __libc_calloc(count, size); }
void *realloc(void *memory, size_t size) { return count_call(), __libc_realloc(memory, size); }
void free(void *memory) { count_call(), __libc_free(memory); }
