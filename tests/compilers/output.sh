# shellcheck shell=bash
# Sourced by run: the names, layouts and code that come out of cnt.h.
: "${here:?}" "${scratch:?}"

# all_prefixed SAMPLE: the names on standard input are cnt's own. SAMPLE shows that it is the list.
all_prefixed() {
    sort -u >names
    grep -qx "$1" names || fail "$1 is missing"
    if grep -vE '^(cnt|CNT)_' names; then
        fail "these have no prefix"
    fi
}

# exported_symbols OBJECT: without those of the compiler's and the C library's exception handling.
exported_symbols() {
    nm --defined-only --extern-only "$1" |
        awk '$3 !~ /^(DW\.ref\.|_*clang_call|_ZN.*pthread_cl)/ { print $3 }'
}

# symbols_are_prefixed COMPILER...
symbols_are_prefixed() {
    exported_symbols "$scratch/$1.o" | all_prefixed cnt_stat_read
}

# A function that [os-symbol] does not list has no second symbol.
each_function_has_a_second_symbol() {
    nm --defined-only --extern-only "$scratch/gcc.o" | awk '{ print $3 }' | sort >symbols
    grep -v '^cnt_impl_' symbols | diff - <(sed -n 's/^cnt_impl_no_pic_//p' symbols) ||
        fail "add these to CNT_IMPL_EACH_FUNCTION"
}

# Splits the preprocessed implementation into what comes from cnt.h and from the system.
split_by_origin() {
    "$@" -E "$here/implementation.c" |
        awk '/^# [0-9]+ "/ { ours = $3 ~ /\/cnt\.h"$/; next } { print >(ours ? "ours" : "theirs") }'
}

macros_are_prefixed() {
    split_by_origin "$@" -dD
    awk -F'[ (]' '/^#(define|undef) / { print $2 }' ours | all_prefixed CNT_QUOTA_INIT
}

# The names that a C file declares at file scope: functions, objects, types, tags, enumerators.
declared_names() {
    clang -w -fsyntax-only -Xclang -ast-dump=json "$@" | python3 -c '
import json, sys
def names(node):
    for inner in node.get("inner", []):
        if inner.get("name") and inner["kind"] != "FieldDecl" and not inner.get("isImplicit"):
            print(inner["name"])
        if inner.get("kind") in ("RecordDecl", "EnumDecl"):
            names(inner)
names(json.load(sys.stdin))' | sort -u
}

declarations_are_prefixed() {
    split_by_origin clang "$@"
    declared_names "$@" "$here/implementation.c" >with
    declared_names "$@" -x c theirs >without
    comm -23 with without | all_prefixed CNT_OK
}

# The size of each of cnt's structures, and the offset of each member. The members of an unnamed
# structure are left out, as only C++ nests that in its user.
layout() {
    compile "$@" -ffreestanding -g -c "$here/layout.c" -o layout.o
    readelf --debug-dump=info layout.o | awk '
        /DW_TAG_/ { member = /^ <2>.*DW_TAG_member/; record = /^ <1>.*DW_TAG_structure_type/ }
        /DW_TAG_/ && /^ <1>/ { type = "" }
        /DW_AT_name/ { if (record && $NF ~ /^cnt_/) type = $NF; name = $NF }
        type && record && /DW_AT_byte_size/ { print type, "size", $NF }
        type && member && /DW_AT_data_member_location/ { print type, name, $NF }' | sort
}

# layouts_agree FLAG...
layouts_agree() {
    layout gcc -x c "$@" >expected
    grep -qx 'cnt_quota_alignment value 8' expected || fail "words are not aligned to 8"
    layout g++ -x c++ "$@" | diff expected -
    layout clang -x c "$@" | diff expected -
    layout clang++ -x c++ "$@" | diff expected -
}

# For each fast path, its locked instructions and the symbols that it uses, other than the
# descriptor of its own restartable sequence.
fast_path_summary() {
    compile "$@" -O2 -ffunction-sections -c "$here/fast_paths.c" -o fast.o
    objdump -dr --no-show-raw-insn fast.o | awk '
        /^[0-9a-f]+ <.*>:$/ { name = $2; gsub(/[<>:]/, "", name); print name, "exists" }
        /\t(lock|[lms]fence|xchg.*\()/ { print name, "locked" }
        /R_X86_64/ && $3 !~ /^__rseq_cs/ {
            sub(/[-+]0x.*/, "", $3); print name, "uses", $3 }' | sort -u
}

# fast_paths_are_plain_in_both_languages C_COMPILER CXX_COMPILER FLAG...
fast_paths_are_plain_in_both_languages() {
    fast_path_summary "$1" -x c "${@:3}" >in_c
    fast_path_summary "$2" -x c++ "${@:3}" >in_cxx
    diff in_c in_cxx
    grep -qx 'atomic_exact locked' in_c || fail "cannot see a locked instruction"
    grep -qx 'plain_stat uses cnt_impl_self' in_c || fail "cannot see the use of TLS"
    if grep -vE -e '^(plain|atomic)_[a-z_]+ (exists|uses (cnt_impl_.*|__rseq_offset))$' \
        -e '^atomic_.* locked$' in_c; then
        fail "a fast path is locked, is not inlined, or calls what is not a slow path"
    fi
}

# In a shared library each lookup is a call. It counts the calls that are made, as a compiler may
# lay out one lookup several times.
eight_adds_look_the_thread_up_once() {
    compile "$@" -O2 -fPIC -c "$here/lookups.c"
    g++ -shared -pthread -Wl,--wrap=__tls_get_addr lookups.o -o liblookups.so
    g++ -pthread -rdynamic "$scratch/gcc.o" ./liblookups.so -o program
    ./program
}

# A counter that a constructor set up would be reset after its use by an earlier one.
initialisers_need_no_constructor() {
    compile "$@" -c "$here/usage.c" -o usage.o
    readelf --sections --wide usage.o >sections
    if grep -E 'init_array|ctors' sections; then
        fail "there is a constructor"
    fi
}
