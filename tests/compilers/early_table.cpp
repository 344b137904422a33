// A table of metrics and its counters are ready before any static initialiser has run.
#include "cnt.h"

#include <cstring>

extern const cnt_metric early_table[3];
static cnt_owned<cnt_stat> starts;
static cnt_quota memory = CNT_QUOTA_INIT(10);
static cnt_owned<cnt_gauge> depth;
static char early_text[200];

// The priority puts this before the file's own initialisers, where another file's might be.
static __attribute__((constructor(101))) void export_early() {
    cnt_inc(&starts);
    cnt_set(&depth, 3);
    if (cnt_format_prometheus(early_text, sizeof early_text, nullptr, early_table, 3) != CNT_OK)
        early_text[0] = '\0';
}

const cnt_metric early_table[3] = {{"a", nullptr, nullptr, CNT_AS_COUNTER(&starts), 0},
                                   {"b", nullptr, nullptr, CNT_AS_LIMIT(&memory), 0},
                                   {"c", nullptr, nullptr, CNT_AS_GAUGE(&depth), 0}};

int main() {
    const char *expected = "# TYPE a counter\na 1\n# TYPE b gauge\nb 10\n# TYPE c gauge\nc 3\n";
    return std::strcmp(early_text, expected) != 0 || cnt_read(&starts) != 1;
}
