"""NSGA-II and MOEA/D-DE on one box, as pure functions. They propose points and prove nothing."""

from pbbjax.points.evolution.population import Landscape, Population
from pbbjax.points.evolution.settings import MOEAD, NSGA2

__all__ = ["MOEAD", "NSGA2", "Landscape", "Population"]
