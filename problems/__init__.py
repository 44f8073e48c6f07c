"""Published test problems and engineering designs, by name."""

from .catalogue import describe, front, get, names

__all__ = ["describe", "front", "get", "names"]
