"""Variables that act only through their shares of their sum, as in `x / x.sum()`."""

import numpy as np

from pbbjax.graph import switches
from pbbjax.relaxation.extended import Extended, LinearRow


class Proportions:
    """A linear program settles the shares, and leaves the variables anywhere: often at 0 / 0."""

    def __init__(self, extended: Extended) -> None:
        shares = {
            auxiliary.operands: auxiliary.column for auxiliary in extended.auxiliaries("quotient")
        }
        self._groups: list[tuple[int, np.ndarray, list[int]]] = []
        for row in extended.steps:
            if isinstance(row, LinearRow) and row.defines and len(row.columns) > 2:
                terms, total = row.columns[:-1], int(row.columns[-1])
                found = [shares[u, total] for u in terms.tolist() if (u, total) in shares]
                alone = (terms < extended.n).all() and (extended.uses[terms] == 2).all()
                if alone and len(found) == len(terms) and switches.applies("proportions"):
                    self._groups.append((total, terms, found))

    def restore(self, upper: np.ndarray, z: np.ndarray) -> None:
        """Moves them, in place, to the largest values under `upper` that have the shares of `z`."""
        for total, terms, shares in self._groups:
            most = np.where(z[shares] > 0, upper[terms] / z[shares], np.inf).min(axis=0)
            usable = (most > 0) & (most < np.inf)
            z[total] = np.where(usable, most, z[total])
            z[terms] = np.where(usable, most * z[shares], z[terms])
