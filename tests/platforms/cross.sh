# shellcheck shell=bash
# Sourced by run: macOS and the BSDs, which are compiled and linked for, but not run.
: "${here:?}" "${top:?}" "${scratch:?}" "${flags:?}"

zig_flags=(-O1 -fno-sanitize=all -s -pthread)
declare -A linkable

# Sets zig to the one on the PATH, or else to conda-forge's, or else to nothing.
find_zig() {
    local folder=$top/build/zig
    export ZIG_GLOBAL_CACHE_DIR=$folder/cache ZIG_LOCAL_CACHE_DIR=$scratch/zig
    zig=$(command -v zig) && return
    if [[ ! -x $folder/conda/bin/zig ]]; then
        command -v micromamba >/dev/null || return 0
        echo "Installing zig from conda-forge into build/zig" >&2
        micromamba create -y -q -p "$folder/conda" --override-channels -c conda-forge 'zig>=0.15'
    fi
    zig=$folder/conda/bin/zig
}

# find_targets TARGET...: marks in `linkable` those for which this zig links a program without cnt,
# so that no fault of cnt's is skipped. That also builds zig's C library, which may warn once.
find_targets() {
    local target probe=$scratch/probe
    printf '#include <pthread.h>\nint main(void) { return !pthread_self(); }\n' >"$probe.c"
    for target in "$@"; do
        if "$zig" cc -target "$target" "${zig_flags[@]}" "$probe.c" -o "$probe" 2>"$probe.log"; then
            linkable[$target]=yes
        else
            echo "skip  $target: zig $("$zig" version) cannot link for it: $(head -n 1 "$probe.log")"
        fi
    done
}

# check_for TARGET NAME COMMAND...
check_for() {
    [[ ! -v linkable[$1] ]] || check "$1: $2" "${@:3}"
}

# zig_cc TARGET ARGUMENT...: zig does not repeat the warnings of a file that it has cached.
zig_cc() {
    silently "$zig" cc -target "$1" "${flags[@]}" -Werror "${zig_flags[@]}" "${@:2}"
}

# links TARGET FLAG...: as a program, and as a shared library with a program that uses every macro.
links() {
    local library=libcnt.so
    [[ $1 != *macos ]] || library=libcnt.dylib
    zig_cc "$@" "$here/flavours.c" -o flavours
    zig_cc "$@" -fPIC -shared "$top/tests/compilers/implementation.c" -o $library
    zig_cc "$@" "$top/tests/compilers/usage.c" $library -o usage
}

# compiles_in_other_modes TARGET: as C++, and under the macros of POSIX.1-2001.
compiles_in_other_modes() {
    local mode words
    for mode in -D_POSIX_C_SOURCE=200112L -D_XOPEN_SOURCE=600 "-DCNT_PORTABLE -DCNT_DEBUG" \
        "-x c++ -std=c++11" "-x c++ -std=c++11 -D_XOPEN_SOURCE=700"; do
        read -ra words <<<"$mode"
        zig_cc "$1" -O0 "${words[@]}" -c "$top/tests/compilers/implementation.c" -o cnt.o
    done
    zig_cc "$1" -O0 -c "$here/constants.c" -o constants.o
}

# imports_times COUNT TARGET SYMBOL
imports_times() {
    zig_cc "$2" -O0 -c "$top/tests/compilers/implementation.c" -o cnt.o
    nm --undefined-only cnt.o >imports
    [[ $(grep -cw "$3" imports) == "$1" ]]
}

# There is no gcc for macOS here. The host's reads Apple's headers, but would accept a priority.
gcc_for_macos_is_given_no_priority() {
    local headers gcc
    echo '#include <pthread.h>' >probe.c
    "$zig" cc -target x86_64-macos -E probe.c >probe.i
    headers=$(sed -n 's|^# 1 "\(.*\)/pthread\.h" 1.*|\1|p' probe.i | sort | sed -n 1p)
    gcc=(gcc "${flags[@]}" -std=gnu11 -nostdinc -isystem "$(gcc -print-file-name=include)"
        -isystem "$headers" -U__linux__ -U__ELF__ -D__APPLE__ -D__MACH__ -D__APPLE_CC__=1
        -D__LITTLE_ENDIAN__ -D__ENVIRONMENT_MAC_OS_X_VERSION_MIN_REQUIRED__=130000
        "$top/tests/compilers/implementation.c")
    silently "${gcc[@]}" -fsyntax-only
    "${gcc[@]}" -E | grep -oE '\(\((con|de)structor.' | sort -u >attributes
    diff attributes <(printf '((%sstructor)\n' con de)
}

check_cross() {
    local target feature targets=({x86_64,aarch64}-macos x86_64-{freebsd.15.0,netbsd,openbsd})
    local old_freebsd=x86_64-freebsd.14.0 # zig gives every 14.x the version number of 14.0
    need gcc binutils
    find_zig
    if [[ -z $zig ]]; then
        echo "skip  macOS and the BSDs: they need zig, or micromamba to install it, on the PATH"
        return
    fi
    find_targets "${targets[@]}" $old_freebsd
    for target in "${targets[@]}"; do
        for feature in "" -D_POSIX_C_SOURCE=200809L -D_XOPEN_SOURCE=700; do
            check_for "$target" "compiles and links${feature:+ with $feature}" \
                links "$target" $feature
        done
        check_for "$target" "compiles in other modes" compiles_in_other_modes "$target"
    done
    check_for $old_freebsd "membarrier is not used" imports_times 0 $old_freebsd membarrier
    check_for x86_64-freebsd.15.0 "membarrier is used" imports_times 1 x86_64-freebsd.15.0 membarrier
    check_for x86_64-netbsd "a module stays loaded" imports_times 1 x86_64-netbsd dlopen
    check_for x86_64-openbsd "no module is kept loaded" imports_times 0 x86_64-openbsd dlopen
    check_for x86_64-macos "gcc is given no constructor priority" gcc_for_macos_is_given_no_priority
}
