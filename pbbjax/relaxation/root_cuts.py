"""Cuts for all nodes: those that the root's linear programs violate, at places along the front.

They depend on the model alone, so no state has to hold them. The programs only choose among
inequalities that `probing.py` has proved.
"""

import numpy as np

from pbbjax.relaxation import highs, probing
from pbbjax.relaxation.duality import Matrix
from pbbjax.relaxation.extended import LinearRow
from pbbjax.relaxation.linear_programs import LinearPrograms
from pbbjax.relaxation.planes import Planes
from pbbjax.relaxation.probing import Inequality, Probes
from pbbjax.relaxation.relaxed import Relaxation

_MOST_RANGES = 8_000_000  # that probing keeps
_BUDGET = 2.0  # estimated seconds of programs
_ROUNDS, _PLACES = 8, 9  # at each place; and places between the extremes
_ROOT = np.zeros(1, int)


def cost(relaxation: Relaxation) -> float:
    """The estimated seconds of probing; infinite if there is nothing to probe, or too much."""
    probes = 2 * len(probing.binaries(relaxation))
    fits = 0 < probes * relaxation.model.n <= _MOST_RANGES
    return 2 * relaxation.propagation.cost(probes) if fits else np.inf


def with_cuts(relaxation: Relaxation) -> Matrix:
    """The relaxation's rows, and the cuts after them."""
    rows = [
        LinearRow(np.array(j), np.array(a), np.ones(len(j), bool), level, np.inf)
        for j, a, level in _chosen(relaxation)
    ]
    return Matrix(relaxation.extended, rows) if rows else relaxation.matrix


def _chosen(relaxation: Relaxation) -> list[Inequality]:
    """Those that have a price at some place."""
    extended, m = relaxation.extended, relaxation.model.m
    lower, upper, empty = relaxation.narrowed(extended.lower[:, None], extended.upper[:, None])
    least, span = lower[extended.objectives], (upper - lower)[extended.objectives]
    if empty.any() or not ((span > 0) & (span < np.inf)).all():
        return []
    probes, found, priced = Probes(relaxation, lower, upper), dict[Inequality, None](), set()
    with highs.solvers(1) as solvers:
        check_time = relaxation.check_time
        programs = LinearPrograms(relaxation.matrix, lower, upper, span[:, 0], solvers, check_time)
        programs.add(relaxation.estimators.first(lower, upper, 0.5 * lower + 0.5 * upper), _ROOT)
        first = len(programs.planes.level)

        def separate(target: np.ndarray) -> np.ndarray:
            """Returns the objectives at the end."""
            for count in reversed(range(_ROUNDS)):
                z, multipliers = programs.solve(_ROOT, target[:, None])
                goes_on = count and programs.cost < _BUDGET and np.isfinite(z).all()
                cuts = probes.cuts(z[:, 0]) if goes_on else []
                if not (new := [cut for cut in cuts if cut.columns and cut not in found]):
                    break
                found.update(dict.fromkeys(new))
                programs.add(_as_planes(new), _ROOT)
            priced.update(np.flatnonzero(multipliers.planes[first:, 0] > 0).tolist())
            return z[extended.objectives, 0]

        # The first place is in the middle. If that has no cuts, the others are not worth a look.
        separate(least[:, 0])
        if m > 1 and found:
            extremes = np.array([separate(far) for far in (least + 2 * span * (1 - np.eye(m))).T])
            for shares in _spread(m) if np.isfinite(extremes).all() else ():
                if programs.cost < _BUDGET:
                    separate(shares @ extremes)
    return [cut for i, cut in enumerate(found) if i in priced]


def _spread(m: int) -> np.ndarray:
    """`(places, m)`: mixtures of the extremes, with neighbours in a row."""
    shares = np.random.default_rng(0).dirichlet(np.ones(m), _PLACES * (m - 1))
    shares[:, 0] = np.linspace(0, 1, len(shares) + 2)[1:-1]
    shares[:, 1:] *= (1 - shares[:, :1]) / shares[:, 1:].sum(axis=1, keepdims=True)
    return shares


def _as_planes(cuts: list[Inequality]) -> Planes:
    width = max(3, *(len(cut.columns) for cut in cuts))
    columns, coefficients = np.zeros((width, len(cuts)), int), np.zeros((width, len(cuts), 1))
    for i, cut in enumerate(cuts):
        columns[: len(cut.columns), i] = cut.columns
        coefficients[: len(cut.columns), i, 0] = cut.coefficients
    return Planes(columns, coefficients, np.array([[cut.level] for cut in cuts]))
