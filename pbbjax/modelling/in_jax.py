"""Traces one of the user's functions by JAX, whole."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.files.quiet import quietly
from pbbjax.frontends import containers, watching
from pbbjax.modelling import arguments
from pbbjax.modelling import variables as kinds
from pbbjax.modelling.arguments import Conversion
from pbbjax.modelling.returned import Values

_MOST_SPARED = 8  # each costs a trace


class Given(NamedTuple):
    """What the function gets."""

    conversion: Conversion  # of `args`
    spared: frozenset[int] = frozenset()  # the arrays of `args` that need no conversion
    typed: bool = False  # whether whole numbers and flags come as such, and not as floats


class InJax:
    """The first call finds what the function must be given, and later ones keep that.

    `plain` makes a plain call, and gives the conversion with which that works, if any.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        read: Callable[[Any], Values],
        variables: kinds.Variables | None,
        args: arguments.Args,
        point: np.ndarray,
        varied: bool,
        plain: Callable[[], Conversion | None],
    ) -> None:
        self._fun, self._read, self._variables = fun, read, variables
        self._args, self._point, self._varied = args, point, varied
        self._least, self._plain = arguments.conversions(args), partial(_aside, plain)
        self._given: Given | None = None

    @property
    def conversion(self) -> Conversion:
        return self._given.conversion if self._given else Conversion.NONE

    def __call__(self, x: Any, arrays: Sequence[Any]) -> Values:
        if self._given is not None:
            return self._trace(self._given, x, arrays)
        if not all(map(kinds.suits_jax, (self._variables or {}).values())):
            raise TypeError("The options of a Choice are not numbers of one structure.")
        conversions = sorted({Conversion.NONE, *self._least})
        if self._varied:
            conversions = [Conversion.FLOATS, Conversion.INTEGERS]
        own_will_do = False
        for conversion in conversions:
            if own_will_do and conversion > arguments.most_that_keeps_meaning(self._args):
                continue
            try:
                return self._converting_least(Given(conversion), x, arrays, own_will_do)
            except Exception as error:
                # The error to show is that of the attempt that got furthest.
                if not (own_will_do and conversion > Conversion.ARRAYS):
                    failure = error
            if conversion is Conversion.NONE and len(conversions) > 1:
                own_will_do = self._plain() is Conversion.NONE
        raise failure

    def _converting_least(
        self, given: Given, x: Any, arrays: Sequence[Any], own_will_do: bool
    ) -> Values:
        """One list that must be an array does not make one of another, where `+` joins."""
        values, given = self._watched(given, x, arrays)
        changed = [
            i for i, c in enumerate(self._least) if Conversion.ARRAYS < c <= given.conversion
        ]
        for place in changed[:_MOST_SPARED] if len(changed) > 1 and own_will_do else ():
            with contextlib.suppress(Exception):
                fewer = given._replace(spared=given.spared | {place})
                values, given = self._watched(fewer, x, arrays)
        self._given = given
        return values

    def _watched(self, given: Given, x: Any, arrays: Sequence[Any]) -> tuple[Values, Given]:
        """In floats, unless the function is seen to ask for the type of a whole number."""
        values, seen = watching.call(partial(self._trace, given, x, arrays), self._plain)
        if all(isinstance(v, kinds.Real) for v in (self._variables or {}).values()):
            return values, given
        if seen.flags:
            eager = partial(_aside, partial(self._half_known, given, arrays))
            watching.require_same_flags(seen, eager)
        if seen.types:
            with contextlib.suppress(Exception), quietly():
                typed = given._replace(typed=True)
                others, then = watching.call(partial(self._trace, typed, x, arrays), self._plain)
                return (values, given) if then.types == seen.types else (others, typed)
        return values, given

    def _half_known(self, given: Given, arrays: Sequence[Any]) -> None:
        """A call with JAX's arrays for all variables that are none of Python's own numbers."""

        def one(leaf: Any) -> Any:
            return jnp.asarray(leaf) if isinstance(leaf, np.ndarray | np.generic) else leaf

        design = containers.mapped(one, kinds.design(self._variables, self._point, kinds.known))
        self._fun(design, *arguments.converted(self._args, given.conversion, arrays, given.spared))

    def _trace(self, given: Given, x: Any, arrays: Sequence[Any]) -> Values:
        design = kinds.design(self._variables, x, partial(kinds.traced, typed=given.typed))
        args = arguments.converted(self._args, given.conversion, arrays, given.spared)
        return self._read(self._fun(design, *args))


def _aside(call: Callable[[], Any]) -> Any:
    """Calls it without a mark on the trace that is under way. None if it fails."""
    found = [None]
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        jax.eval_shape(lambda: found.append(call()))
    return found[-1]
