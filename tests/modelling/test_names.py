"""Named variables, objectives and constraints, from the model to the saved file."""

import csv
import dataclasses
import io
import pickle
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from rods import RODS, efficient
from scipy.optimize import Bounds, LinearConstraint

import pbbjax
from pbbjax import Choice, Constraint, Integer, Real

STORED = Path(__file__).parents[1] / "data" / "result_version_2_named.npz"


@pytest.fixture(scope="module")
def rods():
    return pbbjax.run(RODS, rtol=1e-4)


def designs(result):
    return [result.design(row) for row in range(len(result.X))]


@pytest.mark.parametrize("way", ["fresh", "saved", "pickled", "stored"])
def test_the_front_is_that_of_the_catalogue(rods, way, tmp_path):
    rods.save(tmp_path / "rods.npz")
    result = {
        "fresh": rods,
        "saved": pbbjax.load(tmp_path / "rods.npz"),
        "pickled": pickle.loads(pickle.dumps(rods)),
        "stored": pbbjax.load(STORED),
    }[way]
    keys, expected = [(d["rods"], d["bore"], d["metal"]) for d in designs(result)], efficient()
    assert result.success and result.certified and set(keys) == set(expected)
    np.testing.assert_allclose(result.F, [expected[key] for key in keys], rtol=1e-3)
    assert list(map(type, result.design(-1).values())) == [float, int, float, str]
    assert result.objective_names == ("mass", "extension")
    assert result.constraint_names == ("reach", "room[0]", "room[1]")
    assert result.G.tolist() == [[d["length"], d["rods"], d["bore"]] for d in designs(result)]
    assert result.active.tolist() == [[True, key[0] == 3, False] for key in keys]


def test_an_older_file_has_designs_but_no_constraints():
    old = pbbjax.load(STORED.with_name("result_version_2.npz"))
    assert old.G is None and old.active is None and old.constraint_names == ()
    assert list(old.design(3).values()) == old.X[3].tolist()
    assert old.to_dataframe(constraints=True).shape == (len(old.X), 4)


def test_tables_show_labels_as_text(rods):
    rods.to_csv(text := io.StringIO(), constraints=True)
    rows = list(csv.DictReader(io.StringIO(text.getvalue())))
    assert list(rows[0]) == [*RODS.variables, "mass", "extension", *rods.constraint_names]
    assert {row["metal"] for row in rows} == {"steel", "'=carbon, woven"}
    assert {row["rods"] for row in rows} == {"1", "2", "3"}
    assert rods.to_dataframe()[list(RODS.variables)].to_dict("records") == designs(rods)


def test_arrays_of_each_kind():
    wanted = np.array([[0.25, 0.5, 2.5], [0.0, 1.5, 3.0]])

    def misfit(v):
        parts = v["grid"] - wanted, v["count"] - np.array([2, -1]), v["pipe"]["d"] - np.r_[7, 2]
        return {"fit": -sum(jnp.sum(part**2) for part in parts)}

    variables = {
        "count": Integer(-3, 3, shape=2),
        "grid": Real(0, [1, 2, 3], shape=(2, 3)),
        "pipe": Choice({"S": {"d": 2}, "M": {"d": 3}, "L": {"d": 7}}, shape=2),
    }
    result = pbbjax.run(misfit, variables=variables, maximize=["fit"], atol=1e-6)
    design = result.design(0)
    assert result.success and result.variable_names[3:6] == ("grid[0,1]", "grid[0,2]", "grid[1,0]")
    assert design["count"].tolist() == [2, -1] and design["pipe"].tolist() == ["L", "S"]
    np.testing.assert_allclose(design["grid"], wanted, atol=1e-3)


def test_python_may_branch_on_discrete_variables():
    def f(v):
        cost = sum((v["size"] - k) ** 2 for k in range(v["stages"])) + v["curve"](v["size"])
        return cost - 3 * v["stages"] + (0 if v["finish"] == "raw" else -1 if v["spare"] else 2)

    options = {"finish": ["raw", "painted"], "spare": [False, True], "curve": [jnp.sin, jnp.cos]}
    variables = {"size": Real(0, 3), "stages": Integer(1, 4)}
    variables |= {name: Choice(values) for name, values in options.items()}
    result, size = pbbjax.run(f, variables=variables, atol=1e-4), np.linspace(0, 3, 3001)
    least, stages = min(
        ((sum((size - k) ** 2 for k in range(n)) + np.cos(size)).min() - 3 * n - 1, n)
        for n in range(1, 5)
    )
    design = result.design(0)
    assert result.certified and result.F[0, 0] == pytest.approx(least, abs=2e-4)
    assert list(design.values())[1:] == [stages, "painted", True, "cos"]


def test_a_flag_is_pythons_own():
    def f(v):
        return jnp.square(v["x"]) - (v["part"]["coated"] is True)

    parts = {"bare": {"coated": False}, "coated": {"coated": True}}
    result = pbbjax.run(f, variables={"x": Real(0, 1), "part": Choice(parts)})
    assert result.certified and result.design(0) == {"x": 0, "part": "coated"}


def test_an_option_at_which_there_is_no_value_spoils_no_other():
    def f(v):
        return jnp.sqrt(v["x"] - {"near": 1.0, "far": 9.0}[v["kind"]])

    result = pbbjax.run(f, variables={"x": Real(2, 3), "kind": Choice(["far", "near"])})
    assert result.success and result.design(0) == {"x": 2, "kind": "near"}


def test_copies_keep_or_change_the_variables():
    for copy in (RODS.replace(name="same"), dataclasses.replace(RODS, name="same")):
        assert copy.upper.tolist() == [2, 3, 2, 2] and copy.integers == (1, 2, 3)
        assert [each.name for each in copy.constraints] == ["reach", "room"]
    assert RODS.replace(variables={"a": Real(0, 5)}).variable_names == ("a",)
    F, violation = RODS.evaluate([[1.5, 2, 1, 0], [1.25, 2, 1, 0]])
    assert F[0] == pytest.approx(efficient().get((2, 0.016, "steel"), [4.735, 1.865e-4]), rel=1e-3)
    assert violation.tolist() == [0, 0.25]


def test_scipy_s_bounds_and_a_registered_pytree():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Layer:
        centre: np.ndarray
        activation: object
        repeats: int

    def f(x, layer):
        return sum(layer.activation(x - layer.centre).sum() for _ in range(layer.repeats))

    layer = Layer(np.array([0.1, 3.0]), jnp.cosh, 2)
    result = pbbjax.run(f, Bounds(-1, [1, 2]), args=(layer,), atol=1e-8)
    assert result.F[0, 0] == pytest.approx(2 + 2 * np.cosh(1), abs=1e-7)
    assert pbbjax.run(result.problem, Bounds([0, 0], 4), atol=1e-8).F[0, 0] == pytest.approx(4)


def test_active_constraints_do_not_depend_on_units_or_generous_bounds():
    limits = {
        "disc": Constraint(lambda x: 1e9 * (x @ x - 1), upper=0),
        "far": Constraint(lambda x: 1e-9 * (x @ x - 1.1), upper=0),
        "side": Constraint(lambda x: x[0], lower=-0.8),
    }
    result = pbbjax.run(lambda x: x, [-1e3] * 2, 1e3, constraints=limits)
    room = np.c_[1 - np.hypot(*result.X.T), np.ones(len(result.X)), result.X[:, 0] + 0.8]
    assert result.active[room < 1e-4].all() and not result.active[room > 2e-3].any()
    assert result.active[:, 0].mean() > 0.9 and result.active[0, 2]


def test_messages_speak_in_names():
    variables = {"gap": Real(-1, 1), "seal": Choice({"cork": 1, "felt": 2})}
    result = pbbjax.run(
        lambda v: {"leak": v["seal"] / v["gap"]}, variables=variables, max_boxes=200
    )
    assert re.search(r"leak has no lower bound around gap = \S+, seal = '", result.message)
    with pytest.raises(ValueError, match="upper bound of 'x'"):
        run(variables={"x": Real(0, np.inf)}, constraints=Constraint(lambda v: v["x"], lower=1))


def run(f=lambda v: {"a": v["x"], "b": -v["x"]}, **options):
    return pbbjax.run(f, **{"variables": {"x": Real(0, 1)}} | options)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: Real(2, 1), "swapped"),
        (lambda: Real(0, [1, 2], shape=(2, 3)), r"do not fit shape=\(2, 3\)"),
        (lambda: Real(0, 1, shape=0), "at least 1"),
        (lambda: Integer(0.2, 0.8), "enclose a whole number"),
        (lambda: Choice([]), "no option"),
        (lambda: Choice([1, 2, 1]), "1 twice"),
        (lambda: Choice({"a", "b"}), "fixed order"),
        (lambda: run(variables={"x": (0, 1)}), r"variables\['x'\].*Real"),
        (lambda: run(lower=[0], upper=[2]), "place of upper"),
        (lambda: run(integers=[0]), "place of integers"),
        (lambda: run(maximize=["bb"]), "Did you mean 'b'"),
        (lambda: run(within={"c": 1}), "names no objective: 'c'"),
        (lambda: run(within=[1]), r"each objective \(a, b\)"),
        (lambda: pbbjax.run(RODS.replace(objective_names=["a", "b"])), "Leave objective_names out"),
        (lambda: run(constraints={"c": Constraint(lambda v: None, 0)}), "'c' returned NoneType"),
        (lambda: run(constraints=LinearConstraint([[1]], ub=1)), "variables are named"),
        (lambda: run(constraints={"type": "le", "fun": abs}), "'eq' or 'ineq'"),
    ],
)
def test_slip(slip, message):
    with pytest.raises((ValueError, TypeError), match=message):
        slip()
