"""XGBoost's boosters, from the JSON in which they save themselves."""

import json
from typing import Any, NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.frontends.fitted import links
from pbbjax.frontends.fitted.catalogue import Array, Context, Sparse, Takes, Unsupported, rule
from pbbjax.frontends.fitted.trees import Ensemble, Range, Tree

_LINKS = {
    **dict.fromkeys(["reg:squarederror", "reg:squaredlogerror", "reg:absoluteerror"], "identity"),
    **dict.fromkeys(["reg:pseudohubererror", "reg:quantileerror", "binary:logitraw"], "identity"),
    **dict.fromkeys(["count:poisson", "reg:gamma", "reg:tweedie"], "log"),
    **dict.fromkeys(["binary:logistic", "reg:logistic"], "logit"),
    "multi:softprob": "softmax",
}
_INVERSES: dict[str, Any] = {"log": np.exp, "logit": links.logistic, "softmax": links.softmax}
_START_STEPS = 4  # roundings of the base score's link


class Matrix(NamedTuple):
    """Stands for a `DMatrix`."""

    data: Any
    missing: float


@rule("predict", "Booster", "xgboost", takes=Takes.COLUMNS)
def _predicted(
    context: Context,
    booster: Any,
    data: Matrix,
    output_margin: bool = False,
    iteration_range: tuple[int, int] = (0, 0),
    validate_features: bool = True,
) -> Array:
    learner = json.loads(bytes(booster.save_raw("json")))["learner"]
    objective, settings = learner["objective"]["name"], learner["learner_model_param"]
    if objective not in _LINKS:
        raise Unsupported(f"objective={objective!r}")
    link, outputs = _LINKS[objective], max(int(settings["num_class"]), int(settings["num_target"]))
    start = _single(json.loads(settings["base_score"]))
    if link in ("log", "logit"):
        start = np.log(start / (1 - start) if link == "logit" else start)
    trees = _trees(learner["gradient_booster"], iteration_range, _missing(data))
    ensemble = Ensemble(trees, outputs, error=_error(trees, outputs, start, link))
    scores = start + context.leaves(ensemble, context.numbers(data.data))
    return links.squeezed(
        scores if output_margin or link == "identity" else _INVERSES[link](scores)
    )


@rule("inplace_predict", "Booster", "xgboost", takes=Takes.COLUMNS)
def _in_place(
    context: Context,
    booster: Any,
    X: Any,
    iteration_range: tuple[int, int] = (0, 0),
    missing: float = np.nan,
    validate_features: bool = True,
) -> Array:
    return _predicted(context, booster, Matrix(X, missing), False, iteration_range)


@rule("predict", "XGBRegressor XGBRFRegressor", "xgboost", takes=Takes.COLUMNS)
def _regressed(
    context: Context,
    model: Any,
    X: Any,
    output_margin: bool = False,
    iteration_range: tuple[int, int] | None = None,
    validate_features: bool = True,
) -> Array:
    rounds = model._get_iteration_range(iteration_range)  # up to the best, after early stopping
    return _predicted(context, model.get_booster(), Matrix(X, model.missing), output_margin, rounds)


@rule("predict_proba", "XGBClassifier XGBRFClassifier", "xgboost", takes=Takes.COLUMNS)
def _probabilities(context: Context, model: Any, X: Any) -> Array:
    values = _regressed(context, model, X)
    return links.both_classes(values) if values.ndim == 1 else values


@rule("predict", "XGBClassifier XGBRFClassifier", "xgboost", takes=Takes.COLUMNS)
def _class(context: Context, model: Any, X: Any, output_margin: bool = False) -> Array:
    if output_margin:
        return _regressed(context, model, X, output_margin=True)
    values = _regressed(context, model, X)
    if values.ndim == 1 or model.n_classes_ == 2:
        return np.where(values > 0.5, 1, 0)
    return links.likeliest(np.arange(values.shape[1]), values)


def _single(numbers: Any) -> np.ndarray:
    """The JSON has the digits that tell floats of 32 bits apart."""
    return np.array(numbers, np.float32).astype(float)


def _missing(data: Matrix) -> Range | None:
    """The numbers that count as NaN."""
    if isinstance(data.data, Sparse):
        if not (np.isnan(data.missing) or data.missing == 0):
            raise Unsupported("missing beside a sparse matrix")
        return 0.0, 0.0
    if np.isnan(data.missing):
        return None
    value = _single(data.missing)
    return -float(rounding.last_single(-value)), float(rounding.last_single(value))


def _trees(booster: dict[str, Any], rounds: tuple[int, int], missing: Range | None) -> list[Tree]:
    if booster["name"] != "gbtree":
        raise Unsupported(f"booster={booster['name']!r}")
    model = booster["model"]
    starts = model["iteration_indptr"]
    some = slice(starts[rounds[0]], starts[rounds[1] or -1])
    pairs = zip(model["trees"][some], model["tree_info"][some], strict=True)
    return [_tree(tree, output, missing) for tree, output in pairs]


def _tree(tree: dict[str, Any], output: int, missing: Range | None) -> Tree:
    """A row goes left if its feature, rounded to 32 bits, is below the threshold."""
    if any(tree["split_type"]):
        raise Unsupported("enable_categorical=True")
    if int(tree["tree_param"]["size_leaf_vector"]) > 1:
        raise Unsupported("multi_strategy='multi_output_tree'")
    numbers = _single(tree["split_conditions"])  # a leaf has its value there
    return Tree(
        tree["left_children"],
        tree["right_children"],
        tree["split_indices"],
        rounding.last_single(numbers, strictly=True).tolist(),
        tree["default_left"],
        numbers[:, None],
        output,
        missing=dict.fromkeys(range(len(numbers)), missing) if missing else {},
    )


def _error(trees: list[Tree], outputs: int, start: np.ndarray, link: str) -> float:
    """XGBoost adds in 32 bits. No partial sum is larger than the sum of the largest terms."""
    sizes = np.zeros(outputs) + abs(start) + (link != "identity")
    for tree in trees:
        sizes[tree.output] += abs(tree.values[np.less(tree.left, 0)]).max()
    return rounding.single_error(float(sizes.max()), len(trees) // outputs + _START_STEPS)
