"""The problem as the user states it, checked once."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from dataclasses import field as dataclass_field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pbbjax.modelling import arguments, checks, given_points, labelled, layout, narrowing, returned
from pbbjax.modelling import variables as kinds
from pbbjax.modelling.constraint import as_constraints, titles, value_names
from pbbjax.modelling.function import Function
from pbbjax.modelling.layout import Slot

MAX_VARIABLES = 200_000  # of a convex model
_LARGE = 1e6  # stands for an infinite bound where any point will do
_COMPARED = 16  # points
_FLAT = {"lower": None, "upper": None, "integers": (), "variable_names": None}  # and their defaults


@dataclass(frozen=True, eq=False)
class Problem:
    """Optimise `objectives(x, *args)` for `lower <= x <= upper`, subject to `constraints`.

    Args:
        objectives: A function of one point, in plain Python or JAX, that returns m values. The
            keys of a returned dict name them.
        lower, upper: Bounds, one per variable, or a `scipy.optimize.Bounds` for both. One of the
            two may be a scalar. A bound may be infinite; the run then seeks a finite one.
        variables: A dict of `Real`, `Integer` and `Choice`. The functions then get a dict in
            place of x, and `lower`, `upper`, `integers` and `variable_names` follow from it.
        constraints: One or several `Constraint`s, or constraints in any of SciPy's forms.
            The keys of a dict name them.
        equality_tol: How closely an equality must hold.
        inequality_tol: How far an inequality may be exceeded. The bounds are not relaxed.
        minimize: Keys of the returned dict. If it is given, even empty, only these and those in
            `maximize` are objectives. The others are outputs, which constraints may name.
        maximize: One flag, one per objective, or a list of objectives' names.
        integers: Indices of the variables that take whole numbers.
        args: Data that is passed on to objectives and constraints, after x.
        name, variable_names, objective_names: Labels for summaries, plots and tables.
    """

    objectives: Callable[..., Any]
    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    variables: Mapping[str, kinds.Variable] | None = None
    constraints: Any = ()
    equality_tol: float = 1e-6
    inequality_tol: float = 0.0
    minimize: Any = None
    maximize: Any = False
    integers: Any = ()
    args: Any = ()
    name: str | None = None
    variable_names: Sequence[str] | None = None
    objective_names: Sequence[str] | None = None
    # Names for the values of a function that returns no dict, so that `minimize` can pick one.
    _keys: tuple[str, ...] = dataclass_field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not callable(self.objectives):
            raise TypeError(
                f"objectives must be one function of x; got {self.objectives!r}. "
                "For several functions write lambda x: (f1(x), f2(x))."
            )
        if self.name is not None and not isinstance(self.name, str):
            raise TypeError(f"name must be a string; got {self.name!r}.")
        flat = {field: getattr(self, field) for field in _FLAT}
        variables = None if self.variables is None else kinds.checked(self.variables)
        if variables:
            flat = _flattened(variables, flat)
        names = _names("variable_names", flat["variable_names"])
        ends = labelled.bounds(flat["lower"], flat["upper"], names)
        lower, upper = _bounds(*ends)
        checked = {
            "variables": variables,
            "lower": lower,
            "upper": upper,
            "constraints": as_constraints(self.constraints, None if variables else len(lower)),
            "equality_tol": _slack("equality_tol", self.equality_tol),
            "inequality_tol": _slack("inequality_tol", self.inequality_tol),
            "minimize": _minimized(self.minimize, _flags(self.maximize)),
            "maximize": _flags(self.maximize),
            "integers": flat["integers"] if variables else _integers(self.integers, lower, upper),
            "args": arguments.checked(self.args),
            "variable_names": names,
            "objective_names": _names("objective_names", self.objective_names),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        if self.variable_names is not None and len(self.variable_names) != len(lower):
            raise ValueError(
                f"variable_names has {len(self.variable_names)} names for {len(lower)} variables. "
                "Give one name per variable."
            )

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed, such as `problem.replace(args=(2.0,))`."""
        if "variables" in changes and (self.variables or changes["variables"] is not None):
            changes = _FLAT | changes
        return replace(self, **changes)

    def fix(self, values: Mapping[str, Any]) -> "Problem":
        """A copy with some variables fixed, as in `problem.fix({"metal": "steel", "width": 2})`.

        They stay among the columns of `X`. A name may also be one entry, such as `"thickness[2]"`.
        """
        return self._bounded(*narrowing.fixed(self._slots(), self.lower, self.upper, values))

    def constrain(self, constraints: Any) -> "Problem":
        """A copy with further constraints, given in any form that `constraints` takes."""
        further = as_constraints(constraints, None if self.variables else len(self.lower))
        taken = set(titles(self.constraints))
        for name in [each.name for each in further if each.name and each.name in taken][:1]:
            raise ValueError(
                f"The problem already has a constraint {name!r}. Give this one another name, or "
                "change that one with replace(constraints=...)."
            )
        return self.replace(constraints=(*self.constraints, *further))

    def evaluate(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Objectives `(..., m)` and largest violation `(...)` at points `(..., n)`, in float64.

        The violation covers bounds, integers and constraints. It is 0 at a feasible point, and
        infinite where a value is not finite. This is plain floating point, not a proof. `X` may
        take any form that `start` does.
        """
        X, n = given_points.flat("X", self._slots(), X), len(self.lower)
        if X.shape[-1:] != (n,):
            raise ValueError(f"X has shape {X.shape}; its last axis must hold the {n} variables.")
        F, misses = self._judged(X.reshape(-1, n))
        violation = np.hstack([each.by - each.slack for each in misses]).max(axis=1, initial=0)
        return F.reshape(*X.shape[:-1], F.shape[-1]), violation.reshape(X.shape[:-1])

    def violations(self, design: Any) -> dict[str, float]:
        """How far one design misses each constraint that it violates, by name, in plain float64.

        A value that is not finite misses by `inf`; for an objective, that is under "objectives". A
        variable that is outside its bounds, or is not whole, is listed under its own name.
        """
        X, n = given_points.flat("design", self._slots(), design), len(self.lower)
        if X.size != n or X.shape[-1:] != (n,):
            raise ValueError(f"design has shape {X.shape}; give one design of {n} variables.")
        return self._violations(X.reshape(1, n))[0]

    def _violations(self, points: np.ndarray) -> list[dict[str, float]]:
        found = [dict[str, float]() for _ in points]
        for names, by, slack in self._judged(points)[1]:
            for i, j in np.argwhere(by > slack).tolist():
                found[i][names[j]] = max(float(by[i, j]), found[i].get(names[j], 0))
        return found

    def _judged(self, points: np.ndarray) -> tuple[np.ndarray, list["_Misses"]]:
        """`_misses`, in which two inequalities that are opposites have an equality's tolerance.

        A run sees that in the graph. Here they must be so at the points, and at one more.
        """
        (F, misses), k = self._misses(points), len(self.constraints)
        close = [((e.slack < e.by) & (e.by <= self.equality_tol)).any(axis=0) for e in misses[:k]]
        if not any(map(np.any, close)):
            return F, misses
        elsewhere = self._misses(self._point()[None])[1]
        parts = [np.r_[a.by[:_COMPARED], b.by] for a, b in zip(misses[:k], elsewhere, strict=False)]
        table = np.hstack(parts)
        for each, part, wanted in zip(misses, parts, close, strict=False):
            for j in np.flatnonzero(wanted & (abs(part[-1]) > self.equality_tol)):
                if np.isclose(table, -part[:, j, None], rtol=1e-9, atol=1e-9).all(axis=0).any():
                    np.asarray(each.slack).put(j, self.equality_tol)
        return F, misses

    def _limited(self, points: np.ndarray) -> tuple[np.ndarray, list["_Limited"]]:
        """The objectives `(N, m)`, and each constraint's values."""
        reader, called = self._reader(), titles(self.constraints)
        parts = [function.at_points(points) for function in self._functions(reader)]
        values, spans = np.hstack(parts), reader.spans([part.shape[1] for part in parts])
        return values[:, spans[0]], [
            _Limited(
                value_names(i, called[i], reader.keys[i])[0],
                values[:, spans[i + 1]],
                *constraint._limits(reader.keys[i]),
            )
            for i, constraint in enumerate(self.constraints)
        ]

    def _misses(self, points: np.ndarray) -> tuple[np.ndarray, list["_Misses"]]:
        """The objectives `(N, m)`, and how far the points are from all that is asked of them."""
        (F, limited), misses = self._limited(points), []
        for names, value, lower, upper in limited:
            with np.errstate(invalid="ignore"):
                by = np.where(np.isfinite(value), np.maximum(lower - value, value - upper), np.inf)
            slack = np.where(lower == upper, self.equality_tol, self.inequality_tol)
            misses.append(_Misses(names, by, slack))
        taken = {name for each in misses for name in each.names}
        entries = layout.entries(self._slots())
        names = [f"{each.name} (bound)" if each.name in taken else each.name for each in entries]
        with np.errstate(invalid="ignore"):
            fraction = np.where(self._box()[2], abs(points - np.round(points)), 0)
            outside = np.maximum(np.maximum(self.lower - points, points - self.upper), fraction)
        valueless = np.where(np.isfinite(F).all(axis=1, keepdims=True), 0, np.inf)
        outside[~np.isfinite(points)] = np.inf
        return F, [*misses, _Misses(names, outside, 0), _Misses(["objectives"], valueless, 0)]

    def _bounded(self, lower: np.ndarray, upper: np.ndarray) -> "Problem":
        if self.variables:
            return self.replace(variables=narrowing.variables(self.variables, lower, upper))
        return self.replace(lower=lower, upper=upper)

    def _slots(self) -> tuple[Slot, ...]:
        if self.variables:
            return tuple(kinds.slot(*pair) for pair in self.variables.items())
        names = self.variable_names or [f"x{j}" for j in range(len(self.lower))]
        whole = set(self.integers)
        return tuple(Slot(name, (), j in whole) for j, name in enumerate(names))

    def _box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bounds, and which variables are whole."""
        whole = np.isin(np.arange(len(self.lower)), self.integers)
        lower = np.where(whole, np.ceil(self.lower), self.lower)
        return lower, np.where(whole, np.floor(self.upper), self.upper), whole

    def _point(self) -> np.ndarray:
        """An x within the bounds that is nothing special."""
        lower, upper = (np.clip(end, -_LARGE, _LARGE) for end in (self.lower, self.upper))
        x = lower + (upper - lower) * np.random.default_rng(0).uniform(0.2, 0.8, len(lower))
        x, whole = np.clip(x, self.lower, self.upper), list(self.integers)
        x[whole] = np.clip(x.round(), np.ceil(self.lower), np.floor(self.upper))[whole]
        return x

    def _reader(self) -> returned.Reader:
        chosen = None if self.minimize is None else (*self.minimize, *(self.maximize or ()))
        return returned.Reader(chosen, self.objective_names, self.constraints, self._keys)

    def _functions(self, reader: returned.Reader, varied: bool = False) -> list[Function]:
        """The model, and each constraint that has a function of its own."""
        function = partial(
            Function,
            variables=self.variables,
            args=self.args,
            point=self._point(),
            box=self._box(),
            varied=varied,
        )
        found = [function(self.objectives, reader.of_model)]
        for i in reader.with_function:
            fun = self.constraints[i].fun
            variables = None if hasattr(fun, "takes_flat_x") else self.variables
            found.append(function(fun, partial(reader.of_constraint, i), variables=variables))
        return found


class _Limited(NamedTuple):
    names: list[str]
    values: np.ndarray  # (N, len(names))
    lower: np.ndarray
    upper: np.ndarray


class _Misses(NamedTuple):
    names: list[str]
    by: np.ndarray  # (N, len(names)); 0 or less where the limits are kept
    slack: np.ndarray | float  # how much of that is tolerated


def _flattened(variables: dict[str, kinds.Variable], given: dict[str, Any]) -> dict[str, Any]:
    """The fields that follow from `variables`. Those that are `given` too must be the same."""
    lower, upper = np.hstack([np.reshape(each.ends, (2, -1)) for each in variables.values()])
    entries = layout.entries([kinds.slot(*pair) for pair in variables.items()])
    found = {
        "lower": lower,
        "upper": upper,
        "integers": tuple(j for j, entry in enumerate(entries) if entry.whole),
        "variable_names": [entry.name for entry in entries],
    }
    for field, value in given.items():
        if value is not None and np.size(value) and not np.array_equal(value, found[field]):
            raise TypeError(f"variables takes the place of {field}. Give only one of the two.")
    return found


def _bounds(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    if upper is None and hasattr(lower, "lb") and hasattr(lower, "ub"):  # SciPy's Bounds
        lower, upper = np.broadcast_arrays(lower.lb, lower.ub)
    if lower is None or upper is None:
        raise TypeError(
            "A problem needs lower and upper bounds, or named variables: write "
            "(objectives, lower, upper) or (objectives, variables={...})."
        )
    ends = {"lower": _end("lower", lower), "upper": _end("upper", upper)}
    n = next((len(end) for end in ends.values() if end.ndim), 1)
    if not 1 <= n <= MAX_VARIABLES:
        raise ValueError(f"The problem has {n} variables; pbbjax takes 1 to {MAX_VARIABLES}.")
    lower, upper = (checks.one_each(name, end, n, "variable") for name, end in ends.items())
    for j in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(
            f"lower[{j}] = {lower[j]:g} is above upper[{j}] = {upper[j]:g}. Are they swapped?"
        )
    lower.flags.writeable = upper.flags.writeable = False
    return lower, upper


def _end(name: str, given: Any) -> np.ndarray:
    end = checks.vector(name, given)
    unlimited = end == (-np.inf if name == "lower" else np.inf)
    if not ((abs(end) <= 1e300) | unlimited).all():
        raise ValueError(
            f"{name} must be finite (at most 1e300), or {'-' * (name == 'lower')}inf for no bound; "
            f"got {given!r}. Choose a bound that no useful design exceeds."
        )
    if getattr(given, "dtype", None) == np.float32:
        typed = np.array([float(f"{value:.6g}") for value in end.flat])
        if ((typed != end) & (typed.astype(np.float32) == end)).any():
            warnings.warn(
                f"{name} is a float32 array and has lost digits: {end.tolist()}. "
                "Pass a list or a NumPy float64 array.",
                stacklevel=5,
            )
    return end


def _slack(name: str, given: Any) -> float:
    tolerance = checks.tolerance(name, given)
    if tolerance.ndim:
        raise ValueError(f"{name} must be one number; got {given!r}.")
    return float(tolerance)


def _flags(given: Any) -> bool | tuple[bool, ...] | tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple | set) and all(isinstance(name, str) for name in names):
        return tuple(sorted(names))
    flags = np.asarray(given)
    if flags.dtype != bool or flags.ndim > 1:
        raise TypeError(
            f"maximize must be True, False, one such flag per objective, or a list of names; "
            f"got {given!r}. "
            "To maximise the first of two objectives write maximize=[True, False]."
        )
    if labelled.items(given) is not None:  # only a call of the objectives shows their order
        return copy.deepcopy(given)
    return tuple(flags.tolist()) if flags.ndim else bool(flags)


def _minimized(given: Any, maximized: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str) else list(given) if np.iterable(given) else [given]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"minimize must be a list of names, such as ['cost']; got {given!r}.")
    others = () if maximized is False else maximized
    if not (isinstance(others, tuple) and all(isinstance(name, str) for name in others)):
        raise TypeError(f"Beside minimize, maximize must be a list of names; got {maximized!r}.")
    for name in sorted({*names} & {*others})[:1]:
        raise ValueError(f"{name!r} is in both minimize and maximize. Keep it in one.")
    if not (names or others):
        raise ValueError("minimize and maximize name no objective. Give at least one.")
    return tuple(sorted(map(str, names)))


def _integers(given: Any, lower: np.ndarray, upper: np.ndarray) -> tuple[int, ...]:
    if isinstance(given, set | frozenset):
        given = sorted(given)
    indices, n = np.atleast_1d(() if given is None else given), len(lower)
    if indices.ndim > 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise TypeError(
            f"integers must list the indices of the integer variables, such as [0, 2]; "
            f"got {given!r}. For a mask write numpy.flatnonzero(mask)."
        )
    _require_no_mask(given, indices.tolist(), n)
    for j in indices.tolist():
        if not -n <= j < n:
            raise ValueError(f"integers holds {j}, but the variables run from 0 to {n - 1}.")
        if np.ceil(lower[j]) > upper[j] or any(2**52 < abs(e[j]) < np.inf for e in (lower, upper)):
            raise ValueError(
                f"Variable {j} is in integers, but its bounds are {lower[j]:g} and {upper[j]:g}. "
                "They must enclose a whole number and stay within 2**52."
            )
    return tuple(sorted({j % n for j in indices.tolist()}))


def _require_no_mask(given: Any, entries: list[int], n: int) -> None:
    """SciPy's `integrality` has a code per variable, or one for all: 1 for whole, 0 for real.

    What makes sense only as a mask is refused. What makes sense both ways is read as indices,
    with a warning unless it is their usual spelling, as `[0, 1]` is for two variables.
    """
    codes, repeats = set(entries), len(set(entries)) < len(entries)
    binary, one_each = codes <= {0, 1}, len(entries) == n
    cure = "List each index once, in rising order; for a mask write numpy.flatnonzero(mask)."
    if binary and one_each and (repeats or max(codes) >= n):
        raise ValueError(
            f"integers={given!r} is a mask, but integers takes the indices of the integer "
            f"variables. Write integers={np.flatnonzero(entries).tolist()}."
        )
    semicontinuous = one_each and codes <= {0, 1, 2, 3}  # SciPy's other two codes
    for_all = np.ndim(given) == 0 and entries == [1]
    if (repeats and (binary or semicontinuous)) or (one_each and entries == [1, 0]) or for_all:
        warnings.warn(
            f"integers={given!r} looks like a mask, but is read as the indices {sorted(codes)}. "
            + cure,
            stacklevel=5,
        )


def _names(field: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = tuple(given) if np.iterable(given) and not isinstance(given, str) else (None,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{field} must be a list of strings; got {given!r}.")
    if isinstance(given, set | frozenset) and len(names) > 1:
        raise TypeError(f"{field} is a set, which has no order. Give a list.")
    if len(set(names)) < len(names):
        raise ValueError(f"{field} repeats a name: {given!r}. Give each its own.")
    return tuple(map(str, names))
