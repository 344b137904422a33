"""Prints the results of some benchmarks, by their names."""

import cells
from catalog import Column, Part, Row, Table
from results import EVENTS, Results
from text import number, table


def times(results: Results, tables: list[Table]) -> str:
    """A benchmark that is only a baseline has no line of its own."""
    rows = [row for declared in tables if declared.part != Part.HEADLINE
            for row in declared.expand(results)]
    compared = list({(row.ours, row.theirs): row for row in rows if row.theirs}.values())
    baselines = {row.baseline for row in compared}
    lines = []
    for name in results.names():
        alone = [] if name in baselines or name.startswith(EVENTS) else [Row(name, name)]
        for row in [row for row in compared if row.name == name] or alone:
            notes = [note for known, _, note in results.samples
                     if known == name and note not in ("ns", row.figure, row.own_baseline)]
            noted = (f"{note} {cells.noted(results, row, Column(note, note, beside=True))}"
                     for note in dict.fromkeys(notes))
            lines.append([f"{name} {row.figure}".strip(), cells.with_quartiles(results, row.ours),
                          cells.ratio(results, row), row.target, row.baseline or row.own_baseline,
                          cells.median(results, row.theirs), ", ".join(noted)])
    head = ["benchmark", "figure", "ratio", "at most", "baseline", "its figure", "notes (its notes)"]
    return table(head, lines, padded=True) if lines else ""


def events(results: Results) -> str:
    keys = [key for key in results.samples if key[0].startswith(EVENTS)]
    figures = list(dict.fromkeys(figure for _, _, figure in keys))
    lines = [[name, str(threads), *(" ".join(map(number, results.of(name, figure, threads)))
                                    for figure in figures)]
             for name, threads in dict.fromkeys(key[:2] for key in keys)]
    return table(["in a million operations", "threads", *figures], lines, padded=True) if lines else ""


def show(results: Results, tables: list[Table]) -> None:
    print("\n\n".join(filter(None, (times(results, tables), events(results)))))
