# shellcheck shell=bash
# Sourced by run: what must not compile. Each function takes a compiler's command.

sums='stat striped eventual sloppy gauge'
families='stat_family gauge_family hist_family loghist_family'
limits='approx exact signal'
counters="$sums $limits quota max min hist loghist $families"
flavours="$counters pool seat request function"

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
cnt_acquire_async(c, 1, &request, done, &v)|no|quota
cnt_drain_async(c, &request, done, &v)|no|quota
cnt_cancel(c)|no|request
cnt_observe(c, 1)|no|max min hist loghist
cnt_try_read(c, &v)|yes|max min
cnt_try_take(c, &v)|no|max min
cnt_with(c, \"value\")|no|$families
cnt_set_cap(c, 1)|no|$families
cnt_series_count(c)|yes|$families
CNT_AS_COUNTER(c)|yes|${sums% gauge} $limits quota function stat_family
CNT_AS_GAUGE(c)|yes|$sums $limits quota max min pool function stat_family gauge_family
CNT_AS_HISTOGRAM(c)|yes|hist loghist hist_family loghist_family
CNT_AS_LIMIT(c)|yes|$limits quota pool"

# write_use right|wrong TYPE CALL: appends one line to right.c or wrong.c.
write_use() {
    echo "void use$((++uses))($2 c) { (void)$3; }" >>"$1.c"
}

write_uses() {
    local call takes_const owners flavour type uses=0
    printf '%s\n' '#include "cnt.h"' 'int64_t v;' 'cnt_request request;' 'cnt_done done;' |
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
        [[ $call != cnt_with* ]] || continue # it counts its arguments at run time
        write_use wrong "$flavour *" "${call%)}, 1)"
        [[ $call != *,* ]] || write_use wrong "$flavour *" "${call%,*})"
    done <<<"$operations"
}

# Warnings are off for the wrong uses, so each line must give a true error.
wrong_uses_are_errors() {
    local every_error=-ferror-limit=0
    [[ $1 == clang* ]] || every_error=-ftrack-macro-expansion=0
    write_uses
    compile "$@" -fsyntax-only right.c
    if "$@" -w "$every_error" -fsyntax-only wrong.c 2>errors; then
        fail "wrong.c compiled"
    fi
    awk -F: 'NR == FNR { if ($1 == "wrong.c" && /error:/) refused[$2]; next }
        /^void/ && !(FNR in refused) { print "compiled: " $0; bad = 1 }
        END { exit bad }' errors wrong.c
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
