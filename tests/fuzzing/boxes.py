"""Judges bounds on values and slopes by the program's values at points of the boxes."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from fuzzing.program import SECOND_LOOKS, Fault, Program, rounding


class Sample(NamedTuple):
    """K boxes, a point in each, and that point moved along each variable within its box."""

    lower: np.ndarray  # (K, n)
    upper: np.ndarray  # (K, n)
    points: np.ndarray  # (K, 1 + n, n)
    values: np.ndarray  # (K, 1 + n, rows)

    def box(self, k: int) -> str:
        return f"lower={self.lower[k].tolist()}, upper={self.upper[k].tolist()}"


def sample(rng: np.random.Generator, program: Program, n: int, count: int) -> Sample:
    """Narrow boxes, where bounds are tight; wide ones, which hold jumps; and round-ended ones."""
    centre = rng.uniform(-3, 3, (count, n)) * rng.choice([0.3, 1], (count, 1))
    radius = 10 ** rng.uniform(-3, 0.3, (count, 1)) * rng.uniform(0.2, 1, (count, n))
    ends = np.array([centre - radius, centre + radius])
    lower, upper = np.where(rng.random((count, n)) < 0.2, np.round(2 * ends) / 2 + 0.0, ends)
    shares = rng.uniform(-0.3, 1.3, (2, count, n))  # so that many points lie on a face
    base, moved = np.clip(lower + shares * (upper - lower), lower, upper)
    moved = np.where(moved == base, np.where(base == lower, upper, lower), moved)
    points = np.where(np.eye(1 + n, n, -1, bool), moved[:, None], base[:, None])
    values = program.values(points.reshape(-1, n)).reshape(count, 1 + n, -1)
    return Sample(lower, upper, points, values)


def check_values(program: Program, at: Sample, low: np.ndarray, high: np.ndarray) -> Counter:
    """Every defined value lies between `low` and `high`, which are `(K, rows)`."""

    def outside(value, error, low, high):
        slack = error + rounding(value)
        with np.errstate(invalid="ignore"):
            inside = (low <= value + slack) & (value - slack <= high)
        return np.isfinite(slack) & ~inside

    suspects = np.argwhere(outside(at.values, 0, low[:, None], high[:, None]))
    for k, point, row in suspects[:SECOND_LOOKS]:
        x = at.points[k, point]
        if all(outside(*opinion, low[k], high[k])[row] for opinion in program.opinions(x)):
            raise Fault(
                f"value: row {row} is {at.values[k, point, row]} at {x.tolist()}, outside "
                f"[{low[k, row]}, {high[k, row]}] for {at.box(k)}"
            )
    return Counter(values=int(np.isfinite(at.values).sum()), dismissed=len(suspects))


def check_slopes(program: Program, at: Sample, bounds: np.ndarray) -> Counter:
    """No difference quotient exceeds `bounds` `(K, rows, n)`, and none is finite beside a hole."""

    def steeper(here, there, error, bound, step):
        with np.errstate(all="ignore"):
            change = abs(there - here) - error - rounding(here) - rounding(there)
            too_far = np.isfinite(change) & ~(change <= bound * step * (1 + 1e-12))
        hole = (np.isnan(here) != np.isnan(there)) & np.isfinite(error)
        return (too_far | hole) & (bound != np.inf)

    bounds = bounds.swapaxes(1, 2)
    steps = abs(at.points[:, 1:] - at.points[:, :1]).sum(axis=-1, keepdims=True)
    suspects = np.argwhere(steeper(at.values[:, :1], at.values[:, 1:], 0, bounds, steps))
    for k, j, row in suspects[:SECOND_LOOKS]:
        a, b = at.points[k, [0, 1 + j]]
        if np.isnan(at.values[k, [0, 1 + j], row]).any() and any(map(program.overflows, (a, b))):
            continue
        pairs = zip(program.opinions(a), program.opinions(b), strict=True)
        if all(
            steeper(here, there, error + other, bounds[k, j], steps[k, j])[row]
            for (here, error), (there, other) in pairs
        ):
            quotient = abs(at.values[k, 1 + j, row] - at.values[k, 0, row]) / steps[k, j, 0]
            raise Fault(
                f"slope: row {row} has the quotient {quotient} in x[{j}] from {a.tolist()} to "
                f"{b.tolist()}, above {bounds[k, j, row]} for {at.box(k)}"
            )
    judged = np.isfinite(bounds) & np.isfinite(at.values[:, 1:]) & (steps > 0)
    return Counter(slopes=int(judged.sum()), dismissed=len(suspects))
