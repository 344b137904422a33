# shellcheck shell=bash
# Sourced by run: CNT_PREFIX and CNT_STATIC. Each function takes a compiler's command. The copies
# are not optimised, so that every function has a symbol.
: "${here:?}" "${scratch:?}"

# runs_beside_a_plain_copy OBJECT...
runs_beside_a_plain_copy() {
    compile g++ -x c++ -c "$here/vendored.c" -o plain.o
    g++ -pthread -no-pie plain.o "$scratch/gcc.o" "$@" -o program
    ./program
}

# It reads the symbols that are used too, as the plain copy would supply one that lacks the prefix.
# A C++ class has the prefix as an ABI tag.
a_prefixed_copy_shares_no_symbol() {
    compile "$@" -DCNT_PREFIX=mylib_ -DENTRY=vendored_library -c "$here"/{implementation,vendored}.c
    { exported_symbols implementation.o && nm --extern-only implementation.o vendored.o |
        awk '/cnt_/ { print $NF }'; } >symbols
    grep -qx mylib_cnt_stat_read symbols || fail "cannot see the symbols"
    if grep -vE '^mylib_cnt_|^_Z.*B6mylib_' symbols; then
        fail "these have no prefix: see [os-symbol]"
    fi
    runs_beside_a_plain_copy implementation.o vendored.o
}

a_static_copy_has_no_global_symbol() {
    compile "$@" -DCNT_STATIC -DCNT_IMPLEMENTATION -DENTRY=vendored_library -c "$here/vendored.c"
    exported_symbols vendored.o | diff - <(echo vendored_library)
    if nm --undefined-only vendored.o | grep cnt_; then
        fail "it would take these from another copy"
    fi
    runs_beside_a_plain_copy vendored.o
}
