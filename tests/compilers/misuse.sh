# shellcheck shell=bash
# Sourced by run: what must not compile. Each function takes a compiler's command.

sums='stat striped eventual sloppy'
limits='approx exact signal'
flavours="$sums $limits quota max min hist"

# call | whether it takes a pointer to const | the flavours that have it
operations="\
cnt_destroy(c)|no|$flavours
cnt_read(c)|yes|$sums $limits quota max min
cnt_add(c, 1)|no|$sums
cnt_sub(c, 1)|no|$sums
cnt_inc(c)|no|$sums
cnt_dec(c)|no|$sums
cnt_take(c)|no|stat striped max min
cnt_read_fast(c)|yes|eventual sloppy
cnt_error_bound(c)|yes|sloppy
cnt_compare(c, 1)|yes|sloppy
cnt_try_add(c, 1)|no|$limits
cnt_try_sub(c, 1)|no|$limits
cnt_limit(c)|yes|$limits quota
cnt_set_limit(c, 1)|no|$limits quota
cnt_try_acquire(c, 1)|no|quota
cnt_acquire(c, 1, 1)|no|quota
cnt_release(c, 1)|no|quota
cnt_close(c)|no|quota
cnt_drain(c, 1)|no|quota
cnt_observe(c, 1)|no|max min hist
cnt_try_read(c, &v)|yes|max min
cnt_try_take(c, &v)|no|max min
CNT_AS_COUNTER(c)|yes|$sums $limits quota
CNT_AS_GAUGE(c)|yes|$sums $limits quota max min
CNT_AS_HISTOGRAM(c)|yes|hist"

# write_use right|wrong TYPE CALL: appends one line to right.c or wrong.c.
write_use() {
    echo "void use$((++uses))($2 c) { (void)$3; }" >>"$1.c"
}

write_uses() {
    local call takes_const owners flavour type uses=0
    printf '#include "cnt.h"\nint64_t v;\n' | tee right.c >wrong.c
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

constants_over_the_maximum_are_errors() {
    local flavour value
    for flavour in sloppy approx exact signal quota; do
        printf '#include "cnt.h"\ncnt_%s c = CNT_%s_INIT(VALUE);\n' $flavour "${flavour^^}" >init.c
        for value in 0 CNT_LIMIT_MAX; do
            compile "$@" -fsyntax-only "-DVALUE=$value" init.c
        done
        for value in CNT_LIMIT_MAX+1 -1; do
            refused_with 'over CNT_LIMIT_MAX' "$@" -w -fsyntax-only "-DVALUE=$value" init.c
        done
    done
}

half_an_allocator_is_an_error() {
    local half
    for half in 'CNT_CALLOC(size)=calloc(1, size)' 'CNT_FREE(pointer, size)=free(pointer)'; do
        refused_with 'define both' "$@" -fsyntax-only -DCNT_IMPLEMENTATION "-D$half" \
            -include cnt.h /dev/null
    done
}
