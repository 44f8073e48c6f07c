"""Evolution runs any Python function, and says that nothing is proved."""

import math

import numpy as np
import pytest

import pbbjax

SMALL = {"nsga2": pbbjax.NSGA2(population=24), "moead": pbbjax.MOEAD(population=24)}


def simulator(x):
    return math.pow(x[0], 2), math.pow(x[0] - 2, 2)


def run(fun, method="nsga2", generations=20, **options):
    return pbbjax.run(fun, [-5], [5], method=SMALL[method], max_iterations=generations, **options)


@pytest.mark.parametrize("method", SMALL)
def test_it_is_searched_as_its_formula_would_be_with_one_call_for_each_point(method):
    calls, limit = [], {"left": pbbjax.Constraint(lambda x: x[0], upper=1.5)}
    result = run(lambda x: calls.append(x) or simulator(x), method, constraints=limit)
    traced = run(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), method, constraints=limit)
    np.testing.assert_allclose(result.F, traced.F, atol=1e-9)
    assert (result.G == result.X).all() and len(result.X) > 10 and result.X.max() <= 1.5
    assert not result.certified and np.isinf(result.gap).all() and "black box" in result.message
    assert result.stats.evaluations == 21 * 24 <= len(calls) <= result.stats.evaluations + 8


def test_it_gets_plain_values_and_takes_every_option():
    def f(v, price):
        assert list(map(type, v.values())) == [np.float64, int, str] and price == 2
        cost = price * v["stages"] + len(v["paint"]) + v["size"]
        return {"cost": cost, "yield": float(sum(v["size"] for _ in range(v["stages"])))}

    variables = {"size": pbbjax.Real(0, 1), "stages": pbbjax.Integer(1, 4)}
    variables["paint"] = pbbjax.Choice(["green", "red"])
    options = {"maximize": ["yield"], "within": {"cost": 10}, "args": (2,), "max_iterations": 20}
    result = pbbjax.run(f, variables=variables, method=SMALL["nsga2"], **options)
    best = result.design(result.best("yield"))
    assert (best["stages"], best["paint"]) == (3, "red") and result.F[:, 0].max() <= 10
    np.testing.assert_array_equal(result.problem.evaluate(result.X)[0], result.F)


def test_a_function_that_only_seems_to_trace_is_called():
    def guarded(x):
        try:
            return simulator(x)
        except Exception:
            return 1e9, 1e9

    noise = np.random.default_rng(0)
    assert run(guarded).F.max() < 5
    noisy = run(lambda x: (x[0] + noise.random(), -x[0]))
    assert np.ptp(noisy.F.sum(axis=1)) > 0.01 and "black box" in noisy.message


def test_it_resumes_as_an_unbroken_run_unless_it_has_changed(tmp_path):
    run(simulator, generations=5, checkpoint=tmp_path / "run.npz")
    np.testing.assert_array_equal(run(simulator, resume=tmp_path / "run.npz").X, run(simulator).X)
    with pytest.raises(ValueError, match="another problem"):
        run(lambda x: simulator(x + 1), resume=tmp_path / "run.npz")


def test_nan_is_infeasible_and_an_error_says_where():
    assert run(lambda x: simulator(x) if x[0] > 1 else (math.nan, 0)).X.min() > 1
    with pytest.raises(ValueError, match=r"math domain|expected a nonneg") as caught:
        run(lambda x: (math.sqrt(x[0] + 4), 0))
    assert "at x0 = -4." in caught.value.__notes__[0]


def test_ctrl_c_within_the_function_keeps_the_last_generation():
    calls = []

    def interrupted(x):
        if len(calls) > 100:
            raise KeyboardInterrupt
        return calls.append(x) or simulator(x)

    result = run(interrupted)
    assert result.status == "stopped" and len(result.X) and result.stats.iterations == 3


@pytest.mark.parametrize("method", ["auto", "bb", "pbb-moead"])
def test_a_proving_method_names_the_two_that_run_it(method):
    with pytest.raises(TypeError, match=r"test_black_box.py, line.*nsga2.*moead"):
        pbbjax.run(lambda x: math.nextafter(x[0], 1), [-5], [5], method=method)
