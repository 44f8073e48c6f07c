"""The hidden files in which writing starts, and the removal of those that a killed process left.

A writer holds a lock on its draft, which ends with the process. So a draft without one is stale.
"""

import contextlib
import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_STALE_SECONDS = 3600  # without a write, where there are no locks to tell


@contextlib.contextmanager
def claimed(path: Path, mode: int) -> Iterator[Path]:
    """A new, empty draft of `path`. It is removed afterwards, unless it was renamed."""
    while True:
        draft = path.with_name(f".{_stem(path)}.{secrets.token_hex(4)}.tmp")
        with contextlib.ExitStack() as stack:
            stack.callback(_remove, draft)
            handle = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            if sys.platform == "win32":  # it cannot rename an open file
                os.close(handle)
                yield draft
                return
            stack.callback(os.close, handle)
            if _lock(handle) is not False and draft.exists():  # else a sweep came in between
                yield draft
                return


def sweep(folder: Path, path: Path | None = None) -> None:
    """Removes the stale drafts of `path`, or all in a folder that is ours."""
    pattern = re.compile(rf"\.{re.escape(_stem(path)) if path else '.+'}\.[0-9a-f]{{8}}\.tmp")
    names: list[str] = []
    with contextlib.suppress(OSError):
        names = os.listdir(folder)
    for draft in (folder / name for name in names if pattern.fullmatch(name)):
        with contextlib.suppress(OSError), open(draft, "r+b") as file:
            free = _lock(file.fileno())
            if free is None:
                file.close()
                free = time.time() - draft.stat().st_mtime > _STALE_SECONDS
            if free:
                draft.unlink()


def _lock(handle: int) -> bool | None:
    """Whether the lock was free and is now ours. None if there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _stem(path: Path) -> str:
    """Short enough to leave room in a name of 255 bytes."""
    return path.name[: 100 if path.name.isascii() else 50]


def _remove(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()
