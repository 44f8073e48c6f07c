"""A certified two-objective front from SCIP: one global solve per corner of the staircase."""

import operator
import time
from typing import Any

import numpy as np
import pyscipopt

import pbbjax
from pbbjax.modelling.model import Model, build

_OPERATIONS = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "square": lambda a: a**2,
    "min": lambda a, b: 0.5 * (a + b - abs(a - b)),
    "max": lambda a, b: 0.5 * (a + b + abs(a - b)),
    "integer_pow": operator.pow,
    "power": lambda a, exponent: a ** float(exponent),
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sin", "cos")},
}


def _rows(model: Model, x: list[Any]) -> list[Any]:
    """The very function that pbbjax solves, as SCIP expressions."""
    known: list[Any] = []
    for op, operands, param in model.program.nodes:
        if op in ("variable", "constant"):
            known.append(x[param] if op == "variable" else param)
        else:
            more = [] if param is None else [param]
            known.append(_OPERATIONS[op](*(known[i] for i in operands), *more))
    return [known[i] for i in model.program.outputs]


def front(problem: pbbjax.Problem, tolerance: np.ndarray, ceiling: np.ndarray, limit: float) -> Any:
    """Points within `tolerance` of every value under `ceiling`, or None after `limit` seconds."""
    model = build(problem)
    solver, deadline = pyscipopt.Model(), time.perf_counter() + limit
    solver.hideOutput()
    kinds = zip(model.lower, model.upper, np.where(model.integer, "I", "C").tolist(), strict=True)
    x = [solver.addVar(lb=low, ub=high, vtype=kind) for low, high, kind in kinds]
    rows, depth = _rows(model, x), solver.addVar(lb=0.9, ub=None)
    corner = [solver.addVar(lb=None, ub=None) for _ in range(2)]
    for row, top, unit in zip(rows, corner, tolerance, strict=False):
        solver.addCons(row / unit + depth <= top)
    for row, source in zip(rows[2:], model.sources, strict=True):
        if not source.equality:
            solver.addCons(row <= 0)
        elif source.above:  # SCIP has a tolerance of its own, and gains much from an equality
            solver.addCons(row + source.slack == 0)
    solver.setObjective(depth, "maximize")
    solver.setParam("limits/absgap", 0.5)

    found, corners = [], [ceiling]
    while corners:
        top = corners.pop(0)
        solver.freeTransform()
        for variable, value in zip(corner, top / tolerance, strict=True):
            solver.chgVarUb(variable, value)
        solver.setParam("limits/time", max(deadline - time.perf_counter(), 0))
        solver.optimize()
        if solver.getStatus() == "timelimit":
            return None
        if solver.getNSols():
            found.append(model.inside(np.array([[solver.getVal(v)] for v in x]))[:, 0])
            y = np.array([solver.getVal(row) for row in rows[:2]])
            corners += [np.array([y[0], top[1]]), np.array([top[0], y[1]])]
    return np.array(found)
