"""Outputs: what a model returns besides its objectives. They take no part in a proof."""

import contextlib
from collections.abc import Sequence

import numpy as np

from pbbjax.modelling.returned import Values

Entries = dict[str, np.ndarray]


def entries(returned: Values) -> Entries:
    """Those of one plain call that are numbers or text, as arrays of their own."""
    found = {}
    for name, item in (returned.outputs or {}).items():
        with contextlib.suppress(Exception):  # the conversion runs the user's code
            array = np.array(item)
            if array.dtype == object:
                array = np.array(array.tolist())
            if array.dtype.kind in "biufU":
                found[name] = array if array.dtype.kind == "U" else array.astype(float)
    return found


def stacked(designs: Sequence[Entries]) -> Entries:
    """A row per design, with NaN or "" where it has no value. Ragged outputs are left out."""
    found = {}
    for name in dict.fromkeys(name for design in designs for name in design):
        forms = {(d[name].shape, d[name].dtype.kind) for d in designs if name in d}
        if len(forms) == 1:
            ((shape, kind),) = forms
            missing = np.full(shape, "" if kind == "U" else np.nan)
            found[name] = np.array([design.get(name, missing) for design in designs])
    return found
