"""MPS files, free or in fixed columns, with the usual sections for senses and quadratic terms.

Where solvers read a file in different ways, it is refused, or the reading is noted as a doubt.
"""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from pbbjax.graph.nodes import names
from pbbjax.languages import source
from pbbjax.languages.algebraic import Algebraic
from pbbjax.languages.functions import Row
from pbbjax.languages.source import Fault, quoted

_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, None))  # of the fixed format
_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
_QUADRATIC = names("QUADOBJ QMATRIX QSECTION QCMATRIX")
_SECTIONS = _QUADRATIC | names(
    "NAME OBJSENSE OBJNAME ROWS LAZYCONS COLUMNS RHS RANGES BOUNDS ENDATA"
)
_WITH_ARGUMENT = names("NAME OBJSENSE OBJNAME QSECTION QCMATRIX CSECTION SCENARIOS")
_UNSUPPORTED = {
    "SOS": "Special ordered sets (SOS)",
    "SETS": "Special ordered sets (SETS)",
    "INDICATORS": "Indicator constraints (INDICATORS)",
    "GENCONS": "General constraints (GENCONS)",
    "PWLOBJ": "Piecewise-linear objectives (PWLOBJ)",
    "PWLNAM": "Piecewise-linear constraints (PWLNAM)",
    "CSECTION": "Cones (CSECTION)",
    "USERCUTS": "User cuts (USERCUTS)",
    "SCENARIOS": "Scenarios (SCENARIOS)",
}
_HEADINGS = _SECTIONS | _UNSUPPORTED.keys()
_SENSES = dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True)
_SENSES |= dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False)
_PULPS_SENSE = re.compile(r"\*SENSE:(\w+)")  # a comment, and by default PuLP's only word on it
# What each type of bound sets: the lower end, the upper end, and whether the variable is whole.
_VALUE = math.nan
_BOUNDS: dict[str, tuple[float | None, float | None, bool]] = {
    "LO": (_VALUE, None, False),
    "UP": (None, _VALUE, False),
    "FX": (_VALUE, _VALUE, False),
    "FR": (-math.inf, math.inf, False),
    "MI": (-math.inf, None, False),
    "PL": (None, math.inf, False),
    "BV": (0.0, 1.0, True),
    "LI": (_VALUE, None, True),
    "UI": (None, _VALUE, True),
}


def parse(path: Path) -> Algebraic:
    """As free format. Failing that in fixed columns, where names may hold spaces."""
    text, faults = source.text(source.contents(path)), list[Fault]()
    for split in (str.split, _fixed):
        try:
            return _Reader(split).read(text)
        except Fault as fault:
            faults.append(fault)
    raise max(faults, key=lambda fault: fault.place)


def _fixed(line: str) -> list[str]:
    """A blank name of a set stays, as an empty word."""
    if any(line[start:stop].strip(" ") for start, stop in _GAPS):
        raise ValueError("This line leaves the fixed columns, which names with spaces call for.")
    kind, name, *rest = (line[start:stop].strip() for start, stop in _FIELDS)
    return [kind] * bool(kind) + [name] + [word for word in rest if word]


class _Reader:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self._split, self._model = split, Algebraic()
        self._line, self._section, self._argument = 0, "", ""
        self._rows: dict[str, Row] = {}
        self._kinds: dict[str, str] = {}
        self._sense: bool | None = None
        self._in_comment, self._marked, self._objective = False, False, ""
        self._entries: set[tuple[str, int]] = set()
        self._sets: dict[str, str] = {}  # the name of the one set in each section
        self._sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self._ends: tuple[dict[int, float], ...] = {}, {}
        self._negative: dict[int, int] = {}  # the lines of upper bounds below 0
        self._products: dict[tuple[str, str], dict[tuple[int, int], tuple[float, int]]] = {}

    def read(self, text: str) -> Algebraic:
        for self._line, line in source.lines(text):
            try:
                self._take(line)
            except ValueError as error:
                raise Fault(self._line, str(error)) from None
        if self._section != "ENDATA":
            raise Fault(max(self._line, 1), "The file ends without ENDATA. Is it cut short?")
        self._finish_rows()
        self._finish_bounds()
        self._finish_products()
        return self._model

    def _take(self, line: str) -> None:
        if line[0] == "*" or (line.lstrip().startswith("* ") and "*" not in self._model.columns):
            if (said := _PULPS_SENSE.fullmatch(line)) and not self._rows:
                self._in_comment = _SENSES.get(said[1].upper(), False)
            return
        first, *rest = line.split(maxsplit=1)
        heading, section = first.upper(), self._section
        if section == "ENDATA":
            raise ValueError("Text follows ENDATA. Remove it, or move ENDATA to the end.")
        if self._is_heading(heading, rest, is_indented=line[0].isspace()):
            self._open(heading, *rest)
        elif section in ("OBJSENSE", "OBJNAME"):
            self._setting(line.strip())
        elif not (rest or line[0].isspace()):
            raise ValueError(f"{quoted(first)} is no section of an MPS file.")
        elif section in ("", "NAME"):
            raise ValueError(f"{quoted(line.strip())} comes before ROWS. Is this an MPS file?")
        else:
            readers = {"COLUMNS": self._column, "BOUNDS": self._bound}
            readers |= dict.fromkeys(("ROWS", "LAZYCONS"), self._row)
            readers |= dict.fromkeys(self._sides, self._side)
            readers.get(section, self._product)(self._split(line))

    def _is_heading(self, word: str, rest: list[str], is_indented: bool) -> bool:
        """Data may start in the first column too, and with a section's name."""
        if word not in _HEADINGS or not rest:
            return word in _HEADINGS and not (self._section == "OBJNAME" and is_indented)
        is_short = len(rest[0].split()) == 1 or rest[0] in self._rows
        return word in _WITH_ARGUMENT and (not self._rows or (is_short and not is_indented))

    def _open(self, heading: str, argument: str = "") -> None:
        if heading in _UNSUPPORTED:
            raise ValueError(source.unsupported(_UNSUPPORTED[heading]))
        self._section, self._argument = heading, argument
        if heading in ("OBJSENSE", "OBJNAME") and argument:
            self._setting(argument)
        if heading in _QUADRATIC:
            objectives = (name for name, kind in self._kinds.items() if kind == "N")
            self._argument = argument or self._objective or next(objectives, "")
            is_objective = self._named(self._argument).maximize is not None
            if heading == "QSECTION" and not is_objective:
                raise ValueError("QSECTION is not supported for a constraint. Use QCMATRIX.")
            if heading == "QCMATRIX" and is_objective:
                raise ValueError("QCMATRIX needs the name of a constraint. Use QMATRIX.")
            if any(name == self._argument for _, name in self._products):
                raise ValueError(f"The row {self._argument!r} has two quadratic sections.")
            self._products[heading, self._argument] = {}

    def _setting(self, word: str) -> None:
        if self._section == "OBJNAME":
            self._objective = word
        elif word.upper() not in _SENSES or self._sense is not None:
            raise ValueError(f"OBJSENSE takes one word, MAX or MIN; got {quoted(word)}.")
        else:
            self._sense = _SENSES[word.upper()]

    def _row(self, words: list[str]) -> None:
        kind, *words = _uncommented(words, 2)
        kind, settings = kind.upper(), words[1:]
        if kind not in ("N", "L", "G", "E") or len(words) not in ((1, 5) if kind == "N" else (1,)):
            raise ValueError("A line of ROWS has N, L, G or E, and then a name.")
        if (name := words[0]) in self._rows:
            raise ValueError(f"The row {quoted(name)} is declared twice.")
        # A priority, a weight and two tolerances. A negative weight turns the sense round.
        is_turned = bool(settings) and list(map(source.finite, settings))[1] < 0
        row = Row(name, maximize=is_turned if kind == "N" else None)
        self._rows[name], self._kinds[name] = self._model.add(row), kind

    def _column(self, words: list[str]) -> None:
        model, marks = self._model, [word.strip("'\"").upper() for word in words[1:]]
        if "MARKER" in marks and self._rows.keys().isdisjoint(words[1:]):
            if marks[-1].startswith("SOS"):
                raise ValueError(source.unsupported(_UNSUPPORTED["SOS"]))
            if marks[-1] != ("INTEND" if self._marked else "INTORG"):
                raise ValueError("Markers must be 'INTORG' and 'INTEND' in turn.")
            self._marked = not self._marked
            return
        name, pairs = words[0], list(self._pairs(words[1:]))
        if not name:
            raise ValueError("A line of COLUMNS starts with the name of a variable.")
        is_new, j = name not in model.columns, model.column(name)
        if not is_new and model.whole[j] != self._marked:
            raise ValueError(f"{quoted(name)} stands both inside and outside integer markers.")
        model.whole[j] = self._marked
        for row, word in pairs:
            if (row.name, j) in self._entries:
                raise ValueError(f"{quoted(name)} has two entries in the row {quoted(row.name)}.")
            self._entries.add((row.name, j))
            model.enter(row, j, source.finite(word))

    def _side(self, words: list[str]) -> None:
        """A right-hand side or a range. The name of the set may be left out."""
        section, given = self._section, self._sides[self._section]
        if words[2:] and words[1] in self._rows and source.is_number(words[2]):
            words = words[:1] + self._without_comment(words[1:])
        has_set = len(words) % 2
        for row, word in list(self._pairs(words[has_set:])):
            self._one_set(words[0] if has_set else "")
            if row.name in given:
                raise ValueError(f"The row {quoted(row.name)} has two entries in {section}.")
            if row.maximize is None:
                given[row.name] = source.limit(source.number(word))
            elif section == "RHS":
                given[row.name] = source.finite(word)
            else:
                raise ValueError(f"The objective {quoted(row.name)} cannot have a range.")

    def _bound(self, words: list[str]) -> None:
        (kind, *words), columns = _uncommented(words, 4), self._model.columns
        if (kind := kind.upper()) in ("SC", "SI"):
            what = "Semi-continuous" if kind == "SC" else "Semi-integer"
            raise ValueError(source.unsupported(f"{what} variables ({kind})"))
        if kind not in _BOUNDS:
            raise ValueError(f"{quoted(kind)} is no type of bound. Use {', '.join(_BOUNDS)}.")
        *ends, whole = _BOUNDS[kind]
        has_value = _VALUE in ends or len(words) == 3
        if not has_value and len(words) == 2 and words[0] in columns and source.is_number(words[1]):
            if words[1] in columns:
                raise ValueError("Either word could be the variable. Give the set another name.")
            has_value = True
        if len(words) - has_value not in (1, 2):
            raise ValueError("A line of BOUNDS has a type, a set's name, a variable and a value.")
        value = source.limit(source.number(words.pop())) if has_value else 0.0
        j = self._variable(words.pop())
        self._one_set("".join(words))
        self._model.whole[j] |= whole
        for given, end, side in zip(self._ends, ends, ("lower", "upper"), strict=True):
            end = value if end is _VALUE else end
            if end is not None and given.setdefault(j, end) != end:
                raise ValueError(f"This is a second {side} bound, after {given[j]:g}. Keep one.")
        if ends[1] is _VALUE and value < 0:
            self._negative[j] = self._line

    def _product(self, words: list[str]) -> None:
        if len(words) != 3:
            raise ValueError(f"A line of {self._section} has two variables and a value.")
        entries, pair = self._products[self._section, self._argument], words[:2]
        i, j = map(self._variable, pair)
        if (i, j) in entries or ((j, i) in entries and not self._section.endswith("MATRIX")):
            raise ValueError(f"{self._section} has the pair {' and '.join(pair)} twice.")
        entries[i, j] = source.finite(words[2]), self._line

    def _pairs(self, words: list[str]) -> Iterator[tuple[Row, str]]:
        words = self._without_comment(words)
        if len(words) not in (2, 4):
            raise ValueError(
                f"A line of {self._section} has a name, and one or two rows, each with a value."
            )
        return zip(map(self._named, words[::2]), words[1::2], strict=True)

    def _without_comment(self, pairs: list[str]) -> list[str]:
        return pairs if pairs[2:] and pairs[2] in self._rows else _uncommented(pairs, 2)

    def _named(self, name: str) -> Row:
        if name not in self._rows:
            raise ValueError(f"The row {quoted(name)} is not declared in ROWS.")
        return self._rows[name]

    def _variable(self, name: str) -> int:
        if name not in self._model.columns:
            raise ValueError(f"The variable {quoted(name)} is not in COLUMNS.")
        return self._model.columns[name]

    def _one_set(self, name: str) -> None:
        if (first := self._sets.setdefault(self._section, name)) != name:
            raise ValueError(
                f"{self._section} has a second set, {quoted(name)} after {quoted(first)}. Some "
                "solvers would read it and others not. Keep one."
            )

    def _finish_rows(self) -> None:
        maximize = self._in_comment if self._sense is None else self._sense
        for name, row in self._rows.items():
            kind, side = self._kinds[name], self._sides["RHS"].get(name, 0.0)
            width = self._sides["RANGES"].get(name, 0.0 if kind == "E" else math.inf)
            if kind == "N":
                row.maximize = row.maximize != maximize
                row.terms += [self._model.formulae.constant(-side)] if side else []
            elif kind == "L" or (kind == "E" and width < 0):
                row.lower, row.upper = -math.inf if math.isinf(width) else side - abs(width), side
            else:
                row.lower, row.upper = side, math.inf if math.isinf(width) else side + abs(width)

    def _finish_bounds(self) -> None:
        model, (lower, upper) = self._model, self._ends
        for name, j in model.columns.items():
            # Between markers, a variable without any bound is binary.
            is_binary = model.whole[j] and j not in lower and j not in upper
            model.lower[j] = lower.get(j, -math.inf if j in self._negative else 0.0)
            model.upper[j] = upper.get(j, 1.0 if is_binary else math.inf)
            if j in self._negative and j not in lower:
                model.doubts.append(
                    f"line {self._negative[j]}: {quoted(name)} has a negative upper bound and no "
                    "lower one, so it is taken to have none. Some solvers keep 0. Add an MI bound."
                )

    def _finish_products(self) -> None:
        """An objective is x'Qx / 2 and a constraint x'Qx. Only a MATRIX lists both triangles."""
        for (section, name), entries in self._products.items():
            share = 1.0 if section == "QCMATRIX" else 0.5
            for (i, j), (value, line) in entries.items():
                if section == "QMATRIX" and entries.get((j, i), (0.0,))[0] != value:
                    raise Fault(line, "QMATRIX is not symmetric. One triangle goes in QUADOBJ.")
                is_mirrored = i != j and entries.get((j, i), (None,))[0] == value
                if not (is_mirrored and i > j):
                    twice = is_mirrored or (i != j and not section.endswith("MATRIX"))
                    factor = share * value * (1 + twice)
                    self._rows[name].terms.append(self._model.formulae.product(factor, i, j))


def _uncommented(words: list[str], place: int) -> list[str]:
    """After a whole entry, a `$` starts a comment."""
    return words[:place] if words[place:] and words[place].startswith("$") else words
