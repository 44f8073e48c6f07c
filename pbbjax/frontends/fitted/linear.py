"""scikit-learn's linear models, and its networks."""

from typing import Any

import numpy as np

from pbbjax.frontends.fitted import links
from pbbjax.frontends.fitted.catalogue import Array, Context, Unsupported, rule

_REGRESSORS = """
    LinearRegression Ridge RidgeCV Lasso LassoCV ElasticNet ElasticNetCV Lars LarsCV LassoLars
    LassoLarsCV LassoLarsIC MultiTaskLasso MultiTaskLassoCV MultiTaskElasticNet
    MultiTaskElasticNetCV OrthogonalMatchingPursuit OrthogonalMatchingPursuitCV HuberRegressor
    QuantileRegressor TheilSenRegressor SGDRegressor PassiveAggressiveRegressor LinearSVR
"""
_LOGISTIC = "LogisticRegression LogisticRegressionCV LinearDiscriminantAnalysis"
_CLASSIFIERS = f"{_LOGISTIC} RidgeClassifier RidgeClassifierCV SGDClassifier Perceptron LinearSVC"
_ACTIVATIONS = {
    "identity": lambda z: z,
    "relu": lambda z: np.maximum(z, 0),
    "tanh": lambda z: np.tanh(z),
    "logistic": links.logistic,
    "softmax": links.softmax,
    "exp": lambda z: np.exp(z),
}


def dense(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)


@rule("predict", _REGRESSORS)
def _affine(_: Context, model: Any, X: Array) -> Array:
    return X @ dense(model.coef_).T + model.intercept_


@rule("predict", "PoissonRegressor GammaRegressor TweedieRegressor")
def _generalised(context: Context, model: Any, X: Array) -> Array:
    return links.inverse(model._base_loss.link, _affine(context, model, X))


@rule("predict", "BayesianRidge ARDRegression")
def _bayesian(context: Context, model: Any, X: Array, return_std: bool = False) -> Array:
    mean = _affine(context, model, X)
    if not return_std:
        return mean
    X = X - model.X_offset_
    if hasattr(model, "threshold_lambda"):
        X = X[:, model.lambda_ < model.threshold_lambda]
    return mean, np.sqrt(((X @ model.sigma_) * X).sum(axis=1) + 1 / model.alpha_)


@rule("predict", "PLSRegression PLSCanonical CCA")
def _partial_least_squares(context: Context, model: Any, X: Array, copy: bool = True) -> Array:
    values = _affine(context, model, X - model._x_mean)
    return values.ravel() if model._predict_1d else values


@rule("decision_function", _CLASSIFIERS)
def _scores(context: Context, model: Any, X: Array) -> Array:
    return links.squeezed(_affine(context, model, X))


@rule("predict", _CLASSIFIERS)
def _class(context: Context, model: Any, X: Array) -> Array:
    _require_one_label(model)
    return links.likeliest(model.classes_, _scores(context, model, X))


@rule("predict_proba", _LOGISTIC)
def _probabilities(context: Context, model: Any, X: Array) -> Array:
    return links.probabilities(_scores(context, model, X))


def _layers(model: Any, X: Array) -> Array:
    """The network's output before its last activation."""
    for weights, biases in zip(model.coefs_[:-1], model.intercepts_, strict=False):
        X = _ACTIVATIONS[model.activation](X @ dense(weights) + dense(biases))
    return X @ dense(model.coefs_[-1]) + dense(model.intercepts_[-1])


@rule("predict", "MLPRegressor")
def _network(_: Context, model: Any, X: Array) -> Array:
    return links.squeezed(_ACTIVATIONS[model.out_activation_](_layers(model, X)))


@rule("predict_proba", "MLPClassifier")
def _network_probabilities(context: Context, model: Any, X: Array) -> Array:
    values = _network(context, model, X)
    return links.both_classes(values) if values.ndim == 1 else values


@rule("predict", "MLPClassifier")
def _network_class(_: Context, model: Any, X: Array) -> Array:
    _require_one_label(model)
    return links.likeliest(model.classes_, _layers(model, X))


def _require_one_label(model: Any) -> None:
    if getattr(getattr(model, "_label_binarizer", None), "y_type_", "").startswith("multilabel"):
        raise Unsupported("several labels per row")
