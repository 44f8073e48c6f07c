"""Calls of JAX from a function that is walked. Each is traced by itself, into the same graph."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.frontends import containers, refusals, watching
from pbbjax.frontends.arrays import jaxprs
from pbbjax.frontends.arrays.cells import PYTHONS, is_cells
from pbbjax.frontends.python import settling
from pbbjax.frontends.python.natives import Natives
from pbbjax.frontends.refusals import Untraceable
from pbbjax.graph.complex_numbers import Pairs
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.from_jax.primitives.table import each

_FLAGS = "hands JAX a function that adds flags", "Write `1 * a + b` to count them."


@dataclass(frozen=True)
class At:
    """`array.at` or `array.at[key]`."""

    array: Any
    key: Any = None


def method(name: str, array: Any, /, *args: Any, **options: Any) -> Any:
    return getattr(array, name)(*args, **options)


def update(name: str, array: Any, key: Any, /, *args: Any, **options: Any) -> Any:
    return getattr(array.at[key], name)(*args, **options)


def is_jax(fun: Any) -> bool:
    """Whether a callable is JAX's, or that of an installed library for JAX."""
    if isinstance(getattr(fun, "__self__", None), jax.Array):
        return True
    fun = fun.__func__ if type(fun) is MethodType else fun
    if type(fun) is not FunctionType:
        return refusals.package_of(type(fun).__module__) in ("jax", "jaxlib")
    module = fun.__globals__
    if refusals.is_library(module.get("__name__")):
        return refusals.package_of(module["__name__"]) == "jax"
    return "-packages" in fun.__code__.co_filename and watching.uses_jax(module)


def is_self_contained(fun: Any) -> bool:
    """Whether it is a library's own function, and so closes over nothing of the user's."""
    if type(fun) is partial:
        return fun.func in (method, update)
    module = getattr(fun, "__module__", None) or ""
    listed = getattr(sys.modules.get(module), getattr(fun, "__name__", ""), None)
    return refusals.is_library(module) and (listed is fun or isinstance(fun, jnp.ufunc))


def is_array(value: Any) -> bool:
    """Whether a plain call has one of JAX's arrays here."""
    return value.in_jax if is_cells(value) else isinstance(value, jax.Array)


def traced(
    walker: Natives, fun: Any, is_plain: bool, args: Sequence[Any], options: Mapping[str, Any]
) -> Any:
    """The value of a call. Unless it `is_plain`, the user's own code runs inside it."""
    trace, results = walker.trace, list[Any]()
    given = containers.mapped(lambda x: settling.if_known(x) if is_cells(x) else x, (args, options))
    operands = [leaf for leaf in containers.leaves(given) if is_cells(leaf)]
    if is_plain and not operands:
        args, options = containers.mapped(partial(_lifted, None), given)
        return fun(*args, **options)

    def call(table: Any, *tracers: Any) -> list[Any]:
        rest, walker.lift = iter(tracers), partial(_lifted, table)
        args, options = containers.mapped(
            lambda x: next(rest) if is_cells(x) else _lifted(None, x), given
        )
        try:
            work = partial(fun, *args, **options)
            returned, watch = (work(), None) if is_plain else watching.call(work, lambda: None)
            returned = containers.mapped(walker.seen, returned)
        finally:
            walker.lift = None
        if watch and watch.flags and any(cells.types & PYTHONS for cells in operands):
            raise Untraceable(*_FLAGS)
        results[:] = [containers.mapped(_blank, returned)]
        return [part for leaf in containers.leaves(returned) for part in _parts(leaf)]

    if is_plain:
        found = jaxprs.applied(trace, partial(call, None), operands, is_jaxs=True)
    else:
        table = trace.kind(trace, np.arange(len(trace.g.nodes)), np.dtype(float))
        examples = tuple(np.zeros(np.shape(cells.every), cells.dtype) for cells in operands)
        unroll = partial(jaxprs.inlined, trace, operands=[table, *operands])
        found = tracing.with_jaxpr(call, table.size, examples, unroll)
    return containers.mapped(partial(_filled, walker, iter(found).__next__), results[0])


def _lifted(table: Any, value: Any) -> Any:
    """JAX would keep a real array's conversion, and read it only later."""
    if not is_cells(value):
        return value.copy() if type(value) is np.ndarray else value
    if value.is_known:
        return value.read()[()]
    if value.dtype.kind == "c":
        raise Untraceable("closes over a complex number in JAX", "Pass it as an argument.")
    return table[np.array(value.nodes)].astype(value.dtype)


def _blank(leaf: Any) -> Any:
    is_traced = isinstance(leaf, jax.core.Tracer)
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if is_traced else leaf


def _parts(leaf: Any) -> list[Any]:
    if not isinstance(leaf, jax.core.Tracer):
        return []
    return [leaf.real, leaf.imag] if leaf.dtype.kind == "c" else [leaf]


def _filled(walker: Natives, take: Callable[[], Any], leaf: Any) -> Any:
    if not isinstance(leaf, jax.ShapeDtypeStruct):
        return leaf
    trace, nodes = walker.trace, take().nodes
    if leaf.dtype.kind == "c":
        nodes = each(Pairs(trace.g).joined, leaf.shape, nodes, take().nodes)
    cells = trace.cells(nodes if leaf.shape else int(nodes), leaf.dtype)
    if not is_cells(cells) or cells.is_known:
        return jnp.asarray(cells.read() if is_cells(cells) else cells)
    vars(cells)["in_jax"] = True
    return cells
