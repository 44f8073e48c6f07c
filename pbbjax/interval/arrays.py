"""Arrays of one box's numbers, whose operations are written to a tape instead of done.

They follow NumPy. Work on constants is done at once, and 0 times anything is 0, so a zero in a
Jacobian costs nothing. A condition is `Floats` that are 0 or 1.
"""

import math
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, Self, TypeVar

import numpy as np

from pbbjax.interval.tape import Assembler

inf = math.inf
_FEW = 200  # elements; among more, it pays to look for equal ones first


class Values:
    """An array of a tape's values."""

    __array_ufunc__ = None  # so that NumPy hands its operators over

    def __init__(self, assembler: Assembler, ids: Any) -> None:
        self.assembler, self.ids = assembler, np.asarray(ids, np.int64)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ids.shape

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.assembler, self.ids[index])

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("A value on a tape is not known until the tape runs.")

    def reshape(self, *shape: int) -> Self:
        return type(self)(self.assembler, self.ids.reshape(shape))

    def with_rows(self, rows: Any, new: Self) -> Self:
        ids = self.ids.copy()
        ids[rows] = new.ids
        return type(self)(self.assembler, ids)

    def only(self, condition: Any) -> Self:
        """0 where the condition fails."""
        return where(condition, self, 0)

    def _with(self, rule: Callable[..., int], *others: Any) -> Self:
        return type(self)(self.assembler, _each(self.assembler, rule, self, *others))

    def _reduced(self, rule: Callable[..., int], axis: int | None, empty: float) -> Self:
        """Pairwise, which keeps rounding small."""
        ids = self.ids.ravel() if axis is None else np.moveaxis(self.ids, axis, 0)
        if len(ids) == 0:
            ids = np.full((1, *ids.shape[1:]), self.assembler.constant(empty))
        while len(ids) > 1:
            half = len(ids) // 2
            pairs = (Values(self.assembler, part) for part in (ids[:half], ids[half : 2 * half]))
            ids = np.concatenate([_each(self.assembler, rule, *pairs), ids[2 * half :]])
        return type(self)(self.assembler, ids[0])


V = TypeVar("V", bound=Values)


def _ids(assembler: Assembler, operand: Any) -> Any:
    if isinstance(operand, Values):
        return operand.ids
    numbers = np.asarray(operand, float)
    found = [assembler.constant(number) for number in numbers.ravel().tolist()]
    return np.array(found, np.int64).reshape(numbers.shape)


def _each(assembler: Assembler, rule: Callable[..., int], *operands: Any) -> np.ndarray:
    columns = [_ids(assembler, operand) for operand in operands]
    every = np.broadcast(*columns, 0)
    if every.size <= _FEW:
        found = [rule(assembler, *map(int, each[:-1])) for each in every]
        return np.array(found, np.int64).reshape(every.shape)
    columns = [np.broadcast_to(column, every.shape).ravel() for column in columns]
    labels = columns[0]
    for column in columns[1:]:
        labels = np.unique(labels, return_inverse=True)[1] << 32 | column
    _, first, place = np.unique(labels, return_index=True, return_inverse=True)
    distinct = (column[first].tolist() for column in columns)
    return np.array(list(map(partial(rule, assembler), *distinct)))[place].reshape(every.shape)


def _rule(
    name: str, fold: Any = None, neutral: float | None = None, absorbing: float | None = None
) -> Callable[..., int]:
    """An instruction, left out where its result is known.

    `fold` gives its value for constants. One with an `absorbing` operand commutes.
    """

    def rule(assembler: Assembler, *operands: int) -> int:
        numbers = [assembler.known.get(x) for x in operands]
        if neutral is not None and numbers[-1] == neutral:
            return operands[0]
        if absorbing is not None:
            if absorbing in numbers:
                return operands[numbers.index(absorbing)]
            if numbers[0] == neutral or (name in ("min", "max") and operands[0] == operands[1]):
                return operands[1]
        if fold and None not in numbers and (number := float(fold(*numbers))) == number:
            return assembler.constant(number)
        return assembler.emit(name, *operands)

    return rule


_ADD, _SUB = _rule("add", operator.add, 0, math.nan), _rule("sub", operator.sub, 0)
_MUL = _rule("mul", operator.mul, 1, 0)
_MIN, _MAX = _rule("min", min, inf, -inf), _rule("max", max, -inf, inf)
_AND, _OR = _rule("min", min, 1, 0), _rule("max", max, 0, 1)
_LT, _LE = _rule("lt", operator.lt), _rule("le", operator.le)
_SUM = _rule("sum", None, 0, math.nan)


def _divide(assembler: Assembler, a: int, b: int) -> int:
    plain = assembler.known.get(a) == 0 or assembler.known.get(b) == 1
    return a if plain else assembler.emit("div", a, b)


def _where(assembler: Assembler, condition: int, yes: int, no: int) -> int:
    if yes == no or condition in assembler.known:
        return yes if assembler.known.get(condition) else no
    return assembler.emit_ternary("where", condition, yes, no)


def _multiply_add(assembler: Assembler, a: int, b: int, c: int) -> int:
    if a in assembler.known or b in assembler.known or assembler.known.get(c) == 0:
        return _ADD(assembler, _MUL(assembler, a, b), c)
    return assembler.emit_ternary("multiply_add", a, b, c)


def _reflected(rule: Callable[..., int]) -> Callable[..., int]:
    return lambda assembler, a, b: rule(assembler, b, a)


def _method(rule: Callable[..., int]) -> Callable[..., Any]:
    return lambda self, *others: self._with(rule, *others)


class Floats(Values):
    """Plain floating point. Both ends of a register hold the number, unless it is `paired`."""

    __add__ = __radd__ = _method(_ADD)
    __mul__ = __rmul__ = _method(_MUL)
    __sub__, __rsub__ = _method(_SUB), _method(_reflected(_SUB))
    __truediv__, __rtruediv__ = _method(_divide), _method(_reflected(_divide))
    __lt__, __gt__ = _method(_LT), _method(_reflected(_LT))
    __le__, __ge__ = _method(_LE), _method(_reflected(_LE))
    __and__ = __rand__ = _method(_AND)
    __or__ = __ror__ = _method(_OR)
    __neg__, __abs__ = _method(_rule("neg", operator.neg)), _method(_rule("abs", abs))
    equals = _method(_rule("equal", operator.eq))
    sign, sqrt = _method(_rule("sign", np.sign)), _method(_rule("sqrt"))

    def __invert__(self) -> "Floats":
        return 1 - self

    def __array_namespace__(self) -> Any:
        return sys.modules[__name__]

    @property
    def finite(self) -> "Floats":
        return abs(self) < inf

    def clip(self, least: Any = -inf, most: Any = inf) -> "Floats":
        return minimum(maximum(self, least), most)

    def sum(self, axis: int | None = None) -> "Floats":
        return self._reduced(_ADD, axis, 0)

    def min(self, axis: int | None = None, initial: float = inf) -> "Floats":
        return minimum(self._reduced(_MIN, axis, inf), initial)

    def max(self, axis: int | None = None, initial: float = -inf) -> "Floats":
        return maximum(self._reduced(_MAX, axis, -inf), initial)

    def all(self, axis: int | None = None) -> "Floats":
        return self._reduced(_AND, axis, 1)

    def any(self, axis: int | None = None) -> "Floats":
        return self._reduced(_OR, axis, 0)

    def plus_product(self, a: Any, b: Any) -> "Floats":
        return Floats(self.assembler, _each(self.assembler, _multiply_add, a, b, self))

    def dot(self, other: "Floats", axis: int = 0) -> "Floats":
        """The sum of the products along an axis."""
        terms = (np.moveaxis(ids, axis, 0) for ids in np.broadcast_arrays(self.ids, other.ids))
        first, second = (Floats(self.assembler, ids) for ids in terms)
        return reduce(
            lambda total, i: total.plus_product(first[i], second[i]),
            range(1, len(first)),
            first[0] * second[0],
        )

    def paired(self, other: "Floats") -> "Floats":
        """Two problems for the price of one: each end of a register works on its own."""
        return self._with(lambda asm, a, b: a if a == b else asm.emit("span", a, b), other)

    def parted(self) -> "Floats":
        """The two of a pair, along a new first axis."""
        return stack([self._with(_rule(end, float)) for end in ("first", "second")])


def _product(assembler: Assembler, a: int, b: int, sharp: bool = False) -> int:
    a, b = (b, a) if a in assembler.known and assembler.known.get(b) != 0 else (a, b)
    factor = assembler.known.get(b)
    if factor in (0, 1):
        return a if factor else b
    if sharp or factor is None:
        return assembler.emit("sharp_product" if sharp else "product", a, b)
    return assembler.emit("scale", a, a, factor)


class Intervals(Values):
    """Rounded outward. Finite `Floats` and numbers take part as intervals of one point."""

    __add__, __sub__ = _method(_SUM), _method(_rule("difference", None, 0))
    __mul__, sharp_product = _method(_product), _method(partial(_product, sharp=True))
    __truediv__ = _method(_rule("quotient"))
    __neg__, __abs__ = _method(_rule("negate", operator.neg)), _method(_rule("magnitude", abs))

    @staticmethod
    def between(lo: Floats, hi: Floats) -> "Intervals":
        """For any `lo <= hi`: subnormal and infinite ends move outward."""
        return Intervals(lo.assembler, lo._with(_rule("admit"), hi).ids)

    @staticmethod
    def at(number: Floats) -> "Intervals":
        """For numbers below +inf. -inf stands for all that is below the floats."""
        rule = _rule("low", lambda x: x if x > -inf else math.nan)
        return Intervals(number.assembler, number._with(rule).ids)

    @property
    def lo(self) -> Floats:
        return self._floats("first")

    @property
    def hi(self) -> Floats:
        return self._floats("second")

    @property
    def middle(self) -> Floats:
        """A float in a finite interval."""
        return self._floats("midpoint")

    @property
    def least(self) -> Floats:
        """The number in each interval that is nearest 0."""
        return self._floats("least")

    def sum(self, axis: int | None = None) -> "Intervals":
        return self._reduced(_SUM, axis, 0)

    def _floats(self, name: str) -> Floats:
        return Floats(self.assembler, self._with(_rule(name, float)).ids)


def _first(operands: Sequence[Any]) -> Any:
    return next(operand for operand in operands if isinstance(operand, Values))


def where(condition: Any, yes: Any, no: Any) -> Any:
    model = _first([yes, no, condition])
    return type(model)(model.assembler, _each(model.assembler, _where, condition, yes, no))


def minimum(a: Any, b: Any) -> Floats:
    return a._with(_MIN, b) if isinstance(a, Floats) else b._with(_MIN, a)


def maximum(a: Any, b: Any) -> Floats:
    return a._with(_MAX, b) if isinstance(a, Floats) else b._with(_MAX, a)


def floor(a: Floats) -> Floats:
    return a._with(_rule("floor"))


def ceil(a: Floats) -> Floats:
    return a._with(_rule("ceil"))


def concatenate(parts: Sequence[Any], axis: int = 0) -> Any:
    model = _first(parts)
    ids = np.concatenate([_ids(model.assembler, part) for part in parts], axis)
    return type(model)(model.assembler, ids)


def stack(parts: Sequence[V]) -> V:
    return concatenate([part[None] for part in parts])
