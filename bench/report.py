"""What bench/run does once the benchmarks are built: report.py BUILD [ARGUMENT]."""

import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import console
from measure import FULL, ONCE, SOME, measure, processor, tables_of
from publish import publish, raw_path
from results import Results

ROOT = Path(__file__).resolve().parent.parent


def check(build: Path) -> None:
    results = measure(build, "", ONCE)
    if not any(figure == "thefts" and any(samples) for (_, _, figure), samples in results.samples.items()):
        raise SystemExit("The instrumented build counted no theft.")
    print(f"{len({key[:2] for key in results.samples})} passed, 0 failed")


def preview(build: Path) -> None:
    root = build / "preview"
    (root / "docs").mkdir(parents=True, exist_ok=True)
    for page in ("README.md", "docs/benchmarks.md"):
        shutil.copy(ROOT / page, root / page)
    publish(measure(build, "", ONCE), tables_of(build), root)


def rewrite(build: Path) -> None:
    raw = raw_path(ROOT, processor())
    if not raw.exists():
        raise SystemExit(f"There is no {raw}: bench/run makes it.")
    publish(Results.load(raw), tables_of(build), ROOT)


def some(build: Path, pattern: str) -> None:
    effort = SOME
    if wanted := os.environ.get("REPETITIONS"):
        if not wanted.isdecimal() or not int(wanted):
            raise SystemExit(f"REPETITIONS must be a positive number, not {wanted!r}.")
        effort = replace(SOME, repetitions=int(wanted), fewest=int(wanted))
    results = measure(build, pattern, effort)
    if not results.samples:
        raise SystemExit(f"No benchmark matches {pattern!r}.")
    console.show(results, tables_of(build))


def main(build: Path, argument: str = "") -> None:
    commands = {"check": check, "preview": preview, "rewrite": rewrite}
    if argument in commands:
        commands[argument](build)
    elif argument:
        some(build, argument)
    else:
        publish(measure(build, "", FULL), tables_of(build), ROOT)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
