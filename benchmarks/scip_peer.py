"""A certified two-objective front from SCIP: one global solve per corner of the staircase."""

import functools
import operator
import time
from typing import Any

import jax
import numpy as np
import pyscipopt
from pbbjax.interval.graph import MOVES, Node

import pbbjax
from pbbjax.modelling.model import Model, build

_ELEMENTWISE = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "square": lambda a: a**2,
    "min": lambda a, b: 0.5 * (a + b - abs(a - b)),
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sin", "cos")},
}


def _apply(node: Node, operands: list[np.ndarray]) -> Any:
    """One traced operation on arrays of SCIP expressions."""
    first, params = operands[0], node.params
    if node.op in _ELEMENTWISE:
        return np.frompyfunc(_ELEMENTWISE[node.op], len(operands), 1)(*operands)
    if node.op in ("power", "ratio_power", "length", "integer_pow"):
        exponent = float(params.get("exponent", params.get("y", 0.5)))
        return np.frompyfunc(lambda a: a**exponent, 1, 1)(first)
    if node.op == "reduce_sum":
        return first.sum(axis=tuple(params["axes"]))
    if node.op == "reduce_prod":
        return functools.reduce(operator.mul, first.flat)
    if node.op == "dot_general":
        return np.tensordot(*operands, axes=params["dimension_numbers"][0])
    if node.op == "pick":
        return first[params["index"]]
    if node.op in MOVES:  # JAX moves the elements' numbers, and the expressions follow
        ends = np.cumsum([operand.size for operand in operands])
        numbers = [
            np.arange(end - a.size, end).reshape(a.shape)
            for a, end in zip(operands, ends, strict=True)
        ]
        moved = np.asarray(node.primitive.bind(*numbers, **params))
        return np.concatenate([operand.ravel() for operand in operands])[moved]
    raise NotImplementedError(node.op)


def _rows(model: Model, x: list[Any]) -> list[Any]:
    """The very function that pbbjax solves, as SCIP expressions."""
    graph = model.program.graph
    known = {graph.inputs[0]: np.array(x, object)}
    for node in graph.nodes:
        value = node.value if node.is_constant else _apply(node, [known[a] for a in node.inputs])
        known[node] = np.empty(node.shape, object)
        known[node][...] = value.tolist() if node.is_constant else value
    return [row for node in graph.outputs for row in known[node].flat]


def front(problem: pbbjax.Problem, tolerance: np.ndarray, ceiling: np.ndarray, limit: float) -> Any:
    """Points within `tolerance` of every value under `ceiling`, or None after `limit` seconds."""
    with jax.enable_x64(True):
        model = build(problem)
        values = jax.jit(lambda x: model.program.evaluate(x)[:2])
        solver, deadline = pyscipopt.Model(), time.perf_counter() + limit
        solver.hideOutput()
        x = [solver.addVar(lb=a, ub=b) for a, b in zip(model.lower, model.upper, strict=True)]
        rows, depth = _rows(model, x), solver.addVar(lb=0.9, ub=None)
        corner = [solver.addVar(lb=None, ub=None) for _ in range(2)]
        for row, top, unit in zip(rows, corner, tolerance, strict=False):
            solver.addCons(row / unit + depth <= top)
        for row in rows[2:]:
            solver.addCons(row <= 0)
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
                found.append(np.clip([solver.getVal(v) for v in x], model.lower, model.upper))
                y = np.asarray(values(found[-1]))
                corners += [np.array([y[0], top[1]]), np.array([top[0], y[1]])]
    return np.array(found)
