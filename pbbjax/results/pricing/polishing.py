"""Moves a design, which is only within a gap of the front, to a stationary point nearby.

SLSQP minimises the largest of the scaled objectives' changes on one smooth piece of the model. If
it ends on that piece's edge, the piece beyond is tried too.
"""

import warnings
from typing import NamedTuple

import numpy as np

from pbbjax.results.pricing.local import Local

AUGMENTATION = 1e-4  # the weight of the objectives' sum, which settles those that are not largest
_ITERATIONS, _CROSSINGS = 200, 12
_USUAL_STEPS, _STEP_SECONDS, _FLOP_SECONDS = 40, 1e-4, 2e-9
# Distances are in variables of size 1.
_FEASIBLE, _ACROSS, _OUT_OF_REACH = 1e-7, 1e-6, 10
_GAIN = 1e-10


class Polished(NamedTuple):
    x: np.ndarray
    decisions: np.ndarray  # of its piece, on whose very edge it may lie
    changes: np.ndarray  # (m,), of the minimised objectives


def seconds(local: Local) -> float:
    """An estimate for one design, from counts alone."""
    n, rows = int(local.free.sum()), local.pieces.count
    return _USUAL_STEPS * (
        local.pieces.seconds + _STEP_SECONDS + _FLOP_SECONDS * n**2 * (5 * n + rows)
    )


def polish(local: Local, x: np.ndarray, aims: np.ndarray) -> Polished:
    """`aims` `(m,)` marks the objectives that should all gain."""
    return _Polisher(local, x, aims).run()


class _Polisher:
    def __init__(self, local: Local, x: np.ndarray, aims: np.ndarray) -> None:
        self._local, self._x, self._aims = local, x, aims
        self._m, self._sizes = local.model.m, local.sizes[local.free]
        self._first = local.pieces(x[None])[0][0, : self._m]

    def run(self) -> Polished:
        best = Polished(self._x, self._decisions(self._x), np.zeros(self._m))
        if not (self._local.free.any() and self._aims.any()):
            return best
        best = self._better(best, self._solved(best.x, best.decisions))
        for count in range(_CROSSINGS):
            before, beyond = best, self._beyond(best)
            if beyond and count == 1:  # the pieces may be many and small, as in a simulation
                best = self._better(best, self._solved(best.x, None))
                best = self._better(best, self._solved(best.x, best.decisions))
            for decisions in beyond:
                if best is before:
                    best = self._better(best, self._solved(best.x, decisions))
            if best is before:
                break
        return best

    def _decisions(self, x: np.ndarray) -> np.ndarray:
        return self._local.pieces.decisions(x[None])[0]

    def _linearised(
        self, x: np.ndarray, decisions: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, jacobian = self._local.pieces(x[None], None if decisions is None else decisions[None])
        return rows[0], jacobian[0][:, self._local.free] * self._sizes

    def _merit(self, changes: np.ndarray) -> float:
        scaled = changes / self._local.scales
        return float(scaled[self._aims].max() + AUGMENTATION * scaled.sum())

    def _better(self, best: Polished, other: Polished | None) -> Polished:
        # The first design may be as good, and a little outside the limits that floats see.
        margin = _GAIN if best.changes.any() else -_GAIN
        gains = (
            other is not None and self._merit(other.changes) < self._merit(best.changes) - margin
        )
        return other if other is not None and gains else best

    def _beyond(self, design: Polished) -> list[np.ndarray]:
        """The decisions of the pieces across the edges that a design lies on."""
        local, k = self._local, self._local.pieces.k
        rows, gradients = (part[k:] for part in self._linearised(design.x, design.decisions))
        lengths = np.linalg.norm(gradients, axis=1)
        edges = np.flatnonzero((lengths > 0) & (-rows <= _FEASIBLE * lengths))[:_CROSSINGS]
        across = np.tile(design.x, (len(edges), 1))
        across[:, local.free] += _ACROSS * self._sizes * gradients[edges] / lengths[edges, None]
        inside = ((local.model.lower <= across) & (across <= local.model.upper)).all(axis=1)
        if not inside.any():
            return []
        return list(np.unique(local.pieces.decisions(across[inside]), axis=0))

    def _solved(self, start: np.ndarray, decisions: np.ndarray | None) -> Polished | None:
        """The local optimum of one piece or, with no `decisions`, of the function as it is."""
        from scipy.optimize import minimize

        local, m, sizes = self._local, self._m, self._sizes
        model, free, scales = local.model, local.free, local.scales
        rows, gradients = self._linearised(start, decisions)
        lengths = np.linalg.norm(gradients, axis=1)
        near = np.isfinite(lengths) & (lengths > 0) & (-rows < _OUT_OF_REACH * lengths)
        near[:m] = self._aims
        near[local.pieces.k :] &= decisions is not None
        divisors, shift = np.r_[scales, lengths[m:]], np.r_[self._first, np.zeros(len(rows) - m)]
        is_aim = (np.arange(len(rows)) < m)[near]
        known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def design(z: np.ndarray) -> np.ndarray:
            x = start.copy()
            x[free] += z[:-1] * sizes
            return np.clip(x, model.lower, model.upper)

        def scaled(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """z holds the step, and then the largest change."""
            if (key := z.tobytes()) not in known:
                values, slopes = self._linearised(design(z), decisions)
                known.clear()
                known[key] = (
                    np.nan_to_num((values - shift) / divisors, nan=1e9, posinf=1e9, neginf=1e9),
                    np.nan_to_num(slopes / divisors[:, None], posinf=1e9, neginf=-1e9),
                )
            return known[key]

        ends = [((end - start) / local.sizes)[free] for end in (model.lower, model.upper)]
        z = np.r_[np.zeros(len(sizes)), ((rows[:m] - self._first) / scales)[self._aims].max()]
        if not np.isfinite(z).all():
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that a step was clipped to the bounds
            z = minimize(
                lambda z: z[-1] + AUGMENTATION * scaled(z)[0][:m].sum(),
                z,
                jac=lambda z: np.r_[AUGMENTATION * scaled(z)[1][:m].sum(axis=0), 1],
                method="SLSQP",
                bounds=[*zip(*ends, strict=True), (-np.inf, np.inf)],
                constraints={
                    "type": "ineq",
                    "fun": lambda z: is_aim * z[-1] - scaled(z)[0][near],
                    "jac": lambda z: np.c_[-scaled(z)[1][near], is_aim],
                },
                options={"maxiter": _ITERATIONS, "ftol": 1e-13},
            ).x
        x = design(z)
        decisions = self._decisions(x) if decisions is None else decisions
        rows, gradients = self._linearised(x, decisions)
        outside = rows > _FEASIBLE * np.linalg.norm(gradients, axis=1) + 1e-12
        if outside[m:].any() or not np.isfinite(rows[: local.pieces.k]).all():
            return None
        return Polished(x, decisions, rows[:m] - self._first)
