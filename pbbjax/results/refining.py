"""The problem and the options with which `Result.refine` runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pbbjax.modelling import checks, given_points, layout, narrowing
from pbbjax.modelling.constraint import Constraint, titles
from pbbjax.modelling.legend import FINITE
from pbbjax.modelling.problem import Problem
from pbbjax.results import wording
from pbbjax.results.contents import Contents
from pbbjax.results.within import Wish, wishes

_CLOSER = 100  # times the front's own tolerance
_OF_THE_RANGE = 1e-4  # for a front that has none
_RESHAPING = ("lower", "upper", "variables", "constraints", "minimize", "maximize", "integers")


def focused(result: Contents, problem: Problem, objective: int, within: Any) -> Problem:
    """`problem` with one objective. The others become outputs, and `within` bounds and constraints.

    The limits of the result's own run stay, unless `within` gives that objective another.
    """
    names = result.objective_names
    _require_same_variables(result, problem)
    asked = wishes(result, within)
    renewed = {wish.column.place for wish in asked if wish.column.role == "objective"}
    asked += wishes(result, {i: at for i, at in enumerate(result._within) if i not in renewed})

    def of(role: str) -> list[Wish]:
        return [wish for wish in asked if wish.column.role == role]

    constraints = _tightened(result, problem, of("constraint"))
    problem, gaps = _narrowed(problem, of("variable"))
    further = gaps + _on_outputs(result, of("objective") + of("output"))
    # A design at which another objective has no value was not feasible, and must not become so.
    limited = [each.fun for each in (*constraints, *further)]
    others = [name for name in names if name != names[objective] and name not in limited]
    further += [Constraint(name, upper=FINITE, name=name) for name in others]
    taken = {*titles(constraints), *result.constraint_names}
    for each in further:
        name = str(each.name)
        while name in taken:
            name += " (within)"
        taken.add(name)
        constraints += (replace(each, name=name),)
    up, chosen = bool(result.maximize[objective]), [names[objective]]
    title = f"{'most' if up else 'least'} {names[objective]}"
    title += f" with {_listed(asked)}" * bool(asked)
    return problem.replace(
        constraints=constraints,
        minimize=[] if up else chosen,
        maximize=chosen if up else [],
        objective_names=None,
        name=f"{problem.name}, {title}" if problem.name else title,
        _keys=names if problem.minimize is None else problem._keys,
    )


def options(result: Contents, objective: int, given: dict[str, Any]) -> dict[str, Any]:
    """One objective has no range of its own, so `rtol` is a share of that on the front."""
    for name in [name for name in _RESHAPING if name in given][:1]:
        raise TypeError(
            f"refine takes no {name}. Pass a changed problem, as in "
            "problem=result.problem.constrain(...), or narrow this one with within."
        )
    found, values = dict(given), result.F[:, objective]
    spread, own = float(np.ptp(values)) if len(values) else 0.0, result.tolerance[objective]
    rtol, atol = given.get("rtol"), given.get("atol")
    if rtol is not None and spread:
        absolute = checks.tolerance("atol", 0 if atol is None else atol)
        found |= {"rtol": None, "atol": absolute + checks.tolerance("rtol", rtol) * spread}
    elif rtol is None and atol is None and given.get("resume") is None and len(values):
        if spread:
            found["atol"] = own / _CLOSER if own < np.inf else _OF_THE_RANGE * spread
        elif own < np.inf:
            found["atol"] = own
    if given.get("start") is None:
        return found | {"start": result.X if given.get("resume") is None else None}
    start = given_points.flat("start", result._slots, given["start"])
    fits = start.ndim in (1, 2) and start.shape[-1] == result.X.shape[1]
    return found | {"start": np.vstack([start, result.X]) if fits else start}


def _require_same_variables(result: Contents, problem: Problem) -> None:
    ours = tuple(entry.name for entry in layout.entries(problem._slots()))
    if ours != result.variable_names:
        raise ValueError(
            f"problem has the variables {checks.listed(ours)}, but the result has "
            f"{checks.listed(result.variable_names)}. Pass the problem that was solved."
        )
    for own, theirs in zip(problem._slots(), result._slots, strict=False):
        if own.labels != theirs.labels:
            raise ValueError(
                f"problem has other options for {own.name!r} than the result. Pass the problem "
                "that was solved."
            )


def _narrowed(problem: Problem, asked: Sequence[Wish]) -> tuple[Problem, list[Constraint]]:
    """With narrower bounds; and constraints for the options that lie between those allowed."""
    (lower, upper, whole), gaps = problem._box(), list[Constraint]()
    for wish in asked:
        j = wish.column.place
        low, high = max(lower[j], wish.lower), min(upper[j], wish.upper)
        low, high = (np.ceil(low), np.floor(high)) if whole[j] else (low, high)
        if low > high:
            raise ValueError(
                f"within asks for {wish}, which its bounds do not allow. within only narrows a "
                "problem; to widen one, pass it as problem=."
            )
        lower[j], upper[j] = low, high
        if wish.allowed and len(wish.allowed) <= wish.upper - wish.lower:
            gaps.append(narrowing.among(j, wish.allowed, wish.column.name))
    return problem._bounded(lower, upper) if asked else problem, gaps


def _tightened(result: Contents, problem: Problem, asked: Sequence[Wish]) -> tuple[Constraint, ...]:
    if not asked:
        return problem.constraints
    constraints, own = list(problem.constraints), problem._limited(result.X[:1])[1]
    places = {name: (i, j) for i, each in enumerate(own) for j, name in enumerate(each.names)}
    for wish in asked:
        if (name := result.constraint_names[wish.column.place]) not in places:
            raise ValueError(f"problem has no constraint {name!r}. Pass the one that was solved.")
        i, j = places[name]
        lower, upper = own[i].lower, own[i].upper
        if wish.lower > upper[j] or wish.upper < lower[j]:
            raise ValueError(
                f"within asks for {wish}, but the constraint keeps it "
                f"{wording.between(lower[j], upper[j])}. within only narrows a problem; to widen "
                "one, pass it as problem=."
            )
        lower[j], upper[j] = max(lower[j], wish.lower), min(upper[j], wish.upper)
        constraints[i] = Constraint(constraints[i].fun, lower, upper, name=constraints[i].name)
    return tuple(constraints)


def _on_outputs(result: Contents, asked: Sequence[Wish]) -> list[Constraint]:
    ends: dict[str, np.ndarray] = {}
    for wish in asked:
        column, size = wish.column, 1
        if column.labels is not None:
            raise ValueError(
                f"The output {column.name!r} is text, about which nothing can be proved. Limit the "
                "variables or the numbers that decide it."
            )
        name, place = column.name, 0
        if column.output is not None:
            name, place = column.output, column.place
            size = int(np.prod(result.outputs[name].shape[1:]))
        own = ends.setdefault(name, np.tile([-np.inf, FINITE], (size, 1)))[place]
        own[:] = max(own[0], wish.lower), min(own[1], wish.upper)
    return [Constraint(name, *own.T, name=name) for name, own in ends.items()]


def _listed(asked: Sequence[Wish]) -> str:
    parts = [str(wish) for wish in asked]
    return wording.joined(
        parts if len(parts) <= 4 else [*parts[:3], f"{len(parts) - 3} more limits"]
    )
