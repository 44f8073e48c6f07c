"""The problem as the user states it, checked once."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.graph.tracing import with_jaxpr
from pbbjax.modelling import checks
from pbbjax.modelling.constraint import as_constraints

MAX_VARIABLES = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    """Optimise `objectives(x, *args)` for `lower <= x <= upper`, subject to `constraints`.

    Args:
        objectives: A `jax.numpy` function of one point `(n,)` that returns m values.
        lower, upper: Bounds, one per variable. One of the two may be a scalar. A bound may be
            infinite where the constraints imply a finite one.
        constraints: One or several `Constraint`s, or SciPy's linear and nonlinear constraints.
        equality_tol: How closely an equality must hold.
        inequality_tol: How far an inequality may be exceeded. The bounds are not relaxed.
        maximize: One flag, or one per objective.
        integers: Indices of the variables that take whole numbers.
        args: Arrays passed on to objectives and constraints.
        name, variable_names, objective_names: Labels for summaries, plots and tables.
    """

    objectives: Callable[..., Any]
    lower: Any
    upper: Any
    _: KW_ONLY
    constraints: Any = ()
    equality_tol: float = 1e-6
    inequality_tol: float = 0.0
    maximize: Any = False
    integers: Any = ()
    args: Any = ()
    name: str | None = None
    variable_names: Sequence[str] | None = None
    objective_names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not callable(self.objectives):
            raise TypeError(
                f"objectives must be one function of x; got {self.objectives!r}. "
                "For several functions write lambda x: (f1(x), f2(x))."
            )
        if self.name is not None and not isinstance(self.name, str):
            raise TypeError(f"name must be a string; got {self.name!r}.")
        lower, upper = _bounds(self.lower, self.upper, constrained=bool(self.constraints))
        checked = {
            "lower": lower,
            "upper": upper,
            "constraints": as_constraints(self.constraints, len(lower)),
            "equality_tol": _slack("equality_tol", self.equality_tol),
            "inequality_tol": _slack("inequality_tol", self.inequality_tol),
            "maximize": _flags(self.maximize),
            "integers": _integers(self.integers, lower, upper),
            "args": _args(self.args),
            "variable_names": _names("variable_names", self.variable_names),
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
        return replace(self, **changes)

    def evaluate(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Objectives `(..., m)` and largest violation `(...)` at points `(..., n)`, in float64.

        The violation covers bounds, integers and constraints. It is 0 at a feasible point, and
        infinite where a value is not finite. This is plain floating point, not a proof.
        """
        X, n = checks.floats("X", X), len(self.lower)
        if X.shape[-1:] != (n,):
            raise ValueError(f"X has shape {X.shape}; its last axis must hold the {n} variables.")

        def at_all_points(closed: Any) -> list[np.ndarray]:
            one = partial(jax.core.eval_jaxpr, closed.jaxpr, closed.consts)
            return [np.array(a) for a in jax.jit(jax.vmap(one))(X.reshape(-1, n))]

        F, violation = with_jaxpr(self._evaluate_one, n, (), at_all_points)
        return F.reshape(*X.shape[:-1], F.shape[-1]), violation.reshape(X.shape[:-1])

    def _evaluate_one(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        def flat(fun: Callable[..., Any]) -> jax.Array:
            leaves = jax.tree.leaves(fun(x, *jax.tree.map(jnp.asarray, self.args)))
            return jnp.concatenate([jnp.ravel(jnp.asarray(leaf, float)) for leaf in leaves])

        values = [flat(self.objectives)]
        whole = x[np.array(self.integers, int)]
        excess = [self.lower - x, x - self.upper, abs(whole - jnp.round(whole))]
        for constraint in self.constraints:
            values.append(flat(constraint.fun))
            outside = jnp.maximum(constraint.lower - values[-1], values[-1] - constraint.upper)
            equal = constraint.lower == constraint.upper
            excess.append(outside - np.where(equal, self.equality_tol, self.inequality_tol))
        finite = jnp.isfinite(jnp.concatenate(values)).all()
        return values[0], jnp.where(finite, jnp.concatenate(excess).max(initial=0), jnp.inf)


def _bounds(lower: Any, upper: Any, constrained: bool) -> tuple[np.ndarray, np.ndarray]:
    ends = {"lower": _end("lower", lower, constrained), "upper": _end("upper", upper, constrained)}
    n = next((len(end) for end in ends.values() if end.ndim), 1)
    if not 1 <= n <= MAX_VARIABLES:
        raise ValueError(f"lower and upper give {n} variables; pbbjax takes 1 to {MAX_VARIABLES}.")
    lower, upper = (checks.one_each(name, end, n, "variable") for name, end in ends.items())
    for j in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(
            f"lower[{j}] = {lower[j]:g} is above upper[{j}] = {upper[j]:g}. Are they swapped?"
        )
    lower.flags.writeable = upper.flags.writeable = False
    return lower, upper


def _end(name: str, given: Any, constrained: bool) -> np.ndarray:
    end = checks.vector(name, given)
    unlimited = constrained & (end == (-np.inf if name == "lower" else np.inf))
    if not ((abs(end) <= 1e300) | unlimited).all():
        raise ValueError(
            f"{name} must be finite (at most 1e300), because the search covers the whole box; "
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


def _flags(given: Any) -> bool | tuple[bool, ...]:
    flags = np.asarray(given)
    if flags.dtype != bool or flags.ndim > 1:
        raise TypeError(
            f"maximize must be True, False or one such flag per objective; got {given!r}. "
            "To maximise the first of two objectives write maximize=[True, False]."
        )
    return tuple(flags.tolist()) if flags.ndim else bool(flags)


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
        if np.ceil(lower[j]) > upper[j] or max(-lower[j], upper[j]) > 2**52:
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


def _args(given: Any) -> tuple[Any, ...]:
    """Copies, so that changing the originals later changes nothing here."""

    def numeric(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: numeric(item) for key, item in value.items()}
        try:
            array = np.array(value)
        except ValueError:  # ragged, such as the layers of a network
            array = np.array(None)
        if array.dtype.kind in "biuf" and not hasattr(value, "_fields"):
            return array.astype(np.float64) if array.dtype.kind == "f" else array
        if isinstance(value, list | tuple):
            items = [numeric(item) for item in value]
            return type(value)(*items) if hasattr(value, "_fields") else type(value)(items)
        raise TypeError(
            f"args must hold numbers and arrays; got {value!r}. "
            "Bind anything else with functools.partial."
        )

    if given is None:
        return ()
    if isinstance(given, list):
        raise TypeError(
            f"args must be a tuple; got the list {given!r}. Write args=(a, b) for two arguments, "
            "or args=([a, b],) for one array."
        )
    return tuple(map(numeric, given if type(given) is tuple else (given,)))


def _names(field: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = tuple(given) if np.iterable(given) and not isinstance(given, str) else (None,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{field} must be a list of strings; got {given!r}.")
    if len(set(names)) < len(names):
        raise ValueError(f"{field} repeats a name: {given!r}. Give each its own.")
    return tuple(map(str, names))
