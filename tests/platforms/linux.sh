# shellcheck shell=bash
# Sourced by run: Linux with other C libraries and on other processors.
: "${here:?}" "${top:?}" "${scratch:?}" "${flags:?}"

check_linux() {
    need gcc clang libc6-dev musl-tools qemu-user gcc-{i686,aarch64,riscv64}-linux-gnu \
        libc6-dev-{i386,arm64,riscv64}-cross

    platform "glibc" env gcc -pthread
    platform "glibc, CNT_NO_BARRIER, CNT_DEBUG" env gcc -pthread -DCNT_NO_BARRIER -DCNT_DEBUG
    platform "musl" env musl-gcc
    platform "musl, static, CNT_PORTABLE" env musl-gcc -static -DCNT_PORTABLE
    platform "CNT_PORTABLE" env gcc -pthread -DCNT_PORTABLE
    platform "emulated TLS" env clang -pthread -femulated-tls
    platform "emulated TLS, CNT_PORTABLE" env clang -pthread -femulated-tls -DCNT_PORTABLE
    platform "glibc posing as Android" env gcc -pthread -include "$here/as_android.h"
    platform "AArch64" qemu-aarch64 aarch64-linux-gnu-gcc -static -pthread
    platform "RISC-V" qemu-riscv64 riscv64-linux-gnu-gcc -static -pthread

    # After any signal handler, qemu-i386 7.2 leaves a thread with another thread's TLS. So signals on
    # i686 are tested only on the host's own processor.
    local i686=(i686-linux-gnu-gcc -static -pthread)
    local time64=(-D_FILE_OFFSET_BITS=64 -D_TIME_BITS=64)
    platform "i686, emulated, no signals" qemu-i386 "${i686[@]}" -DWITH_SIGNALS=0
    platform "i686, emulated, no signals, 64-bit time_t" qemu-i386 "${i686[@]}" -DWITH_SIGNALS=0 \
        "${time64[@]}"
    echo 'int main(void) { return 0; }' | "${i686[@]}" -x c - -o "$scratch/probe"
    if "$scratch/probe" 2>/dev/null; then
        platform "i686" env "${i686[@]}"
        platform "i686, 64-bit time_t" env "${i686[@]}" "${time64[@]}"
    else
        echo "skip  i686 with signals: this kernel runs no 32-bit programs"
    fi
}
