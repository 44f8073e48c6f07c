"""Conflicts, against enumeration and closed forms."""

import itertools
import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pbbjax
from pbbjax import Choice, Constraint, Integer, Problem, Real
from pbbjax.cli.commands import main
from pbbjax.search import conflict

GARDEN = Problem(
    lambda v: {"a": v["a"], "c": v["c"]},
    variables={"a": Real(0, 5), "b": Real(0, 5), "c": Real(0, 5), "gate": Choice(["oak", "ash"])},
    constraints={
        "roomy": Constraint(lambda v: v["a"] * v["b"], lower=6),
        "harmless": Constraint(lambda v: v["a"] - v["c"], upper=9),
        "fence": Constraint(lambda v: v["a"] + v["b"], upper=4),
        "other": Constraint(lambda v: v["c"] ** 2, 1, 1),
    },
)


@pytest.fixture(scope="module")
def garden():
    return pbbjax.run(GARDEN)


def test_the_conflict_and_the_nearest_design(garden):
    assert garden.status == "infeasible" and garden.conflict == ("roomy", "fence")
    assert "has roomy at least 6 and fence at most 4." in str(garden)
    assert "harmless" not in garden.message and "Fewer" not in garden.message
    # Whatever the weights, the least violation is with a square of side 2 to sqrt(6).
    assert garden.nearest["a"] == pytest.approx(garden.nearest["b"], rel=0.03)
    assert 1.97 < garden.nearest["a"] < 2.48
    assert set(GARDEN.violations(garden.nearest)) in ({"roomy"}, {"fence"}, {"roomy", "fence"})


def test_files_and_pickles_keep_them(garden, tmp_path):
    garden.save(tmp_path / "garden.npz")
    for again in (pbbjax.load(tmp_path / "garden.npz"), pickle.loads(pickle.dumps(garden))):
        assert (again.conflict, again.nearest) == (garden.conflict, garden.nearest)
    assert garden.nearest["gate"] in ("oak", "ash")


@pytest.mark.parametrize("seed", range(3))
def test_it_is_impossible_and_irreducible_by_enumeration(seed):
    random, grid = np.random.default_rng(seed), np.array([*itertools.product(range(12), repeat=3)])
    while True:
        A, limits = random.integers(-4, 5, (7, 3)), random.integers(-3, 12, 7) + 0.5
        meets = (grid - 6) @ A.T + (grid[:, :1] - grid[:, 1:2]) ** 2 <= limits - 6
        if not meets.all(axis=1).any() and meets.any(axis=0).all():
            break
    rows = Constraint(lambda x: A @ (x - 6) + (x[0] - x[1]) ** 2, upper=limits - 6, name="row")
    result = pbbjax.run(lambda x: x[0], 0, [11] * 3, integers=[0, 1, 2], constraints=rows)
    found = [int(name[4:-1]) for name in result.conflict]
    assert not meets[:, found].all(axis=1).any()
    for one in found:
        assert meets[:, [i for i in found if i != one]].all(axis=1).any()


def test_three_among_many():
    random = np.random.default_rng(0)
    A, limits = random.normal(size=(40, 8)), random.uniform(2, 3, 40)
    A[30], limits[[5, 17, 30]] = -A[5] - A[17], [0.1, 0.1, -0.3]
    rows = Constraint(lambda x: A @ x, upper=limits, name="row")
    result = pbbjax.run(lambda x: x[0], -5, [5] * 8, constraints=rows)
    assert result.conflict == ("row[5]", "row[17]", "row[30]")
    assert sum(result.problem.violations(result.nearest).values()) == pytest.approx(0.1, abs=1e-3)


def test_within_counts_under_the_name_of_its_objective():
    problem = Problem(
        lambda v: {"cost": v["n"] * v["size"], "yield": v["size"]},
        variables={"n": Integer(1, 4), "size": Real(0, 9)},
        maximize=["yield"],
        constraints={"several": Constraint(lambda v: v["n"], lower=2)},
    )
    result = pbbjax.run(problem, within={"cost": 5, "yield": 3})
    assert result.conflict == ("several", "cost", "yield")
    assert "yield at least 3 (by within)" in result.message


def test_a_bound_that_a_constraint_implies_goes_with_that_constraint():
    limits = {
        "cap": Constraint(lambda x: x[0], upper=2),
        "floor": Constraint(lambda x: np.cos(x[0] / 1e7), upper=0),
    }
    assert pbbjax.run(lambda x: x[0], 0, np.inf, constraints=limits).conflict == ("cap", "floor")


def test_a_constraint_is_dropped_although_its_variables_then_have_no_bounds():
    limits = {
        "stock": Constraint(lambda x: x[2] + x[3], upper=5),
        "demand": Constraint(lambda x: x[0] + x[1], lower=3),
        "hours": Constraint(lambda x: 2 * x[0] + x[1], upper=2),
    }
    result = pbbjax.run(lambda x: x[0] - x[3], 0, [np.inf] * 4, constraints=limits)
    assert result.conflict == ("demand", "hours") and "Fewer" not in result.message


def test_the_nearest_design_in_a_generous_box():
    limits = {
        "hours": Constraint(lambda x: x[0] + x[1], upper=4),
        "sales": Constraint(lambda x: 3 * x[0] + x[1], lower=30),
    }
    nearest = pbbjax.run(lambda x: x[0], 0, [1e6, 1e6], constraints=limits).nearest
    assert 3.99 < nearest["x0"] < 10.01 and nearest["x1"] < 0.01


def test_the_domain_of_a_constraint_goes_with_it_too():
    limits = {
        "root": Constraint(lambda x: math.sqrt(x[0] - 3), upper=100),
        "small": Constraint(lambda x: x[0], upper=2),
    }
    assert pbbjax.run(lambda x: x[0], 0, 5, constraints=limits).conflict == ("root", "small")


def test_a_model_without_values_blames_no_constraint():
    result = pbbjax.run(lambda x: np.sqrt(-x[0]), 1, 2, constraints=Constraint(sum, upper=1.5))
    assert (result.status, result.conflict, result.nearest) == ("infeasible", (), None)
    assert "finite values" in result.message


def test_only_a_proof_drops_a_constraint(monkeypatch):
    def undecided(strategy, *_):
        return strategy.blank(), "precision_limit"

    monkeypatch.setattr(conflict, "search", undecided)
    result = pbbjax.run(GARDEN)
    assert result.conflict == ("roomy", "harmless", "fence", "other")
    assert "Fewer of these" in result.message and result.nearest is not None


def test_no_search_starts_once_the_time_is_up(monkeypatch):
    find = conflict.find
    monkeypatch.setattr(conflict, "search", None)
    monkeypatch.setattr(
        conflict, "find", lambda model, engine, s: find(model, replace(engine, time_limit=0), s)
    )
    assert len(pbbjax.run(GARDEN).conflict) == 4


def test_the_command_line_prints_it(tmp_path, capsys):
    (tmp_path / "model.py").write_text(
        "from pbbjax import Constraint, Problem\n"
        "problem = Problem(sum, 0, [1, 1], constraints={'big': Constraint(sum, lower=3)})\n"
    )
    assert main(["run", str(tmp_path / "model.py"), "--json", str(tmp_path / "out.json")])
    assert "has big at least 3. The nearest design found has big = 2," in capsys.readouterr().out
    stored = json.loads((tmp_path / "out.json").read_text())
    assert stored["conflict"] == ["big"]
    assert stored["nearest"] == pytest.approx({"x0": 1, "x1": 1}, abs=1e-3)
