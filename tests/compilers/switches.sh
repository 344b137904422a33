# shellcheck shell=bash
# Sourced by run: CNT_NO_METRICS and CNT_NO_POOL, in each combination.
: "${here:?}"

# has_symbols_unless SWITCH PATTERN FLAGS: implementation.o has them only without the switch.
has_symbols_unless() {
    nm implementation.o >symbols
    if [[ $3 != *"$1"* ]]; then
        grep -qE "$2" symbols || fail "nothing matches $2"
    elif grep -E "$2" symbols; then
        fail "$1 left these in"
    fi
}

# Unoptimised, so that a private function which was left in has a symbol.
switches_work() {
    compile "$@" -c "$here/implementation.c" "$here/switches.c"
    has_symbols_unless CNT_NO_POOL 'cnt_(impl_)?(pool|seat|process)_' "$*"
    has_symbols_unless CNT_NO_METRICS \
        'cnt_(impl_)?(max|min|hist|loghist|family|series|regist|export)|prometheus' "$*"
    g++ -pthread implementation.o switches.o -o program
    ./program
}

files_may_differ_in_their_switches() {
    compile gcc -c "$here/implementation.c" -o whole.o
    compile gcc -c -DCNT_NO_METRICS -DCNT_NO_POOL "$here/switches.c" -o less.o
    gcc -pthread whole.o less.o -o program
    ./program
}

a_call_of_what_was_left_out_does_not_link() {
    compile gcc -c -DCNT_NO_METRICS -DCNT_NO_POOL "$here/implementation.c"
    compile gcc -c "$here/switches.c"
    refused_with cnt_format_prometheus gcc -pthread implementation.o switches.o
}

# Files and copies of cnt with different switches share counters, and the state of those copies.
no_layout_depends_on_the_switches() {
    layout gcc -x c -fno-eliminate-unused-debug-types -DCNT_IMPLEMENTATION >whole
    echo '#include "cnt.h"' >layout.c
    here=. layout gcc -x c -fno-eliminate-unused-debug-types -DCNT_IMPLEMENTATION \
        -DCNT_NO_METRICS -DCNT_NO_POOL >less
    grep -q '^cnt_impl_runtime size' less || fail "cannot see the runtime's layout"
    comm -13 whole less | diff - /dev/null
}

check_switches() {
    local switches
    for switches in "" -DCNT_NO_METRICS -DCNT_NO_POOL "-DCNT_NO_METRICS -DCNT_NO_POOL"; do
        # shellcheck disable=SC2086 # a list of flags
        for_each "gcc -x c -std=c11" "clang++ -x c++ -std=c++11" -- \
            "the switches leave out their parts, and the rest works" switches_work $switches
    done
    check "files may differ in their switches" files_may_differ_in_their_switches
    check "a call of what was left out does not link" a_call_of_what_was_left_out_does_not_link
    check "no layout depends on the switches" no_layout_depends_on_the_switches
}
