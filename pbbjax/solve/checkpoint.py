"""The checkpoint's path: whether a run goes on from it, and what becomes of a file there."""

import os
import warnings
from pathlib import Path
from typing import Any

from pbbjax.files.atomic import free_name, replacing
from pbbjax.results.result import Result, load


def is_path(resume: Any, checkpoint: Path | None) -> bool:
    """Whether `resume` names the file `checkpoint`, which need not exist."""
    if checkpoint is None or not isinstance(resume, str | os.PathLike):
        return False
    return os.path.realpath(Path(resume).expanduser()) == os.path.realpath(checkpoint)


def is_unwritten(path: Path) -> bool:
    """Whether there is no file yet, or an empty one as `mktemp` makes it."""
    return not path.exists() or path.stat().st_size == 0


def holds(checkpoint: Path, result: Result) -> bool:
    """Whether the file is `result`. Their times, to the last digit, tell runs apart."""
    try:
        return load(checkpoint).stats == result.stats
    except (OSError, ValueError):
        return False


def set_aside(checkpoint: Path) -> None:
    """Gives a file that is there the first free name of front.1.npz, front.2.npz, ..."""
    path = Path(os.path.realpath(checkpoint))
    if is_unwritten(path):
        return
    kept = free_name(path)
    warnings.warn(
        f"checkpoint {str(checkpoint)!r} exists, and this run does not go on from it, so it is "
        f"kept as {kept.name!r}. To go on from a checkpoint, also pass its path as resume.",
        stacklevel=4,
    )
    try:
        path.rename(kept)
    except OSError as error:
        raise ValueError(
            f"checkpoint {str(checkpoint)!r} exists and cannot be renamed ({error.strerror}). "
            "Choose another path."
        ) from None
    with replacing(path, like=kept):  # empty, to keep the next checkpoint as private as this one
        pass
