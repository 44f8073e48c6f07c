"""The derivatives of log gamma(x) for x > 0, as programs of elementary operations.

With z = x + N, gamma(z) = gamma(x) x (x + 1) ... (z - 1), and Stirling's series gives log gamma(z).
For real z > 0, it and each of its derivatives err by less than the first term left out (DLMF 5.11).
"""

import math
from fractions import Fraction
from functools import cache

from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Program

_SHIFT = 10  # N; from here on, the last term below is under one rounding
# B(2k) / (2k (2k - 1)), the coefficient of z ** (1 - 2k), for Bernoulli's numbers B
_SERIES = "1/12 -1/360 1/1260 -1/1680 1/1188 -691/360360 1/156 -3617/122400"
# Around the one minimum of log gamma: its place and its value.
LOWEST_AT, LOWEST = (1.461632144968362, 1.461632144968363), -0.12148629053585


@cache
def log_gamma(order: int) -> Program:
    g, x = Builder(1), 0
    steps = [g.add(x, g.constant(j)) for j in range(_SHIFT)]
    z = g.add(x, g.constant(_SHIFT))
    inverse = g.div(g.one, z)

    def term(coefficient: Fraction, power: int) -> int:
        """The derivative of coefficient * z ** -power."""
        factor = coefficient * (-1) ** order * math.perm(power + order - 1, order)
        return g.mul(g.rational(factor), g.power(inverse, power + order))

    *terms, last = (term(Fraction(c), 2 * k + 1) for k, c in enumerate(_SERIES.split()))
    terms.append(g.mul(last, g.make("between", param=(-1.0, 1.0))))
    if order == 0:  # N log z has moved from the first term to the second, which cannot overflow
        shares = g.pairwise(g.mul, (g.div(step, z) for step in steps[1:]), g.one)
        terms += [
            g.mul(g.add(x, g.constant(0.5)), g.make("log", z)),
            g.make("neg", g.total([g.make("log", shares), g.make("log", x), z])),
            g.near(math.log(2 * math.pi) / 2),
        ]
    else:

        def log_slope(k: int, y: int) -> int:
            """The k-th derivative of log y."""
            if k == 0:
                return g.make("log", y)
            return g.div(g.rational(-((-1) ** k) * math.factorial(k - 1)), g.power(y, k))

        halved = g.mul(g.constant(0.5), log_slope(order, z))
        shifted = g.total([halved, *(log_slope(order, step) for step in steps)])
        terms.append(g.sub(log_slope(order - 1, z), shifted))
    return g.program([g.total(terms)])
