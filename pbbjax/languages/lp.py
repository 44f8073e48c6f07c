"""LP files in CPLEX's format, with the section for several objectives that Gurobi also writes."""

import itertools
import math
import re
from pathlib import Path

from pbbjax.graph.nodes import names
from pbbjax.languages import source
from pbbjax.languages.algebraic import Algebraic
from pbbjax.languages.functions import Row
from pbbjax.languages.lp_tokens import Token, Tokens
from pbbjax.languages.source import Fault, quoted

_SPELLINGS = {
    "Minimize": "min, minimize, minimise, minimum",
    "Maximize": "max, maximize, maximise, maximum",
    "Subject To": "subject to, such that, st, st., s.t., s.t",
    "Lazy Constraints": "lazy constraints",
    "Bounds": "bounds, bound",
    "Generals": "generals, general, gen, integers, integer",
    "Binaries": "binaries, binary, bin",
    "End": "end",
    # These may only be empty.
    "Semi-continuous variables": "semi - continuous, semi-continuous, semis, semi",
    "Semi-integer variables": "semi - integer, semi-integer",
    "Special ordered sets (SOS)": "sos",
    "User cuts": "user cuts",
    "General constraints": "general constraints, general constraint, gencons, g.c.",
    "Piecewise-linear objectives (PWLObj)": "pwlobj",
    "Piecewise-linear constraints (PWL)": "pwl",
    "Scenarios": "scenario",
}
_HEADINGS = {
    tuple(spelling.split()): section
    for section, spellings in _SPELLINGS.items()
    for spelling in spellings.split(",")
}
_FIRST_WORDS = {words[0] for words in _HEADINGS}
_WORD = re.compile(r"[A-Za-z.]{3,}")
_SETTINGS = names("priority weight abstol reltol")
_INFINITIES = names("inf infinity")


def parse(path: Path) -> Algebraic:
    tokens = Tokens(source.text(source.contents(path)))
    try:
        return _Reader(tokens).read()
    except Fault:
        raise
    except ValueError as error:
        raise Fault(tokens.line, str(error)) from None


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens, self._model = tokens, Algebraic()
        self._section, self._indent = "", 0  # the last heading, and how far it was indented
        self._labels: set[tuple[str, bool]] = set()  # with whether each is an objective's
        self._binaries: list[int] = []

    def read(self) -> Algebraic:
        tokens, model = self._tokens, self._model
        if self._open() not in ("Minimize", "Maximize"):
            raise Fault(tokens.peek().line, "An LP file starts with Minimize or Maximize.")
        self._objectives(maximize=self._section == "Maximize")
        readers = dict.fromkeys(("Subject To", "Lazy Constraints"), self._constraint)
        readers |= {"Bounds": self._bound, "Generals": self._whole, "Binaries": self._whole}
        while (before := self._section) != "End":
            if tokens.peek().kind == "end":
                raise Fault(tokens.peek().line, "The file ends without End. Is it cut short?")
            if section := self._open():
                follows_objective = before in ("Minimize", "Maximize")
                if section in ("Minimize", "Maximize") or (
                    section == "Subject To" and not follows_objective
                ):
                    raise ValueError(f"The heading {section} cannot come after {before}.")
            elif before in readers:
                readers[before]()
            else:
                raise Fault(tokens.peek().line, source.unsupported(before))
        tokens.expect("end", "nothing after End")
        for j in self._binaries:
            model.lower[j], model.upper[j] = max(model.lower[j], 0.0), min(model.upper[j], 1.0)
        self._name_the_rest()
        return model

    def _heading(self) -> tuple[str, int] | None:
        """The section that starts here, and the number of its words.

        A variable may have a heading's name. Then the layout has to say which is meant.
        """
        tokens, first = self._tokens, self._tokens.peek()
        if first.indent is None or first.text.lower() not in _FIRST_WORDS:
            return None
        line = [first]
        while len(line) < 4 and tokens.peek(len(line)).indent is None:
            line.append(tokens.peek(len(line)))
        words = tuple(token.text.lower() for token in line)
        count = next((count for count in (3, 2, 1) if words[:count] in _HEADINGS), 0)
        if not count:
            return None
        section, count = _HEADINGS[words[:count]], min(count, len(words))
        if count > 1:
            return section, count + (words[count:] == (":",))
        if first.kind == "label":
            if len(line) == 1 and self._section not in ("Minimize", "Maximize"):
                raise Fault(first.line, f"Write the heading {first} without a colon.")
            return None
        if self._section and len(line) > 1 and (line[1].kind == "sense" or words[1] == "free"):
            return None
        if first.text in self._model.columns:
            if first.indent > self._indent or (len(line) > 1 and line[1].kind == "sign"):
                return None
            is_last = section == "End" and tokens.peek(1).kind == "end"
            if self._section in ("Generals", "Binaries") and not is_last:
                raise Fault(first.line, f"{first} is both a variable and a heading. Rename it.")
        return section, 1

    def _open(self) -> str | None:
        if (found := self._heading()) is None:
            return None
        self._section, self._indent = found[0], self._tokens.peek().indent or 0
        for _ in range(found[1]):
            self._tokens.take()
        return self._section

    def _at_section_end(self) -> bool:
        return self._tokens.peek().kind == "end" or self._heading() is not None

    def _at_label(self) -> bool:
        first = self._tokens.peek()
        return first.kind == "label" or (first.kind == "name" and self._tokens.peek(1).text == ":")

    def _new_row(self, maximize: bool | None = None) -> Row:
        name = ""
        if self._at_label():
            name = self._tokens.take().text
            self._tokens.take_if(":")
            if (name, maximize is None) in self._labels:
                raise ValueError(f"Two rows are called {quoted(name)}. Give each its own name.")
            self._labels.add((name, maximize is None))
        return self._model.add(Row(name, maximize=maximize))

    def _objectives(self, maximize: bool) -> None:
        tokens = self._tokens
        for count in (1, 3):
            opening = "".join(tokens.peek(i).text for i in range(count)).lower()
            for _ in range(count * (opening in ("multi-objectives", "multi-objective"))):
                tokens.take()
        while not self._at_section_end():
            row = self._new_row(maximize)
            while tokens.peek().text.lower() in _SETTINGS and tokens.peek(1).text == "=":
                setting, _, value = tokens.take().text.lower(), tokens.take(), self._value()
                if setting == "weight":  # a negative one turns the sense round
                    row.maximize = maximize != (value < 0)
            self._expression(row)
            if not (self._at_section_end() or self._at_label()):
                raise tokens.unexpected("+, - or Subject To")

    def _constraint(self) -> None:
        """`terms <= number`, or `number <= terms <= number`."""
        tokens, row = self._tokens, self._new_row()
        first = self._value_ahead(0)
        is_range = bool(first) and tokens.peek(first).kind == "sense"
        if is_range and (second := self._value_ahead(first + 1)):
            is_range = tokens.peek(first + 1 + second).indent is None
        opening = None
        if is_range:
            value, opening = self._value(), _sense(tokens.take())
            row.lower, row.upper = _limited(row.lower, row.upper, -opening, value)
        self._expression(row)
        sense = _sense(tokens.expect("sense", "+, -, <=, >= or ="))
        if opening is not None and opening * sense != 1:
            raise ValueError("A range has <= twice or >= twice.")
        row.lower, row.upper = _limited(row.lower, row.upper, sense, self._value())
        if tokens.peek().indent is None and not self._at_label():
            raise tokens.unexpected("a new line after the one number on the right")

    def _bound(self) -> None:
        tokens, model, limits = self._tokens, self._model, list[tuple[int, float]]()
        if self._value_ahead(0):
            value = self._value()
            limits.append((-_sense(tokens.expect("sense", "<=, >= or =")), value))
        j = self._variable()
        if not limits and tokens.take_if("free"):
            limits += [(1, -math.inf), (-1, math.inf)]
        elif not limits or tokens.peek().kind == "sense":
            limits.append((_sense(tokens.expect("sense", "<=, >=, = or free")), self._value()))
        if len(limits) == 2 and limits[0][0] * limits[1][0] != -1:
            raise ValueError("Two bounds have <= twice or >= twice.")
        if tokens.peek().indent is None and tokens.peek(1).kind != "sense":
            raise tokens.unexpected("a new line after the bound")
        for sense, value in limits:
            model.lower[j], model.upper[j] = _limited(model.lower[j], model.upper[j], sense, value)

    def _whole(self) -> None:
        """After a heading that was taken for a variable, all others would get the wrong type."""
        first = self._tokens.peek()
        is_new = first.text not in self._model.columns and _WORD.fullmatch(first.text)
        if is_new and first.indent is not None and first.indent <= self._indent:
            raise Fault(
                first.line, f"{first} is no heading, and no row or bound has this variable."
            )
        self._model.whole[j := self._variable()] = True
        if self._section == "Binaries":
            self._binaries.append(j)

    def _expression(self, row: Row) -> None:
        """Adds terms to the row for as long as signs join them."""
        tokens, model = self._tokens, self._model
        if tokens.peek().kind == "sense" or self._at_section_end() or self._at_label():
            return
        while True:
            factor = self._sign()
            if tokens.take_if("["):
                self._quadratic(row, factor)
            elif tokens.peek().kind != "number":
                model.enter(row, self._variable(), factor)
            else:
                factor *= source.finite(tokens.take().text)
                if tokens.peek().kind == "name" and not (self._heading() or self._at_label()):
                    model.enter(row, self._variable(), factor)
                else:
                    row.terms.append(model.formulae.constant(factor))
            if tokens.peek().kind != "sign":
                return

    def _quadratic(self, row: Row, sign: float) -> None:
        """What follows `[`. An objective has `/ 2` after it, and a constraint may."""
        tokens, products = self._tokens, list[int]()
        while not tokens.take_if("]"):
            if products and tokens.peek().kind != "sign":
                raise tokens.unexpected("+, - or ]")
            factor = sign * self._sign()
            factor *= source.finite(tokens.take().text) if tokens.peek().kind == "number" else 1
            first = second = self._variable()
            if tokens.take_if("*"):
                second = self._variable()
            elif not (tokens.take_if("^") and tokens.take_if("2")):
                raise tokens.unexpected("^ 2, or * and a variable")
            products.append(self._model.formulae.product(factor, first, second))
        if (is_halved := tokens.take_if("/")) and not tokens.take_if("2"):
            raise tokens.unexpected("2")
        if not is_halved and row.maximize is not None:
            raise tokens.unexpected("/ 2 after an objective's ]")
        formulae = self._model.formulae
        half = formulae.constant(0.5)
        row.terms += [formulae.apply("mul", half, each) if is_halved else each for each in products]

    def _variable(self) -> int:
        token = self._tokens.peek()
        if token.kind != "name" or token.text.lower() in (*_INFINITIES, "nan"):
            raise self._tokens.unexpected("a variable")
        if token.text not in self._model.columns and self._section != "Bounds" and self._heading():
            raise self._tokens.unexpected("a variable")
        return self._model.column(self._tokens.take().text)

    def _sign(self) -> float:
        sign = 1.0
        while self._tokens.peek().kind == "sign":
            sign *= -1 if self._tokens.take().text == "-" else 1
        return sign

    def _value_ahead(self, skipped: int) -> int:
        """How many words a number with its sign takes up there; 0 if there is none."""
        signs = int(self._tokens.peek(skipped).kind == "sign")
        token = self._tokens.peek(skipped + signs)
        is_infinite = token.kind == "name" and token.text.lower() in _INFINITIES
        return signs + 1 if token.kind == "number" or is_infinite else 0

    def _value(self) -> float:
        sign = self._sign()
        if not self._value_ahead(0):
            raise self._tokens.unexpected("a number")
        return sign * source.limit(source.number(self._tokens.take().text))

    def _name_the_rest(self) -> None:
        """`obj`, and `c1`, `c2`, ... by place, with underscores where a name is taken."""
        taken, places = {name for name, _ in self._labels}, itertools.count(1)
        for row in self._model.rows:
            name = "obj" if row.maximize is not None else f"c{next(places)}"
            while name in taken:
                name += "_"
            row.name = row.name or name


def _sense(token: Token) -> int:
    """-1 for <=, 1 for >=, and 0 for =."""
    return (">" in token.text) - ("<" in token.text)


def _limited(lower: float, upper: float, sense: int, value: float) -> tuple[float, float]:
    return value if sense >= 0 else lower, value if sense <= 0 else upper
