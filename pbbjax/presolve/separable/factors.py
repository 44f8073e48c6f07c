"""Factors of sparse symmetric matrices that need no pivoting, by SuperLU."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import spilu, splu

_DIAGONAL: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
_DENSE = 3  # times the root of the order: a row with more entries is eliminated last


def ordering(matrix: Any) -> np.ndarray:
    """By minimum degree, which a few dense rows would make slow."""
    pattern = csc_array(matrix != 0, dtype=float)
    lengths = np.diff(pattern.indptr)
    is_dense = lengths > max(_DENSE * np.sqrt(len(lengths)), 100)
    rest = np.flatnonzero(~is_dense)
    if len(rest):  # factors that drop everything cost no more than their ordering
        dominant = csc_array(pattern[rest][:, rest] + diags_array(4.0 * lengths[rest] + 1))
        found = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL)
        rest = rest[np.argsort(found.perm_c)]
    return np.r_[rest, np.flatnonzero(is_dense)]


def factorised(ordered: Any) -> Any:
    """SciPy's `SuperLU` for a matrix that is in its `ordering`, or None if a pivot is 0."""
    try:
        return splu(csc_array(ordered), permc_spec="NATURAL", relax=1, panel_size=4, **_DIAGONAL)
    except RuntimeError:
        return None
