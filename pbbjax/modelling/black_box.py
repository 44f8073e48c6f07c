"""Functions that cannot be traced. They are called point by point, so evolution can search them."""

import hashlib
from collections import OrderedDict

import numpy as np

from pbbjax.modelling import layout, outputs
from pbbjax.modelling.rows import Rows

_REMEMBERED = 10_000_000  # floats, with which a result's `G` and `outputs` cost no further calls
_OVERHEAD = 32  # floats' worth of memory for each point that is remembered
_DIGITS = 6  # that another machine's arithmetic leaves alone


class BlackBox:
    def __init__(self, rows: Rows, point: np.ndarray) -> None:
        """Calls the functions at `point`, twice, to learn what they return."""
        self._functions, self._slots = rows.functions, rows.problem._slots()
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

    def rows_at(self, x: np.ndarray) -> np.ndarray:
        """From points `(n, N)` to the rows."""
        with np.errstate(all="ignore"):
            return self._legend.rows(np.array([self._call(point) for point in x.T]).T)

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
        try:
            returned = [each.at_point(point) for each in self._functions]
        except Exception as error:
            error.add_note(
                f"The function was called at {layout.describe(self._slots, point)}. Return NaN "
                "where it has no value."
            )
            raise
        values, names = np.concatenate([each.flat for each in returned]), returned[0].names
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
        self._remember(point, values[self._m :], outputs.entries(returned[0]))
        return values

    def _remember(self, point: np.ndarray, values: np.ndarray, entries: outputs.Entries) -> None:
        if self._k or entries:
            self._seen[_key(point)], self._outputs[_key(point)] = values, entries
            size = self._k + _OVERHEAD + sum(each.size + _OVERHEAD for each in entries.values())
            if len(self._seen) * size > _REMEMBERED:
                del self._outputs[self._seen.popitem(last=False)[0]]


def _key(point: np.ndarray) -> bytes:
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest()
