"""Local solvers. They propose points and multipliers, and prove nothing."""
