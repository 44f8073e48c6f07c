"""A seeded slice of the fuzzer, and proof that each of its checks can fail."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from fuzzing import models, needles, statements, trials
from fuzzing.boxes import check_slopes, check_values, sample
from fuzzing.certificates import Case, check_certificate, solve
from fuzzing.program import Fault, Program

import pbbjax

NEEDLE = """def model(x, p):
    needle = jnp.maximum(1 - ((x[0] - 0.3) / 1e-4) ** 2, 0)
    return jnp.array([x[0] + x[1] - 2 * needle, x[0]])
"""


def program_of(expression):
    return Program(f"def model(x, p):\n    return jnp.array([{expression}])\n", np.zeros(1))


def sampled(expression):
    program = program_of(expression)
    return program, sample(np.random.default_rng(0), program, 2, 32)


@pytest.mark.parametrize("seed", range(8))
def test_values_of_random_programs(seed):
    assert trials.values(seed)["values"] > 0


@pytest.mark.parametrize("seed", range(12))
def test_slopes_of_random_programs(seed):
    assert trials.slopes(seed)["slopes"] > 0


def test_random_plain_python():
    assert sum(trials.python_model(seed)["calls"] for seed in range(25)) > 1000


def test_a_graph_that_differs_from_the_calls_is_caught(monkeypatch):
    source = statements.PRELUDE + f"    c = max(a, b)\n    return {statements.RESULT}\n"
    other = statements.problem_of(source.replace("max(a, b)", "min(a, b)"))
    monkeypatch.setattr(statements, "build", lambda _, build=statements.build: build(other))
    with pytest.raises(Fault, match="a call gives"):
        statements.check(source)


# Every run in this file has two variables, an objective and an inequality, so they compile once.


def test_certificates_with_needles():
    cases = [needles.needled_case(np.random.default_rng(seed), (2, 1, 1)) for seed in range(4)]
    assert sum(trials.certificate(case)["witnesses"] for case in cases) > 0


def test_certificates_of_models():
    cases = [models.model_case(np.random.default_rng(seed), (2, 1, 1, 0)) for seed in range(12)]
    assert sum(trials.certificate(case)["witnesses"] for case in cases) > 0


@pytest.mark.parametrize("seed", range(4))
def test_the_shims_compute_what_jax_does(seed):
    program, at = trials.sampled_program(np.random.default_rng(seed))
    by_jax = np.array([program.by_jax(x) for x in at.points[:, 0]])
    np.testing.assert_allclose(at.values[:, 0], by_jax, rtol=1e-9, atol=1e-12)


def test_a_narrowed_enclosure_is_caught():
    program, at = sampled("x[0] * x[1]")
    low, high = pbbjax.enclose(program, at.lower, at.upper)
    check_values(program, at, low, high)
    for wrong in ((low + 1e-9, high), (low, high - 1e-9), (low + np.inf, high - np.inf)):
        with pytest.raises(Fault, match="value"):
            check_values(program, at, *wrong)


def test_float_error_is_not_taken_for_a_fault():
    program, at = sampled("(0.1 * x[0] + 1e9) - 1e9")
    exact = 0.1 * at.lower[:, :1], 0.1 * at.upper[:, :1]
    assert check_values(program, at, *exact)["dismissed"] > 0


@pytest.mark.parametrize(
    ("expression", "wrong"),
    [("3 * x[1]", [0, 2.999999]), ("jnp.floor(x[0])", [0, 0]), ("0 * jnp.sqrt(x[0])", [1e9, 1e9])],
)
def test_a_slope_that_is_too_small_is_caught(expression, wrong):
    program, at = sampled(expression)
    bounds = pbbjax.lipschitz(program, at.lower, at.upper)
    check_slopes(program, at, bounds)
    with pytest.raises(Fault, match="slope"):
        check_slopes(program, at, np.broadcast_to(wrong, bounds.shape))


@pytest.fixture(scope="module")
def solved():
    """The least value, -1.7, is in the needle; elsewhere it is 0."""
    program, witnesses = Program(NEEDLE, np.zeros(3)), np.array([[0, 0], [0.3, 0], [1, 1]])
    no, values = np.zeros(2, bool), program.values(witnesses)
    limits = np.array([-np.inf]), np.array([0.9])
    case = Case(
        program, np.zeros(2), np.ones(2), no, no[:1], *limits, witnesses, values, {"atol": 1e-3}
    )
    result = solve(case)
    check_certificate(case, result)
    return case, result


def changed(result, **changes):
    names = (
        "X",
        "F",
        "gap",
        "tolerance",
        "front_bounds",
        "boxes",
        "status",
        "certified",
        "message",
    )
    return SimpleNamespace(**{name: getattr(result, name) for name in names} | changes)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"X": np.zeros((1, 2)), "F": np.zeros((1, 1))}, "gap"),
        ({"gap": np.ones(1)}, "converged"),
        ({"front_bounds": np.array([[-1.69]])}, "front_bounds"),
        ({"status": "infeasible"}, "infeasible"),
        ({"certified": False}, "not certified"),
        ({"F": np.array([[-1.8]])}, "point"),
        ({"F": np.array([[-1.6]])}, "loose value"),
        ({"X": np.array([[0.3, -1e-9]])}, "out of bounds"),
        ({"X": np.eye(2), "F": np.array([[1.0], [2.0]])}, "dominates"),
    ],
)
def test_a_false_certificate_is_caught(solved, changes, complaint):
    case, result = solved
    with pytest.raises(Fault, match=complaint):
        check_certificate(case, changed(result, **changes))


def test_an_infeasible_point_is_caught(solved):
    case, result = solved
    with pytest.raises(Fault, match="is returned with"):
        check_certificate(replace(case, most=np.array([0.2])), result)


def test_a_lost_optimum_is_caught(solved):
    corners = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    case = solved[0]
    case = replace(
        case, integers=np.ones(2, bool), witnesses=corners, values=case.program.values(corners)
    )
    result = solve(case)
    check_certificate(case, result)
    with pytest.raises(Fault, match="boxes"):
        check_certificate(
            case, changed(result, boxes=SimpleNamespace(lower=corners[1:], upper=corners[1:]))
        )
