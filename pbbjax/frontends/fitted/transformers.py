"""scikit-learn's scalers, encoders and other transformers of features."""

import math
from typing import Any

import numpy as np

from pbbjax.frontends.fitted.catalogue import Array, Context, Sparse, Takes, Unsupported, rule

_SCALERS = "StandardScaler RobustScaler MaxAbsScaler"
_SELECTORS = """
    VarianceThreshold SelectKBest SelectPercentile SelectFpr SelectFdr SelectFwe SelectFromModel
    GenericUnivariateSelect SequentialFeatureSelector RFE RFECV
"""


def _centre_and_scale(model: Any) -> tuple[Any, Any]:
    centred = getattr(model, "with_mean", False) or getattr(model, "with_centering", False)
    centre = (model.mean_ if hasattr(model, "mean_") else model.center_) if centred else 0.0
    return centre, 1.0 if model.scale_ is None else model.scale_


@rule("transform", _SCALERS)
def _scaled(_: Context, model: Any, X: Array, copy: Any = None) -> Array:
    centre, scale = _centre_and_scale(model)
    X = (X - centre) / scale
    return np.clip(X, -1, 1) if getattr(model, "clip", False) else X


@rule("inverse_transform", _SCALERS)
def _unscaled(_: Context, model: Any, X: Array, copy: Any = None) -> Array:
    centre, scale = _centre_and_scale(model)
    return X * scale + centre


@rule("transform", "MinMaxScaler")
def _into_range(_: Context, model: Any, X: Array) -> Array:
    X = X * model.scale_ + model.min_
    return np.clip(X, *model.feature_range) if model.clip else X


@rule("inverse_transform", "MinMaxScaler")
def _out_of_range(_: Context, model: Any, X: Array) -> Array:
    return (X - model.min_) / model.scale_


@rule("transform", "PowerTransformer")
def _powered(context: Context, model: Any, X: Array) -> Array:
    def one(x: Array, power: float) -> Array:
        if model.method == "box-cox":
            return _box_cox(np.log(x), power)
        above, below = np.log1p(np.maximum(x, 0)), np.log1p(np.maximum(-x, 0))
        return _box_cox(above, power) - _box_cox(below, 2 - power)

    X = np.stack([one(X[:, j], power) for j, power in enumerate(model.lambdas_)], axis=1)
    return _scaled(context, model._scaler, X) if model.standardize else X


@rule("inverse_transform", "PowerTransformer")
def _unpowered(context: Context, model: Any, X: Array) -> Array:
    def one(y: Array, power: float) -> Array:
        if model.method == "box-cox":
            return np.exp(_logarithm(y, power))
        above, below = _logarithm(np.maximum(y, 0), power), _logarithm(np.maximum(-y, 0), 2 - power)
        return np.expm1(above) - np.expm1(below)

    X = _unscaled(context, model._scaler, X) if model.standardize else X
    return np.stack([one(X[:, j], power) for j, power in enumerate(model.lambdas_)], axis=1)


def _box_cox(logarithm: Array, power: float) -> Array:
    return np.expm1(power * logarithm) / power if power else logarithm


def _logarithm(box_cox: Array, power: float) -> Array:
    return np.log1p(power * box_cox) / power if power else box_cox


@rule("transform", "PolynomialFeatures")
def _monomials(_: Context, model: Any, X: Array) -> Array:
    def monomial(powers: list[int]) -> Array:
        factors = (X[:, j] ** power for j, power in enumerate(powers) if power)
        return math.prod(factors, start=np.ones(len(X)))

    return np.stack([monomial(powers) for powers in model.powers_.tolist()], axis=1)


@rule("transform", "PCA IncrementalPCA")
def _principal(_: Context, model: Any, X: Array) -> Array:
    X = X @ model.components_.T - model.mean_[None] @ model.components_.T
    if not model.whiten:
        return X
    scale = np.sqrt(model.explained_variance_)
    return X / np.maximum(scale, np.finfo(scale.dtype).eps)


@rule("inverse_transform", "PCA IncrementalPCA")
def _from_principal(_: Context, model: Any, X: Array) -> Array:
    scale = np.sqrt(model.explained_variance_[:, None]) if model.whiten else 1
    return X @ (scale * model.components_) + model.mean_


@rule("transform", "TruncatedSVD")
def _singular(_: Context, model: Any, X: Array) -> Array:
    return X @ model.components_.T


@rule("transform", "PLSRegression PLSCanonical CCA")
def _latent(_: Context, model: Any, X: Array) -> Array:
    return (X - model._x_mean) / model._x_std @ model.x_rotations_


@rule("transform", _SELECTORS)
def _selected(_: Context, model: Any, X: Array) -> Array:
    return X[:, model.get_support(indices=True)]


@rule("transform", "SimpleImputer")
def _imputed(_: Context, model: Any, X: Array) -> Array:
    if model.add_indicator or str(model.missing_values) != "nan":
        raise Unsupported("add_indicator, or missing_values other than NaN")
    fills = model.statistics_.astype(float)
    return np.where(np.isnan(X), fills, X)[:, np.flatnonzero(~np.isnan(fills))]


def _is_category(cell: Any, category: Any) -> Any:
    return cell == category if category == category else cell != cell


def _matches(context: Context, model: Any, X: Any) -> list[Array]:
    """For each feature `(rows, categories)`: 1 where the row has that category, and else 0."""
    if model._infrequent_enabled:
        raise Unsupported("min_frequency or max_categories")
    return [
        context.numbers(
            [[_is_category(cell, category) for category in categories.tolist()] for cell in column]
        )
        for column, categories in zip(context.cells(X).T, model.categories_, strict=True)
    ]


@rule("transform", "OneHotEncoder", takes=Takes.COLUMNS)
def _one_hot(context: Context, model: Any, X: Any) -> Array:
    parts = []
    for j, flags in enumerate(_matches(context, model, X)):
        if model.handle_unknown == "error":
            flags = np.where(flags.max(axis=1)[:, None] > 0, flags, np.nan)
        dropped = None if model.drop_idx_ is None else model.drop_idx_[j]
        parts.append(flags[:, [k for k in range(flags.shape[1]) if k != dropped]])
    X = np.concatenate(parts, axis=1)
    return Sparse(X) if model.sparse_output else X


@rule("transform", "OrdinalEncoder", takes=Takes.COLUMNS)
def _ordinal(context: Context, model: Any, X: Any) -> Array:
    unknown = np.nan if model.handle_unknown == "error" else model.unknown_value
    columns = []
    for flags in _matches(context, model, X):
        codes = np.full(len(flags), unknown, float)
        for k in range(flags.shape[1]):
            codes = np.where(flags[:, k] > 0, k, codes)
        columns.append(codes)
    return np.stack(columns, axis=1)
