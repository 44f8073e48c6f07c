"""Operators, on any values that a function may hold."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.frontends.arrays import arithmetic, operations, sparse
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.libraries import frames as data_frames
from pbbjax.frontends.merging import Either
from pbbjax.frontends.python import jax_calls, settling, writes
from pbbjax.frontends.python.iteration import Iteration
from pbbjax.frontends.python.settling import ATOMS, Text
from pbbjax.frontends.refusals import Untraceable

_OPERATIONS: dict[str, Any] = {
    name + "=" * in_place: getattr(operator, f"__{'i' * in_place}{name}__", None)
    for name in arithmetic.OPERATORS
    for in_place in (False, True)
}
_MIRRORED = {"lt": "gt", "gt": "lt", "le": "ge", "ge": "le", "eq": "eq", "ne": "ne"}


class Operators(Iteration):
    def operate(self, name: str, *operands: Any) -> Any:
        """`name` is as in `arithmetic.OPERATORS`, with "=" after it for an update in place."""
        kinds, operation, trace = set(map(type, operands)), _OPERATIONS[name], self.trace
        if kinds <= ATOMS:
            return self.moved(operation, *operands)
        if Either in kinds:
            return self._on_options(functools.partial(self.operate, name), operands)
        is_jaxs = trace.kind in kinds and any(map(jax_calls.is_array, operands))
        if is_jaxs and not (name.endswith("=") and _is_numpys_array(operands[0])):
            return self.in_jax(_OPERATIONS[name.rstrip("=")], operands)
        if trace.kind in kinds and all(map(arithmetic.is_number, operands)):
            found = self.deciding(lambda: self._on_numbers(name.rstrip("="), operands))
            if found is not NotImplemented:
                return found
        if (found := self._by_users_method(name, operands)) is not NotImplemented:
            return found
        if (found := self._on_sequences(name, *operands)) is not NotImplemented:
            return found
        if name.endswith("="):
            operands = (self._to_write_to(operands[0], operands[1]), operands[1])
        apply = functools.partial(self._operated, name)
        return self.settled_call(operation, operands, {}, lambda given, _: apply(*given))

    def is_same(self, a: Any, b: Any) -> Any:
        """`a is b`."""
        if type(a) is Either or type(b) is Either:
            return self._on_options(self.is_same, (a, b))
        for one, other in ((a, b), (b, a)):
            if not is_cells(one) or one is other or other is None:
                continue
            if one.picked:
                return self.is_same(Either(*one.picked), other)
            if type(other) is bool and bool in one.types:
                if len(one.types) > 1:
                    return self.native(
                        lambda x, y: x.known() is y if is_cells(x) else x is y, one, other
                    )
                return self.operate("eq", one, other)
            if is_cells(other) and not one.is_scalar and not other.picked:
                return one.node is other.node
        return a is b

    def _on_options(self, use: Callable[..., Any], operands: tuple[Any, ...]) -> Any:
        place = next(i for i, operand in enumerate(operands) if type(operand) is Either)
        return self.each_option(
            operands[place], lambda option: use(*operands[:place], option, *operands[place + 1 :])
        )

    def _on_numbers(self, name: str, operands: tuple[Any, ...]) -> Any:
        try:
            return arithmetic.operate(self.trace, name, operands)
        except Untraceable:
            raise
        except TypeError:  # for some of their types, at least
            return NotImplemented

    def _by_users_method(self, name: str, operands: tuple[Any, ...]) -> Any:
        plain = name.rstrip("=")
        tries = [(f"__i{plain}__", operands)] * name.endswith("=") + [(f"__{plain}__", operands)]
        if len(operands) == 2 and not isinstance(operands[0], np.ndarray):
            tries.append((f"__{_MIRRORED.get(plain, 'r' + plain)}__", operands[::-1]))
        for special, given in tries:
            method = self.special(given[0], special)
            if method and (found := self.call(method, given)) is not NotImplemented:
                return found
        return NotImplemented

    def _on_sequences(self, name: str, first: Any, second: Any = None) -> Any:
        """These only move items."""
        kinds = type(first), type(second)
        if name == "add=" and kinds[0] is list:
            self.call(first.extend, [second])
            return first
        if name == "add" and kinds in ((list, list), (tuple, tuple)):
            return self.paths.born(first + second) if kinds[0] is list else first + second
        if name == "mul" and set(kinds) in ({list, int}, {tuple, int}):
            return self.paths.born(first * second) if list in kinds else first * second
        is_text = name.startswith("mod") and kinds[0] is str
        is_text |= name.startswith("add") and Text in kinds and set(kinds) <= {Text, str}
        if is_text and self.is_unknown((first, second)):
            return Text(_OPERATIONS[name], (first, second), {})
        if (
            name in _MIRRORED
            and kinds[0] is np.ndarray
            and first.dtype == object
            and kinds[1] in ATOMS
        ):
            flags = [self.operate(name, item, second) for item in first.flat]
            return (
                as_cells(self.trace, flags).reshape(first.shape)
                if holds_cells(flags)
                else np.reshape(flags, first.shape)
            )
        return NotImplemented

    def _operated(self, name: str, *operands: Any) -> Any:
        operation, plain = _OPERATIONS[name], name.rstrip("=")
        if not holds_cells(operands):
            made = operation(*operands)
            return self.paths.born(made) if type(made) is np.ndarray and name == plain else made
        if sparse.is_product(plain, operands):
            return sparse.product(self.trace, *operands)
        if any(map(is_pandas, operands)):
            self.trace.is_arithmetic = False
            return data_frames.operate(self.trace, name, operands)
        if any(type(x) is np.ndarray for x in operands) and not any(map(is_cells, operands)):
            return operations.ufunc(
                self.trace, arithmetic.OPERATORS[plain], "__call__", operands, {}
            )
        return operation(*operands)

    def _to_write_to(self, target: Any, value: Any) -> Any:
        """A real array gets a shadow if it needs one."""
        if type(target) is np.ndarray:
            return settling.to_write_to(self.trace, target, self.is_unknown(value))
        if isinstance(target, writes.CONTAINERS) or is_pandas(target):
            self.paths.touch(target)
        elif is_cells(target) or jax_calls.is_array(target) or not hasattr(target, "__setitem__"):
            pass
        elif self.paths.is_conditional or self.is_unknown(value):
            raise writes.refusal(target)
        return target


def _is_numpys_array(value: Any) -> bool:
    return not (value.in_jax or value.is_scalar) if is_cells(value) else type(value) is np.ndarray
