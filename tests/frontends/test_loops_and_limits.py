"""What is assumed of loops, what is refused, where source comes from, and the checks of a run."""

import importlib
import math
import subprocess
import sys
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.special
from plain_calls import assert_faithful

import pbbjax
from pbbjax import Choice, Constraint, Integer, Problem, Real
from pbbjax.frontends.ranges import Ranges
from pbbjax.frontends.samples import Samples
from pbbjax.graph.builder import Builder


def fixed_point(x):
    y, change = 1.0, 1.0
    while change > 1e-12:
        new = math.cos(x[0] * y)
        change, y = abs(new - y), new
    return y


def newton(x):
    y = 1.0
    for _ in range(500):
        step = (y * y - x[0]) / (2 * y)
        y -= step
        if abs(step) < 1e-10:
            return y
    raise RuntimeError("no convergence")


def time_to_fall(x):
    height, steps = x[0], 0
    while height > 0:
        height, steps = height - 0.1 * height - 0.0123, steps + 1
    return steps


@pytest.mark.parametrize("fun", [fixed_point, newton, time_to_fall])
def test_a_loop_that_intervals_cannot_end_is_an_assumption_with_its_line(fun):
    problem = Problem(fun, [0.1], [0.6])
    (assumption,) = assert_faithful(problem).legend.assumptions
    assert "test_loops_and_limits.py, line" in assumption and "passes" in assumption


def test_a_converged_loop_is_smooth_enough_to_prove():
    result = pbbjax.run(lambda x: (newton(x), -x[0]), [1], [9], rtol=1e-3)
    assert result.success and result.certified and len(result.assumptions) == 1
    np.testing.assert_allclose(result.F[:, 0] ** 2, -result.F[:, 1], rtol=1e-9)


def test_a_loop_without_end_is_refused():
    def f(x):
        y = x[0]
        while y > 0:
            y = y * 1.0001
        return y

    with pytest.raises(TypeError, match=r"does not end.*limits.py, line.*range\(100\)"):
        pbbjax.run(f, [-0.1], [1])


def test_where_an_error_is_raised_no_design_is_feasible():
    def f(x):
        if x[0] + x[1] < 1:
            raise ValueError("too small")
        return x[0], x[1]

    result = pbbjax.run(f, [0, 0], 1)
    assert result.success and result.certified and not result.assumptions
    np.testing.assert_allclose(result.F.sum(axis=1), 1, atol=1e-2)
    assert (result.F.sum(axis=1) >= 1).all()
    assert result.problem.evaluate([[0.1, 0.1], [1, 1]])[1].tolist() == [np.inf, 0]


def test_one_message_names_every_place_in_every_function():
    def f(x):
        first = scipy.special.jv(0.5, x[0])
        return first, scipy.linalg.expm(np.outer(x, x))[0, 0]

    limit = Constraint(lambda x: math.nextafter(x[0], 1), upper=1)
    with pytest.raises(TypeError) as caught:
        pbbjax.run(f, [0.1, 0.1], 1, constraints=limit)
    lines = [f.__code__.co_firstlineno + offset for offset in (1, 2, 4)]
    for name, line in zip(("jv", "expm", "nextafter"), lines, strict=True):
        assert any(
            name in x and f"limits.py, line {line}." in x for x in str(caught.value).splitlines()
        )


def uses_an_iterator_in_a_branch(x):
    prices = iter([1, 2, 3])
    first = next(prices) if math.sin(x[0]) > 0.5 else 0
    return first + next(prices)


def changes_a_set(x):
    seen = set()
    for step in range(30):
        if math.sin(step * x[0]) > 0.5:
            seen.add(step)
    return len(seen)


def recurses(x):
    return 0 if x[0] == 0.123 else 1 + recurses(np.sin(x))


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (uses_an_iterator_in_a_branch, "iterator"),
        (changes_a_set, "set"),
        (recurses, "calls itself"),
    ],
)
def test_what_cannot_be_taken_back_is_refused(fun, cause):
    with pytest.raises(TypeError, match=rf"{cause}.*limits.py, line"):
        pbbjax.run(fun, [0], [1])


def test_a_narrow_branch_is_held_against_a_plain_call():
    calls = []

    def f(x):
        if abs(x[0] - 0.3) + abs(x[1] - 0.7) < 1e-4:
            calls.append(1)  # a state that lasts between calls
            return 5.0 + len(calls) + np.random.default_rng().random()
        return x[0]

    with pytest.raises(TypeError, match="its trace gives"):
        pbbjax.run(f, [0, 0], 1)


def test_what_the_function_writes_to_is_left_as_it_was():
    history, buffer, limit = [], np.arange(2.0), sys.getrecursionlimit()

    def f(x):
        buffer[0] = x[0]
        history.append(x[0])
        return max(buffer)

    assert_faithful(Problem(f, [0], [2]))
    assert {type(value) for value in history} == {np.float64} and buffer[1] == 1
    assert sys.getrecursionlimit() == limit


def test_enclose_and_lipschitz_take_the_same_functions():
    def f(x):
        return math.sqrt(x[0]) if x[0] > 1 else x[0] ** 2

    np.testing.assert_allclose(pbbjax.enclose(f, [[0.5], [4]], [[1], [9]]), [[0.25, 2], [1, 3]])
    np.testing.assert_allclose(pbbjax.lipschitz(f, [0.0], [0.5]), [[1]])
    np.testing.assert_allclose(pbbjax.lipschitz(f, [4.0], [4.0]), [[0.25]])


SOURCE = "import math\ndef f(x):\n    return math.sqrt(x[0]) if x[0] > 0.5 else {}\n"


def test_a_file_that_was_edited_after_its_import_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (path := tmp_path / "edited_model.py").write_text(SOURCE.format(2.0))
    module = importlib.import_module("edited_model")
    monkeypatch.delitem(sys.modules, "edited_model")
    path.write_text(SOURCE.format(-2.0))
    assert pbbjax.run(module.f, [0], [1]).F[0, 0] == pytest.approx(0.5**0.5)


def test_without_source_math_and_branches_are_followed_and_float_is_refused():
    module = {"__name__": "__main__"}
    exec(
        "import math\nfrom math import log\n"
        "def g(t):\n    return log(t) if t > 1 else max(t, 0.5)\n"
        "def f(x):\n    return g(x[0]) + math.sqrt(x[1])\n"
        "def h(x):\n    return float(x[0])",
        module,
    )
    assert_faithful(Problem(module["f"], [0, -1], 2))
    with pytest.raises(TypeError, match="source of `h`"):
        pbbjax.run(module["h"], [0], [1])


def test_the_source_of_a_command_line():
    script = SOURCE.format(2) + "import pbbjax\nprint(pbbjax.enclose(f, [0], [0.25])[0])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "2.0\n"


@pytest.mark.parametrize("library", [np, jnp])
def test_without_source_python_may_still_branch_on_discrete_variables(library):
    module = {"xp": library, "__name__": "__main__"}
    exec(
        "def f(v):\n"
        "    y = sum(xp.sin(k * v['x']) for k in range(v['n']))\n"
        "    return y if v['finish'] == 'raw' else -y",
        module,
    )
    variables = {"x": Real(0, 1), "n": Integer(1, 3), "finish": Choice(["raw", "painted"])}
    assert_faithful(Problem(module["f"], variables=variables))


def test_a_catalogue_of_objects_has_no_limit_of_cases():
    class Part:
        def __init__(self, size):
            self.size = size

    variables = {name: Choice({k: Part(k % 17) for k in range(40)}) for name in "ab"}
    result = pbbjax.run(lambda v: abs(v["a"].size * v["b"].size - 143), variables=variables)
    assert result.success and result.F[0, 0] == 0


def test_a_branch_at_the_very_end_of_a_range_is_kept():
    def f(v):
        return 0.0 if v["n"] * 0.5 <= 1.5 and v["n"] / 10 <= 0.31 else 5.0

    assert pbbjax.run(f, variables={"n": Integer(3, 9)}).F[0, 0] == 0


@pytest.mark.parametrize("op", ["mul", "div"])
def test_a_range_holds_the_exact_ends(op):
    g, lower, upper = Builder(2), np.array([0.1, 3.0]), np.array([0.7, 3.0])
    low, high, _ = Ranges(g, lower, upper)(g.make(op, 0, 1))
    factor = Fraction(3) if op == "mul" else Fraction(1, 3)
    assert low <= Fraction(0.1) * factor and Fraction(0.7) * factor <= high


def test_ranges_hold_every_sample():
    unary = [
        "neg",
        "abs",
        "square",
        "exp",
        "log",
        "sin",
        "tanh",
        "floor",
        "round_even",
        "sign",
        "acos",
        "cosh",
        "atan",
    ]
    binary = ["add", "sub", "mul", "div", "min", "max", "lt", "le", "eq", "mod", "hypot", "pow"]
    for seed in range(60):
        rng, g = np.random.default_rng(seed), Builder(2)
        lower = rng.integers(-3, 3, 2) * 1.0
        upper, nodes = lower + rng.integers(0, 4, 2), [0, 1, g.constant(0.1), g.constant(3)]
        ranges, samples = Ranges(g, lower, upper), Samples(g, lower, upper, np.zeros(2, bool))
        for _ in range(40):
            a, b = rng.choice(nodes, 2).tolist()
            options = g.make(rng.choice(unary), a), g.make(rng.choice(binary), a, b)
            nodes.append(
                int(
                    rng.choice([*options, g.make("pow", a, g.constant(rng.choice([-1.5, 0.5, 3])))])
                )
            )
            (low, high, real), values = ranges(nodes[-1]), samples(nodes[-1])
            assert not ((values < low) | (values > high)).any(), (
                seed,
                list(g.nodes)[4:],
                low,
                high,
                values[(values < low) | (values > high)][:2],
            )
            assert (
                not (real and np.isnan(values).any() and high < np.inf and low > -np.inf)
                or np.isinf([samples(a), samples(b)]).any()
            )
