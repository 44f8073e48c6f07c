"""What a study closes with: a table of medians over the seeds, and two pictures."""

import contextlib
import logging
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.files.atomic import is_held, replacing
from pbbjax.files.quiet import quietly
from pbbjax.study.table import Row

_FIGURES = {
    "gap": ("gap", ".2g"),
    "points": ("points", ",.0f"),
    "boxes": ("boxes", ",.0f"),
    "compile_seconds": ("compile s", ".2f"),
    "run_seconds": ("run s", ".3f"),
    "hypervolume": ("hypervolume", ".4f"),
    "igd_plus": ("IGD+", ".2g"),
    "epsilon": ("epsilon", ".2g"),
}
_PICTURES = {
    "cost.png": {"run_seconds": "run time (s)", "boxes": "boxes", "evaluations": "evaluations"},
    "quality.png": {
        "gap": "proved gap / range",
        "igd_plus": "IGD+",
        "hypervolume": "hypervolume",
    },
}
_FINISHED = ("converged", "infeasible")
_MARKERS = "osD^vP<X>"


def outcome(row: Row) -> str:
    if row["status"] == "error":
        return f"error: {row['message']}"
    return f"{row['status']}, gap {row['gap']:.2g}, {row['run_seconds']:.3g} s"


def write(rows: Sequence[Row], folder: Path) -> str:
    """Writes `summary.md` and the pictures, and returns the table."""
    text = table(rows)
    with _unless_held(), replacing(folder / "summary.md") as file:
        file.write(text.encode())
    for name, panels in _PICTURES.items():
        with _unless_held(), replacing(folder / name) as file, quietly("Glyph"):  # not in the font
            picture(rows, panels).savefig(file, format="png", dpi=110)
    return text


@contextlib.contextmanager
def _unless_held() -> Iterator[None]:
    """A file that a viewer has open is not worth a study. The next one writes it again."""
    try:
        yield
    except OSError as error:
        if not is_held(error):
            raise
        logging.getLogger(__name__).warning(f"The summary was not updated: {error}")


def table(rows: Sequence[Row]) -> str:
    """Markdown, padded so that it also reads well in a terminal."""
    groups = defaultdict(list)
    for row in rows:
        groups[row["problem"], row["method"], row["tolerance"]].append(row)
    lines = [["problem", "method", "tolerance", "status", *(t for t, _ in _FIGURES.values())]]
    for labels, group in groups.items():
        counts = Counter(row["status"] for row in group)
        status = ", ".join(f"{n} " * (len(group) > 1) + str(name) for name, n in counts.items())
        cells = [*map(_literal, labels), status]
        for column, (_, style) in _FIGURES.items():
            values = [row[column] for row in group if row[column] is not None]
            cells.append(format(statistics.median(values), style) if values else "")
        lines.append(cells)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * (w - 1) + "-:"[i > 3] for i, w in enumerate(widths)])
    styles = [f"{'<>'[i > 3]}{w}" for i, w in enumerate(widths)]
    return "".join(f"| {' | '.join(map(format, cells, styles))} |\n" for cells in lines)


def _literal(text: str) -> str:
    """Text that Markdown shows as it is. An underscore within a word is no markup."""
    text = re.sub(r"[\\|*`$~]|\](?=\()|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;")


def picture(rows: Sequence[Row], panels: dict[str, str]) -> Any:
    """A band per problem, a colour per method and tolerance, and a mark per run."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    problems = {name: i for i, name in enumerate(dict.fromkeys(row["problem"] for row in rows))}
    series = defaultdict(list)
    for row in rows:
        series[f"{row['method']}, {row['tolerance']}"].append(row)
    band, legend_lines = 0.12 + 0.1 * len(series), (len(series) + 2) // 2
    height = min(1.2 + band * len(problems) + 0.22 * legend_lines, 100)
    figure = Figure(figsize=(11, height), layout="constrained")
    axes, handles = figure.subplots(1, len(panels), sharey=True), []
    for k, runs in enumerate(series.values()):
        colour, marker = f"C{k % 10}", _MARKERS[k % len(_MARKERS)]
        y = np.array([problems[row["problem"]] for row in runs])
        y = y + 0.8 * ((k + 0.5) / len(series) - 0.5)
        finished = np.array([row["status"] in _FINISHED for row in runs])
        for ax, column in zip(axes, panels, strict=True):
            x = np.array([row[column] for row in runs], float)
            shown = np.isfinite(x) & ((x > 0) | (column == "hypervolume"))
            for which, face in ((shown & finished, colour), (shown & ~finished, "none")):
                ax.plot(x[which], y[which], marker, color=colour, mfc=face, markersize=5)
        handles.append(Line2D([], [], color=colour, marker=marker, ls=""))
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        _dress(ax, title, len(problems), logarithmic=column != "hypervolume")
    axes[0].set_yticks(range(len(problems)), map(_plain, problems))
    hollow = Line2D([], [], color="0.3", marker="o", mfc="none", ls="")
    labels = [*map(_plain, series), "hollow: did not converge"]
    figure.legend([*handles, hollow], labels, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _dress(ax: Any, title: str, bands: int, logarithmic: bool) -> None:
    from matplotlib.ticker import NullFormatter

    values = np.concatenate([np.empty(0), *(line.get_xdata() for line in ax.lines)])
    if len(values) == 0:
        ax.set_xticks([])
    elif logarithmic:
        ax.set_xscale("log")
        low, high = np.log10([values.min(), values.max()])
        ax.set_xlim(10 ** np.floor(low - 0.05), 10 ** np.ceil(high + 0.05))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.locator_params(axis="x", nbins=5)
    for i in range(0, bands, 2):
        ax.axhspan(i - 0.5, i + 0.5, color="0.95", zorder=0, linewidth=0)
    ax.set(xlabel=title, ylim=(max(bands, 1) - 0.5, -0.5))
    ax.grid(axis="x", color="0.85")
    ax.tick_params(axis="y", length=0)


def _plain(label: str) -> str:
    """Short enough to fit, and never read as mathematics."""
    return (label if len(label) <= 60 else f"{label[:35]}...{label[-22:]}").replace("$", r"\$")
