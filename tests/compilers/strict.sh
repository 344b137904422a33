# shellcheck shell=bash
# Sourced by run: what CNT_STRICT diagnoses. Each function takes a compiler's command.

# Calls by short names. Those by full names are found in the header.
short_calls="\
cnt_try_add(&approx, 1)
cnt_try_sub(&approx, 1)
cnt_try_add(&exact, 1)
cnt_try_sub(&exact, 1)
cnt_try_add(&signalled, 1)
cnt_try_sub(&signalled, 1)
cnt_set_limit(&exact, 1)
cnt_set_limit(&quota, 1)
cnt_set_limit(&pool, 1)
cnt_try_acquire(&quota, 1)
cnt_try_acquire(&seat, 1)
cnt_acquire(&quota, 1, 1)
cnt_force_acquire(&quota, 1)
cnt_transfer(&quota, &quota, 1)
cnt_drain(&quota, 1)
cnt_acquire_async(&quota, 1, 0, 0, 0)
cnt_drain_async(&quota, 0, 0, 0)"

cxx_calls="\
cnt_try_permit(&quota, 1)
cnt_acquire(&quota, 1, std::chrono::seconds(1))
cnt_drain(&quota, std::chrono::steady_clock::now())"

# A call, with zeros, of each public function that returns a status or a grant. A collector may
# ignore the status of cnt_emit, as the export goes on.
full_calls() {
    gcc -E -P -x c -include cnt.h /dev/null | tr '\n' ' ' |
        grep -oE '(cnt_status +cnt_\w+|_Bool +cnt_\w+_try_(add|sub|acquire))\([^)]*\);' |
        sed -E 's/^\w+ +//; s/\(void\)/()/; s/([(,])[^,)]+/\10/g; s/;$//' |
        grep -vE '^cnt_(impl_|emit\()' | sort -u
}

# gcc warns only when it compiles a function, and not under -fsyntax-only.
dropped_results_are_diagnosed() {
    full_calls >calls
    grep -qx 'cnt_quota_acquire(0,0,0)' calls || fail "cannot see the declarations"
    echo "$short_calls" >>calls
    printf '%s\n' '#include "cnt.h"' 'cnt_approx approx; cnt_exact exact; cnt_signal signalled;' \
        'cnt_quota quota; cnt_pool pool; cnt_seat seat;' >dropped.c
    if [[ $1 == *++ ]]; then
        echo '#include <chrono>' >>dropped.c
        echo "$cxx_calls" >>calls
    fi
    awk '{ print "void use" NR "(void) { " $0 "; }" }' calls >>dropped.c
    compile "$@" -c dropped.c
    "$@" -DCNT_STRICT -c dropped.c 2>warnings
    each_use_has 'warning:.*unused-result|in expansion of macro' warnings dropped.c
}

copied_counters_are_errors() {
    local type
    printf '%s\n' '#include "cnt.h"' '#include <vector>' | tee grown.c >copied.c
    for type in stat eventual sloppy approx exact signal quota max min hist loghist interval \
        {stat,gauge,hist,loghist}_family; do
        write_use copied "cnt_$type *" "cnt_$type(*c)"
        write_use copied "cnt_$type *" "(c[0] = c[1])"
    done
    echo 'struct user { cnt_stat hits; }; void add(std::vector<user> &all) { all.resize(9); }' \
        >>grown.c
    compile "$@" -fsyntax-only copied.c grown.c
    each_use_is_an_error copied.c "$@" -DCNT_STRICT
    refused_with cnt_impl_a_counter_cannot_be_copied "$@" -DCNT_STRICT -fsyntax-only copied.c
    refused_with error: "$@" -DCNT_STRICT -fsyntax-only grown.c
}
