"""LightGBM's boosters, from the description that they give of themselves."""

from typing import Any

import numpy as np

from pbbjax import rounding
from pbbjax.frontends.fitted import links
from pbbjax.frontends.fitted.catalogue import Array, Context, Takes, Unsupported, rule
from pbbjax.frontends.fitted.trees import Categories, Ensemble, Tree
from pbbjax.graph.nodes import names

_ZERO = float(np.float32(1e-35))  # it takes any feature up to this size for 0
_PLAIN = names("regression regression_l1 huber fair quantile mape lambdarank rank_xendcg custom")
_POSITIVE = ("poisson", "gamma", "tweedie")


@rule("predict", "Booster", "lightgbm", Takes.COLUMNS)
def _predicted(
    context: Context,
    booster: Any,
    X: Any,
    start_iteration: int = 0,
    num_iteration: int | None = None,
    raw_score: bool = False,
    validate_features: bool = False,
    num_threads: int = 0,
) -> Array:
    if num_iteration is None:
        num_iteration = booster.best_iteration if start_iteration <= 0 else -1
    model = booster.dump_model(num_iteration, start_iteration)
    X = context.numbers(_coded(X, model["pandas_categorical"] or []))
    outputs, described = model["num_tree_per_iteration"], model["tree_info"]
    trees = [_tree(each["tree_structure"], i % outputs) for i, each in enumerate(described)]
    scores = links.squeezed(context.leaves(Ensemble(trees, outputs), X))
    if raw_score:
        return scores
    if model["average_output"]:
        scores = scores / (len(trees) // outputs)
    return _linked(model.get("objective", "custom"), scores)


@rule("predict", "LGBMRegressor LGBMRanker", "lightgbm", Takes.COLUMNS)
def _regressed(
    context: Context,
    model: Any,
    X: Any,
    raw_score: bool = False,
    start_iteration: int = 0,
    num_iteration: int | None = None,
    validate_features: bool = False,
) -> Array:
    if model.get_params().get("pred_early_stop"):
        raise Unsupported("pred_early_stop")
    return _predicted(context, model.booster_, X, start_iteration, num_iteration, raw_score)


@rule("predict_proba", "LGBMClassifier", "lightgbm", Takes.COLUMNS)
def _probabilities(context: Context, model: Any, X: Any) -> Array:
    if callable(model.objective_):
        raise Unsupported("an objective of your own")
    values = _regressed(context, model, X)
    return links.both_classes(values) if values.ndim == 1 else values


@rule("predict", "LGBMClassifier", "lightgbm", Takes.COLUMNS)
def _class(context: Context, model: Any, X: Any, raw_score: bool = False) -> Array:
    scores = _regressed(context, model, X, raw_score=True)
    return (
        scores
        if raw_score or callable(model.objective_)
        else links.likeliest(model.classes_, scores)
    )


def _coded(X: Any, categories: list[list[Any]]) -> Any:
    """A table's columns of the type category, as places among the categories of the fit."""
    if not (categories and hasattr(X, "iloc")):
        return X
    X, columns = X.copy(), [name for name, kind in X.dtypes.items() if kind.name == "category"]
    if len(columns) != len(categories):
        raise Unsupported("other columns of the type category than it was fitted on")
    for name, known in zip(columns, categories, strict=True):
        X[name] = [known.index(cell) if cell in known else np.nan for cell in X[name]]
    return X


def _linked(objective: str, scores: Array) -> Array:
    """`objective` is a name with its settings, as in "binary sigmoid:1"."""
    name, *words = objective.split()
    steepness = next((float(w.partition(":")[2]) for w in words if w.startswith("sigmoid:")), 1)
    if name in _PLAIN:
        return scores * abs(scores) if "sqrt" in words else scores
    if name in _POSITIVE:
        return np.exp(scores)
    if name in ("binary", "cross_entropy", "multiclassova"):
        return links.logistic(steepness * scores)
    if name == "multiclass":
        return links.softmax(scores)
    raise Unsupported(f"objective={name!r}")


def _tree(root: dict[str, Any], output: int) -> Tree:
    nodes, rows, categories, missing = [root], [], {}, {}
    for i, node in enumerate(nodes):  # grows
        if "leaf_coeff" in node:
            raise Unsupported("linear_tree=True")
        if "leaf_value" in node:
            rows.append((-1, -1, 0, 0.0, False))
            continue
        if node["decision_type"] == "==":
            left = list(map(int, str(node["threshold"]).split("||")))
            categories[i], last, missing_left = Categories(left, truncates=True), 0.0, False
        else:
            last = _last(node["threshold"])
            missing_left = last >= 0 if node["missing_type"] == "None" else node["default_left"]
            if node["missing_type"] == "Zero":
                missing[i] = (-_ZERO, _ZERO)
        rows.append((len(nodes), len(nodes) + 1, node["split_feature"], last, missing_left))
        nodes += [node["left_child"], node["right_child"]]
    values = np.array([[node.get("leaf_value", 0)] for node in nodes], float)
    left, right, feature, lasts, defaults = map(list, zip(*rows, strict=True))
    return Tree(left, right, feature, lasts, defaults, values, output, categories, missing)


def _last(threshold: float) -> float:
    if abs(threshold) > _ZERO:
        return threshold
    return _ZERO if threshold >= 0 else rounding.past(-_ZERO, -1)
