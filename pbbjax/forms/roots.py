"""The form of the solution of equations, and the proof that there is one near it.

With a fixed matrix C, a solution is a fixed point of `T(y) = y - C r(y, p)`. A few steps of T on
forms give a polynomial `P(t)` that follows the solution through the box. The unknowns are then
let loose about it, as `y = P(t) + E e` with further offsets e in [-1, 1]. If the form of `T(y)`
stays strictly within E of P, then for each t:

- C is regular. Otherwise some combination of the unknowns would be left as it is by T, also at
  the corner where that is greatest.
- If r is continuous, T has a fixed point there, by Brouwer's theorem. A kink does no harm.
- For one unknown, r has opposite signs at the two ends, even if it is not continuous.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

from pbbjax.forms.polynomials import Algebra, Form, exponents, monomial
from pbbjax.forms.remainders import Culprit
from pbbjax.rounding.steps import STEP_UNDERFLOW

# Any values of these are sound. E is the last step of P plus its error, each times its factor.
_STEP_FACTOR, _ERROR_FACTOR = 1.0, 3.0

# From the forms of the unknowns to those of the residuals, and whether those may be used.
Residuals = Callable[[list[Form]], tuple[list[Form], int]]


class Solved(NamedTuple):
    forms: list[Form]  # of the unknowns; 0 unless they are proved
    proved: int
    culprits: list[Culprit]  # for their errors, or for the lack of a proof


def solved(
    s: Algebra,
    residuals: Residuals,
    first: Sequence[Form],
    inverse: Sequence[Sequence[int]],
    offset: int,
) -> Solved:
    """`first` is T at a point, `inverse` is C, and the offsets from `offset` on are not in use."""

    def stepped(unknowns: list[Form]) -> tuple[list[Form], int]:
        found, usable = residuals(unknowns)
        weights = ([s.one, *(s.emit("neg", factor) for factor in row)] for row in inverse)
        terms = (
            zip(row, [y, *found], strict=True) for row, y in zip(weights, unknowns, strict=True)
        )
        return [s.combination(list(each), s.zero, s.zero) for each in terms], usable

    earlier = [_exactly(s, y.layers) for y in first]
    guesses, trials, radii = [], [], []
    for j, (before, y) in enumerate(zip(earlier, stepped(earlier)[0], strict=True), offset):
        guesses.append(guess := _exactly(s, y.layers))
        step = s.times(_distance(s, guess, before), _STEP_FACTOR)
        radii.append(s.plus(step, s.constant(_ERROR_FACTOR), s.error(y)))
        constant, linear, *higher = y.layers
        trials.append(_exactly(s, [constant, linear | {monomial(j): radii[-1]}, *higher]))

    images, usable = stepped(trials)
    distances = list(map(partial(_distance, s), images, guesses))
    within = map(partial(s.emit, "lt"), distances, radii)
    finite = (s.emit("lt", radius, s.constant(math.inf)) for radius in radii)
    proved = reduce(partial(s.emit, "min"), [*within, *finite], usable)
    # A fixed point is its own image, so its offsets e are no larger than these.
    reaches = dict(enumerate(map(partial(s.emit, "div"), distances, radii), offset))
    forms = [_without(s, image, reaches, proved) for image in images]
    culprits = [_culprit(s, images, radii, offset)] if s.degree > 1 else []
    for form in forms:
        form.remainder.culprits = culprits
    return Solved(forms, proved, culprits)


def _culprit(s: Algebra, images: list[Form], radii: list[int], offset: int) -> Culprit:
    """Blames each variable for how much the slopes of T change with it."""
    weights: dict[int, int] = {}
    for image, radius in zip(images, radii, strict=True):
        scale = s.emit("div", s.one, radius)
        for term, coefficient in image.layers[2].items():
            first, *second = exponents(term)
            if second and first < offset <= second[0]:
                key = monomial(first)
                weights[key] = s.plus_size(weights.get(key, s.zero), scale, coefficient)
    return weights, s.norm(weights.values(), s.constant(STEP_UNDERFLOW))


def _exactly(s: Algebra, layers: list[dict[int, int]]) -> Form:
    form = s.given(layers, s.zero)
    form.remainder.slight = True
    return form


def _distance(s: Algebra, a: Form, b: Form) -> int:
    """At least |a - b|, or NaN."""
    difference = s.combination([(s.one, a), (s.constant(-1), b)], s.zero, s.zero)
    return s.plus_size(s.reach(difference), s.one, s.centre(difference))


def _without(s: Algebra, a: Form, reaches: dict[int, int], proved: int) -> Form:
    """`a` with its terms in some offsets, which are at most `reaches`, moved to its remainder."""
    layers, error = [dict[int, int]() for _ in a.layers], s.zero
    for kept, layer in zip(layers, a.layers, strict=True):
        for term, coefficient in layer.items():
            if loose := [reaches[j] for j in exponents(term) if j in reaches]:
                error = s.plus_size(error, loose[0], coefficient)
            else:
                kept[term] = s.where(proved, coefficient, s.zero)
    error, size = (s.where(proved, x, s.zero) for x in (error, a.size))
    return Form(layers, s.remainders.new([(proved, a.remainder)], error, size), size)
