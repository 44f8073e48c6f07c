"""Interpolators whose values depend on x, as a control profile's do. Their knots do not."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.cells import Cells
from pbbjax.frontends.arrays.conversion import cells_in, is_known, replaced
from pbbjax.frontends.rules import Walker, rule

_LINEAR = (
    "BSpline CubicHermiteSpline CubicSpline InterpolatedUnivariateSpline interp1d "
    "make_interp_spline"
)
_NONLINEAR = "Akima1DInterpolator PchipInterpolator UnivariateSpline splrep"
_MOST_VALUES = 500


class Profile:
    """These interpolators are affine in their values. So this one is the one with 0 for each value
    that depends on x, plus that value times the change which a 1 in its place makes."""

    def __init__(self, walker: Walker, values: Sequence[int], objects: Sequence[Any]) -> None:
        self._walker, self._values, self._objects = walker, values, objects

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._combined("__call__", *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name in ("derivative", "antiderivative"):
            return partial(self._derived, name)
        if name in ("integrate", "integral"):
            return partial(self._combined, name)
        if name.startswith("_") or not hasattr(self._objects[0], name):
            raise AttributeError(name)
        raise self._walker.trace.refuse(
            f"uses `{name}` of an interpolator whose values depend on x",
            "Only call it, its derivatives and its integrals.",
        )

    def _derived(self, name: str, *args: Any, **options: Any) -> "Profile":
        objects = [getattr(each, name)(*args, **options) for each in self._objects]
        return Profile(self._walker, self._values, objects)

    def _combined(self, name: str, *args: Any, **options: Any) -> Any:
        walker = self._walker
        base, *units = (walker.call(getattr(each, name), args, options) for each in self._objects)
        values = map(walker.trace.cells, self._values)
        return sum(((unit - base) * y for unit, y in zip(units, values, strict=True)), base)


def _profile(name: str, walker: Walker, *args: Any, **options: Any) -> Any:
    trace = walker.trace
    if not is_known(args[0] if args else options.get("x", options.get("t"))):
        raise trace.refuse(
            f"gives `{name}` knots that depend on x",
            "Use `np.interp`, or fix the knots and scale the point at which it is called.",
        )
    found = cells_in([*args, *options.values()])
    nodes = (node for cells in found for node in np.ravel(cells.nodes).tolist())
    values = [node for node in dict.fromkeys(nodes) if trace.g.numbers[node] is None]
    if len(values) > _MOST_VALUES:
        raise trace.refuse(
            f"gives `{name}` {len(values):,} values that depend on x; the limit is {_MOST_VALUES}",
            "Use fewer, or `np.interp`.",
        )

    def made(one: int | None) -> Any:
        def numbers(cells: Cells) -> Any:
            entries = [trace.g.numbers[x] or x == one for x in np.ravel(cells.nodes).tolist()]
            return (
                cells.read()[()]
                if cells.is_known
                else np.reshape(entries, np.shape(cells.nodes)) * 1.0
            )

        named = {key: replaced(value, numbers) for key, value in options.items()}
        return getattr(sys.modules["scipy.interpolate"], name)(*replaced(args, numbers), **named)

    return Profile(walker, values, [made(one) for one in (None, *values)]) if values else made(None)


def _refused(name: str, walker: Walker, *args: Any, **options: Any) -> Any:
    if is_known([*args, *options.values()]):
        return NotImplemented
    raise walker.trace.refuse(
        f"gives `{name}` a table that depends on x",
        "Use `CubicSpline`, `make_interp_spline` or `interp1d`, which are linear in their values.",
    )


for _names, _apply in ((_LINEAR, _profile), (_NONLINEAR, _refused)):
    for _name in _names.split():
        rule(f"scipy.interpolate.{_name}")(partial(_apply, _name))
