#!/usr/bin/python3
"""Breaks cnt.h in one place at a time, and requires the model check to notice each.

usage: mutants.py HEADER CHECKER_LIBRARY C_COMPILER CXX_COMPILER
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
WRONG_ANSWER, RACE, DEADLOCK = "USER ASSERT FAILED", "DATA RACE", "DEADLOCK"


class Mutant(NamedTuple):
    name: str
    function: str
    old: str
    new: str
    scenario: str
    verdict: str


MUTANTS = [
    Mutant("no barrier", "cnt_impl_steal",
           "cnt_impl_heavy_fence(", "(void)(",
           "a_unit_goes_to_owner_or_thief/quota", WRONG_ANSWER),
    Mutant("no check after the owner's store", "cnt_impl_try_plain",
           "CNT_IMPL_LIGHT_FENCE();", "return true;",
           "a_unit_goes_to_owner_or_thief/quota", WRONG_ANSWER),
    Mutant("the owner's store is relaxed", "cnt_impl_try_plain",
           "RELEASE", "RELAXED",
           "release_happens_before_acquire/quota", RACE),
    Mutant("the thief's load is relaxed", "cnt_impl_cell_decide",
           "value, ACQUIRE", "value, RELAXED",
           "release_happens_before_acquire/quota", RACE),
    Mutant("a counted operation is repeated", "cnt_impl_settle",
           "== value", "== value && false",
           "what_fits_is_never_refused/quota", WRONG_ANSWER),
    Mutant("a settled reserve stays usable", "cnt_impl_cell_finish",
           "CNT_IMPL_STORE(", "if (false) CNT_IMPL_STORE(",
           "what_fits_is_never_refused/quota", WRONG_ANSWER),
    Mutant("the exchange is a load and a store", "cnt_impl_collect",
           "cnt_impl_word_take(&cell->packed)",
           "CNT_IMPL_LOAD(&cell->packed, ACQUIRE); CNT_IMPL_STORE(&cell->packed, 0, RELEASE)",
           "a_unit_goes_to_owner_or_thief/exact", WRONG_ANSWER),
    Mutant("the thief awaits no answer to its signal", "cnt_impl_signal_ask_owners",
           "!cnt_impl_signal_all_ready(", "false && cnt_impl_signal_all_ready(",
           "a_unit_goes_to_owner_or_thief/signal", WRONG_ANSWER),
    Mutant("a release serves no waiter", "cnt_impl_change_locked",
           "cnt_impl_serve(", "if (false) cnt_impl_serve(",
           "a_release_wakes_the_waiter/quota", DEADLOCK),
    Mutant("an answered waiter looks at its quota", "cnt_impl_stop_waiting",
           "cnt_impl_os_condition_destroy(", "cnt_impl_is_closed(waiter->quota); cnt_impl_os_condition_destroy(",
           "free_may_follow_waking_a_waiter/quota", WRONG_ANSWER),
]


def mutate(header: str, mutant: Mutant) -> str:
    definition = re.search(rf"^(\w.*\W)?{mutant.function}\([^;{{]*\{{\n(?s:.*?)^\}}", header, re.M)
    if not definition or definition[0].count(mutant.old) != 1:
        sys.exit(f"{mutant.name}: expected `{mutant.old}` once in {mutant.function}; "
                 f"bring {Path(__file__).name} up to date with cnt.h")
    body = definition[0].replace(mutant.old, mutant.new)
    return header[:definition.start()] + body + header[definition.end():]


def is_caught(mutant: Mutant, header: str, checker: str, cc: str, cxx: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cnt.h").write_text(mutate(header, mutant))
        unit, program = f"{folder}/scenarios.o", f"{folder}/model"
        subprocess.run([*shlex.split(cc), "-std=c11", "-w", "-I", folder, "-I", HERE,
                        "-c", HERE / "scenarios.c", "-o", unit], check=True)
        subprocess.run([*shlex.split(cxx), unit, checker, "-o", program], check=True)
        run = subprocess.run([program, mutant.scenario], stdout=subprocess.PIPE, text=True)
    outcome = run.stdout.splitlines()[-1] if run.stdout else f"exit status {run.returncode}"
    caught = run.returncode == 1 and outcome == f"VIOLATED {mutant.scenario}: {mutant.verdict}"
    print("caught" if caught else "MISSED", f"{mutant.name}: {outcome}", flush=True)
    return caught


def main() -> None:
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    header = Path(sys.argv[1]).read_text()
    results = [is_caught(mutant, header, *sys.argv[2:]) for mutant in MUTANTS]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
