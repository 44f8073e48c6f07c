"""Planes that estimate each auxiliary on a node: tangents on its convex side, and else secants."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbbjax.batching import Kernels
from pbbjax.interval import Tape
from pbbjax.relaxation.extended import Extended, Kind
from pbbjax.relaxation.multivariate import Multivariates
from pbbjax.relaxation.planes import Planes
from pbbjax.relaxation.proportions import Proportions
from pbbjax.relaxation.univariate import Curves
from pbbjax.rounding import least_sum

_FIRST_SITES = (0, 0.5, 1)  # of a range: where a square gets tangents before any point is known


class Look(NamedTuple):
    """At points `(columns, K)` of some linear programs."""

    tangents: Planes
    violation: np.ndarray  # (columns, K): how far each term's true value lies above the point's


class Estimators:
    def __init__(self, extended: Extended, curves: Tape | None, kernels: Kernels) -> None:
        self.extended = extended
        self.curves = Curves(extended, curves, kernels) if curves else None
        long = extended.auxiliaries("multivariate")
        self._long = Multivariates(long, kernels) if long else None
        self._proportions = Proportions(extended)
        kinds: tuple[Kind, ...] = ("square", "abs", "product", "quotient", "max", "share")
        # For each kind and side, the columns of the auxiliaries that need it and their operands.
        self._auxiliaries: dict[tuple[Kind, int], np.ndarray] = {}
        for kind in kinds:
            table = np.array(
                [
                    (auxiliary.column, *auxiliary.operands)
                    for auxiliary in extended.auxiliaries(kind)
                ],
                int,
            )
            for sign, needed in zip((1, -1), extended.sides, strict=True):
                if len(table) and needed[table[:, 0]].any():
                    self._auxiliaries[kind, sign] = table[needed[table[:, 0]]].T
        self._opaque = [auxiliary.column for auxiliary in extended.auxiliaries("opaque")]

    def first(self, lower: np.ndarray, upper: np.ndarray, z: np.ndarray) -> Planes:
        """For new nodes `(columns, K)`, near whose points `z` the answer is expected."""
        found = []
        for (kind, sign), columns in self._auxiliaries.items():
            found += _FIRST[kind](sign, lower, upper, *columns)
        found += self._tangents(z)
        if self.curves:
            found += self.curves.planes(self.curves.sample(lower, upper, z), thorough=True)
        if self._long:
            found.append(self._long.planes(lower, upper))
        return Planes.joined(found, z.shape[1])

    def look(self, lower: np.ndarray, upper: np.ndarray, z: np.ndarray) -> Look:
        """Moves `z`, in place, off any 0 / 0 and off breakpoints."""
        self._proportions.restore(upper, z)
        if self.curves:
            self.curves.off_breakpoints(lower, upper, z)
        tangents, true = self._tangents(z), z.copy()
        for (kind, _), (column, *operands) in self._auxiliaries.items():
            true[column] = _VALUES[kind](*z[operands,])
        if self.curves:
            sampled = self.curves.sample(lower, upper, z)
            tangents += self.curves.planes(sampled, thorough=False)
            true[self.curves.column] = np.clip(z[self.curves.column], *sampled.at_site())
        if self._long:
            true[self._long.column] = self._long.values(z)
        true[self._opaque] = 0.5 * lower[self._opaque] + 0.5 * upper[self._opaque]
        error = np.where(np.isfinite(true), true - z, np.minimum(upper - lower, 1e100))
        below, above = (side[:, None] for side in self.extended.sides)
        violation = np.where(error > 0, below, above) * error
        return Look(Planes.joined(tangents, z.shape[1]), violation)

    def cost(self, nodes: int, thorough: bool) -> float:
        """Roughly the seconds of `first`, if `thorough`, or else of `look`."""
        return sum(each.cost(nodes, thorough) for each in (self.curves, self._long) if each)

    def _tangents(self, z: np.ndarray) -> list[Planes]:
        found = []
        if ("square", 1) in self._auxiliaries:
            column, u = self._auxiliaries["square", 1]
            found.append(_square_tangent(column, u, z[u]))
        if ("share", 1) in self._auxiliaries:
            column, u, length = self._auxiliaries["share", 1]
            # The true length at the point would be better, but the program's is the one to raise.
            ratio = np.where(z[length] > 0, z[u] / z[length], np.sign(z[u]))
            found.append(_share_tangent(column, u, length, ratio))
        return found


def _square_tangent(column: np.ndarray, u: np.ndarray, at: np.ndarray) -> Planes:
    return Planes.of(least_sum(-at * at), (column, 1), (u, -2 * at))


def _share_tangent(column: np.ndarray, u: np.ndarray, t: np.ndarray, ratio: np.ndarray) -> Planes:
    """From (u - ratio t) ** 2 / t >= 0. With 24 bits, the ratio has an exact square."""
    ratio = ratio.astype(np.float32).astype(float)
    return Planes.of(0 * ratio, (column, 1), (u, -2 * ratio), (t, ratio * ratio))


def _secant(column: np.ndarray, u: np.ndarray, ends: np.ndarray, values: np.ndarray) -> Planes:
    """Over a convex function, with these values at the ends of its operand's range."""
    slope = np.where(ends[1] > ends[0], (values[1] - values[0]) / (ends[1] - ends[0]), 0)
    return Planes.of(least_sum(slope * ends, -values).min(axis=0), (column, -1), (u, slope))


def _square(
    sign: int, lower: np.ndarray, upper: np.ndarray, *auxiliary: np.ndarray
) -> list[Planes]:
    column, u = auxiliary
    ends = np.array([lower[u], upper[u]])
    if sign < 0:
        return [_secant(column, u, ends, ends * ends)]
    sites = (ends[int(s)] if s in (0, 1) else ends.mean(axis=0) for s in _FIRST_SITES)
    return [_square_tangent(column, u, at) for at in sites]


def _abs(sign: int, lower: np.ndarray, upper: np.ndarray, *auxiliary: np.ndarray) -> list[Planes]:
    column, u = auxiliary
    ends = np.array([lower[u], upper[u]])
    if sign < 0:
        return [_secant(column, u, ends, abs(ends))]
    return [Planes.of(np.zeros_like(lower[u]), (column, 1), (u, way)) for way in (1, -1)]


def _max(sign: int, lower: np.ndarray, upper: np.ndarray, *auxiliary: np.ndarray) -> list[Planes]:
    column, u, v = auxiliary
    if sign > 0:
        return [Planes.of(np.zeros_like(lower[u]), (column, 1), (x, -1)) for x in (u, v)]
    # It is v + max(u - v, 0), and the second term lies under its secant.
    low = np.minimum(least_sum(lower[u], -upper[v]), 0)
    high = -np.minimum(least_sum(lower[v], -upper[u]), 0)
    share = np.round(np.nan_to_num(high / (high - low), nan=0.5) * 2**30) / 2**30
    level = np.minimum(least_sum(share * low), least_sum((share - 1) * high))
    return [Planes.of(level, (column, -1), (u, share), (v, 1 - share))]


def _mccormick(
    sign: int, lower: np.ndarray, upper: np.ndarray, u: np.ndarray, v: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The levels, and the coefficients of u and v, for `sign * u v`: (u - a)(v - b) has a sign."""
    corners = zip((lower[u], upper[u]), (lower[v], upper[v])[::sign], strict=True)
    return [(least_sum(-sign * a * b), -sign * b, -sign * a) for a, b in corners]


def _product(
    sign: int, lower: np.ndarray, upper: np.ndarray, *auxiliary: np.ndarray
) -> list[Planes]:
    column, u, v = auxiliary
    found = _mccormick(sign, lower, upper, u, v)
    return [Planes.of(level, (column, sign), (u, p), (v, q)) for level, p, q in found]


def _quotient(
    sign: int, lower: np.ndarray, upper: np.ndarray, *auxiliary: np.ndarray
) -> list[Planes]:
    """The dividend is the product of the auxiliary and the divisor."""
    column, a, b = auxiliary
    return [
        Planes.of(np.where(sign * p >= 0, level, -np.inf), (column, p), (a, way), (b, q))
        for way in (1, -1)
        for level, p, q in _mccormick(way, lower, upper, column, b)
    ]


def _share(sign: int, lower: np.ndarray, upper: np.ndarray, *auxiliary: np.ndarray) -> list[Planes]:
    column, u, length = auxiliary
    return [_share_tangent(column, u, length, end[u] / upper[length]) for end in (lower, upper)]


_FIRST = {
    "square": _square,
    "abs": _abs,
    "max": _max,
    "product": _product,
    "quotient": _quotient,
    "share": _share,
}
_VALUES: dict[str, Callable[..., np.ndarray]] = {
    "square": np.square,
    "abs": np.abs,
    "max": np.maximum,
    "product": np.multiply,
    "quotient": np.divide,
    "share": lambda u, t: np.where(t > 0, u * u / t, abs(u)),
}
