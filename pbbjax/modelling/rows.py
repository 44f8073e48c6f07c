"""The user's functions as one function of rows: minimised objectives, then excesses."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbbjax.graph import Program
from pbbjax.modelling import arguments, checks, labelled
from pbbjax.modelling.constraint import Constraint, Keys, titles, value_names
from pbbjax.modelling.legend import FINITE, Legend, Source
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.returned import Values

MAX_OBJECTIVES = 10

# Inequalities that pair up to equalities: each one's place, and whether it is an upper limit.
Halves = frozenset[tuple[int, bool]]


class Rows:
    """Callable on x and the `arrays` of `args`, known or traced. A call sets `legend`."""

    legend: Legend
    assumptions: tuple[str, ...] = ()  # what tracing had to take for granted, in sentences
    slack = 0.0  # the relative error in a plain call's values that those allow for
    branches: Program | None = None  # see `branch_points`
    lines: Callable[[int], tuple[Program, list[str]]] | None = None  # see `Trace.lines`
    thresholds: Mapping[tuple[int, float], float] = {}  # see `Model`

    def __init__(
        self,
        problem: Problem,
        within: Any = None,
        varied: bool = False,
        halves: Halves = frozenset(),
    ) -> None:
        self.varied, self._halves = varied, halves
        self.problem, self._within, self._reader = problem, within, problem._reader()
        self.functions = problem._functions(self._reader, varied)
        self.arrays = arguments.arrays(problem.args)

    def __call__(self, x: Any, *arrays: Any) -> list[Any]:
        return self.with_values(x, *arrays)[0]

    def with_values(self, x: Any, *arrays: Any) -> tuple[list[Any], list[Any]]:
        """The rows, and the functions' other values, both as scalars and vectors."""
        problem, returned = self.problem, [function(x, *arrays) for function in self.functions]
        sizes = tuple(each.size for each in returned)
        first, *spans = self._reader.spans(sizes)
        objectives, limited = (
            returned[0].part(0, first.stop),
            returned[0].part(first.stop, sizes[0]),
        )
        own = dict(zip(self._reader.with_function, returned[1:], strict=True))
        names = _objective_names(problem, objectives)
        signs = _signs(problem.maximize, names)
        pairs = zip(objectives.pieces, objectives.shares(signs), strict=True)
        minimised = Values([f * sign if (sign < 0).any() else f for f, sign in pairs])
        rows, columns, sources = minimised.pieces, list[str](), list[Source]()
        called = titles(problem.constraints)
        for i, (constraint, span) in enumerate(zip(problem.constraints, spans, strict=True)):
            values = own[i] if i in own else returned[0].part(span.start, span.stop)
            keys = self._reader.keys[i]
            keys = keys if len(keys) == len(span) else (None,) * len(span)
            shown, spoken = value_names(i, called[i], keys)
            lower, upper = _limits(constraint, keys)
            equal, slack = self._slacks(lower == upper, span)
            excesses, found = _excesses(values, lower, upper, equal, slack, spoken, span.start)
            rows, sources, columns = rows + excesses, sources + found, columns + shown
        within = labelled.within(self._within, names, signs)
        spoken = [f"the limit of within on {name}" for name in names]
        none = np.zeros((2, len(names)))
        excesses, found = _excesses(minimised, none[0] - np.inf, within, none > 0, none, spoken, 0)
        self.legend = Legend(
            problem._slots(),
            bool(problem.variables),
            names,
            signs,
            within,
            tuple(columns),
            (*sources, *found),
            sizes,
            tuple(place - first.stop for span in spans for place in span),
        )
        return rows + excesses, [p for each in (limited, *returned[1:]) for p in each.pieces]

    def _slacks(self, equal: np.ndarray, span: range) -> tuple[np.ndarray, np.ndarray]:
        """`(2, k)`: whether each lower and upper limit is an equality's, and its tolerance."""
        exact, loose = self.problem.equality_tol, self.problem.inequality_tol
        half = np.array(
            [[(i, above) in self._halves for i in span] for above in (False, True)], bool
        )
        return equal | half, np.where(equal, exact, np.where(half, max(exact, loose), loose))


def _objective_names(problem: Problem, objectives: Values) -> tuple[str, ...]:
    m, given = objectives.size, problem.objective_names
    if not 1 <= m <= MAX_OBJECTIVES:
        raise ValueError(
            f"objectives returned {m} values; pbbjax takes 1 to {MAX_OBJECTIVES} objectives. "
            "Return one scalar per objective, for one point."
        )
    if given is not None and len(given) != m:
        raise ValueError(
            f"objective_names has {len(given)} names for {m} objectives. "
            "Give one name per objective."
        )
    if given and objectives.names and tuple(given) != objectives.names:
        raise ValueError(
            f"objective_names is {list(given)}, but objectives returned a dict with the keys "
            f"{list(objectives.names)}. Leave objective_names out."
        )
    if given and set(given) == set(objectives.fields) and tuple(given) != objectives.fields:
        raise ValueError(
            f"objective_names is {list(given)}, but objectives returned a named tuple in the order "
            f"{list(objectives.fields)}. Give the names in that order."
        )
    return tuple(given or objectives.names or (f"f{i}" for i in range(m)))


def _signs(maximize: Any, names: tuple[str, ...]) -> np.ndarray:
    flags = np.array(labelled.in_order("maximize", maximize, names))
    if flags.dtype != bool:
        places = [checks.place("maximize", name, names) for name in maximize]
        flags = np.isin(np.arange(len(names)), places)
    return np.where(checks.one_each("maximize", flags, len(names), "objective"), -1.0, 1.0)


def _limits(constraint: Constraint, keys: Keys) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = constraint._limits(keys)
    # A value without bounds must still be finite.
    return lower, np.where(np.isinf(lower) & np.isinf(upper), FINITE, upper)


def _excesses(
    values: Values,
    lower: np.ndarray,
    upper: np.ndarray,
    equal: np.ndarray,
    slacks: np.ndarray,
    names: list[str],
    first: int,
) -> tuple[list[Any], list[Source]]:
    """Rows that are at most 0 exactly where `values` keep their limits."""
    rows, sources = [], []
    for piece, place in zip(values.pieces, values.shares(np.arange(values.size)), strict=True):
        for limits, above in ((lower, False), (upper, True)):
            value, end, slack = piece, limits[place], slacks[int(above), place]
            bounded = np.isfinite(end)
            if not bounded.any():
                continue
            if not bounded.all():
                value, end, slack = piece[np.flatnonzero(bounded)], end[bounded], slack[bounded]
            excess = value - end if above else end - value
            rows.append(excess - slack if slack.any() else excess)
            for i in place[bounded].tolist():
                equality, tolerance = bool(equal[int(above), i]), float(slacks[int(above), i])
                sources.append(Source(names[i], equality, above, tolerance, first + i, limits[i]))
    return rows, sources
