"""SciPy's interpolators, root finders and integrators, as nodes of the graph.

`interpolate`, `optimize`, `integrate`, `linalg` and `stats` hold the rules for those packages, and
`profiles` those for interpolators that are made within the model.
"""

from pbbjax.frontends.scipy import integrate, interpolate, linalg, optimize, profiles, stats

__all__ = ["integrate", "interpolate", "linalg", "optimize", "profiles", "stats"]
