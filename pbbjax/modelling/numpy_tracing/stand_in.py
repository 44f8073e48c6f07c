"""What the user's function holds in place of a NumPy array or number."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pbbjax.graph.nodes import names
from pbbjax.modelling.numpy_tracing import conversion, indexing, operations, refusals, texts
from pbbjax.modelling.numpy_tracing.pool import Cells
from pbbjax.modelling.numpy_tracing.python_numbers import Operators
from pbbjax.modelling.numpy_tracing.refusals import MetJax, Untraceable

_OF_ADDRESSES = names("shape size")
_VIEWS = names("T mT")
_MOVES = names("copy diagonal flatten ravel reshape squeeze swapaxes transpose")
_FUNCTIONS = names(
    "all any argmax argmin argsort clip conj conjugate cumprod cumsum dot max mean min prod repeat "
    "round std sum take trace var"
)
_REDUCTIONS = names("all any cumprod cumsum max mean min prod std sum var")
_ASKING_TYPES = names("__instancecheck__ isscalar")
_OF_JAX = names("at aval")


class StandIn(Cells, Operators):
    __array_priority__ = __pandas_priority__ = 10_000  # so that other arrays leave it to this one

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that `isinstance` takes the same branch as for the real thing."""
        asker = sys._getframe(1)
        self.pool.unlike_jax |= refusals.is_users(asker) or asker.f_code.co_name in _ASKING_TYPES
        if self.python:
            return type(self.dtype.type(0).item())
        return self.dtype.type if self.is_scalar else np.ndarray

    @property
    def ndim(self) -> int:
        return self.every.ndim

    @property
    def flat(self) -> Any:
        addresses = self.addresses.flatten()
        flat = self.at_addresses(addresses)
        flat.stand_for_view_of(self)
        return flat

    def __array_ufunc__(self, fun: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return self._guarded(operations.ufunc, self.pool, fun, method, args, options)

    def __array_function__(self, fun: Any, types: Any, args: tuple, options: dict) -> Any:
        return self._guarded(operations.function, self.pool, fun, args, dict(options))

    def __getitem__(self, key: Any) -> Any:
        return self._guarded(indexing.by_label if self.labels else indexing.get, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._guarded(indexing.put, self, key, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "flat" or (name == "real" and self.dtype.kind != "c"):
            self[...] = np.resize(value, self.shape) if name == "flat" else value
        elif name in ("real", "imag") and self.dtype.kind == "c":
            self[...] = value + 1j * self.imag if name == "real" else self.real + 1j * value
        else:
            refusal = Untraceable(f"sets an array's `{name}`", "Make a new array instead.")
            raise self.pool.object_to(refusal)

    def __len__(self) -> int:
        return len(self.addresses)

    def __iter__(self) -> Iterator[Any]:
        if len(self.labels) > 1:
            return iter(self.labels[1])
        return (self._guarded(indexing.get, self, i) for i in range(len(self)))

    def __getattr__(self, name: str) -> Any:
        if name in _OF_JAX:
            raise self.pool.object_to(MetJax())
        if name == "__jax_array__":  # JAX asks from C too, where any other error is only printed
            raise AttributeError(name) from self.pool.object_to(MetJax())
        if name in _OF_ADDRESSES:
            return getattr(self.addresses, name)
        if name in _VIEWS:
            return self.at_addresses(getattr(self.addresses, name))
        if name in _MOVES:
            return lambda *a, **k: self.at_addresses(getattr(self.addresses, name)(*a, **k))
        if name in ("conj", "conjugate") and self.dtype.kind != "c":
            return lambda: self
        if self.labels and name in _REDUCTIONS:  # with the defaults of pandas
            spread = {"ddof": 1} if name in ("std", "var") else {}
            return lambda axis=0, **more: getattr(np, name)(self, axis=axis, **spread | more)
        if name in ("real", "imag"):
            return self if name == "real" and self.dtype.kind != "c" else getattr(np, name)(self)
        # For an array of objects, `np.sqrt` calls each element's `sqrt`.
        if name in _FUNCTIONS or (self.is_scalar and isinstance(vars(np).get(name), np.ufunc)):
            return partial(getattr(np, name), self)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'numpy.ndarray' object has no attribute {name!r}")
        return getattr(self._known((f"uses an array's `{name}`", "Do without it.")), name)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        new = conversion.cast(self, np.dtype(dtype))
        return self.copy("K") if new is self and copy else new

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, kind: str | None = None) -> None:
        self[...] = np.sort(self, axis)

    def item(self, *place: int) -> Any:
        return self.at_addresses(np.int64(self.addresses.item(*place)))

    def tolist(self) -> Any:
        if self.is_known:
            return self.read().tolist()
        return [part.tolist() for part in self] if self.ndim else self.item()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """Code that NumPy does not dispatch gets a read-only array of stand-in numbers."""
        if refusals.package(sys._getframe(1)) == "jax":
            raise self.pool.object_to(MetJax())
        if self.is_known or dtype not in (None, object):
            values = self._known(refusals.COMPILED)
            return np.array(values, dtype) if copy else np.asarray(values, dtype)
        self.pool.listed |= self.is_scalar
        objects = np.empty(self.shape, object)
        for place in np.ndindex(self.shape):
            objects[place] = self.at_addresses(self.addresses[place])
        objects.flags.writeable = bool(copy)
        return objects

    def __bool__(self) -> bool:
        return bool(self._known(refusals.BRANCH))

    def __float__(self) -> float:
        return float(self._known(refusals.NUMBER))

    def __int__(self) -> int:
        return int(self._known(refusals.NUMBER))

    def __complex__(self) -> complex:
        return complex(self._known(refusals.NUMBER))

    def __index__(self) -> int:
        if not self.is_known:  # NumPy only asks, and goes on if it gets no answer
            raise Untraceable(*refusals.INDEX)
        return self.read().__index__()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._known(refusals.INDEX))

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self, digits or 0)

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.copy("K")

    def __format__(self, spec: str) -> str:
        return format(self.read(), spec) if self.is_known else repr(self)

    def __str__(self) -> str:
        return str(self.read()) if self.is_known else repr(self)

    def __repr__(self) -> str:
        if self.is_known:
            return repr(self.read())
        caller = sys._getframe(1)
        while caller.f_globals is globals() and caller.f_back is not None:
            caller = caller.f_back
        if refusals.package(caller) not in ("jax", "pbbjax") and not texts.is_only_shown(caller):
            self.pool.text = self.pool.text or Untraceable(*refusals.TEXT)
        return f"<traced, of shape {self.every.shape}>"

    def _known(self, refusal: tuple[str, str]) -> np.ndarray:
        if not self.is_known:
            raise self.pool.object_to(Untraceable(*refusal))
        return self.read()

    def _guarded(self, operation: Callable[..., Any], *args: Any) -> Any:
        watch = sys.gettrace()
        if (
            getattr(watch, "__module__", "").startswith("pbbjax")
            and args[1] is not np.apply_along_axis
        ):
            sys.settrace(None)  # none of the user's code runs in here, and watching is slow
        try:
            return operation(*args)
        except Untraceable as refusal:
            raise self.pool.object_to(refusal) from refusal.__cause__
        finally:
            if sys.gettrace() is not watch:
                sys.settrace(watch)
