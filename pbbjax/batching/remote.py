"""What a worker does with a call: it applies a function to its own copy of the solver."""

import contextlib
import functools
import os
import pickle
import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.batching.pool import unforked
from pbbjax.graph import switches

_KEPT = 2  # runs whose solvers a worker keeps
_IMPORTED_BY = os.getpid()
_idle: OrderedDict[str, list[Any]] = OrderedDict()  # a solver serves one thread at a time
_lock = threading.Lock()


class Recipe:
    """How a worker gets its like of the driver's `own`: by the call that `pickled` has packed."""

    def __init__(self, own: Any, pickled: Callable[[], bytes]) -> None:
        self.own, self.pickled = own, functools.cache(pickled)
        self.token = secrets.token_hex()


def packed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """A call, to be made as it would be here.

    The driver's own tasks are packed too. NumPy's sums depend on how an array lies in memory, so a
    task must arrive in the same way wherever it is done.
    """
    return pickle.dumps((function, arguments, switches.current()), pickle.HIGHEST_PROTOCOL)


def applied(own: Any, call: bytes) -> bytes:
    return pickle.dumps(_made(call, own), pickle.HIGHEST_PROTOCOL)


def _made(call: bytes, *first: Any) -> Any:
    function, arguments, off = pickle.loads(call)
    same = off <= switches.current()
    with contextlib.nullcontext() if same else switches.off(*off), np.errstate(all="ignore"):
        return function(*first, *arguments)


def perform(token: str, recipe: bytes | None, call: bytes) -> bytes | None:
    """None if this worker needs the `recipe`."""
    if os.getpid() != _IMPORTED_BY:
        return unforked(os.getpid()).call(perform, token, recipe, call)
    with _lock:
        own = _idle[token].pop() if _idle.get(token) else None
    if own is None:
        if recipe is None:
            return None
        own = _made(recipe)
    answer = applied(own, call)
    with _lock:
        _idle.setdefault(token, []).append(own)
        _idle.move_to_end(token)
        while len(_idle) > _KEPT:
            _idle.popitem(last=False)
    return answer
