"""Which nodes the arrays of a function hold, and which arrays may be one and the same.

A real array that is written to, with a value that depends on x or within a branch, gets a *shadow*:
an array of nodes with the same layout. From then on each view of it is read in the shadow.
"""

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.journal import owner
from pbbjax.frontends.refusals import Untraceable
from pbbjax.graph.builder import Builder
from pbbjax.graph.from_jax.primitives.table import nodes_of

_UNTYPED = (
    "writes to an array that has integers or floats, depending on x",
    "Give it `dtype=float` where it is made.",
)
_CHOSEN = (
    "reads an array after writing to one that may be the same, depending on x",
    "Take a `.copy()` where the branch or the index chooses the array.",
)


class Memory:
    """Arrays are known by the id of their `owner`, and are kept alive for that.

    Attributes:
        watched: The arrays that have a shadow, or are stale.
        dtypes: For each array of nodes that has been written to, the type of what they stand for.
    """

    def __init__(self, g: Builder) -> None:
        self._g = g
        self.watched: dict[int, np.ndarray] = {}
        self.dtypes: dict[int, np.dtype] = {}
        self._shadows: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # and the former numbers
        self._sources: dict[int, list[np.ndarray]] = {}
        self._copies: dict[int, list[np.ndarray]] = {}
        self._untyped: dict[int, np.ndarray] = {}
        self._stale: dict[int, tuple[str, str]] = {}
        self._causes: dict[int, tuple[str, str]] = {}

    def nodes(self, numbers: np.ndarray) -> np.ndarray:
        """Constants, laid out like `numbers`."""
        nodes = np.empty_like(numbers, np.int64, subok=False)
        nodes[...] = nodes_of(self._g, numbers) if numbers.any() else self._zero(numbers)
        return nodes

    def shadow(self, array: np.ndarray, make: bool = False) -> np.ndarray | None:
        """The nodes of a real array, if it has any."""
        whole = owner(array)
        self.require_fresh(whole)
        if id(whole) not in self._shadows:
            if not make:
                return None
            self._cast_shadow(whole)
        if array.dtype != whole.dtype:
            raise Untraceable(*refusals.VIEW)
        nodes = self._shadows[id(whole)][0]
        if array is whole:
            return nodes
        offset = array.__array_interface__["data"][0] - whole.__array_interface__["data"][0]
        offset, *strides = (8 * size // whole.itemsize for size in (offset, *array.strides))
        view = np.ndarray(array.shape, np.int64, nodes, offset if array.size else 0, strides)
        view.flags.writeable = array.flags.writeable
        return view

    def stands_for(self, copy: np.ndarray, source: np.ndarray, is_view: bool = False) -> None:
        """In a plain call, `copy` may be `source` itself or a view of it."""
        copy, source = owner(copy), owner(source)
        if id(source) in self._shadows:
            source = self._shadows[id(source)][0]
        self._sources.setdefault(id(copy), []).append(source)
        self._copies.setdefault(id(source), []).append(copy)
        self._causes[id(copy)] = refusals.STALE if is_view else _CHOSEN

    def may_be_whole(self, nodes: np.ndarray, dtype: np.dtype | None) -> None:
        """For an array of floats that on some paths has integers, which would cut what is written.

        None takes that back.
        """
        if dtype is None:
            self._untyped.pop(id(nodes), None)
        elif dtype.kind == "f":
            self._untyped[id(nodes)] = nodes

    def copied(self, nodes: object, copy: np.ndarray) -> None:
        if id(nodes) in self._untyped:
            self._untyped[id(copy)] = copy

    def will_change(self, array: np.ndarray) -> None:
        """Whatever may share its memory in a plain call cannot be read any more."""
        whole = owner(array)
        if id(whole) in self._untyped:
            raise Untraceable(*_UNTYPED)
        if id(whole) in self._sources or id(whole) in self._copies:
            sources = self._flood([whole], self._sources)
            for other in self._flood(sources, self._copies):
                if other is not whole:
                    self._stale[id(other)] = self._causes.get(id(other), _CHOSEN)
                    self.watched[id(other)] = other

    def require_fresh(self, array: np.ndarray) -> None:
        if self._stale and (cause := self._stale.get(id(owner(array)))):
            raise Untraceable(*cause)

    @property
    def shadows(self) -> int:
        return len(self._shadows)

    def close(self, kept: int = 0) -> None:
        """Gives the arrays their numbers back, but for the first that got a shadow."""
        while len(self._shadows) > kept:
            key, (_, numbers) = self._shadows.popitem()
            self.watched.pop(key)[...] = numbers

    def _zero(self, numbers: np.ndarray) -> np.ndarray:
        signed = numbers.dtype.kind in "fc" and np.signbit(numbers.real).any()
        return nodes_of(self._g, numbers if signed else np.zeros((), numbers.dtype))

    def _cast_shadow(self, whole: np.ndarray) -> None:
        if not (whole.flags.forc and whole.flags.writeable and whole.dtype.kind in "biufc"):
            raise Untraceable(*refusals.FOREIGN)
        nodes = self.nodes(whole)
        self._shadows[id(whole)], self.watched[id(whole)] = (nodes, whole.copy()), whole
        for copy in self._copies.pop(id(whole), ()):
            self.stands_for(copy, nodes)
        if whole.dtype.kind in "fc":
            whole.fill(np.nan)  # code that reads it behind our back then gives no value

    @staticmethod
    def _flood(start: list[np.ndarray], links: dict[int, list[np.ndarray]]) -> list[np.ndarray]:
        """The links are used up, since all that they lead to turns stale."""
        found = list(start)
        for array in found:
            found += links.pop(id(array), ())
        return found
