"""The rules for SciPy's integrators."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.conversion import holds_cells
from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.scipy import breakpoints, quadrature, reading
from pbbjax.frontends.scipy.callbacks import placeholder, placeholder_between
from pbbjax.frontends.scipy.shares import share_of
from pbbjax.frontends.scipy.stepping import Trajectory
from pbbjax.frontends.scipy.values import Report, array, as_tuple, python_float, real, reals
from pbbjax.frontends.trace import Trace

_ACCUMULATED = 10  # what many steps may make of a solver's tolerance for one
_MOST_PAIRS = 10_000  # of a time and a step that it may lie in


@rule("scipy.integrate.solve_ivp")
def solve_ivp(
    walker: Walker,
    fun: Callable[..., Any],
    t_span: Any,
    y0: Any,
    method: Any = "RK45",
    t_eval: Any = None,
    dense_output: bool = False,
    events: Any = None,
    vectorized: bool = False,
    args: Any = None,
    rtol: Any = 1e-3,
    atol: Any = 1e-6,
    **_: Any,
) -> Any:
    trace, g = walker.trace, walker.trace.g
    if events is not None:
        raise trace.refuse(
            "gives `solve_ivp` events",
            "Make the end time a variable, and the event a constraint on the last state.",
        )
    if (first := reals(trace, y0)).ndim != 1:
        raise trace.paths.throw(ValueError("`y0` must be 1-dimensional."))
    start, stop = (real(trace, end) for end in t_span)

    def call(time: int, *y: int) -> Any:
        state = array(trace, np.reshape(y, (-1, 1)) if vectorized else y)
        return fun(python_float(trace, time), state, *(() if args is None else args))

    wanted = None if t_eval is None else reals(trace, t_eval).tolist()
    dense = wanted or ([start, stop] if dense_output else [])
    path = _solved(walker, "solve_ivp", call, (start, stop), first.tolist(), dense, rtol, atol)
    times, states = path.times, path.states
    if wanted is not None:
        times = wanted
        for time in dict.fromkeys(times[:1] + times[-1:]):
            _require_within(trace, time, start, stop)
        states = _at(trace, path, times)
    return Report(
        trace,
        "solve_ivp",
        t=array(trace, times),
        y=array(trace, np.reshape(states, (len(times), len(first))).T),
        sol=Interpolant(trace, path) if dense_output else None,
        success=walker.flag(g.one),
        status=0,
        message="",
        t_events=None,
        y_events=None,
    )


class Interpolant:
    """The dense output."""

    def __init__(self, trace: Trace, path: Trajectory) -> None:
        self._trace, self._path = trace, path

    def __call__(self, t: Any) -> Any:
        times = reals(self._trace, t)
        states = np.array(_at(self._trace, self._path, times.ravel().tolist()))
        return array(self._trace, states.T.reshape(-1, *times.shape))


@rule("scipy.integrate.odeint")
def odeint(
    walker: Walker,
    func: Callable[..., Any],
    y0: Any,
    t: Any,
    args: Sequence[Any] = (),
    Dfun: Any = None,
    col_deriv: bool = False,
    full_output: bool = False,
    ml: Any = None,
    mu: Any = None,
    rtol: Any = None,
    atol: Any = None,
    *_: Any,
    tfirst: bool = False,
    **__: Any,
) -> Any:
    trace = walker.trace
    first, times = reals(trace, y0).ravel().tolist(), reals(trace, t).ravel().tolist()

    def call(time: int, *y: int) -> Any:
        given = [array(trace, y), python_float(trace, time)]
        return func(*given[:: -1 if tfirst else 1], *args)

    tolerances = (1.49012e-8 if given is None else given for given in (rtol, atol))
    path = _solved(
        walker, "odeint", call, (times[0], times[-1]), first, times * (len(times) > 2), *tolerances
    )
    states = array(trace, _at(trace, path, times))
    report = Report(trace, "odeint", message="Integration successful.")
    return (states, report) if full_output else states


def _solved(
    walker: Walker,
    name: str,
    call: reading.Caller,
    span: tuple[int, int],
    first: list[int],
    wanted: list[int],
    rtol: Any,
    atol: Any,
) -> Trajectory:
    """With `wanted` times, the solution has to be accurate all along."""
    trace, g = walker.trace, walker.trace.g
    arguments = [placeholder_between(trace, *span), *(placeholder(trace, y) for y in first)]
    rates = reading.read(walker, call, arguments, name)
    if len(rates.callback.outputs) != len(first):
        raise trace.refuse(
            f"gives `{name}` {len(rates.callback.outputs)} rates for {len(first)} states",
            "Return one rate for each state.",
        )
    stretches = breakpoints.stretches(trace, rates.callback, *span, wanted=wanted)
    path = Trajectory(trace, stretches, first, dense=bool(wanted))
    trace.assume(
        f"`{name}` is taken to succeed, and to give what fixed Runge-Kutta steps do: as many as "
        "follow the exact solution at sampled designs.",
        _ACCUMULATED * max(path.error, np.max(rtol), np.max(atol)),
    )
    for y in path.states[-1] if rates.may_raise else ():
        trace.fail(g.make("is_nan", y), ValueError(f"The function of {name} fails."), y)
    if rates.writes:
        reading.last_call(walker, call, [span[1], *path.states[-1]])
    return path


def _at(trace: Trace, path: Trajectory, times: list[int]) -> list[list[int]]:
    if sum(map(path.doubt, times)) > _MOST_PAIRS:
        raise trace.refuse(
            f"asks for a solution at {len(times):,} times that move against its steps as x changes",
            "Ask for fewer, or spread them over the span, as `np.linspace` does.",
        )
    return list(map(path.at, times))


def _require_within(trace: Trace, time: int, start: int, stop: int) -> None:
    g, share = trace.g, share_of(trace.g, time, start, stop)
    if share is None or not 0 <= share <= 1:
        below = g.make("lt", time, g.make("min", start, stop))
        above = g.make("lt", g.make("max", start, stop), time)
        trace.fail(g.any(below, above), ValueError("Values in `t_eval` are not within `t_span`."))


@rule("scipy.integrate.quad")
def quad(
    walker: Walker,
    func: Callable[..., Any],
    a: Any,
    b: Any,
    args: Any = (),
    full_output: bool = False,
    epsabs: float = 1.49e-8,
    epsrel: float = 1.49e-8,
    limit: int = 50,
    points: Any = None,
    weight: Any = None,
    *_: Any,
    complex_func: bool = False,
    **__: Any,
) -> Any:
    trace, g = walker.trace, walker.trace.g
    start, stop = real(trace, a), real(trace, b)
    if any(np.isinf(trace.samples(end)).any() for end in (start, stop)):
        raise trace.refuse(
            "gives `quad` an infinite range",
            "End it where the integrand has died away, or substitute t / (1 - t).",
        )
    if weight is not None or complex_func:
        raise trace.refuse(
            "gives `quad` a weight or a complex function",
            "Multiply the weight into the integrand, and take real and imaginary parts in turn.",
        )

    def call(time: int) -> Any:
        return func(python_float(trace, time), *as_tuple(args))

    integrand = reading.read(walker, call, [placeholder_between(trace, start, stop)], "quad")
    if len(integrand.callback.outputs) != 1:
        raise trace.paths.throw(TypeError("only length-1 arrays can be converted to scalars"))
    given = [] if points is None else reals(trace, points).ravel().tolist()
    stretches = breakpoints.stretches(trace, integrand.callback, start, stop, given)
    value, error = quadrature.integral(trace, stretches)
    trace.assume(
        "`quad` is taken to give what a fixed Gauss rule does: one that gives the exact integral "
        "at sampled designs.",
        _ACCUMULATED * max(error, epsabs, epsrel),
    )
    if integrand.may_raise:
        trace.fail(g.make("is_nan", value), ValueError("The function of quad fails."), value)
    found = python_float(trace, value), 0.0
    return (*found, Report(trace, "quad")) if full_output else found


# Sums of given values, which assume nothing.


@rule("scipy.integrate.trapezoid")
def trapezoid(walker: Walker, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return _trapezia(walker.trace, y, x, dx, axis).sum(axis=-1)


@rule("scipy.integrate.cumulative_trapezoid")
def cumulative_trapezoid(
    walker: Walker, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    sums = _trapezia(walker.trace, y, x, dx, axis).cumsum(axis=-1)
    if initial is not None:
        sums = np.concatenate([np.zeros((*sums.shape[:-1], 1)), sums], axis=-1)
    return np.moveaxis(sums, -1, axis)


def _trapezia(trace: Trace, y: Any, x: Any, dx: Any, axis: int) -> Any:
    """Along the last axis."""
    y = array(trace, np.moveaxis(reals(trace, y), axis, -1))
    if x is not None:
        x = reals(trace, x)
        x = array(trace, np.moveaxis(x, axis, -1) if x.ndim > 1 else x)
        dx = x[..., 1:] - x[..., :-1]
    return 0.5 * dx * (y[..., 1:] + y[..., :-1])


def _weighted(
    name: str, walker: Walker, y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1, **more: Any
) -> Any:
    """A rule that is linear in the values, and in the length of the range."""
    trace, g = walker.trace, walker.trace.g
    y, shares = array(trace, np.moveaxis(reals(trace, y), axis, -1)), None
    if x is not None:
        points = reals(trace, x)
        first, last = points.flat[0].item(), points.flat[-1].item()
        shares = [share_of(g, point, first, last) for point in points.ravel().tolist()]
        dx = trace.cells(g.sub(last, first))
        if holds_cells(x) and points.ndim == 1 and None in shares:
            raise trace.refuse(
                f"gives `{name}` points whose spacing changes unevenly with x",
                "Space them as `np.linspace` does, or use `trapezoid`.",
            )
        if points.ndim != 1 or None in shares:
            return NotImplemented
    initial = more.pop("initial", None)
    more |= {} if initial is None else {"initial": 0}
    weights = getattr(sys.modules["scipy.integrate"], name)(np.eye(y.shape[-1]), x=shares, **more)
    sums = (y @ weights) * dx + (0 if initial is None else initial)
    return np.moveaxis(sums, -1, axis) if weights.ndim > 1 else sums


for _name in ("simpson", "cumulative_simpson"):
    rule(f"scipy.integrate.{_name}")(partial(_weighted, _name))
