# shellcheck shell=bash
# Sourced by run: what cnt_striped's restartable sequence asks of glibc, and of llvm-bolt.
: "${here:?}" "${top:?}" "${scratch:?}" "${flags:?}"

# build_striped COMPILER FLAG...: striped.c, with an unoptimised implementation. That keeps every
# reference which optimisation might remove.
build_striped() {
    [[ -f implementation.o ]] ||
        silently "$1" "${flags[@]}" -O0 -c "$top/tests/compilers/implementation.c"
    silently "$1" "${flags[@]}" "${@:2}" -pthread "$here/striped.c" implementation.o -o striped
}

# only_striped_needs_a_new_glibc COMPILER
only_striped_needs_a_new_glibc() {
    build_striped "$1" -O0 -DNO_STRIPED
    nm --dynamic --undefined-only striped >imports
    if grep -E 'rseq|@GLIBC_2\.35' imports; then
        fail "a program without cnt_striped imports these"
    fi
    build_striped "$1"
    nm --dynamic striped >imports
    grep -q '__rseq_offset@GLIBC_2.35' imports
}

# descriptor_is_in_its_section COMPILER: the only one, of 32 bytes, and its abort address follows
# glibc's signature.
descriptor_is_in_its_section() {
    local words signature
    build_striped "$1" -no-pie
    objcopy -O binary --only-section=__rseq_cs striped descriptor
    read -ra words < <(od -An -v -w64 -tu8 descriptor)
    ((${#words[@]} == 4 && words[0] == 0)) || fail "__rseq_cs holds: ${words[*]}"
    signature=$(objdump -s --start-address=$((words[3] - 4)) --stop-address="${words[3]}" striped)
    [[ ${signature// /} == *53300553S0.S* ]] || fail "$signature"
    runs_to_its_end ./striped
}

check_rseq() {
    local compiler
    need gcc clang binutils libc6-dev
    if ! gcc -E -include sys/rseq.h -x c /dev/null >/dev/null 2>&1; then
        echo "skip  restartable sequences: they need glibc 2.35"
        return
    fi
    for compiler in gcc clang; do
        check "$compiler: only a program that adds to a cnt_striped needs glibc 2.35" \
            only_striped_needs_a_new_glibc $compiler
        check "$compiler: the sequence's descriptor lies in __rseq_cs" \
            descriptor_is_in_its_section $compiler
    done
}

# survives_bolt VERSION OPTION...: the function must stay where it is, or the descriptor could be of
# its old copy, which would go unnoticed here and lose counts elsewhere.
survives_bolt() {
    local linking
    for linking in -pie -Wl,--emit-relocs "-no-pie -Wl,--emit-relocs"; do
        # shellcheck disable=SC2086 # a list of flags
        build_striped gcc $linking
        "llvm-bolt-$1" striped --reorder-blocks=reverse "${@:2}" -o bolted
        diff <(nm striped | grep -w count_one) <(nm bolted | grep -w count_one)
        runs_to_its_end ./bolted
    done
}

check_bolt() {
    local version
    need gcc binutils libc6-dev bolt-{16,19,22}
    check "BOLT 22 leaves the sequence alone" survives_bolt 22
    for version in 16 19; do
        check "BOLT $version leaves it alone with --skip-funcs" \
            survives_bolt $version '--skip-funcs=count_one.*'
    done
}
