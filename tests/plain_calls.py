"""Holds the graph of a problem to plain calls of its function."""

import warnings

import jax
import numpy as np

from pbbjax.modelling import variables
from pbbjax.modelling.model import build
from pbbjax.solve import enclosing


def sample(problem, count=60, seed=0):
    """Points `(n, count)`, of which half have round values, so that comparisons meet ties."""
    lower, upper, whole = (each[:, None] for each in problem._box())
    share = np.random.default_rng(seed).random((len(lower), count))
    share[:, ::2] = np.round(share[:, ::2] * 8) / 8
    x = lower + share * (upper - lower)
    return np.where(whole, np.round(x), x)


def called(problem, point):
    """The objectives, or None where the function raises an error or has no finite value."""
    design = variables.design(problem.variables, point.copy(), variables.known)
    try:
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
            jax.enable_x64(True),
        ):
            values = problem.objectives(design, *problem.args)
            values = list(values.values()) if isinstance(values, dict) else values
            values = np.array(values, float).ravel()
    except Exception:
        return None
    return values if np.isfinite(values).all() else None


def faults(problem, x, model=None, precision=1e-9):
    """A sentence for each point at which the graph and a plain call differ, and how many are open.

    At an open point, intervals cannot tell whether there is a value, or give a wide range.
    """
    model = model or build(problem)
    low, high = enclosing._values(model.program, x.T, x.T, textbook=False).swapaxes(1, 2)
    m, k, found, open_ = model.m, model.program.rows, [], 0
    for point, first, last in zip(x.T, low[:k].T, high[:k].T, strict=True):
        fails = (first[m:] > 0).any() or (first[:m] > last[:m]).any() or (first[:m] == np.inf).any()
        values, margin = called(problem, point), precision * (1 + abs(first[:m]))
        is_sure = (
            not fails and (last[m:] <= 0).all() and (last[:m] - first[:m] <= 1e3 * margin).all()
        )
        open_ += not (fails or is_sure)
        if values is None:
            wrong = is_sure and np.isfinite(last[:m]).all()
        else:
            wrong = fails or ((values < first[:m] - margin) | (values > last[:m] + margin)).any()
        if wrong:
            found.append(f"at {point.tolist()} a call gives {values}, the graph {first} to {last}")
    return found, open_


def assert_faithful(problem, precision=1e-9):
    x, model = sample(problem), build(problem)
    with np.errstate(invalid="ignore"):
        found, open_ = faults(problem, x, model, precision)
    assert not found, found[0]
    assert open_ <= 0.25 * x.shape[1], f"{open_} points are left open"
    assert any(called(problem, point) is not None for point in x.T)
    return model
