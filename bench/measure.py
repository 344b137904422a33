"""Runs the benchmarks."""

import json
import os
import platform
import re
import shutil
import subprocess
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import catalog
from results import EVENTS, Results

NOT_FIGURES = {"family_index", "per_family_instance_index", "repetitions", "repetition_index",
               "threads", "iterations", "real_time", "cpu_time"}
LONG_ADDER = "peer/long_adder"
LONG_SECONDS, FEWEST_IF_LONG = 2, 3  # a case that takes this long is repeated less often


@dataclass(frozen=True)
class Effort:
    repetitions: int
    seconds: float  # of one repetition, where the number of operations is not fixed
    # Where it is, a benchmark stops after `fewest` repetitions once it has used `budget` seconds.
    fewest: int
    budget: float
    most_threads: int = 1024  # in the instrumented build
    brief: bool = False  # see bench_size

    def wants_more(self, done: int, seconds: float) -> bool:
        """Whether a case that has had these repetitions, in this time, gets another."""
        if done >= FEWEST_IF_LONG and seconds > done * LONG_SECONDS:
            return False
        return done < self.fewest or seconds < self.budget


FULL = Effort(21, 0.02, 5, 1.0)
SOME = Effort(9, 0.01, 5, 0.3)
ONCE = Effort(1, 0.001, 1, 0, most_threads=64, brief=True)


def output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        words = " ".join(map(str, command))
        raise SystemExit(f"{done.stdout[-4000:]}{done.stderr}\nFailed: {words[:400]}")
    return done.stdout


class Program:
    """The timed or the instrumented build. A case is one benchmark on one number of threads."""

    def __init__(self, path: Path, effort: Effort, prefix: str = "") -> None:
        self.command = [str(path), *["--brief"] * effort.brief]
        self.prefix = prefix

    def cases(self) -> list[str]:
        return output(*self.command, "--benchmark_list_tests").split()

    def name(self, case: str) -> str:
        return self.prefix + re.sub(r"/(iterations:|real_time).*", "", case)

    def run(self, results: Results, cases: list[str], repetitions: int, seconds: float) -> None:
        """Interleaves the repetitions at random, so that noise falls on baselines and rows alike."""
        report = json.loads(output(
            *self.command, "--benchmark_format=json", "--benchmark_enable_random_interleaving",
            f"--benchmark_filter=^({'|'.join(cases)})$", f"--benchmark_repetitions={repetitions}",
            f"--benchmark_min_time={seconds}"))
        results.machine.update({fact: report["context"][fact] for fact in ("version", "compiler")})
        rows = [row for row in report["benchmarks"] if row["run_type"] == "iteration"]
        for row in sorted(rows, key=lambda row: cases.index(row["name"])):
            # Google Benchmark divides the time by the operations of all threads.
            row.setdefault("ns", row["real_time"] * row["threads"])
            if self.prefix:
                del row["ns"]
            for figure, value in row.items():
                if isinstance(value, float) and figure not in NOT_FIGURES:
                    results.samples[self.name(row["name"]), row["threads"], figure].append(value)


def tables_of(build: Path) -> list[catalog.Table]:
    return catalog.parse(output(build / "bench" / "bench", "--catalog").splitlines())


def run_apart(results: Results, bench: Program, groups: list[list[str]], effort: Effort) -> None:
    """Gives each repetition a process. A group's cases take turns, and all run equally often."""
    spent: dict[int, float] = defaultdict(float)
    done: dict[int, int] = defaultdict(int)
    for repetition in range(effort.repetitions):
        for index, group in enumerate(groups):
            if group and effort.wants_more(done[index], spent[index] / len(group)):
                start = time.monotonic()
                for case in reversed(group) if repetition % 2 else group:
                    bench.run(results, [case], 1, effort.seconds)
                spent[index] += time.monotonic() - start
                done[index] += 1


def with_baselines(bench: Program, tables: list[catalog.Table], only: str) -> list[list[str]]:
    """The cases that match and their baselines, in groups of those that are compared."""
    cases = bench.cases()
    groups: list[set[str]] = []
    for name in map(bench.name, cases):
        if re.search(only, name):
            group = {name} | catalog.baselines(tables, name)
            joined = group.union(*(other for other in groups if other & group))
            groups = [other for other in groups if not other & group] + [joined]
    return [[case for case in cases if bench.name(case) in group] for group in groups]


def run_timed(results: Results, build: Path, only: str, effort: Effort) -> None:
    bench = Program(build / "bench" / "bench", effort)
    groups = with_baselines(bench, tables_of(build), only)
    together = [case for group in groups for case in group if "/iterations:" not in case]
    if together:
        bench.run(results, together, effort.repetitions, effort.seconds)
    run_apart(results, bench, [[case for case in group if case not in together] for group in groups],
              effort)


def run_instrumented(results: Results, build: Path, only: str, effort: Effort) -> None:
    events = Program(build / "bench" / "events", effort, EVENTS)
    for case in events.cases():
        if re.search(only, events.name(case)) and int(case.rpartition(":")[2]) <= effort.most_threads:
            events.run(results, [case], 1, effort.seconds)


def run_java(results: Results, cores: int, effort: Effort) -> None:
    source = Path(__file__).parent / "peers" / "Adder.java"
    for threads in sorted({1, 2, cores}) if effort.repetitions > 1 else [2]:
        lines = output("java", source, str(threads), str(effort.repetitions)).split()
        results.samples[LONG_ADDER, threads, "ns"] = [float(line) for line in lines]


def processor() -> str:
    """A virtual machine may give a vague name, so the numbers follow it."""
    text = Path("/proc/cpuinfo").read_text(encoding="utf-8")
    if x86 := re.search(r"cpu family\s*: (.*)\nmodel\s*: (.*)\nmodel name\s*: (.*)", text):
        return f"{x86[3]} (family {x86[1]}, model {x86[2]})"
    if arm := re.search(r"CPU implementer\s*: (\S+).*?CPU part\s*: (\S+)", text, re.DOTALL):
        return f"{platform.machine()} (implementer {arm[1]}, part {arm[2]})"
    return platform.machine()


def measure(build: Path, only: str, effort: Effort) -> Results:
    """Runs the benchmarks whose names match. Any wrong final value ends the program."""
    results = Results()
    cores = len(os.sched_getaffinity(0))
    results.machine.update(processor=processor(), cores=str(cores),
                           system=f"{platform.system()} {platform.release().split('-')[0]}",
                           libc=" ".join(platform.libc_ver()))
    run_timed(results, build, only, effort)
    if not only or "events" in only:
        run_instrumented(results, build, only, effort)
    if shutil.which("javac") and re.search(only, LONG_ADDER):
        run_java(results, cores, effort)
    return results
