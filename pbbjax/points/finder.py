"""Finds points in and near some boxes, proves them, and adds the useful ones to the front."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pbbjax.batching import Machine, Tally
from pbbjax.bounds import looked_up
from pbbjax.front import Front, lattice
from pbbjax.modelling.evaluator import CHUNK, Evaluator
from pbbjax.points import starts
from pbbjax.points.admission import NEEDED, Admission, Candidates
from pbbjax.points.descent import sequential
from pbbjax.points.starts import Starts

if TYPE_CHECKING:
    from pbbjax.points.restoration import Restorer

# The front grows in step with the boxes, so that neither side of the gap starves the other.
_FIRST_LOCAL_UPPER_BOUNDS = 4096
_LOCAL_UPPER_BOUNDS_PER_BOX = 8
_MAX_FRONT_COST = 4_000_000  # local upper bounds times m**2, which is what memory follows
_RESERVE = 1.5  # times that, up to which a full front takes a few points at a time
_LEAST_ROOM, _MOST_ROOM = 64, 65536  # new points per iteration, for two objectives
_LEAST_UNPOLISHED = 32  # beyond these they may grow the front by half; most are soon replaced

_ROUTINE = 4  # iterations between two descents from the worst boxes, when nothing else calls
# A front has settled if at most one point in so many is new. Then a small iteration, of which the
# descent is much, gets it only every other time.
_SETTLED, _MANY_SITES = 32, 8192
_NEAR = 2.0  # a candidate this many units behind the front may still be worth polishing
_STARTS = 24  # of each kind, in a small iteration
_BOXES_PER_START = 64  # in a large one, which keeps the descent a small part of the work
_CANDIDATES_PER_BOX = 4  # at most, as a rule
_ALL_SITES, _SOLVED_SITE = 128, 7  # with equations to solve: beyond so many sites, one in so many
_NOVEL_PER_DEEP = 4  # starts; most new niches turn out to be dominated, so more are tried
_FREE_STARTS = 40  # however dear the model is: with the others, they fill one block of the descent

# A point's blur counts above this many units plus this share of its value, and if it is so many
# times the most among so many random points.
_NOTICEABLE, _ROUNDING, _FAR_MORE, _USUAL = 5e-4, 1e-12, 1000, 32

_GOLDEN = 0.618034  # its multiples spread evenly between 0 and 1, however many are taken

_SMALL_PROGRAM = 20_000  # updates of a tableau's entries; with more, the descent costs too much
_EXAMINING_COST, _POINT_COST = 1e-3, 1e-6  # seconds, roughly
_OFF_BOUNDS = 1e-8  # of each range
_UNBOXED_LIMIT = 0.1  # of each range: the first move limit of a candidate that has no box
_LEAST_LIMIT = 0.01  # of a start's largest move limit, so that no variable is frozen

Proposals = dict[str, np.ndarray]  # points (n, N), by the heuristic that made them


class Sites(NamedTuple):
    """K boxes to look in, with what bounding them has shown."""

    lower: np.ndarray  # (n, K)
    upper: np.ndarray
    best: np.ndarray  # (n, K), the best point of the box's linear model
    rough: np.ndarray  # (K,), whether that model is blind to something
    final: np.ndarray  # (K,), whether the box will never be split


class Harvest(NamedTuple):
    front: Front
    evaluations: int
    cost: float  # an estimate of the seconds spent
    tried: Candidates
    site: np.ndarray  # (N,), the site that each of `tried` came from, or -1


class PointFinder:
    def __init__(self, evaluator: Evaluator, tally: Tally) -> None:
        self.evaluator, self.model, self.tally = evaluator, evaluator.model, tally
        model = self.model
        self._movable = (~model.integer & (model.lower < model.upper))[:, None]
        self.can_move = bool(self._movable.any())
        self.descends = self.can_move and tally.uses("sequential_lp")
        k, n = model.program.rows, model.n
        self.has_small_programs = k * n * min(k, n) <= _SMALL_PROGRAM
        # If this is a list, it gets the x and the values of all proved points that reach deep.
        self.met: list[tuple[np.ndarray, np.ndarray]] | None = None

    @cached_property
    def _descent(self) -> Machine:
        lookups = self.model.lookups
        model = looked_up.model_of(self.model, lookups) if lookups else self.model
        n, m = model.n, model.m
        routine, shapes = partial(sequential.descend_two, model), [(2, n), (2, n), (2, m), (m,)]
        return self.evaluator.machine(("descend", model.key), routine, *shapes)

    @cached_property
    def _restorer(self) -> "Restorer":
        from pbbjax.points.restoration import Restorer

        return Restorer(self.evaluator)

    @cached_property
    def _usual_blur(self) -> np.ndarray:
        model, share = self.model, np.random.default_rng(0).random((self.model.n, _USUAL))
        x = model.inside(model.lower[:, None] + share * model.widths)
        blur = self.evaluator.verifier.with_blur(x)[2]
        return _FAR_MORE * np.where(blur < np.inf, blur, 0).max(axis=1, keepdims=True)

    def absorb(
        self,
        heuristic: str,
        front: Front,
        unit: np.ndarray,
        x: np.ndarray,
        held: np.ndarray | bool = False,
    ) -> Harvest:
        """The front with those of some nearly feasible, nearly optimal points that it needs.

        The `held` entries of `x` are beside a jump, and are the last to be moved.
        """
        with self.tally.timing(heuristic):
            found, cost = self._restored(x, front, unit, held)
            return self._admitted(heuristic, front, unit, found, cost, evaluations=1)

    def follow(self, front: Front, unit: np.ndarray, wanted: Starts) -> Harvest:
        """The front with what it needs of the points that some descents end at."""
        with self.tally.timing("sequential_lp", calls=wanted.start.shape[1]):
            found, cost = self._polish(wanted, front, unit)
        return self._admitted("sequential_lp", front, unit, found, cost, sequential.STEPS + 2)

    def fill(
        self, front: Front, unit: np.ndarray, extra: Proposals, wanted: Starts, **options: Any
    ) -> Harvest:
        """Without boxes: the front with the points that `choose` finds."""
        nowhere, never = np.empty((self.model.n, 0)), np.empty(0, bool)
        sites = Sites(nowhere, nowhere, nowhere, never, never)
        harvest, added = self.choose(front, unit, sites, extra, wanted, **options)
        x, values, *_ = harvest.tried.take(added)
        return harvest._replace(front=harvest.front.add(x, values, unit))

    def choose(
        self,
        front: Front,
        unit: np.ndarray,
        sites: Sites,
        extra: Proposals,
        from_worst: Starts,
        *,
        iteration: int,
        bounded: int,
        convex: bool = False,
    ) -> tuple[Harvest, np.ndarray]:
        """All that was tried for new points, and the indices of those that the front needs.

        The harvest's front does not have them yet.

        Args:
            extra: Points to try besides those of `sites`.
            from_worst: Starts from the boxes with the worst gaps.
            iteration, bounded: The iterations made and the boxes bounded so far.
            convex: Whether points between good ones are good without a descent.
        """
        x, site, sizes = self._proposals(sites, extra)
        with self.tally.timing("sampling", calls=len(site)):
            found = self.examine(x, front, unit, polished=bool(self.model.integer.all()))
        needed, cost = found.depth > NEEDED, self._cost(len(site))
        # A box that cannot be split gets no second chance to offer its point.
        last_chance = np.append(sites.final, False)[site]
        added = (needed & found.feasible & last_chance).nonzero()[0]
        if iteration % 2 and 0 < len(sites.final) < _MANY_SITES and _has_settled(front):
            due = len(added) or (found.feasible & (found.depth > 1)).any()
        else:
            due = needed.any() or (self.descends and front.fresh.any())
        if not (due or iteration % _ROUTINE == 0):
            return Harvest(front, len(site), cost, found, site), added

        admission, room = Admission(front, unit, self.model), self.room(front, bounded)
        descents, unpolished_room = 0, room
        if self.descends and room:
            beside, front = starts.beside(front, unit, self.model.widths, room)
            promising = self._promising(found, sites, site, admission)
            wanted = Starts.join(from_worst, *promising, *beside)
            with self.tally.timing("sequential_lp", calls=wanted.start.shape[1]):
                polished, polishing = (
                    self._polish(wanted, front, unit)
                    if self.has_small_programs and not convex
                    else self._restored(wanted.start, front, unit)
                )
            found, descents, cost = found.join(polished), len(polished.depth), cost + polishing
            unpolished_room = min(_LEAST_UNPOLISHED + len(front) // 2, room)
        if room:
            chosen = admission.choose(found, unpolished_room)
            added = np.union1d(added, chosen) if len(added) else chosen
        first = 0
        for name, count in (*sizes, ("sequential_lp", descents)):
            start, stop = added.searchsorted([first, first := first + count]).tolist()
            self.tally.add(name, points=stop - start)
        evaluations = len(found.depth) + (sequential.STEPS + 1) * descents
        site = np.concatenate([site, np.full(descents, -1)])
        return Harvest(front, evaluations, cost, found, site), added

    def quota(self, boxes: int) -> int:
        """How many starts of one kind an iteration with so many boxes gets."""
        return self.evaluator.affordable(_STARTS + boxes // _BOXES_PER_START, passes=16)

    def is_full(self, front: Front, reserve: float = 1) -> bool:
        return front.defining.size * self.model.m > reserve * _MAX_FRONT_COST

    def room(self, front: Front, bounded: int) -> int:
        """How many points one iteration may try to add."""
        held, m = front.defining.shape[1], self.model.m
        if self.is_full(front):  # the gap may lack just a few
            return _LEAST_ROOM * (not self.is_full(front, _RESERVE))
        slowdown = 4 ** min(max(m - 2, 0), 4)  # of an insertion, with each further objective
        most = self.evaluator.affordable(_MOST_ROOM // slowdown, passes=4)
        earned = _FIRST_LOCAL_UPPER_BOUNDS + _LOCAL_UPPER_BOUNDS_PER_BOX * bounded
        return min(max(earned - held, _LEAST_ROOM), most)

    def _admitted(
        self,
        heuristic: str,
        front: Front,
        unit: np.ndarray,
        found: Candidates,
        cost: float,
        evaluations: int,
    ) -> Harvest:
        added, count = Admission(front, unit, self.model).choose(found, 0), len(found.depth)
        self.tally.add(heuristic, points=len(added))
        front = front.add(found.x[:, added], found.values[:, added], unit)
        return Harvest(front, evaluations * count, cost, found, np.full(count, -1))

    def _proposals(
        self, sites: Sites, extra: Proposals
    ) -> tuple[np.ndarray, np.ndarray, list[tuple[str, int]]]:
        """Points to try `(n, N)`; the site of each, or -1; and each heuristic's number of them."""
        every = np.arange(len(sites.rough))
        if self.model.program.has(["root"]):  # then a point costs nearly as much as a box
            every = every[sites.final | (every < _ALL_SITES) | (every % _SOLVED_SITE == 0)]
        rough = every[sites.rough[every]]
        # A model's best point tends to be just infeasible, and misses what lies behind a jump.
        constrained = self.model.program.rows > self.model.m
        central = every if constrained or self.model.integer.any() else rough
        centres = 0.5 * sites.lower + 0.5 * sites.upper
        own = [centres.take(central, axis=1), sites.best.take(every, axis=1)]
        if len(rough):
            opposite = np.where(sites.best < centres, sites.upper, sites.lower)
            own.append(opposite.take(rough, axis=1))
        parts = [("sampling", np.concatenate(own, axis=1))]
        parts += extra.items()
        parts = [(name, x if self.tally.uses(name) else x[:, :0]) for name, x in parts]
        x = np.concatenate([x for _, x in parts], axis=1)
        site = np.concatenate([central, every, rough])[: parts[0][1].shape[1]]
        site = np.concatenate([site, np.full(x.shape[1] - len(site), -1)])
        return x, site, [(name, some.shape[1]) for name, some in parts]

    def examine(self, x: np.ndarray, front: Front, unit: np.ndarray, polished: bool) -> Candidates:
        """A point whose value rounding blurs, noticeably and far more than usual, is of no use.

        Its value in `F` would not be the one that the user computes for it.
        """
        x, verifier = self.model.inside(x), self.evaluator.verifier

        def examine(part: slice) -> tuple[np.ndarray, ...]:
            values, feasible, blur = verifier.with_blur(x[:, part])
            finite = np.isfinite(values).all(axis=0)
            blurred = (blur > _NOTICEABLE * unit[:, None] + _ROUNDING * abs(values)) & feasible
            if blurred.any():
                finite &= ~(blurred & (blur > self._usual_blur)).any(axis=0)
            depth = front.depth(np.where(finite, values, 0), unit)
            return values, feasible, np.where(finite, depth, -np.inf)

        piece = self.evaluator.share(CHUNK, passes=0.5)
        values, feasible, depth = self.evaluator.workers.map(examine, x.shape[1], piece)
        if self.met is not None and len(deep := np.flatnonzero(feasible & (depth > NEEDED))):
            self.met.append((x.take(deep, axis=1), values.take(deep, axis=1)))
        return Candidates(x, values, feasible, depth, np.full(x.shape[1], polished))

    def _promising(
        self, found: Candidates, sites: Sites, site: np.ndarray, admission: Admission
    ) -> list[Starts]:
        """From candidates that reach deep, feasible or not, and from those in a new niche."""
        unit, quota = admission.unit, self.quota(len(site) // _CANDIDATES_PER_BOX)
        is_near = (found.depth >= -_NEAR).nonzero()[0]
        near, site = found.take(is_near), site[is_near]
        ray = np.round(lattice.position(near.values, unit))

        deep = np.flatnonzero(near.depth > NEEDED)
        deep = deep[lattice.best_of_each(lattice.label(ray[:, deep]), -near.depth[deep])]
        deep = near.deepest_first(deep)[:quota]

        most = max(self.evaluator.affordable(_NOVEL_PER_DEEP * quota, passes=8), _FREE_STARTS)
        novel = admission.novel(near)[: min(_NOVEL_PER_DEEP * quota, most)]
        # Equivalent points would dominate each other by rounding, so each gets a ray of its own,
        # in the middle half of the space between two of the lattice.
        between = ray[:, novel] + 0.25 + 0.5 * (np.arange(len(novel)) * _GOLDEN % 1)

        limits = np.hstack([0.5 * (sites.upper - sites.lower), _UNBOXED_LIMIT * self.model.widths])
        return [
            Starts(near.x[:, some], limits[:, site[some]], lattice.on_ray(rays, unit))
            for some, rays in ((deep, ray[:, deep]), (novel, between))
        ]

    def _cost(self, count: int) -> float:
        return _EXAMINING_COST + _POINT_COST * count + self.evaluator.verifier.cost(count)

    def _restored(
        self, x: np.ndarray, front: Front, unit: np.ndarray, held: np.ndarray | bool = False
    ) -> tuple[Candidates, float]:
        """`x` examined, after those that are not feasible but might be useful have been moved."""
        found = self.examine(x, front, unit, polished=True)
        model, cost = self.model, self._cost(x.shape[1])

        def move(some: np.ndarray, to: np.ndarray) -> float:
            for column, new in zip(found, self.examine(to, front, unit, True), strict=True):
                column[..., some] = new
            return self._cost(len(some))

        def undefined() -> np.ndarray:
            return ~np.isfinite(found.values).all(axis=0)

        off = np.flatnonzero(~found.feasible & ((found.depth >= -_NEAR) | undefined()))
        if len(off) and self.can_move and model.sources and self.tally.uses("restoration"):
            with self.tally.timing("restoration", calls=len(off)):
                held = np.broadcast_to(held, x.shape)[:, off]
                restored, spent = self._restorer(found.x[:, off], held)
                cost += spent + move(off, restored)
            self.tally.add("restoration", points=found.feasible[off].sum())
        # As x log x is, a formula may be undefined on a bound and nowhere else.
        if len(off := np.flatnonzero(undefined())) and self.can_move:
            inwards = (0.5 - model.place(found.x[:, off])) * model.widths * self._movable
            cost += move(off, found.x[:, off] + _OFF_BOUNDS * inwards)
        return found, cost

    def _polish(self, wanted: Starts, front: Front, unit: np.ndarray) -> tuple[Candidates, float]:
        x, count = self._descended(wanted, unit), wanted.start.shape[1]
        if self.model.has_equalities:
            found, cost = self._restored(x, front, unit)
        else:
            found, cost = self.examine(x, front, unit, polished=True), self._cost(count)
        return found, cost + 2 * self._descent.cost(count // 2 + 1)

    def _descended(self, wanted: Starts, unit: np.ndarray) -> np.ndarray:
        model, descent = self.model, self._descent
        shares = wanted.limits / model.widths
        shares = np.maximum(shares, _LEAST_LIMIT * shares.max(axis=0))
        start, limits = model.inside(wanted.start), shares * model.widths * self._movable
        if lookups := model.lookups:  # they keep their values, and so do the variables in them
            values = lookups.ranges(start, start)[1]
            start, limits = np.r_[start, values], np.r_[limits * ~lookups.tested, 0 * values]
        columns = (start, limits, wanted.aim)

        count = shares.shape[1]
        twos = np.minimum(np.arange(count + count % 2), count - 1).reshape(-1, 2).T

        def polish(part: slice) -> tuple[np.ndarray, ...]:
            both = (column.take(twos[:, part], axis=1).swapaxes(0, 1) for column in columns)
            return (descent(*both, unit[:, None]),)

        (x,) = self.evaluator.workers.map(polish, twos.shape[1], descent.piece)
        return x.transpose(1, 2, 0).reshape(len(start), -1)[: model.n, :count]


def _has_settled(front: Front) -> bool:
    return len(front) > _SETTLED * (int(front.fresh.sum()) + 1)
