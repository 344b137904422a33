"""Finds the ordered operations of the limits, the pool and the folding of blocks in cnt.h."""

import re
from collections import Counter
from typing import Iterator, NamedTuple

CHAPTERS = {"Limits", "Pool"}
SECTIONS = {"fast-limit", "fast-pool", "walk", "fold"}
FUNCTIONS = {"cnt_impl_block_end_reserves"}
HALVES = {"ACQUIRE": 1, "RELEASE": 2}  # as in model_order

LANDMARK = re.compile(r"^/\* Chapter \d+\. (?P<chapter>[\w ]+) =|^/\* \[(?P<section>[\w-]+)\]"
                      r"|^(?=\w)[^;{}=\n]*?\b(?P<function>cnt_\w+)\("
                      r"|\bCNT_IMPL_(?P<operation>LOAD|STORE|ADD|SWAP|CAS)\(", re.M)


class Order(NamedTuple):
    """The acquire half or the release half of one operation."""

    name: str  # which does not depend on where the function is
    setting: str  # the line of CNT_MODEL_RELAX that drops it: see orders.h


def arguments(text: str, start: int) -> tuple[list[str], int]:
    """The arguments of the call whose bracket opens before `start`, and where it ends."""
    found, depth = [], 0
    for at in range(start, len(text)):
        depth += (text[at] in "([") - (text[at] in ")]")
        if depth < 0 or (text[at] == "," and not depth):
            found.append(" ".join(text[start:at].split()))
            start = at + 1
        if depth < 0:
            break
    return found, start


def operations(header: str) -> Iterator[tuple[str, re.Match[str]]]:
    """Each operation that is in scope, with the name of its function."""
    place = {"chapter": "", "section": "", "function": ""}
    for match in LANDMARK.finditer(header):
        if not match["operation"]:
            place.update((key, value) for key, value in match.groupdict().items() if value)
        elif (place["chapter"] in CHAPTERS or place["section"] in SECTIONS
              or place["function"] in FUNCTIONS):
            yield place["function"], match


def find_orders(header: str) -> list[Order]:
    orders = []
    seen: Counter[str] = Counter()
    for function, match in operations(header):
        found, end = arguments(header, match.end())
        operation = f"{match['operation']} {found[0]}"
        first, last = (header.count("\n", 0, at) + 1 for at in (match.start(), end))
        for half, bit in HALVES.items():
            if match["operation"] in ("SWAP", "CAS") or found[-1] == half:
                name = f"{function}: {half.lower()} of {operation}"
                seen[name] += 1
                orders.append(Order(name + (f" #{seen[name]}" if seen[name] > 1 else ""),
                                    f"{first} {last} {bit} {operation}"))
    return orders
