"""Calls a function on stand-ins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from pbbjax.modelling import containers
from pbbjax.modelling.numpy_tracing import refusals
from pbbjax.modelling.numpy_tracing.conversion import as_cells, cells_in
from pbbjax.modelling.numpy_tracing.makers import making_cells
from pbbjax.modelling.numpy_tracing.pool import Pool
from pbbjax.modelling.numpy_tracing.refusals import MetJax, Untraceable
from pbbjax.modelling.numpy_tracing.stand_in import StandIn


class Habits(NamedTuple):
    uses_jax: bool  # or anything else that stand-ins do not offer
    needs_numpy: bool  # it does, without JAX, what means another thing there, such as `+=`


@dataclass(frozen=True)
class Typed:
    """An input that the function sees as a stand-in of this type. A tracer holds it in floats."""

    value: Any
    dtype: np.dtype
    python: bool = False  # whether a plain call has one of Python's own numbers


def trace(fun: Callable[..., Any], *inputs: Any) -> Any:
    """`fun(*inputs)`, which takes and returns JAX's tracers, but sees them as NumPy arrays."""
    pool = Pool(StandIn)
    given = _stand_ins(pool, inputs)
    try:
        with making_cells(pool), np.errstate(all="ignore"):
            returned = fun(*given)
    except Exception as error:
        clearer = _in_library(error, pool) or _behind(error) or pool.objection
        if clearer is None or clearer is error:
            raise
        raise clearer from error
    if objection := pool.objection or pool.text:  # the function went on, and maybe another way
        raise objection
    if isinstance(returned, Mapping):
        return {name: _values(pool, value) for name, value in returned.items()}
    if isinstance(returned, list | tuple):
        return [_values(pool, value) for value in returned]
    return _values(pool, returned)


def habits(fun: Callable[..., Any], *inputs: Any) -> Habits:
    """From a quick call that traces nothing, and ends when `fun` first turns to JAX."""
    pool = Pool(StandIn, dry=True)
    try:
        with np.errstate(all="ignore"):
            returned = fun(*_stand_ins(pool, inputs))
    except Exception as error:
        met_jax = isinstance(_behind(error) or pool.objection, MetJax)
        return Habits(True, pool.differs_from_jax() and not met_jax)
    uses_jax = any(isinstance(leaf, jax.Array) for leaf in containers.leaves(returned))
    uses_jax |= isinstance(pool.objection, MetJax)
    return Habits(uses_jax, pool.differs_from_jax() and not uses_jax)


def _stand_ins(pool: Pool, inputs: Any) -> Any:
    def one(leaf: Any) -> Any:
        if not isinstance(leaf, jax.core.Tracer | Typed):
            return leaf
        value = leaf.value if isinstance(leaf, Typed) else leaf
        if not isinstance(value, jax.core.Tracer):
            return pool.add(value, known=True)
        like = np.ones(value.shape, leaf.dtype)[()]
        cells = pool.add(like if pool.dry else value, known=False, like=like, dtype=like.dtype)
        vars(cells)["python"] = getattr(leaf, "python", False)
        return cells

    def within(value: Any) -> Any:  # data without such inputs stays the very object
        inputs = (isinstance(leaf, jax.core.Tracer | Typed) for leaf in containers.leaves(value))
        return containers.mapped(one, value) if any(inputs) else value

    return list(map(within, inputs))


def _values(pool: Pool, value: Any) -> Any:
    if not any(True for _ in cells_in(value)):
        return value
    cells = as_cells(pool, value)
    return cells.pool.read(np.asarray(cells.addresses), cells.dtype)


def _in_library(error: Exception, pool: Pool) -> Untraceable | None:
    """A refusal that names the call, if the fault is not in a line of the user's own."""
    if isinstance(pool.objection, MetJax):
        return None
    line, called = refusals.locate(error), refusals.called(error)
    if called and (package := refusals.package(called)) in ("scipy", "pandas"):
        what = f"passes a value that depends on x to `{called.f_code.co_name}` of {package}"
        return Untraceable(what, "Write that step with NumPy's own functions.", line)
    words = ("dtype('O')", "loop of ufunc does not support")
    if pool.listed and any(each in str(error) for each in words):
        return Untraceable(*refusals.LIST, line)
    return None


def _behind(error: Exception) -> Exception | None:
    """The objection that NumPy or JAX has turned into one of its own errors."""
    if StandIn.__name__ in str(error) and "jax" in str(error).lower():
        return MetJax()
    for words, (what, cure) in (
        ("setting an array element with a sequence", refusals.FOREIGN),
        ("arrays used as indices must be", refusals.INDEX),
        ("only integers, slices", refusals.INDEX),
    ):
        if words in str(error) and (what != refusals.FOREIGN[0] or error.__cause__):
            return Untraceable(what, cure, refusals.locate(error))
    return None
