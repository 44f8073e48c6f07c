"""Operators on a stand-in for one of Python's own numbers, which a scalar `Integer` or `Choice` is.

They differ from NumPy's on flags: `True + True` is 2, and `~True` is -2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pbbjax.modelling.numpy_tracing.conversion import is_cells

_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "lshift", "rshift")
_ARITHMETIC = (*(side + op for op in _BINARY for side in ("", "r", "i")), "neg", "pos", "abs")
_LOGIC = ("lt", "le", "eq", "ne", "gt", "ge", "and", "rand", "or", "ror", "xor", "rxor")


class Operators(NDArrayOperatorsMixin):
    def __invert__(self: Any) -> Any:
        return -1 - self if self.python else np.invert(self)


def _operator(name: str) -> Callable[..., Any]:
    of_numpy = getattr(NDArrayOperatorsMixin, f"__{name}__")

    def operator(*operands: Any) -> Any:
        if not all(x.python if is_cells(x) else type(x) in (bool, int, float) for x in operands):
            return of_numpy(*operands)
        result = of_numpy(*(map(_counted, operands) if name in _ARITHMETIC else operands))
        result = result.at_addresses(result.every)
        vars(result)["python"] = True
        return result

    return operator


def _counted(number: Any) -> Any:
    """A flag as the whole number that it is."""
    if not is_cells(number):
        return int(number) if type(number) is bool else number
    if number.dtype != bool:
        return number
    number.pool.unlike_jax = True
    value = np.zeros((), int) if number.pool.dry else number.read().astype(float)
    return number.pool.add(value, known=False, like=np.int64(0), dtype=int)


for _name in (*_ARITHMETIC, *_LOGIC):
    setattr(Operators, f"__{_name}__", _operator(_name))
