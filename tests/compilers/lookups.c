/* A shared library, main included, that counts its own calls of the loader's TLS lookup. */
#include "cnt.h"

#include <stdio.h>

#ifdef __cplusplus
extern "C" {
#endif
void *__real___tls_get_addr(void *index);
void *__wrap___tls_get_addr(void *index);
#ifdef __cplusplus
}
#endif

static volatile int lookups;
static cnt_stat stats[8];

void *__wrap___tls_get_addr(void *index) {
    lookups = lookups + 1;
    return __real___tls_get_addr(index);
}

/* Not static, or gcc would see that only main calls it, and optimise it for size. */
__attribute__((noinline)) void add_to_eight(void) {
    cnt_add(&stats[0], 1);
    cnt_add(&stats[1], 2);
    cnt_add(&stats[2], 3);
    cnt_add(&stats[3], 4);
    cnt_add(&stats[4], 5);
    cnt_add(&stats[5], 6);
    cnt_add(&stats[6], 7);
    cnt_add(&stats[7], 8);
}

int main(void) {
    add_to_eight();
    lookups = 0;
    add_to_eight();
    printf("%d lookups\n", lookups);
    return !(lookups == 1 && cnt_read(&stats[7]) == 16);
}
