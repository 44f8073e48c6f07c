"""Support vectors, kernel ridge regression and Gaussian processes."""

from typing import Any

import numpy as np

from pbbjax.frontends.fitted import links
from pbbjax.frontends.fitted.catalogue import Array, Context, Unsupported, rule
from pbbjax.frontends.fitted.linear import dense


def _squared_distances(X: Array, points: np.ndarray, scale: Any = 1.0) -> Array:
    """`(rows, points)`"""
    return (((X[:, None, :] - points) / np.squeeze(scale)) ** 2).sum(axis=2)


def _expansion(
    X: Array, points: np.ndarray, weights: np.ndarray, model: Any, gamma: float
) -> Array:
    """The weighted sum of the kernel between X and each of the points."""
    if model.kernel == "linear":
        return X @ (points.T @ weights)
    if model.kernel == "rbf":
        return np.exp(-gamma * _squared_distances(X, points)) @ weights
    if model.kernel == "laplacian":
        return np.exp(-gamma * abs(X[:, None, :] - points).sum(axis=2)) @ weights
    if model.kernel in ("poly", "polynomial"):
        return (gamma * (X @ points.T) + model.coef0) ** model.degree @ weights
    if model.kernel == "sigmoid":
        return np.tanh(gamma * (X @ points.T) + model.coef0) @ weights
    raise Unsupported(f"kernel={model.kernel!r}")


@rule("predict", "SVR NuSVR")
@rule("decision_function", "SVC NuSVC OneClassSVM")
def _support_vectors(_: Context, model: Any, X: Array) -> Array:
    points, weights = dense(model.support_vectors_), dense(model.dual_coef_)
    if len(weights) > 1:
        raise Unsupported("more than two classes")
    return _expansion(X, points, weights[0], model, model._gamma) + model.intercept_[0]


@rule("predict", "SVC NuSVC")
def _support_class(context: Context, model: Any, X: Array) -> Array:
    return links.likeliest(model.classes_[::-1], -_support_vectors(context, model, X))


@rule("predict", "OneClassSVM")
def _inlier(context: Context, model: Any, X: Array) -> Array:
    return links.likeliest(np.array([-1, 1]), _support_vectors(context, model, X))


@rule("predict", "KernelRidge")
def _kernel_ridge(_: Context, model: Any, X: Array) -> Array:
    gamma = 1 / X.shape[1] if model.gamma is None else model.gamma
    return _expansion(X, dense(model.X_fit_), dense(model.dual_coef_), model, gamma)


@rule("predict", "GaussianProcessRegressor")
def _gaussian_process(_: Context, model: Any, X: Array, return_std: bool = False) -> Array:
    cross, own = _covariances(model.kernel_, X, dense(model.X_train_))
    mean = links.squeezed(model._y_train_std * (cross @ model.alpha_) + model._y_train_mean)
    if not return_std:
        return mean
    from scipy.linalg import solve_triangular

    whitening = solve_triangular(model.L_, np.eye(len(model.L_)), lower=True)
    variance = np.maximum(own - ((cross @ whitening.T) ** 2).sum(axis=1), 0)
    return mean, links.squeezed(np.sqrt(variance)[:, None] * np.ravel(model._y_train_std))


def _covariances(kernel: Any, X: Array, points: np.ndarray) -> tuple[Array, Array]:
    """Of each row with the points `(rows, points)`, and with itself `(rows,)`."""
    kind, zeros = type(kernel), np.zeros((len(X), len(points)))
    name = kind.__name__ if kind.__module__.startswith("sklearn.") else None
    if name in ("Sum", "Product"):
        pairs = zip(*(_covariances(k, X, points) for k in (kernel.k1, kernel.k2)), strict=True)
        cross, own = (a + b if name == "Sum" else a * b for a, b in pairs)
        return cross, own
    if name == "Exponentiation":
        cross, own = _covariances(kernel.kernel, X, points)
        return cross**kernel.exponent, own**kernel.exponent
    if name == "ConstantKernel":
        return zeros + kernel.constant_value, zeros[:, 0] + kernel.constant_value
    if name == "WhiteKernel":
        return zeros, zeros[:, 0] + kernel.noise_level
    if name == "DotProduct":
        return X @ points.T + kernel.sigma_0**2, (X**2).sum(axis=1) + kernel.sigma_0**2
    if name in ("RBF", "Matern", "RationalQuadratic", "ExpSineSquared"):
        return _correlation(name, kernel, X, points), zeros[:, 0] + 1
    raise Unsupported(f"the kernel {kind.__name__}")


def _correlation(name: str, kernel: Any, X: Array, points: np.ndarray) -> Array:
    if name == "ExpSineSquared":
        angle = np.pi * np.sqrt(_squared_distances(X, points, kernel.periodicity))
        return np.exp(-2 * (np.sin(angle) / kernel.length_scale) ** 2)
    squares = _squared_distances(X, points, kernel.length_scale)
    if name == "RationalQuadratic":
        return (1 + squares / (2 * kernel.alpha)) ** -kernel.alpha
    if name == "RBF" or kernel.nu == np.inf:
        return np.exp(-0.5 * squares)
    if kernel.nu not in (0.5, 1.5, 2.5):
        raise Unsupported(f"Matern(nu={kernel.nu})")
    scaled = 2 * kernel.nu * squares
    r = np.sqrt(scaled)
    factor = 1 if kernel.nu == 0.5 else 1 + r if kernel.nu == 1.5 else 1 + r + scaled / 3
    return factor * np.exp(-r)
