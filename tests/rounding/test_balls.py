"""Balls against fractions."""

from fractions import Fraction

import numpy as np

from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.rounding.balls import Balls, least_products, least_sums

exact = np.vectorize(Fraction, otypes=[object])


def some_balls(rng, count):
    """Round numbers, others and tiny ones; and a number at an end of each ball."""
    mid = rng.normal(size=count) * 10.0 ** rng.choice([0, 0, 0, 9, 15, -170], count)
    mid = np.where(rng.random(count) < 0.5, mid.round(), mid)
    radius = abs(mid) * rng.choice([0, 0, 0, 1e-16, 0.1], count)
    return Balls(mid, radius), exact(mid) + exact(radius) * rng.choice([-1, 1], count).astype(
        object
    )


def assert_holds(balls, values):
    low, high = map(exact, balls.ends)
    assert ((low <= values) & (values <= high)).all()
    assert 0 < (balls.radius == 0).mean() < 1


def test_products_and_sums():
    rng = np.random.default_rng(0)
    (a, x), (b, y), groups = some_balls(rng, 900), some_balls(rng, 900), rng.integers(300, size=900)
    assert_holds(a.times(b), x * y)
    assert_holds(a.sums(groups, 300), np.array([sum(x[groups == i]) for i in range(300)]))
    assert_holds(Balls.between(*b.ends), y)
    assert (exact(least_products(a, b.mid, b.mid)) <= x * exact(b.mid)).all()
    totals = np.array([sum(exact(a.mid)[groups == i]) for i in range(300)])
    assert (exact(least_sums(a.mid, groups, 300)) <= totals).all()


def test_what_cancels_is_exact_only_if_nothing_was_lost():
    assert Balls.exactly([0.3, 0, -0.3]).sums(np.zeros(3, int), 1).is_zero.all()
    low, high = Balls.exactly([1e17, 1, -1e17]).sums(np.zeros(3, int), 1).ends
    assert low <= 1 <= high


def test_a_matrix_times_vectors():
    rng = np.random.default_rng(1)
    (entries, values), (vectors, x) = some_balls(rng, 200), some_balls(rng, 60)
    row, column = rng.integers(80, size=200), rng.integers(20, size=200)
    dense = exact(np.zeros((80, 20)))
    np.add.at(dense, (row, column), values)
    found = Matrix.of(Entries(row, column, entries), (80, 20)).times(
        Balls(*(a.reshape(20, 3) for a in vectors))
    )
    assert_holds(found, dense @ x.reshape(20, 3))
