"""Reads what one of the user's functions returns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np


class Values(NamedTuple):
    pieces: list[Any]  # scalars and vectors of floats
    names: tuple[str, ...] | None = None  # the keys, if a dict was returned
    fields: tuple[str, ...] = ()  # if a named tuple was

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    @property
    def flat(self) -> np.ndarray:
        """Known pieces, joined."""
        return np.concatenate([np.zeros(0), *self.pieces], axis=None)

    def shares(self, values: np.ndarray) -> list[np.ndarray]:
        """`values` cut to the shapes of the pieces."""
        shares, start = [], 0
        for piece in self.pieces:
            shares.append(values[start : start + piece.size].reshape(piece.shape))
            start += piece.size
        return shares


def of_objectives(returned: Any) -> Values:
    names = tuple(returned) if isinstance(returned, Mapping) else None
    if names is None:
        fields = getattr(returned, "_fields", ()) if isinstance(returned, tuple) else ()
        return Values(_pieces("objectives", returned, objectives=True), None, fields)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"objectives returned a dict with the keys {names}. Use strings.")
    pieces = [_piece(f"The objective {k!r}", returned[k], "", objectives=True) for k in names]
    for name, piece in zip(names, pieces, strict=True):
        if piece.size != 1:
            raise ValueError(
                f"The objective {name!r} has {piece.size} values. Give each name one number: "
                "reduce it with jnp.sum."
            )
    return Values(pieces, names)


def of_constraint(name: str | None, returned: Any) -> Values:
    what = "A Constraint's function" if name is None else f"The constraint {name!r}"
    return Values(_pieces(what, returned, objectives=False))


def _pieces(what: str, returned: Any, objectives: bool) -> list[Any]:
    if not isinstance(returned, list | tuple):
        return [_piece(what, returned, "", objectives)]
    return [_piece(what, item, " in a sequence", objectives) for item in returned]


def _piece(what: str, item: Any, where: str, objectives: bool) -> Any:
    if not isinstance(item, jax.Array | np.ndarray | np.generic | int | float | complex):
        raise TypeError(
            f"{what} returned {type(item).__name__}{where}. "
            "Return an array, list or tuple of numbers."
        )
    piece = item if isinstance(item, jax.core.Tracer) else np.asarray(item)
    if piece.dtype.kind == "c" or (piece.dtype.kind == "b" and not objectives):
        raise TypeError(
            f"{what} returned {piece.dtype} values. Return real numbers; for a <= b write "
            "Constraint(lambda x: a - b, upper=0)."
        )
    if piece.size > 1 if objectives and where else sum(size > 1 for size in piece.shape) > 1:
        raise ValueError(
            f"{what} returned shape {piece.shape}{where}. It is called with one point, and must "
            "return one scalar per value: reduce it with jnp.sum, or flatten it with jnp.ravel."
        )
    return (piece.ravel() if piece.ndim > 1 else piece).astype(float)
