"""Reads cnt.h without preprocessing it, so that the code of every #if branch is seen."""

import copy
import re
from dataclasses import dataclass, field
from enum import Enum
from typing import Iterator, NamedTuple

TAG = re.compile(r"/\* \[([a-z0-9-]+)\]")
CHAPTER = re.compile(r"/\* Chapter (\d+\. [A-Za-z ]+?) =")
TOKEN = re.compile(
    r"""(?P<blank> /\*.*?\*/ | //[^\n]* | \\\n | [^\S\n]+ )
      | "(?:\\.|[^"\\\n])*" | '(?:\\.|[^'\\\n])*' | \w+ | -> | && | \|\| | \#\# | .""",
    re.DOTALL | re.VERBOSE,
)
CONDITIONALS = ("if", "ifdef", "ifndef", "elif")
TAG_KEYWORDS = ("struct", "union", "enum")


class Token(NamedTuple):
    text: str
    line: int

    def is_name(self) -> bool:
        return self.text.isidentifier()


class Kind(Enum):
    MACRO = "macro"
    FUNCTION = "function"
    OBJECT = "object"
    TYPE = "type"
    ENUMERATOR = "enumerator"
    DECLARATION = "declaration"  # a prototype, or an extern object


class Definition(NamedTuple):
    name: str  # a tag is "struct name"
    line: int
    kind: Kind
    internal: bool = False  # a function that is static, and not inline


class Section(NamedTuple):
    tag: str
    first: int
    last: int


class Chapter(NamedTuple):
    title: str  # with its number
    first: int
    last: int
    opening: str  # its first comment


class Directive(NamedTuple):
    word: str
    rest: list[Token]
    inside: list[Token]  # the conditions of the #if groups around it, in all earlier branches


@dataclass
class Header:
    lines: list[str]
    chapters: list[Chapter]
    sections: list[Section]
    definitions: list[Definition] = field(default_factory=list)
    directives: list[Directive] = field(default_factory=list)
    code: list[Token] = field(default_factory=list)  # all that is in no directive

    @property
    def intro(self) -> str:
        return "\n".join(self.lines[: self.sections[0].last])

    def section_at(self, line: int) -> Section:
        return next(section for section in self.sections if line <= section.last)


def logical_lines(text: str) -> Iterator[list[Token]]:
    line = 1
    tokens: list[Token] = []
    for match in TOKEN.finditer(text + "\n"):
        if match[0] == "\n":
            if tokens:
                yield tokens
            tokens = []
        elif not match["blank"]:
            tokens.append(Token(match[0], line))
        line += match[0].count("\n")


def without_decoration(head: list[Token]) -> list[Token]:
    """Drops attributes, assembler names and macros in capitals, each with its arguments."""
    kept: list[Token] = []
    depth, dropped = 0, False
    for token in head:
        if depth or (dropped and token.text == "("):
            depth += {"(": 1, ")": -1}.get(token.text, 0)
            dropped = False
            continue
        dropped = token.text.startswith(("__", "CNT_")) or token.text in (
            "_Atomic",
            "_Alignas",
            "alignas",
            "_Static_assert",
            "static_assert",
        )
        if not dropped:
            kept.append(token)
    return kept


def without_template_parameters(head: list[Token]) -> list[Token]:
    if not head or head[0].text != "template":
        return head
    depth = 0
    for index, token in enumerate(head[1:], 2):
        depth += {"<": 1, ">": -1}.get(token.text, 0)
        if not depth:
            return head[index:]
    return head


def declarators(head: list[Token]) -> Iterator[tuple[Token, bool]]:
    """The names that a declaration introduces, and whether each is a function's."""
    tokens = without_template_parameters(without_decoration(head))
    texts = ["", *(token.text for token in tokens), ";", ";"]
    depth, settled = 0, False
    for token, before, after, later in zip(tokens, texts, texts[2:], texts[3:]):
        depth += {"(": 1, "[": 1, ")": -1, "]": -1}.get(token.text, 0)
        if depth == 0 and token.text == ",":
            settled = False
        if settled or not token.is_name() or before in TAG_KEYWORDS or token.text in TAG_KEYWORDS:
            continue
        function = after == "(" and later != "*"
        plain = depth == 0 and after in (";", ",", "=", "[")
        pointer = depth == 1 and before in ("*", "const") and after in (")", "[")
        if plain or pointer or (function and depth <= 1):
            settled = True
            yield token, function


@dataclass
class Parser:
    """Finds what is defined at file scope, a token at a time."""

    head: list[Token] = field(default_factory=list)  # this declaration, less what is in braces
    braces: list[str] = field(default_factory=list)  # "function", "enum" or "other"
    recent: list[Token] = field(default_factory=list)
    parentheses: int = 0

    def feed(self, token: Token) -> Iterator[Definition]:
        before = [earlier.text for earlier in self.recent]
        self.parentheses += {"(": 1, ")": -1}.get(token.text, 0)
        if token.text == "{":
            yield from self.open_brace(before)
        elif token.text == "}":
            if not self.braces or self.braces.pop() == "function":
                self.head = []
        elif self.braces:
            listed = self.braces[-1] == "enum" and before[-1] in "{," and not self.parentheses
            if listed and "function" not in self.braces:
                yield Definition(token.text, token.line, Kind.ENUMERATOR)
        elif token.text == ";":
            yield from self.declared()
            self.head = []
        else:
            self.head.append(token)
        self.recent = [*self.recent[-1:], token]

    def open_brace(self, before: list[str]) -> Iterator[Definition]:
        if before[0] == "extern":  # extern "C" opens no scope
            self.head = []
            return
        words = [token.text for token in self.head]
        functions = [name for name, function in declarators(self.head) if function]
        if functions and not self.braces:
            internal = "static" in words and "inline" not in words
            yield Definition(functions[0].text, functions[0].line, Kind.FUNCTION, internal)
            self.braces.append("function")
            return
        if before[0] in TAG_KEYWORDS and "function" not in self.braces:
            yield Definition(" ".join(before), self.recent[1].line, Kind.TYPE)
        if not self.braces:
            self.head.append(Token("{}", self.recent[1].line))
        self.braces.append("enum" if "enum" in before else "other")

    def declared(self) -> Iterator[Definition]:
        words = [token.text for token in self.head]
        for name, function in declarators(self.head):
            if "typedef" in words:
                kind = Kind.TYPE
            elif "__asm__" in words:  # our name for a symbol of the C library
                kind = Kind.FUNCTION if function else Kind.OBJECT
            else:
                kind = Kind.DECLARATION if function or "extern" in words else Kind.OBJECT
            yield Definition(name.text, name.line, kind)


def find_sections(text: str) -> list[Section]:
    """The introduction and the opening of each chapter are sections too, whose tag is empty."""
    lines = text.splitlines()
    starts = [("", 1)]
    for number, line in enumerate(lines, 1):
        if (tag := TAG.match(line)) or CHAPTER.match(line):
            starts.append((tag[1] if tag else "", number))
    ends = [first - 1 for _, first in starts[1:]] + [len(lines)]
    return [Section(tag, first, last) for (tag, first), last in zip(starts, ends)]


def find_chapters(text: str, sections: list[Section]) -> list[Chapter]:
    lines = text.splitlines()
    openings = [(s, title[1]) for s in sections if (title := CHAPTER.match(lines[s.first - 1]))]
    ends = [opening.first - 1 for opening, _ in openings[1:]] + [len(lines)]
    return [
        Chapter(title, opening.first, last, "\n".join(lines[opening.first : opening.last]))
        for (opening, title), last in zip(openings, ends)
    ]


def read(text: str) -> Header:
    """Raises ValueError if braces or #if groups do not pair up, as then names would be missed."""
    sections = find_sections(text)
    header = Header(text.splitlines(), find_chapters(text, sections), sections)
    parser = Parser()
    groups: list[tuple[Parser, list[Token]]] = []  # each branch starts where its #if did
    for tokens in logical_lines(text):
        if tokens[0].text != "#":
            header.code += tokens
            for token in tokens:
                header.definitions += parser.feed(token)
            continue
        word, rest = tokens[1].text, tokens[2:]
        header.directives.append(Directive(word, rest, [t for _, test in groups for t in test]))
        if word == "define":
            header.definitions.append(Definition(rest[0].text, rest[0].line, Kind.MACRO))
        elif word in ("if", "ifdef", "ifndef"):
            groups.append((copy.deepcopy(parser), list(rest)))
        elif word in ("elif", "else", "endif") and not groups:
            raise ValueError(f"line {tokens[0].line}: #{word} without #if")
        elif word in ("elif", "else"):
            parser = copy.deepcopy(groups[-1][0])
            groups[-1][1].extend(rest)
        elif word == "endif":
            groups.pop()
    if groups or parser.braces or parser.parentheses:
        raise ValueError("an #if, a brace or a parenthesis is never closed")
    return header
