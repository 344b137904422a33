/* Assertions for any thread. Criterion's own leave a test by longjmp, which only its thread can. */
#ifndef CHECK_H
#define CHECK_H

#include <stdint.h> /* first: in C++, Criterion 2.4.1 uses SIZE_MAX without it */

#include <criterion/criterion.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A suite in which a hang fails. */
#define SUITE(name) TestSuite(name, .timeout = 120)

#define CHECK(truth) ((truth) ? (void)0 : check_fail(__FILE__, __LINE__, "%s", #truth))
#define CHECK_EQ(actual, expected) \
    check_equal(__FILE__, __LINE__, #actual, (int64_t)(actual), (int64_t)(expected))
#define CHECK_TEXT(actual, expected) check_text(__FILE__, __LINE__, actual, expected)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Names the case, such as a seed or a table's row, in a failure of the calling thread. */
void check_case(const char *name, uint64_t value);

__attribute__((noreturn, format(printf, 3, 4))) void check_fail(const char *file, int line,
                                                                const char *format, ...);
void check_equal(const char *file, int line, const char *what, int64_t actual, int64_t expected);
void check_text(const char *file, int line, const char *actual, const char *expected);

#ifdef __cplusplus
}
#endif

#endif
