"""What a result keeps for `resume`, and how much of it a new run may build on."""

import hashlib
import warnings
from dataclasses import replace

import jax
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.modelling import floats
from pbbjax.modelling.model import Model
from pbbjax.results.result import Result
from pbbjax.search.boxes import Arrays
from pbbjax.search.state import State
from pbbjax.search.strategy import Strategy

# Raise this when the same function starts to get another fingerprint.
_TRACER = 2
_COMPARED = 64  # points, where fingerprints cannot be compared
_AGREEMENT = 1e-6  # of a row's size: far above rounding, and below any change that is meant


def identity(model: Model) -> Arrays:
    """What tells one problem from another."""
    args = hashlib.sha256()
    for leaf in jax.tree.leaves(model.args):
        args.update(repr((leaf.shape, leaf.dtype.str)).encode() + leaf.tobytes())
    return {
        "problem/bounds": np.array([model.lower, model.upper]),
        "problem/integers": model.integer,
        "problem/maximize": model.signs < 0,
        "problem/args": np.array(args.hexdigest()),
        "problem/functions": np.array(model.traced.digest),
        "problem/tracer": np.array(f"{_TRACER} jax {jax.__version__}"),
    }


def to_arrays(state: State, identity: Arrays) -> Arrays:
    return identity | state.to_arrays()


def points(result: Result) -> np.ndarray:
    """`(n, N)`: all that the run had kept, of which `X` may be a subset."""
    return result._resume()["front/x"]


def restore(result: Result, strategy: Strategy, method: str) -> State | None:
    """The state behind `result`, or None if only its `points` can be used."""
    arrays, ours = result._resume(), identity(strategy.model)
    differing = [
        name.removeprefix("problem/")
        for name in ours
        if not np.array_equal(arrays[name], ours[name])
    ]
    retraced = differing == ["functions", "tracer"] and _same_values(
        result, strategy.model, strategy.engine.kernels
    )
    causes = [name for name in differing if name != "tracer"]
    if causes and not retraced:
        raise ValueError(
            f"resume comes from another problem: its {causes[0]} differ. Leave resume out, or "
            "reuse only its points with start=result.X."
        )
    if "state/proved" not in arrays:
        reason = "was saved by pbbjax 0.1.0, whose proofs could be wrong"
    elif retraced:
        reason = "was saved with another version of JAX or pbbjax, which traces differently"
    elif result.certified == strategy.proves and (result.certified or result.method == method):
        return replace(strategy.restore(arrays), history=result.history)
    else:
        return None
    warnings.warn(
        f"resume {reason}. Its points are kept, and the proof starts again.", stacklevel=4
    )
    return None


def _same_values(result: Result, model: Model, kernels: Kernels) -> bool:
    """Whether points from all over the stored front are feasible here, with the same values."""
    some = slice(None, None, len(result.X) // _COMPARED + 1)
    x = result.X[some].T
    rows = (
        floats.linearise(model.traced, kernels)(x)[: model.traced.rows].T
        if x.size
        else np.zeros((0, model.m))
    )
    values, excess = rows[:, : model.m] * model.signs, rows[:, model.m :]
    same = abs(values - result.F[some]) <= _AGREEMENT * abs(result.F).max(axis=0, initial=0)
    feasible = excess <= _AGREEMENT * abs(excess).max(axis=0, initial=1)
    return bool(same.all() and feasible.all())
