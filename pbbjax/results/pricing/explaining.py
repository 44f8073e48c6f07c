"""Finds what holds one design back, and prices it.

If a limit rises by one unit, its row changes by c = -1 or 1. By the envelope theorem, objective i
then changes by c u / w_i, with the others held. Where the multipliers are not unique, the most that
this can be holds for a rise, and the least for a fall.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.graph import UnsupportedOperation
from pbbjax.modelling import checks, fidelity, floats, layout
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.model import Model, build, read
from pbbjax.modelling.problem import Problem
from pbbjax.results import columns, wording
from pbbjax.results.contents import Contents
from pbbjax.results.pricing import multipliers, polishing
from pbbjax.results.pricing.explanation import Explanation, Limit
from pbbjax.results.pricing.local import Local, Point, require_same_sizes, require_same_values
from pbbjax.results.pricing.multipliers import MAX_DOUBT, MAX_RESIDUAL, Cone, Fit
from pbbjax.results.pricing.polishing import Polished

_REACHES = multipliers.REACHES[2:]  # a polished design has come closer than this to a corner
_NEAR = 1e-3  # of a variable's range, where nothing better says that a bound is active
_LONGEST = 20  # estimated seconds for polishing
_NO_WEIGHT = 10 * polishing.AUGMENTATION
_NO_SHARE = 1e-6
_OPTIONS = 64  # of a choice, that are tried in its place
_BY_REFINE = "Solve again to see what a new limit gains."


class _Candidate(NamedTuple):
    """A limit that may hold the design back."""

    name: str
    value: float
    limit: float
    kind: Literal["constraint", "bound"]
    side: Literal["lower", "upper", "both"]
    rows: dict[int, float]  # the model's rows that it is in, and their change as it rises
    variable: int = -1

    def priced(self, names: tuple[str, ...], prices: Any, note: str) -> Limit:
        by_name = dict(zip(names, (np.full(len(names), prices) + 0.0).tolist(), strict=True))
        return Limit(self.name, self.value, self.limit, by_name, self.kind, self.side, note)


def explain(result: Contents, row: Any, problem: Problem) -> Explanation:
    """See `Result.explain`."""
    row = columns.checked_row(result, row, "explain")
    x, kernels = result.X[row], Kernels(jax.local_devices()[:1])
    model = _model(problem, kernels, result.certified)
    require_same_sizes(model, result)
    with np.errstate(all="ignore"):
        plain = (
            model.separable.form.plain
            if model.separable
            else floats.at_points(model.traced, kernels)
        )
        candidates = list(_candidates(model, x, rows := plain(x[:, None])[:, 0]))
        if model.separable:
            require_same_values(model, result, [row], rows[None, : model.m])
            limits, notes = _by_shadows(result, row, problem, kernels, candidates)
        elif isinstance(model.traced, BlackBox) or model.is_large:
            cause = "too large for its slopes" if model.is_large else "a black box without slopes"
            why = f"No price, since the model is {cause}."
            limits, notes = _unpriced(result, row, model, candidates, why), list[str]()
        else:
            limits, notes = _Pricer(result, row, Local(model, result, kernels)).of(candidates)
            limits += _blocking(result, x, model, kernels, candidates, limits)
    if not limits:
        alone = "it is a local optimum" if model.m == 1 else "the objectives limit only each other"
        notes.insert(0, f"No constraint or bound was found to hold this design back: {alone}.")
    title = f"{result.name}, design" if result.name else "Design"
    heading = f"{title} {row}: {_values(result, result.F[row])}"
    return Explanation(limits, tuple(notes), heading, layout.describe(model.legend.slots, x))


def _by_shadows(
    result: Contents, row: int, problem: Problem, kernels: Kernels, candidates: list[_Candidate]
) -> tuple[list[Limit], list[str]]:
    """For a large convex model. The rows of `within` come last, so the others keep their places."""
    from pbbjax.results.pricing import shadow_prices

    model, names = build(problem, shadow_prices.held(result, row)), result.objective_names
    if (shadows := shadow_prices.of(model, result, kernels)) is None:
        why = f"No price, since no optimum was found near this design. {_BY_REFINE}"
        return _unpriced(result, row, model, candidates, why), []
    priced, rows, bounds = [], shadows.rows.tolist(), shadows.bounds.T.tolist()
    for each in candidates:
        change = sum(rows[i] * way for i, way in each.rows.items())
        if each.kind == "bound":
            low, high = bounds[each.variable]
            change = {"lower": low, "upper": high, "both": low + high}[each.side]
        if change:
            limit = each.priced(names, change * model.signs / shadows.weights, "")
            priced.append(((each.kind == "bound", -abs(change * (each.limit or 1))), limit))
    note = "At a corner, the price of a rise or of a fall may differ from the one shown."
    return [limit for _, limit in sorted(priced, key=lambda pair: pair[0])], [note] * bool(priced)


def _model(problem: Problem, kernels: Kernels, is_certified: bool) -> Model:
    """Evolution may have solved a function that has no true graph."""
    if is_certified:
        return build(problem)
    try:
        model, rows = read(problem)
    except (TypeError, UnsupportedOperation):
        model, rows = read(problem, proves=False)
    return fidelity.or_black_box(rows, model, kernels)


def _candidates(model: Model, x: np.ndarray, rows: np.ndarray) -> Iterator[_Candidate]:
    """Each end of each constraint and variable. The two of an equality are one."""
    legend, found = model.legend, dict[tuple[int, float], _Candidate]()
    for i, (name, source) in enumerate(zip(legend.titles(), model.sources, strict=True), model.m):
        if name is not None and abs(source.limit) <= 1e300:
            side: Any = "upper" if source.above else "lower"
            value, limit = legend.value(source, rows[i]), legend.limit(source)
            new = _Candidate(name, value, limit, "constraint", side, {})
            found.setdefault((source.place, limit), new).rows[i] = -1.0 if source.above else 1.0
    yield from (
        each._replace(side="both") if len(each.rows) > 1 else each for each in found.values()
    )
    for j, entry in enumerate(layout.entries(legend.slots)):
        lower, upper = float(model.lower[j]), float(model.upper[j])
        ends: Any = {"both": lower} if lower == upper else {"lower": lower, "upper": upper}
        # A label has no order, and a variable with two values is always at a bound.
        if entry.labels is None and not (entry.whole and upper - lower <= 1):
            for side, end in ends.items():
                is_least_count = entry.whole and side == "lower" and end in (0, 1)
                if np.isfinite(end) and not is_least_count:
                    yield _Candidate(entry.name, float(x[j]), end, "bound", side, {}, j)


class _Pricer:
    def __init__(self, result: Contents, row: int, local: Local) -> None:
        self._result, self._row, self._local, self._model = result, row, local, local.model
        self._names, self._x = result.objective_names, result.X[row]

    def of(self, candidates: list[_Candidate]) -> tuple[list[Limit], list[str]]:
        """The limits that hold the design back, and sentences on the design."""
        local, m = self._local, self._model.m
        point = local.points(self._x[None], local.pieces.decisions(self._x[None]))[0]
        moves = (point.gradients[:m] != 0).any(axis=1) | (point.probes[2, :m] != 0).any(axis=1)
        if not moves.any():
            return self._whole_bounds(candidates, point, None), []
        polished = self._polished(moves)
        point = local.points(polished.x[None], polished.decisions[None])[0]
        # At its own optimum an objective's gradient vanishes, so that is compared with one far off.
        least = np.nan_to_num(np.linalg.norm(point.probes[2, :m], axis=1), posinf=0)
        fit = multipliers.fit(point, m, np.flatnonzero(moves), least, _REACHES)
        if fit is None or not fit.is_smooth(point):
            why = "No price, since the model has a sharp point or an infinite slope here."
        elif fit.residual > MAX_RESIDUAL:
            why = "No price, since no local optimum was found near this design."
        else:
            prices = _Prices(self._names, local, point, fit)
            priced = [found for each in candidates if (found := prices.of(each))]
            priced.sort(key=lambda pair: (pair[1].kind == "bound", -pair[0]))
            limits = [limit for _, limit in priced]
            limits += self._whole_bounds(candidates, point, fit)
            return limits, [*self._on_polishing(polished), *prices.notes(bool(priced))]
        limits = _unpriced(self._result, self._row, self._model, candidates, f"{why} {_BY_REFINE}")
        return limits, [] if limits else [why]

    def _polished(self, moves: np.ndarray) -> Polished:
        """The front's best in an objective is polished for that one, unless it would run away."""
        local, x = self._local, self._x
        if polishing.seconds(local) > _LONGEST:
            return polishing.polish(local, x, moves & False)
        best = ((self._result.F * self._model.signs).argmin(axis=0) == self._row) & moves
        if best.any() and (best != moves).any():
            end = polishing.polish(local, x, best)
            if (abs(end.changes) <= 2 * self._result.tolerance).all():
                return end
        return polishing.polish(local, x, moves)

    def _on_polishing(self, polished: Polished) -> list[str]:
        result = self._result
        slack = np.maximum(np.nan_to_num(result.tolerance, posinf=0), 0.01 * self._local.scales)
        if (-polished.changes <= 2 * slack).all():
            return []
        values = _values(result, result.F[self._row] + polished.changes * self._model.signs)
        place = layout.describe(self._model.legend.slots, polished.x)
        return [
            f"This is about a better design that a local search found nearby: {values}, at {place}."
        ]

    def _whole_bounds(
        self, candidates: list[_Candidate], point: Point, fit: Fit | None
    ) -> list[Limit]:
        """Those past which the slopes point: of the Lagrangian, or else of every objective."""
        if fit is None:
            slopes = point.jacobian[: self._model.m] / self._local.scales[:, None]
        else:
            own = fit.active < len(point.rows)
            slopes = ((fit.shares / fit.lengths)[own] @ point.jacobian[fit.active[own]])[None]
        limits, why = [], f"No price for each unit, since it is a whole number. {_BY_REFINE}"
        for each in candidates:
            if (
                each.kind == "bound"
                and self._model.integer[each.variable]
                and each.value == each.limit
            ):
                gains = slopes[:, each.variable] * (1 if each.side == "lower" else -1)
                if gains.min() >= 0 and gains.max() > _NO_SHARE:
                    limits.append(each.priced(self._names, np.nan, why))
        return limits


class _Prices:
    """What the multipliers of a stationary point say."""

    def __init__(self, names: tuple[str, ...], local: Local, point: Point, fit: Fit) -> None:
        self._names, self._local, self._point, self._fit = names, local, point, fit
        self._cone, places = Cone(fit), np.arange(len(fit.active))
        self._is_switch = (local.pieces.k <= fit.active) & (fit.active < len(point.rows))
        # By objective that can move: what turns shares into its multiplier w.
        objectives = fit.active[: fit.m].tolist()
        self._weights = {i: (places == c) / fit.lengths[c] for c, i in enumerate(objectives)}
        self._total = np.sum([w * local.scales[i] for i, w in self._weights.items()], axis=0)
        self._priced = [
            i
            for i, w in self._weights.items()
            if self._cone.span(w * local.scales[i], self._total)[1] > _NO_WEIGHT
        ]

    def of(self, limit: _Candidate) -> tuple[float, Limit] | None:
        """How much it matters and its prices, if it holds the design back."""
        change, fit = self._change(limit), self._fit
        if not change.any():
            return None
        pull = np.abs(
            self._cone.span(change / abs(change).max(), 1.0 * (np.arange(len(change)) < fit.m))
        )
        if not pull.max() > max(_NO_SHARE, fit.residual):
            return None
        prices, note = self._prices(change)
        size = abs(limit.limit) or (
            self._local.sizes[limit.variable] if limit.kind == "bound" else 1
        )
        worth = float(np.nan_to_num(abs(prices) / self._local.scales).max() * size)
        return worth, limit.priced(self._names, prices, note)

    def notes(self, has_limits: bool) -> list[str]:
        names, lines = self._names, []
        for i, name in enumerate(names if has_limits else ()):
            if i not in self._weights:
                lines.append(f"There is no price in {name}, which changes only in steps here.")
            elif i not in self._priced:
                others = wording.joined([names[other] for other in self._priced])
                lines.append(
                    f"There is no price in {name}: the design is at an end of the front, where "
                    f"holding {others} leaves it no room."
                )
        if (kinks := self._is_switch & (self._fit.shares > _NO_SHARE)).any():
            entries = layout.entries(self._local.model.legend.slots)
            across = np.flatnonzero(self._local.free)[self._fit.columns[:, kinks].any(axis=1)]
            involved = checks.listed([entries[j].name for j in across])
            lines.append(f"It sits on a kink or a jump of the model, which involves {involved}.")
        return lines + self._on_rates()

    def _change(self, limit: _Candidate) -> np.ndarray:
        """What turns shares into the Lagrangian's change for each unit by which a limit rises."""
        fit, local, j, count = self._fit, self._local, limit.variable, len(self._point.rows)
        if limit.kind == "constraint":
            return np.array([limit.rows.get(row, 0) for row in fit.active.tolist()]) / fit.lengths
        if local.model.integer[j]:
            return np.zeros(len(fit.active))
        if limit.side == "both":
            slopes = np.r_[self._point.jacobian[:, j], np.zeros(len(self._point.room))]
            return np.nan_to_num(slopes[fit.active] / fit.lengths, posinf=0, neginf=0)
        is_upper = limit.side == "upper"
        place = count + local.free[:j].sum() + is_upper * local.free.sum()
        return (fit.active == place) * (-1.0 if is_upper else 1.0) / local.sizes[j]

    def _prices(self, change: np.ndarray) -> tuple[np.ndarray, str]:
        """Those of a rise `(m,)`, and sentences on how a corner of the front bears on them."""
        prices, lacking, falls, free = np.full(len(self._names), np.nan), [], [], []
        for i in self._priced:
            name, sign, weight = self._names[i], self._local.model.signs[i], self._weights[i]
            fall, rise = self._cone.span(change, weight)
            is_sure = _is_one_value(fall, rise)
            # The multipliers know only one side of a kink.
            if is_sure or (np.isfinite(rise) and not self._is_switch.any()):
                prices[i] = sign * rise
            else:
                lacking.append(name)
            if is_sure or self._is_switch.any():
                continue
            falls.append(
                f"{wording.number(sign * fall, 3) if np.isfinite(fall) else 'none'} in {name}"
            )
            if others := [c for c, other in enumerate(self._weights) if other != i]:
                low, high = self._cone.span(change, weight, others)
                if _is_one_value(low, high) and not _is_one_value(*sorted([high, rise])):
                    free.append(f"{wording.number(sign * high, 3)} in {name}")
        why = (
            "at a corner on a kink" if self._is_switch.any() else "since no design nearby would do"
        )
        sentences = {
            f"A rise has no price in {wording.joined(lacking)}, {why}.": lacking,
            f"With the other objectives free, the price is {wording.joined(free)}.": free,
            f"For a fall, the price is {wording.joined(falls)}.": falls,
        }
        return prices, " ".join(text for text, parts in sentences.items() if parts)

    def _on_rates(self) -> list[str]:
        if len(self._priced) < 2:
            return []
        (first, *others), signs, parts = self._priced, self._local.model.signs, []
        for i in others:
            low, high = self._cone.span(self._weights[i], self._weights[first])
            if _is_one_value(low, high):
                rate = wording.number(-high * signs[i] * signs[first], 3)
                parts.append(f"{rate} for each unit of {self._names[i]}")
        along = f"Along the front, {self._names[first]} changes by {wording.joined(parts)}."
        return [along] * bool(parts)


def _is_one_value(low: float, high: float) -> bool:
    return bool(np.isfinite(high - low) and high - low <= MAX_DOUBT * (abs(low) + abs(high)))


def _unpriced(
    result: Contents, row: int, model: Model, candidates: list[_Candidate], why: str
) -> list[Limit]:
    """The limits that the design is near."""
    flags = [] if result.active is None else result.active[row]
    active = {name for name, flag in zip(result.constraint_names, flags, strict=False) if flag}
    nearest: dict[tuple[str, str], _Candidate] = {}
    for each in sorted(candidates, key=lambda each: abs(each.value - each.limit)):
        if each.kind == "bound":
            width = np.nan_to_num(model.widths[each.variable, 0], posinf=1)
            is_near = abs(each.value - each.limit) <= _NEAR * width
        if is_near if each.kind == "bound" else each.name in active:
            nearest.setdefault((each.name, each.kind), each)
    return [each.priced(result.objective_names, np.nan, why) for each in nearest.values()]


def _blocking(
    result: Contents,
    x: np.ndarray,
    model: Model,
    kernels: Kernels,
    candidates: list[_Candidate],
    known: list[Limit],
) -> list[Limit]:
    """The constraints that alone rule out a better design, which differs in one whole variable."""
    entries, m, steps = layout.entries(model.legend.slots), model.m, []
    for j in np.flatnonzero(model.integer).tolist():
        values = range(_OPTIONS) if entries[j].labels else (x[j] - 1, x[j] + 1)
        steps += [(j, value) for value in values if model.lower[j] <= value <= model.upper[j]]
    if not (steps and model.sources):
        return []
    X = np.tile(x[:, None], len(steps) + 1)
    for column, (j, value) in enumerate(steps):
        X[j, column] = value
    rows = floats.at_points(model.traced, kernels)(X)
    changes, missed = rows[:m, :-1] - rows[:m, -1:], ~(rows[m:, :-1] <= 0)
    better = (changes <= 0).all(axis=0) & (changes < 0).any(axis=0) & (missed.sum(axis=0) == 1)
    owners = {row: each for each in candidates for row in each.rows}
    found = {(each.name, each.limit): None for each in known if each.kind == "constraint"}
    limits = []
    for column in np.flatnonzero(better).tolist():
        each, j = owners.get(m + int(missed[:, column].argmax())), steps[column][0]
        if each and (each.name, each.limit) not in found:
            found[each.name, each.limit] = None
            step = layout.describe([entries[j]], X[j : j + 1, column])
            why = f"It rules out {step}, which is better. A step has no price for each unit."
            limits.append(each.priced(result.objective_names, np.nan, f"{why} {_BY_REFINE}"))
    return limits


def _values(result: Contents, values: np.ndarray) -> str:
    pairs = zip(result.objective_names, values, strict=True)
    return ", ".join(f"{name} = {wording.number(value, 5)}" for name, value in pairs)
