"""A number that is part of the key of each of JAX's caches, so that a new one finds them empty."""

from functools import cache
from typing import Any

import jax

SHARED = 0  # what all code outside this package has


def generation(number: int) -> Any:
    """A context in which JAX reuses only what it cached under the same number."""
    return _context()(number)


@cache
def _context() -> Any:
    return jax.make_user_context(SHARED)
