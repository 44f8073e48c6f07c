"""What users call: check the input once, search or enclose, and hand back NumPy."""

from pbbjax.solve.running import run

__all__ = ["run"]
