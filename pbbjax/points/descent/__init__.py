"""Local solvers in optax. They propose points and multipliers, and prove nothing."""
