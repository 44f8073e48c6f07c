"""Closes the gap from above: finds points, proves them, and adds the useful ones to the front."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from pbbjax.batching import over_boxes
from pbbjax.front import Front, lattice
from pbbjax.modelling.model import Model
from pbbjax.points.admission import NEEDED, Admission
from pbbjax.points.descent import sequential
from pbbjax.search import leads
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.leads import Leads
from pbbjax.search.methods import Auto
from pbbjax.search.mini import MiniMOEA
from pbbjax.search.state import State

MAX_LOCAL_UPPER_BOUNDS = 1_000_000
_NEAR = 2.0  # a candidate this many units behind the front may still be worth polishing
_LEADS = 24  # of each kind, in a small iteration
_ROUTINE = 4  # iterations between two descents from the worst boxes, when nothing else calls
_LONG_RUN = 100_000  # boxes, after which the mini MOEA is worth its compilation


class Findings(NamedTuple):
    """What bounding left for the search for points."""

    bounded: int
    best: np.ndarray  # (n, K), the best point of each box's linear model
    rough: np.ndarray  # (K,), whether that model is blind to something


class _Candidates(NamedTuple):
    x: np.ndarray
    values: np.ndarray
    feasible: np.ndarray
    depth: np.ndarray
    polished: np.ndarray  # whether it is as good as its surroundings allow


class PointFinder:
    def __init__(self, engine: Engine, settings: Auto) -> None:
        self.engine, self.model = engine, engine.model
        model, n, m = self.model, self.model.n, self.model.m
        self._movable = (~model.integer & (model.lower < model.upper))[:, None]
        self._descends = settings.descent and self._movable.any()
        self._descent = engine.kernel(
            "descend",
            partial(_descend, model),
            (model.args, model.widths, model.widths, np.ones((m, 1))),
            [(n,), (n,), (m,)],
            engine.affordable(128, passes=2),
        )
        self._mini = settings.evolution and MiniMOEA(engine, settings.evolution)
        self.kernels = [self._descent] * bool(self._descends)

    def improve(
        self, state: State, parents: Boxes, boxes: Boxes, findings: Findings, extra: np.ndarray
    ) -> State:
        """`parents` were split into `boxes`. `extra` `(n, N)` are further points to try."""
        front, unit, room = state.front, state.unit, self._room(state)
        stuck = ~boxes.score.any(axis=0)
        worst = parents[np.argsort(-parents.gap, kind="stable")[: self._quota(len(parents))]]
        worst, boxes = (some.without_lifted(self.model.n) for some in (worst, boxes))
        evolved, evaluations = self._evolve(state, worst)
        x, owner = self._proposals(boxes, findings, np.c_[extra, evolved])
        found = self._examine(x, state, polished=bool(self.model.integer.all()))
        needed = found.depth > NEEDED
        if not (needed.any() or state.iteration % _ROUTINE == 0 or self._unfinished(front)):
            return state.with_front(front, evaluations + len(owner))

        # A box that cannot be split gets no second chance to offer its point.
        added = np.flatnonzero(needed & found.feasible & np.r_[stuck, False][owner])
        admission = Admission(front, unit, self.model)
        if self._descends and room:
            limits = np.c_[0.5 * (boxes.upper - boxes.lower), 0.1 * self.model.widths]
            beside, front = leads.beside(front, unit, self.model.widths, room)
            promising = self._promising(found, limits, owner, admission)
            wanted = Leads.join(leads.towards_targets(worst), *promising, *beside)
            polished = self._examine(self._polish(wanted, unit), state, polished=True)
            found = _Candidates(
                *(np.concatenate(pair, -1) for pair in zip(found, polished, strict=True))
            )
            evaluations += (sequential.STEPS + 1) * len(polished.depth)
        if room:
            depth = np.where(found.feasible, found.depth + 1e-9, -np.inf)
            raw = min(32 + len(front) // 2, room) if self._descends else room
            chosen = admission.choose(found.x, found.values, depth, found.polished, raw)
            added = np.union1d(added, chosen)
        front = front.add(found.x[:, added], found.values[:, added], unit)
        return state.with_front(front, evaluations + len(found.depth))

    def _unfinished(self, front: Front) -> bool:
        return bool(self._descends and front.fresh.any())

    def _room(self, state: State) -> int:
        """How many points one iteration may try to add. The front grows in step with the boxes."""
        corners, m = state.front.defining.shape[1], self.model.m
        if corners * m * m > 4 * MAX_LOCAL_UPPER_BOUNDS:
            return 0
        most = self.engine.affordable(65536 >> 2 * min(max(m - 2, 0), 4), passes=4)
        return int(np.clip(4096 + 8 * state.bounded - corners, min(64, most), most))

    def _proposals(
        self, boxes: Boxes, findings: Findings, extra: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points to try `(n, N)`, and the box of each; -1 for those of `extra`."""
        rough, constrained = np.flatnonzero(findings.rough), self.model.program.rows > self.model.m
        # A model's best point tends to be just infeasible, and misses what lies behind a jump.
        every = np.arange(len(boxes))
        central = every if constrained or self.model.integer.any() else rough
        centres = boxes.centre
        ends = boxes.upper[:, rough], boxes.lower[:, rough]
        opposite = np.where(findings.best[:, rough] < centres[:, rough], *ends)
        x = np.concatenate([centres[:, central], findings.best, opposite, extra], axis=1)
        return x, np.concatenate([central, every, rough, np.full(extra.shape[1], -1)])

    def _examine(self, x: np.ndarray, state: State, polished: bool) -> _Candidates:
        x, front, unit = self.model.inside(x), state.front, state.unit
        piece = self.engine.share(self.engine.verifier.chunk, 0.5)

        def examine(part: slice) -> tuple[np.ndarray, ...]:
            values, feasible = self.engine.verifier(self.model.args, x[:, part])
            finite = np.isfinite(values).all(axis=0)
            depth = front.depth(np.where(finite, values, 0), unit)
            return values, feasible, np.where(finite, depth, -np.inf)

        values, feasible, depth = self.engine.workers.map(examine, x.shape[1], piece)
        return _Candidates(x, values, feasible, depth, np.full(x.shape[1], polished))

    def _promising(
        self, raw: _Candidates, limits: np.ndarray, owner: np.ndarray, admission: Admission
    ) -> list[Leads]:
        """From candidates that reach deep, feasible or not, and from those in a new region."""
        near, quota = np.flatnonzero(raw.depth >= -_NEAR), self._quota(len(owner) // 4)
        x, values, depth = raw.x[:, near], raw.values[:, near], raw.depth[near]
        ray = np.round(lattice.position(values, admission.unit))
        deep = np.flatnonzero(depth > NEEDED)
        deep = deep[lattice.best_of_each(lattice.label(ray[:, deep]), -depth[deep])]
        deep = deep[np.argsort(-depth[deep], kind="stable")[:quota]]
        novel = admission.novel(x, values, -depth)[: 4 * quota]
        # Equivalent points would dominate each other by rounding, so each gets a ray of its own.
        between = ray[:, novel] + 0.25 + 0.5 * (np.arange(len(novel)) * 0.618034 % 1)
        return [
            Leads(x[:, some], limits[:, owner[near[some]]], lattice.on_ray(rays, admission.unit))
            for some, rays in ((deep, ray[:, deep]), (novel, between))
        ]

    def _quota(self, boxes: int) -> int:
        return self.engine.affordable(_LEADS + boxes // 64, passes=16)

    def _polish(self, wanted: Leads, unit: np.ndarray) -> np.ndarray:
        model = self.model
        shared = (model.args, model.lower[:, None], model.upper[:, None], unit[:, None])
        limits = wanted.limits / model.widths
        limits = np.maximum(limits, 0.01 * limits.max(axis=0)) * model.widths * self._movable
        columns = (model.inside(wanted.start), limits, wanted.aim)

        def polish(part: slice) -> tuple[np.ndarray, ...]:
            return self._descent(shared, *(column[:, part] for column in columns))

        return self.engine.workers.map(
            polish, limits.shape[1], self.engine.share(self._descent.chunk, 8)
        )[0]

    def _evolve(self, state: State, parents: Boxes) -> tuple[np.ndarray, int]:
        """The mini MOEA on the worst boxes, once the run is long or still without a point."""
        stalled = state.bounded > _LONG_RUN or (len(state.front) == 0 and state.iteration >= 8)
        if not (self._mini and stalled and len(parents)):
            return np.empty((self.model.n, 0)), 0
        elite = parents[: self._mini.kernel.chunk]
        x = self._mini.evolve(elite, state)
        return x.reshape(self.model.n, -1), len(elite) * self._mini.evaluations


def _descend(model: Model, shared: Any, *columns: jax.Array) -> tuple[jax.Array]:
    args, *frame = shared
    return (sequential.descend(over_boxes(partial(model.linearise, args=args)), *frame, *columns),)
