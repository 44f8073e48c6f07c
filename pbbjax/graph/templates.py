"""Applies a rule to many nodes at once: it is followed for one node of each sort, and then copied.

A template is some rows, each of which refers to a few values. A reference below `SLOTS` means one
of the site's own arguments, a larger one a row of the template, and `~r` the value r itself.
"""

from typing import Any

import numpy as np

from pbbjax.graph.packed import WIDTH
from pbbjax.graph.reaching import distinct

SLOTS = WIDTH + 1


def resolved(references: np.ndarray, arguments: Any, rows: np.ndarray) -> np.ndarray:
    """`(references, sites)`: what they mean at sites with these `arguments` and `rows`.

    Those are values, as `(SLOTS, sites)` and `(rows, sites)`.
    """
    found = np.empty((len(references), rows.shape[1]), np.int32)
    for i, reference in enumerate(references.tolist()):
        if reference >= SLOTS:
            found[i] = rows[reference - SLOTS]
        else:
            found[i] = ~reference if reference < 0 else arguments[reference]
    return found


def sorts(*labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One site for each combination of some small whole `labels`, and each site's combination."""
    key = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        if most := int(label.max(initial=0)):
            key = key * (most + 1) + label
    if key.max(initial=0) < 2**20:
        sort = (np.cumsum(np.bincount(key) > 0) - 1).take(key)
    else:
        sort = np.searchsorted(distinct(key), key)
    examples = np.zeros(sort.max(initial=-1) + 1, int)
    examples[sort] = np.arange(len(sort))
    return examples, sort
