"""Probing: what propagation deduces from each value of each binary variable, and cuts from that.

A *literal* is a binary variable at 0 or at 1. Two conflict if no feasible point has both, so at
most one literal of a *clique* of conflicts holds. And a range that depends on a binary variable
gives an *implied bound*, such as `x <= most * y`.
"""

from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.relaxation.extended import LARGEST
from pbbjax.relaxation.relaxed import Relaxation

_VIOLATED = 0.02  # of a range
_WHOLE = 1e-6
_PER_SEED = 12  # cliques that are tried, each with another second member
_LEAST_STEP = 1e-9  # of an implied bound
_AT_A_TIME = 256  # probes, between two looks at the clock


class Inequality(NamedTuple):
    """Every feasible x has `coefficients @ x[columns] >= level`, exactly."""

    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    level: float


def binaries(relaxation: Relaxation) -> np.ndarray:
    model = relaxation.model
    return np.flatnonzero(model.integer & (model.lower == 0) & (model.upper == 1))


class Probes:
    """Literal i is binary variable i at 0, and literal B + i is the same at 1."""

    def __init__(self, relaxation: Relaxation, lower: np.ndarray, upper: np.ndarray) -> None:
        """The node `(columns, 1)` must hold every feasible point."""
        self._binary = binary = binaries(relaxation)
        count, n = len(binary), relaxation.model.n
        columns, values = np.tile(binary, 2), np.repeat([0.0, 1.0], count)
        ranges, empty = np.empty((2, n, 2 * count)), np.empty(2 * count, bool)
        for start in range(0, 2 * count, _AT_A_TIME):
            relaxation.check_time()
            part = slice(start, start + _AT_A_TIME)
            place = columns[part], np.arange(len(columns[part]))
            low, high = (end.repeat(len(place[0]), axis=1) for end in (lower, upper))
            low[place] = high[place] = values[part]
            low, high, empty[part] = relaxation.propagated(low, high)
            ranges[..., part] = low[:n], high[:n]
        # Where a literal cannot hold, nothing is taken from it but that.
        ranges[..., empty] = lower[:n], upper[:n]
        self._impossible = empty
        conflicts = np.r_[ranges[0, binary] > 0, ranges[1, binary] < 1]
        self._conflicts = conflicts | conflicts.T
        np.fill_diagonal(self._conflicts, False)

        # For `way * x >= end`, the ends with each binary variable at 0 and at 1.
        width = (upper - lower)[:n, 0]
        others = np.setdiff1d(np.flatnonzero((width > 0) & (width < LARGEST)), binary)
        ends = np.r_[ranges[0, others], -ranges[1, others]]
        at_0, at_1, widths = ends[:, :count], ends[:, count:], np.tile(width[others], 2)
        side, y = np.nonzero(
            abs(at_1 - at_0) > np.maximum(_VIOLATED * widths, _LEAST_STEP)[:, None]
        )
        at_0, at_1 = at_0[side, y], at_1[side, y]
        self._pairs = np.array([np.tile(others, 2)[side], binary[y]])
        self._coefficients = np.array([np.where(side < len(others), 1.0, -1.0), at_0 - at_1])
        # Whatever the second coefficient is, this holds at y = 0 and at y = 1.
        self._levels = np.minimum(at_0, rounding.least_sum(at_1, self._coefficients[1]))
        self._widths = widths[side]

    def cuts(self, z: np.ndarray) -> list[Inequality]:
        """Some that the point `z` `(columns,)` violates."""
        return self._cliques(z) + self._implied_bounds(z)

    def _cliques(self, z: np.ndarray) -> list[Inequality]:
        """From each fractional literal, greedily. Sets are bits, with the truest literal lowest."""
        truth = np.r_[1 - z[self._binary], z[self._binary]]
        found = {(literal,) for literal in np.flatnonzero(self._impossible & (truth > _VIOLATED))}
        order = np.argsort(-truth, kind="stable")
        ranked = truth[order].tolist()
        bits = np.packbits(self._conflicts[order][:, order], axis=1, bitorder="little")
        neighbours = [int.from_bytes(row.tobytes(), "little") for row in bits]
        for seed in np.flatnonzero(abs(truth[order] - 0.5) < 0.5 - _WHOLE).tolist():
            others = neighbours[seed]
            for _ in range(_PER_SEED):
                members = _clique(seed, others, neighbours)
                if sum(map(ranked.__getitem__, members)) > 1 + _VIOLATED:
                    found.add(tuple(sorted(order[members])))
                if not (others := others & (others - 1)) or ranked[members[1]] < _WHOLE:
                    break
        return [self._at_most(np.array(clique), int(len(clique) > 1)) for clique in sorted(found)]

    def _at_most(self, literals: np.ndarray, most: int) -> Inequality:
        at_1, variable = np.divmod(literals, len(self._binary))
        coefficients = np.bincount(variable, 1 - 2 * at_1)  # one with both literals drops out
        used = np.flatnonzero(coefficients)
        level = float((at_1 == 0).sum() - most)
        return Inequality(
            tuple(self._binary[used].tolist()), tuple(coefficients[used].tolist()), level
        )

    def _implied_bounds(self, z: np.ndarray) -> list[Inequality]:
        """The most violated one for each variable."""
        shortfall = self._levels - (self._coefficients * z[self._pairs]).sum(axis=0)
        violated = np.flatnonzero(shortfall > _VIOLATED * self._widths)
        violated = violated[np.argsort(-shortfall[violated], kind="stable")]
        best = violated[np.unique(self._pairs[0, violated], return_index=True)[1]]
        parts = (a[..., best].T.tolist() for a in (self._pairs, self._coefficients, self._levels))
        return [Inequality(tuple(j), tuple(a), level) for j, a, level in zip(*parts, strict=True)]


def _clique(seed: int, seconds: int, neighbours: list[int]) -> list[int]:
    """A maximal one, with the lowest of `seconds`, which are neighbours of `seed`."""
    members, candidates, choice = [seed], neighbours[seed], seconds
    while choice:
        members.append((choice & -choice).bit_length() - 1)
        choice = candidates = candidates & neighbours[members[-1]]
    return members
