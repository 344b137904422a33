/* Uses every form of operator new and operator delete, as a program or as a plugin. */
#include "pairs.hpp"

#include <vector>

#define EVERY_FORM(NEW, DELETE) \
    PAIR(thrown, 8, NEW(size), DELETE(block)); \
    PAIR(thrown, 8, NEW(size), DELETE(block, size)); \
    PAIR(null, 8, NEW(size, std::nothrow), DELETE(block, std::nothrow)); \
    PAIR(thrown, 4096, NEW(size, WIDE), DELETE(block, WIDE)); \
    PAIR(thrown, 4096, NEW(size, WIDE), DELETE(block, size, WIDE)); \
    PAIR(null, 4096, NEW(size, WIDE, std::nothrow), DELETE(block, WIDE, std::nothrow))

static void *spare;

static void free_the_spare() {
    operator delete(spare);
    spare = nullptr;
    std::set_new_handler(nullptr);
}

static void a_handler_can_make_room_or_throw() {
    spare = operator new(BIG);
    std::set_new_handler(free_the_spare);
    void *block = operator new(BIG);
    MUST(!spare);
    std::set_new_handler([] { throw std::bad_alloc(); });
    MUST(refuses([](size_t size) { return operator new(size, std::nothrow); }, BIG, Refusal::null));
    std::set_new_handler(nullptr);
    operator delete(block);
}

/* The first refusal comes when the heap has no byte left for finding the C++ runtime. */
static void a_full_heap_still_throws() {
    void *chain = nullptr;
    for (size_t size = MIB; size >= sizeof chain; size /= 2)
        while (void *link = malloc(size)) {
            *static_cast<void **>(link) = chain;
            chain = link;
        }
    MUST(refuses([](size_t size) { return operator new(size); }, 100, Refusal::thrown));
    while (void *link = chain) {
        chain = *static_cast<void **>(link);
        free(link);
    }
}

extern "C" int use_operators() {
    MUST(refuses([](size_t) -> void * { throw std::bad_alloc(); }, 0, Refusal::thrown));
    a_full_heap_still_throws();
    EVERY_FORM(operator new, operator delete);
    EVERY_FORM(operator new[], operator delete[]);
    a_handler_can_make_room_or_throw();
    MUST(refuses([](size_t size) { return std::vector<char>(size).size(); }, 256 * MIB,
                 Refusal::thrown));
    return 0;
}

int main() { return use_operators(); }
