"""scikit-learn's models that are made of other models."""

from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.fitted import links
from pbbjax.frontends.fitted.catalogue import Array, Context, Sparse, Takes, rule

_METHODS = ("predict", "predict_proba", "decision_function", "transform")
_WRAPPERS = {  # and the attribute that holds the model
    "GridSearchCV RandomizedSearchCV": "best_estimator_",
    "HalvingGridSearchCV HalvingRandomSearchCV": "best_estimator_",
    "RANSACRegressor": "estimator_",
}


def _wrapped(method: str, inner: str, context: Context, model: Any, X: Any) -> Any:
    return context.call(getattr(getattr(model, inner), method), X)


def _steps(pipeline: Any) -> list[Any]:
    return [step for _, step in pipeline.steps if not isinstance(step, str | None)]


def _piped(method: str, context: Context, model: Any, X: Any, **options: Any) -> Any:
    *first, last = _steps(model)
    for step in first:
        X = context.call(step.transform, X)
    return context.call(getattr(last, method), X, **options)


for _method in _METHODS:
    rule(_method, "Pipeline", takes=Takes.ANYTHING)(partial(_piped, _method))
    for _classes, _inner in _WRAPPERS.items():
        rule(_method, _classes, takes=Takes.ANYTHING)(partial(_wrapped, _method, _inner))


@rule("inverse_transform", "Pipeline", takes=Takes.ANYTHING)
def _piped_back(context: Context, model: Any, X: Any) -> Any:
    for step in reversed(_steps(model)):
        X = context.call(step.inverse_transform, X)
    return X


@rule("transform", "FunctionTransformer", takes=Takes.ANYTHING)
def _applied(context: Context, model: Any, X: Any) -> Any:
    X = context.numbers(X) if model.validate else X
    return X if model.func is None else context.call(model.func, X, **model.kw_args or {})


@rule("inverse_transform", "FunctionTransformer", takes=Takes.ANYTHING)
def _undone(context: Context, model: Any, X: Any) -> Any:
    X, inverse = context.numbers(X) if model.validate else X, model.inverse_func
    return X if inverse is None else context.call(inverse, X, **model.inv_kw_args or {})


@rule("transform", "ColumnTransformer", takes=Takes.ANYTHING)
def _by_columns(context: Context, model: Any, X: Any) -> Any:
    """A table's columns are found by name, if the model was fitted on one."""
    by_name, parts = hasattr(X, "iloc") and hasattr(model, "feature_names_in_"), []
    for name, step, given in model.transformers_:
        places = model._transformer_to_input_indices[name]
        if (isinstance(step, str) and step == "drop") or not len(places):
            continue
        places = places[0] if np.isscalar(given) else list(places)
        if by_name:
            part = X.loc[:, model.feature_names_in_[places]]
        else:
            part = X.iloc[:, places] if hasattr(X, "iloc") else context.cells(X)[:, places]
        parts.append(_weighted(context, model, name, step, part))
    joined = np.concatenate([context.cells(part) for part in parts], axis=1)
    return Sparse(context.numbers(joined)) if model.sparse_output_ else joined


@rule("transform", "FeatureUnion", takes=Takes.ANYTHING)
def _united(context: Context, model: Any, X: Any) -> Any:
    steps = [(name, step) for name, step in model.transformer_list if step != "drop"]
    parts = [_weighted(context, model, name, step, X) for name, step in steps]
    joined = np.concatenate([context.numbers(part) for part in parts], axis=1)
    return Sparse(joined) if any(isinstance(part, Sparse) for part in parts) else joined


def _weighted(context: Context, model: Any, name: str, step: Any, X: Any) -> Any:
    part = X if isinstance(step, str) else context.call(step.transform, X)
    if (weight := (model.transformer_weights or {}).get(name)) is None:
        return part
    weighted = context.numbers(part) * weight
    return Sparse(weighted) if isinstance(part, Sparse) else weighted


@rule("predict", "TransformedTargetRegressor", takes=Takes.ANYTHING)
def _in_own_units(context: Context, model: Any, X: Any) -> Array:
    values = context.numbers(context.call(model.regressor_.predict, X))
    values = context.call(model.transformer_.inverse_transform, values.reshape(len(values), -1))
    return links.squeezed(context.numbers(values)) if model._training_dim == 1 else values


def _predictions(context: Context, models: Any, X: Any) -> Array:
    """`(rows, models)`"""
    return np.stack([context.numbers(context.call(each.predict, X)) for each in models], axis=1)


@rule("predict", "MultiOutputRegressor MultiOutputClassifier", takes=Takes.ANYTHING)
def _each_output(context: Context, model: Any, X: Any) -> Array:
    return _predictions(context, model.estimators_, X)


@rule("predict", "VotingRegressor", takes=Takes.ANYTHING)
def _voted(context: Context, model: Any, X: Any) -> Array:
    weights = np.ones(len(model.estimators_)) if model.weights is None else model._weights_not_none
    return _predictions(context, model.estimators_, X) @ np.array(weights, float) / sum(weights)


@rule("predict", "StackingRegressor", takes=Takes.ANYTHING)
def _stacked(context: Context, model: Any, X: Any) -> Array:
    features = _predictions(context, model.estimators_, X)
    if model.passthrough:
        features = np.concatenate([features, context.numbers(X)], axis=1)
    return context.call(model.final_estimator_.predict, features)


@rule("predict", "BaggingRegressor")
def _bagged(context: Context, model: Any, X: Array) -> Array:
    pairs = zip(model.estimators_, model.estimators_features_, strict=True)
    values = [context.numbers(context.call(each.predict, X[:, some])) for each, some in pairs]
    return np.stack(values).sum(axis=0) / model.n_estimators
