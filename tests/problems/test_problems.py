"""The shipped problems against pymoo, published values, plain formulae and their own fronts."""

import itertools
from math import cos, exp, hypot, sin, sqrt
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from pymoo.problems.multi.omnitest import OmniTest
from pymoo.problems.multi.srn import SRN
from pymoo.problems.multi.wrm import WRM

from pbbjax import problems

SCALABLE_DTLZ = [f"dtlz{k}" for k in range(1, 8)] + ["convex_dtlz2", "c3_dtlz4"]


def sample(problem, count):
    X = np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, len(problem.lower)))
    X[:, problem.integers] = X[:, problem.integers].round()
    return X


def values_and_excess(problem, X):
    """Objectives, and each one-sided constraint's excess, which is <= 0 where it holds."""

    def one(x):
        excess = [jnp.zeros(0)]
        for constraint in problem.constraints:
            value = jnp.ravel(jnp.asarray(constraint.fun(x)))
            excess.append(jnp.maximum(constraint.lower - value, value - constraint.upper))
        return jnp.asarray(problem.objectives(x)), jnp.concatenate(excess)

    with jax.enable_x64(True):
        quick = jax.jit(jax.vmap(one), compiler_options={"xla_backend_optimization_level": 0})
        return jax.device_get(quick(np.asarray(X, float)))


# Problems that pymoo has, by their name or class there.

PYMOO = {
    **{name: name for name in ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", *SCALABLE_DTLZ]},
    **{name: name for name in ["ctp1", "ctp2", "ctp3", "ctp7", "kursawe", "welded_beam"]},
    "c3_dtlz4": "c3dtlz4",
    "tanaka": "tnk",
    "osyczka": "osy",
    "binh_korn": "bnh",
    "two_bar_truss": "truss2d",
    "car_side_impact": "carside",
    "pressure_vessel": "pressure_vessel",
    "srinivas": SRN,
    "omni_test": OmniTest,
    "water_resources": WRM,
}


@pytest.mark.parametrize("name", PYMOO)
def test_values_match_pymoo(name):
    size = (
        {"n": 6, "m": 4}
        if name in SCALABLE_DTLZ
        else {"n": 4}
        if name[:3] in ("zdt", "ctp")
        else {}
    )
    problem, theirs = problems.get(name, **size), PYMOO[name]
    options = {{"n": "n_var", "m": "n_obj"}[key]: value for key, value in size.items()}
    theirs = get_problem(theirs, **options) if isinstance(theirs, str) else theirs()
    np.testing.assert_allclose([problem.lower, problem.upper], [theirs.xl, theirs.xu], atol=1e-29)
    X = sample(problem, 1000)
    F, excess = values_and_excess(problem, X)
    expected, G = theirs.evaluate(X, return_values_of=["F", "G"])
    np.testing.assert_allclose(F, expected, rtol=1e-10, atol=1e-12)
    if name == "two_bar_truss":  # pymoo limits the larger stress, not each.
        excess = excess.max(axis=1, keepdims=True)
    if name == "pressure_vessel":  # pymoo's last limit follows from the bounds.
        G = G[:, :3]
    np.testing.assert_array_equal(excess > 0, G > 0)
    if name not in ("ctp2", "ctp3", "ctp7"):  # There pymoo divides where we subtract.
        np.testing.assert_allclose(excess / abs(excess[0]), G / abs(G[0]), rtol=1e-7, atol=1e-10)


# Problems of the RE suite (Tanabe and Ishibuchi, 2020), whose ideal points ignore constraints.

IDEAL = {
    "four_bar_truss": [1237.8414230005742, 0.002761423749158419],
    "disc_brake": [-0.721525, 1.13907203907],
    "vehicle_crashworthiness": [1661.7078225, 6.14280000608, 0.0394],
    "speed_reducer": [2352.34611145, 694.233587469],
    "gear_train": [7.89473684213e-05, 12],
    "rocket_injector": [0.00889341391106, 0.00488, -0.431499999825],
}


@pytest.mark.parametrize("name", IDEAL)
def test_least_values_match_the_published_ideal_point(name):
    problem = problems.get(name)
    axes = list(np.linspace(problem.lower, problem.upper, 3).T)
    if name == "rocket_injector":  # Two minima are inside edges.
        axes[0], axes[2] = np.linspace(0, 1, 26), np.linspace(0, 1, 2001)
    X = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    if name == "gear_train":  # Up to symmetry, all trains with a ratio near 7.
        X = np.mgrid[12:44, 12:23, 12:61, 32:61].reshape(4, -1).T
        X = np.vstack([X, problem.lower])
    least = values_and_excess(problem, X)[0].min(axis=0)
    np.testing.assert_allclose(least, IDEAL[name], rtol=1e-6)


def test_speed_reducer_violation_matches_the_published_nadir_point():
    problem = problems.get("speed_reducer")
    F, excess = values_and_excess(problem, [problem.lower])
    found = [F[0, 1], excess.clip(0).sum()]
    np.testing.assert_allclose(found, [1695.96387746, 397.358927317], rtol=1e-9)


def test_pressure_vessel_at_its_published_optimum():
    best = [13, 7, 42.0984455958549, 176.6365958424394]
    F, violation = problems.get("pressure_vessel").evaluate([best, [12.5, *best[1:]]])
    assert F[0, 0] == pytest.approx(6059.714335048436)
    assert violation[0] < 1e-12 and violation[1] == 0.5


# The other problems, one point at a time as they are printed: objectives, then g <= 0.


def plain_fonseca(*x):
    return [1 - exp(-sum((v + sign / sqrt(3)) ** 2 for v in x)) for sign in (-1, 1)]


def plain_ssw(a, b, c, combine=np.prod):
    w = 0.01 * np.exp([-((a / 20) ** 2.5), -((b / 20) ** 2.5), -c / 15])
    return [a + b + c, 1 - combine(1 - w)]


def plain_poloni(x, y):
    def mix(x, y):
        first = 0.5 * sin(x) - 2 * cos(x) + sin(y) - 1.5 * cos(y)
        return np.array([first, 1.5 * sin(x) - cos(x) + 2 * sin(y) - 0.5 * cos(y)])

    return [1 + sum((mix(1, 2) - mix(x, y)) ** 2), (x + 3) ** 2 + (y + 1) ** 2]


def plain_disc_brake(r, R, force, count):
    two, three = R**2 - r**2, R**3 - r**3
    return [
        *(4.9e-5 * two * (count - 1), 9.82e6 * two / (force * count * three)),
        *(20 - (R - r), 2.5 * (count + 1) - 30, force / (3.14 * two) - 0.4),
        *(2.22e-3 * force * three / two**2 - 1, 900 - 2.66e-2 * force * count * three / two),
    ]


PLAIN = {
    "kinked": lambda x, y: [x, min(abs(x - 1), 1.5 - x) + y + 1],
    "fonseca": plain_fonseca,
    "ssw": plain_ssw,
    "ssw_printed": lambda *x: plain_ssw(*x, combine=np.sum),
    "viennet": lambda x, y: [
        hypot(x, y) ** 2 / 2 + sin(x * x + y * y),
        (3 * x - 2 * y + 4) ** 2 / 8 + (x - y + 1) ** 2 / 27 + 15,
        1 / (x * x + y * y + 1) - 1.1 * exp(-x * x - y * y),
    ],
    "poloni": plain_poloni,
    "schaffer": lambda x: [x * x, (x - 2) ** 2],
    "schaffer2": lambda x: [
        -x if x <= 1 else x - 2 if x <= 3 else 4 - x if x <= 4 else x - 4,
        (x - 5) ** 2,
    ],
    "constr": lambda x, y: [x, (1 + y) / x, 6 - y - 9 * x, 1 + y - 9 * x],
    "kita": lambda x, y: [
        *(-x * x + y, x / 2 + y + 1),
        *(x / 6 + y - 13 / 2, x / 2 + y - 15 / 2, 5 * x + y - 30),
    ],
    "viennet2": lambda x, y: [
        (x - 2) ** 2 / 2 + (y + 1) ** 2 / 13 + 3,
        (x + y - 3) ** 2 / 36 + (-x + y + 2) ** 2 / 8 - 17,
        (x + 2 * y - 1) ** 2 / 175 + (2 * y - x) ** 2 / 17 - 13,
    ],
    "viennet4": lambda x, y: [
        (x - 2) ** 2 / 2 + (y + 1) ** 2 / 13 + 3,
        (x + y - 3) ** 2 / 175 + (2 * y - x) ** 2 / 17 - 13,
        (3 * x - 2 * y + 4) ** 2 / 8 + (x - y + 1) ** 2 / 27 + 15,
        *(y + 4 * x - 4, -1 - x, x - 2 - y),
    ],
    "disc_brake": plain_disc_brake,
}


@pytest.mark.parametrize("name", PLAIN)
def test_values_match_the_plain_formulae(name):
    problem = problems.get(name)
    X = sample(problem, 200)
    found = np.hstack(values_and_excess(problem, X))
    np.testing.assert_allclose(found, [PLAIN[name](*x) for x in X], rtol=1e-10, atol=1e-12)


# Known fronts, against points x that include a fine sample of the Pareto set.


def path(*corners):
    return np.vstack([np.linspace(a, b, 4001) for a, b in itertools.pairwise(corners)])


def sheet(tail, power=1):
    position = (np.mgrid[0:101, 0:101].reshape(2, -1).T / 100) ** power
    return np.column_stack([position, np.full((len(position), 4), tail)])


def grid(name):
    problem = problems.get(name)
    return np.linspace(problem.lower, problem.upper, 700)[
        np.mgrid[:700, :700].reshape(2, -1).T, [0, 1]
    ]


def equally_stressed_bars():
    area, height = path([5e-4, 2], [0.01, 2], [0.01, 3]).T
    return np.column_stack([area / 4 * np.sqrt((16 + height**2) / (1 + height**2)), area, height])


ROOT2 = sqrt(2)
PARETO_SETS = {
    "kinked": lambda: path([0, 0], [2, 0]),
    "fonseca": lambda: path([-1] * 4, [1] * 4),
    **dict.fromkeys(
        ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"],
        lambda: path([0, 0, 0, 0], [0.01, 0, 0, 0], [0.1, 0, 0, 0], [1, 0, 0, 0]),
    ),
    **dict.fromkeys(["dtlz1", "dtlz2", "dtlz3", "dtlz5", "convex_dtlz2"], lambda: sheet(0.5)),
    "dtlz4": lambda: sheet(0.5, power=0.01),
    "dtlz6": lambda: sheet(0),
    "dtlz7": lambda: sheet(0),
    "c3_dtlz4": lambda: np.vstack([sheet(tail, 0.01)[::3] for tail in np.linspace(0.7, 1, 40)]),
    "schaffer": lambda: path([-1], [3]),
    "schaffer2": lambda: path([0], [3], [6]),
    "omni_test": lambda: path([0] * 4, [2] * 4),
    "binh_korn": lambda: grid("binh_korn"),
    "constr": lambda: grid("constr"),
    "kita": lambda: grid("kita"),
    "ctp1": lambda: grid("ctp1"),
    "two_bar_truss": equally_stressed_bars,
    "four_bar_truss": lambda: path(
        [1, ROOT2, ROOT2, 1], [1, ROOT2, ROOT2, ROOT2], [3 / ROOT2, 3, ROOT2, 3], [3, 3, ROOT2, 3]
    ),
}


@pytest.mark.parametrize("name", PARETO_SETS)
def test_known_front_is_reached_unbeaten_and_whole(name):
    X = PARETO_SETS[name]()
    size = {"n": X.shape[1]} if problems.describe(name).sizes else {}
    problem = problems.get(name, **size)
    nearby = X[:: len(X) // 2000] + (sample(problem, 1) - problem.lower) * 0.003
    X = np.vstack([X, nearby, sample(problem, 2000)]).clip(problem.lower, problem.upper)
    F, excess = values_and_excess(problem, X)
    sign = -1 if problem.maximize else 1
    F = moocore.filter_dominated(sign * F[(excess <= 0).all(axis=1)])
    coarse, fine = (sign * problems.front(name, points, **size) for points in (60, 2000))
    assert coarse.shape == (60, F.shape[1]) and moocore.is_nondominated(fine).all()
    span, tolerance = np.ptp(fine, axis=0), 0.01 if F.shape[1] == 2 else 0.05
    behind = ((F[:, None] - coarse) / span).max(axis=2).min(axis=0)
    assert behind.min() > -1e-9 and behind.max() < tolerance
    missed = ((fine[:, None] - F[:: 1 + len(F) // 200]) / span).max(axis=2).min(axis=0)
    assert missed.max() < tolerance


@pytest.mark.parametrize("m", [2, 5])
def test_dtlz_fronts_scale_with_the_objectives(m):
    np.testing.assert_allclose(problems.front("dtlz1", 9, m=m).sum(axis=1), [0.5] * 9)
    np.testing.assert_allclose((problems.front("dtlz2", 3, m=m) ** 2).sum(axis=1), [1] * 3)
    assert (problems.front("dtlz5", m=m) is None) == (m == 5)
    assert problems.front("c3_dtlz4", n=m + 2, m=m) is None
    assert len(problems.get("dtlz2", m=m).lower) == m + 9


# The catalogue.


def test_every_problem_is_checked_described_and_listed_in_the_manual():
    names = problems.names()
    assert len(names) >= 40 and set(names) == PYMOO.keys() | IDEAL.keys() | PLAIN.keys()
    assert {name for name in names if problems.front(name, 2) is not None} == PARETO_SETS.keys()
    manual = (Path(__file__).parents[2] / "docs" / "problems.md").read_text(encoding="utf-8")
    for name in names:
        description, problem = problems.describe(name), problems.get(name.upper())
        assert description.name == problem.name == name
        assert description.sizes.get("n", len(problem.lower)) == len(problem.lower)
        row = next(line for line in manual.splitlines() if line.startswith(f"| `{name}` |"))
        assert description.summary and description.summary.rstrip(".") in row
        assert description.source and description.source in row


def test_traces_do_not_grow_with_the_number_of_variables():
    def length(name, n):
        with jax.enable_x64(True):
            return len(jax.make_jaxpr(problems.get(name, n=n).objectives)(np.ones(n)).eqns)

    for name in problems.names():
        if problems.describe(name).sizes:
            assert length(name, 6) == length(name, 200), name


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: problems.get("tanka"), ValueError, "Did you mean 'tanaka'"),
        (lambda: problems.describe("?"), ValueError, r"names\(\) lists them"),
        (lambda: problems.get(3), TypeError, "is a string"),
        (lambda: problems.get("tanaka", n=3), TypeError, "size is fixed"),
        (lambda: problems.get("dtlz2", n_var=3), TypeError, "'n_var'. It takes m and n"),
        (lambda: problems.get("zdt1", n=1), ValueError, "n of zdt1 must be an integer from 2"),
        (lambda: problems.get("zdt1", n=10**12), ValueError, "from 2 to"),
        (lambda: problems.get("zdt1", n=3.0), TypeError, "must be an integer"),
        (lambda: problems.front("dtlz2", n=3, m=4), ValueError, "with m=4 must be .* from 4"),
        (lambda: problems.front("zdt1", points=0), ValueError, "points must be"),
    ],
)
def test_slips_are_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
