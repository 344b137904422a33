"""Draws the tables that ask for it as SVG."""

from pathlib import Path

import matplotlib.pyplot as plt  # type: ignore[import]

from catalog import Table
from results import Results
from text import number

OURS, THEIRS = "#1f6fb2", "#9a9a9a"


def bars(results: Results, table: Table) -> None:
    rows = sorted(table.expand(results), key=lambda row: results.median(row.name))
    plt.figure(figsize=(8, 1 + 0.28 * len(rows)))
    for place, row in enumerate(rows):
        label = row.title.replace("`", "")
        low, middle, high = results.quartiles(row.name)
        plt.barh(label, middle, xerr=[[middle - low], [high - middle]],
                 color=OURS if label.startswith("cnt_") else THEIRS)
        plt.annotate(number(middle), (high, place), xytext=(4, -3), textcoords="offset points")
    plt.gca().invert_yaxis()
    plt.margins(x=0.08)
    plt.title(table.title, loc="left")
    plt.xlabel("ns an operation, two threads: median and quartiles")


def curves(results: Results, table: Table) -> None:
    """A curve is labelled with its row's title; up to the comma, if that has an argument."""
    labels = {row.name: row.title.partition(", ")[0] if "{}" in row.title else row.title
              for row in table.rows}
    labels |= {row.baseline: row.against for row in table.rows}
    plt.figure(figsize=(7, 3.5))
    span = sorted({x for family in labels if "{}" in family for x in results.arguments(family)})
    for family, label in labels.items():
        xs = [x for x in span if results.of(family.format(x))]  # a line, if it has no argument
        if xs:
            low, middle, high = zip(*(results.quartiles(family.format(x)) for x in xs))
            plt.plot(xs, middle, marker="o" if "{}" in family else "", label=label.replace("`", ""))
            plt.fill_between(xs, low, high, alpha=0.2)
    plt.xscale("symlog", linthresh=1)
    plt.xlim(left=0)
    plt.ylim(bottom=0)
    plt.xlabel(table.curves)
    plt.ylabel("ns an operation")
    plt.legend()


def draw(results: Results, table: Table, path: Path) -> None:
    plt.switch_backend("svg")
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "cnt", "font.size": 10,
                         "axes.spines.top": False, "axes.spines.right": False})
    (bars if table.bars else curves)(results, table)
    plt.tight_layout()
    plt.savefig(path, metadata={"Date": None, "Creator": None}, facecolor="white")
    plt.close()
