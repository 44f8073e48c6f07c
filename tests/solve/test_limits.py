"""Limits on time and memory. The clock here runs out at a chosen event, and nothing is timed."""

import itertools
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Constraint, Problem
from pbbjax.batching import Kernels, Overdue, Workers, machine
from pbbjax.bounds.mean_value import Steps
from pbbjax.forms import loops
from pbbjax.front import Front
from pbbjax.modelling import evaluator
from pbbjax.modelling.model import build
from pbbjax.points.finder import PointFinder
from pbbjax.relaxation import propagation, relaxed
from pbbjax.search.auto.contractors.enclosure import Enclosure
from pbbjax.search.engine import Engine
from pbbjax.solve import options

PLAN = Problem(
    lambda x: (jnp.sum(x**2), x[0] - jnp.exp(x[1])),
    [0] * 4,
    1,
    constraints=Constraint(jnp.sum, 1, 1),
)


@pytest.fixture
def time_ends_after(monkeypatch):
    def arrange(owner, name):
        """Gives the list of the calls that were made."""
        real, calls = getattr(owner, name), []

        def noted(*given, **named):
            found = real(*given, **named)
            calls.append(given)
            return found

        monkeypatch.setattr(owner, name, noted)
        monkeypatch.setattr(Engine, "overdue", property(lambda _: bool(calls)))
        return calls

    machine.forget()
    return arrange


def test_a_run_without_time_returns_the_best_of_its_sample():
    problem = pbbjax.problems.get("binh_korn")
    result = pbbjax.run(problem, time_limit=0)
    values, violation = problem.evaluate(result.X)
    assert result.status == "time_limit" and len(result.X) > 1 and (violation <= 0).all()
    np.testing.assert_allclose(result.F, values)


def test_an_unfinished_iteration_gives_its_points_and_leaves_no_trace(
    time_ends_after, monkeypatch, tmp_path
):
    time_ends_after(PointFinder, "absorb")
    cut = pbbjax.run(PLAN, checkpoint=tmp_path / "cut.npz")
    assert cut.status == "time_limit" and cut.stats.iterations == 0 < len(cut.X)
    assert (PLAN.evaluate(cut.X)[1] <= 1e-6).all()
    np.testing.assert_array_equal(pbbjax.run(PLAN, resume=tmp_path / "cut.npz").X, cut.X)
    monkeypatch.undo()
    resumed, whole = pbbjax.run(PLAN, resume=tmp_path / "cut.npz"), pbbjax.run(PLAN)
    np.testing.assert_array_equal(resumed.X, whole.X)
    assert resumed.stats[:3] == whole.stats[:3]


def test_no_tape_is_recorded_once_the_time_is_up(time_ends_after):
    recorded = time_ends_after(evaluator, "record")
    assert pbbjax.run(pbbjax.problems.get("kursawe")).status == "time_limit"
    assert len(recorded) == 1


@pytest.mark.parametrize("degree", [0, 1])
def test_a_long_tape_of_forms_is_given_up_when_the_time_is_up(degree, time_ends_after):
    def turned(x):
        a, b = x[0], 0.5
        for _ in range(200):
            a, b = 0.8 * a - 0.6 * b + 0.01 * jnp.sin(x[1] * a), 0.6 * a + 0.8 * b
        return a, b

    model = build(Problem(turned, [0, 0], 1))
    engine = Engine(model, Kernels(jax.devices()[:1]), Workers(), goal=None)
    begun = time_ends_after(loops, "narrow_cuts")
    engine.workers.overdue = lambda: bool(begun)
    with pytest.raises(Overdue):
        if degree:
            Enclosure(engine, Steps()).machine(degree)
        else:  # forms verify the points of a loop
            engine.verifier(np.full((2, 1), 0.3))


def test_a_relaxation_is_set_up_in_stages_that_are_kept(time_ends_after, monkeypatch):
    flattened, real = time_ends_after(relaxed, "extend"), propagation.tape
    monkeypatch.setattr(propagation, "tape", lambda _: pytest.fail("recorded too late"))
    cut = pbbjax.run(PLAN)
    monkeypatch.setattr(propagation, "tape", real)
    monkeypatch.setattr(Engine, "overdue", False)
    assert cut.status == "time_limit" and pbbjax.run(PLAN, resume=cut).success
    assert len(flattened) == 1


@pytest.mark.parametrize("in_time", [False, True])
def test_certify_takes_many_points_in_portions(in_time, time_ends_after, monkeypatch):
    problem = pbbjax.problems.get("dtlz2", n=3, m=3)
    angles = np.array(list(itertools.product(np.linspace(0.1, 0.9, 40), repeat=2)))
    X = np.c_[angles, np.full(len(angles), 0.5)]
    exact = pbbjax.certify(problem, X, atol=0.1)
    monkeypatch.setattr(Engine, "intake", 100)
    added = time_ends_after(Front, "add")
    if in_time:
        monkeypatch.setattr(Engine, "overdue", False)
    report = pbbjax.certify(problem, X, atol=0.1)
    assert report.feasible.all() and report.result.success == in_time
    assert (report.at_least <= exact.gap).all() and (exact.at_least <= report.gap).all()
    if in_time:
        assert (report.gap <= exact.gap + report.result.gap).all()
    else:
        assert max(x.shape[1] for _, x, *_ in added) <= 100


def test_a_catalogue_takes_few_boxes_for_each_part():
    """Each box reads the whole table, so the count of boxes must not grow as fast as the table."""
    rows = 1 + np.random.default_rng(0).random((600, 2))
    parts = pbbjax.Choice({f"part {i}": tuple(row) for i, row in enumerate(rows.tolist())})
    result = pbbjax.run(
        lambda v: (v["t"] * v["part"][0], v["part"][1] / v["t"]),
        variables={"t": pbbjax.Real(1, 2), "part": parts},
    )
    assert result.success and result.stats.boxes < 5 * len(rows)
    assert "linear_programs" not in result.stats.methods


def test_the_last_look_before_box_limit_holds_few_copies_of_the_boxes(monkeypatch):
    monkeypatch.setattr(options, "_TABLE_BYTES", room := 60_000_000)
    problem = pbbjax.problems.get("fonseca", n=10)
    method = pbbjax.Auto(lifting=False, evolution=None, off=["taylor_models"])
    pbbjax.run(problem, method=method, max_iterations=2)
    tracemalloc.start()
    try:
        status = pbbjax.run(problem, method=method).status
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert status == "box_limit" and peak < 4.6 * room


def test_nodes_keep_to_the_memory_of_the_default_limit(nodes_alone, monkeypatch):
    monkeypatch.setattr(options, "_TABLE_BYTES", room := 200_000)
    worth, weight = np.random.default_rng(0).integers(10, 99, (2, 2, 30))
    limit = Constraint(lambda x: weight @ x, upper=800)
    problem = Problem(lambda x: -worth @ x, [0] * 30, 1, integers=range(30), constraints=limit)
    result = pbbjax.run(problem)
    held = sum(a.nbytes for name, a in result._resume().items() if name.startswith("cover/"))
    assert result.status == "box_limit" and 0.9 * room < held < 1.01 * room
    given = pbbjax.run(problem, max_boxes=2 * len(result.boxes.lower))
    assert len(given.boxes.lower) > 1.5 * len(result.boxes.lower)
