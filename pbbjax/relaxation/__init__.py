"""Bounds by linear programming, for linear, convex, bilinear and integer structure.

A model is flattened to linear rows over its variables and over atoms, such as squares and products.
On a node, which gives each of them a range, linear rows estimate every atom. HiGHS solves the
resulting program and only proposes: the bounds are recomputed from its duals, rounded outward.
"""
