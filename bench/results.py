"""Every repetition's figures from one run, and the file that keeps them."""

import csv
import re
import statistics
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

EVENTS = "events/"  # before the names of the instrumented build's benchmarks


class Figure(NamedTuple):
    """A benchmark's time, which is "ns", or another of its notes."""

    benchmark: str
    note: str


class Results:
    """The samples of each benchmark, number of threads and figure."""

    def __init__(self) -> None:
        self.samples: dict[tuple[str, int, str], list[float]] = defaultdict(list)
        self.machine: dict[str, str] = {}

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _, _ in self.samples))

    def threads(self, name: str) -> list[int]:
        return sorted({threads for known, threads, _ in self.samples if known == name})

    def of(self, name: str, figure: str = "ns", threads: int | None = None) -> list[float]:
        """Without a number of threads: on two, or else on the fewest that it ran on."""
        if threads is None:
            counts = self.threads(name)
            threads = 2 if 2 in counts or not counts else counts[0]
        return self.samples.get((name, threads, figure), [])

    def median(self, name: str, figure: str = "ns", threads: int | None = None) -> float:
        return statistics.median(self.of(name, figure, threads))

    def quartiles(self, name: str, threads: int | None = None) -> list[float]:
        times = self.of(name, "ns", threads)
        return statistics.quantiles(times, method="inclusive") if len(times) > 1 else times * 3

    def ratio(self, figure: Figure, baseline: Figure) -> float | None:
        """Compares repetitions that ran at about one time, as the machine's state drifts."""
        ours, theirs = self.of(*figure), self.of(*baseline)
        if not all(theirs):
            return None
        if len(ours) != len(theirs):
            return statistics.median(ours) / statistics.median(theirs)
        return statistics.median(a / b for a, b in zip(ours, theirs))

    def arguments(self, pattern: str) -> list[int]:
        """The numbers that make a measured name when they replace the {}."""
        expression = re.escape(pattern).replace(r"\{\}", r"(\d+)")
        matches = (re.fullmatch(expression, name) for name in self.names())
        return sorted({int(match[1]) for match in matches if match})

    def save(self, path: Path) -> None:
        """The rows without a benchmark say what was measured, and where."""
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["benchmark", "threads", "figure", "samples"])
            writer.writerows(["", "", *fact] for fact in self.machine.items())
            for key, values in self.samples.items():
                digits = 4 if key[2].rpartition("_")[2] == "ns" else 9
                writer.writerow([*key, " ".join(f"{value:.{digits}g}" for value in values)])

    @staticmethod
    def load(path: Path) -> "Results":
        results = Results()
        with path.open(newline="", encoding="utf-8") as file:
            for name, threads, figure, samples in list(csv.reader(file))[1:]:
                if name:
                    results.samples[name, int(threads), figure] = list(map(float, samples.split()))
                else:
                    results.machine[figure] = samples
        return results
