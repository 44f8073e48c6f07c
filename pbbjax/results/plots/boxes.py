"""The boxes that cover the Pareto set, seen along one, two or three variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from pbbjax.results.columns import Column, columns
from pbbjax.results.contents import Contents
from pbbjax.results.plots import canvas

_EDGE = "#c9812c"
# Beyond these counts, the cells of a grid that the boxes touch are drawn in their place.
_MOST_RECTANGLES, _PIXELS = 20_000, 300
_MOST_CUBOIDS, _VOXELS = 2000, 48
_MOST_TICKS = 20


def plot_boxes(
    result: Contents, ax: Axes | None = None, variables: Sequence[int | str] | None = None
) -> Axes:
    """See `Result.plot_boxes`."""
    if variables is None:
        count = min(result.X.shape[1], 3 if getattr(ax, "name", "") == "3d" else 2)
        variables = canvas.like_earlier(ax, result.variable_names, list(range(count)))
    chosen = canvas.columns("variables", variables, result.variable_names)
    if len(chosen) > 3:
        raise ValueError(f"variables must be one, two or three; got {variables!r}.")
    ax = canvas.axes(ax, spatial=len(chosen) == 3)
    canvas.note_shown(ax, result.variable_names, chosen)
    if len(chosen) == 3 and ax.name != "3d":
        raise ValueError("Three variables need 3-D axes: fig.add_subplot(projection='3d').")
    lower, upper, points = (array[:, chosen] for array in (*result._finite_boxes(), result.X))
    if len(chosen) == 1:
        lower, upper, points = (
            np.column_stack([array, np.full(len(array), height)])
            for array, height in ((lower, -0.15), (upper, 0.15), (points, 0.0))
        )
        ax.set(ylim=(-1, 1), yticks=[])
    handles: list[Any] = []
    if len(lower):
        (_cuboids if len(chosen) == 3 else _rectangles)(ax, lower, upper)
        text = "proved cover" if result.certified else "boxes"
        handles.append(Patch(facecolor=canvas.PROOF, edgecolor=_EDGE, label=text))
    else:
        canvas.note(ax, "No box is left.")
    if len(points):
        area = canvas.marker_area(2 * len(points))
        shown = canvas.sample(points, canvas.MOST_MARKERS).T
        handles.append(ax.scatter(*shown, s=area, linewidths=0, label="designs", zorder=3))
    if handles:
        ax.legend(handles=handles, loc=_emptiest_corner(points, lower, upper), fontsize="small")
    canvas.label(ax, [result.variable_names[column] for column in chosen])
    described = columns(result)
    for letter, column in zip("xyz", chosen, strict=False):
        _whole_ticks(getattr(ax, f"{letter}axis"), described[column])
    canvas.title(ax, result, canvas.counted(len(lower), "box", "es"))
    return ax


def touched(lower: np.ndarray, upper: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Which cells `(cells,) * d` of a grid over the boxes meet one, and its lines `(cells + 1, d)`.

    Each box adds +1 or -1 at its corners; running sums along every axis then count the boxes.
    """
    low, high, d = lower.min(axis=0), upper.max(axis=0), lower.shape[1]
    size = np.where(high > low, high - low, np.maximum(abs(high), 1) * 1e-3)
    first, last = (
        np.minimum(((end - low) / size * cells).astype(int), cells - 1) for end in (lower, upper)
    )
    counts = np.zeros((cells + 1,) * d, int)
    for corner in np.ndindex((2,) * d):
        np.add.at(counts, tuple(np.where(corner, last + 1, first).T), (-1) ** sum(corner))
    for axis in range(d):
        counts = counts.cumsum(axis)
    return counts[(slice(cells),) * d] > 0, np.linspace(low, low + size, cells + 1)


def _whole_ticks(axis: Any, column: Column) -> None:
    if column.labels:
        step = len(column.labels) // _MOST_TICKS + 1
        texts = [str(label) for label in column.labels[::step]]
        slant = {"rotation": 30, "ha": "right"} if axis.axis_name == "x" and len(texts) > 5 else {}
        axis.set_ticks(range(0, len(column.labels), step), texts, **canvas.PLAIN, **slant)
    elif column.shown.dtype.kind == "i":
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _emptiest_corner(*arrays: np.ndarray) -> Any:
    """Where the legend hides least; matplotlib's own search is slow among many boxes."""
    spots = np.vstack([canvas.sample(array[:, :2], 2000) for array in arrays])
    low, spread = spots.min(axis=0), np.ptp(spots, axis=0)
    x, y = ((spots - low) / np.where(spread > 0, spread, 1)).T
    rows, sides = {"upper": y > 0.8, "lower": y < 0.2}, {"right": x > 0.7, "left": x < 0.3}
    hidden = {f"{row} {side}": (rows[row] & sides[side]).sum() for row in rows for side in sides}
    return min(hidden, key=lambda corner: hidden[corner])


def _rectangles(ax: Axes, lower: np.ndarray, upper: np.ndarray) -> None:
    if len(lower) > _MOST_RECTANGLES:
        filled, lines = touched(lower, upper, _PIXELS)
        cells = np.ma.masked_equal(filled.T, False)
        mesh = ax.pcolormesh(*lines.T, cells, cmap=ListedColormap([canvas.PROOF]), rasterized=True)
        mesh.set(edgecolor="face", linewidth=0.5)  # or a lone cell may fall between pixels
        mesh.sticky_edges.x[:] = mesh.sticky_edges.y[:] = []
    else:
        high = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], bool)
        corners = np.where(high, upper[:, None], lower[:, None])
        # A box that has collapsed onto a face shows only by its edge.
        widths = np.where((lower == upper).any(axis=1), 2.5, 0.4)
        ax.add_collection(
            PolyCollection(list(corners), fc=canvas.PROOF, ec=_EDGE, linewidths=list(widths))
        )
    ax.autoscale_view()


def _cuboids(ax: Any, lower: np.ndarray, upper: np.ndarray) -> None:
    ax.auto_scale_xyz(*np.array([lower.min(axis=0), upper.max(axis=0)]).T, had_data=ax.has_data())
    ax.computed_zorder = False  # the points go on top
    outer = np.ones((len(lower), 6), bool)
    if len(lower) > _MOST_CUBOIDS:
        filled, lines = touched(lower, upper, _VOXELS)
        cells, padded = np.argwhere(filled), np.pad(filled, 1)
        lower, upper = (np.take_along_axis(lines, cells + end, axis=0) for end in (0, 1))
        steps = np.vstack([-np.eye(3, dtype=int), np.eye(3, dtype=int)])
        outer = np.column_stack([~padded[tuple((cells + 1 + step).T)] for step in steps])
    ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
    high = [[np.insert(at, axis, side) for at in ring] for side in (0, 1) for axis in range(3)]
    faces = np.where(high, upper[:, None, None], lower[:, None, None])[outer]
    ax.add_collection(
        Poly3DCollection(faces, facecolor=canvas.PROOF, edgecolor=_EDGE, linewidth=0.2),
        autolim=False,
    )
