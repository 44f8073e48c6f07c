"""What all pictures share: the axes, the colours, and labels that stay plain text."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pbbjax.results.contents import Contents

PROOF = "#f2b46d"
# Names are the user's text, so neither mathtext nor TeX may read them.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Any, spatial: bool = False) -> Any:
    """`ax` once checked, or the axes of a new figure, which are 3-D if `spatial`."""
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        if not spatial:
            return figure.add_subplot()
        ax = figure.add_subplot(projection="3d")
        ax.set_box_aspect(None, zoom=0.92)  # the layout leaves no room for the third label
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, as from `fig, ax = plt.subplots()`; got {ax!r}."
        )
    if ax.name == "3d" and not spatial:
        raise ValueError("ax is 3-D, but this picture is flat. Pass ordinary axes, or none.")
    return ax


def label(ax: Any, names: Iterable[str]) -> None:
    """Names the x, y and z axes, as far as `names` go."""
    for letter, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{letter}label")(name, **PLAIN)


def title(ax: Axes, result: Contents, detail: str) -> None:
    words = result.status.replace("_", " ") + ("" if result.certified else ", not proved")
    ax.set_title(f"{result.name}: " * bool(result.name) + f"{words}, {detail}", **PLAIN)


def note(ax: Axes, text: str) -> None:
    """Says why there is nothing to see."""
    Axes.text(ax, 0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.35")


def counted(count: int, thing: str, plural: str = "s") -> str:
    return f"{count:,} {thing}{plural * (count != 1)}"


def marker_area(points: int) -> float:
    """Smaller markers for more points, so that they do not hide what lies behind them."""
    return float(np.clip(900 / max(points, 1), 2, 22))


def sample(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, evenly spread through the array."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]
