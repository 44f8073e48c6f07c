"""What a search's finite box leaves out, where the user gave no bound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.modelling import checks, layout


class Limits(NamedTuple):
    """Each array has the lower and the upper ends, `(2, n)`."""

    given: np.ndarray
    level: np.ndarray  # points beyond this may tie with those on it; infinite where none do
    assumed: np.ndarray  # whether nothing shows that an end loses no better point
    cut_short: bool  # whether time ran out while the ends were sought

    def widened(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Boxes `(n, K)` that hold the Pareto points outside the search's box too."""
        low, high = self.level[..., None]
        return np.where(lower <= low, -np.inf, lower), np.where(upper >= high, np.inf, upper)

    def sentences(self, slots: Sequence[layout.Slot], box: np.ndarray) -> tuple[str, ...]:
        names, parts = [entry.name for entry in layout.entries(slots)], []
        for j in np.flatnonzero(self.assumed.any(axis=0)):
            low, high = self.assumed[:, j].tolist()
            parts.append(f"{box[0, j]:g} <= " * low + names[j] + f" <= {box[1, j]:g}" * high)
        cause = "Time ran out before a bound was found" if self.cut_short else "No bound was found"
        sentence = (
            f"Only designs with {checks.listed(parts)} count. {cause} for "
            f"{'that variable' if len(parts) == 1 else f'those {len(parts)} variables'}; give one "
            "to remove this assumption."
        )
        return (sentence,) if parts else ()
