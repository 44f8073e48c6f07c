"""The numbers of one call, and arrays of their addresses."""

from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.modelling import containers
from pbbjax.modelling.numpy_tracing import refusals
from pbbjax.modelling.numpy_tracing.refusals import MetJax, Untraceable

_OFFSET_BITS = 32  # an address is the number of a block, and then a place in it
_FEW = 256  # addresses, which Python looks through faster than NumPy
_PLAIN = "Make that a plain array first: `data.compressed()` if masked, or `np.asarray(data)`."


class Cells:
    """An array, or with a NumPy scalar for `addresses` an immutable number.

    With a `mask`, it is only those places on its first axis where the unknown mask holds.
    With a `source`, it is a copy of what in NumPy is a view: of these addresses, as they were then.
    """

    pool: "Pool"
    dtype: np.dtype
    mask: "Cells | None"
    _every: Any
    source: tuple[np.ndarray, np.ndarray] | None = None
    python = False  # whether a plain call has one of Python's own numbers here
    labels: tuple[list[Hashable], ...] = ()  # of each axis, if a plain call has a table here

    def __init__(
        self, pool: "Pool", addresses: Any, dtype: np.dtype, mask: "Cells | None" = None
    ) -> None:
        vars(self).update(pool=pool, _every=addresses, dtype=dtype, mask=mask)

    @property
    def every(self) -> Any:
        if self.source is not None and not np.array_equal(*self.source):
            raise self.pool.object_to(Untraceable(*refusals.STALE))
        return self._every

    def stand_for_view_of(self, base: "Cells") -> None:
        """From now on, writing to these cells is refused, and so is reading them if stale."""
        self._every.flags.writeable = False
        vars(self)["source"] = base.source or (base.every, base.every.copy())

    @property
    def addresses(self) -> Any:
        if self.mask is not None:
            raise Untraceable(*refusals.LENGTH)
        return self.every

    @property
    def is_scalar(self) -> bool:
        return type(self._every) is not np.ndarray

    @property
    def is_known(self) -> bool:
        if self.is_scalar:
            return self.mask is None and int(self._every) >> _OFFSET_BITS not in self.pool.unknown
        blocks = np.ravel(self.every >> _OFFSET_BITS)
        if len(blocks) > _FEW:
            blocks = np.flatnonzero(np.bincount(blocks - blocks.min())) + blocks.min()
        return self.mask is None and self.pool.unknown.isdisjoint(blocks.tolist())

    def at_addresses(self, addresses: Any) -> Any:
        """Other cells of this type. A known number needs no stand-in."""
        cells = type(self)(self.pool, addresses, self.dtype)
        if self.source is not None and np.may_share_memory(addresses, self._every):
            vars(cells)["source"] = self.source
        return cells.read()[()] if cells.is_scalar and cells.is_known else cells

    def read(self) -> Any:
        """The values, in a NumPy array if all are known. The mask is ignored."""
        return self.pool.read(np.asarray(self.every), self.dtype)


class Pool:
    """Its arrays are of class `kind`. If `dry`, any numbers stand for the unknown ones."""

    def __init__(self, kind: type[Cells], dry: bool = False) -> None:
        self.kind, self.dry = kind, dry
        self.unknown: set[int] = set()  # blocks
        self.results: dict[Hashable, Any] = {}  # so that a mask written twice is one mask
        self.unlike_jax = False  # whether an array was changed in place, for example
        self.text: Untraceable | None = None  # the refusal, if text was made of an unknown number
        self.listed = False  # whether NumPy made an array of objects from a list
        self.objection: Untraceable | MetJax | None = None  # kept, since a caller may swallow it
        self._labels: dict[frozenset[Hashable], list[Hashable]] = {}
        self._blocks: list[Any] = []
        self._read: dict[Hashable, Any] = {}
        self._lent: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def object_to(self, objection: Untraceable | MetJax) -> Exception:
        self.objection = self.objection or objection
        return objection

    def snapshot(self, value: Any) -> Any:
        """A real array as it is now. JAX would read it only later, when it may have changed."""
        if containers.is_table(value):
            self._require_plain(value)
            return value.copy()
        if type(value) is np.matrix or (type(value) is np.ma.MaskedArray and value.mask.any()):
            what = f"combines a value that depends on x with a `{type(value).__name__}`"
            raise self.object_to(Untraceable(what, _PLAIN))
        if type(value) is not np.ndarray or value.dtype == object:
            return value
        if id(value) not in self._lent or _differ(*self._lent[id(value)]):
            self.unlike_jax |= id(value) in self._lent
            self._lent[id(value)] = value, value.copy("K")
        return self._lent[id(value)][1]

    def _require_plain(self, table: Any) -> None:
        """In pandas the result has labels too: it is aligned by them, and its sums skip NaN."""
        labels = [list(axis) for axis in getattr(table, "axes", ())]
        shuffled = any(self._labels.setdefault(frozenset(axis), axis) != axis for axis in labels)
        if shuffled or (table.to_numpy() != table.to_numpy()).any():
            fault = "has the labels of another in a different order" if shuffled else "holds NaN"
            what = f"combines a value that depends on x with a table that {fault}"
            raise self.object_to(
                Untraceable(what, "Align or fill it first, and use `.to_numpy()`.")
            )

    def differs_from_jax(self) -> bool:
        """`unlike_jax`, or whether a real array has changed since it was used."""
        return self.unlike_jax or any(_differ(*pair) for pair in self._lent.values())

    def add(self, value: Any, known: bool, like: Any = None, dtype: Any = None) -> Any:
        """New cells for `value`. They are a scalar, or laid out in memory, as `like` is.

        Floats may hold the numbers of a whole `dtype`, which keeps a linear model linear.
        """
        block, like = len(self._blocks), value if like is None else like
        self._blocks.append(np.array(value) if known or self.dry else value)
        if not known:
            self.unknown.add(block)
        places = (block << _OFFSET_BITS) + np.arange(value.size).reshape(value.shape)
        if type(like) is np.ndarray:
            addresses = np.empty_like(like, np.int64)
            addresses[...] = places
        else:
            addresses = places[()]
        return self.kind(self, addresses, np.dtype(dtype or value.dtype))

    def add_float(self, traced: Any) -> Any:
        """`add` for one unknown number."""
        self.unknown.add(block := len(self._blocks))
        self._blocks.append(traced)
        return self.kind(self, np.int64(block << _OFFSET_BITS), traced.dtype)

    def read(self, addresses: np.ndarray, dtype: np.dtype) -> Any:
        key = addresses.shape, addresses.tobytes(), dtype
        if key not in self._read:
            self._read[key] = self._gathered(addresses, dtype)
        return self._read[key]

    def _gathered(self, addresses: np.ndarray, dtype: np.dtype) -> Any:
        block = -1 if addresses.ndim or self.dry else int(addresses) >> _OFFSET_BITS
        if block in self.unknown and not self._blocks[block].ndim:
            return self._blocks[block]
        blocks, places = np.divmod(addresses.ravel(), 1 << _OFFSET_BITS)
        order = np.argsort(blocks, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(order) else []
        parts = [_taken(self._blocks[blocks[g[0]]], places[g], addresses.shape) for g in groups]
        if all(type(part) is np.ndarray for part in parts):
            values = np.empty(addresses.shape, dtype)
            for group, part in zip(groups, parts, strict=True):
                values.flat[group] = part
            values.flags.writeable = False
            return values
        if len(parts) == 1:
            return jnp.reshape(parts[0], addresses.shape)
        joined = jnp.concatenate([jnp.ravel(part) for part in parts])
        return jnp.reshape(_taken(joined, np.argsort(order), addresses.shape), addresses.shape)


def _differ(array: np.ndarray, copy: np.ndarray) -> bool:
    return array.shape != copy.shape or array.tobytes() != copy.tobytes()


def _taken(block: Any, places: np.ndarray, shape: tuple[int, ...]) -> Any:
    """`block.flat[places]`, flat unless the block itself has the `shape` that is wanted."""
    if not isinstance(block, jax.Array):
        return block.ravel()[places]
    if (np.diff(places) != 1).any():
        return jnp.ravel(block)[places]
    if block.shape == shape and len(places) == block.size:
        return block
    flat = block if block.ndim == 1 else jnp.ravel(block)
    return lax.slice(flat, [int(places[0])], [int(places[-1]) + 1])
