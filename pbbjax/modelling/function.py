"""One of the user's functions, as a function of the flat vector x."""

import contextlib
import enum
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.files.quiet import quietly
from pbbjax.graph.from_jax.tracing import with_jaxpr
from pbbjax.modelling import arguments, cases, containers, numpy_tracing, watching
from pbbjax.modelling import variables as kinds
from pbbjax.modelling.arguments import Conversion
from pbbjax.modelling.returned import Values

_MOST_SPARED = 8  # each costs a trace
_NO_JAX = (
    "of a pymoo problem calls JAX",
    "Use NumPy there, or pass the JAX function itself to run.",
)


class Dialect(enum.Enum):
    JAX = enum.auto()
    NUMPY = enum.auto()


class Way(NamedTuple):
    """How a function is traced."""

    dialect: Dialect
    fixed: tuple[str, ...]  # the variables that go by cases
    conversion: Conversion  # of `args`
    spared: frozenset[int] = frozenset()  # the arrays of `args` that need no conversion
    typed: bool = False  # whether JAX gets whole numbers and flags as such


class Function:
    """Calls `fun` with what it expects: x itself, or a dict of named variables.

    The first call with a tracer finds a `way` that works, and later ones keep it. `point` is any x
    within the bounds. A `fun` with the attribute `numpy_only` is never given JAX's arrays. With
    `varied`, the trace follows the floats in `args` as it does x.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        read: Callable[[Any], Values],
        variables: cases.Variables | None,
        args: arguments.Args,
        point: np.ndarray,
        varied: bool = False,
    ) -> None:
        self.fun, self._read, self._variables = fun, read, variables
        self._args, self._point, self._varied = arguments.widened(args), point, varied
        self._arrays, self._least = arguments.arrays(args), arguments.conversions(args)
        self._conversions = sorted({Conversion.NONE, *self._least})
        self._holds_jax = any(isinstance(leaf, jax.Array) for leaf in containers.leaves(args))
        self._plain: Conversion | None = None  # that of the first plain call which returned
        self.way: Way | None = None
        self.uses_jax = False

    @property
    def in_numpy(self) -> bool:
        return self.way is not None and self.way.dialect is Dialect.NUMPY

    def __call__(self, x: Any, *arrays: Any) -> Values:
        """`arrays` are `arguments.arrays(args)`, traced if x is."""
        if isinstance(x, jax.core.Tracer):
            return self._trace(self.way, x, arrays) if self.way else self._first_trace(x, arrays)
        if self.way is None or self.in_numpy:
            return self.at_point(np.asarray(x))
        for given in (x, np.array(x)) if self.way.conversion else (x,):
            try:
                return self._called(given, Conversion.NONE, arrays)
            except Exception:
                if isinstance(x, np.ndarray):
                    raise
        return self._trace(self.way, x, arrays)  # it counts on JAX's arrays throughout

    def at_point(self, x: np.ndarray) -> Values:
        """A plain call with NumPy's arrays, to which the function may write."""
        errors = []
        for conversion in self._conversions if self._plain is None else [self._plain]:
            try:
                with jax.enable_x64(True) if self._holds_jax else contextlib.nullcontext():
                    copies = (array.copy()[()] for array in self._arrays)
                    values = self._called(x.copy(), conversion, copies)
            except Exception as error:
                errors.append(error)
            else:
                self._plain = conversion
                return values
        raise errors[0]

    def at_points(self, X: np.ndarray) -> np.ndarray:
        """The values `(N, size)` in float64: from JAX if it can trace them, else by plain calls."""

        def flat(x: jax.Array) -> jax.Array:
            return jnp.hstack([jnp.zeros(0), *self(x, *map(jnp.asarray, self._arrays)).pieces])

        def compiled(closed: Any) -> np.ndarray | None:
            one = partial(jax.core.eval_jaxpr, closed.jaxpr, closed.consts)
            return None if self.in_numpy else np.array(jax.jit(jax.vmap(one))(X)[0])

        try:
            if (values := with_jaxpr(flat, X.shape[1], (), compiled)) is not None:
                return values
        except Exception:
            if not self.is_callable():
                raise
        with np.errstate(all="ignore"):
            return np.array([self.at_point(x).flat for x in [*X] or [self._point]])[: len(X)]

    def is_callable(self) -> bool:
        """Whether a plain call works."""
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return self.at_point(self._point) is not None
        return False

    def _called(self, x: Any, conversion: Conversion, arrays: Iterable[Any]) -> Values:
        args = arguments.converted(self._args, conversion, arrays)
        return self._read(self.fun(self._design(x), *args))

    def _design(self, x: Any) -> Any:
        if self._variables is None:
            return x
        parts = kinds.split(self._variables, x)
        return {name: kinds.known(v, parts[name]) for name, v in self._variables.items()}

    def _first_trace(self, x: Any, arrays: Sequence[Any]) -> Values:
        """Of the attempts' errors, it shows that of the one that got furthest."""
        conversions = self._conversions
        if self._varied:
            conversions = [Conversion.FLOATS, Conversion.INTEGERS]
        for fixed in cases.candidates(self._variables or {}):
            for conversion in conversions:
                if self._would_mislead(conversion):
                    continue
                try:
                    return self._converting_least(Way(Dialect.JAX, fixed, conversion), x, arrays)
                except Exception as error:
                    own_will_do = self._plain is Conversion.NONE and conversion > Conversion.ARRAYS
                    if conversion is conversions[0] or not own_will_do:
                        failure = error
        raise failure

    def _would_mislead(self, conversion: Conversion) -> bool:
        if self._varied or self._plain is not Conversion.NONE:
            return False
        return conversion > arguments.most_that_keeps_meaning(self._args)

    def _converting_least(self, way: Way, x: Any, arrays: Sequence[Any]) -> Values:
        """One list that must be an array does not make one of another, where `+` joins."""
        values = self._in_either_dialect(way, x, arrays)
        changed = [i for i, c in enumerate(self._least) if Conversion.ARRAYS < c <= way.conversion]
        if len(changed) > 1 and self._plain is Conversion.NONE and not self._varied:
            for place in changed[:_MOST_SPARED]:
                with contextlib.suppress(Exception):
                    fewer = way._replace(spared=way.spared | {place})
                    values, way = self._in_either_dialect(fewer, x, arrays), fewer
        return values

    def _in_jax(self, way: Way, x: Any, arrays: Sequence[Any]) -> tuple[Values, Way]:
        """In floats, unless the function is seen to ask for the type of a whole number."""
        plain = partial(_aside, partial(self.at_point, self._point))
        values, seen = watching.call(partial(self._trace, way, x, arrays), plain)
        if all(isinstance(v, kinds.Real) for v in (self._variables or {}).values()):
            return values, way
        if seen.flags:
            watching.require_same_flags(
                seen, partial(_aside, partial(self._half_known, way, arrays))
            )
        if seen.types:
            with contextlib.suppress(Exception), quietly():
                typed = way._replace(typed=True)
                others, then = watching.call(partial(self._trace, typed, x, arrays), plain)
                return (values, way) if then.types == seen.types else (others, typed)
        return values, way

    def _half_known(self, way: Way, arrays: Sequence[Any]) -> None:
        """A call with JAX's arrays for all variables that are none of Python's own numbers."""

        def one(leaf: Any) -> Any:
            return jnp.asarray(leaf) if isinstance(leaf, np.ndarray | np.generic) else leaf

        design = containers.mapped(one, self._design(self._point))
        self.fun(design, *arguments.converted(self._args, way.conversion, arrays, way.spared))

    def _in_either_dialect(self, way: Way, x: Any, arrays: Sequence[Any]) -> Values:
        in_jax, in_numpy = way, way._replace(dialect=Dialect.NUMPY)
        numpy_only, values = getattr(self.fun, "numpy_only", False), None
        plain = partial(_aside, partial(self.at_point, self._point))
        if not numpy_only:
            try:
                values, in_jax = self._in_jax(way, x, arrays)
            except Exception as error:
                failure = error
        if values is None:
            plain()  # a cache that the function fills must not get stand-ins
        elif not self._needs_numpy(in_numpy, x, arrays):
            self.way = in_jax
            return values
        try:
            found, _ = watching.call(partial(self._trace, in_numpy, x, arrays), plain)
        except Exception as error:
            met_jax = isinstance(error, numpy_tracing.MetJax)
            self.uses_jax |= met_jax
            if values is not None and (met_jax or numpy_tracing.is_from_jax(error)):
                self.way = in_jax
                return values
            if not met_jax:
                raise
            if numpy_only:
                failure = numpy_tracing.Untraceable(*_NO_JAX, numpy_tracing.locate(error))
        else:
            self.way, self.uses_jax = in_numpy, False
            return found
        raise failure

    def _trace(self, way: Way, x: Any, arrays: Sequence[Any]) -> Values:
        def call(given: Any) -> Values:
            if way.dialect is Dialect.NUMPY:
                return self._read(numpy_tracing.trace(self.fun, given, *self._data(way, arrays)))
            args = arguments.converted(self._args, way.conversion, arrays, way.spared)
            return self._read(self.fun(given, *args))

        return self._by_cases(way, x, call)

    def _by_cases(self, way: Way, x: Any, call: Callable[[Any], Values]) -> Values:
        if not self._variables:
            return call(x)

        def typed(value: jax.Array, dtype: np.dtype, python: bool) -> Any:
            if way.dialect is Dialect.NUMPY:
                return numpy_tracing.Typed(value, dtype, python)
            return value.astype(dtype) if way.typed else value

        return cases.trace(self._variables, way.fixed, x, call, typed)

    def _data(self, way: Way, arrays: Sequence[Any]) -> arguments.Args:
        """`args` for a NumPy trace."""

        def one(known: np.ndarray, traced: Any) -> Any:
            if known.dtype.kind == "f" and self._varied:
                return traced
            indexable = known.ndim and known.dtype.kind == "f"
            return numpy_tracing.Typed(known, known.dtype) if indexable else known.copy()[()]

        return arguments.converted(
            self._args, way.conversion, map(one, self._arrays, arrays), way.spared
        )

    def _needs_numpy(self, way: Way, x: Any, arrays: Sequence[Any]) -> bool:
        """Whether a function that JAX can trace was not written for it, and would differ there."""
        found: list[numpy_tracing.Habits] = []

        def call(given: Any) -> Values:
            found.append(numpy_tracing.habits(self.fun, given, *self._data(way, arrays)))
            return Values([np.zeros(1)])

        _aside(partial(self._by_cases, way, x, call))
        self.uses_jax = any(each.uses_jax for each in found)
        return any(each.needs_numpy for each in found)


def _aside(call: Callable[[], Any]) -> None:
    """Calls it without a mark on the trace that is under way, and ignores its errors."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        jax.eval_shape(lambda: [call()][:0])
