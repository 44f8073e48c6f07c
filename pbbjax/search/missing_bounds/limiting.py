"""Deduces the missing bounds, with the help of points if need be, and assumes what is left."""

from dataclasses import replace

import numpy as np

from pbbjax.batching import Overdue
from pbbjax.front import Front
from pbbjax.graph import Program
from pbbjax.modelling import layout
from pbbjax.modelling.limits import Limits
from pbbjax.modelling.model import Model
from pbbjax.relaxation.limits import implied, is_finite, largest
from pbbjax.search.engine import Engine
from pbbjax.search.missing_bounds.deduction import OUTWARDS, Deduction
from pbbjax.search.missing_bounds.scouting import local_optimum, scout

_RADII = (1e2, 1e4, 1e6, 1e8, 1e10)  # of the trial boxes, in the order of size of the other end
_UNDECIDED = 2  # trial boxes that may be searched in vain
# A wider box is needed if it gains this share of what an earlier one did, and this of the value.
_GAIN, _NOISE = 1e-3, 1e-9
_MARGIN = 0.1  # of its size, around a range that ceilings give: the search takes scales from it
_CURE = "Choose a bound that no useful design exceeds."


def limited(engine: Engine, hints: np.ndarray) -> tuple[Model, np.ndarray]:
    """The engine's model on a finite box, and points `(n, N)` that were found on the way.

    `hints` `(n, N)` are points to try first.
    """
    model = engine.model
    if is_finite(propagated := implied(model, engine.kernels)):
        return propagated, hints[:, :0]
    given, box = (np.array([each.lower, each.upper]) for each in (model, propagated))
    if not isinstance(model.traced, Program):
        side, j = np.argwhere(np.isinf(given))[0]
        raise ValueError(
            f"The {_name(model, side, j)} must be finite for a function that is run as a black "
            f"box. {_CURE}"
        )
    finder, cut_short = _Finder(engine, box), False
    engine.workers.overdue = lambda: engine.overdue
    try:
        finder.run(hints)
    except Overdue:
        cut_short = True
    finally:
        engine.workers.overdue = bool
    box, assumed = finder.conclusion()
    limits = Limits(given, finder.deduction.level, assumed, cut_short)
    return replace(model, lower=box[0], upper=box[1], limits=limits), finder.front.x


class _Finder:
    def __init__(self, engine: Engine, box: np.ndarray) -> None:
        self._engine, self._model, self._unaided = engine, engine.model, box
        self._given = np.array([self._model.lower, self._model.upper])
        self.deduction, self._radius = Deduction(engine, box), _RADII[0]
        self.front = Front.empty(self._model.n, self._model.m)

    def run(self, hints: np.ndarray) -> None:
        """Widens the trial box until all ends are deduced, or a wider one has no better point."""
        deduction, undecided, narrower = self.deduction, 0, None
        # A good point is the quickest way, if there is one objective for it to limit.
        x, values, feasible = self._engine.verify(local_optimum(self._engine, deduction.box))
        self._keep(x[:, feasible], values[:, feasible])
        if len(self.front):
            deduction.narrow(self.front)
        else:
            deduction.narrow()
            self._unaided = deduction.box
        x, values, feasible = self._engine.verify(hints[:, np.isfinite(hints).all(axis=0)])
        self._keep(x[:, feasible], values[:, feasible])
        gains, running_off = np.zeros(self._model.m), np.zeros_like(deduction.missing)
        for radius in _RADII:
            if not deduction.missing.any() or undecided == _UNDECIDED:
                return
            trial, earlier = self._cut_to(deduction.box, radius)[0], self.front
            found, is_empty = scout(self._engine, trial)
            self._keep(found.x, found.values)
            if len(self.front):
                deduction.narrow(self.front)
            if narrower is not None and len(earlier):
                best = earlier.values.min(axis=1)
                gain = best - self.front.values.min(axis=1)
                notable = best - np.maximum(_GAIN * gains, _NOISE * abs(best))
                if not (_beyond(narrower, found, notable) & deduction.missing).any():
                    return
                running_off = _beyond(narrower, found, np.minimum(notable, best - gains / 2))
                gains = np.maximum(gains, gain)
            undecided += not (is_empty or len(self.front))
            self._radius, narrower = radius, trial
        for side, j in np.argwhere(running_off & deduction.missing)[:1]:
            raise ValueError(
                f"The {_name(self._model, side, j)} must be finite: the designs keep improving as "
                f"it moves out to {trial[side, j]:g}, so the front seems to have no end. {_CURE}"
            )

    def conclusion(self) -> tuple[np.ndarray, np.ndarray]:
        """The box to search, and which of its ends are assumed."""
        box, missing = self.deduction.box, self.deduction.missing
        size = np.where(missing, 0, abs(box)).max(axis=0).clip(1)
        box = np.clip(box + OUTWARDS * _MARGIN * size, *self._unaided)
        return self._cut_to(box, self._radius) if missing.any() else (self._usable(box), missing)

    def _cut_to(self, box: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """With the ends that were not given at round numbers at most, and which those are.

        They lie beyond all points and beyond the other end, so what is left is never empty.
        """
        reach = 2 * abs(np.c_[self.front.x, np.clip(0, *box)]).max(axis=1) / radius
        size = np.maximum(abs(np.clip(0, *self._unaided)), reach).clip(1)
        far = radius * 10 ** np.ceil(np.log10(size))
        cut = self.deduction.missing | (np.isinf(self._given) & (box * OUTWARDS > far))
        return self._usable(np.where(cut, OUTWARDS * far, box)), cut

    def _usable(self, box: np.ndarray) -> np.ndarray:
        most, whole = largest(self._model), self._model.integer
        box = np.where(whole, [np.ceil(box[0]), np.floor(box[1])], box).clip(-most, most)
        return np.where(np.isinf(self._given), box, self._given) + 0.0

    def _keep(self, x: np.ndarray, values: np.ndarray) -> None:
        self.front = self.front.add(x, values, np.ones(self._model.m))


def _beyond(box: np.ndarray, found: Front, bar: np.ndarray) -> np.ndarray:
    """`(2, n)`: the ends of `box` beyond which a point has some objective below `bar` `(m,)`."""
    x = found.x[:, (found.values < bar[:, None]).any(axis=0)]
    return (OUTWARDS[..., None] * (x - box[..., None]) > 0).any(axis=2)


def _name(model: Model, side: int, j: int) -> str:
    return f"{('lower', 'upper')[side]} bound of {layout.entries(model.legend.slots)[j].name!r}"
