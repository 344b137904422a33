"""Runs the benchmarks, and keeps every repetition's figures."""

import csv
import json
import os
import platform
import re
import shutil
import statistics
import subprocess
from collections import defaultdict
from pathlib import Path

# Benchmarks that leave threads' blocks or freed slots behind get a process each.
ISOLATED = "^(scale|scatter|export|latency)/"
NOT_FIGURES = {"family_index", "per_family_instance_index", "repetitions", "repetition_index",
               "threads", "iterations", "real_time", "cpu_time"}


class Results:
    """The samples of each benchmark, number of threads and figure."""

    def __init__(self) -> None:
        self.samples: dict[tuple[str, int, str], list[float]] = defaultdict(list)
        self.machine: dict[str, str] = {}

    def of(self, name: str, threads: int = 2, figure: str = "ns") -> list[float]:
        return self.samples.get((name, threads, figure), [])

    def median(self, name: str, threads: int = 2, figure: str = "ns") -> float:
        return statistics.median(self.of(name, threads, figure))

    def quartiles(self, name: str, threads: int = 2) -> list[float]:
        return statistics.quantiles(self.of(name, threads), method="inclusive")

    def threads(self, name: str) -> list[int]:
        return sorted({threads for known, threads, _ in self.samples if known == name})

    def arguments(self, family: str) -> list[int]:
        matches = (re.fullmatch(family + r"/(\d+)", name) for name, _, _ in self.samples)
        return sorted({int(match[1]) for match in matches if match})

    def save(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["benchmark", "threads", "figure", "samples"])
            for key, values in sorted(self.samples.items()):
                writer.writerow([*key, " ".join(f"{value:.4g}" for value in values)])


def output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        words = " ".join(map(str, command))
        raise SystemExit(f"{done.stdout[-4000:]}{done.stderr}\nFailed: {words}")
    return done.stdout


def run(results: Results, program: Path, names: list[str], repetitions: int, seconds: float) -> None:
    """Interleaves short repetitions at random, so that noise falls on baselines and rows alike."""
    if not names:
        return
    report = json.loads(output(
        program, "--benchmark_format=json", "--benchmark_enable_random_interleaving",
        f"--benchmark_filter=^({'|'.join(names)})$", f"--benchmark_repetitions={repetitions}",
        f"--benchmark_min_time={seconds}"))
    results.machine["compiler"] = report["context"]["compiler"]
    prefix = "events/" if program.name == "events" else ""
    for row in report["benchmarks"]:
        if row["run_type"] != "iteration":
            continue
        name = prefix + re.sub(r"/(iterations:|real_time).*", "", row["name"])
        # Google Benchmark divides the time by the operations of all threads.
        if not prefix:
            results.samples[name, row["threads"], "ns"].append(row["real_time"] * row["threads"])
        for figure, value in row.items():
            if isinstance(value, float) and figure not in NOT_FIGURES:
                results.samples[name, row["threads"], figure].append(value)


def listed(program: Path, only: str) -> list[str]:
    names = output(program, "--benchmark_list_tests").split()
    prefix = "events/" if program.name == "events" else ""
    return [name for name in names if re.search(only, prefix + name)]


def processor() -> str:
    """A virtual machine may give a vague name, so the numbers follow it."""
    found = re.search(r"cpu family\s*: (.*)\nmodel\s*: (.*)\nmodel name\s*: (.*)",
                      Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    return f"{found[3]} (family {found[1]}, model {found[2]})" if found else platform.machine()


def measure(build: Path, only: str, brief: bool) -> Results:
    """Runs the benchmarks whose names match. Any wrong final value ends the program."""
    results = Results()
    bench, events = build / "bench" / "bench", build / "bench" / "events"
    names = listed(bench, only)
    together = [name for name in names if not re.search(ISOLATED, name)]
    run(results, bench, together, *((1, 0.001) if brief else (21, 0.02)))
    for _ in range(1 if brief else 5):
        for name in names:
            if name not in together:
                run(results, bench, [name], 1, 0.001)
    run(results, events, listed(events, only), 1, 0.001)
    cores = len(os.sched_getaffinity(0))
    if shutil.which("javac") and re.search(only, "peer/long_adder"):
        source = Path(__file__).parent / "peers" / "Adder.java"
        for threads in sorted({1, 2, cores}):
            lines = output("java", source, str(threads), "1" if brief else "21").split()
            results.samples["peer/long_adder", threads, "ns"] = [float(line) for line in lines]
    results.machine.update(processor=processor(), cores=str(cores),
                           system=f"{platform.system()} {platform.release().split('-')[0]}",
                           libc=" ".join(platform.libc_ver()))
    return results
