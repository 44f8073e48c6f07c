"""The constraints' values at the returned points, and which of them are at a limit."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pbbjax.batching import Kernels
from pbbjax.modelling import floats
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.model import Model

_REACH = 1e-3  # of a variable's size: returned points come about this near to their constraints
_ROUNDING = 1e-12  # of a limit
_PROBES = 4


class Activity:
    def __init__(self, model: Model, kernels: Kernels) -> None:
        self._model, self._kernels = model, kernels

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values `(k, N)` in plain floats, and which are active. An equality always is."""
        model = self._model
        active = np.zeros((len(model.legend.constraint_names), x.shape[1]), bool)
        if active.size == 0:
            return np.zeros(active.shape), active
        with np.errstate(all="ignore"):
            if isinstance(box := model.values, BlackBox):  # its calls may be dear
                values, reach = box.constraints_at(x), _REACH * box.variation()
            else:
                values = self._values(x)
                reach = self._reach(x, values)
        for source in model.sources:
            if (i := source.place - model.m) >= 0:
                room = (source.limit - values[i]) * (1 if source.above else -1)
                active[i] |= source.equality | (room <= reach[i] + _ROUNDING * abs(source.limit))
        order = list(model.legend.order)
        return values[order], active[order]

    @cached_property
    def _values(self) -> Callable[[np.ndarray], np.ndarray]:
        return floats.at_points(self._model.values, self._kernels)

    def _reach(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        """How much each value changes when the real variables move a little.

        A variable's size is taken from the points, since its bounds may be generous.
        """
        model, largest = self._model, abs(x).max(axis=1, keepdims=True)
        step = _REACH * np.minimum(largest, model.widths) * ~model.integer[:, None]
        signs = np.random.default_rng(0).choice([-1, 1], (_PROBES // 2, model.n, 1))
        moved = (self._values(model.inside(x + step * sign)) for sign in np.r_[signs, -signs])
        return np.max([np.nan_to_num(abs(each - values), posinf=0) for each in moved], axis=0)
