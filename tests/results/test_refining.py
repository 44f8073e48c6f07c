"""Limits by name, `refine`, and changed copies of a problem, against closed forms."""

import math
import pickle
from collections import namedtuple

import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Choice, Constraint, Integer, Problem, Real

METALS = {
    "steel": {"density": 7.8, "young": 2.1},
    "aluminium": {"density": 2.7, "young": 0.7},
    "brass": {"density": 8.5, "young": 1.0},
}


def plate(v):
    width, depth, metal = v["width"], v["depth"], v["metal"]
    return {
        "mass": metal["density"] * width * depth,
        "stiffness": metal["young"] * width * depth**3,
        "aspect": depth / width,
        "sides": np.array([width, depth]),
        "look": "deep" if depth > 3 else "flat",
    }


PLATES = Problem(
    plate,
    variables={"width": Real(1, 4), "depth": Real(1, 6), "metal": Choice(METALS)},
    minimize=["mass"],
    maximize=["stiffness"],
    constraints={"tipping": Constraint("aspect", upper=3)},
)


def least_mass(metal, stiffness, aspect=3):
    width = (stiffness / (METALS[metal]["young"] * aspect**3)) ** 0.25
    return METALS[metal]["density"] * aspect * width**2


@pytest.fixture(scope="module")
def front():
    return pbbjax.run(PLATES, rtol=0.02)


@pytest.mark.parametrize(
    ("within", "metal", "aspect"),
    [
        ({}, "aluminium", 3),
        ({"metal": "brass"}, "brass", 3),  # no design on the front is
        ({"metal": ["brass", "steel"]}, "steel", 3),  # the best lies between these two
        ({"tipping": (None, 2)}, "aluminium", 2),
        ({"aspect": (1, 2.5), "metal": "steel"}, "steel", 2.5),
    ],
)
def test_refine_proves_the_best(front, within, metal, aspect):
    best = front.refine("mass", within={"stiffness": 200} | within, atol=1e-5)
    assert best.success and best.objective_names == ("mass",)
    assert 0 <= best.F[0, 0] - least_mass(metal, 200, aspect) <= best.gap[0] <= 1e-5
    assert best.design(0)["metal"] == metal and best.outputs["stiffness"][0] >= 200 - 1e-9
    values, violation = PLATES.evaluate(best.X)  # a choice keeps its index
    assert values[0, 0] == pytest.approx(best.F[0, 0]) and violation[0] < 1e-12


def test_ranges_of_variables_and_arrays_and_a_maximised_objective(front):
    best = front.refine("stiffness", within={"width": (None, 3), "sides[1]": (2, 5)})
    assert best.F[0, 0] == pytest.approx(2.1 * 3 * 125, abs=best.gap[0])
    assert best.tolerance[0] == pytest.approx(front.tolerance[1] / 100)
    assert "most stiffness with width at most 3 and sides[1] from 2 to 5" in str(best)
    square = front.refine(1, within={"sides": (None, 2)}, rtol=1e-6)
    assert square.F[0, 0] == pytest.approx(2.1 * 16, abs=1e-6 * np.ptp(front.F[:, 1]))


def test_limits_that_cannot_be_met_are_a_conflict(front):
    best = front.refine("mass", within={"stiffness": 200, "mass": 10})
    assert best.status == "infeasible" and {"stiffness", "mass"} <= set(best.conflict)


Pair = namedtuple("Pair", ["near", "far"])


@pytest.mark.parametrize(
    "model",
    [
        lambda x: (x[0], (math.sqrt(x[0] - 1) - 2) ** 2),
        lambda x: jnp.array([x[0], (jnp.sqrt(x[0] - 1) - 2) ** 2]),
        lambda x: np.array([x[0], (np.sqrt(x[0] - 1) - 2) ** 2]),
        lambda x: Pair(x[0], (np.sqrt(x[0] - 1) - 2) ** 2),
    ],
)
def test_a_model_without_a_dict_whose_other_objective_has_a_domain(model):
    front = pbbjax.run(model, 0, 9, max_iterations=2)
    assert front.refine(0, atol=1e-4).F[0, 0] == pytest.approx(1, abs=1e-4)
    best = front.refine("f0", within=[None, 1], atol=1e-6)
    assert best.F[0, 0] == pytest.approx(2, abs=1e-6)
    assert best.outputs["f1"] == pytest.approx([1], abs=1e-5)


def test_the_limits_of_the_first_run_stay_unless_they_are_renewed():
    limit = Constraint("far", upper=20)
    front = pbbjax.run(lambda x: Pair(x[0], 9 - x[0]), 0, 9, within=[None, 5], constraints=limit)
    assert front.refine(0).F[0, 0] == pytest.approx(4, abs=1e-3)
    assert front.refine(0, within={1: 7}).F[0, 0] == pytest.approx(2, abs=1e-3)


def test_a_loaded_result_needs_its_problem(front, tmp_path):
    front.save(tmp_path / "front.npz")
    loaded = pbbjax.load(tmp_path / "front.npz")
    assert loaded.best("mass", within={"metal": "steel"}) == front.best(0, {"metal": ["steel"]})
    with pytest.raises(ValueError, match="problem=problem"):
        loaded.refine("mass")
    with pytest.raises(ValueError, match="problem that was solved"):
        loaded.refine("mass", problem=pbbjax.problems.get("tanaka"))
    best = loaded.refine("mass", {"metal": ["steel", "brass"]}, problem=PLATES)
    assert pickle.loads(pickle.dumps(best)).problem.evaluate(best.X)[0][0] == pytest.approx([7.8])


def test_best_takes_any_column(front):
    table = front.to_dataframe(constraints=True)
    for within, query in [
        ({"metal": "steel"}, "metal == 'steel'"),
        ({"look": "deep", "width": (1.5, None)}, "look == 'deep' and width >= 1.5"),
        ({"tipping": [0, 2], "stiffness": (300, 900)}, "tipping <= 2 and 300 <= stiffness <= 900"),
        ({"sides": (2, None), "mass": None}, "width >= 2 and depth >= 2"),
    ]:
        assert front.best("mass", within) == table.query(query)["mass"].idxmin()
    assert front.by_weights({"stiffness": 1, "mass": 3}) == front.by_weights([3, 1])


def test_numbers_as_labels_and_whole_numbers():
    variables = {"wall": Choice([6, 2, 4, 3]), "count": Integer(1, 3)}
    front = pbbjax.run(
        lambda v: (v["wall"] + v["count"] / 4, -v["wall"] - v["count"] / 4),
        variables=variables,
        atol=0.01,
    )
    for within, design in [
        ({"wall": (2.5, 5), "count": 2}, {"wall": 3, "count": 2}),
        ({"wall": [6, 4], "count": (1.5, None)}, {"wall": 4, "count": 2}),
    ]:
        assert front.design(front.best(0, within)) == front.refine(0, within).design(0) == design


@pytest.mark.parametrize(
    ("within", "match"),
    [
        ({"wdth": (1, 2)}, "Did you mean 'width'"),
        ({"width": 2}, r"a pair \(low, high\)"),
        ({"width": (3, 2)}, "swapped"),
        ({"metal": "stel"}, "Did you mean 'steel'"),
        ({"metal": []}, "leaves none"),
        ({"width": (5, 6)}, "bounds do not allow"),
        ({"tipping": (4, 5)}, "keeps it at most 3"),
        ({"look": "deep"}, "is text"),
    ],
)
def test_limits_that_make_no_sense(front, within, match):
    with pytest.raises(ValueError, match=match):
        front.refine("mass", within)


def test_what_best_and_refine_cannot_do(front):
    with pytest.raises(ValueError, match=r"No row has metal 'brass'.* use refine"):
        front.best("mass", {"metal": "brass"})
    with pytest.raises(TypeError, match="constrain"):
        front.refine("mass", constraints=Constraint("aspect", upper=2))


def test_fix_and_constrain():
    thin = {"thin": Constraint(lambda v: v["depth"], upper=4)}
    result = pbbjax.run(PLATES.fix({"metal": "brass", "width": 2}).constrain(thin))
    assert result.constraint_names == ("tipping", "thin") and (result.X[:, 2] == 2).all()
    assert result.F[[0, -1], 0] == pytest.approx([17, 68], rel=0.01)
    assert len(PLATES.constraints) == 1 and PLATES.lower.tolist() == [1, 1, 0]
    with pytest.raises(ValueError, match="already has a constraint 'tipping'"):
        PLATES.constrain({"tipping": Constraint("aspect", upper=2)})


def test_fix_takes_arrays_entries_and_flat_variables():
    variables = {"n": Integer(0, 5, 2), "kind": Choice(["a", "b", "c"], 2)}
    problem = Problem(sum, variables=variables)
    fixed = problem.fix({"n": 3, "kind[1]": "b"})
    assert (fixed.lower.tolist(), fixed.upper.tolist()) == ([3, 3, 0, 1], [3, 3, 2, 1])
    assert problem.fix({"kind": ["c", "a"]}).upper.tolist() == [5, 5, 2, 0]
    assert Problem(sum, 0, [1, 1]).fix({"x1": 0.5}).lower.tolist() == [0, 0.5]
    for values, match in [
        ({"m": 1}, "no variable: 'm'"),
        ({"n": 1.5}, "whole"),
        ({"n": [1, 2, 3]}, "shape"),
        ({"n[0]": 6}, "bounds"),
        ({"kind": "d"}, "options"),
    ]:
        with pytest.raises(ValueError, match=match):
            problem.fix(values)


def test_violations_by_name():
    limits = {
        "step": Constraint(lambda x: x[1:] - x[:-1], -1, 1),
        "x0": Constraint(lambda x: np.log(x[0]), 0, 0),
    }
    problem = Problem(lambda x: np.sqrt(x[2]), 0, [4] * 3, constraints=limits, integers=[1])
    assert problem.violations([1 + 1e-8, 1, 2]) == {}
    assert problem.violations([1, 3.25, 3]) == {"step[0]": 1.25, "x1": 0.25}
    lost = {"x0": np.inf, "x0 (bound)": 0.5, "x2": 1, "objectives": np.inf}
    assert problem.violations({"x0": -0.5, "x1": 0, "x2": -1}) == lost
    with pytest.raises(ValueError, match="one design"):
        problem.violations(np.ones((2, 3)))


def test_certify_names_what_a_point_violates(front):
    designs = [front.design(0), {"width": 1, "depth": 5, "metal": "steel"}]
    assert pbbjax.certify(PLATES, designs, resume=front).violations == [{}, {"tipping": 2}]


def test_run_warns_of_the_constraints_that_it_drops():
    thin = Constraint(lambda v: v["depth"], upper=4)
    with pytest.warns(UserWarning, match="without tipping.*constrain") as caught:
        pbbjax.run(PLATES, constraints=thin, max_iterations=0)
    assert caught[0].filename == __file__
    for kept in ([*PLATES.constraints, thin], {"tipping": thin}, ()):
        pbbjax.run(PLATES, constraints=kept, max_iterations=0)
