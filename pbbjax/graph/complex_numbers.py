"""Complex arithmetic, spelt out in real nodes.

A complex number is a node "complex" whose operands are its real and imaginary parts, so arrays of
them move as any others do. A third operand, if there is one, is a better formula for its modulus.
Real nodes only ever use those operands, so no "complex" is left in a program. Its parameter
holds its factors, if `nested_fractions.py` knows them.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

from pbbjax.graph import switches
from pbbjax.graph.builder import HUGE, Builder
from pbbjax.graph.nested_fractions import Nesting
from pbbjax.graph.nodes import names

_ARITHMETIC = names("add div mul sub")


class Pairs(Builder):
    """Grows the graph of another builder, and also takes complex operands."""

    def __init__(self, g: Builder) -> None:
        vars(self).update(vars(g))  # the very same lists

    def parts(self, node: int) -> tuple[int, ...]:
        op, operands, _ = self.nodes[node]
        return operands[:2] if op == "complex" else (node, self.zero)

    def joined(self, *parts: int) -> int:
        """A part that is the constant 0 has no sign."""
        unsigned = (self.zero if self.numbers[x] == 0 else x for x in parts)
        return self._shared(("complex", tuple(unsigned), None))

    def rejoined(self, real: int, imaginary: int) -> int:
        """Like `joined`, but with the modulus and factors of the operation that these parts spell.

        Newer versions of JAX take a complex number apart to combine it with a real one.
        """
        joined = self.joined(real, imaginary)
        near = [real, imaginary, *self.nodes[real][1], *self.nodes[imaginary][1]]
        wholes = dict.fromkeys(self.wholes[x] for x in near if x in self.wholes)
        for z, r in itertools.product(wholes, dict.fromkeys(near)):
            for parts, operation in self._with_real(z, r):
                if parts == (real, imaginary):
                    _, operands, factors = self.nodes[self.make(*operation)]
                    return self._shared(("complex", self.parts(joined) + operands[2:], factors))
        return joined

    def _with_real(self, z: int, r: int) -> Iterator[tuple[tuple[int, int], tuple[str, int, int]]]:
        """The operations on `z` and `r`, each after its parts."""
        a, b = self.parts(z)
        for op in ("add", "sub"):
            yield (self.make(op, a, r), b), (op, z, r)
        yield (self.sub(r, a), self.make("neg", b)), ("sub", r, z)
        for op in ("mul", "div"):
            yield (self.make(op, a, r), self.make(op, b, r)), (op, z, r)

    def make(self, op: str, *operands: int, param: Any = None) -> int:
        z = self._plain(op, *operands, param=param)
        if op not in _ARITHMETIC or self.nodes[z][0] != "complex":
            return z
        nesting = Nesting(self, self._plain)
        factors, cancelled = nesting.factors(op, *operands)
        if factors and cancelled and switches.applies("nested_fractions"):
            z, divisors = nesting.spelt(factors)
            nothing = self.total(self.div(self.zero, self.modulus(x)) for x in divisors)
            z = self.joined(*(self.add(x, nothing) for x in (*self.parts(z), self.modulus(z))))
        return self._shared(("complex", self.nodes[z][1], factors))

    def _plain(self, op: str, *operands: int, param: Any = None) -> int:
        if all(self.nodes[x][0] != "complex" for x in operands):
            return super().make(op, *operands, param=param)
        return _RULES[op](self, *operands) if param is None else _RULES[op](self, *operands, param)

    def modulus(self, z: int) -> int:
        op, operands, _ = self.nodes[z]
        if op == "complex" and len(operands) == 3:
            return operands[2]
        a, b = self.parts(z)
        if self.zero in (a, b):
            return self.make("abs", self.add(a, b))
        return self.make("hypot", a, b)

    def conjugate(self, z: int) -> int:
        a, b = self.parts(z)
        return self.joined(a, self.make("neg", b), self.modulus(z))

    def exp(self, z: int) -> int:
        a, b = self.parts(z)
        size = self.make("exp", a)
        parts = (self.mul(size, self.make(wave, b)) for wave in ("cos", "sin"))
        return self.joined(*parts, self.add(size, self.mul(self.zero, b)))  # undefined if b is

    def log(self, z: int) -> int:
        a, b = self.parts(z)
        return self.joined(self.make("log", self.modulus(z)), self.make("atan2", b, a))


def _partwise(op: str, g: Pairs, *operands: int) -> int:
    return g.joined(*map(partial(g.make, op), *map(g.parts, operands)))


def _choice(op: str, g: Pairs, condition: int, no: int, yes: int) -> int:
    return g.joined(*map(partial(g.make, op, condition), g.parts(no), g.parts(yes)))


def _negative(g: Pairs, z: int) -> int:
    return g.joined(*(g.make("neg", x) for x in g.parts(z)), g.modulus(z))


def _product_parts(g: Pairs, z: int, w: int) -> tuple[int, int]:
    (a, b), (c, d) = g.parts(z), g.parts(w)
    return g.sub(g.mul(a, c), g.mul(b, d)), g.add(g.mul(a, d), g.mul(b, c))


def _product(g: Pairs, z: int, w: int) -> int:
    return g.joined(*_product_parts(g, z, w), g.mul(g.modulus(z), g.modulus(w)))


def _quotient(g: Pairs, z: int, w: int) -> int:
    (a, b), (c, d) = g.parts(z), g.parts(w)
    if d == g.zero:
        parts = g.div(a, c), g.div(b, c)
    elif c == g.zero:
        parts = g.div(b, d), g.make("neg", g.div(a, d))
    elif (reciprocal := _constant_reciprocal(g, g.numbers[c], g.numbers[d])) is not None:
        parts = _product_parts(g, z, reciprocal)
    else:
        squares = g.add(g.make("square", c), g.make("square", d))
        real, imaginary = g.add(g.mul(a, c), g.mul(b, d)), g.sub(g.mul(b, c), g.mul(a, d))
        parts = g.div(real, squares), g.div(imaginary, squares)
    return g.joined(*parts, g.div(g.modulus(z), g.modulus(w)))


def _constant_reciprocal(g: Pairs, c: float | None, d: float | None) -> int | None:
    if c is None or d is None or not 2 / HUGE < math.hypot(c, d) < math.inf:
        return None
    squares = Fraction(c) ** 2 + Fraction(d) ** 2
    return g.joined(g.rational(Fraction(c) / squares), g.rational(Fraction(-d) / squares))


def _integer_power(g: Pairs, z: int, exponent: int) -> int:
    result = z
    for bit in bin(exponent)[3:]:
        result = g.mul(g.mul(result, result), z) if bit == "1" else g.mul(result, result)
    return g.joined(*g.parts(result), g.power(g.modulus(z), exponent))


_RULES: dict[str, Callable[..., int]] = {
    **{op: partial(_partwise, op) for op in ("add", "sub")},
    **{op: partial(_choice, op) for op in ("select", "join")},
    "neg": _negative,
    "mul": _product,
    "div": _quotient,
    "square": lambda g, z: _product(g, z, z),
    "integer_pow": _integer_power,
    "abs": Pairs.modulus,
    "exp": Pairs.exp,
    "eq": lambda g, z, w: g.all(*map(partial(g.make, "eq"), g.parts(z), g.parts(w))),
}
