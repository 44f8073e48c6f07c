"""A scatter matrix: each pair of objectives in a panel of its own."""

from typing import Any

from matplotlib.figure import FigureBase

from pbbjax.results.contents import Contents
from pbbjax.results.plots import canvas, front, layers

_INCHES = 2.3  # for each panel


def plot_matrix(
    result: Contents,
    figure: Any,
    objectives: Any,
    color_by: str | None,
    label: str | None,
    style: dict[str, Any],
) -> Any:
    """See `Result.plot_matrix`."""
    chosen = canvas.objectives(result, objectives, figure)
    if len(chosen) < 2:
        raise ValueError("A scatter matrix needs two objectives or more. Use plot() for one.")
    if figure is not None and not isinstance(figure, FigureBase):
        raise TypeError(f"figure must be a matplotlib Figure, or None; got {figure!r}.")
    side = len(chosen) - 1
    places = [(row, column) for row in range(side) for column in range(row + 1)]
    panels = [ax for ax in getattr(figure, "axes", []) if ax.get_label() != "<colorbar>"]
    if panels and [ax.get_gid() for ax in panels] != [f"pair {place}" for place in places]:
        raise ValueError(
            f"figure holds other axes. Pass an empty one, or a matrix of {len(chosen)} objectives."
        )
    layer = layers.layer(result, panels[0] if panels else None, color_by, label, style)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size(len(chosen)), layout="constrained")
    canvas.note_shown(figure, result.objective_names, chosen)
    panels = panels or _panels(figure, places, side)
    for ax, (row, column) in zip(panels, places, strict=True):
        front.plane(ax, layer, [chosen[column], chosen[row + 1]])
        ax.locator_params(nbins=4)
        ax.label_outer()
    figure.suptitle(layers.heading(panels[0], layer), **canvas.PLAIN)
    if len(result.F) == 0:
        canvas.note_no_point(panels[0], result)
        return figure
    layer.key(panels[0], beside=panels)
    figure.legends.clear()
    # The panels fill the lower triangle, which leaves the upper right free.
    right = 0.88 if len(figure.axes) > len(panels) else 0.98
    canvas.legend(figure, panels[0], loc="upper right", bbox_to_anchor=(right, 0.93))
    return figure


def size(objectives: int) -> tuple[float, float]:
    """In inches."""
    height = max(_INCHES * (objectives - 1), 5.5)
    return 1.2 * height, height


def _panels(figure: Any, places: list[tuple[int, int]], side: int) -> list[Any]:
    grid = figure.add_gridspec(side, side)
    made: dict[tuple[int, int], Any] = {}
    for row, column in places:
        shared = {"sharex": made.get((column, column)), "sharey": made.get((row, 0))}
        made[row, column] = figure.add_subplot(grid[row, column], **shared)
        made[row, column].set_gid(f"pair {row, column}")
    return list(made.values())
