"""What cannot be traced, with the user's line and the cure."""

import functools
import os
import sys
import traceback
from types import FrameType

_STANDARD = os.path.dirname(os.__file__)
_LIBRARIES = sys.stdlib_module_names | {"jax", "jaxlib", "numpy", "pandas", "pbbjax", "scipy"}

BRANCH = (
    "uses a value that depends on x in a Python `if`, `while`, `and`, `or`, `min` or `max`",
    "Write `np.where(condition, a, b)`, `&`, `|`, `np.minimum` or `np.maximum`, on arrays and not "
    "on lists, or their twins in `jax.numpy`.",
)
NUMBER = (
    "turns a value that depends on x into a Python number, as `math`, `float` and `int` do",
    "Write `np.sin(x)` or `jnp.sin(x)` for `math.sin(x)`, and `x.astype(int)` for `int(x)`.",
)
INDEX = (
    "uses a value that depends on x as a Python integer, as `range` and the index of a table do",
    "Write `np.take(table, i)` to index a table, and give loops a fixed length.",
)
FOREIGN = (
    "writes a value that depends on x into an array that cannot hold one",
    "Make that array inside the function, of floats, with `np.zeros` or `np.array(old, float)`.",
)
COMPILED = (
    "hands a value that depends on x to compiled code, or to an array that cannot hold one",
    "Use NumPy's own functions, and make arrays of floats inside the function, with `np.array` or "
    "`np.zeros`.",
)
LIST = (
    "gives NumPy a list of values that depend on x",
    "Write `np.array([a, b])` for `[a, b]`.",
)
LENGTH = (
    "needs the elements that a mask picks, and their number depends on x",
    "Write `np.where(mask, a, b)`.",
)
TEXT = (
    "turns a value that depends on x into text, and keeps or uses that",
    "Compute with the number itself; `print` and `logging` may show it.",
)
LABELS = (
    "counts on the labels of a table that it has combined with a value that depends on x",
    "Align the tables first, and compute with `.to_numpy()`.",
)
VIEW = (
    "writes to a view that is read-only, or that cannot be followed",
    "Write to a `.copy()`, or index the whole array at once: `a[i, j] = value`.",
)
STALE = (
    "reads a view that cannot be followed, after its array has changed",
    "Take a `.copy()` of the view, or take the view again after the change.",
)


class Untraceable(TypeError):
    def __init__(self, what: str, cure: str, line: str | None = None) -> None:
        frames = (pair for pair in traceback.walk_stack(None) if is_users(pair[0]))
        super().__init__(f"The function {what}, at {line or _line(next(frames, None))}. {cure}")


class MetJax(Exception):
    """A stand-in was given to JAX, so the function is not written with NumPy alone."""


def package(frame: FrameType) -> str:
    return _package(frame.f_globals.get("__name__"))


@functools.lru_cache(4096)
def _package(module: str | None) -> str:
    """A file of the user's may have the name of a standard module that it hides."""
    name = str(module).partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) or _STANDARD
    return f"{name}.py" if name in sys.stdlib_module_names and _STANDARD not in file else name


def is_from_jax(error: BaseException) -> bool:
    """Whether JAX has raised it, or what caused it."""
    if any(package(frame) == "jax" for frame, _ in _beyond_users(error)):
        return True
    return error.__cause__ is not None and is_from_jax(error.__cause__)


def is_users(frame: FrameType) -> bool:
    return package(frame) not in _LIBRARIES


def locate(error: BaseException) -> str:
    """ "FILE, line N" for the innermost of the user's frames in an exception."""
    frames = [pair for pair in traceback.walk_tb(error.__traceback__) if is_users(pair[0])]
    return _line(frames[-1] if frames else None)


def called(error: BaseException) -> FrameType | None:
    """The frame of the function that the user's innermost line called, if any."""
    return next((frame for frame, _ in _beyond_users(error)), None)


def _beyond_users(error: BaseException) -> list[tuple[FrameType, int]]:
    frames = list(traceback.walk_tb(error.__traceback__))
    own = (i + 1 for i, (frame, _) in enumerate(frames) if is_users(frame))
    return frames[max(own, default=len(frames)) :]


def _line(place: tuple[FrameType, int] | None) -> str:
    return f"{place[0].f_code.co_filename}, line {place[1]}" if place else "an unknown line"
