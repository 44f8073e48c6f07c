"""A program's source as a function for pbbjax, and as the reference that judges it."""

from collections.abc import Iterator
from functools import cached_property

import jax
import numpy as np
from fuzzing import shims

NUDGES = 8  # nearby points whose values show how much rounding matters
SECOND_LOOKS = 20  # the most suspects of one check that get `opinions`


class Fault(AssertionError):
    """pbbjax stated something that the program itself contradicts."""


def rounding(values: np.ndarray) -> np.ndarray:
    """An error that the reference may have even where all its evaluations agree."""
    return 1e-12 * abs(values) + 1e-14


class Program:
    """`model(x, p)` from its source, where `p` is the one entry of `args`."""

    def __init__(self, source: str, p: np.ndarray):
        self.source, self.p = source, p
        self.model = _define(source, jax=jax, jnp=jax.numpy, lax=jax.lax)
        self._shimmed = _define(source, jax=shims.jax, jnp=shims.jnp, lax=shims.lax)

    def __str__(self) -> str:
        return f"p = np.array({self.p.tolist()})\n{self.source}"

    def __call__(self, x):
        return self.model(x, self.p)

    def quick(self, x):
        """The same function, by the shims when pbbjax spot-checks its trace on a NumPy array."""
        jax.numpy.ndim(x)  # ends the walk, whose stand-ins would pass for NumPy's arrays
        return self._shimmed(shims.wrap(x), self.p) if isinstance(x, np.ndarray) else self(x)

    def values(self, X: np.ndarray) -> np.ndarray:
        """The values `(N, rows)` by NumPy, NaN where they are not finite."""
        with np.errstate(all="ignore"):
            found = np.array([self._shimmed(shims.wrap(x), self.p) for x in X], float)
        return np.where(np.isfinite(found), found, np.nan)

    def by_jax(self, x: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(self._compiled(x, self.p))

    def overflows(self, x: np.ndarray) -> bool:
        """Then floats may give NaN where the real function has a value."""
        met = []
        with np.errstate(all="ignore", over="call", call=lambda *_: met.append(True)):
            self._shimmed(shims.wrap(x), self.p)
        return bool(met)

    def opinions(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Two estimates `(value, error)` at x. A fault must stand against both.

        The value is computed in extended precision. The first error is four times the furthest
        that float64 strays from it, at x and a few roundings away, so it grows with cancellation
        and beside a jump. Whole and half numbers are not moved, so that ties are judged too.
        The second takes in JAX's own value, which costs a compilation. The error is 0 where all
        find the value undefined, and infinite where only some do or a pole was passed.
        """
        moves = np.random.default_rng(0).integers(-16, 17, (NUDGES, len(x))) * (2 * x % 1 != 0)
        others = self.values(np.vstack([x, x + moves * np.spacing(np.maximum(abs(x), 1e-3))]))
        poles = []
        with np.errstate(all="ignore", divide="call", call=lambda *_: poles.append(x)):
            precise = self._shimmed(shims.wrap(x.astype(np.longdouble)), self.p)
        with np.errstate(over="ignore"):
            value = np.array(precise, float)
        yield value, _error(precise, others) + (np.inf if poles else 0)
        yield value, _error(precise, np.vstack([others, self.by_jax(x)]))

    @cached_property
    def _compiled(self):
        return jax.jit(self.model)


def _define(source: str, **modules):
    names = {"np": np, **modules}
    exec(compile(source, "<program>", "exec"), names)
    return names["model"]


def _error(precise: np.ndarray, others: np.ndarray) -> np.ndarray:
    precise = np.asarray(precise)
    with np.errstate(all="ignore"):
        error = (4 * abs(others - precise).max(axis=0)).astype(float)
    undefined = np.isnan(precise) & np.isnan(others).all(axis=0)
    return np.where(undefined, 0, np.where(np.isnan(error), np.inf, error))
