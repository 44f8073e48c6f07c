"""The interpreter's instructions, a file for each family.

A register holds two rows of floats, for many boxes at once: the lower ends and the upper ends. An
instruction reads two registers and up to three numbers, and writes one register.
"""

from pbbjax.interval.rules import algebraic, compound, discrete, elementary, fused, plain

PLAIN = plain.RULES
TERNARY = compound.TERNARY | fused.TERNARY
RULES = PLAIN | algebraic.RULES | discrete.RULES | elementary.RULES | compound.RULES
RULES |= fused.RULES | TERNARY
# Slow to compile and seldom needed, so only the tapes that use one wait for them.
RARE = plain.RARE | elementary.RARE

__all__ = ["PLAIN", "RARE", "RULES", "TERNARY"]
