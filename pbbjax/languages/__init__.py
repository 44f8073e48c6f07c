"""Models from modelling languages. Each reader fills an `Algebraic`, which becomes a `Problem`."""

from pbbjax.languages.entry import as_problem, is_from_pyomo, is_model_file, read

__all__ = ["as_problem", "is_from_pyomo", "is_model_file", "read"]
