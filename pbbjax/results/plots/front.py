"""The front, and the band in which the true front is proved to lie."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from pbbjax.results.contents import Contents
from pbbjax.results.plots import canvas

_MOST_STEPS = 4000  # of a staircase; finer steps are far below a pixel
_MOST_LINES = 1500
_MOST_MARKERS = 20_000


def plot_front(result: Contents, ax: Axes | None = None) -> Axes:
    """See `Result.plot`."""
    m = result.F.shape[1]
    ax = canvas.axes(ax, spatial=m == 3)
    # Without a proof the bounds are guesses, and a band would pass them off as more.
    bounds = result.front_bounds[: None if result.certified else 0]
    if m == 1:
        _line(ax, result, bounds)
    elif m == 2:
        _plane(ax, result, bounds)
    elif ax.name == "3d":
        _space(ax, result, bounds)
    else:
        _parallel(ax, result, bounds)
    canvas.title(ax, result, canvas.counted(len(result.F), "point"))
    if len(result.F):
        _legend(ax, result)
    elif result.status == "infeasible":
        canvas.note(ax, "No point is feasible.")
    else:
        canvas.note(ax, "No feasible point was found.")
    return ax


def band(points: np.ndarray, bounds: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The outline `(V, 2)` of what lies above some bound and above no point, from low to high.

    Both objectives are minimised. A Pareto-optimal value is matched or beaten by a bound, and no
    point beats it, so it lies in this polygon or on its edge.
    """
    points, bounds = np.clip(points, low, high), np.clip(bounds, low, high)
    under, over = _staircase(bounds, np.floor, high), _staircase(points, np.ceil, high)
    return np.vstack([under, over[::-1]])


def _staircase(corners: np.ndarray, outward: np.ufunc, high: np.ndarray) -> np.ndarray:
    """The edge of all that lies above `corners`, from top left to bottom right."""
    if len(corners) == 0:
        return high[None]
    x, y = corners.T
    if len(x) > _MOST_STEPS and np.ptp(x) > 0:
        # Moving corners outward only widens the band.
        step = np.ptp(x) / _MOST_STEPS
        x = x.min() + outward((x - x.min()) / step) * step
    order = np.lexsort((y, x))
    x, y = x[order], np.minimum.accumulate(y[order])
    drops = np.r_[True, y[1:] < y[:-1]]
    x, y = np.r_[np.repeat(x[drops], 2), high[0]], np.r_[high[1], np.repeat(y[drops], 2)]
    return np.column_stack([x, y])


def _view(points: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ranges to show: all points, and bounds up to the front's own size away from them."""
    finite = np.where(abs(bounds) < 1e150, bounds, np.nan)
    low = np.fmin.reduce(np.vstack([points, finite]), initial=np.nan)
    high = np.fmax.reduce(np.vstack([points, finite]), initial=np.nan)
    if len(points) > 1:
        spread = np.ptp(points, axis=0)
        reach = np.where(spread > 0, spread, np.inf)
        low = np.maximum(low, points.min(axis=0) - reach)
        high = np.minimum(high, points.max(axis=0) + reach)
    low, high = np.nan_to_num(low), np.nan_to_num(high)
    pad = np.where(high - low > 1e-12 * abs(high), 0, np.where(high == 0, 1, 0.05 * abs(high)))
    return low - pad, high + pad


def _names(result: Contents) -> list[str]:
    pairs = zip(result.objective_names, result.maximize, strict=True)
    return [name + " (maximised)" * bool(flag) for name, flag in pairs]


def _legend(ax: Axes, result: Contents) -> None:
    """In the plane it goes to the corner that is worst in both objectives, which is empty."""
    place: Any = "upper right"
    if len(result.maximize) == 2:
        right, top = ~result.maximize
        place = f"{'upper' if top else 'lower'} {'right' if right else 'left'}"
    ax.legend(loc=place, ncols=1 if len(result.maximize) == 2 else 2, fontsize="small")


def _band_label(result: Contents, text: str) -> str:
    return text + " (gap unbounded)" * (not np.isfinite(result.gap).all())


def _shade(ax: Axes, outline: np.ndarray, result: Contents) -> None:
    text = _band_label(result, "proved band")
    shape = PolyCollection([outline], color=canvas.PROOF, linewidth=0.8, label=text, zorder=0.9)
    ax.add_collection(shape, autolim=False)


def _line(ax: Axes, result: Contents, bounds: np.ndarray) -> None:
    low, high = _view(result.F[:1], bounds)
    if len(bounds):
        far = 10 * (high - low)
        worst = result.F if len(result.F) else np.where(result.maximize, -np.inf, np.inf)[None]
        ends = np.clip(np.vstack([bounds, worst]), low - far, high + far)
        x = np.repeat([ends.min(), ends.max()], 2)
        _shade(ax, np.column_stack([x, [-0.15, 0.15, 0.15, -0.15]]), result)
    ax.update_datalim([[low[0], -1], [high[0], 1]])
    ax.scatter(result.F[:, 0], np.zeros(len(result.F)), s=40, label="best value")
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=5)
    ax.autoscale_view()
    canvas.label(ax, _names(result))


def _plane(ax: Axes, result: Contents, bounds: np.ndarray) -> None:
    points, signs = result.F, np.where(result.maximize, -1, 1)
    if len(bounds):
        low, high = _view(points * signs, bounds * signs)
        # The band has no end, so it runs on well past the view.
        far = 10 * (high - low)
        _shade(ax, band(points * signs, bounds * signs, low - far, high + far) * signs, result)
        ax.update_datalim([low * signs, high * signs])
    area, many = canvas.marker_area(len(points)), len(points) > _MOST_MARKERS
    ax.scatter(points[:, 0], points[:, 1], s=area, linewidths=0, label="front", rasterized=many)
    ax.autoscale_view()
    canvas.label(ax, _names(result))


def _space(ax: Any, result: Contents, bounds: np.ndarray) -> None:
    low, high = _view(result.F, bounds)
    area = canvas.marker_area(len(result.F))
    style = {"linewidths": 0, "depthshade": False}
    ax.computed_zorder = False  # the points go on top
    shown = canvas.sample(bounds[((bounds >= low) & (bounds <= high)).all(axis=1)], _MOST_MARKERS)
    if len(shown):
        text = _band_label(result, "proved bounds")
        ax.scatter(*shown.T, s=3 * area, color=canvas.PROOF, label=text, **style)
    if len(result.F):
        ax.scatter(*canvas.sample(result.F, _MOST_MARKERS).T, s=area, label="front", **style)
    # Seen along the diagonal, each bound would hide behind its point.
    ax.view_init(elev=15, azim=25)
    ax.locator_params(nbins=4)
    canvas.label(ax, _names(result))


def _parallel(ax: Axes, result: Contents, bounds: np.ndarray) -> None:
    """An upright axis per objective, each over its own range, and a line per point."""
    low, high = _view(result.F, bounds)
    places = np.arange(len(low))

    def lines(rows: np.ndarray, **style: Any) -> None:
        heights = np.clip((canvas.sample(rows, _MOST_LINES) - low) / (high - low), -0.03, 1.03)
        paths = np.stack(np.broadcast_arrays(places, heights), axis=-1)
        ax.add_collection(LineCollection(list(paths), **style))

    if len(bounds):
        lines(bounds, color=canvas.PROOF, linewidth=1, label=_band_label(result, "proved bounds"))
    if len(result.F):
        alpha = float(np.clip(40 / len(result.F), 0.2, 0.9))
        lines(result.F, color="C0", linewidth=0.7, alpha=alpha, label="front")
    ax.vlines(places, 0, 1, color="0.2", linewidth=1)
    for place in range(len(low)) if len(bounds) or len(result.F) else ():
        ax.text(place, -0.04, f"{low[place]:.4g}", ha="center", va="top", size="small")
        ax.text(place, 1.04, f"{high[place]:.4g}", ha="center", va="bottom", size="small")
    names = [name.replace(" (maximised)", "\n(maximised)") for name in _names(result)]
    ax.set_xticks(places, names, **canvas.PLAIN)
    ax.set(xlim=(-0.3, len(low) - 0.7), ylim=(-0.12, 1.24), yticks=[])
