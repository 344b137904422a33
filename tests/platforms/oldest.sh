# shellcheck shell=bash
# Sourced by run: the oldest compilers that cnt supports, which come from conda-forge.
: "${here:?}" "${top:?}" "${scratch:?}" "${flags:?}"

# install_compiler NAME PACKAGE...: into build/NAME.
install_compiler() {
    [[ ! -d $top/build/$1/bin ]] || return 0
    echo "Installing $1 from conda-forge into build/$1" >&2
    micromamba create -y -q -p "$top/build/$1" --override-channels -c conda-forge "${@:2}"
}

# runs_every_macro COMPILER...
runs_every_macro() {
    silently "$@" "${flags[@]:1}" -pthread "$top"/tests/compilers/{implementation,usage}.c -o usage
    ./usage
}

check_oldest() {
    need gcc g++ libc6-dev
    if ! command -v micromamba >/dev/null; then
        echo "skip  gcc 7 and clang 8: they need micromamba on the PATH"
        return
    fi
    install_compiler gcc7 gcc_linux-64=7 gxx_linux-64=7
    install_compiler clang8 clang=8 clangxx=8

    # gcc 7 brings a glibc that is older than 2.35. clang 8 uses the host's, and so compiles the
    # restartable sequence, but takes gcc 7's C++ headers as it cannot read newer ones.
    local gcc=$top/build/gcc7/bin/x86_64-conda-linux-gnu clang=$top/build/clang8/bin/clang
    local cxx=$top/build/gcc7/x86_64-conda-linux-gnu/include/c++/7.5.0
    check "gcc 7: every flavour" flavours env strict "$gcc-gcc" -pthread
    check "gcc 7: every macro, in C" runs_every_macro "$gcc-gcc" -std=c11
    check "gcc 7: every macro, in C++" runs_every_macro "$gcc-g++" -x c++ -std=c++11
    check "clang 8: every flavour" flavours env strict "$clang" -pthread
    check "clang 8: every macro, in C" runs_every_macro "$clang" -std=c11
    check "clang 8: every macro, in C++" runs_every_macro "$clang++" -x c++ -std=c++11 \
        -nostdinc++ -isystem "$cxx" -isystem "$cxx/x86_64-conda-linux-gnu"
}
