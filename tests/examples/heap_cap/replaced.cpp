/* Replaces only the plain operators, with ones whose blocks free would not take. */
#include "pairs.hpp"

constexpr size_t HEADER = 16;
static long live;

void *operator new(size_t size) {
    char *start = size < SIZE_MAX / 2 ? static_cast<char *>(malloc(size + HEADER)) : nullptr;
    if (!start)
        throw std::bad_alloc();
    live++;
    return start + HEADER;
}

__attribute__((noinline)) void operator delete(void *block) noexcept {
    if (block) {
        live--;
        free(static_cast<char *>(block) - HEADER);
    }
}

void operator delete(void *block, size_t) noexcept { operator delete(block); }

int main() {
    long before = live;
    void *array = operator new[](1), *object = operator new(1, std::nothrow);
    void *careful = operator new[](1, std::nothrow);
    MUST(live == before + 3);
    operator delete[](array, 1);
    operator delete(object, std::nothrow);
    operator delete[](careful, std::nothrow);
    MUST(live == before);
    MUST(refuses([](size_t size) { return operator new[](size, std::nothrow); }, CAP,
                 Refusal::null));
}
