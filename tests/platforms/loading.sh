# shellcheck shell=bash
# Sourced by run: cnt in shared libraries, with each linker, dialect of TLS and loader.
: "${here:?}" "${top:?}" "${scratch:?}" "${flags:?}"

linkers=("-fuse-ld="{bfd,gold,lld})

# compile_with COMPILER FLAG...: the implementation, and then two programs that use it.
compile_with() {
    local cc=("$@" "${flags[@]}" -O0 -pthread -c)
    silently "${cc[@]}" "$top"/tests/compilers/{implementation,usage}.c
    nm implementation.o | awk '$2 == "T" && $3 !~ /^cnt_impl_/ { print "FUNCTION(" $3 ")" }' >list
    silently "${cc[@]}" -DFUNCTIONS='"list"' -I. "$here/addresses.c"
}

# takes_addresses COMPILER: a program that is not position-independent, with cnt in a shared
# library, in an object that is position-independent, and in one that is not.
takes_addresses() {
    local linker library program
    silently "$1" "${flags[@]}" -O0 -fPIC -c "$top/tests/compilers/implementation.c" -o pic.o
    compile_with "$1" -fno-pic
    for linker in "${linkers[@]}"; do
        silently "$1" "$linker" -pthread -shared pic.o -o libcnt.so
        for library in "$PWD/libcnt.so" pic.o implementation.o; do
            for program in addresses usage; do
                silently "$1" "$linker" -pthread -no-pie $program.o "$library" -o $program
                ./$program
            done
        done
    done
}

# binds_to_its_own_copy COMPILER: the loader is left no name of cnt's that another copy could
# satisfy. A protected symbol is always satisfied by its own library.
binds_to_its_own_copy() {
    local linker
    compile_with "$1" -fPIC
    objcopy --localize-symbol=main usage.o
    for linker in "${linkers[@]}"; do
        silently "$1" "$linker" -pthread -shared implementation.o usage.o addresses.o -o plugin.so
        readelf --wide --dyn-syms plugin.so |
            awk '$6 == "DEFAULT" && $8 ~ /^cnt_/ { print $8 }' >preemptible
        grep -qx cnt_impl_no_pic_cnt_refresh preemptible
        if readelf --wide --relocs plugin.so | grep -wFf preemptible; then
            fail "with $linker, these could be bound to another copy"
        fi
    done
}

# loader MODE COMPILER...: runs loader.c on plugin.c.
loader() {
    silently "${@:2}" "${flags[@]}" -pthread -fPIC -shared "$here/plugin.c" -o plugin.so
    silently "${@:2}" "${flags[@]}" -pthread "$here/loader.c" -o loader
    runs_to_its_end ./loader "$1" ./plugin.so
}

# descriptors SPARE: all of flavours.c in a library that the loader gives this much static TLS.
descriptors() {
    local cc=(gcc "${flags[@]}" -pthread)
    silently "${cc[@]}" -mtls-dialect=gnu2 -fPIC -shared "$here/flavours.c" -o flavours.so
    readelf --wide --relocs --dynamic flavours.so >dynamic
    grep -q 'TLSDESC.*cnt_impl_self' dynamic
    if grep STATIC_TLS dynamic; then
        fail "it needs static TLS"
    fi
    silently "${cc[@]}" "$here/loader.c" -o loader
    GLIBC_TUNABLES=glibc.rtld.optional_static_tls=$1 runs_to_its_end ./loader main ./flavours.so
}

check_loading() {
    local compiler
    need gcc clang lld binutils libc6-dev musl-tools
    for compiler in gcc clang; do
        check "$compiler; bfd, gold and lld: a program without PIC takes any function's address" \
            takes_addresses $compiler
        check "$compiler; bfd, gold and lld: a plug-in is bound to its own copy" \
            binds_to_its_own_copy $compiler
    done
    check "glibc: dlclose unloads" loader unloads gcc
    check "musl: dlclose leaves the copy running" loader stays musl-gcc
    check "glibc with the lines for NetBSD: dlclose leaves the copy running" \
        loader stays gcc -DCNT_IMPL_FORK_HANDLERS_STAY
    check "TLS descriptors, with spare static TLS" descriptors 512
    check "TLS descriptors, with none" descriptors 0
}
