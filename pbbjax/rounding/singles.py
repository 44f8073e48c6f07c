"""Floats of 32 bits, in which other libraries compare and add."""

from typing import Any

import numpy as np

_HALF_ULP = 2.0**-24


def last_single(limits: Any, strictly: bool = False) -> np.ndarray:
    """The largest float64 that rounds to a float32 at most, or `strictly` below, each limit."""
    limits, down, up = np.asarray(limits, float), np.float32(-np.inf), np.float32(np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        nearest = limits.astype(np.float32)
        beyond = nearest >= limits if strictly else nearest > limits
        last = np.where(beyond, np.nextafter(nearest, down), nearest)
        tie = (last.astype(float) + np.nextafter(last, up)) / 2  # exact
        return np.where(tie.astype(np.float32) == last, tie, np.nextafter(tie, -np.inf))


def single_error(size: float, roundings: int) -> float:
    """The most that so many roundings lose in a sum whose terms' magnitudes add up to `size`."""
    return size * float(np.expm1(2 * roundings * _HALF_ULP))
