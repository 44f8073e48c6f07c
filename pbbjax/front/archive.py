"""The proved feasible points."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import moocore
import numpy as np

from pbbjax import rounding
from pbbjax.front import lattice, local_bounds
from pbbjax.front.index import LowerSets, SearchRegion

T = TypeVar("T")
Start = Callable[[Callable[[], Any]], Callable[[], Any]]  # takes a call, and gives what awaits it
_FEW = 2000  # points
_BELOW, _SHALLOW = 12, 3  # units


def nondominated(values: np.ndarray, keep_equal: bool = True) -> np.ndarray:
    """Which columns of `values` `(m, N)` no other column dominates."""
    if values.shape[1] == 0:
        return np.zeros(0, bool)
    if len(values) == 1:
        best = values[0] == values.min()
        return best if keep_equal else best & (np.cumsum(best) == 1)
    if len(values) == 2 and not np.isnan(values).any():
        order = values[0].argsort()
        first, second = values.take(order, axis=1)
        least, kept = np.minimum.accumulate(second), np.ones(len(order), bool)
        if (first[:-1] < first[1:]).all():
            kept[order[1:]] = second[1:] < least[:-1]
            return kept
        if keep_equal:
            start, stop = (first.searchsorted(first, side) for side in ("left", "right"))
            kept[order] = ((start == 0) | (second < least[start - 1])) & (second <= least[stop - 1])
            return kept
    finite = np.ascontiguousarray(np.clip(values, -rounding.HUGE, rounding.HUGE).T)
    return moocore.is_nondominated(finite, keep_weakly=keep_equal)


def best_matches(values: np.ndarray, targets: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The columns of `values` that are the least behind some column of `targets`."""
    return np.unique(_least_behind(_tree(values, unit), targets / unit[:, None]))


def _tree(values: np.ndarray, unit: np.ndarray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(np.clip(values.T / unit, -1e150, 1e150), 32, balanced_tree=False)


def _least_behind(tree: Any, y: np.ndarray) -> np.ndarray:
    """Seen from below all points, the one-sided distance is the distance in the maximum norm."""
    below = y - (y - tree.mins[:, None]).max(axis=0)
    return tree.query(np.clip(below.T, -1e150, 1e150), p=np.inf)[1]


def _nearly_least_behind(tree: Any, y: np.ndarray) -> np.ndarray:
    """Seen from just below `y`, which is ten times as quick. It can miss a point beside a cliff."""
    if tree.n <= _FEW:
        return _least_behind(tree, y)
    below = np.clip(y.T - _BELOW, -1e150, 1e150)
    found = tree.query(below, p=np.inf, distance_upper_bound=_BELOW + _SHALLOW)[1]
    found[found == tree.n] = _least_behind(tree, y[:, found == tree.n])
    return found


def _later(call: Callable[[], T]) -> Callable[[], T]:
    return call


@dataclass(frozen=True, eq=False)
class Front:
    """Points with upper bounds on their values. One leaves only when another dominates it.

    So the search region only ever shrinks, and a gap or a discard, once proved, stays true.
    """

    x: np.ndarray  # (n, N)
    values: np.ndarray  # (m, N)
    defining: np.ndarray  # (m, P), see `local_bounds`
    fresh: np.ndarray  # (N,), whether nothing has yet been tried beside the point
    _indexes: dict[bytes, Any] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def empty(n: int, m: int) -> "Front":
        return Front(np.empty((n, 0)), np.empty((m, 0)), np.full((m, 1), -1), np.empty(0, bool))

    def __len__(self) -> int:
        return self.values.shape[1]

    @cached_property
    def local_upper_bounds(self) -> np.ndarray:
        return local_bounds.coordinates(self.values, self.defining)

    @property
    def is_best(self) -> np.ndarray:
        """`(N,)`: whether no other point dominates it. The others still define a bound."""
        return self.derived(b"is best", lambda: nondominated(self.values))

    @cached_property
    def best(self) -> np.ndarray:
        """The nondominated columns of `values`."""
        return self.values[:, self.is_best]

    def derived(self, key: bytes, make: Callable[[], T]) -> T:
        """`make()`, which depends only on the points and the `key`, and is not written to."""
        if key not in self._indexes:
            self._indexes[key] = make()
        return self._indexes[key]

    def region(self, unit: np.ndarray, granularity: np.ndarray | None = None) -> SearchRegion:
        """`granularity` `(m,)`: every feasible value is a multiple of it, where it is not 0."""
        granularity = np.zeros(len(unit)) if granularity is None else granularity
        key = unit.tobytes() + granularity.tobytes()
        return self.derived(key, lambda: SearchRegion(self.local_upper_bounds, unit, granularity))

    def depth(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """How many units the front is from matching each finite column of `values`.

        It is negative for a value that is beaten. This serves heuristics, and is not rounded.
        """
        if len(self) == 0 or len(unit) == 1:
            return (self.local_upper_bounds[0, 0] - values[0]) / unit[0]
        y = values / unit[:, None]
        if len(unit) == 2:
            # Along a staircase one difference rises and the other falls, so the two steps
            # beside the crossing are the deepest.
            steps, crossings = self.derived(b"steps" + unit.tobytes(), lambda: self._steps(unit))
            after = crossings.searchsorted(y[0] - y[1])
            right, left = (steps.take(at, axis=1, mode="clip") - y for at in (after, after - 1))
            return np.maximum(np.minimum(right[0], right[1]), np.minimum(left[0], left[1]))
        tree = self.derived(b"tree" + unit.tobytes(), lambda: _tree(self.values, unit))
        return (tree.data[_nearly_least_behind(tree, y)].T - y).max(axis=0)

    def _steps(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = self.local_upper_bounds / unit[:, None]
        return steps, steps[0] - steps[1]

    def lag(
        self, values: np.ndarray, unit: np.ndarray, own: np.ndarray | None = None
    ) -> tuple[float, int]:
        """A lower bound, 0 or more, on the largest depth of `values`; and the column that has it.

        Every point of the front is proved to be that many units behind the column in some
        objective. `own` `(m, N)` stands in for the front's values in that proof.
        """
        if values.shape[1] == 0 or len(self) == 0:
            return (np.inf if values.shape[1] else 0.0), 0
        column = int(np.fmax(self.depth(values, unit), -np.inf).argmax())
        behind = (self.values if own is None else own) - values[:, column, None]
        # Stepping towards 0 keeps the order, so it can wait for the one number that counts.
        least = (rounding.inward(behind) / unit[:, None]).max(axis=0).min()
        return max(float(rounding.inward(least)), 0.0), column

    def add(
        self, x: np.ndarray, values: np.ndarray, unit: np.ndarray, start: Start = _later
    ) -> "Front":
        """The front with these proved points, without whatever is then dominated.

        `start` may give some of the work to a thread.
        """
        if values.shape[1] == 0:
            return self
        # A scrambled order keeps the rounds of `insert` logarithmic.
        order = np.flatnonzero(nondominated(values))
        order = order[lattice.scrambled(len(order))]
        x, new = x.take(order, axis=1), values.take(order, axis=1)
        values = np.concatenate([self.values, new], axis=1)
        best = start(partial(nondominated, values))
        if len(values) <= 2:
            defining = local_bounds.staircase(values)
        else:
            point, bound, _ = self.region(unit).pairs(LowerSets.above(new), 0)
            defining = local_bounds.insert(values, self.defining, point + len(self), bound)
        kept = (is_best := best()).copy()
        kept[defining[defining >= 0]] = True  # ties can leave a dominated point defining a bound
        fresh = np.concatenate([self.fresh, np.ones(len(order), bool)])
        front = Front(np.concatenate([self.x, x], axis=1), values, defining, fresh).only(kept)
        front.derived(b"is best", lambda: is_best[kept])
        return front

    def only(self, kept: np.ndarray) -> "Front":
        """With just the points of a mask, which must hold all that are `defining`."""
        place, kept = np.full(len(self) + 1, -1), kept.nonzero()[0]
        place[kept] = np.arange(len(kept))
        x, values = self.x.take(kept, axis=1), self.values.take(kept, axis=1)
        return Front(x, values, place[self.defining], self.fresh[kept])

    def dominates(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Whether some point is at most each column of `values`, and differs from it."""
        region = self.region(unit)
        gap = region.assess(LowerSets.above(values), precise_to=1e-6).gap
        # Only a value on the very edge of the search region needs exact comparisons.
        edge = np.flatnonzero((gap >= 0) & (gap <= 1e-6))
        point, bound, _ = region.pairs(LowerSets.above(values[:, edge]), 0)
        inside = point[(values[:, edge[point]] < region.bounds[:, bound]).all(axis=0)]
        attained = np.isin(lattice.label(values[:, edge]), lattice.label(self.best))
        dominated = gap < 0
        dominated[np.delete(edge, np.r_[inside, np.flatnonzero(attained)])] = True
        return dominated

    def with_fresh(self, fresh: np.ndarray) -> "Front":
        front = Front(self.x, self.values, self.defining, fresh)
        vars(front).update(vars(self) | {"fresh": fresh})  # with all that is cached
        return front
