"""Holds models that call SciPy to plain calls of themselves, and to closed forms."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, interpolate, linalg, optimize, stats

import pbbjax
from pbbjax.modelling.model import build

pytestmark = pytest.mark.filterwarnings("ignore:The bounds rest on an assumption")

KNOTS = np.array([0.0, 0.2, 0.5, 0.6, 0.8, 1.0])
VALUES = np.array([1.0, 3.0, 2.5, -1.0, 0.25, 1.0])
COLUMNS = np.c_[VALUES, VALUES[::-1] ** 2]
GRID = np.array([0.0, 0.25, 0.5, 0.7, 1.0]), np.array([1.0, 0.9, 0.6, 0.3, 0.1, 0.0])
MAP = np.sin(3 * GRID[0][:, None] + GRID[1] ** 2)


def points(low=-0.25, high=1.25, count=40):
    """Also on the knots."""
    x = np.random.default_rng(0).uniform(low, high, (count, 2))
    on_knots = np.c_[KNOTS, KNOTS[::-1]]
    return np.r_[x, on_knots[((on_knots >= low) & (on_knots <= high)).all(axis=1)]]


def assert_is(fun, x, truth=None, tolerance=1e-11):
    """At each point the enclosure is narrow and near the truth, or is empty where that fails."""
    low, high = pbbjax.enclose(fun, x, x)
    valued = 0
    for point, first, last in zip(x, low, high, strict=True):
        try:
            with warnings.catch_warnings(action="ignore"):
                value = np.asarray((truth or fun)(point), float)
        except (ValueError, ArithmeticError):
            value = np.full(first.shape, np.nan)
        assert value.shape == first.shape
        real = np.isfinite(value)
        assert np.array_equal(real, np.isfinite(first) & np.isfinite(last)), point
        valued += real.all()
        for end in (first, last):
            np.testing.assert_allclose(end[real], value[real], tolerance, tolerance, err_msg=point)
    assert valued > len(x) / 5


def solved(fun, lower=(0, 0), upper=(1, 1), **options):
    result = pbbjax.run(fun, lower, upper, progress=False, **options)
    assert result.certified and result.status == "converged", result.message
    return result


# Interpolators.

KINDS = ["linear", "nearest", "nearest-up", "previous", "next", 0, 1, "quadratic", "cubic"]
BEYOND = {
    "raises": {},
    "nan": {"bounds_error": False},
    "filled": {"bounds_error": False, "fill_value": (7.0, -7.0)},
    "extends": {"fill_value": "extrapolate"},
}


@pytest.mark.parametrize("beyond", BEYOND)
def test_interp1d(beyond):
    tables = [interpolate.interp1d(KNOTS, VALUES, kind, **BEYOND[beyond]) for kind in KINDS]
    assert_is(lambda x: np.array([table(x[0]) for table in tables]), points())


CURVES = {
    "columns": interpolate.interp1d(KNOTS, COLUMNS.T, "cubic", fill_value="extrapolate"),
    "a step": interpolate.interp1d([0, 0.5, 0.5, 1], [0, 1, 3, 2]),
    "cubic": interpolate.CubicSpline(KNOTS, COLUMNS),
    "transposed": interpolate.CubicSpline(KNOTS, COLUMNS.T, axis=1, extrapolate=False),
    "periodic": interpolate.CubicSpline(KNOTS, VALUES, bc_type="periodic"),
    "pchip": interpolate.PchipInterpolator(KNOTS, VALUES),
    "akima": interpolate.Akima1DInterpolator(KNOTS, VALUES),
    "derivative": interpolate.PchipInterpolator(KNOTS, VALUES).derivative(2),
    "jumping": interpolate.PPoly(COLUMNS[1:].T, KNOTS),
    "bernstein": interpolate.BPoly(COLUMNS[1:].T, KNOTS),
    "b-spline": interpolate.make_interp_spline(KNOTS, COLUMNS, k=4),
    "unclamped": interpolate.BSpline(np.linspace(-0.4, 1.4, 9), VALUES, 2, "periodic"),
    **{f"ext {ext}": interpolate.UnivariateSpline(KNOTS, VALUES, s=1, ext=ext) for ext in range(4)},
}


@pytest.mark.parametrize("name", CURVES)
def test_curves_on_numbers_and_arrays(name):
    curve = CURVES[name]
    assert_is(lambda x: curve(x[0]), points(), tolerance=1e-10)
    assert_is(lambda x: curve(x.reshape(1, 2)), points(), tolerance=1e-10)


def test_derivatives_and_integrals_of_splines():
    cubic, fitted, tck = CURVES["cubic"], CURVES["ext 0"], interpolate.splrep(KNOTS, VALUES)

    def fun(x):
        return np.r_[
            cubic(x[0], 1),
            cubic(x[0], nu=3),
            cubic.antiderivative()(x[1]),
            cubic.integrate(x[0], x[1]),
            CURVES["b-spline"](x[0], 2),
            fitted(x[0], 1),
            fitted.derivative()(x[1]),
            CURVES["ext 3"](x[0], 1),
            interpolate.splev(x, tck),
            interpolate.splev(x[0], tck, der=2, ext=1),
        ]

    assert_is(fun, points(), tolerance=1e-9)


@pytest.mark.parametrize("method", ["linear", "nearest", "cubic"])
@pytest.mark.parametrize("beyond", [(True, np.nan), (False, np.nan), (False, 5.0), (False, None)])
def test_regular_grids(method, beyond):
    table = interpolate.RegularGridInterpolator(GRID, MAP, method, *beyond)
    assert_is(lambda x: [table(x)[0], table((x[1], x[0]))], points(-0.1, 1.1, 20), tolerance=1e-10)


def test_other_grids():
    holed = interpolate.RegularGridInterpolator(GRID, np.where(MAP > 0.99, np.nan, MAP))
    assert_is(holed, points(0, 1))
    cube = np.random.default_rng(0).random((5, 6, 5, 2))
    assert_is(lambda x: interpolate.interpn((*GRID, GRID[0]), cube, [*x, x[0]]), points(0, 1))
    surface = interpolate.RectBivariateSpline(GRID[0], GRID[1][::-1], MAP, ky=2)
    assert_is(lambda x: [surface(*x)[0, 0], surface.ev(*x, dx=1)], points(), tolerance=1e-10)


def test_tables_whose_values_depend_on_x():
    def fun(x):
        y = np.array([x[0], 2.0, x[1] ** 2, x[0] * x[1], 0.0, x[0]])
        line = interpolate.interp1d(KNOTS, y, bounds_error=False, fill_value=(y[0], y[2]))
        clamped = interpolate.CubicSpline(KNOTS, y, bc_type=((1, 3.0), (2, x[1])))
        periodic = interpolate.CubicSpline(KNOTS, y, bc_type="periodic")
        return np.r_[line(x), line(0.3), clamped(x[1]), clamped.derivative()(0.7), periodic(x[0])]

    assert_is(fun, points(), tolerance=1e-10)


# Roots.


@pytest.mark.parametrize("name", ["brentq", "brenth", "bisect", "ridder", "toms748"])
def test_a_bracket_without_a_root_is_undefined(name):
    solver = getattr(optimize, name)
    assert_is(lambda x: solver(lambda y, a: y**3 - a, 0.1, 0.2 + x[1], args=(x[0],)), points(0, 1))


def cooled(t, power):
    return 5 * (t - 1) + math.exp(t) - power


ROOTS = {
    "reversed": lambda x: optimize.brentq(cooled, 3, 0, (4 + x[0],)),
    "full": lambda x: optimize.brentq(cooled, 0, 3, 4 + x[0], full_output=True)[1].root,
    "bracket": lambda x: optimize.root_scalar(cooled, (4 + x[0],), bracket=[0, 3]).root,
    "secant": lambda x: optimize.root_scalar(cooled, (4 + x[0],), x0=1, x1=2).root,
    "with slope": lambda x: (
        optimize.root_scalar(lambda t: (t * t - 2 - x[0], 2 * t), x0=1, fprime=True).root
    ),
    "newton": lambda x: optimize.newton(cooled, x[1], args=(4 + x[0],)),
    "newton on arrays": lambda x: optimize.newton(lambda t: t**3 - 2 - x, np.ones(2)),
    "fixed point": lambda x: optimize.fixed_point(lambda t: np.cos(t) * (0.5 + x / 4), [1, 1]),
    "one unknown": lambda x: optimize.fsolve(lambda t: np.log(t) + t - x[0], 0.5),
    "fsolve": lambda x: optimize.fsolve(
        lambda y: [y[0] * y[1] - 1 - x[0] ** 2, np.exp(y[0]) + x[1] - 2 * y[1]], [1, 1]
    ),
    "root": lambda x: optimize.root(lambda y: y**3 + y[::-1] * 0.1 - 1 - x, [1, 1]).x,
    "nested": lambda x: optimize.brentq(
        lambda p: optimize.brentq(cooled, 0, 9, (p,)) - 1.5 - x[0] / 2, 0, 50
    ),
    "at a jump": lambda x: optimize.brentq(lambda y: (y + 1 if y > 0.3 else y) - 2 * x[0], -1, 3),
}


@pytest.mark.parametrize("name", ROOTS)
def test_roots(name):
    assert_is(ROOTS[name], points(count=12), tolerance=1e-7)


def test_among_several_roots_brentq_is_followed():
    assert_is(
        lambda x: optimize.brentq(lambda y: math.sin(9 * y) + y - x[0], -2, 3),
        points(),
        tolerance=1e-9,
    )


def test_an_error_of_the_solver_can_be_caught():
    def fun(x):
        try:
            return optimize.brentq(lambda y: math.sqrt(y - x[1]) - x[0], 0.5, 1)
        except ValueError:
            return -1.0

    assert_is(fun, points(count=60)[:60])


def test_a_number_that_only_an_untaken_branch_needs_may_be_nan():
    def fun(x):
        logarithm = np.log(x[0])
        return optimize.brentq(lambda y: y - (logarithm * y if x[0] > 0.5 else x[1]) - 1, -9, 9)

    assert_is(fun, points())


def test_what_the_callback_stores_is_that_of_the_root():
    def fun(x):
        state = {}

        def residual(t):
            state["loss"] = t * t
            return cooled(t, 4 + x[0])

        optimize.brentq(residual, 0, 3)
        return state["loss"]

    assert_is(fun, points(count=5), tolerance=1e-9)


def test_a_root_that_is_proved_unique_assumes_nothing():
    def fun(x):
        y = optimize.brentq(lambda y: y * math.exp(y) - 1 - x[0] - x[1] ** 2, 0, 3)
        return [y, 1 - x[0]]

    result = solved(fun)
    assert result.assumptions == ()
    for share in np.linspace(0, 1, 50):
        assert (np.array(fun([share, 0])) + result.gap >= result.F).all(axis=1).any()


@pytest.mark.parametrize("wiggle", [0, 4])
def test_a_root_within_a_root_is_judged_on_the_whole_outer_bracket(wiggle):
    def nested(x):
        def outer(y):
            bend = wiggle * max(y - 2, 0)  # the inner root is the only one where the outer one lies
            return optimize.brentq(lambda z: z + bend * math.sin(3 * z) - y, -9, 9) - x[0]

        return optimize.brentq(outer, 0, 3), -x[0]

    assumptions = build(pbbjax.Problem(nested, [0.5], [1])).legend.assumptions
    inner = f"line {nested.__code__.co_firstlineno + 3},"
    assert any(inner in sentence for sentence in assumptions) if wiggle else not assumptions


def test_a_root_that_may_not_be_the_only_one_is_an_assumption():
    def several(x):
        return optimize.brentq(lambda y: y**3 - y - x[0], -2, 2) + x[1]

    def too_close_to_see(x):
        return optimize.brentq(lambda y: y**3 - 1e-6 * y * x[0], -1, 2) + x[1]

    def from_a_start(x):
        return optimize.fsolve(lambda y: y**2 - 1 - x[0], 1.0)[0] + x[1]

    for fun, name in (
        (several, "several"),
        (too_close_to_see, "one root"),
        (from_a_start, "fsolve"),
    ):
        result = pbbjax.run(fun, [0.1, 0], [1, 1], max_iterations=1, progress=False)
        sentence = " ".join(result.assumptions)
        assert name in sentence and f"line {fun.__code__.co_firstlineno + 1}," in sentence


def test_fsolve_may_give_up_far_from_the_front():
    def fun(x):
        y = optimize.fsolve(lambda y: np.arctan(y - x[0] ** 3) + 0.1 * x[1] * np.sin(3 * y), 0.0)
        return (y[0] - 1) ** 2 + x[1]

    with warnings.catch_warnings(record=True, action="default") as shown:
        fun([2.73827, 0.889488])
        before = list(warnings.filters)
        result = pbbjax.run(fun, [0, 0], [3, 1], max_iterations=3, progress=False)
        assert warnings.filters == before
    assert len(shown) == 1 and "good progress" in str(shown[0].message)
    assert result.F[0, 0] < 1e-3


def test_a_solver_that_picks_another_root_is_refused_with_the_assumption():
    def fun(x):
        return optimize.bisect(lambda y: math.sin(9 * y) + y - x[0], -2, 3)

    with pytest.raises(TypeError, match=r"has several roots.* That may fail there"):
        pbbjax.run(fun, [0], [1], progress=False)


# Integrators.


def decay(t, y, rate):
    return [-rate * y[0], rate * y[0] - y[1]]


def decayed(t, rate):
    return np.array([np.exp(-rate * t), rate * (np.exp(-rate * t) - np.exp(-t)) / (1 - rate)])


def exactly(fun, span, y0, **options):
    return integrate.solve_ivp(fun, span, y0, rtol=1e-10, atol=1e-12, **options)


SHARES = np.linspace(0, 1, 7)
COURSES = {
    "moving end": (
        lambda x: integrate.solve_ivp(decay, (0, 1 + x[0]), [1, 0], args=(2 + x[1],)).y[:, -1],
        lambda x: decayed(1 + x[0], 2 + x[1]),
    ),
    "moving times": (
        lambda x: integrate.odeint(decay, [1, 0], np.linspace(0, 1 + x[0], 7), (3,), tfirst=True).T,
        lambda x: decayed(SHARES * (1 + x[0]), 3),
    ),
    "fixed times, moving end": (
        lambda x: exactly(decay, (0, 0.5 + x[0]), [1, 0], t_eval=SHARES, args=(2 + x[1],)).y,
        lambda x: decayed(SHARES, 2 + x[1]) * (1 if x[0] >= 0.5 else np.nan),
    ),
    "dense": (
        lambda x: exactly(decay, (0, 1), [1, 0], dense_output=True, args=(2 + x[1],)).sol(x[0]),
        lambda x: decayed(x[0], 2 + x[1]),
    ),
    "backwards": (
        lambda x: exactly(lambda t, y: t * y, (1, -x[0]), [x[1]]).y[0, -1],
        lambda x: x[1] * math.exp((x[0] ** 2 - 1) / 2),
    ),
    "a switch that moves": (
        lambda x: exactly(lambda t, y: (1 if t < x[0] else x[1]) * y, (0, 1), [1]).y[0, -1],
        lambda x: math.exp(x[0] + x[1] * (1 - x[0])),
    ),
    "fixed times, moving switches": (
        lambda x: integrate.odeint(lambda y, t: y * (x[0] < t < x[1]), 1, np.arange(45) / 44)[:, 0],
        lambda x: np.exp((np.minimum(np.arange(45) / 44, x[1]) - x[0]).clip(0)),
    ),
    "stages": (
        lambda x: exactly(lambda t, y: x[min(int(t / 1.5), 1)] * y, (0, 3), [1]).y[0, -1],
        lambda x: math.exp(1.5 * x.sum()),
    ),
    "blowing up": (
        lambda x: exactly(lambda t, y: y * y, (0, 1), [0.5 if x[0] < 0.8 else 3]).y[0, -1] + x[1],
        lambda x: 1 + x[1] if x[0] < 0.8 else np.nan,
    ),
    "shooting": (
        lambda x: optimize.brentq(
            lambda k: exactly(lambda t, y: -k * y, (0, 1), [1]).y[0, -1] - 0.3 - x[0] / 2, 0, 2
        ),
        lambda x: -math.log(0.3 + x[0] / 2),
    ),
    "quad": (
        lambda x: integrate.quad(lambda t, k: math.cos(k * t), x[0], 2, args=1 + 9 * x[1])[0],
        None,
    ),
    "quad at a root": (lambda x: integrate.quad(lambda t: t**-0.5, 0, 1 + x[0])[0], None),
    "quad with a kink": (lambda x: integrate.quad(lambda t: max(t, x[0]) ** 2, 0, 1)[0], None),
}


@pytest.mark.parametrize("name", COURSES)
def test_integrators_follow_the_exact_solution(name):
    fun, truth = COURSES[name]
    assert_is(fun, points(0, 1, 12), truth, tolerance=1e-4)


def test_a_reactor_is_proved_under_one_assumption():
    def fun(x):
        made = integrate.solve_ivp(decay, (0, x[0]), [1, 0], args=(2 + x[1],), rtol=1e-6).y[1, -1]
        return [x[0], -made]

    result = solved(fun)
    assert len(result.assumptions) == 1 and "Runge-Kutta" in result.assumptions[0]
    for time in np.linspace(0, 1, 50):
        assert ([time, -decayed(time, 3)[1]] + result.gap + 1e-4 >= result.F).all(axis=1).any()


def test_sums_of_given_values():
    def fun(x):
        times = np.linspace(0, 1 + x[0], 6)
        y = np.sin(np.outer([1, x[1]], times))
        return np.r_[
            integrate.trapezoid(y, times**2),
            integrate.simpson(y, x=times),
            integrate.simpson(y.T, x=KNOTS, axis=0),
            integrate.simpson(y[1], dx=x[0]),
            integrate.cumulative_trapezoid(y.T, dx=0.3, axis=0, initial=0)[:, 1],
            integrate.cumulative_simpson(y[1], x=times, initial=2),
        ]

    assert_is(fun, points(0, 1, 5))


# The rest.


def test_linear_algebra():
    def fun(x):
        a = np.array([[3 + x[0], 1, 0], [x[1], 4, 1], [0, x[0], 5]])
        return np.r_[
            linalg.solve(a, [1, 2, x[0]]),
            linalg.solve(a, [1, 2, 3], assume_a="pos"),
            linalg.solve_banded((1, 1), a + 1, [1, 2, 3]),
            linalg.inv(a)[0],
            linalg.det(a),
            linalg.norm(a, axis=0),
        ]

    assert_is(fun, points(0, 1, 5), tolerance=1e-9)


@pytest.mark.parametrize("method", ["pdf", "cdf", "sf", "ppf", "isf"])
def test_distributions(method):
    wind = stats.weibull_min(2, scale=0.7)

    def fun(x):
        return [
            getattr(stats.norm, method)(x[0], 0.3, scale=x[1]),
            getattr(stats.lognorm(0.5 + x[1], loc=0.1), method)(x[0]),
            getattr(stats.expon, method)(x[0], scale=2),
            getattr(wind, method)(x[0]),
        ]

    assert_is(fun, points()[:40])


def remembering(x):
    last = [0.0]

    def rates(t, y):
        last[0] = 0.5 * (last[0] + y[0])
        return [-last[0]]

    return integrate.solve_ivp(rates, (0, 1), [x[0]]).y[0, -1]


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (remembering, "earlier calls"),
        (lambda x: exactly(lambda t, y: -1e7 * y, (0, 1), [x[0]], method="BDF").y[0, -1], "stiff"),
        (lambda x: integrate.quad(lambda t: x[0] / (1 + t * t), 0, np.inf)[0], "infinite range"),
        (lambda x: interpolate.PchipInterpolator([0, 1], x)(0.5), "CubicSpline"),
        (lambda x: interpolate.CubicSpline([0, 1 + x[0]], [0, 1])(0.5), "knots"),
        (lambda x: stats.t.cdf(x[0], 3), "distribution `t`"),
        (lambda x: optimize.root(lambda y: y - x, [0, 0]).nfev, "`nfev`"),
    ],
)
def test_refusals_name_the_line_and_the_cause(fun, words):
    with pytest.raises(TypeError, match=f"{words}.*") as caught:
        pbbjax.enclose(fun, [0, 0], [1, 1])
    assert "test_scipy.py, line" in str(caught.value)
