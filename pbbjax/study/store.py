"""A study's folder: `runs.csv`, a front per run, and the rows of earlier plans."""

import contextlib
import csv
import io
import os
import sys
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.files.atomic import replacing, require_writable
from pbbjax.results.result import Result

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
_FORMULA = ("=", "+", "-", "@")


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.table, self.superseded = folder / "runs.csv", folder / "superseded.csv"

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Makes the folder, and keeps a second study out of it until this process lets go."""
        try:
            (self.folder / "fronts").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(
                f"The folder {str(self.folder)!r} cannot be made ({error.strerror}). "
                "Choose one that you may write to."
            ) from None
        require_writable("The table", self.table)
        with open(self.folder / ".lock", "ab") as lock:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise ValueError(
                        f"Another study is running in {self.folder}. Choose another folder."
                    ) from None
                except OSError:  # a file system without locks
                    pass
            yield

    def take(self, wanted: Iterable[str]) -> tuple[dict[str, Row], int]:
        """The finished rows among the runs `wanted`, and how many others were set aside."""
        wanted, earlier, current = set(wanted), _read(self.superseded), _read(self.table)
        stale = {run: row for run, row in current.items() if run not in wanted}
        if stale:
            _write(self.superseded, (earlier | stale).values())
        return {
            run: row
            for run, row in (earlier | current).items()
            if run in wanted and row["status"] != "error" and self.front(run) is not None
        }, len(stale)

    def write(self, rows: Iterable[Row]) -> None:
        _write(self.table, rows)

    def append(self, row: Row) -> None:
        with open(self.table, "ab") as file:
            file.write(_line(_cell(row[name]) for name in COLUMNS))
            file.flush()
            os.fsync(file.fileno())

    def save_front(self, run: str, result: Result) -> None:
        with replacing(self.folder / "fronts" / f"{run}.npz") as file:
            np.savez(file, version=VERSION, X=result.X, F=result.F, maximize=result.maximize)

    def front(self, run: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The values `(N, m)` and `maximize` flags of a run, or None if they are lost."""
        try:
            with open(self.folder / "fronts" / f"{run}.npz", "rb") as file:
                stored = np.load(file, allow_pickle=False)
                return stored["F"], stored["maximize"]
        except (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile):
            return None


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _cell(value: Any) -> str:
    """Each row is one line, and no text is a spreadsheet's formula."""
    if isinstance(value, str):
        value = one_line(value)
        return "'" * value.startswith(_FORMULA) + value
    return "" if value is None else str(value)


def _line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _write(path: Path, rows: Iterable[Row]) -> None:
    with replacing(path) as file:
        file.write(_line(COLUMNS))
        file.writelines(_line(_cell(row[name]) for name in COLUMNS) for row in rows)


def _read(path: Path) -> dict[str, Row]:
    data = path.read_bytes() if path.exists() else b""
    if not data:
        return {}
    # A row counts once its line end is written; what follows the last one was torn off.
    *lines, _ = data.decode("utf-8-sig", errors="replace").split("\n")
    cure = "Restore it, move it away, or choose another folder."
    try:
        header, *records = [next(csv.reader([line.strip()]), []) for line in lines] or [[]]
    except csv.Error:
        header, records = [], []
    for cells in records if header[:1] == ["format"] else []:
        if cells and cells[0].isdecimal() and int(cells[0]) > VERSION:
            raise ValueError(
                f"{path} has format version {cells[0]}, which is newer than this pbbjax reads "
                f"({VERSION}). Upgrade pbbjax."
            )
    if header != list(COLUMNS):
        raise ValueError(f"{path} lacks the comma-separated UTF-8 header of a study. {cure}")
    rows = {}
    for number, cells in enumerate(records, 2):
        try:
            if any(cells):
                pairs = zip(COLUMNS.items(), cells, strict=True)
                row = {name: _value(kind, cell) for (name, kind), cell in pairs}
                rows[row["run"]] = row
        except (ValueError, KeyError):
            raise ValueError(
                f"{path}, line {number} is damaged. Delete that line, and its run is repeated."
            ) from None
    return rows


def _value(kind: type, cell: str) -> Any:
    if not cell:
        return None
    if kind is bool:
        return {"true": True, "false": False}[cell.lower()]
    if kind is str:
        return cell.removeprefix("'") if cell[1:].startswith(_FORMULA) else cell
    return kind(cell)
