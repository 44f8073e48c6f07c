"""Holds the nodes of roots and splines to closed forms and to mpmath."""

import pickle
from fractions import Fraction
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from forms import containment
from fuzzing import trials
from interval.expressions import enclose_program, mp
from scipy.interpolate import CubicSpline, PPoly

from pbbjax.batching import Kernels, Machine
from pbbjax.graph import exact, packed, splines
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import jacobian
from pbbjax.graph.equations import Equations
from pbbjax.graph.from_jax.tracing import as_program, trace
from pbbjax.interval import record, recording
from pbbjax.presolve import aggregation


def solving(residual, method, starts, iterations=14, count=2):
    """The program of the roots of `residual(*y, *x)`. A start is a number or `(variable,)`."""
    unknowns = 1 if method == "bracket" else len(starts)
    rows = as_program(trace(lambda v: jnp.array(residual(*v)), unknowns + count))
    g = Builder(count)
    inputs = [*(s[0] if isinstance(s, tuple) else g.constant(s) for s in starts), *range(count)]
    return g.program(Equations(rows, method, iterations).roots(g, inputs))


def nested():
    """y + sqrt(a y) = b, where the square root is a root too."""
    g = Builder(3)
    inner = solving(lambda z, q: z * z - q, "bracket", (0, 9), 20, count=1)
    (z,) = g.copy(inner.nodes, inner.outputs, {0: g.mul(0, 1)})
    equations = Equations(g.program([g.sub(g.add(0, z), 2)]), "damped", 12)
    g = Builder(2)
    return g.program(equations.roots(g, [g.one, 0, 1]))


def stepping(a, b):
    """Where `y + (y > 1) - a b` changes sign."""
    return a * b if a * b < 1 else max(a * b - 1, mp.one)


def circle(a, b):
    return [(a + way * mp.sqrt(2 * (b + 3) - a * a)) / 2 for way in (1, -1)]


# The program, and the truth for variables from 0.5 to 2.
CASES = {
    "rising": (
        lambda: solving(lambda y, a, b: y * jnp.exp(y) - a * b, "bracket", (0, 3)),
        lambda a, b: [mp.lambertw(a * b)],
    ),
    "falling": (
        lambda: solving(lambda y, a, b: a / y - b * y, "bracket", (1e-3, 5), 20),
        lambda a, b: [mp.sqrt(a / b)],
    ),
    "moving bracket": (
        lambda: solving(lambda y, a, b: y**3 - a, "bracket", (0.25, (1,))),
        lambda a, b: [mp.cbrt(a) if b**3 >= a else mp.nan],
    ),
    "unknown direction": (
        lambda: solving(lambda y, a, b: (a - 1.2) * (y - b), "bracket", (0, 3)),
        lambda a, b: [b],
    ),
    "either direction": (
        lambda: solving(lambda y, a, b: jnp.where(a > 1.2, y - b, b / 4 - y), "bracket", (0, 3)),
        lambda a, b: [b if a > 1.2 else b / 4],
    ),
    "jump": (
        lambda: solving(lambda y, a, b: y + (y > 1) - a * b, "bracket", (0, 4), 70),
        lambda a, b: [stepping(a, b)],
    ),
    "from a start": (
        lambda: solving(lambda y, a, b: jnp.log(y) + a - b, "damped", (9,)),
        lambda a, b: [mp.exp(b - a)],
    ),
    "no root": (
        lambda: solving(lambda y, a, b: jnp.exp(y) + a - b, "newton", (1,)),
        lambda a, b: [mp.log(b - a) if b > a else mp.nan],
    ),
    "system": (
        lambda: solving(lambda y, z, a, b: [y + z - a, y * y + z * z - b - 3], "damped", (2, -1)),
        circle,
    ),
    "system without a root": (
        lambda: solving(lambda y, z, a, b: [jnp.exp(y) + z - b, z - a], "damped", (1, 0)),
        lambda a, b: [mp.log(b - a), a] if b > a else [mp.nan] * 2,
    ),
    "zero pivot": (
        lambda: solving(lambda y, z, a, b: [z - a, y * z - b], "newton", (0, 0)),
        lambda a, b: [b / a, a],
    ),
    "nested": (nested, lambda a, b: [((mp.sqrt(a + 4 * b) - mp.sqrt(a)) / 2) ** 2]),
}


@cache
def program_of(name):
    return CASES[name][0]()


def truth(name, x):
    return CASES[name][1](*(mp.mpf(float(v)) for v in x))


def boxes(count, widths=(1e-9, 1e-3, 0.03, 0.3, 1.5)):
    random = np.random.default_rng(0)
    width = random.choice(widths, (count, 1)) * random.uniform(0.3, 1, (count, 2))
    lower = 0.5 + random.random((count, 2)) * (1.5 - width)
    return lower, lower + width, random


def plain(program, x):
    tape = record(partial(recording.evaluate, program.nodes, program.outputs), (program.n,))
    return Machine(Kernels(jax.devices()[:1]), tape)(x.T).T


def assert_encloses(program, values_at, lower, upper, random):
    """Values, where they are defined, and secants. Returns the share of finite slopes."""
    found, slopes = enclose_program(program, lower, upper, sharp=False)
    for box, (lo, hi) in enumerate(zip(lower, upper, strict=True)):
        for x in [lo, hi, np.array([lo[0], hi[-1]])[: len(lo)], lo + random.random() * (hi - lo)]:
            j, other = random.integers(len(x)), x.copy()
            other[j] = lo[j] if x[j] > lo[j] else hi[j]
            for i, (value, there) in enumerate(zip(values_at(x), values_at(other), strict=True)):
                if mp.isnan(value):
                    assert not found.defined[box, i]
                    continue
                assert found.lo[box, i] <= value <= found.hi[box, i], (lo, hi, x)
                secant, noise = (there - value) / (mp.mpf(other[j]) - x[j]), mp.mpf(10) ** -40
                within = slopes.lo[box, i, j] - noise <= secant <= slopes.hi[box, i, j] + noise
                assert mp.isnan(there) or within, (lo, hi, x)
    return np.isfinite(slopes.hi - slopes.lo).all(axis=(1, 2)).mean()


@pytest.mark.parametrize("name", CASES)
def test_roots_and_their_secants_are_enclosed(name):
    assert assert_encloses(program_of(name), partial(truth, name), *boxes(150)) > 0.15


@pytest.mark.parametrize("name", CASES)
def test_a_point_is_enclosed_tightly_and_floats_agree(name):
    x = boxes(64)[0]
    exact = np.array([truth(name, point) for point in x], float)
    found, _ = enclose_program(program_of(name), x, x, sharp=True)
    real = np.isfinite(exact)
    assert np.array_equal(found.defined, real)
    assert (found.hi[real] - found.lo[real]).max() < 1e-11
    np.testing.assert_allclose(plain(program_of(name), x), exact, rtol=1e-11, atol=1e-13)


def test_a_bracket_without_a_change_of_sign_is_proved_empty():
    ends = np.array([[1.5, 0.5]]), np.array([[2.0, 1.0]])
    assert enclose_program(program_of("moving bracket"), *ends, sharp=False)[0].lo == np.inf


def test_a_root_jumps_with_its_residual():
    program = solving(lambda y, a, b: y - (a > 1), "bracket", (-1, 2))
    ends = np.array([[0.9, 1.0], [1.1, 1.0]]), np.array([[1.2, 1.0], [1.2, 1.0]])
    assert enclose_program(program, *ends, sharp=False)[0].continuous.tolist() == [[False], [True]]


def test_too_few_iterations_cost_only_sharpness():
    for name, hasty in {
        "rising": solving(lambda y, a, b: y * jnp.exp(y) - a * b, "bracket", (0, 3), 1),
        "from a start": solving(lambda y, a, b: jnp.log(y) + a - b, "damped", (2,), 2),
        "system": solving(
            lambda y, z, a, b: [y + z - a, y * y + z * z - b - 3], "damped", (3, -2), 3
        ),
    }.items():
        assert assert_encloses(hasty, partial(truth, name), *boxes(100)) > 0


@pytest.mark.parametrize("name", ["rising", "system", "nested"])
def test_derivatives_at_points(name):
    x, program = boxes(4)[0], program_of(name)
    expected = [
        [
            mp.diff(lambda a, b, i=i: CASES[name][1](a, b)[i], point.tolist(), order)
            for i in range(program.rows)
            for order in ((1, 0), (0, 1))
        ]
        for point in x
    ]
    found = plain(jacobian(program), x)[:, program.rows :]
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-9)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("name", ["rising", "moving bracket", "jump", "system", "nested"])
def test_forms_hold(name, degree):
    lower, upper, random = boxes(60)
    found = containment.expanded(program_of(name), lower, upper, degree)
    counts = containment.judge(found, 0, lambda x: CASES[name][1](*x)[0], lower, upper, random)
    assert counts["forms"] > 30


@pytest.mark.parametrize("name", ["rising", "system"])
def test_forms_are_of_second_order(name):
    lower = np.full((2, 2), 1.1)
    found = containment.expanded(program_of(name), lower, lower + np.array([[0.02], [0.01]]), 1)
    assert found["errors"][0, 0] > 3.5 * found["errors"][0, 1]


@pytest.mark.parametrize("name", ["rising", "system", "nested"])
def test_forms_of_a_higher_degree_gain_an_order(name):
    lower = np.full((2, 2), 1.1)
    found = containment.expanded(program_of(name), lower, lower + np.array([[0.04], [0.02]]), 2)
    assert found["errors"][0, 0] > 7 * found["errors"][0, 1]


def test_forms_prove_a_solution_where_the_slopes_have_no_bound():
    def residual(y, z, a, b):
        return [y - a + 0.1 * (z - b) * abs(z - b) ** 0.8, z - b + 0.1 * (y - a)]

    program, lower = solving(residual, "damped", (1, 1)), np.array([[1.0, 1.0]])
    assert np.isinf(enclose_program(program, lower, lower + 0.1, sharp=False)[0].hi).all()
    assert (containment.expanded(program, lower, lower + 0.1, 2)["errors"] < 1e-2).all()


def test_forms_prove_no_solution_across_a_jump():
    program = solving(lambda y, a, b: [y - a * b + 1e-3 * jnp.sign(y - 1)], "newton", (2,))
    lower = np.array([[0.9, 1.0], [1.2, 1.0]])
    errors = containment.expanded(program, lower, lower + 0.2, 2)["errors"][0]
    assert not np.isfinite(errors[0]) and errors[1] < 1e-6


def test_a_form_does_not_follow_a_root_out_of_its_bracket():
    """Newton's method is led to a zero just beyond the end, which the bracket leaves out."""
    program = solving(lambda y, a, b: (y - a) * (y - 3 * b), "bracket", (0, 3), 0)
    lower = np.array([[0.5, 1.01]])
    found = containment.expanded(program, lower, lower + 1e-3, 2)
    containment.judge(found, 0, lambda x: x[0], lower, lower + 1e-3, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(12))
def test_random_equations(seed):
    assert trials.root(seed)["values"] > 0


def test_a_large_graph_may_have_roots():
    g = Builder.extending(program_of("rising"))
    total = g.total(g.mul(g.constant(k), program_of("rising").outputs[0]) for k in range(1500))
    large = pickle.loads(pickle.dumps(g.program([total])))
    assert len(large.nodes) > packed.LARGE and large.digest == g.program([total]).digest
    scaled = lambda x: [truth("rising", x)[0] * 1499 * 750]  # noqa: E731
    assert assert_encloses(large, scaled, *boxes(10)) > 0.5


def test_a_bundle_is_no_summary():
    program = solving(lambda y, z, *x: [y - sum(x), z - x[0]], "newton", (0, 0), count=6)
    found = aggregation.find(program, [True] * 6)
    assert found is None


KNOTS = np.array([0.6, 0.7, 1.0, 1.25, 1.9])
SPLINES = {
    "cubic": CubicSpline(KNOTS, [1.3, 1e-3, 0.65, 4.7, -0.3]),
    "jumping": PPoly([[1.0, 2.0, -1.0, 0.0], [0.0, 0.5, 1.1, 3.0]], KNOTS),
}


@pytest.mark.parametrize("name", SPLINES)
def test_splines(name):
    g, curve = Builder(1), SPLINES[name]
    program = g.program([splines.piecewise(g, curve.x, curve.c.T[:, ::-1], 0)])
    assert (len(program.nodes) == 2) == (name == "cubic")

    def value(x):
        found = exact.evaluate(program.nodes, range(len(program.nodes)), [float(x[0])])
        fraction = Fraction(found[program.outputs[0]])
        return [mp.mpf(fraction.numerator) / fraction.denominator]

    lower, upper, random = boxes(200)
    lower, upper = np.r_[lower[:, :1], KNOTS[:-1, None]], np.r_[upper[:, :1], KNOTS[1:, None]]
    for found in (plain(program, lower), np.array(list(map(value, lower)), float)):
        np.testing.assert_allclose(found, curve(lower), rtol=1e-13, atol=1e-14)
    np.testing.assert_allclose(plain(jacobian(program), lower)[:, 1:], curve(lower, 1), atol=1e-11)
    assert assert_encloses(program, value, lower, upper, random) > (
        0.99 if name == "cubic" else 0.5
    )
    forms = containment.expanded(program, lower, upper, 2)
    assert containment.judge(forms, 0, lambda x: value(x)[0], lower, upper, random)["forms"] > 300
