# shellcheck shell=bash
# Sourced by run: Windows, under Wine.
: "${here:?}" "${top:?}" "${scratch:?}" "${flags:?}"

mingw=x86_64-w64-mingw32-gcc

stop_wine() {
    wineserver -k || true # it may not have started
    wineserver -w
}

start_wine() {
    mkdir "$WINEPREFIX"
    wineserver -p
    timeout -k 5 600 wine wineboot --init
}

# plugin COMPILER...
plugin() {
    silently "$@" "${flags[@]}" -shared "$here/plugin.c" -o plugin.dll
    cp "$($mingw -print-file-name=libgcc_s_seh-1.dll)" .
}

dlls_and_fibers() {
    plugin "$@"
    silently "$@" "${flags[@]}" "$here/windows.c" -o windows.exe
    runs_to_its_end wine windows.exe
}

implementation_in_a_dll() {
    plugin "$@"
    refused_with cnt_impl_self "$@" "${flags[@]}" "$here/client.c" plugin.dll -o client.exe
    silently "$@" "${flags[@]}" -DCNT_FIBER_SAFE "$here/client.c" plugin.dll -o client.exe
    runs_to_its_end wine client.exe
}

signal_is_absent() {
    local use
    for use in 'cnt_signal c;' 'int f(void) { return cnt_signal_install(10); }'; do
        printf '#include "cnt.h"\n%s\n' "$use" >use.c
        silently gcc "-I$top" -c use.c
        refused_with 'cnt_signal needs POSIX signals: use cnt_quota' "$@" "-I$top" -c use.c
    done
}

# compiles_beside_windows_h COMPILER...
compiles_beside_windows_h() {
    printf '#include <%s.h>\n' windows cnt >before.c
    printf '#include <%s.h>\n' cnt winsock2 windows >after.c
    silently "$@" -Wall -Wextra "-I$top" -DCNT_IMPLEMENTATION -fsyntax-only before.c after.c
}

# clang_as_msvc ARGUMENT...: compiles its one C file in MSVC mode, and links that as MinGW would.
clang_as_msvc() {
    local argument compile=() link=()
    for argument in "$@"; do
        case $argument in
        -shared | -o | *.exe | *.dll) link+=("$argument") ;;
        *) compile+=("$argument") ;;
        esac
    done
    clang --target=x86_64-pc-windows-msvc -fgnuc-version=4.2.1 -mno-stack-arg-probe \
        -isystem "$(clang -print-resource-dir)/include" -isystem /usr/x86_64-w64-mingw32/include \
        -include "$here/as_msvc.h" "${compile[@]}" -c -o msvc.obj &&
        "${clang[@]}" msvc.obj "${link[@]}"
}

check_windows() {
    need gcc clang lld wine wine64 gcc-mingw-w64-x86-64-win32
    clang=(clang --target=x86_64-w64-mingw32 -fuse-ld=lld
        "-L$(dirname "$($mingw -print-libgcc-file-name)")")

    # A prefix of our own, with no display and none of the add-ons that wine would download. With
    # warn+heap it overwrites freed memory.
    export WINEPREFIX=$scratch/wine TMPDIR=$scratch WINEDEBUG=-all,warn+heap
    export WINEDLLOVERRIDES='mscoree,mshtml,winemenubuilder.exe,winedbg.exe='
    unset DISPLAY WAYLAND_DISPLAY

    trap 'stop_wine; remove_scratch' EXIT
    check "Windows: wine starts" start_wine
    wait
    platform "Windows, gcc" wine $mingw
    platform "Windows, clang" wine "${clang[@]}"
    platform "Windows, clang in MSVC mode" wine clang_as_msvc
    check "Windows, clang in MSVC mode: DLLs and fibers" dlls_and_fibers clang_as_msvc
    check "Windows, gcc: DLLs and fibers" dlls_and_fibers $mingw
    check "Windows, gcc with a static libgcc: DLLs and fibers" dlls_and_fibers $mingw -static-libgcc
    check "Windows, clang: DLLs and fibers" dlls_and_fibers "${clang[@]}"
    check "Windows, gcc: using a DLL's cnt needs CNT_FIBER_SAFE" implementation_in_a_dll $mingw
    check "Windows, clang: using a DLL's cnt needs CNT_FIBER_SAFE" implementation_in_a_dll "${clang[@]}"
    check "Windows, gcc: cnt_signal is refused with a reason" signal_is_absent $mingw
    check "Windows, clang: cnt_signal is refused with a reason" signal_is_absent "${clang[@]}"
    check "Windows, C: windows.h may come before or after" compiles_beside_windows_h $mingw
    check "Windows, C++: windows.h may come before or after" \
        compiles_beside_windows_h "${clang[@]:0:2}" -x c++
}
