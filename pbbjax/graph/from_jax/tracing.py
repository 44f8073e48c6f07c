"""Trace the user's function as it is now, unmisled by JAX's caches and without spoiling them.

JAX keeps the traces of inner functions, with the data that they closed over then. Every such cache
has the trace context in its key, so each trace here gets a context that no other has had.
`frontends/watching.py` leaves it only for calls that can reach nothing of the user's.

JAX also converts a NumPy array once, for whichever precision asks first, and reuses the result
while any trace holds it. So a 32-bit constant is suspect until it has survived emptying the caches,
and one that is plainly such a conversion is never used.
"""

import contextlib
import gc
import hashlib
import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from pbbjax.graph.from_jax import mistakes
from pbbjax.graph.from_jax.freshness import generation
from pbbjax.graph.from_jax.opaque import Opaque
from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.from_jax.unrolling import TooLarge, unroll
from pbbjax.graph.nodes import Program

T = TypeVar("T")
# JAX never evicts what it cached under an old context, which is about 100 kB for each trace.
_TRACES_BETWEEN_SWEEPS = 1000
_NARROW = tuple(map(np.dtype, (np.float32, np.int32, np.uint32, np.complex64)))
_traces = itertools.count(1)
_truly_narrow: set[bytes] = set()  # digests of 32-bit constants that are the user's own
_HELD = (
    "The function uses a NumPy array that JAX has cut to 32 bits for an earlier trace, which "
    "something still holds: a result of `jax.vjp`, `jax.make_jaxpr` or `.lower`, for example. "
    "Delete that object, give the function a copy of the array, or pass the array in `args`."
)


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Float64, and none of the user's debugging modes: infinities are ordinary values here."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def trace(fun: Callable[..., Any], n: int, args: tuple = ()) -> Program | Opaque:
    """`fun(x, *args)` for x of shape (n,), with the values of `args` built in."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(args)]

    def unrolled(jaxpr: Any) -> Program | Opaque:
        try:
            return unroll(jaxpr, n, leaves)
        except (UnsupportedOperation, TooLarge) as refusal:
            return Opaque.of(jaxpr, leaves, refusal)

    return with_jaxpr(fun, n, args, unrolled)


def as_program(traced: Program | Opaque) -> Program:
    """The graph of a traced function. Raises if it has none."""
    if isinstance(traced, Opaque):
        raise traced.refusal
    return traced


def with_jaxpr(fun: Callable[..., Any], n: int, args: tuple, use: Callable[[Any], T]) -> T:
    """`use(jaxpr)` for a fresh float64 trace of `fun`, whose inputs are x and the leaves of `args`.

    What `use` returns must not keep the jaxpr.
    """
    single_precision = not jax.config.values["jax_enable_x64"]
    wide: list[Any] = []
    try:
        with own_settings():
            return _use_fresh(fun, n, args, use, wide)
    finally:
        # If a cached trace still holds a float64 conversion, the user's float32 code would fail.
        if single_precision and any(reference() is not None for reference in wide):
            jax.clear_caches()


def _use_fresh(
    fun: Callable[..., Any], n: int, args: tuple, use: Callable[[Any], T], wide: list[Any]
) -> T:
    for swept in (False, True):
        count = next(_traces)
        if swept or count % _TRACES_BETWEEN_SWEEPS == 0:
            jax.clear_caches()
        with generation(count):
            try:
                jaxpr = _jaxpr(fun, n, args)
            except TypeError as error:  # such as a loop whose carry changes its type
                if swept or not any(f"{kind}32" in str(error) for kind in ("float", "int")):
                    raise
                continue
            constants = list(_constants(jaxpr))
            narrow = set(map(_digest, filter(_is_suspect, constants)))
            spoilt = any(map(_is_narrowed, constants))
            if swept and spoilt:
                raise TypeError(_HELD)
            if swept or (narrow <= _truly_narrow and not spoilt):
                _truly_narrow.update(narrow)
                wide += [weakref.ref(c) for c in constants if isinstance(c, np.ndarray) and c.ndim]
                mistakes.warn_of_lost_digits(c for c in constants if c.dtype == np.float32)
                return use(jaxpr)
            del jaxpr, constants
            if spoilt:
                jax.clear_caches()
                gc.collect()
    raise AssertionError("the second attempt always ends the loop")


def _jaxpr(fun: Callable[..., Any], n: int, args: tuple) -> Any:
    leaves, structure = jax.tree.flatten(tuple(args))

    def rows(x: jax.Array, *leaves: jax.Array) -> list[jax.Array]:
        return mistakes.real_leaves(fun(x, *jax.tree.unflatten(structure, leaves)), fun)

    types = [jax.ShapeDtypeStruct(np.shape(x), np.result_type(x)) for x in (np.zeros(n), *leaves)]
    try:
        return jax.make_jaxpr(rows)(*types)
    except (TypeError, ValueError, IndexError) as error:
        clearer = mistakes.explain(error, n)
        if clearer is None:
            raise
        raise clearer from error


def _is_suspect(constant: Any) -> bool:
    """Whether it may have been cut to 32 bits. A scalar may have been widened again since."""
    if isinstance(constant, np.ndarray) and constant.ndim:
        return constant.dtype in _NARROW
    if isinstance(constant, jax.Array | jax.Ref) or constant.dtype.kind != "f":
        return False
    with np.errstate(all="ignore"):
        short = np.asarray(constant).astype(np.float32)
    return bool(short == constant) and mistakes.rounded_values(short).size > 0


def _is_narrowed(constant: Any) -> bool:
    """Whether it is JAX's 32-bit conversion of a 64-bit array.

    JAX refers weakly to each array and to its conversion. An array that had 32 bits all along is
    the base of its conversion, whereas a narrowed one has a base that nothing refers to.
    """
    if constant.dtype not in _NARROW or not isinstance(getattr(constant, "base", 0), np.ndarray):
        return False
    return bool(weakref.getweakrefcount(constant)) and not weakref.getweakrefcount(constant.base)


def _digest(constant: np.ndarray) -> bytes:
    return hashlib.sha256(np.asarray(constant).tobytes()).digest()


def _constants(closed: Any) -> Iterator[Any]:
    """The arrays and scalars in a jaxpr and in those inside it."""
    pending, seen = [closed], set()
    while pending:
        closed = pending.pop()
        yield from (c for c in getattr(closed, "consts", ()) if not isinstance(c, jax.core.Tracer))
        jaxpr = getattr(closed, "jaxpr", closed)
        for v in itertools.chain(jaxpr.outvars, *(equation.invars for equation in jaxpr.eqns)):
            if isinstance(v, Literal) and isinstance(dtype := jax.typeof(v.val).dtype, np.dtype):
                yield v.val if isinstance(v.val, np.ndarray) else np.asarray(v.val, dtype)
        for equation in jaxpr.eqns:
            for inner in _inner_jaxprs(equation.params.values()):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    pending.append(inner)


def _inner_jaxprs(params: Any) -> Sequence[Any]:
    items = [x for value in params for x in (value if isinstance(value, tuple) else [value])]
    return [item for item in items if isinstance(item, Jaxpr | ClosedJaxpr)]
