"""Makes gdb print the values of cnt's counters, in a core dump or a stopped process.

    $ gdb -x cnt_gdb.py ./server core
    (gdb) print requests
    $1 = 1042
    (gdb) print memory
    $2 = 4096 of 1073741824
    (gdb) print/r requests          # the members, as without this file

It knows cnt_stat, cnt_eventual, cnt_sloppy, cnt_striped, cnt_gauge, cnt_approx, cnt_exact,
cnt_signal and cnt_quota, also as members and in a cnt_owned. It reads memory and calls no function.

Compile the file that defines CNT_IMPLEMENTATION with -g. The layouts that this script reads are
private, so take it from the same version as cnt.h. If a thread was stopped while it moved units
between words, in a limit's slow path or a draining cnt_eventual's pass, the value can be off by
those units.
"""

# The module gdb exists only inside gdb.
# mypy: disable-error-code="import"

from __future__ import annotations

from typing import Callable, Iterator

import gdb

# Macros of cnt.h, which debugging information leaves out. Each is CNT_IMPL_ and this name.
LEAST_SLOT = 1 << 46
ATOMIC = 1 << 28
FOLDING = 1
MARKED = 1 << 63
LOCKED = 0x100
CLOSED = 0x04
UNDECIDED = (1 << 64) - 1
FLAG_BITS = 9
WORD_BITS = 27
HALF = (1 << 32) - 1
MCAS_STATE = 3
MCAS_COMMITTED = 2
RESERVES = 0

LIMIT_MAX = 1 << 62


def at(address: int, name: str) -> gdb.Value:
    """The object of one of cnt's private types at an address."""
    try:
        pointer = gdb.lookup_type(name).pointer()
    except gdb.error:
        raise gdb.error("compile cnt's implementation with -g") from None
    return gdb.Value(address).cast(pointer).dereference()


def elements(array: gdb.Value) -> Iterator[gdb.Value]:
    return (array[i] for i in range(array.type.range()[1] + 1))


def chain(first: int, follow: Callable[[int], int]) -> Iterator[int]:
    """The addresses in a linked list, which a crash may have damaged."""
    seen = set()
    while first:
        if first in seen:
            raise gdb.error("a list has a cycle")
        seen.add(first)
        yield first
        first = follow(first)


def runtime_of(place: gdb.Value) -> gdb.Value:
    return at(int(place["home"]) & ~63, "cnt_impl_runtime")


def thread_total(place: gdb.Value) -> int:
    """Adds up a counter's first word in the blocks of all threads, live or ended: see [walk]."""
    slot = int(place["slot"])
    if slot < LEAST_SLOT:
        return 0
    address = int(runtime_of(place)["open"]["roster"]) & ~FOLDING
    if not address:
        return 0
    roster, offset = at(address, "cnt_impl_roster"), slot % ATOMIC
    entries = (roster["entries"][i] for i in range(int(roster["count"])))
    return sum(int(at(int(entry["block"]) + offset, "cnt_impl_word"))
               for entry in entries if offset < int(entry["size"]))


def signed(total: int) -> str:
    return str((total + (1 << 63)) % (1 << 64) - (1 << 63))


def show_stat(c: gdb.Value) -> str:
    return signed(thread_total(c["place"]) + int(c["shared"]) - int(c["baseline"]))


def show_eventual(c: gdb.Value) -> str:
    return show_stat(c["sum"])


def show_sloppy(c: gdb.Value) -> str:
    return signed(thread_total(c["place"]) + int(c["shared"]))


def show_striped(c: gdb.Value) -> str:
    total = sum(int(line["plain"]) + int(line["word"]) for line in elements(c["stripes"]))
    return signed(total - int(c["stripes"][0]["taken"]))


def show_gauge(c: gdb.Value) -> str:
    return signed(int(c["word"]))


def word_of(level: gdb.Value) -> int:
    """A level's word, read through the mark of a multi-word CAS: see [mcas]."""
    word = int(level["word"])
    if not word & MARKED:
        return word
    descriptor = runtime_of(level["place"])["descriptors"][(word >> FLAG_BITS) % 256]
    committed = int(descriptor["status"]) & MCAS_STATE == MCAS_COMMITTED
    for change in elements(descriptor["changes"]):
        if int(change["address"]) == int(level["word"].address):
            return int(change["after" if committed else "before"])
    raise gdb.error("a mark has no descriptor")


def claim_of(level: gdb.Value, word: int, quota: bool) -> int:
    """The value, plus the spare of every reserve: see [level]."""
    if word & LOCKED:
        return int(level["ledger"]["claim"])
    spare = word >> FLAG_BITS + (0 if quota else WORD_BITS)
    return int(level["ceiling"]) - 1 - spare if word else 0


def spare_of(cell: gdb.Value, packed: bool) -> int:
    """What a thread has reserved and not used: see [reserve]."""
    if not int(cell["size"]):
        return 0
    value, last = int(cell["value"]), int(cell["last"])
    if packed:
        return (value >> 32) - (value & HALF)
    return (value if last == UNDECIDED else last) >> 32


def spare_below(level: gdb.Value, packed: bool) -> int:
    """The spare of the reserves in a level and its descendants."""
    def cell(address: int) -> gdb.Value:
        return at(address, "cnt_impl_cell")

    def child(address: int) -> gdb.Value:
        return at(address, "cnt_impl_level")

    ledger = level["ledger"]
    cells = chain(int(ledger["cells"]), lambda address: int(cell(address)["next"]))
    children = chain(int(ledger["below"][RESERVES]["first"]),
                     lambda address: int(child(address)["ledger"]["below"][RESERVES]["next"]))
    return (sum(spare_of(cell(address), packed) for address in cells) +
            sum(spare_below(child(address), packed) for address in children))


def show_limit(c: gdb.Value, quota: bool = False, packed: bool = False) -> str:
    level = c["core"]
    word, limit = word_of(level), int(level["limit"])
    value = max(0, claim_of(level, word, quota) - spare_below(level, packed))
    bound = "unlimited" if limit == LIMIT_MAX else limit
    return f"{value} of {bound}" + (", closed" if word & CLOSED else "")


SHOW: dict[str, Callable[[gdb.Value], str]] = {
    "cnt_stat": show_stat,
    "cnt_eventual": show_eventual,
    "cnt_sloppy": show_sloppy,
    "cnt_striped": show_striped,
    "cnt_gauge": show_gauge,
    "cnt_approx": show_limit,
    "cnt_signal": show_limit,
    "cnt_exact": lambda c: show_limit(c, packed=True),
    "cnt_quota": lambda c: show_limit(c, quota=True),
}


class Printer:
    def __init__(self, value: gdb.Value, show: Callable[[gdb.Value], str]) -> None:
        self.value, self.show = value, show

    def to_string(self) -> str:
        try:
            return self.show(self.value)
        except gdb.error as error:
            return f"<unreadable counter: {error}>"


def find_printer(value: gdb.Value) -> Printer | None:
    kind = value.type.strip_typedefs()
    if (kind.tag or "").startswith("cnt_owned<"):
        kind = kind.template_argument(0).strip_typedefs()
        value = value.cast(kind)
    show = SHOW.get(kind.tag or "")
    return Printer(value, show) if show else None


gdb.pretty_printers.append(find_printer)
