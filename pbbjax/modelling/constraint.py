"""Constraints, in our spelling and in SciPy's."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pbbjax.modelling import checks, labelled


@dataclass(frozen=True, eq=False)
class Constraint:
    """The condition `lower <= fun(x, *args) <= upper`.

    `fun` returns a scalar or a vector, and each bound is a scalar or has one entry per value.
    `lower == upper` is an equality, which holds within the problem's `equality_tol`.
    `name` is for tables and messages. A dict of constraints sets it to the key.
    """

    fun: Callable[..., Any]
    lower: Any = -np.inf
    upper: Any = np.inf
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"Constraint needs a function of x first; got {self.fun!r}.")
        if not isinstance(self.name, str | None):
            raise TypeError(f"The name of a constraint must be a string; got {self.name!r}.")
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


def as_constraints(given: Any, n: int | None) -> tuple[Constraint, ...]:
    """None, one or several constraints, as a tuple of ours. `n` is None for named variables."""
    if given is None:
        return ()
    if isinstance(given, Mapping) and not isinstance(given.get("type"), str):  # else it is SciPy's
        return tuple(replace(_as_constraint(one, n), name=name) for name, one in given.items())
    several = given if isinstance(given, list | tuple) else [given]
    constraints = tuple(_as_constraint(one, n) for one in several)
    names = [each.name for each in constraints if each.name]
    if len(set(names)) < len(names):
        raise ValueError(f"constraints repeat a name: {names}. Give each its own.")
    return constraints


def _as_constraint(given: Any, n: int | None) -> Constraint:
    if isinstance(given, Constraint):
        return given
    # SciPy's classes are known by their fields, so that SciPy need not be imported.
    if hasattr(given, "lb") and hasattr(given, "A"):
        if n is None:
            raise TypeError(
                "A LinearConstraint needs a flat x, but the variables are named. Write "
                "Constraint(lambda v: A @ v['name'], lower, upper)."
            )
        dense = given.A.toarray() if hasattr(given.A, "toarray") else given.A
        matrix = np.atleast_2d(checks.floats("LinearConstraint's A", dense))
        if matrix.shape[1] != n:
            raise ValueError(
                f"LinearConstraint's A has {matrix.shape[1]} columns for {n} variables. "
                "Give one column per variable."
            )
        return Constraint(lambda x, *args: matrix @ x, given.lb, given.ub)
    if hasattr(given, "lb") and hasattr(given, "fun"):
        return Constraint(lambda x, *args: _call_scipy(given.fun, x, args), given.lb, given.ub)
    what = "a bare function, which has no direction" if callable(given) else repr(given)
    raise TypeError(
        f"constraints got {what}. Write Constraint(g, upper=0) for g(x) <= 0, as in pymoo, "
        "or Constraint(g, lower=0) for g(x) >= 0, as in the paper."
    )


def _call_scipy(fun: Callable[..., Any], x: Any, args: tuple[Any, ...]) -> Any:
    """SciPy never passes `args` to a constraint, so do so only if it asks for them."""
    try:
        inspect.signature(fun).bind(x)
    except TypeError:
        return fun(x, *args)
    except ValueError:  # no signature to read
        pass
    return fun(x)
