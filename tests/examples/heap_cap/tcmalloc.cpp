/* Uses tcmalloc's own entry points, alone and mixed with the standard ones. */
#include "pairs.hpp"

#include <gperftools/tcmalloc.h>

#define EVERY_FORM(NEW, DELETE) \
    PAIR(thrown, 8, NEW(size), DELETE(block)); \
    PAIR(thrown, 8, NEW(size), DELETE##_sized(block, size)); \
    PAIR(null, 8, NEW##_nothrow(size, std::nothrow), DELETE##_nothrow(block, std::nothrow)); \
    PAIR(thrown, 4096, NEW##_aligned(size, WIDE), DELETE##_aligned(block, WIDE)); \
    PAIR(thrown, 4096, NEW##_aligned(size, WIDE), DELETE##_sized_aligned(block, size, WIDE)); \
    PAIR(null, 4096, NEW##_aligned_nothrow(size, WIDE, std::nothrow), \
         DELETE##_aligned_nothrow(block, WIDE, std::nothrow))

template <class Function> static void *aligned_by(Function function, size_t size) {
    void *block;
    return function(&block, 1024, size) == 0 ? block : nullptr;
}

int main() {
    PAIR(null, 8, tc_malloc(size), tc_free(block));
    PAIR(null, 8, tc_malloc_skip_new_handler(size), free(block));
    PAIR(null, 8, malloc(size), tc_free_sized(block, size));
    PAIR(null, 8, tc_calloc(size, 1), tc_cfree(block));
    PAIR(null, 8, tc_realloc(nullptr, size), MUST(tc_malloc_size(block) >= size); free(block));
    PAIR(null, 256, tc_memalign(256, size), free(block));
    PAIR(null, 4096, tc_valloc(size), free(block));
    PAIR(null, 4096, tc_pvalloc(size), free(block));
    PAIR(null, 1024, aligned_by(tc_posix_memalign, size), free(block));
    PAIR(null, 1024, aligned_by(posix_memalign, size), free(block));
    EVERY_FORM(tc_new, tc_delete);
    EVERY_FORM(tc_newarray, tc_deletearray);
}
