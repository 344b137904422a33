# shellcheck shell=bash
# Sourced by the test scripts: runs their checks, one a core at a time, and counts the results.

scratch=$(mktemp -d)
checks_started=0
checks_at_once=$(getconf _NPROCESSORS_ONLN)
trap remove_scratch EXIT

remove_scratch() {
    wait
    rm -rf "$scratch"
}

# check NAME COMMAND...: starts the command under `set -e`, in an empty folder of its own. Its
# output is shown only if it fails. `wait` returns when all checks so far have ended.
check() {
    local name=$1 folder=$scratch/check$((++checks_started))
    shift
    while (($(jobs -pr | wc -l) >= checks_at_once)); do
        wait -n || true
    done
    mkdir "$folder"
    (
        set +e # not an `if`, inside which the shell would ignore the command's `set -e`
        (
            set -e -o pipefail
            cd "$folder"
            "$@"
        ) >"$folder.log" 2>&1 </dev/null
        status=$?
        if ((status == 0)); then
            touch "$folder.passed"
            echo "ok    $name"
        else
            printf 'FAIL  %s (status %d)\n%s\n' "$name" "$status" \
                "$(tail -n 40 "$folder.log" | sed 's/^/      /')"
        fi
    ) &
}

# fail MESSAGE: ends a check.
fail() {
    echo "$*" >&2
    exit 1
}

# silently COMMAND...: must succeed and print nothing, not even a compiler's note.
silently() {
    local output
    output=$("$@" 2>&1) || fail "$output"$'\n'"failed: $*"
    [[ -z $output ]] || fail "$output"$'\n'"was not silent: $*"
}

# refused_with TEXT COMMAND...: must fail, and say TEXT.
refused_with() {
    local text=$1 output
    shift
    if output=$("$@" 2>&1); then
        fail "succeeded: $*"
    fi
    [[ $output == *"$text"* ]] || fail "$output"$'\n'"did not say '$text': $*"
}

# report: prints the totals. It fails if a check did, or if there was none.
report() {
    local passed
    wait
    passed=$(find "$scratch" -maxdepth 1 -name '*.passed' | wc -l)
    echo "$((passed)) passed, $((checks_started - passed)) failed"
    ((passed > 0 && passed == checks_started))
}
