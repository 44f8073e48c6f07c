"""What all pictures share: the axes, the colours, and labels that stay plain text."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from pbbjax.results import wording
from pbbjax.results.contents import Contents

PROOF = "#f2b46d"
MOST_MARKERS = 20_000
# Names are the user's text, so neither mathtext nor TeX may read them.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_shown: WeakKeyDictionary[Axes | FigureBase, list[str]] = WeakKeyDictionary()  # along its axes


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


def columns(argument: str, given: Any, names: Sequence[str]) -> list[int]:
    """The places in `names` of one or several names or indices."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    found = []
    for entry in given:
        if isinstance(entry, str):
            if entry not in names:
                hint = f"Choose from {', '.join(names[:30])}{', ..' * (len(names) > 30)}."
                raise ValueError(f"{argument} holds the unknown name {entry!r}. {hint}")
            found.append(names.index(entry))
        elif isinstance(entry, bool) or not isinstance(entry, Integral):
            raise TypeError(f"{argument} must hold names or indices; got {entry!r}.")
        elif not -len(names) <= int(entry) < len(names):
            raise ValueError(f"{argument} holds {entry}; indices go from 0 to {len(names) - 1}.")
        else:
            found.append(int(entry) % len(names))
    if not 1 <= len(set(found)) == len(found):
        raise ValueError(f"{argument} must be one or more different ones; got {given!r}.")
    return found


def objectives(result: Contents, given: Any, owner: Any) -> list[int]:
    names = result.objective_names
    if given is not None:
        return columns("objectives", given, names)
    return like_earlier(owner, names, list(range(len(names))))


def like_earlier(owner: Any, names: Sequence[str], default: list[int]) -> list[int]:
    """The places of the names that some axes or a figure show, if this result has them all."""
    shown = _shown.get(owner, []) if _has_data(owner) else []
    fits = len(shown) == len(default) and set(shown) <= set(names)
    return [names.index(name) for name in shown] if fits else default


def note_shown(owner: Axes | FigureBase, names: Sequence[str], chosen: list[int]) -> None:
    _shown[owner] = [names[i] for i in chosen]


def _has_data(owner: Any) -> bool:
    panels = owner.get_children() if isinstance(owner, FigureBase) else [owner]
    return any(isinstance(ax, Axes) and ax.has_data() for ax in panels)


def goals(result: Contents, chosen: list[int]) -> list[str]:
    return [result.objective_names[i] + " (maximised)" * bool(result.maximize[i]) for i in chosen]


def heading(result: Contents, detail: str) -> str:
    words = result.status.replace("_", " ") + ("" if result.certified else ", not proved")
    limits = f"\nonly {text}" if (text := wording.limits(result)) else ""
    return f"{result.name}: " * bool(result.name) + f"{words}, {detail}{limits}"


def title(ax: Axes, result: Contents, detail: str) -> None:
    ax.set_title(heading(result, detail), **PLAIN)


def legend(owner: Any, ax: Axes, **options: Any) -> None:
    """Gives `owner`, an axes or a figure, a legend of what has a label on `ax`."""
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        for text in owner.legend(handles, labels, fontsize="small", **options).get_texts():
            text.set(**PLAIN)


def note(ax: Axes, text: str) -> None:
    """Says why there is nothing to see."""
    Axes.text(ax, 0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.35")


def note_no_point(ax: Axes, result: Contents) -> None:
    proved = result.status == "infeasible" and result.certified
    note(ax, "No point is feasible." if proved else "No feasible point was found.")


def counted(count: int, thing: str, plural: str = "s") -> str:
    return f"{count:,} {thing}{plural * (count != 1)}"


def marker_area(points: int) -> float:
    """Smaller markers for more points, so that they do not hide what lies behind them."""
    return float(np.clip(900 / max(points, 1), 2, 22))


def sample(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, evenly spread through the array."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]
