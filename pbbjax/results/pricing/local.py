"""The model near the designs of a front: smooth pieces, with variables of size 1."""

from typing import Any, NamedTuple

import numpy as np

from pbbjax.batching import Kernels, remembered
from pbbjax.graph import Program, freezing
from pbbjax.graph.from_jax.opaque import Opaque
from pbbjax.modelling import floats
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.model import Model
from pbbjax.results.contents import Contents

PROBE = 1e-7  # the step across which a gradient must not jump
_FAR = 0.02
_GENEROUS = 10  # times a variable's largest value: a wider range says nothing about its size


class Pieces:
    """A function's k rows and then its switches, with its decisions frozen as in `freezing.py`."""

    def __init__(self, traced: Program | Opaque, moving: np.ndarray, kernels: Kernels) -> None:
        self.k = self.count = traced.rows
        self._decide, frozen = None, None
        if isinstance(traced, Program):
            places = np.flatnonzero(moving).tolist()
            key = traced.digest, "frozen", *places
            frozen = remembered(key, lambda: (freezing.frozen(traced, places),))[0]
        if frozen:
            self.count = frozen.linearised.rows // (1 + len(moving))
            self._decide = floats.machine(frozen.decisions, kernels)
        self._linearise = (
            floats.machine(frozen.linearised, kernels)
            if frozen
            else floats.linearise(traced, kernels)
        )

    def decisions(self, X: np.ndarray) -> np.ndarray:
        """`(N, q)`, as the function takes them at the points `(N, n)`."""
        return self._decide(X.T).T if self._decide else np.zeros((len(X), 0))

    def __call__(
        self, X: np.ndarray, decisions: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values `(N, count)` and the Jacobians `(N, count, n)`."""
        found = self._linearise(np.c_[X, self.decisions(X) if decisions is None else decisions].T).T
        return found[:, : self.count], found[:, self.count :].reshape(len(X), self.count, -1)

    @property
    def seconds(self) -> float:
        """An estimate for one point, from counts alone."""
        return float(self._linearise.cost(1)) if hasattr(self._linearise, "cost") else 1e-4


class Point(NamedTuple):
    """Gradients and distances are in the free variables, each divided by its size."""

    x: np.ndarray  # (n,)
    room: np.ndarray  # (2 * free,), to each lower and then to each upper bound
    rows: np.ndarray  # (count,)
    jacobian: np.ndarray  # (count, n), in the user's units
    gradients: np.ndarray  # (count, free)
    probes: np.ndarray  # (3, count, free), the gradients a tiny step to each side and a long one


class Local:
    """Whole and fixed variables are held, and the others are `free`.

    Attributes:
        sizes: `(n,)`, of the variables.
        scales: `(m,)`, of the objectives: their ranges on the front, where they have one.
    """

    def __init__(self, model: Model, result: Contents, kernels: Kernels) -> None:
        assert not isinstance(model.traced, BlackBox)
        self.model, self.free = model, ~model.integer & (model.upper > model.lower)
        self.pieces = Pieces(model.traced, self.free, kernels)
        if len(result.X):
            some = np.linspace(0, len(result.X) - 1, 16).astype(int)
            require_same_values(model, result, some, self.pieces(result.X[some])[0][:, : model.m])
        largest = abs(result.X).max(axis=0, initial=0)
        self.sizes = np.minimum(model.widths[:, 0], np.maximum(_GENEROUS * largest, 1))
        self.scales = scales(result)

    def points(self, X: np.ndarray, decisions: np.ndarray) -> list[Point]:
        model, free, sizes = self.model, self.free, self.sizes
        direction = free * sizes * np.random.default_rng(0).uniform(0.5, 1, model.n)
        direction[1::2] *= -1
        steps = np.array([0, PROBE, -PROBE, _FAR])[:, None, None] * direction
        near = np.clip(X + steps, model.lower, model.upper).reshape(-1, model.n)
        rows, jacobians = self.pieces(near, np.tile(decisions, (4, 1)))
        gradients = (jacobians * sizes)[..., free].reshape(4, len(X), rows.shape[1], free.sum())
        rooms = np.c_[((X - model.lower) / sizes)[:, free], ((model.upper - X) / sizes)[:, free]]
        return [
            Point(x, rooms[i], rows[i], jacobians[i], gradients[0, i], gradients[1:, i])
            for i, x in enumerate(X)
        ]


def require_same_values(model: Model, result: Contents, rows: Any, values: np.ndarray) -> None:
    """`values` are the model's objectives at some `rows` of the result."""
    error = abs(values - result.F[rows] * model.signs)
    close = error <= 1e-6 * abs(result.F).max(axis=0) + 1e-6 * result.tolerance
    if close.all(axis=1).mean() < 0.5 or (result.maximize != (model.signs < 0)).any():
        raise ValueError(
            "problem does not give the result's values at its points. Pass the problem that was "
            "solved, with the same args."
        )


def scales(result: Contents) -> np.ndarray:
    """`(m,)`: the objectives' ranges on the front, where they have one."""
    size = abs(result.F).max(axis=0, initial=0)
    spread = np.ptp(result.F, axis=0) if len(result.F) else size
    return np.where((spread > 1e-6 * size) & (len(size) > 1), spread, size + (size == 0))


def require_same_sizes(model: Model, result: Contents) -> None:
    if (model.n, model.m) != (result.X.shape[1], result.F.shape[1]):
        raise ValueError(
            f"problem has {model.n} variables and {model.m} objectives, but the result has "
            f"{result.X.shape[1]} and {result.F.shape[1]}. Pass the problem that was solved."
        )
