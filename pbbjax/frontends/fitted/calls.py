"""Where the walker meets a fitted model."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import refusals, rules
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells, nodes_of
from pbbjax.frontends.fitted import following, from_xgboost, trees
from pbbjax.frontends.fitted.catalogue import Array, Sparse, Unsupported

_METHODS = """
    predict predict_proba predict_log_proba decision_function score_samples inplace_predict
    transform inverse_transform
"""
_CURE = (
    "Fit a model of another kind: linear, trees, a network, support vectors or a Gaussian process."
)


class _Walking:
    """The `Context` of the rules."""

    def __init__(self, walker: rules.Walker) -> None:
        self._walker, self._trace = walker, walker.trace

    def call(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        if not holds_cells(args):
            found = function(*args, **options)
            return Sparse(found.toarray()) if hasattr(found, "tocsr") else found
        if not inspect.ismethod(function):
            return self._walked(function, args, options)
        model, own = function.__self__, inspect.unwrap(function.__func__)
        if refusals.package_of(own.__module__) in following.PACKAGES:
            return following.follow(self, model, own.__name__, *args, **options)
        if own.__name__ != "transform" or not hasattr(model, "set_output"):
            return self._walked(function, args, options)
        # scikit-learn wraps the `transform` of each subclass.
        return following.as_configured(self, model, self._walked(own, (model, *args), options))

    def _walked(self, function: Callable[..., Any], args: Any, options: Any) -> Any:
        return self._walker.settled(self._walker.call(function, args, options))

    def numbers(self, X: Any) -> Array:
        return as_cells(self._trace, X.dense if isinstance(X, Sparse) else X, float)

    def cells(self, X: Any) -> np.ndarray:
        X = X.dense if isinstance(X, Sparse) else X
        if hasattr(type(X), "iloc"):
            return X.to_numpy(object)
        rows = X.tolist() if is_cells(X) or isinstance(X, np.ndarray) else [list(row) for row in X]
        cells = np.empty((len(rows), len(rows[0])), object)
        for i, j in np.ndindex(cells.shape):
            cells[i, j] = rows[i][j]
        return cells

    def leaves(self, ensemble: trees.Ensemble, X: Array) -> Array:
        trace = self._trace
        sums = [
            trees.sums(trace.g, ensemble, row, lambda x: trace.ranges(x)[:2], trace.thresholds)
            for row in nodes_of(trace, X).tolist()
        ]
        return trace.cells(np.array(sums))


def _followed(name: str, walker: rules.Walker, model: Any, /, *args: Any, **options: Any) -> Any:
    try:
        return following.follow(_Walking(walker), model, name, *args, **options)
    except Unsupported as error:
        raise refusals.Untraceable(f"uses {error}, which cannot be followed", _CURE) from None


for _name in _METHODS.split():
    rules.rule(" ".join(f"{each}.*.{_name}" for each in following.PACKAGES))(
        partial(_followed, _name)
    )


@rules.rule("xgboost.DMatrix")
def _matrix(_: rules.Walker, data: Any, label: Any = None, **options: Any) -> from_xgboost.Matrix:
    for name in sorted(options.keys() - {"missing", "feature_names", "nthread"})[:1]:
        raise refusals.Untraceable(f"passes `{name}` to `DMatrix`", "Leave that out.")
    missing = options.get("missing")
    return from_xgboost.Matrix(data, np.nan if missing is None else missing)
