"""A study's folder: `runs.csv`, a front per run, and the rows of earlier plans."""

import contextlib
import hashlib
import json
import logging
import os
import sys
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.files.atomic import replacing, require_writable
from pbbjax.study import table
from pbbjax.study.table import VERSION, Row, Sheet

_log = logging.getLogger(__name__)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.table, self.superseded = folder / "runs.csv", folder / "superseded.csv"
        self._current, self._earlier = Sheet(), Sheet()
        self._written: tuple[int, int] | None = None

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Makes the folder and reads its tables. A second study is kept out meanwhile."""
        try:
            (self.folder / "fronts").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(
                f"The folder {str(self.folder)!r} cannot be made ({error.strerror}). "
                "Choose one that you may write to."
            ) from None
        require_writable("The table", self.table)
        with _locked(self.folder):
            self._written = _stamp(self.table)
            self._current, self._earlier = self._read(self.table), self._read(self.superseded)
            yield

    @property
    def runs(self) -> set[str]:
        """Those with a row in either table."""
        return {*self._current.rows, *self._earlier.rows}

    def take(self, wanted: Collection[str]) -> tuple[dict[str, Row], int]:
        """The finished rows among the runs `wanted`, and how many others were set aside.

        A row that changes tables is written to its new one before it leaves the old one.
        """
        current, earlier = self._current, self._earlier
        stale = [run for run in current.rows if run not in wanted]
        for run in stale:
            earlier.put(current.rows.pop(run), current.notes.pop(run))
        if stale:
            _write(self.superseded, earlier)
        revived = [run for run in earlier.rows if run in wanted]
        for run in revived:
            row = earlier.rows.pop(run)
            current.put(current.rows.get(run, row), earlier.notes.pop(run))
        self._written = _write(self.table, current)
        if revived:
            _write(self.superseded, earlier)
        return {
            run: row
            for run, row in current.rows.items()
            if row["status"] != "error" and self.front(run) is not None
        }, len(stale)

    def write(self, order: Collection[str]) -> None:
        """Writes the table afresh. A row that awaits another try stays, and so do its notes."""
        self._notice_edits()
        rows = self._current.rows
        self._current.rows = {run: rows[run] for run in order if run in rows} | rows
        self._written = _write(self.table, self._current)

    def add(self, row: Row, front: dict[str, np.ndarray] | None) -> None:
        """Keeps a run. Its front's file also holds the row, with digits that no one rounds."""
        run, sheet = row["run"], self._current
        if front is not None:
            arrays: dict[str, Any] = {"version": VERSION, "row": json.dumps(row), **front}
            with replacing(self._front_file(run)) as file:
                np.savez(file, **arrays)
        appends = run not in sheet.rows and _stamp(self.table) == self._written
        sheet.put(row, {})
        if not appends:
            return self.write(sheet.rows)
        with open(self.table, "ab") as file:
            file.write(sheet.line(run))
            file.flush()
            os.fsync(file.fileno())
        self._written = _stamp(self.table)

    def front(self, run: str) -> list[np.ndarray] | None:
        """The values `(N, m)` and `maximize` flags of a run, or None if they are lost."""
        return self._stored(run, "F", "maximize")

    def _front_file(self, run: str) -> Path:
        return self.folder / "fronts" / f"{run}.npz"

    def _stored(self, run: str, *names: str) -> list[np.ndarray] | None:
        try:
            with open(self._front_file(run), "rb") as file:
                stored = np.load(file, allow_pickle=False)
                return [stored[name] for name in names]
        except (OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile):
            return None

    def _recorded(self, run: str) -> Row:
        stored = self._stored(run, "row")
        return json.loads(stored[0].item()) if stored else {}

    def _read(self, path: Path) -> Sheet:
        sheet = table.read(path, self._recorded)
        if sheet.guessed:
            _log.warning(
                f"{path} is not UTF-8, and is read as Windows-1252. If that garbles your notes, "
                f"save {_copy(path)} over it as 'CSV UTF-8'."
            )
        return sheet

    def _notice_edits(self) -> None:
        """Takes over the notes of someone who saved the table while the study was running."""
        if _stamp(self.table) in (self._written, None):
            return
        try:
            saved = self._read(self.table)
        except ValueError as error:
            _log.warning(f"{error} The study goes on, and that file is now {_copy(self.table)}.")
            return
        sheet = self._current
        sheet.headings, sheet.remarks = saved.headings, saved.remarks
        for run, row in (saved.rows | sheet.rows).items():
            own = sheet.notes.pop(run, {})
            sheet.put(row, saved.notes.get(run, own))


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with open(folder / ".lock", "ab") as lock, contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # Closing the file is not enough, since forked workers hold it open too.
                stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)
            except BlockingIOError:
                raise ValueError(
                    f"Another study is running in {folder}. Choose another folder."
                ) from None
            except OSError:  # a file system without locks
                pass
        yield


def _write(path: Path, sheet: Sheet) -> tuple[int, int] | None:
    with replacing(path) as file:
        file.write(sheet.content())
    return _stamp(path)


def _stamp(path: Path) -> tuple[int, int] | None:
    """Changes whenever someone writes the file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_mtime_ns, status.st_size


def _copy(path: Path) -> Path:
    data = path.read_bytes()
    copy = path.with_stem(f"{path.stem}-as-saved-{hashlib.sha256(data).hexdigest()[:8]}")
    with replacing(copy) as file:
        file.write(data)
    return copy
