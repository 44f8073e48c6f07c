"""Factors of sparse symmetric matrices that need no pivoting, by SuperLU."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array, tril
from scipy.sparse.linalg import spilu, splu

from pbbjax.presolve.separable.sums import Unsuited

_DIAGONAL: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
_DENSE = 3  # times the root of the order: a row with more entries is eliminated last
_MOST_WORK, _STRIDE = 1e10, 100  # some seconds for a factorisation; one in so many rows is sampled


def ordering(matrix: Any) -> np.ndarray:
    """By minimum degree, which a few dense rows would make slow. It may raise `Unsuited`."""
    pattern = csc_array(matrix != 0, dtype=float)
    lengths = np.diff(pattern.indptr)
    is_dense = lengths > max(_DENSE * np.sqrt(len(lengths)), 100)
    rest = np.flatnonzero(~is_dense)
    if len(rest):  # factors that drop everything cost no more than their ordering
        dominant = csc_array(pattern[rest][:, rest] + diags_array(4.0 * lengths[rest] + 1))
        found = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL)
        rest = rest[np.argsort(found.perm_c)]
    dense = np.flatnonzero(is_dense)
    order = np.r_[rest, dense[np.argsort(lengths[dense], kind="stable")]]
    if len(order) ** 3 > 3 * _MOST_WORK and _work(pattern[order][:, order]) > _MOST_WORK:
        raise Unsuited(
            "links its variables so densely that one factorisation would take too long. Leave out "
            "weak links, or state the curves as maxima of linear pieces"
        )
    return order


def _work(ordered: Any) -> float:
    """An estimate of the sum of the squared lengths of the factor's columns, from some of its rows.

    A row of the factor is the union of the paths from its entries up the elimination tree.
    """
    lower, count = tril(ordered, -1, format="csr"), ordered.shape[0]
    starts, columns = lower.indptr.tolist(), lower.indices.tolist()
    parent, root, seen, hits, pairs = [0] * count, list(range(count)), [0] * count, [0] * count, 0
    for i in range(count):
        own = columns[starts[i] : starts[i + 1]]
        for j in own:
            while j != i:
                if root[j] == j:
                    parent[j] = root[j] = i
                root[j], j = i, root[j]
        for j in own if (count - i) % _STRIDE == _STRIDE // 2 else ():
            while j != i and seen[j] != i:
                pairs, seen[j], hits[j], j = pairs + 2 * hits[j], i, hits[j] + 1, parent[j]
        if pairs * _STRIDE**2 > _MOST_WORK:
            break
    return pairs * _STRIDE**2


def factorised(ordered: Any) -> Any:
    """SciPy's `SuperLU` for a matrix that is in its `ordering`, or None if a pivot is 0."""
    try:
        return splu(csc_array(ordered), permc_spec="NATURAL", relax=1, panel_size=4, **_DIAGONAL)
    except RuntimeError:
        return None
