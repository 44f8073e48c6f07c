"""Writes a file so that a crash leaves either the old one or the new one."""

import contextlib
import errno
import os
import stat
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import BinaryIO

from pbbjax.files import drafts

_ACCESS_LIST = "system.posix_acl_access"


@contextlib.contextmanager
def replacing(path: Path, durable: bool = True, like: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and on disk if `durable`.

    It is open to the same people as the file that it replaces. A new one takes after `like`.
    """
    path = Path(os.path.realpath(path))
    model = next((each for each in (path, like) if each and each.exists()), None)
    drafts.sweep(path.parent, path)
    with drafts.claimed(path, 0o600 if model else 0o666) as draft:
        with open(draft, "wb") as file:
            if model:
                _copy_access(model, file.fileno())
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        try:
            os.replace(draft, path)
        except OSError as error:
            if not is_held(error):
                raise
            cause = f"{error.strerror}. Close the program that has it open, or choose another file"
            raise PermissionError(error.errno, cause, str(path)) from None


def is_held(error: OSError) -> bool:
    """Whether this is how Windows, or a network share, refuses a file that is open elsewhere."""
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def free_name(path: Path) -> Path:
    """The first of front.1.npz, front.2.npz, ... that is not taken."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def require_writable(name: str, given: object) -> Path:
    """`given` as a path, or an error now if `replacing` would fail on it later."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"{name} must be a path, such as 'front.npz'; got {given!r}.")
    path = Path(given).expanduser()
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{name} is {str(path)!r}, which is not a file. Add a file name.")
        with drafts.claimed(Path(os.path.realpath(path)), 0o600):
            return path
    except OSError as error:
        raise ValueError(
            f"{name} {str(path)!r} cannot be written ({error.strerror}). "
            "Choose a folder that exists and that you may write to."
        ) from None


def _copy_access(model: Path, file: int) -> None:
    """Owner, group, access list and mode, as far as we may. What fails leaves the file private."""
    if sys.platform == "win32":  # a file has the rights of its folder
        return
    with contextlib.suppress(OSError):
        status = model.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.fchown(file, owner, group)
        mode = stat.S_IMODE(status.st_mode) & 0o777
        if os.fstat(file).st_gid != status.st_gid:  # another group gets what everybody has
            mode = mode & 0o707 | (mode & 0o007) << 3
        elif sys.platform == "linux":
            with contextlib.suppress(OSError):
                os.removexattr(file, _ACCESS_LIST)  # the folder's default
            with contextlib.suppress(OSError):
                os.setxattr(file, _ACCESS_LIST, os.getxattr(model, _ACCESS_LIST))
        os.fchmod(file, mode)
