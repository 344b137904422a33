"""Puts a run's results in their places under a project's root."""

import re
import sys
from pathlib import Path

from catalog import Table
from page import Page, slug
from results import Results


def raw_path(root: Path, processor: str) -> Path:
    return root / "docs" / "results" / slug(processor) / "raw.csv"


def fill(path: Path, mark: str, text: str) -> None:
    """Replaces what stands between <!-- mark --> and <!-- end -->."""
    filled, places = re.subn(f"(?<=<!-- {mark} -->\n).*?(?=<!-- end -->)", lambda _: text + "\n",
                             path.read_text(encoding="utf-8"), flags=re.DOTALL)
    if not places:
        raise SystemExit(f"{path} has no <!-- {mark} --> and <!-- end -->.")
    path.write_text(filled, encoding="utf-8")


def index(folder: Path) -> str:
    machines = [Results.load(raw).machine for raw in sorted(folder.glob("*/raw.csv"))]
    return "\n".join(f"- [{m['processor']}](results/{slug(m['processor'])}.md): cnt {m['version']}, "
                     f"{m['compiler']}, {m['cores']} cores" for m in machines)


def publish(results: Results, tables: list[Table], root: Path) -> None:
    """Keeps the raw data first, so that a fault in the rest does not cost the run."""
    raw = raw_path(root, results.machine["processor"])
    raw.parent.mkdir(parents=True, exist_ok=True)
    results.save(raw)

    import plots  # only this needs matplotlib

    folder, page = raw.parent.parent, Page(Results.load(raw), tables)
    for old in raw.parent.glob("*.svg"):
        old.unlink()
    for table in filter(page.plot, page.tables):
        plots.draw(page.results, table, folder / page.plot(table))
    path = folder / f"{page.name}.md"
    path.write_text(page.text(), encoding="utf-8")
    fill(root / "docs" / "benchmarks.md", "results", index(folder))
    fill(root / "README.md", "headline", page.headline())

    for _, row in page.losses():
        if not row.cause:
            print(f"{row.name} loses to {row.baseline}, and its ROW has no cause.", file=sys.stderr)
    for name in page.unlisted():
        print(f"{name} is in no ROW.", file=sys.stderr)
    print(page.headline(), f"All tables are in {path}.", sep="\n\n")
