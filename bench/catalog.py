"""The tables, columns and rows that the workloads declare with catalog.h."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum

from results import Results


class Part(IntEnum):
    """As bench_part."""

    PROGRAMS = 0
    SHAPES = 1
    LOOPS = 2
    DETAILS = 3


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    baseline: str = ""
    against: str = ""
    cause: str = ""
    headline: str = ""
    reference: bool = False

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
        return [row if measured.of(row.baseline) else replace(row, baseline="", against="")
                for row in rows if measured.of(row.name)]


@dataclass
class Table:
    part: int
    title: str
    about: str = ""
    curves: str = ""
    bars: bool = False
    scaling: bool = False
    columns: dict[str, str] = field(default_factory=dict)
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
            tables[-1].columns[entry["note"]] = entry["heading"]
        else:
            tables[-1].rows.append(Row(**entry))
    return sorted(tables, key=lambda table: table.part)


def baselines(tables: list[Table], name: str) -> set[str]:
    """The benchmarks that a row compares this one with."""
    last = name.rpartition("/")[2]
    rows = (row.at(int(last)) if last.isdigit() else row for table in tables for row in table.rows)
    return {row.baseline for row in rows if row.name == name and row.baseline}
