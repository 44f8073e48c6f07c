"""The derivatives of `A(z) = atanh(sqrt z) / sqrt z` for 0 <= z < 1, as elementary programs.

The logarithmic mean of u and v is their plain mean over `A(w ** 2)`, with `w = (u - v) / (u + v)`.
A is the integral of `1 / (1 - z s ** 2)` over s from 0 to 1, so it and all its derivatives rise.
"""

import math
from fractions import Fraction
from functools import cache

from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Program

_ROUNDING = 1e-16


@cache
def atanh_ratio(order: int) -> Program:
    g, z = Builder(1), 0
    w, pole = g.power(z, Fraction(1, 2)), g.div(g.one, g.sub(g.one, z))
    twice = g.add(w, w)
    far = g.div(g.make("log1p", g.mul(g.mul(twice, g.add(g.one, w)), pole)), twice)
    for k in range(order):  # the derivatives of 2 z A' + A = 1 / (1 - z)
        side = g.mul(g.constant(math.factorial(k)), g.power(pole, k + 1))
        far = g.div(g.sub(side, g.mul(g.constant(2 * k + 1), far)), g.add(z, z))

    # That cancels near 0. Taylor's series there has a remainder by Lagrange, and the integral puts
    # each derivative between 0 and its value at 0 times a power of the pole.
    terms = 2 + 2 * min(order, 3)
    *coefficients, last = (
        g.rational(Fraction(math.perm(order + j, order), 2 * (order + j) + 1))
        for j in range(terms + 1)
    )
    share = g.mul(g.make("between", param=(0.0, 1.0)), g.power(pole, order + terms + 1))
    near = g.mul(last, share)
    for coefficient in reversed(coefficients):
        near = g.add(g.mul(near, z), coefficient)
    is_near = g.make("lt", z, g.constant(_ROUNDING ** (1 / (terms + order))))
    return g.program([g.make("select", is_near, far, near)])
