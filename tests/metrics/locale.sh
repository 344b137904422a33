#!/usr/bin/env bash
# locale.sh FOLDER: compiles a locale that has a decimal comma, from no file of the system's.
# It writes FOLDER.log too.
set -eu
mkdir -p "$1"
printf '%s\n' CHARMAP '<U002C> \x2c' '<U002E> \x2e' 'END CHARMAP' >"$1/charmap"
printf '%s\n' LC_NUMERIC 'decimal_point "<U002C>"' 'thousands_sep "<U002E>"' 'grouping 3' \
    'END LC_NUMERIC' >"$1/source"
# It complains of all that is left out, and writes the rest.
localedef -c -f "$1/charmap" -i "$1/source" "$1" >"$1.log" 2>&1 || true
test -s "$1/LC_NUMERIC" || { cat "$1.log" >&2 && exit 1; }
