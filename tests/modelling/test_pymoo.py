"""pymoo's problems as they are, against pymoo's own values."""

import gc
import itertools
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.single.knapsack import create_random_knapsack_problem
from pymoo_problems import shipped

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.modelling import floats, from_pymoo
from pbbjax.modelling.legend import NO_ERROR
from pbbjax.modelling.model import build

REFUSED = r"DMOP2|HE[29]b"  # they have no bounds
BROKEN = ("Clutch", "dMOP3", "FDA2_deb", "DIMP2b", "HE7b", "MultiObjectiveKnapsack")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", sorted(shipped().keys() - set(BROKEN)))
def test_each_shipped_problem_agrees_or_is_refused_clearly(name):
    theirs = shipped()[name]()
    try:
        model = build(from_pymoo.converted(theirs))
    except (TypeError, ValueError) as error:
        assert re.fullmatch(REFUSED, name), error
        assert re.search("lacks n_var, xl or xu", str(error))
        return
    x = model.inside(np.random.default_rng(0).uniform(model.lower, model.upper, (20, model.n)).T)
    if NO_ERROR in model.sources:  # as where an index may be past the end of a table
        rows = floats.at_points(model.program, Kernels(jax.devices()))(x)[model.m :]
        x = x[:, (rows[[source is NO_ERROR for source in model.sources]] <= 0).all(axis=0)]
    kind = theirs.vtype if theirs.vtype in (int, bool) else float
    out, kernels = (
        theirs.evaluate(x.T.astype(kind), return_as_dictionary=True),
        Kernels(jax.devices()),
    )
    expected = np.hstack([out[key] for key in "FGH" if key in out])
    found = floats.at_points(model.program, kernels)(x)[: model.m]
    if model.legend.constraint_names:
        found = np.r_[found, floats.at_points(model.values, kernels)(x)]
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found.T, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", BROKEN)
def test_one_that_pymoo_cannot_evaluate_fails_with_pymoos_error(name):
    theirs = shipped()[name]()
    with pytest.raises(Exception) as own:
        theirs.evaluate(((theirs.xl + theirs.xu)[None] / 2).astype(theirs.vtype or float))
    with pytest.raises(own.type, match=re.escape(str(own.value)[:20])):
        pbbjax.run(theirs)


class Mixed(ElementwiseProblem):
    def __init__(self):
        mode, count = Choice(options=["nothing", "multiply"]), Integer(bounds=(1, 3))
        super().__init__(vars={"b": Binary(), "mode": mode, "y": count, "z": Real(bounds=(1, 5))})

    def _evaluate(self, X, out):
        f = np.square(X["z"] - 2.5) - X["y"]
        if X["b"]:
            f = 100 * f
        out["F"] = 10 * f if X["mode"] == "multiply" else f


def test_mixed_variables():
    result = pbbjax.run(Mixed(), atol=1e-3)
    design = result.design(0)
    assert result.success and result.certified and result.name == "Mixed"
    assert design == {"b": True, "mode": "multiply", "y": 3, "z": pytest.approx(2.5, abs=1e-3)}
    assert Mixed().evaluate([design])[0] == pytest.approx(result.F[0])


def test_binary_variables_give_the_front_that_enumeration_does():
    theirs = create_random_knapsack_problem(12, "multi")
    theirs.C, theirs.n_obj = 250, 2
    F, G = theirs.evaluate(np.array(list(itertools.product([False, True], repeat=12))))
    F = np.unique(F[G[:, 0] <= 0], axis=0)
    front = {tuple(f) for f in F if ((f >= F).all(axis=1)).sum() == 1}
    assert set(map(tuple, pbbjax.run(theirs, atol=0.4).F)) == front and len(front) > 3


def test_integers_and_the_tolerance_on_equalities():
    class Line(Problem):
        def _evaluate(self, x, out):
            out["F"], out["H"] = [x[:, 0], -x[:, 1]], x[:, 0] - x[:, 1] + 5e-5

    theirs = Line(n_var=2, n_obj=2, n_eq_constr=1, xl=0, xu=3, vtype=int)
    result = pbbjax.run(theirs, atol=0.1)
    assert result.X.tolist() == [[i, i] for i in range(4)] and result.constraint_names == ("H",)
    assert pbbjax.run(theirs, equality_tol=1e-6).status == "infeasible"


def test_wrappers_runners_and_replaced_nans():
    def threads(f, X):
        return [f(np.array(x.tolist(), float) * float(x[0] * 0 + 1)) for x in X]

    def root(x):
        return np.sqrt(x[0]) + 1

    penalised = ConstraintsAsPenalty(get_problem("g24"), penalty=10.0)
    # The wrapper shares a __dict__ with this copy. Unless the copy is held, Python 3.13.0 empties
    # the wrapped problem at the next collection: https://github.com/python/cpython/issues/130327
    _held = penalised.__super__
    gc.collect()
    problems = [
        penalised,
        FunctionalProblem(2, [np.sum, np.prod], xl=0, xu=1, elementwise_runner=threads),
        FunctionalProblem(1, root, xl=-1, xu=1, replace_nan_values_by=-7.0),
    ]
    for theirs in problems:
        with np.errstate(invalid="ignore"):
            result = pbbjax.run(theirs, rtol=0.05)
            assert result.certified and len(result.X)
            out = theirs.evaluate(result.X, return_values_of=[*"FGH"], return_as_dictionary=True)
            np.testing.assert_allclose(result.F, out["F"], atol=1e-9)
    assert result.F[0, 0] == -7


def test_certify_and_a_study_take_one(tmp_path):
    theirs = get_problem("bnh")
    report = pbbjax.certify(theirs, [[1, 1], [0, 3.5]], rtol=0.05)
    assert report.feasible.tolist() == [True, False] and report.F[0] == pytest.approx([8, 32])
    (row,) = pbbjax.Study([theirs], tolerances=[0.05]).run(tmp_path)
    assert (row["problem"], row["status"]) == ("BNH", "converged")


def test_a_small_run_imports_neither_pymoo_nor_our_own_extras():
    own = [
        "study",
        "problems",
        "results.explorer",
        "results.storage",
        "search.paper",
        "forms.operations",
    ]
    unused = {"pymoo", *(f"pbbjax.{name}" for name in own)}
    code = f"import sys, pbbjax; pbbjax.run(abs, [0], [1]); assert not {unused} & {{*sys.modules}}"
    code += "; assert all(getattr(pbbjax, name) and name in dir(pbbjax) for name in pbbjax.__all__)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
