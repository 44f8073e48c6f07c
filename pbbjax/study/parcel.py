"""How a problem gets to another process, and is shown there to be the same."""

import functools
import threading
from dataclasses import dataclass
from pathlib import Path

from pbbjax import problems
from pbbjax.files import pickles
from pbbjax.study import files
from pbbjax.study.factors import Subject

_UNPACKED = 4  # problems that a worker keeps; runs arrive problem by problem
_unpacking = threading.Lock()  # reading a problem file changes sys.path and sys.modules


@dataclass(frozen=True)
class Parcel:
    """A shipped problem goes by name, a file by its path, and any other pickled."""

    label: str
    identity: str
    shipped: str | None
    sizes: tuple[tuple[str, int], ...]
    file: Path | None
    pickled: bytes | None  # for a file, in case the worker's machine lacks it
    x64: bool  # whether the problem's modules were imported with it


def pack(subject: Subject, identity: str) -> Parcel:
    pickled = None
    try:
        if not subject.shipped:
            pickled = pickles.dumps(subject.problem)
    except Exception as error:
        if subject.file is None:
            raise ValueError(
                f"The problem {subject.label!r} cannot be sent to another process "
                f"({files.explain(error)}). Put it in a .py file and give the study that path, or "
                "leave executor out. Lambdas and closures need `pip install cloudpickle`."
            ) from error
    file = subject.file and subject.file.absolute()
    sizes = tuple(subject.sizes.items())
    x64 = file is not None or pickles.is_x64()
    return Parcel(subject.label, identity, subject.shipped, sizes, file, pickled, x64)


def unpack(parcel: Parcel) -> Subject:
    """Raises `ValueError` unless this process gets the very problem that was packed."""
    with _unpacking:
        return _unpacked(parcel)


@functools.lru_cache(_UNPACKED)
def _unpacked(parcel: Parcel) -> Subject:
    sizes = dict(parcel.sizes)
    if parcel.shipped:
        problem = problems.get(parcel.shipped, **sizes)
    elif parcel.file and (parcel.pickled is None or parcel.file.exists()):
        problem = files.read_problem(parcel.file)
    else:
        try:
            problem = pickles.loads(parcel.pickled or b"", parcel.x64)
        except Exception as error:
            raise ValueError(
                f"The worker cannot load the problem ({files.explain(error)}). Install its modules "
                "there. Functions of a script or notebook need `pip install cloudpickle`."
            ) from error
    subject = Subject(parcel.label, problem, parcel.shipped, sizes, parcel.file)
    if subject.identity() != parcel.identity:
        raise ValueError(
            "The worker got another problem than the study has: a file, a module's data or random "
            "numbers differ there, or the version of pbbjax or JAX. Pass such data in args, or run "
            "the study again if a file was edited."
        )
    return subject
