"""A study's folder: `runs.csv`, a front per run, and the rows of earlier plans."""

import contextlib
import json
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.files import archives, drafts
from pbbjax.files.atomic import replacing, require_writable
from pbbjax.study.table import VERSION, Row
from pbbjax.study.table_file import TableFile


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.table, self.superseded = folder / "runs.csv", folder / "superseded.csv"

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
            drafts.sweep(self.folder / "fronts")
            self._current = TableFile(self.table, self._recorded)
            self._earlier = TableFile(self.superseded, self._recorded)
            yield

    @property
    def runs(self) -> set[str]:
        """Those with a row in either table."""
        return {*self._current.sheet.rows, *self._earlier.sheet.rows}

    def take(self, wanted: Collection[str]) -> tuple[dict[str, Row], int]:
        """The finished rows among the runs `wanted`, and how many others were set aside.

        A row that changes tables is written to its new one before it leaves the old one.
        """
        current, earlier = self._current.sheet, self._earlier.sheet
        stale = [run for run in current.rows if run not in wanted]
        for run in stale:
            self._earlier.put(current.rows.pop(run), current.notes.pop(run))
        if not self._earlier.is_saved:
            self._earlier.write(like=self.table)
        revived = [run for run in earlier.rows if run in wanted]
        for run in revived:
            row = earlier.rows.pop(run)
            self._current.put(current.rows.get(run, row), earlier.notes.pop(run))
        self._current.write()
        if revived:
            self._earlier.write()
        return {
            run: row
            for run, row in current.rows.items()
            if row["status"] != "error" and self.front(run) is not None
        }, len(stale)

    def write(self, order: Collection[str]) -> None:
        """Writes the table afresh. A row that awaits another try stays, and so do its notes."""
        sheet = self._current.sheet
        sheet.rows = {run: sheet.rows[run] for run in order if run in sheet.rows} | sheet.rows
        self._current.write()

    def add(self, row: Row, front: dict[str, np.ndarray] | None) -> None:
        """Keeps a run. Its front's file also holds the row, with digits that no one rounds."""
        if front is not None:
            arrays: dict[str, Any] = {"version": VERSION, "row": json.dumps(row), **front}
            with replacing(self._front_file(row["run"]), like=self.table) as file:
                np.savez(file, **arrays)
        self._current.append(row)

    def front(self, run: str) -> list[np.ndarray] | None:
        """The values `(N, m)` and `maximize` flags of a run, or None if they are lost."""
        return self._stored(run, "F", "maximize")

    def _front_file(self, run: str) -> Path:
        return self.folder / "fronts" / f"{run}.npz"

    def _stored(self, run: str, *names: str) -> list[np.ndarray] | None:
        try:
            with open(self._front_file(run), "rb") as file, archives.opened(file) as stored:
                return [stored[name] for name in names]
        except (OSError, archives.Damaged):
            return None

    def _recorded(self, run: str) -> Row:
        stored = self._stored(run, "row")
        return json.loads(stored[0].item()) if stored else {}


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
