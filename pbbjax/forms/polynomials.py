"""Sums and products of forms.

A form stands for `P(t) + r`. The offsets t lie in [-1, 1], P has float coefficients, and the
remainder r takes up what is cut off or rounded. After an overflow, a coefficient or the
bound of r is infinite or NaN, and such a form says nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pbbjax.forms.remainders import Culprit, Remainder, Remainders
from pbbjax.forms.scalars import Scalars
from pbbjax.interval.arrays import Floats
from pbbjax.interval.tape import Assembler
from pbbjax.rounding.steps import MOST_TERMS, STEP_UNDERFLOW

_BITS = 3  # of each exponent in a monomial, so that multiplying monomials is adding them
MOST_DEGREE = 2**_BITS - 1

Layer = dict[int, int]  # the coefficient of each monomial of one degree


def monomial(*variables: int) -> int:
    return sum(1 << _BITS * j for j in variables)


def exponents(term: int) -> dict[int, int]:
    """Of the variables in a monomial."""
    every = (term >> shift & MOST_DEGREE for shift in range(0, term.bit_length(), _BITS))
    return {j: exponent for j, exponent in enumerate(every) if exponent}


@dataclass(eq=False, slots=True)
class Form:
    layers: list[Layer]  # by degree
    remainder: Remainder
    size: int  # at least the sum of the magnitudes of the coefficients and the remainder
    norms: list[int] | None = None  # of the layers, once they are measured
    spread: int = -1  # and then, how far the value may be from the constant term


def _top(a: Form) -> int:
    return max((degree for degree, layer in enumerate(a.layers) if layer), default=0)


class Algebra(Scalars):
    """Forms of one degree."""

    def __init__(self, assembler: Assembler, degree: int) -> None:
        super().__init__(assembler)
        self.degree, self.remainders = degree, Remainders(self)
        self._underflow = self.constant(STEP_UNDERFLOW)

    def centre(self, a: Form) -> int:
        return a.layers[0].get(0, self.zero)

    def rates(self, a: Form, n: int) -> Floats:
        """The linear coefficients `(n,)`."""
        return Floats(self.assembler, [a.layers[1].get(monomial(j), self.zero) for j in range(n)])

    def error(self, a: Form) -> int:
        return self.remainders.bound(a.remainder)

    def given(self, layers: Sequence[Layer], error: int) -> Form:
        """A polynomial, and a remainder of at most `error` that is related to no other."""
        size = error = self.add(self._underflow, error)
        for layer in layers:
            size = self.norm(layer.values(), size)
        padded = [*layers, *({} for _ in range(self.degree + 1 - len(layers)))]
        return Form(padded, self.remainders.new((), error, size), size)

    def measure(self, a: Form) -> list[int]:
        """The norms of the layers. This also ends the growth of `size` through cancellation."""
        if a.norms is None:
            a.norms = [self.norm(layer.values()) for layer in a.layers]
            a.spread = self.norm(a.norms[1:], self.error(a))
            a.size = self.add(a.spread, a.norms[0])
        return a.norms

    def reach(self, a: Form) -> int:
        """The spread, with a margin for its rounding and for that of adding it to the centre."""
        self.measure(a)
        return self.with_rounding(a.spread, a.size)

    def narrowed(self, interval: int, a: Form) -> int:
        return self.ternary("narrow", interval, self.centre(a), self.reach(a))

    def centred(self, a: Form) -> Form:
        """Without its constant term."""
        norms = [self.zero, *self.measure(a)[1:]]
        return Form([{}, *a.layers[1:]], a.remainder, a.spread, norms, a.spread)

    def culprits(self, *operands: Form) -> list[Culprit]:
        """Blames variables for their linear terms, as shares of the operands' spreads."""
        sloped = (a for a in dict.fromkeys(operands) if self.degree and a.layers[1])
        return [(a.layers[1], self.reach(a)) for a in sloped]

    def combination(
        self,
        terms: Sequence[tuple[int, Form]],
        offset: int,
        error: int,
        masses: Sequence[int] | None = None,
    ) -> Form:
        """`offset + sum(weight * form)`, give or take `error`.

        The offset and the weights may each have been rounded `MOST_TERMS` times. If they come
        from sums that may cancel, `masses` has the sums of those terms' magnitudes, offset last.
        """
        masses = masses or [*(weight for weight, _ in terms), offset]
        if len(terms) > MOST_TERMS:
            first = self.combination(
                terms[:MOST_TERMS], offset, error, [*masses[:MOST_TERMS], masses[-1]]
            )
            others = [*terms[MOST_TERMS:], (self.one, first)]
            return self.combination(
                others, self.zero, self.zero, [*masses[MOST_TERMS:-1], self.one, self.zero]
            )
        layers: list[Layer] = [{0: offset}, *({} for _ in range(self.degree))]
        error = self._underflow if error == self.zero else self.add(self._underflow, error)
        size, plus, zero = self.norm(masses[-1:], error), self.plus, self.zero
        for (weight, a), mass in zip(terms, masses, strict=False):
            size = self.plus_size(size, mass, a.size)
            for layer, own in zip(layers, a.layers, strict=True):
                for term, value in own.items():
                    layer[term] = plus(layer.get(term, zero), weight, value)
        parents = [(weight, a.remainder) for weight, a in terms]
        remainder = self.remainders.new(parents, error, size)
        remainder.slight = self.degree > 0 and error == self._underflow and not remainder.parents
        return Form(layers, remainder, size)

    def product(self, a: Form, b: Form) -> Form:
        """With a = a0 + A + r and b = b0 + B + s, the remainder is `b0 r + a0 s`, and a fresh error
        of `(A + r) s + B r` and the terms of AB beyond the degree."""
        first, second, zero = self.measure(a), self.measure(b), self.zero
        layers = self._square(a) if a is b else self._truncated(a.layers, b.layers)
        if a is b and self.degree < 2:  # (A + r) ** 2 lies between 0 and twice this
            half = self.times(self.emit("mul", a.spread, a.spread), 0.5)
            layers[0][0] = self.add(layers[0].get(0, zero), half)
            error = self.add(self._underflow, half)
        else:
            error, tail = self.plus_size(self._underflow, a.spread, self.error(b)), zero
            for low in range(1, self.degree + 1):
                tail = self.add(tail, second[self.degree + 1 - low])
                error = self.plus_size(error, first[low], tail)
            error = self.plus_size(error, tail, self.error(a))
        if a is b:
            parents = [(self.plus(zero, self.constant(2), self.centre(a)), a.remainder)]
        else:
            parents = [(self.centre(b), a.remainder), (self.centre(a), b.remainder)]
        size = self.plus(self._underflow, a.size, b.size)
        remainder = self.remainders.new([p for p in parents if p[0] != zero], error, size)
        remainder.culprits = self.culprits(a, b)
        complete = _top(a) + _top(b) <= self.degree
        remainder.slight = complete and a.remainder.slight and b.remainder.slight
        return Form(layers, remainder, size)

    def _truncated(self, a: list[Layer], b: list[Layer]) -> list[Layer]:
        layers: list[Layer] = [{} for _ in a]
        plus, zero = self.plus, self.zero
        for low, own in enumerate(a):
            for layer, other in zip(layers[low:], b, strict=False):
                for p, x in own.items():
                    for q, y in other.items():
                        layer[p + q] = plus(layer.get(p + q, zero), x, y)
        return layers

    def _square(self, a: Form) -> list[Layer]:
        """Takes each pair of terms once."""
        layers: list[Layer] = [{} for _ in a.layers]
        terms = [(d, p, x) for d, layer in enumerate(a.layers) for p, x in layer.items()]
        for i, (low, p, x) in enumerate(terms):
            if 2 * low > self.degree:
                break
            twice = self.times(x, 2.0)
            for high, q, y in terms[i:]:
                if low + high > self.degree:
                    break
                layer = layers[low + high]
                layer[p + q] = self.plus(layer.get(p + q, self.zero), x if p == q else twice, y)
        return layers
