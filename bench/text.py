"""Numbers and tables as text."""

from collections.abc import Iterable, Sequence


def number(value: float) -> str:
    """About three significant digits, or a whole number."""
    if abs(value) >= 100 or value == 0:
        return f"{value:,.0f}"
    return f"{value:.{1 if abs(value) >= 10 else 2 if abs(value) >= 0.1 else 3}f}"


def amount(value: float) -> str:
    """As number, but what was counted needs no decimals."""
    return f"{value:,.0f}" if value == round(value) else number(value)


def duration(ns: float, quartiles: Sequence[float] = ()) -> str:
    scale, unit = (1e6, "ms") if ns >= 1e6 else (1e3, "µs") if ns >= 1e3 else (1, "ns")
    spread = "–".join(number(quartile / scale) for quartile in quartiles)
    return f"{number(ns / scale)} {unit}" + (f" ({spread})" if spread else "")


def size(count: float) -> str:
    scale, unit = (2**30, "GiB") if count >= 2**30 else (2**20, "MiB") if count >= 2**20 else (2**10, "KiB")
    return f"{amount(count / scale)} {unit}"


def quantity(note: str, value: float) -> str:
    """In the unit that the end of the note's name gives."""
    if note == "ns" or note.endswith("_ns"):
        return duration(value)
    return size(value) if note.endswith("_bytes") else amount(value)


def table(head: Sequence[str], rows: Iterable[Sequence[str]], padded: bool = False) -> str:
    """Leaves out the columns that are empty in every row."""
    body = list(rows)
    kept = [i for i in range(len(head)) if any(row[i] for row in body)]
    lines = [head, ["---"] * len(head), *body]
    widths = [max(len(line[i]) for line in lines) * padded for i in range(len(head))]
    return "\n".join("| " + " | ".join(line[i].ljust(widths[i]) for i in kept) + " |"
                     for line in lines)
