"""Small fitted models of every kind that is followed: by name, a function of a table of rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn import (
    compose,
    cross_decomposition,
    decomposition,
    discriminant_analysis,
    ensemble,
    feature_selection,
    impute,
    linear_model,
    multioutput,
    pipeline,
    preprocessing,
    svm,
    tree,
)
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline

LOWER, UPPER = [0.5, -2, 0], [3, 2, 3]  # the last is whole
_rng = np.random.default_rng(0)
X = pd.DataFrame({"a": _rng.uniform(0.5, 3, 60), "b": _rng.uniform(-2, 2, 60)})
X["c"] = _rng.integers(0, 4, 60).astype(float)
y = np.exp(0.3 * X.a + 0.5 * np.sin(X.b) + 0.6 * (X.c == 2)).to_numpy()
TWO = np.c_[y, X.a * X.b]
FLAG, GRADE = (y > np.median(y)) * 5, np.digitize(y, np.quantile(y, [0.3, 0.7]))
HOLES = X.mask(_rng.random(X.shape) < 0.15)
FEW = {"n_estimators": 4, "random_state": 0}
SMALL = {"max_iter": 4, "min_samples_leaf": 3}
NETWORK = {"hidden_layer_sizes": (4, 3), "max_iter": 5, "random_state": 0}
Ridge, Scaler = linear_model.Ridge, preprocessing.StandardScaler


class Ratio(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        self.fitted_ = True
        return self

    def transform(self, X):
        return X.assign(ratio=X["b"] / X["a"])


class Shifted(Ridge):
    def predict(self, X):
        return super().predict(X) + 1


def fitted(model, target=y, method="predict", rows=X, **options):
    return lambda: (getattr(model.fit(rows, target), method), options)


def piped(*steps, **options):
    return fitted(make_pipeline(*steps, Ridge()), **options)


def process(kernel, target=y, **settings):
    model = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None, **settings)
    return fitted(model, target[:8], rows=X[:8], return_std=True)


def columns(**settings):
    hot = preprocessing.OneHotEncoder(drop="first", sparse_output="sparse_threshold" in settings)
    steps = [("hot", hot, ["c"]), ("scaled", Scaler(), [1])]
    return compose.ColumnTransformer(steps, remainder="passthrough", **settings)


def other(package, name, target=y, method="predict", rows=X, before=(), fit=None, **settings):
    def make():
        quiet = {"verbose": -1, "min_child_samples": 3} if package == "lightgbm" else {}
        model = getattr(pytest.importorskip(package), name)(**FEW | quiet | settings, n_jobs=1)
        model = make_pipeline(*before, model) if before else model
        return getattr(model.fit(rows, target, **fit or {}), method), {}

    return make


SMOOTH = {
    "ridge": fitted(Ridge(), TWO),
    "lasso": fitted(linear_model.Lasso(0.01)),
    "sgd": fitted(linear_model.SGDRegressor()),
    "gamma": fitted(linear_model.GammaRegressor()),
    "bayesian": fitted(linear_model.BayesianRidge(), return_std=True),
    "ard": fitted(linear_model.ARDRegression(), return_std=True),
    "ransac": fitted(linear_model.RANSACRegressor(random_state=0)),
    "pls": fitted(cross_decomposition.PLSRegression(2)),
    "pls scores": fitted(cross_decomposition.PLSRegression(2), method="transform"),
    "logistic": fitted(linear_model.LogisticRegression(), FLAG, "predict_proba"),
    "softmax": fitted(linear_model.LogisticRegression(), GRADE, "predict_proba"),
    "logistic class": fitted(linear_model.LogisticRegression(), GRADE),
    "ridge class": fitted(linear_model.RidgeClassifier(), FLAG),
    "lda": fitted(discriminant_analysis.LinearDiscriminantAnalysis(), GRADE, "predict_proba"),
    "polynomial": piped(Scaler(), "passthrough", preprocessing.PolynomialFeatures(3)),
    "scalers": piped(
        preprocessing.MinMaxScaler(clip=True),
        preprocessing.RobustScaler(),
        preprocessing.MaxAbsScaler(),
        Scaler(with_mean=False),
    ),
    "pca": piped(decomposition.PCA(2, whiten=True), decomposition.TruncatedSVD(1)),
    "back": fitted(
        make_pipeline(preprocessing.MinMaxScaler(), Scaler(), decomposition.PCA(whiten=True)),
        method="inverse_transform",
        rows=X.to_numpy(),
    ),
    "powers": piped(preprocessing.PowerTransformer(), feature_selection.SelectKBest(k=2)),
    "imputer": piped(impute.SimpleImputer(), rows=HOLES),
    "columns": piped(columns(transformer_weights={"scaled": 2})),
    "tables": fitted(
        make_pipeline(Scaler(), columns(), Ridge())
        .set_output(transform="pandas")
        .set_params(columntransformer__hot="drop")
    ),
    "union": piped(pipeline.make_union(Scaler(), decomposition.PCA(1))),
    "own step": piped(Ratio(), Scaler()),
    "own subclass": fitted(Shifted()),
    "log target": fitted(compose.TransformedTargetRegressor(func=np.log, inverse_func=np.exp)),
    **{
        method: fitted(
            compose.TransformedTargetRegressor(transformer=preprocessing.PowerTransformer(method))
        )
        for method in ("box-cox", "yeo-johnson")
    },
    "outputs": fitted(multioutput.MultiOutputRegressor(svm.SVR()), TWO),
    "search": fitted(GridSearchCV(Ridge(), {"alpha": [0.1, 1]}, cv=2)),
    "voting": fitted(ensemble.VotingRegressor([("r", Ridge()), ("s", svm.SVR())], weights=[1, 3])),
    "stacking": fitted(ensemble.StackingRegressor([("r", Ridge())], cv=2, passthrough=True)),
    "bagging": fitted(ensemble.BaggingRegressor(Ridge(), max_features=2, **FEW)),
    **{
        name: fitted(MLPRegressor(activation=name, **NETWORK), TWO if name == "tanh" else y)
        for name in ("relu", "tanh", "logistic", "identity")
    },
    "network shares": fitted(MLPClassifier(**NETWORK), FLAG, "predict_proba"),
    "network class": fitted(MLPClassifier(**NETWORK), GRADE),
    **{f"svr {name}": fitted(svm.NuSVR(kernel=name)) for name in ("linear", "poly", "sigmoid")},
    "svc": fitted(svm.SVC(), FLAG, "decision_function"),
    "svc class": fitted(svm.SVC(), FLAG),
    "inlier": fitted(svm.OneClassSVM()),
    **{f"kernel {name}": fitted(KernelRidge(kernel=name), TWO) for name in ("rbf", "laplacian")},
    "rbf": process(2 * kernels.RBF([1, 2, 3]) + kernels.WhiteKernel(0.1), TWO, normalize_y=True),
    **{f"matern {nu}": process(kernels.Matern(nu=nu)) for nu in (0.5, 1.5, 2.5)},
    "quadratic": process(kernels.RationalQuadratic(2, 0.7) * kernels.DotProduct() ** 2),
    "periodic": process(kernels.ExpSineSquared(2, 50)),
}
Boosting, Binned = ensemble.GradientBoostingClassifier, ensemble.HistGradientBoostingRegressor
TREES = {
    "tree": fitted(tree.DecisionTreeRegressor(), TWO),
    "forest": fitted(ensemble.RandomForestRegressor(**FEW), rows=HOLES),
    "extra": fitted(ensemble.ExtraTreesClassifier(**FEW), GRADE, "predict_proba"),
    "tree class": fitted(tree.DecisionTreeClassifier(), FLAG),
    "boosting": fitted(ensemble.GradientBoostingRegressor(loss="huber", **FEW)),
    "scaled": fitted(
        make_pipeline(Scaler(), preprocessing.MinMaxScaler(), tree.ExtraTreeRegressor())
    ),
    "boosted shares": fitted(Boosting(**FEW), GRADE, "predict_proba"),
    "exponential": fitted(Boosting(loss="exponential", **FEW), FLAG, "predict_proba"),
    "boosted class": fitted(Boosting(**FEW), FLAG),
    "binned": fitted(Binned(loss="poisson", **SMALL), rows=HOLES),
    "categories": fitted(Binned(categorical_features=["c"], **SMALL)),
    "binned shares": fitted(
        ensemble.HistGradientBoostingClassifier(**SMALL), FLAG, "predict_proba"
    ),
    "lightgbm": other("lightgbm", "LGBMRegressor", rows=HOLES, reg_sqrt=True),
    "lightgbm zeros": other("lightgbm", "LGBMRegressor", zero_as_missing=True, objective="gamma"),
    "lightgbm forest": other(
        "lightgbm", "LGBMRegressor", boosting_type="rf", subsample=0.7, subsample_freq=1
    ),
    "lightgbm categories": other(
        "lightgbm", "LGBMRegressor", fit={"categorical_feature": ["c"]}, min_data_per_group=1
    ),
    "lightgbm shares": other("lightgbm", "LGBMClassifier", FLAG, "predict_proba", sigmoid=0.7),
    "lightgbm class": other("lightgbm", "LGBMClassifier", GRADE),
    "xgboost": other("xgboost", "XGBRegressor", TWO, rows=HOLES),
    "xgboost missing": other("xgboost", "XGBRFRegressor", missing=2.0, objective="reg:gamma"),
    "xgboost sparse": other("xgboost", "XGBRegressor", before=[columns(sparse_threshold=1)]),
    "xgboost shares": other("xgboost", "XGBClassifier", GRADE // 2, "predict_proba"),
    "xgboost softmax": other("xgboost", "XGBClassifier", GRADE, "predict_proba"),
    "xgboost class": other("xgboost", "XGBClassifier", GRADE),
}
