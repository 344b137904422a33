# shellcheck shell=bash
# Sourced by the scripts that need system packages.

# need PACKAGE...: installs those that are missing on Debian, and names them all elsewhere.
need() {
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        echo "This needs your system's equivalents of these Debian packages: $*" >&2
        return 0
    fi
    local package missing=() as_root=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
    # The tests start their own servers on loopback; a package's would stay running.
    for package in "${missing[@]}"; do
        if [[ $package =~ ^(prometheus|redis-server)$ && -d /run/systemd/system ]]; then
            "${as_root[@]}" systemctl disable --now "$package"
        fi
    done
}
