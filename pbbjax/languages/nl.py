"""AMPL's .nl files, as in David M. Gay's "Writing .nl Files"."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pbbjax.languages import algebraic, nl_operators, nl_stream, source
from pbbjax.languages.algebraic import Algebraic
from pbbjax.languages.functions import Row
from pbbjax.languages.nl_stream import Binary, Stream, Text
from pbbjax.languages.source import Fault, quoted

MAX_DEPTH = 10_000  # of one expression
_LEAST_COUNTS = (3, 2, 2, 3, 2, 5, 2, 2, 5)  # on each line of the header after the first
_SET_SUFFIXES = ("sos", "sosno", "sosref", "ref")
_CONSTANTS = {"n": "d", "s": "h", "l": "i"}
_LOGICAL, _COMPLEMENTARY = "Logical constraints", "Complementarity constraints"
_IMPORTED = "Imported functions are not supported. Write the function as a formula."


class _Header(NamedTuple):
    variables: int
    constraints: int
    objectives: int
    defined: int  # variables that stand for expressions, and are numbered after the others
    entries: dict[str, int]  # in all J segments, and in all G segments
    whole: list[range]
    binary: range
    arithmetic: int  # 1 for little-endian IEEE numbers, 2 for big-endian, and 0 if it is not said


def parse(path: Path) -> Algebraic:
    data = source.contents(path)
    is_binary = data.startswith(b"b")
    start = len(data) - len(data.split(b"\n", nl_stream.HEADER_LINES)[-1]) if is_binary else None
    stream: Stream
    stream = text = Text(source.text(data[:start]))
    try:
        header = _header(text)
        if start is not None:
            is_big = header.arithmetic == 2 or (not header.arithmetic and sys.byteorder == "big")
            stream = Binary(data, start, is_big)
        model = _Reader(header, stream).read()
    except Fault:
        raise
    except ValueError as error:
        raise stream.fault(str(error)) from None
    if columns := _names(path, ".col", header.variables):
        model.columns = {name: j for j, name in enumerate(columns)}
    for row, name in zip(model.rows, _names(path, ".row", len(model.rows)), strict=False):
        row.name = name
    return model


def _header(text: Text) -> _Header:
    if text.words()[0][0] not in "gb":
        raise ValueError("An .nl file starts with g, or with b if it is binary.")
    counts = []
    for least in _LEAST_COUNTS:
        numbers = list(map(nl_stream.integer, text.words()))
        if len(numbers) < least or min(numbers) < 0:
            raise ValueError(f"This line of the header needs {least} counts.")
        counts.append([*numbers, 0, 0, 0])
    sizes, nonlinear, _, (in_rows, in_objectives, in_both, *_), others, discrete = counts[:6]
    n, (binary, integer, of_both, of_rows, of_objectives, *_) = sizes[0], discrete
    for line, count, cause in (
        (2, sizes[5], source.unsupported(_LOGICAL)),
        (3, nonlinear[2], source.unsupported(_COMPLEMENTARY)),
        (6, others[1], _IMPORTED),
        (6, others[2] > 2, "Its numbers are not in IEEE's format. Write the file as text."),
    ):
        if count:
            raise Fault(line, cause)
    try:
        algebraic.require_room(n, sizes[1] + sizes[2], sum(counts[6][:2]))
    except ValueError as error:
        raise Fault(2, str(error)) from None
    # The variables come in groups, each with its whole ones last: nonlinear in constraints and in
    # objectives, in constraints only, in objectives only, and linear.
    ends = [0, in_both, in_rows, max(in_rows, in_objectives), n]
    wholes = [of_both, of_rows, of_objectives, binary + integer]
    groups = list(zip(ends, ends[1:], wholes, strict=False))
    if any(stop - count < start for start, stop, count in groups):
        raise Fault(7, "These counts of variables do not fit those on lines 2 and 5.")
    return _Header(
        variables=n,
        constraints=sizes[1],
        objectives=sizes[2],
        defined=sum(counts[8]),
        entries=dict(zip("JG", counts[6], strict=False)),
        whole=[range(stop - count, stop) for _, stop, count in groups],
        binary=range(n - integer - binary, n - integer),
        arithmetic=others[2],
    )


class _Reader:
    def __init__(self, header: _Header, stream: Stream) -> None:
        self._header, self._stream, self._model = header, stream, Algebraic()
        model = self._model
        self._terms = {
            j: model.formulae.variable(model.column(f"x{j}")) for j in range(header.variables)
        }
        self._constraints = [model.add(Row(f"c{i}")) for i in range(header.constraints)]
        self._objectives = [model.add(Row(f"f{i}")) for i in range(header.objectives)]
        self._seen: set[str] = set()
        self._entries = Counter[str]()

    def read(self) -> Algebraic:
        header, model, last = self._header, self._model, ""
        while key := self._stream.key():
            self._segment(last := key)
        wanted = [f"C{i}" for i in range(header.constraints)] + ["r"] * bool(header.constraints)
        wanted += [f"O{i}" for i in range(header.objectives)] + ["b"] * bool(header.variables)
        for segment in [each for each in wanted if each not in self._seen][:1]:
            raise ValueError(f"The file ends without the segment {segment}. Is it cut short?")
        for key, count in header.entries.items():
            # SCIP counts entries that it does not write. Its files have no k, and end with a G.
            is_scips = key == "J" and last == "G" and "k" not in self._seen
            if self._entries[key] != count and not (is_scips and self._entries[key] < count):
                raise ValueError(
                    f"The {key} segments have {self._entries[key]} entries, but the header says "
                    f"{count}. Is the file cut short?"
                )
        for j in (j for group in header.whole for j in group):
            model.whole[j] = True
        for j in header.binary:
            model.lower[j], model.upper[j] = max(model.lower[j], 0.0), min(model.upper[j], 1.0)
        return model

    def _segment(self, key: str) -> None:
        stream, model, finite = self._stream, self._model, self._model.formulae.finite
        if key == "C":
            self._row(key, *stream.fields("i")).terms.append(finite(self._expression()))
        elif key == "O":
            place, sense = stream.fields("ii")
            if sense not in (0, 1):
                raise ValueError(f"An objective's sense is 0 or 1; got {sense}.")
            row = self._row(key, place)
            row.maximize, row.terms = bool(sense), [finite(self._expression())]
        elif key in "JG":
            place, count = stream.fields("ii")
            row = self._row(key, place)
            self._entries[key] += count
            for j, factor in self._linear(count):
                model.enter(row, _within(j, self._header.variables, "variable"), factor)
        elif key == "V":
            self._define(*stream.fields("iii")[:2])
        elif key == "r":
            self._once(key, *stream.fields(""))
            for row in self._constraints:
                row.lower, row.upper = self._bounds()
        elif key == "b":
            self._once(key, *stream.fields(""))
            for j in range(self._header.variables):
                model.lower[j], model.upper[j] = self._bounds()
        elif key in "dxk":  # guesses for multipliers and variables, and the lengths of columns
            self._once(key)
            self._skip(stream.fields("i")[0], "i" if key == "k" else "id")
        elif key == "S":
            kind, count, name = stream.fields("iis")
            if name in _SET_SUFFIXES and count:
                raise ValueError(source.unsupported(f"Special ordered sets (SOS, suffix {name})"))
            self._skip(count, "id" if kind & 4 else "ii")
        elif key in "LF":
            raise ValueError(source.unsupported(_LOGICAL) if key == "L" else _IMPORTED)
        else:
            raise ValueError(f"No segment starts with {key!a}.")

    def _once(self, segment: str) -> None:
        if segment in self._seen:
            raise ValueError(f"The segment {segment} comes twice.")
        self._seen.add(segment)

    def _row(self, key: str, place: int) -> Row:
        self._once(f"{key}{place}")
        if key in "CJ":
            return self._constraints[_within(place, len(self._constraints), "constraint")]
        return self._objectives[_within(place, len(self._objectives), "objective")]

    def _skip(self, count: int, kinds: str) -> None:
        for _ in range(count):
            self._stream.fields(kinds)

    def _linear(self, count: int) -> Iterator[tuple[int, float]]:
        if count < 0:
            raise ValueError(f"{count} is no count.")
        columns = set()
        for _ in range(count):
            j, factor = self._stream.fields("id")
            if j in columns:
                raise ValueError(f"The variable {j} comes twice in one segment.")
            columns.add(j)
            yield j, _finite(factor)

    def _define(self, place: int, count: int) -> None:
        header, formulae = self._header, self._model.formulae
        _within(place - header.variables, header.defined, "defined variable")
        self._once(f"V{place}")
        parts = [
            formulae.apply("mul", formulae.constant(factor), self._variable(j))
            for j, factor in self._linear(count)
        ]
        self._terms[place] = formulae.apply("sum", *parts, self._expression())

    def _variable(self, place: int) -> int:
        if place not in self._terms:
            raise ValueError(f"There is no variable {place}, and none has been defined so far.")
        return self._terms[place]

    def _bounds(self) -> tuple[float, float]:
        kind = self._stream.key()
        if kind == "5":
            raise ValueError(source.unsupported(_COMPLEMENTARY))
        if kind not in ("0", "1", "2", "3", "4"):
            raise ValueError("Expected a bound, which starts with 0, 1, 2, 3 or 4.")
        ends = self._stream.fields({"0": "dd", "3": ""}.get(kind, "d"))
        return -math.inf if kind in "13" else ends[0], math.inf if kind in "23" else ends[-1]

    def _expression(self) -> int:
        """In prefix order. Each open operation waits on a stack for its operands."""
        stream, formulae = self._stream, self._model.formulae
        pending: list[tuple[nl_operators.Operator, int, list[int]]] = []
        while True:
            key = stream.key()
            if key == "o":
                operator = nl_operators.by_code(*stream.fields("i"))
                if (count := operator.operands or stream.fields("i")[0]) < 1:
                    raise ValueError(f"A list needs one operand or more; got {count}.")
                if len(pending) == MAX_DEPTH:
                    raise ValueError(f"The expression is nested more than {MAX_DEPTH:,} deep.")
                pending.append((operator, count, []))
                continue
            if key == "v":
                term = self._variable(*stream.fields("i"))
            elif key in _CONSTANTS:
                term = formulae.constant(*stream.fields(_CONSTANTS[key]))
            elif key in ("f", "h"):
                raise ValueError(_IMPORTED)
            else:
                found = repr(key) if key else "the end of the file"
                raise ValueError(
                    f"Expected an operator, a variable or a number, but found {found}."
                )
            while pending and len(pending[-1][2]) + 1 == pending[-1][1]:
                operator, _, operands = pending.pop()
                term = operator.apply(formulae, *operands, term)
            if not pending:
                return term
            pending[-1][2].append(term)


def _within(place: int, count: int, what: str) -> int:
    if not 0 <= place < count:
        raise ValueError(f"There is no {what} {place}: the header counts {count}.")
    return place


def _finite(factor: float) -> float:
    if not math.isfinite(factor):
        raise ValueError("A coefficient is infinite.")
    return factor


def _names(path: Path, ending: str, count: int) -> list[str]:
    """From the file with that ending beside it, if there is one."""
    stem = source.unzipped(path).with_suffix("")
    spellings = (
        stem.with_name(stem.name + end) for end in (ending, ending.upper(), ending + ".gz")
    )
    file = next((each for each in spellings if each.is_file()), None)
    if file is None:
        return []
    try:
        found = [line for _, line in source.lines(source.text(source.contents(file)))]
    except ValueError as error:
        raise ValueError(f"{file.name} has its names. {error}") from None
    if len(found) != count:
        raise ValueError(
            f"{file.name} has {len(found)} names where {count} are needed. Is it another model's? "
            "Write both files again, or remove it."
        )
    for name in [name for name, times in Counter(found).items() if times > 1][:1]:
        raise ValueError(f"{file.name} has the name {quoted(name)} twice.")
    return found
