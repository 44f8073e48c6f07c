"""FBBT through the rows of a separable model, with arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax import rounding
from pbbjax.graph.reaching import distinct
from pbbjax.presolve.separable.lifting import Separable
from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.rounding.balls import Balls, least_products, least_sums

_FAR = 1e100  # an end beyond this is as good as none
_TURNS, _REACHES = 4, (10.0, 100.0, 1e3, 1e4, 1e6, 1e9)


def closed(
    model: Separable,
    box: np.ndarray,
    cutoff: tuple[np.ndarray, float],
    passes: int,
    check_time: Callable[[], Any],
) -> np.ndarray:
    """`box`, with the missing ends that rows, curves and the variables' ranges give in turns."""
    for _ in range(_TURNS):
        if (missing := np.isinf(box).sum()) == 0:
            break
        propagation = Propagation(model, box, *cutoff)
        box = propagation.close(passes, check_time)
        if len(model.form.terms.kind) == 0:
            break
        box = propagation.through_curves()
        box = within(box, model.box(*box[:, : model.form.n]))
        if np.isinf(box).sum() == missing:
            break
    return box


def within(box: np.ndarray, other: np.ndarray) -> np.ndarray:
    """What both hold, or else a point of the first."""
    return np.clip(other, *box)


class Propagation:
    """Through the constraints, and through `weights @ F <= ceiling` if that is finite.

    Curves count at their least on `box`.
    """

    def __init__(
        self, model: Separable, box: np.ndarray, weights: np.ndarray, ceiling: float = np.inf
    ) -> None:
        (count, columns), m, own = model.matrix.shape, len(weights), model.matrix.entries
        shares = np.r_[weights * (ceiling < np.inf), np.ones(count - m)]

        def weighted(entries: Entries) -> Entries:
            """The objectives' add up in the first row."""
            row, column, value = entries.take(shares[entries.row] > 0)
            value.put(row < m, value.take(row < m).times(Balls.exactly(shares[row[row < m]])))
            return Entries(np.where(row < m, 0, row), column, value)

        self._curves = model.curves.take(shares[model.weights.row] > 0)
        row, column, factors = self._weights = weighted(model.weights)
        self._least = least_products(factors, *self._curves.ranges(*box[:, column]))
        constants = np.r_[self._least, -ceiling if ceiling < np.inf else 0]
        equal = own.take(own.row >= model.equal)
        parts = [
            weighted(own),
            Entries.exactly(np.r_[row, 0], np.full(len(constants), columns - 1), constants),
            Entries(equal.row - model.equal + count, equal.column, equal.value.signed(-1)),
        ]
        self._rows = Matrix.of(Entries.joined(*parts), (2 * count - model.equal, columns))
        self.box = box.copy()

    def through_curves(self) -> np.ndarray:
        """A convex curve that is too high at some place, and rises there, is too high beyond it."""
        box, (row, column, factors), curves = self.box, self._weights, self._curves
        room = rounding.up(self._least - self._rows.ranges(*box)[0][row])
        for side, way in enumerate((-1, 1)):
            for reach in _REACHES if np.isinf(box[side, column]).any() else ():
                at = np.full(len(row), way * reach)
                value, slope = (factors.times(curves.enclosed(at, order)) for order in (0, 1))
                ends = np.isinf(box[side, column]) & (way * box[1 - side, column] <= reach)
                ends &= (value.ends[0] > room) & (slope.signed(way).ends[0] >= 0)
                box[side, column[ends]] = way * reach
        return box

    def narrow(self, passes: int) -> np.ndarray:
        """Each pass takes all rows."""
        for _ in range(passes):
            self._through(np.arange(self._rows.shape[0]), finite_too=True)
        return self.box

    def close(self, passes: int, check_time: Callable[[], Any]) -> np.ndarray:
        """Seeks only missing ends. A pass takes the rows that the last one has made ready."""
        (row, column, value), columns = self._rows.entries, self._rows.transposed
        is_open = np.isinf(self.box[1 * (value.mid < 0), column])
        waiting = np.bincount(row[is_open], minlength=self._rows.shape[0])
        ready = np.flatnonzero(waiting <= 1)
        for _ in range(passes):
            if len(ready) == 0:
                break
            check_time()
            side, column = self._through(ready, finite_too=False)
            owner, place = columns.places(column)
            helped = columns.entries.column[
                place[(columns.entries.value.mid[place] < 0) == side[owner]]
            ]
            np.subtract.at(waiting, helped, 1)
            ready = distinct(helped[waiting[helped] <= 1])
        return self.box

    def _through(self, rows: np.ndarray, finite_too: bool) -> tuple[np.ndarray, np.ndarray]:
        """Returns the side and the column of each end that has become finite."""
        box, (row, place) = self.box, self._rows.places(rows)
        _, column, value = self._rows.entries.take(place)
        least = least_products(value, *box[:, column])
        is_open = ~(least > -np.inf)
        least[is_open] = 0
        # `factor * z` is at most what the other terms leave, at their least.
        room = rounding.up(least - least_sums(least, row, len(rows))[row])
        (low, high), side = value.ends, 1 * (value.mid > 0)
        outwards = 2.0 * side - 1
        reach = rounding.up(np.maximum(room / abs(low), room / abs(high)))
        old = outwards * box[side, column]
        useful = (np.bincount(row, is_open, len(rows))[row] == is_open) & ((low > 0) | (high < 0))
        useful &= (abs(reach) < _FAR) & ((reach < old) if finite_too else (old == np.inf))
        # Ends that would cross show that nothing is feasible, and then any range will do.
        useful &= reach >= outwards * box[1 - side, column]
        np.minimum.at(box[1], column[up := useful & (side == 1)], reach[up])
        np.maximum.at(box[0], column[down := useful & (side == 0)], -reach[down])
        box[1, column] = np.maximum(box[1, column], box[0, column])
        new = distinct((2 * column + side)[useful & (old == np.inf)])
        return new % 2, new // 2
