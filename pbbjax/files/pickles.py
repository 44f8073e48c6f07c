"""Pickles the user's objects without changing their precision."""

import pickle
from typing import Any

import jax


def is_x64() -> bool:
    return bool(jax.config.values["jax_enable_x64"])


def dumps(value: Any) -> bytes:
    """Lambdas, closures and the functions of a script or notebook need cloudpickle."""
    try:
        import cloudpickle
    except ImportError:
        return pickle.dumps(value)
    return cloudpickle.dumps(value)


def loads(data: bytes, x64: bool) -> Any:
    """`x64` is the setting that the user's modules were imported under, where it was pickled.

    JAX rounds a float64 array that is unpickled without x64. But with it, a module that unpickling
    imports would make other constants than it did there. So a first pass does the imports.
    """
    if not x64:
        with jax.enable_x64(False):
            pickle.loads(data)
    with jax.enable_x64(True):
        return pickle.loads(data)
