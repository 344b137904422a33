#!/usr/bin/env bash
# canary.sh PROGRAM: passes if the racy test in PROGRAM fails, and does so for its race.
if output=$("$1" 2>&1); then
    printf '%s\n' "$output" "A test with a data race passed." >&2
    exit 1
fi
case $output in
*"ThreadSanitizer: data race"*"Location is global 'unguarded'"*"Failing: 1 "*) ;;
*)
    printf '%s\n' "$output" "The canary failed, but not for its race." >&2
    exit 1
    ;;
esac
