"""Runs functions of one box over many: chunks, compilation, threads, devices and processes."""

from pbbjax.batching.kernel import Kernel, Kernels, over_boxes
from pbbjax.batching.machine import Machine, anticipate, loaded, remembered
from pbbjax.batching.remote import Recipe
from pbbjax.batching.tally import Tally
from pbbjax.batching.workers import Overdue, Workers
from pbbjax.graph.from_jax.tracing import own_settings

__all__ = [
    "Kernel",
    "Kernels",
    "Machine",
    "Overdue",
    "Recipe",
    "Tally",
    "Workers",
    "anticipate",
    "loaded",
    "over_boxes",
    "own_settings",
    "remembered",
]
