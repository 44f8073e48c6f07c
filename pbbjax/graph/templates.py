"""Applies a rule to many nodes at once: it is followed for one node of each sort, and then copied.

A template is some rows, each of which refers to a few values. A reference below `SLOTS` means one
of the site's own arguments, a larger one a row of the template, and `~r` the value r itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph.packed import WIDTH

SLOTS = WIDTH + 1


class Copies(NamedTuple):
    """One copy of a template for each of some sites, laid end to end."""

    start: np.ndarray  # (sites,), the value of each one's first row
    site: np.ndarray  # (rows,)
    row: np.ndarray  # (rows,), places among the rows of all the templates

    @staticmethod
    def of(lengths: Sequence[int], template: np.ndarray, first: int) -> "Copies":
        """Of templates with these `lengths`. The rows are the values from `first` on."""
        sizes = np.array(lengths, int)
        own, origin = sizes[template], (np.cumsum(sizes) - sizes)[template]
        start = np.cumsum(own) - own
        site = np.repeat(np.arange(len(template)), own)
        return Copies(start + first, site, np.arange(len(site)) + (origin - start)[site])

    def rows(self, references: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        """The values `(rows, K)` for the `references` of the templates' rows."""
        return self.resolve(references, self.row, self.site, arguments)

    def resolve(
        self, references: np.ndarray, row: np.ndarray, site: np.ndarray, arguments: np.ndarray
    ) -> np.ndarray:
        """The values that `references[row]` mean at each `site`, whose `arguments` are given."""
        count = arguments.shape[1]
        origins = np.c_[arguments, self.start, 0 * self.start].astype(np.int32).ravel()
        column = np.where(
            references < 0, count + 1, np.where(references < SLOTS, references, count)
        )
        offset = np.where(references < 0, ~references, (references - SLOTS).clip(0))
        place = column.take(row, axis=0) + site[:, None] * (count + 2)
        return origins.take(place) + offset.astype(np.int32).take(row, axis=0)


def sorts(*labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One site for each combination of some small whole `labels`, and each site's combination."""
    key = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        key = key * (int(label.max(initial=0)) + 1) + label
    present = np.flatnonzero(np.bincount(key)) if key.max(initial=0) < 2**20 else np.unique(key)
    sort, examples = np.searchsorted(present, key), np.zeros(len(present), int)
    examples[sort] = np.arange(len(sort))
    return examples, sort


def followed(pointer: np.ndarray) -> np.ndarray:
    """Where each place leads in the end. An end points at itself."""
    moving = np.flatnonzero(pointer[pointer] != pointer)
    while len(moving):
        pointer[moving] = pointer[pointer[moving]]
        moving = moving[pointer[pointer[moving]] != pointer[moving]]
    return pointer
