"""scikit-learn's trees, forests and both kinds of boosting."""

from typing import Any

import numpy as np

from pbbjax import rounding
from pbbjax.frontends.fitted import links
from pbbjax.frontends.fitted.catalogue import Array, Context, Takes, Unsupported, rule
from pbbjax.frontends.fitted.trees import Categories, Ensemble, Tree

_REGRESSORS = "DecisionTreeRegressor ExtraTreeRegressor RandomForestRegressor ExtraTreesRegressor"
_CLASSIFIERS = _REGRESSORS.replace("Regressor", "Classifier")
_BOOSTED = "GradientBoostingClassifier HistGradientBoostingClassifier"


def _tree(model: Any, output: int = 0) -> Tree:
    """These round each feature to 32 bits, and compare that with a threshold of 64."""
    tree = model.tree_
    return Tree(
        tree.children_left.tolist(),
        tree.children_right.tolist(),
        tree.feature.tolist(),
        rounding.last_single(tree.threshold).tolist(),
        tree.missing_go_to_left.tolist(),
        tree.value.reshape(tree.node_count, -1),
        output,
    )


def _forest(context: Context, model: Any, X: Array) -> tuple[Array, int]:
    """The sums over all trees, and their number."""
    trees = list(map(_tree, getattr(model, "estimators_", [model])))
    ensemble = Ensemble(
        trees, trees[0].values.shape[1], model.__sklearn_tags__().input_tags.allow_nan
    )
    return context.leaves(ensemble, X), len(trees)


@rule("predict", _REGRESSORS)
def _mean(context: Context, model: Any, X: Array) -> Array:
    total, count = _forest(context, model, X)
    return links.squeezed(total / count)


@rule("predict_proba", _CLASSIFIERS)
def _shares(context: Context, model: Any, X: Array) -> Array:
    if model.n_outputs_ > 1:
        raise Unsupported("several labels per row")
    total, count = _forest(context, model, X)
    return total / count


@rule("predict", _CLASSIFIERS)
def _majority(context: Context, model: Any, X: Array) -> Array:
    return links.likeliest(model.classes_, _shares(context, model, X))


def _stages(context: Context, model: Any, X: Array) -> Array:
    """The raw scores `(rows, k)` of gradient boosting."""
    constant = (
        type(model.init_).__module__ == "sklearn.dummy" and model.init_.strategy != "stratified"
    )
    if constant or model.init_ == "zero":
        start = model._raw_predict_init(np.zeros((1, X.shape[1]), np.float32))
    else:
        raise Unsupported(f"init={type(model.init_).__name__}")
    trees = [_tree(each, k) for stage in model.estimators_ for k, each in enumerate(stage)]
    total = context.leaves(Ensemble(trees, start.shape[1], takes_nan=False), X)
    return start + model.learning_rate * total


def _binned_stages(context: Context, model: Any, X: Array) -> Array:
    """The same for boosting on histograms, which compares in 64 bits."""
    trees = [_binned_tree(each, k) for stage in model._predictors for k, each in enumerate(stage)]
    start = model._baseline_prediction
    return start + context.leaves(Ensemble(trees, start.size), X)


def _binned_tree(predictor: Any, output: int) -> Tree:
    nodes, categories = predictor.nodes, {}
    for i in np.flatnonzero(nodes["is_categorical"]).tolist():
        words = predictor.raw_left_cat_bitsets[nodes["bitset_idx"][i]].tolist()
        left = [code for code in range(32 * len(words)) if words[code // 32] >> code % 32 & 1]
        categories[i] = Categories(left, truncates=False)
    return Tree(
        np.where(nodes["is_leaf"], -1, nodes["left"].astype(int)).tolist(),
        nodes["right"].tolist(),
        nodes["feature_idx"].tolist(),
        nodes["num_threshold"].tolist(),
        nodes["missing_go_to_left"].tolist(),
        nodes["value"][:, None],
        output,
        categories,
    )


@rule("decision_function", _BOOSTED, takes=Takes.COLUMNS)
@rule("predict", "GradientBoostingRegressor", takes=Takes.COLUMNS)
def _scores(context: Context, model: Any, X: Any) -> Array:
    if not hasattr(model, "_predictors"):
        return links.squeezed(_stages(context, model, context.numbers(X)))
    if model._preprocessor is not None:  # it numbers the categories, and puts them first
        encoded = np.flatnonzero(model.is_categorical_)
        cells = context.cells(X)
        codes = context.call(
            model._preprocessor.named_transformers_["encoder"].transform, cells[:, encoded]
        )
        X = np.concatenate([context.cells(codes), np.delete(cells, encoded, axis=1)], axis=1)
    return links.squeezed(_binned_stages(context, model, context.numbers(X)))


@rule("predict", "HistGradientBoostingRegressor", takes=Takes.COLUMNS)
def _boosted(context: Context, model: Any, X: Any) -> Array:
    return links.inverse(model._loss.link, _scores(context, model, X))


@rule("predict_proba", _BOOSTED, takes=Takes.COLUMNS)
def _boosted_probabilities(context: Context, model: Any, X: Any) -> Array:
    scores = _scores(context, model, X)
    return links.probabilities(2 * scores if model.loss == "exponential" else scores)


@rule("predict", _BOOSTED, takes=Takes.COLUMNS)
def _boosted_class(context: Context, model: Any, X: Any) -> Array:
    scores = _scores(context, model, X)
    if scores.ndim == 1 and not hasattr(model, "_predictors"):  # a tie goes to the second class
        return links.likeliest(model.classes_[::-1], -scores)
    return links.likeliest(model.classes_, scores)
