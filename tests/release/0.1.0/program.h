/* A program written against cnt 0.1.0, in what C11 and C++11 share. It is frozen: if a later header
 * fails it, the header is wrong. */
#ifndef PROGRAM_H
#define PROGRAM_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
#include <type_traits>
#define HAS_TYPE(expression, ...) \
    (std::is_same<std::decay<decltype(expression)>::type, __VA_ARGS__>::value)
#define ALL_ZERO \
    {}
#else
#include <assert.h>
#define HAS_TYPE(expression, ...) _Generic((expression), __VA_ARGS__ : 1, default : 0)
#define ALL_ZERO \
    { 0 }
#endif

#define SECOND UINT64_C(1000000000)

#define EXPECT(truth) expect(truth, __FILE__, __LINE__, #truth)

/* The call has this type, and gives this value. */
#define GIVES(call, type, value) EXPECT(HAS_TYPE(call, type) && (call) == (value))

static inline void expect(int truth, const char *file, int line, const char *text) {
    if (truth)
        return;
    fprintf(stderr, "%s:%d: expected %s\n", file, line, text);
    exit(1);
}

void use_declarations(void);
void use_sums(void);
void use_limits(void);
void use_metrics(void);

#endif
