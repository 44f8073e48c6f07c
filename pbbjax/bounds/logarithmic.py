"""Bounds a box in logarithms, for a model that is made of products of powers.

There a sum of such products is convex, so it lies above each of its tangents. The tangents start at
the centre, and move by Frank-Wolfe steps towards the best point, where they lose nothing.
"""

from typing import NamedTuple

import numpy as np

from pbbjax.batching import Kernels, remembered
from pbbjax.bounds import branching, linear, shrink
from pbbjax.bounds.mean_value import Steps, Verdict, aimed_multipliers, worth
from pbbjax.bounds.signomial_rows import Plane, Rows
from pbbjax.graph import Program
from pbbjax.interval.arrays import (
    Floats,
    Intervals,
    concatenate,
    inf,
    maximum,
    minimum,
    stack,
    where,
)
from pbbjax.modelling import floats
from pbbjax.modelling.model import Model
from pbbjax.presolve.signomials import Signomials

_MOST_NODES, _MOST_ENTRIES = 3000, 6000  # the second counts terms times offsets
_SAMPLES, _USUAL = 64, 0.7  # points; and the share of them at which a node must have its sign
_PER_ENTRY = 40  # instructions
_MOVES = 0.4, 0.25  # of the way from the tangents' site to the best point
_HUGE = 1e300
_LIKELY = 0.5  # of the range of a factor's error: what it is taken to cost


class _Model(NamedTuple):
    """Linear, for one site of the tangents."""

    planes: Plane  # of all rows
    rows: linear.Linear
    best: Floats  # the offsets of its best point
    multipliers: Floats  # (2, k)


def signomials(model: Model, kernels: Kernels) -> Signomials | None:
    """The model's rows, if logarithms may help with them."""
    return remembered(("signomials", model.key), lambda: _signomials(model, kernels))


def size(found: Signomials) -> int:
    """About the instructions that `bound` has beside those of the mean-value form."""
    return _PER_ENTRY * _entries(found)


def _entries(found: Signomials) -> int:
    n = found.program.n
    return len(found.terms) * (n + sum(factor >= n for factor in found.factors))


def _signomials(model: Model, kernels: Kernels) -> Signomials | None:
    program = model.for_bounds
    suits = (model.lower >= 0).any() and np.isfinite(model.widths).all()
    if len(program.nodes) > _MOST_NODES or not suits:
        return None
    every = Program(program.nodes, tuple(range(len(program.nodes))), model.n)
    shares = np.random.default_rng(0).random((model.n, _SAMPLES))
    x = model.inside(model.lower[:, None] + shares * model.widths)
    values = floats.machine(every, kernels)(x)
    above, below = (values > 0).sum(axis=1), (values < 0).sum(axis=1)
    signs = np.sign(above - below) * (np.maximum(above, below) >= _USUAL * (above + below))
    signs[: model.n] = np.where(model.lower >= 0, 1, signs[: model.n] * (model.upper <= 0))
    found = Signomials(program, signs.tolist())
    varying = (
        [k for x, k in t.powers.items() if k and x not in found.numbers] for t in found.terms
    )
    nonlinear = any(exponents not in ([], [1]) for exponents in varying)
    return found if nonlinear and _entries(found) <= _MOST_ENTRIES else None


def bound(
    model: Model,
    steps: Steps,
    found: Signomials,
    lower: Floats,
    upper: Floats,
    target: Floats,
    unit: Floats,
) -> Verdict:
    """Like `mean_value.bound`. Forms bound no slopes, so no variable is found monotone."""
    m, n, box = model.m, model.n, Intervals.between(lower, upper)
    own = Rows(model, found, box)
    s, is_objective = own.algebra, np.arange(len(own.rows)) < m
    natural, defined, continuous, *_, shares = map(stack, zip(*own.enclosed, strict=True))
    matters = is_objective | (natural.hi > 0)

    def linearised(site: Floats, aims: list) -> _Model:
        aims = aims + [None] * (len(own.rows) - len(aims))
        each = (row.at(site, aim) for row, aim in zip(own.rows, aims, strict=True))
        planes = Plane(*map(stack, zip(*each, strict=True)))
        used = planes.holds & matters
        value = where(used, planes.value, where(is_objective, natural.lo, -inf)).clip(most=_HUGE)
        rows = linear.Linear(value, planes.slopes.only(used[:, None]), s.offsets)
        floor = maximum(natural.lo, where(used, planes.floor, -inf))
        planes = planes._replace(floor=floor, holds=used)
        # The factors' errors stay where the tangents touch, which keeps the linear program small.
        rates = rows.slopes.middle
        level = value + (rates[:, n:] * site[n:]).sum(axis=1)
        step, multipliers = aimed_multipliers(
            level, rates[:, :n] * s.radius[:n], floor[:m], target, unit
        )
        errors = -rates[:, n:].dot(multipliers[1][:, None]).sign()
        return _Model(planes, rows, concatenate([step, errors]) * s.radius, multipliers)

    site = s.zeros
    first = last = linearised(site, list(target - unit))
    for move in _MOVES if any(row.bends for row in own.rows) else ():
        site = site + move * (last.best - site)
        last = linearised(site, [])
    best = maximum(first.planes.floor, last.planes.floor)
    cuts = linear.combine(last.rows, last.multipliers)
    weights, levels = last.multipliers[:, :m], where(steps.cuts, linear.floor(cuts), -inf)
    empty = ~defined.hi.all() | (best[m:] > 0).any()
    empty |= (weights.equals(0).all(axis=1) & (levels > 0)).any()

    low, high = box.lo, box.hi
    if steps.contraction and len(own.rows) > m:
        floors = linear.floor(first.rows)[m:]
        ends = s.offsets.lo[:n], s.offsets.hi[:n]
        ends = shrink.contract(*ends, first.rows.slopes.least[m:, :n], maximum(-floors, 0))
        low, high = maximum(low, s.at(ends[0]).lo), minimum(high, s.at(ends[1]).hi)
        low, high = shrink.to_integers(low, high, model.integer)
        empty |= (floors > 0).any()
    empty |= (low > high).any()

    errors = last.planes.errors.only(last.planes.holds[:, None])
    further = np.arange(len(site)) >= n
    parts = errors.dot(last.multipliers.sum(axis=0)[:, None] * 0.5)
    parts += _LIKELY * (abs(cuts.slopes).hi.sum(axis=0) * s.radius).only(further)
    change = abs(last.rows.slopes).hi * s.radius + errors
    doubtful = matters & ~(last.planes.holds & last.planes.whole)
    score = branching.form_scores(
        parts[:, None].dot(s.origins),
        change[:, :, None].dot(s.origins[None], axis=1),
        shares,
        where(doubtful, natural.hi - natural.lo, 0),
        matters | ~defined.lo,
        unit,
    )
    return Verdict(
        where(empty, inf, low),
        high,
        best[:m],
        weights,
        levels,
        (cuts.slopes[:, :n] / s.scale).least,
        worth(steps, score, (box.hi - box.lo) / model.widths[:, 0], box, low, high),
        s.at(last.best * (1 + 1e-12)).middle.clip(low, high),
        (matters & ~(defined.lo & continuous)).any(),
    )
