"""Evaluate operations on constants. NumPy does the arithmetic, since JAX would compile each one.

Its elementary functions are left to JAX: a last digit that differs can change a later `floor`.
"""

import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from pbbjax.graph.from_jax.freshness import SHARED, generation
from pbbjax.graph.nodes import names

_ON_FLOATS: dict[str, Any] = {
    **{op: getattr(np, op) for op in names("ceil floor sqrt")},
    "div": np.divide,
    "is_finite": np.isfinite,
}
_ON_NUMBERS: dict[str, Any] = {
    **{op: getattr(operator, op) for op in names("abs add sub mul neg lt le gt ge eq ne")},
    "max": np.maximum,
    "min": np.minimum,
    "square": np.square,
}
_ON_FLAGS: dict[str, Any] = {
    **{op: getattr(operator, op) for op in names("xor eq ne")},
    "and": operator.and_,
    "or": operator.or_,
    "not": np.invert,
}
_BY_TYPE = {
    np.dtype(np.float64): _ON_FLOATS | _ON_NUMBERS,
    np.dtype(np.int64): _ON_NUMBERS,
    np.dtype(np.int32): _ON_NUMBERS,
    np.dtype(bool): _ON_FLAGS,
}


def fold(equation: Any, operands: Sequence[Any]) -> list[Any]:
    """The results of an equation whose operands are all known."""
    with np.errstate(all="ignore"):
        value = _with_numpy(equation, operands)
        if value is not None:
            aval = equation.outvars[0].aval
            return [np.broadcast_to(np.asarray(value).astype(aval.dtype, copy=False), aval.shape)]
    with jax.core.eval_context(), generation(SHARED):
        results = equation.primitive.bind(*operands, **equation.params)
    results = results if equation.primitive.multiple_results else [results]
    return [np.asarray(x) if isinstance(x.dtype, np.dtype) else x for x in results]


def _with_numpy(equation: Any, operands: Sequence[Any]) -> Any:
    """The result of a common operation on common types, or None."""
    name, aval = equation.primitive.name, equation.outvars[0].aval
    params = {key: value for key, value in equation.params.items() if value is not None}
    if not all(x.dtype in _BY_TYPE for x in (*operands, *(v.aval for v in equation.outvars))):
        return None
    if name == "iota":
        return np.indices(aval.shape, sparse=True)[params["dimension"]]
    if not operands:
        return None
    first, kind = operands[0], operands[0].dtype.kind
    if not params and name in _BY_TYPE[first.dtype]:
        return _BY_TYPE[first.dtype][name](*operands)
    if name == "select_n" and kind == "b" and len(operands) == 3:
        return np.where(first, operands[2], operands[1])
    if name == "convert_element_type" and (kind != "f" or aval.dtype.kind != "i"):
        return first
    if name == "integer_pow" and kind == "f":
        return first ** params["y"]
    if name == "reduce_sum":
        return first.sum(tuple(params["axes"]))
    return None
