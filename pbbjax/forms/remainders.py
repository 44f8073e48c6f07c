"""What a polynomial misses of its value: a linear recurrence, bounded forwards and backwards.

Each remainder is `r = sum(weight * parent) + fresh error`. Forwards, that gives a bound at once,
which the next operation needs. Backwards, each fresh error is weighed by its net effect on a
result, as if it had an error symbol of its own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pbbjax.forms.scalars import Scalars
from pbbjax.rounding.steps import (
    ADJOINT_UNDERFLOW,
    MOST_TERMS,
    STEP_ULPS,
    STEP_UNDERFLOW,
    SWEEP_ULPS,
)

Culprit = tuple[dict[int, int], int]  # a weight for each variable's monomial, and their divisor


_CARRY = 3  # so many generations of error symbols of one age are boxed into one


@dataclass(eq=False, slots=True)
class Remainder:
    """It is within `rest` of the sum of `symbols`, each times its own number in [-1, 1].

    The two ends of a register hold the coefficients of two symbols.
    """

    parents: Sequence[tuple[int, "Remainder"]]
    fresh: int  # bounds the fresh error, and the rounding of the recurrence in either direction
    size: int  # of the value
    rest: int
    symbols: dict[int, int]
    culprits: Sequence[Culprit] = field(default=())  # for the fresh error, as a heuristic
    slight: bool = False  # whether it is too small or too private to be worth following back
    bound: int | None = None


class Remainders:
    """All remainders of one evaluation, in the order of their making."""

    def __init__(self, scalars: Scalars) -> None:
        self._scalars = scalars
        self._made: list[Remainder] = []
        self._generations: list[tuple[int, range]] = []  # the age and symbols of each, oldest first
        self._alive: set[int] = set()
        self._symbols = 0

    def new(self, parents: Sequence[tuple[int, Remainder]], error: int, size: int) -> Remainder:
        """`size` bounds the sum of the magnitudes of all terms of the step, `error` included."""
        s = self._scalars
        fresh = s.with_rounding(error, size)
        for weight, parent in parents:
            if parent.slight:
                fresh = s.plus_size(fresh, weight, self.bound(parent))
        parents = [(weight, parent) for weight, parent in parents if not parent.slight]
        rest, symbols = fresh, dict[int, int]()
        for weight, parent in parents:
            if parent.symbols:
                self._box_retired(parent)
                for symbol, value in parent.symbols.items():
                    symbols[symbol] = s.plus(symbols.get(symbol, s.zero), weight, value)
            rest = s.plus_size(rest, weight, parent.rest)
        self._made.append(Remainder(parents, fresh, size, rest, symbols))
        return self._made[-1]

    def bound(self, remainder: Remainder) -> int:
        if remainder.bound is None:
            remainder.bound = self._norm(list(remainder.symbols.values()), remainder.rest)
        return remainder.bound

    def condense(self, state: Iterable[Remainder]) -> None:
        """Gives each remainder of a loop's state a new symbol, so that feedback can damp it.

        Generations of symbols merge like the digits of a counter. So only logarithmically many
        are alive, and each error is boxed only logarithmically often (Kühn's cascade).
        """
        s, generations, age = self._scalars, self._generations, 0
        while [older for older, _ in generations[1 - _CARRY :]] == [age] * (_CARRY - 1):
            for _ in range(_CARRY - 1):
                self._alive.difference_update(generations.pop()[1])
            age += 1
        first = self._symbols
        for i, remainder in enumerate(state):
            self._box_retired(remainder)
            value = s.grown(remainder.rest, STEP_ULPS)
            ends = (s.zero, value) if i % 2 else (value, s.zero)
            remainder.symbols[first + i // 2], remainder.rest = s.emit("span", *ends), s.zero
            self._symbols = first + i // 2 + 1
        generations.append((age, range(first, self._symbols)))
        self._alive.update(generations[-1][1])

    def weighed(self, seeds: Iterable[tuple[int, Remainder]]) -> tuple[int, dict[int, int]]:
        """A bound on `sum(weight * remainder)`, and each variable's share of the blame for it.

        With exact adjoints the sum equals that of `adjoint * fresh error`. Their rounding adds at
        most `STEP_ERROR * |adjoint * weight * parent|` for each edge, which `fresh` includes.
        """
        s = self._scalars
        flows: dict[Remainder, list[tuple[int, int]]] = {}
        for weight, remainder in seeds:
            flows.setdefault(remainder, []).append((s.one, weight))
        total, every, blame = s.zero, s.zero, dict[int, int]()
        for remainder in reversed(self._made):
            if remainder not in flows:
                continue
            adjoint = self._sum(flows.pop(remainder))
            for weight, parent in remainder.parents:
                flows.setdefault(parent, []).append((weight, adjoint))
            total = s.plus_size(total, adjoint, remainder.fresh)
            every = s.add(every, remainder.fresh)
            if remainder.culprits:
                self._charge(blame, remainder, s.plus_size(s.zero, adjoint, remainder.fresh))
        total = s.plus_size(
            s.add(total, s.constant(STEP_UNDERFLOW)), s.constant(ADJOINT_UNDERFLOW), every
        )
        return s.grown(total, SWEEP_ULPS), blame

    def strain(self) -> dict[int, int]:
        """Each variable's share of the blame for all relative errors, even if some are infinite."""
        s, blame = self._scalars, dict[int, int]()
        for remainder in self._made:
            if remainder.culprits:
                ratio = s.emit("div", remainder.fresh, remainder.size)
                self._charge(blame, remainder, s.where(s.emit("lt", ratio, s.one), ratio, s.one))
        return blame

    def _charge(self, blame: dict[int, int], remainder: Remainder, amount: int) -> None:
        s = self._scalars
        for weights, norm in remainder.culprits:
            part = s.emit("div", s.times(amount, 1 / len(remainder.culprits)), norm)
            for monomial, weight in weights.items():
                blame[monomial] = s.plus_size(blame.get(monomial, s.zero), part, weight)

    def _sum(self, products: list[tuple[int, int]]) -> int:
        """In groups, which limits the roundings that a term passes through."""
        s, totals = self._scalars, []
        for start in range(0, len(products), MOST_TERMS):
            total = s.zero
            for weight, value in products[start : start + MOST_TERMS]:
                total = s.plus(total, weight, value)
            totals.append((s.one, total))
        return totals[0][1] if len(totals) == 1 else self._sum(totals)

    def _norm(self, pairs: list[int], rest: int) -> int:
        s = self._scalars
        return s.emit("plus_ends", rest, s.norm(pairs)) if pairs else rest

    def _box_retired(self, remainder: Remainder) -> None:
        if retired := [symbol for symbol in remainder.symbols if symbol not in self._alive]:
            rest = self._norm([remainder.symbols.pop(symbol) for symbol in retired], remainder.rest)
            remainder.rest = self._scalars.grown(rest, STEP_ULPS)
