"""Explain the mistakes that people make in a first JAX function."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.graph.from_jax.sources import locate_error

_ASSIGNMENT = (
    "assigns to an element of an array",
    "Write `y = y.at[i].set(value)` with y a `jax.numpy` array, or collect the values in a list.",
)
_SLIPS: tuple[tuple[type[Exception], str, tuple[str, str]], ...] = (
    (
        jax.errors.TracerBoolConversionError,
        "",
        (
            "uses a value that depends on x in a Python `if`, `while`, `and`, `or`, `min` or `max`",
            "Write `jnp.where(condition, a, b)`, `&`, `|`, `jnp.minimum` or `jnp.maximum`.",
        ),
    ),
    (
        jax.errors.TracerArrayConversionError,
        "",
        (
            "passes a value that depends on x to NumPy or SciPy",
            "Use `jax.numpy`: `jnp.sin(x)` for `np.sin(x)`, `jnp.array` for `np.array`, and "
            "`jnp.asarray(table)[i]` to index a table.",
        ),
    ),
    (
        jax.errors.TracerIntegerConversionError,
        "",
        (
            "uses a value that depends on x as a Python integer",
            "Write `jnp.asarray(table)[i.astype(int)]` to index a table, and give loops a fixed "
            "length.",
        ),
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "",
        ("indexes with a mask that depends on x", "Write `jnp.where(mask, values, 0)`."),
    ),
    (
        jax.errors.ConcretizationTypeError,
        "",
        (
            "turns a value that depends on x into a Python number, as `math`, `float` and "
            "assignment to a NumPy array do",
            "Use `jax.numpy`: `jnp.sin(x)` for `math.sin(x)`, `x.astype(int)` for `int(x)`.",
        ),
    ),
    (TypeError, "JAX arrays are immutable", _ASSIGNMENT),
    (ValueError, "setting an array element with a sequence", _ASSIGNMENT),
)


def explain(error: Exception, n: int) -> Exception | None:
    """A clearer exception for one raised while tracing, or None if it is no known slip."""
    for kind, words, (what, cure) in _SLIPS:
        if isinstance(error, kind) and words in str(error):
            return TypeError(f"The function {what}, at {locate_error(error)}. {cure}")
    if isinstance(error, IndexError) or "values to unpack" in str(error):
        return ValueError(
            f"The function failed at {locate_error(error)}: {str(error).rstrip('.')}. "
            f"x is a vector of length {n}, with one element for each entry of `lower` and `upper`."
        )
    return None


def real_leaves(result: Any, fun: Any) -> list[jax.Array]:
    """The leaves of what `fun` returned, as float64 arrays."""
    require_real(result, fun)
    return [jnp.asarray(leaf, np.float64) for leaf in jax.tree.leaves(result)]


def require_real(result: Any, fun: Any) -> None:
    for leaf in jax.tree.leaves(result, is_leaf=lambda leaf: leaf is None):
        if leaf is None:
            problem = "None. End it with `return` and its values"
        elif not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float | complex):
            problem = f"a {type(leaf).__name__}. Return numbers: an array, or a list or tuple"
        elif np.iscomplexobj(leaf):
            problem = (
                "complex numbers. Return real ones, such as `abs(z)`, `z.real` or `jnp.angle(z)`"
            )
        elif isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind not in "biuf":
            problem = f"a NumPy array of {leaf.dtype}. Return numbers, joined with `jnp.array`"
        else:
            continue
        code = getattr(inspect.unwrap(fun), "__code__", None)
        place = f" at {code.co_filename}, line {code.co_firstlineno}," if code else ""
        raise TypeError(f"The function{place} returned {problem}.")


def rounded_values(constant: np.ndarray) -> np.ndarray:
    """The elements of a float32 array that use its last bits, as no short binary fraction does."""
    values = np.asarray(constant).ravel()
    values = values[np.isfinite(values)]
    return values[(values.view(np.uint32) & 0x3F != 0) & (np.abs(values) % 1 != 0)]


def warn_of_lost_digits(constants: Iterable[np.ndarray]) -> None:
    """Warn once if any of the float32 constants looks rounded."""
    for constant in constants:
        for value in rounded_values(constant)[:1]:
            warnings.warn(
                f"A float32 constant in the function has lost digits: {value!s} is really "
                f"{float(value)!r}, and the result holds for that value. Make constants with "
                "`np.array(...)`, not `jnp.array(...)`, or convert them with "
                "`np.asarray(constant, float)` if these are the values you mean.",
                UserWarning,
                stacklevel=3,
            )
            return
