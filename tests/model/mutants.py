#!/usr/bin/python3
"""Breaks cnt.h in one place at a time, and requires the model check to notice each.

usage: mutants.py HEADER CHECKER_LIBRARY C_COMPILER CXX_COMPILER

All the mutants are compiled into one program, and a variable of its environment picks one.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
WRONG_ANSWER, RACE, DEADLOCK, LIVELOCK = "USER ASSERT FAILED", "DATA RACE", "DEADLOCK", "LIVELOCK"


class Mutant(NamedTuple):
    name: str
    function: str
    old: str
    new: str
    scenario: str
    verdict: str = WRONG_ANSWER


def without(name: str, function: str, call: str, scenario: str,
            verdict: str = WRONG_ANSWER) -> Mutant:
    """A mutant that skips the statement which begins with `call`."""
    return Mutant(name, function, call, f"if (false) {call}", scenario, verdict)


MUTANTS = [
    # Theft
    without("no barrier under the lock", "cnt_impl_theft_take", "cnt_impl_theft_fence(",
            "a_lowered_limit_stops_reserves/quota"),
    without("no barrier with the lock dropped", "cnt_impl_sweep_decide",
            "cnt_impl_fence_all_threads(", "a_unit_goes_to_owner_or_thief/quota"),
    Mutant("a barrier covers a later round", "cnt_impl_sweep_decide",
           " && round == root->ledger.rounds", "", "a_barrier_covers_no_later_round/quota"),
    without("a thief trusts the words that it had locked", "cnt_impl_locked_steal_ahead",
            "cnt_impl_level_lock_path(", "a_thief_may_take_over_from_another/quota"),
    Mutant("a thief keeps the lock for the barrier", "cnt_impl_locked_steal_ahead",
           "cnt_impl_sweep_decide(&tree->guard, at, cnt_impl_theft_revoke_below(at), true);",
           "(void)tree;",
           "a_thief_in_its_barrier_delays_nobody/quota", DEADLOCK),
    Mutant("no check after the owner's store", "cnt_impl_limit_try_plain",
           "CNT_IMPL_LIGHT_FENCE();", "return true;", "a_unit_goes_to_owner_or_thief/quota"),
    Mutant("a counted operation is repeated", "cnt_impl_cell_settle",
           "== value", "== value && false", "what_fits_is_never_refused/quota"),
    without("a settled reserve stays usable", "cnt_impl_cell_finish", "CNT_IMPL_STORE(",
            "what_fits_is_never_refused/quota"),
    Mutant("the exchange is a load and a store", "cnt_impl_reserve_collect",
           "CNT_IMPL_SWAP(&cell->value, 0)",
           "CNT_IMPL_LOAD(&cell->value, ACQUIRE); CNT_IMPL_STORE(&cell->value, 0, RELEASE)",
           "a_unit_goes_to_owner_or_thief/exact"),
    Mutant("the thief awaits no answer to its signal", "cnt_impl_signal_ask_owners",
           "!cnt_impl_signal_all_ready(", "false && cnt_impl_signal_all_ready(",
           "a_unit_goes_to_owner_or_thief/signal"),
    Mutant("a theft stops at the children", "cnt_impl_ledger_next",
           "next = at->ledger.below[which].first",
           "next = at == top ? at->ledger.below[which].first : NULL",
           "a_lowered_limit_stops_reserves/hot_leaf"),
    Mutant("a forced acquire leaves reserves out", "cnt_quota_force_acquire",
           "!cnt_impl_theft_make_room(at, n)", "true", "a_forced_acquire_stops_reserves/quota"),

    # The multi-word CAS
    Mutant("a mark is read as its outcome", "cnt_impl_mcas_value",
           "== CNT_IMPL_MCAS_COMMITTED", "!= CNT_IMPL_MCAS_ABORTED",
           "an_acquire_is_one_step_at_all_levels/cold_child"),
    Mutant("an aborted operation commits", "cnt_impl_mcas_commit",
           "return ", "return true | ", "a_unit_goes_to_owner_or_thief/cold_twins"),
    Mutant("a helper reads a descriptor that has moved on", "cnt_impl_mcas_value",
           "return CNT_IMPL_LOAD(", "return true || CNT_IMPL_LOAD(",
           "a_reused_descriptor_misleads_no_reader/cold_child"),
    Mutant("an end stores its outcome", "cnt_impl_mcas_end", "CNT_IMPL_CAS(word, &mark,",
           "CNT_IMPL_SWAP(word,", "a_stopped_thread_delays_no_update/cold_child"),
    Mutant("a thread waits for a mark", "cnt_impl_level_unmark", "turn + 1 <= CNT_IMPL_SPINS / 2",
           "true", "a_stopped_thread_delays_no_update/cold_twins"),
    Mutant("a thief ignores the mark of a reserve", "cnt_impl_cell_decide", "!mark || ", "true || ",
           "a_stopped_thread_delays_no_theft/hot_top"),
    Mutant("a marked reserve is not checked", "cnt_impl_plan_mark_cell",
           "CNT_IMPL_LIGHT_FENCE();", "return true;",
           "a_stopped_thread_delays_no_theft/hot_middle"),
    Mutant("a second try is not checked", "cnt_impl_plan_mark_level",
           " || !cnt_impl_level_fits(c, word, n, add, true)", "",
           "a_unit_goes_to_owner_or_thief/cold_twins"),
    Mutant("a descriptor is taken while in use", "cnt_impl_mcas_begin",
           "!(status & CNT_IMPL_MCAS_STATE)", "true", "descriptors_may_run_out/cold_twins"),

    # Cold levels, promotion and the view
    Mutant("a marked word is locked", "cnt_impl_level_lock",
           "cnt_impl_level_load(c)", "CNT_IMPL_LOAD(&c->word, ACQUIRE)",
           "a_stopped_thread_delays_no_slow_path/cold_child"),
    Mutant("a fresh word is opened by a store", "cnt_impl_level_open_fresh",
           "CNT_IMPL_CAS(&c->word, &fresh,",
           "CNT_IMPL_SWAP(&c->word,", "a_first_use_keeps_a_new_limit/cold_quota"),
    Mutant("a fresh ceiling is set by a store", "cnt_impl_level_open_fresh",
           "CNT_IMPL_CAS(&c->ceiling, &unset,",
           "CNT_IMPL_SWAP(&c->ceiling,", "a_first_use_keeps_a_new_limit/cold_quota"),
    Mutant("a view ignores the version", "cnt_impl_level_view",
           "version == ", "1 + ", "a_read_without_the_lock_is_whole/cold_exact"),
    Mutant("a refusal forgets what reserves may hide", "cnt_impl_plan_judge",
           "view.limit - view.claim + hidden", "view.limit - view.claim",
           "the_ledger_refuses_only_what_is_too_much/cold_quota"),
    Mutant("a word with part of the room claims all", "cnt_impl_level_open",
           " && (int64_t)spare >= room", "", "the_largest_limit_is_exact/cold_quota"),

    # Draws and sweeps
    Mutant("a draw locks the words", "cnt_impl_locked_redraw",
           "if (cell)", "cnt_impl_level_lock_path(lender); if (cell)",
           "a_stopped_draw_or_sweep_delays_no_update/cold_child", DEADLOCK),
    without("a reserve goes back under the old version", "cnt_impl_ledger_unreserve",
            "cnt_impl_level_new_version(", "a_read_is_exact_while_reserves_come_and_go/quota"),
    Mutant("a sweep has no barrier", "cnt_impl_sweep_idle", "root, live, false", "root, false, false",
           "a_sweep_loses_no_operation/quota"),
    Mutant("a second chance is taken by a store", "cnt_impl_cell_confirm",
           "CNT_IMPL_CAS(&cell->flags, &flags,", "1 | CNT_IMPL_SWAP(&cell->flags,",
           "a_sweep_loses_no_operation/quota"),

    # Waiters
    Mutant("a release serves no waiter", "cnt_impl_locked_charge", "if (!refuser)", "if (false)",
           "a_release_wakes_the_waiter/quota", DEADLOCK),
    Mutant("an awaited word takes releases", "cnt_impl_level_fits",
           ": CNT_IMPL_AWAITED", ": 0", "a_release_wakes_the_waiter/cold_twins", DEADLOCK),
    Mutant("a later waiter keeps its pass", "cnt_impl_queue_next_to_pass",
           "first->ticket < passed->ticket", "false",
           "an_earlier_waiter_recalls_a_later/cold_twins"),
    Mutant("a pass outlives its room", "cnt_impl_queue_next_to_pass",
           "cnt_impl_theft_make_room(c, passed->n)", "true",
           "a_forced_acquire_recalls_a_waiter/cold_twins"),
    without("a lower limit reviews nobody", "cnt_impl_limit_resize", "cnt_impl_queue_refuse_over(",
            "a_review_answers_whom_it_shuts_out/cold_twins"),
    without("a cancelled thread keeps its grant", "cnt_impl_wait_cancelled", "cnt_impl_charge_sub(",
            "a_cancelled_thread_holds_nothing/quota"),

    # Barging
    without("a sleeper that fits is not woken", "cnt_impl_queue_next_to_pass",
            "cnt_impl_tree_wake(",
            "barging_loses_no_wake_up/cold_quota", DEADLOCK),
    Mutant("a sleeper that lost stays woken", "cnt_impl_wait_in_queue", "waiter->woken = ", "",
           "barging_loses_no_wake_up/cold_quota", DEADLOCK),
    Mutant("barging never ends", "cnt_impl_level_may_barge", "cnt_impl_os_now()", "0",
           "nobody_overtakes_an_overdue_sleeper/cold_quota"),
    Mutant("a sleeper leaves before its waker is done", "cnt_impl_wait_end", "waiter->woken && ",
           "false && ", "a_timeout_may_race_a_wake_up/cold_quota"),

    # Transfers
    Mutant("a transfer charges the levels that it shares", "cnt_impl_quota_move",
           "cnt_impl_locked_admit(to, shared,", "cnt_impl_locked_admit(to, NULL,",
           "a_shared_level_sees_no_transfer/cold_twins"),
    without("a transfer serves no drain", "cnt_quota_transfer", "cnt_impl_queue_serve(&tree, &from",
            "a_transfer_wakes_a_drain/cold_twins", DEADLOCK),

    # Requests
    Mutant("a cancel claims a request that was granted", "cnt_request_cancel",
           "return pending;", "return true;", "a_grant_or_a_cancel_wins/quota"),
    Mutant("a request is read after the unlock", "cnt_impl_wait_async",
           "return status;", "return request->core.status;",
           "a_callback_may_free_its_request/quota"),
    Mutant("a request is written after its callback", "cnt_impl_callback_run",
           "waiter->status);", "waiter->status); waiter->done = NULL;",
           "a_request_may_be_freed_on_its_answer/cold_quota"),
    without("a waiter that leaves serves nobody", "cnt_impl_queue_leave", "cnt_impl_queue_serve(",
            "cancelling_the_first_strands_nobody/cold_twins"),
    Mutant("callbacks run under the lock", "cnt_impl_tree_unlock",
           "cnt_impl_lock_release_key(", "cnt_impl_callback_run(); cnt_impl_lock_release_key(",
           "a_grant_or_a_cancel_wins/quota"),
    Mutant("callbacks nest", "cnt_impl_callback_run",
           " || due->running", "", "callbacks_never_nest/quota"),

    # Shutdown
    Mutant("an answered waiter looks at its quota", "cnt_impl_wait_free",
           "cnt_impl_os_condition_destroy(",
           "CNT_IMPL_LOAD(&sleeper->waiter.quota->word, RELAXED); cnt_impl_os_condition_destroy(",
           "free_may_follow_waking_a_waiter/quota", RACE),
    without("a destroy does not await a helped release", "cnt_impl_limit_unlink",
            "cnt_impl_mcas_await(", "free_may_follow_the_drain/cold_child", RACE),
    Mutant("a level is read after its word is open", "cnt_impl_tree_open_path",
           "cnt_impl_level_open(c);", "cnt_impl_level_open(c); CNT_IMPL_LOAD(&c->word, RELAXED);",
           "a_transfer_wakes_a_drain/cold_twins", RACE),
    without("a destroy leaves its requests", "cnt_impl_limit_unlink", "cnt_impl_queue_abandon(",
            "a_destroy_answers_its_requests/cold_twins"),
    Mutant("a close leaves reserves out", "cnt_quota_close",
           "& CNT_IMPL_ALONE", "& CNT_IMPL_OPEN", "a_close_stops_reserves/quota"),
    without("a robbed thread is not marked", "cnt_impl_theft_revoke",
            "CNT_IMPL_STORE(&block->limit_state.robbed", "exit_may_follow_the_destroy/quota", RACE),
    Mutant("a thief leaves its own reserve undecided", "cnt_impl_theft_revoke", "if (own)",
           "if (false)", "exit_may_follow_an_unfinished_sweep/quota", RACE),

    # Tracking
    Mutant("an acquire leaves the peak", "cnt_impl_plan_mark_level",
           "(int64_t)claim <= (int64_t)peak", "true",
           "total_and_peak_keep_their_bounds/cold_twins"),
    Mutant("reserves ignore the tolerance", "cnt_impl_policy_share",
           "if (tolerance)", "if (false)", "total_and_peak_keep_their_bounds/quota"),
    without("tracking leaves large reserves out", "cnt_quota_track", "cnt_impl_theft_take(",
            "tracking_may_start_at_any_time/quota"),

    # Fork
    without("a new reserve keeps an old mark", "cnt_impl_reserve_lend",
            "CNT_IMPL_STORE(&cell->mark",
            "a_lost_operation_misleads_no_heir_of_its_block/hot_top"),
    without("a destroy waits for a thread that is gone", "cnt_impl_mcas_orphan_all",
            "CNT_IMPL_STORE(", "a_fork_may_lose_a_thread_at_any_step/cold_child", LIVELOCK),
    Mutant("a waiter from before a fork blocks", "cnt_impl_plan_judge",
           "cnt_impl_level_is_surely_current(c)", "true",
           "waiters_from_before_a_fork_do_not_count/cold_quota"),

    # Folds
    Mutant("a fold frees blocks under a walk", "cnt_impl_fold_free_garbage", "!garbage || ",
           "true || ", "a_fold_changes_no_read/cold_exact", RACE),
    without("a take lets a fold go on", "cnt_impl_walk_enter_to_take", "CNT_IMPL_CAS(",
            "a_fold_revives_nothing_that_was_taken/cold_exact"),

    # The pool
    without("a takeover repairs nothing", "cnt_impl_pool_inherit_lock",
            "cnt_impl_accounts_rebuild(",
            "a_death_at_any_store_loses_nothing/pool"),
    without("a takeover undoes no step", "cnt_impl_accounts_rebuild",
            "cnt_impl_accounts_set(&account->base", "a_repair_may_die_too/pool"),
    Mutant("a read ignores the sequence", "cnt_impl_accounts_held", "sequence == ", "1 + ",
           "a_pools_read_is_whole/pool"),
    Mutant("a reaper frees a seat that has changed hands", "cnt_impl_accounts_vacate", "!= owner",
           "== 0", "two_reapers_free_a_seat_once/pool"),
    Mutant("a new boot's holder loses the lock", "cnt_impl_pool_bind", "== served)", "|| true)",
           "the_first_two_of_a_boot_both_join/pool"),
    Mutant("a slow open publishes again", "cnt_pool_open", "!CNT_IMPL_LOAD(&pool->magic, RELAXED)",
           "true", "two_processes_open_one_pool/pool"),

    # cnt_sloppy
    Mutant("a large amount moves with the part", "cnt_impl_sloppy_add_to_own",
           "n + slack > 2 * slack", "false", "a_sloppy_comparison_agrees_with_reads/sloppy"),
]

PRELUDE = """#ifndef MUTANT_IS_PICKED
#define MUTANT_IS_PICKED
#include <stdlib.h>
static int mutant;
__attribute__((constructor)) static void pick_mutant(void) { mutant = atoi(getenv("MUTANT")); }
#endif
"""


def mutate(header: str) -> str:
    """Gives each function that has mutants one body for each, before its own."""
    for function in {mutant.function for mutant in MUTANTS}:
        found = re.search(rf"^(\w.*\W)?{function}\([^;{{]*(?P<body>\{{\n(?s:.*?)^\}})",
                          header, re.M)
        body, choices = found["body"] if found else "", ""
        for number, mutant in enumerate(MUTANTS):
            if mutant.function != function:
                continue
            if body.count(mutant.old) != 1:
                sys.exit(f"{mutant.name}: expected `{mutant.old}` once in {function}; "
                         f"bring {Path(__file__).name} up to date with cnt.h")
            choices += f"if (mutant == {number}) {body.replace(mutant.old, mutant.new)} else "
        assert found
        header = f"{header[:found.start('body')]}{{ {choices}{body} }}{header[found.end():]}"
    return PRELUDE + header


def build(folder: str, header: str, checker: str, cc: str, cxx: str) -> str:
    unit, program = f"{folder}/scenarios.o", f"{folder}/model"
    Path(folder, "cnt.h").write_text(mutate(Path(header).read_text()))
    subprocess.run([*shlex.split(cc), "-std=c11", "-w", "-I", folder, "-I", HERE,
                    "-c", HERE / "scenarios.c", "-o", unit], check=True)
    subprocess.run([*shlex.split(cxx), unit, checker, "-o", program], check=True)
    return program


def is_caught(program: str, number: int, mutant: Mutant) -> bool:
    run = subprocess.run([program, mutant.scenario + "$"], stdout=subprocess.PIPE, text=True,
                         env={**os.environ, "MUTANT": str(number), "CNT_MODEL_DEPTH": "1"})
    outcome = run.stdout.splitlines()[-1] if run.stdout else f"exit status {run.returncode}"
    caught = run.returncode == 1 and outcome == f"VIOLATED {mutant.scenario}: {mutant.verdict}"
    print("caught" if caught else "MISSED", f"{mutant.name}: {outcome}", flush=True)
    return caught


def main() -> None:
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        program = build(folder, *sys.argv[1:])
        results = [is_caught(program, number, mutant) for number, mutant in enumerate(MUTANTS)]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
