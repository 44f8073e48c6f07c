"""NumPy's ufuncs on cells, and `where` and `clip`."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays import conversion, indexing, twins
from pbbjax.frontends.arrays.arithmetic import OF_FLAGS, OF_NUMBERS, chosen, fitting
from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.arrays.computing import computed
from pbbjax.frontends.arrays.conversion import as_cells, cells_in
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace

_FEW = 256  # elements, beyond which a twin is as quick
_REAL = tuple(map(np.dtype, (float, int, bool)))
_KEEPING_NAN = (np.add, np.subtract, np.multiply, np.divide)
_OVERFLOWING = (np.add, np.subtract, np.multiply, np.power, np.square)


def ufunc(trace: Trace, fun: np.ufunc, args: tuple, options: dict[str, Any]) -> Any:
    picked = next((cells for cells in cells_in(args) if cells.mask is not None), None)
    for each in args:
        conversion.require_plain(trace, each)
        if picked is not None and picked.mask is not None:
            indexing.require_alike(picked.mask, picked.every.ndim, each)
    result = NotImplemented if options else _directly(trace, fun, args)
    if result is NotImplemented:
        whole = conversion.replaced(args, _unmasked)
        result = computed(trace, fun.__name__, fun, twins.of_ufunc(fun), whole, options)
    if picked is None:
        return result
    if not is_cells(result):
        raise Untraceable(*refusals.LENGTH)
    return trace.kind(trace, result.every, result.dtype, picked.mask)


def where(trace: Trace, condition: Any, yes: Any, no: Any) -> Any:
    if (operands := _few_reals(trace, (condition, no, yes))) is None or operands[0].dtype != bool:
        return NotImplemented
    g, dtype = trace.g, np.result_type(operands[1].dtype, operands[2].dtype)

    def choose(condition: int, no: int, yes: int) -> int:
        if g.nodes[condition][0] == "is_nan" and trace.ranges(condition).high == 0:
            return no
        return chosen(g, condition, no, yes, dtype.kind == "b")

    return trace.cells(_mapped(choose, operands), dtype)


def _directly(trace: Trace, fun: np.ufunc, args: tuple) -> Any:
    if (fun not in OF_NUMBERS and fun not in OF_FLAGS) or not (operands := _few_reals(trace, args)):
        return NotImplemented
    g, dtypes = trace.g, tuple(cells.dtype for cells in operands)
    dtype = _result_type(fun, dtypes)
    of_flags = fun in OF_FLAGS and all(each.kind == "b" for each in (dtype, *dtypes))
    rule = (OF_FLAGS if of_flags else OF_NUMBERS).get(fun)
    if rule is None or dtype not in _REAL:
        return NotImplemented
    trace.is_unlike_jax |= of_flags and fun is np.add
    may_overflow = dtype.kind == "i" and fun in _OVERFLOWING

    def one(*nodes: int) -> int:
        numbers = [g.numbers[x] for x in nodes]
        if None not in numbers:  # rounded, as in a plain call
            return g.constant(fun(*(each.type(x) for each, x in zip(dtypes, numbers, strict=True))))
        if fun in _KEEPING_NAN and any(x != x for x in numbers):
            return g.constant(np.nan)
        return fitting(trace, rule(g, *nodes)) if may_overflow else rule(g, *nodes)

    nodes = _mapped(one, operands)
    return trace.cells(nodes if nodes.ndim else int(nodes), dtype)


def _few_reals(trace: Trace, args: tuple) -> list[Cells] | None:
    if any(getattr(x.every if is_cells(x) else x, "size", 1) > _FEW for x in args):
        return None
    operands = [as_cells(trace, x) for x in args]
    return operands if all(cells.dtype in _REAL for cells in operands) else None


def _mapped(function: Callable[..., int], operands: list[Cells]) -> np.ndarray:
    """The result is laid out in memory as NumPy's is."""
    arrays: list[Any] = [np.asarray(cells.every) for cells in operands]
    nodes: Any = np.asarray(functools.reduce(operator.or_, arrays, 0))
    columns = [(x if x.shape == nodes.shape else np.broadcast_to(x, nodes.shape)) for x in arrays]
    nodes.flat = list(map(function, *(x.ravel().tolist() for x in columns)))
    return nodes


@functools.cache
def _result_type(fun: np.ufunc, dtypes: tuple[np.dtype, ...]) -> np.dtype:
    return fun(*(np.ones(1, dtype) for dtype in dtypes)).dtype


def _unmasked(cells: Cells) -> Cells:
    return cells if cells.mask is None else cells.trace.kind(cells.trace, cells.every, cells.dtype)
