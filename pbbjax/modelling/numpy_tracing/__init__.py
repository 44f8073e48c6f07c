"""Traces a function that is written with NumPy.

The function gets stand-ins for its arrays. A stand-in is a real NumPy array of *addresses*, each
naming one number in a pool that only grows. NumPy itself slices, reshapes, joins and assigns the
addresses, so views and in-place updates mean what they always mean. Arithmetic is handed to the
twin in `jax.numpy`. Whatever needs the value of an unknown number is refused.
"""

from pbbjax.modelling.numpy_tracing.calling import Habits, Typed, habits, trace
from pbbjax.modelling.numpy_tracing.makers import as_array, as_integers, is_tracing
from pbbjax.modelling.numpy_tracing.refusals import MetJax, Untraceable, is_from_jax, locate

__all__ = [
    "Habits",
    "MetJax",
    "Typed",
    "Untraceable",
    "as_array",
    "as_integers",
    "habits",
    "is_from_jax",
    "is_tracing",
    "locate",
    "trace",
]
