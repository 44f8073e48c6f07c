"""The table of runs as a file: its columns, and what people have added to it."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pbbjax.files import cells, spreadsheet

VERSION = 1
Row = dict[str, Any]
COLUMNS: dict[str, type] = {
    "format": int,
    "run": str,
    "problem": str,
    "variables": int,
    "objectives": int,
    "method": str,
    "tolerance": str,
    "seed": int,
    "status": str,
    "certified": bool,
    "gap": float,
    "absolute_gaps": str,
    "points": int,
    "boxes": int,
    "iterations": int,
    "evaluations": int,
    "compile_seconds": float,
    "run_seconds": float,
    "hypervolume": float,
    "igd_plus": float,
    "epsilon": float,
    "reference": str,
    "pbbjax_version": str,
    "message": str,
}
Heading = tuple[str, int]  # a column's name, and how many columns before it have that name
Cells = dict[Heading, str]
_OWN = [(name, 0) for name in COLUMNS]
_NUMBERS = [name for name, kind in COLUMNS.items() if kind in (int, float)]
# A spreadsheet rounds these, or takes them for dates, so the run's own record goes first.
_RESTORED = {*_NUMBERS, "absolute_gaps", "pbbjax_version"} - {"format"}
_REPEAT = "Or delete that line, and its run is repeated."


@dataclass
class Sheet:
    """The content of one file."""

    rows: dict[str, Row] = field(default_factory=dict)
    headings: list[Heading] = field(default_factory=list)  # of the columns that people added
    notes: dict[str, Cells] = field(default_factory=dict)  # their cells, by run
    remarks: list[Cells] = field(default_factory=list)  # lines that are no run, such as a total
    guessed: bool = False  # whether the encoding was

    def put(self, row: Row, notes: Cells) -> None:
        """Adds or replaces a row. Notes that it has here already stay."""
        self.rows[row["run"]] = row
        own = self.notes.setdefault(row["run"], {})
        for heading, note in notes.items():
            if heading not in self.headings:
                self.headings.append(heading)
            if note not in own.get(heading, "").split(" | ") and note != own.get(heading):
                own[heading] = f"{own[heading]} | {note}" if heading in own else note

    def line(self, run: str) -> bytes:
        own = {(name, 0): _text(self.rows[run][name]) for name in COLUMNS}
        return self._line(own | self.notes.get(run, {}))

    def content(self) -> bytes:
        header = self._line({heading: heading[0] for heading in _OWN + self.headings})
        return b"".join([header, *map(self.line, self.rows), *map(self._line, self.remarks)])

    def _line(self, given: Cells) -> bytes:
        text = io.StringIO()
        # The writer quotes only those line ends that it would write itself, so let it have both.
        csv.writer(text).writerow(cells.guarded(given.get(h, "")) for h in _OWN + self.headings)
        return text.getvalue().removesuffix("\r\n").encode() + b"\n"


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def read(path: Path, recorded: Callable[[str], Row]) -> Sheet:
    """`recorded(run)` is the row as the run gave it, or empty if that is not known."""
    if not path.exists():
        return Sheet()
    table = spreadsheet.read(path, COLUMNS)
    if table.header and not {"run", "status"} <= set(table.header):
        raise ValueError(
            f"{path} has no header with the columns run and status. Restore them, move the file "
            "away, or choose another folder."
        )
    headings = [(name, table.header[:i].count(name)) for i, name in enumerate(table.header)]
    lines = {
        line: {heading: text for heading, text in zip(headings, texts, strict=True) if text.strip()}
        for line, texts in table.records
    }
    if table.torn and _is_torn(lines[max(lines)], table.header):
        del lines[max(lines)]
    used = {heading for given in lines.values() for heading in given}
    added = [h for h in headings if h not in _OWN and (h[0] or h in used)]
    sheet = Sheet(headings=added, guessed=table.guessed)
    sheet.remarks = [{_OWN[0]: text} for text in table.title]
    runs = [given for given in lines.values() if _run(given)]
    mark = cells.decimal_mark(given.get((name, 0), "") for given in runs for name in _NUMBERS)
    places: dict[str, int] = {}
    for line, given in lines.items():
        place = f"{path}, line {line}"
        if run := _run(given):
            row = _row(place, given, mark, recorded(run)) | {"run": run}
            if sheet.rows.get(run, row) != row:
                raise ValueError(f"{place} and line {places[run]} differ on run {run}. Keep one.")
            sheet.put(row, {heading: given[heading] for heading in added if heading in given})
            places[run] = line
        elif _has(given, ["problem", "method", "tolerance", "status"]):
            raise ValueError(f"{place} is damaged: its run is no digest. Restore it. {_REPEAT}")
        else:
            sheet.remarks.append(given)
    return sheet


def _is_torn(given: Cells, header: list[str]) -> bool:
    """Whether a short last line is the start of a row that a study was appending."""
    appended = header[: len(COLUMNS)] == list(COLUMNS) and given.get(_OWN[0]) == str(VERSION)
    return appended and not _has(given, ["message"])


def _has(given: Cells, names: Iterable[str]) -> bool:
    return all((name, 0) in given for name in names)


def _run(given: Cells) -> str | None:
    text = one_line(given.get(("run", 0), "")).lower()
    return text if re.fullmatch("r[0-9a-f]{15}", text) else None


def _row(place: str, given: Cells, mark: str | None, recorded: Row) -> Row:
    row: Row = {}
    if given.get(("status", 0), "").strip().lower() == "error":
        recorded = {}  # it is that of an earlier try
    for name in COLUMNS:
        try:
            row[name] = _restored(name, given.get((name, 0), ""), mark, recorded)
        except ValueError as error:
            raise ValueError(f"{place} is damaged in column {name}: {error} {_REPEAT}") from None
        if name == "format" and (row[name] or 0) > VERSION:
            raise ValueError(
                f"{place} has format version {row[name]}, which is newer than this pbbjax reads "
                f"({VERSION}). Upgrade pbbjax."
            )
    if row["status"] is None:
        raise ValueError(f"{place} is damaged: it has no status. Restore it. {_REPEAT}")
    return row | {"format": VERSION, "status": row["status"].lower()}


def _restored(name: str, cell: str, mark: str | None, recorded: Row) -> Any:
    kind, original = COLUMNS[name], recorded.get(name)
    if name in _RESTORED and recorded and (kind is str or cells.readings(cell)):
        if original is None:  # a pooled indicator, which is measured again before it is used
            with contextlib.suppress(ValueError):
                return _value(kind, cell, mark)
        return original
    value = _value(kind, cell, mark)
    cut = name == "message" and (original or "").startswith(value or "")
    return original if value is None or cut else value


def _value(kind: type, cell: str, mark: str | None) -> Any:
    if kind is str:
        return one_line(cells.unguarded(cell)) or None
    if cells.is_missing(cell):
        return None
    if kind is int and cell.isdecimal():  # a seed may have more digits than a float
        return int(cell)
    return cells.flag(cell) if kind is bool else kind(cells.number(cell, mark, whole=kind is int))


def _text(value: Any) -> str:
    return "" if value is None else one_line(value) if isinstance(value, str) else str(value)
