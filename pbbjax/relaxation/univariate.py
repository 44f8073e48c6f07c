"""Lines under and over any function of one column.

The column's range is cut into pieces. Interval values at the knots and interval slopes on the
pieces bound `f(t) - s t` for any slope s, so no function needs a rule of its own. Where that
difference is monotone on a piece, its bound is exact: so are tangents and secants.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pbbjax.batching import Kernels, Machine
from pbbjax.graph import Program, switches
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.interval import Tape, record
from pbbjax.interval.arrays import Floats, Intervals, inf, stack, where
from pbbjax.interval.recording import enclose
from pbbjax.operations import DISCRETE
from pbbjax.relaxation.extended import Auxiliary, Extended
from pbbjax.relaxation.planes import Planes
from pbbjax.rounding import least_sum

_PIECES = 12  # of equal width
_AROUND = 4.0 ** -np.arange(2, 5)  # of a range: further knots on each side of a tangent's site
_AT_STEEP_END = 4.0 ** -np.arange(2, 10)  # and at an end of the root where the slope has no bound
_MOST_BREAKPOINTS, _SEARCH_PIECES, _SEARCH_ZOOMS = 3, 40, 7  # of a curve; and the search for them
_ON_BREAKPOINT = 1e-7  # of a range: a program's point that is so near one may mean to be on it
_NUDGES = np.array([0, -1e-5, 1e-5, -0.1, 0.1, -1, 1])  # of that; the first that helps is taken
_DECIMALS = 3  # of a round number
_JUMP = 1e-4  # of a curve's size: a change within that distance is taken for a jump
_BRIDGING = 3  # steps from the slope at a knot towards that of the convex envelope there
_KNOT_COST = 2e-7  # seconds, roughly, for each line
_ZOOMS = 4  # into the piece on which a curve takes a value
_FARTHEST = 1e3  # times the other end: where the last finite knot of an unbounded range lies


class Sampled(NamedTuple):
    """Of C curves on K nodes. Each pair of ends is along the first axis."""

    knots: np.ndarray  # (pieces + 1, C, K)
    at_knots: np.ndarray  # (2, pieces + 1, C, K), inverted where the curve is undefined
    on_pieces: np.ndarray  # (2, pieces, C, K), likewise, and where a piece has no whole number
    slopes: np.ndarray  # (2, pieces, C, K)
    tangents: np.ndarray  # (pieces + 1, C, K), roughly
    site: np.ndarray  # (C, K), the knot at the point that was asked for

    def at_site(self) -> np.ndarray:
        """`(2, C, K)`: the ends of the value there, or of its limit, as for x log x at 0."""
        ends = np.take_along_axis(self.at_knots, self.site[None, None], 1)[:, 0]
        beside = np.minimum(self.site, len(self.knots) - 2)[None, None]
        limit = np.take_along_axis(self.on_pieces, beside, 1)[:, 0]
        return np.where(ends[0] <= ends[1], ends, limit)

    def mirrored(self, curves: np.ndarray, sign: int) -> "Sampled":
        """Some of the curves, times 1 or -1."""
        knots, *pairs, tangents, site = (array[..., curves, :] for array in self)
        at_knots, on_pieces, slopes = (sign * pair[::sign] for pair in pairs)
        return Sampled(knots, at_knots, on_pieces, slopes, sign * tangents, site)


def tape(extended: Extended) -> Tape | None:
    """From a range for each curve to the ends of its values and slopes, `(2, 2, C)`, and to
    whether it may have a *breakpoint* there: a jump, or a change of branch."""
    curves = extended.auxiliaries("curve")
    return record(partial(_enclose, curves), *[(len(curves),)] * 2) if curves else None


def _enclose(auxiliaries: list[Auxiliary], lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    box, found = Intervals.between(lower, upper), []
    for i, auxiliary in enumerate(auxiliaries):
        nodes, outputs = auxiliary.detail.nodes, auxiliary.detail.outputs
        steps = (x for x, (op, _, _) in enumerate(nodes) if op in DISCRETE)
        g, (row, *others) = spell_out(Program(nodes, (*outputs, *steps), 1))
        breaks = g.any(*(g.make("varies", step.value) for step in others))
        roots = [row.value, row.defined, slopes(g, [row])[0][0], breaks]
        found.append(enclose(g.nodes, roots, box[i : i + 1], sharp=True))
    value, defined, slope, breakpoints = (stack(found)[:, i] for i in range(4))
    values = stack([where(defined.hi, value.lo, inf), where(defined.hi, value.hi, -inf)])
    return stack([values, stack([slope.lo, slope.hi])]), breakpoints.hi


class Curves:
    def __init__(self, extended: Extended, recorded: Tape, kernels: Kernels) -> None:
        auxiliaries = extended.auxiliaries("curve")
        self.column = np.array([auxiliary.column for auxiliary in auxiliaries])
        self.operand = np.array([auxiliary.operands[0] for auxiliary in auxiliaries])
        self._integer = (extended.granularity[self.operand] == 1)[:, None]
        self._sides = [np.flatnonzero(side[self.column]) for side in extended.sides]
        self.machine = Machine(kernels, recorded)
        self._sole = np.flatnonzero(
            (extended.uses[self.operand] == 1) & (self.operand < extended.n)
        )
        # The ends of each breakpoint's place; NaN for a curve that has fewer.
        self.breakpoints = np.empty((2, 0, len(auxiliaries), 1))
        self._knots = self.breakpoints[0]
        steps = [
            any(op in DISCRETE for op, _, _ in auxiliary.detail.nodes) for auxiliary in auxiliaries
        ]
        self._room = _ON_BREAKPOINT * (np.array(steps)[:, None] & ~self._integer)

    def cost(self, nodes: int, thorough: bool) -> float:
        """Roughly the seconds of `sample` and `planes`."""
        knots = _PIECES + 2 * len(_AROUND) + 2 + len(self._knots)
        lines = sum(map(len, self._sides)) * (4 if thorough else 1)
        return self.machine.cost(2 * knots * nodes) + _KNOT_COST * knots * lines * nodes

    def survey(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Finds, on the root `(columns, 1)`, the places that deserve knots on every node."""
        sampled = self.sample(lower, upper)
        (low, high), (left, right) = sampled.knots[[0, -1]], abs(sampled.slopes).max(0)[[0, -1]]
        steps = _AT_STEEP_END[:, None, None] * (high - low)
        graded = np.where(left == inf, low + steps, np.where(right == inf, high - steps, np.nan))
        self._find_breakpoints(lower, upper)
        if self.breakpoints.size and not switches.applies("breakpoints"):
            self.breakpoints = self.breakpoints[:, :0]
        self._room = np.where(
            self._room > 0, _ON_BREAKPOINT * np.nan_to_num(high - low, posinf=1), 0
        )
        knots = np.r_[graded, self.breakpoints.reshape(-1, *low.shape)]
        self._knots = knots[np.isfinite(knots).any(axis=(1, 2))]

    def _find_breakpoints(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Narrows them down, for the curves that have few."""
        low, high = (end[self.operand][None] for end in (lower, upper))
        for zoom in range(_SEARCH_ZOOMS):
            knots = np.linspace(low, high, _SEARCH_PIECES + 1)
            usable = np.isfinite(knots).all(axis=0) & ~self._integer
            ends = (np.where(usable, end, 0).swapaxes(0, 2) for end in (knots[:-1], knots[1:]))
            found = self.machine(*(end.reshape(len(self.column), -1) for end in ends))[1]
            found = (found.reshape(*knots.shape[2:0:-1], -1, 1).swapaxes(0, 2) > 0) & usable
            if zoom == 0:
                found &= found.sum(axis=0) <= _MOST_BREAKPOINTS
            if not found.any():
                return
            most = 1 if zoom else found.sum(axis=0).max()
            piece = np.argsort(~found, axis=0, kind="stable")[:most]
            low, high = (
                np.where(np.take_along_axis(found, piece, 0), at, np.nan).reshape(
                    -1, *low.shape[1:]
                )
                for at in (np.take_along_axis(knots, piece + k, 0) for k in (0, 1))
            )
        self.breakpoints = np.array([low, high])

    def sample(self, lower: np.ndarray, upper: np.ndarray, z: np.ndarray | None = None) -> Sampled:
        """On nodes `(columns, K)`, with knots at and around `z` where that is inside."""
        low, high = lower[self.operand], upper[self.operand]
        reach = _FARTHEST * (1 + np.minimum(np.minimum(abs(low), abs(high)), _FARTHEST**4))
        first, last = np.where(low > -inf, low, -reach), np.where(high < inf, high, reach)
        first, last = first.clip(-1e300, 1e300), last.clip(-1e300, 1e300)
        point = first if z is None else np.fmin(np.fmax(z[self.operand], first), last)
        around = np.r_[-_AROUND, 0, _AROUND][: 0 if z is None else None, None, None]
        knots = np.r_[
            first + np.linspace(0, 1, _PIECES + 1)[:, None, None] * (last - first),
            point + around * (last - first),
            self._knots + 0 * first,
        ]
        knots, point = (np.where(self._integer, np.round(t), t) for t in (knots, point))
        knots = np.sort(np.fmin(np.fmax(knots, low), high), axis=0)
        knots[0], knots[-1] = low, high
        site, pieces = (knots <= point).sum(axis=0).clip(1) - 1, len(knots) - 1

        finite = knots.clip(-1e308, 1e308)
        ends = np.r_[finite, knots[:-1].clip(max=1e308)], np.r_[finite, knots[1:].clip(-1e308)]
        found = self.machine(*(end.swapaxes(0, 1).reshape(len(low), -1) for end in ends))[0]
        values, slopes = found.reshape(2, 2, len(low), 2 * pieces + 1, -1).swapaxes(2, 3)
        hollow = self._integer & (np.diff(knots, axis=0) <= 1)
        on_pieces = np.where(
            hollow, np.array([inf, -inf])[:, None, None, None], values[:, -pieces:]
        )
        tangents = np.where(self._integer, np.nan, slopes[:, :-pieces].mean(axis=0))
        return Sampled(knots, values[:, :-pieces], on_pieces, slopes[:, -pieces:], tangents, site)

    def narrow(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Cuts off, in place, the pieces on which a curve misses its own range."""
        knots, at_knots, on_pieces, *_ = self.sample(lower, upper)
        low, high = lower[self.column], upper[self.column]
        values = np.concatenate([at_knots, on_pieces], axis=1)
        meets = (values[0] <= high) & (low <= values[1]) & (values[0] <= values[1])
        for ends, own, columns, reduce in (
            (lower, np.r_[knots, knots[:-1]], self.operand, np.maximum),
            (upper, np.r_[knots, knots[1:]], self.operand, np.minimum),
            (lower, values[0], self.column, np.maximum),
            (upper, values[1], self.column, np.minimum),
        ):
            sign = 1 if ends is lower else -1
            reduce.at(ends, columns, sign * np.where(meets, sign * own, inf).min(axis=0))

    def invert(self, lower: np.ndarray, upper: np.ndarray, z: np.ndarray) -> None:
        """Moves, in place, each variable that only feeds one curve to where that has its value.

        A program leaves such a variable anywhere under the curve's envelope.
        """
        if len(self._sole) == 0:
            return
        lower, upper, operand = lower.copy(), upper.copy(), self.operand[self._sole]
        wanted = z[self.column[self._sole]]
        for _ in range(_ZOOMS):
            sampled = self.sample(lower, upper).mirrored(self._sole, 1)
            off = np.nan_to_num(sampled.at_knots[0] - wanted, nan=inf)
            nearer = np.minimum(abs(off[:-1]), abs(off[1:]))
            piece = np.where(np.sign(off[:-1]) != np.sign(off[1:]), -1 / (1 + nearer), nearer)
            piece = piece.argmin(axis=0)[None] + np.arange(2)[:, None, None]
            lower[operand], upper[operand] = ends = np.take_along_axis(sampled.knots, piece, 0)
        first, last = abs(np.take_along_axis(off, piece, 0))
        found = np.where(first <= last, *ends)
        z[operand] = np.where(np.isfinite(found), found, z[operand])

    def off_breakpoints(self, lower: np.ndarray, upper: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Moves, in place, an operand on a breakpoint to the side where the curve has its value.

        Returns which entries of `z` are beside a breakpoint.
        """
        beside = np.zeros(z.shape, bool)
        if not self._room.any():
            return beside
        sides = z[self.operand] + _NUDGES[:, None, None] * self._room
        # With round data, the best point is often just on the breakpoint, and feasible only so.
        if switches.applies("round_points"):
            plain = sides[0].round(_DECIMALS)
            sides[0] = np.where(abs(plain - sides[0]) <= self._room, plain, sides[0])
        sides = sides.clip(lower[self.operand], upper[self.operand])
        at = np.nan_to_num(sides).swapaxes(0, 1).reshape(len(self.column), -1)
        values = (
            self.machine(at, at)[0][0].reshape(2, len(self.column), len(sides), -1).swapaxes(1, 2)
        )
        off = np.nan_to_num(abs(values - z[self.column]).max(axis=0), nan=inf)
        good = ~(off - off.min(axis=0) > _JUMP * (upper - lower + abs(z))[self.column])
        curve, node = np.nonzero(~good.all(axis=0))
        z[self.operand[curve], node] = sides[good.argmax(axis=0)[curve, node], curve, node]
        beside[self.operand[curve], node] = True
        return beside

    def planes(self, sampled: Sampled, thorough: bool) -> list[Planes]:
        """The envelope's lines at the sampled point; if `thorough`, at the ends and middle too."""
        found = []
        for sign, curves in zip((1, -1), self._sides, strict=True):
            if len(curves):
                some = sampled.mirrored(curves, sign)
                middle = (some.knots < some.knots[[1, -2]].mean(axis=0)).sum(axis=0)
                more = [0 * middle, middle, 0 * middle + len(some.knots) - 1] * thorough
                slope = _envelope_slopes(some, np.array([some.site, *more])[:, None])
                level = _least(some, slope).reshape(-1, slope.shape[-1])
                column, operand = (
                    np.tile(a[curves], len(slope)) for a in (self.column, self.operand)
                )
                found.append(
                    Planes.of(level, (column, sign), (operand, -slope.reshape(level.shape)))
                )
        return found


def _envelope_slopes(curve: Sampled, sites: np.ndarray) -> np.ndarray:
    """`(S, 1, C, K)`, roughly the slopes of the knots' lower hull at some of them."""
    floors = np.pad(curve.on_pieces[0], ((1, 1), (0, 0), (0, 0)), constant_values=inf)
    t, f = curve.knots[None], curve.at_knots[0][None]
    f = np.where(f < inf, f, np.minimum(floors[:-1], floors[1:]))  # a limit will do
    usable, place = np.isfinite(t) & np.isfinite(f), np.arange(len(curve.knots))[:, None, None]

    def chord(i: np.ndarray, k: np.ndarray) -> np.ndarray:
        rise, run = (np.take_along_axis(a, k, 1) - np.take_along_axis(a, i, 1) for a in (f, t))
        return rise / run

    slope = np.take_along_axis(curve.tangents[None], sites, 1)
    for instead in (chord(np.maximum(sites - 1, 0), np.minimum(sites + 1, len(place) - 1)), 0):
        slope = np.where(np.isfinite(slope), slope, instead)
    for _ in range(_BRIDGING):
        height = np.where(usable, f - slope * t, inf)
        i = np.where(place <= sites, height, inf).argmin(axis=1, keepdims=True)
        k = np.where(place >= sites, height, inf).argmin(axis=1, keepdims=True)
        bridge = chord(i, k)
        slope = np.where(np.isfinite(bridge), bridge, slope)
    return slope


def _least(curve: Sampled, slope: np.ndarray) -> np.ndarray:
    """A lower bound `(S, C, K)` on `f(t) - slope * t`."""
    t, f, floor, (least, most) = curve.knots, curve.at_knots[0], curve.on_pieces[0], curve.slopes
    tilt = np.where(slope == 0, 0, -slope * t)
    at_knots = np.where((f == inf) | np.isinf(t), inf, least_sum(f, tilt))
    # From each end of a piece, the function falls no faster than its slopes allow.
    left, right = (np.where(ends < inf, ends, -inf) for ends in (at_knots[:, :-1], at_knots[:, 1:]))
    width = np.diff(t, axis=0)
    fall, rise = (np.where(d > 0, d * width, 0) for d in (slope - least, most - slope))
    from_one_end = np.maximum(least_sum(left, -fall), least_sum(right, -rise))
    # Any mixture of those two lines is a bound too. That which is level is the best.
    share = np.round(np.nan_to_num(rise / (fall + rise)) * 2**30) / 2**30
    mixed = np.minimum(
        least_sum(share * left, (1 - share) * right, (share - 1) * rise),
        least_sum(share * left, (1 - share) * right, -share * fall),
    )
    natural = least_sum(floor, np.minimum(tilt[:, :-1], tilt[:, 1:]))
    on_pieces = np.where(floor == inf, inf, np.maximum(np.maximum(from_one_end, mixed), natural))
    return np.minimum(at_knots.min(axis=1), on_pieces.min(axis=1))
