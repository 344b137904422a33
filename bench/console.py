"""Prints the results of some benchmarks, by their names."""

from catalog import Table, baselines
from results import EVENTS, Results
from text import duration, number, table


def times(results: Results, tables: list[Table]) -> str:
    """A benchmark that is only a baseline has no line of its own."""
    names = [name for name in results.names() if not name.startswith(EVENTS)]
    compared = {name: sorted(filter(results.of, baselines(tables, name))) for name in names}
    shown_beside = {baseline for others in compared.values() for baseline in others}
    lines = []
    for name in names:
        if name in shown_beside and not compared[name]:
            continue
        low, middle, high = results.quartiles(name)
        notes = dict.fromkeys(figure for known, _, figure in results.samples
                              if known == name and figure != "ns")
        noted = ", ".join(f"{note} {number(results.median(name, note))}" for note in notes)
        for baseline in compared[name] or [""]:
            beside = [number(results.ratio(name, baseline)), baseline,
                      duration(results.median(baseline))] if baseline else [""] * 3
            lines.append([name, duration(middle, (low, high)), *beside, noted])
    head = ["benchmark", "time", "ratio", "baseline", "its time", "notes"]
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
