"""Find the whole Pareto front of a nonconvex problem, and prove it."""

from pbbjax import problems
from pbbjax.graph import UnsupportedOperation
from pbbjax.languages import read
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.variables import Choice, Integer, Real
from pbbjax.points.evolution import MOEAD, NSGA2
from pbbjax.results.result import Result, load
from pbbjax.results.sensitivity import sensitivity
from pbbjax.search.methods import BB, PBB, Auto
from pbbjax.solve import certify, enclose, lipschitz, run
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
