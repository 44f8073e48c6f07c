"""A pymoo problem as one of ours. It is known by its classes' names, so pymoo is not imported."""

import contextlib
import dis
import itertools
import numbers
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import texts
from pbbjax.frontends.rules import Walker, rule
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.variables import Choice, Integer, Real, Variable

EQUALITY_TOL = 1e-4  # pymoo's own
_KEYS = "FGH"  # its algorithms ask for all, and some of its wrappers count on that
_STORES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
_WRITING = frozenset(("at", "copyto", "fill", "place", "put", "putmask", "resize", "sort"))
_ELEMENTWISE_STEPS = ("do", "_evaluate_elementwise", "_format_dict")


def converted(given: Any) -> Any:
    """A `Problem` for a pymoo problem. Anything else comes back as it is."""
    if "Problem" not in _pymoo_classes(given):
        return given
    outputs = _Outputs(given)
    sides = {"G": (given.n_ieq_constr, -np.inf), "H": (given.n_eq_constr, 0)}
    return Problem(
        _Output(outputs, "F"),
        **_space(given),
        constraints={
            key: Constraint(_Output(outputs, key), lower, 0)
            for key, (count, lower) in sides.items()
            if count > 0
        },
        equality_tol=EQUALITY_TOL,
        name=str(given.name() if callable(given.name) else given.name),
    )


class _Outputs:
    """pymoo computes F, G and H in one call. Ours come in that order, so F makes the call."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._whole = problem, _whole_type(problem)
        self._last: tuple[Any, dict[str, Any]] = (None, {})

    def get(self, key: str, x: Any) -> Any:
        point, out = self._last
        here = dict(x) if isinstance(x, dict) else x.tobytes()
        if key == "F" or point != here:
            X = [x] if isinstance(x, dict) else x.astype(self._whole or float)[None]
            out = self._problem.evaluate(X, return_values_of=list(_KEYS), return_as_dictionary=True)
            self._last = here, out
        return np.ravel(out[key])

    def walked(self, walker: Walker, key: str, x: Any) -> Any:
        problem, notes = self._problem, walker.trace.notes
        if key == "F" or self not in notes:
            notes[self] = self._walked_call(walker, x)
        value = walker.call(walker.attribute(notes[self], "get"), [key])
        value = walker.each_option(value, partial(_as_vector, walker, key))
        if problem.replace_nan_values_by is not None:
            replacement = problem.replace_nan_values_by
            value = walker.call(np.where, [walker.call(np.isnan, [value]), replacement, value])
        return value

    def _walked_call(self, walker: Walker, x: Any) -> Any:
        problem = self._problem
        if self._whole and not isinstance(x, dict):
            x = x > 0.5 if self._whole is bool else walker.trace.cells(x.nodes, int)
        X = [x] if isinstance(x, dict) else x[None]
        with _serial(problem):
            if _may_write(problem.callback) or _overrides(problem, "evaluate"):
                asked = {"return_values_of": list(_KEYS), "return_as_dictionary": True}
                return walker.call(problem.evaluate, [X], asked)
            if problem.elementwise and not _overrides(problem, *_ELEMENTWISE_STEPS):
                return walker.call(problem.elementwise_func(problem, (), {}), [x])
            return walker.call(problem.do, [X, list(_KEYS)])


def _as_vector(walker: Walker, key: str, value: Any) -> Any:
    if value is None:
        error = ValueError(f"The function _evaluate does not set out[{key!r}]. Set it.")
        raise walker.trace.paths.throw(error)
    return walker.call(np.ravel, [walker.call(np.asarray, [value, float])])


class _Output:
    numpy_only = True

    def __init__(self, outputs: _Outputs, key: str) -> None:
        self._outputs, self._key = outputs, key

    def __call__(self, x: Any) -> Any:
        return self._outputs.get(self._key, x)


@rule(f"{__name__}._Output.__call__", raw=True)
def _walked(walker: Walker, output: _Output, x: Any) -> Any:
    return output._outputs.walked(walker, output._key, x)


def _overrides(problem: Any, *methods: str) -> bool:
    """In its class or on the object itself."""
    found = (getattr(owner, name, None) for name in methods for owner in (problem, type(problem)))
    return any(getattr(each, "__module__", "") != "pymoo.core.problem" for each in found if each)


def _may_write(callback: Any) -> bool:
    """False if its code only reads entries of its arguments, as one that logs does."""
    if callback is None:
        return False
    code = getattr(callback, "__code__", None) or getattr(callback.__call__, "__code__", None)
    if code is None or code.co_cellvars or not _WRITING.isdisjoint(code.co_names):
        return True
    steps, out = list(dis.get_instructions(code)), code.co_varnames[code.co_argcount - 1]
    local = {texts.span(s)[0] for s in steps if "FAST" in s.opname and s.argval != "self"}
    for step, then in itertools.pairwise(steps):
        in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")
        if (in_place or step.opname in _STORES) and texts.span(step)[0] in local:
            return True
        if out in texts.loaded(step) and then.opname != "LOAD_CONST" and then.argval != "get":
            return True
    return any(isinstance(each, tuple) and "out" in each for each in code.co_consts)


@contextlib.contextmanager
def _serial(problem: Any) -> Iterator[None]:
    """Stand-ins cannot go to other threads or processes."""
    looped = sys.modules["pymoo.core.problem"].LoopedElementwiseEvaluation()
    runner, problem.elementwise_runner = problem.elementwise_runner, looped
    try:
        yield
    finally:
        problem.elementwise_runner = runner


def _space(problem: Any) -> dict[str, Any]:
    lower, upper = problem.xl, problem.xu
    if getattr(problem, "vars", None) is not None:
        ends = [end if isinstance(end, dict) else {} for end in (lower, upper)]
        return {"variables": {name: _variable(name, v, *ends) for name, v in problem.vars.items()}}
    if (whole := _whole_type(problem)) is bool:
        lower = 0 if lower is None else np.maximum(lower, 0.0)
        upper = 1 if upper is None else np.minimum(upper, 1.0)
    if lower is None or upper is None or problem.n_var < 1:
        raise ValueError(
            "This pymoo problem lacks n_var, xl or xu, but the search covers a box. Give it "
            "bounds that no useful design exceeds."
        )
    integers = np.arange(problem.n_var if whole else 0)
    return {"lower": np.broadcast_to(lower, problem.n_var), "upper": upper, "integers": integers}


def _whole_type(problem: Any) -> type | None:
    kind = problem.vtype if isinstance(problem.vtype, type) else float
    if issubclass(kind, bool | np.bool_):
        return bool
    return int if issubclass(kind, numbers.Integral) else None


def _variable(name: str, given: Any, xl: dict[str, Any], xu: dict[str, Any]) -> Variable:
    """The problem's `xl` and `xu` may narrow the variable's own bounds."""
    classes = _pymoo_classes(given)
    if "Binary" in classes:
        return Choice([False, True])
    if "Choice" in classes:
        return Choice(given.options)
    if classes & {"Real", "Integer"} and None not in tuple(given.bounds):
        lower, upper = given.bounds
        lower, upper = max(lower, xl.get(name, lower)), min(upper, xu.get(name, upper))
        return (Integer if "Integer" in classes else Real)(lower, upper)
    raise ValueError(
        f"The pymoo variable {name!r} must be a Binary, a Choice, or a Real or Integer with bounds."
    )


def _pymoo_classes(given: Any) -> set[str]:
    return {c.__name__ for c in type(given).__mro__ if c.__module__.startswith("pymoo.core.")}
