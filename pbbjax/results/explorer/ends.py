"""The variables' bounds and the constraints' limits, as far as a result knows them."""

import math

import numpy as np

from pbbjax.results.contents import Contents

_NEAR = 1e-6  # of a variable's size


def of_variables(result: Contents) -> np.ndarray:
    """`(n, 2)`, or NaN. An older file has them only among what it keeps for `resume`."""
    known = result._resume().get("problem/bounds") if result._bounds is None else result._bounds
    return _pairs(known, len(result.variable_names))


def of_constraints(result: Contents) -> np.ndarray:
    """`(k, 2)`, or NaN."""
    return _pairs(result._limits, len(result.constraint_names))


def on_bound(X: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """`(N, n)`: which entries lie on a bound. A fixed variable has none to lie on."""
    lower, upper = bounds.T
    with np.errstate(all="ignore"):
        near = _NEAR * np.minimum(upper - lower, abs(X).max(axis=0, initial=0))
        return (np.minimum(X - lower, upper - X) <= near) & (lower < upper)


def in_words(low: float, high: float) -> str:
    """As in "≤ 80" or "1 to 2". Nothing if they are not known."""
    if math.isnan(low):
        return ""
    if low == high:
        return f"= {_typed(low)}"
    if math.isinf(low):
        return "any" if math.isinf(high) else f"≤ {_typed(high)}"
    return f"≥ {_typed(low)}" if math.isinf(high) else f"{_typed(low)} to {_typed(high)}"


def _typed(end: float) -> str:
    """All digits of a number that someone typed, and six of one that was computed."""
    text = f"{end + 0.0:.12g}"
    return text if float(text) == end else f"{end:.6g}"


def _pairs(known: np.ndarray | None, count: int) -> np.ndarray:
    return np.full((count, 2), np.nan) if known is None else known.T
