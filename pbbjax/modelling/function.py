"""One of the user's functions, as a function of the flat vector x."""

import contextlib
import copy
import enum
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.files.quiet import quietly
from pbbjax.frontends import containers, walking
from pbbjax.frontends.arrays import jaxprs
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.frontends.refusals import MetJax, Refused
from pbbjax.graph.from_jax import mistakes
from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.from_jax.tracing import with_jaxpr
from pbbjax.graph.from_jax.unrolling import TooLarge
from pbbjax.interval.compiling import plain_jit
from pbbjax.modelling import arguments, returned
from pbbjax.modelling import variables as kinds
from pbbjax.modelling.arguments import Conversion
from pbbjax.modelling.in_jax import InJax
from pbbjax.modelling.returned import Values

_ROUGHLY = 1e-4  # more than 32 bits lose


class Way(enum.Enum):
    """How a function is read, in the order in which these are tried."""

    PYTHON = enum.auto()  # walked, and it never calls JAX
    JAX = enum.auto()  # traced by JAX, whole
    MIXED = enum.auto()  # walked, and each call of JAX is traced
    UNREAD = enum.auto()  # called on stand-ins
    BY_CASES = enum.auto()  # traced by JAX, for each value of the discrete variables that it needs


class Function:
    """Calls `fun` with what it expects: x itself, or a dict of named variables.

    The first call with a tracer or a stand-in finds a `way` that works, and later ones keep it.
    `point` is any x within the `box`. A `fun` with the attribute `numpy_only` is never given JAX's
    arrays. With `varied`, the trace follows the floats in `args` as it does x.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        read: Callable[[Any], Values],
        variables: kinds.Variables | None,
        args: arguments.Args,
        point: np.ndarray,
        box: walking.Box,
        varied: bool = False,
    ) -> None:
        self.fun, self._read, self._variables = fun, read, variables
        self._args, self._point, self._box, self._varied = (
            arguments.widened(args),
            point,
            box,
            varied,
        )
        self._arrays = arguments.arrays(args)
        self._conversions = sorted({Conversion.NONE, *arguments.conversions(args)})
        self._holds_jax = any(isinstance(leaf, jax.Array) for leaf in containers.leaves(args))
        self._in_jax = InJax(
            fun, read, variables, self._args, point, varied, self._plain_conversion
        )
        self._plain: tuple[Conversion, bool] | None = None  # of the first plain call which returned
        self._walked: tuple[Any, Values] | None = None  # in the latest trace
        self._failure: Exception | None = None
        self._suits_jax = not getattr(fun, "numpy_only", False)
        self._is_arithmetic = False
        self.way: Way | None = None
        self.uses_jax = False

    @property
    def is_walked(self) -> bool:
        """Whether it is more than arithmetic or JAX, and so is compared with many plain calls."""
        return self.way not in (None, Way.JAX) and not self._is_arithmetic

    def __call__(self, x: Any, *arrays: Any) -> Values:
        """`arrays` are `arguments.arrays(args)`, traced if x is."""
        if is_cells(x):
            return self._on_cells(x, arrays)
        if isinstance(x, jax.core.Tracer):
            return self._on_tracers(x, arrays)
        if self.way is not Way.JAX:
            return self.at_point(np.asarray(x))
        for given in (x, np.array(x)) if self._in_jax.conversion else (x,):
            try:
                return self._called(given, Conversion.NONE, arrays)
            except Exception:
                if isinstance(x, np.ndarray) or not self._in_jax.conversion:
                    break
        return self._in_jax(x, arrays)  # it counts on JAX's arrays throughout

    def is_plain_python(self, x: Any, arrays: Sequence[Any]) -> bool:
        """Walks it on stand-ins, up to its first call of JAX."""
        if self.way is Way.PYTHON or not (self.way or self.uses_jax or self._failure):
            try:
                self._walk(Way.PYTHON, x, arrays)
            except MetJax:
                self.uses_jax = True
            except TooLarge:
                raise
            except Exception as error:
                self._failure = error
                self._suits_jax &= not x.trace.is_unlike_jax
            else:
                self._suits_jax &= not x.trace.is_unlike_jax
        return self.way is Way.PYTHON

    def at_point(self, x: np.ndarray) -> Values:
        """A plain call with NumPy's arrays, to which the function may write."""
        errors, wide = [], self._holds_jax or self.uses_jax
        dialects = [True] if self.way is Way.BY_CASES else [False, True][: 1 + self.uses_jax]
        tries = [(conversion, in_jax) for in_jax in dialects for conversion in self._conversions]
        for conversion, in_jax in [self._plain] if self._plain in tries else tries:
            try:
                with jax.enable_x64(True) if wide else contextlib.nullcontext():
                    copies = (array.copy()[()] for array in self._arrays)
                    values = self._called(
                        jnp.asarray(x) if in_jax else x.copy(), conversion, copies
                    )
            except Exception as error:
                errors.append(error)
            else:
                self._plain = conversion, in_jax
                return values
        raise errors[0]

    def at_points(self, X: np.ndarray) -> np.ndarray:
        """The values `(N, size)` in float64: from JAX if it can trace them, else by plain calls.

        They are NaN where the function raises an error, unless it does everywhere.
        """

        def flat(x: jax.Array) -> jax.Array:
            values = self._on_tracers(x, list(map(jnp.asarray, self._arrays)))
            return jnp.hstack([jnp.zeros(0), *values.pieces])

        def compiled(closed: Any) -> np.ndarray:
            one = partial(jax.core.eval_jaxpr, closed.jaxpr, closed.consts)
            return np.array(plain_jit(jax.vmap(one))(X)[0])

        try:
            with walking.tracing(*self._box) as trace:
                self.is_plain_python(walking.variables(trace), self._arrays)
            return with_jaxpr(flat, X.shape[1], (), compiled)
        except Exception:
            if self.way is not Way.PYTHON and not self.is_callable():
                raise
        rows = list[Any]()
        for x in [*X, self._point]:
            try:
                with np.errstate(all="ignore"):
                    rows.append(self.at_point(x).flat)
            except Exception as error:
                rows.append(error)
        size = next((len(row) for row in rows if not isinstance(row, Exception)), None)
        if size is None and self._walked is None:
            raise rows[0]
        blank = np.full(self._walked[1].size if self._walked else size or 0, np.nan)
        return np.array([blank if isinstance(row, Exception) else row for row in rows])[:-1]

    def is_callable(self) -> bool:
        """Whether a plain call works."""
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return self.at_point(self._point) is not None
        return False

    def plain_error(self, error: Exception) -> Exception:
        """That of a plain call, whose traceback is the user's own, if it is like `error`."""
        try:
            with np.errstate(all="ignore"):
                self.at_point(self._point)
        except Exception as own:
            if type(own) is type(error) and not str(error).startswith("The function"):
                return mistakes.explain(own, len(self._point)) or own
        return error

    def for_plain_calls(self) -> "Function":
        """A copy without what reading has left, so that it can be pickled."""
        own = copy.copy(self)
        del own._in_jax
        own._walked = own._failure = None
        return own

    def forget_trace(self) -> None:
        self._walked = None

    def _plain_conversion(self) -> Conversion | None:
        """That with which a plain call works."""
        return self._plain[0] if self.is_callable() and self._plain else None

    def _called(self, x: Any, conversion: Conversion, arrays: Iterable[Any]) -> Values:
        args = arguments.converted(self._args, conversion, arrays)
        return self._read(self.fun(kinds.design(self._variables, x, kinds.known), *args))

    def _on_tracers(self, x: Any, arrays: Sequence[Any]) -> Values:
        if not self._suits_jax or self.way not in (None, Way.PYTHON, Way.JAX):
            raise self._failure or TypeError("The function cannot be traced by JAX as a whole.")
        try:
            values = self._in_jax(x, arrays)
            if self.way is not Way.JAX and self._may_mean_another():
                raise TypeError("JAX cannot trace the function on its own args.")
        except Exception as error:
            self._suits_jax, self._failure = False, self._failure or error
            raise
        self.way = self.way or Way.JAX
        return values

    def _may_mean_another(self) -> bool:
        """Whether JAX has needed lists or tables as arrays, whose `+` and `std` are not theirs.

        A function that calls JAX is costly to walk, so for it that must show at one point.
        """
        own = max([Conversion.ARRAYS, *self._conversions[:1]])
        if self._varied or self._in_jax.conversion <= own:
            return False
        if self.way is None and self._plain and self._plain[0] is Conversion.NONE:
            with contextlib.suppress(Exception), jax.ensure_compile_time_eval(), quietly():
                x, *arrays = map(jnp.asarray, (self._point, *self._arrays))
                plain, converted = self.at_point(self._point).flat, self._in_jax(x, arrays).flat
                return not np.allclose(plain, converted, rtol=_ROUGHLY, equal_nan=True)
        return self.way is Way.PYTHON

    def _on_cells(self, x: Any, arrays: Sequence[Any]) -> Values:
        if self._walked and self._walked[0] is x.trace:
            return self._walked[1]
        if self.way is not None:
            return self._read_by(self.way, x, arrays)
        if self.is_plain_python(x, arrays):
            return self._on_cells(x, arrays)
        for way in (Way.JAX, Way.MIXED if self.uses_jax else Way.UNREAD, Way.BY_CASES):
            try:
                return self._read_by(way, x, arrays)
            except (UnsupportedOperation, TooLarge):
                if way in (Way.JAX, Way.MIXED):
                    raise
            except (Exception, MetJax) as error:
                # The walker's refusal says more than JAX's error, and that more than the rest.
                if way is Way.MIXED and isinstance(error, Exception):
                    is_better = isinstance(error, Refused) or self._failure is None
                    self._failure = error if is_better else self._failure
        raise self._failure or TypeError("The function cannot be traced.")

    def _read_by(self, way: Way, x: Any, arrays: Sequence[Any]) -> Values:
        return self._inlined(x, arrays) if way is Way.JAX else self._walk(way, x, arrays)

    def _inlined(self, x: Any, arrays: Sequence[Any]) -> Values:
        """A function that JAX traces whole, among others that are walked."""
        found: list[Values] = []

        def pieces(x: Any, *arrays: Any) -> list[Any]:
            found[:] = [self._on_tracers(x, arrays)]
            return found[0].pieces

        examples = tuple(np.zeros(array.shape, array.dtype) for array in arrays)
        unroll = partial(jaxprs.inlined, x.trace, operands=[x, *arrays])
        cells = with_jaxpr(pieces, len(x), examples, unroll)
        self._walked = x.trace, found[0]._replace(pieces=cells, outputs=None)
        return self._walked[1]

    def _walk(self, way: Way, x: Any, arrays: Sequence[Any]) -> Values:
        """With as few of `args` turned into arrays as will do."""
        if way is Way.BY_CASES and getattr(self.fun, "numpy_only", False):
            raise TypeError("The function takes only NumPy's arrays.")
        trace, errors = x.trace, list[Exception]()
        read = partial(returned.on_every_path, self._read)
        mixes, reads = way in (Way.MIXED, Way.BY_CASES), way in (Way.PYTHON, Way.MIXED)
        for conversion in [Conversion.FLOATS] if self._varied else self._conversions:
            inputs = partial(self._stand_ins, way, conversion, x, arrays)
            try:
                values = walking.walked(trace, self.fun, inputs, read, mixes, reads)
            except Exception as error:
                errors.append(error)
                is_refused = isinstance(error, Refused | TooLarge | UnsupportedOperation)
                if is_refused and (reads or conversion >= Conversion.ARRAYS):
                    break
                continue
            self.way, self._walked = way, (trace, values)
            is_plain = trace.is_arithmetic and not (trace.is_unlike_jax or trace.paths.failures)
            self._is_arithmetic = way is Way.PYTHON and is_plain and self._suits_jax
            if conversion > Conversion.ARRAYS:  # its plain calls need as much
                self._conversions = [each for each in self._conversions if each >= conversion]
            return values
        raise errors[0]

    def _stand_ins(
        self, way: Way, conversion: Conversion, x: Any, arrays: Sequence[Any]
    ) -> list[Any]:
        """The function's arguments for one walk."""

        def one(array: Any) -> Any:
            if is_cells(array):
                return array.copy()
            if way is Way.UNREAD and array.ndim and array.dtype.kind == "f":
                return as_cells(x.trace, array)  # so that x may index it
            return jnp.asarray(array) if way is Way.BY_CASES else array.copy()[()]

        design = kinds.design(self._variables, x.copy(), kinds.symbolic)
        return [design, *arguments.converted(self._args, conversion, map(one, arrays))]
