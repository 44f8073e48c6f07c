"""What users call: check the input once, search or enclose, and hand back NumPy."""

from pbbjax.solve.certifying import certify
from pbbjax.solve.enclosing import enclose, lipschitz
from pbbjax.solve.running import run

__all__ = ["certify", "enclose", "lipschitz", "run"]
