"""Constraints, in our spelling and in SciPy's."""

import copy
import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pbbjax.frontends.arrays import sparse
from pbbjax.modelling import checks, labelled, layout

Keys = tuple[str | None, ...]  # of each value: its key in a dict or a Series, or None
_MOST_DENSE = 5_000_000  # entries, as of 5,000 rows in 1,000 variables
_SCIPY_KEYS = {"type", "fun", "jac", "args"}


@dataclass(frozen=True, eq=False)
class Constraint:
    """The condition `lower <= fun(x, *args) <= upper`.

    `fun` returns a scalar, a vector, a dict or a Series. It may also be the name of something that
    the model returns. Each bound is a scalar, has one entry per value, or is a dict by key.
    `lower == upper` is an equality, which holds within the problem's `equality_tol`.
    `name` is for tables and messages. A dict of constraints sets it to the key.
    """

    fun: Callable[..., Any] | str
    lower: Any = -np.inf
    upper: Any = np.inf
    name: str | None = field(default=None, kw_only=True)
    _labels: tuple[str, ...] = field(default=(), init=False, repr=False)  # of the bounds' entries
    _by_key: bool = field(default=False, init=False, repr=False)  # whether a dict gave them

    def __post_init__(self) -> None:
        if not (callable(self.fun) or isinstance(self.fun, str)):
            raise TypeError(
                f"Constraint needs a function of x first, or an output's name; got {self.fun!r}."
            )
        if not isinstance(self.name, str | None):
            raise TypeError(f"The name of a constraint must be a string; got {self.name!r}.")
        self._take_labels()
        lower = checks.vector("Constraint's lower", self.lower)
        upper = checks.vector("Constraint's upper", labelled.like("upper", self.upper, self.lower))
        if lower.ndim and upper.ndim and 1 not in (len(lower), len(upper)):
            checks.one_each("Constraint's upper", upper, len(lower), "lower bound")
        if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            raise ValueError(
                f"No value lies between Constraint's lower={self.lower!r} and "
                f"upper={self.upper!r}. Are they swapped?"
            )
        if np.isinf(lower).all() and np.isinf(upper).all() and lower.size and upper.size:
            raise ValueError(
                "This Constraint has no finite bound. Write Constraint(g, upper=0) for g(x) <= 0, "
                "or Constraint(g, lower=0) for g(x) >= 0."
            )
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)

    def _take_labels(self) -> None:
        """Notes the bounds' labels, and turns a dict into a list. A key left out has no bound."""
        given = {"lower": (self.lower, -np.inf), "upper": (self.upper, np.inf)}
        pairs = {side: dict(labelled.items(end) or ()) for side, (end, _) in given.items()}
        by_key = any(isinstance(end, Mapping) for end, _ in given.values())
        labels = pairs["lower"] | pairs["upper"] if by_key else pairs["lower"] or pairs["upper"]
        vars(self).update(_labels=tuple(map(str, labels)), _by_key=by_key)
        for side, (end, unbounded) in given.items():
            if by_key and pairs[side]:
                vars(self)[side] = [pairs[side].get(label, unbounded) for label in labels]
            elif by_key and not (np.ndim(end) == 0 and end == unbounded):
                raise TypeError(f"One of Constraint's bounds is a dict, so give {side} as one too.")

    def _limits(self, keys: Keys) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each value."""
        owner = f"The constraint {self.name!r}" if self.name else "Constraint"
        ends, known = [self.lower.squeeze(), self.upper.squeeze()], set(keys)
        fits = known >= set(self._labels) if self._by_key else known == set(self._labels)
        if self._labels and fits:
            places = {label: j for j, label in enumerate(self._labels)}
            order = [places.get(str(key), -1) for key in keys]
            ends = [
                np.r_[np.broadcast_to(end, len(self._labels)), unbounded][order]
                for end, unbounded in zip(ends, (-np.inf, np.inf), strict=True)
            ]
        elif self._labels and (self._by_key or (None not in known and known & {*self._labels})):
            found = "no keys" if None in known else f"the keys {checks.listed(keys)}"
            raise ValueError(
                f"{owner} has bounds for {checks.listed(self._labels)}, but its values have "
                f"{found}. Use the same keys for both."
            )
        lower, upper = (
            checks.one_each(f"{owner}'s {side}", end, len(keys), "returned value")
            for side, end in zip(("lower", "upper"), ends, strict=True)
        )
        return lower, upper


def as_constraints(given: Any, n: int | None) -> tuple[Constraint, ...]:
    """None, one or several constraints, as a tuple of ours. `n` is None for named variables."""
    if given is None:
        return ()
    if isinstance(given, Mapping) and not isinstance(given.get("type"), str):  # else it is SciPy's
        return tuple(_named(_as_constraint(one, n), name) for name, one in given.items())
    several = given if isinstance(given, list | tuple) else [given]
    constraints = tuple(_as_constraint(one, n) for one in several)
    names = [each.name for each in constraints if each.name]
    if len(set(names)) < len(names):
        raise ValueError(f"constraints repeat a name: {names}. Give each its own.")
    return constraints


def titles(constraints: tuple[Constraint, ...]) -> list[str | None]:
    """Each one's name. One that has none takes that of its output, if no other does."""
    wanted = [
        each.name or (each.fun if isinstance(each.fun, str) else None) for each in constraints
    ]
    counts = Counter(wanted)
    pairs = zip(constraints, wanted, strict=True)
    return [name if each.name or counts[name] == 1 else None for each, name in pairs]


def value_names(i: int, title: str | None, keys: Keys) -> tuple[list[str], list[str]]:
    """For each value: its name in tables, and in messages."""
    names = []
    for key, count in Counter(keys).items():
        stem = f"{title}[{key}]" if title and key else key or title or f"g{i}"
        names += layout.indexed(stem, (count,) if count != 1 else ())
    if title or any(keys):
        return names, [f"the constraint {name!r}" for name in names]
    several = len(keys) > 1
    return names, [f"value {j} of " * several + f"constraint {i}" for j in range(len(keys))]


def _named(constraint: Constraint, name: Any) -> Constraint:
    if not isinstance(name, str | None):
        raise TypeError(f"The name of a constraint must be a string; got {name!r}.")
    named = copy.copy(constraint)
    vars(named)["name"] = name
    return named


def _as_constraint(given: Any, n: int | None) -> Constraint:
    if isinstance(given, Constraint):
        return given
    if isinstance(given, Mapping):
        return _of_dict(given)
    # SciPy's classes are known by their fields, so that SciPy need not be imported.
    if hasattr(given, "lb") and hasattr(given, "A"):
        if n is None:
            raise TypeError(
                "A LinearConstraint needs a flat x, but the variables are named. Write "
                "Constraint(lambda v: A @ v['name'], lower, upper)."
            )
        matrix = _matrix(given.A)
        if matrix.shape[1] != n:
            raise ValueError(
                f"LinearConstraint's A has {matrix.shape[1]} columns for {n} variables. "
                "Give one column per variable."
            )
        return Constraint(lambda x, *args: matrix @ x, given.lb, given.ub)
    if hasattr(given, "lb") and hasattr(given, "fun"):
        return Constraint(_taking_args(given.fun), given.lb, given.ub)
    what = "a bare function, which has no direction" if callable(given) else repr(given)
    raise TypeError(
        f"constraints got {what}. Write Constraint(g, upper=0) for g(x) <= 0, as in pymoo, "
        "or Constraint(g, lower=0) for g(x) >= 0, as in the paper."
    )


def _matrix(given: Any) -> Any:
    """A copy. A large sparse one stays sparse; a small one is made dense, which JAX can trace."""
    name = "LinearConstraint's A"
    if sparse.is_sparse(given) and given.ndim == 2 and math.prod(given.shape) > _MOST_DENSE:
        matrix = given.tocsr(copy=True)
        matrix.data = checks.floats(name, matrix.data)
        return matrix
    return np.atleast_2d(
        checks.floats(name, given.toarray() if hasattr(given, "toarray") else given)
    )


def _of_dict(given: Mapping[Any, Any]) -> Constraint:
    """As for `scipy.optimize.minimize`, where "ineq" means `fun(x) >= 0`."""
    kind, fun = str(given.get("type")).lower(), given.get("fun")
    if kind not in ("eq", "ineq") or not callable(fun) or set(given) - _SCIPY_KEYS:
        raise ValueError(
            "A constraint in SciPy's form is {'type': 'eq' or 'ineq', 'fun': g}, and may have "
            f"'args' and 'jac'; got {given!r}."
        )
    upper = 0 if kind == "eq" else np.inf
    if "args" not in given:
        return Constraint(_taking_args(fun), 0, upper)
    if not np.iterable(given["args"]):
        raise TypeError(f"A constraint's 'args' must be a tuple. Write ({given['args']!r},).")
    own = tuple(given["args"])
    return Constraint(lambda x, *_: fun(x, *own), 0, upper)


def _taking_args(fun: Callable[..., Any]) -> Callable[..., Any]:
    """SciPy never passes the problem's `args` to a constraint, so do so only if it needs them."""
    try:
        inspect.signature(fun).bind(None)
    except TypeError:
        return fun
    except ValueError:  # no signature to read
        pass
    return lambda x, *_: fun(x)
