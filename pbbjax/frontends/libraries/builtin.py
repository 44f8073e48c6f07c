"""Python's built-in functions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from pbbjax.frontends.arrays.arithmetic import REALS, is_number, node_of, types_of
from pbbjax.frontends.arrays.cells import FLAGS, is_cells
from pbbjax.frontends.merging import ABSENT, Either, Text, View, is_optional, present
from pbbjax.frontends.paths import Level
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.rules import Walker, rule
from pbbjax.rounding import HUGE

_INT, _FLOAT = frozenset([int]), frozenset([float])
_LONGEST_RANGE = 100_000
_COUNTED = (
    "numbers or pairs the items of an iterator whose length depends on x",
    "Make a list of it first.",
)


def folded(walker: Walker, iterable: Any, start: Any, step: Callable[[Any, Any], Any]) -> Any:
    """`functools.reduce`, over items that may be optional."""
    for item in walker.items(iterable):
        start = walker.if_present(item, partial(step, start), start)
    return start


def counted(items: Iterator[Any]) -> Iterator[Any]:
    """For code that takes each item to be there."""
    for item in items:
        if is_optional(item):
            raise Untraceable(*_COUNTED)
        yield item


def as_number(value: Any) -> Any:
    """An array of one element as that."""
    return value.item() if is_cells(value) and not value.is_scalar and value.size == 1 else value


def is_real(value: Any) -> bool:
    return is_number(value) and types_of(value) <= REALS


def whole(walker: Walker, op: str, number: Any) -> Any:
    """Python's `int` for a rounding."""
    trace, g = walker.trace, walker.trace.g
    if number.dtype.kind == "f":
        rounded = g.make(op, number.node)
        if trace.paths.catcher(error := OverflowError("infinity is no integer")):
            trace.fail(g.make("lt", g.constant(HUGE), g.make("abs", number.node)), error)
        trace.fail(g.make("is_nan", number.node), ValueError("NaN is no integer"), rounded)
        return trace.kind.number(trace, rounded, _INT)
    return trace.kind.number(trace, number.node, _INT)


@rule("builtins.float")
def _float(walker: Walker, value: Any) -> Any:
    if not is_real(value := as_number(value)):
        return NotImplemented
    return walker.trace.kind.number(walker.trace, node_of(walker.trace.g, value), _FLOAT)


@rule("builtins.int math.trunc")
def _int(walker: Walker, value: Any) -> Any:
    return whole(walker, "trunc", value) if is_real(value := as_number(value)) else NotImplemented


@rule("builtins.round")
def _round(walker: Walker, value: Any, digits: Any = None) -> Any:
    is_to_whole = digits is None and is_real(value)
    return whole(walker, "round_even", value) if is_to_whole else NotImplemented


@rule("builtins.complex")
def _complex(walker: Walker, real: Any, imag: Any = 0.0) -> Any:
    return real + 1j * imag


for _kind in (np.float64, np.int64, np.int32, np.bool_, np.complex128):
    rule(f"numpy.{_kind.__name__}")(lambda walker, value, kind=_kind: np.astype(value, kind))


@rule("builtins.bool", raw=True)
def _bool(walker: Walker, value: Any = False) -> Any:
    return walker.flag(walker.truth(value))


@rule("builtins.abs", raw=True)
def _abs(walker: Walker, value: Any) -> Any:
    return walker.operate("abs", value)


@rule("builtins.sum", raw=True)
def _sum(walker: Walker, iterable: Any, /, start: Any = 0) -> Any:
    if type(iterable) in (list, tuple, range, np.ndarray) and not walker.is_unknown(
        (iterable, start)
    ):
        return NotImplemented
    return folded(walker, _in_any_order(iterable), start, partial(walker.operate, "add"))


def _in_any_order(iterable: Any) -> Any:
    is_values = type(iterable) is View and iterable.name == "values"
    return replace(iterable, in_any_order=True) if is_values else iterable


def _extreme(name: str, walker: Walker, *args: Any, key: Any = None, default: Any = ABSENT) -> Any:
    """The first of equals, and so also the first if a comparison with NaN fails."""
    trace, g, test = walker.trace, walker.trace.g, "lt" if name == "min" else "gt"

    def better(best: Any, item: Any) -> Any:
        if best is ABSENT:
            return item
        if key is not None:
            wins = walker.truth(walker.operate(test, item[0], best[0]))
        elif is_real(best) and is_real(item) and (is_cells(best) or is_cells(item)):
            a, b = node_of(g, best), node_of(g, item)
            node = g.make(name, a, b)
            trace.go_beyond_arrays()
            if trace.facts.value(g.make("is_nan", b)) != 0:
                node = g.make("select", g.make("is_nan", b), node, a)
            return trace.kind.number(trace, node, types_of(best) | types_of(item))
        else:
            wins = walker.truth(walker.operate(test, item, best))
        return trace.branch(wins, lambda: item, lambda: best)

    def step(best: Any, item: Any) -> Any:
        item = item if key is None else (walker.call(key, [item]), item)
        return (
            walker.each_option(best, lambda x: better(x, item))
            if is_optional(best)
            else better(best, item)
        )

    def result(best: Any) -> Any:
        if best is not ABSENT:
            return best if key is None else best[1]
        if default is ABSENT:
            raise trace.paths.throw(ValueError(f"{name}() arg is an empty sequence"))
        return default

    items = args if len(args) > 1 else args[0] if key else _in_any_order(args[0])
    found = folded(walker, items, ABSENT, step)
    return walker.each_option(found, result) if is_optional(found) else result(found)


rule("builtins.min", raw=True)(partial(_extreme, "min"))
rule("builtins.max", raw=True)(partial(_extreme, "max"))


def _quantified(stops_on: bool, walker: Walker, iterable: Any) -> Any:
    """A generator's later items are computed only where they are needed."""

    def test(item: Any, scope: Level) -> None:
        def stop() -> None:
            raise walker.trace.paths.leave(scope, stops_on)

        walker.trace.branch(walker.truth(item), *(stop, lambda: None)[:: 1 if stops_on else -1])

    return walker.loop(iterable, test, lambda: not stops_on)


rule("builtins.any", raw=True)(partial(_quantified, True))
rule("builtins.all", raw=True)(partial(_quantified, False))


@rule("builtins.next", raw=True)
def _next(walker: Walker, iterator: Any, default: Any = ABSENT) -> Any:
    def first(item: Any, scope: Level) -> None:
        raise walker.trace.paths.leave(scope, item)

    def none() -> Any:
        if default is ABSENT:
            raise walker.trace.paths.throw(StopIteration())
        return default

    return walker.loop(iterator, first, none)


@rule("builtins.sorted", raw=True)
def in_order(walker: Walker, iterable: Any, *, key: Any = None, reverse: Any = False) -> Any:
    def of_length(items: list[Any]) -> list[Any]:
        keys = items if key is None else [walker.call(key, [item]) for item in items]
        if not walker.is_unknown(keys):
            places = walker.native(sorted, range(len(keys)), key=keys.__getitem__, reverse=reverse)
            return [items[i] for i in places]
        backwards, pairs = walker.native(bool, reverse), list(zip(keys, items, strict=True))
        for count in range(len(pairs)):  # neighbours swap, so that equals keep their order
            for i in range(count % 2, len(pairs) - 1, 2):
                pairs[i : i + 2] = _in_order(walker, pairs[i], pairs[i + 1], backwards, key is None)
        return [item for _, item in pairs]

    return walker.trace.paths.born(walker.each_length(list(walker.items(iterable)), of_length))


def _in_order(walker: Walker, a: Any, b: Any, backwards: bool, by_itself: bool) -> Any:
    trace = walker.trace
    if by_itself and is_real(a[0]) and is_real(b[0]):
        nodes, types = [node_of(trace.g, x[0]) for x in (a, b)], types_of(a[0]) | types_of(b[0])
        if all(trace.ranges(node).real for node in nodes):
            ends = (
                trace.kind.number(trace, trace.g.make(op, *nodes), types) for op in ("min", "max")
            )
            return [(end, end) for end in ends][:: -1 if backwards else 1]
    swaps = walker.truth(walker.operate("lt", *(b[0], a[0])[:: -1 if backwards else 1]))
    return trace.branch(swaps, lambda: (b, a), lambda: (a, b))


@rule("builtins.len", raw=True)
def _len(walker: Walker, value: Any) -> Any:
    if type(value) is Either:
        return walker.each_option(value, partial(_len, walker))
    if method := walker.special(value, "__len__"):
        return walker.call(method, [value])
    value = value.target if type(value) is View else value
    is_masked = is_cells(value) and value.mask is not None
    if is_masked or (isinstance(value, list | dict) and walker.is_ragged(value)):
        items = list(value.values()) if isinstance(value, dict) else value
        return folded(walker, items, 0, lambda count, _: walker.operate("add", count, 1))
    return walker.moved(len, value) if isinstance(value, list | tuple | dict) else NotImplemented


@rule("builtins.range")
def _range(walker: Walker, *args: Any) -> Any:
    """A list of as many optional items as there may be."""
    start, stop, step = (0, *args, 1)[:3] if len(args) == 1 else (*args, 1)[:3]
    ends = [types_of(end) for end in (start, stop) if is_number(end)]
    if (
        type(step) is not int
        or len(ends) < 2
        or any(x.isdisjoint({int, np.int64, *FLAGS}) for x in ends)
    ):
        return NotImplemented
    trace, span = walker.trace, (stop - start) * (1 if step > 0 else -1)
    longest = trace.facts.range(node_of(trace.g, span)).high
    if not longest <= _LONGEST_RANGE * abs(step):
        what = f"has a `range` whose length depends on x, and may be over {_LONGEST_RANGE:,}"
        raise trace.refuse(what, "Limit its end, as in `range(min(n, 1000))`.")
    trace.merger.has_optional = True

    def item(offset: int) -> Any:
        value = partial(walker.operate, "add", start, offset if step > 0 else -offset)
        return trace.branch(walker.truth(offset < span), value, lambda: ABSENT)

    return list(present(map(item, range(0, int(longest), abs(step)))))


@rule("builtins.list", raw=True)
def _list(walker: Walker, iterable: Any = ()) -> list[Any]:
    return walker.trace.paths.born(list(walker.items(iterable)))


@rule("builtins.tuple", raw=True)
def _tuple(walker: Walker, iterable: Any = ()) -> Any:
    return walker.each_length(list(walker.items(iterable)), tuple)


@rule("builtins.iter", raw=True)
def _iter(walker: Walker, iterable: Any, *sentinel: Any) -> Any:
    return NotImplemented if sentinel else walker.items(iterable)


@rule("builtins.reversed", raw=True)
def _reversed(walker: Walker, sequence: Any) -> Iterator[Any]:
    if is_cells(sequence) or type(sequence) is np.ndarray:
        return walker.items(walker.item(sequence, slice(None, None, -1)))
    return reversed(sequence if type(sequence) is list else list(walker.items(sequence)))


@rule("builtins.enumerate", raw=True)
def _enumerate(walker: Walker, iterable: Any, start: Any = 0) -> Iterator[Any]:
    def pairs(items: Iterator[Any], count: Any) -> Iterator[Any]:
        for item in items:
            yield walker.if_present(item, lambda x, count=count: (count, x), ABSENT)  # type: ignore[misc]
            count = walker.operate("add", count, walker.if_present(item, lambda _: 1, 0))

    return present(pairs(walker.items(iterable), start))


@rule("builtins.zip", raw=True)
def _zip(walker: Walker, *iterables: Any, strict: bool = False) -> Any:
    if any(isinstance(each, list) and walker.is_ragged(each) for each in iterables):
        return NotImplemented
    return zip(*(counted(walker.items(each)) for each in iterables), strict=strict)


@rule("builtins.map", raw=True)
def _map(walker: Walker, fun: Any, *iterables: Any) -> Iterator[Any]:
    if len(iterables) > 1:
        return (walker.call(fun, row) for row in walker.call(zip, iterables))
    apply = lambda item: walker.call(fun, [item])  # noqa: E731
    return present(walker.if_present(item, apply, ABSENT) for item in walker.items(iterables[0]))


@rule("builtins.filter", raw=True)
def _filter(walker: Walker, test: Any, iterable: Any) -> Iterator[Any]:
    def kept(item: Any) -> Any:
        holds = walker.truth(item if test is None else walker.call(test, [item]))
        return walker.trace.branch(holds, lambda: item, lambda: ABSENT)

    walker.trace.merger.has_optional = True
    return present(walker.if_present(item, kept, ABSENT) for item in walker.items(iterable))


def _of_type(ask: Callable[[type], Any], walker: Walker, value: Any) -> Any:
    """What a plain call would answer about the class of a value."""
    if type(value) is Either:
        return walker.each_option(value, partial(_of_type, ask, walker))
    if not is_cells(value):
        return (
            walker.native(lambda text: ask(type(text)), value)
            if type(value) is Text
            else NotImplemented
        )
    walker.trace.is_unlike_jax = True
    if value.in_jax:
        return ask(type(jnp.zeros(())))
    answers = {ask(kind) for kind in value.types or [np.ndarray]}
    if len(answers) == 1:
        return answers.pop()
    if value.picked:
        return walker.each_option(
            Either(*value.picked),
            lambda x: ask(type(x)) if not is_cells(x) else _of_type(ask, walker, x),
        )
    return walker.native(lambda: ask(value.known_type()))


@rule("builtins.isinstance", raw=True)
def _isinstance(walker: Walker, value: Any, kinds: Any) -> Any:
    def plain(option: Any) -> Any:
        found = _of_type(lambda kind: issubclass(kind, kinds), walker, option)
        return walker.moved(isinstance, option, kinds) if found is NotImplemented else found

    return walker.each_option(value, plain)


@rule("builtins.type", raw=True)
def _type(walker: Walker, *args: Any) -> Any:
    def plain(option: Any) -> Any:
        found = _of_type(lambda kind: kind, walker, option)
        return type(option) if found is NotImplemented else found

    return walker.each_option(args[0], plain) if len(args) == 1 else NotImplemented


@rule("builtins.getattr", raw=True)
def _getattr(walker: Walker, target: Any, name: Any, *default: Any) -> Any:
    def read(_: Level) -> Any:
        return walker.each_option(walker.native(str, name), partial(walker.attribute, target))

    level = Level(catches=lambda error: bool(default) and isinstance(error, AttributeError))
    found = walker.trace.paths.scope(read, level)
    return walker.each_option(found, lambda x: default[0] if isinstance(x, AttributeError) else x)


@rule("builtins.hasattr", raw=True)
def _hasattr(walker: Walker, target: Any, name: Any) -> Any:
    if is_cells(target) and type(name) is str:
        return _of_type(lambda kind: hasattr(kind, name), walker, target)
    missing = object()
    return walker.each_option(_getattr(walker, target, name, missing), lambda x: x is not missing)


@rule("builtins.setattr", raw=True)
def _setattr(walker: Walker, target: Any, name: Any, value: Any) -> None:
    walker.each_option(walker.native(str, name), lambda x: walker.set_attribute(target, x, value))


@rule("builtins.object.__setattr__", raw=True)
def _set_plainly(walker: Walker, target: Any, name: str, value: Any) -> None:
    walker.trace.paths.touch(target)
    walker.moved(object.__setattr__, target, name, value)


@rule("builtins.super", raw=True)
def _super(walker: Walker, *args: Any) -> Any:
    return walker.moved(super, *args)


@rule("builtins.vars", raw=True)
def _vars(walker: Walker, target: Any) -> Any:
    return walker.attribute(target, "__dict__")


@rule("builtins.callable", raw=True)
def _callable(walker: Walker, value: Any) -> Any:
    return walker.each_option(value, callable)


for _write in (str, repr, format):
    rule(f"builtins.{_write.__name__}", raw=True)(
        lambda walker, *args, write=_write, **options: walker.text(write, *args, **options)
    )
