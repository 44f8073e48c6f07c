"""Weighted sums of a large convex model: solvers that propose, and the duality that proves."""
