"""Local upper bounds and gaps, against their definitions."""

from fractions import Fraction

import numpy as np
import pytest

from pbbjax.front import Front, LowerSets, local_bounds, selection
from pbbjax.front.archive import nondominated


def archive(random, m, count, ties):
    values = abs(random.normal(size=(m, count)))
    values = values / np.linalg.norm(values, axis=0) * random.uniform(1, 1.2, count)
    values = np.round(values * 8) / 8 if ties else values
    front = Front.empty(1, m)
    for batch in np.array_split(values, 5, axis=1):
        front = front.add(batch[:1], batch, np.ones(m))
    return front, values


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("m", [1, 2, 3, 4, 5])
def test_depth_is_the_shortfall_of_the_nearest_point(m, ties):
    random = np.random.default_rng(m)
    (front, values), unit = archive(random, m, 150, ties), random.uniform(0.5, 2, m)
    y = random.uniform(-0.2, 1.2, (m, 600))
    y = np.c_[y, np.round(y * 8) / 8, values]
    exact = ((values[:, :, None] - y[:, None]) / unit[:, None, None]).max(axis=0).min(axis=0)
    gap = front.region(unit).assess(LowerSets.above(y), np.inf).gap
    np.testing.assert_array_equal(gap >= 0, exact >= 0)
    assert (gap >= exact)[exact >= 0].all()
    np.testing.assert_allclose(gap[exact >= 0], exact[exact >= 0], atol=1e-12)
    np.testing.assert_allclose(front.depth(y, unit), exact, atol=1e-12)

    below = values[:, :, None] <= y[:, None]
    dominated = (below.all(axis=0) & (values[:, :, None] < y[:, None]).any(axis=0)).any(axis=0)
    np.testing.assert_array_equal(front.dominates(y, unit), dominated)
    np.testing.assert_array_equal(front.is_best, ~front.dominates(front.values, unit))
    if not ties:
        assert nondominated(-front.local_upper_bounds, keep_equal=False).all()
        assert len(front) == nondominated(values).sum()


@pytest.mark.parametrize("levels", [3, 12, 10**9])
def test_nondominated_pairs_against_all_comparisons(levels):
    random = np.random.default_rng(levels)
    for count in (1, 2, 5, 40) * 10:
        values = random.integers(levels + 1, size=(2, count)).astype(float)
        values[values == levels] = np.inf
        a, b = values[:, :, None], values[:, None]
        beaten = ((a <= b).all(axis=0) & (a < b).any(axis=0)).any(axis=0)
        np.testing.assert_array_equal(nondominated(values), ~beaten)
        once = values[:, nondominated(values, keep_equal=False)]
        assert sorted(map(tuple, once.T)) == sorted(set(map(tuple, values[:, ~beaten].T)))


def test_small_boxes_along_a_long_staircase_meet_all_their_bounds():
    random, along = np.random.default_rng(0), np.arange(700.0)
    values = np.array([along, along[::-1]])
    front = Front.empty(1, 2).add(values[:1], values, np.ones(2))
    for size in (2, 30):
        corner = values[:, random.integers(700, size=400)] - random.integers(-1, size, (2, 400))
        box, bound, _ = front.region(np.ones(2)).pairs(LowerSets.above(corner), 0)
        above = (front.local_upper_bounds[:, None] >= corner[..., None]).all(axis=0)
        assert sorted(zip(box, bound, strict=True)) == list(zip(*above.nonzero(), strict=True))


@pytest.mark.parametrize("m", [2, 3, 5])
def test_the_tree_against_all_pairs(m):
    random = np.random.default_rng(m)
    (front, _), unit = archive(random, m, 400, False), random.uniform(0.005, 0.02, m)
    corner = random.uniform(-0.3, 0.9, (m, 300))
    weights = random.random((2, m, 300)) * (random.random((2, m, 300)) < 0.8)
    levels = (weights * (corner + random.uniform(0, 0.4, (m, 300)))).sum(axis=1)
    corner[0, :20], levels[0, 10:30] = -np.inf, -np.inf
    p = np.minimum(front.local_upper_bounds, 1e250)
    with np.errstate(all="ignore"):
        over = np.einsum("cmk,mp->cpk", weights, p) - levels[:, None]
        by_cuts = np.fmin.reduce(over / (unit @ weights)[:, None], axis=0, initial=np.inf)
        depth = np.minimum(((p[..., None] - corner[:, None]) / unit[:, None, None]).min(0), by_cuts)
        gap, _, slack = front.region(unit).assess(
            LowerSets(corner, weights, levels), 1, len(levels)
        )
    exact = np.where(depth.max(axis=0) > 1e200, np.inf, depth.max(axis=0))
    np.testing.assert_array_equal(gap >= 0, exact >= 0)
    assert ((exact <= gap) & (gap <= np.where(exact > 1, 1.31, 1 + 1e-9) * exact))[exact >= 0].all()
    assert (slack >= np.where(depth >= 0, over, 0).max(axis=1)).all()


def test_rounding_never_understates_a_gap():
    random = np.random.default_rng(0)
    for _ in range(200):
        offset, unit = 10.0 ** random.integers(0, 14, (2, 1)), random.uniform(0.1, 1, 2)
        values, w = offset + np.array([[0, 1.1], [1.3, 0]]), random.random(2)
        level = w @ (offset[:, 0] + 0.3)
        sets = LowerSets(offset + 0.0, w.reshape(1, 2, 1), np.array([[level]]))
        gap = Front.empty(2, 2).add(values, values, unit).region(unit).assess(sets).gap[0]
        p, c, u, w = ([*map(Fraction, a)] for a in (values.max(1), offset[:, 0], unit, w))
        by_cut = (w[0] * p[0] + w[1] * p[1] - Fraction(level)) / (w[0] * u[0] + w[1] * u[1])
        assert Fraction(gap) >= min(by_cut, (p[0] - c[0]) / u[0], (p[1] - c[1]) / u[1])


def test_nan_in_a_bound_discards_nothing():
    front, _ = archive(np.random.default_rng(0), 2, 50, False)
    sets = LowerSets(np.full((2, 1), np.nan), np.ones((1, 2, 1)), np.full((1, 1), np.nan))
    with np.errstate(all="ignore"):
        gap, _, slack = front.region(np.ones(2)).assess(sets, slacks=1)
    assert gap[0] == slack[0, 0] == np.inf


@pytest.mark.parametrize("scale", [[1, 1], [1e-6, 1e6]])
def test_far_points_that_gain_nothing_do_not_count(scale):
    t = np.linspace(0, 1, 101)
    values = np.c_[[t**2, (1 - t) ** 2], [[-1e-7, 1e9], [1e5, -1e-9]]] * np.c_[scale]
    front = Front(values, values, local_bounds.staircase(values), np.zeros(103, bool))
    kept = selection.worthwhile(front, lambda spread: 0.01 * spread)
    np.testing.assert_array_equal(kept, np.arange(103) < 101)
    assert selection.worthwhile(front, lambda spread: 1e-8 * spread)[101]


@pytest.mark.parametrize("m", [2, 3])
def test_a_gap_in_whole_objectives_against_all_their_values(m):
    random, unit = np.random.default_rng(m), np.full(m, 0.5)
    points = np.round(12 * random.dirichlet(np.ones(m), 9).T)
    front = Front.empty(1, m).add(np.zeros((1, 9)), points, unit)
    weights = random.uniform(0.5, 1.5, (1, m, 300))
    sets = LowerSets(random.uniform(-1, 7, (m, 300)), weights, random.uniform(8, 16, (1, 300)))
    gap = front.region(unit, np.ones(m)).assess(sets).gap
    values = np.indices([32] * m).reshape(m, -1)
    depth = ((points[:, :, None] - values[:, None]) / 0.5).max(axis=0).min(axis=0)
    inside = (values[..., None] >= sets.corner[:, None]).all(axis=0)
    inside &= values.T @ weights[0] >= sets.levels[0]
    assert (gap >= np.where(inside & (depth[:, None] >= 0), depth[:, None], -np.inf).max(0)).all()
    assert (gap < front.region(unit).assess(sets).gap).any()
