"""Fitted models, held against their libraries' own calls."""

import itertools
import subprocess
import sys
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from frontends.fitted_models import FLAG, LOWER, SMOOTH, TREES, UPPER, X, y
from sklearn import compose, ensemble, neighbors, preprocessing, svm, tree
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

import pbbjax
from pbbjax import Choice, Constraint, Integer, Problem, Real, rounding
from pbbjax.batching import Kernels
from pbbjax.modelling import floats
from pbbjax.modelling.model import build

VARIABLES = {"a": Real(LOWER[0], UPPER[0]), "b": Real(LOWER[1], UPPER[1]), "c": Integer(0, 3)}


def traced(function, variables=VARIABLES):
    """The model whose constraint's values are those of `function`."""
    limit = Constraint(lambda v: np.ravel(function(v)), upper=0)
    return build(Problem(lambda v: v["a"], variables=variables, constraints=limit))


def values(model, points):
    return floats.at_points(model.values, Kernels(jax.local_devices()[:1]))(points.T).T


def sample(count=20):
    points = np.random.default_rng(1).uniform(LOWER, UPPER, (count, 3))
    points[:, 2] = points[:, 2].round()
    return points


def beside(thresholds):
    """Points on each threshold of a real variable, and on the next float."""
    points = sample(2 * len(thresholds))
    for point, ((j, last), above) in zip(
        points, itertools.product(thresholds, (0, 1)), strict=True
    ):
        point[j] = (np.nextafter(last, np.inf) if above else last) if j < 2 else point[j]
    return points


@pytest.mark.parametrize("name", [*SMOOTH, *TREES])
def test_the_graph_is_the_librarys_function(name):
    with warnings.catch_warnings(action="ignore"):  # of too short a fit
        method, options = (SMOOTH | TREES)[name]()
    model = traced(lambda v: method(pd.DataFrame([v]), **options))
    points = np.r_[sample(), beside(model.thresholds)]
    expected = method(pd.DataFrame(points, columns=X.columns), **options)
    expected = np.column_stack(expected if isinstance(expected, tuple) else [expected])
    precision = 1e-5 if name.startswith("xgboost") else 1e-10
    assert np.allclose(values(model, points), expected, rtol=precision, atol=precision)
    assert bool(model.thresholds) == (name in TREES) and np.ptp(expected, axis=0).any()


def test_the_last_float_before_a_threshold_of_32_bits():
    singles = np.random.default_rng(0).normal(size=50).astype(np.float32).astype(float)
    limits = np.r_[singles, singles * (1 + 1e-9), 0, 1, -1, 2.0**-149, 1e-50]
    for strictly, test in ((False, np.less_equal), (True, np.less)):
        last = rounding.last_single(limits, strictly)
        assert test(last.astype(np.float32), limits).all()
        assert not test(np.nextafter(last, np.inf).astype(np.float32), limits).any()


def test_an_undefined_feature_goes_where_the_library_sends_it():
    rows = X.b.mask(y > 2).to_numpy()[:, None]
    forest = ensemble.RandomForestRegressor(3, random_state=0).fit(rows, y)
    model, points = traced(lambda v: forest.predict([[np.sqrt(v["b"])]])), sample()
    with np.errstate(invalid="ignore"):
        assert np.allclose(values(model, points)[:, 0], forest.predict(np.sqrt(points[:, [1]])))


def test_the_front_of_two_ensembles_is_that_of_their_cells():
    rows = X[["a", "b"]].to_numpy()
    first, second = (
        ensemble.GradientBoostingRegressor(n_estimators=15, random_state=0).fit(rows, target)
        for target in (y, X.a + 0.3 * X.b**2)
    )

    def figures(x):
        return {"yield": first.predict([x])[0], "cost": second.predict(x.reshape(1, -1))[0]}

    result = pbbjax.run(figures, LOWER[:2], UPPER[:2], maximize=["yield"], atol=1e-6)
    cells = np.array(list(itertools.product(*rows.T)))  # every cell holds one of these
    truth, found = np.c_[-first.predict(cells), second.predict(cells)], result.F * [-1, 1]
    assert result.success and result.assumptions == ()
    assert (found[:, None] - truth).max(axis=2).min(axis=0).max() <= 1e-6
    assert np.allclose(result.F, [list(figures(x).values()) for x in result.X], rtol=1e-12)


def test_text_is_encoded():
    table = X.assign(c=np.array(["raw", "cast", "drawn", "forged"])[X.c.astype(int)])
    steps = compose.make_column_transformer(
        (preprocessing.OneHotEncoder(), ["c"]), (preprocessing.StandardScaler(), ["b", "a"])
    )
    fit = make_pipeline(steps, Ridge()).fit(table, y)
    labels, points = ["raw", "cast", "drawn", "forged"], sample()
    model = traced(lambda v: fit.predict(pd.DataFrame([v])), VARIABLES | {"c": Choice(labels)})
    designs = pd.DataFrame(points, columns=X.columns).assign(
        c=[labels[int(i)] for i in points[:, 2]]
    )
    assert np.allclose(values(model, points)[:, 0], fit.predict(designs))


@pytest.mark.parametrize("way", ["dummies", "category"])
def test_text_is_prepared_by_pandas(way):
    labels, points = np.array(["raw", "cast", "drawn", "forged"]), sample()
    table = X.assign(c=labels[X.c.astype(int)])
    names, fit = pd.get_dummies(table).columns, Ridge()
    if way == "category":
        fit = pytest.importorskip("lightgbm").LGBMRegressor(
            n_estimators=4, min_child_samples=3, min_data_per_group=1, verbose=-1, n_jobs=1
        )

    def prepared(rows):
        if way == "category":
            return rows.astype({"c": "category"})
        return pd.get_dummies(rows).reindex(columns=names, fill_value=0)

    fit.fit(prepared(table), y)
    variables = VARIABLES | {"c": Choice(labels.tolist())}
    model = traced(lambda v: fit.predict(prepared(pd.DataFrame([v]))), variables)
    designs = pd.DataFrame(points, columns=X.columns).assign(c=labels[points[:, 2].astype(int)])
    assert np.allclose(values(model, points)[:, 0], fit.predict(prepared(designs)))


@pytest.mark.parametrize("package", ["lightgbm", "xgboost"])
def test_boosters_are_proved(package):
    library, rows = pytest.importorskip(package), X.to_numpy()
    wrap = library.DMatrix if package == "xgboost" else np.array
    data = library.DMatrix(rows, y) if package == "xgboost" else library.Dataset(rows, y)
    quiet = {"verbosity": 0} if package == "xgboost" else {"verbose": -1, "min_data_in_leaf": 3}
    booster = library.train(quiet | {"nthread": 1}, data, 10)

    def figures(x):
        return -booster.predict(wrap(x[None]))[0], x[0] + 0.1 * x[2]

    result = pbbjax.run(figures, LOWER, UPPER, integers=[2])
    truth = np.array([figures(x) for x in sample(100)])
    assert result.success and np.allclose(result.F, [figures(x) for x in result.X], rtol=1e-5)
    assert (result.F[:, None] - result.gap - truth).max(axis=2).min(axis=0).max() <= 0


class Doubled(Ridge):
    def _decision_function(self, X):
        return 2 * super()._decision_function(X)


@pytest.mark.parametrize(
    ("model", "target", "message"),
    [
        (neighbors.KNeighborsRegressor(), y, "KNeighborsRegressor.predict"),
        (make_pipeline(preprocessing.QuantileTransformer(n_quantiles=9), Ridge()), y, "Quantile"),
        (Doubled(), y, "Ridge that overrides _decision_function"),
        (svm.SVC(), X.c, "SVC with more than two classes"),
        (LogisticRegression(), np.where(FLAG, "yes", "no"), "classes that are text"),
    ],
)
def test_what_is_not_followed_is_named(model, target, message):
    model.fit(X, target)
    with pytest.raises(TypeError, match=f"{message}.*test_fitted.py, line"):
        traced(lambda v: 1.0 * (model.predict(pd.DataFrame([v])) == 1))


def test_columns_in_another_order_are_an_error():
    model = tree.DecisionTreeRegressor().fit(X[["b", "a", "c"]], y)
    with pytest.raises(ValueError, match="same order"):
        traced(lambda v: model.predict(pd.DataFrame([v])))


def test_no_library_is_imported():
    check = "import pbbjax, sys; assert not {'sklearn', 'lightgbm', 'xgboost'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_a_forest_can_be_called_while_a_run_filters_warnings():
    rows = X[["a", "b"]].to_numpy()
    forest = ensemble.RandomForestRegressor(2, max_depth=2, random_state=0).fit(rows, y)
    result = pbbjax.run(lambda x: forest.predict([x])[0], LOWER[:2], UPPER[:2], max_iterations=1)
    assert result.certified and np.allclose(result.F[:, 0], forest.predict(result.X))
