"""A traced function that has no graph. JAX can still evaluate it, so evolution can search it."""

import hashlib
import math
import re
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


@dataclass(frozen=True, eq=False)
class Opaque:
    jaxpr: Any
    constants: list[Any]
    args: list[np.ndarray]
    refusal: Exception  # why there is no graph

    @staticmethod
    def of(closed: Any, args: list[np.ndarray], refusal: Exception) -> "Opaque":
        """Copies the constants, since holding JAX's own would spoil them for float32 code."""
        constants = [np.array(c) if isinstance(c, np.ndarray) else c for c in closed.consts]
        return Opaque(closed.jaxpr, constants, args, type(refusal)(*refusal.args))

    @property
    def rows(self) -> int:
        return sum(math.prod(v.aval.shape) for v in self.jaxpr.outvars)

    @property
    def digest(self) -> str:
        """Tells most functions apart. Nothing that is proved or compiled relies on it."""
        digest = hashlib.sha256(re.sub(r"0x\w+", "", str(self.jaxpr)).encode())
        for constant in self.constants:
            if isinstance(constant, np.ndarray):
                digest.update(constant.tobytes())
        return digest.hexdigest()

    def rows_at(self, x: jax.Array) -> jax.Array:
        outputs = jax.core.eval_jaxpr(self.jaxpr, self.constants, x, *self.args)
        return jnp.concatenate([jnp.ravel(output) for output in outputs])
