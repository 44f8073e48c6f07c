"""Finds the header and the cells of a CSV table, however a spreadsheet or pandas saved it."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from pbbjax.files import encoding

_DELIMITERS = ",;\t|"
_COMMENT = re.compile(r"\s*(#+|%+|//)\s*")  # as `numpy.savetxt` puts it before a header
_TITLE_LINES = 100  # searched for the header: more than any title, and cheap in a long file
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .ods begin, and .xls
_CURE = "Save it as 'CSV UTF-8'."


class Record(NamedTuple):
    line: int  # where it starts, from 1
    cells: list[str]


class Table(NamedTuple):
    """The header and all records have one length. Blank records are left out."""

    header: list[str]  # known names in their own spelling, others as written, "" for none
    records: list[Record]
    title: list[str]  # the lines above the header
    torn: bool  # the last record lacks both its line end and cells, as if writing had stopped
    guessed: bool  # the file marks no encoding and is not UTF-8
    delimiter: str = ","


def read(path: Path, names: Collection[str]) -> Table:
    """The table whose header is the line that holds most of `names`, in any letter case."""
    text, guessed = _text(path)
    lines = list(io.StringIO(text, newline=""))
    delimiters = _DELIMITERS
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*[\r\n]*', lines[0], re.I)):
        delimiters, lines[0] = declared[1] + delimiters, "\n"
    start, delimiter, packed, commented = _layout(lines, delimiters, names)
    if commented:
        lines[start:] = _uncommented(lines[start:])
    records, cut = _records(path, lines, start, delimiter)
    if packed:
        records = _unpacked(records)
    if not records:
        return Table([], [], [], False, guessed)
    (_, header), *records = records
    records = [each for each in records if each.cells != header and "".join(each.cells).strip()]
    unended = bool(records) and records[-1].line == len(lines) and text[-1] not in "\r\n"
    torn = unended and (cut or len(records[-1].cells) < len(header))
    width = max([len(header), *(len(record.cells) for record in records)])
    title = [" ".join(filter(None, _split(line, delimiter))).strip() for line in lines[:start]]
    return Table(
        _named(path, _padded(header, width), names),
        [Record(line, _padded(cells, width)) for line, cells in records],
        list(filter(None, title)),
        torn,
        guessed,
        "," if packed else delimiter,
    )


def _text(path: Path) -> tuple[str, bool]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
    if data.startswith(_WORKBOOKS):
        raise ValueError(f"{path} is a workbook, whatever its name says. {_CURE}")
    try:
        text, guessed = encoding.decode(data)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} starts as {error.encoding}, but is not. {_CURE}") from None
    return text.lstrip("\ufeff").rstrip("\x1a\0"), guessed


class _Layout(NamedTuple):
    start: int  # the header's line
    delimiter: str
    # A spreadsheet that expects semicolons opens a file with commas as one column, and saves it so.
    packed: bool = False  # whether the first cell holds a line of commas
    commented: bool = False  # whether the header is written as a comment


def _layout(lines: list[str], delimiters: str, names: Collection[str]) -> _Layout:
    known = {key: set(map(key, names)) for key in (name_key, _folded)}

    def header(layout: _Layout) -> list[str]:
        line = lines[layout.start]
        cells = _split(_uncommented([line])[0] if layout.commented else line, layout.delimiter)
        return _split(cells[0], ",") if layout.packed else cells

    def found(layout: _Layout) -> list[int]:
        cells = header(layout)
        return [len(known[key].intersection(map(key, cells))) for key in known]

    filled = [i for i, line in enumerate(lines[:_TITLE_LINES]) if line.strip()]
    marked = {i: bool(_COMMENT.match(lines[i])) for i in filled}
    layouts = [
        _Layout(i, *rest)
        for i in filled
        for rest in itertools.product(delimiters, (False, True), sorted({False, marked[i]}))
    ]
    # Blanks also part the words of a title, so they come last, and the shortest such line first.
    blanks = [_Layout(i, " ", False, marked[i]) for i in filled]
    layouts += sorted(blanks, key=lambda layout: len(header(layout)))
    return max(layouts, key=found, default=_Layout(len(lines), ","))


def _uncommented(lines: list[str]) -> list[str]:
    """The header without its mark, and blank lines for later ones that have the same."""
    mark = _COMMENT.match(lines[0])
    assert mark
    later = re.compile(rf"\s*{re.escape(mark[1])}(\s|$)")
    return [lines[0][mark.end() :], *("\n" if later.match(line) else line for line in lines[1:])]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        return [line]


def _records(path: Path, lines: list[str], start: int, delimiter: str) -> tuple[list[Record], bool]:
    """The records from line `start` on, and whether the file ends within quotes."""
    exhausted = False

    def source() -> Iterator[str]:
        nonlocal exhausted
        yield from lines[start:]
        exhausted = True

    reader = csv.reader(source(), delimiter=delimiter, skipinitialspace=True)
    records, line, cut = [], start + 1, False
    try:
        for cells in reader:
            end, cut = start + reader.line_num, exhausted
            if end > line:  # a stray quote swallows the rows up to the next one
                list(csv.reader(lines[line - 1 : end], reader.dialect, strict=True))
            elif cut and lines[-1][-1] in "\r\n":
                raise csv.Error
            records.append(Record(line, cells))
            line = end + 1
    except csv.Error:
        raise ValueError(
            f'{path}, line {line} opens a quote (") that is not closed. Close it, or remove it.'
        ) from None
    return records, cut


def _unpacked(records: list[Record]) -> list[Record]:
    width = len(_split(records[0].cells[0], ","))
    return [
        Record(line, _padded(_split(cells[0], ","), width) + cells[1:])
        for line, cells in records
        if cells
    ]


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _named(path: Path, header: list[str], names: Collection[str]) -> list[str]:
    """An exact spelling goes first, so that the user may have a `Status` beside `status`."""
    header = [cell.strip() for cell in header]
    keys = list(map(name_key, header))
    for name in names:
        places = [i for i, cell in enumerate(header) if cell == name]
        places = places or [i for i, key in enumerate(keys) if key == name_key(name)]
        if len(places) > 1:
            raise ValueError(
                f"{path} has {name!r} as column {places[0] + 1} and as column {places[1] + 1}. "
                "Rename or delete the one that was added."
            )
        if places:
            header[places[0]] = name
    return header


def name_key(name: str) -> str:
    """The same for all spellings of a name: in any letter case, with blanks, `-` or `_`.

    A `#` in front is left over from `numpy.savetxt`, once pandas or a spreadsheet has read that.
    """
    return re.sub("^#_?(?=.)", "", _folded(name))


def _folded(name: str) -> str:
    name = unicodedata.normalize("NFC", name)
    return re.sub(r"[\s_-]+", "_", name.replace("\u200b", "").strip().casefold())
