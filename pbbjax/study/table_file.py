"""One of a study's tables on disk, which a person may save, or hold open, at any time."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

from pbbjax.files.atomic import is_held, replacing
from pbbjax.study import table
from pbbjax.study.table import Cells, Row, Sheet

_log = logging.getLogger(__name__)


class TableFile:
    """While the file cannot be written, its new rows wait in another, for this or a later study.

    Attributes:
        sheet: The content. `recorded` is as for `table.read`.
    """

    def __init__(self, path: Path, recorded: Callable[[str], Row]) -> None:
        self.path, self._recorded = path, recorded
        self._waiting = path.with_stem(f"{path.stem}-waiting")
        self._stamp, self._held = _stamp(path), False
        self.sheet, self._unsaved = self._read(path), set[str]()
        waiting = self._read(self._waiting)
        for run, row in waiting.rows.items():
            self.put(row, waiting.notes[run])

    @property
    def is_saved(self) -> bool:
        return not self._unsaved

    def put(self, row: Row, notes: Cells) -> None:
        """Adds or replaces a row, until `write` in memory only."""
        self.sheet.put(row, notes)
        self._unsaved.add(row["run"])

    def append(self, row: Row) -> None:
        """As `put` and `write`, by adding one line if that is enough."""
        run = row["run"]
        enough = self.is_saved and run not in self.sheet.rows and _stamp(self.path) == self._stamp
        self.put(row, {})
        if enough and not self._held:
            with contextlib.suppress(OSError):  # `write` then cures it, or says why not
                with open(self.path, "ab") as file:
                    file.write(self.sheet.line(run))
                    file.flush()
                    os.fsync(file.fileno())
                self._stamp, self._unsaved = _stamp(self.path), set()
                return
        self.write()

    def write(self, like: Path | None = None) -> None:
        """Writes the table afresh. A new file is as private as `like`."""
        try:
            self._notice_edits()
            with replacing(self.path, like=like) as file:
                file.write(self.sheet.content())
        except OSError as error:
            if not is_held(error):
                raise
            return self._postpone()
        self._stamp, self._held, self._unsaved = _stamp(self.path), False, set()
        with contextlib.suppress(OSError):
            self._waiting.unlink()

    def _postpone(self) -> None:
        if not self._held:
            _log.warning(
                f"{self.path} cannot be written; another program may have it open. New rows wait "
                f"in {self._waiting.name}. Close it, and this study or the next one adds them."
            )
        self._held, waiting = True, Sheet()
        for run, row in self.sheet.rows.items():
            if run in self._unsaved:
                waiting.put(row, self.sheet.notes[run])
        try:
            with replacing(self._waiting, like=self.path) as file:
                file.write(waiting.content())
        except PermissionError as error:  # that one is open too; the next write tries both again
            _log.warning(str(error))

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
        if (stamp := _stamp(self.path)) in (self._stamp, None):
            return
        try:
            saved = self._read(self.path)
        except ValueError as error:
            _log.warning(f"{error} The study goes on, and that file is now {_copy(self.path)}.")
        else:
            sheet = self.sheet
            sheet.headings, sheet.remarks = saved.headings, saved.remarks
            for run, row in (saved.rows | sheet.rows).items():
                own = sheet.notes.pop(run, {})
                sheet.put(row, saved.notes.get(run, own))
        self._stamp = stamp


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
    with replacing(copy, like=path) as file:
        file.write(data)
    return copy
