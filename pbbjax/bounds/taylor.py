"""Bounds a box by Taylor models, in place of the mean-value form."""

import numpy as np

from pbbjax.bounds import branching, linear, shrink
from pbbjax.bounds.mean_value import Steps, Verdict, aimed_multipliers, worth
from pbbjax.forms import convexity
from pbbjax.forms.convexity import Plane
from pbbjax.forms.expansion import Expansion, expand
from pbbjax.forms.polynomials import monomial
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import members, supports
from pbbjax.interval.arrays import Floats, Intervals, inf, maximum, stack, where
from pbbjax.modelling.model import Model
from pbbjax.rounding import grown
from pbbjax.rounding.steps import ROWS_ULPS

_HUGE = 1e300
_BY_WIDTH = (
    0.2  # the weight of a variable's width beside its part in the error, so that each gets its turn
)


def bound(
    model: Model,
    steps: Steps,
    degree: int,
    lower: Floats,
    upper: Floats,
    target: Floats,
    unit: Floats,
) -> Verdict:
    """Like `mean_value.bound`. Forms bound no slopes, so no variable is found monotone."""
    m, n, box = model.m, model.n, Intervals.between(lower, upper)
    (g, rows), share = spell_out(model.for_bounds), (box.hi - box.lo) / model.widths[:, 0]
    values, defined, continuous = np.array(rows).T.tolist()
    found = expand(
        g.nodes,
        values,
        defined + continuous,
        box,
        degree,
        sharp=model.sharp,
        shares=share,
        fit=m == 1,
    )
    s, natural, (is_defined, is_continuous) = (
        found.algebra,
        found.ranges,
        found.conditions.reshape(2, -1),
    )
    matters = (np.arange(len(rows)) < m) | (natural.hi > 0)

    alone = [
        s.given(f.layers, e) for f, e in zip(found.forms, found.errors.ids.tolist(), strict=True)
    ]
    planes = Plane(*map(stack, zip(*(convexity.plane(s, form, n) for form in alone), strict=True)))
    floors = linear.floor(_linear(planes, found, box))
    best = maximum(natural.lo, floors)
    # A row whose plane is mostly below its interval takes part as a constant.
    formed = matters & (planes.level >= natural.lo) & planes.level.finite
    constant = where(matters, best.clip(most=_HUGE), -inf)
    level, rates = where(formed, planes.level, constant), planes.rates.only(formed[:, None])
    step, prices = aimed_multipliers(level, rates, best[:m], target, unit)
    prices = prices.only(level.finite)
    if found.best is not None and len(rows) == 1:
        step = found.best

    origins = _mixed(_by_variable(found, s.remainders.strain()), share)
    both, parts = _cut(found, prices[0].paired(prices[1]), formed, constant, origins)
    cuts = _linear(Plane(*(field.parted() for field in both)), found, box)
    weights, levels = prices[:, :m], where(steps.cuts, linear.floor(cuts), -inf)
    empty = ~is_defined.hi.all() | (best[m:] > 0).any()
    empty |= (weights.equals(0).all(axis=1) & (levels > 0)).any()

    low, high = box.lo, box.hi
    if steps.contraction and len(rows) > m:
        slopes = _linear(planes, found, box).slopes.least
        low, high = shrink.contract(low, high, slopes[m:], maximum(-floors[m:], 0))
        low, high = shrink.to_integers(low, high, model.integer)
    empty |= (low > high).any()

    masks = supports(g.nodes)
    involved = [np.isin(np.arange(n), members(masks[a] | masks[b])) for a, b, _ in rows]
    doubtful = ~is_defined.lo
    score = branching.form_scores(
        parts.parted().sum(axis=0) * 0.5,
        abs(planes.rates) + planes.losses,
        _parts_in_failure(found, planes, matters & ~formed, origins) * np.array(involved),
        where(doubtful | (matters & ~formed), natural.hi - natural.lo, 0),
        matters | doubtful,
        unit,
    )
    return Verdict(
        where(empty, inf, low),
        high,
        best[:m],
        weights,
        levels,
        cuts.slopes.least,
        worth(steps, score, share, box, low, high),
        (box.middle + step * found.radius * (1 + 1e-12)).clip(low, high),
        (doubtful | (matters & ~is_continuous.lo)).any(),
    )


def _cut(
    found: Expansion, prices: Floats, formed: Floats, constant: Floats, origins: Floats
) -> tuple[Plane, Floats]:
    """A plane below the weighted sum of the rows, and each variable's part in its error.

    The rows are added first, so that their curvatures and their remainders can cancel.
    """
    s, n = found.algebra, len(found.radius)
    weights = prices.only(formed).ids.tolist()
    swept, parts = s.remainders.weighed(
        zip(weights, (f.remainder for f in found.forms), strict=True)
    )
    apart = grown((found.errors.only(formed) * prices).sum(), ROWS_ULPS)
    error = where(Floats(s.assembler, swept) < apart, Floats(s.assembler, swept), apart)
    terms = []
    columns = (prices, formed, constant.only(constant.finite))
    for form, (price, used, floor) in zip(found.forms, stack(columns).ids.T.tolist(), strict=True):
        layers = [{t: s.where(used, c, s.zero) for t, c in layer.items()} for layer in form.layers]
        layers[0][0] = s.where(used, s.centre(form), floor)
        terms.append((price, s.given(layers, s.zero)))
    total = s.combination(terms, s.zero, int(error.ids))
    plane = convexity.plane(s, convexity.without_squares(s, total, n), n)
    return plane, plane.losses + _completed(_by_variable(found, parts), error, origins)


def _parts_in_failure(found: Expansion, planes: Plane, failed: Floats, origins: Floats) -> Floats:
    """`(n,)`: what keeps the `failed` rows from having useful forms."""
    s = found.algebra
    weights = (1 / (found.errors + planes.losses.sum(axis=1))).only(failed)
    seeds = zip(weights.ids.tolist(), (form.remainder for form in found.forms), strict=True)
    parts = _by_variable(found, s.remainders.weighed(seeds)[1])
    parts += weights[:, None].dot(planes.losses)
    return _completed(parts, failed.sum().clip(1), origins)


def _completed(parts: Floats, total: Floats, origins: Floats) -> Floats:
    """What a remainder inherits and amplifies goes to the variables that began it."""
    parts = parts.only(parts.sum().finite)
    return parts + (total - parts.sum()).clip(0) * origins


def _mixed(origins: Floats, share: Floats) -> Floats:
    origins = origins / origins.sum()
    return (1 - _BY_WIDTH) * origins.only(origins.finite) + _BY_WIDTH * share / share.sum().clip(
        1e-300
    )


def _by_variable(found: Expansion, parts: dict[int, int]) -> Floats:
    s = found.algebra
    return Floats(s.assembler, [parts.get(monomial(j), s.zero) for j in range(len(found.radius))])


def _linear(planes: Plane, found: Expansion, box: Intervals) -> linear.Linear:
    """Planes in the offsets, as rows in the variables."""
    wide = found.radius > 0
    slopes = (Intervals.at(planes.rates) / Intervals.at(where(wide, found.radius, 1))).only(wide)
    finite = (abs(slopes).hi < _HUGE).all(axis=1)
    value = where(finite, planes.level.clip(most=_HUGE), -inf)
    return linear.Linear(value, slopes.only(finite[:, None]), box - box.middle)
