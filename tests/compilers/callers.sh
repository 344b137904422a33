# shellcheck shell=bash
# Sourced by run: what a project may have around cnt.h. Each function takes a compiler's command.
: "${here:?}" "${scratch:?}"

callers_compile() {
    compile "$@" -Wcast-qual -fsyntax-only "$here/usage.c"
}

the_classes_compile() {
    compile "$@" -Wcast-qual -c "$here/classes.cpp"
    if nm --undefined-only classes.o | grep -E 'methods|_Z.*cnt_'; then
        fail "these would not link"
    fi
}

a_table_is_ready_for_static_initialisers() {
    compile "$@" -c "$here/early_table.cpp"
    g++ -pthread early_table.o "$scratch/gcc.o" -o program
    ./program
}

# As Qt defines them, but for foreach, whose expansion needs Qt.
qt_macros_do_no_harm() {
    compile "$@" -Dslots= -Dsignals=public -Demit= '-Dforeach=@' '-Dforever=for (;;)' \
        -DCNT_DEBUG -fno-exceptions -fno-rtti -fsyntax-only "$here/implementation.c"
}

# With -H, a compiler lists the files that it reads, with a dot for each level.
callers_get_three_small_headers() {
    "$@" -H -fsyntax-only - <<<'#include "cnt.h"' 2>&1 | sed -n 's|^\.\. .*/||p' | sort -u |
        diff - <(printf '%s\n' stdbool.h stddef.h stdint.h)
}
