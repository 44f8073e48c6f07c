"""Pieces of a front, against plain comparisons with all of its points."""

import numpy as np
import pytest

from pbbjax.front import Front, stretches


@pytest.mark.parametrize("m", [1, 2, 3, 4])
def test_a_piece_leaves_the_same_values_unbeaten_above_its_corners(m):
    random, unit = np.random.default_rng(m), np.ones(m)
    values = (30 * random.dirichlet(unit, 300).T).round()  # with ties
    front = Front.empty(1, m).add(values[:1], values, unit)
    for corners in random.integers(0, 45 // m, (12, m, 2)).astype(float):
        piece = stretches.above(front, corners)
        y = corners.repeat(250, axis=1) + random.integers(0, 24 // m, (m, 500))
        unbeaten = ~(values[..., None] < y[:, None]).all(axis=0).any(axis=0)
        reached = (y[:, None] <= piece.local_upper_bounds[..., None]).all(axis=0).any(axis=0)
        np.testing.assert_array_equal(reached, unbeaten)
        assert m == 1 or corners.min() == 0 or len(piece) < len(front)
    unknown = stretches.above(front, np.full((m, 1), np.nan))
    np.testing.assert_array_equal(unknown.local_upper_bounds, front.local_upper_bounds)


@pytest.mark.parametrize(("m", "count"), [(1, 3), (2, 4), (3, 7)])
def test_stretches_share_the_columns_evenly_and_hold_each_value_once(m, count):
    random, unit = np.random.default_rng(0), np.ones(m)
    values, others = random.integers(0, 4, (m, 100)) * 9.0, random.normal(9, 20, (m, 1000))
    shares, found = zip(*stretches.divided(values, unit, count), strict=True)
    assert sorted(np.concatenate(shares)) == list(range(100))
    assert np.ptp(list(map(len, shares))) <= 1 and len(shares) == count
    assert (sum(stretch.holds(others, unit) for stretch in found) == 1).all()
