"""The gap and the number of live boxes in the course of a run."""

import numpy as np
from matplotlib.axes import Axes

from pbbjax.results.contents import Contents
from pbbjax.results.plots import canvas


def plot_history(result: Contents, ax: Axes | None = None) -> Axes:
    """See `Result.plot_history`."""
    ax, history = canvas.axes(ax), result.history
    canvas.title(ax, result, canvas.counted(result.stats.iterations, "iteration"))
    canvas.label(ax, ["seconds since the first iteration"])
    if not history:
        canvas.note(ax, "No iteration was completed.")
        return ax
    # Compiling comes before the first record, and would dwarf the rest.
    seconds = [record.seconds - history[0].seconds for record in history]
    gaps = np.array([record.gap for record in history])
    # All are pure numbers, so one logarithmic axis serves, and the tolerance is the line at 1.
    stated = bool((np.isfinite(result.tolerance) & (result.tolerance > 0)).all())
    curves = {
        "gap / tolerance" if stated else "largest gap": (
            (gaps / result.tolerance if stated else gaps).max(axis=1)
        ),
        "live boxes": np.array([record.boxes for record in history]),
        "points": np.array([record.points for record in history]),
    }
    marker = "." if len(history) <= 100 else ""
    drawn = False
    for (name, values), colour in zip(curves.items(), ("C3", canvas.PROOF, "C0"), strict=True):
        shown = (values > 0) & (values < 1e100)
        if shown.any():
            ax.plot(seconds, np.where(shown, values, np.nan), marker=marker, c=colour, label=name)
            drawn = True
    if not drawn:
        canvas.note(ax, "No box or point is left.")
        return ax
    if stated and result.certified:
        ax.axhline(1, color="C3", linestyle=":", linewidth=1)
    ax.set_yscale("log")
    ax.locator_params(axis="x", nbins=6)
    ax.legend(fontsize="small")
    return ax
