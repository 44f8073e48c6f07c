"""The rules for SciPy's interpolators. Their tables are read from the objects themselves."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.scipy import curves, grids
from pbbjax.frontends.scipy.curves import Pieces
from pbbjax.frontends.scipy.grids import Axis
from pbbjax.frontends.scipy.values import array, reals
from pbbjax.frontends.trace import Trace

_MOST_ENTRIES = 50_000  # of a table, all of which each evaluation looks at
Curve = Callable[[int], np.ndarray]  # from the node of one point to those of the values there


def _scipy() -> Any:
    """The user has imported it."""
    return sys.modules["scipy.interpolate"]


def _along(trace: Trace, curve: Curve, x: Any, axis: int = 0) -> Any:
    """The axes of the points go in among those of the values, at `axis`."""
    points = reals(trace, x)
    if not points.size:
        return NotImplemented
    found = np.array(list(map(curve, points.ravel().tolist())))
    found = found.reshape(points.shape + found.shape[1:])
    return array(trace, np.moveaxis(found, range(points.ndim), range(axis, axis + points.ndim)))


def _table(trace: Trace, *columns: Any) -> None:
    """Refuses what cannot be one."""
    if any(np.iscomplexobj(column) or not np.isfinite(column).all() for column in columns):
        raise trace.refuse(
            "interpolates in a table with entries that are complex, infinite or NaN",
            "Leave out the missing entries, and take real and imaginary parts in turn.",
        )
    if (size := max(map(np.size, columns))) > _MOST_ENTRIES:
        raise trace.refuse(
            f"interpolates in a table of {size:,} numbers; the limit is {_MOST_ENTRIES:,}",
            "Thin the table, or cut it down to the range that the model can reach.",
        )


def _fail(trace: Trace, sides: Sequence[int]) -> None:
    """One by one, since a plain comparison becomes a smooth constraint."""
    for side in sides:
        trace.fail(side, ValueError("A value is outside the interpolation range."))


def _extended(trace: Trace, pieces: Pieces, outside: Any) -> Curve:
    """`outside` is "extend", "periodic", "clip", "raise", or the value beyond the ends."""
    _table(trace, *pieces)
    g, ends = trace.g, pieces.knots[[0, -1]].tolist()

    def curve(x: int) -> np.ndarray:
        if outside in ("extend", "periodic"):
            return pieces.at(g, x if outside == "extend" else curves.wrapped(trace, x, *ends))
        nodes = pieces.at(g, curves.clipped(trace, x, *ends))
        sides = curves.beyond(trace, x, *ends)
        if outside == "raise":
            _fail(trace, sides)
        if outside in ("clip", "raise"):
            return nodes
        return curves.filled(g, nodes, g.any(*sides), outside)

    return curve


def _as_extrapolated(spline: Any, extrapolate: Any) -> Any:
    extrapolate = spline.extrapolate if extrapolate is None else extrapolate
    return "periodic" if extrapolate == "periodic" else "extend" if extrapolate else np.nan


def _as_fitpack(ext: Any) -> Any:
    names = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}
    return ("extend", 0.0, "raise", "clip")[names.get(ext, ext)]


def _of_b_spline(knots: np.ndarray, coefficients: np.ndarray, degree: int, order: int) -> Pieces:
    return Axis(np.asarray(knots, float), degree, order).pieces(_scipy().BSpline, coefficients)


@rule("scipy.interpolate.PPoly.__call__ scipy.interpolate.BPoly.__call__")
def piecewise_polynomial(
    walker: Walker, spline: Any, x: Any, nu: int = 0, extrapolate: Any = None
) -> Any:
    """Also for `CubicSpline`, `PchipInterpolator`, `Akima1DInterpolator` and `BPoly`."""
    own = (
        spline
        if isinstance(spline, _scipy().PPoly)
        else _scipy().PPoly.from_bernstein_basis(spline)
    )
    if own.x[0] > own.x[-1]:
        raise walker.trace.refuse("uses a `PPoly` with falling breakpoints", "Let them rise.")
    terms = np.moveaxis(own.c[::-1], 0, 1)[np.diff(own.x) > 0]
    pieces = Pieces(np.unique(own.x), terms).derivative(nu)
    curve = _extended(walker.trace, pieces, _as_extrapolated(spline, extrapolate))
    return _along(walker.trace, curve, x, spline.axis)


@rule("scipy.interpolate.BSpline.__call__")
def b_spline(walker: Walker, spline: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
    pieces = _of_b_spline(spline.t, spline.c, spline.k, nu)
    curve = _extended(walker.trace, pieces, _as_extrapolated(spline, extrapolate))
    return _along(walker.trace, curve, x, spline.axis)


@rule("scipy.interpolate.UnivariateSpline.__call__")
def univariate_spline(walker: Walker, spline: Any, x: Any, nu: int = 0, ext: Any = None) -> Any:
    return splev(walker, x, spline._eval_args, nu, spline.ext if ext is None else ext)


@rule("scipy.interpolate.splev")
def splev(walker: Walker, x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Any:
    trace = walker.trace
    if isinstance(tck, _scipy().BSpline):
        return b_spline(walker, tck, x, der, True)
    knots, coefficients, degree = tck
    if walker.is_unknown(tck):
        return NotImplemented
    if np.ndim(coefficients[0]):  # a curve in several dimensions
        return [splev(walker, x, (knots, own, degree), der, ext) for own in coefficients]
    outside = "extend" if der and _as_fitpack(ext) == "clip" else _as_fitpack(ext)
    pieces = _of_b_spline(knots, np.asarray(coefficients, float), degree, der)
    return _along(trace, _extended(trace, pieces, outside), x)


def _integral(walker: Walker, spline: Any, a: Any, b: Any, extrapolate: Any = None) -> Any:
    if (spline.extrapolate if extrapolate is None else extrapolate) is not True:
        return NotImplemented
    primitive = spline.antiderivative()
    return walker.call(primitive, [b, 0, True]) - walker.call(primitive, [a, 0, True])


rule("scipy.interpolate.PPoly.integrate scipy.interpolate.BSpline.integrate")(_integral)


@rule("scipy.interpolate.interp1d.__call__")
def interp1d(walker: Walker, table: Any, x: Any) -> Any:
    if not isinstance(table, _scipy().interp1d):
        return NotImplemented
    trace, g = walker.trace, walker.trace.g
    knots, values = np.asarray(table.x, float), np.moveaxis(table.y, table.axis, 0)
    _table(trace, knots, values)
    ends, inside = knots[[0, -1]].tolist(), _by_kind(trace, table, knots, values.astype(float))

    def curve(point: int) -> np.ndarray:
        if table._extrapolate:
            return inside(point)
        sides = curves.beyond(trace, point, *ends)
        nodes = inside(point if table._kind == "linear" else curves.clipped(trace, point, *ends))
        if table.bounds_error:
            _fail(trace, sides)
            return nodes
        for side, far in zip(sides, (-np.inf, np.inf), strict=True):
            with np.errstate(all="ignore"):
                nodes = curves.filled(g, nodes, side, table(far))
        return nodes

    return _along(trace, curve, x, table.axis)


def _by_kind(trace: Trace, table: Any, knots: np.ndarray, values: np.ndarray) -> Curve:
    g, kind = trace.g, table._kind
    if kind == "spline":
        spline = table._spline
        coefficients = spline.c.reshape(len(spline.c), *values.shape[1:])
        pieces = _of_b_spline(spline.t, coefficients, spline.k, 0)
        if spline.k:
            return partial(pieces.at, g)
        kind = "previous"
    if kind == "linear":
        line = partial(curves.broken_line, g, knots, extends=table._extrapolate)
        return lambda x: curves.each(partial(line, x=x), values, 1)
    halfway = knots[1:] / 2 + knots[:-1] / 2
    edges, op = {
        "nearest": (halfway, "lt"),
        "nearest-up": (halfway, "le"),
        "previous": (knots[1:], "le"),
        "next": (knots[:-1], "lt"),
    }[kind]
    return lambda x: curves.each(lambda own: grids.looked_up(g, [edges], own, [x], op), values, 1)


@rule("scipy.interpolate.RegularGridInterpolator.__call__")
def regular_grid(walker: Walker, table: Any, xi: Any, method: Any = None, *, nu: Any = None) -> Any:
    trace, g, grid = walker.trace, walker.trace.g, [np.asarray(x, float) for x in table.grid]
    if isinstance(xi, tuple) and len(xi) > 1:
        points = np.stack(np.broadcast_arrays(*(reals(trace, x) for x in xi)), axis=-1)
    else:
        points = reals(trace, xi[0] if isinstance(xi, tuple) else xi)
        points = points.reshape(-1, len(grid)) if points.ndim == 1 else points
    if points.shape[-1:] != (len(grid),):
        raise trace.paths.throw(ValueError(f"The table has {len(grid)} dimensions."))
    inside = _on_grid(trace, table, grid, method or table.method, nu)

    def at(x: list[int]) -> np.ndarray:
        if table.fill_value is None and not table.bounds_error:
            return inside(x)
        ranges = [(node, axis[0], axis[-1]) for node, axis in zip(x, grid, strict=True)]
        sides = [side for each in ranges for side in curves.beyond(trace, *each)]
        nodes = inside([curves.clipped(trace, *each) for each in ranges])
        if not table.bounds_error:
            return curves.filled(g, nodes, g.any(*sides), table.fill_value)
        _fail(trace, sides)
        for node in x:
            trace.fail(g.make("is_nan", node), ValueError("A point of the table is NaN."), node)
        return nodes

    found = np.array(list(map(at, points.reshape(-1, len(grid)).tolist())))
    return array(trace, found.reshape(points.shape[:-1] + found.shape[1:]))


def _on_grid(
    trace: Trace, table: Any, grid: list[np.ndarray], method: str, orders: Any
) -> Callable[[Sequence[int]], np.ndarray]:
    g, values, count = trace.g, np.asarray(table.values), len(grid)
    holes = np.isnan(values)
    _table(trace, np.where(holes & (method in ("linear", "nearest")), 0, values), *grid)
    values, spline = values.astype(float), partial(grids.tensor_spline, g, _scipy().BSpline)
    if method == "nearest":
        halfway = list(map(_halfway, grid))
        return lambda x: curves.each(
            lambda own: grids.looked_up(g, halfway, own, x, "lt"), values, count
        )
    if method == "linear" and min(map(len, grid)) > 1:
        axes, inner, spoilt = (
            list(map(Axis.linear, grid)),
            [axis[1:-1] for axis in grid],
            values * 0,
        )
        for k in range(count):  # a cell has no value if one of its corners has none
            spoilt = np.diff(spoilt, axis=k) + 0.0

        def linear(x: Sequence[int]) -> np.ndarray:
            nodes = spline(axes, np.where(holes, 0, values), x)
            if not holes.any():
                return nodes
            marks = curves.each(lambda own: grids.looked_up(g, inner, own, x, "le"), spoilt, count)
            return np.vectorize(g.add, otypes=[np.int64])(
                nodes.astype(object), marks.astype(object)
            )

        return linear
    if method not in ("slinear", "cubic", "quintic"):
        raise trace.refuse(
            f"interpolates on a grid with method={method!r} and shape {values.shape}",
            "Use 'linear', 'nearest' or 'cubic', with at least two points on each axis.",
        )
    fitted = (table if method == table.method else type(table)(grid, values, method))._spline
    orders = [0] * count if orders is None else orders
    axes = [Axis(*each) for each in zip(fitted.t, map(int, fitted.k), orders, strict=True)]
    return partial(spline, axes, np.asarray(fitted.c))


def _halfway(axis: np.ndarray) -> np.ndarray:
    """The last floats that SciPy's rounded test still gives to the lower of two points."""
    start, width = axis[:-1], np.diff(axis)
    middle = start + 0.5 * width
    near = middle + np.arange(-8, 9)[:, None] * np.spacing(abs(middle))
    return np.where((near - start) / width <= 0.5, near, near[0]).max(axis=0)


@rule("scipy.interpolate.interpn")
def interpn(
    walker: Walker,
    points: Any,
    values: Any,
    xi: Any,
    method: str = "linear",
    bounds_error: bool = True,
    fill_value: Any = np.nan,
) -> Any:
    if walker.is_unknown((points, values, fill_value)) or method == "splinef2d":
        return NotImplemented
    table = _scipy().RegularGridInterpolator(points, values, method, bounds_error, fill_value)
    return regular_grid(walker, table, xi)


@rule("scipy.interpolate.RectBivariateSpline.__call__")
def bivariate_spline(
    walker: Walker, spline: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True
) -> Any:
    """FITPACK moves a point that lies outside onto the edge."""
    if not isinstance(spline, _scipy().BivariateSpline):
        return NotImplemented
    trace, (*knots, coefficients) = walker.trace, spline.tck
    _table(trace, coefficients)
    axes = [Axis(*each) for each in zip(knots, spline.degrees, (dx, dy), strict=True)]
    coefficients = coefficients.reshape([len(axis.knots) - axis.degree - 1 for axis in axes])
    first, second = reals(trace, x), reals(trace, y)
    first, second = (first.reshape(-1, 1), second.ravel()) if grid else (first, second)
    if grid:
        for nodes in (first.ravel().tolist(), second.tolist()):
            falls = map(partial(trace.g.make, "lt"), nodes[1:], nodes)
            trace.fail(trace.g.any(*falls), ValueError("x and y must be increasing for a grid."))

    def at(*point: int) -> int:
        ends = (axis.knots[[axis.degree, -axis.degree - 1]].tolist() for axis in axes)
        inside = [curves.clipped(trace, int(p), *own) for p, own in zip(point, ends, strict=True)]
        return int(grids.tensor_spline(trace.g, _scipy().BSpline, axes, coefficients, inside))

    return array(trace, np.vectorize(at, otypes=[np.int64])(first, second))


@rule("scipy.interpolate.BivariateSpline.ev")
def bivariate_at_points(
    walker: Walker, spline: Any, xi: Any, yi: Any, dx: int = 0, dy: int = 0
) -> Any:
    return bivariate_spline(walker, spline, xi, yi, dx, dy, grid=False)
