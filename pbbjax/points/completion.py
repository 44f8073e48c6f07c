"""From an aggregated point to one of the model: hidden variables that give its aggregates."""

import numpy as np

from pbbjax.batching import Machine
from pbbjax.bounds.aggregated import Aggregated
from pbbjax.modelling import floats
from pbbjax.modelling.evaluator import Evaluator

_HALVINGS = 36  # of the way between a point with too little and one with too much
_NEAR = 1e-11  # of an aggregate's range: close enough
# A variable is tried on a grid. Its lowest dips are searched on ever finer ones, and then the best.
_GRID, _DIPS, _FINER, _RIVAL_ZOOMS, _ZOOMS = 33, 3, 9, 2, 7
_SWEEPS, _PROGRESS = 8, 0.7  # another follows while this much of the shortfall, at most, is left
_NEARLY = 1e-7  # of an aggregate's range: not worth another sweep
_MOST_COST = 0.3  # estimated seconds, after which no sweep starts
_ENTRY_COST = 1e-8


class Completer:
    """
    Attributes:
        cost: An estimate of the seconds that the last call took.
    """

    def __init__(self, aggregated: Aggregated, evaluator: Evaluator) -> None:
        self._aggregated, self._model, self.cost = aggregated, evaluator.model, 0.0
        self._kept, self._parts = aggregated.structure.kept, aggregated.structure.parts
        self._machine = floats.machine(aggregated.structure.values, evaluator.kernels)
        if aggregated.structure.separable:
            self._own_terms = floats.machine(aggregated.structure.own_terms, evaluator.kernels)
        self._aggregate = np.array([part.aggregate for part in self._parts])
        self._starts = np.searchsorted(self._aggregate, np.arange(self._aggregate[-1] + 1))
        self._hidden = np.concatenate([part.hidden for part in self._parts])
        self._part = np.repeat(np.arange(len(self._parts)), [len(p.hidden) for p in self._parts])
        self._ranges = aggregated.model.widths[len(self._kept) :]

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The aggregated model's points for `x` `(n, N)`."""
        if x.shape[1] == 0:
            return np.empty((self._aggregated.model.n, 0))
        return self._aggregated.model.inside(np.r_[x[self._kept], self._aggregates(x)])

    def __call__(self, y: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Points `(n, N)` for the aggregated `y`, as nearly as found. `known` ones may help."""
        self.cost, wanted, hidden = 0.0, y[len(self._kept) :], self._hidden
        low, high = (self._extreme(y, known, side) for side in (0, 1))
        group, near = self._aggregate[self._part], _NEAR * self._ranges
        ends, count = self._aggregates(np.hstack([low, high])), y.shape[1]
        at_low, at_high = ends[:, :count] >= wanted - near, ends[:, count:] <= wanted
        high[hidden] = np.where(at_low[group], low[hidden], high[hidden])
        low[hidden] = np.where((at_high & ~at_low)[group], high[hidden], low[hidden])
        some = np.flatnonzero(~(at_low | at_high).all(axis=0))
        below, above, wanted = low[:, some], high[:, some], wanted[:, some]
        for _ in range(_HALVINGS if len(some) else 0):
            middle = below + 0.5 * (above - below)
            short = (self._aggregates(middle) < wanted)[group]
            below[hidden] = np.where(short, middle[hidden], below[hidden])
            above[hidden] = np.where(short, above[hidden], middle[hidden])
        low[:, some] = below
        return low

    def _values(self, x: np.ndarray, machine: Machine | None = None) -> np.ndarray:
        machine = machine or self._machine
        self.cost += machine.cost(x.shape[1]) + _ENTRY_COST * x.size
        return machine(x)

    def _aggregates(self, x: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self._values(x), self._starts)

    def _extreme(self, y: np.ndarray, known: np.ndarray, side: int) -> np.ndarray:
        """Points whose aggregates are at most those of `y` for side 0, and at least for side 1."""
        aggregated, way = self._aggregated, 1 - 2 * side
        x = aggregated.extremes[:, [side] * y.shape[1]]
        x[self._kept], wanted = np.split(y, [len(self._kept)])
        unsettled = np.flatnonzero(~aggregated.settled[:, side])
        if len(unsettled) == 0:
            return x
        starts = [known[:, self._nearest(y, known)]] if known.shape[1] else []
        if separable := aggregated.structure.separable:
            starts.append(x.copy())
            rows = list(range(len(separable)))
            starts[-1][separable] = self._along(x, self._own_terms, rows, separable, way)
        for other in starts:
            other[self._kept] = x[self._kept]
            better = way * self._values(other) < way * self._values(x)
            x[self._hidden] = np.where(better[self._part], other[self._hidden], x[self._hidden])
        going, before = np.arange(y.shape[1]), np.inf
        for _ in range(_SWEEPS):
            shortfall = way * (self._aggregates(x[:, going]) - wanted[:, going]) / self._ranges
            worth = ((shortfall > _NEARLY) & (shortfall < _PROGRESS * before)).any(axis=0)
            going, before = going[worth], shortfall[:, worth]
            if len(going) == 0 or self.cost > _MOST_COST:
                break
            x[:, going] = self._swept(x[:, going], unsettled, way)
        return x

    def _nearest(self, y: np.ndarray, known: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        place = self._aggregated.model.place
        return KDTree(place(self.projected(known)).T).query(place(y).T)[1]

    def _swept(self, x: np.ndarray, parts: np.ndarray, way: int) -> np.ndarray:
        """Searches along one variable after another, in all these parts at once."""
        for turn in range(max(len(self._parts[i].hidden) for i in parts)):
            some = [i for i in parts if turn < len(self._parts[i].hidden)]
            moved = [self._parts[i].hidden[turn] for i in some]
            x[moved] = self._along(x, self._machine, some, moved, way)
        return x

    def _along(
        self, x: np.ndarray, machine: Machine, rows: list[int], moved: list[int], way: int
    ) -> np.ndarray:
        """For each of some rows, the best value `(rows, N)` of a variable that no other has."""
        lower, upper = (end[moved, None] for end in (self._model.lower, self._model.upper))

        def heights(grid: np.ndarray) -> np.ndarray:
            trials = np.repeat(x[:, None], grid.size // x[moved].size, axis=1)
            trials[moved] = grid.reshape(-1, *x[moved].shape).swapaxes(0, 1)
            values = way * self._values(trials.reshape(len(x), -1), machine)[rows]
            values = values.reshape(len(rows), -1, x.shape[1]).swapaxes(0, 1)
            return np.where(np.isnan(values), np.inf, values).reshape(grid.shape)

        grid = np.linspace(lower + 0 * x[moved], upper, _GRID)
        level = np.pad(heights(grid), ((1, 1), (0, 0), (0, 0)), constant_values=np.inf)
        dips = np.where(level[1:-1] <= np.minimum(level[:-2], level[2:]), level[1:-1], np.inf)
        best = np.take_along_axis(grid, np.argsort(dips, axis=0, kind="stable")[:_DIPS], 0)
        best, step = np.concatenate([x[None, moved], best]), (upper - lower) / (_GRID - 1)
        for zoom in range(_ZOOMS):
            grid = (best + np.linspace(-1, 1, _FINER)[:, None, None, None] * step).clip(
                lower, upper
            )
            if zoom == _RIVAL_ZOOMS:
                grid = grid.reshape(-1, 1, *x[moved].shape)
            best = np.take_along_axis(grid, heights(grid).argmin(axis=0)[None], 0)[0]
            step = step * 2 / (_FINER - 1)
        return best[0]
