"""rules.py HEADER HOOKS: prints each place where the header breaks a rule of its architecture.

It goes by names. So it does not see a member of another section's struct, a name that is pasted
together with ##, or a call through a pointer.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Iterator, NamedTuple

from header import CONDITIONALS, TAG_KEYWORDS, Definition, Header, Kind, Token, read

MOST_LINES = 400
MAP_ENTRY = re.compile(r"^ \* +\[([a-z0-9-]+)\] +[^\s\[][^\[\n]*$", re.MULTILINE)
SETTING = re.compile(r"^ \* {5}(CNT_\w+)", re.MULTILINE)
TELLS_OF_A_FORK = re.compile(r"fork|process_id|getpid", re.IGNORECASE)


class Finding(NamedTuple):
    line: int
    message: str
    name: str = ""  # a hook of this name excuses it


def definitions_by_name(header: Header) -> dict[str, list[Definition]]:
    found: dict[str, list[Definition]] = defaultdict(list)
    for definition in header.definitions:
        if definition.kind != Kind.DECLARATION:
            found[definition.name].append(definition)
    return found


def uses(header: Header) -> Iterator[Token]:
    """Each name but those being defined or declared, and the tags of opaque pointers."""
    introduced = {(definition.name, definition.line) for definition in header.definitions}
    settings = SETTING.findall(header.intro)  # the user defines these, before any section
    runs = [header.code]
    for word, rest, _ in header.directives:
        if word in CONDITIONALS:
            runs.append([token for token in rest if token.text not in settings])
        elif word in ("define", "include"):
            runs.append(rest)
    for tokens in runs:
        texts = ["", *(token.text for token in tokens), ""]
        for token, before, after in zip(tokens, texts, texts[2:]):
            if not token.is_name() or (token.text, token.line) in introduced:
                continue
            if before not in TAG_KEYWORDS:
                yield token
            elif after != "*" and (after, token.line) not in introduced:
                yield Token(f"{before} {token.text}", token.line)


def order(header: Header) -> Iterator[Finding]:
    """Where #if branches in several sections define a name, all must be above its use."""
    defined = definitions_by_name(header)
    tests = (rest for word, rest, _ in header.directives if word in CONDITIONALS)
    boundary = min(t.line for test in tests for t in test if t.text == "CNT_IMPLEMENTATION")
    declared = {d.name: d.line for d in reversed(header.definitions) if d.kind == Kind.DECLARATION}
    for name, line in uses(header):
        if name not in defined:
            continue
        here = header.section_at(line)
        lines = [definition.line for definition in defined[name]]
        if line < boundary and name in declared:  # the interface needs only the prototype
            lines = [declared[name], *(number for number in lines if number < boundary)]
        elif is_platform(header, line) and any(here.first <= n <= here.last for n in lines):
            continue  # each system has its own
        if max(lines) > here.last:
            below = header.section_at(max(lines)).tag
            yield Finding(line, f"uses {name}, which [{below}] defines below it", name)


def the_map(header: Header) -> Iterator[Finding]:
    listed = MAP_ENTRY.findall(header.intro)
    tags = [section.tag for section in header.sections[1:]]
    for section in header.sections[1:]:
        if section.tag not in listed:
            yield Finding(section.first, "has no line of its own in the map")
        if tags.count(section.tag) > 1:
            yield Finding(section.first, "shares its tag with another section")
    for tag in listed:
        if tag not in tags:
            yield Finding(1, f"the map lists [{tag}], which is no section")
    if set(listed) == set(tags) and listed != tags:
        yield Finding(1, "the map is not in the order of the sections")


def lengths(header: Header) -> Iterator[Finding]:
    for _, first, last in header.sections:
        if last - first + 1 > MOST_LINES:
            yield Finding(first, f"has {last - first + 1} lines, which is over {MOST_LINES}")


def names(header: Header) -> Iterator[Finding]:
    for name, line, kind, internal in header.definitions:
        public = name.startswith("cnt_") and not name.startswith("cnt_impl_") and not internal
        if kind != Kind.FUNCTION or public:
            continue
        prefixes = [f"cnt_impl_{word}_" for word in header.section_at(line).tag.split("-")]
        if not name.startswith(tuple(prefixes)):
            yield Finding(line, f"{name} does not begin with {' or '.join(prefixes)}")


def forks(header: Header) -> Iterator[Finding]:
    """A section may define a function that is named for a fork, for [fork] to call."""
    state = [Token(d.name, d.line) for d in header.definitions if d.kind == Kind.OBJECT]
    for name, line in [*uses(header), *state]:
        tag = header.section_at(line).tag
        if TELLS_OF_A_FORK.search(name) and tag != "fork" and not tag.startswith("os-"):
            yield Finding(line, f"uses {name}, but only [fork] tests for a fork", name)


def conditionals(header: Header) -> Iterator[Finding]:
    """Others may test the language, a setting, or a feature: CNT_HAS_* or CNT_IMPL_HAS_*."""
    of_the_system = {"CNT_PORTABLE"}

    def systemic(tokens: list[Token]) -> list[Token]:
        return [
            token
            for token in tokens
            if token.text in of_the_system
            or (token.is_name() and not re.match(r"CNT_|defined$|__cplusplus$", token.text))
        ]

    for word, rest, inside in header.directives:
        if word == "define":
            name = rest[0].text
            platform = is_platform(header, rest[0].line)
            derived = systemic(inside) or (platform and systemic(rest[1:]))
            if derived and re.match("CNT_IMPL_(?!HAS_)", name):
                of_the_system.add(name)
        elif word in CONDITIONALS and not is_platform(header, rest[0].line):
            for name, line in systemic(rest):
                yield Finding(line, f"tests {name} outside [compiler], [cpu] and [os-*]")


def is_platform(header: Header, line: int) -> bool:
    tag = header.section_at(line).tag
    return tag in ("compiler", "cpu") or tag.startswith("os-")


def check(text: str, hook_list: str) -> list[str]:
    header = read(text)
    hooks = set(re.findall(r"^\[([a-z0-9-]+)\] +(\w+)", hook_list, re.MULTILINE))
    needed = set()
    report = []
    rules = (order, the_map, lengths, names, forks, conditionals)
    for line, message, name in sorted({found for rule in rules for found in rule(header)}):
        tag = header.section_at(line).tag
        if (tag, name) in hooks:
            needed.add((tag, name))
        else:
            report.append(f"cnt.h:{line}: " + (f"[{tag}] {message}" if tag else message))
    return report + [f"hooks.txt: [{tag}] needs no {name}" for tag, name in sorted(hooks - needed)]


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        findings = check(*(Path(path).read_text(encoding="utf-8") for path in sys.argv[1:]))
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
    sys.exit("\n".join(findings) or 0)
