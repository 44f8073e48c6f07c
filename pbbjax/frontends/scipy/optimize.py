"""The rules for SciPy's root finders."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.scipy import reading, solving, uniqueness
from pbbjax.frontends.scipy.callbacks import placeholder, placeholder_between
from pbbjax.frontends.scipy.values import Report, array, as_tuple, python_float, real, reals
from pbbjax.frontends.trace import Trace

_BRACKETING = ("bisect", "brentq", "brenth", "ridder", "toms748")
_ROUGHLY_CONVERGING = 6e-6  # the tolerance of those methods of `root` that have no Jacobian
_NEGLIGIBLE = 1e-7  # a relative tolerance that needs no mention


def _bracketing(
    name: str,
    walker: Walker,
    f: Callable[..., Any],
    a: Any,
    b: Any,
    args: Any = (),
    xtol: float = 2e-12,
    rtol: float = 0.0,
    maxiter: int = 100,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    def call(y: Any) -> Any:
        return f(y, *as_tuple(args))

    root = python_float(walker.trace, _in_bracket(walker, name, call, (a, b), xtol, rtol))
    return (root, _report(walker, name, root, walker.trace.g.one)) if full_output else root


for _name in _BRACKETING[:-1]:
    rule(f"scipy.optimize.{_name}")(partial(_bracketing, _name))


@rule("scipy.optimize.toms748")
def toms748(
    walker: Walker, f: Any, a: Any, b: Any, args: Any = (), k: int = 1, *more: Any, **options: Any
) -> Any:
    return _bracketing("toms748", walker, f, a, b, args, *more, **options)


@rule("scipy.optimize.newton")
def newton(
    walker: Walker,
    func: Callable[..., Any],
    x0: Any,
    fprime: Any = None,
    args: Sequence[Any] = (),
    tol: float = 1.48e-8,
    maxiter: int = 50,
    fprime2: Any = None,
    x1: Any = None,
    rtol: float = 0.0,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    """The user's derivatives only steer SciPy, so they are not read."""
    trace, start = walker.trace, reals(walker.trace, x0)
    if start.size > 1 and full_output:
        return NotImplemented

    def shaped(nodes: Sequence[int]) -> Any:
        return array(trace, np.reshape(nodes, start.shape)) if start.ndim else trace.cells(nodes[0])

    roots, solved = _from_start(
        walker, "newton", lambda *y: func(shaped(y), *args), start, tol, rtol
    )
    if disp and start.size == 1:
        trace.fail(trace.g.make("not", solved), RuntimeError("Failed to converge."), roots[0])
    return (
        (shaped(roots), _report(walker, "newton", shaped(roots), solved))
        if full_output
        else shaped(roots)
    )


@rule("scipy.optimize.root_scalar")
def root_scalar(
    walker: Walker,
    f: Callable[..., Any],
    args: Any = (),
    method: str | None = None,
    bracket: Any = None,
    fprime: Any = None,
    fprime2: Any = None,
    x0: Any = None,
    x1: Any = None,
    xtol: float | None = None,
    rtol: float | None = None,
    maxiter: int | None = None,
    options: Any = None,
) -> Any:
    trace, name = walker.trace, "root_scalar"
    has_derivatives = any(given and not callable(given) for given in (fprime, fprime2))

    def call(y: Any) -> Any:
        value = f(y, *as_tuple(args))
        return walker.item(value, 0) if has_derivatives else value

    if bracket is not None and (method or "brentq").lower() in _BRACKETING:
        ends = bracket[0], bracket[1]
        root = _in_bracket(walker, name, call, ends, xtol or 2e-12, rtol or 0.0)
        return _report(walker, name, python_float(trace, root), trace.g.one)
    if x0 is None:
        raise trace.paths.throw(ValueError("root_scalar needs a bracket or a starting point."))
    start, tolerances = reals(trace, x0), (xtol or 1.48e-8, rtol or 0.0)
    (root,), solved = _from_start(walker, name, lambda y: call(trace.cells(y)), start, *tolerances)
    return _report(walker, name, trace.cells(root), solved)


@rule("scipy.optimize.fsolve")
def fsolve(
    walker: Walker,
    func: Callable[..., Any],
    x0: Any,
    args: Any = (),
    fprime: Any = None,
    full_output: bool = False,
    col_deriv: bool = False,
    xtol: float = 1.49012e-8,
    *_: Any,
    **__: Any,
) -> Any:
    found = _system(walker, "fsolve", lambda y: func(y, *as_tuple(args)), x0, xtol)
    if not full_output:
        return found["x"]
    return found["x"], Report(walker.trace, "fsolve", fvec=found["fun"]), found["status"], ""


@rule("scipy.optimize.root")
def root(
    walker: Walker,
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str = "hybr",
    jac: Any = None,
    tol: float | None = None,
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
) -> Any:
    is_minpack = method.lower() in ("hybr", "lm")

    def call(y: Any) -> Any:
        value = fun(y if is_minpack else y.reshape(np.shape(x0)), *as_tuple(args))
        return walker.item(value, 0) if jac and not callable(jac) and is_minpack else value

    usual = 1.49012e-8 if is_minpack else _ROUGHLY_CONVERGING
    found = _system(walker, "root", call, x0, (options or {}).get("xtol", tol or usual))
    if not is_minpack:
        found["x"] = found["x"].reshape(np.shape(x0))
    if method.lower() != "hybr":
        del found["status"]
    return found


@rule("scipy.optimize.fixed_point")
def fixed_point(
    walker: Walker,
    func: Any,
    x0: Any,
    args: Sequence[Any] = (),
    xtol: float = 1e-8,
    *_: Any,
    **__: Any,
) -> Any:
    trace, start = walker.trace, reals(walker.trace, x0)

    def call(*nodes: int) -> Any:
        given, kept = (array(trace, np.reshape(nodes, start.shape)) for _ in range(2))
        return walker.native(np.subtract, func(given, *args), kept)

    roots, solved = _from_start(walker, "fixed_point", call, start, 0.0, xtol)
    trace.fail(trace.g.make("not", solved), RuntimeError("Failed to converge."), roots[0])
    return array(trace, np.reshape(roots, start.shape))


def _in_bracket(
    walker: Walker, name: str, f: Callable[[Any], Any], ends: Any, xtol: float, rtol: float
) -> int:
    trace, g = walker.trace, walker.trace.g
    a, b = (real(trace, end) for end in ends)
    low, high = _ordered(trace, a, b)

    def call(y: int) -> Any:
        return f(python_float(trace, y))

    residual = reading.read(walker, call, [placeholder_between(trace, low, high)], name)
    _require_square(trace, name, len(residual.callback.outputs), 1)
    root = solving.in_bracket(trace, residual.callback, low, high)
    if uniqueness.is_refuted(trace, residual.callback, low, high):
        trace.assume(
            f"the function of `{name}` has several roots in its bracket at some designs. The "
            "bounds are taken to hold for the one that it returns."
        )
    elif not uniqueness.is_proved(trace, residual.callback, low, high):
        trace.assume(
            f"the function of `{name}` is taken to have a value all over its bracket, and one root."
        )
    _allow_for(trace, name, [root], xtol, rtol)
    trace.fail(g.make("is_nan", root), ValueError("f(a) and f(b) must have different signs"), root)
    if residual.writes:
        reading.last_call(walker, call, [root])
    return root


def _ordered(trace: Trace, a: int, b: int) -> tuple[int, int]:
    for low, high in ((a, b), (b, a)):
        if trace.ranges(low).high <= trace.ranges(high).low:
            return low, high
    return trace.g.make("min", a, b), trace.g.make("max", a, b)


def _system(walker: Walker, name: str, f: Callable[[Any], Any], x0: Any, rtol: float) -> Report:
    trace, g, start = walker.trace, walker.trace.g, reals(walker.trace, x0)
    roots, solved = _from_start(walker, name, lambda *y: f(array(trace, y)), start, 0.0, rtol)
    return Report(
        trace,
        name,
        x=array(trace, roots),
        fun=array(trace, [g.mul(g.zero, y) for y in roots]),
        success=walker.flag(solved),
        status=trace.kind.number(
            trace, g.make("select", solved, g.constant(5), g.one), frozenset([int])
        ),
        message="",
    )


def _from_start(
    walker: Walker, name: str, call: reading.Caller, start: np.ndarray, xtol: float, rtol: float
) -> tuple[list[int], int]:
    """The unknowns, and the condition that there is a solution."""
    trace, g, starts = walker.trace, walker.trace.g, start.ravel().tolist()
    residual = reading.read(walker, call, [placeholder(trace, x) for x in starts], name)
    _require_square(trace, name, len(residual.callback.outputs), len(starts))
    roots = solving.from_start(trace, residual.callback, starts)
    trace.assume(
        f"`{name}` is taken to converge wherever its equations have a solution, and to the one "
        "that Newton's method reaches from its start."
    )
    _allow_for(trace, name, roots, xtol, rtol)
    if residual.writes:
        reading.last_call(walker, call, roots)
    return roots, g.make("not", g.any(*(g.make("is_nan", y) for y in roots)))


def _require_square(trace: Trace, name: str, equations: int, unknowns: int) -> None:
    if equations != unknowns:
        raise trace.refuse(
            f"gives `{name}` {equations} equations for {unknowns} unknowns",
            "Return one residual for each unknown.",
        )


def _allow_for(trace: Trace, name: str, roots: Sequence[int], xtol: float, rtol: float) -> None:
    """The graph has the exact root, which SciPy misses by its tolerance."""
    sizes = abs(np.array([trace.samples(y) for y in roots])[:, trace.reached])
    sizes = sizes[sizes > 0]
    error = rtol + (xtol / np.quantile(sizes, 0.05) if sizes.size else 0)
    trace.slack = max(trace.slack, error)
    if error > _NEGLIGIBLE:
        trace.assume(f"`{name}` is taken to give the exact root, whatever its tolerance.")


def _report(walker: Walker, name: str, root: Any, solved: int) -> Report:
    return Report(walker.trace, name, root=root, converged=walker.flag(solved), flag="converged")
