"""Functions that cannot be traced. They are called point by point, so evolution can search them."""

import hashlib
from collections import OrderedDict
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from pbbjax.batching import Recipe, Workers, remote
from pbbjax.files import pickles
from pbbjax.modelling import layout, outputs
from pbbjax.modelling.function import Function
from pbbjax.modelling.rows import Rows

_REMEMBERED = 10_000_000  # floats, with which a result's `G` and `outputs` cost no further calls
_OVERHEAD = 32  # floats' worth of memory for each point that is remembered
_DIGITS = 6  # that another machine's arithmetic leaves alone
_MOST_TASKS = 128

_Answer = tuple[np.ndarray, Any, outputs.Entries]  # the values, their names, and the outputs


class _Calls(NamedTuple):
    """All that a worker needs."""

    functions: Sequence[Function]
    slots: Any
    x64: bool

    def at(self, point: np.ndarray) -> _Answer:
        try:
            returned = [each.at_point(point) for each in self.functions]
        except Exception as error:
            error.add_note(
                f"The function was called at {layout.describe(self.slots, point)}. Return NaN "
                "where it has no value."
            )
            raise
        values = np.concatenate([each.flat for each in returned])
        return values, returned[0].names, outputs.entries(returned[0])

    def at_each(self, points: np.ndarray) -> list[_Answer]:
        with jax.enable_x64(self.x64):
            return [self.at(point) for point in points]


class BlackBox:
    def __init__(self, rows: Rows, point: np.ndarray) -> None:
        """Calls the functions at `point`, twice, to learn what they return."""
        self._slots = rows.problem._slots()
        self._calls = _Calls(rows.functions, self._slots, pickles.is_x64())
        with np.errstate(all="ignore"):
            first = np.hstack(rows(point, *rows.arrays))
        self._legend = legend = rows.legend
        self._m, self._k = len(legend.signs), len(legend.constraint_names)
        self._seen: OrderedDict[bytes, np.ndarray] = OrderedDict()
        self._outputs: dict[bytes, outputs.Entries] = {}
        self.rows = self._m + len(legend.sources)
        # This tells most functions apart by their values at one point, unless those are noisy.
        steady = np.array_equal(self.rows_at(point[:, None])[:, 0], first, equal_nan=True)
        text = " ".join(f"{value:.{_DIGITS}g}" if steady else "noisy" for value in first)
        self.digest = hashlib.sha256(f"black box {text}".encode()).hexdigest()

    def rows_at(self, x: np.ndarray, workers: Workers | None = None) -> np.ndarray:
        """From points `(n, N)` to the rows. Only a crew that was asked for gets the calls."""
        with np.errstate(all="ignore"):
            if workers and workers.crew.is_asked_for:
                tasks = np.array_split(x.T, min(x.shape[1], _MOST_TASKS))
                answers = workers.share(self._recipe, _Calls.at_each, tasks)
                pairs = zip(x.T, chain.from_iterable(answers), strict=True)
                values = [self._checked(point, *answer) for point, answer in pairs]
            else:
                values = [self._call(point) for point in x.T]
            return self._legend.rows(np.array(values).T)

    @cached_property
    def _recipe(self) -> Recipe:
        functions = [each.for_plain_calls() for each in self._calls.functions]
        try:
            pickled = pickles.dumps(self._calls._replace(functions=functions))
        except Exception as error:
            raise ValueError(
                f"The functions cannot be sent to the workers ({error}). Lambdas and closures need "
                "`pip install cloudpickle`, and open files and locks cannot travel. Or leave "
                "workers out."
            ) from error
        return Recipe(self._calls, partial(remote.packed, pickles.loads, pickled, self._calls.x64))

    def constraints_at(self, x: np.ndarray) -> np.ndarray:
        """The constraints' own values `(k, N)`, as they were when the points were tried."""
        seen = [self._seen.get(_key(point)) for point in x.T]
        pairs = zip(x.T, seen, strict=True)
        return np.array([self._call(p)[self._m :] if g is None else g for p, g in pairs]).T

    def outputs_at(self, point: np.ndarray) -> outputs.Entries | None:
        """As they were when the point was tried, if that is remembered."""
        return self._outputs.get(_key(point))

    def variation(self) -> np.ndarray:
        """`(k, 1)`: the median deviation of each constraint's values in the calls so far."""
        values = np.nan_to_num(np.array(list(self._seen.values())))
        return np.median(abs(values - np.median(values, axis=0)), axis=0)[:, None]

    def _call(self, point: np.ndarray) -> np.ndarray:
        return self._checked(point, *self._calls.at(point))

    def _checked(
        self, point: np.ndarray, values: np.ndarray, names: Any, entries: outputs.Entries
    ) -> np.ndarray:
        if len(values) != self._m + self._k:
            raise ValueError(
                f"The functions return {len(values)} values at "
                f"{layout.describe(self._slots, point)}, but {self._m + self._k} elsewhere. "
                "Return the same number everywhere, with NaN where there is no value."
            )
        if names not in (None, self._legend.objective_names):
            raise ValueError(
                f"The objectives are {list(names or ())} at {layout.describe(self._slots, point)}, "
                f"but {list(self._legend.objective_names)} elsewhere. Return the same ones "
                "everywhere, in the same order."
            )
        self._remember(point, values[self._m :], entries)
        return values

    def _remember(self, point: np.ndarray, values: np.ndarray, entries: outputs.Entries) -> None:
        if self._k or entries:
            self._seen[_key(point)], self._outputs[_key(point)] = values, entries
            size = self._k + _OVERHEAD + sum(each.size + _OVERHEAD for each in entries.values())
            if len(self._seen) * size > _REMEMBERED:
                del self._outputs[self._seen.popitem(last=False)[0]]


def _key(point: np.ndarray) -> bytes:
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest()
