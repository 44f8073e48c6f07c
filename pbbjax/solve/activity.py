"""The constraints' values at the returned points, and which of them are at a limit."""

import contextlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pbbjax.graph import Program
from pbbjax.modelling import floats
from pbbjax.modelling.black_box import BlackBox
from pbbjax.search.engine import Engine

_REACH = 1e-3  # of a variable's size: returned points come about this near to their constraints
_ROUNDING = 1e-12  # of a limit
_PROBES = 4
_PIECE = 8192  # points


class Activity:
    def __init__(self, engine: Engine) -> None:
        self._model, self._kernels, self._workers = engine.model, engine.kernels, engine.workers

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
                values, reach = self._with_reach(x)
        for above in (False, True):
            own = [s for s in model.sources if s.above == above and s.place >= model.m]
            i = np.array([source.place - model.m for source in own], int)
            limit = np.array([source.limit for source in own])[:, None]
            room = (limit - values[i]) * (1 if above else -1)
            active[i] |= room <= reach[i] + _ROUNDING * abs(limit)
            active[i[np.array([source.equality for source in own], bool)]] = True
        order = list(model.legend.order)
        return values[order], active[order]

    @cached_property
    def _values(self) -> Callable[[np.ndarray], np.ndarray]:
        if self._model.separable and isinstance(self._model.values, Program):
            from pbbjax.presolve.separable import form, sums

            with contextlib.suppress(sums.Unsuited):
                return form.of(self._model.values).plain
        return floats.at_points(self._model.values, self._kernels)

    def _with_reach(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values, and how much each changes when the real variables move a little.

        A variable's size is taken from the points, since its bounds may be generous.
        """
        model, largest = self._model, abs(x).max(axis=1, keepdims=True)
        step = _REACH * np.minimum(largest, model.widths) * ~model.integer[:, None]
        signs = np.random.default_rng(0).choice([-1, 1], (_PROBES // 2, model.n, 1))
        plain = self._values

        def probed(some: slice) -> tuple[np.ndarray, np.ndarray]:
            values = plain(x[:, some])
            reach = np.zeros(values.shape)
            for sign in np.r_[signs, -signs]:
                change = abs(plain(model.inside(x[:, some] + step * sign)) - values)
                np.maximum(reach, change, out=reach, where=change < np.inf)
            return values, reach

        return self._workers.map_here(probed, x.shape[1], _PIECE)
