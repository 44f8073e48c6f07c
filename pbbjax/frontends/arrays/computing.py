"""The values of NumPy's functions on cells, from their twins in JAX."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.frontends import containers, refusals
from pbbjax.frontends.arrays import conversion, jaxprs, twins
from pbbjax.frontends.arrays.arithmetic import fitting
from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.arrays.conversion import as_cells, example, holds_cells, replaced
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

_OF_SEQUENCES = names("block choose multi_dot select")
_AVERAGES = names("average mean median std var")
_VIEWS = names("asarray_chkfinite diag einsum real real_if_close")  # where they give one
_SINGULAR = names("cholesky inv solve")
_KEYWORDS = {"a_min": "min", "a_max": "max"}  # JAX's names for NumPy's
_REWRITE = "Write it with other operations."


def computed(trace: Trace, name: str, fun: Any, twin: Any, args: tuple, options: dict) -> Any:
    """NumPy checks the arguments and gives the result's type and shape, and JAX its values."""
    known = all(map(conversion.is_known, [*args, *options.values()]))
    if not known and (twin is None or any(map(callable, args[1:] if name == "piecewise" else ()))):
        raise Untraceable(f"calls `{name}`, which has no twin in JAX", refusals.REWRITE)
    for value in () if known else (*args, *options.values()):
        conversion.require_plain(trace, value)
    examples: list[tuple[Cells, Any]] = []

    def remembered(cells: Cells) -> Any:
        examples.append((cells, example(cells)))
        return examples[-1][1]

    like = fun(
        *replaced(args, remembered), **{k: replaced(v, remembered) for k, v in options.items()}
    )
    like = like.to_numpy() if containers.is_table(like) and not known else like
    if (base := _viewed(like, examples)) is not None and _only_moves(name, like, examples):
        return base.holding(fun(*replaced(args, lambda cells: cells.nodes), **options))
    if known:
        result = conversion.held(trace, like)
    else:
        result = _unknown(trace, _Twin(trace, name, fun, like).values(twin, args, options), like)
    for part, model in zip(_parts(result), _parts(like), strict=True):
        if is_cells(part) and (base := _viewed(model, examples)) is not None:
            part.stand_for_view_of(base)
    error = np.linalg.LinAlgError("Singular matrix")
    if name in _SINGULAR and is_cells(result) and trace.paths.catcher(error):
        g = trace.g
        trace.fail(g.any(*(g.make("is_nan", x) for x in result.nodes.ravel().tolist())), error)
    return result


class _Twin:
    """One call of a twin. Its arrays and floats are operands, so that its trace serves again."""

    def __init__(self, trace: Trace, name: str, fun: Any, like: Any) -> None:
        self._trace, self._name, self._like = trace, name, like
        dtype = np.asarray(_parts(like)[0]).dtype
        # JAX would compute these in 32 bits from flags.
        inexact = (isinstance(fun, np.ufunc) and name != "ldexp") or name in _AVERAGES
        self._inexact = inexact and dtype.kind == "f"
        # Whole numbers are given as floats where that is the same, so that linear stays linear.
        self._in_floats = name in twins.KEEP_WHOLE and dtype in (float, int)
        self._operands: list[Any] = []
        trace.is_unlike_jax |= name in ("add", "dot", "matmul") and dtype.kind == "b"

    def values(self, twin: Any, args: tuple, options: dict[str, Any]) -> Any:
        options = {_KEYWORDS.get(k, k): v for k, v in options.items() if k != "out"}
        for fixed in (True,) if self._name in twins.READ_CONSTANTS else (False, True):
            try:
                return self._applied(twin, args, options, fixed)
            except Untraceable:
                raise
            except (TypeError, ValueError, IndexError, NotImplementedError) as error:
                failure = error
        cause = str(failure).strip().splitlines()[0].rstrip(".")
        by_length = self._name in ("where", "nonzero", "flatnonzero")
        what = f"calls `{self._name}` in a way that JAX cannot follow ({cause})"
        raise Untraceable(what, refusals.LENGTH[1] if by_length else _REWRITE) from failure

    def _applied(self, twin: Any, args: tuple, options: dict[str, Any], fixed: bool) -> Any:
        """With `fixed`, the twin sees the values of what is known."""
        self._operands = []
        plan = [self._planned(value, fixed, i) for i, value in enumerate(args)]
        named = {key: self._planned(value, fixed, key) for key, value in options.items()}
        types = [np.asarray(part).dtype for part in _parts(self._like)]

        def fun(*operands: Any) -> list[Any]:
            given, more = containers.mapped(
                lambda x: operands[x.place] if isinstance(x, _Operand) else x, (plan, named)
            )
            found = _parts(twin(*given, **more))
            return [
                part if self._in_floats and part.dtype == float else jnp.asarray(part, dtype)
                for part, dtype in zip(found, types, strict=True)
            ]

        key = twin, _identity([*plan, *named.items()]), *types
        results = jaxprs.applied(self._trace, fun, self._operands, None if fixed else key)
        for cells, part in zip(results, _parts(self._like), strict=True):
            if cells.shape != np.shape(part):
                what = f"calls `{self._name}`, whose twin in JAX gives another shape"
                raise Untraceable(what, _REWRITE)
        return results

    def _planned(self, value: Any, fixed: bool, place: Hashable) -> Any:
        """JAX takes no list for an array. A tuple of whole numbers may be axes or a shape."""
        if self._name in _OF_SEQUENCES and isinstance(value, list | tuple) and place is not None:
            inner = place if self._name == "block" else None
            return [self._planned(item, fixed, inner) for item in value]
        if holds_cells(value):
            cells = as_cells(self._trace, value)
            if not cells.is_known:
                return self._operand(self._typed(cells, place))
            value = cells.read()
        if isinstance(value, tuple) and all(isinstance(i, int | np.integer) for i in value):
            return value
        is_array = isinstance(value, list | tuple | range | np.ndarray | jax.Array)
        value = np.array(value) if is_array or containers.is_table(value) else value
        if (
            not fixed
            and isinstance(value, float | np.ndarray)
            and np.result_type(value).kind == "f"
        ):
            return self._operand(np.asarray(value))
        return value

    def _typed(self, cells: Cells, place: Hashable) -> Cells:
        is_condition = self._name == "where" and place == 0
        widened = self._inexact or (self._in_floats and not is_condition)
        dtype = np.dtype(float) if widened and cells.dtype.kind in "biu" else cells.dtype
        return self._trace.kind(self._trace, np.asarray(cells.every), dtype)

    def _operand(self, value: Any) -> "_Operand":
        self._operands.append(value)
        return _Operand(len(self._operands) - 1)


class _Operand:
    def __init__(self, place: int) -> None:
        self.place = place


def _identity(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value), *map(_identity, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return (_Operand, value.place) if isinstance(value, _Operand) else (type(value), repr(value))


def _parts(result: Any) -> Sequence[Any]:
    return result if isinstance(result, list | tuple) else [result]


def _viewed(like: Any, examples: list[tuple[Cells, Any]]) -> Cells | None:
    """The operand of which NumPy's result is a view, if any."""
    arrays = (pair for pair in examples if type(pair[1]) is type(like) is np.ndarray)
    return next((cells for cells, array in arrays if np.may_share_memory(like, array)), None)


def _only_moves(name: str, like: np.ndarray, examples: list[tuple[Cells, Any]]) -> bool:
    """Whether a view's place depends on no values, so that it can be taken of the nodes."""
    return name in _VIEWS and len(examples) == 1 and like.dtype == examples[0][0].dtype


def _unknown(trace: Trace, found: list[Cells], like: Any) -> Any:
    """With the types of `like`, and laid out in memory as it is."""
    items = []
    for cells, part in zip(found, _parts(like), strict=True):
        nodes: Any = np.empty_like(part, np.int64, subok=False)
        dtype = np.asarray(part).dtype
        nodes[...] = cells.nodes
        if dtype != cells.dtype:
            nodes.flat = [fitting(trace, x) for x in nodes.ravel().tolist()]
        items.append(trace.cells(nodes if type(part) is np.ndarray else int(nodes), dtype))
    if not isinstance(like, list | tuple):
        return items[0]
    return type(like)(*items) if hasattr(like, "_fields") else type(like)(items)
