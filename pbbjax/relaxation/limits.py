"""Finite bounds for the variables that were given none."""

from dataclasses import replace

import numpy as np

from pbbjax.batching import Kernels
from pbbjax.graph import Program
from pbbjax.modelling import layout
from pbbjax.modelling.model import Model

_PASSES = 20  # each carries a bound through a few more constraints
_LARGEST = 1e300


def bounded(model: Model, kernels: Kernels) -> Model:
    """`model` with each infinite bound replaced by one that its constraints imply."""
    if np.isfinite(model.upper - model.lower).all():
        return model
    lower, upper = _implied(model, kernels)
    for name, end in (("lower", lower), ("upper", upper)):
        for j in np.flatnonzero(~(abs(end) <= _LARGEST))[:1]:
            called = layout.entries(model.legend.slots)[j].name
            which = f"{name}[{j}]" if called == f"x{j}" else repr(called)
            raise ValueError(
                f"{name} must be finite, because the search covers the whole box, and no "
                f"constraint could be shown to limit {which}. Choose a bound that no useful "
                "design exceeds."
            )
    return replace(model, lower=lower, upper=upper)


def _implied(model: Model, kernels: Kernels) -> tuple[np.ndarray, np.ndarray]:
    from pbbjax.relaxation.relaxed import Relaxation  # slow to import, and seldom needed here

    relaxation = Relaxation.of(model, kernels) if isinstance(model.traced, Program) else None
    if relaxation is None:
        return model.lower, model.upper
    low, high, n = relaxation.extended.lower[:, None], relaxation.extended.upper[:, None], model.n
    for _ in range(_PASSES):
        with np.errstate(all="ignore"):
            low, high, empty = relaxation.narrowed(low, high)
        if empty.any():  # then the search finds nothing feasible on any box
            low = high = np.clip(0, model.lower, model.upper)[:, None]
        if np.isfinite(np.r_[low[:n], high[:n]]).all():
            break
    pairs = (model.lower, low), (model.upper, high)
    lower, upper = (np.where(np.isinf(given), found[:n, 0], given) for given, found in pairs)
    return lower, upper
