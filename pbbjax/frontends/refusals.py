"""What cannot be followed, with the user's line and the cure."""

import functools
import os
import sys
import traceback
from collections.abc import Sequence
from types import FrameType

_STANDARD = os.path.dirname(os.__file__)
_LIBRARIES = sys.stdlib_module_names | {
    *("jax", "jaxlib", "numpy", "pandas", "pbbjax", "scipy"),
    *("joblib", "lightgbm", "matplotlib", "sklearn", "tqdm", "xgboost"),
}
_MODELS = ("pbbjax.problems", "pbbjax.modelling.constraint")  # our own code that is part of one
_MOST_NAMED = 12  # places in one message

BRANCH = (
    "branches on a value that depends on x, in code that cannot be read",
    "Write `np.where(condition, a, b)`, or move that code into a function in a file or notebook.",
)
NUMBER = (
    "needs the value of a real number that depends on x",
    "Compute with the number itself, in NumPy or `math`; to look it up, make it whole with `int`.",
)
FOREIGN = (
    "writes a value that depends on x into an array that cannot hold one",
    "Make that array inside the function, of floats, with `np.zeros` or `np.array(old, float)`.",
)
LIST = (
    "gives NumPy a list of values that depend on x",
    "Write `np.array([a, b])` for `[a, b]`.",
)
LENGTH = (
    "needs the elements that a mask picks, and their number depends on x",
    "Write `np.where(mask, a, b)`, or a list comprehension with `if`.",
)
TEXT = (
    "turns a value that depends on x into text, and keeps or uses that",
    "Compute with the number itself; `print` and `logging` may show it.",
)
VIEW = (
    "writes to a view that is read-only, or that cannot be followed",
    "Write to a `.copy()`, or index the whole array at once: `a[i, j] = value`.",
)
STALE = (
    "reads a view that cannot be followed, after its array has changed",
    "Take a `.copy()` of the view, or take the view again after the change.",
)
REWRITE = "Write that step with NumPy's or `math`'s own functions, or as a table for `np.interp`."


class Untraceable(TypeError):
    """One place. Whoever knows the user's line sets it."""

    def __init__(self, what: str, cure: str, line: str | None = None) -> None:
        super().__init__(what, cure)
        self.what, self.cure, self.line = what, cure, line or _running_line()

    def __str__(self) -> str:
        return f"The function {self.what}, at {self.line or 'an unknown line'}. {self.cure}"


class Refused(TypeError):
    """All the places that were met in one reading."""

    def __init__(self, places: Sequence[Untraceable]) -> None:
        self.places = list(places)
        first, *others = {(each.what, each.line): each for each in places}.values()
        more = [f"\nIt also {x.what}, at {x.line}. {x.cure}" for x in others[:_MOST_NAMED]]
        super().__init__(str(first) + "".join(more) + "\n" * bool(more))


class Undecided(BaseException):
    """Code that is not walked needs the value of a node. Its caller runs it for each value.

    Like the other signals, it is no `Exception`, so that the code in between does not catch it.
    """

    def __init__(
        self, node: int, refusal: tuple[str, str] = NUMBER, is_index: bool = False
    ) -> None:
        """With `is_index`, the node is a whole number that takes each value in its range."""
        self.node, self.refusal, self.is_index = node, Untraceable(*refusal), is_index


class MetJax(BaseException):
    """The function hands a value that depends on x to JAX."""


class NoArrayCode(BaseException):
    """The function branches on x, or calls more than NumPy and JAX with it."""


def package(frame: FrameType) -> str:
    return package_of(frame.f_globals.get("__name__"))


@functools.lru_cache(4096)
def package_of(module: str | None) -> str:
    """A file of the user's may have the name of a standard module that it hides."""
    name = str(module).partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) or _STANDARD
    return f"{name}.py" if name in sys.stdlib_module_names and _STANDARD not in file else name


def is_library(module: str | None) -> bool:
    """Whether its functions are called and not walked."""
    return package_of(module) in _LIBRARIES and not str(module).startswith(_MODELS)


def is_users(frame: FrameType) -> bool:
    return not is_library(frame.f_globals.get("__name__"))


def is_from_jax(error: BaseException) -> bool:
    """Whether JAX has raised it, or what caused it."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    own = (i + 1 for i, frame in enumerate(frames) if is_users(frame))
    if any(package(frame) == "jax" for frame in frames[max(own, default=0) :]):
        return True
    return error.__cause__ is not None and is_from_jax(error.__cause__)


def locate(error: BaseException) -> str | None:
    """ "FILE, line N" for the innermost of the user's frames in an exception."""
    frames = [pair for pair in traceback.walk_tb(error.__traceback__) if is_users(pair[0])]
    return _line(*frames[-1]) if frames else None


def _running_line() -> str | None:
    """That of the user's code on the stack. The walker knows the line of code that it walks."""
    for frame, number in traceback.walk_stack(None):
        if is_users(frame):
            return _line(frame, number)
        if frame.f_globals["__name__"].startswith(("pbbjax.frontends.python", "pbbjax.modelling")):
            break
    return None


def _line(frame: FrameType, number: int) -> str:
    return f"{frame.f_code.co_filename}, line {number}"
