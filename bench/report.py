"""What bench/run does once the benchmarks are built: report.py BUILD [check | PATTERN]."""

import re
import sys
from pathlib import Path

import tables
from measure import Results, measure

DOCS = Path(__file__).resolve().parent.parent / "docs"


def publish(results: Results) -> None:
    import plots  # only this needs matplotlib

    folder = DOCS / "results"
    folder.mkdir(exist_ok=True)
    results.save(folder / "raw.csv")
    plots.draw_all(results, folder)
    made = tables.all_tables(results)
    for page in (DOCS / "benchmarks.md", DOCS.parent / "README.md"):
        text = re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->",
                      lambda found: f"<!-- {found[1]} -->\n{made[found[1]]}\n<!-- end -->",
                      page.read_text(encoding="utf-8"), flags=re.DOTALL)
        page.write_text(text, encoding="utf-8")
    print(made["machine"], made["targets"], "All tables are in docs/benchmarks.md.", sep="\n\n")


def main(build: str, only: str = "") -> None:
    brief = only == "check"
    results = measure(Path(build), "" if brief else only, brief)
    if not results.samples:
        raise SystemExit(f"No benchmark matches {only!r}.")
    if brief:
        runs = {(name, threads) for name, threads, _ in results.samples}
        print(f"{len(runs)} passed, 0 failed")
    elif only:
        print(tables.table(["benchmark", "threads", "figure", "median"],
                           ([*key, tables.number(results.median(*key))] for key in sorted(results.samples))))
    else:
        publish(results)


if __name__ == "__main__":
    main(*sys.argv[1:])
