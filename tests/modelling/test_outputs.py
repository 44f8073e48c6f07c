"""One model with many outputs, rows of a table as options, and SciPy's dicts."""

import dataclasses
import io
import json
import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import jv

import pbbjax
from pbbjax import Choice, Constraint, Problem, Real
from pbbjax.cli.commands import main
from pbbjax.modelling.rows import Rows
from pbbjax.results.explorer.content import content

SQUARE = {"a": Real(0, 2), "b": Real(0, 2)}


def figures(v):
    a, b = v["a"], v["b"]
    return {
        "sum": a + b,
        "gain": -b,
        "cost": a,
        "powers": np.array([[a, a**2], [b, b**2]]),
        "kind": "plain",
        "log": {"any": object()},
    }


def problem(model=figures, **changes):
    constraints = [
        Constraint(lambda v: v["a"] - v["b"], upper=5, name="far"),
        Constraint("sum", lower=1),
        Constraint("powers", upper=[9, 9, 9, 0.64], name="small"),
        Constraint("gain", upper=-0.1, name="some"),
    ]
    fields = {"minimize": ["cost"], "maximize": ["gain"], "constraints": constraints}
    return Problem(model, variables=SQUARE, **fields | changes)


@pytest.fixture(scope="module")
def result():
    return pbbjax.run(problem())


def test_named_constraints_limit_the_front(result):
    a, b = result.X.T
    assert result.success and result.objective_names == ("gain", "cost")
    assert np.median(a + b) == pytest.approx(1, 0.01)
    assert [b.min(), b.max()] == pytest.approx([0.1, 0.8], 0.1)
    small = [f"small[{j}]" for j in range(4)]
    assert result.constraint_names == ("far", "sum", *small, "some")
    assert np.allclose(result.G, np.c_[a - b, a + b, a, a**2, b, b**2, -b])
    assert result.active[:, 1].any() and not result.active[:, 0].any()
    F, violation = result.problem.evaluate([[0.25, 0.5], [1, 1], [1, 0], [1, 0.5]])
    assert F.tolist() == [[-0.5, 0.25], [-1, 1], [0, 1], [-0.5, 1]]
    assert violation == pytest.approx([0.25, 0.36, 0.1, 0])
    assert np.nanmedian(pbbjax.sensitivity(result).rates[:, 0, 1]) == pytest.approx(1, 1e-3)


def test_outputs_are_in_tables_and_files(result, tmp_path):
    a, b = result.X.T
    result.save(tmp_path / "front.npz")
    for each in (result, pbbjax.load(tmp_path / "front.npz"), pickle.loads(pickle.dumps(result))):
        assert list(each.outputs) == ["sum", "powers", "kind"]
        assert np.array_equal(each.outputs["powers"][:, 1, 1], b**2)
        assert each.outputs["kind"].tolist() == ["plain"] * len(a)
    result.to_csv(text := io.StringIO(), constraints=True)
    table = pd.read_csv(io.StringIO(text.getvalue()))
    assert np.allclose(table["powers[0,1]"], a**2) and "sum_2" not in table
    assert np.array_equal(result.to_dataframe()["sum"], a + b)
    kinds = {
        each["name"]: (each.get("kind"), each.get("labels"))
        for each in content(result)["quantities"]
    }
    assert kinds["kind"] == ("output", ["plain"])
    resumed = pbbjax.run(problem(), resume=tmp_path / "front.npz")
    assert np.array_equal(resumed.outputs["sum"], a + b)


def test_an_older_pickle_has_no_outputs(result):
    state = {k: v for k, v in result.__getstate__().items() if k not in ("outputs", "assumptions")}
    old = object.__new__(pbbjax.Result)
    old.__setstate__(state)
    assert old.outputs == {} and old.assumptions == () and "cost" in old.to_dataframe()


@pytest.mark.parametrize("extra", [{}, {"kind": "text"}])
def test_outputs_of_a_jax_function_are_in_float64(extra):
    def model(x):
        y = x.at[0].add(0.1)
        return {
            "waves": jnp.sin(y),
            "f": x[0],
            "g": 1 - x[0] + x[1],
            "root": jnp.sqrt(-y[0]),
        } | extra

    found = pbbjax.run(model, [0, 0], [1, 1], minimize=["f", "g"], rtol=0.2)
    assert np.allclose(found.outputs["waves"], np.sin(found.X + np.array([0.1, 0])), 1e-14, 1e-15)
    assert found.success and np.isnan(found.outputs["root"]).all()
    assert list(found.outputs) == ["waves", "root", *extra]


def test_an_output_need_not_be_traceable():
    def model(x):
        wave = jv(2.5, x[0])
        return {"p": x[0], "q": 1 - x[0], "wave": 2 * wave, "label": f"{x[0]:.2f} m"}

    found = pbbjax.run(model, [0], [1], minimize=["p", "q"], rtol=0.2)
    assert found.success and found.certified
    assert np.array_equal(found.outputs["wave"], 2 * jv(2.5, found.X[:, 0]))
    assert found.outputs["label"].tolist() == [f"{x:.2f} m" for x in found.X[:, 0]]
    with pytest.raises(TypeError, match="calls `jv`"):
        pbbjax.run(found.problem, constraints=Constraint("wave", upper=1))


def test_a_black_box_is_called_once_per_design():
    calls = {}

    def noisy(v):
        noise = np.random.default_rng().uniform(0, 1e-3)
        calls.setdefault((float(v["a"]), float(v["b"])), []).append(noise)
        return figures(v) | {"noise": noise}

    found = pbbjax.run(problem(noisy), method=pbbjax.NSGA2(population=20, generations=5))
    assert len(found.X) and sum(map(len, calls.values())) <= found.stats.evaluations + 20
    assert found.outputs["noise"].tolist() == [calls[tuple(x)][-1] for x in found.X.tolist()]
    assert np.array_equal(found.G[:, 1], found.X.sum(axis=1))


def test_without_designs_the_outputs_have_no_rows():
    found = pbbjax.run(problem(constraints=Constraint("sum", lower=5)))
    assert found.status == "infeasible" and found.outputs["powers"].shape == (0, 2, 2)
    assert "kind" in found.to_dataframe()


@dataclasses.dataclass
class Figures:
    cost: float
    sum: float


@pytest.mark.parametrize("kind", [Figures, lambda **named: pd.Series(named)])
def test_other_records_stand_for_a_dict(kind):
    def model(v):
        return kind(cost=v["a"], sum=v["a"] + v["b"])

    stated = problem(model, maximize=False, constraints=Constraint("sum", upper=1))
    F, violation = stated.evaluate([[1, 2]])
    assert (F.tolist(), violation.tolist()) == ([[1]], [2])


def test_an_objective_of_a_tuple_is_limited_by_its_name():
    limits = [Constraint("q", upper=1), Constraint("q", lower=0.5)]
    stated = Problem(lambda x: 2 * x, 0, [1, 1], objective_names=["p", "q"], constraints=limits)
    assert stated.evaluate([[1, 1], [1, 0], [1, 0.5]])[1].tolist() == [1, 0.5, 0]


@pytest.mark.parametrize(
    "bounds",
    [
        {"upper": {"second": 1, "first": 3}},
        {"upper": {"second": 1}, "lower": {"first": -1}},
        {"upper": pd.Series({"second": 1, "first": 3})},
        {"upper": [3, 1]},
    ],
)
@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_bounds_meet_values_by_key(kind, bounds):
    limit = Constraint(lambda x: kind({"first": x[0], "second": x[1]}), **bounds)
    stated = Problem(lambda x: x, 0, [2, 2], constraints={"pair": limit})
    assert stated.evaluate([[2, 0], [0, 2]])[1].tolist() == [0, 1]
    rows = Rows(stated)
    assert np.hstack(rows(np.array([0.0, 2.0])))[2:].max() == 1
    assert rows.legend.constraint_names == ("pair[first]", "pair[second]")


def test_scipy_dicts_have_scipy_signs():
    constraints = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (0.25,)},
        {"type": "EQ", "fun": lambda x: x[0] + x[1] - 1, "jac": lambda x: [1, 1]},
    ]
    found = pbbjax.run(lambda x, k: k * x, 0, [1, 1], constraints=constraints, args=(2.0,))
    assert found.success and np.allclose(found.X.sum(axis=1), 1, atol=2e-6)
    assert found.X[:, 0].min() == pytest.approx(0.255, abs=0.005)


PARTS = pd.DataFrame(
    {"price": [1, 2, 4, 5], "power": [1.0, 0.5, 3.0, 9.0], "maker": ["x", "x", "y", "z"]},
    index=["s", "m", "l", "xl"],
)


def test_rows_of_a_table_are_options():
    def model(v):
        part = v["part"]
        return part["price"], -part.power * (0.1 if part.maker == "z" else 1)

    found = pbbjax.run(model, variables={"part": Choice(PARTS)})
    assert found.success and sorted(found.to_dataframe()["part"]) == ["l", "s"]


@pytest.mark.parametrize("table", [PARTS, PARTS.drop(columns="maker")])
def test_an_array_of_rows_has_columns(table):
    def model(v):
        return v["parts"]["price"].sum(), -v["parts"].power.sum()

    found = pbbjax.run(model, variables={"parts": Choice(table, shape=2)}, atol=0.1)
    assert {*map(tuple, found.F.tolist())} == {(2, -2), (5, -4), (6, -10), (9, -12), (10, -18)}


def test_assumptions_are_shown_everywhere(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(Rows, "assumptions", ("Line 3 has <one> root.",))
    (file := tmp_path / "model.py").write_text(
        "import pbbjax\n"
        "model = lambda x: {'p': x[0], 'q': 1 - x[0], 'twice': 2 * x[0]}\n"
        "limit = pbbjax.Constraint('twice', upper=1)\n"
        "problem = pbbjax.Problem(model, [0], [1], minimize=['p', 'q'], constraints=limit)\n"
    )
    paths = {kind: str(tmp_path / f"front.{kind}") for kind in ("save", "json", "csv")}
    assert main(["run", str(file), *(f"--{kind}={path}" for kind, path in paths.items())]) == 0
    assert main(["certify", str(file), paths["csv"], "--resume", paths["save"]]) == 0
    assert capsys.readouterr().out.count("Assumed: Line 3 has <one> root.") == 2
    found, written = pbbjax.load(paths["save"]), json.loads((tmp_path / "front.json").read_text())
    assert found.assumptions == tuple(written["assumptions"]) == Rows.assumptions
    assert written["outputs"] == {"twice": (2 * found.X[:, 0]).tolist()}
    assert "has &lt;one&gt; root" in found._repr_html_()
    assert content(found)["banner"]["assumptions"] == ["Assumed: Line 3 has <one> root."]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: problem(minimize=["cots"]), "Did you mean 'cost'"),
        (lambda: problem(minimize=["gain"]), "in both"),
        (lambda: problem(minimize=[], maximize=False), "name no objective"),
        (lambda: problem(minimize=True), "list of names"),
        (lambda: problem(maximize=True), "Beside minimize"),
        (lambda: problem(lambda v: (v["a"], v["b"])), "Return a dict"),
        (lambda: problem(constraints=Constraint("summ", upper=1)), "Did you mean 'sum'"),
        (lambda: problem(constraints=Constraint("kind", upper=1)), "'kind' returned str"),
        (lambda: problem(constraints=Constraint("sum", upper={"a": 1})), "have no keys"),
        (lambda: problem(constraints=Constraint(dict, upper={"c": 1})), "the keys a, b"),
        (lambda: Constraint(dict, lower=0, upper={"a": 1}), "give lower as one too"),
        (lambda: problem(constraints={"type": "eq", "fun": abs, "args": 1}), r"Write \(1,\)"),
        (lambda: Choice(PARTS.set_index("maker")), "the row 'x' twice"),
    ],
)
def test_slip(slip, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pbbjax.run(slip())
