"""The cells of a row, as the page and the console show them."""

import statistics

from catalog import Column, Row
from results import Figure, Results
from text import duration, number, quantity


def median(results: Results, figure: Figure | None, threads: int | None = None) -> str:
    samples = results.of(*figure, threads) if figure else []
    return quantity(figure.note, statistics.median(samples)) if figure and samples else ""


def with_quartiles(results: Results, figure: Figure, threads: int | None = None) -> str:
    """Only a time has them."""
    if figure.note != "ns" or not results.of(*figure, threads):
        return median(results, figure, threads)
    low, middle, high = results.quartiles(figure.benchmark, threads)
    return duration(middle, (low, high))


def ratio(results: Results, row: Row) -> str:
    value = results.ratio(row.ours, row.theirs) if row.theirs else None
    return "" if value is None else number(value)


def noted(results: Results, row: Row, column: Column) -> str:
    def cell(name: str) -> str:
        samples = results.of(name, column.note)
        if not samples:
            return ""
        return quantity(column.note, max(samples) if column.worst else statistics.median(samples))

    ours, theirs = cell(row.name), cell(row.baseline) if column.beside else ""
    return f"{ours} ({theirs})" if ours and theirs else ours
