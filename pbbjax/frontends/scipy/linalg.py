"""The rules for those functions of `scipy.linalg` that NumPy has too."""

from typing import Any

import numpy as np

from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.scipy.values import array, reals

_SYMMETRIC = ("sym", "symmetric", "pos", "positive definite", "her", "hermitian")
_GENERAL = (None, "gen", "general")


@rule("scipy.linalg.solve")
def solve(
    walker: Walker,
    a: Any,
    b: Any,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: str | None = None,
    transposed: bool = False,
) -> Any:
    """Of a matrix that is said to be symmetric, SciPy reads one triangle."""
    if assume_a in _SYMMETRIC:
        nodes = reals(walker.trace, a)
        read = np.tri(nodes.shape[-1], dtype=bool)
        a = array(walker.trace, np.where(read if lower else read.T, nodes, nodes.mT))
    elif assume_a not in _GENERAL:
        return NotImplemented
    a = walker.call(np.transpose, [a]) if transposed else a
    return walker.call(np.linalg.solve, [a, b])


@rule("scipy.linalg.solve_banded")
def solve_banded(walker: Walker, l_and_u: Any, ab: Any, b: Any, *_: Any, **__: Any) -> Any:
    trace, (below, above) = walker.trace, l_and_u
    bands = reals(trace, ab)
    rows, columns = np.indices((bands.shape[1],) * 2)
    band = above + rows - columns
    entries = bands[band.clip(0, below + above), columns]
    matrix = np.where((band >= 0) & (band <= below + above), entries, trace.g.zero)
    return walker.call(np.linalg.solve, [array(trace, matrix), b])


@rule("scipy.linalg.inv")
def inverse(walker: Walker, a: Any, *_: Any, assume_a: str | None = None, **__: Any) -> Any:
    return walker.call(np.linalg.inv, [a]) if assume_a in _GENERAL else NotImplemented


@rule("scipy.linalg.det")
def determinant(walker: Walker, a: Any, *_: Any, **__: Any) -> Any:
    return walker.call(np.linalg.det, [a])


@rule("scipy.linalg.norm")
def norm(
    walker: Walker,
    a: Any,
    ord: Any = None,
    axis: Any = None,
    keepdims: bool = False,
    *_: Any,
    **__: Any,
) -> Any:
    return walker.call(np.linalg.norm, [a], {"ord": ord, "axis": axis, "keepdims": keepdims})
