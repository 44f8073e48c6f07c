"""Variables without bounds: each rule finds a box that loses nothing, or the result says so."""

from fractions import Fraction
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from fuzzing import trials
from matplotlib.figure import Figure

import pbbjax
from pbbjax import Constraint, Integer, Problem, Real
from pbbjax.batching import Overdue
from pbbjax.graph import switches
from pbbjax.relaxation import highs
from pbbjax.search.missing_bounds.deduction import Deduction

INF = np.inf
RULES = ("monotone_tails", "obbt", "ceilings", "slabs", "floors")
Q, PULL = np.array([[2.0, 1.9], [1.9, 2.1]]), np.array([-300.0, 70])
TURNED = np.array([[1, 0.3], [0.7, -1]])
DIAMOND = Problem(
    lambda x: x[0], [-INF] * 2, INF, constraints=Constraint(lambda x: TURNED @ x, -1, 1)
)
PARABOLAS = Problem(lambda x: ((x[0] + 500) ** 2, (x[0] - 700) ** 2), [-INF], INF)
PEAK = Problem(
    lambda x: (x[1], (x[0] - 3) ** 2),
    [0, -INF],
    [3, INF],
    constraints=Constraint(lambda x: 100 * x[0] ** 2 - x[1], upper=0),
)
DEVIATION = Problem(
    lambda x: (x[1] + 2 * x[2], (x[0] - 300) ** 2),
    [0, 0, 0],
    [300, INF, INF],
    constraints=Constraint(lambda x: x[1] - x[2] - x[0], -50, -50),
)
CAN = Problem(
    lambda x: x[0] * (x[0] + x[1]),
    [0, 0],
    INF,
    constraints=Constraint(lambda x: x[0] ** 2 * x[1], lower=2e6),
)
# A store and its level, and what is bought for lack of it. Beyond 400, only the cost changes.
STORE = Problem(
    lambda x: (3 * x[0] + x[2], x[2] + 5),
    [0, 0, 0],
    INF,
    constraints=Constraint(lambda x: (x[0] - x[1], x[1] + x[2] - 400), lower=0),
)
# The problem, the rules that it needs, and Pareto points at the ends of its front.
CASES = {
    "diamond": (DIAMOND, ["obbt"], [np.linalg.solve(TURNED, [-1, -1])]),
    "parabolas": (PARABOLAS, ["ceilings"], [[-500], [700]]),
    "peak": (PEAK, ["monotone_tails"], [[0, 0], [3, 900]]),
    "deviation": (DEVIATION, ["monotone_tails"], [[50, 0, 0], [300, 250, 0]]),
    "quadratic": (
        Problem(lambda x: x @ Q @ x + PULL @ x, [-INF] * 2, INF),
        ["obbt", "ceilings"],
        [np.linalg.solve(2 * Q, -PULL)],
    ),
    "store": (STORE, ["floors", "ceilings"], [[0, 0, 400], [400, 400, 0]]),
    "can": (CAN, ["slabs", "ceilings"], [[100, 200]]),
}


def only(rules):
    return switches.off(*(rule for rule in RULES if rule not in rules))


def holds(result, x):
    near = 1e-9 * np.abs(x)
    return ((result.boxes.lower <= x + near) & (x - near <= result.boxes.upper)).all(axis=1).any()


@pytest.mark.parametrize("name", CASES)
def test_each_rule_keeps_the_pareto_points(name):
    problem, rules, optimal = CASES[name]
    with only(rules):
        result = pbbjax.run(problem, max_iterations=0)
    assert result.certified and result.assumptions == ()
    assert np.isfinite(result.boxes).all() and all(holds(result, x) for x in optimal)
    with only(rules[1:]):
        assert pbbjax.run(problem, max_iterations=0).assumptions


def test_an_objective_just_above_its_floor_gives_no_ceiling():
    """The trial boxes stop short of the store at which nothing at all is bought."""
    rows = Constraint(lambda x: (x[0] - x[1], x[1] + x[2] - 400, x[2] + 1e-21 * x[1] - 1e-9), 0)
    with only(["floors", "ceilings"]):
        result = pbbjax.run(STORE.replace(constraints=rows), max_iterations=0)
    assert result.assumptions or holds(result, np.array([1e12, 1e12, 0]))


def test_linear_programs_bound_the_exact_vertex_whatever_their_duals(monkeypatch):
    vertex, solve = (1 + Fraction(0.3)) / (1 + Fraction(0.3) * Fraction(0.7)), highs.Solver.solve

    def blurred(error, solver, check):
        answer = solve(solver, check)
        if answer.duals is None:
            return answer
        return answer._replace(duals=answer.duals * (1 - error))

    for error in (0, 1e-12, 0.01):
        monkeypatch.setattr(highs.Solver, "solve", lambda *a, e=error: blurred(e, *a))
        with only(["obbt"]):
            result = pbbjax.run(DIAMOND, max_iterations=0)
        assert not result.assumptions and vertex <= -result.boxes.lower[0, 0] < 1.2


@pytest.mark.parametrize(
    ("cost", "limit", "best"),
    [
        (lambda x: jnp.minimum(x[0], abs(x[0] - 5e4) - 1), lambda x: -x[0], 5e4),
        (lambda x: x[0] + jnp.where(x[0] > 300, -400.0, 0.0), lambda x: -x[0], 300 + 1e-9),
        (lambda x: x[0], lambda x: -jnp.sqrt(x[0] - 900), 900),
    ],
    ids=["second well", "jump", "domain"],
)
def test_a_tail_does_not_hide_what_lies_far_out(cost, limit, best):
    problem = Problem(cost, [0], INF, constraints=Constraint(limit, upper=0))
    with only(["monotone_tails"]):
        result = pbbjax.run(problem, max_iterations=0)
    assert not result.assumptions and result.boxes.upper.max() >= best


def test_a_deviation_that_a_constraint_keeps_up_is_no_complement():
    floor = Constraint(lambda x: x[2], lower=20)
    with only(["monotone_tails"]):
        result = pbbjax.run(
            DEVIATION, constraints=[*DEVIATION.constraints, floor], max_iterations=0
        )
    assert result.assumptions or holds(result, np.array([300, 270, 20]))


def test_whole_numbers_and_plain_python():
    variables = {"small": Integer(0, INF), "large": Integer(0, INF), "shift": Real(-INF, INF)}

    def cost(v):
        return 3 * v["small"] + 5 * v["large"] + (v["shift"] if v["shift"] > 0 else -v["shift"])

    demand = Constraint(lambda v: 7 * v["small"] + 12 * v["large"], lower=1000)
    result = pbbjax.run(cost, variables=variables, constraints=demand, atol=1e-3)
    best = min(3 * a + 5 * -((7 * a - 1000) // 12) for a in range(143))
    assert result.success and not result.assumptions
    assert result.F[0, 0] - result.gap[0] <= best <= result.F[0, 0]


def test_a_variable_that_makes_no_difference_keeps_its_infinite_boxes(tmp_path):
    slack = Constraint(lambda x: 40 * x[0] - x[1], upper=0)
    run = pbbjax.run(lambda x: (x[0], 1 - x[0]), [0, 0], [1, INF], constraints=slack)
    run.save(tmp_path / "front.npz")
    result = pbbjax.load(tmp_path / "front.npz")
    assert result.success and not result.assumptions
    assert all(holds(result, np.array([x, 1e9])) for x in (0, 0.3, 1))
    assert sum(map(len, result.pieces())) == len(result.X)
    assert np.isfinite(result.plot_boxes(Figure().add_subplot()).get_ylim()).all()


def test_what_is_assumed_is_said_and_holds_the_best_design():
    with only([]):
        result = pbbjax.run(
            lambda v: (v["load"] - 3000) ** 2, variables={"load": Real(0, INF)}, atol=1
        )
    assert result.success and abs(result.X[0, 0] - 3000) <= 1
    assert "Assumed: Only designs with load <= 10000 count." in str(result)


@pytest.mark.parametrize("way", [1, -1])
def test_an_assumed_end_lies_beyond_a_deduced_one(monkeypatch, way):
    def out_of_time(deduction):
        deduction.box[int(way < 0)] = way * 1e6
        raise Overdue

    monkeypatch.setattr(Deduction, "_by_propagation", out_of_time)
    result = pbbjax.run(lambda x: jnp.maximum(1e6 - way * x[0], 0), [-INF], INF, atol=1)
    assert result.assumptions and result.success and result.F[0, 0] <= 1


def test_a_front_without_end_is_refused():
    with pytest.raises(ValueError, match=r"upper bound of 'x0' must be finite.*keep improving"):
        pbbjax.run(lambda x: (x[0], -jnp.log(x[0])), [1], INF)
    levelling_off = pbbjax.run(lambda x: (x[0], 1 / x[0]), [1], INF, max_iterations=0)
    assert "x0 <= 1e+0" in levelling_off.assumptions[0]


def test_a_resumed_run_keeps_its_box_unless_time_ran_out_in_seeking_it():
    run = partial(pbbjax.run, CAN, atol=1)
    whole, hurried = run(), run(time_limit=0)
    np.testing.assert_array_equal(run(resume=run(max_iterations=1)).boxes, whole.boxes)
    assert hurried.status == "time_limit" and "Time ran out" in hurried.assumptions[0]
    again = run(resume=hurried)
    assert again.success and not again.assumptions and abs(again.F[0, 0] - 30_000) <= 1
    with pytest.raises(ValueError, match="bounds differ"):
        run(lower=[1, 0], resume=whole)


def test_certify_counts_a_feasible_point_outside_the_searched_box():
    report = pbbjax.certify(PARABOLAS, [[1e6], [0]])
    assert report.feasible.all() and (report.gap >= 500**2 / 2).any()


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_random_models(seed):
    assert trials.open_ended_model(seed)["witnesses"] > 0
