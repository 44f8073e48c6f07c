"""Stands in for the top-level folder `problems` in a checkout. An install has that folder here."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[2] / "problems")]

from pbbjax.problems.catalogue import describe, front, get, names

__all__ = ["describe", "front", "get", "names"]
