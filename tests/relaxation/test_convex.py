"""The parts of the proof for large convex models, on small ones and against plain evaluation."""

import mpmath
import numpy as np
import pytest
from scipy import sparse

import pbbjax
from pbbjax.modelling.model import build
from pbbjax.presolve.separable import factors, form, quadratics
from pbbjax.presolve.separable.curves import ENTROPY, EXP, LOG, POWER, SOFTPLUS, Curves
from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.relaxation.convex.duality import Lagrangian
from pbbjax.relaxation.convex.propagation import Propagation, closed


def rows(x, lib=np, larger=np.maximum):
    """Two convex objectives, and the values of two convex constraints."""
    shared = 0.9 * (x[0] - x[1] / 3) + 2
    return (
        shared
        + (x[0] - 2 * x[2]) ** 2
        + x[1] * (3 * x[1] + x[2] - 1)
        + x[2] * x[2]
        - lib.log(x[3] + x[1]),
        lib.exp(abs(shared - 3) / 7)
        + larger(x[2] - 1, 0) ** 2
        + 2 / x[3]
        + 0.3 * x[3] * lib.log(x[3]),
        x[1] ** 1.5 + x[3] ** 3 / 9 - shared,
        larger(x[0], -x[0] / 2) + 0.1 * x[2] - lib.log1p(x[1]),
    )


@pytest.fixture(scope="module")
def model():
    limits = pbbjax.Constraint(lambda x: rows(x)[2:], upper=[4, 30])
    problem = pbbjax.Problem(
        lambda x: rows(x)[:2], [-np.inf, 0, -np.inf, 0.1], np.inf, constraints=limits
    )
    return build(problem)


def relaxation(model):
    """Or why there is none."""
    return model._separable_or_why


@pytest.fixture(scope="module")
def witnesses(model):
    """Feasible points `(n, N)` and their objectives."""
    rng = np.random.default_rng(0)
    x = model.inside(rng.normal(size=(4, 20_000)) * 10 ** rng.uniform(-1, 2, (4, 20_000)))
    with np.errstate(all="ignore"):
        values = np.array(rows(x))
    feasible = (values[2] <= 4) & (values[3] <= 30)
    return x[:, feasible], values[:2, feasible]


def test_rows_at_points_hold_mpmaths(model, witnesses):
    x = witnesses[0][:, :40]
    with np.errstate(all="ignore"):
        found, defined = form.of(model.program).at_points(np.c_[x, [0, -1, 0, 2], [0, 1, 0, 0]])
    assert defined.tolist() == [True] * 40 + [False, False]
    with mpmath.workdps(60):
        true = np.array([rows([mpmath.mpf(v) for v in point], mpmath, max) for point in x.T]).T
        true -= np.array([[0], [0], [4], [30]])
    low, high = (end[:, :40] for end in found.ends)
    assert ((low <= true) & (true <= high)).all() and (high - low < 1e-9 * (1 + abs(high))).all()


@pytest.mark.parametrize(
    ("kind", "p"),
    [(POWER, 2), (POWER, -1), (POWER, 0.3), (EXP, 1), (LOG, 1), (ENTROPY, 1), (SOFTPLUS, 1)],
)
def test_curves_and_their_slopes_hold_mpmaths(kind, p):
    u = np.r_[np.geomspace(1e-9, 600, 12), 1 / np.e]
    u = np.r_[-u, 0, u[u < 100]] if kind == SOFTPLUS else u
    curves = Curves(np.full(len(u), kind), np.full(len(u), float(p)))
    function = {
        POWER: lambda t: t**p,
        EXP: mpmath.exp,
        LOG: mpmath.log,
        ENTROPY: lambda t: t * mpmath.log(t),
        SOFTPLUS: lambda t: mpmath.log1p(mpmath.exp(t)),
    }[kind]
    with mpmath.workdps(60):
        for order in (0, 1):
            true = np.array([mpmath.diff(function, mpmath.mpf(t), order) for t in u])
            low, high = curves.enclosed(u, order).ends
            assert ((low <= true) & (true <= high)).all()
        bends = [float(mpmath.diff(function, mpmath.mpf(t), 2)) for t in u]
    np.testing.assert_allclose(curves.plain(u, 2), bends, rtol=1e-9)
    assert (np.sign(bends) == curves.bend).all()


@pytest.mark.parametrize(
    ("spelling", "reaches_far"),
    [
        (lambda a, b: np.logaddexp(a, b), True),
        (lambda a, b: np.logaddexp(0, a - b) + b, True),
        (lambda a, b: np.logaddexp(a - b + 2, 2) + b - 2, True),
        (lambda a, b: np.log1p(np.exp(a - b)) + b, False),
        (lambda a, b: np.log(1 + np.exp(b - a)) + a, False),
    ],
)
def test_curves_of_logistic_losses_are_convex_however_they_are_spelt(spelling, reaches_far):
    model = build(pbbjax.Problem(lambda x: spelling(3 * x[0], x[1] - 1), [-np.inf] * 2, np.inf))
    x = np.random.default_rng(0).normal(size=(2, 20)) * 5
    with np.errstate(all="ignore"):
        relaxed = relaxation(model)
        found, defined = relaxed.form.at_points(np.c_[x, [300, 0], [-300, 0]])
    assert relaxed.curves.kind.tolist() == [SOFTPLUS]
    assert defined[:20].all() and defined.all() == reaches_far  # or `exp` overflows
    with mpmath.workdps(60):
        true = np.array([mpmath.log(mpmath.exp(a) ** 3 + mpmath.exp(b) / mpmath.e) for a, b in x.T])
    low, high = (end[0, :20] for end in found.ends)
    assert ((low <= true) & (true <= high) & (high - low < 1e-9)).all()


def test_any_multipliers_give_a_true_bound(model, witnesses):
    (x, values), rng, relaxed = witnesses, np.random.default_rng(1), relaxation(model)
    count, columns = relaxed.matrix.shape
    margins = []
    with np.errstate(all="ignore"):
        for i in range(80):
            reach = 10 ** rng.uniform(-3, 0)
            ends = model.inside(x[:, [i]] + [-reach, reach]).T
            y = np.r_[rng.random(2), rng.normal(size=count - 2) * 10 ** rng.uniform(-3, 0)]
            least = Lagrangian(relaxed, y, rng.normal(size=columns)).least(relaxed.box(*ends))
            margins.append(y[:2] @ values[:, i] - least)
    assert min(margins) >= 0 and np.isfinite(margins).all()


def test_a_curve_without_ends_is_bounded_near_its_least():
    problem = pbbjax.Problem(lambda x: x[0] ** 2 - 20 * x[0], [-np.inf], np.inf)
    with np.errstate(all="ignore"):
        relaxed = relaxation(build(problem))
        box = relaxed.box(problem.lower, problem.upper)
        found = [
            Lagrangian(relaxed, np.ones(1), np.array([z, 1])).least(box) for z in (10.001, 7, 1, 30)
        ]
    assert max(found) <= -100 < found[0] + 1e-3


@pytest.mark.parametrize("ceiling", [3, 400])
def test_propagation_keeps_the_points_below_a_ceiling(model, witnesses, ceiling):
    (x, values), relaxed, weights = witnesses, relaxation(model), np.array([0, 0.5])
    with np.errstate(all="ignore"):
        box = relaxed.box(model.lower, model.upper)
        box = closed(relaxed, box, (weights, ceiling), 99, bool)
        box = Propagation(relaxed, box, weights, ceiling).narrow(5)[:, :4, None]
    kept = x[:, weights @ values <= ceiling]
    assert kept.size and np.isfinite(box).sum() >= 5
    assert ((box[0] <= kept) & (kept <= box[1])).all()


def test_squares_are_below_their_form_and_close_to_it():
    rng = np.random.default_rng(2)
    root = sparse.random_array((14, 12), density=0.3, rng=rng).toarray()
    for matrix in (root.T @ root + np.eye(12), np.diff(np.eye(12)) @ np.diff(np.eye(12)).T):
        row, column = matrix.nonzero()
        left = Matrix.of(Entries.exactly(np.arange(12), np.arange(12), 1), (12, 13))
        right = Matrix.of(Entries.exactly(row, column, matrix[row, column]), (12, 13))
        found = quadratics.as_squares(
            Entries.exactly(np.zeros(12, int), np.arange(12), 1), left, right
        )
        root = Matrix.of(found.arguments, (12, 12)).mid.toarray()
        with mpmath.workdps(50):
            own = mpmath.matrix(root)
            rest = (
                mpmath.matrix(matrix) - own.T * own - mpmath.diag(found.single.value.mid.tolist())
            )
            values = mpmath.eigsy(rest, eigvals_only=True)
        assert min(values) >= 0 and max(values) < 1e-12


def test_factors_that_would_take_too_long_are_refused(monkeypatch):
    monkeypatch.setattr(factors, "_MOST_WORK", 3e6)
    links = sparse.random_array((1500, 1500), density=2e-3, rng=np.random.default_rng(0))
    band = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=links.shape)
    assert sorted(factors.ordering(band)) == list(range(1500))
    with pytest.raises(ValueError, match="so densely"):
        factors.ordering(band + links + links.T)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: x[0] * x[1], "convex in the objective 'f0'"),
        (lambda x: x[0] ** 2 + 3 * x[0] * x[1] + x[1] ** 2, "to be convex"),
        (lambda x: -np.exp(x[0]), "to be convex"),
        (lambda x: x[0] ** 3, "to be convex"),
        (lambda x: (abs(x[0]) - 1) ** 2, "to be convex"),
        (lambda x: np.exp(np.log(x[1] + 1)), "to be convex"),
        (lambda x: -np.logaddexp(x[0], x[1]), "to be convex"),
        (lambda x: np.logaddexp(0, -(x[0] ** 2)), "to be convex"),
        (lambda x: np.log(2 + np.exp(x[0])), "to be convex"),
        (lambda x: np.linalg.norm(x), "square"),
        (lambda x: np.sin(x[0]), "uses the operation 'sin'"),
        (lambda x: x[0] / x[1], "divides"),
    ],
)
def test_what_is_not_convex_is_refused(function, cause):
    model = build(pbbjax.Problem(function, [-1, 0], 2))
    assert cause in str(relaxation(model))
