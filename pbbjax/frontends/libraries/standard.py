"""Other functions of the standard library, and those of NumPy that take a callback."""

import copy
import dataclasses
import functools
import io
import itertools
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from pbbjax.frontends.arrays import arithmetic
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.libraries.builtin import counted, folded
from pbbjax.frontends.merging import ABSENT, Either
from pbbjax.frontends.rules import Walker, rule

_LEVELS = ("debug", "info", "warning", "error", "exception", "critical", "log")


@rule(" ".join(f"logging.*.{name} logging.{name}" for name in _LEVELS), raw=True)
@rule("warnings.warn pprint.pprint time.sleep", raw=True)
def _shown(walker: Walker, *args: Any, **options: Any) -> None:
    """The plain calls show it, with numbers, and only on the path that they take."""


@rule("builtins.print", raw=True)
def _print(walker: Walker, *args: Any, file: Any = None, **options: Any) -> Any:
    if isinstance(file, io.StringIO) and file not in (sys.stdout, sys.stderr):
        text = walker.text(_printed, *args, **options)
        walker.call(file.write, [text])


def _printed(*args: Any, **options: Any) -> str:
    print(*args, **options, file=(text := io.StringIO()))
    return text.getvalue()


def _bisect(
    side: str, walker: Walker, table: Any, x: Any, lo: int = 0, hi: Any = None, key: Any = None
) -> Any:
    """The very comparisons of a plain call, so the table need not be sorted."""

    def search(low: int, high: int) -> Any:
        if low >= high:
            return low
        middle = (low + high) // 2
        entry = table[middle] if key is None else key(table[middle])
        halves = functools.partial(search, low, middle), functools.partial(search, middle + 1, high)
        if side == "right":
            return walker.trace.branch(walker.truth(walker.operate("lt", x, entry)), *halves)
        return walker.trace.branch(walker.truth(walker.operate("lt", entry, x)), *halves[::-1])

    return search(int(lo), len(table) if hi is None else int(hi))


for _side in ("left", "right"):
    rule(f"bisect.bisect_{_side}")(functools.partial(_bisect, _side))

for _name in arithmetic.OPERATORS:
    rule(f"operator.__{_name}__", raw=True)(
        lambda walker, *operands, name=_name: walker.operate(name, *operands)
    )
    rule(f"operator.__i{_name}__", raw=True)(
        lambda walker, *operands, name=_name: walker.operate(f"{name}=", *operands)
    )


def _lazy(kind: Any, walker: Walker, *args: Any, **options: Any) -> Any:
    """Its iterators may be endless."""
    if not any(isinstance(each, Iterator) for each in args):
        return NotImplemented
    given = [counted(walker.items(x)) if isinstance(x, Iterator) else x for x in args]
    calls = (functools.partial(_called, walker, x) if callable(x) else x for x in given)
    return walker.moved(kind, *calls, **options)


def _called(walker: Walker, fun: Any, *args: Any) -> Any:
    return walker.call(fun, args)


for _name in ("islice", "chain", "cycle", "pairwise", "starmap", "zip_longest"):
    rule(f"itertools.{_name}", raw=True)(functools.partial(_lazy, getattr(itertools, _name)))


@rule("functools.reduce", raw=True)
def _reduce(walker: Walker, fun: Any, iterable: Any, initial: Any = ABSENT) -> Any:
    def step(total: Any, item: Any) -> Any:
        if total is ABSENT:
            return item
        return walker.if_present(total, lambda x: walker.call(fun, [x, item]), item)

    def checked(total: Any) -> Any:
        if total is ABSENT:
            raise walker.trace.paths.throw(TypeError("reduce() of empty iterable"))
        return total

    return walker.each_option(folded(walker, iterable, initial, step), checked)


@rule("functools.partial", raw=True)
def _partial(walker: Walker, /, *args: Any, **options: Any) -> Any:
    return walker.each_option(args[0], lambda fun: functools.partial(fun, *args[1:], **options))


@rule("functools.wraps", raw=True)
def _wraps(walker: Walker, *args: Any, **options: Any) -> Any:
    return functools.wraps(*args, **options)


@rule("functools.update_wrapper", raw=True)
def _update_wrapper(walker: Walker, wrapper: Any, *args: Any, **options: Any) -> Any:
    return wrapper


@rule("functools.lru_cache functools.cache", raw=True)
def _uncached(walker: Walker, maxsize: Any = None, typed: bool = False) -> Any:
    """For a function defined during the walk. A value holds only on the path that gave it."""
    return maxsize if callable(maxsize) else functools.partial(_uncached, walker)


@rule("concurrent.*.map multiprocessing.*.map multiprocessing.*.imap", raw=True)
def _in_turn(walker: Walker, pool: Any, fun: Any, *iterables: Any, **options: Any) -> Any:
    if not hasattr(pool, "submit"):
        iterables = iterables[:1]  # the rest is the size of a chunk
    return walker.call(list, [walker.call(map, [fun, *iterables])])


@rule("copy.copy", raw=True)
def _copy(walker: Walker, value: Any) -> Any:
    return walker.each_option(value, lambda x: walker.trace.paths.born(walker.moved(copy.copy, x)))


@rule("copy.deepcopy", raw=True)
def _deepcopy(walker: Walker, value: Any) -> Any:
    return walker.moved(copy.deepcopy, walker.settled(value))


@rule("dataclasses.replace", raw=True)
def _replace(walker: Walker, target: Any, /, **changes: Any) -> Any:
    if type(target) is Either:
        return walker.each_option(target, lambda option: _replace(walker, option, **changes))
    kept = [each.name for each in walker.moved(dataclasses.fields, target) if each.init]
    return walker.call(type(target), (), {x: walker.attribute(target, x) for x in kept} | changes)


@rule("statistics.mean statistics.fmean")
def _mean(walker: Walker, data: Any, weights: Any = None) -> Any:
    items = list(data)
    weights = [1] * len(items) if weights is None else list(weights)
    return sum(x * weight for x, weight in zip(items, weights, strict=True)) / sum(weights)


@rule("statistics.median")
def _median(walker: Walker, data: Any) -> Any:
    return np.median(as_cells(walker.trace, list(data)))


def _spread(ddof: int, is_root: bool, walker: Walker, data: Any) -> Any:
    variance = np.var(as_cells(walker.trace, list(data)), ddof=ddof)
    return walker.call(math.sqrt if is_root else float, [variance])


for _name, _ddof in (("", 1), ("p", 0)):
    rule(f"statistics.{_name}variance")(functools.partial(_spread, _ddof, False))
    rule(f"statistics.{_name}stdev")(functools.partial(_spread, _ddof, True))


@rule("numpy.vectorize", raw=True)
def _vectorize(walker: Walker, *args: Any, **options: Any) -> Any:
    return walker.moved(np.vectorize, *args, **options)


@rule("numpy.vectorize.__call__", raw=True)
def _vectorized(walker: Walker, fun: Any, *args: Any, **options: Any) -> Any:
    """Without `otypes`, NumPy takes the type from the first element's value."""
    if options or fun.signature or fun.excluded or not (args or walker.is_unknown(args)):
        return NotImplemented
    arrays = walker.native(lambda *given: [as_cells(walker.trace, x) for x in given], *args)
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    columns = [np.broadcast_to(x, shape).ravel().tolist() for x in arrays]
    values = [walker.call(fun.pyfunc, row) for row in zip(*columns, strict=True)]
    kinds = {np.dtype(x) for x in getattr(values[0], "types", [type(values[0])])}
    if len(kinds) > 1 and not fun.otypes:
        what = "calls `np.vectorize` on a function whose type of result depends on x"
        raise walker.trace.refuse(what, "Give it `otypes=[float]`.")
    return walker.call(np.array, [values, fun.otypes[0] if fun.otypes else kinds.pop()]).reshape(
        shape
    )


def _drawn(name: str, walker: Walker, source: Any, *args: Any, **options: Any) -> Any:
    """A seeded generator gives the same numbers for any place and scale."""
    defaults = {"normal": {"loc": 0.0, "scale": 1.0}, "uniform": {"low": 0.0, "high": 1.0}}[name]
    given = defaults | dict(zip([*defaults, "size"], args, strict=False)) | options
    first, second = (given[key] for key in defaults)
    size = given.get("size") or np.broadcast_shapes(np.shape(first), np.shape(second)) or None
    scale = second if name == "normal" else second - first
    return first + scale * getattr(source, name)(size=size)


for _name in ("normal", "uniform"):
    rule(f"Generator.{_name} RandomState.{_name}")(functools.partial(_drawn, _name))


@rule("numpy.fromiter")
def _fromiter(walker: Walker, items: Any, dtype: Any, count: int = -1) -> Any:
    return as_cells(walker.trace, list(items)[: None if count < 0 else count], dtype)


@rule("numpy.piecewise")
def _piecewise(walker: Walker, x: Any, conditions: Any, functions: Any, *args: Any) -> Any:
    x = as_cells(walker.trace, x)
    masks = list(conditions) if isinstance(conditions, list | tuple) else [conditions]
    if len(functions) > len(masks):
        masks.append(~functools.reduce(np.logical_or, masks))
    values = np.zeros_like(flat := x.ravel())
    for mask, fun in zip(map(np.ravel, masks), functions, strict=True):
        values[mask] = walker.call(fun, [flat[mask], *args]) if callable(fun) else fun
    return values.reshape(x.shape)


@rule("numpy.poly1d.__call__")
def _poly1d(walker: Walker, polynomial: Any, x: Any) -> Any:
    return np.polyval(polynomial.coeffs, x) if is_cells(x) or holds_cells(x) else NotImplemented


@rule("numpy.linspace")
def _linspace(
    walker: Walker, start: Any, stop: Any, num: Any = 50, endpoint: bool = True, **options: Any
) -> Any:
    if options or np.ndim(start) or np.ndim(stop):
        return NotImplemented
    return start + (stop - start) * np.linspace(0, 1, num.__index__(), endpoint=endpoint)
