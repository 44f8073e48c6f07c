"""The bounds that the constraints imply by propagation alone."""

from dataclasses import replace

import numpy as np

from pbbjax.batching import Kernels
from pbbjax.graph import Program
from pbbjax.modelling.model import Model

_PASSES = 20  # each carries a bound through a few more constraints


def largest(model: Model) -> np.ndarray:
    """`(n,)`: the size up to which a bound can be searched."""
    return np.where(model.integer, 2.0**52, 1e300)


def is_finite(model: Model) -> bool:
    return bool((np.abs([model.lower, model.upper]) <= largest(model)).all())


def implied(model: Model, kernels: Kernels) -> Model:
    """`model`, with infinite bounds replaced as far as possible."""
    if is_finite(model):
        return model
    from pbbjax.relaxation.relaxed import Relaxation  # slow to import, and seldom needed here

    given = np.array([model.lower, model.upper])
    relaxation = Relaxation.of(model, kernels) if isinstance(model.traced, Program) else None
    if relaxation is None:
        return model
    low, high, n = relaxation.extended.lower[:, None], relaxation.extended.upper[:, None], model.n
    for _ in range(_PASSES):
        with np.errstate(all="ignore"):
            low, high, empty = relaxation.narrowed(low, high)
        if empty.any():  # then the search finds nothing feasible on any box
            low = high = np.clip(0, model.lower, model.upper)[:, None]
        if np.isfinite(np.r_[low[:n], high[:n]]).all():
            break
    lower, upper = np.where(np.isinf(given), [low[:n, 0], high[:n, 0]], given)
    return replace(model, lower=lower, upper=upper)
