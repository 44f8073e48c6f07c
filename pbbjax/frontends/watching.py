"""Watches a function while it is traced, for what makes the trace differ from a plain call.

JAX reports none of these: an error of a tracer that the function catches, a tracer's text, and a
NumPy array that changes after JAX has got it, since JAX reads it only when the trace is over.
"""

import contextlib
import dis
import sys
import traceback
from collections.abc import Callable, Iterator
from types import CodeType, FrameType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.frontends import refusals, texts
from pbbjax.frontends.refusals import Untraceable, is_users, package
from pbbjax.graph.from_jax.freshness import SHARED, generation

_TRACING = ("jax", "pbbjax")
_TEXTS = ("__repr__", "__str__", "__format__")
_IDLE: Any = getattr  # gives None for `(frame, "call", None)`, quicker than any function in Python
_PLAIN = frozenset(map(type, (True, 0, 0.0, "", None, ..., iter(range(0)))))
_JAX_ERRORS = frozenset(name for name in dir(jax.errors) if name.endswith("Error"))
_REFILLED = (
    "hands JAX a NumPy array that it changes afterwards",
    "JAX reads the array only when the whole function has run, so hand it a `.copy()`.",
)
_CAUGHT = (
    "catches an error that arises only because a value depends on x",
    "Do without the `except`: write `where(condition, a, b)`, or `take(table, i)`.",
)
_FLAGS = (
    "adds or inverts flags that a plain call has as Python's, where `True + True` is 2",
    "Write `1 * a + b` to count them, or `a | b` and `jnp.logical_not(a)` for logic.",
)
_OF_TRACERS = ("Tracer", "used as indices", "only integers, slices", "with a sequence")


def call(traced: Callable[[], Any], plain: Callable[[], Any]) -> tuple[Any, "Watch"]:
    """`traced()`, unless it is seen to differ. An error that `plain()` catches too is harmless."""
    watch = Watch()
    with watch.running():
        returned = traced()
    watch.require_same_arrays()
    if watch.objection:
        raise watch.objection
    if suspects := {place: refusal for place, refusal in watch.caught.items() if refusal}:
        usual = Watch()
        with usual.running():
            plain()
        for place, refusal in suspects.items():
            if place not in usual.caught:
                raise refusal
    return returned, watch


def require_same_flags(traced: "Watch", eager: Callable[[], Any]) -> None:
    """`eager` has JAX's arrays for real variables, and Python's numbers for single discrete ones.

    Flags that come of the latter alone never reach JAX, and Python counts with them.
    """
    watch = Watch()
    with watch.running():
        eager()
    for place, refusal in traced.flags.items():
        if place not in watch.flags:
            raise refusal


class Watch:
    """
    Attributes:
        flags: Where the function adds or inverts flags, each with a refusal.
        types: The types that it has taken from arrays, or may have.
    """

    def __init__(self) -> None:
        self.objection: Untraceable | None = None
        self.flags: dict[tuple[CodeType, int], Untraceable] = {}
        self.types: list[np.dtype] = []
        self.caught: dict[tuple[CodeType, int, type], Untraceable | None] = {}  # if of a tracer
        # The globals of the modules that have been met, by id: JAX's and ours, and all libraries'.
        self._own: dict[int, dict[str, Any]] = {}
        self._libraries: dict[int, dict[str, Any]] = {}
        self._lent: dict[int, tuple[np.ndarray, bytes, str]] = {}

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        outer, own, libraries, entered = sys.gettrace(), self._own, self._libraries, self._entered

        def called(frame: Any, event: str, arg: Any) -> Any:
            """Nearly all calls are JAX's own, and it makes hundreds for each operation."""
            if caller := frame.f_back:
                if id(caller.f_globals) in own:
                    if id(frame.f_globals) in libraries:
                        return None
                elif id(caller.f_globals) not in libraries or frame.f_code.co_name in _TEXTS:
                    return entered(frame)
                elif id(frame.f_globals) in own:
                    return None
            return entered(frame)

        sys.settrace(called)
        try:
            yield
        finally:
            if sys.gettrace() in (called, _IDLE):  # else a debugger has taken over
                sys.settrace(outer)

    def require_same_arrays(self) -> None:
        for array, _, line in list(self._lent.values()):
            self._lend(array, line)

    def _entered(self, frame: FrameType) -> Any:
        caller = frame.f_back
        if not is_users(frame):
            self._libraries[id(frame.f_globals)] = frame.f_globals
        if package(frame) not in _TRACING:
            frame.f_trace_lines = False
            return self._within if frame.f_code.co_exceptiontable and _serves_user(frame) else None
        self._own[id(frame.f_globals)] = frame.f_globals
        if caller is None or package(caller) in _TRACING or package(frame) != "jax":
            return None
        given = list(frame.f_locals.values())
        if frame.f_code.co_name in _TEXTS and isinstance(given[0], jax.core.Tracer):
            if not (_knows_jax(caller) or texts.is_only_shown(caller)):
                self.objection = self.objection or Untraceable(*refusals.TEXT)
        elif is_users(caller):
            given = list(_flattened(given))
            self._note(frame.f_code.co_name, given, caller)
            if all(type(item) in _PLAIN or isinstance(item, jax.core.Tracer) for item in given):
                return _with_shared_caches(frame)
        return None

    def _note(self, called: str, given: list[Any], caller: FrameType) -> None:
        for array in (item for item in given if issubclass(type(item), np.ndarray)):
            self._lend(array, f"{caller.f_code.co_filename}, line {caller.f_lineno}")
        self.types += [item for item in given if issubclass(type(item), np.dtype)]
        arrays = [item for item in given if isinstance(item, jax.Array)]
        if called.endswith("_like"):
            self.types += [array.dtype for array in arrays[:1]]
        numbers = any(type(item) in (int, float) for item in given)
        single = arrays and all(array.dtype == bool and not array.ndim for array in arrays)
        if single and not numbers and _counts(caller):
            self.flags[caller.f_code, caller.f_lasti] = Untraceable(*_FLAGS)

    def _within(self, frame: FrameType, event: str, arg: Any) -> Any:
        if event == "exception":
            kind, error, trace = arg
            expected = _knows_jax(frame) or not _JAX_ERRORS.isdisjoint(frame.f_code.co_names)
            expected = expected or texts.is_printing(frame)
            of_tracer = any(package(inner) in _TRACING for inner, _ in traceback.walk_tb(trace))
            of_tracer |= any(words in str(error) for words in _OF_TRACERS)
            refusal = Untraceable(*_CAUGHT) if of_tracer and not expected else None
            self.caught[frame.f_code, frame.f_lineno, kind] = refusal
        return self._within

    def _lend(self, array: np.ndarray, line: str) -> None:
        content = array.tobytes()
        _, earlier, first = self._lent.setdefault(id(array), (array, content, line))
        if content != earlier:
            self.objection = self.objection or Untraceable(*_REFILLED, first)


def _with_shared_caches(frame: FrameType) -> Any:
    """Until this call returns, JAX may use what it has traced of its own functions.

    The call has only tracers and Python's numbers, among its arguments and in its closure. So it
    can reach no function or array of the user's, of which a cached trace might be out of date. Nor
    is there anything to watch in it.
    """
    stack = contextlib.ExitStack()
    stack.enter_context(generation(SHARED))
    stack.callback(_hand_back, sys.gettrace())
    sys.settrace(_IDLE)

    def within(frame: FrameType, event: str, arg: Any) -> Any:
        if event == "return":  # also by an error
            stack.close()
        return within

    frame.f_trace_lines = False
    return within


def _hand_back(watcher: Any) -> None:
    if sys.gettrace() is _IDLE:
        sys.settrace(watcher)


def _flattened(items: Any, depth: int = 3) -> Iterator[Any]:
    for item in items:
        if depth and type(item) in (list, tuple, dict):
            yield from _flattened(item.values() if type(item) is dict else item, depth - 1)
        elif type(item) is slice:
            yield from (item.start, item.stop, item.step)
        else:
            yield item


def _counts(frame: FrameType) -> bool:
    """Whether it is at a `+` or a `~`."""
    step = next(s for s in dis.get_instructions(frame.f_code) if s.offset >= frame.f_lasti)
    return step.opname == "UNARY_INVERT" or step.argrepr in ("+", "+=")


def _serves_user(frame: FrameType | None) -> bool:
    """Whether it is the user's, or was called from there. `np.array_equal` catches errors too."""
    while frame is not None and not is_users(frame) and package(frame) not in _TRACING:
        frame = frame.f_back
    return frame is not None and is_users(frame)


def _knows_jax(frame: FrameType) -> bool:
    """Whether it belongs to an installed library for JAX, which expects tracers."""
    installed = "-packages" in frame.f_code.co_filename and is_users(frame)
    return installed and uses_jax(frame.f_globals)


def uses_jax(module: dict[str, Any]) -> bool:
    return any(each is jax or each is jnp for each in module.values())
