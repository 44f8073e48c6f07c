"""A small dense dual simplex method, for the linear model of a box.

Nothing rests on its accuracy: it proposes points and multipliers, and intervals judge them.
"""

from typing import NamedTuple

import numpy as np

from pbbjax.interval.arrays import Floats, concatenate, inf, stack, where
from pbbjax.interval.recording import repeat

# A constraint may be broken at this price, so that every model has a solution.
_ELASTIC = 1e-7
# The share of the objectives' sum in the cost. It steers away from weakly optimal points.
_AUGMENT = 1e-6
_FAR = 1e3
_FEASIBLE = 1e-10
# A larger tableau leaves out its last rows, and stops early, which only weakens its answer.
_MOST_ENTRIES, _MOST_UPDATES = 20_000, 200_000
_FEW_COLUMNS = 22  # with more, comparing all pairs of ratios costs more than bisecting
_HALVINGS, _EXTREME_RATIO = 23, 1e40


class _Basis(NamedTuple):
    """Variables 0 to n - 1 are the step, and the rows' slacks follow."""

    tableau: Floats  # the basic variables, then the cost, as affine functions of the free ones
    free: Floats
    basic: Floats
    at: Floats  # the free variables at their cheaper bounds
    solved: Floats  # the basic variables there
    excess: Floats  # how far each of those is out of bounds


def minimax(values: Floats, slopes: Floats, m: int) -> tuple[Floats, Floats]:
    """Minimises the largest of the first `m` rows of `values + slopes @ d`, for `|d| <= 1`.

    The other rows must be at most 0. A row whose value is -inf is left out.

    Args:
        values: `(k,)`.
        slopes: `(k, n)`, finite.

    Returns:
        The step `d` `(n,)` and the rows' multipliers `(k,)`, which are not negative.
    """
    k, n = slopes.shape
    if k > (fitting := max(m, _MOST_ENTRIES // n)):
        step, multipliers = minimax(values[:fitting], slopes[:fitting], m)
        return step, concatenate([multipliers, np.zeros(k - fitting)])
    objective, used = np.arange(k) < m, values > -inf
    reach = abs(slopes).sum(axis=1).only(used)
    size = where(objective, reach[:m].max(), reach)
    scale = where(size > 1e-200, 1 / size, 1).only(used)
    shifted = values - objective * values[:m].max(initial=-1e300)
    level = where(used, (shifted * scale).clip(-_FAR, _FAR), -_FAR)
    rates = slopes * scale[:, None]
    # Unequal costs keep the ratio test free of ties.
    tilt = _AUGMENT * rates[:m].sum(axis=0) + 1e-11 * np.sin(1.0 + np.arange(n))
    solve = _knapsack if k == 2 and n <= _FEW_COLUMNS else _dual_simplex
    step, multipliers = solve(level, rates, tilt, m)
    return step, multipliers * scale


def _knapsack(level: Floats, rates: Floats, tilt: Floats, m: int) -> tuple[Floats, Floats]:
    """`_dual_simplex` for two rows, in closed form.

    The variables start where the first row is least. Those that lower the second most cheaply go to
    their other bounds, until it is no higher, or the price is that of the second row alone.
    """
    share, n = 1.0 if m == 2 else _ELASTIC, len(tilt)
    cost, rise = rates[0] + tilt, rates[1] - share * rates[0]
    at = where(cost > 0, -1, 1)
    gain = rise * at
    need = 0.5 * (level[1] - share * level[0] + gain.sum())
    ratio = where(gain > 1e-13, abs(cost) / gain, inf)
    left = []  # of the need, when each variable's turn comes
    for j in range(n):
        left.append(need)
        for i in (*range(j), *range(j + 1, n)):
            earlier = ratio[i] <= ratio[j] if i < j else ratio[i] < ratio[j]
            left[j] = left[j].plus_product(earlier, -gain[i])
    way = (stack(left) / gain).only(ratio < 1 / share).clip(0)
    price = where(way <= 1, ratio, inf).min(initial=1 / share).only(need > _FEASIBLE)
    prices = stack([1 - share * price, price])
    step = at.plus_product(at, -2 * way.clip(most=1))
    return step.only(step.finite), prices.only(prices > 1e-13)


def _dual_simplex(level: Floats, rates: Floats, tilt: Floats, m: int) -> tuple[Floats, Floats]:
    """Minimises `t + tilt @ d` subject to `level + rates @ d + slack = share * t`, `slack >= 0`.

    Row 0 eliminates `t`.
    """
    k, n = rates.shape
    share = np.where(np.arange(k) < m, 1.0, _ELASTIC)[1:, None]
    rows = concatenate([rates, np.zeros((k, 1)), level[:, None]], axis=1)
    t = rows[0] + (np.arange(n + 2) == n)
    cost = t + concatenate([tilt, np.zeros(2)])
    names = 0 * t[0] + np.arange(n + k)
    basis = _basis(concatenate([share * t - rows[1:], cost[None]]), names[: n + 1], names[n + 1 :])

    def pivot(basis: _Basis, _: Floats) -> tuple[_Basis, Floats]:
        basis = _pivot(basis)
        return basis, basis.excess.max() > _FEASIBLE

    if k > 2:
        basis = repeat(pivot, basis, min(2 * min(k, n) + 2, _MOST_UPDATES // (k * n)))
    elif k == 2:  # one exchange settles a single row
        basis = _pivot(basis)
    prices = basis.free[:, None].equals(names[n:]).dot(basis.tableau[-1, :-1, None])
    prices = prices.only(prices > 1e-13)
    # The reduced costs tell the bound of each free variable, whichever column it is in.
    step = where(prices[:, None].dot(rates) + tilt > 0, -1, 1)
    for name, value in zip(basis.basic, basis.solved, strict=True):
        step = where(name.equals(names[:n]), value, step)
    return step.only(step.finite).clip(-1, 1), prices


def _basis(tableau: Floats, free: Floats, basic: Floats) -> _Basis:
    n = len(free) - 1
    at = where(tableau[-1, :-1] > 0, -1, 1).only(free < n)
    solved = tableau[:-1, :-1].dot(at[None], axis=1) + tableau[:-1, -1]
    return _Basis(tableau, free, basic, at, solved, where(basic < n, abs(solved) - 1, -solved))


def _ratio_test(ratio: Floats, capacity: Floats, need: Floats) -> Floats:
    """The least ratio at which the capacities up to it meet `need`; inf if none does."""
    if len(ratio) <= _FEW_COLUMNS:
        return where((ratio[:, None] <= ratio).dot(capacity[:, None]) >= need, ratio, inf).min()

    def halve(bracket: tuple[Floats, Floats], _: Floats) -> tuple[tuple[Floats, Floats], bool]:
        short, enough = bracket
        middle = (short * enough).sqrt()
        meets = (ratio < middle).dot(capacity) >= need
        return (where(meets, short, middle), where(meets, middle, enough)), True

    least = 1 / _EXTREME_RATIO
    short, _ = repeat(halve, (0 * need + least, 0 * need + _EXTREME_RATIO), _HALVINGS)
    return where(ratio >= short.only(short > least), ratio, inf).min()


def _pivot(basis: _Basis) -> _Basis:
    """One exchange with bound flipping, if one is needed."""
    tableau, free, basic, at, solved, excess = basis
    n, worst = len(free) - 1, excess.max()
    leaves = where(excess.equals(worst), basic, -1).max()
    in_row = basic.equals(leaves)
    row = in_row[:, None].dot(tableau[:-1])
    helps = row[:-1] * -in_row.dot(solved).sign()
    bounded = free < n
    able = where(bounded, -at * helps, helps) > 1e-13
    ratio = where(able, abs(tableau[-1, :-1] / helps), inf)
    # The cheapest variables flip to their other bound until one can close the excess.
    capacity = where(bounded, 2 * abs(helps), 1e30).only(able)
    cheapest = _ratio_test(ratio, capacity, worst)
    moves = (worst > _FEASIBLE) & (cheapest < inf)
    enters = where(moves, where(ratio.equals(cheapest), free, -1).max(), -1)
    in_column, in_row = free.equals(enters), in_row & moves

    # With these ones in the pivot's own row and column, the exchange is a change of rank one.
    column = tableau[:, :-1].dot(in_column[None], axis=1) + concatenate([in_row, [0]])
    inverse = (1 / in_column.dot(row[:-1])).only(moves)
    change = (concatenate([in_column, [0]]) - row) * inverse
    tableau = tableau.plus_product(column[:, None], change)
    return _basis(tableau, where(in_column, leaves, free), where(in_row, enters, basic))
