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
MAP_ENTRY = re.compile(r"^ \* +(\d+\. [A-Za-z ]+?)  +\S", re.MULTILINE)
LIST_ENTRY = re.compile(r"^ \* +\[([a-z0-9-]+)\] +[^\s\[][^\[\n]*$", re.MULTILINE)
PRIVATE = re.compile(r"\bcnt_impl_\w*", re.IGNORECASE)
SETTING = re.compile(r"^ \* {5}(CNT_\w+)", re.MULTILINE)
SYMBOL_LIST = "CNT_IMPL_EACH_PRIVATE_SYMBOL"  # renames symbols, before they are declared
TELLS_OF_A_FORK = re.compile(r"fork(?!_generation)|process_id|getpid", re.IGNORECASE)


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
        elif word in ("define", "include") and rest[0].text != SYMBOL_LIST:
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
    if MAP_ENTRY.findall(header.intro) != [chapter.title for chapter in header.chapters]:
        yield Finding(1, "the map does not list exactly the chapters, in order")
    tags = [section.tag for section in header.sections]
    for tag, first, _ in header.sections:
        if tag and tags.count(tag) > 1:
            yield Finding(first, "shares its tag with another section")
        if tag and not any(chapter.first < first for chapter in header.chapters):
            yield Finding(first, "is in no chapter")


def chapters(header: Header) -> Iterator[Finding]:
    for title, first, last, opening in header.chapters:
        listed = LIST_ENTRY.findall(opening)
        sections = [section for section in header.sections if first < section.first <= last]
        tags = [section.tag for section in sections]
        if not re.search(r"^ \* \w", opening, re.MULTILINE):
            yield Finding(first, f"chapter {title} has no paragraph on its design")
        for section in sections:
            if section.tag not in listed:
                yield Finding(section.first, "has no line of its own in its chapter's list")
        for tag in set(listed) - set(tags):
            yield Finding(first, f"chapter {title} lists [{tag}], which is no section of it")
        if set(listed) == set(tags) and listed != tags:
            yield Finding(first, f"chapter {title} lists its sections out of order")


def the_reference(header: Header) -> Iterator[Finding]:
    """The first chapter has every public function and macro, and not even a comment on the rest."""
    end = header.chapters[0].last if header.chapters else 0
    for number, text in enumerate(header.lines[:end], 1):
        for name in PRIVATE.findall(text):
            yield Finding(number, f"names {name}, which is private, in the reference")
    mentioned = set(re.findall(r"\w+", "\n".join(header.lines[:end])))
    for name, line, kind, internal in header.definitions:
        public = name.lower().startswith("cnt_") and not PRIVATE.match(name) and not internal
        if public and kind in (Kind.FUNCTION, Kind.MACRO) and name not in mentioned:
            yield Finding(line, f"defines {name}, which the reference does not mention")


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
    """A section may define a function that is named for a fork, for [fork] to call. It may
    also compare fork generations, which only [fork] advances."""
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
                yield Finding(line, f"tests {name} outside the platform's sections")


def is_platform(header: Header, line: int) -> bool:
    tag = header.section_at(line).tag
    return tag in ("config", "compiler", "cpu") or tag.startswith("os-")


def check(text: str, hook_list: str) -> list[str]:
    header = read(text)
    hooks = set(re.findall(r"^\[([a-z0-9-]+)\] +(\w+)", hook_list, re.MULTILINE))
    needed = set()
    report = []
    rules = (order, the_map, chapters, the_reference, lengths, names, forks, conditionals)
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
