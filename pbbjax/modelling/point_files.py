"""Points from a CSV table, as `to_csv`, a spreadsheet or pandas saves it."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbbjax.files import cells, spreadsheet
from pbbjax.files.spreadsheet import Table
from pbbjax.modelling import checks, layout
from pbbjax.modelling.layout import Options, Slot


class Points(NamedTuple):
    X: np.ndarray  # (N, n)
    lines: list[int]  # of the file, from 1


def read(path: Path, slots: Sequence[Slot]) -> Points:
    """Columns are found by their names. Other columns, and rows without any variable, are left."""
    entries = layout.entries(slots)
    spellings = [dict.fromkeys([entry.name, cells.guarded(entry.name)]) for entry in entries]
    table = spreadsheet.read(path, [name for each in spellings for name in each])
    places = [next((table.header.index(n) for n in s if n in table.header), -1) for s in spellings]
    _require_columns(path, table, [entry.name for entry in entries], places)
    mark, X, lines = _decimal_mark(table, places), list[list[float]](), []
    options = layout.options(slots)
    choices = {each: _Choice(each) for each in set(options.values())}
    for line, row in table.records:
        if all(cells.is_missing(row[place]) for place in places) and not any(
            entry.labels and row[place].strip()
            for entry, place in zip(entries, places, strict=True)
        ):
            continue
        _require_alignment(f"{path}, line {line}", table, row)
        X.append([])
        for entry, place in zip(entries, places, strict=True):
            try:
                if entry.labels is None:
                    X[-1].append(_number(entry, row[place], mark))
                else:
                    X[-1].append(choices[options[entry.name]].index(row[place], mark))
            except ValueError as error:
                hint = " The file is not UTF-8; save it as 'CSV UTF-8'."
                hint *= table.guessed and not row[place].isascii()
                raise ValueError(f"{path}, line {line}, {entry.name}: {error}{hint}") from None
        lines.append(line)
    if not lines:
        raise ValueError(f"{path} has no point below its header. Give one in each row.")
    return Points(np.array(X), lines)


def _require_columns(path: Path, table: Table, names: list[str], places: list[int]) -> None:
    missing = [name for name, place in zip(names, places, strict=True) if place < 0]
    if len(missing) == len(names):
        raise ValueError(
            f"{path} has no header that names the variables. Put a line above the points with a "
            f"name for each column: {checks.listed(names)}."
        )
    if missing:
        found = checks.listed([name for name in table.header if name])
        raise ValueError(
            f"{path} has no column for {checks.listed(missing)}. Its header has {found}. Rename "
            "a column, or add one."
        )
    if table.torn:
        raise ValueError(
            f"{path} ends in the middle of line {table.records[-1].line}. Complete that line, or "
            "delete it."
        )


def _require_alignment(place: str, table: Table, row: list[str]) -> None:
    """A number to the right of the last name shows that cells have moved."""
    width = max(i for i, name in enumerate(table.header) if name) + 1
    if any(cells.readings(cell) for cell in row[width:]):
        raise ValueError(
            f"{place} has a number beyond the last column that the header names. Name every "
            "column, and if commas part the cells, write decimals with a point."
        )


def _decimal_mark(table: Table, places: list[int]) -> str | None:
    """The variables' own, or else the other columns'. Commas or blanks imply a point."""
    own = [row[place] for _, row in table.records for place in places]
    numbers = [cell for cell in own if cells.readings(cell)]
    if table.delimiter in ", " and not any("," in cell for cell in numbers):
        return "."
    if any(len(cells.readings(cell)) == 1 for cell in numbers):
        return cells.decimal_mark(numbers)
    return cells.decimal_mark(cell for _, row in table.records for cell in row)


def _number(entry: Slot, cell: str, mark: str | None) -> float:
    _require_value(cell)
    value = cells.number(cell, mark)
    if not math.isfinite(value):
        raise ValueError(f"{cell!r} is not finite. Write a value within the bounds.")
    if entry.whole and not value.is_integer():
        raise ValueError(f"{cell!r} is not a whole number. Round it.")
    return value


def _require_value(cell: str) -> None:
    if cells.is_missing(cell):
        raise ValueError("the value is missing. Fill it in, or delete the row.")


class _Choice:
    """Reads the cells of a choice. A text is as we write it, as it is, or in other letter case."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._spellings = [defaultdict[str, list[str]](list) for _ in range(3)]
        self._flags = all(isinstance(label, bool) for label in options.labels)
        spellings: list[Callable[[str], str]] = [cells.guarded, str, _loosely]
        for label in options.labels:
            if isinstance(label, str):
                for known, spell in zip(self._spellings, spellings, strict=True):
                    known[spell(label)].append(label)

    def index(self, cell: str, mark: str | None) -> int:
        for known, spelt in zip(self._spellings, (cell, cell, _loosely(cell)), strict=True):
            if len(found := known.get(spelt, [])) > 1:
                both = " or ".join(map(repr, found))
                raise ValueError(f"{cell!r} may be {both}. Spell it exactly, or rename one option.")
            if found:
                return self._options.index("it", found[0])
        _require_value(cell)
        if self._flags:
            return self._options.index("it", cells.flag(cell))
        if self._options.numbers and cells.readings(cell):
            return self._options.index("it", cells.number(cell, mark))
        hint = checks.suggestion(cell.strip(), map(str, self._options.labels))
        raise ValueError(f"{cell!r} is not one of the options. {hint}")


def _loosely(text: str) -> str:
    text = unicodedata.normalize("NFKC", cells.unguarded(text))
    return " ".join(text.replace("\u200b", "").split()).casefold()
