"""Draws the results as SVG."""

from pathlib import Path

import matplotlib.pyplot as plt  # type: ignore[import]

from measure import Results
from tables import COUNTERS, LIMITERS, number

OURS, THEIRS = "#1f6fb2", "#9a9a9a"


def save(path: Path) -> None:
    plt.tight_layout()
    plt.savefig(path, metadata={"Date": None, "Creator": None}, facecolor="white")
    plt.close()


def peers(results: Results, path: Path) -> None:
    groups = [[name for name in names if results.of(name)] for names in (COUNTERS, LIMITERS)]
    _, panels = plt.subplots(2, figsize=(8, 5.5), sharex=True,
                             gridspec_kw={"height_ratios": [len(group) for group in groups]})
    for panel, names, title in zip(panels, groups, ("Increment", "Acquire or release")):
        for row, name in enumerate(sorted(names, key=results.median)):
            label = (COUNTERS | LIMITERS)[name].replace("`", "")
            low, middle, high = results.quartiles(name)
            panel.barh(label, middle, xerr=[[middle - low], [high - middle]],
                       color=OURS if label.startswith("cnt_") else THEIRS)
            panel.annotate(number(middle), (high, row), xytext=(4, -3), textcoords="offset points")
        panel.invert_yaxis()
        panel.margins(x=0.08)
        panel.set_title(title, loc="left")
    plt.xlabel("ns an operation, two threads: median and quartiles")
    save(path)


def curves(results: Results, path: Path, families: dict[str, str], axis: str) -> None:
    plt.figure(figsize=(7, 3.5))
    for family, label in families.items():
        xs = results.arguments(family)
        low, middle, high = zip(*(results.quartiles(f"{family}/{x}") for x in xs))
        plt.plot(xs, middle, marker="o", label=label)
        plt.fill_between(xs, low, high, alpha=0.2)
    plt.xscale("symlog", linthresh=1)
    plt.xlim(left=0)
    plt.ylim(bottom=0)
    plt.xlabel(axis)
    plt.ylabel("ns an operation, two threads")
    plt.legend()
    save(path)


def draw_all(results: Results, folder: Path) -> None:
    plt.switch_backend("svg")
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "cnt", "font.size": 10,
                         "axes.spines.top": False, "axes.spines.right": False})
    peers(results, folder / "peers.svg")
    curves(results, folder / "room.svg", {"room/quota": "cnt_quota", "room/exact": "cnt_exact",
                                          "room/cas_word": "one shared CAS word"}, "free units")
    curves(results, folder / "threshold.svg", {"threshold": "cnt_sloppy"}, "threshold")
