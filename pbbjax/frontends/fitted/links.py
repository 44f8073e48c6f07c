"""From a model's raw scores to values, probabilities and classes."""

from typing import Any

import numpy as np

from pbbjax.frontends.fitted.catalogue import Array, Unsupported


def logistic(scores: Array) -> Array:
    return 1 / (1 + np.exp(-scores))


def softmax(scores: Array) -> Array:
    """Along the last axis. In this form, no score is in both a numerator and a denominator."""
    return 1 / np.exp(scores[:, None, :] - scores[:, :, None]).sum(axis=2)


def both_classes(second: Array) -> Array:
    """`(rows, 2)`, from the probability of the second class."""
    return np.stack([1 - second.ravel(), second.ravel()], axis=1)


def probabilities(scores: Array) -> Array:
    """From one score for two classes, or from one for each."""
    several = scores.ndim == 2 and scores.shape[1] > 1
    return softmax(scores) if several else both_classes(logistic(scores))


def likeliest(classes: np.ndarray, scores: Array) -> Array:
    """The first class with the highest score. A single score above 0 speaks for the second."""
    if classes.dtype.kind not in "biuf":
        raise Unsupported("classes that are text (predict_proba will do)")
    if scores.ndim == 1 or scores.shape[1] == 1 < len(classes):
        return np.where(scores.ravel() > 0, classes[1], classes[0])
    chosen, best = np.full(len(scores), classes[0]), scores[:, 0]
    for k in range(1, len(classes)):
        chosen, best = (
            np.where(scores[:, k] > best, classes[k], chosen),
            np.maximum(best, scores[:, k]),
        )
    return chosen


def inverse(link: Any, scores: Array) -> Array:
    """Of one of scikit-learn's links."""
    name = type(link).__name__
    if name not in ("IdentityLink", "LogLink"):
        raise Unsupported(f"the link {name}")
    return np.exp(scores) if name == "LogLink" else scores


def squeezed(values: Array) -> Array:
    """A single column as a vector."""
    return values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
