"""The tables, columns and rows that the workloads declare with catalog.h."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum

from results import Figure, Results


class Part(IntEnum):
    """As bench_part."""

    PROGRAMS = 0
    SHAPES = 1
    STALLS = 2
    LOOPS = 3
    HISTORY = 4
    DETAILS = 5
    HEADLINE = 6


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    baseline: str = ""
    against: str = ""
    cause: str = ""
    target: str = ""
    figure: str = ""
    own_baseline: str = ""
    reference: bool = False

    @property
    def ours(self) -> Figure:
        return Figure(self.name, self.figure or "ns")

    @property
    def theirs(self) -> Figure | None:
        if self.own_baseline:
            return Figure(self.name, self.own_baseline)
        return Figure(self.baseline, self.ours.note) if self.baseline else None

    def at(self, argument: int) -> "Row":
        """This row with its {} filled in."""
        exact, readable = str(argument), f"{argument:,}"
        return replace(self, name=self.name.replace("{}", exact),
                       baseline=self.baseline.replace("{}", exact),
                       title=self.title.replace("{}", readable),
                       against=self.against.replace("{}", readable))

    def expand(self, measured: Results) -> list["Row"]:
        """One row for each of its benchmarks that was measured, with a baseline if that was too."""
        rows = map(self.at, measured.arguments(self.name)) if "{}" in self.name else [self]
        return [row if row.own_baseline or measured.of(row.baseline)
                else replace(row, baseline="", against="")
                for row in rows if measured.of(row.name)]


@dataclass(frozen=True)
class Column:
    note: str
    heading: str
    beside: bool
    worst: bool = False


@dataclass
class Table:
    part: int
    title: str
    about: str = ""
    curves: str = ""
    bars: bool = False
    measure: str = ""
    scaling: bool = False
    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def expand(self, measured: Results) -> list[Row]:
        return [row for declared in self.rows for row in declared.expand(measured)]


def parse(lines: Iterable[str]) -> list[Table]:
    """Reads what bench_print_catalog prints."""
    tables: list[Table] = []
    table_file = None
    for entry in map(json.loads, lines):
        kind, file = entry.pop("kind"), entry.pop("file")
        if kind == "table":
            tables.append(Table(**entry))
            table_file = file
        elif file != table_file:
            raise SystemExit(f"{file} declares a {kind} before any table.")
        elif kind == "column":
            tables[-1].columns.append(Column(**entry))
        else:
            tables[-1].rows.append(Row(**entry))
    return sorted(tables, key=lambda table: table.part)


def baselines(tables: list[Table], name: str) -> set[str]:
    """The benchmarks that a row compares this one with."""
    last = name.rpartition("/")[2]
    rows = (row.at(int(last)) if last.isdigit() else row for table in tables for row in table.rows)
    return {row.baseline for row in rows if row.name == name and row.baseline}
