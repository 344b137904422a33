// Collects the declarations of catalog.h for catalog.py.
#include "catalog.h"

#include <iomanip>
#include <iostream>
#include <map>
#include <sstream>
#include <string>

namespace {

// Each declaration's JSON, by its file and its place there: constructors run in any order.
std::map<std::pair<std::string, int>, std::string> &entries() {
    static std::map<std::pair<std::string, int>, std::string> all;
    return all;
}

std::string text(const char *key, const char *value) {
    std::ostringstream member;
    member << ", " << std::quoted(key) << ": " << std::quoted(value ? value : "");
    return member.str();
}

std::string number(const char *key, int value) {
    return std::string(", \"") + key + "\": " + std::to_string(value);
}

void add(const char *file, int order, const std::string &kind, const std::string &members) {
    entries()[{file, order}] = "{\"kind\": \"" + kind + "\"" + text("file", file) + members + "}";
}

} // namespace

void bench_add_table(const char *file, int order, const bench_table *table) {
    add(file, order, "table",
        number("part", table->part) + text("title", table->title) + text("about", table->about) +
            text("curves", table->curves) + number("bars", table->bars) +
            text("measure", table->measure) + number("scaling", table->scaling));
}

void bench_add_column(const char *file, int order, const bench_column *column) {
    add(file, order, "column",
        text("note", column->note) + text("heading", column->heading) +
            number("beside", column->beside) + number("worst", column->worst));
}

void bench_add_row(const char *file, int order, const bench_row *row) {
    add(file, order, "row",
        text("name", row->name) + text("title", row->title) + text("baseline", row->baseline) +
            text("against", row->against) + text("cause", row->cause) +
            text("target", row->target) + text("figure", row->figure) +
            text("own_baseline", row->own_baseline) + number("reference", row->reference));
}

void bench_print_catalog() {
    for (const auto &entry : entries())
        std::cout << entry.second << '\n';
}
