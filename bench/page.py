"""Writes one processor's results page, and the README's headline."""

import re
import statistics
import textwrap
from collections.abc import Iterable

import cells
from catalog import Part, Row, Table
from results import EVENTS, Figure, Results
from text import duration, number, table

LOSS = 1.05  # a ratio over this is a loss; less is within the noise
SETTING = "{processor}, {cores} cores, {system}, {libc}, {compiler} at `-O2`"
EVENT_HEADINGS = {"shared_writes": "shared writes", "locks": "locks", "thefts": "thefts",
                  "barriers": "barriers", "steps": "steps", "conflicts": "conflicts", "helps": "helps"}


def slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", re.sub(r"\((r|tm)\)|'", "", text.lower())).strip("-")


def anchor(heading: str) -> str:
    """As GitHub makes it."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def from_results(text: str) -> str:
    """Makes the links that start from docs start from docs/results."""
    return re.sub(r"\]\((?!\w+:|#|\.\./)", "](../", text)


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, subsequent_indent=indent, break_long_words=False,
                         break_on_hyphens=False)


class Page:
    def __init__(self, results: Results, tables: list[Table]) -> None:
        self.results = results
        self.tables = [declared for declared in tables
                       if declared.part != Part.HEADLINE and declared.expand(results)]
        self.headlines = [row for declared in tables if declared.part == Part.HEADLINE
                          for row in declared.expand(results)]
        self.name = slug(results.machine["processor"])

    def rows(self, part: Part | None = None) -> list[Row]:
        return [row for declared in self.tables if part in (None, declared.part)
                for row in declared.expand(self.results)]

    def ratio(self, row: Row) -> float:
        return (row.theirs and self.results.ratio(row.ours, row.theirs)) or 0.0

    def note(self, name: str, figure: str, threads: int | None = None) -> str:
        return cells.median(self.results, Figure(name, figure), threads)

    def figures(self, declared: Table) -> str:
        results, rows = self.results, declared.expand(self.results)
        counts: list[int | None] = [None]
        if declared.scaling:
            counts = list(sorted({n for row in rows for n in results.threads(row.name)}))
        rivals = {row.against for row in rows if row.theirs}
        common = rivals.pop() if len(rivals) == 1 else ""  # it then stands in the heading
        measure = declared.measure or "time"
        head = ["", *(f"{n} thread{'s' * (n > 1)}" if n else measure for n in counts), "against",
                common or f"its {measure}", "ratio at 2" if declared.scaling else "ratio", "at most",
                *(column.heading for column in declared.columns)]
        return table(head, ([
            row.title, *(cells.with_quartiles(results, row.ours, n) for n in counts),
            "" if common else row.against, "" if declared.scaling else cells.median(results, row.theirs),
            cells.ratio(results, row), row.target,
            *(cells.noted(results, row, column) for column in declared.columns)] for row in rows))

    def plot(self, declared: Table) -> str:
        """The path of a table's plot from the page's folder, if it has one."""
        return f"{self.name}/{slug(declared.title)}.svg" if declared.bars or declared.curves else ""

    def part(self, part: Part) -> list[str]:
        blocks = []
        for declared in self.tables:
            if declared.part == part:
                plot = self.plot(declared)
                blocks += [f"### {declared.title}", paragraph(from_results(declared.about)),
                           plot and f"![{declared.title}]({plot})", self.figures(declared)]
        return blocks

    def shape_range(self) -> str:
        ratios = [self.ratio(row) for row in self.rows(Part.SHAPES) if row.baseline]
        if not ratios:
            return ""
        return (f"In {len(ratios)} shapes that programs have, a `cnt_quota` takes from "
                f"{number(min(ratios))} to {number(max(ratios))} times as long as one atomic word "
                f"for each level. It is faster in {sum(ratio < 1 for ratio in ratios)} of them, and "
                f"the median is {number(statistics.median(ratios))}.")

    def losses(self) -> list[tuple[Table, Row]]:
        """The worst argument of each row in which a rival beat cnt, worst first."""
        found = []
        for declared in self.tables:
            for family in declared.rows:
                lost = [row for row in family.expand(self.results)
                        if row.theirs and not row.reference and self.ratio(row) > LOSS]
                if lost:
                    found.append((declared, max(lost, key=self.ratio)))
        return sorted(found, key=lambda loss: -self.ratio(loss[1]))

    def loss_table(self) -> str:
        lines = [[f"[{declared.title}](#{anchor(declared.title)}): {row.title}", row.against,
                  number(self.ratio(row)), from_results(row.cause) or "Not known."]
                 for declared, row in self.losses()]
        return table(["", "against", "ratio", "cause"], lines) if lines else "There are none."

    def events(self) -> list[str]:
        fullest_last = sorted(self.rows(), key=lambda row: len(row.title))
        titles = {EVENTS + row.name: row.title for row in fullest_last}
        counted = [name for name in self.results.names() if name.startswith(EVENTS)]
        swept = [name for name in counted if len(self.results.threads(name)) > 1]
        counts = sorted({n for name in swept for n in self.results.threads(name)})
        as_timed = table(["", *EVENT_HEADINGS.values()], (
            [titles.get(name, f"`{name}`"), *(self.note(name, event) for event in EVENT_HEADINGS)]
            for name in counted if name not in swept))
        by_threads = table(["threads", *(f"{n:,}" for n in counts)], (
            [titles.get(name, f"`{name}`"),
             *(" / ".join(self.note(name, event, n) for event in ("shared_writes", "locks", "thefts"))
               for n in counts)] for name in swept))
        return ["### What would limit scaling", paragraph(
            "The instrumented build counts these for each million operations. A step is a visit to "
            "a level, a reserve or a waiter. In a conflict a thread meets another's unfinished "
            "charge, and in a help it settles one. The shapes run as they are timed:"), as_timed, paragraph(
            "In the tight loops each thread starts, makes 102,400 operations and ends. A cell has "
            "shared writes / locks / thefts; one shared atomic makes 1,000,000 writes."), by_threads]

    def unlisted(self) -> list[str]:
        shown = {name for row in self.rows() for name in (row.name, row.baseline)}
        return [name for name in self.results.names() if name not in shown and self.results.of(name)]

    def text(self) -> str:
        machine = self.results.machine
        others = [[f"`{name}`", cells.with_quartiles(self.results, Figure(name, "ns"))] for name in self.unlisted()]
        blocks = [
            f"# cnt {machine['version']} on {machine['processor']}",
            paragraph(
                f"`bench/run` measured this on {SETTING.format(**machine)}, and wrote this page. A "
                "time is that of one operation on one of two threads, unless the table says "
                "otherwise, with its quartiles in brackets. A ratio under 1 means less time "
                "than the baseline. See the [method](../benchmarks.md) and "
                f"[every repetition]({self.name}/raw.csv)."),
            "## Real programs", *self.part(Part.PROGRAMS),
            "## Against the plain design",
            paragraph(f"{self.shape_range()} [The method](../benchmarks.md#the-plain-design) "
                      "describes that design, and the sizes."), *self.part(Part.SHAPES),
            "## More threads than cores", *self.part(Part.STALLS),
            "## Tight loops", *self.part(Part.LOOPS),
            "## Long-running processes", *self.part(Part.HISTORY),
            "## Where cnt loses",
            paragraph(f"These are all the rows of this page in which cnt took over {LOSS} times as "
                      "long as a rival; of a row that was run with several arguments, the worst."),
            self.loss_table(),
            "## Details", *self.part(Part.DETAILS), *self.events(),
            *(["### Other benchmarks", table(["", "time"], others)] if others else [])]
        return "\n\n".join(filter(None, blocks)) + "\n"

    def slowest(self, names: Iterable[str]) -> str:
        return duration(max(map(self.results.median, names)))

    def headline(self) -> str:
        """One line for each title, with cnt's time and that of each rival."""
        lines = []
        for title in dict.fromkeys(row.title for row in self.headlines):
            rows = [row for row in self.headlines if row.title == title and row.baseline]
            rivals = (f"{self.slowest(row.baseline for row in rows if row.against == rival)} with {rival}"
                      for rival in dict.fromkeys(row.against for row in rows))
            lines.append([title, self.slowest(row.name for row in rows), "; ".join(rivals)])
        machine = self.results.machine
        return "\n\n".join([
            paragraph(f"The time of one operation while two threads are busy, on {machine['cores']} "
                      f"cores of {machine['processor']} with {machine['compiler']} "
                      f"([all results](docs/results/{self.name}.md)):"),
            table(["", "with cnt", "without"], lines)])
