"""Dual bound strengthening: ends beyond which a variable can be drawn back at no cost.

Suppose that from T on, whatever the other variables are, no objective falls as a variable grows,
and each constraint either does not fall or surely holds. Then a feasible point beyond T stays
feasible when that variable is set to T, and gets no worse. If an objective surely rises there, it
gets better, so no Pareto point is beyond T. Jumps and undefined parts have infinite slopes.
"""

import numpy as np

from pbbjax.batching import Kernels, Machine
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.interval import assemble
from pbbjax.modelling.model import Model

_DISTANCES = np.r_[0, 2.0 ** np.arange(-14, 49)]  # that are tried for T, from the other end or 0
_AT_A_TIME = 128  # ends


class MonotoneTails:
    def __init__(self, model: Model, kernels: Kernels) -> None:
        g, rows = spell_out(model.program)
        nodes = np.c_[np.array(rows)[:, :2], slopes(g, rows)]  # (k, 2 + n)
        distinct, places = np.unique(nodes, return_inverse=True)
        numbers = np.array([g.numbers[x] for x in distinct.tolist()], float)
        self._model, self._places = model, places.reshape(nodes.shape)
        self._numbers, self._varies = numbers, np.isnan(numbers)
        enclosed = [g.zero, *distinct[self._varies].tolist()]
        self._machine = Machine(kernels, assemble(g.nodes, g.n, enclosed=enclosed, sharp=True))

    def narrowed(self, box: np.ndarray, wanted: np.ndarray, strictly: bool) -> np.ndarray:
        """`box` `(2, n)`, with such of the `wanted` ends as have a T.

        Each T holds on the whole box, so one variable after another can be drawn back.
        """
        found, ends = box.copy(), np.argwhere(wanted)
        for start in range(0, len(ends), _AT_A_TIME):
            side, j = ends[start : start + _AT_A_TIME].T
            way, origin = 2 * side - 1, np.where(wanted[1 - side, j], 0, box[1 - side, j])
            places = way * origin + _DISTANCES[:, None]
            places = way * np.where(self._model.integer[j], np.ceil(places), places)
            places, each = places.clip(*box[:, j]), np.arange(len(j))
            failed, best = np.full(len(j), -1), np.full(len(j), len(places))
            while (best - failed > 1).any():
                tried = ((failed + best) // 2).clip(0)
                holds = self._holds(box, side, j, places[tried, each], strictly)
                failed, best = np.where(holds, failed, tried), np.where(holds, tried, best)
            has = best < len(places)
            found[side[has], j[has]] = places[best[has], each[has]]
        return found

    def complements(self, wanted: np.ndarray) -> list[list[int]]:
        """Pairs of variables of which each Pareto point has one at its lower bound.

        All rows are linear in both. Lowering both alike changes no equality, harms no other row,
        and gains in an objective. So it is with the two parts of a deviation, `x - y`.
        """
        model, m = self._model, self._model.m
        factors = self._numbers[self._places[:, 2:]]  # (k, n), NaN where a slope varies
        able = wanted[1] & np.isfinite(model.lower) & np.isfinite(factors).all(axis=0)
        equalities = m + np.flatnonzero([source.equality for source in model.sources])
        pairs, seen = [], dict[tuple[bool, bytes], list[int]]()
        for j in np.flatnonzero(able & factors[equalities].any(axis=0)).tolist():
            own, other = (
                (model.integer[j], (w * factors[equalities, j] + 0.0).tobytes()) for w in (1, -1)
            )
            for k in seen.get(other, ()):
                if (factors[:, j] >= -factors[:, k]).all() and (
                    factors[:m, j] > -factors[:m, k]
                ).any():
                    pairs.append([k, j])
                    break
            seen.setdefault(own, []).append(j)
        return pairs

    def _holds(
        self, box: np.ndarray, side: np.ndarray, j: np.ndarray, place: np.ndarray, strictly: bool
    ) -> np.ndarray:
        each, m = np.arange(len(j)), self._model.m
        tails = np.repeat(box[..., None], len(j), axis=2)
        tails[1 - side, j, each] = place
        ranges = np.tile(self._numbers[:, None], (2, 1, len(j)))
        ranges[:, self._varies] = self._machine(*tails)[:, 1:]
        low, high = ranges[:, self._places[:, 2 + j], each]
        rise = np.where(side == 1, low, -high)  # the least, outwards
        value, defined = self._places[m:, :2].T
        is_slack = (ranges[1, value] <= 0) & (ranges[0, defined] > 0)
        holds = (rise[:m] >= 0).all(axis=0) & ((rise[m:] >= 0) | is_slack).all(axis=0)
        return holds & ((rise[:m] > 0).any(axis=0) | (not strictly))
