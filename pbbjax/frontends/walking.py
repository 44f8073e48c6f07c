"""Reads one function into a trace."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pbbjax.files.quiet import quietly
from pbbjax.frontends.arrays.stand_in import StandIn
from pbbjax.frontends.libraries import builtin, containers, frames, mathematics, standard  # noqa: F401
from pbbjax.frontends.merging import Merger
from pbbjax.frontends.paths import Ended
from pbbjax.frontends.python.statements import Walker
from pbbjax.frontends.refusals import MetJax, Refused, Undecided, Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.from_jax.tracing import own_settings

Box = tuple[np.ndarray, np.ndarray, np.ndarray]  # the bounds, and which variables are whole
_DEEPER = 6000  # frames; the walker takes about twenty for each of the user's calls
_lock, _walks = threading.Lock(), list[int]()


@contextlib.contextmanager
def tracing(lower: np.ndarray, upper: np.ndarray, whole: np.ndarray) -> Iterator[Trace]:
    """Afterwards, all that the functions have written to is as it was."""
    trace = Trace((lower, upper, whole), StandIn, Merger)
    with (
        contextlib.closing(trace),
        _deep_stack(),
        own_settings(),
        np.errstate(all="ignore"),
        quietly(),
    ):
        yield trace


def variables(trace: Trace) -> Any:
    """A stand-in for x."""
    return trace.cells(np.arange(trace.g.n))


def walked(
    trace: Trace,
    fun: Callable[..., Any],
    inputs: Callable[[], Sequence[Any]],
    read: Callable[[Walker, Any], Any],
    mixes: bool = False,
    reads: bool = True,
) -> Any:
    """`read` on what `fun(*inputs())` returns. If that fails, it leaves no mark on the trace."""
    walker = Walker(trace, mixes, reads)
    with trace.attempt() as failures:
        try:
            value = read(walker, walker.call(fun, inputs()))
        except Ended:
            if not walker.refused:
                raise _no_value(failures()) from None
        except Undecided as undecided:
            walker.refused.append(walker.located(undecided.refusal))
        except Untraceable as refusal:
            walker.refused.append(walker.located(refusal))
        except (Exception, MetJax):
            if not walker.refused:
                raise
        if walker.refused:
            raise Refused(walker.refused) from walker.refused[0]
        return value


def _no_value(failures: list[Any]) -> BaseException:
    error = failures[-1].error if failures else ValueError("The function has no value.")
    return error if isinstance(error, Exception) else ValueError(f"The function raises {error!r}.")


@contextlib.contextmanager
def _deep_stack() -> Iterator[None]:
    with _lock:
        _walks.append(_walks[0] if _walks else sys.getrecursionlimit())
        sys.setrecursionlimit(_walks[0] + _DEEPER)
    try:
        yield
    finally:
        with _lock:
            usual = _walks.pop()
            if not _walks:
                sys.setrecursionlimit(usual)
