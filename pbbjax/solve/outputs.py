"""The model's outputs at the returned points."""

import contextlib
from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.files.quiet import quietly
from pbbjax.modelling import floats, outputs
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.model import Model, build
from pbbjax.modelling.outputs import Entries
from pbbjax.modelling.rows import Rows


class Outputs:
    """Calls the model once for each design, however many results hold it.

    Calls of a JAX function are slow, so its outputs come from a graph of their own if they can.
    """

    def __init__(self, rows: Rows, model: Model, kernels: Kernels) -> None:
        self._rows, self._model, self._kernels = rows, model, kernels
        self._known: dict[bytes, Entries] = {}

    def __call__(self, x: np.ndarray) -> Entries:
        """By name, an array with a row for each of the points `(n, N)`."""
        if self._rows.problem.minimize is None:
            return {}
        with np.errstate(all="ignore"), quietly():
            if x.size == 0:
                return {name: item[None][:0] for name, item in self._example.items()}
            if self._traced:
                return self._traced(x)
            keys = [point.tobytes() for point in x.T]
            self._known = {
                key: self._known[key] if key in self._known else self._at(point)
                for key, point in zip(keys, x.T, strict=True)
            }
        return outputs.stacked([self._known[key] for key in keys])

    def _at(self, point: np.ndarray) -> Entries:
        box, function = self._model.values, self._rows.functions[0]
        if isinstance(box, BlackBox) and (seen := box.outputs_at(point)) is not None:
            return seen
        with contextlib.suppress(Exception):  # a failure here must not cost the front
            if isinstance(box, BlackBox) or not function.uses_jax:
                return outputs.entries(function.at_point(point))
            with jax.enable_x64(True):
                arrays = map(jnp.asarray, (point, *self._rows.arrays))
                return outputs.entries(function(*arrays))
        return {}

    @cached_property
    def _example(self) -> Entries:
        return self._at(self._model.inside(self._rows.problem._point()[:, None])[:, 0])

    @cached_property
    def _traced(self) -> Callable[[np.ndarray], Entries] | None:
        if isinstance(self._model.values, BlackBox) or not self._rows.functions[0].uses_jax:
            return None
        example = self._example
        if not example:
            return None
        try:
            limits = [Constraint(name, upper=0) for name in example]
            problem = self._rows.problem.replace(constraints=limits)
            values = floats.at_points(build(problem).values, self._kernels)
        except Exception:  # one is text, or cannot be traced
            return None
        ends = np.cumsum([item.size for item in example.values()])[:-1]

        def traced(x: np.ndarray) -> Entries:
            pairs = zip(example.items(), np.split(values(x), ends), strict=True)
            return {name: part.T.reshape(x.shape[1], *item.shape) for (name, item), part in pairs}

        return traced
