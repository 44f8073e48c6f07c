"""The front, and the band in which the true front is proved to lie."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba

from pbbjax.results import outline, wording
from pbbjax.results.columns import columns
from pbbjax.results.contents import Contents
from pbbjax.results.plots import canvas, layers, parallel
from pbbjax.results.plots.layers import Layer

_FAINT = 0.17  # the band's strength across a break


def plot_front(
    result: Contents,
    ax: Axes | None,
    objectives: Any,
    color_by: str | None,
    label: str | None,
    style: dict[str, Any],
) -> Axes:
    """See `Result.plot`."""
    chosen = canvas.objectives(result, objectives, ax)
    layer = layers.layer(result, ax, color_by, label, style)
    ax = canvas.axes(ax, spatial=len(chosen) == 3)
    canvas.note_shown(ax, result.objective_names, chosen)
    bar = None if layer.shades is None else ax
    if len(chosen) > 2 and layer.shades is None and layer.tint == canvas.PROOF:
        # Colour along one axis gives depth, and lets the eye follow a line. It needs no bar.
        along = chosen[-1] if ax.name == "3d" else chosen[0]
        layer = replace(layer, shades=columns(result)[result.X.shape[1] + along])
    draw = {1: _line, 2: plane}.get(len(chosen), _space if ax.name == "3d" else parallel.draw)
    draw(ax, layer, chosen)
    ax.set_title(layers.heading(ax, layer), **canvas.PLAIN)
    if len(result.F):
        layer.key(ax, beside=bar, line=draw is parallel.draw)
        _legend(ax, result.maximize[chosen])
    else:
        canvas.note_no_point(ax, result)
    return ax


def plane(ax: Axes, layer: Layer, pair: list[int]) -> None:
    result, m = layer.result, len(layer.result.gap)
    if band := outline.of_pair(result, pair):
        _shade(ax, layer, "proved band" + " for this pair" * (m > 2), band.whole, band.stretches)
        ax.update_datalim(band.view)
    layer.scatter(ax, result.F[:, pair], canvas.marker_area(len(result.F) // (m - 1)))
    ax.autoscale_view()
    canvas.label(ax, canvas.goals(result, pair))


def _shade(
    ax: Axes, layer: Layer, text: str, whole: np.ndarray, stretches: list[np.ndarray]
) -> None:
    """All of the band is drawn, for all of it is possible; but faintly where no design is near."""
    full = to_rgba(layer.tint)
    colours = [to_rgba(full, _FAINT * full[3]), *[full] * len(stretches)]
    widths = [0, *[0.8] * len(stretches)]
    shapes = PolyCollection([whole, *stretches], color=colours, linewidths=widths, zorder=0.9)
    ax.add_collection(shapes, autolim=False)
    ax.fill([], [], color=full, label=layer.proof_label(text))


def _legend(ax: Axes, maximize: np.ndarray) -> None:
    """In the plane it goes to the corner that is worst in both objectives, which is empty."""
    place: Any = "upper right"
    if len(maximize) == 2:
        right, top = ~maximize
        place = f"{'upper' if top else 'lower'} {'right' if right else 'left'}"
    canvas.legend(ax, ax, loc=place, ncols=1 if len(maximize) == 2 else 2)


def _line(ax: Axes, layer: Layer, chosen: list[int]) -> None:
    result, sign = layer.result, -1 if layer.result.maximize[chosen[0]] else 1
    values, bounds = result.F[:, chosen], outline.proved_bounds(result)[:, chosen]
    best, limit = (sign * (sign * rows).min(initial=np.inf) for rows in (values, bounds))
    low, high = outline.view(values, np.full((len(bounds[:1]), 1), limit))
    if len(bounds):
        far = 10 * (high - low)
        x = np.repeat(np.clip([limit, best], low - far, high + far), 2)
        strip = np.column_stack([x, [-0.15, 0.15, 0.15, -0.15]])
        _shade(ax, layer, "proved band", strip, [strip])
    ax.update_datalim([[low[0], -1], [high[0], 1]])
    layer.scatter(ax, np.column_stack([values, np.zeros(len(values))]), 40)
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=5)
    ax.autoscale_view()
    canvas.label(ax, canvas.goals(result, chosen))


def _space(ax: Any, layer: Layer, chosen: list[int]) -> None:
    """The points, and their shadows on the floor and the far walls."""
    result = layer.result
    points, bounds = result.F[:, chosen], outline.proved_bounds(result)[:, chosen]
    low, high = outline.view(points, bounds)
    area, flat = canvas.marker_area(len(points) // 4), {"linewidths": 0, "depthshade": False}
    ax.computed_zorder = False  # the points go on top
    if len(points):
        margin = 0.1 * (high - low)
        walls = np.array([low - margin, high + margin])
        if ax.has_data():
            walls = np.sort([*walls, *np.reshape(ax.get_w_lims(), (3, 2)).T], axis=0)[[0, -1]]
        # The best corner is at the back, so that the front faces the eye.
        walls = np.where(result.maximize[chosen], walls[::-1], walls)
        if not ax.has_data():
            for axis in range(3):
                shadow = np.where(np.arange(3) == axis, walls[0], canvas.sample(points, 2000))
                ax.scatter(*shadow.T, s=area / 2, color="0.8", **flat)
        ax.set(**dict(zip(("xlim", "ylim", "zlim"), walls.T, strict=True)))
    shown = bounds[((bounds >= low) & (bounds <= high)).all(axis=1)]
    if len(shown):
        text, shown = layer.proof_label("proved bounds"), canvas.sample(shown, 2000)
        ax.scatter(*shown.T, s=area / 2, color=layer.tint, label=text, **flat)
    if len(points):
        layer.scatter(ax, points, area, depthshade=layer.shades is None)
    # Seen along the diagonal, each bound would hide behind its point.
    ax.view_init(elev=20, azim=35)
    ax.locator_params(nbins=4)
    canvas.label(ax, canvas.goals(result, chosen))
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color("0.98")
        axis.set_tick_params(labelsize="small")
        # matplotlib's own format has an offset, which it prints over the label.
        axis.set_major_formatter(lambda value, _: wording.number(value, 6))
        longest = max(len(wording.number(value, 6)) for value in axis.get_ticklocs())
        axis.labelpad = 2 + 1.8 * longest
        axis.set_tick_params(pad=0.9 * longest)
