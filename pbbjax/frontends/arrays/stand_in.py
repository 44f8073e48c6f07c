"""What the user's function holds in place of a NumPy array or a number."""

import numbers
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import refusals, texts
from pbbjax.frontends.arrays import arithmetic, conversion, indexing, operations, tables
from pbbjax.frontends.arrays.cells import PYTHONS, Cells, is_cells
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.refusals import MetJax, Undecided, Untraceable
from pbbjax.graph.nodes import names

_OF_NODES = names("shape size")
_VIEWS = names("T mT")
_MOVES = names("copy diagonal flatten ravel reshape squeeze swapaxes transpose")
_FUNCTIONS = names(
    "all any argmax argmin argsort clip conj conjugate cumprod cumsum dot max mean min prod repeat "
    "round searchsorted std sum take trace var"
)
_FEW = 256  # values of a whole number, which are tried before those of what it is made of
_OF_JAX = names("at aval")
TYPE = (
    "asks for the type of a number that may have several",
    "Give it one type in all branches, with `float(...)`.",
)


class StandIn(Cells):
    """Where code needs its value, it raises `Undecided`, unless the path leaves it only one."""

    __array_priority__ = __pandas_priority__ = 10_000  # so that other arrays leave it to this one

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that `isinstance` takes the same branch as for the real thing."""
        asker = sys._getframe(1)
        asks = refusals.is_users(asker) or asker.f_code.co_name in ("__instancecheck__", "isscalar")
        self.trace.is_unlike_jax |= asks
        if len(self.types) > 1 and refusals.is_users(asker):
            return self.known_type()
        if not self.is_scalar:
            return np.ndarray
        return next(iter(self.types)) if len(self.types) == 1 else self.dtype.type

    @property
    def ndim(self) -> int:
        return self.every.ndim

    @property
    def flat(self) -> Any:
        flat = self.holding(self.nodes.flatten())
        flat.stand_for_view_of(self)
        return flat

    def known(self, refusal: tuple[str, str] = refusals.NUMBER) -> Any:
        """What a plain call has here."""
        if not self.is_scalar:
            values: Any = np.empty_like(self.nodes, self.dtype)
            values.flat = [self._part(x, refusal) for x in self.nodes.ravel().tolist()]
            return values
        value = self._part(self.node, refusal)
        return self.known_type()(value)

    def known_type(self) -> type:
        """The class of a number in a plain call."""
        number: Any = self
        while is_cells(number) and len(number.types) > 1:
            if number.picked is None:
                raise self.trace.refuse(*TYPE)
            index, first, options = number.picked
            place = int(self.trace.value(index, TYPE, is_index=True)) - first
            number = options[min(max(place, 0), len(options) - 1)]
        return next(iter(arithmetic.types_of(number)))

    def _part(self, node: int, refusal: tuple[str, str]) -> Any:
        op, parts, _ = self.trace.g.nodes[node]
        if op == "complex":
            return complex(*(self.trace.value(x, refusal) for x in parts[:2]))
        low, high, _ = self.trace.facts.range(node)
        is_count = self.dtype.kind == "i" and high - low <= _FEW and op not in ("select", "join")
        return self.trace.value(node, refusal, is_count)

    def __array_ufunc__(self, fun: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return self._guarded(operations.ufunc, self.trace, fun, method, args, options)

    def __array_function__(self, fun: Any, types: Any, args: tuple, options: dict) -> Any:
        return self._guarded(operations.function, self.trace, fun, args, dict(options))

    def __getitem__(self, key: Any) -> Any:
        return self._guarded(indexing.get, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.is_scalar:
            raise TypeError("a number does not support item assignment")
        self._guarded(indexing.put, self, key, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "flat" or (name == "real" and self.dtype.kind != "c"):
            self[...] = np.resize(value, self.shape) if name == "flat" else value
        elif name in ("real", "imag") and self.dtype.kind == "c":
            self[...] = value + 1j * self.imag if name == "real" else self.real + 1j * value
        else:
            raise self.trace.refuse(f"sets an array's `{name}`", "Make a new array instead.")

    def __len__(self) -> int:
        return self._guarded(lambda: len(self.nodes))

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __contains__(self, value: Any) -> bool:
        return bool(np.any(self == value))

    def __getattr__(self, name: str) -> Any:
        if name in _OF_JAX:
            raise self.trace.signalled(MetJax())
        if name == "__jax_array__":  # JAX asks from C too, where any other error is only printed
            self.trace.signalled(MetJax())
        if name == "size" and self.mask is not None:
            mask: Any = self.mask
            return mask.sum().item() * (self.every.size // mask.size)
        if name in _OF_NODES:
            return self._guarded(lambda: getattr(self.nodes, name))
        if name in _VIEWS:
            return self.holding(getattr(self.nodes, name))
        if name in _MOVES:
            return lambda *a, **k: self.holding(getattr(self.nodes, name)(*a, **k))
        if name in ("conj", "conjugate") and self.dtype.kind != "c":
            return lambda: self
        if name in ("real", "imag"):
            return self if name == "real" and self.dtype.kind != "c" else getattr(np, name)(self)
        if name == "is_integer" and self.is_scalar:
            return lambda: np.floor(self) == self
        # For an array of objects, `np.sqrt` calls each element's `sqrt`.
        if name in _FUNCTIONS or (self.is_scalar and isinstance(vars(np).get(name), np.ufunc)):
            return partial(getattr(np, name), self)
        if name.startswith("_") or not any(hasattr(x, name) for x in self.types or [np.ndarray]):
            raise AttributeError(f"'{self.dtype}' object has no attribute {name!r}")
        return getattr(self.known((f"uses the `{name}` of a value", "Do without it.")), name)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        new = conversion.cast(self, np.dtype(dtype))
        return self.copy("K") if new is self and copy else new

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, kind: str | None = None) -> None:
        self[...] = np.sort(self, axis)

    def item(self, *place: int) -> Any:
        python = type(self.dtype.type(0).item())
        return self.number(self.trace, self.nodes.item(*place), frozenset([python]))

    def tolist(self) -> Any:
        if not self.ndim:
            return self.item()
        return [part.tolist() for part in self]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Code that NumPy does not dispatch gets a read-only array of stand-in numbers."""
        if refusals.package(sys._getframe(1)) == "jax":
            raise self.trace.signalled(MetJax())
        if self.is_known or dtype not in (None, object):
            values = np.array(self.known(), dtype)
        else:
            values = tables.objects(self)
        values.flags.writeable = bool(copy)
        return values

    def __bool__(self) -> bool:
        if not self.is_scalar and self.size != 1:
            raise ValueError("The truth value of an array is ambiguous. Use a.any() or a.all()")
        number = self if self.is_scalar else conversion.as_cells(self.trace, self.item())
        return bool(self.trace.value(arithmetic.truth(self.trace.g, number), refusals.BRANCH))

    def __float__(self) -> float:
        return float(self._as_one_type().known())

    def __int__(self) -> int:
        return int(self._as_one_type().known())

    def __complex__(self) -> complex:
        return complex(self._as_one_type().known())

    def __index__(self) -> int:
        if self.ndim or not any(
            hasattr(kind, "__index__") for kind in self.types or [self.dtype.type]
        ):
            raise TypeError(f"'{self.dtype}' object cannot be interpreted as an integer")
        return self.known().__index__()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._as_one_type().known())

    def __round__(self, digits: int | None = None) -> Any:
        if digits is not None:
            return np.round(self, digits)
        return self.number(self.trace, self.trace.g.make("round_even", self.node), frozenset([int]))

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self

    def __copy__(self) -> Any:
        return self if self.is_scalar else self.copy("K")

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.__copy__()

    def __reduce__(self) -> Any:
        raise self.trace.refuse(
            "sends a value that depends on x to a file or another process", "Compute with it here."
        )

    def __format__(self, spec: str) -> str:
        return self._text(lambda value: format(value, spec))

    def __str__(self) -> str:
        return self._text(str)

    def __repr__(self) -> str:
        return self._text(repr)

    def _text(self, write: Callable[[Any], str]) -> str:
        caller = sys._getframe(2)
        if texts.is_only_shown(caller) or refusals.package(caller) == "jax":
            return f"<unknown, of shape {np.shape(self.node)}>"
        return write(self.known(refusals.TEXT))

    def _as_one_type(self) -> Any:
        return conversion.wrapped(self.trace, self.node, self.dtype, self.mask)

    def _guarded(self, operation: Callable[..., Any], *args: Any) -> Any:
        """Notes a signal, since the caller may catch it."""
        try:
            return operation(*args)
        except (Untraceable, Undecided) as signal:
            self.trace.signalled(signal)
            raise


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    fun = arithmetic.OPERATORS[name]

    def operator(self: StandIn, *other: Any) -> Any:
        other = tuple(map(_as_number, other))
        operands = (*other, self) if reflected else (self, *other)
        if all(map(arithmetic.is_number, operands)):
            found = self._guarded(arithmetic.operate, self.trace, name, operands)
            if found is not NotImplemented:
                return found
        elif other and _defers(self, name, other[0]):
            return NotImplemented
        return fun(*operands)

    return operator


def _as_number(value: Any) -> Any:
    is_ratio = not is_cells(value) and isinstance(value, numbers.Rational)
    return float(value) if is_ratio and not isinstance(value, numbers.Integral) else value


def _defers(cells: StandIn, name: str, other: Any) -> bool:
    """Whether Python should ask the other operand, which may be a list to repeat."""
    if isinstance(other, list | tuple | range):
        return cells.is_scalar and (name == "mul" or cells.types <= PYTHONS)
    is_array = is_cells(other) or is_pandas(other) or hasattr(type(other), "__array__")
    return (
        not (is_array or arithmetic.is_number(other))
        or getattr(type(other), "__array_ufunc__", 0) is None
    )


def _in_place(name: str) -> Callable[..., Any]:
    def operator(self: StandIn, other: Any) -> Any:
        if self.is_scalar or self.in_jax:
            return NotImplemented
        return arithmetic.OPERATORS[name](self, other, out=(self,))

    return operator


for _name, _fun in arithmetic.OPERATORS.items():
    setattr(StandIn, f"__{_name}__", _operator(_name))
    if _fun.nin == 2 and hasattr(np.ndarray, f"__i{_name}__"):
        setattr(StandIn, f"__r{_name}__", _operator(_name, reflected=True))
        setattr(StandIn, f"__i{_name}__", _in_place(_name))
