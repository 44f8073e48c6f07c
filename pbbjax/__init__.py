"""Find the whole Pareto front of a nonconvex problem, and prove it."""

import importlib
from typing import TYPE_CHECKING, Any

from pbbjax.graph import UnsupportedOperation
from pbbjax.languages import read
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.variables import Choice, Integer, Real
from pbbjax.points.evolution import MOEAD, NSGA2
from pbbjax.results.result import Result, load
from pbbjax.search.methods import BB, PBB, Auto
from pbbjax.solve import run

if TYPE_CHECKING:
    from pbbjax import problems
    from pbbjax.results.sensitivity import sensitivity
    from pbbjax.solve.certifying import certify
    from pbbjax.solve.enclosing import enclose, lipschitz
    from pbbjax.study import Study

__version__ = "0.3.0"

__all__ = [
    "BB",
    "MOEAD",
    "NSGA2",
    "PBB",
    "Auto",
    "Choice",
    "Constraint",
    "Integer",
    "Problem",
    "Real",
    "Result",
    "Study",
    "UnsupportedOperation",
    "certify",
    "enclose",
    "lipschitz",
    "load",
    "problems",
    "read",
    "run",
    "sensitivity",
]

# What a run does not need is imported when it is first used.
_HOMES = {
    "Study": "study",
    "certify": "solve.certifying",
    "enclose": "solve.enclosing",
    "lipschitz": "solve.enclosing",
    "sensitivity": "results.sensitivity",
}

if not TYPE_CHECKING:  # a type checker would take any name for granted

    def __getattr__(name: str) -> Any:
        if name == "problems":
            return importlib.import_module("pbbjax.problems")
        if name not in _HOMES:
            raise AttributeError(f"module 'pbbjax' has no attribute {name!r}")
        found = globals()[name] = getattr(importlib.import_module(f"pbbjax.{_HOMES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
