/* A program written against cnt 0.2.0, in what C11 and C++11 share. It uses what that release added
 * to 0.1.0. It is frozen: if a later header fails it, the header is wrong. */
#ifndef PROGRAM_0_2_H
#define PROGRAM_0_2_H

#include "../0.1.0/program.h"

#include <stdbool.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define EXPECT_TEXT(text, wanted) expect_text(text, wanted, __FILE__, __LINE__)

static inline void expect_text(const char *text, const char *wanted, const char *file, int line) {
    if (strcmp(text, wanted) != 0)
        fprintf(stderr, "got\n%s\n", text);
    expect(strcmp(text, wanted) == 0, file, line, wanted);
}

void use_quotas(void);
void use_pools(void);
void use_gauges_and_histograms(void);
void use_families(void);
void use_exports(void);

#endif
