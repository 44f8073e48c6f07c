"""Calls the user's callback on placeholders, and leaves no mark of that on the trace."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pbbjax.frontends import failures
from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.frontends.paths import Ended, Failure
from pbbjax.frontends.rules import Walker
from pbbjax.frontends.scipy.callbacks import Callback
from pbbjax.frontends.scipy.values import reals
from pbbjax.frontends.trace import Trace

Caller = Callable[..., Any]  # from nodes to what the user's function returns for them


class Reading(NamedTuple):
    callback: Callback
    may_raise: bool
    writes: bool  # to an object that outlives the call


def read(walker: Walker, call: Caller, arguments: Sequence[int], solver: str) -> Reading:
    """A callback that remembers its earlier calls is refused, since the solver's are not made."""
    trace, paths = walker.trace, walker.trace.paths
    depth, splits, marker = len(paths.conditions()), dict(trace.splits), paths.born([])
    level = paths.attempt()
    try:
        with _uncaught(trace) as errors:
            plain = _outputs(walker, call, arguments)
            writes = any(paths.predates(x.target, marker) for x in (level.saved or {}).values())
            again = _outputs(walker, call, arguments) if writes else plain
            errors[:] = (error._replace(conditions=error.conditions[depth:]) for error in errors)
            outputs = failures.undefined(trace, plain)
    except Ended:
        outputs = None
    finally:
        paths.take_back(level)
        trace.splits = splits
    if outputs is None:
        raise paths.throw(errors[-1].error if errors else ValueError(f"{solver}'s function fails."))
    if again != plain:
        raise trace.refuse(
            f"gives `{solver}` a function whose value depends on its earlier calls",
            "Make what it remembers one of the unknowns, or compute it afresh in each call.",
        )
    return Reading(Callback(trace.g, tuple(arguments), tuple(outputs)), bool(errors), writes)


def last_call(walker: Walker, call: Caller, nodes: Sequence[int]) -> list[int]:
    """At the solution, which is about where the solver makes its last. It cannot fail there."""
    with _uncaught(walker.trace):
        return _outputs(walker, call, nodes)


def _outputs(walker: Walker, call: Caller, arguments: Sequence[int]) -> list[int]:
    trace = walker.trace
    cells = walker.native(lambda value: as_cells(trace, value), call(*arguments))
    return reals(trace, cells).ravel().tolist()


@contextlib.contextmanager
def _uncaught(trace: Trace) -> Iterator[list[Failure]]:
    """Errors are collected, and reach no `except` around the solver."""
    paths = trace.paths
    catchers = [(level, level.catches) for level in paths.levels]
    kept, paths.failures = paths.failures, []
    for level, _ in catchers:
        level.catches = None
    try:
        yield paths.failures
    finally:
        paths.failures = kept
        for level, catches in catchers:
            level.catches = catches
