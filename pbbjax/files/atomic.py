"""Writes a file so that a crash leaves either the old one or the new one."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and on disk if `durable`."""
    path = Path(os.path.realpath(path))
    draft = _draft(path)
    try:
        with open(draft, "xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def require_writable(name: str, given: object) -> Path:
    """`given` as a path, or an error now if `replacing` would fail on it later."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be a path, such as 'front.npz'; got {given!r}.")
    path = Path(given).expanduser()
    if path.exists() and not path.is_file():
        raise ValueError(f"{name} is {str(path)!r}, which is not a file. Add a file name.")
    try:
        draft = _draft(path)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise ValueError(
            f"{name} {str(path)!r} cannot be written ({error.strerror}). "
            "Choose a folder that exists and that you may write to."
        ) from None
    return path


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
