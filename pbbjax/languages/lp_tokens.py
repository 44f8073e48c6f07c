"""The words of an LP file."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from pbbjax.languages import source
from pbbjax.languages.source import Fault, quoted

# `\w` lacks the accents and vowel signs that are characters of their own.
_LETTER = r"""\w\u0300-\u036f\u0900-\u0e7f!"\#$%&()?@`'{}|~"""
# An index in brackets is part of a name, whatever it holds.
_NAME = rf"[{_LETTER}](?:\[[^\s\[\]]*+\]|\([^\s()<>=]*+\)|[{_LETTER}.,/]|;(?=\w))*+"
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_GUROBIS_MARK = "\\ LP format - for model browsing"


def _pattern(number: str, sign: str, name: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?P<number>{number})|(?P<arrow><?->)|(?P<sense><=?|=<|>=?|=>|==?)|(?P<sign>{sign})"
        rf"|(?P<name>{name})|(?P<mark>::|[\[\]^*/:])|(?P<other>\S)"
    )


_TOKEN = _pattern(_NUMBER, "[+-]", _NAME)
# Gurobi parts all words by spaces, and writes `flow-a` for one name. `3x` and `-x` could be names
# there too, and match nothing.
_GUROBIS_TOKEN = _pattern(
    rf"{_NUMBER}(?!\S)", r"[+-](?=[\s0-9.]|inf|$)", r"[^\s\[\]<>=:*^/+\-0-9.][^\s:=]*+"
)
_LABEL = re.compile(r"\s*+([^\s:<>=]++)\s*+:(?!:)")


class Token(NamedTuple):
    kind: str  # a group of the pattern, "label", or "end" after the last one
    text: str
    line: int
    indent: int | None  # None unless it starts its line

    def __str__(self) -> str:
        return "the end of the file" if self.kind == "end" else quoted(self.text)


class Tokens:
    """A stream in which one can look ahead."""

    def __init__(self, text: str) -> None:
        self._rest, self._ahead = _tokens(text), deque[Token]()
        self.line = 1  # of the last one taken

    def peek(self, skipped: int = 0) -> Token:
        while len(self._ahead) <= skipped:
            self._ahead.append(next(self._rest))
        return self._ahead[skipped]

    def take(self) -> Token:
        self.line = self.peek().line
        return self._ahead.popleft()

    def take_if(self, text: str) -> bool:
        token = self.peek()
        return token.text.lower() == text and token.kind != "label" and bool(self.take())

    def expect(self, kind: str, what: str) -> Token:
        if self.peek().kind != kind:
            raise self.unexpected(what)
        return self.take()

    def unexpected(self, what: str) -> Fault:
        token = self.peek()
        if token.kind == "arrow":
            return Fault(token.line, source.unsupported("Indicator constraints (->)"))
        return Fault(token.line, f"Expected {what}, but found {token}.")


def _tokens(text: str) -> Iterator[Token]:
    pattern, place = _GUROBIS_TOKEN if _GUROBIS_MARK in text[:1000] else _TOKEN, 1
    for place, whole in source.lines(text):
        line, _, comment = whole.partition("\\")
        after = comment.partition("*\\")[2].strip() if comment.startswith("*") else ""
        if after and not after.startswith("\\"):
            raise Fault(place, "Solvers differ on text after a comment. Give it its own line.")
        indent: int | None = len(line) - len(line.lstrip())
        if label := _LABEL.match(line):
            yield Token("label", label[1], place, indent)
            indent = None
        for found in pattern.finditer(line, label.end() if label else 0):
            if found.lastgroup == "other":
                hint = " The format is CPLEX's, not lp_solve's." * (found[0] == ";")
                hint += " Put spaces between all words." * (pattern is _GUROBIS_TOKEN)
                raise Fault(place, f"The character {found[0]!a} has no meaning here.{hint}")
            yield Token(str(found.lastgroup), found[0], place, indent)
            indent = None
    while True:
        yield Token("end", "", place, 0)
