"""The user's functions as one function of rows: minimised objectives, then excesses."""

from typing import Any

import numpy as np

from pbbjax.modelling import arguments, checks, labelled, layout
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.legend import Legend, Source
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.returned import Values

MAX_OBJECTIVES = 10
_FINITE = 1e308  # the upper limit of a constraint's value that has none


class Rows:
    """Callable on x and the `arrays` of `args`, known or traced. A call sets `legend`."""

    legend: Legend

    def __init__(self, problem: Problem, within: Any = None, varied: bool = False) -> None:
        self.problem, self._within, self.functions = problem, within, problem._functions(varied)
        self.arrays = arguments.arrays(problem.args)

    def __call__(self, x: Any, *arrays: Any) -> list[Any]:
        return self.with_values(x, *arrays)[0]

    def with_values(self, x: Any, *arrays: Any) -> tuple[list[Any], list[Any]]:
        """The rows and the constraints' own values, both as scalars and vectors."""
        problem, objectives = self.problem, self.functions[0](x, *arrays)
        names = _objective_names(problem, objectives)
        signs = _signs(problem.maximize, names)
        pairs = zip(objectives.pieces, objectives.shares(signs), strict=True)
        minimised = Values([f * sign if (sign < 0).any() else f for f, sign in pairs])
        rows, pieces, columns, sources = minimised.pieces, list[Any](), list[str](), list[Source]()
        sizes = [len(names)]
        for i, constraint in enumerate(problem.constraints):
            values = self.functions[i + 1](x, *arrays)
            own, spoken = _constraint_names(i, constraint, values.size)
            lower, upper = _limits(constraint, values.size)
            slack = np.where(lower == upper, problem.equality_tol, problem.inequality_tol)
            excesses, found = _excesses(values, lower, upper, slack, spoken, sum(sizes))
            sizes.append(values.size)
            rows, sources = rows + excesses, sources + found
            pieces, columns = pieces + values.pieces, columns + own
        within = labelled.within(self._within, names, signs)
        spoken, none = [f"the limit of within on {name}" for name in names], np.zeros(len(names))
        excesses, found = _excesses(minimised, none - np.inf, within, none, spoken, 0)
        self.legend = Legend(
            problem._slots(),
            bool(problem.variables),
            names,
            signs,
            within,
            tuple(columns),
            (*sources, *found),
            tuple(sizes),
        )
        return rows + excesses, pieces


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


def _constraint_names(i: int, constraint: Constraint, count: int) -> tuple[list[str], list[str]]:
    """For each value: its name in tables, and in messages."""
    names = layout.indexed(constraint.name or f"g{i}", (count,) if count != 1 else ())
    if constraint.name:
        return names, [f"the constraint {name!r}" for name in names]
    return names, [f"value {j} of " * (count > 1) + f"constraint {i}" for j in range(count)]


def _limits(constraint: Constraint, count: int) -> tuple[np.ndarray, np.ndarray]:
    owner = f"The constraint {constraint.name!r}" if constraint.name else "Constraint"
    lower, upper = (
        checks.one_each(f"{owner}'s {side}", end.squeeze(), count, "returned value")
        for side, end in (("lower", constraint.lower), ("upper", constraint.upper))
    )
    # A value without bounds must still be finite.
    return lower, np.where(np.isinf(lower) & np.isinf(upper), _FINITE, upper)


def _excesses(
    values: Values,
    lower: np.ndarray,
    upper: np.ndarray,
    slacks: np.ndarray,
    names: list[str],
    first: int,
) -> tuple[list[Any], list[Source]]:
    """Rows that are at most 0 exactly where `values` keep their limits."""
    rows, sources = [], []
    for piece, place in zip(values.pieces, values.shares(np.arange(values.size)), strict=True):
        for limits, above in ((lower, False), (upper, True)):
            value, end, slack = piece, limits[place], slacks[place]
            bounded = np.isfinite(end)
            if not bounded.any():
                continue
            if not bounded.all():
                value, end, slack = piece[np.flatnonzero(bounded)], end[bounded], slack[bounded]
            excess = value - end if above else end - value
            rows.append(excess - slack if slack.any() else excess)
            for i in place[bounded].tolist():
                equality, tolerance = bool(lower[i] == upper[i]), float(slacks[i])
                sources.append(Source(names[i], equality, above, tolerance, first + i, limits[i]))
    return rows, sources
