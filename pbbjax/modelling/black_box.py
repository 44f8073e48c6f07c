"""Functions that cannot be traced. They are called point by point, so evolution can search them."""

import hashlib
from collections import OrderedDict

import numpy as np

from pbbjax.modelling import layout
from pbbjax.modelling.rows import Rows

_REMEMBERED = 10_000_000  # floats, with which a result's `G` costs no further calls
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

    def variation(self) -> np.ndarray:
        """`(k, 1)`: the median deviation of each constraint's values in the calls so far."""
        values = np.nan_to_num(np.array(list(self._seen.values())))
        return np.median(abs(values - np.median(values, axis=0)), axis=0)[:, None]

    def _call(self, point: np.ndarray) -> np.ndarray:
        try:
            values = np.concatenate([each.at_point(point).flat for each in self._functions])
        except Exception as error:
            error.add_note(
                f"The function was called at {layout.describe(self._slots, point)}. Return NaN "
                "where it has no value."
            )
            raise
        if len(values) != self._m + self._k:
            raise ValueError(
                f"The functions return {len(values)} values at "
                f"{layout.describe(self._slots, point)}, but {self._m + self._k} elsewhere. "
                "Return the same number everywhere, with NaN where there is no value."
            )
        if self._k:
            self._seen[_key(point)] = values[self._m :]
            if len(self._seen) * (self._k + _OVERHEAD) > _REMEMBERED:
                self._seen.popitem(last=False)
        return values


def _key(point: np.ndarray) -> bytes:
    return hashlib.blake2b(point.tobytes(), digest_size=16).digest()
