# shellcheck shell=bash
# Sourced by run: what must not compile. Each function takes a compiler's command.

sums='stat striped eventual sloppy gauge'
families='stat_family gauge_family hist_family loghist_family'
limits='approx exact signal'
counters="$sums $limits quota max min hist loghist $families"
flavours="$counters pool seat request function collector"

# call | whether it takes a pointer to const | the flavours that have it
operations="\
cnt_destroy(c)|no|$counters
cnt_read(c)|yes|$sums $limits quota max min pool
cnt_add(c, 1)|no|$sums
cnt_sub(c, 1)|no|$sums
cnt_inc(c)|no|$sums
cnt_dec(c)|no|$sums
cnt_take(c)|no|stat striped gauge max min
cnt_set(c, 1)|no|gauge
cnt_read_fast(c)|yes|eventual sloppy quota
cnt_error_bound(c)|yes|sloppy quota
cnt_compare(c, 1)|yes|sloppy
cnt_try_add(c, 1)|no|$limits
cnt_try_sub(c, 1)|no|$limits
cnt_limit(c)|yes|$limits quota pool
cnt_set_limit(c, 1)|no|$limits quota pool
cnt_try_acquire(c, 1)|no|quota seat
cnt_acquire(c, 1, 1)|no|quota
cnt_release(c, 1)|no|quota seat
cnt_close(c)|no|quota
cnt_drain(c, 1)|no|quota
cnt_peak(c)|yes|quota
cnt_take_peak(c)|no|quota
cnt_force_acquire(c, 1)|no|quota
cnt_transfer(c, &other, 1)|no|quota
cnt_available(c)|yes|quota
cnt_waiting(c)|yes|quota
cnt_acquire_async(c, 1, &request, done, &v)|no|quota
cnt_drain_async(c, &request, done, &v)|no|quota
cnt_cancel(c)|no|request
cnt_observe(c, 1)|no|max min hist loghist
cnt_try_read(c, &v)|yes|max min
cnt_try_take(c, &v)|no|max min
cnt_with(c, \"value\")|no|$families
cnt_remove(c, \"value\")|no|$families
cnt_with_sized(c, &label, 1)|no|$families
cnt_remove_sized(c, &label, 1)|no|$families
cnt_set_cap(c, 1)|no|$families
cnt_series_count(c)|yes|$families
CNT_AS_COUNTER(c)|yes|${sums% gauge} $limits quota function collector stat_family
CNT_AS_GAUGE(c)|yes|$sums $limits quota max min pool function collector stat_family gauge_family
CNT_AS_HISTOGRAM(c)|yes|hist loghist collector hist_family loghist_family
CNT_AS_LIMIT(c)|yes|$limits quota pool
CNT_AS_PEAK(c)|yes|quota"

uses=0

# write_use NAME TYPE CALL: appends one line to NAME.c.
write_use() {
    echo "void use$((++uses))($2 c) { (void)$3; }" >>"$1.c"
}

write_uses() {
    local call takes_const owners flavour type
    printf '%s\n' '#include "cnt.h"' 'int64_t v;' 'cnt_request request;' 'cnt_done done;' \
        'cnt_quota other;' 'cnt_label_value label;' |
        tee right.c >wrong.c
    while IFS='|' read -r call takes_const owners; do
        for flavour in $flavours; do
            local mutable=wrong constant=wrong
            [[ " $owners " != *" $flavour "* ]] || mutable=right
            [[ $takes_const == no ]] || constant=$mutable
            write_use $mutable "cnt_$flavour *" "$call"
            write_use $constant "const cnt_$flavour *" "$call"
        done
        flavour=cnt_${owners%% *}
        for type in "$flavour" "$flavour **" "volatile $flavour *" 'void *' 'int64_t *' int; do
            write_use wrong "$type" "$call"
        done
        [[ $call != *value* ]] || continue # it counts its arguments at run time
        write_use wrong "$flavour *" "${call%)}, 1)"
        [[ $call != *,* ]] || write_use wrong "$flavour *" "${call%,*})"
    done <<<"$operations"
}

# each_use_has PATTERN DIAGNOSTICS FILE: each line from write_use has a diagnostic that matches.
each_use_has() {
    awk -F: -v pattern="$1" -v file="$3" '
        FILENAME != file { if ($1 == file && $0 ~ pattern) seen[$2]; next }
        /^void/ && !(FNR in seen) { print "not diagnosed: " $0; bad = 1 }
        END { exit bad }' "$2" "$3"
}

# each_use_is_an_error FILE COMPILER...: warnings are off, so each line must give a true error.
each_use_is_an_error() {
    local every_error=-ferror-limit=0
    [[ $2 == clang* ]] || every_error=-ftrack-macro-expansion=0
    if "${@:2}" -w "$every_error" -fsyntax-only "$1" 2>errors; then
        fail "$1 compiled"
    fi
    each_use_has error: errors "$1"
}

wrong_uses_are_errors() {
    write_uses
    compile "$@" -fsyntax-only right.c
    each_use_is_an_error wrong.c "$@"
}

# For C. In C++ the compiler lists the overloads.
a_wrong_type_is_told_the_right_ones() {
    printf '%s\n' '#include "cnt.h"' 'void add(cnt_quota *c) { cnt_add(c, 1); }' \
        'void read(int *c) { cnt_error_bound(c); }' \
        'const void *source(cnt_stat *c) { return CNT_AS_PEAK(c); }' >wrong.c
    "$@" -fsyntax-only wrong.c 2>&1 | grep error: | tr -d '*,' | tr -s ' ' >errors || true
    local types
    for types in 'cnt_stat cnt_striped cnt_gauge cnt_eventual cnt_sloppy' 'cnt_sloppy cnt_quota' \
        cnt_quota; do
        grep -qE "one.of[: ()]+$types(\"| \.\.\.)" errors || fail "no error lists $types"
    done
}

# C++ reports a failed assertion once in a file, so each wrong value has a file of its own.
constants_over_the_maximum_are_errors() {
    local flavour
    echo '#include "cnt.h"' >right.c
    for flavour in sloppy approx exact signal quota; do
        local initialiser=CNT_${flavour^^}_INIT
        echo "cnt_$flavour ${flavour}s[] = {$initialiser(0), $initialiser(CNT_LIMIT_MAX)};" >>right.c
        echo "cnt_$flavour c = $initialiser(VALUE);" >wrong.c
        refused_with 'over CNT_LIMIT_MAX' "$@" -w -fsyntax-only -include cnt.h \
            -DVALUE=CNT_LIMIT_MAX+1 wrong.c
    done
    refused_with 'over CNT_LIMIT_MAX' "$@" -w -fsyntax-only -include cnt.h -DVALUE=-1 wrong.c
    compile "$@" -fsyntax-only right.c
}

half_an_allocator_is_an_error() {
    local half
    for half in 'CNT_CALLOC(size)=calloc(1, size)' 'CNT_FREE(pointer, size)=free(pointer)'; do
        refused_with 'define both' "$@" -fsyntax-only -DCNT_IMPLEMENTATION "-D$half" \
            -include cnt.h /dev/null
    done
}
