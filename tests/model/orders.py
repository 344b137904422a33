#!/usr/bin/python3
"""Holds the memory orders of cnt.h to the model check.

usage: orders.py MODE HEADER PROGRAM [PATTERN]

  listed   runs every scenario with all the orders in orders-listed.txt relaxed, and must pass
  needed   relaxes each of the other orders as well, in turn, and must fail a scenario each time
  update   the same, and notes those scenarios in orders-needed.txt, so that the next run is quick

PROGRAM is scenarios.c, compiled with that header. Nothing is compiled again. A regular expression
restricts which scenarios `listed` runs, and which are searched for an order that has none noted.
"""

import bisect
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.dont_write_bytecode = True
from sites import Order, find_orders  # noqa: E402

HERE = Path(__file__).resolve().parent
LISTED, NEEDED = HERE / "orders-listed.txt", HERE / "orders-needed.txt"


def entries(path: Path) -> list[tuple[str, str]]:
    """Each indented line of a file is an order. Returns those, with the paragraph above each."""
    found = []
    for block in path.read_text().split("\n\n"):
        lines = [line for line in block.splitlines() if not line.startswith("#")]
        heading = " ".join(line for line in lines if not line.startswith(" "))
        for line in lines:
            if line.startswith(" ") and not heading:
                sys.exit(f"{path.name}: no paragraph explains {line.strip()}")
            if line.startswith(" "):
                found.append((line.strip(), heading))
    return found


class Model:
    def __init__(self, program: str, pattern: str = "") -> None:
        self.program = program
        self.scenarios = subprocess.check_output([program, "--list"], text=True).split()
        self.chosen = [name for name in self.scenarios if re.search(pattern, name)]

    def run(self, scenario: str, relaxed: list[Order], depth: str) -> tuple[bool, str]:
        """Whether the scenario passes, and what it prints."""
        settings = {"CNT_MODEL_RELAX": "\n".join(order.setting for order in relaxed),
                    "CNT_MODEL_DEPTH": depth}
        done = subprocess.run([self.program, scenario + "$"], env={**os.environ, **settings},
                              stdout=subprocess.PIPE, text=True, errors="replace")
        if done.returncode not in (0, 1):
            sys.exit(f"{scenario} ended with status {done.returncode}, and gave no verdict")
        return done.returncode == 0, done.stdout

    def fails(self, scenario: str, relaxed: list[Order], depth: str = "1") -> bool:
        return not self.run(scenario, relaxed, depth)[0]

    def culprit(self, scenario: str, relaxed: list[Order], suspects: list[Order],
                depth: str) -> Order | None:
        """The first suspect that fails the scenario, with those before it relaxed too. All of them
        together do. None if it fails with none of them."""
        count = bisect.bisect_left(range(len(suspects)), True, key=lambda count: self.fails(
            scenario, relaxed + suspects[:count], depth))
        return suspects[count - 1] if count else None


def check_listed(model: Model, listed: list[Order]) -> bool:
    """Relaxing only adds executions, so what passes here passes with the header's own orders."""
    depth = os.environ.get("CNT_MODEL_DEPTH", "0")
    failed = []
    with ThreadPoolExecutor(os.cpu_count()) as workers:
        results = workers.map(lambda scenario: model.run(scenario, listed, depth), model.chosen)
        for scenario, (passed, output) in zip(model.chosen, results):
            if passed:
                print(output, end="", flush=True)
            else:
                failed.append(scenario)
    for scenario in failed:
        order = model.culprit(scenario, [], listed, depth)
        if scenario == failed[0]:
            print(model.run(scenario, listed if order else [], depth)[1], end="")
        print(f"{scenario} needs an order that {LISTED.name} lists: {order.name}" if order
              else f"{scenario} fails with the header's own orders")
    return bool(model.chosen) and not failed


def search(model: Model, listed: list[Order], suspects: list[Order]) -> dict[Order, str]:
    """Finds scenarios for orders that have none. It relaxes them all and bisects each failure, so
    it takes about one run of the suite however many there are."""
    witnesses = {}
    suspects = list(suspects)
    for depth in "01":
        for scenario in model.chosen:
            while suspects and model.fails(scenario, listed + suspects, depth):
                order = model.culprit(scenario, listed, suspects, depth)
                if not order:
                    sys.exit(f"{scenario} fails with only the listed orders relaxed")
                suspects.remove(order)
                if model.fails(scenario, [*listed, order]):
                    witnesses[order] = scenario
                else:
                    print(f"{scenario} needs {order.name}, or another that is not listed")
    return witnesses


def find_witnesses(model: Model, listed: list[Order], others: list[Order]) -> dict[Order, str]:
    noted = dict(entries(NEEDED))
    witnesses = {order: noted[order.name] for order in others
                 if noted.get(order.name) in model.scenarios
                 and model.fails(noted[order.name], [*listed, order])}
    return witnesses | search(model, listed, [order for order in others if order not in witnesses])


def write_witnesses(witnesses: dict[Order, str]) -> None:
    blocks = ["# Written by `orders.py update`: scenarios, and the orders that each needs.\n"]
    for scenario in sorted(set(witnesses.values())):
        names = sorted(order.name for order in witnesses if witnesses[order] == scenario)
        blocks.append("\n    ".join([scenario, *names]) + "\n")
    NEEDED.write_text("\n".join(blocks))


def main() -> None:
    if len(sys.argv) not in (4, 5) or sys.argv[1] not in ("listed", "needed", "update"):
        sys.exit(__doc__)
    mode, header, model = sys.argv[1], sys.argv[2], Model(*sys.argv[3:])
    orders, reasons = find_orders(Path(header).read_text()), dict(entries(LISTED))
    listed = [order for order in orders if order.name in reasons]
    others = [order for order in orders if order.name not in reasons]
    if mode == "listed":
        sys.exit(0 if check_listed(model, listed) else 1)
    witnesses = find_witnesses(model, listed, others)
    if mode == "update":
        write_witnesses(witnesses)
    errors = [f"listed, but no longer in cnt.h: {name}"
              for name in sorted(reasons.keys() - {order.name for order in orders})]
    errors += [f"neither needed by a scenario nor listed: {order.name}"
               for order in others if order not in witnesses]
    print(*errors, f"{len(orders)} orders: {len(witnesses)} needed, {len(listed)} listed", sep="\n")
    sys.exit(1 if errors else 0)


if __name__ == "__main__":
    main()
