"""Bounds by linear programming, for linear, convex, bilinear and integer structure.

A model's *extended formulation* is linear in its variables and in *auxiliary* ones, each of which
equals a nonlinear term, such as a square or a product. On a node, which gives each of them a range,
linear rows estimate every term. HiGHS solves the resulting program and only proposes: the bounds
are recomputed from its duals, rounded outward.
"""
