"""A separable model in floats, as solvers take it. Nothing rests on this."""

from typing import Literal, NamedTuple

import numpy as np

from pbbjax.modelling.legend import Source
from pbbjax.presolve.separable.lifting import Separable

_PINNED = 1e-11  # of its size: a column with a narrower range is fixed
_MARGIN, _OF_CONSTANT = 1e-8, 1e-11  # of a row's largest factor, and of its constant
_ROOMY = 4  # margins, that a row must have room for


class Answer(NamedTuple):
    status: Literal["optimal", "infeasible", "unbounded", "failed"]
    z: np.ndarray  # (columns,): the point, or a ray along which the cost falls
    duals: np.ndarray  # (ranged rows,): positive at an upper limit; a ray if it is infeasible


class Ranged:
    """`low <= matrix @ z + curves <= high`, with the two sides of a constraint in one row.

    Attributes:
        above, below: For each of these rows, the model's for its upper limit, and for its lower
            limit or -1.
        margins: For each of the model's rows, how far inside it a vertex is sought at first.
    """

    def __init__(
        self, model: Separable, sources: tuple[Source, ...], box: np.ndarray, implied: np.ndarray
    ) -> None:
        """The columns lie in `box`, and the rows narrow that to `implied`."""
        self.model, count = model, model.matrix.shape[0]
        m, entries = model.form.rows.shape[0] - len(sources), model.matrix.mid
        linear, constant = entries[:, :-1], entries[:, [-1]].toarray()[:, 0]
        is_curved = np.bincount(model.weights.row, minlength=count) > 0
        is_used = (np.diff(linear.indptr) > 0) | is_curved | (constant > 0)
        is_used[:m] = False
        places, opposite, is_equal = (
            dict[int, int](),
            np.full(count, -1),
            np.arange(count) >= model.equal,
        )
        for i, source in enumerate(sources, m):
            if (
                source.place >= m
                and is_used[i]
                and (first := places.setdefault(source.place, i)) < i
            ):
                opposite[i], is_used[first] = first, False
                is_equal[i] = source.equality and source.limit == sources[first - m].limit
        self.above = np.flatnonzero(is_used)
        self.below, self.is_equal = opposite[self.above], is_equal[self.above]
        self.matrix, self.costs, self.offsets = linear[self.above], linear[:m], constant[:m]
        self._high = -constant[self.above]
        self._low = np.where(self.below >= 0, constant[self.below], -np.inf)
        middle = np.where(self.below >= 0, self._low / 2 + self._high / 2, self._high)
        self._low[self.is_equal] = self._high[self.is_equal] = middle[self.is_equal]

        is_pinned = implied[1] - implied[0] <= _PINNED * abs(implied).min(axis=0).clip(1, 1e300)
        nearer = np.where(implied[0] - box[0] <= box[1] - implied[1], *box)
        at = np.where(
            abs(nearer - implied[0]) <= _PINNED * (1 + abs(implied[0])), nearer, implied[0]
        )
        self.box = np.where(is_pinned, at, box)[:, :-1]
        sizes = abs(linear).max(axis=1).toarray()
        np.maximum.at(sizes, model.weights.row, abs(model.weights.value.mid))
        margins, slacks = _MARGIN * sizes + _OF_CONSTANT * abs(constant), np.zeros(count)
        slacks[m : m + len(sources)] = [source.slack for source in sources]
        # Rows that together leave no room but their tolerance must be met within that.
        margins = np.where(slacks > 0, np.minimum(margins, slacks / 4), margins)
        room = -model.matrix.ranges(*implied)[0]
        self.margins = np.where((room > _ROOMY * margins) | is_curved | (slacks > 0), margins, 0)

    def limits(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ones, with the inequalities moved in."""
        low, high = (
            np.where(self.is_equal, 0, margins[side].clip(0)) for side in (self.below, self.above)
        )
        return self._low + low, self._high - high

    def multipliers(self, weights: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Of the model's rows."""
        y, has_two = np.zeros(self.model.matrix.shape[0]), self.below >= 0
        y[self.above] = np.where(self.above >= self.model.equal, duals, duals.clip(0))
        y[self.below[has_two]] = (-duals[has_two]).clip(0)
        y[: len(weights)] = weights
        return y

    def objectives(self, z: np.ndarray) -> np.ndarray:
        (row, column, weights), m = self.model.weights, len(self.offsets)
        own = row < m
        curves = weights.mid[own] * self.model.curves.take(own).plain(z[column[own]])
        return self.costs @ z + self.offsets + np.bincount(row[own], curves, m)
